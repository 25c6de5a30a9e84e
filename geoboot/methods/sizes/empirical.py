"""The empirical rule of Hall, Horowitz and Jing (1995) and Hall and Jing (1996).

It follows the spatial form in section 7 of Nordman and Lahiri (2004).
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import shapely

from geoboot.core.arrays import Array
from geoboot.core.errors import TooFewSites
from geoboot.core.sites import Lattice, Points, Sites, whole_cells
from geoboot.geometry import regions, windows
from geoboot.methods.sizes.choice import bounded, spacing
from geoboot.methods.sizes.plateau import plateau_size

if TYPE_CHECKING:
    from geoboot.methods.sizes.base import SizedMethod

_MOST_SUBREGIONS = 24
#: The candidates are the multiples of a subregion's side over this; on a lattice, twice as many.
_PARTS = 8


def empirical_length(
    method: "SizedMethod", sites: Sites, influence: Array, subregion: Array | None = None
) -> float:
    """The size that, within subregions, best matches the whole region, scaled up."""
    if subregion is None:
        # The paper's smaller subregions, unless the dependence reaches beyond them.
        least = 1.25 * spacing(sites) * sites.n ** (1 / (sites.ndim + 2))
        side = max(least, plateau_size(sites, influence)[0])
        subregion = bounded(sites, side, method._largest(sites))
    subregion = whole_cells(sites, subregion)
    target = method._variance(sites, influence, subregion)
    parts = _PARTS * (2 if isinstance(sites, Lattice) else 1)
    sides = subregion.max() * np.arange(1, parts)[:, None] / parts
    sizes = np.unique(whole_cells(sites, np.minimum(sides, subregion)), axis=0)
    sizes = sizes[np.any(sizes < subregion, axis=1)]
    errors = []
    for local in method._local_variances(sites, influence, subregion, sizes):
        relative = np.divide(local, target, out=np.ones_like(local), where=target > 0)
        errors.append(np.mean((relative - 1) ** 2) if len(local) else np.inf)
    if np.isinf(errors).all():
        return float(subregion.max())
    growth = regions.volume(sites) / (subregion.prod() * method._fill(sites))
    best = sizes[np.argmin(np.round(errors, 9))].max()
    return float(best * growth ** (1 / (sites.ndim + 2 * method._bias_order)))


def local_variances(
    method: "SizedMethod", sites: Sites, influence: Array, subregion: Array, sizes: Array
) -> list[Array]:
    """For each size, (k, p): the whole region's variance as each subregion estimates it."""
    variances: list[list[Array]] = [[] for _ in sizes]
    for part, index in _subregions(sites, subregion):
        centred = influence[index] - influence[index].mean(axis=0)
        for found, lengths in zip(variances, sizes, strict=True):
            try:
                found.append(method._variance(part, centred, lengths) * sites.n / part.n)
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
