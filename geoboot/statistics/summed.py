"""A statistic whose additive terms have already been averaged over the coarse cells of a raster."""

import numpy as np

from geoboot.core.arrays import Array, as_correlation
from geoboot.core.errors import NoSolution
from geoboot.core.sample import Sample
from geoboot.statistics.base import Additive, AdditiveStatistic, Factors, Statistic, Totals
from geoboot.statistics.scales import Scale


class _OfTerms(Additive):
    """``form``, for values that are its terms already."""

    def __init__(self, form: Additive) -> None:
        self.form, self.linear = form, form.linear

    def terms(self, values: Array) -> Array:
        return values

    def finish(self, means: Array) -> Array:
        return self.form.finish(means)

    def gradient(self, means: Array) -> Array:
        return self.form.gradient(means)

    def project(self, means: Array, deviations: Array) -> Array:
        return self.form.project(means, deviations)

    def finish_centred(self, means: Array, drift: Array, at: Array) -> Array:
        return self.form.finish_centred(means, drift, at)


class Summed(AdditiveStatistic):
    """``statistic`` on a sample whose values are the means of ``form.terms`` in each coarse cell.

    With the coarse cells' total weights as weights, the estimate is that of the single cells, and
    a coarse cell's influence is the sum of theirs. It makes the offers and gives the warnings of
    ``statistic``, so that no method can tell the two apart.

    ``pilot`` is the sample of single cells from which ``form`` was made.
    """

    def __init__(
        self,
        statistic: Statistic,
        pilot: Sample,
        form: Additive,
        scales: tuple[Scale, ...],
        totals: Totals,
    ) -> None:
        self.name, self.labels, self.scalar = statistic.name, statistic.labels, statistic.scalar
        self.offers = statistic.offers & {"influence", "additive", "factors"}
        self._statistic, self._pilot, self._form = statistic, pilot, form
        self._scales, self._totals = scales, totals

    def value(self, sample: Sample) -> Array:
        try:
            value = super().value(sample)
        except NoSolution:
            # The statistic's own error names the cause, if the pilot shares it.
            self._statistic.value(self._pilot)
            raise
        low, high = np.transpose([(scale.low, scale.high) for scale in self._scales])
        return np.clip(value, low, high)

    def additive(self, sample: Sample) -> Additive:
        return _OfTerms(self._form)

    def factors(self, sample: Sample) -> Factors | None:
        return self._form.factors(sample)

    def zero_is_null(self) -> tuple[bool, ...]:
        return self._statistic.zero_is_null()

    def goodness_of_fit(self, sample: Sample) -> tuple[str, float] | None:
        return self._form.goodness_of_fit(self._totals.means)

    def scales(self, sample: Sample) -> tuple[Scale, ...]:
        return self._scales

    def denominators(self, sample: Sample) -> Array:
        exact = self._form.denominators(self._totals.means)
        return self._statistic.denominators(self._pilot) if exact is None else exact

    def ordinary_error(self, sample: Sample, influence: Array) -> Array:
        variances = np.maximum(self._if_independent().diagonal(), 0)
        return np.sqrt(variances * self._inflation(self._totals.n))

    def ordinary_correlation(self, sample: Sample, influence: Array) -> Array:
        return as_correlation(self._if_independent())

    def _if_independent(self) -> Array:
        gradient = self._form.gradient(self._totals.means)
        return gradient @ self._totals.covariance @ gradient.T

    def warnings(self, sample: Sample) -> tuple[str, ...]:
        return self._form.warnings(self._totals)
