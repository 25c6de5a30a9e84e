"""Covariance models, variograms, kriging, simulation and the semi-parametric bootstrap."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import xarray as xr

from geoboot.api.options import Data, with_shared_docs
from geoboot.core.arrays import Array
from geoboot.core.diagnostics import warn
from geoboot.core.errors import GeobootError, check_choice, check_count, check_level
from geoboot.core.run import Run, seed_from
from geoboot.engine import simulation
from geoboot.engine.kriging import SampleCoordinates, masked
from geoboot.engine.targets import TrendColumns, far_targets, read_targets
from geoboot.geostat.bins import read_bins
from geoboot.geostat.covariance import Covariance
from geoboot.geostat.fitting import Fitter, Recipe
from geoboot.geostat.ordering import in_order
from geoboot.geostat.trends import formula_of
from geoboot.ingest.attach import attach, own_decode
from geoboot.ingest.data import as_columns
from geoboot.ingest.raster.overlay import Overlay
from geoboot.ingest.single import SingleSample, one_sample
from geoboot.methods.base import Inference
from geoboot.methods.semiparametric import prediction
from geoboot.results.assembly import result_of
from geoboot.results.result import Result
from geoboot.results.variogram import Variogram


def _single(data: Data, column: Hashable, trend: str, **options: Any) -> SingleSample:
    data, names = as_columns(data, column=column)
    return one_sample(data, names, weights=False, covariates=formula_of(trend), **options)


@with_shared_docs
def variogram(
    data: Data,
    column: Hashable = None,
    *,
    bins: Any = None,
    cutoff: float | str | None = None,
    directions: Any = None,
    tolerance: float | None = None,
    estimator: str = "classical",
    model: str | Covariance | None = "exponential",
    fit: str = "reml",
    trend: str = "constant",
    smoothness: float | None = None,
    anisotropy: bool = False,
    region: Any = None,
    dim: Any = None,
    decode: bool | None = None,
) -> Variogram:
    """The empirical variogram of a column, and a covariance model fitted to it.

    For the ``N`` pairs of residuals in a bin, with differences ``d``, the classical estimator is
    ``mean(d**2) / 2``. The robust one is ``mean(abs(d)**0.5)**4 / (0.914 + 0.988 / N)`` (Cressie
    and Hawkins 1980, Mathematical Geology 12, 115-125).

    Parameters
    ----------
    $data
    column : hashable, optional
        A name. A DataArray needs none.
    bins : int or list, optional
        The edges of the bins, which are closed on the right; or how many even bins reach to
        ``cutoff``. By default, 15. Distances may carry a unit, as in ``"1.5 km"``.
    cutoff : float or str, optional
        Where even bins end. By default, at a third of the diagonal of the sites' bounds.
    directions : float or list of float, optional
        Degrees clockwise from north: one variogram for each.
    tolerance : float, optional
        How many degrees to each side of a direction a pair may lie. By default the directions share
        the half circle evenly; a single one takes 22.5.
    estimator : str, default "classical"
        ``"classical"`` or ``"robust"``.
    model : str, Covariance or None, default "exponential"
        ``"exponential"``, ``"spherical"``, ``"gaussian"`` or ``"matern"``; two of those for a
        short and a long range, as in ``"spherical + exponential"``; a given `Covariance`; or None,
        for the bins alone.
    fit : str, default "reml"
        ``"reml"`` or ``"ml"``, which read the data; or ``"ols"``, ``"wls"`` (weights
        ``pairs / lag**2``) or ``"gls"`` (by the covariance of the bins, for up to 2,000 sites),
        which read the bins. None needs starting values.
    trend : str, default "constant"
        As for `SemiParametric`.
    smoothness : float, optional
        Of the Matérn model; estimated if omitted.
    anisotropy : bool, default False
        Also fit the angle and the ratio of a geometric anisotropy.
    $region
    $dim
    $decode

    Returns
    -------
    Variogram
        The bins and the model, with its trend's coefficients and a bootstrap of its parameters.

    Warns
    -----
    GeobootWarning
        Where the variogram does not level off within the region.

    References
    ----------
    Iranpanah, N., Mohammadzadeh, M. and Taylor, C. C. (2011). A comparison of block and
    semi-parametric bootstrap methods for variance estimation in spatial statistics. *Computational
    Statistics and Data Analysis* 55, 578-587. https://doi.org/10.1016/j.csda.2010.05.031

    Examples
    --------
    >>> import geoboot
    >>> cores = geoboot.datasets.coalash()
    >>> cores.spboot.variogram("coalash", bins=[0, 1, 2], model=None).empirical["pairs"].tolist()
    [369, 681]
    """
    recipe = Recipe(model or "exponential", fit, trend, smoothness, anisotropy)
    planar = bool(directions is not None or anisotropy or recipe.shape.ratio < 1)
    single = _single(data, column, trend, region=region, dim=dim, decode=decode, keep_plane=planar)
    warn(*single.warnings)
    sample = single.sample
    recipe = replace(
        recipe, bins=read_bins(sample.sites, bins, cutoff, directions, tolerance, estimator)
    )
    terms = single.trend.labels if single.trend else ("Intercept",) * (trend == "constant")
    return Variogram(
        sample.n, single.n_dropped, sample, recipe, model is not None, terms, single.notes
    )._check()


@with_shared_docs
def krige(
    data: Data,
    column: Any = None,
    at: Any = None,
    *,
    model: str | Covariance = "exponential",
    fit: str = "reml",
    trend: str = "constant",
    smoothness: float | None = None,
    anisotropy: bool = False,
    covariates: Any = None,
    scale: str = "linear",
    region: Any = None,
    dim: Any = None,
    confidence_level: float = 0.95,
    n_resamples: int = 999,
    rng: Any = None,
    workers: Any = 1,
    progress: bool | None = None,
    decode: bool | None = None,
) -> Result:
    """Predict a column at points, on a grid, or as its average over polygons.

    The prediction is ordinary or universal kriging (Iranpanah, Mohammadzadeh and Taylor 2011,
    equations 1, 2 and 4). The interval comes from the prediction errors in semi-parametric
    resamples, with the model refitted on each. At a point it is for a new observation, nugget
    included; over a polygon the nugget averages out.

    Parameters
    ----------
    $data
    column : hashable, optional
        A name. A DataArray takes ``at`` alone.
    at : GeoDataFrame, GeoSeries, geometry, array_like, DataArray or Dataset
        A GeoDataFrame or GeoSeries in any CRS; shapely geometries, an ``(x, y)`` pair or rows of
        coordinates in the data's CRS; or a DataArray or Dataset, whose cells' centres are
        predicted. It must hold the columns of a ``trend`` other than the coordinates and the
        ``covariates``. Where one is missing, the result is NaN.
    model : str or Covariance, default "exponential"
        As for `SemiParametric`. A given `Covariance` makes the predictions, and is taken to have
        been fitted to these data by ``fit``.
    fit : str, default "reml"
        As for `SemiParametric`.
    trend : str, default "constant"
        As for `SemiParametric`, without the median polish.
    smoothness : float, optional
        Of the Matérn model; estimated if omitted.
    anisotropy : bool, default False
        Also fit the angle and the ratio of a geometric anisotropy.
    covariates : DataArray or Dataset, optional
        Maps that cover the sites and the targets, in any CRS, on Dask too. ``trend`` may name them,
        and is averaged over every cell of a polygon. Without a ``trend``, it is linear in them all.
    scale : str, default "linear"
        ``"log"`` fits the model to the logs of positive, skewed values. Predictions and averages
        come back on the original scale, as means, with limits above zero.
    region : shapely.Polygon, GeoSeries or GeoDataFrame, optional
        The study region. Sites outside are left out and counted, and the cells of a grid outside
        are NaN.
    $dim
    $confidence_level
    n_resamples : int, default 999
        0 gives plain plug-in kriging, with normal intervals that take the model as known.
    $rng
    $workers
    $progress
    $decode

    Returns
    -------
    Result
        Labelled like ``at``; a grid has its CRS. ``method.model`` is the covariance model.

    Warns
    -----
    GeobootWarning
        Where the model does not fit the data, or every target is far from the sites.

    References
    ----------
    Iranpanah, N., Mohammadzadeh, M. and Taylor, C. C. (2011). A comparison of block and
    semi-parametric bootstrap methods for variance estimation in spatial statistics. *Computational
    Statistics and Data Analysis* 55, 578-587. https://doi.org/10.1016/j.csda.2010.05.031

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> round(soil.spboot.krige("elev", floodplain, n_resamples=0).estimate, 1)
    8.3
    """
    if isinstance(data, xr.DataArray) and at is None:
        column, at = None, column
    if at is None:
        raise GeobootError("at= is needed. Give the points, polygons or grid to predict.")
    if trend == "median_polish":
        raise GeobootError(
            "trend='median_polish' has no value between the sites. Use 'smooth' or a formula."
        )
    level = check_level(confidence_level)
    run = Run.checked(n_resamples, rng, workers, progress, minimum=0)
    if run.n_resamples == 1:
        raise GeobootError("n_resamples=1 gives no interval. Use 0 for plug-in kriging, or 999.")
    check_choice("scale", scale, ("linear", "log"))
    attached, (column,) = as_columns(data, column=column)
    overlay, layers, own = None, dict[Hashable, Hashable](), decode
    if covariates is not None:
        overlay = Overlay.of(covariates, "covariates", "either", decode)
        layers = {each: f"other {each}" if each == column else str(each) for each in overlay.layers}
        trend = _trend_in(list(layers.values()), trend)
        attached, own = attach(attached, overlay, layers, dim), own_decode(data, decode)
    recipe = Recipe(model, fit, trend, smoothness, anisotropy)
    single = _single(attached, column, trend, region=region, dim=dim, decode=own, keep_plane=True)
    frame, sample = SampleCoordinates(single, data), in_order(single.sample)
    if scale == "log" and (count := np.count_nonzero(single.sample.values <= 0)):
        raise GeobootError(
            f"scale='log' needs values above zero, but {count:,} of {column!r} are not. Leave "
            "scale= out, or add a small amount to all."
        )
    places, fitter = masked(frame.read(at), single), Fitter.for_sample(recipe, sample)
    columns = TrendColumns.of(places, frame, overlay, layers, decode)
    targets, positions, doubts = read_targets(places, columns, fitter, run)

    inference = prediction.predict(fitter, sample.values, targets, run, log=scale == "log")
    warnings = single.warnings + doubts + far_targets(targets, fitter.layout) + inference.warnings
    inference, bounds, notes = _in_range(
        replace(inference, warnings=warnings), sample.values, level
    )
    return result_of(
        inference,
        "kriging",
        level,
        single.sample.n,
        single.n_dropped,
        zones=places.zones,
        slices=places.grid,
        places=positions,
        resamples=run.n_resamples,
        notes=single.notes + notes,
        target="region",
        bounds=bounds,
    )


def _trend_in(names: list[Hashable], trend: str) -> str:
    """The trend to use with maps of these names: the user's, if it names any of them."""
    if trend == "constant":
        return " + ".join(f"`{name}`" for name in names)
    if formula_of(trend) is None or not any(str(name) in trend for name in names):
        raise GeobootError(
            f"trend={trend!r} uses none of covariates=, whose maps are {names}. Name them in a "
            "formula, or leave trend= out."
        )
    return trend


