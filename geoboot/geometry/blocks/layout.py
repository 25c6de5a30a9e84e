"""Where the tiles and the source blocks of Lahiri and Zhu (2006, section 5.1) lie."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, TooFewSites, check_memory
from geoboot.core.sites import Lattice, Points, Sites, whole_cells
from geoboot.core.units import Size
from geoboot.geometry import regions
from geoboot.geometry.cover import TOLERANCE, Cover
from geoboot.geometry.windows import binned, cell_numbers, summed_area, window_sums, windows_inside

#: With fewer independent source blocks, centring takes over an eighth of the variance.
FEWEST_BLOCKS = 8
#: Source blocks that reach less of the region than this do not stand for it.
LEAST_REACH = 0.5


@dataclass(frozen=True, eq=False)
class BlockLayout:
    """Tiles that partition the region, and the whole blocks inside it that can fill them.

    Places are offsets from ``sites.bounds[0]``. The tiles and the grid of origins both begin at
    ``start``, the lower corner of the region.
    """

    sites: Sites
    lengths: Array
    step: Array
    plan: "Plan"

    @cached_property
    def start(self) -> Array:
        if isinstance(self.sites, Points):
            return np.zeros(self.sites.ndim)
        return self.sites.spacing * [part.start for part in regions.footprint_slices(self.sites)]

    def cells(self, lengths: Array) -> Array:
        """On a lattice, lengths as counts of cells."""
        assert isinstance(self.sites, Lattice)
        return np.rint(lengths / self.sites.spacing).astype(np.intp)

    @cached_property
    def admissible(self) -> Array:
        """On the grid of origins, how many source blocks start in each step.

        It is boolean unless the blocks start at scattered sites.
        """
        sites = self.sites
        room = regions.sides(sites) * (1 + TOLERANCE) - self.lengths
        shape = np.maximum(np.floor(room / self.step) + 1, 0).astype(int)
        if not shape.all():
            return np.zeros(shape, bool)
        if isinstance(sites, Lattice):
            fits = windows_inside(self.plan.region_cells(sites), self.cells(self.lengths))
            if self.plan.on_sites:
                held = sites.mask[regions.footprint_slices(sites)]
                fits = fits & held[tuple(map(slice, fits.shape))]
            return fits[tuple(slice(None, None, each) for each in self.cells(self.step))]
        if self.plan.on_sites:
            numbers = cell_numbers(self.origins + 1e-6 * self.step, self.step, tuple(shape))
            return binned(numbers, np.ones((len(numbers), 1)), tuple(shape))[..., 0]
        along = [np.arange(count) * step for count, step in zip(shape, self.step, strict=True)]
        return regions.boxes_inside(sites, along, self.lengths)

    @property
    def on_grid(self) -> bool:
        """Whether the origins are the true entries of ``admissible``, in C order."""
        return isinstance(self.sites, Lattice) or not self.plan.on_sites

    @cached_property
    def n_origins(self) -> int:
        return int(self.admissible.sum())

    @cached_property
    def origins(self) -> Array:
        """(m, d): the lower corners of the source blocks."""
        if self.on_grid:
            return self.start + np.argwhere(self.admissible) * self.step
        assert isinstance(self.sites, Points)
        anchors = self.sites.coordinates - self.sites.bounds[0]
        anchors = anchors[regions.scattered_boxes_inside(self.sites, anchors, self.lengths)]
        return anchors[np.lexsort(anchors.T[::-1])]

    @cached_property
    def tiling(self) -> Cover:
        """How the region covers the grid of tiles."""
        sites = self.sites
        if isinstance(sites, Points):
            return regions.cover(sites, regions.grid_lines(sites, self.lengths))
        held, widths = self.plan.region_cells(sites), self.cells(self.lengths)
        for axis, width in enumerate(widths):
            held = np.add.reduceat(held, np.arange(0, held.shape[axis], width), axis, np.int64)
        return Cover(held / widths.prod(), (held > 0) & (held < widths.prod()))

    @cached_property
    def tiles(self) -> Array:
        """(K, d): the lower corners of the tiles, in C order."""
        return self.start + np.argwhere(self.tiling.touched) * self.lengths

    @cached_property
    def complete(self) -> Array:
        """(K,): the tiles that are filled with a whole block."""
        return self.tiling.inside[self.tiling.touched] | (not self.plan.clip)

    @cached_property
    def shares(self) -> Array:
        """(K,): the share of a block that fills each tile."""
        return np.where(self.complete, 1.0, self.tiling.share[self.tiling.touched])

    @cached_property
    def spread(self) -> tuple[float, float]:
        """The count of independent source blocks, and the share of the region that they reach.

        The count is one over the mean overlap of two of them. Both are lower bounds where ample.
        """
        widths = np.maximum(np.ceil(self.lengths / self.step - 1e-6), 1).astype(int)
        each = np.minimum(self.step, self.lengths).prod() / regions.volume(self.sites)
        count, reach = self.n_origins / widths.prod(), self.n_origins * each
        if not self.on_grid or count < FEWEST_BLOCKS or reach < LEAST_REACH:
            padded = np.pad(self.admissible, [(width - 1, width - 1) for width in widths])
            depth = window_sums(summed_area(padded, len(widths)), widths)
            count = self.n_origins * depth.sum() / np.sum(depth**2)
            reach = np.count_nonzero(depth) * each
        # A step longer than the size leaves space between the blocks on purpose.
        return float(count), float(reach * np.maximum(self.step / self.lengths, 1).prod())

    @property
    def is_enough(self) -> bool:
        """Whether the source blocks are many enough, and spread widely enough, to be trusted."""
        count, reach = self.spread
        reaches = reach >= LEAST_REACH * (1 - 1e-6) or not self.on_grid
        return count >= FEWEST_BLOCKS * (1 - 1e-6) and reaches

    @cached_property
    def advice(self) -> str:
        """A sentence that names a size which leaves enough blocks."""
        layout = self.plan.largest_enough(self.sites, self.lengths, rounded=True)
        if layout is None:
            return "No size leaves enough blocks in this region; use method='auto'."
        return f"For enough blocks, use size={self.sites.units.describe(layout.lengths)}."


_MOST_TILES = 2**20


def layouts_kept(sites: Sites) -> int:
    """How many sizes' blocks are cached. Each column may choose another, so not all can be."""
    return 32 if sites.n <= 20_000 else 2


