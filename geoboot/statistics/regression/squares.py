"""Least squares, and its form as a function of means."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from geoboot.core.arrays import Array, group_sums
from geoboot.core.errors import check_memory
from geoboot.core.sample import Sample
from geoboot.statistics.base import Additive, Equations, Factors, Totals
from geoboot.statistics.forms import column_means
from geoboot.statistics.regression.basis import Basis, chunks, fitted_exactly, moments, solve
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


def r_squared(gram: Array, means: Array, solution: Array, unexplained: float) -> tuple[str, float]:
    """From the design's moments and the mean squared residual.

    Variation is about the mean if the terms span a constant, and about zero if they do not.
    """
    centred = means @ np.linalg.lstsq(gram, means, rcond=1e-8)[0] > 1 - 1e-9
    explained = max(solution @ gram @ solution - centred * (means @ solution) ** 2, 0)
    total = explained + max(unexplained, 0)
    return "R²" if centred else "uncentred R²", float(explained / total) if total else np.nan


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

    def goodness_of_fit(self) -> tuple[str, float]:
        gram, means = moments(self.design, self.shares), self.shares @ self.design
        return r_squared(gram, means, self.solution, self.spread**2)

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


class NormalEquations(Additive):
    """Least squares as a function of means, about a first fit, ``plane``.

    The terms are design times residual, then the upper triangle of design times design. With an
    intercept, those imply the means of the design and of the residual; without, these follow. The
    last is the squared residual, which only R² needs.
    """

    def __init__(self, plane: Plane, spread: float, labels: Sequence[Hashable]) -> None:
        self._plane, self._spread, self._labels = plane, spread, labels
        self._p = len(plane.solution)
        self._rows, self._columns = np.triu_indices(self._p)
        self._products = self._p + len(self._rows)
        self._has_intercept = bool(plane.basis.unit.any())
        self._start = plane.coefficients
        self._matrix = plane.basis.to_coefficients * spread

    def terms(self, values: Array) -> Array:
        n, p = len(values), self._p
        q = self._products + (0 if self._has_intercept else p + 1) + 1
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
            if not self._has_intercept:
                terms[self._products : -1, rows] = np.vstack([design, residuals / self._spread])
            terms[-1, rows] = (residuals / self._spread) ** 2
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
        pairs = np.arange(p, self._products)
        scores[..., self._rows, pairs] = -step[..., self._columns]
        scores[..., self._columns, pairs] = -step[..., self._rows]
        return self._matrix @ solve(self._square(means) + np.eye(p), scores)

    def factors(self, summed: Sample) -> Factors:
        p, terms, shares = self._p, summed.values, summed.shares
        means = shares @ terms
        step, to_coefficients = self._step(means), self._plane.basis.to_coefficients
        to_effects = solve(self._square(means) + np.eye(p), to_coefficients.T)
        scores = terms[:, :p] - self._gram_times(terms, step)
        if self._has_intercept:
            constant = self._plane.basis.from_coefficients(self._plane.basis.unit)
            design, residuals = self._gram_times(terms, constant), scores @ constant
        else:
            design = terms[:, self._products : -2]
            residuals = terms[:, -2] - design @ step
        within = (scores - design * residuals[:, None]) @ to_effects

        def moments(weights: Array, groups: Array, count: int) -> Array:
            grams = self._square(group_sums(groups, terms * weights[:, None], count))
            grams += np.bincount(groups, weights, count)[:, None, None] * np.eye(p)
            return to_effects.T @ grams @ to_effects

        return Factors(
            design @ to_effects * shares[:, None],
            residuals * self._spread,
            within * (shares * self._spread)[:, None],
            moments,
        )

    def goodness_of_fit(self, means: Array) -> tuple[str, float]:
        basis, gram, step = (
            self._plane.basis,
            self._square(means) + np.eye(self._p),
            self._step(means),
        )
        design = means[self._products : -2]
        if self._has_intercept:
            design = gram @ basis.from_coefficients(basis.unit)
        solution = self._plane.solution / self._spread + step
        return r_squared(gram, design, solution, means[-1] - step @ means[: self._p])

    def warnings(self, totals: Totals) -> tuple[str, ...]:
        basis = self._plane.basis
        root = np.linalg.inv(np.linalg.cholesky(self._square(totals.means) + np.eye(self._p))).T
        design = basis.apply(totals.rows[:, 1:]) @ root
        return fitted_exactly(design, totals.shares, basis.to_coefficients @ root, self._labels)[0]

    def _gram_times(self, terms: Array, vector: Array) -> Array:
        """(n, p): each row's mean of design times design, applied to a vector."""
        pairs, matrix = np.arange(len(self._rows)), np.zeros((len(self._rows), self._p))
        matrix[pairs, self._rows] = vector[self._columns]
        matrix[pairs, self._columns] = vector[self._rows]
        return terms[:, self._p : self._products] @ matrix + vector

    def _square(self, means: Array) -> Array:
        square = np.empty((*means.shape[:-1], self._p, self._p))
        square[..., self._rows, self._columns] = means[..., self._p : self._products]
        square[..., self._columns, self._rows] = means[..., self._p : self._products]
        return square

    def _step(self, means: Array) -> Array:
        return solve(self._square(means) + np.eye(self._p), means[..., : self._p, None])[..., 0]
