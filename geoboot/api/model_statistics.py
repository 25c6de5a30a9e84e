"""Statistics for ``estimate`` that fit a covariance model, and fit it again on each resample."""

import copy
from typing import Any, Self

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.core.sample import Sample
from geoboot.geostat.covariance import Covariance
from geoboot.geostat.fitting import Recipe
from geoboot.geostat.statistics import Parameters, Predictor
from geoboot.geostat.trends import formula_of
from geoboot.ingest.prediction_sites import read_prediction_sites
from geoboot.ingest.projection import CRSTransform


class GLSMean(Predictor):
    """The generalised least squares mean, ``sum(inv(S) @ z) / sum(inv(S))``.

    This is Example 2 of Iranpanah, Mohammadzadeh and Taylor (2011). ``gls_mean`` is ``GLSMean()``.

    Parameters
    ----------
    model : str or Covariance, default "exponential"
        As for `SemiParametric`. A model given by name is refitted on each resample; a `Covariance`
        is held fixed, as in the paper.
    fit : str, default "reml"
        As for `SemiParametric`.

    References
    ----------
    Iranpanah, N., Mohammadzadeh, M. and Taylor, C. C. (2011). A comparison of block and
    semi-parametric bootstrap methods for variance estimation in spatial statistics. *Computational
    Statistics and Data Analysis* 55, 578-587. https://doi.org/10.1016/j.csda.2010.05.031

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> round(soil.spboot.estimate(geoboot.GLSMean("spherical"), "elev").estimate)
    8
    """

    name = "GLS mean"
    needs_refit = False

    def __init__(self, model: str | Covariance = "exponential", *, fit: str = "reml") -> None:
        super().__init__(Recipe(model, fit))

    def influence(self, sample: Sample) -> Array:
        """The residuals times their weights. Refitting the model has no first-order effect."""
        return self._weights(sample)[:, None] * (sample.values - self.value(sample))


class PluginKriging(Predictor):
    """The ordinary kriging prediction at fixed places, with the fitted model plugged in.

    This is Example 3 of Iranpanah, Mohammadzadeh and Taylor (2011). Its spread is that of the
    prediction from one realisation of the process to the next. For the error of a prediction, use
    `krige`.

    Parameters
    ----------
    at : tuple, array_like or GeoSeries
        An ``(x, y)`` pair, rows of coordinates or points in the data's CRS, or a GeoSeries.
    model : str or Covariance, default "exponential"
        As for `GLSMean`.
    fit : str, default "reml"
        As for `SemiParametric`.

    References
    ----------
    Iranpanah, N., Mohammadzadeh, M. and Taylor, C. C. (2011). A comparison of block and
    semi-parametric bootstrap methods for variance estimation in spatial statistics. *Computational
    Statistics and Data Analysis* 55, 578-587. https://doi.org/10.1016/j.csda.2010.05.031

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> statistic = geoboot.PluginKriging((179500, 331000))
    >>> fit = soil.spboot.estimate(statistic, "om", method="semiparametric", n_resamples=39, rng=0)
    >>> round(fit.estimate)
    7
    """

    name = "plug-in kriging"

    def __init__(
        self, at: Any, model: str | Covariance = "exponential", *, fit: str = "reml"
    ) -> None:
        super().__init__(Recipe(model, fit))
        single = isinstance(at, tuple | list) and all(map(np.isscalar, at))
        self._at = [at] if single else at
        places = read_prediction_sites(self._at, "at")
        if places.polygons or places.grid is not None or np.isnan(places.coordinates).any():
            raise GeobootError(
                "PluginKriging takes points, none missing. For polygons or grids, use krige."
            )
        if places.zones is not None and not single:
            self.labels, self.scalar = tuple(places.zones.index), False

    def for_transform(self, transform: CRSTransform) -> Self:
        """A copy with the places in one sample's coordinates."""
        placed = copy.copy(self)
        at = read_prediction_sites(self._at, "at", transform.crs_info).coordinates
        placed._places = (
            at if at.shape[1] == 1 else np.hstack([transform.project(at[:, :2]), at[:, 2:]])
        )
        return placed


class CovarianceParameters(Parameters):
    """The nugget, partial sill and range of a fitted model, and any other parameter it estimates.

    This is Example 4 of Iranpanah, Mohammadzadeh and Taylor (2011).

    Parameters
    ----------
    model : str, default "exponential"
        As for `SemiParametric`.
    fit : str, default "reml"
        As for `SemiParametric`.
    trend : str, default "constant"
        As for `SemiParametric`. For a formula, use ``variogram(...).bootstrap()``.
    smoothness : float, optional
        Of the Matérn model; estimated if omitted.
    anisotropy : bool, default False
        Also fit the angle and the ratio of a geometric anisotropy.

    References
    ----------
    Iranpanah, N., Mohammadzadeh, M. and Taylor, C. C. (2011). A comparison of block and
    semi-parametric bootstrap methods for variance estimation in spatial statistics. *Computational
    Statistics and Data Analysis* 55, 578-587. https://doi.org/10.1016/j.csda.2010.05.031

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> statistic = geoboot.CovarianceParameters("spherical")
    >>> fit = soil.spboot.estimate(statistic, "om", method="semiparametric", n_resamples=39, rng=0)
    >>> fit.estimate.index.tolist()
    ['nugget', 'partial_sill', 'range']
    """

    def __init__(
        self,
        model: str = "exponential",
        *,
        fit: str = "reml",
        trend: str = "constant",
        smoothness: float | None = None,
        anisotropy: bool = False,
    ) -> None:
        if isinstance(model, Covariance):
            raise GeobootError(f"model={model!r} leaves nothing to fit. Give its name instead.")
        if formula_of(trend) is not None:
            raise GeobootError(
                f"trend={trend!r} is a formula. Use variogram(column, trend=...).bootstrap() for "
                "that, or give 'constant', 'zero', 'median_polish' or 'smooth'."
            )
        super().__init__(Recipe(model, fit, trend, smoothness, anisotropy))


gls_mean = GLSMean()
