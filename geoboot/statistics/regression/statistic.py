"""The regression statistic: it picks the kind of fit, and fits each sample once."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, NoSolution, check_arguments, check_choice
from geoboot.core.sample import Sample
from geoboot.statistics.base import Additive, Equations, Factors, Statistic
from geoboot.statistics.regression.basis import Basis, fitted_exactly
from geoboot.statistics.regression.families import Family, family_of
from geoboot.statistics.regression.fit import Fit
from geoboot.statistics.regression.generalised import Generalised
from geoboot.statistics.regression.losses import LOSSES, Loss
from geoboot.statistics.regression.robust import Robust
from geoboot.statistics.regression.squares import LeastSquares, NormalEquations
from geoboot.statistics.regression.support import thin_support
from geoboot.statistics.scales import REAL, Scale

#: With more terms than this, summing all their products costs more than fitting again.
MOST_ADDITIVE_TERMS = 40


class Regression(Statistic):
    """Regression coefficients. The values are the response and then the design matrix.

    A family other than the Gaussian may have an offset after those. ``start`` holds coefficients
    that another program found, from which such a fit begins.
    """

    scalar = False

    def __init__(
        self,
        labels: Iterable[Hashable],
        loss: str | Callable[[Array], Any] = "squared",
        family: str | Family = "gaussian",
        start: Array | None = None,
    ) -> None:
        self._family = family_of(family)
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
        self.loss, self.family, self._start = loss, family, start
        self.python_bound = callable(loss)
        self._loss = Loss.of(loss) if callable(loss) else LOSSES.get(loss)
        self.name = self._family.title if self._family else _NAMES[None if callable(loss) else loss]
        self.summable = not (self._loss or self._family) and len(self.labels) <= MOST_ADDITIVE_TERMS
        if not self.summable:
            self.offers = self.offers - {"additive"}

    def value(self, sample: Sample) -> Array:
        return self._fit(sample).coefficients.copy()

    def additive(self, sample: Sample) -> Additive | None:
        if not self.summable:
            return None
        try:
            fit = self._fit(sample)
        except NoSolution:  # These rows may be a part of the data that misses a rare category.
            fit = LeastSquares(sample, Basis.of(sample, len(self.labels)))
        assert isinstance(fit, LeastSquares)
        return NormalEquations(fit.plane, fit.spread or 1.0, self.labels)

    def influence(self, sample: Sample) -> Array:
        return self._fit(sample).influence()

    def factors(self, sample: Sample) -> Factors:
        return self._fit(sample).factors()

    def link_function(self) -> Scale:
        return REAL if self._family is None else self._family.link

    def goodness_of_fit(self, sample: Sample) -> tuple[str, float] | None:
        return self._fit(sample).goodness_of_fit()

    def equations(self, sample: Sample) -> Equations:
        return self._fit(sample).equations()

    def centred(self, sample: Sample, expected: Array) -> Callable[[Array], Array]:
        return self._fit(sample).centred(expected)

    def warnings(self, sample: Sample) -> tuple[str, ...]:
        fit = self._fit(sample)
        exact, told = fitted_exactly(
            fit.design, sample.shares, fit.basis.to_coefficients, self.labels
        )
        return exact + thin_support(sample, fit.factors().loadings, self.labels, told)

    def _fit(self, sample: Sample) -> Fit:
        return self._once(sample, self._solve)

    def _solve(self, sample: Sample) -> Fit:
        if sample.n <= len(self.labels):
            raise NoSolution(
                f"{sample.n} sites cannot support {len(self.labels)} coefficients. Use fewer "
                "terms, or merge categories."
            )
        basis = Basis.identifying(sample, self.labels)
        if self._family is not None:
            return Generalised(sample, basis, self._family, self.labels, self._start)
        fit = LeastSquares(sample, basis)
        if self._loss is None or fit.exact:
            return fit
        return Robust(fit, self._loss, weighted=sample.weights is not None)


_NAMES = {
    "squared": "regression",
    "huber": "Huber regression",
    "bisquare": "bisquare regression",
    None: "robust regression",
}
