"""Where the tiles and the source blocks of Lahiri and Zhu (2006, section 5.1) lie."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.sites import Lattice, Points, Sites
from geoboot.geometry import regions
from geoboot.geometry.cover import TOLERANCE, Cover
from geoboot.geometry.windows import binned, cell_numbers, summed_area, window_sums, windows_inside

if TYPE_CHECKING:
    from geoboot.geometry.blocks.plan import Plan

#: With fewer independent source blocks, centring takes over an eighth of the variance.
FEWEST_BLOCKS = 8
#: Source blocks that reach less of the region than this do not stand for it.
LEAST_REACH = 0.5


@dataclass(frozen=True, eq=False)
class Layout:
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
