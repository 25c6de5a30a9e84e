"""Two-stage least squares, and the reduced forms on which a test of its coefficients rests."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import NoSolution
from geoboot.core.sample import Sample
from geoboot.statistics.base import Factors
from geoboot.statistics.regression.basis import Basis, listed
from geoboot.statistics.regression.squares import LeastSquares


@dataclass(frozen=True, eq=False)
class ReducedForm:
    """The fit, on k instruments, of the structural residual and of one instrumented term.

    The instruments are orthonormal and free of all other terms, and the first is the whole of the
    first stage.

    Attributes
    ----------
    estimate
        The term's coefficient.
    effects
        (k, 2): the coefficients of the two fits.
    factors
        Their (n, k) loadings and (n, 2) errors.
    """

    estimate: float
    effects: Array
    factors: Factors


def least_squares(
    sites: Sample, response: Array, design: Array, labels: Sequence[Hashable]
) -> LeastSquares:
    """The fit of a response on named columns, which must identify it."""
    sample = sites.with_values(np.column_stack([response, design]))
    return LeastSquares(sample, Basis.identifying(sample, labels))


class TwoStage:
    """Least squares on the terms, with those at ``endogenous`` replaced by their first stage.

    With none, it is least squares itself. ``labels`` name the terms, then the instruments.
    """

    def __init__(
        self,
        sites: Sample,
        response: Array,
        columns: Array,
        labels: Sequence[Hashable],
        count: int,
        endogenous: Sequence[int],
    ) -> None:
        self._shares, self._endogenous = sites.shares, list(endogenous)
        self._terms = self._fitted = columns[:, :count]
        if endogenous:
            given = [at for at in range(len(labels)) if at not in endogenous]
            names = [labels[at] for at in given]
            self._space = self._orthonormal(
                least_squares(sites, response, columns[:, given], names).design
            )
            self._fitted = self._terms.copy()
            self._fitted[:, self._endogenous] = self._projected(columns[:, self._endogenous])
            self._check_relevance(labels)
        fit = least_squares(sites, response, self._fitted, labels[:count])
        self.coefficients, self.loadings = fit.coefficients, fit.loadings(1.0)
        self.errors = fit.residuals
        total = float(self._shares @ response**2)
        #: About zero, as suits columns from which fixed effects were taken out.
        self.r_squared = 1 - fit.spread**2 / total if total else np.nan
        if endogenous:
            self.errors = self.errors - (self._terms - self._fitted) @ self.coefficients
            if self._shares @ self.errors**2 <= 1e-26 * (self._shares @ fit.response**2):
                self.errors = 0 * self.errors

    def factors(self) -> Factors:
        return Factors(self.loadings, self.errors)

    def _orthonormal(self, columns: Array) -> Array:
        root = np.sqrt(self._shares)[:, None]
        return columns @ np.linalg.inv(np.linalg.qr(columns * root, mode="r"))

    def _coordinates(self, columns: Array) -> Array:
        return self._space.T @ (columns * self._shares[:, None])

    def _projected(self, columns: Array) -> Array:
        return self._space @ self._coordinates(columns)

    def _check_relevance(self, labels: Sequence[Hashable]) -> None:
        """Refuse a term of which the instruments predict nothing that the other terms do not."""
        order = np.argsort(
            np.isin(np.arange(self._terms.shape[1]), self._endogenous), kind="stable"
        )
        root = np.sqrt(self._shares)[:, None]
        whole, kept = (
            np.abs(np.diag(np.linalg.qr(each[:, order] * root, mode="r")))
            for each in (self._terms, self._fitted)
        )
        sizes = np.linalg.norm(self._terms[:, order] * root, axis=0)
        if np.any(lost := kept <= 1e-9 * whole + 1e-14 * sizes):
            raise NoSolution(
                f"The instruments predict nothing of {listed([labels[at] for at in order], lost)} "
                "beyond what the other terms do, so it is not identified. Use other instruments."
            )

    def reduced_forms(self, groups: tuple[Array, ...]) -> dict[int, ReducedForm]:
        """One for each instrumented term, with the other terms estimated by two stages."""
        forms, coordinates = {}, self._coordinates(self._terms)
        for at in self._endogenous:
            others = [each for each in range(coordinates.shape[1]) if each != at]
            basis, triangle = np.linalg.qr(coordinates[:, [*others, at]], mode="complete")
            both = np.column_stack([self.errors, self._terms[:, at]])
            effects = basis.T @ self._coordinates(both)
            count = len(others)
            on_others = np.linalg.solve(triangle[:count, :count], effects[:count])
            errors = (
                both - self._projected(both) - (self._terms - self._fitted)[:, others] @ on_others
            )
            loadings = self._space @ basis[:, count:] * self._shares[:, None]
            factors = Factors(loadings, errors, covariates=self._space, groups=groups)
            forms[at] = ReducedForm(float(self.coefficients[at]), effects[count:], factors)
        return forms
