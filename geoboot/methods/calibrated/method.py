"""The method itself: from a statistic's cheapest offer to an inference."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.methods.base import Inference, Limits, Method, from_covariance
from geoboot.methods.calibrated.frame import Frame, frame_for, positive_shares
from geoboot.methods.calibrated.halves import influence_sums
from geoboot.methods.calibrated.limits import CalibratedLimits, skew_stretch
from geoboot.methods.calibrated.linear import Errors, ErrorView, InfluenceView, View
from geoboot.methods.calibrated.quantiles import Distribution, QuantileLimits, indicator_sums
from geoboot.statistics.base import Statistic
from geoboot.statistics.scales import SHARE, Scale


@dataclass(frozen=True)
class Calibrated(Method):
    """The default method: an interval that covers at its level, with nothing to tune."""

    _key: ClassVar[str] = "auto"
    _takes_sums: ClassVar[bool] = True

    def _infer(self, sample: Sample, statistic: Statistic, run: Run) -> Inference:
        frame = frame_for(sample)
        estimate = statistic.value(sample)
        if hasattr(statistic, "levels"):
            return self._quantiles(sample, frame, estimate, np.asarray(statistic.levels, float))
        factors = statistic.factors(sample)
        given = None
        if factors is not None:
            sums = frame.sums(factors.loadings * factors.errors[:, None])
            given = ErrorView.of(frame, positive_shares(sample), factors)
        elif (influence := statistic.influence(sample)) is not None:
            sums = frame.sums(influence)
        else:
            sums, _ = influence_sums(sample, statistic, frame, run)
        scales = statistic.scales(sample)
        limits, correlation = _calibrate(frame, sums, estimate, scales, given)
        return self._inference(estimate, limits.errors.spread, correlation, limits)

    def _quantiles(self, sample: Sample, frame: Frame, estimate: Array, levels: Array) -> Inference:
        ordered = Distribution.of(sample)
        sums = indicator_sums(sample, frame, ordered, levels)
        shares, correlation = _calibrate(frame, sums, levels, (SHARE,) * len(levels))
        limits = QuantileLimits(estimate, levels, ordered, shares)
        low, high = limits.interval(0.9)
        slope = (high - low) / np.maximum(2 * shares.errors.half_width(0.9), 1e-300)
        return self._inference(estimate, shares.errors.spread * slope, correlation, limits)

    def _inference(
        self, estimate: Array, spread: Array, correlation: Array, limits: Limits
    ) -> Inference:
        return Inference(estimate, spread, correlation * np.outer(spread, spread), limits, self)


def _calibrate(
    frame: Frame,
    sums: Array,
    estimate: Array,
    scales: tuple[Scale, ...],
    given: ErrorView | None = None,
) -> tuple[CalibratedLimits, Array]:
    own = InfluenceView.of(frame, sums)
    views: tuple[View, ...] = (own,) if given is None else (own, given)
    errors = Errors.of(views, np.eye(len(estimate)))
    stretch = skew_stretch(sums, errors.spread, estimate, scales)
    covariance = own.covariance()
    spread = np.maximum(from_covariance(covariance), 1e-150)
    limits = CalibratedLimits(estimate, scales, errors, stretch, views if len(sums.T) > 1 else ())
    return limits, covariance / np.outer(spread, spread)
