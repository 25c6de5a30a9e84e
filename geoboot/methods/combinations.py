"""Weighted sums of parameters, and the means that a link makes of those."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy

from geoboot.core.arrays import Array, as_correlation, whitening
from geoboot.methods.base import Coupling, Inference, Limits, from_covariance
from geoboot.statistics.scales import REAL, Scale

#: The normal scores of the levels between which a recovered p-value is interpolated.
_SCORES = np.linspace(0, 7.5, 121)


def combination(inference: Inference, weights: Array) -> Inference:
    """The inference for m sums of the parameters, with (p, m) weights.

    A multiple of one parameter keeps that parameter's interval, whatever its shape.
    """
    limits = RecoveredLimits(inference.limits, inference.estimate, inference.covariance, weights)
    covariance, alone = covariance_of_sums(inference.covariance, weights), limits.alone
    error, expected = from_covariance(covariance), None
    if inference.expected_coverage is not None:
        expected = np.where(alone, inference.expected_coverage[limits.leading], np.nan)
    drawn = None if inference.distribution is None else weights.T @ inference.distribution
    found = Inference(inference.estimate @ weights, error, covariance, limits, inference.method)
    if inference.combine is not None and (len(alone) > 1 or not alone[0]):
        own = inference.combine(np.where(weights.any(axis=0), weights, 1.0))
        error = np.where(alone, error, own.standard_error)
        if expected is not None and own.expected_coverage is not None:
            expected = np.where(alone, expected, own.expected_coverage)
        if drawn is not None and own.distribution is not None:
            drawn[~alone] = own.distribution[~alone]
        found = replace(
            found,
            standard_error=error,
            covariance=as_correlation(own.covariance) * np.outer(error, error),
            limits=replace(limits, exact=own.limits) if alone.any() else own.limits,
            warnings=own.warnings,
        )
    return replace(
        found,
        bias=None if inference.bias is None else inference.bias @ weights,
        distribution=drawn,
        expected_coverage=expected,
        coupling=_mixed(inference, weights),
        combine=partial(_nested, inference, weights),
    )


def _mixed(inference: Inference, weights: Array) -> Coupling | None:
    """How the sums go together with those of other zones."""
    if (coupling := inference.coupling) is None:
        return None
    lengths = np.maximum(np.linalg.norm(coupling.scores, axis=0), 1e-300)
    return replace(coupling, scores=coupling.scores / lengths * inference.standard_error @ weights)


def _nested(inference: Inference, first: Array, second: Array) -> Inference:
    return combination(inference, first @ second)


def covariance_of_sums(covariance: Array, weights: Array) -> Array:
    """(m, m). An entry is NaN only if it needs one of the (p, p) that is not finite."""
    unknown, used = ~np.isfinite(covariance), (weights != 0).astype(float)
    found = weights.T @ np.where(unknown, 0, covariance) @ weights
    return np.where(used.T @ unknown @ used > 0, np.nan, found) if unknown.any() else found


@dataclass(frozen=True, eq=False)
class RecoveredLimits(Limits):
    """Limits of sums, from the limits ``own`` of parameters with this estimate and covariance.

    Each side takes from each parameter the half-width that moves the sum that way, and adds those
    as standard errors add, which is known as MOVER. For normal limits, it is exact. ``exact``, if a
    method gave it, serves every sum of several parameters instead.
    """

    own: Limits
    estimate: Array
    covariance: Array
    weights: Array
    exact: Limits | None = None

    @cached_property
    def alone(self) -> Array:
        """(m,): the sums that have at most one term."""
        return np.count_nonzero(self.weights, axis=0) <= 1

    @cached_property
    def leading(self) -> Array:
        """(m,): the parameter with the largest weight in each."""
        return np.abs(self.weights).argmax(axis=0)

    def interval(self, level: float) -> tuple[Array, Array]:
        own, factors = np.array(self.own.interval(level)), self._factors
        single = np.sort(np.where(factors == 0, 0, own[:, self.leading]) * factors, axis=0)
        if self.exact is None:
            several = self.estimate @ self.weights + self._half_widths(own) * [[-1], [1]]
        else:
            several = np.array(self.exact.interval(level))
        low, high = np.where(self.alone, single, several)
        return low, high

    def pvalue(self, null: Array) -> Array:
        pvalues = np.empty(len(null)) if self.exact is None else self.exact.pvalue(null)
        for at, distance in enumerate(null - self.estimate @ self.weights):
            if self.alone[at] and self._factors[at]:
                nulls, place = self.estimate.copy(), self.leading[at]
                nulls[place] = null[at] / self._factors[at]
                pvalues[at] = self.own.pvalue(nulls)[place]
            elif self.alone[at] or (self.exact is None and not distance):
                pvalues[at] = not distance
            elif self.exact is None:
                reach = self._table[:, int(distance > 0), at]
                beyond = max(abs(distance) / max(reach[-1], 1e-150), 1)
                score = np.interp(abs(distance), reach, _SCORES) * beyond
                pvalues[at] = 2 * scipy.special.ndtr(-score)
        return pvalues

    def joint(self, index: Array, null: Array) -> tuple[float, float]:
        """Without the method's own test, the sums' normal scores are taken as jointly normal."""
        if self.exact is not None and len(index) > 1:
            return self.exact.joint(index, null)
        centre = self.estimate @ self.weights
        nulls = centre.copy()
        nulls[index] = null
        scores = scipy.special.ndtri(np.maximum(self.pvalue(nulls) / 2, 1e-300))
        scores = (scores * np.sign(nulls - centre))[index]
        mixing = whitening(
            as_correlation(covariance_of_sums(self.covariance, self.weights[:, index]))
        )
        statistic = float(np.sum((scores @ mixing) ** 2))
        return statistic, float(scipy.special.chdtrc(max(mixing.shape[1], 1), statistic))

    def warnings(self, level: float) -> tuple[str, ...]:
        return self.own.warnings(level)

    @property
    def _factors(self) -> Array:
        return self.weights[self.leading, np.arange(len(self.leading))]

    @cached_property
    def _table(self) -> Array:
        """(scores, 2, m): the half-widths at each level."""
        levels = scipy.special.erf(_SCORES[1:] / np.sqrt(2))
        found = [self._half_widths(np.array(self.own.interval(each))) for each in levels]
        return np.minimum(np.maximum.accumulate([np.zeros_like(found[0]), *found]), 1e300)

    def _half_widths(self, own: Array) -> Array:
        """(2, m), below and above, from the parameters' (2, p) limits."""
        correlation = np.nan_to_num(as_correlation(self.covariance))
        np.fill_diagonal(correlation, 1)
        sides, found = np.abs(own - self.estimate)[:, :, None], []
        for same, other in sides, sides[::-1]:
            parts = np.where(self.weights > 0, same, np.where(self.weights < 0, other, 0))
            bounded = np.isfinite(parts).all(axis=0)
            parts = np.where(bounded, parts, 0) * self.weights
            squares = np.maximum(np.sum(parts * (correlation @ parts), axis=0), 0)
            found.append(np.where(bounded, np.sqrt(squares), np.inf))
        return np.array(found)


