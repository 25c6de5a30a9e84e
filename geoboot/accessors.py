"""``.spboot`` on GeoPandas and xarray objects: the same functions, with the data filled in."""

import functools
import inspect
import re
import sys
from collections.abc import Callable
from typing import Any

import geopandas as gpd
import pandas as pd
import xarray as xr

from geoboot.api.accuracy import accuracy
from geoboot.api.geostatistics import krige, variogram
from geoboot.api.hypothesis_tests import moment_test, normality_test
from geoboot.api.models import from_model
from geoboot.api.plots import plot_blocks, plot_resample
from geoboot.api.resampling import blocks, resample
from geoboot.api.sizes import block_size
from geoboot.api.statistics import corr, estimate, mean, quantile, ratio, regress, var
from geoboot.api.totals import total
from geoboot.api.trends import trend


def _as_method(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def method(self: "SpatialBootstrap", /, *args: Any, **kwargs: Any) -> Any:
        return function(self._data, *args, **kwargs)

    signature = inspect.signature(function)
    first, *others = signature.parameters.values()
    own = first.replace(name="self", annotation=first.empty)
    method.__signature__ = signature.replace(parameters=[own, *others])  # type: ignore[attr-defined]
    method.__doc__ = re.sub(
        r"^data : .*\n(?: .*\n)+", "", function.__doc__ or "", flags=re.MULTILINE
    )
    return method


@pd.api.extensions.register_dataframe_accessor("spboot")
@xr.register_dataarray_accessor("spboot")
@xr.register_dataset_accessor("spboot")
class SpatialBootstrap:
    """Each method is the function of the same name in ``geoboot``, with this object as ``data``."""

    def __init__(self, data: Any) -> None:
        if isinstance(data, pd.DataFrame) and not isinstance(data, gpd.GeoDataFrame):
            # Any other exception would break dir() and hasattr() on every DataFrame.
            raise AttributeError(
                ".spboot needs a GeoDataFrame. Give the table a geometry: geopandas.GeoDataFrame("
                "table, geometry=geopandas.points_from_xy(table.x, table.y), crs=...)."
            )
        self._data = data

    mean = _as_method(mean)
    total = _as_method(total)
    var = _as_method(var)
    quantile = _as_method(quantile)
    ratio = _as_method(ratio)
    corr = _as_method(corr)
    regress = _as_method(regress)
    from_model = _as_method(from_model)
    trend = _as_method(trend)
    estimate = _as_method(estimate)
    accuracy = _as_method(accuracy)
    blocks = _as_method(blocks)
    resample = _as_method(resample)
    block_size = _as_method(block_size)
    moment_test = _as_method(moment_test)
    normality_test = _as_method(normality_test)
    variogram = _as_method(variogram)
    krige = _as_method(krige)
    plot_blocks = _as_method(plot_blocks)
    plot_resample = _as_method(plot_resample)


# Dask's tables are too slow to import for this alone.
if "dask_geopandas" in sys.modules:
    from dask.dataframe.extensions import register_dataframe_accessor

    register_dataframe_accessor("spboot")(SpatialBootstrap)
