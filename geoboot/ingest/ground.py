"""True areas on the ground, and regions as small pieces of it."""

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.geometry.nodes import area_nodes
from geoboot.ingest.crs import CRSInfo
from geoboot.ingest.regions import Region

#: Square metres in each unit of area.
AREA_UNITS = {"m2": 1.0, "ha": 1e4, "km2": 1e6, "acre": 4046.8564224}
#: A map whose areas are this close to the ground's, as a UTM zone's are, is taken at its word.
_TRUE_TO_AREA = 0.0025


def area_unit(unit: str | None, crs_info: CRSInfo) -> tuple[float, str]:
    """The size of a unit in the measure of ``ground_scale``, and its name."""
    metres = 1.0 if crs_info.curved else crs_info.metres or crs_info.unit
    if unit is None:
        names = {1.0: "m2", 1000.0: "km2"}
        return (metres or 1.0) ** 2, names.get(metres or 0, "squared map units")
    if metres is None:
        raise GeobootError(
            f"unit={unit!r} needs to know the size of the map's unit, but the data have no CRS. "
            "Set one, or leave unit= out for the square of the coordinates' own unit."
        )
    return AREA_UNITS[unit], unit


def in_space(xy: Array, crs_info: CRSInfo) -> Array:
    """(..., 3): points of the CRS's ellipsoid in metres, or of the plane if there is none."""
    ellipsoid = crs_info.crs and crs_info.crs.ellipsoid
    if not ellipsoid:
        return np.concatenate([xy, 0 * xy[..., :1]], axis=-1) * (
            crs_info.metres or crs_info.unit or 1
        )
    with np.errstate(invalid="ignore"):
        east, north = np.radians(crs_info.to_degrees(xy.reshape(-1, 2))).T
        flattened = (ellipsoid.semi_minor_metre / ellipsoid.semi_major_metre) ** 2
        radius = ellipsoid.semi_major_metre / np.sqrt(1 - (1 - flattened) * np.sin(north) ** 2)
        ring = radius * np.cos(north)
        found = [ring * np.cos(east), ring * np.sin(east), flattened * radius * np.sin(north)]
    return np.stack(found, axis=-1).reshape(*xy.shape[:-1], 3)


def ground_scale(xy: Array, crs_info: CRSInfo) -> Array:
    """The square metres of ground in a unit square of the map, at (..., 2) places.

    Where the map's unit is not known, areas stay in its square, and this is one.
    """
    nominal = (crs_info.metres or crs_info.unit or 1.0) ** 2
    if not (crs_info.crs and crs_info.crs.ellipsoid):
        return np.full(xy.shape[:-1], nominal)
    step = crs_info.in_units(10)
    east, north = (
        in_space(xy + each, crs_info) - in_space(xy - each, crs_info)
        for each in step / 2 * np.eye(2)
    )
    scale = np.linalg.norm(np.cross(east, north), axis=-1) / step**2
    if crs_info.curved:
        return scale
    return np.where(np.abs(scale / nominal - 1) > _TRUE_TO_AREA, scale, nominal)


def pieces_of(region: Region, count: int) -> tuple[Array, Array]:
    """About ``count`` (k, 2) places in the data's CRS that fill a region, and their true areas."""
    polygon, own = (
        region.originals[0] if region.outline is None else (region.outline, region.crs_info)
    )
    if polygon.area == 0:
        return np.empty((0, 2)), np.empty(0)
    xy, areas = area_nodes(polygon, count)
    areas = areas * ground_scale(xy, own)
    xy = own.moved(xy, region.crs_info)
    if not np.isfinite(xy).all():
        raise GeobootError(
            "A part of the region has no place in the data's projection. Clip the region, or give "
            "the data in longitude/latitude."
        )
    inside = region.covers(xy) if len(region.originals) > 1 else slice(None)
    return xy[inside], areas[inside]
