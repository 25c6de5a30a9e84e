"""Quantiles of block resamples, without listing the resampled values.

The sorted values are cut into brackets. Tile sums of the weight below each cut find the bracket
that holds a resample's quantile, and only that bracket's sites are looked for in the blocks.
"""

import numpy as np

from geoboot.core.arrays import Array, batches, ranges
from geoboot.core.errors import check_memory
from geoboot.core.sample import Sample
from geoboot.geometry.blocks import Scheme
from geoboot.geometry.blocks.gridded import Gridded
from geoboot.methods.block.routes import CACHE_FACTOR, EMPTY, Route

#: Below this many sites, listing every resample is quicker than finding its bracket.
_FEW_SITES = 2000
#: The brackets span this many standard deviations on each side; two more hold all the rest.
_SPAN = 3.5
_TABLE_BYTES = 6e8


class _Sorted:
    """The sample in ascending order, and the means to read a quantile off any list of ranks."""

    def __init__(self, sample: Sample) -> None:
        self.order = np.argsort(sample.values[:, 0])
        self.values, self.shares = sample.values[self.order, 0], sample.shares[self.order]
        self.ranks = np.empty(sample.n, np.intp)
        self.ranks[self.order] = np.arange(sample.n)

    def reached(self, rows: Array, ranks: Array, targets: Array) -> tuple[Array, Array]:
        """For each row, the values at which its weight passes each target, and whether it does."""
        rows, ranks = np.divmod(np.sort(rows * len(self.values) + ranks), len(self.values))
        weight = np.append(0, np.cumsum(self.shares[ranks]))
        limits = np.searchsorted(rows, np.arange(len(targets) + 1))[:, None]
        places = np.searchsorted(weight, weight[limits[:-1]] + np.maximum(targets, EMPTY)) - 1
        found = self.values[np.append(ranks, 0)[np.minimum(places, limits[1:] - 1)]]
        return np.where(limits[1:] > limits[:-1], found, np.nan), places < limits[1:]


