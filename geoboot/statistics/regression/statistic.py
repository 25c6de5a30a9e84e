"""The regression statistic: it picks the kind of fit, and fits each sample once."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, NoSolution, check_arguments, check_choice
from geoboot.core.sample import Sample
from geoboot.statistics.base import Additive, Equations, Factors, Statistic, independent_error
from geoboot.statistics.regression.basis import Basis, listed
from geoboot.statistics.regression.families import FAMILIES, Generalised
from geoboot.statistics.regression.fit import Fit
from geoboot.statistics.regression.losses import LOSSES, Loss
from geoboot.statistics.regression.robust import Robust
from geoboot.statistics.regression.squares import LeastSquares

#: With more terms than this, summing all their products costs more than fitting again.
MOST_ADDITIVE_TERMS = 40


class Regression(Statistic):
    """Regression coefficients. The values are the response and then the design matrix."""

    scalar = False

    def __init__(
        self,
        labels: Iterable[Hashable],
        loss: str | Callable[[Array], Any] = "squared",
        family: str = "gaussian",
    ) -> None:
        check_choice("family", family, ("gaussian", *FAMILIES))
        if callable(loss):
            check_arguments(loss, 1, "It is given the scaled residuals, as np.tanh would be.")
        else:
            check_choice("loss", loss, ("squared", *LOSSES))
        if loss != "squared" and family != "gaussian":
            raise GeobootError(
                f"loss={loss!r} cannot be combined with family={family!r}, which is fitted by "
                "its own likelihood. Leave out one of the two."
            )
        self.labels = tuple(labels)
        self.loss, self.family = loss, family
        self.python_bound = callable(loss)
        self._loss = Loss.of(loss) if callable(loss) else LOSSES.get(loss)
        kind = "robust" if callable(loss) else loss if self._loss else family
        self.name = _NAMES[kind]

    def value(self, sample: Sample) -> Array:
        return self._fit(sample).coefficients.copy()

    def additive(self, sample: Sample) -> Additive | None:
        if self._loss or self.family != "gaussian" or len(self.labels) > MOST_ADDITIVE_TERMS:
            return None
        try:
            fit = self._fit(sample)
        except NoSolution:  # These rows may be a part of the data that misses a rare category.
            fit = LeastSquares(sample, Basis.of(sample))
        assert isinstance(fit, LeastSquares)
        return fit.additive()

    def influence(self, sample: Sample) -> Array:
        return self._fit(sample).influence()

    def factors(self, sample: Sample) -> Factors:
        return self._fit(sample).factors()

    def equations(self, sample: Sample) -> Equations:
        return self._fit(sample).equations()

    def centred(self, sample: Sample, expected: Array) -> Callable[[Array], Array]:
        return self._fit(sample).centred(expected)

    def ordinary_error(self, sample: Sample, influence: Array) -> Array:
        """The heteroskedasticity-robust standard error known as HC1."""
        return independent_error(influence, len(self.labels))

    def warnings(self, sample: Sample) -> tuple[str, ...]:
        fit = self._fit(sample)
        alone = np.einsum("ij,ij->i", fit.design, fit.design) * sample.shares > 1 - 1e-6
        if not alone.any():
            return ()
        # The share of each coefficient's variance that comes from those sites.
        matrix = fit.basis.to_coefficients
        due = sample.shares[alone] @ (fit.design[alone] @ matrix.T) ** 2 / np.sum(matrix**2, axis=1)
        return (
            f"{np.count_nonzero(alone)} site(s) are fitted exactly whatever their response, as in "
            "a category with one site. Their error cannot be seen, so the intervals of "
            f"{listed(self.labels, due >= min(0.05, due.max()))} are too narrow. Merge rare "
            "categories.",
        )

    def _fit(self, sample: Sample) -> Fit:
        return self._once(sample, self._solve)

    def _solve(self, sample: Sample) -> Fit:
        if sample.n <= len(self.labels):
            raise NoSolution(
                f"{sample.n} sites cannot support {len(self.labels)} coefficients. Use fewer "
                "terms, or merge categories."
            )
        basis = Basis.of(sample)
        if objection := basis.objection(self.labels):
            raise NoSolution(objection)
        if self.family != "gaussian":
            return Generalised(sample, basis, FAMILIES[self.family], self.labels)
        fit = LeastSquares(sample, basis)
        if self._loss is None or fit.exact:
            return fit
        return Robust(fit, self._loss, weighted=sample.weights is not None)


_NAMES = {
    "gaussian": "regression",
    "binomial": "logistic regression",
    "poisson": "Poisson regression",
    "huber": "Huber regression",
    "bisquare": "bisquare regression",
    "robust": "robust regression",
}
