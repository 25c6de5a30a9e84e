"""Intervals and tests on a parameter's natural scale, leaning towards the long tail."""

from dataclasses import dataclass, field

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.methods.base import Limits
from geoboot.methods.calibrated.errors import Errors
from geoboot.methods.calibrated.frame import whitening
from geoboot.methods.calibrated.linear import Views
from geoboot.methods.calibrated.skew import skew_factors
from geoboot.methods.constant import UnanimousLimits
from geoboot.statistics.scales import REAL, Scale


@dataclass(frozen=True, eq=False)
class CalibratedLimits(Limits):
    """Limits for estimates whose first-order errors are ``errors``.

    Attributes
    ----------
    stretch
        (2, p): how much longer the lower and the upper arm are made, for skewness.
    views
        What a joint test needs.
    trials
        (p,): where positive, the parameter is a share of exactly 0 or 1, which has no first-order
        error. It gets the binomial limits for this many sites.
    """

    estimate: Array
    scales: tuple[Scale, ...]
    errors: Errors
    stretch: Array
    views: Views
    trials: Array
    _whitened: dict[bytes, tuple[Array, Errors]] = field(default_factory=dict, repr=False)

    @classmethod
    def of(
        cls, estimate: Array, scales: tuple[Scale, ...], views: Views, trials: Array, leans: Array
    ) -> "CalibratedLimits":
        """``leans`` marks the parameters whose interval is to follow their skewness."""
        errors = views.errors()
        stretch = skew_factors(views.skewness() * leans, views.influence.sums, errors.spread)
        return cls(estimate, scales, errors, stretch, views, trials)

    def interval(self, level: float) -> tuple[Array, Array]:
        arms = self.errors.arms(level) * self.stretch * [[-1], [1]]
        limits = self.estimate + arms
        for j, scale in self._curved():
            with np.errstate(over="ignore"):
                centre = self.estimate[j]
                limits[:, j] = scale.inverse(
                    scale.forward(centre) + arms[:, j] * scale.slope(centre)
                )
        if self.trials.any():
            limits[:, self.trials > 0] = self._unanimous().interval(level)
        return np.minimum(limits[0], self.estimate), np.maximum(limits[1], self.estimate)

    def pvalue(self, null: Array) -> Array:
        tails = self.errors.tail(self._deviations(null))
        if self.trials.any():
            tails[self.trials > 0] = self._unanimous().pvalue(np.clip(null[self.trials > 0], 0, 1))
        return tails

    def joint(self, index: Array, null: Array) -> tuple[float, float]:
        """Each of a set of uncorrelated combinations is calibrated as a single parameter is.

        Their p-values become normal scores, whose sum of squares is referred to chi-square.
        """
        everywhere = self.estimate.copy()
        everywhere[index] = null
        positions = np.arange(len(everywhere))[index]
        varying = positions[(self.errors.spread[positions] > 0) & (self.trials[positions] == 0)]
        tails = self.pvalue(everywhere)[positions]
        if len(varying) > 1:
            deviations = self._deviations(everywhere, stretched=False)
            if not np.isfinite(deviations[varying]).all():
                return np.inf, 0.0
            directions, errors = self._uncorrelated(varying)
            combined = errors.tail(deviations[varying] @ directions[varying])
            tails = np.append(tails[~np.isin(positions, varying)], combined)
        statistic = float(np.sum(scipy.special.ndtri(tails / 2) ** 2))
        return statistic, float(scipy.special.chdtrc(len(tails), statistic))

    def _uncorrelated(self, positions: Array) -> tuple[Array, Errors]:
        key = positions.tobytes()
        if key not in self._whitened:
            whitened = whitening(self.views.influence.covariance(positions))
            directions = np.zeros((len(self.estimate), whitened.shape[1]))
            directions[positions] = whitened
            self._whitened[key] = directions, self.views.errors(directions)
        return self._whitened[key]

    def _unanimous(self) -> UnanimousLimits:
        marked = self.trials > 0
        return UnanimousLimits(self.estimate[marked].round(), self.trials[marked])  # type: ignore[arg-type]

    def _curved(self) -> list[tuple[int, Scale]]:
        return [
            (j, scale)
            for j, scale in enumerate(self.scales)
            if scale.name != REAL.name and scale.low < self.estimate[j] < scale.high
        ]

    def _deviations(self, null: Array, stretched: bool = True) -> Array:
        """(p,): the first-order errors that would put a limit at ``null``."""
        deviations = null - self.estimate
        for j, scale in self._curved():
            centre, value = self.estimate[j], np.clip(null[j], scale.low, scale.high)
            with np.errstate(divide="ignore"):
                deviations[j] = (scale.forward(value) - scale.forward(centre)) / scale.slope(centre)
        if stretched:
            deviations /= np.where(deviations < 0, *self.stretch)
        return deviations
