"""A regression with absorbed fixed effects, instruments or both."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from geoboot.core.arrays import Array, compact
from geoboot.core.errors import NoSolution
from geoboot.core.sample import Sample
from geoboot.statistics.base import Factors, Statistic
from geoboot.statistics.regression.basis import listed
from geoboot.statistics.regression.effects import absorb, error_if_independent, informative
from geoboot.statistics.regression.families import FAMILIES
from geoboot.statistics.regression.instruments import ReducedForm, TwoStage
from geoboot.statistics.regression.support import thin_support

_MOST_STEPS = 80


class StructuralRegression(Statistic):
    """The values are the response, the terms, the instruments, then each fixed effect's groups.

    ``endogenous`` are the positions of the terms that the ``instruments`` stand in for. With
    ``offset``, the last column is that of a Poisson regression.
    """

    scalar = False

    def __init__(
        self,
        labels: Sequence[Hashable],
        family: str,
        endogenous: Sequence[int],
        instruments: Sequence[Hashable],
        offset: bool = False,
    ) -> None:
        self.labels, self.family, self._offset = tuple(labels), family, offset
        self.endogenous, self.instruments = tuple(endogenous), tuple(instruments)
        self.name = "Poisson regression" if family == "poisson" else "regression"
        if endogenous:
            self.name = "instrumented regression"

    def value(self, sample: Sample) -> Array:
        return self._solution(sample)[0].coefficients.copy()

    def factors(self, sample: Sample) -> Factors:
        return self._solution(sample)[1]

    def influence(self, sample: Sample) -> Array:
        return self.factors(sample).product()

    def goodness_of_fit(self, sample: Sample) -> tuple[str, float] | None:
        """The share of what the fixed effects leave. Instruments do not aim to explain any."""
        if self.endogenous:
            return None
        (fit, factors), shares = self._solution(sample), sample.shares
        if self.family == "gaussian":
            return "within R²", fit.r_squared
        counts = sample.values[:, 0]
        # The Pearson residual, (count - mean) / root, gives the root of the mean back.
        root = (np.sqrt(factors.errors**2 + 4 * counts) - factors.errors) / 2
        exposure = np.exp(self._offsets(sample) - self._offsets(sample).max())
        alone = exposure * (shares @ counts) / (shares @ exposure)
        predictor, null = np.log(np.maximum([root**2, alone], 1e-300))
        return FAMILIES["poisson"].goodness_of_fit(counts, shares, predictor, null)

    def _offsets(self, sample: Sample) -> Array:
        return sample.values[:, -1] if self._offset else np.zeros(sample.n)

    def reduced_forms(self, sample: Sample) -> dict[int, ReducedForm]:
        """For the position of each instrumented term, what a test of its coefficient needs."""
        fit, factors = self._solution(sample)
        return fit.reduced_forms(factors.groups)

    def ordinary_error(self, sample: Sample, influence: Array) -> Array:
        return error_if_independent(influence, len(self.labels), self.factors(sample).groups)

    def warnings(self, sample: Sample) -> tuple[str, ...]:
        return thin_support(sample, self.factors(sample).loadings, self.labels)

    def _solution(self, sample: Sample) -> tuple[TwoStage, Factors]:
        return self._once(sample, self._solve)

    def _solve(self, sample: Sample) -> tuple[TwoStage, Factors]:
        names = self.labels + self.instruments
        response, columns = sample.values[:, 0], sample.values[:, 1 : 1 + len(names)]
        end = sample.values.shape[1] - self._offset
        groups = tuple(compact(each) for each in sample.values[:, 1 + len(names) : end].T)
        # Effects may nest, so only the one with the most levels is counted.
        if sample.n <= len(names) + max((each.max() + 1 for each in groups), default=0):
            raise NoSolution(
                f"{sample.n:,} rows cannot support {len(names)} terms beside the fixed effects. "
                "Use fewer terms, or absorb fewer effects."
            )
        if self.family == "poisson":
            fit, factors = self._poisson(sample, response, columns, groups)
        else:
            fit = self._linear(sample, response, columns, groups)
            factors = fit.factors()
        return fit, replace(factors, groups=groups)

    def _linear(
        self, sites: Sample, response: Array, columns: Array, groups: tuple[Array, ...]
    ) -> TwoStage:
        names, shares = self.labels + self.instruments, np.maximum(sites.shares, 1e-300)
        both = np.column_stack([response, columns])
        within = absorb(both, groups, shares)
        sizes = np.sqrt(shares @ within**2)
        lost = sizes <= 1e-9 * np.sqrt(shares @ (both - both[0]) ** 2)
        if groups and lost[1:].any():
            raise NoSolution(
                f"The term(s) {listed(names, lost[1:])} do not vary within the fixed effects, so "
                "their effect cannot be estimated. Remove them, or absorb fewer effects."
            )
        count, response = len(self.labels), within[:, 0] * (not (groups and lost[0]))
        return TwoStage(sites, response, within[:, 1:], names, count, self.endogenous)

    def _poisson(
        self, sample: Sample, counts: Array, columns: Array, groups: tuple[Array, ...]
    ) -> tuple[TwoStage, Factors]:
        """By reweighted least squares, with the effects absorbed anew under each set of weights."""
        family, shares = FAMILIES["poisson"], sample.shares
        family.check(counts)
        if not informative(groups, counts).any():
            raise NoSolution("The fixed effects fit every count exactly. Absorb fewer of them.")
        level, offset = float(shares @ counts), self._offsets(sample)
        predictor, last = family.guess(counts, level), np.array(np.inf)
        spread = np.sqrt(shares @ (columns - shares @ columns) ** 2)
        for _ in range(_MOST_STEPS):
            mean = np.maximum(np.exp(predictor), 1e-14 * level)
            working = predictor - offset + counts / mean - 1
            fit = self._linear(replace(sample, weights=shares * mean), working, columns, groups)
            step = working + offset - fit.errors - predictor
            # The predictor may fall for ever in a group of zeros, which moves nothing else.
            moving = np.abs(fit.coefficients - last) * spread
            if moving.max() < 1e-8 and shares @ (mean * np.abs(step)) < 1e-8 * level:
                root = np.sqrt(mean)
                return fit, Factors(fit.loadings / root[:, None], fit.errors * root)
            # A long step up overshoots, since the mean grows faster than its tangent.
            predictor, last = predictor + step / max(step.max() / 3, 1), fit.coefficients
        raise NoSolution(
            f"The term(s) {listed(self.labels, moving >= 0.05 * moving.max())} predict the zeros "
            "of the response perfectly (separation), so a coefficient is infinite. Remove the "
            "term, or merge a category whose responses are all zero with another."
        )
