"""Steps 9 and 10: the correction for skewness, and limits on a parameter's natural scale."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.core.cache import Cache
from geoboot.methods.base import Inference, Limits
from geoboot.methods.calibrated.constants import MOST_ASYMMETRY, SKEW_SLOPE, TAIL_IMBALANCE
from geoboot.methods.calibrated.eigenbasis import Cells, eigenbasis
from geoboot.methods.calibrated.regression import CellRegression
from geoboot.methods.calibrated.variance import ErrorDistribution
from geoboot.methods.constant import ClopperPearsonLimits
from geoboot.statistics.scales import REAL, Scale


def cell_skewness(cells: Cells, sums: Array, fit: CellRegression | None) -> Array:
    """(p,): the skewness of one cell's influence.

    For a regression it is the product of the skewness of the residuals and of the loadings. Their
    product itself has heavy tails, whose chance skewness would point the wrong way.
    """
    if fit is None:
        return _confirmed_skewness(sums, sums / cells.weight[:, None])
    of_residuals = _confirmed_skewness(fit.scores, fit.scores / cells.gain[:, None])
    return of_residuals * _skewness(eigenbasis(cells).vectors @ fit.loadings)


def _skewness(columns: Array) -> Array:
    """The third moment about zero of each column, over the second to the power 3 / 2."""
    scores = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    return np.sum(scores * scores * scores, axis=0) * np.sqrt(len(columns))


def _confirmed_skewness(sums: Array, means: Array) -> Array:
    """(p,): that of the cells' sums, as far as the outer quarters of their means bear it out.

    Where both tails are heavy, the third moment follows one or two extreme cells. They also pull
    the estimate, so the interval would be moved away from the truth.
    """
    ordered = np.sort(means, axis=0)
    count, middle = len(means) // 4, np.median(ordered, axis=0)
    above, below = ordered[: -count - 1 : -1] - middle, middle - ordered[:count]
    spans = above + below
    distinct = spans > 1e-9 * spans[0]
    imbalance = np.sum(distinct * (above - below) / np.maximum(spans, 1e-300), axis=0)
    imbalance /= np.maximum(distinct.sum(axis=0), 1)
    moment = _skewness(sums)
    return moment * np.interp(imbalance * np.sign(moment), TAIL_IMBALANCE, (0, 1))


def skew_factors(skewness: Array, sums: Array, standard_error: Array) -> Array:
    """(2, p): factors on the lower and the upper half-width, from the skewness of the cells' sums.

    A sample that misses the long tail has both a low estimate and a low standard error, so that
    side must be longer, in proportion to the estimate's skewness (Hall 1992, section 2.6).
    """
    # Dependence leaves fewer effective cells, and so more of their skewness in the sum.
    inflation = (standard_error / np.maximum(np.linalg.norm(sums, axis=0), 1e-300)) ** 2
    correlation = inflation / len(sums)
    # A normal field shows some chance skewness, of about this variance. Twice that is discounted.
    chance = 6 / len(sums) + correlation
    of_estimate = skewness**3 / (skewness**2 + 2 * chance) * np.sqrt(correlation)
    return np.exp(MOST_ASYMMETRY * np.tanh(SKEW_SLOPE * of_estimate / MOST_ASYMMETRY) * [[-1], [1]])


@dataclass(frozen=True, eq=False)
class CalibratedLimits(Limits):
    """Limits for estimates whose first-order errors are ``errors``.

    Attributes
    ----------
    skew
        (2, p): the factors on the lower and the upper half-width.
    trials
        (p,): where positive, the parameter is a share of exactly 0 or 1, which has no first-order
        error. It gets the Clopper-Pearson limits for this many sites.
    uncorrelated
        For the positions of some parameters: (p, m) uncorrelated combinations of them, and the
        errors of those. None if the parameters are slices, which take no joint test.
    """

    estimate: Array
    scales: tuple[Scale, ...]
    errors: ErrorDistribution
    skew: Array
    trials: Array
    uncorrelated: Callable[[Array], tuple[Array, ErrorDistribution]] | None
    _combinations: Cache = field(default_factory=Cache, repr=False)

    @classmethod
    def joined(cls, parts: Sequence[Inference]) -> "CalibratedLimits":
        """The limits of slices that were solved in several parts, some perhaps constant."""
        each = [cls._of(part) for part in parts]
        return cls(
            np.concatenate([part.estimate for part in each]),
            tuple(chain.from_iterable(part.scales for part in each)),
            ErrorDistribution.joined([part.errors for part in each]),
            np.hstack([part.skew for part in each]),
            np.concatenate([part.trials for part in each]),
            None,
        )

    @classmethod
    def _of(cls, inference: Inference) -> "CalibratedLimits":
        limits, zeros = inference.limits, np.zeros(len(inference.estimate))
        if isinstance(limits, CalibratedLimits):
            return limits
        trials = zeros + (limits.count if isinstance(limits, ClopperPearsonLimits) else 0)
        errors, skew = ErrorDistribution.centred(0, 1, 1, zeros), np.ones((2, len(zeros)))
        return cls(inference.estimate, (REAL,) * len(zeros), errors, skew, trials, None)

    def interval(self, level: float) -> tuple[Array, Array]:
        steps = self.errors.half_widths(level) * self.skew * [[-1], [1]]
        limits = self.estimate + steps
        for j, scale in self._transformed:
            centre = self.estimate[j]
            with np.errstate(over="ignore"):
                moved = scale.forward(centre) + steps[:, j] * scale.slope(centre)
                limits[:, j] = scale.inverse(moved)
        if self.trials.any():
            limits[:, self.trials > 0] = self._binomial().interval(level)
        return np.minimum(limits[0], self.estimate), np.maximum(limits[1], self.estimate)

    def pvalue(self, null: Array) -> Array:
        deviations = self._deviations(null)
        pvalues = self.errors.pvalue(deviations / np.where(deviations < 0, *self.skew))
        if self.trials.any():
            pvalues[self.trials > 0] = self._binomial().pvalue(np.clip(null[self.trials > 0], 0, 1))
        return pvalues

    def joint(self, index: Array, null: Array) -> tuple[float, float]:
        """Each of a set of uncorrelated combinations is calibrated as a single parameter is.

        Their p-values become normal scores, whose sum of squares is referred to chi-square.
        """
        everywhere = self.estimate.copy()
        everywhere[index] = null
        positions = np.arange(len(everywhere))[index]
        varying = positions[((self.errors.standard_error > 0) & (self.trials == 0))[positions]]
        pvalues = self.pvalue(everywhere)[positions]
        if len(varying) > 1:
            deviations = self._deviations(everywhere)[varying]
            if not np.isfinite(deviations).all():
                return np.inf, 0.0
            find = self.uncorrelated
            assert find is not None
            directions, errors = self._combinations.get(varying.tobytes(), lambda: find(varying))
            combined = errors.pvalue(deviations @ directions[varying])
            pvalues = np.append(pvalues[~np.isin(positions, varying)], combined)
        statistic = float(np.sum(scipy.special.ndtri(pvalues / 2) ** 2))
        return statistic, float(scipy.special.chdtrc(len(pvalues), statistic))

    def _binomial(self) -> ClopperPearsonLimits:
        marked = self.trials > 0
        return ClopperPearsonLimits(self.estimate[marked].round(), self.trials[marked])

    @cached_property
    def _transformed(self) -> list[tuple[Array, Scale]]:
        """Each scale such as the log or the logit, after the parameters whose limits are on it."""
        found, kinds = [], np.fromiter(map(id, self.scales), np.intp)
        for first in np.unique(kinds, return_index=True)[1]:
            if (scale := self.scales[first]).name != REAL.name:
                inside = (scale.low < self.estimate) & (self.estimate < scale.high)
                found.append((np.flatnonzero(inside & (kinds == kinds[first])), scale))
        return found

    def _deviations(self, null: Array) -> Array:
        """(p,): the first-order errors that would put a limit at ``null``."""
        deviations = null - self.estimate
        for j, scale in self._transformed:
            centre, value = self.estimate[j], np.clip(null[j], scale.low, scale.high)
            with np.errstate(divide="ignore"):
                deviations[j] = (scale.forward(value) - scale.forward(centre)) / scale.slope(centre)
        return deviations
