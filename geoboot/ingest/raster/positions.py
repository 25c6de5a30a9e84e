"""Where the cells of a DataArray lie, or why that cannot be told."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pyproj
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.ingest.crs import CRSInfo
from geoboot.ingest.longitudes import check_degrees
from geoboot.ingest.raster.metadata import (
    crs_of,
    declared,
    grid_mappings,
    holds_shapes,
    is_cell_numbers,
    is_time,
    metres_of,
    radians_of,
    renamed_roles,
    role_of,
    shapes_crs,
)
from geoboot.ingest.raster.packing import declared_packing
from geoboot.ingest.table import representative_points

_KEEP_COORDINATES = "Pass the whole Dataset, or open it with xarray and decode_coords='all'."


@dataclass(frozen=True, eq=False)
class Positions:
    """The x and y of an array's cells: degrees if the CRS is geographic, and NaN where unknown.

    Attributes
    ----------
    names
        The coordinates that they come from.
    scale
        CRS units in one unit of x and y.
    metres
        The length of one unit of x and y, if it is known.
    """

    x: xr.Variable
    y: xr.Variable
    names: tuple[Hashable, ...]
    crs_info: CRSInfo
    scale: float = 1.0
    metres: float | None = None

    @property
    def dims(self) -> tuple[Hashable, ...]:
        return tuple(dict.fromkeys((*self.x.dims, *self.y.dims)))

    @property
    def rectilinear(self) -> bool:
        """x and y each run along a dimension of their own."""
        return self.x.ndim == self.y.ndim == 1 and len(self.dims) == 2

    def pairs(self, dims: tuple[Hashable, ...] | None = None) -> Array:
        """(..., 2) in the CRS's units, over ``dims`` or else over their own dimensions."""
        sizes = {**self.x.sizes, **self.y.sizes}
        sizes = {dim: sizes[dim] for dim in dims or self.dims}
        return np.stack([each.set_dims(sizes).values for each in (self.x, self.y)], -1) * self.scale


def read_positions(
    array: xr.DataArray, dataset: xr.Dataset | None = None, dims: tuple[Hashable, ...] = ()
) -> Positions | None:
    """None if the array has no x and y. ``dims`` chooses among several coordinates of shapes."""
    shapes = [name for name, each in array.coords.items() if holds_shapes(each.variable)]
    if shapes := [name for name in shapes if set(array[name].dims) <= set(dims or array.dims)]:
        return _of_shapes(array, shapes, dataset)
    crs = crs_of(array, dataset)
    names = position_names(array, crs)
    if not names:
        return None
    x, y = _steady(array, *(_values(array, name) for name in names))
    if not x.ndim or not y.ndim:
        return None
    attrs, metres = array[names[0]].attrs, metres_of(array[names[0]].attrs)
    in_degrees = role_of(names[0], attrs) == "longitude"
    if is_cell_numbers(array, names, crs):
        return Positions(x, y, names, _numbered(array, dataset, crs, in_degrees))
    if crs is None and renamed_roles(array) >= {"longitude", "latitude"}:
        in_degrees = names == ("x", "y") or in_degrees
    info, scale = CRSInfo(crs), 1.0
    radians = radians_of(attrs)
    if in_degrees:
        info = _of_degrees(array, names, info, np.nanmax(np.abs(x.values), initial=0))
    elif crs is None:
        info = CRSInfo(unknown=_left_behind(array, dataset), unit=metres)
    elif info.satellite_height and (radians or np.nanmax(np.abs(x.values)) < 1):
        # Scan angles, which the projection takes multiplied by the satellite's height.
        x, y = (each * (radians or 1) * info.satellite_height for each in (x, y))
        metres = None
    elif (metres and info.geographic) or (radians and not info.geographic):
        units = f"{names[0]!r} is in {attrs['units']}, which does not suit the CRS {crs.name!r}"
        info = CRSInfo(unknown=f"{units}. Correct the units or the CRS.")
    if info.check().geographic:
        if radians:
            x, y = (each.copy(data=np.degrees(each.values * radians)) for each in (x, y))
        check_degrees(x.values, y.values)
        return Positions(x, y, names, info)
    # Coordinates may be in kilometres under a CRS in metres.
    if metres and info.metres and abs(metres / info.metres - 1) >= 1e-4:
        scale = metres / info.metres
    return Positions(x, y, names, info, scale, info.metres * scale if info.metres else metres)


def position_names(array: xr.DataArray, crs: pyproj.CRS | None) -> tuple[Hashable, ...]:
    """The x and y that say best where the cells are, or nothing."""
    found: dict[str | None, Hashable] = {}
    listed = str(declared(array, "coordinates") or "").split()
    # The later wins. Coordinates of several dimensions describe a bent grid better than dimensions.
    names = [*array.dims, *(name for name in array.coords if array[name].ndim)]
    for name in sorted(names, key=lambda name: (array[name].ndim, name in listed)):
        found[role_of(name, array[name].attrs)] = name
    degrees = tuple(found[role] for role in ("longitude", "latitude") if role in found)
    lengths = tuple(found[role] for role in ("x", "y") if role in found)
    if len(degrees) == len(lengths) == 2:
        mapped = crs is not None and crs.is_projected and not is_cell_numbers(array, lengths, crs)
        return lengths if mapped else degrees
    return next((pair for pair in (degrees, lengths) if len(pair) == 2), ())


