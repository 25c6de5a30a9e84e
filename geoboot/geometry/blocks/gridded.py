"""Block membership by the cells of a grid: a lattice's own, or a fine one over many points."""

from fractions import Fraction
from functools import cached_property, reduce

import numpy as np
import scipy

from geoboot.core.arrays import Array, ranges
from geoboot.core.errors import check_memory
from geoboot.core.sites import Lattice, Points
from geoboot.geometry import regions
from geoboot.geometry.blocks.layout import BlockLayout
from geoboot.geometry.blocks.scheme import Scheme, Tabled, Taper, TileSums
from geoboot.geometry.blocks.stencils import Stencilled, Stencils
from geoboot.geometry.windows import cell_numbers, summed_area, window_sums

#: In each dimension, the cells inside the region that give its clipped tiles their shape.
_FINE_CELLS = {1: 2**12, 2: 2**14, 3: 2**16}
_MOST_FINE_CELLS = 2**23
#: The cells across a block that follow a taper, and blocks that start off the grid, to within 1%.
_SMOOTH_CELLS, _UNALIGNED_CELLS = 16, 64


def _fine_widths(layout: BlockLayout, least: int) -> Array:
    """The cells along each side of a block. Where it can be, the step is whole cells too."""
    ratios = layout.lengths / layout.step
    fractions = [Fraction(ratio).limit_denominator(8) for ratio in ratios]
    widths = np.array([max(each.numerator, 1) for each in fractions])
    aligned = layout.on_grid and np.allclose(np.array(fractions, float), ratios, 1e-9, 0)
    if not aligned:
        widths, least = np.ceil(ratios - 1e-6).astype(int), _UNALIGNED_CELLS
    wanted = least / widths.min()
    if not (aligned and layout.complete.all()):
        wanted = max(
            wanted,
            (_FINE_CELLS[len(widths)] / layout.shares.sum() / widths.prod()) ** (1 / len(widths)),
        )
    allowed = (_MOST_FINE_CELLS / layout.tiling.share.size / widths.prod()) ** (1 / len(widths))
    return widths * max(1, int(min(np.ceil(wanted - 1e-6), allowed)))


def _strides(shape: Array) -> Array:
    return np.append(np.cumprod(shape[:0:-1])[::-1], 1).astype(np.intp)


