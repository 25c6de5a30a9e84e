"""Where the subsamples lie, and the sums over each."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from geoboot.core.arrays import Array, batches
from geoboot.core.errors import check_memory
from geoboot.core.sites import Lattice, Points, Sites
from geoboot.geometry import regions, windows
from geoboot.methods.subsampling.templates import SHAPES, template

#: Scattered sites are put in bins, this many to the side of a template.
_FINEST, _COARSEST = 16, 4
#: The bins are made coarser to keep their number near 16 a site, within these bounds.
_BINS = 2**15, 2**19


@dataclass(frozen=True, eq=False)
class Subsamples:
    """The translates of a template that lie inside the region and hold a site.

    Attributes
    ----------
    bins
        (n,): each site's flat position in a grid of ``shape``.
    corners
        True at the lower corner of each subsample. The subsamples are listed in C order.
    spread
        The share of a large region that the subsamples cover: tiles leave gaps round a template.
    """

    bins: Array
    shape: tuple[int, ...]
    template: Array
    corners: Array
    spread: float = 1.0

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.corners))

    @cached_property
    def sites_each(self) -> Array:
        """(count,): the number of sites in each subsample."""
        return np.rint(self.sums(np.ones((len(self.bins), 1)))[:, 0])

    @cached_property
    def sites_used(self) -> int:
        """The number of sites that belong to some subsample."""
        margins = [(side - 1, side - 1) for side in self.template.shape]
        unused = fits(np.pad(~self.corners, margins, constant_values=True), np.flip(self.template))
        return int(np.count_nonzero(~unused.ravel()[self.bins]))

    def sums(self, values: Array) -> Array:
        """(count, q): the sums of (n, q) centred values over each subsample."""
        sums = np.empty((self.count, values.shape[1]))
        for part in batches(values.shape[1], int(np.prod(self.shape))):
            grid = windows.binned(self.bins, values[:, part], self.shape)
            sums[:, part] = template_sums(grid, self.template)[self.corners]
        return sums

    def members(self, number: int) -> Array:
        """The sites of one subsample, in their own order."""
        order, starts, origins, offsets = self._index
        cells = origins[number] + offsets
        first, held = starts[cells], starts[cells + 1] - starts[cells]
        places = np.repeat(first - (np.cumsum(held) - held), held) + np.arange(held.sum())
        return np.sort(order[places])

    @cached_property
    def _index(self) -> tuple[Array, Array, Array, Array]:
        held = np.bincount(self.bins, minlength=np.prod(self.shape))
        return (
            np.argsort(self.bins),
            np.concatenate([[0], np.cumsum(held)]),
            np.ravel_multi_index(np.nonzero(self.corners), self.shape),
            np.ravel_multi_index(np.nonzero(self.template), self.shape),
        )


def template_sums(grid: Array, mask: Array) -> Array:
    """Sums of a grid with one trailing axis of columns, by the lower corner of the mask."""
    if mask.all():
        return windows.window_sums(windows.summed_area(grid, mask.ndim), mask.shape)
    axes = tuple(range(mask.ndim))
    padded = [scipy.fft.next_fast_len(side, real=True) for side in grid.shape[:-1]]
    waves = scipy.fft.rfftn(grid, padded, axes)
    waves *= scipy.fft.rfftn(mask.astype(float), padded).conj()[..., None]
    whole = tuple(slice(grid.shape[axis] - mask.shape[axis] + 1) for axis in axes)
    return scipy.fft.irfftn(waves, padded, axes)[whole]


def fits(inside: Array, mask: Array) -> Array:
    """Where the mask lies on true cells only, by its lower corner."""
    if mask.all():
        return windows.windows_inside(inside, mask.shape)
    return template_sums(~inside[..., None] * 1.0, mask)[..., 0] < 0.5


def _tiles(corners: Array, stride: Array) -> Array:
    """The tiling that starts at the corner, or the one round the centre if that holds more."""
    tilings = []
    for first in (0 * stride, (np.array(corners.shape) - 1) // 2 % stride):
        tiles = tuple(slice(start, None, step) for start, step in zip(first, stride, strict=True))
        tilings.append(np.zeros_like(corners))
        tilings[-1][tiles] = corners[tiles]
    return max(tilings, key=np.count_nonzero)


def _lattice_grid(lattice: Lattice, lengths: Array) -> tuple[Array, Array, Array]:
    box = regions.footprint_slices(lattice)
    counts = np.maximum(np.floor(lengths / lattice.spacing + 0.5 + 1e-6), 1).astype(int)
    bins = lattice.shared("footprint cells", lambda: np.flatnonzero(lattice.mask[box]))
    return bins, regions.footprint(lattice)[box], counts


def _point_grid(points: Points, lengths: Array) -> tuple[Array, Array, Array]:
    tiles = np.prod(np.maximum(regions.sides(points) / lengths, 1))
    check_memory(
        80 * tiles * _COARSEST**points.ndim,
        f"size={points.units.describe(lengths)}, which makes {tiles:.3g} tiles,",
        "Give a larger size, or size='auto'.",
    )
    budget = np.clip(16 * points.n, *_BINS)
    fineness = int(np.clip((budget / tiles) ** (1 / points.ndim) + 1e-6, _COARSEST, _FINEST))
    spacing = lengths / fineness
    inside = regions.cover(points, regions.grid_lines(points, spacing)).inside
    bins = windows.cell_numbers(regions.site_offsets(points), spacing, inside.shape)
    return bins, inside, np.full(points.ndim, fineness)


def lay_out(sites: Sites, lengths: Array, shape: Any, overlap: bool) -> Subsamples:
    """The subsamples of one size (Nordman and Lahiri 2004, section 2.2). There may be none."""
    # A size far beyond the region holds no more subsamples than one just beyond it.
    lengths = np.minimum(lengths, 4 * regions.sides(sites))
    grid = (
        _lattice_grid(sites, lengths) if isinstance(sites, Lattice) else _point_grid(sites, lengths)
    )
    bins, inside, counts = grid
    if np.any(counts > inside.shape) and shape in SHAPES:
        return Subsamples(
            bins, inside.shape, np.ones((1,) * sites.ndim, bool), np.zeros_like(inside)
        )
    mask = template(shape, sites, counts)
    if np.any(np.greater(mask.shape, inside.shape)):
        return Subsamples(bins, inside.shape, mask, np.zeros_like(inside))
    held = np.bincount(bins, minlength=inside.size).reshape(inside.shape) > 0
    corners = fits(inside, mask) & ~fits(~held, mask)
    if overlap:
        return Subsamples(bins, inside.shape, mask, corners)
    spread = min(1.0, np.count_nonzero(mask) / counts.prod())
    return Subsamples(bins, inside.shape, mask, _tiles(corners, counts), spread)
