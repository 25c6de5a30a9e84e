"""Kriging intervals from the bootstrap of prediction errors."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from geoboot.core.arrays import Array, batches
from geoboot.core.errors import check_memory
from geoboot.core.run import Run
from geoboot.geostat.fitting import Fitter
from geoboot.geostat.kriging import Kriging, Targets
from geoboot.geostat.refits import alike
from geoboot.geostat.whitening import Field, WhitenedResiduals, positions
from geoboot.methods.base import Inference, Method
from geoboot.methods.constant import NO_WIDTH
from geoboot.methods.semiparametric.limits import PredictionLimits
from geoboot.methods.semiparametric.lognormal import exponentiated, tilted
from geoboot.methods.semiparametric.method import SemiParametric

#: The resampled data sets that are refitted hold at most this many values; more are reused.
_REFITTED_VALUES = 1e7
#: Beyond this many targets times resamples, only ``_KEPT_QUANTILES`` of each target's are kept.
_KEPT_VALUES = 1e7
_KEPT_QUANTILES = 81
#: The errors of several targets are drawn jointly up to this many points, and nodes of areas.
_JOINT_POINTS, _JOINT_NODES = 500, 8000
#: Each target is a result of its own, and a matrix over a grid's cells would not fit.
_NO_MATRIX: Any = None


def predict(
    fitter: Fitter, values: Array, targets: Targets, run: Run, log: bool = False
) -> Inference:
    """Fit the model to (n, 1) values or, with ``log``, to their logs; and krige the targets."""
    recipe = fitter.recipe
    if np.ptp(values) == 0 and recipe.given is None:
        estimate, error = np.full(len(targets), values[0, 0]), np.zeros(len(targets))
        method = SemiParametric(recipe.model, fit=recipe.fit, trend=recipe.trend)
        limits = PredictionLimits(estimate, error)
        return Inference(estimate, error, _NO_MATRIX, limits, method, warnings=(NO_WIDTH,))
    values = np.log(values) if log else values
    field = Field(fitter, values[:, 0], fitter.fit(values[:, 0]))
    method = SemiParametric(field.covariance, fit=recipe.fit, trend=recipe.trend)
    if log:
        targets, areas = tilted(_kriging(field), values, targets)
    inference = (_bootstrapped if run.n_resamples else _plug_in)(
        field, values, targets, method, run
    )
    if log:
        inference = exponentiated(inference, areas, len(values))
    residuals = WhitenedResiduals(fitter.sites, (field.pool,))
    return replace(inference, residuals=residuals, warnings=tuple(field.misfit()))


def _plug_in(field: Field, values: Array, targets: Targets, method: Method, run: Run) -> Inference:
    """Kriging that takes the model as known and the errors as normal."""
    kriging = _kriging(field)
    solved = kriging.solve(values)

    def task(rows: slice) -> Array:
        return np.column_stack(kriging.predict(targets.part(rows), solved))

    variance, estimate = np.vstack(run.map(task, _parts(field, targets, 1), label="targets")).T
    error = np.sqrt(variance)
    limits = PredictionLimits(estimate, error)
    return Inference(estimate, error, _NO_MATRIX, limits, method)


def _kriging(field: Field) -> Kriging:
    return Kriging(field.fitter.layout, field.fitter.trend.basis, field.covariance, field.factor)


def _parts(field: Field, targets: Targets, resamples: int) -> list[slice]:
    """Batches of points, and then one area at a time."""
    count, layout = len(targets.points), field.fitter.layout
    points = batches(count, 4 * max(resamples, layout.n if layout.dense else 200))
    return [*points, *(slice(row, row + 1) for row in range(count, len(targets)))]


class _Refits:
    """Resampled data sets, each with the model that was fitted to it."""

    def __init__(self, field: Field, run: Run) -> None:
        fitter, model = field.fitter, field.covariance
        n = fitter.layout.n

        def task(generator: np.random.Generator, numbers: range) -> Array:
            values = field.draw(positions(fitter.layout, generator, len(numbers)))
            return np.hstack([fitter.refit(values, model), values.T])

        self.count = min(run.n_resamples, max(50, int(_REFITTED_VALUES / n)))
        check_memory(32.0 * n * self.count, f"Refits on {n:,} sites", "Use n_resamples=0.")
        drawn = replace(run, n_resamples=self.count).resample(task, elements_each=n, most=1000)
        self.values = drawn[:, 3:].T
        self._groups = []
        for typical, rows, factors in alike(fitter.layout, model, drawn[:, :3]):
            kriging = Kriging(fitter.layout, fitter.trend.basis, typical)
            self._groups.append((kriging, kriging.solve(self.values[:, rows]), rows, factors))

    def predict(self, targets: Targets) -> tuple[Array, Array]:
        """(m, count): the kriging variances and the predictions under the refitted models."""
        variances, predictions = np.empty((2, len(targets), self.count))
        for kriging, solved, rows, factors in self._groups:
            variance, predictions[:, rows] = kriging.predict(targets, solved)
            variances[:, rows] = variance[:, None] * factors
        return variances, predictions


def _ranks(kriging: Kriging, targets: Targets, run: Run) -> Array | None:
    """(m, resamples): each target's order of errors, correlated by the model, if affordable."""
    nodes = sum(len(area.nodes) for area in targets.areas)
    few = kriging.layout.dense and len(targets.points) <= _JOINT_POINTS and nodes <= _JOINT_NODES
    if len(targets) > 1 and not (few and len(targets) * run.n_resamples <= _KEPT_VALUES):
        return None
    noise = run.generator(2**32 - 1).standard_normal((len(targets), run.n_resamples))
    if len(targets) > 1:
        spread, turn = np.linalg.eigh(kriging.error_covariance(targets))
        noise = turn * np.sqrt(np.maximum(spread, 0)) @ turn.T @ noise
    return np.argsort(np.argsort(noise, axis=1), axis=1)


