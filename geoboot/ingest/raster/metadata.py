"""What an xarray object says of itself under the CF conventions, and by common names."""

import re
from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.core.units import DAYS, METRES
from geoboot.ingest.dates import days_from_first

_STAGGERED = "(_(m|u|v|t|rho|psi))?"
_NAMES = {
    "longitude": f"((x?long?|nav_lon){_STAGGERED}|longitude|lons|geolon|clon|[tu]long?)",
    "latitude": f"((x?lat|nav_lat){_STAGGERED}|latitude|lats|geolat|clat|[tu]lat)",
    "x": "x|xc|easting|east|rlon|west_east|col|column",
    "y": "y|yc|northing|north|rlat|south_north|row",
}
_STANDARD_NAMES = {
    "longitude": "longitude",
    "latitude": "latitude",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "projection_x_angular_coordinate": "x",
    "projection_y_angular_coordinate": "y",
    "grid_longitude": "x",
    "grid_latitude": "y",
}
#: Dimensions whose entries are listed in no spatial order.
_STATIONS = re.compile(
    r"n?_?(station|stn|site|location|gauge|well|point|cell|node|face|element|feature|gridcell|"
    r"landpoint)s?(_?id)?|ncol"
)
#: A false easting or northing cannot be more metres than this.
_FARTHEST_ORIGIN = 1e8


def declared(array: Any, key: str) -> Any:
    """An attribute, which xarray may have moved into the encoding."""
    return array.encoding.get(key, array.attrs.get(key))


def related(array: xr.DataArray, dataset: xr.Dataset | None, name: Any) -> xr.DataArray | None:
    """The variable that an attribute names, from the array's coordinates or from its Dataset."""
    for holder in (array.coords, () if dataset is None else dataset):
        if isinstance(name, str) and name in holder:
            return holder[name]  # type: ignore[call-overload]
    return None


def role_of(name: Hashable, attrs: Any) -> str | None:
    """Whether a coordinate is "longitude", "latitude", "x" or "y"."""
    standard, lowered = str(attrs.get("standard_name")), str(name).lower()
    if standard.startswith("grid_") and standard in _STANDARD_NAMES:
        return _STANDARD_NAMES[standard]  # Files give these the units of true degrees too.
    units = re.sub(r"[_ ]", "", str(attrs.get("units", "")).lower().replace("degrees", "degree"))
    if units in ("degreeeast", "degreee", "degreelongitude") and lowered != "rlon":
        return "longitude"
    if units in ("degreenorth", "degreen", "degreelatitude") and lowered != "rlat":
        return "latitude"
    if standard in _STANDARD_NAMES:
        return _STANDARD_NAMES[standard]
    for role, pattern in _NAMES.items():
        if re.fullmatch(pattern, lowered):
            return role
    return {"X": "x", "Y": "y"}.get(str(attrs.get("axis")))


def renamed_roles(array: xr.DataArray) -> set[str | None]:
    """The roles of the dimensions that GDAL renamed. It keeps their attributes as "name#key"."""
    held: dict[str, dict[str, Any]] = {}
    for name, mark, key in (str(each).partition("#") for each in array.attrs):
        if mark:
            held.setdefault(name, {})[key] = array.attrs[f"{name}#{key}"]
    return {role_of(name, attrs) for name, attrs in held.items()}


def metres_of(attrs: Any) -> float | None:
    """The length of a coordinate's unit, if it names one, such as "km" or "100 m"."""
    found = re.fullmatch(r"(\d+\.?\d*)?\s*([a-z]+)", str(attrs.get("units", "")).strip().lower())
    return float(found[1] or 1) * METRES[found[2]] if found and found[2] in METRES else None


def radians_of(attrs: Any) -> float | None:
    """The radians in a coordinate's unit, if it is a radian or a part of one."""
    found = re.fullmatch(r"(micro|milli)?rad(ian)?s?", str(attrs.get("units", "")).strip().lower())
    return {"micro": 1e-6, "milli": 1e-3}.get(found[1], 1.0) if found else None


def is_dated(index: pd.Index) -> bool:
    """Whether an index holds dates, of any calendar, or durations."""
    return index.dtype.kind in "mM" or isinstance(index, xr.CFTimeIndex)


