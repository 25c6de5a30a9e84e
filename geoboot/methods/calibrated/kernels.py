"""Step 4: the working correlations between the cells, and their products with vectors.

A *kernel* is one correlation function at one range. These products are most of the time that an
analysis takes, so each is formed in the cheapest way that is exact to about nine digits.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from geoboot.core.arrays import Array
from geoboot.geostat.correlation import correlation
from geoboot.methods.calibrated.constants import FAMILIES, MEAN_CORRELATIONS

#: Longer lags are cut to this many ranges, since numbers that underflow are slow.
_FARTHEST = 50.0
#: The logs of the lags and of the ranges at which mean correlations are tabulated.
_LOG_STEP = 0.1
_LOG_LAGS = np.arange(-21.0, 1.0, _LOG_STEP)
_LOG_RANGES = np.arange(-23.0, 2.0, 0.25)
#: The upper triangle of a kernel's matrix is held in strips of this many rows.
_STRIP = 32
#: In bins of the log of the lag, a kernel is the cubic through its values at these places.
_EDGES = np.arange(_LOG_LAGS[0], _LOG_LAGS[-1], 0.025)
_NODES = np.array([0, 0.25, 0.75, 1])
_FROM_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True)).T
#: So many numbers are worked on at once, which keeps them in the processor's cache.
_AT_ONCE = 2**18


def kernel(family: str, lags: Array) -> Array:
    """A family's correlation at lags that are in units of its range."""
    return correlation(family, np.minimum(lags, _FARTHEST), smoothness=FAMILIES[family])


