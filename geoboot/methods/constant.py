"""The inference where the data do not vary, and so say nothing of their dependence."""

from dataclasses import dataclass

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic
from geoboot.methods.base import Inference, Limits, Method
from geoboot.methods.intervals import NormalLimits

#: A share with no variation is credited with at most this many independent sites.
MOST_INDEPENDENT = 64

NO_WIDTH = Diagnostic(
    "no_variation",
    "The data are constant or fit exactly, so the interval has no width and says nothing of other "
    "sites. Check the columns; if one is a share, make it boolean.",
)


@dataclass(frozen=True, eq=False)
class ClopperPearsonLimits(Limits):
    """The Clopper-Pearson interval for a share of 0 or 1 among ``count`` independent sites."""

    estimate: Array
    count: float | Array

    def interval(self, level: float) -> tuple[Array, Array]:
        reach = 1 - ((1 - level) / 2) ** (1 / self.count)
        return self.estimate * (1 - reach), self.estimate + (1 - self.estimate) * reach

    def pvalue(self, null: Array) -> Array:
        return np.minimum(2 * (1 - np.abs(null - self.estimate)) ** self.count, 1.0)

    def joint(self, index: Array, null: Array) -> tuple[float, float]:
        nulls = self.estimate.copy()
        nulls[index] = null
        pvalue = min(1.0, len(index) * float(self.pvalue(nulls).min()))
        return float(scipy.special.chdtri(len(index), pvalue)), pvalue


def constant_inference(estimate: Array, method: Method, n: int, share: bool) -> Inference:
    """An interval of no width or, for a share, one that allows for what was not seen."""
    zeros = np.zeros(len(estimate))
    limits: Limits = NormalLimits(estimate, np.diag(zeros))
    message = NO_WIDTH
    if share:
        count = min(n, MOST_INDEPENDENT)
        limits = ClopperPearsonLimits(estimate, count)
        message = Diagnostic(
            "share_at_bound",
            f"{'All' if estimate[0] else 'None'} of the sites are positive, so their dependence "
            f"cannot be measured. The interval takes them as {count} independent sites; if "
            "positives come in large patches, it is too narrow. Sample a wider area.",
        )
    return Inference(estimate, zeros, np.diag(zeros), limits, method, zeros, None, (message,))
