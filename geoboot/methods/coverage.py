"""How often a published method's interval covers, and the stretch with which it does.

Both rest on the default method's distribution of the error, which its working covariances give.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from geoboot.core.arrays import Array, as_correlation
from geoboot.core.diagnostics import Diagnostic, code_of
from geoboot.core.errors import GeobootError
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.methods.base import Inference, Limits, PublishedMethod
from geoboot.methods.calibrated import Calibrated
from geoboot.methods.calibrated.constants import FITTED_LEVEL
from geoboot.methods.calibrated.diagnostics import for_labels
from geoboot.methods.combinations import combination
from geoboot.methods.intervals import ResampledLimits
from geoboot.statistics.base import Statistic
from geoboot.statistics.scales import REAL, Scale

#: The default's interval is longer than its standard error calls for. An interval is judged as if
#: it were longer by the root of that ratio, times this. Set by simulation, as is the next.
_ALLOWANCE = 1.05
#: A 95% interval is warned of under this expected coverage; another, if it is as much too short.
_WARNING_COVERAGE = 0.885
#: Beyond 95%, a stretched interval grows as Student's t with about the default's far freedom.
_FAR_DF = 10
#: The most that an interval is stretched or shrunk, and the halvings in the search for how much.
_MOST_STRETCH, _HALVINGS = 200.0, 18
#: These warn that a method's own scale is wrong, which calibration corrects.
_ABOUT_SCALE = frozenset(
    {
        "blocks_miss_sites",
        "correlated_residuals",
        "edge_variation",
        "long_range_dependence",
        "model_scale",
        "oversized_resamples",
        "site_anchors",
        "small_subsamples",
        "thin_template",
        "too_few_blocks",
    }
)
_NO_SPREAD = Diagnostic(
    "calibration_replaced",
    "The method's own interval has too little width on one side to be stretched, as happens with "
    "tied values, so the intervals are those of method='auto'. The resamples are as drawn.",
)


class _Rough(Calibrated):
    """The default, as exact as an expected coverage needs it."""

    _rough = True


def stretched(values: Array, centre: Array, factors: Array, scales: tuple[Scale, ...]) -> Array:
    """(..., p) values, moved ``factors`` times as far from ``centre`` on their natural scales."""
    moved = centre + factors * (values - centre)
    for j, scale in enumerate(scales):
        if scale.name != REAL.name and scale.low < centre[j] < scale.high:
            with np.errstate(divide="ignore", over="ignore"):
                middle = scale.forward(centre[j])
                away = scale.forward(np.clip(values[..., j], scale.low, scale.high)) - middle
                moved[..., j] = scale.inverse(middle + factors[j] * away)
    return moved


@dataclass(frozen=True, eq=False)
class StretchedLimits(Limits):
    """A method's ``own`` limits, each ``factors`` times as far from ``centre``."""

    own: Limits
    centre: Array
    factors: Array
    scales: tuple[Scale, ...]

    @staticmethod
    def own_level(level: float) -> float:
        """The level of the method's own interval that is stretched into one of this level."""
        score = _far_scale() * scipy.special.stdtrit(_FAR_DF, (1 - level) / 2)
        return float(np.clip(1 - 2 * scipy.special.ndtr(score), level, 1 - 1e-15))

    def interval(self, level: float) -> tuple[Array, Array]:
        own = np.array(self.own.interval(self.own_level(level)))
        low, high = stretched(own, self.centre, self.factors, self.scales)
        return low, high

    def pvalue(self, null: Array) -> Array:
        return _with_heavy_tails(self.own.pvalue(self._unstretched(null)))

    def joint(self, index: Array, null: Array) -> tuple[float, float]:
        everywhere = self.centre.copy()
        everywhere[index] = null
        statistic, pvalue = self.own.joint(index, self._unstretched(everywhere)[index])
        return statistic, float(_with_heavy_tails(np.array(pvalue)))

    def constrained(self, function: Callable[[Array], Array]) -> tuple[float, float]:
        statistic, pvalue = self.own.constrained(
            lambda own: function(stretched(own, self.centre, self.factors, self.scales))
        )
        return statistic, float(_with_heavy_tails(np.array(pvalue)))

    def warnings(self, level: float) -> tuple[str, ...]:
        return self.own.warnings(self.own_level(level))

    def _unstretched(self, null: Array) -> Array:
        return stretched(null, self.centre, 1 / self.factors, self.scales)


def _score(level: float) -> float:
    """The half-width of a normal interval, in standard errors."""
    return float(scipy.special.ndtri((1 + level) / 2))


def _far_scale() -> float:
    """The scale at which Student's t has the normal's 95% interval."""
    return _score(FITTED_LEVEL) / float(scipy.special.stdtrit(_FAR_DF, (1 + FITTED_LEVEL) / 2))


def _with_heavy_tails(pvalues: Array) -> Array:
    score = scipy.special.ndtri(pvalues / 2) / _far_scale()
    return np.maximum(pvalues, 2 * scipy.special.stdtr(_FAR_DF, score))


