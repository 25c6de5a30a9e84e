"""Logistic and Poisson regression, by Newton's method."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, NoSolution
from geoboot.core.sample import Sample
from geoboot.statistics.base import Equations, Factors
from geoboot.statistics.regression.basis import Basis, listed, moments, solve
from geoboot.statistics.regression.fit import Fit


@dataclass(frozen=True)
class Family:
    """An exponential family with its canonical link.

    Attributes
    ----------
    cumulant
        Of the linear predictor. The log likelihood is response times predictor, less this.
    residuals
        The response less its mean, and its variance, from the response and the predictor.
    guess
        A predictor to start from, given the response and its mean.
    highest, needs
        The largest response, and the range in words.
    """

    name: str
    cumulant: Callable[[Array], Array]
    residuals: Callable[[Array, Array], tuple[Array, Array]]
    guess: Callable[[Array, float], Array]
    highest: float
    needs: str

    def check(self, response: Array) -> None:
        """Refuse a response outside the family's range."""
        outside = (response < 0) | (response > self.highest)
        if outside.any():
            raise GeobootError(
                f"family={self.name!r} needs {self.needs}, but {np.count_nonzero(outside):,} "
                f"value(s) are not, such as {response[outside][0]:g}. Recode the response, or "
                "use family='gaussian'."
            )


def _binomial(response: Array, predictor: Array) -> tuple[Array, Array]:
    # Both tails are computed, since one minus a mean near one would round to zero.
    mean, rest = scipy.special.expit(predictor), scipy.special.expit(-predictor)
    return response * rest - (1 - response) * mean, mean * rest


def _poisson(response: Array, predictor: Array) -> tuple[Array, Array]:
    mean = np.exp(np.minimum(predictor, 600))
    return response - mean, mean


FAMILIES = {
    "binomial": Family(
        "binomial",
        lambda predictor: np.logaddexp(0, predictor),
        _binomial,
        lambda response, mean: scipy.special.logit((response + mean) / 2),
        1.0,
        "a response between 0 and 1 (True or False, or a share with the trials as weights)",
    ),
    "poisson": Family(
        "poisson",
        lambda predictor: np.exp(np.minimum(predictor, 600)),
        _poisson,
        lambda response, mean: np.log((response + mean) / 2),
        np.inf,
        "a response of at least 0",
    ),
}


class Generalised(Fit):
    """Solves ``sum(share * design * (response - mean)) = 0``."""

    def __init__(
        self, sample: Sample, basis: Basis, family: Family, labels: Sequence[Hashable]
    ) -> None:
        super().__init__(sample, basis)
        self._family, self._response = family, np.ascontiguousarray(sample.values[:, 0])
        family.check(self._response)
        counted = self._response[self.shares > 0]
        if counted.max() == 0 or counted.min() == family.highest:
            raise NoSolution(
                f"The response is {counted[0]:g} at every site, so family={family.name!r} has no "
                "finite coefficients. Use mean() for an interval on its level."
            )
        guess = family.guess(self._response, float(self.shares @ self._response))
        start = (self.shares * guess) @ self.design
        self.solution, heading = self._newton(start, self.design, self._response, self.shares, 0.0)
        if np.isnan(self.solution).any():
            pull = np.abs(basis.rotation @ heading) * basis.spread * (basis.unit == 0)
            raise NoSolution(
                f"The term(s) {listed(labels, pull >= 0.05 * pull.max())} predict the response "
                "perfectly at some sites (separation), so a coefficient is infinite. Remove the "
                "term, or merge a category whose responses are all alike with another."
            )
        self.coefficients = basis.to_coefficients @ self.solution
        self._residuals, self._variances = family.residuals(
            self._response, self.design @ self.solution
        )

    def scores(self) -> Array:
        return self._residuals

    def factors(self) -> Factors:
        """The errors are Pearson residuals."""
        spread = np.sqrt(np.maximum(self._variances, 1e-200))
        return Factors(self.loadings(self._variances, spread), self._residuals / spread)

    def equations(self) -> Equations:
        basis, family = self.basis, self._family
        solution, estimate = self.solution, self.coefficients

        def function(values: Array, parameters: Array) -> Array:
            design = basis.apply(values[:, 1:])
            predictor = design @ (solution + basis.from_coefficients(parameters - estimate))
            return design * family.residuals(values[:, 0], predictor)[0][:, None]

        return Equations(function, estimate)

    def refit(self, counts: Array, target: Array) -> Array:
        rows = np.flatnonzero(counts)
        shares = counts[rows] * self.shares[rows]
        design, response = self.design[rows], self._response[rows]
        return self._newton(self.solution, design, response, shares, target, tolerance=1e-4)[0]

    def _newton(
        self,
        solution: Array,
        design: Array,
        response: Array,
        shares: Array,
        target: Array | float,
        tolerance: float = 1e-7,
    ) -> tuple[Array, Array]:
        """The solution, NaN if it runs off to infinity, and the last step taken."""

        def height(at: Array) -> float:
            predictor = design @ at
            likelihood = shares @ (response * predictor - self._family.cumulant(predictor))
            return float(likelihood - np.sum(target * at))

        heading = solution
        for _ in range(60):
            residuals, variances = self._family.residuals(response, design @ solution)
            excess = (shares * residuals) @ design - target
            step = solve(moments(design, shares * variances), excess[:, None])[:, 0]
            if np.isnan(step).any():
                break
            reach = np.abs(design @ step).max()
            # The error after a Newton step is about the square of that step.
            if reach < tolerance:
                return solution + step, step
            # A step that moves no predictor by more than 1 always raises the likelihood.
            here = height(solution) if reach > 1 else 0.0
            while reach > 1 and not height(solution + step) >= here:
                step, reach = step / 2, reach / 2
            solution, heading = solution + step, step
        return solution * np.nan, heading
