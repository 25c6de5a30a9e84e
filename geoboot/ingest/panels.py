"""The columns of ``time=`` and ``cluster=``, added to the data under names of their own."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.ingest.columns import Need
from geoboot.ingest.data import check_data, column_names
from geoboot.ingest.dates import Dates, read_dates
from geoboot.ingest.groups import CLUSTER, TIME
from geoboot.ingest.raster.dimensions import space_dimensions
from geoboot.ingest.raster.layers import Layers
from geoboot.ingest.raster.positions import read_positions
from geoboot.ingest.table import given_series


def is_given(argument: Any) -> bool:
    """Whether ``time=`` or ``cluster=`` gives something."""
    return argument is not None and argument is not False


def with_shocks(
    data: Any, names: Iterable[Hashable], time: Any, cluster: Any, dim: Any
) -> tuple[Any, dict[Hashable, Need], Any]:
    """The data with those columns, what is needed of them, and ``dim`` with any axis of time.

    ``names`` are the columns of the statistic.
    """
    data, needs = check_data(data), dict[Hashable, Need]()
    if time is True:
        raise GeobootError("time=True does not say which column holds the dates. Give its name.")
    if is_given(time):
        column, axis = given_column(data, time, "time"), None
        if isinstance(data, Layers):
            data, dim, axis = _with_time_axis(data, _largest(data, names), column, dim)
        # An axis that is its own coordinate has its dates already, and so can be summed along.
        if axis is None or axis != column.name:
            dates = dates_of(column)
            data = with_dated(data, column, {TIME: dates.at_rows(dates.numbers)})
            needs[TIME] = "number"
    several = isinstance(cluster, list | tuple) and all(map(np.isscalar, cluster))
    if several and not isinstance(data, Layers):
        several = len(cluster) < len(data)
    for each in cluster if several else [cluster] * is_given(cluster):
        column = given_column(data, each, "cluster")
        name = f"{CLUSTER}{'cluster' if column.name is None else column.name}"
        data, needs[name] = _with_columns(data, {name: column}), "category"
    return data, needs, dim


def _largest(layers: Layers, names: Iterable[Hashable]) -> xr.DataArray:
    """The layer whose dimensions the others are broadcast to."""
    return max((layers[name] for name in names), key=lambda each: each.size)


def given_column(data: Any, given: Any, argument: str) -> Any:
    """The Series or the DataArray that an argument names or is."""
    if not isinstance(data, Layers):
        return given_series(data, given, argument)
    if isinstance(given, xr.DataArray):
        return given
    if not isinstance(given, Hashable):
        raise GeobootError(
            f"{argument}= is a {type(given).__name__}. Name a coordinate or a variable, or give a "
            "DataArray, so that its dimensions are known."
        )
    return data.data[given] if given in data.data.dims else data[given]


def with_column(data: Any, given: Any, name: str) -> tuple[Any, str]:
    """The data with the values of the argument ``name``, and the name of their column."""
    data = check_data(data)
    column = given_column(data, given, name)
    while name in column_names(data):
        name = f"other {name}"
    return _with_columns(data, {name: column}), name


def dates_of(column: Any) -> Dates:
    """Read a Series or a DataArray of dates. Numbers with CF units of time are decoded."""
    if not isinstance(column, xr.DataArray):
        return read_dates(column, column.name or "time=")
    if column.dtype.kind in "iuf" and " since " in str(column.attrs.get("units")):
        try:
            decoded = xr.decode_cf(
                xr.Dataset({"dates": ("row", column.values.ravel(), column.attrs)})
            )
            return read_dates(decoded["dates"].values, column.name)
        except ValueError:  # Months and years "since" a date have no fixed length.
            pass
    return read_dates(np.ravel(column.values), column.name)


def with_dated(data: Any, like: Any, columns: Mapping[Hashable, Array]) -> Any:
    """The data with some flat columns, which lie as the column of dates ``like`` does."""
    if isinstance(data, Layers):
        columns = {
            name: xr.DataArray(values.reshape(like.shape), like.coords, like.dims)  # type: ignore[misc]
            for name, values in columns.items()
        }
    return _with_columns(data, columns)


def _with_columns(data: Any, columns: Mapping[Hashable, Any]) -> Any:
    if isinstance(data, Layers):
        return Layers(data.data, {**data.extra, **columns})
    data = data.copy(deep=False)
    for name, values in columns.items():
        data[name] = values if isinstance(values, np.ndarray) else values.array
    return data


def _with_time_axis(
    layers: Layers, grid: xr.DataArray, dates: xr.DataArray, dim: Any
) -> tuple[Layers, Any, Hashable]:
    """If the dates run along a dimension that is off the map: that one, marked and in ``dim``."""
    positions = read_positions(grid, layers.dataset)
    if dates.ndim != 1 or (positions is not None and dates.dims[0] in positions.dims):
        return layers, dim, None
    (axis,) = dates.dims
    data = layers.data.assign_coords({axis: layers.data[axis].assign_attrs(axis="T")})
    dims = space_dimensions(grid.assign_coords({axis: data[axis]}), positions, dim)
    return Layers(data, layers.extra), tuple(dict.fromkeys((*dims, axis))), axis
