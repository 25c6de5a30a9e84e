"""M-estimators whose scale is the median absolute residual."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.core.errors import NoSolution
from geoboot.statistics.base import Equations, Factors
from geoboot.statistics.quantile import weighted_quantiles
from geoboot.statistics.regression.basis import moments, solve
from geoboot.statistics.regression.fit import Fit
from geoboot.statistics.regression.losses import LOSSES, Loss
from geoboot.statistics.regression.squares import LeastSquares

#: The median absolute value of a standard normal variable, rounded as in R's MASS.
QUARTILE = 0.6745


def _scale(residuals: Array, weights: Array | None) -> float:
    sizes = np.abs(residuals)
    if weights is None:
        return float(np.median(sizes, overwrite_input=True)) / QUARTILE
    return float(weighted_quantiles(sizes, weights, np.array([0.5]))[0]) / QUARTILE


class Robust(Fit):
    """Solves ``sum(share * design * score(residual / scale)) = 0`` by reweighted least squares."""

    def __init__(self, start: LeastSquares, loss: Loss, weighted: bool) -> None:
        self.basis, self.shares, self.design = start.basis, start.shares, start.design
        self._response, self._loss, self._weighted = start.response, loss, weighted
        self._least_scale = 1e-9 * _scale(start.residuals, None)
        weights = self.shares if weighted else None
        self.solution = start.solution
        # Huber's fit is unique, which makes it a safe start for a score that returns to zero.
        for each, tolerance in ((LOSSES["huber"], 1e-3), (loss, 1e-10)):
            self.solution = self._iterate(
                each,
                self.design,
                self._response,
                self.shares,
                lambda residuals: _scale(residuals, weights),
                tolerance,
            )
            if np.isnan(self.solution).any():
                raise NoSolution(
                    "The robust fit did not converge. That happens when half the sites or more "
                    "are fitted exactly (a response that is mostly one value), or when a term "
                    "rests on outliers alone. Use loss='squared', or a family for counts."
                )
        self._plane = replace(start.plane, solution=self.solution)
        self.coefficients = self._plane.coefficients
        residuals = self._response - self.design @ self.solution
        self.scale = _scale(residuals, weights)
        self._standard = residuals / self.scale

    def scores(self) -> Array:
        return self._loss.score(self._standard)

    def factors(self) -> Factors:
        return Factors(self.loadings(self._loss.slopes(self._standard)), self.scale * self.scores())

    def influence(self) -> Array:
        """Includes the effect of the scale, which moves the intercept if the errors are skewed."""
        standard, design = self._standard, self.design
        slopes = self.shares * self._loss.slopes(standard)
        outer = self._outer(standard)
        density = self.shares * outer * (1 - outer) / self._softness
        # How the mean scores and the share of large residuals fall as the fit and log scale rise.
        jacobian = np.block(
            [
                [moments(design, slopes), ((slopes * standard) @ design)[:, None]],
                [(density * np.sign(standard)) @ design, density @ np.abs(standard)],
            ]
        )
        effects = self.scale * self.basis.to_coefficients @ np.linalg.pinv(jacobian)[:-1]
        large = np.sign(np.abs(standard) - QUARTILE) / 2
        functions = np.column_stack([design * self.scores()[:, None], large])
        functions -= self.shares @ functions
        return functions @ effects.T * self.shares[:, None]

    def equations(self) -> Equations:
        """The nuisance is the log of the scale over its estimate."""
        share = self.shares @ self._outer(self._standard)

        def function(values: Array, parameters: Array) -> Array:
            design, residuals = self._plane.split(values)
            residuals -= design @ self.basis.from_coefficients(parameters[:-1] - self.coefficients)
            standard = residuals / self.scale * np.exp(-parameters[-1])
            scores = design * self._loss.score(standard)[:, None]
            return np.column_stack([scores, self._outer(standard) - share])

        return Equations(function, np.append(self.coefficients, 0.0), smooth=self._loss.smooth)

    def centred(self, expected: Array) -> Callable[[Array], Array]:
        """The scale is estimated again in each resample, and is centred like the scores."""
        target = (expected * self.shares * self.scores()) @ self.design
        drift = _scale(self._standard, expected * self.shares)
        matrix = self.basis.to_coefficients
        return lambda counts: (
            self.coefficients + matrix @ (self.refit(counts, target, drift) - self.solution)
        )

    def refit(self, counts: Array, target: Array, drift: float = 1.0) -> Array:
        whole = counts.astype(np.intp)
        if self._weighted or np.any(whole != counts):
            rows = np.flatnonzero(counts)
            shares = weights = counts[rows] * self.shares[rows]
        else:  # Repeated rows need only a partial sort for their median.
            rows = np.repeat(np.arange(len(counts)), whole)
            shares, weights = self.shares[rows], None
        if len(rows) <= len(self.solution):
            return self.solution * np.nan
        return self._iterate(
            self._loss,
            self.design[rows],
            self._response[rows],
            shares,
            lambda residuals: _scale(residuals, weights) / drift,
            tolerance=1e-4 / np.sqrt(len(counts)),
            target=target,
        )

    @property
    def _softness(self) -> float:
        return 0.35 * len(self.shares) ** -0.2

    def _outer(self, standard: Array) -> Array:
        """A smooth step from 0 to 1 where a residual passes the median size."""
        return scipy.special.expit((np.abs(standard) - QUARTILE) / self._softness)

    def _iterate(
        self,
        loss: Loss,
        design: Array,
        response: Array,
        shares: Array,
        scale_of: Callable[[Array], float],
        tolerance: float,
        target: Array | float = 0.0,
    ) -> Array:
        solution, scale = self.solution, 0.0
        if not loss.smooth:
            tolerance = max(tolerance, 1e-6)
        for iteration in range(2000):
            residuals = response - design @ solution
            # The median can hop between two residuals for ever, so its steps shrink in the end.
            scale += (scale_of(residuals) - scale) / max(1, iteration - 100)
            if scale <= self._least_scale:
                break
            standard = residuals / scale
            excess = (shares * loss.score(standard)) @ design - target
            step = solve(moments(design, shares * loss.weights(standard)), excess[:, None])[:, 0]
            solution = solution + scale * step
            size = np.linalg.norm(step)
            if np.isnan(size) or size < (tolerance if iteration < 300 else max(tolerance, 1e-5)):
                return solution
        return solution * np.nan
