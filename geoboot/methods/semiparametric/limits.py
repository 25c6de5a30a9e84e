"""Limits for fitted Gaussian models."""

from dataclasses import dataclass

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.methods.base import Limits, from_covariance
from geoboot.methods.intervals import wald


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


@dataclass(frozen=True, eq=False)
class PredictionLimits(Limits):
    """``estimate + spread * pivot``, for each target's quantiles of the pivot.

    ``pivots`` is (m, q) at the q ``probabilities``. Without them, the pivot is standard normal.
    """

    estimate: Array
    spread: Array
    probabilities: Array | None = None
    pivots: Array | None = None

    def _quantile(self, probability: float) -> Array:
        if self.probabilities is None or self.pivots is None:
            return scipy.special.ndtri(probability)
        place = np.interp(probability, self.probabilities, np.arange(len(self.probabilities)))
        below = min(int(place), len(self.probabilities) - 2)
        return self.pivots[:, below : below + 2] @ [1 - (place - below), place - below]

    def interval(self, level: float) -> tuple[Array, Array]:
        low, high = (self._quantile(tail) for tail in ((1 - level) / 2, (1 + level) / 2))
        return self.estimate + self.spread * low, self.estimate + self.spread * high

    def pvalue(self, null: Array) -> Array:
        score = (null - self.estimate) / np.where(self.spread > 0, self.spread, 1)
        if self.probabilities is None or self.pivots is None:
            below = scipy.special.ndtr(score)
        else:
            pairs = zip(score, self.pivots, strict=True)
            below = np.array([np.interp(value, row, self.probabilities) for value, row in pairs])
        return np.where(self.spread > 0, 2 * np.minimum(below, 1 - below), score == 0)

    def joint(self, index: Array, null: Array) -> tuple[float, float]:
        raise GeobootError("Kriging has no joint test. Use pvalue, or bootstrap_distribution.")
