"""From a design, which weights the sites and knows their error, to an interval."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from geoboot.core.arrays import Array, as_correlation
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.methods.base import Coupling, Inference, Limits, Method, from_covariance
from geoboot.methods.calibrated.quantiles import Distribution, QuantileLimits
from geoboot.methods.intervals import NormalLimits
from geoboot.methods.regional.limits import ScoreLimits
from geoboot.methods.regional.tilt import counted, effects_of, least_tilt, tilt_of
from geoboot.statistics.base import Statistic
from geoboot.statistics.moments import Mean
from geoboot.statistics.quantile import Quantile, weighted_quantiles
from geoboot.statistics.scales import Scale, bounds_of

_AT_BOUND = Diagnostic(
    "share_at_bound",
    "A share is 0 or 1 at all the sites that bear on it, so its interval rests on their count "
    "alone. If what was not seen comes in patches between the sites, it is too narrow.",
)
_LONG_TAIL = Diagnostic(
    "long_tail",
    "A few sites with extreme values carry much of the estimate. If the sites missed more such "
    "ground, the interval does not reach far enough on that side. Add sites where the extremes "
    "lie, or give a covariate that shows them.",
)
_EXTREME = Diagnostic(
    "extreme_quantile",
    "The interval of a quantile reaches the least or the greatest value observed, and the quantile "
    "may lie beyond it. Choose a level nearer 0.5, or add sites.",
)


@dataclass(frozen=True, eq=False)
class Errors:
    """The error in the weighted means of p columns.

    Attributes
    ----------
    covariance, freedom
        (p, p), and the (p,) degrees of freedom of its diagonal.
    correction
        (p,): what the means would gain if the weights could be negative.
    coupling
        How the errors go together with those of other zones.
    """

    covariance: Array
    freedom: Array
    correction: Array
    coupling: Coupling | None = None
    warnings: tuple[str, ...] = ()


class ZoneDesign(ABC):
    """How the sites stand for one zone.

    Attributes
    ----------
    rows, weights
        The sites that bear on it, and their positive weights, which sum to one.
    exposure
        The part of each weight that stands for ground that was not seen.
    """

    rows: Array
    weights: Array
    exposure: Array
    #: Every cell of the zone was observed.
    is_census = False
    #: An estimate may leave the range of the data, as a regression's can.
    extrapolates = False
    #: The mean of this zone is warned of if its tilt is over this many standard errors.
    most_lean = np.inf

    @abstractmethod
    def errors(self, effects: Array, as_shares: Array) -> Errors:
        """For (rows, p) values of mean zero. ``as_shares`` marks those of a share of the zone."""


class Census(ZoneDesign):
    """A zone with no ground unseen."""

    is_census = True

    def __init__(self, rows: Array, areas: Array) -> None:
        self.rows, self.weights, self.exposure = rows, areas / areas.sum(), 0 * areas

    def errors(self, effects: Array, as_shares: Array) -> Errors:
        zeros = np.zeros(effects.shape[1])
        return Errors(np.diag(zeros), zeros + np.inf, zeros)


class Domain(ZoneDesign):
    """The part of a zone whose ground is like the ``members`` among its rows, wherever that is."""

    def __init__(self, whole: ZoneDesign, members: Array) -> None:
        self._whole, self._members = whole, members
        self._share = whole.weights[members].sum()
        self.rows = whole.rows[members]
        self.weights = whole.weights[members] / self._share
        self.exposure = whole.exposure[members] / self._share
        self.is_census, self.extrapolates = whole.is_census, whole.extrapolates

    def errors(self, effects: Array, as_shares: Array) -> Errors:
        everywhere = np.zeros((len(self._members), effects.shape[1]))
        everywhere[self._members] = effects / self._share
        return self._whole.errors(everywhere, np.zeros_like(as_shares))


class _Sum(Statistic):
    """One sum of another statistic's parameters, with (p, 1) weights."""

    def __init__(self, statistic: Statistic, weights: Array) -> None:
        self._statistic, self._weights = statistic, weights

    def value(self, sample: Sample) -> Array:
        return self._statistic.value(sample) @ self._weights

    def influence(self, sample: Sample) -> Array:
        return effects_of(sample, self._statistic) @ self._weights * sample.shares[:, None]


