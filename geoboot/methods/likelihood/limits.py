"""Intervals, regions and tests from the profile of the likelihood."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.methods.base import Limits, from_covariance
from geoboot.methods.likelihood.calibration import Calibration
from geoboot.methods.likelihood.constraints import constrained_deviance
from geoboot.methods.likelihood.fits import JointFit, LikelihoodFit
from geoboot.methods.likelihood.means import MeansFit
from geoboot.methods.likelihood.profile import Peak

#: A profile that is still under the threshold this many standard errors out never crosses it.
_HORIZON = 1e6
_RAYS = 72
_RESTARTS = 5
_APPROACH = (0.3, 0.6, 0.85, 1.0)


@dataclass(frozen=True, eq=False)
class ProfileLimits(Limits):
    """The values whose profile ratio is under a threshold. An unbounded side is infinite."""

    fit: LikelihoodFit
    calibration: Calibration
    _found: dict[float, Array] = field(default_factory=dict, repr=False)
    _rays: dict[int, list["_Ray"]] = field(default_factory=dict, repr=False)

    def interval(self, level: float) -> tuple[Array, Array]:
        if level not in self._found:
            each = range(len(self.fit.estimate))
            thresholds = np.array([self.calibration.threshold(level, (k,)) for k in each])
            if isinstance(self.fit, MeansFit):
                self._found[level] = self.fit.ends(thresholds)
            else:
                self._found[level] = np.array([self._ends(k, thresholds[k]) for k in each]).T
        low, high = self._found[level].copy()
        return low, high

    def pvalue(self, null: Array) -> Array:
        each = np.arange(len(null))[:, None]
        return np.array([self.joint(index, null[index])[1] for index in each])

    def joint(self, index: Array, null: Array) -> tuple[float, float]:
        index, null = np.asarray(index), np.asarray(null, float)
        if np.isnan(null).any():
            return np.nan, np.nan
        statistic = np.inf
        if np.isfinite(null).all():
            statistic = self.fit.deviance(self.fit.peak(index, null))
            if isinstance(self.fit, JointFit) and statistic > 1:
                statistic = min(statistic, self._followed(index, null))
        return statistic, self.calibration.pvalue(statistic, tuple(index.tolist()))

    def constrained(self, function: Callable[[Array], Array]) -> tuple[float, float]:
        statistic, slopes = constrained_deviance(self.fit.as_joint(), function)
        index = tuple(range(len(slopes)))
        return statistic, self.calibration.mixed(slopes).pvalue(statistic, index)

    def region(self, index: Array, level: float) -> Array:
        """(m, 2): the boundary of the joint region of two parameters, along rays from the peak."""
        index = np.asarray(index)
        threshold = self.calibration.threshold(level, tuple(index.tolist()))
        errors = from_covariance(self.fit.covariance)[index]
        boundary = []
        if np.isfinite([threshold, *errors]).all() and errors.min() > 0:
            correlation = self.fit.covariance[index[0], index[1]] / errors.prod()
            # These rays are evenly spaced once the normal approximation is a circle.
            angles = np.linspace(0, 2 * np.pi, _RAYS, endpoint=False)
            turn = np.arccos(np.clip(correlation, -1, 1))
            for unit in errors * np.cos(angles[:, None] - [0, turn]):
                boundary.append(_Ray(self.fit, index, unit, threshold).end(1e-4))
                if not np.isfinite(boundary[-1]).all():
                    break
            else:
                return np.array(boundary)
        raise GeobootError(
            f"The {100 * level:g}% region of these two parameters is unbounded or flat, so it has "
            "no outline. Use a lower level, a smaller size, or method='auto'."
        )

    def _followed(self, index: Array, null: Array) -> float:
        """The free parameters may have several peaks. This follows the one that intervals do."""
        shift = null - self.fit.estimate[index]
        if len(index) == 1 and index[0] in self._rays:
            return self._rays[index[0]][int(shift[0] > 0)].beside(shift[0])
        ray = _Ray(self.fit, index, shift, np.inf)
        return [ray.deviance(each) for each in _APPROACH][-1]

    def _ends(self, which: int, threshold: float) -> tuple[float, float]:
        estimate = self.fit.estimate[which]
        error = from_covariance(self.fit.covariance)[which]
        if estimate + 1e-3 * error == estimate:
            return estimate, estimate
        if threshold == np.inf:
            return -np.inf, np.inf
        index = np.array([which])
        rays = [_Ray(self.fit, index, np.array([unit]), threshold) for unit in (-error, error)]
        ends = [ray.end(1e-8)[0] for ray in rays]
        self._rays.setdefault(which, rays)
        if np.isinf(ends).any():
            # As with Fieller's ratio, the accepted values may come back from the other infinity.
            for number, ray in enumerate(rays):
                if ray.excess(_HORIZON) <= 0:
                    ends[number] = (-np.inf, np.inf)[number]
        return ends[0], ends[1]


class _Ray:
    """The profile of some parameters along a line from the peak, by distance in ``unit``."""

    def __init__(self, fit: LikelihoodFit, index: Array, unit: Array, threshold: float) -> None:
        self._fit, self._index, self._unit = fit, index, unit
        self._threshold, self._root = threshold, np.sqrt(threshold)
        self._solved: dict[float, Peak] = {}

    def value(self, distance: float) -> Array:
        return self._fit.estimate[self._index] + distance * self._unit

    def deviance(self, distance: float) -> float:
        """The profile ratio. Its search starts from the nearest plausible point found so far."""
        if distance == 0:
            return 0.0
        if distance not in self._solved:
            near, limit = None, 1.7 * self._threshold
            starts = [at for at, peak in self._solved.items() if self._fit.deviance(peak) < limit]
            if starts:
                nearest = min(starts, key=lambda known: abs(known - distance))
                near = self._solved[nearest]
                near = replace(near, point=near.point * (distance / nearest))
            peak = self._fit.peak(self._index, self.value(distance), near)
            if near and peak.sums is None:  # From there, no point met the constraint.
                peak = self._fit.peak(self._index, self.value(distance))
            self._solved[distance] = replace(peak, sums=None)
        return self._fit.deviance(self._solved[distance])

    def beside(self, shift: float) -> float:
        """The deviance at a shift of the ray's one parameter, leaving the ray as it was."""
        ray = copy(self)
        ray._solved = dict(self._solved)
        return ray.deviance(shift / self._unit[0])

    def excess(self, distance: float) -> float:
        """The root of the ratio less that of the threshold, which is nearly linear."""
        return min(np.sqrt(self.deviance(distance)) - self._root, 3 * self._root)

    def end(self, tolerance: float) -> Array:
        """Where the profile ratio first crosses the threshold along this ray."""
        inside, outside = 0.0, self._root
        for _ in range(_RESTARTS):
            while (excess := self.excess(outside)) < 0:
                if outside > _HORIZON:
                    return np.where(self._unit < 0, -np.inf, np.inf)
                aim = 1.1 * self._root / max(self._root + excess, 1e-9)
                inside, outside = outside, outside * min(max(aim, outside / 8), 4.0)
            if not self._fit.smooth:
                return self._jump(inside, outside)
            crossing = scipy.optimize.brentq(self.excess, inside, outside, xtol=tolerance)
            # A fresh search may find a higher peak than the one followed. If so, go on from it.
            inside = outside = crossing + 10 * tolerance
            fresh = self._fit.peak(self._index, self.value(inside))
            if self._fit.deviance(fresh) >= 0.999 * self._threshold:
                break
            self._solved = {inside: fresh}
        return self.value(crossing)

    def _jump(self, inside: float, outside: float) -> Array:
        """Where the ratio crosses the threshold, for equations that are not continuous."""
        if len(self._index) > 1:
            return self.value(scipy.optimize.brentq(self.excess, inside, outside, xtol=1e-2))
        estimate, unit = self.value(0)[0], self._unit[0]
        ends = self.value(inside)[0], self.value(outside)[0]
        return np.array(
            [self._fit.boundary(lambda at: self.excess((at - estimate) / unit) < 0, *ends)]
        )
