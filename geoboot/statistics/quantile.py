"""Quantiles, with weights and ties."""

from collections.abc import Iterable
from numbers import Real

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.core.sample import Sample
from geoboot.statistics.base import Equations, Statistic
from geoboot.statistics.ranks import Ranks


def weighted_quantiles(values: Array, weights: Array | None, levels: Array) -> Array:
    """Quantiles by NumPy's linear rule, extended to weights.

    The linear rule is the average of the stepped quantile function over a window of width 1 / n
    that slides from one end to the other. With weights, n is ``sum(w)**2 / sum(w**2)``. The result
    is then continuous in the weights, and depends neither on their scale nor on the order of ties.
    """
    if weights is None:
        return np.quantile(values, levels)
    order = np.argsort(values)
    shares = weights[order] / weights.sum()
    edges = np.append(0, np.cumsum(shares))
    width = shares @ shares
    quantiles = np.empty(len(levels))
    for j, start in enumerate(levels * (1 - width)):
        first, last = np.searchsorted(edges[1:-1], [start, start + width], "right")
        overlaps = np.diff(np.clip(edges[first : last + 2], start, start + width))
        inside = values[order[first : last + 1]]
        quantiles[j] = inside[0] + overlaps @ (inside - inside[0]) / width
    return quantiles


class Quantile(Statistic):
    """Quantiles of one column at ``levels``, which are also their labels."""

    name = "quantile"

    def __init__(self, levels: float | Iterable[float], scalar: bool = True) -> None:
        given = np.ravel(np.array(levels, object)).tolist()
        if not given:
            raise GeobootError("q is empty. Give at least one level, such as 0.5 for the median.")
        for level in given:
            if not isinstance(level, Real) or not 0 < float(level) < 1:
                raise GeobootError(
                    f"q={level!r} is not strictly between 0 and 1. For the 90th percentile, give "
                    "0.9. The minimum and the maximum have no valid interval."
                )
        self.levels = np.array(given, float)
        self.labels = tuple(self.levels.tolist())
        if len(set(self.labels)) < len(self.labels):
            raise GeobootError(f"q={given!r} repeats a level. Give each level once.")
        self.scalar = scalar and len(self.labels) == 1

    def value(self, sample: Sample) -> Array:
        return weighted_quantiles(sample.values[:, 0], sample.weights, self.levels)

    def influence(self, sample: Sample) -> Array:
        """``(level - [value <= quantile]) / density``, where tied values share the step."""
        ranks = Ranks(sample.values[:, 0], sample.shares)
        sparsity = _sparsity(ranks, self.levels, 1 / (sample.shares @ sample.shares))
        return (self._steps(ranks) * sparsity)[ranks.places] * sample.shares[:, None]

    def steps(self, sample: Sample) -> Array:
        """(n, p): ``level - [value <= quantile]``, whose mean is zero."""
        ranks = Ranks(sample.values[:, 0], sample.shares)
        return self._steps(ranks)[ranks.places]

    def _steps(self, ranks: Ranks) -> Array:
        before = ranks.middles - ranks.shares / 2
        below = (self.levels - before[:, None]) / np.maximum(ranks.shares, 1e-300)[:, None]
        return self.levels - np.clip(below, 0, 1)

    def equations(self, sample: Sample) -> Equations:
        def function(values: Array, parameters: Array) -> Array:
            return self.levels - (values[:, :1] <= parameters)

        return Equations(function, self.value(sample), smooth=False)


def _sparsity(ranks: Ranks, levels: Array, n: float) -> Array:
    """One over the density at each level: the slope of the quantile function across a window.

    The window is that of Hall and Sheather (1988). The slope is taken against normal scores, on
    which the function bends less in the tails. It runs through the middle of each group of ties,
    so the slope is positive for rounded data too.
    """
    present = ranks.shares > 0
    middles, values = ranks.middles[present], ranks.distinct[present]
    if len(values) < 2:
        return np.zeros(len(levels))
    scores = scipy.special.ndtri(np.clip(middles, 1e-15, 1 - 1e-15))
    normal = scipy.special.ndtri(levels)
    density = np.exp(-(normal**2) / 2) / np.sqrt(2 * np.pi)
    half = (1.96**2 * 1.5 * density**2 / (2 * normal**2 + 1) / n) ** (1 / 3) / density
    centres = np.clip(normal, scores[0], scores[-1])
    low, high = np.clip([centres - half, centres + half], scores[0], scores[-1])
    values = values - values[len(values) // 2]
    rise = np.interp(high, scores, values) - np.interp(low, scores, values)
    return rise / (high - low) / density
