"""The maximum of the likelihood, and its profile from there."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from geoboot.core.arrays import Array, batches
from geoboot.core.errors import TooFewSites
from geoboot.methods.likelihood.models import Model, Scaling, SiteModel
from geoboot.methods.likelihood.profile import Peak, Profile
from geoboot.methods.likelihood.ratio import log_ratio
from geoboot.statistics.moment_slopes import left_inverse, whitener
from geoboot.statistics.moment_solver import bisect, sign_change

#: A sum this small, beside the numbers that were added to make it, is rounding error.
ROUNDING = 1e-13

#: Equations whose misfit is above this may give the likelihood several peaks.
_POOR_FIT = 10.0

_NO_ROOT = (
    "The estimating equations have no solution on the sites that lie in blocks. Use a smaller "
    "size, merge rare categories, or use method='auto'."
)


class LikelihoodFit(ABC):
    """A maximised likelihood (Van Hala, Nordman and Zhu 2015, section 4.3).

    Attributes
    ----------
    overlap
        How many blocks hold a site far from the boundary. The log ratio is divided by it.
    estimate, covariance
        The maximum, (p,), and the inverse of the curvature there, (p, p).
    misfit
        The scaled ``-2 log R`` at the maximum: the statistic of the moment test.
    projection, surplus
        (p, r) and (df, r): the mixtures of the equations that move the estimate, and the ones that
        no parameter can absorb.
    smooth
        The likelihood is continuous in the parameters.
    """

    smooth = True
    overlap: float
    estimate: Array
    covariance: Array
    misfit: float
    projection: Array
    surplus: Array

    @abstractmethod
    def peak(self, index: Array, null: Array, near: Peak | None = None) -> Peak:
        """The profile: the best point at which the parameters at ``index`` equal ``null``."""

    @abstractmethod
    def as_joint(self) -> "JointFit":
        """The same likelihood, in the form that can hold any function of the parameters fixed."""

    def deviance(self, peak: Peak) -> float:
        """The scaled ``-2 log(R / R_max)`` of Theorem 2(ii)."""
        return max(2 * peak.value / self.overlap - self.misfit, 0.0)

    def boundary(self, accepts: Callable[[float], bool], inside: float, outside: float) -> float:
        """Where ``accepts`` turns false, for equations that jump."""
        tolerance = 1e-2 * abs(outside - inside)
        return float(np.mean(bisect(accepts, inside, outside, tolerance)))


class JointFit(LikelihoodFit):
    """Any equations. A profile maximises over all the parameters that are not held fixed."""

    def __init__(self, model: Model, overlap: float, n_blocks: int) -> None:
        self.overlap, self._n_blocks, self.smooth = overlap, n_blocks, model.smooth
        model, start = self._standardise(model)
        # The full step lands on the root of linear equations. Others may overshoot.
        before, after = (np.linalg.norm(model.sums(at).sum(axis=1)) for at in (0 * start, start))
        if after <= before:
            model, start = self._standardise(_moved(model, start), floor=1e-9)
        best = Profile(model, np.zeros(0, int), np.zeros(0)).peak(
            start if model.flat else 0 * start
        )
        if len(model.scaling.mixing) > len(start) and 2 * best.value / overlap > _POOR_FIT:
            best = _look_around(model, best)
        if np.isfinite(best.value):
            model = _moved(model, best.point)
        self.model, start = self._standardise(model)
        self.misfit = 2 * best.value / overlap

        self.estimate, gradient = self.model.statistic(0 * start)
        self.covariance = gradient @ gradient.T
        slopes, mixing = self._total_slopes(self.model), self.model.scaling.mixing
        self.projection = gradient @ slopes.T @ mixing
        self.surplus = np.linalg.svd(slopes)[0][:, len(start) :].T @ mixing
        if not len(self.surplus) and self.misfit > (1e-4 if self.model.smooth else 4.0):
            raise TooFewSites(_NO_ROOT)
        self._origin = Peak(best.value, 0 * start)

    def peak(self, index: Array, null: Array, near: Peak | None = None) -> Peak:
        near = near or self._origin
        return Profile(self.model, index, null).peak(near.point, near.multiplier)

    def as_joint(self) -> "JointFit":
        return self

    def _total_slopes(self, model: Model) -> Array:
        """(r, m): the derivative of the total over the blocks."""
        point, multiplier = (
            np.zeros(model.scaling.basis.shape[1]),
            np.zeros(len(model.scaling.mixing)),
        )
        return model.slopes(point, multiplier, np.ones(self._n_blocks))[1].T

    def _standardise(self, model: Model, floor: float = 0.0) -> tuple[Model, Array]:
        """Whiten the sums and make a unit step one standard error. Also gives Newton's step."""
        point = np.zeros(model.scaling.basis.shape[1])
        sums = model.sums(point)
        mixing = whitener(sums.T)
        mixing = mixing[floor * np.linalg.norm(mixing, axis=1) < 1]
        slopes = mixing @ self._total_slopes(model)
        if left_inverse(slopes) is None:
            raise TooFewSites(
                f"The {self._n_blocks} blocks do not determine all {len(point)} parameter(s): "
                f"over them, only {len(mixing)} of the equations vary independently. A rare "
                "category does this, or a value that is constant inside the blocks. "
                "Use a smaller size, drop or merge such terms, or use method='auto'."
            )
        basis = whitener(slopes).T * np.sqrt(self.overlap)
        step = -(slopes @ basis).T @ (mixing @ sums.sum(axis=1)) / self.overlap
        return model.reframed(Scaling(point, basis, mixing)), step


