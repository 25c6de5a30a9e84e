"""Fits of a covariance model that need no starting values."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, NoSolution, check_choice
from geoboot.core.sample import Sample
from geoboot.core.sites import Sites
from geoboot.geostat.covariance import MODELS, Covariance, NestedCovariance
from geoboot.geostat.empirical import Bins, empirical_variogram, even_edges
from geoboot.geostat.factors import DENSE_SITES, layout_of
from geoboot.geostat.least_squares import VariogramLeastSquares, with_covariance
from geoboot.geostat.likelihood import Likelihood
from geoboot.geostat.search import nested_starts, refine
from geoboot.geostat.trends import Trend, formula_of

FITS = ("reml", "ml", "ols", "wls", "gls")
#: Generalised least squares is weighted anew until the fitted curve moves by less than this share.
_SETTLED, _MOST_ROUNDS = 1e-3, 10
#: A nested fit climbs from this many of its starting points.
_CLIMBS = 2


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
            _shape(self.model, self.smoothness)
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
        return _shape(self.model, self.smoothness)

    @property
    def nested(self) -> bool:
        return isinstance(self.shape, NestedCovariance)

    @property
    def fits_smoothness(self) -> bool:
        return self.model == "matern" and self.smoothness is None

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters that a fit estimates."""
        extra = ("smoothness",) * self.fits_smoothness + ("angle", "ratio") * self.anisotropy
        short = ("short_partial_sill", "short_range") * self.nested
        return ("nugget", *short, "partial_sill", "range", *extra)

    def values(self, model: Covariance) -> Array:
        """(p,): those parameters of a model. A nested one's unmarked names are its long part's."""
        short, long = model.parts[0], model.parts[-1]
        own = {"nugget": short.nugget, "short_partial_sill": short.partial_sill}
        own["short_range"] = short.range
        return np.array([(vars(long) | own)[name] for name in self.parameters])


def _shape(name: str, smoothness: float | None) -> Covariance:
    """The model of this name, or of two that are joined by a plus, the shorter first."""
    names = [each.strip() for each in name.split("+")] if isinstance(name, str) else [name]
    for each in names:
        check_choice("model", each, MODELS)
    if len(names) == 1:
        return Covariance(name, smoothness=smoothness)
    if len(names) > 2:
        raise GeobootError(f"model={name!r} has {len(names)} parts. Name two at most.")
    if "matern" in names and smoothness is None:
        raise GeobootError(f"model={name!r} cannot also fit a smoothness. Give smoothness=.")
    short, long = (
        Covariance(
            each, smoothness=smoothness if each == "matern" or "matern" not in names else None
        )
        for each in names
    )
    return NestedCovariance.of(replace(short, partial_sill=0), long)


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
                self.layout, bins, recipe.fit != "ols", self.longest
            )
        if recipe.fit == "gls" and not self.layout.dense:
            raise GeobootError(
                f"fit='gls' needs the covariance of the bins, which is found for up to "
                f"{DENSE_SITES:,} sites, and these are {sites.n:,}. Use fit='reml' or 'wls'."
            )

    @classmethod
    def for_sample(cls, recipe: Recipe, sample: Sample) -> "Fitter":
        """The fitter for a sample's sites, with its covariates if the trend is a formula."""
        trend = Trend.named(recipe.trend, sample.sites.coordinates, sample.covariates)
        return cls(recipe, sample.sites, trend)

    def _evidence(self, residuals: Array, near: Covariance | None = None) -> Any:
        """What the criterion reads: the residuals, or their variogram.

        For generalised least squares, that has the covariance that the model ``near`` gives it.
        """
        if isinstance(self.criterion, Likelihood):
            return residuals
        table = empirical_variogram(self.sites, residuals, self.criterion.bins)
        if near is None or self.recipe.fit != "gls":
            return table
        return with_covariance(table, self.layout, self.criterion.bins, near)

    def _refined(
        self, start: Covariance, evidence: Any, roughly: bool = False, nested: bool = False
    ) -> Covariance:
        shape = refine(
            lambda model: self.criterion.best_scale(model, evidence)[0],
            start,
            self.layout,
            longest=self.longest,
            nugget=self.criterion.searches_nugget,
            smoothness=self.recipe.fits_smoothness,
            anisotropy=self.recipe.anisotropy,
            nested=nested,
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
        residuals = residuals / largest
        evidence = self._evidence(residuals)
        model = self._best(evidence)
        for _ in range(_MOST_ROUNDS if self.recipe.fit == "gls" else 0):
            earlier, model = model, self._best(self._evidence(residuals, model))
            now, before = (each.semivariance(evidence.lag) for each in (model, earlier))
            if np.allclose(now, before, rtol=_SETTLED, atol=0):
                break
        return model._scaled(largest**2)

    def _best(self, evidence: Any) -> Covariance:
        start = self.criterion.scan(self.recipe.shape, evidence, False)[0]
        single = self._refined(with_parameters(self.recipe.shape, start), evidence)
        if not isinstance(single, NestedCovariance):
            return single

        def score(model: Covariance) -> float:
            return self.criterion.best_scale(model, evidence)[0]

        starts = sorted(nested_starts(single), key=score)[-_CLIMBS:]
        best = max((self._refined(each, evidence, nested=True) for each in starts), key=score)
        # Where a second range adds nothing, it is arbitrary, and the short part stays empty.
        return best if score(best) > score(single) + 1e-3 else single

    def unbounded(self, model: Covariance) -> bool:
        """Whether the range ran to the limit of the search."""
        longest = next((part for part in model.parts[::-1] if part.partial_sill), model)
        return longest._reach * math.sqrt(model.ratio) > 0.95 * self.longest * self.layout.diameter

    def refit(self, values: Array, near: Covariance) -> Array:
        """(k, 3): the nugget, partial sill and range of each column of (n, k) values.

        The columns share their factorisations, and keep the rest of the shape of ``near``.
        """
        return self.criterion.scan(near, self._evidence(self.trend.residuals(values), near), True)

    def climb(self, values: Array, near: Covariance) -> Covariance:
        """The best model for (n,) values that can be reached from ``near``."""
        evidence = self._evidence(self.trend.residuals(values[:, None]), near)
        model = self._refined(near, evidence, True, self.recipe.nested)
        # Directions repeat every 180 degrees, so take the one nearest the estimate.
        return replace(model, angle=near.angle + (model.angle - near.angle + 90) % 180 - 90)

    def refit_all(self, values: Array, near: Covariance) -> list[Covariance]:
        """A model for each column, with every parameter that the recipe estimates."""
        models = [with_parameters(near, each) for each in self.refit(values, near)]
        if len(self.recipe.parameters) == 3:
            return models
        return [self.climb(column, model) for column, model in zip(values.T, models, strict=True)]