def _values(array: xr.DataArray, name: Hashable) -> xr.Variable:
    """A coordinate's numbers, decoded. Pixels off the Earth's disc have infinite ones."""
    coordinate = array[name]
    if coordinate.dtype.kind not in "iuf":
        return coordinate.variable.to_base_variable()
    # A valid range is often that of another convention of longitude, and a fill value may be 0.
    attrs = {key: value for key, value in coordinate.attrs.items() if "valid" not in str(key)}
    if name in array.dims:
        attrs = {key: attrs[key] for key in ("scale_factor", "add_offset") if key in attrs}
    values = declared_packing(coordinate, attrs).as_floats(coordinate.values)
    if re.fullmatch(r"degrees?_(w|west|s|south)", str(coordinate.attrs.get("units")).lower()):
        values = -values
    return xr.Variable(coordinate.dims, np.where(np.isfinite(values), values, np.nan))


def _steady(array: xr.DataArray, x: xr.Variable, y: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
    """Without the dimensions, such as WRF's time, along which the positions only repeat."""
    for dim in [each for each in x.dims if each in y.dims]:
        first = x.isel({dim: 0}), y.isel({dim: 0})
        spare = x.ndim > 2 or is_time(array, dim)
        if spare and x.broadcast_equals(first[0]) and y.broadcast_equals(first[1]):
            x, y = first
    return x, y


def _of_degrees(
    array: xr.DataArray, names: tuple[Hashable, ...], info: CRSInfo, largest: float
) -> CRSInfo:
    """The CRS of coordinates that are called longitude and latitude."""
    if info.rotated and set(names) <= set(array.dims):
        return info  # rioxarray labels the axes of a rotated pole so.
    if info.crs is None or info.rotated:
        return CRSInfo(pyproj.CRS.from_epsg(4326))
    # A reprojected grid often keeps the names "lon" and "lat" for what are now lengths.
    return CRSInfo(info.crs.geodetic_crs) if largest <= 720 else info


def _of_shapes(array: xr.DataArray, names: list[Hashable], dataset: xr.Dataset | None) -> Positions:
    """A vector data cube: one representative point for each geometry, as in a table."""
    indexed = [name for name in names if name in array.dims] or names
    if len(indexed) > 1:
        raise GeobootError(
            f"The coordinates {indexed} all hold geometries. Name the dimension that is space with "
            "dim=, or drop the others."
        )
    shapes = array[indexed[0]]
    info = CRSInfo(shapes_crs(array, indexed[0]) or crs_of(array, dataset)).check()
    present = np.array(shapes.values, object)
    present[shapes.isnull().values] = None
    xy = representative_points(present.reshape(-1)).T.reshape(2, *shapes.shape)
    x, y = _steady(array, *(xr.Variable(shapes.dims, each) for each in xy))
    if info.geographic:
        check_degrees(x.values, y.values)
    return Positions(x, y, (indexed[0],), info, metres=info.metres)


def _numbered(
    array: xr.DataArray, dataset: xr.Dataset | None, crs: pyproj.CRS | None, in_degrees: bool
) -> CRSInfo:
    """For a grid whose x and y only count its cells."""
    if array.attrs.get("CDI_grid_type") == "unstructured" or {"mesh", "location"} <= {*array.attrs}:
        raise GeobootError(
            "The data lie on a mesh, but were read as a raster without the positions of its cells. "
            "Open the file with xarray.open_dataset."
        )
    cause = _left_behind(array, dataset)
    if crs is not None:
        cause = (
            "its CRS belongs to a transform or to control points, which may be out of date. Open "
            "it with parse_coordinates=True, or give it coordinates with rio.reproject."
        )
    from_wrf = "south_north" in array.dims or "MemoryOrder" in array.attrs
    from_gdal = str(array.encoding.get("source")).lower().startswith(("netcdf:", "hdf"))
    on_a_map = bool(cause or in_degrees or from_wrf or from_gdal)
    fix = cause or f"nothing places them. Assign its coordinates. {_KEEP_COORDINATES}"
    unknown = f"the grid has no x and y coordinates but the numbers of its cells, and {fix}"
    return CRSInfo(unknown=unknown, numbered=on_a_map)


def _left_behind(array: xr.DataArray, dataset: xr.Dataset | None) -> str | None:
    """What would place an array that has no CRS, if it is plain that something would."""
    for mapping in grid_mappings(array):
        if mapping not in array.coords:
            return f"its grid mapping {mapping!r} was left behind. {_KEEP_COORDINATES}"
    listed = str(declared(array, "coordinates") or "").split()
    held = {} if dataset is None else {name: each.attrs for name, each in dataset.data_vars.items()}
    for name in (*listed, *held):
        if name not in array.coords and role_of(name, held.get(name, {})) in (
            "longitude",
            "latitude",
        ):
            return (
                f"it has no CRS, and {name!r} is not among its coordinates. Open it with xarray "
                "and use set_coords, or set the CRS with rio.write_crs."
            )
    rotated = [each.attrs.get("standard_name", name) for name, each in array.coords.items()]
    if {"rlat", "grid_latitude"} & set(rotated):
        return f"the grid mapping with its rotated pole is missing. {_KEEP_COORDINATES}"
    return None
