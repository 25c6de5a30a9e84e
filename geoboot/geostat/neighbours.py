"""The order of the sites and the neighbours that a sparse (Vecchia) factor conditions on."""

import numpy as np
import scipy

from geoboot.core.arrays import Array, batches, extent


def _scrambled(count: int) -> Array:
    """Keys that put ``range(count)`` in a fixed order with no pattern."""
    return np.random.default_rng(0).random(count)


def coarse_to_fine(coordinates: Array) -> Array:
    """An order in which every leading run of sites is spread over the whole region.

    Each halving of a grid adds the most central site of every cell that has none yet. This stands
    in for the max-min order of Guinness (2018, Technometrics 60, 415-429) at the cost of sorting.
    """
    count, ndim = coordinates.shape
    low, high = extent(coordinates)
    # Rounding makes ties fall the same way in any units.
    unit = np.round((coordinates - low) / (np.max(high - low) or 1.0), 9) * (1 - 1e-9)
    depth = 60 // max(ndim, 2)
    levels = np.full(count, depth)
    for level in range(depth):
        waiting = levels == depth
        if not waiting.any():
            break
        scaled = unit * 2**level
        cells = scaled.astype(np.int64)
        keys = cells @ (2**level) ** np.arange(ndim, dtype=np.int64)
        free = np.flatnonzero(waiting & ~np.isin(keys, keys[~waiting]))
        off_centre = np.sum((scaled[free] - cells[free] - 0.5) ** 2, axis=1)
        ranked = free[np.lexsort((off_centre, keys[free]))]
        levels[ranked[np.diff(keys[ranked], prepend=-1) != 0]] = level
    return np.lexsort((_scrambled(count), levels))


def earlier_neighbours(coordinates: Array, count: int, first: int = 0) -> Array:
    """For each site from ``first`` on, the nearest ``count`` of the sites before it.

    Where there are fewer, the row is filled with -1.
    """
    total = len(coordinates)
    # A tiny fixed shift settles ties, as on a grid, in the same way for any units.
    shift = _scrambled(coordinates.size).reshape(coordinates.shape)
    places = coordinates + 1e-7 * np.ptp(coordinates, axis=0).max() * shift
    found = np.full((total - first, count), -1, np.int32)
    start = max(first, 1)
    while start < total:
        stop = min(total, max(start + start // 4, 2 * count))
        tree = scipy.spatial.cKDTree(places[:stop])
        # Neighbouring queries share the tree's nodes in the cache.
        pending, asked = tree.indices[tree.indices >= start], count + count // 2
        while len(pending):
            asked, short = min(asked, stop), []
            for part in batches(len(pending), 4 * asked):
                sites = pending[part]
                near = tree.query(places[sites], asked)[1].reshape(len(sites), -1)
                earlier = near < sites[:, None]
                rank = np.cumsum(earlier, axis=1)
                row, column = np.nonzero(earlier & (rank <= count))
                found[sites[row] - first, rank[row, column] - 1] = near[row, column]
                short.append(sites[rank[:, -1] < np.minimum(count, sites)])
            pending, asked = np.concatenate(short), 2 * asked
        start = stop
    return found


def generations(neighbours: Array) -> list[Array]:
    """Groups of sites, each conditioned only on sites of the groups before it."""
    total = len(neighbours)
    depth = np.zeros(total + 1, np.int32)  # The last entry answers for a neighbour of -1.
    start = 0
    while start < total:
        stop = min(total, start + 1 + start // 100)
        while True:
            deeper = depth[neighbours[start:stop]].max(axis=1) + 1
            if np.array_equal(deeper, depth[start:stop]):
                break
            depth[start:stop] = deeper
        start = stop
    order = np.argsort(depth[:-1], kind="stable")
    return np.split(order, np.flatnonzero(np.diff(depth[order])) + 1)