def _look_around(model: Model, best: Peak) -> Peak:
    """A higher peak than ``best``, if points a few standard errors from the origin lead to one."""
    profile, count = Profile(model, np.zeros(0, int), np.zeros(0)), len(best.point)
    # A Kronecker sequence spreads the directions evenly with no random numbers.
    directions = np.arange(1, 13)[:, None] * np.sqrt(np.arange(count) + 1.3) % 1 - 0.5
    directions *= np.geomspace(1.5, 8, 12)[:, None] / np.linalg.norm(directions, axis=1)[:, None]
    points = np.vstack([directions, -directions])
    parts = batches(len(points), 16 * model.sums(best.point).size)
    values = np.concatenate(
        [log_ratio(np.array([model.sums(point) for point in points[part]]))[0] for part in parts]
    )
    if not np.isfinite(values.min()):
        return best
    return min(best, profile.peak(points[values.argmin()]), key=lambda peak: peak.value)


def _moved(model: Model, point: Array) -> Model:
    """The model with its origin at ``point``."""
    return model.reframed(Scaling(point, np.eye(len(point)), np.eye(len(model.scaling.mixing))))


def separate_peak(sums: Array) -> Peak:
    """The profile where each parameter has one equation to itself, from the (k, N) sums of those
    held fixed. Whatever the probabilities, each free parameter can solve its own equation."""
    if len(sums) > 1:
        sums = whitener(sums.T) @ sums
    return Peak(float(log_ratio(sums[None])[0][0]), np.zeros(0))


class QuantilesFit(LikelihoodFit):
    """One equation that jumps for each parameter, involving no other.

    The model's scaling must be the identity, so that a parameter can equal an observed value.
    """

    smooth = False

    def __init__(
        self, model: SiteModel, overlap: float, mass: Array, start: Array, steps: Array
    ) -> None:
        self._sums, self._values, self._model = model.sums, model.values, model
        self.overlap, self.misfit, self.surplus = overlap, 0.0, np.zeros((0, len(start)))
        self.estimate = np.array([self._root(k, start, steps[k]) for k in range(len(start))])
        sums = self._sums(self.estimate)
        sums = sums - np.outer(sums.sum(axis=1), mass / mass.sum())
        spread = overlap * sums @ sums.T
        # A slope over the interval itself is steadier than one over a few neighbouring values.
        wide = 2 * np.sqrt(np.diag(spread)) / np.abs(self._slopes(steps))
        slopes = self._slopes(np.maximum(wide, steps))
        self.projection = np.diag(-1 / slopes)
        self.covariance = spread / np.outer(slopes, slopes)

    def peak(self, index: Array, null: Array, near: Peak | None = None) -> Peak:
        # There may be no exact root, so the estimate itself is never rejected.
        away = null != self.estimate[index]
        index, parameters = index[away], self.estimate.copy()
        # A value at a jump stands if it does on the side of the estimate: intervals are closed.
        parameters[index] = np.nextafter(null[away], self.estimate[index])
        return separate_peak(self._sums(parameters)[index])

    def as_joint(self) -> JointFit:
        errors = np.sqrt(np.diag(self.covariance))
        model = self._model.reframed(Scaling(self.estimate, np.diag(errors), np.eye(len(errors))))
        return JointFit(model, self.overlap, self._sums(self.estimate).shape[1])

    def boundary(self, accepts: Callable[[float], bool], inside: float, outside: float) -> float:
        ends = bisect(accepts, inside, outside, 1e-9 * abs(outside - inside))
        # A quantile's equation jumps at an observed value: give that value exactly.
        between = self._values[(self._values >= min(ends)) & (self._values <= max(ends))]
        return float(between[0]) if len(between) else ends[0]

    def _slopes(self, steps: Array) -> Array:
        change = self._sums(self.estimate + steps) - self._sums(self.estimate - steps)
        return change.sum(axis=1) / (2 * steps)

    def _root(self, which: int, start: Array, step: float) -> float:
        """Where the total of one equation changes sign."""
        bracket = sign_change(lambda at: self._sums(at).sum(axis=1), start, which, step)
        if bracket is None:
            raise TooFewSites(_NO_ROOT)
        return self.boundary(*bracket)
