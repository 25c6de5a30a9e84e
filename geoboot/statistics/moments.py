"""Means, variances, ratios and correlations."""

import copy
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from geoboot.core.arrays import Array, extent
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import NoSolution, check_choice
from geoboot.core.sample import Sample
from geoboot.statistics.base import Additive, AdditiveStatistic, Equations, Statistic, Totals
from geoboot.statistics.forms import (
    Analytic,
    column_means,
    not_negative,
    quotient,
    standardisation,
)
from geoboot.statistics.ranks import RankCorrelation
from geoboot.statistics.scales import CORRELATION, POSITIVE, REAL, SHARE, Scale

#: Nearer zero, in standard errors, a denominator makes the ratio far from linear in the means.
_CLEAR_OF_ZERO = 4


@dataclass(frozen=True, eq=False)
class _Shifted(Additive):
    """The means themselves."""

    centre: Array
    linear = True

    def terms(self, values: Array) -> Array:
        return values - self.centre

    def finish(self, means: Array) -> Array:
        return means + self.centre

    def gradient(self, means: Array) -> Array:
        return np.broadcast_to(np.eye(len(self.centre)), (*means.shape, len(self.centre)))

    def project(self, means: Array, deviations: Array) -> Array:
        return deviations


class Mean(AdditiveStatistic):
    """The weighted mean of each column; a column of zeros and ones gives a share."""

    name = "mean"

    def __init__(self, labels: Iterable[Hashable] = ("mean",), scalar: bool = True) -> None:
        self.labels = (labels,) if isinstance(labels, str) else tuple(labels)
        self.scalar = scalar and len(self.labels) == 1

    def value(self, sample: Sample) -> Array:
        return column_means(sample, sample.values)

    def scales(self, sample: Sample) -> tuple[Scale, ...]:
        # The first rows rule out most columns without a pass over the data.
        binary = _zero_or_one(sample.values[:32])
        if binary.any():
            binary[binary] = _zero_or_one(sample.values[:, binary])
        return tuple(SHARE if each else REAL for each in binary)

    def additive(self, sample: Sample) -> Additive:
        return _Shifted(self.value(sample))

    def influence(self, sample: Sample) -> Array:
        influence = sample.values - self.value(sample)
        influence *= 1 / sample.n if sample.weights is None else sample.shares[:, None]
        return influence

    def extremes(self, sample: Sample) -> Array:
        """(2, p): the least and the greatest value that any weights could give."""
        return extent(sample.values)


class Total(Mean):
    """The mean of each column times an ``area``, which is set for each zone in ``unit``."""

    area = 1.0
    summable = False
    offers = frozenset({"influence"})

    def __init__(
        self, labels: Iterable[Hashable], scalar: bool, name: str, unit: str | None
    ) -> None:
        super().__init__(labels, scalar)
        self.name, self.unit = name, unit

    def over(self, area: float) -> "Total":
        """The total over this much ground."""
        total = copy.copy(self)
        total.area = area
        return total

    def value(self, sample: Sample) -> Array:
        return self.area * super().value(sample)

    def scales(self, sample: Sample) -> tuple[Scale, ...]:
        return tuple(replace(each, high=each.high * self.area) for each in super().scales(sample))

    def influence(self, sample: Sample) -> Array:
        return (sample.values * self.area - self.value(sample)) * sample.shares[:, None]

    def extremes(self, sample: Sample) -> Array:
        return self.area * super().extremes(sample)


def _zero_or_one(values: Array) -> Array:
    return np.all((values == 0) | (values == 1), axis=0)


class Variance(AdditiveStatistic):
    """The weighted mean of the squared deviations from the mean."""

    name = "variance"

    def __init__(self, label: Hashable = "variance") -> None:
        self.labels = (label,)

    def scales(self, sample: Sample) -> tuple[Scale, ...]:
        return (POSITIVE,)

    def additive(self, sample: Sample) -> Additive:
        centre, spread = standardisation(sample, sample.values)
        # Only a constant column has a second moment of 0 here, and it must stay exactly 0.
        second = np.round(sample.shares @ ((sample.values - centre) / spread) ** 2)

        def terms(values: Array) -> Array:
            scores = (values - centre) / spread
            return np.hstack([scores, scores**2 - second])

        def variance(means: Array) -> Array:
            return not_negative(second + means[..., 1:] - means[..., :1] ** 2) * spread**2

        return Analytic(terms, variance)