class Gridded(Scheme):
    """Sites are binned once; a summed-area table then gives a block's sum from its corners.

    On a lattice this is exact. For points, so are whole blocks whose step divides their size;
    a clipped tile is taken as the fine cells that it mostly covers.

    Attributes
    ----------
    shape, widths
        The cells along each side of the grid, and of a block.
    """

    def __init__(self, layout: BlockLayout, least_cells: int = 1) -> None:
        super().__init__(layout)
        sites = layout.sites
        if isinstance(sites, Lattice):
            self.widths = layout.cells(layout.lengths)
            self.shape = layout.cells(regions.sides(sites))
        else:
            self.widths = _fine_widths(layout, least_cells)
            self.shape = self.widths * layout.tiling.share.shape
        self._spacing = layout.lengths / self.widths

    @cached_property
    def site_cells(self) -> Array:
        """(n,): the cell of each site, in C order."""
        sites = self.layout.sites
        if isinstance(sites, Lattice):
            return np.flatnonzero(sites.mask[regions.footprint_slices(sites)])
        return cell_numbers(regions.site_offsets(sites), self._spacing, tuple(self.shape))

    def _binned(self, column: Array) -> Array:
        sites = self.layout.sites
        if isinstance(sites, Lattice):
            return sites.spread(column)[regions.footprint_slices(sites)]
        return np.bincount(self.site_cells, column, self.shape.prod()).reshape(self.shape)

    def _origins_in(self, shape: Array) -> Array:
        """(m,): the flat places of the origins in an array that starts where the grid does."""
        layout, last = self.layout, self.shape - self.widths
        if not layout.on_grid:
            cells = (layout.origins / self._spacing + 1e-3).astype(np.intp)
            return np.minimum(cells, last) @ _strides(shape)
        steps = zip(layout.admissible.shape, layout.step / self._spacing, strict=True)
        cells_along = [(np.arange(count) * step + 0.499).astype(np.intp) for count, step in steps]
        places = map(np.multiply, map(np.minimum, cells_along, last), _strides(shape))
        return reduce(np.add.outer, places)[layout.admissible]

    @cached_property
    def _in_windows(self) -> Array:
        return self._origins_in(self.shape - self.widths + 1)

    @cached_property
    def _in_table(self) -> Array:
        return self._origins_in(self.shape + 1)

    @cached_property
    def _in_grid(self) -> Array:
        return self._origins_in(self.shape)

    def _region_cells(self) -> Array:
        sites = self.layout.sites
        if isinstance(sites, Lattice):
            return self.layout.plan.region_cells(sites)
        lines = [np.arange(n + 1) * side for n, side in zip(self.shape, self._spacing, strict=True)]
        share = regions.cover(sites, lines).share
        # The best-covered cells are kept, as many as make up the region's area.
        cells, total = share > 1 - 1e-5, share.sum()
        partial = np.flatnonzero((share > 1e-5) & ~cells)
        # Equal shares must tie whatever the rounding, so no simple fraction is at a level's edge.
        order = np.argsort(-np.floor(share.flat[partial] * 9973 + 0.382), kind="stable")
        cells.flat[partial[order[: int(total + 0.4999) - np.count_nonzero(cells)]]] = True
        return cells

    @cached_property
    def _masks(self) -> tuple[Array, Array]:
        """The clipped tiles that hold any cell, and their (tiles, *widths) masks."""
        layout, ndim = self.layout, len(self.shape)
        clipped = np.flatnonzero(~layout.complete)
        if not len(clipped):
            return clipped, np.zeros((0, *self.widths), bool)
        counts = layout.tiling.share.shape
        cells = np.pad(self._region_cells(), [(0, n) for n in counts * self.widths - self.shape])
        tiled = cells.reshape(np.column_stack([counts, self.widths]).ravel())
        tiled = tiled.transpose(*range(0, 2 * ndim, 2), *range(1, 2 * ndim, 2))
        masks = tiled[tuple(np.argwhere(layout.tiling.touched)[clipped].T)]
        held = masks.reshape(len(masks), -1).any(axis=1)
        return clipped[held], masks[held]

    @cached_property
    def _stencils(self) -> Stencils:
        return Stencils.of(self._masks[1], _strides(self.shape + 1))

    def _check_tables(self, width: int) -> None:
        check_memory(
            16.0 * width * self.shape.prod(),
            f"Block sums of {width:,} terms on {self.shape.prod():,} cells",
            "Use method='wild' or method='auto'.",
        )

    def _table(self, column: Array) -> Array:
        return summed_area(self._binned(column), len(self.shape))

    def block_sums(self, values: Array, taper: Taper | None = None) -> Array:
        self._check_tables(values.shape[1])
        if taper is None:
            return np.array([self._plain(column) for column in values.T]).T
        grid = self
        if isinstance(self.layout.sites, Points) and self.widths.min() < _SMOOTH_CELLS:
            grid = Gridded(self.layout, _SMOOTH_CELLS)
        return np.array([grid._tapered(column, taper) for column in values.T]).T

    def _plain(self, column: Array) -> Array:
        sites = self.layout.sites
        full = isinstance(sites, Lattice) and sites.n == sites.mask.size
        if full and column[0] == column[-1] and np.all(column == column[0]):  # Equal weights.
            return np.full(self.layout.n_origins, float(column[0]) * self.widths.prod())
        windows = window_sums(self._table(column), self.widths)
        if full and windows.size == self.layout.n_origins:
            return windows.ravel()
        return windows.take(self._in_windows)

    def _tapered(self, column: Array, taper: Taper) -> Array:
        sums = self._binned(column)
        for axis, width in enumerate(self.widths):
            weights = taper((np.arange(width) + 0.5) / width)
            weights /= np.sqrt(np.mean(weights**2))
            along = np.moveaxis(sums, axis, -1)
            along = _convolved(along, weights)[..., width - 1 : along.shape[-1]]
            sums = np.moveaxis(along, -1, axis)
        return sums.take(self._in_windows)

    def tile_sums(self, values: Array) -> TileSums:
        complete, clipped = self.layout.complete, self._masks[0]
        shapes, factors = np.zeros(len(complete), np.intp), None if complete.all() else complete
        if not len(clipped):
            return Tabled(self.block_sums(values).T[:, None], shapes, factors)
        self._check_tables(values.shape[1])
        tables = np.empty((values.shape[1], *(self.shape + 1)))
        blocks = np.empty((values.shape[1], 1, self.layout.n_origins))
        for column, table, sums in zip(values.T, tables, blocks, strict=True):
            table[:] = self._table(column)
            sums[0] = window_sums(table, self.widths).take(self._in_windows)
        whole = Tabled(blocks, shapes, factors)
        expected = self.expected @ values
        return Stencilled(whole, tables, self._in_table, self._stencils, clipped, expected)

    @cached_property
    def expected(self) -> Array:
        depth = self._masks[1].sum(axis=0) + float(np.count_nonzero(self.layout.complete))
        windows = self.shape - self.widths + 1
        origins = np.bincount(self._in_windows, minlength=windows.prod()).reshape(windows)
        return np.rint(_convolved(origins, depth)).take(self.site_cells) / self.layout.n_origins

    @cached_property
    def _runs(self) -> tuple[Array, Array, Array, Array]:
        """Each tile's range of runs along the last axis, and the runs' first and last cells + 1."""
        clipped, masks = self._masks
        masks = np.concatenate([np.ones((1, *self.widths), bool), masks])
        shape, *cell = np.nonzero(np.diff(masks, prepend=False, append=False))
        ends = _strides(self.shape) @ cell
        limits = np.searchsorted(shape[::2], np.arange(len(masks) + 1))
        first, last = np.zeros(len(self.layout.complete), np.intp), self.layout.complete * limits[1]
        first[clipped], last[clipped] = limits[1:-1], limits[2:]
        return first, last, ends[::2], ends[1::2]

    def runs(self, tiles: Array, origins: Array) -> tuple[Array, Array, Array]:
        """The ranges of cells that fill some tiles from some origins, and the pair each is for."""
        first, last, starts, stops = self._runs
        run, which = ranges(first[tiles], last[tiles])
        corner = self._in_grid[origins][which]
        return corner + starts[run], corner + stops[run], which

    @cached_property
    def _by_cell(self) -> tuple[Array, Array]:
        """The sites in the order of their cells, and how many come before each cell."""
        counts = np.bincount(self.site_cells, minlength=self.shape.prod())
        return np.argsort(self.site_cells, kind="stable"), np.append(0, np.cumsum(counts))

    def members(self, draws: Array) -> tuple[Array, Array]:
        order, before = self._by_cell
        tiles = np.arange(draws.size) % draws.shape[-1]
        starts, stops, tile = self.runs(tiles, draws.ravel())
        places, run = ranges(before[starts], before[stops])
        return order[places], tile[run]


def _convolved(grid: Array, kernel: Array) -> Array:
    """The full convolution of a kernel with the last axes of a grid."""
    full = np.add(grid.shape[-kernel.ndim :], kernel.shape) - 1
    fast = [scipy.fft.next_fast_len(int(each), real=True) for each in full]
    spectrum = scipy.fft.rfftn(grid, fast)
    spectrum *= scipy.fft.rfftn(kernel, fast)
    return scipy.fft.irfftn(spectrum, fast)[(..., *map(slice, full))]
