"""Intervals and tests from a standard error or from a bootstrap distribution."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from geoboot.core.arrays import Array, whitening
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import TooFewSites
from geoboot.methods.base import Inference, Limits, Method, from_covariance

INTERVALS = ("basic", "percentile", "normal", "studentized", "symmetric")


def wald(deviations: Array, covariance: Array) -> Array:
    """The squared Mahalanobis length of (..., m) deviations, whatever the parameters' units."""
    return np.sum((deviations @ whitening(covariance)) ** 2, axis=-1)


@dataclass(frozen=True, eq=False)
class NormalLimits(Limits):
    """The estimate plus or minus a normal quantile times the standard error."""

    estimate: Array
    covariance: Array

    def interval(self, level: float) -> tuple[Array, Array]:
        half = scipy.special.ndtri((1 + level) / 2) * from_covariance(self.covariance)
        return self.estimate - half, self.estimate + half

    def pvalue(self, null: Array) -> Array:
        distance = np.abs(self.estimate - null)
        with np.errstate(divide="ignore", invalid="ignore"):
            score = np.where(distance == 0, 0, distance / from_covariance(self.covariance))
        return 2 * scipy.special.ndtr(-score)

    def joint(self, index: Array, null: Array) -> tuple[float, float]:
        statistic = float(wald(self.estimate[index] - null, self.covariance[np.ix_(index, index)]))
        return statistic, float(scipy.special.chdtrc(len(index), statistic))


@dataclass(frozen=True, eq=False)
class ResampledLimits(Limits):
    """Equal-tailed limits from ``plausible`` (p, resamples), the values that each resample implies.

    The k-th smallest of B values stands at probability k / (B + 1), so no p-value is below
    2 / (B + 1). A level beyond that takes the extreme values.
    """

    estimate: Array
    plausible: Array

    @property
    def count(self) -> int:
        return self.plausible.shape[1]

    def interval(self, level: float) -> tuple[Array, Array]:
        tails = [(1 - level) / 2, (1 + level) / 2]
        low, high = np.quantile(self.plausible, tails, axis=1, method="weibull")
        return low, high

    def pvalue(self, null: Array) -> Array:
        ordered = np.sort(self.plausible, axis=1)
        places = np.arange(1, ordered.shape[1] + 1) / (ordered.shape[1] + 1)
        tails = [
            min(np.interp(value, row, places), np.interp(-value, -row[::-1], places))
            for value, row in zip(null, ordered, strict=True)
        ]
        return np.minimum(2 * np.array(tails), 1.0)

    def joint(self, index: Array, null: Array) -> tuple[float, float]:
        deviations = self.plausible[index].T - self.estimate[index]
        covariance = np.atleast_2d(np.cov(deviations.T))
        statistic = float(wald(self.estimate[index] - null, covariance))
        beyond = np.count_nonzero(wald(deviations, covariance) >= statistic)
        return statistic, float(beyond + 1) / (len(deviations) + 1)

    def warnings(self, level: float) -> tuple[str, ...]:
        return too_few_resamples(self.count, level)


def too_few_resamples(count: int, level: float) -> tuple[str, ...]:
    """A warning if the extreme resamples lie inside the tails that ``level`` asks for."""
    fewest = math.ceil(2 / (1 - level) - 1 - 1e-9)
    if count >= fewest:
        return ()
    return (
        Diagnostic(
            "too_few_resamples",
            f"{count} resamples cannot reach the tails of an interval at this level, so it is too "
            f"narrow. Use at least {fewest}; 999 is usual.",
        ),
    )


def normal_inference(
    method: Method, estimate: Array, covariance: Array, warnings: tuple[str, ...] = ()
) -> Inference:
    """Normal intervals and Wald tests for a (p,) estimate with a (p, p) covariance."""
    error, limits = from_covariance(covariance), NormalLimits(estimate, covariance)
    combine = partial(_combined_normal, method, estimate, covariance)
    return Inference(
        estimate, error, covariance, limits, method, warnings=warnings, combine=combine
    )