class Ratio(AdditiveStatistic):
    """The mean of the first column over the mean of the second."""

    name = "ratio"
    undefined = "is undefined: the mean of the denominator is zero. Check the denominator."

    def __init__(self, label: Hashable = "ratio") -> None:
        self.labels = (label,)

    def value(self, sample: Sample) -> Array:
        ratio = self._ratio(sample)
        if np.isnan(ratio):
            raise NoSolution(f"The {self.name} {self.undefined}")
        return np.array([ratio])

    def scales(self, sample: Sample) -> tuple[Scale, ...]:
        part, whole = sample.values.T
        return (SHARE if np.all((part >= 0) & (part <= whole)) else REAL,)

    def warnings(self, sample: Sample) -> tuple[str, ...]:
        form = self.additive(sample)
        return form.warnings(Totals.of(sample, form))

    def denominators(self, sample: Sample) -> Array:
        whole = sample.values[:, 1:]
        return (sample.shares @ whole) ** 2 / (sample.shares @ whole**2)

    def additive(self, sample: Sample) -> Additive:
        guess = float(np.nan_to_num(self._ratio(sample)))

        def excess(values: Array) -> Array:
            return np.column_stack([values[:, 0] - guess * values[:, 1], values[:, 1]])

        centre, spread = standardisation(sample, excess(sample.values))
        least = _rounding(sample)

        def ratio(means: Array) -> Array:
            means = means * spread + centre
            return guess + quotient(means[..., :1], means[..., 1:], least)

        def terms(values: Array) -> Array:
            return (excess(values) - centre) / spread

        return Analytic(terms, ratio, check=partial(_near_zero, centre[1], spread[1]))

    def equations(self, sample: Sample) -> Equations:
        def function(values: Array, parameters: Array) -> Array:
            return values[:, :1] - parameters[0] * values[:, 1:]

        return Equations(function, self.value(sample), linear=True)

    def _ratio(self, sample: Sample) -> Array:
        numerator, denominator = column_means(sample, sample.values)
        return quotient(numerator, denominator, _rounding(sample))


def _near_zero(centre: float, spread: float, totals: Totals) -> tuple[str, ...]:
    """A warning if a ratio's denominator, its second term once standardised, may be zero."""
    whole = totals.rows[:, 1]
    mean = totals.means[1] * spread + centre
    error = np.sqrt(max(totals.covariance[1, 1], 0)) * spread
    if not whole.min() < 0 < whole.max() or abs(mean) >= _CLEAR_OF_ZERO * error:
        return ()
    message = (
        f"The mean of the denominator, {mean:.3g}, is at most {abs(mean) / error:.1f} standard "
        "errors from zero, so the ratio may lie far outside its interval. Estimate the two "
        "means instead."
    )
    return (Diagnostic("denominator_near_zero", message),)


def _rounding(sample: Sample) -> float:
    """The size under which the mean of a ratio's denominator is only rounding error."""
    return 1e-12 * float(sample.shares @ np.abs(sample.values[:, 1]))


class Correlation(Statistic):
    """Pearson's correlation of two columns, or Spearman's, which is that of their mid-ranks."""

    def __init__(self, label: Hashable = "correlation", kind: str = "pearson") -> None:
        check_choice("kind", kind, ("pearson", "spearman"))
        self.labels = (label,)
        self.kind = kind
        self.name = "correlation" if kind == "pearson" else "rank correlation"
        self.summable = kind == "pearson"
        self.offers = frozenset({"influence", "additive" if self.summable else "equations"})

    def value(self, sample: Sample) -> Array:
        if self.kind == "spearman":
            value = self._once(sample, RankCorrelation).value
        else:
            form = _pearson(sample)
            value = form.finish(sample.shares @ form.terms(sample.values))[0]
        if np.isnan(value):
            raise NoSolution(
                f"The {self.name} is undefined: one of the two columns is constant. Choose "
                "columns that vary."
            )
        return np.clip([value], -1.0, 1.0)

    def scales(self, sample: Sample) -> tuple[Scale, ...]:
        return (CORRELATION,)

    def zero_is_null(self) -> tuple[bool, ...]:
        return (True,)

    def additive(self, sample: Sample) -> Additive | None:
        return _pearson(sample) if self.kind == "pearson" else None

    def influence(self, sample: Sample) -> Array:
        if self.kind == "spearman":
            return (self._once(sample, RankCorrelation).effects() * sample.shares)[:, None]
        return _pearson(sample).influence(sample)

    def equations(self, sample: Sample) -> Equations | None:
        """Ranks depend on all rows, so their equation is that of the linearised statistic."""
        if self.kind == "pearson":
            return None
        estimate, ranks = self.value(sample), self._once(sample, RankCorrelation)

        def function(values: Array, parameters: Array) -> Array:
            return ranks.effects(values)[:, None] + estimate - parameters

        return Equations(function, estimate, linear=True)


def _pearson(sample: Sample) -> Additive:
    centre, spread = standardisation(sample, sample.values)
    product = sample.shares @ ((sample.values - centre) / spread).prod(axis=1)

    def terms(values: Array) -> Array:
        scores = (values - centre) / spread
        return np.column_stack([scores, scores**2 - 1, scores[:, 0] * scores[:, 1] - product])

    def correlation(means: Array) -> Array:
        first, second = means[..., :2], means[..., 2:4] + 1
        variances = second - first**2
        variances = np.where(variances.real > 1e-11 * (1 + second.real), variances, np.nan)
        covariance = means[..., 4:] + product - first[..., :1] * first[..., 1:]
        return covariance / np.sqrt(variances[..., :1] * variances[..., 1:])

    return Analytic(terms, correlation)
