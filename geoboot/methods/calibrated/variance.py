"""Steps 5 and 6: each working model's variance for the estimate, and their average."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.methods.calibrated.constants import (
    CONTRASTS_A_PARAMETER,
    CORRELATION_CONTRASTS,
    CORRELATION_RIDGE,
    FITTED_LEVEL,
    MOST_FAR_TAIL,
    MOST_MEAN_VARIANCE,
    MOST_SHORTENING,
    TAIL_WEIGHT,
    USUAL_HALF_WIDTH,
    WARNING_CORRELATION,
    WARNING_EXPOSURE,
    WARNING_GAIN,
    WEIGHTS_TEMPERING,
)
from geoboot.methods.calibrated.eigenbasis import Cells, Eigenbasis, eigenbasis
from geoboot.methods.calibrated.prior import Prior, log_correlations, priors
from geoboot.methods.calibrated.working_models import ContrastVariances


@dataclass(frozen=True, eq=False)
class VariancesByModel:
    """The errors of p estimates under each model. Arrays are (p, models), or one row for all.

    Attributes
    ----------
    likelihood
        Over that of the best model.
    excess
        The log of the sill over the contrasts' mean square.
    variance
        Of the error.
    shift, unexplained
        The forecast of the error, and the share of the variance that it leaves.
    inverse_df
        (p,): what the correction for unequal variances adds to one over the degrees of freedom.
    contrasts
        Those from which the models were fitted.
    of_mean
        The variance of the field's mean, if the estimates are something else.
    """

    likelihood: Array
    excess: Array
    variance: Array
    shift: Array
    unexplained: Array
    inverse_df: Array
    contrasts: ContrastVariances
    of_mean: Array | None = None


@dataclass(frozen=True, eq=False)
class ErrorDistribution:
    """The errors of p estimates: each is about ``shift`` plus ``scale`` times Student's t.

    Attributes
    ----------
    scale, df, shift
        (p,) each. A positive shift means that the estimate is more likely too high.
    standard_error
        (p,). ``scale`` is mostly larger, since it must also allow for dependence that the data
        cannot rule out.
    long_range
        (p,): the dependence seems to reach too far across the region for the interval to hold.
    far_df
        (p,): the degrees of freedom beyond ``FITTED_LEVEL``, where the two t distributions meet.
    """

    scale: Array
    df: Array
    shift: Array
    standard_error: Array
    long_range: Array
    far_df: Array

    @classmethod
    def centred(cls, scale: Any, df: Any, far_df: Any, error: Array) -> "ErrorDistribution":
        """With no forecast and no warning. The others broadcast to the standard ``error``."""
        zeros = np.zeros(len(error))
        return cls(scale + zeros, df + zeros, zeros, error, zeros.astype(bool), far_df + zeros)

    def half_widths(self, level: float) -> Array:
        """(2, p): how far the interval of that level reaches below the estimate, and above."""
        if level <= FITTED_LEVEL:
            return critical_value(self.df, level) * self.side_scales()
        return critical_value(self.far_df, level) * self._far_scale * self.side_scales()

    def pvalue(self, deviations: Array) -> Array:
        """(p,): two-sided, for true values that lie ``deviations`` above the estimates."""
        scale = np.where(deviations < 0, *self.side_scales())
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            score = np.where(deviations == 0, 0, np.abs(deviations) / scale)
        near = 2 * scipy.special.stdtr(self.df, -score)
        far = 2 * scipy.special.stdtr(self.far_df, -score / self._far_scale)
        return np.where(near < 1 - FITTED_LEVEL, far, near)

    def take(self, index: Any) -> "ErrorDistribution":
        """Those of some of the estimates."""
        return ErrorDistribution(*(each[index] for each in self._columns()))

    @classmethod
    def joined(cls, parts: Sequence["ErrorDistribution"]) -> "ErrorDistribution":
        """Those of all the parts' estimates, in order."""
        return cls(*map(np.concatenate, zip(*(each._columns() for each in parts), strict=True)))

    def towards(self, other: "ErrorDistribution", part: Array) -> "ErrorDistribution":
        """Each distribution, moved ``part`` of the way to that in ``other``."""
        return ErrorDistribution(
            self.scale + part * (other.scale - self.scale),
            1 / (1 / self.df + part * (1 / other.df - 1 / self.df)),
            self.shift + part * (other.shift - self.shift),
            self.standard_error + part * (other.standard_error - self.standard_error),
            np.where(part > 0.5, other.long_range, self.long_range),
            1 / (1 / self.far_df + part * (1 / other.far_df - 1 / self.far_df)),
        )

    def _columns(self) -> list[Array]:
        return [getattr(self, each.name) for each in fields(self)]

    @cached_property
    def _far_scale(self) -> Array:
        return critical_value(self.df, FITTED_LEVEL) / critical_value(self.far_df, FITTED_LEVEL)

    def side_scales(self) -> Array:
        """(2, p): the scale below the estimate, and above."""
        asymmetry = self.shift / np.maximum(USUAL_HALF_WIDTH * self.scale, 1e-300)
        return self.scale * side_factors(asymmetry * [[1], [-1]])