class _Listing:
    """Finds a quantile among all the sites of each resample."""

    def __init__(self, scheme: Scheme, ordered: _Sorted) -> None:
        self._scheme, self._sorted = scheme, ordered
        self._weights = scheme.tile_sums(ordered.shares[ordered.ranks, None])
        self.elements = CACHE_FACTOR * (self._weights.cost + len(ordered.ranks))

    def weight(self, draws: Array) -> Array:
        return self._weights.by_tile(draws, 0).sum(axis=1)

    def at(self, draws: Array, targets: Array) -> Array:
        sites, place = self._scheme.members(draws)
        return self._sorted.reached(place // draws.shape[1], self._sorted.ranks[sites], targets)[0]


class _Brackets:
    """Finds a quantile near ``level`` in O(tiles) and the sites of one bracket."""

    def __init__(self, scheme: Gridded, ordered: _Sorted, level: float) -> None:
        self._scheme, self._sorted = scheme, ordered
        shares, weight = ordered.shares[ordered.ranks], np.cumsum(ordered.shares)
        step = ((ordered.ranks < np.searchsorted(weight, level)) - level) * shares
        spread = scheme.block_sums(step[:, None]).std() * np.sqrt(scheme.layout.shares.sum())
        self._depth = int(np.clip(np.log2(_TABLE_BYTES / 24 / scheme.shape.prod()), 2, 4))
        levels = level + _SPAN * spread * np.linspace(-1, 1, 2**self._depth - 1)
        cuts = np.concatenate([[0], np.searchsorted(weight, levels), [len(shares)]])
        self._sizes = np.diff(cuts)
        # Column j holds the weight of brackets 0 to j.
        self._below = scheme.tile_sums(((ordered.ranks < cuts[1:, None]) * shares).T)
        keys = np.repeat(np.arange(len(self._sizes)) * scheme.shape.prod(), self._sizes)
        keys += scheme.site_cells[ordered.order]
        # The ranks by bracket and then by cell, and how many come before each such pair.
        self._ranks = np.sort(keys * len(keys) + np.arange(len(keys))) % len(keys)
        counts = np.bincount(keys + 1, minlength=len(self._sizes) * scheme.shape.prod() + 1)
        self._before = np.cumsum(counts, dtype=np.int32)
        self.elements = CACHE_FACTOR * self._below.cost

    def weight(self, draws: Array) -> Array:
        return self._below.by_tile(draws, len(self._sizes) - 1).sum(axis=1)

    def at(self, draws: Array, targets: Array) -> Array:
        bracket, before = np.zeros(len(draws), np.intp), np.zeros(len(draws))
        for bit in 2 ** np.arange(self._depth)[::-1]:
            weight = self._below.by_tile(draws, bracket + bit - 1).sum(axis=1)
            passed = weight < targets[:, 0]
            bracket[passed] += bit
            before[passed] = weight[passed]
        found, within = np.empty(targets.shape), np.empty(targets.shape, bool)
        for part in batches(len(draws), 8 * self._sizes[bracket].max()):
            rows, ranks = self._members(draws[part], bracket[part])
            remaining = targets[part] - before[part, None]
            found[part], within[part] = self._sorted.reached(rows, ranks, remaining)
        if targets.shape[1] > 1 and len(later := np.flatnonzero(~within[:, 1])):
            found[later, 1:] = self.at(draws[later], targets[later, 1:])
        return found

    def _members(self, draws: Array, bracket: Array) -> tuple[Array, Array]:
        """The rows and the ranks of the sites that each resample has in its own bracket."""
        held = self._below.by_tile(draws, bracket)
        held -= self._below.by_tile(draws, np.maximum(bracket - 1, 0)) * (bracket > 0)[:, None]
        rows, tiles = np.divmod(np.flatnonzero(held > EMPTY / 10), draws.shape[1])
        starts, stops, pair = self._scheme.runs(tiles, draws[rows, tiles])
        rows = rows[pair]
        shift = (bracket * self._scheme.shape.prod())[rows]
        places, run = ranges(self._before.take(starts + shift), self._before.take(stops + shift))
        return rows[run], self._ranks[places]


class Quantiles(Route):
    """Solves the centred equation: the level moves by the drift in the weight below the estimate.

    With equal weights, the result is NumPy's linear rule at that level.
    """

    def __init__(self, scheme: Scheme, sample: Sample, levels: Array) -> None:
        ordered = _Sorted(sample)
        self._levels, self._unit = levels, sample.shares @ sample.shares
        self._finders: list[_Listing | _Brackets] = []
        if isinstance(scheme, Gridded) and sample.n > _FEW_SITES:
            check_memory(
                len(levels) * min(_TABLE_BYTES, 384.0 * scheme.shape.prod()),
                f"Block sums for {len(levels)} quantiles",
                "Ask for fewer at a time: the same rng gives the same resamples.",
            )
            self._finders += [_Brackets(scheme, ordered, level) for level in levels]
        else:
            self._finders += [_Listing(scheme, ordered)] * len(levels)
        self.elements = self._finders[0].elements
        # Tied values share a step, so that their order does not matter.
        steps = np.flatnonzero(np.diff(ordered.values, prepend=-np.inf, append=np.inf))
        observed, expected = (
            np.append(0, np.cumsum(weights))[steps]
            for weights in (ordered.shares, ordered.shares * scheme.expected[ordered.order])
        )
        self._drift = np.interp(levels, observed, expected) - levels * expected[-1]

    def values(self, draws: Array, numbers: range) -> Array:
        values = np.full((len(draws), len(self._levels)), np.nan)
        weight = self._finders[0].weight(draws)
        held = weight > EMPTY
        if not held.any():
            return values
        draws, weight = draws[held], weight[held]
        for column, finder in enumerate(self._finders):
            level = np.clip(self._levels[column] + self._drift[column] / weight, 0, 1)
            place, part = np.divmod(level * np.maximum(weight / self._unit - 1, 0), 1)
            targets = (place[:, None] + [0.5, 1.5]) * self._unit
            last = weight - np.minimum(weight, self._unit) / 2
            low, high = finder.at(draws, np.minimum(targets, last[:, None])).T
            values[held, column] = low + part * (high - low)
        return values