def _combined_normal(
    method: Method, estimate: Array, covariance: Array, weights: Array
) -> Inference:
    return normal_inference(method, estimate @ weights, weights.T @ covariance @ weights)


def bootstrap_inference(
    method: Method,
    interval: str,
    estimate: Array,
    resamples: Array,
    *,
    covariance: Array | None = None,
    resample_errors: Array | None = None,
    centre: Array | None = None,
    warnings: tuple[str, ...] = (),
) -> Inference:
    """Summarise (resamples, p) values of a statistic.

    Parameters
    ----------
    covariance
        A closed form, to use in place of the resamples' own covariance.
    resample_errors
        (resamples, p) standard errors, for the studentized interval.
    centre
        The true parameter of the bootstrap model, if that is not the estimate.
    """
    usable = np.asarray(np.isfinite(resamples).all(axis=1))
    if interval == "studentized":
        assert resample_errors is not None
        usable &= np.isfinite(resample_errors).all(axis=1)
    failed = len(usable) - np.count_nonzero(usable)
    if len(usable) - failed < 2:
        raise TooFewSites(
            f"The statistic was undefined in {failed} of {len(usable)} resamples. Use a simpler "
            "statistic, merge rare categories, or use method='auto'."
        )
    if failed:
        warnings += (
            Diagnostic(
                "failed_resamples",
                f"{failed} of {len(usable)} resamples failed (the fit did not converge, or a "
                "category or all sites were absent) and were left out, so the interval may be too "
                "narrow. Merge rare categories, or use method='auto'.",
            ),
        )
    deviations = resamples[usable] - (estimate if centre is None else centre)
    if covariance is None:
        covariance = np.atleast_2d(np.cov(deviations.T))
    standard_error = from_covariance(covariance)

    limits: Limits
    if interval == "normal":
        limits = NormalLimits(estimate, covariance)
    elif interval == "percentile":
        limits = ResampledLimits(estimate, (estimate + deviations).T)
    elif interval == "symmetric":
        limits = ResampledLimits(estimate, (estimate + np.vstack([deviations, -deviations])).T)
    elif resample_errors is not None and interval == "studentized":
        # A resample with no spread of its own has a huge pivot, not an undefined one.
        errors = np.maximum(resample_errors[usable], np.maximum(1e-6 * standard_error, 1e-300))
        limits = ResampledLimits(estimate, (estimate - deviations / errors * standard_error).T)
    else:
        limits = ResampledLimits(estimate, (estimate - deviations).T)
    bias = deviations.mean(axis=0)
    inference = Inference(
        estimate, standard_error, covariance, limits, method, bias, resamples.T, warnings
    )
    if len(estimate) == 1:
        return inference
    combine = partial(_combined_resamples, inference, interval, resample_errors, centre)
    return replace(inference, combine=combine)


def _combined_resamples(
    inference: Inference, interval: str, errors: Array | None, centre: Array | None, weights: Array
) -> Inference:
    """The same sums in every resample.

    A resample has standard errors only for the parameters. That of a sum is taken to change as
    theirs do, in proportion to their parts in it.
    """
    assert inference.distribution is not None
    covariance = weights.T @ inference.covariance @ weights
    if errors is not None:
        own = np.maximum(inference.standard_error, 1e-150)
        parts = (weights * own[:, None]) ** 2
        changes = np.log(np.maximum(errors / own, 1e-6)) @ (parts / parts.sum(axis=0))
        errors = np.exp(changes) * from_covariance(covariance)
    return bootstrap_inference(
        inference.method,
        interval,
        inference.estimate @ weights,
        inference.distribution.T @ weights,
        covariance=covariance,
        resample_errors=errors,
        centre=None if centre is None else centre @ weights,
    )
