"""The one ``solve``: a bound statistic and a method give the result for one group."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from geoboot.core.arrays import Array, as_correlation, extent
from geoboot.core.diagnostics import Diagnostic, code_of
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.workers import one_blas_thread
from geoboot.engine.specification import BoundStatistic, Specification
from geoboot.methods.base import Inference, Method, PublishedMethod, check_pair
from geoboot.methods.constant import NO_WIDTH, constant_inference
from geoboot.methods.coverage import assessed
from geoboot.results.group import GroupResult
from geoboot.statistics.base import Statistic
from geoboot.statistics.scales import SHARE, Scale, bounds_of

#: The ordinary standard error of a statistic with no influence values comes from this many draws.
_ORDINARY_RESAMPLES = 64
#: Up to this many values, products of matrices are too short to share between threads.
_SMALL = 2**21

_CLIPPED = Diagnostic(
    "interval_clipped",
    "The interval ran past the range that the parameter can take and was cut there, a sign that "
    "it covers less than stated. Use method='auto'.",
)
_UNBOUNDED = Diagnostic(
    "interval_unbounded",
    "The interval is unbounded: at this level the data rule out no value on one side or both. Use "
    "a smaller size, more resamples, fewer terms, or method='auto'.",
)


def solve(bound: BoundStatistic, method: Method, level: float, run: Run) -> GroupResult:
    """The estimate, its interval and its warnings, for a table, a raster or a raster's sums."""
    statistic, sample = bound.statistic, bound.sample
    check_pair(method, sample, statistic)
    heavy = statistic.python_bound or statistic.reads_sites or method.factorises_matrices
    with nullcontext() if heavy or sample.values.size > _SMALL else one_blas_thread():
        estimate, scales = statistic.value(sample), statistic.scales(sample)
        ordinary: Array | None = 0 * estimate
        correlation = None
        constant, design = _is_constant(bound), sample.design
        share = constant and _is_share(bound, estimate, scales)
        # How far a share may be from 0 or 1 in a region depends on how its sites are weighted.
        if constant and not (design and (share or design.is_census)):
            inference = _without_variation(bound, estimate, share, method, run)
            warnings = inference.warnings
        else:
            own = tuple(statistic.warnings(sample))
            inference = method.infer(sample, statistic, run)
            ordinary, correlation = (None, None) if design else _ordinary(sample, statistic, run)
            if isinstance(method, PublishedMethod):
                inference = assessed(inference, method, sample, statistic, level, run)
            exact = inference.standard_error <= 1e-14 * np.abs(estimate)
            warnings = (*inference.warnings, *own)
            if (
                exact.any()
                and not (inference.warnings or _explains_no_width(own))
                and not (design and design.is_census)
            ):
                warnings += (NO_WIDTH,)
        bounds, goodness = bounds_of(scales), statistic.goodness_of_fit(sample)
        limits = np.array(inference.limits.interval(level), dtype=float)
    return GroupResult(
        statistic.labels,
        inference=inference,
        ordinary=ordinary,
        bounds=bounds,
        limits=np.clip(limits, *bounds),
        name=statistic.name,
        scalar=statistic.scalar,
        warnings=warnings + _interval_diagnostics(inference, limits, bounds, level),
        ordinary_correlation=correlation,
        zero_is_null=statistic.zero_is_null(),
        goodness_of_fit=goodness,
        model=None if bound.terms is None else (bound.terms, statistic.link_function()),
    )


def failed(specification: Specification, failure: Exception) -> GroupResult:
    """The result of a group that could not be solved."""
    labels = () if specification.statistic is None else specification.statistic.labels
    return GroupResult(labels, failure=failure.with_traceback(None))


def _explains_no_width(warnings: tuple[str, ...]) -> bool:
    """The dummy of one site has no error that the sums by site can show, however noisy the data."""
    return any(code_of(each) == "few_sites" for each in warnings)


def _is_constant(bound: BoundStatistic) -> bool:
    """Whether no column varies or, in a regression, the response does not."""
    values = bound.values
    if not values.size or np.any(values[:16, 0] != values[0, 0]):
        return False
    steady = np.diff(extent(values), axis=0)[0] == 0
    # A user's function may also read columns that are not numbers.
    if steady.all() and len(steady) >= len(bound.table):
        return True
    if not steady[0] or (factors := bound.statistic.factors(bound.sample)) is None:
        return False
    # An offset, or the lack of an intercept, leaves errors even then.
    return bool(np.abs(factors.errors).max() <= 1e-6 * (1 + abs(values[0, 0])))


def _is_share(bound: BoundStatistic, estimate: Array, scales: tuple[Scale, ...]) -> bool:
    """Zeros in floating point may be rainfall as well as a share; whole numbers are taken so."""
    return all(each.dtype.kind != "f" for each in bound.table.values()) and all(
        scale.name == SHARE.name and abs(value / scale.high - 0.5) > 0.5 - 1e-9
        for scale, value in zip(scales, estimate, strict=True)
    )


def _without_variation(
    bound: BoundStatistic, estimate: Array, share: bool, method: Method, run: Run
) -> Inference:
    estimate = estimate.round() if share else estimate
    inference = constant_inference(estimate, method, bound.sample.n, share)
    if not method.draws_resamples:
        return inference
    drawn = np.broadcast_to(estimate[:, None], (len(estimate), run.n_resamples))
    return replace(inference, distribution=drawn)


def _interval_diagnostics(
    inference: Inference, limits: Array, bounds: Array, level: float
) -> tuple[str, ...]:
    found: tuple[str, ...] = ()
    if np.any(np.isfinite(limits) & ((limits < bounds[0] - 1e-9) | (limits > bounds[1] + 1e-9))):
        found += (_CLIPPED,)
    found += inference.limits.warnings(level)
    if np.isinf(limits).any() and "weak_instruments" not in map(code_of, inference.warnings):
        found += (_UNBOUNDED,)
    return found


def _ordinary(sample: Sample, statistic: Statistic, run: Run) -> tuple[Array | None, Array | None]:
    """The standard errors if the sites were independent, and the correlations of several."""
    influence = statistic.influence(sample)
    if influence is not None:
        correlation = (
            None if statistic.scalar else statistic.ordinary_correlation(sample, influence)
        )
        return statistic.ordinary_error(sample, influence), correlation
    if statistic.reads_sites:
        return None, None

    def draw(generator: np.random.Generator, numbers: range) -> Array:
        picks = (generator.integers(sample.n, size=sample.n) for _ in numbers)
        return np.array(
            [
                statistic.on_resample(sample.take(pick), number)
                for pick, number in zip(picks, numbers, strict=True)
            ]
        )

    plain = replace(run.child(2**31), n_resamples=min(run.n_resamples, _ORDINARY_RESAMPLES))
    drawn = plain.resample(draw, most=4, python_bound=statistic.python_bound)
    drawn = drawn[np.isfinite(drawn).all(axis=1)]
    if len(drawn) < 2:
        return None, None
    return drawn.std(axis=0, ddof=1), as_correlation(np.atleast_2d(np.cov(drawn.T)))
