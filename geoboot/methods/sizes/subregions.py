"""The variance as each of many subregions estimates it, for the empirical size rule."""

from collections.abc import Callable, Iterator

import numpy as np
import shapely

from geoboot.core.arrays import Array
from geoboot.core.errors import TooFewSites
from geoboot.core.sites import Lattice, Points, Sites
from geoboot.geometry import regions, windows

_MOST_SUBREGIONS = 24


def local_variances(
    variance: Callable[[Sites, Array, Array], Array],
    sites: Sites,
    influence: Array,
    subregion: Array,
    sizes: Array,
) -> list[Array]:
    """For each size, (k, p): the whole region's variance as each subregion estimates it."""
    variances: list[list[Array]] = [[] for _ in sizes]
    for part, index in _subregions(sites, subregion):
        centred = influence[index] - influence[index].mean(axis=0)
        for found, lengths in zip(variances, sizes, strict=True):
            try:
                found.append(variance(part, centred, lengths) * sites.n / part.n)
            except TooFewSites:
                break
    return [np.reshape(found, (-1, influence.shape[1])) for found in variances]


def _subregions(sites: Sites, lengths: Array) -> Iterator[tuple[Sites, Array]]:
    """Well-filled boxes, spread evenly among those that start every half box, with their rows."""
    if isinstance(sites, Lattice):
        widths = np.minimum(np.rint(lengths / sites.spacing).astype(int), sites.mask.shape)
        rows = sites.spread(np.arange(sites.n))
        for corner in _corners(sites.mask, widths, (widths + 1) // 2):
            box = tuple(map(slice, corner, corner + widths))
            mask, region = sites.mask[box], regions.footprint(sites)[box]
            low = sites.corner + corner * sites.spacing
            yield Lattice(mask, sites.spacing, low, sites.units, region), rows[box][mask]
        return
    offsets = regions.site_offsets(sites)
    shape = [max(len(lines) - 1, 2) for lines in regions.grid_lines(sites, lengths / 2)]
    cells = windows.cell_numbers(offsets, lengths / 2, shape)
    held = np.bincount(cells, minlength=np.prod(shape)).reshape(shape)
    for corner in _corners(held, np.full(sites.ndim, 2), np.ones(sites.ndim, int)):
        within = np.zeros(shape, bool)
        within[tuple(map(slice, corner, corner + 2))] = True
        index = np.flatnonzero(within.ravel()[cells])
        outline = shapely.box(0, 0, *lengths) if sites.ndim == 2 else None
        limits = np.array([0 * lengths, lengths])
        inner = offsets[index] - corner * lengths / 2
        yield Points(inner, sites.units, outline, limits, sites.on_sphere), index


def _corners(held: Array, widths: Array, steps: Array) -> Array:
    counts = windows.window_sums(windows.summed_area(held, held.ndim), widths)
    counts = counts[tuple(slice(None, None, step) for step in steps)]
    typical = np.sum(counts**2) / max(counts.sum(), 1)
    corners = np.argwhere(counts >= max(2, 0.6 * typical)) * steps
    count = min(len(corners), _MOST_SUBREGIONS)
    return corners[np.linspace(0, len(corners) - 1, count).astype(int)]
