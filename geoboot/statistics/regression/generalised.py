"""Generalised linear models, by Newton's method."""

from collections.abc import Hashable, Sequence

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import NoSolution
from geoboot.core.sample import Sample
from geoboot.statistics.base import Equations, Factors
from geoboot.statistics.regression.basis import Basis, design_of, listed, moments, solve
from geoboot.statistics.regression.families import Family
from geoboot.statistics.regression.fit import Fit


def _offset(values: Array, count: int) -> Array:
    """(n,): the column after the response and ``count`` terms, or else zeros."""
    return values[:, -1].copy() if values.shape[1] > 1 + count else np.zeros(len(values))


class Generalised(Fit):
    """Solves ``sum(share * design * score) = 0``, from the coefficients ``start`` if there are any.

    Where those solve it already, they are the estimate.
    """

    def __init__(
        self,
        sample: Sample,
        basis: Basis,
        family: Family,
        labels: Sequence[Hashable],
        start: Array | None = None,
    ) -> None:
        super().__init__(sample, basis)
        self._family, self._response = family, np.ascontiguousarray(sample.values[:, 0])
        self._offset = _offset(sample.values, len(labels))
        family.check(self._response)
        counted = self._response[self.shares > 0]
        if counted.min() == counted.max() and counted[0] in (family.link.low, family.link.high):
            raise NoSolution(
                f"The response is {counted[0]:g} at every site, so family={family.name!r} has no "
                "finite coefficients. Use mean() for an interval on its level."
            )
        guess = family.guess(self._response, float(self.shares @ self._response))
        #: A large change in the predictor. Under a link such as the inverse, it has units.
        self._unit = 1.0
        if not family.canonical:
            self._unit = float(self.shares @ np.abs(guess)) or 1.0
        first = (self.shares * (guess - self._offset)) @ self.design
        first = first if start is None else basis.from_coefficients(start)
        self.solution, heading = self._newton(first, self.design, slice(None), self.shares)
        if np.isnan(self.solution).any():
            pull = np.abs(basis.rotation @ heading) * basis.spread * (basis.unit == 0)
            raise NoSolution(
                f"The term(s) {listed(labels, pull >= 0.05 * pull.max())} predict the response "
                "perfectly at some sites (separation), so a coefficient is infinite. Remove the "
                "term, or merge a category whose responses are all alike with another."
            )
        self.coefficients = basis.to_coefficients @ self.solution
        if start is not None and np.linalg.norm(self.solution - first) < 1e-4 * self._unit:
            self.coefficients = start
        self._predictor = self.design @ self.solution + self._offset
        self._residuals, self._variances = family.residuals(self._response, self._predictor)

    def scores(self) -> Array:
        return self._residuals

    def factors(self) -> Factors:
        """The errors are Pearson residuals."""
        spread = np.sqrt(np.maximum(self._variances, 1e-200))
        slopes = self._slopes(self._response, self._predictor, self._variances)
        return Factors(self.loadings(slopes, spread), self._residuals / spread)

    def goodness_of_fit(self) -> tuple[str, float]:
        """Against a model with an intercept and the offset alone."""
        family, shares, response = self._family, self.shares, self._response
        level = family.link.forward(np.array([shares @ response])) - shares @ self._offset
        if self._offset.any():
            level = self._newton(level, np.ones((len(shares), 1)), slice(None), shares)[0]
        return family.goodness_of_fit(response, shares, self._predictor, level + self._offset)

    def equations(self) -> Equations:
        basis, family = self.basis, self._family
        solution, estimate = self.solution, self.coefficients

        def function(values: Array, parameters: Array) -> Array:
            design = basis.apply(design_of(values, len(estimate)))
            predictor = design @ (solution + basis.from_coefficients(parameters - estimate))
            predictor += _offset(values, len(estimate))
            return design * family.residuals(values[:, 0], predictor)[0][:, None]

        return Equations(function, estimate)

    def refit(self, counts: Array, target: Array) -> Array:
        rows = np.flatnonzero(counts)
        shares = counts[rows] * self.shares[rows]
        return self._newton(self.solution, self.design[rows], rows, shares, target, 1e-4)[0]

    def _slopes(self, response: Array, predictor: Array, variances: Array) -> Array:
        """(n,): how fast each score falls as its predictor rises."""
        if self._family.canonical:
            return variances
        step = 1e-5 * self._unit
        below, above = (self._family.residuals(response, predictor + h)[0] for h in (-step, step))
        return (below - above) / (2 * step)

    def _newton(
        self,
        solution: Array,
        design: Array,
        rows: Array | slice,
        shares: Array,
        target: Array | float = 0.0,
        tolerance: float = 1e-7,
    ) -> tuple[Array, Array]:
        """The solution on some rows, NaN if it runs off to infinity, and the last step taken."""
        family, response, offset = self._family, self._response[rows], self._offset[rows]

        def height(at: Array) -> float:
            deviance = shares @ family.deviance(response, design @ at + offset)
            return float(-deviance / 2 - np.sum(target * at))

        # Under a canonical link, a step that moves no predictor by more than 1 is always uphill.
        heading, safe = solution, 1.0 if family.canonical else 1e-4
        for _ in range(60):
            predictor = design @ solution + offset
            residuals, variances = family.residuals(response, predictor)
            excess = ((shares * residuals) @ design - target)[:, None]
            slopes = self._slopes(response, predictor, variances)
            step = solve(moments(design, shares * slopes), excess)[:, 0]
            if np.isnan(step).any() and not family.canonical:  # The likelihood is not concave here.
                step = solve(moments(design, shares * variances), excess)[:, 0]
            if np.isnan(step).any():
                break
            reach = np.abs(design @ step).max() / self._unit
            # The error after a Newton step is about the square of that step.
            if reach < tolerance:
                return solution + step, step
            here = height(solution) if reach > safe else 0.0
            while reach > safe and not height(solution + step) >= here:
                step, reach = step / 2, reach / 2
            solution, heading = solution + step, step
        return solution * np.nan, heading
