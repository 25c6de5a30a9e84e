"""The rules for laying blocks, and the search for sizes that work in a region."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, TooFewSites, check_memory
from geoboot.core.sites import Lattice, Points, Sites, whole_cells
from geoboot.core.units import Size
from geoboot.geometry import regions
from geoboot.geometry.blocks.layout import FEWEST_BLOCKS, Layout
from geoboot.geometry.cover import TOLERANCE

_MOST_TILES = 2**20

T = TypeVar("T")


def recent(sites: Sites, kind: str, key: Hashable, make: Callable[[], T]) -> T:
    """``sites.shared`` with bounded memory, for columns that may each choose another size."""
    store: dict[Hashable, T] = sites.shared(kind, dict)
    found = store.pop(key, None) or make()
    store[key] = found
    for old in list(store)[: -32 if sites.n <= 20_000 else -2]:
        store.pop(old, None)
    return found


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

    def lay_out(self, sites: Sites, lengths: Array) -> Layout:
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

    def attempt(self, sites: Sites, lengths: Array) -> Layout:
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
        return recent(sites, "layouts", key, lambda: Layout(sites, lengths, step, self))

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

    def largest_enough(self, sites: Sites, like: Array, rounded: bool) -> Layout | None:
        """The largest blocks, at most ``like`` and of its proportions, that are enough."""
        most = (regions.volume(sites) / FEWEST_BLOCKS / like.prod()) ** (1 / sites.ndim)
        layouts = self._shrinking(sites, like * min(most, 1), 0.94, rounded)
        return next((layout for layout in layouts if layout.is_enough), None)

    def _shrinking(
        self, sites: Sites, lengths: Array, ratio: float, rounded: bool
    ) -> Iterator[Layout]:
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

    def _if_allowed(self, sites: Sites, lengths: Array) -> Layout | None:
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
