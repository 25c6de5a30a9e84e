"""Weighted mid-ranks, and the influence function of Spearman's correlation."""

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.sample import Sample


class Ranks:
    """A column's distinct values in ascending order, and each row's place among them.

    ``middles`` holds the share of the weight below each distinct value plus half the share on it.
    """

    def __init__(self, column: Array, shares: Array) -> None:
        self.distinct, self.places = np.unique(column, return_inverse=True)
        self.shares = np.bincount(self.places, shares)
        self.middles = np.cumsum(self.shares) - self.shares / 2

    def above(self, loads: Array) -> Array:
        """For each distinct value, the sum of the rows' loads above it, ties counting half."""
        sums = np.bincount(self.places, loads)
        return sums.sum() - np.cumsum(sums) + sums / 2

    def locate(self, column: Array) -> Array:
        """The places of other rows."""
        return np.minimum(np.searchsorted(self.distinct, column), len(self.distinct) - 1)


class RankCorrelation:
    """Spearman's correlation of a sample's two columns. ``value`` is NaN if one is constant."""

    def __init__(self, sample: Sample) -> None:
        self._shares = shares = sample.shares
        self._ranks = [Ranks(column, shares) for column in sample.values.T]
        self._scores = []
        self._spreads = []
        for ranks in self._ranks:
            spread = np.sqrt(ranks.shares @ (ranks.middles - 0.5) ** 2)
            self._spreads.append(spread if np.count_nonzero(ranks.shares) > 1 else np.nan)
            self._scores.append((ranks.middles - 0.5) / self._spreads[-1])
        first, second = self._row_scores()
        self.value = float(shares @ (first * second))

    def effects(self, values: Array | None = None) -> Array:
        """The influence function at the sample's rows, or at other (m, 2) values."""
        own = self._uncentred([ranks.places for ranks in self._ranks])
        if values is None:
            return own - self._shares @ own
        places = [ranks.locate(each) for ranks, each in zip(self._ranks, values.T, strict=True)]
        return self._uncentred(places) - self._shares @ own

    def _row_scores(self) -> list[Array]:
        return [each[ranks.places] for each, ranks in zip(self._scores, self._ranks, strict=True)]

    def _uncentred(self, places: list[Array]) -> Array:
        """A row acts as in Pearson's correlation, and also lifts the rank of each row above it."""
        first, second = (each[at] for each, at in zip(self._scores, places, strict=True))
        effects = first * second - self.value * (first**2 + second**2) / 2
        rows = self._row_scores()
        for j, ranks in enumerate(self._ranks):
            loads = self._shares * (rows[1 - j] - self.value * rows[j]) / self._spreads[j]
            effects += ranks.above(loads)[places[j]]
        return effects
