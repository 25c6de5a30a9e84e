"""Which dimensions of a DataArray are space, and what their coordinates mean."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, nearest_name
from geoboot.core.units import Axis
from geoboot.ingest.crs import CRSInfo
from geoboot.ingest.dates import read_dates
from geoboot.ingest.heights import Heights, left_out, probed, too_thin
from geoboot.ingest.longitudes import middle_of, wrap
from geoboot.ingest.raster.areas import axis_widths
from geoboot.ingest.raster.axes import GridAxis
from geoboot.ingest.raster.grid import Grid
from geoboot.ingest.raster.metadata import (
    cell_bounds,
    is_dated,
    is_station_dimension,
    is_time,
    metres_of,
    positions_of,
    radians_of,
    role_of,
)
from geoboot.ingest.raster.positions import Positions, read_positions

_NEVER_SPACE = ("band", "bands", "variable", "channel", "member", "realization", "quantile")


def read_cells(
    array: xr.DataArray, dataset: xr.Dataset | None, dim: Any, seam_once: bool = True
) -> tuple[Grid, Positions | None]:
    """The cells of one slice of ``array``, and their positions if they lie on a map.

    With ``seam_once``, longitudes that repeat others a turn away are left out.
    """
    named = () if dim is None else _named(array, dim)
    positions = read_positions(array, dataset, named)
    dims, heights = named or _inferred(array, positions), _heights(array, positions, dim)
    if positions is None or not set(positions.dims) <= set(dims):
        _check_ordered(array, dims, positions)
        axes = tuple(_axis(array, dataset, each) for each in dims)
        timed = [at for at, each in enumerate(dims) if _is_period(array, each)]
        time_axis = timed[0] if len(timed) == 1 < len(dims) else None
        return Grid(axes, CRSInfo(), time_axis=time_axis), None
    on_map, info = positions.dims, positions.crs_info
    others = tuple(_axis(array, dataset, each) for each in dims if each not in on_map)
    if len(on_map) > 2:
        raise _moving(positions)
    if len(others) > 1:
        raise GeobootError(
            f"dim={dims!r} makes four dimensions with x and y. Name at most one besides those."
        )
    time_axis = len(on_map) if others and _is_period(array, others[0].dim) else None
    if positions.rectilinear and heights is None:
        x, y = (_map_axis(array, dataset, positions, number) for number in (0, 1))
        x = x.once_round() if info.geographic and seam_once else x
        return Grid(
            (x, y, *others), info, on_map=2, scale=positions.scale, time_axis=time_axis
        ), positions
    xy = positions.pairs()
    if info.geographic and np.isfinite(xy).any():
        xy[..., 0] = wrap(xy[..., 0], middle_of(xy[..., 0][np.isfinite(xy[..., 0])]))
    counted = [GridAxis.of(each, np.arange(array.sizes[each]), Axis()) for each in on_map]
    return Grid(
        (*counted, *others), info, on_map=len(on_map), xy=xy, time_axis=time_axis, heights=heights
    ), positions


def space_dimensions(
    array: xr.DataArray, positions: Positions | None, dim: Any
) -> tuple[Hashable, ...]:
    """What ``dim`` names or, if it is None, the dimensions that seem to be space."""
    if dim is None:
        return _inferred(array, positions)
    return (*_named(array, dim), *_coordinates_in(array, dim))


def _coordinates_in(array: xr.DataArray, dim: Any) -> list[Hashable]:
    """The entries of a ``dim`` of several that are coordinates along other dimensions."""
    listed = dim if isinstance(dim, list | tuple | set) and len(dim) > 1 else ()
    return [
        each
        for each in listed
        if each not in array.dims and each in array.coords and array[each].ndim
    ]


def _heights(array: xr.DataArray, positions: Positions | None, dim: Any) -> Heights | None:
    """The coordinate along the sites that ``dim`` names besides their x and y, if it names one."""
    on_map = () if positions is None else positions.names
    if not (names := [each for each in _coordinates_in(array, dim) if each not in on_map]):
        return None
    third = array[names[0]]
    if (
        positions is None
        or len(names) > 1
        or set(third.dims) != set(positions.dims)
        or third.dtype.kind not in "iuf"
    ):
        raise GeobootError(
            f"dim= names the coordinate(s) {names}. Besides dimensions, it takes the sites' x and "
            "y, and one further coordinate with a number for each site, such as a depth."
        )
    values = third.transpose(*positions.dims).values.astype(float)
    return Heights(values, names[0], metres_of(third.attrs))


def third_axis_remarks(
    array: xr.DataArray, cells: Grid, positions: Positions | None, dim: Any
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Any notes and warnings on the stations' third coordinate, whether it is used or left out."""
    if positions is None or cells.xy is None or cells.on_map != 1:
        return (), ()
    some = probed(len(cells.xy))
    if cells.heights is not None:
        return (), too_thin(cells.xy[some], cells.heights.take(some), cells.crs_info)
    for name, each in () if _coordinates_in(array, dim) else array.coords.items():
        upright = str(name).lower() in ("z", "depth") or each.attrs.get("standard_name") == "depth"
        if upright and each.dims == positions.dims != (name,) and each.dtype.kind in "iuf":
            values, fix = each.values[some].astype(float), (*positions.names, name)
            return left_out(cells.xy[some], values, cells.crs_info, f"the coordinate {name!r}", fix)
    return (), ()