@dataclass(frozen=True)
class Plan:
    """The rules for laying blocks of any size.

    Attributes
    ----------
    step
        The spacing of the grid of origins, as a user gives it. None takes ``default_step``.
    overlap
        If false, the origins are the corners of the complete tiles.
    clip
        Tiles end at the region's boundary. If false, each is filled with a whole block.
    on_sites
        The origins are the sites rather than a grid.
    gap_free
        On a lattice, the region is exactly the cells that hold data.
    """

    step: Size | None = None
    overlap: bool = True
    clip: bool = True
    on_sites: bool = False
    gap_free: bool = False

    @property
    def _no_room(self) -> str:
        thin = "The region is too thin for blocks; use method='auto'."
        if self.step is None:
            return thin
        return f"step={self.step!r} may be too long: shorten it, or leave it out. Otherwise: {thin}"

    def lay_out(self, sites: Sites, lengths: Array) -> BlockLayout:
        """The blocks of this size. If none fits, the error names the largest size that does."""
        layout = self.attempt(sites, lengths)
        if layout.n_origins:
            return layout
        fitting = next(self._shrinking(sites, lengths, 0.99, True), None)
        fix = self._no_room
        if fitting is not None:
            fix = f"The largest size that fits is {sites.units.describe(fitting.lengths)}."
            if not fitting.is_enough:
                fix += f" {fitting.advice}"
        where = "among the cells that hold data" if self.gap_free else "inside the region"
        raise TooFewSites(f"No block of size={sites.units.describe(lengths)} fits {where}. {fix}")

    def attempt(self, sites: Sites, lengths: Array) -> BlockLayout:
        """The blocks of this size, perhaps with no origins. On a lattice they are whole cells."""
        lengths = _checked_cells(sites, lengths, "size")
        if not self.overlap:
            step = lengths
        elif self.step is None:
            step = default_step(sites, lengths)
        else:
            step = _checked_cells(sites, sites.units.lengths(self.step, "step"), "step")
        _check_count(sites, lengths, step)
        key = (self.clip, self.on_sites, self.gap_free, *lengths, *step)
        return sites.recent(
            "layouts", key, lambda: BlockLayout(sites, lengths, step, self), layouts_kept(sites)
        )

    def largest(self, sites: Sites) -> Array:
        """(d,): the largest blocks that are enough, or failing that some that fit.

        They are cubes, except in a strip or a slab that is too thin for those.
        """
        like, free = regions.sides(sites).copy(), np.ones(sites.ndim, bool)
        across = 1 if isinstance(sites, Lattice) or regions.is_box(sites) else 0.5
        room = regions.volume(sites) / FEWEST_BLOCKS
        for axis in np.argsort(like)[:-1]:
            if like[axis] < room ** (1 / free.sum()) * (1 - 1e-6):
                like[axis], free[axis] = like[axis] * across, False
                room /= like[axis]
        like[free] = room ** (1 / free.sum())
        layout = self.largest_enough(sites, like, rounded=False)
        layout = layout or next(self._shrinking(sites, like / 2, 0.94, False), None)
        if layout is None:
            raise TooFewSites(self._no_room)
        return layout.lengths

    def largest_enough(self, sites: Sites, like: Array, rounded: bool) -> BlockLayout | None:
        """The largest blocks, at most ``like`` and of its proportions, that are enough."""
        most = (regions.volume(sites) / FEWEST_BLOCKS / like.prod()) ** (1 / sites.ndim)
        layouts = self._shrinking(sites, like * min(most, 1), 0.94, rounded)
        return next((layout for layout in layouts if layout.is_enough), None)

    def _shrinking(
        self, sites: Sites, lengths: Array, ratio: float, rounded: bool
    ) -> Iterator[BlockLayout]:
        """Ever smaller blocks that fit. ``rounded`` sizes survive being printed and pasted."""
        if isinstance(sites, Lattice):
            cells = lengths / sites.spacing
            cells *= min(1, np.min(regions.sides(sites) / lengths))
            cells = regions.largest_window(self.region_cells(sites), np.maximum(cells, 1))
            most = int(cells.max())
            longest = np.unique((most * ratio ** np.arange(300)).astype(int))[::-1]
            ladder = [np.maximum(cells * each // most, 1) * sites.spacing for each in longest]
        else:
            bound = 1.0
            first = self._if_allowed(sites, lengths)
            if first is None or not first.n_origins:
                short = 0 if regions.is_box(sites) else np.max(regions.sides(sites) / lengths) / 256
                bound = min(1, regions.largest_fit(sites, lengths)[0] / lengths[0] + short)
            scales = bound * ratio ** np.arange(60) * 0.9 ** np.arange(-30, 30).clip(0)
            ladder = [lengths * scale for scale in scales]
        for each in ladder:
            if rounded and isinstance(sites, Points):
                each = _three_digits(sites, each)
            layout = self._if_allowed(sites, each)
            if layout is None:  # Smaller sizes have more tiles still.
                return
            if layout.n_origins:
                yield layout

    def _if_allowed(self, sites: Sites, lengths: Array) -> BlockLayout | None:
        return None if _too_many(sites, lengths) else self.attempt(sites, lengths)

    def region_cells(self, lattice: Lattice) -> Array:
        """The cells that blocks may cover, within the box that holds the footprint."""
        cells = lattice.mask if self.gap_free else regions.footprint(lattice)
        return cells[regions.footprint_slices(lattice)]


def _three_digits(sites: Sites, lengths: Array) -> Array:
    stretch = np.array([axis.stretch for axis in sites.units.axes])
    unit = 10 ** (np.floor(np.log10(lengths / stretch)) - 2)
    return np.floor(lengths / stretch / unit + 1e-6) * unit * stretch


def _checked_cells(sites: Sites, lengths: Array, argument: str) -> Array:
    if isinstance(sites, Lattice) and np.max(lengths / sites.spacing) < 0.5 - 1e-6:
        raise GeobootError(
            f"{argument}={sites.units.size(lengths)} is smaller than a cell, which measures "
            f"{sites.units.size(sites.spacing)} in the coordinates' own units. To count in cells, "
            "give text such as '8 cells'."
        )
    return whole_cells(sites, lengths)


def _tile_counts(sites: Sites, lengths: Array) -> Array:
    return np.maximum(np.ceil(regions.sides(sites) * (1 - TOLERANCE) / lengths), 1)


def _most_tiles(sites: Sites) -> int:
    return max(_MOST_TILES, 4 * sites.n)


def _too_many(sites: Sites, lengths: Array) -> bool:
    return isinstance(sites, Points) and _tile_counts(sites, lengths).prod() > _most_tiles(sites)


def _check_count(sites: Sites, lengths: Array, step: Array) -> None:
    if isinstance(sites, Lattice):
        return
    if _too_many(sites, lengths):
        tiles, most = _tile_counts(sites, lengths).prod(), _most_tiles(sites)
        spacing = (regions.volume(sites) / sites.n) ** (1 / sites.ndim)
        raise GeobootError(
            f"size={sites.units.describe(lengths)} would lay {tiles:.2g} tiles over {sites.n:,} "
            f"sites; the limit is {most:,}. The sites are about {sites.units.describe(spacing)} "
            "apart: give a size above that, or size='auto'."
        )
    origins = _tile_counts(sites, step).prod()
    check_memory(200 * origins, f"A grid of {origins:.2g} block origins", "Give a larger step.")


def default_step(sites: Sites, lengths: Array) -> Array:
    """One cell of a lattice. For points a quarter of the size; an eighth if blocks are few."""
    if isinstance(sites, Lattice):
        return sites.spacing
    few = regions.volume(sites) < (64 + 1e-3) * lengths.prod() and sites.ndim < 3
    tiles, parts = _tile_counts(sites, lengths).prod(), 8 if few else 4
    while parts > 1 and tiles * parts**sites.ndim > _MOST_TILES:
        parts //= 2
    return lengths / parts
