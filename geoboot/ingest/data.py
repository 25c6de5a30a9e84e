"""The one door through which a user's object comes in."""

import sys
from collections.abc import Hashable
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from geoboot.core.errors import GeobootError, check_choice
from geoboot.ingest.columns import Needs
from geoboot.ingest.formula import Formula
from geoboot.ingest.groups import Grouping
from geoboot.ingest.raster.layers import Layers
from geoboot.ingest.raster.zones import raster_groups
from geoboot.ingest.table import geometries_of, representative_points, table_groups

IN_PARTITIONS = (
    "A Dask table is summed partition by partition, which serves mean, var, ratio, Pearson's corr, "
    "accuracy and least squares under the default method, with region=, by= and weights=. For "
    "anything else, load it or a sample of it with .compute()."
)


def is_partitioned(data: Any) -> bool:
    """Whether the data are a dask-geopandas table, without importing that."""
    module = sys.modules.get("dask_geopandas")
    return module is not None and isinstance(data, module.GeoDataFrame)


def check_data(data: Any, partitioned: bool = False) -> Any:
    """A GeoDataFrame, or the ``Layers`` of an xarray object; a Dask table if ``partitioned``."""
    if isinstance(data, gpd.GeoDataFrame) or (partitioned and is_partitioned(data)):
        return data
    if is_partitioned(data):
        raise GeobootError(f"This call needs every row at once. {IN_PARTITIONS}")
    if isinstance(data, xr.DataArray | xr.Dataset | Layers):
        return Layers.of(data)
    fix = ""
    if isinstance(data, pd.DataFrame):
        fix = " Give it a geometry: GeoDataFrame(data, geometry=points_from_xy(data.x, data.y))."
    elif type(data).__module__.startswith("dask") and type(data).__name__ == "DataFrame":
        fix = " Give it a geometry with dask_geopandas.points_from_xy and .set_geometry."
    raise GeobootError(
        f"The data are a {type(data).__name__}, which does not say where its values are. Give a "
        f"GeoDataFrame, or an xarray DataArray or Dataset.{fix}"
    )


def column_names(data: Any, variables_only: bool = False) -> list[Hashable]:
    """The names that can stand for a column; with ``variables_only``, no coordinates."""
    data = check_data(data, partitioned=True)
    if isinstance(data, Layers):
        return data.variables if variables_only else data.names
    return [name for name, kind in data.dtypes.items() if kind.name != "geometry"]


def as_columns(data: Any, **given: Any) -> tuple[Any, list[Hashable]]:
    """The data, and the names of the columns that a call's arguments stand for.

    A DataArray is itself the first column, and the arguments given fill the others. With xarray
    data, an argument may be a DataArray instead of a name.
    """
    data = check_data(data, partitioned=True)
    values = [value for value in given.values() if value is not None]
    own = isinstance(data, Layers) and isinstance(data.data, xr.DataArray)
    if own and len(values) < len(given):
        values.insert(0, data.variables[0])
    if len(values) < len(given):
        absent = [name for name, value in given.items() if value is None][-1]
        if own:
            raise GeobootError("A second DataArray is needed. Pass it as the first argument.")
        listed = ", ".join(map(repr, column_names(data, variables_only=True)[:12]))
        raise GeobootError(f"{absent}= is needed. Name one of the columns: {listed}.")
    names = []
    for argument, value in zip(given, values, strict=True):
        if isinstance(value, xr.DataArray) and isinstance(data, Layers):
            data, value = data.adding(value)
        elif not isinstance(value, Hashable):
            raise GeobootError(
                f"{argument}= is a {type(value).__name__}. Give the name of one column; add new "
                "values to the data first, with .assign."
            )
        names.append(value)
    return data, names


def read_groups(
    data: Any,
    needs: Needs,
    region: Any = None,
    by: Any = None,
    weights: Any = None,
    dim: Any = None,
    decode: bool | None = None,
    find_dates: bool = False,
) -> Grouping:
    """Divide the columns that are needed into one group for each zone and slice.

    ``find_dates`` is as for ``table_groups``.
    """
    data = check_data(data)
    region, by = as_series(region), as_series(by)
    if isinstance(data, Layers):
        check_choice("decode", decode, (None, True, False))
        return raster_groups(
            data, needs, region, by, weights, dim, None if decode is None else bool(decode)
        )
    if decode is not None:
        raise GeobootError(
            f"decode={decode!r} is for xarray data. Leave it out for a GeoDataFrame."
        )
    return table_groups(data, needs, region, by, weights, dim, find_dates)


def as_series(given: Any) -> Any:
    """A plain list of shapely geometries as a GeoSeries."""
    listed = isinstance(given, list | tuple | np.ndarray | gpd.array.GeometryArray)
    if listed and len(given) and isinstance(given[0], shapely.Geometry):
        return gpd.GeoSeries(given)
    return given


def column_list(data: Any, columns: Any) -> tuple[list[Hashable], bool]:
    """One name or several as a list, and whether it was one."""
    several = isinstance(columns, list | tuple | pd.Index | np.ndarray | range)
    if not several or (isinstance(columns, tuple) and columns in column_names(data)):
        return [columns], True
    if not len(columns) or not all(isinstance(name, Hashable) for name in columns):
        raise GeobootError("The list of columns is empty or holds more than names. Name columns.")
    return list(columns), False


def with_trend(data: Any, covariates: str | None) -> tuple[Any, Formula | None]:
    """The formula of a trend, and the data with the coordinates x and y if it needs them."""
    if covariates is None:
        return data, None
    data, names = check_data(data), column_names(data)
    spare = [] if isinstance(data, Layers) else [name for name in "xy" if name not in names]
    formula = Formula(covariates, [*names, *spare], one_sided=True)
    if wanted := [name for name in spare if name in formula.columns]:
        xy = dict(zip("xy", representative_points(geometries_of(data)).T, strict=True))
        data = data.assign(**{name: xy[name] for name in wanted})
    return data, formula


def all_needs(needs: Needs, trend: Formula | None) -> Needs:
    """A statistic's needs with those of a trend."""
    return needs if trend is None else {**trend.needs, **needs}
