"""The distribution of the estimates' errors."""

from dataclasses import dataclass

import numpy as np
import scipy

from geoboot.core.arrays import Array

#: A forecast shortens one arm of an interval by at most this share.
MOST_SHORTENED = 0.4
#: The arms follow a forecast exactly where they are this many scales long, between 90 and 95%.
USUAL_ARM = 1.9
#: A second view starts to count when it is this many times wider, and then counts in full.
_EXCESS = 1.1, 1.4


def arm_factors(lean: Array) -> Array:
    """What a forecast of ``lean`` arms does to the arm on its side.

    The shortening levels off, so that the estimate stays well inside its interval even where the
    field is not stationary and the forecast is wrong.
    """
    return 1 + np.where(lean > 0, lean, MOST_SHORTENED * np.tanh(lean / MOST_SHORTENED))


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors of p estimates: each is about ``shift`` plus ``scale`` times Student's t.

    Attributes
    ----------
    scale, df, shift
        (p,) each. A positive shift means that the estimate is more likely too high.
    spread
        (p,): the estimated standard deviations. ``scale`` is mostly larger, since it must also
        allow for dependence that the data cannot rule out.
    too_far
        (p,): the dependence seems to reach too far across the region for the interval to hold.
    """

    scale: Array
    df: Array
    shift: Array
    spread: Array
    too_far: Array

    def arms(self, level: float) -> Array:
        """(2, p): how far the interval of that level reaches below the estimate, and above."""
        return -scipy.special.stdtrit(self.df, (1 - level) / 2) * self._scales()

    def tail(self, deviations: Array) -> Array:
        """(p,): the two-sided p-value of truths that lie ``deviations`` above the estimates."""
        scale = np.where(deviations < 0, *self._scales())
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            score = np.where(deviations == 0, 0, np.abs(deviations) / scale)
        return 2 * scipy.special.stdtr(self.df, -score)

    def _scales(self) -> Array:
        lean = self.shift / np.maximum(USUAL_ARM * self.scale, 1e-300)
        return self.scale * arm_factors(lean * [[1], [-1]])

    def unless_exceeded_by(self, other: "Errors") -> "Errors":
        """These errors, moved towards ``other`` where it is wider by more than its noise explains.

        Always taking the wider of two noisy views would lengthen every interval.
        """
        own, theirs = self.arms(0.95).sum(axis=0), other.arms(0.95).sum(axis=0)
        ratio = np.sqrt(theirs / np.maximum(own, 1e-150))
        ratio *= np.sqrt(other.spread / np.maximum(self.spread, 1e-150))
        return self.towards(other, np.interp(ratio, _EXCESS, (0, 1)) * (theirs > own))

    def towards(self, other: "Errors", part: Array) -> "Errors":
        """These errors, each moved ``part`` of the way to ``other``."""
        return Errors(
            self.scale + part * (other.scale - self.scale),
            1 / (1 / self.df + part * (1 / other.df - 1 / self.df)),
            self.shift + part * (other.shift - self.shift),
            self.spread + part * (other.spread - self.spread),
            np.where(part > 0.5, other.too_far, self.too_far),
        )
