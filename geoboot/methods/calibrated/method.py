"""The default method, as its steps. ``docs/methods/derivation.md`` has the same numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from geoboot.core.arrays import Array, whitening
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.geometry.cells import COARSE_LATTICE, LARGE_LATTICE
from geoboot.methods.base import Inference, Limits, Method, Resolution, from_covariance
from geoboot.methods.calibrated.cells import partition_of, positive_shares
from geoboot.methods.calibrated.eigenbasis import Cells, eigenbasis
from geoboot.methods.calibrated.intervals import CalibratedLimits, cell_skewness, skew_factors
from geoboot.methods.calibrated.quantiles import Distribution, QuantileLimits, indicator_sums
from geoboot.methods.calibrated.regression import (
    CellRegression,
    conditional_variances,
    in_cells,
    unless_exceeded,
)
from geoboot.methods.calibrated.replication import replicated_sums
from geoboot.methods.calibrated.variance import (
    ErrorDistribution,
    average,
    chance_of_precisions,
    smooth_covariance,
    unconditional_variances,
)
from geoboot.methods.constant import MOST_INDEPENDENT
from geoboot.statistics.base import Statistic
from geoboot.statistics.quantile import Quantile
from geoboot.statistics.scales import SHARE, Scale

#: The cells under each reading of the weights, with a regression's sums over them.
Readings = Sequence[tuple[Cells, CellRegression | None]]


@dataclass(frozen=True)
class Calibrated(Method):
    r"""The default method: an interval that covers at its level, with nothing to tune.

    The statistic's influence values are summed in up to 256 cells of nearby sites. The sizes
    of the 128 smoothest contrasts of those sums give a likelihood :math:`L_m` to each of some 500
    working covariances, from independence to dependence across the whole region. From those
    contrasts, model :math:`m` forecasts the estimate's error as :math:`b_m`, give or take
    :math:`\sigma_m`. The interval is about

    .. math::

        \hat\theta - \sum_m w_m b_m \pm t_\nu \, c \exp \sum_m w_m \log \sigma_m,
        \qquad w_m \propto \pi_m L_m.

    The weights :math:`\pi_m` and the factor :math:`c` were fitted by simulation, to give the
    shortest intervals that keep their coverage over many layouts and covariances. The degrees of
    freedom :math:`\nu` fall as the models disagree.

    Warns
    -----
    GeobootWarning
        Where the dependence or a trend spans the region, a share is exactly 0 or 1, a quantile is
        too extreme, or a function fails on half samples.

    Notes
    -----
    The method draws no random numbers, and takes time and memory in proportion to the number of
    sites. Intervals hold the estimate, but need not be symmetric: they follow the forecast, lean
    towards a long tail, and are formed on the parameter's natural scale. ``standard_error``
    estimates the true standard deviation; the interval is mostly wider than 1.96 times that,
    since it also allows for dependence that the data cannot rule out.

    References
    ----------
    Müller, U. K. and Watson, M. W. (2022). Spatial correlation robust inference. *Econometrica*
    90, 2901-2935. The smooth contrasts follow their spatial correlation principal components.

    Examples
    --------
    >>> import geoboot
    >>> soil, _ = geoboot.datasets.meuse()
    >>> soil.spboot.mean("copper").method
    Calibrated()
    """

    short_name = "auto"

    def raster_resolution(self) -> Resolution:
        return Resolution(LARGE_LATTICE, COARSE_LATTICE)

    def infer(self, sample: Sample, statistic: Statistic, run: Run) -> Inference:
        # 1. Gather the sites into cells.
        partition = partition_of(sample)
        cells, estimate = partition.cells, statistic.value(sample)

        # 2. Sum the influence values in each. For a quantile, take those of the share below it.
        target, scales, failed = estimate, statistic.scales(sample), 0.0
        if isinstance(statistic, Quantile):
            ordered = Distribution.of(sample)
            target, scales = statistic.levels, (SHARE,) * len(estimate)
            sums = indicator_sums(sample, partition, ordered, target)
        elif (influence := statistic.influence(sample)) is not None:
            sums = partition.smooth_sums(influence)
            del influence
        else:
            sums, failed = replicated_sums(sample, statistic, partition, run)
        readings: Readings = [(each, None) for each in partition.readings()]
        if (factors := statistic.factors(sample)) is not None:
            shares = positive_shares(sample)
            readings = [(each, in_cells(factors, shares, partition, each)) for each, _ in readings]

        # 3 to 8. Find the distribution of each estimate's error.
        errors = error_distribution(readings, sums)

        # 9. Lengthen the side of a long tail. The logit scale does that for a share; but a sample
        # that misses a patch of extreme values understates a quantile's dependence too.
        skewed = [isinstance(statistic, Quantile) or scale.name != SHARE.name for scale in scales]
        skewness = cell_skewness(cells, sums, readings[0][1]) * skewed
        skew = skew_factors(skewness, sums, errors.standard_error)

        # 10. Form the limits on each parameter's natural scale.
        trials = _binomial_trials(sample, statistic, cells, target, scales)
        joint = partial(_uncorrelated, readings, sums)
        limits: Limits = CalibratedLimits(target, scales, errors, skew, trials, joint)
        standard_error, extreme = errors.standard_error, np.zeros(len(estimate), bool)
        if isinstance(statistic, Quantile):
            limits = quantiles = QuantileLimits(estimate, target, ordered, limits)
            standard_error = standard_error * quantiles.slopes()
            extreme = quantiles.beyond_the_data()

        covariance = _rescaled(smooth_covariance(cells, sums), standard_error)
        warnings = _diagnostics(statistic, errors.long_range, trials > 0, extreme, failed)
        return Inference(estimate, standard_error, covariance, limits, self, warnings=warnings)


def error_distribution(readings: Readings, sums: Array) -> ErrorDistribution:
    """Steps 3 to 8, for estimates whose influence values have these (cells, p) sums."""
    found = []
    for cells, fit in readings:
        # 3. Find the smoothest eigenvectors over the cells.
        basis = eigenbasis(cells)
        # 4 and 5. Give each working model a likelihood, a variance and a forecast of the error.
        by_model = unconditional_variances(basis, cells, sums)
        # 6. Average over the models.
        errors = average(by_model)
        # 7. For a regression, do the same with the covariates as given.
        if fit is not None and (conditional := conditional_variances(basis, fit)) is not None:
            errors = unless_exceeded(average(conditional), errors)
        found.append(errors)
    if len(found) == 1:
        return found[0]
    # 8. Uneven weights may be sampling weights or precisions. Let the data choose.
    return found[0].towards(found[1], chance_of_precisions(readings[0][0], readings[1][0], sums))


def _uncorrelated(readings: Readings, sums: Array, index: Array) -> tuple[Array, ErrorDistribution]:
    """(p, m) uncorrelated combinations of the parameters at ``index``, and their errors."""
    whitened = whitening(smooth_covariance(readings[0][0], sums[:, index]))
    mixing = np.zeros((sums.shape[1], whitened.shape[1]))
    mixing[index] = whitened
    mixed = [
        (cells, fit and replace(fit, loadings=fit.loadings @ mixing, fine=fit.fine @ mixing))
        for cells, fit in readings
    ]
    return mixing, error_distribution(mixed, sums @ mixing)


def _binomial_trials(
    sample: Sample, statistic: Statistic, cells: Cells, estimate: Array, scales: tuple[Scale, ...]
) -> Array:
    """(p,): the independent sites credited to each share that is exactly 0 or 1; else zero."""
    at_bound = np.abs(np.abs(estimate - 0.5) - 0.5) < 1e-12
    at_bound[at_bound] = [scales[j].name == SHARE.name for j in np.flatnonzero(at_bound)]
    if not at_bound.any():
        return np.zeros(len(estimate))
    count = statistic.denominators(sample) / (cells.weight @ cells.weight)
    return at_bound * np.clip(count, 1, MOST_INDEPENDENT)


def _rescaled(covariance: Array, standard_error: Array) -> Array:
    """A covariance, changed in place to have these standard errors."""
    factors = standard_error / np.maximum(from_covariance(covariance), 1e-150)
    covariance *= factors
    covariance *= factors[:, None]
    return covariance


def _diagnostics(
    statistic: Statistic, long_range: Array, at_bound: Array, extreme: Array, failed: float
) -> tuple[str, ...]:
    """The warnings for the marked parameters. ``failed`` is the share of half samples lost."""

    def which(marked: Array) -> str:
        names = [repr(statistic.labels[j]) for j in np.flatnonzero(marked)]
        more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
        return f" for {', '.join(names[:3])}{more}" if len(marked) > 1 else ""

    messages = {}
    if long_range.any():
        messages["long_range_dependence"] = (
            "The dependence reaches across the whole region, or a trend is left in the data, so "
            f"the interval{which(long_range)} may be too narrow. Put the trend or its causes in a "
            "regression, or sample a wider area. If you want the average over this very region, "
            "use krige(at=region)."
        )
    if at_bound.any():
        messages["share_at_bound"] = (
            f"The share{which(at_bound)} is exactly 0 or 1, so its dependence cannot be measured, "
            "and its interval is too narrow if the exceptions come in large patches. Sample a "
            "wider area."
        )
    if extreme.any():
        messages["extreme_quantile"] = (
            f"The 95% interval{which(extreme)} stops at the most extreme value seen, and the "
            "quantile may lie beyond it. Choose a level nearer 0.5, or add sites."
        )
    if failed:
        messages["failed_resamples"] = (
            f"The {statistic.name} was undefined on {failed:.0%} of the half samples, which were "
            "left out, so the interval may be too narrow. Merge rare categories, or use a "
            "statistic that needs fewer rows."
        )
    return tuple(Diagnostic(*each) for each in messages.items())
