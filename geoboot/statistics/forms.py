"""Weighted means and spreads, and the additive form that most statistics share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.sample import Sample
from geoboot.statistics.base import Additive, Totals


def column_means(sample: Sample, values: Array) -> Array:
    """(k,): the weighted means of (n, k) values at the sample's sites."""
    if sample.weights is None and values.shape[1] == 1:
        return values.mean(axis=0)
    rough = sample.shares @ values
    # The second pass recovers the digits that a large offset costs the first.
    return rough + sample.shares @ (values - rough)


def standardisation(sample: Sample, values: Array) -> tuple[Array, Array]:
    """The mean and a positive spread of each column: its standard deviation, unless constant."""
    centre = column_means(sample, values)
    spread = np.sqrt(sample.shares @ (values - centre) ** 2)
    size = np.abs(centre)
    return centre, np.where(spread > 1e-15 * size, spread, np.where(size > 0, size, 1.0))


def quotient(numerator: Array, denominator: Array, least: Array | float) -> Array:
    """The ratio, or NaN where the denominator is no larger than its rounding error ``least``."""
    defined = np.abs(denominator.real) > least
    return np.where(defined, numerator / np.where(defined, denominator, 1), np.nan)


def not_negative(values: Array) -> Array:
    """Zero in place of what rounding has made negative."""
    return np.where(values.real < 0, 0, values)


def snapped(values: Array, target: float, within: Array | float) -> Array:
    """``target`` in place of what differs from it only by rounding; derivatives are kept."""
    gap = values.real - target
    return values - np.where(np.abs(gap) <= within, gap, 0)


@dataclass(frozen=True, eq=False)
class Analytic(Additive):
    """An additive form whose last step also takes complex means, which gives exact derivatives.

    Attributes
    ----------
    make_terms
        (n, q) from the values (n, k).
    combine
        (..., p) from the (..., q) means of those terms.
    check, parts
        What ``warnings`` and ``denominators`` call, if the statistic has any.
    """

    make_terms: Callable[[Array], Array]
    combine: Callable[[Array], Array]
    check: Callable[[Totals], tuple[str, ...]] | None = None
    parts: Callable[[Array], Array] | None = None

    def terms(self, values: Array) -> Array:
        return self.make_terms(values)

    def finish(self, means: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return self.combine(means)

    def warnings(self, totals: Totals) -> tuple[str, ...]:
        return self.check(totals) if self.check else ()

    def denominators(self, means: Array) -> Array | None:
        return self.parts(means) if self.parts else None

    def gradient(self, means: Array) -> Array:
        step = 1e-30
        moved = self.finish(means[..., None, :] + 1j * step * np.eye(means.shape[-1]))
        return np.swapaxes(np.where(np.isnan(moved), np.nan, moved.imag / step), -1, -2)

    def project(self, means: Array, deviations: Array) -> Array:
        """Effects that cancel, as for a perfect score, are exactly zero rather than noise."""
        slopes = np.swapaxes(self.gradient(means), -1, -2)
        effects = deviations @ slopes
        return snapped(effects, 0.0, 1e-14 * (np.abs(deviations) @ np.abs(slopes)))
