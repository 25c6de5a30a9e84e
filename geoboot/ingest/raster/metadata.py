"""What an xarray object says of itself: its CRS, its packing, and which coordinate is which."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.core.units import DAYS, METRES
from geoboot.ingest.columns import Column, Need, read_column

_NAMES = {
    "longitude": {"lon", "long", "longitude", "lons", "nav_lon", "xlong", "lon_rho", "geolon"},
    "latitude": {"lat", "latitude", "lats", "nav_lat", "xlat", "lat_rho", "geolat"},
    "x": {"x", "xc", "easting", "east", "rlon", "west_east", "col", "column"},
    "y": {"y", "yc", "northing", "north", "rlat", "south_north", "row"},
}
_STANDARD_NAMES = {
    "longitude": "longitude",
    "latitude": "latitude",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "grid_longitude": "x",
    "grid_latitude": "y",
}


def role_of(name: Hashable, attrs: Any) -> str | None:
    """Whether a coordinate is "longitude", "latitude", "x" or "y"."""
    units = str(attrs.get("units", "")).lower().replace("degrees", "degree").replace("_", "")
    if units in ("degreeeast", "degreee"):
        return "longitude"
    if units in ("degreenorth", "degreen"):
        return "latitude"
    if str(attrs.get("standard_name")) in _STANDARD_NAMES:
        return _STANDARD_NAMES[attrs["standard_name"]]
    for role, names in _NAMES.items():
        if str(name).lower() in names:
            return role
    return {"X": "x", "Y": "y"}.get(str(attrs.get("axis")))


def metres_of(attrs: Any) -> float | None:
    """The length of a coordinate's unit, if it names one."""
    return METRES.get(str(attrs.get("units", "")).strip().lower())


def is_time(array: xr.DataArray, dim: Hashable) -> bool:
    """Whether a dimension is time, by its values or its name."""
    index = array.indexes.get(dim)
    dated = index is not None and (index.dtype.kind in "mM" or isinstance(index, xr.CFTimeIndex))
    return dated or str(dim).lower() in ("time", "t", "date", "year", "month")


def positions_of(coordinate: xr.DataArray) -> tuple[Array, float | None]:
    """A coordinate as numbers and, for time, the days in one unit."""
    index = coordinate.to_index()
    days: float | None
    if index.dtype.kind in "mM" or isinstance(index, xr.CFTimeIndex):
        positions, days = np.asarray((index - index.min()).total_seconds()) / 86400, 1.0
    elif index.dtype.kind in "iuf":
        unit = str(coordinate.attrs.get("units", "")).lower().split(" since ")[0]
        positions, days = coordinate.values, DAYS.get(unit)
    else:
        raise GeobootError(
            f"The coordinate {coordinate.name!r} holds labels such as {index[0]!r}, not positions. "
            "Attach longitude and latitude (or x and y) coordinates, or name the dimensions "
            "that are space with dim=."
        )
    if not np.isfinite(positions).all():
        raise GeobootError(
            f"The coordinate {coordinate.name!r} has missing values. Drop those entries first."
        )
    return positions, days


def crs_of(array: xr.DataArray, dataset: xr.Dataset | None = None) -> pyproj.CRS | None:
    """The CRS in a grid mapping, in a scalar coordinate or in a ``crs`` attribute."""
    named = array.encoding.get("grid_mapping", array.attrs.get("grid_mapping"))
    holders = dict(array.coords.variables) | dict(dataset.variables if dataset else {})
    mappings = [holders[named]] if named in holders else []
    mappings += [each for each in holders.values() if each.ndim == 0]
    try:
        for attrs in (each.attrs for each in mappings):
            if text := attrs.get("crs_wkt", attrs.get("spatial_ref")):
                return _crs(str(text))
            if "grid_mapping_name" in attrs:
                return pyproj.CRS.from_cf(dict(attrs))
        text = array.attrs.get("crs", dataset.attrs.get("crs") if dataset else None)
        return None if text is None else _crs(str(text))
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise GeobootError(
            f"The grid's CRS cannot be read ({error}). Set it again, with rio.write_crs."
        ) from error


@lru_cache(maxsize=16)
def _crs(text: str) -> pyproj.CRS:
    return pyproj.CRS.from_user_input(text)


@dataclass(frozen=True)
class Packing:
    """The nodata values and scaling that a reader left undecoded, in the attributes."""

    fills: tuple[float, ...] = ()
    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def of(cls, array: xr.DataArray) -> "Packing":
        if array.dtype.kind not in "iuf":
            return cls()
        attrs = array.attrs
        keys = ("_FillValue", "missing_value", "nodata", "nodatavals")
        listed = [each for key in keys for each in np.ravel(attrs.get(key, ()))]
        fills = {float(each) for each in listed if each is not None and float(each) == float(each)}
        if array.dtype.kind == "f":
            with np.errstate(over="ignore"):
                fills = {float(array.dtype.type(each)) for each in fills}
        scale, offset = attrs.get("scale_factor", 1.0), attrs.get("add_offset", 0.0)
        return cls(tuple(fills), float(scale), float(offset))

    def decode(self, raw: Array, name: Hashable, need: Need) -> Column:
        """A flat array of stored values, as the values they stand for."""
        column = read_column(raw, name, "either" if need == "as is" else need)
        values, missing = column.values, column.missing
        for fill in self.fills:
            if (filled := raw == fill).any():
                missing = filled if missing is None else missing | filled
        if self.scale != 1 or self.offset != 0:
            values = values.astype(float) * self.scale + self.offset
        return Column(values, missing)


def unpack_bands(array: xr.DataArray) -> xr.DataArray:
    """Decode a raster whose bands have scales or offsets of their own, as rioxarray lists them."""
    attrs = array.attrs
    if all(np.size(attrs.get(key, ())) < 2 for key in ("scales", "offsets")):
        return array
    packing = Packing.of(array)
    listed = attrs.get("scales", packing.scale), attrs.get("offsets", packing.offset)
    scales, offsets = np.broadcast_arrays(*listed)
    band = array.coords.get("band")
    if band is None or not np.isin(band, np.arange(1, len(scales) + 1)).all():
        raise GeobootError(
            f"The bands of {array.name!r} have different scales, but not their numbers. Open the "
            "file with rioxarray.open_rasterio(..., mask_and_scale=True)."
        )
    scale, offset = (band.copy(data=each[band.values - 1]) for each in (scales, offsets))
    decoded = array.where(~array.isin(packing.fills)) * scale + offset
    decoded.attrs = {}
    return decoded
