"""Limits for an estimate whose variance depends on the value that is tested."""

from dataclasses import dataclass

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.methods.base import Limits, from_covariance
from geoboot.methods.intervals import wald


@dataclass(frozen=True, eq=False)
class ScoreLimits(Limits):
    """The values at a distance d from the estimate with ``d**2 <= t**2 * (variance + tilt * d)``.

    ``t`` is Student's, with the (p,) degrees of ``freedom``. ``bounds`` (2, p) hold the limits.
    On the side where the variance shrinks, a tilt fades as it nears the standard error: a zone
    may hold none of what the sites round it suggest.
    """

    estimate: Array
    covariance: Array
    freedom: Array
    tilt: Array
    bounds: Array

    def interval(self, level: float) -> tuple[Array, Array]:
        squared = scipy.special.stdtrit(self._freedom, (1 + level) / 2) ** 2
        shift = squared * self._tilts / 2
        half = np.sqrt(squared * self.covariance.diagonal() + shift**2)
        low, high = np.clip(self.estimate + shift + [[-1], [1]] * half, *self.bounds)
        return low, high

    def pvalue(self, null: Array) -> Array:
        distance = null - self.estimate
        tilt = np.where(distance < 0, *self._tilts)
        variance = np.maximum(self.covariance.diagonal() + tilt * distance, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            score = np.where(distance == 0, 0, np.abs(distance) / np.sqrt(variance))
        possible = (self.bounds[0] <= null) & (null <= self.bounds[1])
        return 2 * scipy.special.stdtr(self._freedom, -score) * possible

    def joint(self, index: Array, null: Array) -> tuple[float, float]:
        statistic = float(wald(self.estimate[index] - null, self.covariance[np.ix_(index, index)]))
        freedom = self._freedom[index].min()
        return statistic, float(scipy.special.fdtrc(len(index), freedom, statistic / len(index)))

    @property
    def _tilts(self) -> Array:
        """(2, p): below the estimate, and above it."""
        error = np.maximum(from_covariance(self.covariance), np.abs(self.tilt))
        faded = self.tilt * (1 - np.abs(self.tilt) / np.where(error > 0, error, 1))
        return np.where(self.tilt * [[-1], [1]] > 0, self.tilt, faded)

    @property
    def _freedom(self) -> Array:
        return np.minimum(self.freedom, 1e9)
