"""Statistics whose error is a weighted sum of fields, so that no data set need be built."""

from dataclasses import dataclass

import numpy as np

from geoboot.core.arrays import Array, group_sums
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.geostat.fitting import Recipe, varies
from geoboot.geostat.refits import variances_of_sums
from geoboot.geostat.whitening import Field, positions
from geoboot.methods.semiparametric.stations import Stations
from geoboot.statistics.base import Statistic
from geoboot.statistics.regression.basis import design_of


@dataclass(frozen=True, eq=False)
class _Term:
    """``weights.T @ field`` adds to the errors of ``parameters``; ``gains`` do so from the pool."""

    field: Field
    weights: Array
    gains: Array
    parameters: Array


class LinearBootstrapModel:
    """A regression's errors, or else each parameter's influence values, as fitted fields.

    For a mean and for least squares this is the paper's bootstrap exactly; for the rest it is its
    first-order term.

    Attributes
    ----------
    in_data_units
        The field is the user's own column, less a trend, so a given model's sill applies to it.
    """

    def __init__(self, sample: Sample, statistic: Statistic, recipe: Recipe) -> None:
        estimate, factors = statistic.value(sample), statistic.factors(sample)
        self._width = len(estimate)
        self._terms: list[_Term] = []
        if factors is None:
            self.stations = Stations(sample, recipe)
            form, influence = statistic.additive(sample), statistic.influence(sample)
            assert influence is not None
            self.in_data_units = form is not None and form.linear
            self._add_influence(sample, influence, estimate * self.in_data_units)
            self.fields = [term.field for term in self._terms]
            return
        response, design, errors = (
            sample.values[:, 0],
            design_of(sample.values, self._width),
            factors.errors[:, None],
        )
        self.stations = stations = Stations(sample, recipe, design)
        mismatch = np.abs(response - design @ estimate - factors.errors).max()
        self.in_data_units = bool(mismatch <= 1e-5 * np.abs(errors).max())
        self._add(stations.means(errors), stations.sums(factors.loadings), np.arange(self._width))
        self.fields = [term.field for term in self._terms]
        if stations.repeated:
            # Covariates that change between visits meet the errors' changes, site by site.
            changes = stations.within(errors) * stations.within(factors.loadings)
            sizes = np.abs(factors.loadings * errors).max(axis=0)
            changes[:, np.abs(changes).max(axis=0) < 1e-9 * sizes] = 0
            self._add_influence(sample, changes, np.zeros(self._width))

    def _add_influence(self, sample: Sample, influence: Array, levels: Array) -> None:
        shares = self.stations.sums(sample.shares[:, None])
        fields = self.stations.sums(influence) / np.where(shares > 0, shares, 1) + levels
        for place in range(self._width):
            self._add(fields[:, [place]], shares, np.array([place]))

    def _add(self, values: Array, weights: Array, parameters: Array) -> None:
        fitter = self.stations.fitter
        if varies(fitter.trend.residuals(values), values):
            field = Field(fitter, values[:, 0], fitter.fit(values[:, 0]))
            rescale = fitter.recipe.given is not None and not self.in_data_units
            gains = field.root.loadings(weights) * (field.spread if rescale else 1)
            field.release()
            self._terms.append(_Term(field, weights, gains, parameters))

    def covariance(self) -> Array:
        """(p, p): the covariance of the estimates over infinitely many resamples."""
        if not self._terms:
            return np.zeros((self._width, self._width))
        gains = np.hstack([term.gains for term in self._terms])
        pools = np.column_stack([each.field.pool for each in self._terms for _ in each.parameters])
        places = np.concatenate([term.parameters for term in self._terms])
        joint = (gains.T @ gains) * (pools.T @ pools / len(pools))
        return group_sums(places, group_sums(places, joint, self._width).T, self._width)

    def resample(self, run: Run, refit: bool) -> tuple[Array, Array]:
        """(resamples, p) errors, and the factors by which refits change the standard errors."""
        layout, width, terms = self.stations.fitter.layout, self._width, self._terms

        def task(generator: np.random.Generator, numbers: range) -> Array:
            index = positions(layout, generator, len(numbers))
            errors, refits = np.zeros((len(numbers), width)), []
            for term in terms:
                errors[:, term.parameters] += term.field.pool[index] @ term.gains
                if refit:
                    field = term.field
                    refits.append(field.fitter.refit(field.draw(index), field.covariance))
            return np.hstack([errors, *refits])

        drawn = run.resample(task, elements_each=layout.terms, most=256)
        if not refit:
            return drawn, np.ones_like(drawn)
        refitted, fitted = np.zeros((len(drawn), width)), np.zeros(width)
        for number, term in enumerate(terms):
            model = term.field.covariance
            models = drawn[:, width + 3 * number :][:, :3]
            models = np.vstack([[model.nugget, model.partial_sill, model.range], models])
            variances = variances_of_sums(layout, model, models, term.weights)
            fitted[term.parameters] += variances[0]
            refitted[:, term.parameters] += variances[1:]
        return drawn[:, :width], np.sqrt(refitted / np.where(fitted > 0, fitted, 1))
