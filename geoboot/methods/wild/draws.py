"""Draws of the sum of values times multipliers, and of its standard error."""

import numpy as np

from geoboot.core.arrays import Array, group_sums
from geoboot.core.errors import GeobootError, check_memory
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.methods.base import from_covariance
from geoboot.methods.wild.fields import Field, gaussian_field, pool_sites
from geoboot.methods.wild.kernels import Kernel
from geoboot.methods.wild.variance import kernel_covariance, kernel_variances
from geoboot.statistics.base import Factors, Statistic
from geoboot.statistics.regression.basis import design_of
from geoboot.statistics.regression.effects import absorb

#: The most multipliers, over all resamples, and the most values to be studentized.
_MOST_MULTIPLIERS = 2e10
_MOST_STUDENTIZED = 2e9


def multipliers(field: Field, kernel: Kernel, generator: np.random.Generator, count: int) -> Array:
    """(n, count), with mean zero, variance one and ``kernel`` as their correlation."""
    gaussian = field.draw(generator, count)
    return gaussian if kernel.power == 1 else (gaussian * gaussian - 1) / np.sqrt(2)


def sums(
    sample: Sample,
    values: Array,
    lengths: Array,
    kernel: Kernel,
    run: Run,
    covariance: Array | None = None,
) -> Array:
    """(resamples, q) sums of (n, q) values times multipliers, with this covariance if given."""
    if kernel.power != 1:
        return _field_sums(sample, values, lengths, kernel, run)
    if covariance is None:
        covariance = kernel_covariance(sample.sites, values, lengths, kernel)
    return _normal_sums(covariance, run)


def through_means(
    sample: Sample, statistic: Statistic, lengths: Array, kernel: Kernel, run: Run
) -> Array | None:
    """(resamples, p): a smooth function at its resampled means (Shao 2010, Theorem 3.1).

    None for any other statistic, and if a resample leaves the function's domain: multipliers can
    make a mean of squares negative, and leaving such resamples out would cut off a tail.
    """
    form = statistic.additive(sample)
    if form is None or form.linear:
        return None
    terms = form.terms(sample.values)
    means = sample.shares @ terms
    deviations = (terms - means) * sample.shares[:, None]
    resamples = form.finish(means + sums(sample, deviations, lengths, kernel, run))
    return resamples if np.isfinite(resamples).all() else None


def _normal_sums(covariance: Array, run: Run) -> Array:
    """(resamples, q). With normal multipliers the sums are exactly normal, so need no field."""
    spread = from_covariance(covariance)
    scale = np.where(spread > 0, spread, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    # The symmetric root changes smoothly with the data, so rounding cannot change the draws.
    root = (vectors * np.sqrt(np.where(values > 1e-12, values, 0))) @ vectors.T
    return run.generator().standard_normal((run.n_resamples, len(root))) @ root * spread


def _field_sums(sample: Sample, values: Array, lengths: Array, kernel: Kernel, run: Run) -> Array:
    """(resamples, q), from a field of multipliers for each resample."""
    sites, pool = pool_sites(sample.sites, lengths)
    _check_work(sites.n, run, _MOST_MULTIPLIERS)
    pooled = group_sums(pool, values, sites.n)
    field = gaussian_field(sites, lengths, kernel)
    return run.resample(
        lambda generator, numbers: multipliers(field, kernel, generator, len(numbers)).T @ pooled,
        elements_each=field.elements // 4,
    )


def studentized_sums(
    sample: Sample,
    influence: Array,
    factors: Factors | None,
    lengths: Array,
    kernel: Kernel,
    run: Run,
) -> tuple[Array, Array]:
    """(resamples, p) sums of influence values times multipliers, and their standard errors.

    Each standard error is the closed form for that resample's own residuals.
    """
    sites, pool = pool_sites(sample.sites, lengths)
    p = influence.shape[1]
    _check_work(sites.n * p, run, _MOST_STUDENTIZED)
    check_memory(16 * sites.n * p * p, "The studentized interval", "Use interval='basic'.")
    pooled = group_sums(pool, influence, sites.n)
    # How each site's influence values fall as the parameters rise: (sites, p, p), summing to I.
    if factors is None:
        slopes = np.bincount(pool, sample.shares)[:, None, None] * np.eye(p)
    elif factors.moments is not None:
        moments = factors.moments(sample.shares, pool, sites.n)
        slopes = np.linalg.solve(moments.sum(axis=0), moments).swapaxes(1, 2)
    else:
        design = absorb(design_of(sample.values, p), factors.groups, sample.shares)
        rows = [group_sums(pool, each[:, None] * design, sites.n) for each in factors.loadings.T]
        slopes = np.linalg.solve(factors.loadings.T @ design, np.stack(rows, axis=1))
    field = gaussian_field(sites, lengths, kernel)

    def task(generator: np.random.Generator, numbers: range) -> Array:
        drawn = multipliers(field, kernel, generator, len(numbers))
        totals = pooled.T @ drawn
        residuals = pooled[:, :, None] * drawn[:, None, :] - slopes @ totals
        variances = kernel_variances(sites, residuals.reshape(sites.n, -1), lengths, kernel)
        return np.hstack([totals.T, np.sqrt(variances).reshape(p, -1).T])

    both = run.resample(task, elements_each=max(field.elements // 4, sites.n * p))
    return both[:, :p], both[:, p:]


def _check_work(values_each: int, run: Run, limit: float) -> None:
    if values_each * run.n_resamples > limit:
        raise GeobootError(
            f"{run.n_resamples:,} resamples of {values_each:,} multiplied values would take hours; "
            f"the limit here is n_resamples={int(limit / values_each):,}. Use a larger size, or "
            "multipliers='normal' with interval='basic', which need no field."
        )
