"""The empirical variogram: tile by tile on points, by FFT on grids."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from geoboot.core.arrays import Array, extent
from geoboot.core.errors import check_memory
from geoboot.core.sites import Lattice, Sites

#: Beyond this many pairs within the last edge, an even sample of the pairs is used.
MOST_PAIRS = 2e8
_TILE_SITES = 96
_TILE_PARTNERS = 512
#: A distance on an edge belongs to the bin below, whatever rounding the units bring.
_ON_EDGE = 1 - 1e-10


@dataclass(frozen=True)
class Bins:
    """Classes of distance, closed on the right, and of direction, clockwise from north."""

    edges: tuple[float, ...]
    directions: tuple[float, ...] = ()
    tolerance: float = 90.0
    robust: bool = False

    @property
    def slots(self) -> int:
        """The bins of one direction, with one more at each end for the pairs outside."""
        return len(self.edges) + 1

    def by_fft(self, sites: Sites) -> bool:
        """Whether the cost grows with the sites rather than with the pairs."""
        return isinstance(sites, Lattice) and not self.robust

    def of_distances(self, distances: Array) -> Array:
        """The slot of each distance. Two values at one site fall in a bin that starts at 0."""
        edges = np.array(self.edges)
        width = edges[-1] / (len(edges) - 1)
        if np.allclose(edges, width * np.arange(len(edges)), rtol=1e-12, atol=0):
            return np.minimum(distances * (_ON_EDGE / width) + 1, len(edges)).astype(np.intp)
        return np.searchsorted(np.where(edges > 0, edges, -1), distances * _ON_EDGE)

    def by_direction(self, slots: Array, east: Array, north: Array) -> Iterator[Array]:
        """For each direction, the slots with every pair off that direction put outside."""
        least = np.hypot(east, north) * (math.cos(math.radians(self.tolerance)) - 1e-10)
        for direction in np.radians(self.directions):
            along = np.abs(east * math.sin(direction) + north * math.cos(direction))
            yield slots * (along >= least)


def even_edges(coordinates: Array, count: int = 15) -> tuple[float, ...]:
    """Edges up to a third of the diagonal of the sites' bounds, as in gstat."""
    low, high = extent(coordinates)
    return tuple(np.linspace(0, np.linalg.norm(high - low) / 3, count + 1).tolist())


@dataclass(frozen=True, eq=False)
class Empirical:
    """The bins that hold a pair: ``gamma`` is (bins, k), and the other arrays are (bins,).

    One pair in ``thinning`` was used.
    """

    lag: Array
    gamma: Array
    pairs: Array
    direction: Array | None
    thinning: int


def _thinning(coordinates: Array, cutoff: float, most_pairs: float) -> int:
    n = len(coordinates)
    if n * n / 2 <= most_pairs:
        return 1
    some = coordinates[np.random.default_rng(0).choice(n, min(n, 2000), replace=False)]
    share = np.mean(scipy.spatial.distance.pdist(some) <= cutoff)
    return max(1, math.ceil(share * n * n / 2 / most_pairs))


def _tiles(coordinates: Array, cutoff: float, thinning: int) -> Iterator[tuple[Array, ...]]:
    """Two sets of sites and their distances. Each pair is at a finite distance at most once."""
    order = scipy.spatial.cKDTree(coordinates).indices
    places = coordinates[order]
    tree = scipy.spatial.cKDTree(places)
    anchors = np.arange(0, len(places), thinning)
    for first in range(0, len(anchors), _TILE_SITES):
        tile = anchors[first : first + _TILE_SITES]
        low, high = extent(places[tile])
        radius = (cutoff + np.linalg.norm(high - low) / 2) * (1 + 1e-9)
        near = np.sort(tree.query_ball_point((low + high) / 2, radius))
        near = near[near > tile[0]]
        for start in range(0, len(near), _TILE_PARTNERS):
            partners = near[start : start + _TILE_PARTNERS]
            distances = scipy.spatial.distance.cdist(places[tile], places[partners])
            if partners[0] <= tile[-1]:
                distances[tile[:, None] >= partners] = np.inf
            yield order[tile], order[partners], distances


