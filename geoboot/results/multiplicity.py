"""P-values and levels that allow for there being many estimates."""

import numpy as np
import scipy

from geoboot.core.arrays import Array

ADJUSTMENTS = ("fdr", "holm")


def adjusted(pvalues: Array, adjust: str) -> Array:
    """Those of Benjamini and Hochberg (1995) or of Holm (1979). A NaN is no test, and stays."""
    found, tested = pvalues.copy(), np.flatnonzero(~np.isnan(pvalues))
    if adjust == "fdr" and len(tested):
        found[tested] = scipy.stats.false_discovery_control(np.clip(pvalues[tested], 0, 1))
    elif adjust == "holm":
        order = tested[np.argsort(pvalues[tested])]
        raised = pvalues[order] * np.arange(len(order), 0, -1)
        found[order] = np.minimum(np.maximum.accumulate(raised), 1)
    return found


def level_of_each(level: float, count: int) -> float:
    """Bonferroni's: ``count`` intervals at this level all hold with at least that chance."""
    return 1 - (1 - level) / max(count, 1)