def is_time(array: xr.DataArray | xr.Dataset, dim: Hashable) -> bool:
    """Whether a dimension is time, by its values, its attributes or its name."""
    if dim in array.coords:
        coordinate = array.coords.variables[dim]
        timed = coordinate.attrs.get("axis") == "T" or " since " in str(
            coordinate.attrs.get("units")
        )
        if timed or (coordinate.dtype.kind in "mMO" and is_dated(coordinate.to_index())):
            return True
    return str(dim).lower() in ("time", "t", "date", "year", "month", "time_counter")


def is_station_dimension(array: xr.DataArray | xr.Dataset, dim: Hashable) -> bool:
    """Whether a dimension lists stations or a mesh's cells, whose order says nothing of place."""
    along = [each.attrs for each in array.coords.variables.values() if each.dims == (dim,)]
    if any("compress" in attrs or attrs.get("cf_role") == "timeseries_id" for attrs in along):
        return True
    return _STATIONS.fullmatch(str(dim).lower()) is not None


def holds_shapes(variable: xr.Variable) -> bool:
    """Whether a variable holds shapely geometries."""
    if not variable.ndim or variable.dtype.kind != "O" or variable.chunks is not None:
        return False
    first = next((each for each in variable.values.flat if each is not None and each == each), None)
    return isinstance(first, shapely.Geometry)


def shapes_crs(array: xr.DataArray, name: Hashable) -> pyproj.CRS | None:
    """The CRS of a coordinate of geometries: from xvec's attribute or index, or from GeoPandas."""
    coordinate = array.coords.variables[name]
    if (given := coordinate.attrs.get("crs")) is not None:
        return _crs(given.to_wkt() if isinstance(given, pyproj.CRS) else str(given))
    if coordinate.dtype.name == "geometry" and coordinate.ndim == 1:
        return coordinate.to_index().array.crs
    index: Any = array.xindexes.get(name)
    return index.crs if type(index).__name__ == "GeometryIndex" else None


def is_cell_numbers(
    array: xr.DataArray | xr.Dataset, names: Sequence[Any], crs: pyproj.CRS | None
) -> bool:
    """Whether these coordinates only count cells, as xarray's and rioxarray's defaults do."""
    variables = array.coords.variables
    if any(name not in variables for name in names):
        return True
    for name in names:
        variable = variables[name]
        if (
            variable.dims != (name,)
            or variable.dtype.kind not in "iuf"
            or "units" in variable.attrs
        ):
            return False
        # Whole degrees may well start from zero, as may any coordinates with a CRS.
        if role_of(name, variable.attrs) in ("longitude", "latitude"):
            return False
    if crs is not None:
        holders = [each.attrs for each in variables.values() if not each.ndim]
        by_points = any(attrs.keys() & {"gcps", "rpcs"} for attrs in holders)
        if not by_points and geotransform(array) != (0, 1, 0, 0, 0, 1):
            return False
        # A selection from such a grid keeps the numbers that its cells had.
        return all(np.all(variables[name].values % 1 == 0.5) for name in names)
    starts = [variables[name].values - np.arange(variables[name].size) for name in names]
    return all(len(each) and np.all(each == each[0]) and each[0] in (0, 0.5, 1) for each in starts)


