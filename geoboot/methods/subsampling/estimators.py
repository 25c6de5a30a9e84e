"""The variance of a statistic from its values on the subsamples."""

from dataclasses import replace

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import TooFewSites
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.methods.subsampling.layout import Subsamples, fits, template_sums
from geoboot.statistics.base import Additive, Statistic

#: A statistic that is not a mean needs this many sites in a typical subsample.
_TOO_FEW_SITES = 4
#: The share of the subsamples' sites that may be linearised without a word.
_MOST_UNDEFINED = 0.1


def scaled(sums: Array, counts: Array, n: int) -> Array:
    """(k, p) deviations whose cross-products are the covariance, from subsamples' summed errors."""
    total = counts.sum()
    return (sums - np.outer(counts / total, sums.sum(axis=0))) * np.sqrt(n / total)


def _smooth_form(sample: Sample, statistic: Statistic) -> Additive | None:
    """The function of means to evaluate on each subsample, if that differs from its influence.

    A regression is not refitted: a covariate that is smooth in space hardly varies within a
    subsample, so the fits would scatter far more than the whole region's does.
    """
    form = statistic.additive(sample)
    if form is None or form.linear or "factors" in statistic.offers:
        return None
    return form


def is_linear(sample: Sample, statistic: Statistic) -> bool:
    """Whether the subsamples only sum influence values, so that any number of sites will do."""
    return "influence" in statistic.offers and _smooth_form(sample, statistic) is None


def covariance(
    layout: Subsamples, sample: Sample, statistic: Statistic, influence: Array | None, run: Run
) -> tuple[Array, tuple[str, ...]]:
    """The (p, p) covariance, by the cheapest way that the statistic offers, and any warnings."""
    counts, form = layout.sites_each, _smooth_form(sample, statistic)
    linear = influence is not None and form is None
    warnings: tuple[str, ...] = ()
    if influence is not None and linear:
        sums = layout.sums(influence)
    elif form is not None:
        sums, warnings = _smooth_sums(layout, sample, form)
    else:
        sums, counts, warnings = _evaluated_sums(layout, sample, statistic, run)
    typical = np.sum(counts**2) / counts.sum()
    if not linear and typical < _TOO_FEW_SITES:
        warnings += (
            Diagnostic(
                "small_subsamples",
                f"A subsample holds about {typical:.2g} site(s), too few to stand for the "
                f"{statistic.name} of the whole region. Give a larger size, or size='auto'.",
            ),
        )
    deviations = scaled(sums, counts, sample.n)
    return deviations.T @ deviations, warnings


def _smooth_sums(
    layout: Subsamples, sample: Sample, form: Additive
) -> tuple[Array, tuple[str, ...]]:
    """Each subsample's share of the weight times its statistic's distance from the estimate."""
    terms = form.terms(sample.values)
    means, shares = sample.shares @ terms, sample.shares[:, None]
    totals = layout.sums(np.hstack([(terms - means) * shares, shares]))
    sums, weights = totals[:, :-1], totals[:, -1:]
    with np.errstate(all="ignore"):
        errors = weights * (form.finish(means + sums / weights) - form.finish(means))
    # On a single site, whether rounding leaves 0 / 0 or a number is a matter of luck.
    undefined = ~np.isfinite(errors) | (layout.sites_each < 2)[:, None]
    if not undefined.any():
        return errors, ()
    errors = np.where(undefined, form.project(means, sums), errors)
    share = np.average(undefined.any(axis=1), weights=layout.sites_each)
    if share <= _MOST_UNDEFINED:
        return errors, ()
    return errors, (
        Diagnostic(
            "failed_resamples",
            f"The statistic was undefined in {share:.0%} of the subsamples, where its linear "
            "approximation was used. Give a larger size, or use method='auto'.",
        ),
    )


def _evaluated_sums(
    layout: Subsamples, sample: Sample, statistic: Statistic, run: Run
) -> tuple[Array, Array, tuple[str, ...]]:
    """Weighted errors from calls of the statistic on at most ``n_resamples`` subsamples."""
    estimate, numbers = statistic.value(sample), np.arange(layout.count)
    if layout.count > run.n_resamples:
        numbers = np.sort(run.generator().choice(layout.count, run.n_resamples, replace=False))

    def evaluate(_: np.random.Generator, batch: range) -> Array:
        rows = []
        for place in batch:
            index = layout.members(numbers[place])
            weight = sample.shares[index].sum()
            value = statistic.on_resample(sample.take(index), place) if weight else estimate
            rows.append(weight * (value - estimate))
        return np.array(rows)

    sums = replace(run, n_resamples=len(numbers)).resample(
        evaluate, most=32, python_bound=statistic.python_bound
    )
    counts, usable = layout.sites_each[numbers], np.isfinite(sums).all(axis=1)
    failed = f"The statistic was undefined in {np.sum(~usable)} of {len(sums)} subsamples"
    fix = "Give a larger size, or use method='auto'."
    if usable.sum() < 2:
        raise TooFewSites(f"{failed}. {fix}")
    warnings = (
        ()
        if usable.all()
        else (Diagnostic("failed_resamples", f"{failed}, which were left out. {fix}"),)
    )
    return sums[usable], counts[usable], warnings


def nested_variances(outer: Subsamples, inner: Subsamples, influence: Array) -> Array:
    """(k, p): the variance from the inner subsamples that lie within each outer one.

    Both layouts overlap, on one lattice. Outer subsamples with fewer than two are left out.
    """
    p = influence.shape[1]
    if not inner.count or np.any(np.greater(inner.template.shape, outer.template.shape)):
        return np.empty((0, p))
    places = fits(outer.template, inner.template)
    sums, counts = inner.sums(influence), inner.sites_each[:, None]
    grid = np.zeros((*inner.corners.shape, 3 * p + 3))
    grid[inner.corners] = np.hstack([sums**2, sums * counts, sums, counts**2, counts, counts**0])
    totals = template_sums(grid, places)[outer.corners]
    totals = totals[totals[:, -1] > 1.5, :-1]
    squares, products, plain, count_squares, count = np.split(
        totals, [p, 2 * p, 3 * p, 3 * p + 1], 1
    )
    mean = plain / count
    return (squares - 2 * mean * products + mean**2 * count_squares) * len(influence) / count