def _sums_over_pairs(coordinates: Array, values: Array, bins: Bins, thinning: int) -> Array:
    sums = np.zeros((len(bins.directions) or 1, 2 + values.shape[1], bins.slots))
    columns = np.ascontiguousarray(values.T)
    for tile, partners, distances in _tiles(coordinates, bins.edges[-1], thinning):
        slots = bins.of_distances(distances.ravel())
        classes = [slots]
        if bins.directions:
            east, north = (np.subtract.outer(a[tile], a[partners]) for a in coordinates.T[:2])
            classes = list(bins.by_direction(slots, east.ravel(), north.ravel()))
        for total, slots in zip(sums, classes, strict=True):
            total[0] += np.bincount(slots, minlength=bins.slots)
            total[1] += np.bincount(slots, distances.ravel(), bins.slots)
        for place, column in enumerate(columns, 2):
            changes = np.subtract.outer(column[tile], column[partners]).ravel()
            terms = np.sqrt(np.abs(changes)) if bins.robust else changes * changes
            for total, slots in zip(sums, classes, strict=True):
                total[place] += np.bincount(slots, terms, bins.slots)
    return sums


def _sums_over_lags(sites: Lattice, values: Array, bins: Bins) -> Array:
    shape = np.array(sites.mask.shape)
    reach = np.minimum(shape - 1, bins.edges[-1] / sites.spacing * (1 + 1e-9)).astype(int)
    sides = [scipy.fft.next_fast_len(int(side), real=True) for side in shape + reach]
    check_memory(
        48.0 * math.prod(sides),
        f"The variogram of a grid of shape {sites.mask.shape}",
        "Coarsen or crop the grid.",
    )
    steps = [np.arange(-most, most + 1) for most in reach]
    offsets = np.ix_(*[step * side for step, side in zip(steps, sites.spacing, strict=True)])
    distances = np.sqrt(sum(offset**2 for offset in offsets))
    slots = bins.of_distances(distances) * (distances > 0)
    classes = list(bins.by_direction(slots, *offsets[:2])) if bins.directions else [slots]

    def by_bin(terms: Array) -> list[Array]:
        # The lags h and -h hold the same pairs.
        return [np.bincount(each.ravel(), terms.ravel(), bins.slots) / 2 for each in classes]

    def at_lags(spectrum: Array) -> Array:
        return scipy.fft.irfftn(spectrum, sides)[np.ix_(*steps)]

    present = scipy.fft.rfftn(sites.mask.astype(float), sides)
    counts = np.round(at_lags(np.abs(present) ** 2))
    sums = [by_bin(counts), by_bin(counts * distances)]
    for column in values.T:
        grid = sites.spread(column - column.mean())
        spectrum = (scipy.fft.rfftn(grid * grid, sides) * present.conj()).real
        spectrum -= np.abs(scipy.fft.rfftn(grid, sides)) ** 2
        sums.append(by_bin(np.maximum(2 * at_lags(spectrum), 0) * (counts > 0)))
    return np.swapaxes(np.array(sums), 0, 1)


def empirical_variogram(
    sites: Sites, values: Array, bins: Bins, most_pairs: float = MOST_PAIRS
) -> Empirical:
    """The variogram of each column of (n, k) values."""
    thinning = 1
    if isinstance(sites, Lattice) and bins.by_fft(sites):
        sums = _sums_over_lags(sites, values, bins)
    else:
        thinning = _thinning(sites.coordinates, bins.edges[-1], most_pairs)
        sums = _sums_over_pairs(sites.coordinates, values, bins, thinning)
    table = np.concatenate(np.swapaxes(sums[:, :, 1:-1], 1, 2))
    held = table[:, 0] > 0
    pairs = table[held, :1]
    means = table[held, 1:] / pairs
    gamma = means[:, 1:] ** 4 / (0.457 + 0.494 / pairs) if bins.robust else means[:, 1:]
    direction = np.repeat(bins.directions, bins.slots - 2)[held] if bins.directions else None
    return Empirical(means[:, 0], gamma / 2, pairs[:, 0].astype(np.int64), direction, thinning)
