"""Study regions and zones as users give them, to valid polygons in the data's CRS."""

import copy
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from geoboot.core.arrays import Array, extent
from geoboot.core.errors import GeobootError
from geoboot.geometry.windows import cell_numbers
from geoboot.ingest.crs import CRSInfo
from geoboot.ingest.longitudes import polygonal, unjump

#: Edges longer than this many metres are divided before they change CRS, so that they bend.
_LONGEST_EDGE = 100_000.0


def read_polygons(shapes: Any, crs_info: CRSInfo, argument: str, middle: float = 0.0) -> list[Any]:
    """One valid (Multi)Polygon, perhaps empty, for each of the user's geometries.

    ``middle`` is the data's central longitude, if they have one.
    """
    moved = False
    if isinstance(shapes, gpd.GeoDataFrame | gpd.GeoSeries):
        series = shapes.geometry
        moved = bool(series.crs and crs_info.crs) and not series.crs.equals(crs_info.crs, True)
        if moved:
            own = CRSInfo(series.crs)
            longest = _LONGEST_EDGE / (own.metres or 111_000.0)
            if np.max(shapely.length(series.dropna().array), initial=0) < 1e4 * longest:
                series = series.segmentize(longest)
            series = series.to_crs(crs_info.crs)
        geometries = list(series.array)
    elif isinstance(shapes, shapely.Geometry):
        geometries = [shapes]
    else:
        raise GeobootError(
            f"{argument}= is a {type(shapes).__name__}. Give a shapely polygon, or a GeoSeries or "
            "GeoDataFrame of polygons. For a rectangle, use shapely.box(xmin, ymin, xmax, ymax)."
        )
    if not geometries:
        raise GeobootError(f"{argument}= is empty. Give at least one polygon.")
    return [_repaired(each, crs_info, argument, None if moved else middle) for each in geometries]


def _repaired(shape: Any, crs_info: CRSInfo, argument: str, middle: float | None) -> Any:
    if shape is None or shape.is_empty:
        return shapely.Polygon()
    if shapely.get_dimensions(shape) < 2:
        raise GeobootError(
            f"{argument}= holds a {shape.geom_type}, which has no area. Give polygons; "
            ".convex_hull or .buffer() makes one."
        )
    if not np.isfinite(shape.bounds).all():
        raise GeobootError(
            f"{argument}= has no place in the data's CRS. Check that both CRSs are right."
        )
    shape = polygonal(shapely.force_2d(shape))
    west, south, east, north = shape.bounds
    if crs_info.geographic and max(-south, north) <= 91 and max(-west, east) <= 720:
        shape = unjump(shape, middle)
    if shape.is_valid:
        return shape
    # Part by part, or the overlap of two parts would become a hole.
    parts = [polygonal(shapely.make_valid(part)) for part in shapely.get_parts(shape)]
    return polygonal(shapely.union_all(parts))


def read_region(region: Any, crs_info: CRSInfo, middle: float = 0.0) -> Any:
    """The union of the user's polygons, or None if there is no region."""
    if region is None:
        return None
    polygons = read_polygons(region, crs_info, "region", middle)
    union = polygons[0] if len(polygons) == 1 else polygonal(shapely.union_all(polygons))
    if union.area == 0:
        raise GeobootError("region= is empty or has no area. Give a polygon round the sites.")
    return union


def no_site_inside(argument: str, shapes: Any, data_bounds: Any) -> GeobootError:
    """The error for a region, or a set of zones, that misses the data."""
    theirs, ours = (
        f"({', '.join(f'{edge:.7g}' for edge in np.ravel(bounds))})"
        for bounds in (shapely.total_bounds(shapes), data_bounds)
    )
    return GeobootError(
        f"No site lies inside {argument}=. Its bounding box is {theirs} and that of the data is "
        f"{ours}. If they differ widely, the cause is a CRS mismatch: give both a CRS, and pass "
        "the polygons as a GeoDataFrame or GeoSeries so that they are converted."
    )


def _prepared(region: Any) -> Any:
    """A copy to prepare: preparing changes a geometry, and is not safe across threads."""
    own = copy.copy(region)
    shapely.prepare(own)
    return own


def covers_points(region: Any, xy: Array) -> Array:
    """Which points lie in the region or on its edge."""
    region = _prepared(region)
    if len(xy) < 50_000:
        return shapely.intersects_xy(region, *xy.T)
    # Only the points in cells that the edge crosses need a test of their own.
    count = 128
    low, high = extent(xy)
    side = np.where(high > low, (high - low) / count, 1.0)
    x, y = (low + side * (np.indices((count, count)).reshape(2, -1).T + 0.5)).T
    reach = side * 0.501
    boxes = shapely.box(x - reach[0], y - reach[1], x + reach[0], y + reach[1])
    crossed = shapely.intersects(_prepared(region.boundary), boxes)
    cell = cell_numbers(np.subtract(xy, low, order="F"), side, (count, count))
    inside, doubtful = shapely.intersects_xy(region, x, y)[cell], crossed[cell]
    inside[doubtful] = shapely.intersects_xy(region, *xy[doubtful].T)
    return inside


def covers_grid(region: Any, x: Array, y: Array) -> Array:
    """(len(x), len(y)): which cell centres lie in the region, for ascending x and y."""
    region = _prepared(region)
    inside = np.zeros((len(x), len(y)), bool)
    pending = [(0, len(x), 0, len(y))]
    while pending:
        left, right, bottom, top = pending.pop()
        across, up = right - left, top - bottom
        if across * up <= 1024 or min(across, up) < 2:
            inside[left:right, bottom:top] = shapely.intersects_xy(
                region, x[left:right, None], y[None, bottom:top]
            )
            continue
        box = shapely.box(x[left], y[bottom], x[right - 1], y[top - 1])
        if region.covers(box):
            inside[left:right, bottom:top] = True
        elif region.intersects(box) and across > up:
            half = left + across // 2
            pending += [(left, half, bottom, top), (half, right, bottom, top)]
        elif region.intersects(box):
            half = bottom + up // 2
            pending += [(left, right, bottom, half), (left, right, half, top)]
    return inside