def critical_value(df: Array, level: float) -> Array:
    """The size that Student's t stays within, with this chance."""
    return -scipy.special.stdtrit(df, (1 - level) / 2)


def side_factors(asymmetry: Array) -> Array:
    """The factor on one side of an interval, for a forecast of that many half-widths on that side.

    The shortening levels off, so that the estimate stays well inside its interval even where the
    field is not stationary and the forecast is wrong.
    """
    shortening = MOST_SHORTENING * np.tanh(asymmetry / MOST_SHORTENING)
    return 1 + np.where(asymmetry > 0, asymmetry, shortening)


def unconditional_variances(basis: Eigenbasis, cells: Cells, sums: Array) -> VariancesByModel:
    """With the influence values as a stationary field, whose (cells, p) ``sums`` are given."""
    noise = cells.noise[:, None]
    scores = sums / noise
    contrasts = basis.vectors[:, 1:].T @ scores
    likelihood, sill, excess = basis.contrasts.fit(contrasts)
    of_mean = basis.contrasts.by_model(basis.mean_variances)
    variance, inverse_df = for_unequal_variances(sill * of_mean, noise, scores, basis)
    shift = basis.forecast.shifts(contrasts, basis.on_constant)
    unexplained = 1 - basis.explained / of_mean
    return VariancesByModel(
        likelihood, excess, variance, shift, unexplained, inverse_df, basis.contrasts
    )


def error_from_contrasts(basis: Eigenbasis, contrasts: Array) -> Array:
    """(p,): the standard error of the sum of a stationary field with these (q, p) contrasts."""
    likelihood, sill, excess = basis.contrasts.fit(contrasts)
    variance, none = sill * basis.contrasts.by_model(basis.mean_variances), np.zeros(1)
    models = VariancesByModel(likelihood, excess, variance, none, 1 + none, none, basis.contrasts)
    return average(models).standard_error


def for_unequal_variances(
    variance: Array, loadings: Array, scores: Array, basis: Eigenbasis
) -> tuple[Array, Array]:
    """The (p, models) variance corrected for cells that vary unequally, and its ``inverse_df``.

    The models take their sill from the cells that make up the contrasts. An estimate rests on the
    cells with the largest (cells, p) ``loadings``, and those may vary more or less (White 1980).
    If less, only the part of the variance that is local is lowered.
    """
    total = np.maximum(np.sum(loadings**2, axis=0), 1e-300)
    parts, squares = loadings**2 / total, basis.detail(scores) ** 2
    pooled = np.maximum(basis.leverage @ squares, 1e-300)
    change = (np.sum(parts * squares, axis=0) / pooled - 1)[:, None]
    corrected = np.minimum(variance, np.where(change > 0, np.inf, (total * pooled)[:, None]))
    corrected *= change
    corrected += variance
    inverse_df = np.sum((parts - basis.leverage[:, None]) ** 2, axis=0) / 2
    return corrected, inverse_df


