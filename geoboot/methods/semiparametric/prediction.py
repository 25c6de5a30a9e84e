"""Kriging intervals from the bootstrap of prediction errors."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from geoboot.core.arrays import Array, batches
from geoboot.core.errors import GeobootError, check_memory
from geoboot.core.run import Run
from geoboot.geostat.kriging import Kriging, Targets
from geoboot.geostat.refits import alike
from geoboot.geostat.whitening import Field, positions
from geoboot.methods.base import Inference, Limits, Method

#: The resampled data sets that are refitted hold at most this many values; more are reused.
_REFITTED_VALUES = 1e7
#: Beyond this many targets times resamples, only ``_KEPT_QUANTILES`` of each target's are kept.
_KEPT_VALUES = 1e7
_KEPT_QUANTILES = 81
#: The errors of several targets are drawn jointly up to this many points, and nodes of areas.
_JOINT_POINTS, _JOINT_NODES = 500, 8000


@dataclass(frozen=True, eq=False)
class PredictionLimits(Limits):
    """``estimate + spread * pivot``, for each target's quantiles of the pivot.

    ``pivots`` is (m, q) at the q ``probabilities``. Without them, the pivot is standard normal.
    """

    estimate: Array
    spread: Array
    probabilities: Array | None = None
    pivots: Array | None = None

    def _quantile(self, probability: float) -> Array:
        if self.probabilities is None or self.pivots is None:
            return scipy.special.ndtri(probability)
        place = np.interp(probability, self.probabilities, np.arange(len(self.probabilities)))
        below = min(int(place), len(self.probabilities) - 2)
        return self.pivots[:, below : below + 2] @ [1 - (place - below), place - below]

    def interval(self, level: float) -> tuple[Array, Array]:
        low, high = (self._quantile(tail) for tail in ((1 - level) / 2, (1 + level) / 2))
        return self.estimate + self.spread * low, self.estimate + self.spread * high

    def pvalue(self, null: Array) -> Array:
        score = (null - self.estimate) / np.where(self.spread > 0, self.spread, 1)
        if self.probabilities is None or self.pivots is None:
            below = scipy.special.ndtr(score)
        else:
            pairs = zip(score, self.pivots, strict=True)
            below = np.array([np.interp(value, row, self.probabilities) for value, row in pairs])
        return np.where(self.spread > 0, 2 * np.minimum(below, 1 - below), score == 0)

    def joint(self, index: Array, null: Array) -> tuple[float, float]:
        raise GeobootError("Kriging has no joint test. Use pvalue, or bootstrap_distribution.")


def plug_in(field: Field, values: Array, targets: Targets, method: Method, run: Run) -> Inference:
    """Kriging that takes the model as known and the errors as normal."""
    kriging = _kriging(field)
    solved = kriging.solve(values)

    def task(rows: slice) -> Array:
        return np.column_stack(kriging.predict(targets.part(rows), solved))

    variance, estimate = np.vstack(run.map(task, _parts(field, targets, 1), label="targets")).T
    error = np.sqrt(variance)
    limits = PredictionLimits(estimate, error)
    return Inference(estimate, error, None, limits, method, warnings=tuple(field.misfit()))  # type: ignore[arg-type]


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


def bootstrapped(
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
        None,  # type: ignore[arg-type]
        PredictionLimits(estimate, spread, probabilities[kept], pivots),
        method,
        distribution=None if ranks is None else drawn,
        warnings=tuple(field.misfit()),
    )