class RegionMethod(Method):
    """A method whose samples carry a ``ZoneDesign``, from which their weights come."""

    target = "region"
    required_offers = ("influence",)
    #: Intervals are symmetric, as survey reports have them, unless one would leave its range.
    _symmetric = False

    def check_support(self, sample: Sample, statistic: Statistic) -> str | None:
        if statistic.reads_sites:
            return f"the {statistic.name} is a property of the process, not of a region"
        return None

    def infer(self, sample: Sample, statistic: Statistic, run: Run) -> Inference:
        design, estimate = sample.design, statistic.value(sample)
        if design.is_census:
            zeros = np.zeros((len(estimate),) * 2)
            return Inference(estimate, zeros[0], zeros, NormalLimits(estimate, zeros), self)
        if isinstance(statistic, Quantile):
            return self._for_quantiles(sample, statistic)
        effects, scales = effects_of(sample, statistic), statistic.scales(sample)
        counts = counted(sample, statistic)
        plain = [isinstance(statistic, Mean) or each == "accuracy" for each in statistic.labels]
        errors = design.errors(effects, counts & plain)
        bounds, likely = _ranges(sample, statistic, scales)
        estimate = _corrected(estimate, errors.correction, likely)

        error = from_covariance(errors.covariance)
        constant = counts & (np.ptp(effects, axis=0) <= 1e-12)
        tilt = tilt_of(sample, statistic, effects, error)
        # Where the share varies elsewhere, sites near by lend a zone about as much again.
        least = least_tilt(sample, statistic, estimate, bounds) * np.where(constant, 1, 0.5)
        tilt = np.where(np.abs(least) > np.abs(tilt), least, tilt)
        if self._symmetric:
            tilt[np.minimum(estimate - bounds[0], bounds[1] - estimate) > 2 * error] = 0
        limits = ScoreLimits(estimate, errors.covariance, errors.freedom, tilt, bounds)
        leans = np.abs(tilt) / design.most_lean > error
        warnings = (_AT_BOUND,) * bool(constant.any())
        warnings += (_LONG_TAIL,) * (isinstance(statistic, Mean) and bool(np.any(leans & ~counts)))
        inference = self._inference(estimate, errors, limits, warnings)
        if "factors" not in statistic.offers:
            return inference
        # Coefficients may be so correlated that a sum's limits cannot be recovered from theirs.
        return replace(inference, combine=partial(self._of_sums, sample, statistic, inference))

    def _of_sums(
        self, sample: Sample, statistic: Statistic, whole: Inference, weights: Array
    ) -> Inference:
        """Each sum is solved alone, so that it does not depend on the others."""
        each = [self.infer(sample, _Sum(statistic, own[:, None]), Run()) for own in weights.T]
        parts: list[Any] = [part.limits for part in each]
        error = np.concatenate([part.standard_error for part in each])
        covariance = as_correlation(weights.T @ whole.covariance @ weights) * np.outer(error, error)
        limits = ScoreLimits(
            whole.estimate @ weights,
            covariance,
            np.concatenate([part.freedom for part in parts]),
            np.concatenate([part.tilt for part in parts]),
            np.hstack([part.bounds for part in parts]),
        )
        return Inference(limits.estimate, error, covariance, limits, self)

    def _for_quantiles(self, sample: Sample, statistic: Quantile) -> Inference:
        """The interval of the share below each quantile, inverted (Woodruff 1952)."""
        count = len(statistic.levels)
        errors = sample.design.errors(statistic.steps(sample), np.zeros(count, bool))
        bounds = np.array([np.zeros(count), np.ones(count)])
        levels = _corrected(statistic.levels, errors.correction, bounds)
        levels[np.argsort(statistic.levels)] = np.sort(levels)
        estimate = weighted_quantiles(sample.values[:, 0], sample.weights, levels)
        shares = ScoreLimits(levels, errors.covariance, errors.freedom, np.zeros(count), bounds)
        limits = QuantileLimits(estimate, levels, Distribution.of(sample), shares)
        slopes = limits.slopes()
        errors = replace(errors, covariance=errors.covariance * np.outer(slopes, slopes))
        low, high = shares.interval(0.95)
        extreme = np.any((low <= 0) | (high >= 1) | limits.beyond_the_data())
        return self._inference(estimate, errors, limits, (_EXTREME,) * bool(extreme))

    def _inference(
        self, estimate: Array, errors: Errors, limits: Limits, warnings: tuple[str, ...]
    ) -> Inference:
        return Inference(
            estimate,
            from_covariance(errors.covariance),
            errors.covariance,
            limits,
            self,
            warnings=errors.warnings + warnings,
            coupling=errors.coupling,
        )


def _ranges(sample: Sample, statistic: Statistic, scales: tuple[Scale, ...]) -> tuple[Array, Array]:
    """(2, p) each: the values that the parameters can take, and that their estimates may."""
    bounds = bounds_of(scales)
    if not isinstance(statistic, Mean):
        return bounds, bounds
    seen = statistic.extremes(sample)
    bounds[0, seen[0] >= 0] = 0
    return bounds, bounds if sample.design.extrapolates else seen


def _corrected(estimate: Array, correction: Array, bounds: Array) -> Array:
    """As much of the correction as keeps all in range. One part for all keeps sums as they are."""
    room = np.maximum(np.where(correction > 0, bounds[1] - estimate, estimate - bounds[0]), 0)
    beyond = np.abs(correction) > room + 1e-12 * np.abs(correction).max()
    part = np.min(room[beyond] / np.abs(correction[beyond]), initial=1.0)
    return np.clip(estimate + part * correction, *bounds)
