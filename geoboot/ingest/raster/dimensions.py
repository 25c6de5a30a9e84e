"""Which dimensions of a DataArray are space, and what their coordinates mean."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from geoboot.core.errors import GeobootError, nearest_name
from geoboot.core.units import Axis
from geoboot.ingest.crs import CRSInfo
from geoboot.ingest.longitudes import check_degrees, middle_of, wrap
from geoboot.ingest.raster.axes import GridAxis
from geoboot.ingest.raster.grid import Grid
from geoboot.ingest.raster.metadata import is_time, metres_of, positions_of, role_of

_NEVER_SPACE = ("band", "bands", "variable", "channel", "member", "realization", "quantile")


def read_cells(array: xr.DataArray, crs: pyproj.CRS | None, dim: Any) -> Grid:
    """The layout of one slice of ``array``."""
    pair = _map_coordinates(array, crs)
    dims = _inferred(array, pair) if dim is None else _named(array, dim)
    on_map = _dims_of(array, pair)
    if not (pair and set(on_map) <= set(dims)):
        return Grid(tuple(_axis(array, each) for each in dims), CRSInfo())
    others = tuple(_axis(array, each) for each in dims if each not in on_map)
    if len(others) > 1:
        raise GeobootError(
            f"dim={dims!r} makes four dimensions with x and y. Name at most one besides those."
        )
    crs_info = _ground(array, pair, crs)
    x, y = (array[name] for name in pair)
    # Coordinates may be in kilometres under a CRS in metres.
    own = metres_of(x.attrs)
    scale = own / crs_info.metres if own and crs_info.metres else 1.0
    scale = 1.0 if abs(scale - 1) < 1e-4 else scale
    metres = own if crs_info.crs is None else crs_info.metres and crs_info.metres * scale
    if crs_info.geographic:
        check_degrees(x.values, y.values)
    if len(on_map) == 2 and x.ndim == y.ndim == 1:
        axes = (
            _axis(array, x.dims[0], x, metres, crs_info.geographic),
            _axis(array, y.dims[0], y, metres),
        )
        return Grid((*axes, *others), crs_info, on_map=2, scale=scale)
    sizes = {each: array.sizes[each] for each in on_map}
    xy = np.stack([each.variable.set_dims(sizes).values for each in (x, y)], axis=-1).astype(float)
    if crs_info.geographic and np.isfinite(xy).any():
        xy[..., 0] = wrap(xy[..., 0], middle_of(xy[..., 0][np.isfinite(xy[..., 0])]))
    counted = [GridAxis.of(each, np.arange(size), Axis()) for each, size in sizes.items()]
    return Grid((*counted, *others), crs_info, on_map=len(on_map), xy=xy * scale)


def _map_coordinates(array: xr.DataArray, crs: pyproj.CRS | None) -> tuple[Hashable, ...]:
    """The names of the x and y that say best where the sites are, or nothing."""
    found: dict[str | None, Hashable] = {}
    # Dimensions first, then coordinates of several dimensions, which describe a bent grid better.
    names = [*array.dims, *(name for name in array.coords if array[name].ndim)]
    for name in sorted(names, key=lambda name: array[name].ndim):
        found[role_of(name, array[name].attrs)] = name
    degrees = tuple(found[role] for role in ("longitude", "latitude") if role in found)
    lengths = tuple(found[role] for role in ("x", "y") if role in found)
    if len(degrees) == len(lengths) == 2:
        mapped = crs is not None and crs.is_projected and lengths[0] in array.coords
        return lengths if mapped else degrees
    return next((pair for pair in (degrees, lengths) if len(pair) == 2), ())


def _dims_of(array: xr.DataArray, pair: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
    return tuple(dict.fromkeys(dim for name in pair for dim in array[name].dims))


def _ground(array: xr.DataArray, pair: tuple[Hashable, ...], crs: pyproj.CRS | None) -> CRSInfo:
    x = array[pair[0]]
    if role_of(x.name, x.attrs) != "longitude":
        return CRSInfo(crs).check()
    if crs is None or (crs.is_derived and crs.is_geographic):
        return CRSInfo(pyproj.CRS.from_epsg(4326))
    # A reprojected grid often keeps the names "lon" and "lat" for what are now lengths.
    degrees = np.nanmax(np.abs(x.values)) <= 720
    return CRSInfo(crs.geodetic_crs if degrees else crs).check()


def _inferred(array: xr.DataArray, pair: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
    long = [dim for dim in array.dims if array.sizes[dim] > 1]
    if pair:
        dims = _dims_of(array, pair)
        upright = [dim for dim in long if str(dim).lower() == "z" and dim not in dims]
        planar = role_of(pair[0], array[pair[0]].attrs) == "x"
        return (*dims, *upright) if planar else dims
    others = [dim for dim in long if str(dim).lower() not in _NEVER_SPACE]
    timeless = [dim for dim in others if not is_time(array, dim)]
    if len(others) == 1:
        return tuple(others)
    # One nameless dimension beside time could as well be stations as a transect.
    if 2 <= len(timeless) <= 3 or (len(timeless) == 1 and role_of(timeless[0], {})):
        return tuple(sorted(timeless, key=str))
    raise GeobootError(
        f"It is not clear which of the dimensions {dict(array.sizes)} are space. Name one to "
        "three of them with dim=, or attach longitude and latitude (or x and y) coordinates."
    )


def _named(array: xr.DataArray, dim: Any) -> tuple[Hashable, ...]:
    dim = array.dims if dim is Ellipsis else dim
    dims = tuple(dim) if isinstance(dim, list | tuple | set) else (dim,)
    for each in dims:
        if each not in array.dims:
            raise GeobootError(f"There is no dimension {each!r}. {nearest_name(each, array.dims)}")
    if not 1 <= len(set(dims)) == len(dims) <= 3:
        raise GeobootError(f"dim={dim!r} cannot be used. Name one to three different dimensions.")
    return tuple(sorted(dims, key=str)) if isinstance(dim, set) else dims


def _axis(
    array: xr.DataArray,
    dim: Hashable,
    coordinate: xr.DataArray | None = None,
    metres: float | None = None,
    longitude: bool = False,
) -> GridAxis:
    if coordinate is None:
        coordinate = array[dim]
        metres = metres_of(coordinate.attrs)
    positions, days = positions_of(coordinate)
    if longitude and np.ptp(positions) > 180 and _has_a_gap(positions):
        positions = wrap(positions.astype(float), middle_of(positions))
    return GridAxis.of(dim, positions, Axis(metres=metres, days=days))


def _has_a_gap(longitudes: Any) -> bool:
    """Whether longitudes are cut in two by the seam of their convention."""
    steps = np.diff(np.sort(longitudes))
    return bool(steps.max() > 1.5 * max(360 - np.ptp(longitudes), np.median(steps)))
