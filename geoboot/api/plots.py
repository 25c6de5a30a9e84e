"""Maps that show what the block bootstrap does with the data."""

import warnings
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import xarray as xr

from geoboot.api.options import Data, with_shared_docs
from geoboot.api.resampling import blocks, resample
from geoboot.core.errors import GeobootError, GeobootWarning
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


@with_shared_docs
def plot_blocks(
    data: Data,
    size: Size,
    *,
    region: Any = None,
    dim: Any = None,
    ax: "Axes | None" = None,
    decode: bool | None = None,
) -> "Axes":
    """Draw the tiles of ``blocks`` over the region, with the clipped ones marked.

    Parameters
    ----------
    data : GeoDataFrame, DataArray or Dataset
        A GeoDataFrame, whose sites are drawn too, or one map as a DataArray or a Dataset.
    size : float, str or tuple
        The side of a tile, such as ``"400 m"`` or ``result.method.size``.
    $region
    $dim
    $ax
    $decode

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that were drawn on.

    Warns
    -----
    GeobootWarning
        Before a Dask array is loaded whole.

    References
    ----------
    Lahiri, S. N. and Zhu, J. (2006). Resampling methods for spatial regression models under a class
    of stochastic designs. *Annals of Statistics* 34, 1774-1813.
    https://doi.org/10.1214/009053606000000551

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> ax = soil.spboot.plot_blocks("400 m", region=floodplain)
    """
    tiles, sites = blocks(data, size, region=region, dim=dim, decode=decode), None
    if isinstance(data, gpd.GeoDataFrame):
        single = one_sample(data, [], region=region)
        sites = single.transform.unproject(single.sample.sites.coordinates)
    ax = axes(ax)
    draw_blocks(ax, tiles, sites)
    return ax


@with_shared_docs
def plot_resample(
    data: Data,
    column: Any = None,
    method: Method | str = "block",
    *,
    region: Any = None,
    dim: Any = None,
    rng: Any = None,
    ax: "Axes | None" = None,
    decode: bool | None = None,
    **style: Any,
) -> "Axes":
    """Draw one resample of a column, on the colour scale of the data.

    A resample that keeps the patchiness of the data is a sign that the method suits them.

    Parameters
    ----------
    data : GeoDataFrame, DataArray or Dataset
        A GeoDataFrame, or one map or series as a DataArray or a Dataset.
    column : hashable, optional
        A name. A DataArray needs none: ``plot_resample(array, "block")``.
    method : Method or str, default "block"
        As for `resample`.
    $region
    $dim
    $rng
    $ax
    $decode
    **style : dict
        Passed to the ``plot`` of GeoPandas or xarray, such as ``cmap``.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that were drawn on.

    Warns
    -----
    GeobootWarning
        Where the blocks are too few or miss many sites.

    References
    ----------
    Lahiri, S. N. and Zhu, J. (2006). Resampling methods for spatial regression models under a class
    of stochastic designs. *Annals of Statistics* 34, 1774-1813.
    https://doi.org/10.1214/009053606000000551

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> ax = soil.spboot.plot_resample("om", geoboot.BlockBootstrap("300 m"), rng=0)
    """
    if isinstance(data, xr.DataArray) and column is not None and column != data.name:
        method = column
        column = None
    (name,) = as_columns(data, column=column)[1]
    single = one_sample(data, [name], region=region, dim=dim, decode=decode)
    sites, values = single.sample.sites, single.sample.values
    with warnings.catch_warnings():  # One resample makes no interval.
        warnings.filterwarnings("ignore", "The 95% interval", GeobootWarning)
        drawn = next(
            resample(data, method, 1, rng, columns=[name], region=region, dim=dim, decode=decode)
        )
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