def geotransform(array: xr.DataArray | xr.Dataset) -> tuple[float, ...] | None:
    """GDAL's six numbers, if a scalar coordinate holds them."""
    for each in array.coords.variables.values():
        if not each.ndim and isinstance(text := each.attrs.get("GeoTransform"), str):
            return tuple(map(float, re.findall(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?", text)))
    return None


def cell_bounds(
    array: xr.DataArray, dataset: xr.Dataset | None, name: Hashable, dims: tuple[Hashable, ...]
) -> Array | None:
    """(*dims, corners): the bounds of a longitude or a latitude in degrees, if they are at hand."""
    bounds = related(array, dataset, declared(array[name], "bounds"))
    if bounds is None or not set(dims) < set(bounds.dims):
        return None
    # Joining files along time gives the bounds that dimension too.
    variable = bounds.variable.isel(
        {dim: 0 for dim in bounds.dims if dim in array.dims and dim not in dims}
    )
    if variable.ndim != len(dims) + 1:
        return None
    values = variable.transpose(*dims, ...).values.astype(float)
    radians = radians_of(array[name].attrs)
    return np.degrees(values * radians) if radians else values


def helper_variables(dataset: xr.Dataset) -> set[Hashable]:
    """The variables that describe others: bounds, areas, grid mappings and geometries."""
    found: set[Hashable] = set()
    for name, variable in dataset.variables.items():
        for key in (
            "bounds",
            "climatology",
            "cell_measures",
            "grid_mapping",
            "geometry",
            "node_coordinates",
            "node_count",
            "part_node_count",
        ):
            found.update(str(declared(variable, key) or "").replace(":", " ").split())
        describes_crs = variable.attrs.keys() & {"grid_mapping_name", "crs_wkt", "spatial_ref"}
        bounds = re.search(r"(^|_)(bnds|bounds)($|_)|^vertices_", str(name).lower())
        by_units = role_of(None, variable.attrs) in ("longitude", "latitude")
        if (describes_crs and variable.size == 1) or (bounds and variable.ndim > 1) or by_units:
            found.add(name)
        if holds_shapes(variable):
            found.add(name)
    return found


def positions_of(coordinate: xr.DataArray) -> tuple[Array, float | None]:
    """A coordinate as numbers and, for time, the days in one unit."""
    index = coordinate.to_index()
    days: float | None
    if is_dated(index):
        positions, days = days_from_first(index), 1.0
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


def grid_mappings(array: xr.DataArray) -> dict[str, list[str]]:
    """The grid mappings that an array names, each with the coordinates it lists (CF 5.6)."""
    text = str(declared(array, "grid_mapping") or "")
    listed = re.findall(r"(\S+?)\s*:((?:\s*[^\s:]+(?![^\s:]|\s*:))*)", text)
    return {name: names.split() for name, names in listed} or dict.fromkeys(text.split(), [])


def crs_of(array: xr.DataArray, dataset: xr.Dataset | None = None) -> pyproj.CRS | None:
    """The CRS in a grid mapping, in a scalar coordinate or in a ``crs`` attribute."""
    holders = dict(array.coords.variables) | dict({} if dataset is None else dataset.variables)
    roles = {name: role_of(name, each.attrs) for name, each in array.coords.variables.items()}
    named = grid_mappings(array)
    # Of several, that of x and y comes first, and that of coordinates which are gone comes last.
    order = sorted(
        named,
        key=lambda key: (not set(named[key]) <= set(roles), "x" not in map(roles.get, named[key])),
    )
    mappings = [holders[name] for name in order[:1] if name in holders]
    mappings += [each for name, each in holders.items() if not each.ndim and name not in named]
    unit = next((metres_of(holders[name].attrs) for name in roles if roles[name] == "x"), None)
    try:
        for attrs in (each.attrs for each in mappings):
            if text := attrs.get("crs_wkt", attrs.get("spatial_ref")):
                return _crs(str(text))
            if "grid_mapping_name" in attrs:
                return pyproj.CRS.from_cf(_in_metres(attrs, unit or 1.0))
        text = array.attrs.get("crs", None if dataset is None else dataset.attrs.get("crs"))
        return None if text is None else _crs(str(text))
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise GeobootError(
            f"The grid's CRS cannot be read ({error}). Set it again, with rio.write_crs."
        ) from error


def _in_metres(mapping: Any, unit: float) -> dict[str, Any]:
    """CF gives a false easting and northing in the unit of x and y, but pyproj takes metres."""
    offsets = {
        key: float(mapping[key]) * unit
        for key in ("false_easting", "false_northing")
        if key in mapping
    }
    in_metres_already = any(abs(each) > _FARTHEST_ORIGIN for each in offsets.values())
    return dict(mapping) | ({} if in_metres_already else offsets)


@lru_cache(maxsize=16)
def _crs(text: str) -> pyproj.CRS:
    return pyproj.CRS.from_user_input(text)
