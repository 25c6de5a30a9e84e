"""Longitudes, which wrap: points and polygons brought to one side of the seam."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError

#: An edge that leaves no more degrees of longitude than this may well be meant to cross those.
_NARROW = 60


def check_degrees(longitudes: Array, latitudes: Array) -> None:
    """Refuse coordinates that cannot be longitudes and latitudes."""
    east, north = (float(np.nanmax(np.abs(each), initial=0)) for each in (longitudes, latitudes))
    if north <= 90 + 1e-4 and east <= 720:
        return
    if east <= 90 and north <= 360:
        cause = "The axes are probably swapped: x must be the longitude and y the latitude."
    else:
        cause = (
            "The CRS is probably wrong: if the coordinates are projected, declare their real CRS "
            "with set_crs(..., allow_override=True) or rio.write_crs."
        )
    raise GeobootError(
        f"The data are in longitude/latitude, but latitudes reach {north:,.6g} and longitudes "
        f"{east:,.6g} degrees in size. {cause}"
    )


def wrap(longitudes: Array, middle: float) -> Array:
    """Longitudes within 180 degrees of ``middle``. Those already there keep every digit."""
    turns = np.floor((longitudes - middle + 180) / 360)
    return np.where(turns == 0, longitudes, _shifted(longitudes, -360 * turns))


def _shifted(x: Array, by: Any) -> Array:
    """Rounded, so that 229.9 less a turn is the very number -130.1."""
    return np.round(x + by, 10)


def turned(x: Array, polygon: Any, period: float | None) -> Iterator[Array]:
    """``x`` at each turn of the globe at which it reaches the polygon, if it has a period."""
    if period is None:
        yield x
    elif len(x) and not polygon.is_empty:
        west, _, east, _ = polygon.bounds
        first, last = (
            math.ceil((west - x.max()) / period - 1e-12),
            math.floor((east - x.min()) / period + 1e-12),
        )
        for turn in range(max(first, -3), min(last, 3) + 1):
            yield _shifted(x, turn * period) if turn else x


def middle_of(longitudes: Array) -> float:
    """The middle of the shortest arc that holds the longitudes, in their own convention."""
    low, high = float(longitudes.min()), float(longitudes.max())
    if high - low <= 180:
        return (low + high) / 2
    held = np.flatnonzero(np.bincount(np.floor(longitudes).astype(int) % 360))
    gaps = np.diff(held, append=held[0] + 360)
    if gaps.max() <= 1.5 * np.median(gaps):
        return (low + high) / 2
    middle = (held[gaps.argmax()] + gaps.max() / 2 + 180.5) % 360
    return float(middle - 360 if middle > max(high, 180) else middle)


def recentre(region: Any, middle: float) -> Any:
    """A region within 180 degrees of ``middle``, with parts split at a seam joined."""
    west, _, east, _ = region.bounds
    if region.is_empty or (middle - 180 <= west and east <= middle + 180):
        return region
    frame = shapely.box(middle - 180, -91, middle + 180, 91)
    pieces = [_turned_polygon(region, turn) & frame for turn in (-2, -1, 0, 1, 2)]
    return polygonal(shapely.union_all(pieces))


def _turned_polygon(polygon: Any, turn: int) -> Any:
    if not turn:
        return polygon
    moved = shapely.transform(polygon, lambda xy: _shifted(xy, [360 * turn, 0]))
    return moved if moved.is_valid else polygonal(shapely.make_valid(moved))


def region_middle(region: Any) -> float:
    """The longitude round which a region is narrowest."""
    spans = [recentre(region, middle).bounds[::2] for middle in (0, 180)]
    west, east = min(spans, key=lambda span: round(span[1] - span[0], 6))
    return (west + east) / 2


def polygonal(geometry: Any) -> Any:
    """The part of a valid geometry that has area."""
    if geometry.geom_type in ("Polygon", "MultiPolygon"):
        return geometry
    parts = shapely.get_parts(shapely.get_parts(geometry))
    areas = parts[shapely.get_type_id(parts) == shapely.GeometryType.POLYGON]
    return shapely.union_all(areas) if len(areas) else shapely.Polygon()


def unjump(region: Any, sites: Array | None, poles: bool = True) -> tuple[Any, str]:
    """Redraw rings whose edges jump across the antimeridian, or which circle a pole.

    An edge longer than 180 degrees may also be meant as drawn, which ``_short_way`` judges from the
    ``sites``' longitudes. With None, every such edge is a jump. The second value says how an edge
    was taken, if the evidence was weak.
    """
    if region.is_empty or region.bounds[2] - region.bounds[0] <= 180:
        return region, ""
    parts, doubtful = [], ""
    for part in shapely.get_parts(region):
        areas, doubts = zip(
            *(_ring_area(ring, sites, poles) for ring in shapely.get_rings(part)), strict=True
        )
        shell, *holes = areas
        centre = (shell.bounds[0] + shell.bounds[2]) / 2
        hole = shapely.union_all([recentre(each, centre) for each in holes])
        parts.append(shapely.difference(shell, hole))
        doubtful = max(doubtful, *doubts)
    return polygonal(shapely.union_all(parts)), doubtful


def _ring_area(ring: Any, sites: Array | None, poles: bool) -> tuple[Any, str]:
    east, north = shapely.get_coordinates(ring).T
    steps = np.diff(east)
    jumps = (np.abs(steps) > 180) & (np.abs(steps) < 360 - 1e-6)
    turns = np.concatenate([[0], np.cumsum(-np.sign(steps) * jumps)])
    doubtful = ""
    if not turns[-1] and jumps.any():
        short, doubtful = (True, "") if sites is None else _short_way(ring, jumps, sites)
        east = east + 360 * turns * short
    elif turns[-1] and poles and len(east) > 5 and not np.any(np.abs(steps) >= 360 - 1e-6):
        east, pole = east + 360 * turns, np.copysign(90, north.mean())
        east, north = np.append(east, [east[-1], east[0]]), np.append(north, [pole, pole])
    return polygonal(shapely.make_valid(shapely.Polygon(np.column_stack([east, north])))), doubtful


def _short_way(ring: Any, jumps: Array, sites: Array) -> tuple[bool, str]:
    """Whether a ring's long edges cross the antimeridian, and the same in words if in doubt.

    Nothing here depends on the convention of the sites' longitudes.
    """
    east = shapely.get_coordinates(ring)[:, 0]
    ends = np.array([east[:-1][jumps], east[1:][jumps]])
    gap = float(np.max(360 - np.abs(ends[1] - ends[0])))
    if ring.equals_exact(shapely.box(*ring.bounds).exterior, 0):
        return False, ""  # As shapely.box makes it, with its west given as less than its east.
    if not ring.is_simple or (gap <= 10 and len(east) > 5):
        return True, ""
    from_gap = (sites - ends.mean()) % 360 - 180
    if np.any(np.abs(ends) == 180) or (gap > _NARROW and np.all(np.abs(from_gap) > gap / 2)):
        return False, ""  # It was cut at the antimeridian, or would hold no site if it crossed it.
    near = len(sites) > 0 and np.mean(np.cos(np.radians(from_gap))) > 0.25
    # A ring runs anticlockwise round its inside (RFC 7946), as shapely.box(170, s, -170, n) does
    # once it is joined. But those of shapefiles and of shapely's operations run the other way.
    if near or (gap <= _NARROW and not ring.is_ccw):
        return True, "" if near and gap <= 45 else "the short way round, across the antimeridian"
    return (
        False,
        "" if ring.is_ccw and gap > _NARROW else "as it is drawn, not across the antimeridian",
    )
