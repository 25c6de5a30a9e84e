"""The sum over pairs of many scattered sites, in time and memory linear in their number.

Space is cut into cells as wide as the kernel reaches, so only touching cells interact and empty
space costs nothing. Two sites in thinly filled cells are paired exactly. Where a cell is crowded,
values are handed to a grid of nodes in each cell by quadratic interpolation, and nodes are paired.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product as combinations
from typing import Any, TypeAlias

import numpy as np
import scipy

from geoboot.core.arrays import Array, batches, extent
from geoboot.core.errors import GeobootError, check_memory
from geoboot.core.sites import Sites
from geoboot.methods.wild.kernels import Kernel

#: Multiplies two (rows, q) arrays and sums over the rows: all q * q products, or the q own ones.
Product: TypeAlias = Callable[[Array, Array], Array]

#: More nodes than the accuracy needs are used while the total stays below this.
_CHEAP_NODES = 300_000
#: A slab of cells holds about this many node values, or pairs of sites.
_SLAB_ELEMENTS = 2**21


def scaled_positions(sites: Sites, lengths: Array) -> Array:
    """(n, d): coordinates from their lower corner, in units of the size."""
    return (sites.coordinates - extent(sites.coordinates)[0]) / lengths


def cell_keys(sites: Sites, index: Array, margin: int = 0) -> tuple[Array, Array]:
    """One integer for each row of (n, d) grid indices, and what a step along each axis adds.

    A step of up to ``margin`` cells from any site does not run into the next row.
    """
    sides = extent(index)[1] + 1.0 + margin
    excess = float(np.prod(sides)) / 2**62
    if excess > 1:
        raise GeobootError(
            f"The size is too small beside the spread of these {sites.n:,} sites. Use one at least "
            f"{2 * excess ** (1 / len(sides)):.3g} times as large, or size='auto'."
        )
    strides = np.append(np.cumprod(sides[:0:-1].astype(np.int64))[::-1], 1)
    return index.astype(np.int64) @ strides, strides


@dataclass(frozen=True, eq=False)
class _Nodes:
    """A grid with ``steps`` intervals along each side of a cell."""

    kernel: Kernel
    sides: Array
    steps: int

    @property
    def count(self) -> int:
        return (self.steps + 1) ** len(self.sides)

    def _grid(self, per_axis: int) -> Array:
        return np.array(list(np.ndindex((per_axis,) * len(self.sides))))

    @cached_property
    def couplings(self) -> dict[tuple[int, ...], list[Array]]:
        """For a cell itself and each later neighbour, the Kronecker factors of the kernel."""
        ndim = len(self.sides)
        shifts = [each for each in combinations((-1, 0, 1), repeat=ndim) if each >= (0,) * ndim]
        return {shift: self._factors(shift) for shift in shifts}

    def _factors(self, shift: tuple[int, ...]) -> list[Array]:
        if self.kernel.radial:
            nodes = self._grid(self.steps + 1) / self.steps
            return [self.kernel.between(nodes * self.sides, (nodes + shift) * self.sides)]
        line = np.linspace(0, 1, self.steps + 1)[:, None]
        axes = zip(shift, self.sides, strict=True)
        return [self.kernel.between(line * side, (line + step) * side) for step, side in axes]

    def gather(self, within: Array, cell: Array, n_cells: int, values: Array) -> Array:
        """(nodes, cells, q) from sites at (n, d) positions between 0 and 1 in their cells."""
        along = within.T * self.steps
        middle = np.clip(np.rint(along), 1, self.steps - 1)
        weights = reduce(
            lambda left, right: (left[:, None] * right).reshape(-1, len(cell)),
            (np.array([t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2]) for t in along - middle),
        )
        # Scaled so, a site counts in full with itself and with any site at the same place.
        stencil = self._grid(3)
        places = stencil * self.sides / self.steps
        own = np.einsum("ij,ij->j", weights, self.kernel.between(places, places) @ weights)
        weights /= np.sqrt(own)
        strides = n_cells * (self.steps + 1) ** np.arange(len(self.sides))[::-1]
        first = (strides @ (middle - 1)).astype(np.int32) + cell.astype(np.int32)
        rows = first[:, None] + (stencil @ strides).astype(np.int32)
        starts = np.arange(len(cell) + 1, dtype=np.int32) * len(stencil)
        matrix = scipy.sparse.csc_array(
            (weights.T.ravel(), rows.ravel(), starts), (self.count * n_cells, len(cell))
        )
        return (matrix @ values).reshape(self.count, n_cells, -1)

    def pair(self, shift: tuple[int, ...], first: Array, second: Array, product: Product) -> Array:
        """The sum over the nodes of (nodes, m, q) cells and those of their neighbours."""
        done = 1
        for factor in self.couplings[shift]:
            second = factor @ second.reshape(done, len(factor), -1)
            done *= len(factor)
        columns = first.shape[-1]
        return product(first.reshape(-1, columns), second.reshape(-1, columns))


def _nodes_for(kernel: Kernel, sides: Array, counts: Array) -> tuple[_Nodes, Array]:
    """The grid for cells with these counts of sites, and which cells are crowded."""
    ndim = len(sides)
    # The fewest steps that keep a standard error within 1%: a kernel with a corner needs more.
    fewest = (24 if kernel.order == 1 else 10 if kernel.radial else 8) * kernel.power**0.5
    most = (256, 32, 11)[ndim - 1] if kernel.radial else (256, 128, 48)[ndim - 1]
    # About where pairing the sites of a cell starts to cost more than pairing its nodes.
    crowded = counts > (fewest + 1) ** (ndim / 2)
    affordable = (_CHEAP_NODES / max(1, min(len(counts), crowded.sum() * 3**ndim))) ** (1 / ndim)
    return _Nodes(kernel, sides, int(np.clip(affordable, fewest, most))), crowded


def _slabs(keys: Array, costs: Array, ahead: int) -> Iterator[tuple[int, int, int]]:
    """Runs of cells: the first, the end of the run, and the end of the run's later neighbours."""
    spent = np.cumsum(costs)
    start = 0
    while start < len(keys):
        # A run shorter than its neighbours would spend most of its time on them.
        row = np.searchsorted(keys, keys[start] + ahead, side="right")
        stop = int(max(row, np.searchsorted(spent, spent[start] + _SLAB_ELEMENTS)))
        yield start, stop, int(np.searchsorted(keys, keys[stop - 1] + ahead, side="right"))
        start = stop


