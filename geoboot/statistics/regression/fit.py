"""What every kind of regression fit provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.sample import Sample
from geoboot.statistics.base import Equations, Factors
from geoboot.statistics.regression.basis import Basis, design_of, moments


class Fit(ABC):
    """A regression solved on one sample. Subclasses set ``solution`` and ``coefficients``.

    Attributes
    ----------
    design
        (n, p): the design matrix in the basis.
    solution, coefficients
        (p,): the estimate in the basis, and for the design's own columns.
    """

    solution: Array
    coefficients: Array

    def __init__(self, sample: Sample, basis: Basis) -> None:
        self.basis = basis
        self.shares = sample.shares
        self.design = basis.apply(design_of(sample.values, len(basis.shift)))

    @abstractmethod
    def factors(self) -> Factors: ...

    @abstractmethod
    def equations(self) -> Equations: ...

    @abstractmethod
    def scores(self) -> Array:
        """(n,): each row's estimating function at the estimate is this times its design row."""

    @abstractmethod
    def refit(self, counts: Array, target: Array) -> Array:
        """The solution where the estimating functions, times counts and shares, sum to ``target``.

        NaN if there is none.
        """

    def goodness_of_fit(self) -> tuple[str, float] | None:
        return None

    def influence(self) -> Array:
        factors = self.factors()
        return np.multiply(factors.loadings, factors.errors[:, None], out=factors.loadings)

    def centred(self, expected: Array) -> Callable[[Array], Array]:
        target = (expected * self.shares * self.scores()) @ self.design
        matrix = self.basis.to_coefficients
        return lambda counts: (
            self.coefficients + matrix @ (self.refit(counts, target) - self.solution)
        )

    def loadings(self, slopes: Array | float, gains: Array | float = 1.0) -> Array:
        """(n, p): the effect on the coefficients of adding ``gains`` to each row's score.

        ``slopes`` is the rate at which a row's score falls as its fitted value rises.
        """
        curvature = moments(self.design, self.shares * slopes)
        loadings = self.design @ np.linalg.solve(curvature, self.basis.to_coefficients.T)
        loadings *= (self.shares * gains)[:, None]
        return loadings
