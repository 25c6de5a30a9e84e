"""The study region of some sites: its outline, its volume, and what fits inside it.

Scattered sites in the plane have a polygon; in 1 or 3 dimensions they have their box. Offsets are
measured from the lower corner of ``sites.bounds``, which keeps the digits of large coordinates.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import scipy
import shapely

from geoboot.core.arrays import Array, batches
from geoboot.core.errors import check_memory
from geoboot.core.sites import Lattice, Points, Sites
from geoboot.geometry.cover import TOLERANCE, Cover, box_cover, polygon_cover, ring_segments
from geoboot.geometry.windows import bounding_slices, cell_numbers, summed_area, windows_inside

#: Unequal, so that a nudge does not run along a diagonal edge.
_NUDGE = 10 * TOLERANCE * np.array([1.0, 0.73, 0.57])
#: An empty patch narrower than this share of a grid's side is a gap in the data, not a hole.
_SMALLEST_HOLE = 1 / 16


def sides(sites: Sites) -> Array:
    """(d,): the sides of the box that holds the region."""
    if isinstance(sites, Lattice):
        return sites.spacing * [part.stop - part.start for part in footprint_slices(sites)]
    lengths = sites.bounds[1] - sites.bounds[0]
    return np.where(lengths > 0, lengths, lengths.max() * TOLERANCE or 1.0)


def outline(points: Points) -> Any:
    """The polygon of sites in the plane: the one given, or their convex hull. Never prepare it."""
    if points.region is not None:
        return points.region
    return points.shared("outline", lambda: _hull(points))


def _convex_hull(coordinates: Array) -> Any:
    # One line through all the sites is far cheaper to build than a point for each.
    return shapely.convex_hull(shapely.linestrings(np.vstack([coordinates, coordinates[:1]])))


def _hull(points: Points) -> Any:
    coordinates = points.coordinates
    some = coordinates[:: max(1, points.n // 4000)]
    hull = _convex_hull(some)
    if len(some) < points.n:
        if hull.area > 0:
            # No site inside the hull of some of them can be a vertex.
            few = Points(some, points.units, hull)
            offsets = np.subtract(coordinates, few.bounds[0], order="F")
            inner = _looked_up(few, offsets, _rough_cover(few, 256).inside)
            coordinates = np.vstack([some, coordinates[~inner]])
        hull = _convex_hull(coordinates)
    if hull.area > 0:
        return hull
    return shapely.box(*points.bounds[0], *(points.bounds[0] + sides(points)))


def footprint(lattice: Lattice) -> Array:
    """The cells of the region: those given, or the data's cells with scattered gaps closed.

    Holes and coasts stay: the empty patches that hold a box too large to be empty by chance and
    at least a sixteenth of the grid's side. A series has none.
    """
    if lattice.region is not None:
        return lattice.region
    if lattice.n == lattice.mask.size:
        return lattice.mask
    return lattice.shared("footprint", lambda: _closed(lattice.mask))


def footprint_slices(lattice: Lattice) -> tuple[slice, ...]:
    """The smallest box of cells that holds the footprint."""
    return lattice.shared("footprint slices", lambda: bounding_slices(footprint(lattice)))


def _closed(mask: Array) -> Array:
    box = bounding_slices(mask)
    held, closed = mask[box], np.zeros_like(mask)
    closed[box] = True
    axes = [axis for axis, side in enumerate(held.shape) if side > 1]
    if len(axes) < 2:
        return closed
    pairs = [windows_inside(held, 1 + (np.arange(held.ndim) == axis)).mean() for axis in axes]
    missing = np.clip(1 - np.mean(pairs) / held.mean(), 0.01, 0.9999)
    by_chance = (np.log(100 * held.size) / -np.log(missing)) ** (1 / len(axes))
    least = np.maximum(max(3, by_chance), _SMALLEST_HOLE * np.array(held.shape))
    widths = np.minimum(np.ceil(least).astype(int), held.shape)
    if windows_inside(~held, widths).any():
        # A coast also runs along the grid's edge, where only a box that overhangs it fits.
        shore = _under_empty_boxes(held, widths, beyond=True)
        holes = _under_empty_boxes(held, widths, beyond=False)
        holes = scipy.ndimage.binary_propagation(holes, mask=shore)
        # No box reaches into the corners of a hole, so the hole spreads there.
        closed[box] = ~scipy.ndimage.binary_dilation(holes, iterations=widths.max(), mask=~held)
    return closed


def _under_empty_boxes(held: Array, widths: Array, beyond: bool) -> Array:
    empty = np.pad(~held, [(width - 1, width - 1) for width in widths], constant_values=beyond)
    return ~windows_inside(~windows_inside(empty, widths), widths)


def volume(sites: Sites) -> float:
    """The length, area or volume of the region."""
    if isinstance(sites, Lattice):
        return float(np.count_nonzero(footprint(sites)) * sites.spacing.prod())
    return outline(sites).area if sites.ndim == 2 else float(sides(sites).prod())


def is_box(points: Points) -> bool:
    """Whether the region fills the box that holds it."""
    if points.ndim != 2:
        return True
    region = outline(points)
    return shapely.get_num_coordinates(region) == 5 and (
        region.area >= (1 - TOLERANCE) * sides(points).prod()
    )


def _unit_outline(points: Points) -> Any:
    """A private copy of the polygon, scaled to the unit square."""
    low, scale = points.bounds[0], sides(points)
    return shapely.transform(outline(points), lambda xy: (xy - low) / scale)


def cover(points: Points, lines: Sequence[Array]) -> Cover:
    """How the region covers the cells between ``lines``: offsets from zero to past its far side."""
    counts = [len(each) for each in lines]
    check_memory(40 * np.prod(counts, dtype=float), f"A grid of {counts} cells", "Use larger ones.")
    unit = [each / side for each, side in zip(lines, sides(points), strict=True)]
    if is_box(points):
        return box_cover(unit)
    segments = points.shared("segments", lambda: ring_segments(_unit_outline(points)))
    return polygon_cover(*segments, unit)


def grid_lines(points: Points, spacing: Array) -> list[Array]:
    """The lines of the smallest grid of this spacing that spans the region."""
    counts = np.maximum(np.ceil(sides(points) * (1 - TOLERANCE) / spacing), 1)
    return [np.arange(count + 1) * side for count, side in zip(counts, spacing, strict=True)]


def _rough_cover(points: Points, count: int) -> Cover:
    lines = grid_lines(points, sides(points) / count)
    return points.shared(("cover", count), lambda: cover(points, lines))


def _looked_up(points: Points, offsets: Array, cells: Array) -> Array:
    """The entry of a square array over the region's box at each offset; zero beyond the box."""
    spacing, padded = sides(points) / cells.shape, np.pad(cells, 1)
    return padded.take(cell_numbers(offsets + spacing, spacing, padded.shape))