def _exact_pairs(
    positions: Array, values: Array, n_own: int, kernel: Kernel, product: Product
) -> Array:
    """Over the pairs of sites whose earlier one is among the first ``n_own``."""
    tree = scipy.spatial.cKDTree(positions, balanced_tree=False, compact_nodes=False)
    pairs = tree.query_pairs(1.0, p=2 if kernel.radial else np.inf, output_type="ndarray")
    total = product(values[:n_own], values[:n_own])
    for part in batches(len(pairs), 4):
        first, second = pairs[part].compress(pairs[part, 0] < n_own, axis=0).T
        weights = 2 * kernel(axis[first] - axis[second] for axis in positions.T)
        matrix = scipy.sparse.coo_array((weights, (first, second)), (n_own, len(values)))
        total += product(values[:n_own], matrix.tocsr() @ values)
    return total


def cell_sum(
    sites: Sites, values: Array, lengths: Array, kernel: Kernel, product: Product
) -> Array:
    """The sum over all pairs of sites, right once it is averaged with its transpose."""
    positions = scaled_positions(sites, lengths)
    spans = extent(positions)[1]
    # Sites that span less than the size get one narrower cell, and so finer nodes.
    sides = np.where(spans > 0, np.minimum(spans * (1 + 1e-9), 1), 1)
    site_keys, strides = cell_keys(sites, positions / sides, margin=1)
    order = np.argsort(site_keys)
    site_keys = site_keys[order]
    edges = np.flatnonzero(np.diff(site_keys, prepend=-1, append=-1))
    keys, counts = site_keys[edges[:-1]], np.diff(edges)
    nodes, crowded = _nodes_for(kernel, sides, counts)

    links = {}
    gridded = np.zeros(len(keys), bool)
    for shift in nodes.couplings if crowded.any() else ():
        wanted = keys + strides @ shift
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        first = np.flatnonzero((keys[found] == wanted) & (crowded | crowded[found]))
        links[shift] = first, found[first]
        gridded[first] = gridded[found[first]] = True

    total: Any = 0.0
    costs = gridded * nodes.count * values.shape[1] + counts * np.where(crowded, 16, 4 * counts)
    for start, stop, end in _slabs(keys, costs, strides.sum()):
        members = order[edges[start] : edges[end]]
        cell = np.repeat(np.arange(start, end), counts[start:end])
        thin = ~crowded[cell]
        if n_own := int(np.count_nonzero(thin & (cell < stop))):
            rows = members[thin]
            total += _exact_pairs(positions[rows], values[rows], n_own, kernel, product)
        if not gridded[start:stop].any():
            continue
        slot = np.cumsum(gridded[start:end]) - 1
        rows, cell = members[gridded[cell]], slot[cell[gridded[cell]] - start]
        check_memory(
            32 * nodes.count * (slot[-1] + 1) * values.shape[1],
            f"The {kernel.name} kernel at this size on {sites.n:,} sites",
            "Use a larger size, or kernel='trapezoid'.",
        )
        sums = np.zeros((nodes.count, slot[-1] + 1, values.shape[1]))
        for part in batches(len(rows), 8 * 3 ** len(sides)):
            along = positions.take(rows[part], axis=0) / sides
            low, high = cell[part][[0, -1]]
            sums[:, low : high + 1] += nodes.gather(
                along - np.floor(along),
                cell[part] - low,
                high - low + 1,
                values.take(rows[part], 0),
            )
        for shift, (first, second) in links.items():
            own = slice(*np.searchsorted(first, (start, stop)))
            if own.stop > own.start:
                near, far = (sums.take(slot[each[own] - start], 1) for each in (first, second))
                total += (2 if any(shift) else 1) * nodes.pair(shift, near, far, product)
    return total
