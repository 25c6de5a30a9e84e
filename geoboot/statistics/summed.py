"""An additive statistic whose terms have already been averaged over coarse cells."""

from geoboot.core.arrays import Array
from geoboot.core.sample import Sample
from geoboot.statistics.base import Additive, AdditiveStatistic, Statistic
from geoboot.statistics.scales import Scale


class _OfTerms(Additive):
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
    """``statistic`` on a sample whose values are the means of ``form.terms`` in each cell.

    With the cells' total weights as weights, the estimate is that of the original sites, and a
    cell's influence is the sum of theirs.
    """

    def __init__(
        self, statistic: Statistic, form: Additive, scales: tuple[Scale, ...], denominators: Array
    ) -> None:
        self.name, self.labels, self.scalar = statistic.name, statistic.labels, statistic.scalar
        self.undefined = getattr(statistic, "undefined", self.undefined)
        self._form, self._scales = _OfTerms(form), scales
        self._denominators = denominators

    def additive(self, sample: Sample) -> Additive:
        return self._form

    def denominators(self, sample: Sample) -> Array:
        return self._denominators

    def scales(self, sample: Sample) -> tuple[Scale, ...]:
        return self._scales