def assessed(
    inference: Inference,
    method: PublishedMethod,
    sample: Sample,
    statistic: Statistic,
    level: float,
    run: Run,
) -> Inference:
    """The inference with its expected coverage and the warnings on that; calibrated, if asked."""
    if (reason := method._why_not_calibrated(statistic)) is not None:
        if method.calibrate:
            raise GeobootError(f"calibrate=True cannot be used here: {reason}. Leave it out.")
        return inference
    try:
        default = (Calibrated() if method.calibrate else _Rough()).infer(sample, statistic, run)
    except Exception:  # A user's function may fail on half samples, and the method needs none.
        if method.calibrate:
            raise
        return inference
    scales = statistic.scales(sample)
    judged = _judged(inference, default, scales, method, level, partial(for_labels, statistic))
    if len(scales) == 1:
        return judged
    return replace(judged, combine=partial(_judged_sums, inference, default, method, level))


def _judged_sums(
    own: Inference, default: Inference, method: PublishedMethod, level: float, weights: Array
) -> Inference:
    sums = combination(own, weights), combination(default, weights)
    return _judged(*sums, (REAL,) * weights.shape[1], method, level, lambda _: "")


def _judged(
    inference: Inference,
    default: Inference,
    scales: tuple[Scale, ...],
    method: PublishedMethod,
    level: float,
    named: Callable[[Array], str],
) -> Inference:
    """``named`` words which parameters are marked, for a message."""
    if method.calibrate:
        inference = _calibrated(inference, default, scales)
    expected = _expected_coverage(np.array(inference.limits.interval(level)), default, scales)
    shortest = _score(_WARNING_COVERAGE) / _score(FITTED_LEVEL)
    short = expected < 2 * scipy.special.ndtr(shortest * _score(level)) - 1
    warnings = inference.warnings
    if not method.calibrate:
        # The method's own test of far dependence is cruder, and must not contradict the figure.
        far = [each for each in default.warnings if code_of(each) == "long_range_dependence"]
        if not (far or short.any()):
            warnings = tuple(each for each in warnings if code_of(each) != "long_range_dependence")
        elif not short.any() and "long_range_dependence" not in map(code_of, warnings):
            warnings += tuple(far)
    if short.any():
        fix = "" if method.calibrate else f"{type(method).__name__}(calibrate=True), or "
        message = (
            f"The {100 * level:g}% interval{named(short)} is too narrow for the "
            f"dependence in these data: it is expected to cover {expected[short].min():.0%} of the "
            f"time. Use {fix}method='auto'."
        )
        warnings += (Diagnostic("low_coverage", message),)
    return replace(inference, expected_coverage=expected, warnings=warnings)


def _chance_between(ends: Array, default: Inference) -> Array:
    """(p,): the chance that the default method gives to the truth being within (2, p) limits."""
    # A limit that is a tied value holds all its ties.
    ends = ends + np.array([[-1], [1]]) * (1e-12 * np.abs(default.estimate) + 1e-300)
    tails = np.array([default.limits.pvalue(end) for end in ends]) / 2
    below = np.where(ends < default.estimate, tails, 1 - tails)
    return np.clip(below[1] - below[0], 0, 1)


def _expected_coverage(ends: Array, default: Inference, scales: tuple[Scale, ...]) -> Array:
    low, high = default.limits.interval(FITTED_LEVEL)
    usual = 2 * _score(FITTED_LEVEL) * default.standard_error
    with np.errstate(divide="ignore", invalid="ignore"):
        caution = np.nan_to_num((high - low) / usual, nan=1)
    factors = _ALLOWANCE * np.sqrt(np.clip(caution, 0.5, 2))
    return _chance_between(stretched(ends, default.estimate, factors, scales), default)


def _calibrated(inference: Inference, default: Inference, scales: tuple[Scale, ...]) -> Inference:
    """Stretch the method's 95% interval until the default method gives it a chance of 95%."""
    own, centre = inference.limits, inference.estimate
    if isinstance(own, ResampledLimits):
        centre = np.median(own.plausible, axis=1)  # So that a bias is not stretched too.
    ends = np.array(own.interval(FITTED_LEVEL))

    def falls_short(logs: Array) -> Array:
        chance = _chance_between(stretched(ends, centre, np.exp(logs), scales), default)
        return chance < FITTED_LEVEL

    kept = [each for each in inference.warnings if code_of(each) not in _ABOUT_SCALE]
    kept += [each for each in default.warnings if code_of(each) not in map(code_of, kept)]
    error = np.hypot(default.standard_error, inference.estimate - default.estimate)
    covariance = _rescaled(inference, error)
    inference = replace(inference, standard_error=error, covariance=covariance, warnings=(*kept,))
    step = np.log(_MOST_STRETCH)
    logs = np.full(len(centre), step)
    if falls_short(logs).any():
        return replace(inference, limits=default.limits, warnings=(*kept, _NO_SPREAD))
    for _ in range(_HALVINGS):
        logs -= step * ~falls_short(logs - step)
        step /= 2
    factors = np.exp(logs * falls_short(np.full(len(centre), -np.log(_MOST_STRETCH))))
    drawn = inference.distribution
    if drawn is not None:
        drawn = stretched(drawn.T, np.nanmedian(drawn, axis=1), factors, scales).T
    return replace(
        inference, limits=StretchedLimits(own, centre, factors, scales), distribution=drawn
    )


def _rescaled(inference: Inference, error: Array) -> Array:
    """The covariance with the method's own correlations, and these standard errors."""
    with np.errstate(invalid="ignore"):
        covariance = as_correlation(inference.covariance) * np.outer(error, error)
    covariance = np.nan_to_num(covariance, posinf=0)
    np.fill_diagonal(covariance, error**2)
    return covariance
