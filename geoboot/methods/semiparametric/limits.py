"""Limits for fitted Gaussian models."""

from dataclasses import dataclass

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.geostat.whitening import WhitenedResiduals
from geoboot.methods.base import Limits, from_covariance
from geoboot.methods.intervals import wald


@dataclass(frozen=True, eq=False)
class CheckedLimits(Limits):
    """Limits that carry the whitened residuals, for ``Result.plot``."""

    limits: Limits
    diagnostic: WhitenedResiduals

    def interval(self, level: float) -> tuple[Array, Array]:
        return self.limits.interval(level)

    def pvalue(self, null: Array) -> Array:
        return self.limits.pvalue(null)

    def joint(self, index: Array, null: Array) -> tuple[float, float]:
        return self.limits.joint(index, null)


@dataclass(frozen=True, eq=False)
class StudentLimits(Limits):
    """Student's t for each parameter, and F for several."""

    estimate: Array
    covariance: Array
    freedom: int

    def interval(self, level: float) -> tuple[Array, Array]:
        half = scipy.special.stdtrit(self.freedom, (1 + level) / 2) * from_covariance(
            self.covariance
        )
        return self.estimate - half, self.estimate + half

    def pvalue(self, null: Array) -> Array:
        score = np.abs(self.estimate - null) / from_covariance(self.covariance)
        return 2 * scipy.special.stdtr(self.freedom, -score)

    def joint(self, index: Array, null: Array) -> tuple[float, float]:
        statistic = float(wald(self.estimate[index] - null, self.covariance[np.ix_(index, index)]))
        return statistic, float(
            scipy.special.fdtrc(len(index), self.freedom, statistic / len(index))
        )
