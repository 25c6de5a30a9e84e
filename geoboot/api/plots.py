"""Maps that show what the block bootstrap does with the data."""

from typing import TYPE_CHECKING, Any

import geopandas as gpd
import xarray as xr

from geoboot.api.options import Data
from geoboot.api.resampling import blocks, resample
from geoboot.core.errors import GeobootError
from geoboot.core.sites import Points
from geoboot.core.units import Size
from geoboot.ingest.columns import read_column
from geoboot.ingest.data import as_columns
from geoboot.ingest.single import one_sample
from geoboot.methods.base import Method
from geoboot.plotting.axes import axes
from geoboot.plotting.maps import draw_array, draw_blocks, draw_outline, draw_shapes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_blocks(
    data: Data, size: Size, *, region: Any = None, dim: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the tiles of ``blocks`` over the region, with the clipped ones marked.

    Parameters
    ----------
    data
        A GeoDataFrame, whose sites are drawn too, or one map as a DataArray or a Dataset.
    size
        The side of a tile, such as ``"400 m"`` or ``result.method.size``.
    region, dim
        As for the statistics.
    ax
        The matplotlib Axes to draw on and return. By default, those of a new figure.
    """
    tiles, sites = blocks(data, size, region=region, dim=dim), None
    if isinstance(data, gpd.GeoDataFrame):
        single = one_sample(data, [], region=region)
        sites = single.transform.unproject(single.sample.sites.coordinates)
    ax = axes(ax)
    draw_blocks(ax, tiles, sites)
    return ax


def plot_resample(
    data: Data,
    column: Any = None,
    method: Method | str = "block",
    *,
    region: Any = None,
    dim: Any = None,
    rng: Any = None,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Draw one resample of a column, on the colour scale of the data.

    A resample that keeps the patchiness of the data is a sign that the method suits them.

    Parameters
    ----------
    data
        A GeoDataFrame, or one map or series as a DataArray or a Dataset.
    column
        A name. A DataArray needs none: ``plot_resample(array, "block")``.
    method
        As for ``resample``.
    region, dim, rng
        As for the statistics.
    ax
        The matplotlib Axes to draw on and return. By default, those of a new figure.
    **style
        Passed to the ``plot`` of GeoPandas or xarray, such as ``cmap``.
    """
    if isinstance(data, xr.DataArray) and column is not None and column != data.name:
        method = column
        column = None
    (name,) = as_columns(data, column=column)[1]
    single = one_sample(data, [name], region=region, dim=dim)
    sites, values = single.sample.sites, single.sample.values
    drawn = next(resample(data, method, 1, rng, columns=[name], region=region, dim=dim))
    colours = {"vmin": values.min(), "vmax": values.max(), "cmap": "viridis"} | style
    label = f"{name}, resampled"

    if isinstance(drawn, gpd.GeoDataFrame):
        ax = axes(ax)
        found = read_column(drawn[name], name, "number").values.astype(float)
        draw_shapes(ax, drawn.geometry, found, label, **colours)
        if isinstance(sites, Points) and sites.region is not None:
            draw_outline(ax, gpd.GeoSeries([single.transform.to_data(sites.region)], crs=drawn.crs))
        return ax
    array = (drawn[name] if isinstance(drawn, xr.Dataset) else drawn).squeeze()
    if array.ndim > 2 or array.ndim != sites.ndim:
        raise GeobootError(
            "Only a series or a map on a regular grid can be drawn from xarray data. Select one "
            "with .isel, or convert stations to a GeoDataFrame."
        )
    ax = axes(ax)
    draw_array(ax, array, label, **(colours if array.ndim == 2 else style))
    return ax