def _in_range(
    inference: Inference, values: Array, level: float
) -> tuple[Inference, Array | None, tuple[str, ...]]:
    """Predictions of a share kept within its bounds; or a note if positive values get none."""
    if np.isin(values, (0, 1)).all() and np.ptp(values):
        estimate, drawn = np.clip(inference.estimate, 0, 1), inference.distribution
        drawn = None if drawn is None else np.clip(drawn, 0, 1)
        return (
            replace(inference, estimate=estimate, distribution=drawn),
            np.array([[0.0], [1.0]]),
            (),
        )
    below = np.mean(inference.limits.interval(level)[0] < 0) if values.min() > 0 else 0
    note = f"the values are positive, but {below:.0%} of the lower limits are not; see scale='log'"
    return inference, None, (note,) if below >= 0.01 else ()


@with_shared_docs
def simulate(
    sites: Any, covariance: Covariance, *, size: int | None = None, rng: Any = None, dim: Any = None
) -> Any:
    """Gaussian fields of mean zero, at points or on a grid.

    Up to 2,000 sites, the Cholesky factor is exact. Larger grids use circulant embedding, and
    larger sets of points a sparse factor.

    Parameters
    ----------
    sites : GeoDataFrame, GeoSeries, array_like, DataArray, Dataset or tuple
        A GeoDataFrame or GeoSeries; an array with one row a site; a DataArray or Dataset; or a
        tuple, the shape of a grid of unit cells whose first axis is x.
    covariance : Covariance
        The model. For longitude and latitude its range is in metres.
    size : int, optional
        How many independent fields. They lie on a first axis, named ``field`` in a DataArray.
    $rng
    $dim

    Returns
    -------
    numpy.ndarray or DataArray
        One value a site, in the order of ``sites``.

    References
    ----------
    Iranpanah, N., Mohammadzadeh, M. and Taylor, C. C. (2011). A comparison of block and
    semi-parametric bootstrap methods for variance estimation in spatial statistics. *Computational
    Statistics and Data Analysis* 55, 578-587. https://doi.org/10.1016/j.csda.2010.05.031

    Examples
    --------
    >>> import geoboot
    >>> geoboot.simulate((20, 30), geoboot.Covariance("spherical", range=5), size=4, rng=0).shape
    (4, 20, 30)
    """
    if not isinstance(covariance, Covariance):
        raise GeobootError(
            f"covariance={covariance!r} is not a model. Give one such as "
            "geoboot.Covariance('exponential', range=100)."
        )
    count = 1 if size is None else check_count("size", size, 1)
    generator = np.random.default_rng(seed_from(rng))
    fields: Any
    if isinstance(sites, xr.DataArray | xr.Dataset):
        fields = simulation.on_grid(sites, covariance, count, generator, dim)
    elif dim is not None and not isinstance(sites, gpd.GeoDataFrame | gpd.GeoSeries):
        raise GeobootError(f"dim={dim!r} is for xarray data and tables. Leave it out here.")
    elif isinstance(sites, tuple) and all(map(np.isscalar, sites)):
        fields = simulation.on_shape(sites, covariance, count, generator)
    else:
        fields = simulation.on_points(sites, covariance, count, generator, dim)
    return fields[0] if size is None else fields