def contains(points: Points, offsets: Array) -> Array:
    """(m,): which of (m, d) offsets lie in the region. One on its outline may go either way."""
    scale = sides(points)
    if is_box(points):
        within = ((each >= 0) & (each < side) for each, side in zip(offsets.T, scale, strict=True))
        return reduce(np.logical_and, within)
    rough = _rough_cover(points, 256)
    state = _looked_up(points, offsets, rough.touched.astype(np.int8) + rough.crossed)
    inside, unsure = state == 1, np.flatnonzero(state == 2)
    if len(unsure):
        region = _unit_outline(points)
        shapely.prepare(region)
        inside[unsure] = shapely.contains_xy(region, offsets[unsure] / scale)
    return inside


def site_offsets(points: Points) -> Array:
    """(n, d): the sites' offsets, nudged so that rounding never decides which block holds one.

    A site moves up and to the right, which makes blocks half-open, unless that leaves the region.
    """
    return points.shared("offsets", lambda: _nudged(points))


def _nudged(points: Points) -> Array:
    nudge = _NUDGE[: points.ndim] * sides(points)
    offsets = np.asfortranarray(points.coordinates) - points.bounds[0]
    offsets += nudge
    lost = np.flatnonzero(~contains(points, offsets))
    exact = offsets[lost] - nudge
    moves = [nudge * signs for signs in product((1, -1), repeat=points.ndim)][1:]
    if not is_box(points):
        # From a sharp corner, no diagonal leads inside.
        centre = shapely.get_coordinates(outline(points).centroid) - points.bounds[0]
        moves.append(20 * TOLERANCE * (centre - exact))
    if len(lost):
        tries = np.stack([exact + move for move in moves])
        inside = contains(points, tries.reshape(-1, points.ndim)).reshape(len(moves), -1)
        offsets[lost] = tries[inside.argmax(axis=0), np.arange(len(lost))]
    return offsets


def boxes_inside(points: Points, origins: Sequence[Array], lengths: Array) -> Array:
    """Which boxes lie inside the region, for every combination of the offsets along each axis."""
    lines, starts, stops = [], [], []
    for along, length, side in zip(origins, lengths, sides(points), strict=True):
        every = np.sort(np.concatenate([[0, side], along, along + length]))
        edges = every[np.diff(every, prepend=-np.inf) > 2 * TOLERANCE * side]
        lines.append(edges)
        starts.append(np.searchsorted(edges, along, "right") - 1)
        stops.append(np.searchsorted(edges, along + length, "right") - 1)
    outside = summed_area(~cover(points, lines).inside, points.ndim, np.int32)
    for axis, (start, stop) in enumerate(zip(starts, stops, strict=True)):
        outside = outside.take(stop, axis) - outside.take(start, axis)
    return outside == 0


def scattered_boxes_inside(points: Points, origins: Array, lengths: Array) -> Array:
    """(m,): which boxes at (m, d) offsets lie inside the region."""
    scale = sides(points)
    low, high = origins / scale + TOLERANCE, (origins + lengths) / scale - TOLERANCE
    inside = np.all((low >= 0) & (high <= 1), axis=1)
    if not is_box(points):
        region, kept = _unit_outline(points), np.flatnonzero(inside)
        shapely.prepare(region)
        for part in batches(len(kept), 64):
            rows = kept[part]
            inside[rows] = shapely.covers(region, shapely.box(*low[rows].T, *high[rows].T))
    return inside


def largest_fit(sites: Sites, proportions: Array | None = None) -> Array:
    """(d,): the largest box of these proportions, by default a cube, that fits in the region.

    It is whole cells of a lattice. In a polygon it may be short by 1/256 of the region's side.
    """
    proportions = np.ones(sites.ndim) if proportions is None else proportions
    largest = proportions * np.min(sides(sites) / proportions)
    if isinstance(sites, Lattice):
        return largest_window(footprint(sites), largest / sites.spacing) * sites.spacing
    if is_box(sites):
        return largest
    spacing = sides(sites) / 512
    cells = largest_window(_rough_cover(sites, 512).inside, largest / spacing)
    return proportions * np.min(cells * spacing / proportions)


def largest_window(mask: Array, widths: Array) -> Array:
    """The largest multiple of ``widths``, at most 1, whose whole cells fit among the true ones."""
    most = widths.max()
    low, high = 1, int(most + 1e-6)

    def scaled(longest: int) -> Array:
        return np.maximum((widths * longest / most + 1e-6).astype(int), 1)

    while low < high:
        middle = (low + high + 1) // 2
        low, high = (
            (middle, high) if windows_inside(mask, scaled(middle)).any() else (low, middle - 1)
        )
    return scaled(low)