def _bootstrapped(
    field: Field, values: Array, targets: Targets, method: Method, run: Run
) -> Inference:
    """Kriging whose intervals allow for the error of the fit and for the residuals' shape.

    In a resample, the error of the prediction is that of kriging with the true model, drawn from
    the whitened residuals, plus the change that the refitted model makes. The two are uncorrelated
    (Zimmerman and Cressie 1992, Annals of the Institute of Statistical Mathematics 44, 27-43).
    Dividing by the resample's own kriging standard error gives the pivot.
    """
    total, kept = run.n_resamples, np.arange(run.n_resamples)
    probabilities = (kept + 1) / (total + 1)
    normal = scipy.special.ndtri(probabilities)
    if len(targets) * total > _KEPT_VALUES:
        wanted = np.linspace(normal[0], normal[-1], _KEPT_QUANTILES)
        kept = np.unique(np.round(np.interp(wanted, normal, kept)).astype(int))
    fix = "Use a coarser grid, or n_resamples=0."
    check_memory(16.0 * len(targets) * len(kept), f"Intervals at {len(targets):,} targets", fix)
    kriging, refits = _kriging(field), _Refits(field, run)
    solved = kriging.solve(values), kriging.solve(refits.values)
    # Evenly spaced quantiles in a random order leave far less noise than independent draws.
    shaped = np.quantile(field.pool, probabilities, method="median_unbiased")
    ranks, shuffle = _ranks(kriging, targets, run), run.generator(2**32 - 2).permutation(total)
    reused = np.arange(total) % refits.count

    def task(rows: slice) -> tuple[Array, ...]:
        part = targets.part(rows)
        variance, estimate, known = kriging.predict(part, *solved)
        variances, predictions = refits.predict(part)
        changes, spread = predictions - known, np.sqrt(variance)
        # An average over an area is close to normal, whatever the residuals are.
        draws = (normal if part.areas else shaped)[shuffle if ranks is None else ranks[rows]]
        errors = changes[:, reused] - spread[:, None] * draws
        pivots = -errors / np.sqrt(np.where(variances > 0, variances, 1))[:, reused]
        error = np.sqrt(variance + np.mean(changes**2, axis=1))
        drawn = estimate + (errors[:, :0] if ranks is None else errors)
        return estimate[:, 0], error, spread, np.sort(pivots, axis=1)[:, kept], drawn

    results = run.map(task, _parts(field, targets, total), label="targets")
    estimate, error, spread, pivots, drawn = map(np.concatenate, zip(*results, strict=True))
    return Inference(
        estimate,
        error,
        _NO_MATRIX,
        PredictionLimits(estimate, spread, probabilities[kept], pivots),
        method,
        distribution=None if ranks is None else drawn,
    )