@dataclass(frozen=True, eq=False)
class JoinedLimits(Limits):
    """The limits of several zones' parameters in a row. ``ends`` says where each zone's stop."""

    parts: Sequence[Limits]
    ends: Array

    def interval(self, level: float) -> tuple[Array, Array]:
        low, high = np.hstack([each.interval(level) for each in self.parts])
        return low, high

    def pvalue(self, null: Array) -> Array:
        pairs = zip(self.parts, np.split(null, self.ends[:-1]), strict=True)
        return np.concatenate([each.pvalue(own) for each, own in pairs])

    def joint(self, index: Array, null: Array) -> tuple[float, float]:
        raise AssertionError("Only sums of these parameters are tested together.")


@dataclass(frozen=True, eq=False)
class LinkedLimits(Limits):
    """The means whose ``link`` is ``offset`` plus a value within the ``linear`` limits."""

    linear: Limits
    offset: Array
    link: Scale

    def interval(self, level: float) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            ends = self.link.inverse(np.array(self.linear.interval(level)) + self.offset)
        low, high = np.sort(ends, axis=0)
        return low, high

    def pvalue(self, null: Array) -> Array:
        return self.linear.pvalue(self._linear(null) - self.offset)

    def joint(self, index: Array, null: Array) -> tuple[float, float]:
        return self.linear.joint(index, self._linear(null) - self.offset[index])

    def warnings(self, level: float) -> tuple[str, ...]:
        return self.linear.warnings(level)

    def _linear(self, null: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.link.forward(np.clip(null, self.link.low, self.link.high))


def through_link(linear: Inference, offset: Array, link: Scale) -> Inference:
    """From linear predictors, less their offset, to means. Errors follow to first order."""
    drawn = linear.distribution
    with np.errstate(all="ignore"):
        mean = link.inverse(linear.estimate + offset)
        slopes = 1 / link.slope(mean)
        drawn = None if drawn is None else link.inverse(drawn + offset[:, None])
    return replace(
        linear,
        estimate=mean,
        standard_error=linear.standard_error * np.abs(slopes),
        covariance=linear.covariance * np.outer(slopes, slopes),
        limits=LinkedLimits(linear.limits, offset, link),
        bias=None if linear.bias is None else linear.bias * slopes,
        distribution=drawn,
        coupling=linear.coupling
        and replace(linear.coupling, scores=linear.coupling.scores * slopes),
        combine=partial(_of_means, linear, mean, slopes),
    )


def _of_means(linear: Inference, mean: Array, slopes: Array, weights: Array) -> Inference:
    """Sums of such means, by the delta method."""
    found = combination(linear, weights * slopes[:, None])
    return through_link(found, mean @ weights - found.estimate, REAL)
