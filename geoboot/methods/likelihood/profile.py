"""Maximise the likelihood over the parameters, with some of the statistic's values held fixed."""

from dataclasses import dataclass

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.methods.likelihood.models import Model
from geoboot.methods.likelihood.ratio import log_ratio


@dataclass(frozen=True)
class Peak:
    """``-log R`` at a point, with the block sums and the multiplier there."""

    value: float
    point: Array
    sums: Array | None = None
    multiplier: Array | None = None


@dataclass(frozen=True, eq=False)
class Profile:
    """The points of a well-scaled model at which the statistic at ``index`` equals ``null``."""

    model: Model
    index: Array
    null: Array

    def peak(self, start: Array, multiplier: Array | None = None) -> Peak:
        """The most likely such point that a descent from ``start`` finds; infinite if none is."""
        point = self._project(start)
        if point is None:
            return Peak(np.inf, start)
        peak = self._evaluate(point, multiplier)
        if len(self.index) >= len(point) and (self.model.flat or len(point) == 1):
            return peak
        # Zero may lie outside the hull here, yet inside it for other values of the free
        # parameters. Ever stricter relaxations of the constraint lead there.
        for slack in 10.0 ** -np.arange(0, 10, 2):
            if np.isfinite(peak.value):
                break
            point = self._descend(self._evaluate(point, None, slack), slack).point
            peak = self._evaluate(point, None)
        peak = self._descend(peak)
        return peak if self.model.smooth else self._polish(peak)

    def _evaluate(self, point: Array, multiplier: Array | None, slack: float = 0.0) -> Peak:
        sums = self.model.sums(point)
        start = None if multiplier is None else multiplier[None]
        values, multipliers = log_ratio(sums[None], start, slack)
        return Peak(float(values[0]), point, sums, multipliers[0])

    def _project(self, point: Array) -> Array | None:
        """A nearby point that meets the constraint, or None if none is found."""
        if not len(self.index):
            return point
        gap, gradient = self.model.shortfall(point, self.index, self.null)
        for _ in range(60):
            scale = np.linalg.norm(gradient, axis=1)
            if not np.isfinite([gap, scale]).all():
                return None
            scale[scale == 0] = 1e-150
            # The statistic itself is known only to its last digits.
            distance = np.abs(gap / scale).max()
            if np.all(np.abs(gap) <= 1e-9 * scale + 8 * np.spacing(np.abs(self.null))):
                return point
            move = np.linalg.lstsq(gradient / scale[:, None], gap / scale, rcond=1e-10)[0]
            for length in 0.5 ** np.arange(25):
                gap, gradient = self.model.shortfall(point + length * move, self.index, self.null)
                if np.abs(gap / scale).max() < distance and np.isfinite(gradient).all():
                    point = point + length * move
                    break
            else:
                return point if distance < 1e-5 else None
        return None

    def _directions(self, point: Array) -> Array:
        """(m, free): orthonormal directions along which the constraint holds to first order."""
        if not len(self.index):
            return np.eye(len(point))
        gradient = self.model.shortfall(point, self.index, self.null)[1]
        scale = np.maximum(np.linalg.norm(gradient, axis=1, keepdims=True), 1e-300)
        _, values, rows = np.linalg.svd(gradient / scale)
        return rows[np.count_nonzero(values > 1e-10) :].T

    def _derivatives(self, peak: Peak, slack: float) -> tuple[Array, Array, Array]:
        """The gradient of ``-log R``, its Hessian if the sums are linear, and the multiplier's."""
        assert peak.sums is not None and peak.multiplier is not None
        weights = 1 / (1 + peak.multiplier @ peak.sums)
        along, total = self.model.slopes(peak.point, peak.multiplier, weights)
        along, weighted = along * weights, peak.sums * weights
        inner = weighted @ weighted.T
        inner += (slack + 1e-14 * np.trace(inner) + 1e-300) * np.eye(len(inner))
        cross = total - along @ weighted.T
        response = np.linalg.solve(inner, cross.T)
        return along.sum(axis=1), cross @ response - along @ along.T, response

    def _descend(self, peak: Peak, slack: float = 0.0) -> Peak:
        """Newton's method. Secant updates learn the curvature of the sums and the constraint."""
        tolerance = 1e-10 if self.model.smooth and not slack else 1e-3
        learned = np.zeros((len(peak.point),) * 2)
        previous: tuple[Array, Array] | None = None
        for _ in range(100):
            free = self._directions(peak.point)
            if not np.isfinite(peak.value) or not free.size:
                break
            gradient, hessian, response = self._derivatives(peak, slack)
            if not np.isfinite(hessian).all():
                break
            gradient = free @ (gradient @ free)
            if previous and self.model.smooth and not self.model.flat:
                moved = peak.point - previous[0]
                missed = free @ ((gradient - previous[1] - (hessian + learned) @ moved) @ free)
                if abs(missed @ moved) > 1e-3 * np.linalg.norm(missed) * np.linalg.norm(moved):
                    learned += np.outer(missed, missed) / (missed @ moved)
            previous = peak.point, gradient

            curvatures, axes = np.linalg.eigh(free.T @ (hessian + learned) @ free)
            axes = free @ axes
            move = -axes @ (gradient @ axes / np.maximum(np.abs(curvatures), 1e-30))
            gain = -gradient @ move
            if gain < tolerance * (1 + peak.value):
                break
            better = self._search(peak, move, response @ move, gain, slack)
            if better is None:
                break
            peak = better
        return peak

    def _search(
        self, peak: Peak, move: Array, drift: Array, gain: float, slack: float
    ) -> Peak | None:
        """Shorten the move until the likelihood rises."""
        reach = max(np.linalg.norm(peak.point), np.sqrt(2 * peak.value), 1.0)
        longest = min(1.0, 2 * reach / np.linalg.norm(move))
        for length in longest * 0.4 ** np.arange(16 if self.model.smooth and gain > 1e-6 else 3):
            point = self._project(peak.point + length * move)
            if point is not None:
                trial = self._evaluate(point, peak.multiplier + length * drift, slack)
                if trial.value < peak.value - 1e-3 * length * gain:
                    return trial
        return None

    def _polish(self, peak: Peak) -> Peak:
        """Equations that jump have no true gradient, so end with a search that needs none."""
        free = self._directions(peak.point)
        count = free.shape[1]
        if not np.isfinite(peak.value) or not count:
            return peak

        def evaluate(offset: Array) -> Peak:
            return self._evaluate(peak.point + free @ offset, peak.multiplier)

        simplex = np.vstack([np.zeros(count), np.eye(count)])
        found = scipy.optimize.minimize(
            lambda offset: min(evaluate(offset).value, 1e100),
            simplex[0],
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": 0.1, "fatol": np.inf},
        )
        return evaluate(found.x)
