"""The block bootstrap, its tiles, and resampled data sets."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from pandas.api.types import is_numeric_dtype

from geoboot.api.options import Data, with_shared_docs
from geoboot.core.arrays import Array
from geoboot.core.diagnostics import warn
from geoboot.core.errors import GeobootError
from geoboot.core.run import Run
from geoboot.core.sites import Lattice
from geoboot.core.units import Size, check_size, is_rule
from geoboot.engine.resamples import rebuilder, resampled_data
from geoboot.geometry.blocks import Plan
from geoboot.geometry.blocks.tiles import tile_of_sites, tile_polygons
from geoboot.ingest.data import check_data, column_list
from geoboot.ingest.heights import third_name
from geoboot.ingest.longitudes import polygonal
from geoboot.ingest.raster.layers import Layers
from geoboot.ingest.single import one_sample
from geoboot.ingest.table import geometries_of, heights_of, representative_points
from geoboot.methods.base import Method, as_method, check_pair
from geoboot.methods.block import BlockBootstrap
from geoboot.statistics.moments import Mean


@with_shared_docs
def blocks(
    data: Data, size: Size, *, region: Any = None, dim: Any = None, decode: bool | None = None
) -> gpd.GeoDataFrame:
    """The tiles with which ``BlockBootstrap(size)`` partitions the region.

    Parameters
    ----------
    data : GeoDataFrame, DataArray or Dataset
        A GeoDataFrame, or one map as a DataArray or a Dataset.
    size : float, str or tuple
        The side of a tile, such as ``400``, ``"400 m"``, ``"8 cells"`` or ``result.method.size``.
    $region
    $dim
    $decode

    Returns
    -------
    GeoDataFrame
        One row a tile, in the data's CRS: its ``geometry``, clipped to the region; whether it is a
        ``complete`` square; and the number ``n`` of sites in it.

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
    >>> int(soil.spboot.blocks("400 m", region=floodplain)["n"].sum())
    155
    """
    if is_rule(size := check_size(size)):
        raise GeobootError(
            f"size={size!r} depends on a statistic. Give a length, such as result.method.size "
            "or block_size(...).size."
        )
    checked = check_data(data)
    columns = _maps(checked) if isinstance(checked, Layers) else []
    single = one_sample(data, columns, region=region, weights=False, dim=dim, decode=decode)
    warn(*single.warnings)
    sites = single.sample.sites
    if sites.on_sphere or sites.ndim != 2:
        span = "too much of the globe" if sites.on_sphere else f"{sites.ndim} dimension(s)"
        raise GeobootError(
            f"Tiles can be drawn only on a flat map, and these sites span {span}. Select one "
            "map, or a smaller part of it."
        )
    layout = Plan().attempt(sites, sites.units.lengths(size))
    polygons = tile_polygons(layout)
    # Where the outline runs along a tile's edge, their intersection also holds lines.
    mixed = shapely.get_type_id(polygons) == shapely.GeometryType.GEOMETRYCOLLECTION
    polygons[mixed] = [polygonal(each) for each in polygons[mixed]]
    return gpd.GeoDataFrame(
        {
            "geometry": single.transform.to_data(polygons),
            "complete": layout.complete.copy(),
            "n": np.bincount(tile_of_sites(layout), minlength=len(polygons)),
        },
        crs=single.transform.crs,
    )


@with_shared_docs
def resample(
    data: Data,
    method: Method | str = "block",
    n_resamples: int = 999,
    rng: Any = None,
    *,
    columns: Hashable | Sequence[Hashable] = None,
    region: Any = None,
    dim: Any = None,
    decode: bool | None = None,
) -> Iterator[Any]:
    """Resampled data sets, made one at a time, for a pipeline of your own.

    With the block bootstrap, a table's rows keep their index labels and all their columns, and
    their geometries move with their blocks. A grid keeps its shape, and is NaN where no value
    landed. xarray data that are not on a regular grid are listed along a dimension ``site``, with
    the coordinates that they came from. The other methods keep the sites and replace the values.

    With ``calibrate=True`` in the method, the resamples vary enough for the means of ``columns``.
    Blocks are then repeated within a resample, which widens every statistic about as much as the
    mean that needs it most. The other methods shift each column, which widens only its level.

    Parameters
    ----------
    data : GeoDataFrame, DataArray or Dataset
        A GeoDataFrame, or one map, series or volume as a DataArray or a Dataset.
    method : Method or str, default "block"
        ``"block"``, ``"semiparametric"``, ``"wild"``, or one of their objects.
    n_resamples : int, default 999
        How many data sets to make.
    $rng
    columns : hashable or list, optional
        The numeric columns that pick an automatic size or get new values; by default all but those
        that repeat a table's coordinates. Sites where one is missing are left out, as are those
        outside the region; a table counts them in ``attrs["n_dropped"]``. By default, the block
        bootstrap keeps a table's incomplete rows.
    $region
    $dim
    $decode

    Returns
    -------
    iterator
        ``n_resamples`` objects of the same kind as the data.

    Warns
    -----
    GeobootWarning
        Where the blocks are too few or miss many sites, or a column's mean varies too little.

    References
    ----------
    Lahiri, S. N. and Zhu, J. (2006). Resampling methods for spatial regression models under a class
    of stochastic designs. *Annals of Statistics* 34, 1774-1813.
    https://doi.org/10.1214/009053606000000551

    Shao, X. (2010). The dependent wild bootstrap. *Journal of the American Statistical Association*
    105, 218-235. https://doi.org/10.1198/jasa.2009.tm08744

    Iranpanah, N., Mohammadzadeh, M. and Taylor, C. C. (2011). A comparison of block and
    semi-parametric bootstrap methods for variance estimation in spatial statistics. *Computational
    Statistics and Data Analysis* 55, 578-587. https://doi.org/10.1016/j.csda.2010.05.031

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> method = geoboot.BlockBootstrap("300 m")
    >>> tables = soil.spboot.resample(method, 20, rng=0, region=floodplain)
    >>> len([table["zinc"].median() for table in tables])
    20
    """
    chosen, run = as_method(method), Run.checked(n_resamples, rng, minimum=1)
    names = _resampled_columns(check_data(data), columns, chosen, dim)
    single = one_sample(
        data, names, region=region, dim=dim, decode=decode, covariates=chosen.trend_formula()
    )
    warn(*single.warnings)
    check_pair(chosen, single.sample, Mean(names))
    cubes = isinstance(chosen, BlockBootstrap) and chosen.boundary == "cube"
    if cubes and isinstance(single.sample.sites, Lattice):
        raise GeobootError(
            "With boundary='cube', a resample would overhang the grid. Use boundary='clip', which "
            "is the same wherever the size divides the grid."
        )
    # These are the streams of a statistic's first part and first column: the resamples agree.
    resamples = resampled_data(chosen, single.sample, names, run.child(0, 0))
    return map(rebuilder(data, single, names), resamples)


def _maps(layers: Layers) -> list[Hashable]:
    """The variables that span the whole grid."""
    most = max((layers[name].ndim for name in layers.variables), default=0)
    return [name for name in layers.variables if layers[name].ndim == most]


def _resampled_columns(data: Any, columns: Any, method: Method, dim: Any) -> list[Hashable]:
    needs_values = (
        not isinstance(method, BlockBootstrap) or is_rule(method.size) or method.calibrate
    )
    if columns is not None:
        names = column_list(data, columns)[0]
    elif isinstance(data, Layers):
        names = _maps(data)
    else:
        names = [name for name, kind in data.dtypes.items() if is_numeric_dtype(kind)]
        xy = representative_points(geometries_of(data))
        if (third := third_name(dim)) is not None:
            height = heights_of(data, third).name
            names = [name for name in names if name != height]
        names = [name for name in names if not _is_coordinate(data[name], xy)] or names
        if isinstance(method, BlockBootstrap):
            whole = [name for name in names if data[name].notna().all()]
            return (whole or names or _none_numeric()) if needs_values else []
    return names or _none_numeric()


def _is_coordinate(column: Any, xy: Array) -> bool:
    """Whether a column is a plane over the map, up to the curvature of another projection."""
    table = np.column_stack([xy, column.to_numpy(float, na_value=np.nan)])
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) <= 3:
        return False
    table -= table.mean(axis=0)
    places, values = table[:, :2], table[:, 2]
    left = values - places @ np.linalg.lstsq(places, values, rcond=None)[0]
    return bool(np.abs(left).max() < 1e-3 * np.ptp(values))


def _none_numeric() -> list[Hashable]:
    raise GeobootError(
        "The data have no numeric column to resample, or to pick a size from. Name one with "
        "columns=, or give a size."
    )
