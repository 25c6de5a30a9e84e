"""``.spboot`` on GeoPandas and xarray objects: the same functions, with the data filled in."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import geopandas as gpd
import pandas as pd
import xarray as xr

from geoboot import api


class SpatialBootstrap:
    """Each method is the function of the same name in ``geoboot``, applied to this object."""

    def __init__(self, data: Any) -> None:
        if isinstance(data, pd.DataFrame) and not isinstance(data, gpd.GeoDataFrame):
            # Any other exception would break dir() and hasattr() on every DataFrame.
            raise AttributeError(
                ".spboot needs a GeoDataFrame. Give the table a geometry: geopandas.GeoDataFrame("
                "table, geometry=geopandas.points_from_xy(table.x, table.y), crs=...)."
            )
        self._data = data


def _as_method(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def method(self: SpatialBootstrap, /, *args: Any, **kwargs: Any) -> Any:
        return function(self._data, *args, **kwargs)

    signature = inspect.signature(function)
    first, *others = signature.parameters.values()
    own = first.replace(name="self", annotation=first.empty)
    method.__signature__ = signature.replace(parameters=[own, *others])  # type: ignore[attr-defined]
    return method


for _name, _function in api._found.items():
    if (
        inspect.isfunction(_function)
        and next(iter(inspect.signature(_function).parameters)) == "data"
    ):
        setattr(SpatialBootstrap, _name, _as_method(_function))

pd.api.extensions.register_dataframe_accessor("spboot")(SpatialBootstrap)
xr.register_dataarray_accessor("spboot")(SpatialBootstrap)
xr.register_dataset_accessor("spboot")(SpatialBootstrap)
