"""Least squares, and its form as a function of means."""

from dataclasses import dataclass

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import check_memory
from geoboot.core.sample import Sample
from geoboot.statistics.base import Additive, Equations, Factors
from geoboot.statistics.forms import column_means
from geoboot.statistics.regression.basis import Basis, chunks, moments, solve
from geoboot.statistics.regression.fit import Fit


@dataclass(frozen=True, eq=False)
class Plane:
    """Fitted values ``level * intercept + design @ solution``, with the design in a basis."""

    basis: Basis
    level: float
    solution: Array

    @property
    def coefficients(self) -> Array:
        return self.basis.to_coefficients @ self.solution + self.level * self.basis.unit

    def split(self, values: Array) -> tuple[Array, Array]:
        """The design in the basis and the residuals, for any rows."""
        design = self.basis.apply(values[:, 1:])
        return design, self.response(values) - design @ self.solution

    def response(self, values: Array) -> Array:
        """The response less its level."""
        pivot = self.basis.pivot
        return values[:, 0] - values[:, 1 + pivot] * (self.level * self.basis.unit[pivot])


class LeastSquares(Fit):
    """Weighted least squares. A basis that is not of full rank gives one of the solutions."""

    def __init__(self, sample: Sample, basis: Basis) -> None:
        super().__init__(sample, basis)
        level = float(column_means(sample, sample.values[:, :1])[0])
        self.response = Plane(basis, level, np.zeros(0)).response(sample.values)
        # The basis is orthonormal but for rounding, which these moments correct.
        gram = moments(self.design, self.shares)
        right = (self.shares * self.response) @ self.design
        self.solution = np.linalg.lstsq(gram, right, rcond=1e-8)[0]
        self.plane = Plane(basis, level, self.solution)
        self.coefficients = self.plane.coefficients
        self.residuals = self.response - self.design @ self.solution
        self.spread = float(np.sqrt(self.shares @ self.residuals**2))
        #: The residuals are only rounding error.
        self.exact = self.spread <= 1e-14 * np.linalg.norm(self.solution) + 2e-16 * abs(level)
        if self.exact:
            self.residuals[:] = 0

    def scores(self) -> Array:
        return self.residuals

    def factors(self) -> Factors:
        return Factors(self.loadings(1.0), self.residuals)

    def equations(self) -> Equations:
        plane, estimate, spread = self.plane, self.coefficients, self.spread or 1.0

        def function(values: Array, parameters: Array) -> Array:
            design, residuals = plane.split(values)
            residuals -= design @ plane.basis.from_coefficients(parameters - estimate)
            return design * (residuals / spread)[:, None]

        return Equations(function, estimate, linear=True)

    def refit(self, counts: Array, target: Array) -> Array:
        weights = counts * self.shares
        excess = (weights * self.residuals) @ self.design - target
        return self.solution + solve(moments(self.design, weights), excess[:, None])[:, 0]

    def additive(self) -> Additive:
        return NormalEquations(self.plane, self.spread or 1.0)


class NormalEquations(Additive):
    """The terms are design times residual, then the upper triangle of design times design."""

    def __init__(self, plane: Plane, spread: float) -> None:
        self._plane, self._spread = plane, spread
        self._p = len(plane.solution)
        self._rows, self._columns = np.triu_indices(self._p)
        self._start = plane.coefficients
        self._matrix = plane.basis.to_coefficients * spread

    def terms(self, values: Array) -> Array:
        n, p, q = len(values), self._p, self._p + len(self._rows)
        check_memory(
            8.0 * n * q,
            f"The {q:,} products of {p} regression terms at {n:,} sites",
            "Use method='auto' or method='wild', which need none.",
        )
        terms = np.empty((q, n))
        for rows in chunks(n, p):
            design, residuals = self._plane.split(values[rows])
            design = np.ascontiguousarray(design.T)
            terms[:p, rows] = design * (residuals / self._spread)
            for j, first in enumerate(p + np.flatnonzero(self._rows == self._columns)):
                np.multiply(design[j], design[j:], out=terms[first : first + p - j, rows])
                terms[first, rows] -= 1
        return terms.T

    def finish(self, means: Array) -> Array:
        return self._start + self._step(means) @ self._matrix.T

    def finish_centred(self, means: Array, drift: Array, at: Array) -> Array:
        """Only the scores at the estimate are centred (Lahiri and Zhu 2006, equation 5.11)."""
        moved = self._square(drift) @ self._step(at)[..., None]
        scores = means[..., : self._p] - (drift[..., : self._p] - moved[..., 0])
        return self.finish(np.concatenate([scores, means[..., self._p :]], axis=-1))

    def gradient(self, means: Array) -> Array:
        p, step = self._p, self._step(means)
        scores = np.zeros((*means.shape[:-1], p, means.shape[-1]))
        scores[..., :p] = np.eye(p)
        pairs = np.arange(p, means.shape[-1])
        scores[..., self._rows, pairs] = -step[..., self._columns]
        scores[..., self._columns, pairs] = -step[..., self._rows]
        return self._matrix @ solve(self._square(means) + np.eye(p), scores)

    def _square(self, means: Array) -> Array:
        square = np.empty((*means.shape[:-1], self._p, self._p))
        square[..., self._rows, self._columns] = means[..., self._p :]
        square[..., self._columns, self._rows] = means[..., self._p :]
        return square

    def _step(self, means: Array) -> Array:
        return solve(self._square(means) + np.eye(self._p), means[..., : self._p, None])[..., 0]
