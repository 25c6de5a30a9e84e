"""The size about which the intervals change least (Van Hala, Nordman and Zhu 2015, section 6)."""

from collections.abc import Callable

import numpy as np

from geoboot.core.arrays import Array
from geoboot.methods.likelihood.means import MeansFit
from geoboot.methods.sizes.choice import Choice, trace

#: The chi-square quantile of the intervals that are compared: 90%, as in the paper.
_THRESHOLD = 2.705543454095404
_NEIGHBOURS = 2


def least_volatile(fit: Callable[[Array], MeansFit], sizes: Array) -> Choice:
    """Of (m, d) ascending sizes, the one whose neighbours' intervals have the steadiest ends.

    The volatility is the standard deviation of the lower ends plus that of the upper ends, over a
    size and its two neighbours on each side (Politis, Romano and Wolf 1999, section 9.3.2). Each
    parameter counts in proportion to its own interval's length.
    """
    found = []

    def variance(lengths: Array) -> Array:
        means = fit(lengths)
        found.append(means.ends(np.full(len(means.estimate), _THRESHOLD)))
        return np.diag(means.covariance)

    curve = trace(variance, sizes)
    ends = np.array(found)
    ends = ends[..., np.isfinite(ends).all(axis=(0, 1))]
    each_side = min(_NEIGHBOURS, (len(ends) - 1) // 2)
    if not each_side or not ends.size:
        return Choice(curve.sizes[-1], "volatility", curve)
    ends /= np.median(ends[:, 1] - ends[:, 0], axis=0)
    runs = np.lib.stride_tricks.sliding_window_view(ends, 2 * each_side + 1, axis=0)
    best = each_side + np.argmin(runs.std(axis=-1).sum(axis=(1, 2)))
    return Choice(curve.sizes[best], "volatility", curve)
