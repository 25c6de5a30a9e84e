"""Fits of a covariance model that need no starting values."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, NoSolution, check_choice
from geoboot.core.sample import Sample
from geoboot.core.sites import Sites
from geoboot.geostat.covariance import MODELS, Covariance
from geoboot.geostat.empirical import Bins, empirical_variogram, even_edges
from geoboot.geostat.factors import layout_of
from geoboot.geostat.least_squares import VariogramLeastSquares
from geoboot.geostat.likelihood import Likelihood
from geoboot.geostat.search import refine
from geoboot.geostat.trends import Trend, formula_of

FITS = ("reml", "ml", "ols", "wls")


@dataclass(frozen=True)
class Recipe:
    """The specification of a fit: the covariance model, the criterion and the trend.

    ``bins`` serve least squares only. The fitted correlation falls to 0.05 within ``longest``
    diameters of the region; at the default, the variogram is all but a line.
    """

    model: str | Covariance = "exponential"
    fit: str = "reml"
    trend: str = "constant"
    smoothness: float | None = None
    anisotropy: bool = False
    bins: Bins | None = None
    longest: float = 15.0

    def __post_init__(self) -> None:
        check_choice("fit", self.fit, FITS)
        check_choice("anisotropy", self.anisotropy, (False, True))
        formula_of(self.trend)
        if not isinstance(self.model, Covariance):
            check_choice("model", self.model, MODELS)
            Covariance(self.model, smoothness=self.smoothness)
        elif self.smoothness is not None or self.anisotropy:
            raise GeobootError(
                f"smoothness={self.smoothness!r} and anisotropy={self.anisotropy!r} steer a fit, "
                "but the model is a given Covariance. Leave them out, or give the model's name."
            )
        elif self.model.sill == 0:
            raise GeobootError(
                f"model={self.model!r} has no variance. Give a positive nugget or partial sill."
            )

    @property
    def given(self) -> Covariance | None:
        return self.model if isinstance(self.model, Covariance) else None

    @property
    def shape(self) -> Covariance:
        """The model from which a fit takes all but the nugget, partial sill and range."""
        if isinstance(self.model, Covariance):
            return self.model
        return Covariance(self.model, smoothness=self.smoothness)

    @property
    def fits_smoothness(self) -> bool:
        return self.model == "matern" and self.smoothness is None

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters that a fit estimates."""
        extra = ("smoothness",) * self.fits_smoothness + ("angle", "ratio") * self.anisotropy
        return ("nugget", "partial_sill", "range", *extra)


def with_parameters(shape: Covariance, parameters: Array) -> Covariance:
    """``shape`` with another nugget, partial sill and range."""
    return replace(shape, nugget=parameters[0], partial_sill=parameters[1], range=parameters[2])


def varies(residuals: Array, values: Array) -> bool:
    """Whether more than rounding is left of the values."""
    return bool(np.abs(residuals).max() > 1e-14 * np.abs(values).max())


class Fitter:
    """Fits one recipe to any values at one set of sites."""

    def __init__(self, recipe: Recipe, sites: Sites, trend: Trend) -> None:
        trend.check_sites()
        if (recipe.anisotropy or recipe.shape.ratio < 1) and (sites.ndim < 2 or sites.on_sphere):
            where = "over the globe" if sites.on_sphere else "on a line"
            raise GeobootError(
                f"Anisotropy needs sites in a plane, but these lie {where}. Use an isotropic model."
            )
        self.recipe, self.sites, self.trend = recipe, sites, trend
        self.layout = layout_of(sites)
        given = 0 if recipe.given is None else recipe.given._reach / self.layout.diameter
        self.longest = max(recipe.longest, given)
        self.criterion: Any
        if recipe.fit in ("ml", "reml"):
            self.criterion = Likelihood(
                self.layout, trend.basis, recipe.fit == "reml", self.longest
            )
        else:
            bins = recipe.bins or Bins(even_edges(self.layout.coordinates))
            if recipe.anisotropy and len(bins.directions) < 3:
                bins = replace(bins, directions=(0.0, 45.0, 90.0, 135.0), tolerance=22.5)
            self.criterion = VariogramLeastSquares(
                self.layout, bins, recipe.fit == "wls", self.longest
            )

    @classmethod
    def for_sample(cls, recipe: Recipe, sample: Sample) -> "Fitter":
        """The fitter for a sample's sites, with its covariates if the trend is a formula."""
        trend = Trend.named(recipe.trend, sample.sites.coordinates, sample.covariates)
        return cls(recipe, sample.sites, trend)

    def _evidence(self, residuals: Array) -> Any:
        """What the criterion reads: the residuals, or their variogram."""
        if isinstance(self.criterion, Likelihood):
            return residuals
        return empirical_variogram(self.sites, residuals, self.criterion.bins)

    def _refined(self, start: Covariance, evidence: Any, roughly: bool = False) -> Covariance:
        shape = refine(
            lambda model: self.criterion.best_scale(model, evidence)[0],
            start,
            self.layout,
            longest=self.longest,
            nugget=self.criterion.searches_nugget,
            smoothness=self.recipe.fits_smoothness,
            anisotropy=self.recipe.anisotropy,
            roughly=roughly,
        )
        score, found = self.criterion.best_scale(shape, evidence)
        # Where no dependence shows, the range is arbitrary, and all the variance is nugget.
        white = replace(shape, nugget=1.0, partial_sill=0.0, range=1e-9 * self.layout.spacing)
        white_score, white = self.criterion.best_scale(white, evidence)
        if white_score > score - 1e-6:
            return replace(white, nugget=white.sill, partial_sill=0.0, range=self.layout.spacing)
        return found

    def fit(self, values: Array) -> Covariance:
        """The best model for (n,) values, or the given one."""
        if self.recipe.given is not None:
            return self.recipe.given
        residuals = self.trend.residuals(values[:, None])
        largest = np.abs(residuals).max()
        if not varies(residuals, values):
            raise NoSolution(
                f"The values do not vary about trend={self.recipe.trend!r}, so there is no "
                "covariance to fit. Check the column, or use a simpler trend."
            )
        evidence = self._evidence(residuals / largest)
        start = self.criterion.scan(self.recipe.shape, evidence, False)[0]
        return self._refined(with_parameters(self.recipe.shape, start), evidence)._scaled(
            largest**2
        )

    def unbounded(self, model: Covariance) -> bool:
        """Whether the range ran to the limit of the search."""
        return model._reach * math.sqrt(model.ratio) > 0.95 * self.longest * self.layout.diameter

    def refit(self, values: Array, near: Covariance) -> Array:
        """(k, 3): the nugget, partial sill and range of each column of (n, k) values.

        The columns share their factorisations, and keep the smoothness and anisotropy of ``near``.
        """
        return self.criterion.scan(near, self._evidence(self.trend.residuals(values)), True)

    def climb(self, values: Array, near: Covariance) -> Covariance:
        """The best model for (n,) values that can be reached from ``near``."""
        model = self._refined(near, self._evidence(self.trend.residuals(values[:, None])), True)
        # Directions repeat every 180 degrees, so take the one nearest the estimate.
        return replace(model, angle=near.angle + (model.angle - near.angle + 90) % 180 - 90)

    def refit_all(self, values: Array, near: Covariance) -> list[Covariance]:
        """A model for each column, with every parameter that the recipe estimates."""
        models = [with_parameters(near, each) for each in self.refit(values, near)]
        if len(self.recipe.parameters) == 3:
            return models
        return [self.climb(column, model) for column, model in zip(values.T, models, strict=True)]
