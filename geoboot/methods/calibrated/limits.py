"""Intervals and tests on a parameter's natural scale, leaning towards the long tail."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from geoboot.core.arrays import Array
from geoboot.methods.base import Limits
from geoboot.methods.calibrated.linear import Errors, View, whitening
from geoboot.statistics.scales import REAL, Scale


@dataclass(frozen=True, eq=False)
class CalibratedLimits(Limits):
    """Limits for estimates whose first-order errors are ``errors``.

    Attributes
    ----------
    stretch
        (2, p): how much longer the lower and the upper arm are made, for skewness.
    views
        What a joint test needs; empty for a single parameter.
    """

    estimate: Array
    scales: tuple[Scale, ...]
    errors: Errors
    stretch: Array
    views: tuple[View, ...] = ()
    _whitened: dict[bytes, tuple[Array, Errors]] = field(default_factory=dict, repr=False)

    def interval(self, level: float) -> tuple[Array, Array]:
        arms = self.errors.half_width(level) * self.stretch * [[-1], [1]]
        limits = self.estimate + arms
        for j, scale in self._curved():
            with np.errstate(over="ignore"):
                centre = self.estimate[j]
                limits[:, j] = scale.inverse(
                    scale.forward(centre) + arms[:, j] * scale.slope(centre)
                )
        return np.minimum(limits[0], self.estimate), np.maximum(limits[1], self.estimate)

    def pvalue(self, null: Array) -> Array:
        return self.errors.tail(self._deviations(null))

    def joint(self, index: Array, null: Array) -> tuple[float, float]:
        """Each of a set of uncorrelated combinations is calibrated as a single parameter is.

        Their p-values become normal scores, whose sum of squares is referred to chi-square.
        """
        everywhere = self.estimate.copy()
        everywhere[index] = null
        positions = np.arange(len(everywhere))[index]
        if len(positions) == 1:
            tails = self.pvalue(everywhere)[positions]
        else:
            deviations = self._deviations(everywhere, stretched=False)
            directions, errors = self._uncorrelated(positions)
            fixed = self.errors.spread[positions] == 0
            if not np.isfinite(deviations).all() or deviations[positions][fixed].any():
                return np.inf, 0.0
            tails = errors.tail(deviations @ directions)
        statistic = float(np.sum(special.ndtri(tails / 2) ** 2))
        return statistic, float(special.chdtrc(len(tails), statistic))

    def _uncorrelated(self, positions: Array) -> tuple[Array, Errors]:
        key = positions.tobytes()
        if key not in self._whitened:
            covariance = self.views[0].covariance()[np.ix_(positions, positions)]  # type: ignore[union-attr]
            covariance[np.diag(covariance) <= 0, np.diag(covariance) <= 0] = 1
            directions = np.eye(len(self.estimate))[:, positions] @ whitening(covariance)
            self._whitened[key] = directions, Errors.of(self.views, directions)
        return self._whitened[key]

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


def skew_stretch(sums: Array, spread: Array, estimate: Array, scales: tuple[Scale, ...]) -> Array:
    """(2, p): factors for the two arms, from the (cells, p) sums of influence values.

    A sample that misses the long tail has both a low estimate and a low standard error. The
    Edgeworth expansion of a studentized mean (Hall 1992, section 2.6) lengthens the arm on that
    side by ``(2 z**2 + 1) / (6 z)`` times the estimate's skewness, about 3/4 at the usual levels.
    """
    independent = np.maximum(np.linalg.norm(sums, axis=0), 1e-300)
    scores = sums / independent
    # Dependence leaves fewer effective cells, and so more of their skewness in the sum.
    lean = 0.75 * np.sum(scores * scores * scores, axis=0) * spread / independent
    for j, scale in enumerate(scales):
        if scale.name != REAL.name and scale.low < estimate[j] < scale.high:
            step = 1e-4 * min(estimate[j] - scale.low, scale.high - estimate[j])
            bend = np.log(scale.slope(estimate[j]) / scale.slope(estimate[j] + step)) / step
            # The natural scale already leans by this much.
            lean[j] -= np.median([0, lean[j], bend * spread[j]])
    lean = np.clip(lean, -1, 1) * [[-1], [1]]
    # The skewness is too noisy to shorten the other arm as much.
    return np.exp(np.where(lean > 0, lean, lean / 2))
