"""Longitudes, which wrap: points and polygons brought to one side of the seam."""

from typing import Any

import numpy as np
import shapely
from shapely import affinity

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError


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
    return longitudes - 360 * np.floor((longitudes - middle + 180) / 360)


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
    pieces = [affinity.translate(region, 360 * turn) & frame for turn in (-2, -1, 0, 1, 2)]
    return polygonal(shapely.union_all(pieces))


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


def unjump(region: Any, middle: float | None) -> Any:
    """Redraw rings whose edges jump across the antimeridian, or which circle a pole.

    An edge longer than 180 degrees may also be meant as drawn. It is taken the short way round if
    the data, centred on ``middle``, lie that way; with None, always.
    """
    if region.is_empty or region.bounds[2] - region.bounds[0] <= 180:
        return region
    parts = []
    for part in shapely.get_parts(region):
        shell, *holes = (_ring_area(ring, middle) for ring in shapely.get_rings(part))
        centre = (shell.bounds[0] + shell.bounds[2]) / 2
        parts.append(shapely.difference(shell, recentre(shapely.union_all(holes), centre)))
    return polygonal(shapely.union_all(parts))


def _ring_area(ring: Any, middle: float | None) -> Any:
    east, north = shapely.get_coordinates(ring).T
    steps = np.diff(east)
    jumps = (np.abs(steps) > 180) & (np.abs(steps) < 360 - 1e-6)
    turns = np.concatenate([[0], np.cumsum(-np.sign(steps) * jumps)])
    near = middle is None or np.all(np.cos(np.radians(east[:-1][jumps] - middle)) > 0)
    if turns[-1] and len(east) > 5 and not np.any(np.abs(steps) >= 360 - 1e-6):
        east, pole = east + 360 * turns, np.copysign(90, north.mean())
        east, north = np.append(east, [east[-1], east[0]]), np.append(north, [pole, pole])
    elif near and not turns[-1]:
        east = east + 360 * turns
    return polygonal(shapely.make_valid(shapely.Polygon(np.column_stack([east, north]))))
