"""An interval for an instrumented coefficient that holds however weak its instruments are.

At the true coefficient, the response less its effect has no relation to the instruments. The
interval is the values that this test does not reject: that of Anderson and Rubin (1949) for one
instrument, and Moreira's (2003) conditional likelihood ratio for several, each under the default's
own errors.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from geoboot.core.arrays import Array, as_correlation
from geoboot.methods.base import Limits
from geoboot.methods.calibrated.variance import ErrorDistribution
from geoboot.methods.calibrated.views import View
from geoboot.statistics.base import Factors
from geoboot.statistics.regression.instruments import ReducedForm

#: The errors are found for this many mixtures of the two residuals, and interpolated between them.
_ANGLES = 8
#: The values that are tested, in standard errors from the estimate. The ends stand for infinity.
_STEPS = np.sinh(np.linspace(-16, 16, 1281))
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(48)


@dataclass(frozen=True, eq=False)
class Inversion:
    """The tests of one coefficient.

    Attributes
    ----------
    values, scores
        Ascending values, and the normal score of the least level whose interval holds each: below
        zero under the estimate, and rising.
    strength
        The first stage's effective F (Montiel Olea and Pflueger 2013).
    """

    values: Array
    scores: Array
    strength: float

    def limits(self, level: float) -> list[float]:
        score = -scipy.special.ndtri((1 - level) / 2)
        # A set that reaches infinity does so on both sides, or is not an interval.
        if score >= min(-self.scores[0], self.scores[-1]):
            return [-np.inf, np.inf]
        return list(np.interp([-score, score], self.scores, self.values))

    def pvalue(self, null: float) -> float:
        return 2 * scipy.special.ndtr(-abs(np.interp(null, self.values, self.scores)))


def invert(form: ReducedForm, view_of: Callable[[Factors], View]) -> Inversion | None:
    """Test a range of values. None if the fit is exact, so that there is nothing to test."""
    count = form.factors.loadings.shape[1]

    def view(mixtures: Array) -> View:
        """For each (2, m) mixture of the residuals, then each instrument."""
        loadings = np.tile(form.factors.loadings, mixtures.shape[1])
        errors = np.repeat(form.factors.errors @ mixtures, count, axis=1)
        return view_of(replace(form.factors, loadings=loadings, errors=errors))

    first = view(np.eye(2))
    spread = first.errors.standard_error.reshape(2, count)
    if not spread[0].all():
        return None
    # An instrument that predicts its term exactly leaves a first stage with no error.
    spread[1] = np.maximum(spread[1], 1e-9 * abs(form.effects[0, 1]))
    strength = np.sum(form.effects[:, 1] ** 2) / np.sum(spread[1] ** 2)
    correlation = np.clip(as_correlation(first.covariance())[0, count], -1 + 1e-9, 1 - 1e-9)
    root = np.array([[1, correlation], [0, np.sqrt(1 - correlation**2)]]) * spread[:, 0]

    # Each value makes the residual a mixture of two uncorrelated ones, at some angle.
    changes = _STEPS * spread[0, 0] / abs(form.effects[0, 1])
    x, y = root @ np.array([np.ones_like(changes), -changes])
    angles, known = np.arctan2(y, x), np.arange(_ANGLES) * np.pi / _ANGLES
    errors = view(np.linalg.solve(root, _directions(known))).errors
    effects = np.linalg.solve(root.T, form.effects.T).T

    def at(angles: Array, values: Array) -> Array:
        """(instruments, angles), from values at the known angles over half a turn or a whole."""
        logs = np.log(np.maximum(values, 1e-9)).reshape(-1, count).T
        places, turn = np.arange(logs.shape[1]) * np.pi / _ANGLES, logs.shape[1] * np.pi / _ANGLES
        return np.exp([np.interp(angles, places, each, period=turn) for each in logs])

    # Half a turn changes the residual's sign, and so swaps the two sides of an interval.
    tested, across, sides = effects @ _directions(angles), angles + np.pi / 2, errors.side_scales()
    tested /= np.where(tested > 0, at(angles, sides), at(angles + np.pi, sides))
    identifying = effects @ _directions(across) / at(across, errors.standard_error)
    df, far_df = at(angles, errors.df)[0], at(angles, errors.far_df)[0]
    reference = ErrorDistribution.centred(1.0, df, far_df, np.ones(len(angles)))
    pvalues = reference.pvalue(_likelihood_ratio_score(tested, identifying))
    return Inversion(form.estimate + changes, _rising(pvalues), float(strength))


def _directions(angles: Array) -> Array:
    return np.array([np.cos(angles), np.sin(angles)])


def _likelihood_ratio_score(tested: Array, identifying: Array) -> Array:
    """The normal score of the conditional test, from its two (instruments, values) statistics.

    The p-value is the integral of Andrews, Moreira and Stock (2007).
    """
    if len(tested) == 1:
        return np.abs(tested[0])
    own, given = np.sum(tested**2, axis=0), np.sum(identifying**2, axis=0)
    shared = 4 * np.sum(tested * identifying, axis=0) ** 2
    gap = np.sqrt((own - given) ** 2 + shared) + np.abs(own - given)
    ratio = np.where(own > given, gap, shared / np.maximum(gap, 1e-300)) / 2 + 1e-300
    angles = ((_NODES + 1) / 2) ** 2 * np.pi / 2
    weights = _NODE_WEIGHTS * (_NODES + 1) * np.cos(angles) ** (len(tested) - 2)
    bounds = ratio * (given + ratio) / (ratio + given * np.sin(angles[:, None]) ** 2)
    pvalues = weights @ scipy.special.chdtrc(len(tested), bounds) / weights.sum()
    # That of one degree of freedom is a bound on it, which stands in where it underflows.
    return np.minimum(-scipy.special.ndtri(np.minimum(pvalues, 1) / 2), np.sqrt(ratio))


def _rising(pvalues: Array) -> Array:
    """Signed normal scores, lowered so that the values which pass make one interval."""
    scores = -scipy.special.ndtri(np.clip(pvalues, 1e-300, 1) / 2)
    scores, middle = np.minimum(scores, min(scores[0], scores[-1])), len(scores) // 2
    below = np.minimum.accumulate(scores[:middle])
    above = np.minimum.accumulate(scores[:middle:-1])[::-1]
    return np.concatenate([-below, [0], above])


@dataclass(frozen=True, eq=False)
class InvertedLimits(Limits):
    """``others``, but for the coefficients at the positions of ``inversions``."""

    others: Limits
    inversions: dict[int, Inversion]

    def interval(self, level: float) -> tuple[Array, Array]:
        low, high = self.others.interval(level)
        for at, inversion in self.inversions.items():
            low[at], high[at] = inversion.limits(level)
        return low, high

    def pvalue(self, null: Array) -> Array:
        pvalues = self.others.pvalue(null)
        for at, inversion in self.inversions.items():
            pvalues[at] = inversion.pvalue(null[at])
        return pvalues

    def joint(self, index: Array, null: Array) -> tuple[float, float]:
        if len(index) > 1 or int(index[0]) not in self.inversions:
            return self.others.joint(index, null)
        pvalue = self.inversions[int(index[0])].pvalue(float(np.ravel(null)[0]))
        return float(scipy.special.chdtri(1, pvalue)), pvalue