def average(models: VariancesByModel) -> ErrorDistribution:
    """Average the log standard deviation and the forecast, with prior times likelihood."""
    for_interval, for_error, for_warning = priors(models.contrasts.traits)

    scratch = np.empty(np.broadcast_shapes(models.likelihood.shape, models.variance.shape))

    def mean(values: Array, prior: Prior) -> Array:
        weighted = np.multiply(models.likelihood, values, out=scratch)
        return weighted @ prior.weights / (models.likelihood @ prior.weights)

    def moments(values: Array) -> tuple[Array, Array]:
        centre = mean(values, for_interval)
        np.subtract(values, centre[:, None], out=scratch)
        return centre, mean(np.square(scratch, out=scratch), for_interval)

    logs = _log_root(models.variance)
    log_scale, disagreement = moments(logs + _log_root(models.unexplained))
    # The fitted factors are for a mean. An estimate on which the models disagree less than half as
    # much is less exposed to the unknown range, and gets less of them.
    exposure = np.ones(len(logs))
    if models.of_mean is not None:
        usual = moments(_log_root(models.of_mean))[1]
        exposure = np.sqrt(np.minimum(2 * disagreement / (usual + 1e-12), 1))
    # Under a mean correlation r, a mean has r / (1 - r) times the variance that is left about it.
    odds = scipy.special.logit(WARNING_CORRELATION * np.exp(log_correlations()))
    claims = models.excess + (odds - np.log(MOST_MEAN_VARIANCE))

    def log_factor(prior: Prior) -> Array:
        return exposure * (prior.log_factor - np.maximum(mean(claims, prior), 0) / 2)

    scale = np.exp(log_scale + log_factor(for_interval))
    standard_error = np.exp(mean(logs, for_error) + log_factor(for_error))
    # The log scale of a t variable with df degrees of freedom has variance about 1 / (2 df).
    inverse_df = 1 / models.contrasts.emphasis.sum() + 2 * TAIL_WEIGHT**2 * disagreement
    df = 1 / (inverse_df + models.inverse_df)
    varies = scale > 1e-100
    shift = mean(models.shift, for_interval) * varies
    excess = mean(log_correlations(), for_warning) + WARNING_GAIN * for_warning.log_factor
    long_range = (excess > 0) & (exposure > WARNING_EXPOSURE) & varies
    far_df = 1 / (1 / df + np.minimum(disagreement, MOST_FAR_TAIL))
    return ErrorDistribution(scale * varies, df, shift, standard_error * varies, long_range, far_df)


def _log_root(variance: Array) -> Array:
    logs = np.maximum(variance, 1e-300)
    return np.multiply(np.log(logs, out=logs), 0.5, out=logs)


def chance_of_precisions(as_given: Cells, as_precisions: Cells, sums: Array) -> Array:
    """(p,): how far the sizes of the (cells, p) sums speak for weights that are precisions."""

    def log_likelihood(noise: Array) -> Array:
        squares = np.maximum(noise**-2 @ sums**2, 1e-300)
        return -len(noise) / 2 * np.log(squares) - np.log(noise).sum()

    ratio = log_likelihood(as_precisions.noise) - log_likelihood(as_given.noise)
    return scipy.special.expit(ratio / WEIGHTS_TEMPERING)


def smooth_rows(cells: Cells, sums: Array) -> Array:
    """(m, p) whose cross-products are, up to a factor, those of the smooth contrasts.

    Those are the most like the mean, so they give the correlations of the estimates.
    """
    basis, noise = eigenbasis(cells), cells.noise
    count = max(CORRELATION_CONTRASTS, CONTRASTS_A_PARAMETER * sums.shape[1])
    weights = noise @ noise / count / (1 + (basis.contrasts.ranks / count) ** 2)
    contrasts = (basis.vectors[:, 1:] * np.sqrt(weights)).T @ (sums / noise[:, None])
    return np.vstack([contrasts, CORRELATION_RIDGE * sums])