def _is_period(array: xr.DataArray, dim: Hashable) -> bool:
    return is_time(array, dim) and array.sizes[dim] > 1


def _moving(positions: Positions) -> GeobootError:
    return GeobootError(
        f"The positions {positions.names} vary along {positions.dims}, as those of a moving grid "
        "do, so the slices are not on one map. Select one with .isel, and analyse each in turn."
    )


def _check_ordered(
    array: xr.DataArray, dims: tuple[Hashable, ...], positions: Positions | None
) -> None:
    """Refuse to take the numbers of stations, or of a moving grid's cells, for positions."""
    if (
        positions is not None
        and len(positions.dims) > 2
        and len(set(dims) & set(positions.dims)) > 1
    ):
        raise _moving(positions)
    for dim in dims:
        measured = dim in array.coords and (
            array[dim].dtype.kind == "f" or metres_of(array[dim].attrs)
        )
        if is_station_dimension(array, dim) and not measured:
            raise GeobootError(
                f"The dimension {dim!r} lists stations or cells, but no coordinates say where they "
                "lie. Attach their longitude and latitude (or x and y), or pass the Dataset that "
                "holds them. If they are evenly spaced along a line, rename the dimension to 'x'."
            )


def _inferred(array: xr.DataArray, positions: Positions | None) -> tuple[Hashable, ...]:
    long = [dim for dim in array.dims if array.sizes[dim] > 1]
    if positions is not None:
        dims, name = positions.dims, positions.names[0]
        upright = [dim for dim in long if str(dim).lower() == "z" and dim not in dims]
        planar = role_of(name, array[name].attrs) == "x"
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
    if coordinates := _coordinates_in(array, dim):
        spanned = (array[each].dims if each in coordinates else (each,) for each in dims)
        dims = tuple(dict.fromkeys(chain.from_iterable(spanned)))
    for each in dims:
        if each not in array.dims:
            raise GeobootError(f"There is no dimension {each!r}. {nearest_name(each, array.dims)}")
    if not 1 <= len(set(dims)) == len(dims) <= 3:
        raise GeobootError(f"dim={dim!r} cannot be used. Name one to three different dimensions.")
    return tuple(sorted(dims, key=str)) if isinstance(dim, set) else dims


def _axis(array: xr.DataArray, dataset: xr.Dataset | None, dim: Hashable) -> GridAxis:
    """An axis that is not one of a map. That of a zonal mean still has bands of unequal area."""
    coordinate = array[dim]
    if (
        is_time(array, dim)
        and coordinate.dtype.kind in "OUS"
        and not is_dated(coordinate.to_index())
    ):
        dates = read_dates(coordinate.to_index(), dim)
        coordinate = xr.Dataset(coords={dim: dates.at_rows(dates.numbers)})[dim]
    values, days = positions_of(coordinate)
    axis = GridAxis.of(dim, values, Axis(metres_of(coordinate.attrs), days))
    if dim in array.coords and role_of(dim, coordinate.attrs) == "latitude":
        radians = radians_of(coordinate.attrs)
        degrees = np.degrees(values * radians) if radians else values.astype(float)
        if np.abs(degrees).max() <= 90 + 1e-4 and not metres_of(coordinate.attrs):
            return replace(axis, widths=_widths(array, dataset, dim, degrees, latitude=True))
    return axis


def _map_axis(
    array: xr.DataArray, dataset: xr.Dataset | None, positions: Positions, number: int
) -> GridAxis:
    """The x (0) or the y (1) of a rectilinear grid."""
    variable, info = (positions.x, positions.y)[number], positions.crs_info
    name, (dim,) = positions.names[number], variable.dims
    values, _ = positions_of(xr.DataArray(variable, name=name))
    if info.geographic and number == 0 and np.ptp(values) > 180 and _has_a_gap(values):
        values = wrap(values, middle_of(values))
    axis = GridAxis.of(dim, values, Axis(positions.metres, unknown=info.unknown))
    # The bands round a rotated pole shrink alike wherever that pole is.
    rotated = (
        number == 1
        and name in array.coords
        and (name == "rlat" or array[name].attrs.get("standard_name") == "grid_latitude")
    )
    if info.geographic or (rotated and info.crs is None):
        return replace(axis, widths=_widths(array, dataset, name, values, latitude=number == 1))
    return axis


def _widths(
    array: xr.DataArray, dataset: xr.Dataset | None, name: Hashable, degrees: Array, latitude: bool
) -> Array | None:
    bounds = cell_bounds(array, dataset, name, array[name].dims)
    if bounds is not None:
        # Bounds that do not hold their centres were left as they were by some change of the grid.
        sides = (bounds - degrees[:, None] + 180) % 360 - 180
        held = (
            bounds.shape[1] == 2
            and np.all(sides.prod(axis=1) <= 1e-6)
            and np.ptp(bounds, axis=1).all()
        )
        bounds = bounds if held else None
    return axis_widths(degrees, bounds, latitude)


def _has_a_gap(longitudes: Any) -> bool:
    """Whether longitudes are cut in two by the seam of their convention."""
    steps = np.diff(np.sort(longitudes))
    return bool(steps.max() > 1.5 * max(360 - np.ptp(longitudes), np.median(steps)))
