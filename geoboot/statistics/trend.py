"""The linear change over time, within each site and season."""

from collections.abc import Hashable, Sequence

import numpy as np

from geoboot.core.arrays import Array, compact
from geoboot.core.errors import NoSolution
from geoboot.core.sample import Sample
from geoboot.statistics.base import Factors, Statistic
from geoboot.statistics.regression.effects import absorb, error_if_independent
from geoboot.statistics.regression.support import thin_support


class LinearTrend(Statistic):
    """The values are a series for each label, the time, then the groups whose levels are removed.

    Several series are the cells of a map, which share their dates and nothing else.
    """

    def __init__(self, labels: Sequence[Hashable], name: str) -> None:
        self.labels, self.name = tuple(labels), name

    def value(self, sample: Sample) -> Array:
        return self._once(sample, self._solve)[0].copy()

    def factors(self, sample: Sample) -> Factors:
        return self._once(sample, self._solve)[1]

    def influence(self, sample: Sample) -> Array:
        return self.factors(sample).product()

    def ordinary_error(self, sample: Sample, influence: Array) -> Array:
        return error_if_independent(influence, 1, self.factors(sample).groups)

    def warnings(self, sample: Sample) -> tuple[str, ...]:
        if sample.dates is None:
            return ()
        return thin_support(sample, self.factors(sample).loadings, self.labels)

    def _solve(self, sample: Sample) -> tuple[Array, Factors]:
        count, shares = len(self.labels), sample.shares
        groups = tuple(compact(each) for each in sample.values[:, count + 1 :].T)
        within = absorb(sample.values[:, : count + 1], groups, shares)
        series, time = within[:, :-1], within[:, -1:]
        spread = float(shares @ time[:, 0] ** 2)
        if spread <= 1e-18 * np.ptp(sample.values[:, count]) ** 2:
            raise NoSolution(
                "No site has two dates in the same season, so there is no change to measure. Check "
                "the dates, or pass season=False."
            )
        loadings = time * (shares[:, None] / spread)
        slopes = loadings[:, 0] @ series
        errors = series - time * slopes
        sizes = np.abs(sample.values[:, :count]).max(axis=0)
        errors[:, np.abs(errors).max(axis=0) <= 1e-14 * sizes] = 0
        slopes[np.abs(slopes) * np.sqrt(spread) <= 1e-15 * sizes] = 0
        errors = errors[:, 0] if count == 1 else errors
        return slopes, Factors(loadings, errors, covariates=time, groups=groups)