@dataclass(frozen=True, eq=False)
class Kernels:
    """Each family in turn, at the ranges that give each mean correlation between the cells.

    Attributes
    ----------
    distances
        (cells, cells), in units of the region's longest side.
    log_ranges
        (families, ranges).
    """

    distances: Array
    log_ranges: Array

    @classmethod
    def between(cls, distances: Array, weight: Array) -> "Kernels":
        """For cells with these weights. A pair is split between the two nearest tabulated lags."""
        first, second, logs = _pairs(distances)
        pairs = weight.take(first) * weight.take(second)
        place = (logs - _LOG_LAGS[0]) / _LOG_STEP
        lower = place.astype(np.intp)
        shares = np.bincount(lower, pairs * (lower + 1 - place), len(_LOG_LAGS))
        shares += np.bincount(lower + 1, pairs * (place - lower), len(_LOG_LAGS))
        means = np.sqrt(_tabulated() @ shares / pairs.sum())
        wanted = np.sqrt(MEAN_CORRELATIONS)
        return cls(distances, np.array([np.interp(wanted, each, _LOG_RANGES) for each in means]))

    def at(self, lags: Array) -> Array:
        """(kernels, ...): the correlations at these lags."""
        values, flat = np.empty((*self.log_ranges.shape, lags.size)), lags.reshape(-1)
        step = max(1, _AT_ONCE // lags.size)
        for family, scales, out in zip(FAMILIES, np.exp(-self.log_ranges), values, strict=True):
            for start in range(0, len(scales), step):
                some = slice(start, start + step)
                out[some] = kernel(family, scales[some, None] * flat)
        return values.reshape(-1, *lags.shape)

    def triangles(self) -> "Triangles":
        """The kernels' matrices, which for 256 cells take 14 MB."""
        starts = range(0, len(self.distances), _STRIP)
        lags = [self.distances[start : start + _STRIP, start:] for start in starts]
        values = self.at(np.concatenate([each.reshape(-1) for each in lags]))
        parts = np.split(values, np.cumsum([each.size for each in lags[:-1]], dtype=int), axis=1)
        strips = [part.reshape(-1, *each.shape) for part, each in zip(parts, lags, strict=True)]
        for strip in strips:
            strip[..., :_STRIP] *= 0.5
        return Triangles(strips)

    def variances(self, vectors: Array) -> Array:
        """(kernels, m): each kernel's quadratic form in each of the (cells, m) vectors.

        The pairs of cells are summed by their lag once for all kernels, and no matrix is formed.
        """
        first, second, logs = _pairs(self.distances)
        order = np.argsort(logs)
        first, second, logs = first.take(order), second.take(order), logs.take(order)
        # A spherical kernel bends sharply at its range, so a bin ends there.
        edges = np.union1d(_EDGES, self.log_ranges[list(FAMILIES).index("spherical")])
        ends = np.searchsorted(logs, edges)
        held = np.flatnonzero(np.diff(ends))
        low, width, counts = edges[held], np.diff(edges)[held], np.diff(ends)[held]
        powers = np.ones((len(logs), len(_NODES)))
        powers[:, 1] = place = (logs - low.repeat(counts)) / width.repeat(counts)
        powers[:, 2], powers[:, 3] = place * place, place * place * place

        vectors, step = np.ascontiguousarray(vectors), _AT_ONCE // vectors.shape[1]
        moments = np.zeros((len(held), vectors.shape[1], len(_NODES)))
        for sums, begin, end in zip(
            moments, ends[held].tolist(), ends[held + 1].tolist(), strict=True
        ):
            for start in range(begin, end, step):
                some = slice(start, min(start + step, end))
                products = vectors.take(first[some], axis=0)
                products *= vectors.take(second[some], axis=0)
                sums += products.T @ powers[some]
        cubics = self.at(np.exp(low[:, None] + width[:, None] * _NODES)) @ _FROM_POWERS
        between = np.tensordot(cubics, moments, ([1, 2], [0, 2]))
        return 2 * between + np.sum(vectors**2, axis=0)


@dataclass(frozen=True, eq=False)
class Triangles:
    """The kernels' matrices, each as U plus its transpose. ``strips`` are the rows of each U."""

    strips: list[Array]

    def _placed(self) -> Iterator[tuple[Array, slice, slice]]:
        for number, strip in enumerate(self.strips):
            start = number * _STRIP
            yield strip, slice(start, start + _STRIP), slice(start, None)

    def times(self, vector: Array) -> Array:
        """(kernels, cells): each matrix times one vector."""
        products = np.zeros((len(self.strips[0]), len(vector)))
        for strip, rows, columns in self._placed():
            products[:, rows] += strip @ vector[columns]
            products[:, columns] += vector[rows] @ strip
        return products

    def variances(self, which: slice, vectors: Array) -> Array:
        """(k, m): the quadratic forms of some k kernels, each in its own (cells, m) vectors."""
        half = np.empty(vectors.shape)
        for strip, rows, columns in self._placed():
            np.matmul(strip[which], vectors[:, columns], out=half[:, rows])
        return 2 * np.einsum("kim,kim->km", half, vectors)

    def covariances(self, vectors: Array) -> Array:
        """(kernels, m, m): between the (cells, m) vectors."""
        half = np.empty((len(self.strips[0]), *vectors.shape))
        for strip, rows, columns in self._placed():
            np.matmul(strip, vectors[columns], out=half[:, rows])
        half = vectors.T @ half
        return half + half.transpose(0, 2, 1)


@lru_cache(maxsize=1)
def _tabulated() -> Array:
    """(families, ranges, lags): the correlations."""
    lags = np.exp(_LOG_LAGS - _LOG_RANGES[:, None])
    return np.array([kernel(family, lags) for family in FAMILIES])


@lru_cache(maxsize=4)
def _above_diagonal(count: int) -> tuple[Array, Array, Array]:
    first, second = np.triu_indices(count, 1)
    return first, second, first * count + second


def _pairs(distances: Array) -> tuple[Array, Array, Array]:
    """For each pair of cells: its first, its second, and the log of its lag."""
    first, second, flat = _above_diagonal(len(distances))
    return first, second, np.log(np.maximum(distances.take(flat), 1e-9))
