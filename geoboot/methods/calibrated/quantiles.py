"""Quantiles, by inverting the interval for the share of values below them (Woodruff 1952)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.sample import Sample
from geoboot.methods.base import Limits


@dataclass(frozen=True, eq=False)
class Distribution:
    """The values in ascending order, and the (n + 1,) share of the weight before each place."""

    values: Array
    cumulative: Array

    @classmethod
    def of(cls, sample: Sample) -> "Distribution":
        values = sample.values[:, 0]
        if sample.weights is None:
            return cls(np.sort(values), np.arange(sample.n + 1) / sample.n)
        order = np.argsort(values)
        cumulative = np.append(0, np.cumsum(sample.weights[order]))
        return cls(values[order], cumulative / cumulative[-1])

    def around(self, values: Array) -> tuple[Array, Array]:
        """The shares below ``values``, and at or below them."""
        return (
            self.cumulative[np.searchsorted(self.values, values, "left")],
            self.cumulative[np.searchsorted(self.values, values, "right")],
        )

    def quantile(self, shares: Array) -> Array:
        place = np.searchsorted(self.cumulative, shares) - 1
        return self.values[np.clip(place, 0, len(self.values) - 1)]


def indicator_influence(sample: Sample, ordered: Distribution, levels: Array) -> Iterator[Array]:
    """For each quantile: (n, 1), the influence on the share of values below it.

    With ties, no cut need leave exactly that share below it. The nearest one that leaves values
    on both sides lends its pattern, scaled to the variance of an indicator of the right share.
    """
    cuts = ordered.quantile(levels + 1e-12)
    for level, cut, *shares in zip(levels, cuts, *ordered.around(cuts), strict=True):
        gaps = [abs(share - level) if 0 < share < 1 else np.inf for share in shares]
        if min(gaps) == np.inf:
            yield np.zeros((sample.n, 1))
            continue
        inclusive = gaps[1] < gaps[0] - 1e-12
        below = sample.values[:, :1] <= cut if inclusive else sample.values[:, :1] < cut
        share = shares[int(inclusive)]
        factor = np.sqrt(level * (1 - level) / (share * (1 - share)))
        yield np.where(below, (share - 1) * factor, share * factor) * sample.shares[:, None]


@dataclass(frozen=True, eq=False)
class QuantileLimits(Limits):
    """The values whose place in the sample is within the limits ``shares`` of ``levels``."""

    estimate: Array
    levels: Array
    ordered: Distribution
    shares: Limits

    def interval(self, level: float) -> tuple[Array, Array]:
        low, high = map(self.ordered.quantile, self.shares.interval(level))
        return np.minimum(low, self.estimate), np.maximum(high, self.estimate)

    def pvalue(self, null: Array) -> Array:
        return self.shares.pvalue(self._places(null))

    def joint(self, index: Array, null: Array) -> tuple[float, float]:
        everywhere = self.estimate.copy()
        everywhere[index] = null
        return self.shares.joint(index, self._places(everywhere)[index])

    def slopes(self) -> Array:
        """(p,): the rise of the quantile function across the likely places of each level."""
        shares = np.array(self.shares.interval(0.9))
        rise = np.diff(self.ordered.quantile(shares), axis=0)[0]
        return rise / np.maximum(shares[1] - shares[0], 1e-300)

    def beyond_the_data(self) -> Array:
        """(p,): the 95% limit of the share leaves less than half a site beyond it."""
        low, high = self.shares.interval(0.95)
        cumulative = self.ordered.cumulative
        return (low < cumulative[1] / 2) | (high > (1 + cumulative[-2]) / 2)

    def _places(self, null: Array) -> Array:
        """Of the places that ``null`` could take among tied values, the nearest to the level."""
        centre = self.ordered.quantile(self.levels)
        inner = (null - self.estimate) * (null - centre) <= 0
        return np.where(inner, self.levels, np.clip(self.levels, *self.ordered.around(null)))
