"""The tiles as things to look at: their polygons, and the sites in each."""

import numpy as np
import scipy
import shapely

from geoboot.core.arrays import Array
from geoboot.core.sites import Lattice
from geoboot.geometry import regions
from geoboot.geometry.blocks.layout import BlockLayout
from geoboot.geometry.windows import cell_numbers


def tile_of_sites(layout: BlockLayout) -> Array:
    """(n,): the tile that holds each site."""
    sites, touched = layout.sites, layout.tiling.touched
    numbers = np.where(touched.ravel(), np.cumsum(touched) - 1, -1).reshape(touched.shape)
    if isinstance(sites, Lattice):
        held = sites.mask[regions.footprint_slices(sites)]
        for axis, width in enumerate(layout.cells(layout.lengths)):
            numbers = numbers.take(np.arange(held.shape[axis]) // width, axis)
        return numbers[held]
    offsets = regions.site_offsets(sites)
    tile = numbers.take(cell_numbers(offsets, layout.lengths, touched.shape))
    if len(stray := np.flatnonzero(tile < 0)):
        # The tip of a spike can just reach a tile in which the region has no area.
        centres = scipy.spatial.cKDTree(layout.tiles + layout.lengths / 2)
        tile[stray] = centres.query(offsets[stray])[1]
    return tile


def tile_polygons(layout: BlockLayout) -> Array:
    """(K,): in two dimensions, the part of the region in each tile, in sample coordinates."""
    sites, clipped = layout.sites, ~layout.complete
    places, low = np.argwhere(layout.tiling.touched), sites.bounds[0] + layout.start
    # Neighbours get their shared edge from the same arithmetic, so that no sliver opens.
    corners = [low + each * layout.lengths for each in (places, places + 1)]
    polygons = shapely.box(*np.hstack(corners).T)
    if isinstance(sites, Lattice):
        cells, widths = layout.plan.region_cells(sites), layout.cells(layout.lengths)
        shapes = [_cells_polygon(cells, place * widths, widths) for place in places[clipped]]
        polygons[clipped] = shapely.transform(shapes, lambda xy: low + xy / widths * layout.lengths)
    else:
        polygons[clipped] = shapely.intersection(polygons[clipped], regions.outline(sites))
    return polygons


def _cells_polygon(cells: Array, corner: Array, widths: Array) -> object:
    """The union of the true cells in one tile, in units of cells."""
    part = cells[tuple(map(slice, corner, corner + widths))]
    x, y = (np.argwhere(np.diff(part, prepend=False, append=False)) + corner).T
    return shapely.union_all(shapely.box(x[::2], y[::2], x[::2] + 1, y[1::2])).simplify(0)
