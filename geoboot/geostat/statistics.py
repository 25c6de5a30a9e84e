"""Statistics of a fitted covariance model, refitted on each resample."""

import copy
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any, Self

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import GeobootError, NoSolution, TooFewSites
from geoboot.core.sample import Sample
from geoboot.core.sites import Lattice
from geoboot.geostat.covariance import Covariance
from geoboot.geostat.factors import FEW_SITES, layout_of
from geoboot.geostat.fitting import Fitter, Recipe, varies
from geoboot.geostat.kriging import Kriging, Targets
from geoboot.geostat.ordering import in_order, places_in_order
from geoboot.geostat.refits import alike
from geoboot.statistics.base import Statistic
from geoboot.statistics.scales import POSITIVE, REAL, SHARE, Scale


class ModelStatistic(Statistic):
    """A function of one column and of the covariance model fitted to it."""

    reads_sites = True
    python_bound = True
    needs_refit = True

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        #: The fit to the data, from which the refits start.
        self._fitted: Covariance | None = None
        self._offsets = np.empty(0)

    def __repr__(self) -> str:
        recipe = self._recipe
        return f"{type(self).__name__}(model={recipe.model!r}, fit={recipe.fit!r})"

    def for_columns(self, names: Sequence[Any]) -> Self:
        """Refuse any number of columns but one."""
        if len(names) != 1:
            raise GeobootError(
                f"The {self.name} needs one column, but it was given {list(names)[:6]}. Name one, "
                "as in estimate(statistic, 'zinc')."
            )
        return self

    def for_transform(self, transform: Any) -> Self:
        """A copy for one sample, so that zones do not share a fit."""
        return copy.copy(self)

    def warnings(self, sample: Sample) -> tuple[str, ...]:
        message = Diagnostic(
            "weights_ignored",
            f"The {self.name} cannot use weights, since the covariance model sets its own, so they "
            "were ignored. Leave them out, or pass weights=False on a longitude/latitude grid.",
        )
        return () if sample.weights is None else (message,)

    @abstractmethod
    def _of(self, fitter: Fitter, values: Array, models: list[Covariance]) -> Array:
        """(k, p) from (n, k) values, each column under its own model."""

    def _fit(self, sample: Sample) -> tuple[Covariance, Array, Array]:
        ordered = in_order(sample)
        fitter = Fitter.for_sample(self._recipe, ordered)
        model = fitter.fit(ordered.values[:, 0])
        return model, fitter.layout.coordinates, self._of(fitter, ordered.values, [model])[0]

    def value(self, sample: Sample) -> Array:
        model, offsets, value = self._once(sample, self._fit)
        if self._fitted is None:
            self._fitted, self._offsets = model, offsets
            # Every resample of a whole grid has its sites, so long batches of array work pay.
            sites = sample.sites
            self.python_bound = not (isinstance(sites, Lattice) and sites.n == sites.mask.size)
        return value.copy()

    def on_resample(self, sample: Sample, number: int) -> Array:
        return self.on_resamples([sample], [number])[0]

    def on_resamples(self, samples: Iterable[Sample], numbers: Iterable[int]) -> Array:
        """Resamples that have the same sites share their factorisations."""
        runs = groupby(map(in_order, samples), key=lambda each: each.sites.coordinates.tobytes())
        return np.vstack([self._on_same_sites(list(run)) for _, run in runs])

    def _on_same_sites(self, samples: list[Sample]) -> Array:
        found = np.full((len(samples), len(self.labels)), np.nan)
        values = np.hstack([sample.values for sample in samples])
        try:
            fitter = Fitter.for_sample(self._recipe, samples[0])
            pairs = zip(fitter.trend.residuals(values).T, values.T, strict=True)
            usable = np.array([varies(*pair) for pair in pairs])
            if usable.any():
                values = values[:, usable]
                found[usable] = self._of(fitter, values, self._refits(fitter, values))
        except (NoSolution, TooFewSites):
            pass  # They stay NaN, and are counted as failed.
        return found

    def _refits(self, fitter: Fitter, values: Array) -> list[Covariance]:
        if self._recipe.given is not None:
            return [self._recipe.given] * values.shape[1]
        if self._fitted is None:
            return [fitter.fit(column) for column in values.T]
        offsets = fitter.layout.coordinates
        same = offsets.shape == self._offsets.shape and np.allclose(offsets, self._offsets)
        # A grid of factorisations pays only on sites that many resamples have.
        if not same and self._fitted.partial_sill > 0:
            return [fitter.climb(column, self._fitted) for column in values.T]
        return fitter.refit_all(values, self._fitted)


class Parameters(ModelStatistic):
    """The parameters of the fitted covariance model."""

    name = "covariance parameters"
    scalar = False

    def __init__(self, recipe: Recipe, known: Covariance | None = None) -> None:
        """``known`` is the data's model, if there is one already. Resamples are refitted anyway."""
        super().__init__(recipe)
        self.labels = recipe.parameters
        self._fitted = self._known = known

    def value(self, sample: Sample) -> Array:
        return super().value(sample) if self._known is None else self._read(self._known)

    def _refits(self, fitter: Fitter, values: Array) -> list[Covariance]:
        if self._known is None:
            return super()._refits(fitter, values)
        return fitter.refit_all(values, self._known)

    def scales(self, sample: Sample) -> tuple[Scale, ...]:
        kinds = {"angle": REAL, "ratio": SHARE}
        return tuple(kinds.get(name, POSITIVE) for name in self._recipe.parameters)

    def _read(self, model: Covariance) -> Array:
        """(p,): the parameters of a model."""
        return self._recipe.values(model)

    def _of(self, fitter: Fitter, values: Array, models: list[Covariance]) -> Array:
        return np.array([self._read(model) for model in models])


class Predictor(ModelStatistic):
    """The generalised least squares mean or, given ``_places``, kriging there."""

    _places: Array | None = None

    def _weights(self, sample: Sample) -> Array:
        """(n,): each row's weight in the generalised least squares mean."""
        places = places_in_order(sample)
        factor = layout_of(in_order(sample).sites).factor(self._once(sample, self._fit)[0])
        weights = factor.solve(np.ones((places.max() + 1, 1)))[:, 0]
        return (weights / np.bincount(places))[places] / weights.sum()

    def _of(self, fitter: Fitter, values: Array, models: list[Covariance]) -> Array:
        layout, trend = fitter.layout, fitter.trend
        if self._places is not None and self._places.shape[1] < fitter.sites.ndim:
            raise GeobootError(
                f"at= has {self._places.shape[1]} coordinate(s) a place, but the data have "
                f"{fitter.sites.ndim}. Give one row a place."
            )
        groups: list[tuple[Covariance, Any]]
        if all(model is models[0] for model in models):
            groups = [(models[0], slice(None))]
        elif layout.n <= FEW_SITES:
            groups = [(model, [row]) for row, model in enumerate(models)]
        else:
            table = np.array([[each.nugget, each.partial_sill, each.range] for each in models])
            groups = [group[:2] for group in alike(layout, models[0], table)]
        found = np.empty((values.shape[1], len(self.labels)))
        level = np.ones((len(self.labels), 1)) @ trend.to_basis
        for model, columns in groups:
            kriging = Kriging(layout, trend.basis, model)
            solved = kriging.solve(values[:, columns])
            if self._places is None:
                found[columns] = (level @ solved.coefficients).T
            else:
                targets = Targets(self._places[:, : fitter.sites.ndim] - layout.origin, (), level)
                found[columns] = kriging.predict(targets, solved)[1].T
        return found
