"""The distribution of the estimates' errors."""

from dataclasses import dataclass

import numpy as np
import scipy

from geoboot.core.arrays import Array

#: A second view starts to count when it is this many times wider, and then counts in full.
_EXCESS = 1.1, 1.4


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors of p estimates: each is taken as ``scale`` times Student's t with ``df``.

    Attributes
    ----------
    scale, df
        (p,) each.
    spread
        (p,): the estimated standard deviations. ``scale`` is larger, since it must also allow for
        dependence that the data cannot rule out.
    too_far
        (p,): the dependence seems to reach too far across the region for the interval to hold.
    """

    scale: Array
    df: Array
    spread: Array
    too_far: Array

    def half_width(self, level: float) -> Array:
        """(p,): the size that the error stays within with probability ``level``."""
        return -scipy.special.stdtrit(self.df, (1 - level) / 2) * self.scale

    def tail(self, distance: Array) -> Array:
        """(p,): the chance that the error is at least ``distance`` in size."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            score = np.where(distance == 0, 0, np.abs(distance) / self.scale)
        return 2 * scipy.special.stdtr(self.df, -score)

    def unless_exceeded_by(self, other: "Errors") -> "Errors":
        """These errors, moved towards ``other`` where it is wider by more than its noise explains.

        Always taking the wider of two noisy views would lengthen every interval.
        """
        own, theirs = self.half_width(0.95), other.half_width(0.95)
        ratio = np.sqrt(theirs / np.maximum(own, 1e-150))
        ratio *= np.sqrt(other.spread / np.maximum(self.spread, 1e-150))
        part = np.interp(ratio, _EXCESS, (0, 1)) * (theirs > own)
        return Errors(
            self.scale + part * (other.scale - self.scale),
            1 / (1 / self.df + part * (1 / other.df - 1 / self.df)),
            self.spread + part * (other.spread - self.spread),
            np.where(part == 1, other.too_far, self.too_far),
        )
