"""The unconditional interval of scpc-python, for many runs. It runs in that package's environment.

Arguments: a file of ``sites`` (n, d), ``y`` (n, runs), ``design`` (runs, n, p) and ``which``, the
coefficient; and a file for the (levels, 2, runs) limits at 90 and 95%.
"""

import sys

import numpy as np
import pandas as pd
import scpc
import statsmodels.api as sm

with np.load(sys.argv[1]) as given:
    sites, y, design, which = given["sites"], given["y"], given["design"], int(given["which"])

# The weights and critical values depend on the sites alone, so one call serves all runs.
table = pd.DataFrame(sites).add_prefix("axis")
fit = sm.OLS(pd.Series(y[:, 0]), pd.DataFrame(design[0]).add_prefix("x")).fit()
first = scpc.scpc(fit, table, coords_euclidean=list(table), uncond=True, cvs=True)

loadings = np.linalg.pinv(design)
coefficients = np.einsum("rpn,nr->rp", loadings, y)
residuals = y.T - np.einsum("rnp,rp->rn", design, coefficients)
contrasts = (loadings[:, which] * residuals) @ first.w[:, 1:]
errors = np.sqrt(len(y) * np.mean(contrasts**2, axis=1))
limits = coefficients[:, which] + first.scpccvs[which, 1:3, None, None] * np.outer([-1, 1], errors)
np.testing.assert_allclose(limits[1, :, 0], first.scpcstats[which, 4:6], rtol=1e-5)
np.save(sys.argv[2], limits)
