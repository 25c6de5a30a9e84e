"""One part of the data, from its columns to its answers."""

from collections.abc import Hashable
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from geoboot.core.arrays import Array, extent
from geoboot.core.errors import NoSolution, TooFewSites
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.workers import one_blas_thread
from geoboot.ingest.coarse import LargeRaster, Recipe
from geoboot.ingest.coarseness import coarse_factors, coarseness_warnings
from geoboot.ingest.columns import Column
from geoboot.ingest.formula import Formula
from geoboot.ingest.one import all_needs, announce_loading, trend_design
from geoboot.ingest.parts import WEIGHTS, Part
from geoboot.ingest.questions import Question, Table
from geoboot.ingest.split import Complete
from geoboot.ingest.windows import Window, loaded
from geoboot.methods.base import Inference, Method, check_pair
from geoboot.methods.constant import NO_WIDTH, constant_inference
from geoboot.methods.intervals import ResampledLimits, too_few_resamples
from geoboot.results.answers import Answer
from geoboot.statistics.base import Statistic
from geoboot.statistics.scales import SHARE, Scale

#: The ordinary standard error of a statistic with no influence values comes from this many draws.
_ORDINARY_RESAMPLES = 64

#: Up to this many values, products of matrices are too short to share between threads.
_SMALL = 2**21

LOADING_FIX = (
    "Means, variances, ratios, Pearson correlations, accuracy and least squares go chunk by chunk "
    "under the default, block, subsampling and wild methods; for anything else, coarsen the raster "
    "or divide it with by=."
)


@dataclass(frozen=True, eq=False)
class Solver:
    """What is the same for all parts. It goes to each worker once."""

    question: Question
    method: Method
    trend: Formula | None
    by_area: bool
    level: float

    def answers(self, part: Part, run: Run) -> list[Answer]:
        """The answers for a part that is in memory."""
        columns = part.read()
        return [
            self._answer(question, part, columns, run.child(number))
            for number, question in enumerate(self.question.divide(columns))
        ]

    def _answer(
        self, question: Question, part: Part, columns: dict[Hashable, Column], run: Run
    ) -> Answer:
        names = [*all_needs(question.needs, self.trend), *{WEIGHTS} & set(columns)]
        complete = Complete.of(part.layout, {name: columns[name] for name in names})
        try:
            blank, placement = complete.blank(self.by_area)
            if self.trend is not None:
                blank = replace(blank, covariates=trend_design(self.trend, complete).values)
            posed = question.pose(complete.table, blank, placement)
            sample, statistic = replace(blank, values=posed.values), posed.statistic
            check_pair(self.method, sample, statistic)
            dense = statistic.python_bound or statistic.reads_sites or hasattr(self.method, "model")
            with nullcontext() if dense or sample.values.size > _SMALL else one_blas_thread():
                answer = self._solve(sample, statistic, complete.table, run)
        except (TooFewSites, NoSolution) as failure:
            answer = _failed(question, failure)
        return replace(answer, n=complete.n, n_missing=complete.n_missing)

    def _solve(self, sample: Sample, statistic: Statistic, table: Table, run: Run) -> Answer:
        estimate, scales = statistic.value(sample), statistic.scales(sample)
        if _constant(sample, statistic, table):
            return self._unvarying(statistic, estimate, scales, sample.n, table, run)
        warnings = statistic.warnings(sample)
        if sample.weights is not None and not getattr(statistic, "takes_weights", True):
            warnings += (
                "The function has no parameter called weights, so the cells are not weighted by "
                "their area. Define it as function(rows, weights), or pass weights=False.",
            )
        inference = self.method._infer(sample, statistic, run)
        exact = inference.standard_error <= 1e-14 * np.abs(estimate)
        if exact.any() and not inference.warnings:
            warnings += (NO_WIDTH,)
        answer = self._described(statistic, inference, scales, warnings)
        return replace(answer, ordinary=_ordinary(sample, statistic, run))

    def _unvarying(
        self,
        statistic: Statistic,
        estimate: Array,
        scales: tuple[Scale, ...],
        n: int,
        table: Table,
        run: Run,
    ) -> Answer:
        # Zeros in floating point may be rainfall as well as a share; whole numbers are taken so.
        share = all(each.dtype.kind != "f" for each in table.values()) and all(
            scale.name == SHARE.name and abs(value - 0.5) > 0.5 - 1e-9
            for scale, value in zip(scales, estimate, strict=True)
        )
        inference = constant_inference(
            estimate.round() if share else estimate, self.method, n, share
        )
        if hasattr(self.method, "interval"):  # The methods that draw resamples.
            drawn = np.broadcast_to(inference.estimate[:, None], (len(estimate), run.n_resamples))
            inference = replace(inference, distribution=drawn)
        return replace(self._described(statistic, inference, scales), ordinary=0 * estimate)

    def _described(
        self,
        statistic: Statistic,
        inference: Inference,
        scales: tuple[Scale, ...],
        warnings: tuple[str, ...] = (),
    ) -> Answer:
        bounds = np.array([[scale.low for scale in scales], [scale.high for scale in scales]])
        drawn = np.array(inference.limits.interval(self.level), dtype=float)
        if np.any(np.isfinite(drawn) & ((drawn < bounds[0] - 1e-9) | (drawn > bounds[1] + 1e-9))):
            warnings += (
                "The interval ran past the range that the parameter can take and was cut there, a "
                "sign that it covers less than stated. Use method='auto'.",
            )
        if isinstance(inference.limits, ResampledLimits):
            warnings += too_few_resamples(inference.limits.count, self.level)
        if np.isinf(drawn).any():
            warnings += (
                "The interval is unbounded: at this level the data rule out no value on one side "
                "or both. Use a smaller size, more resamples, fewer terms, or method='auto'.",
            )
        return Answer(
            statistic.labels,
            inference=inference,
            bounds=bounds,
            limits=np.clip(drawn, *bounds),
            name=statistic.name,
            scalar=statistic.scalar,
            warnings=inference.warnings + warnings,
        )

    def large_answers(self, part: Window, run: Run) -> list[Answer]:
        """The answers for a large raster, from sums over coarse cells if they will do."""
        coarse_factors(part.layout, self.method, 1)  # Refuses too fine a size before any reading.
        answers = []
        for number, question in enumerate(self.question.divide(None)):
            names = {*question.needs, WEIGHTS}
            layers = {name: layer for name, layer in part.layers.items() if name in names}
            raster = LargeRaster(Window(part.layout, layers), self.by_area, run)
            try:
                if (recipe := raster.recipe(question)) is None:
                    announce_loading([part], "This formula needs every value", LOADING_FIX)
                    return self.answers(loaded([part], run)[0], run)
                answer = self._from_sums(raster, recipe, run.child(number))
            except (TooFewSites, NoSolution) as failure:
                answer = _failed(question, failure)
            answers.append(replace(answer, n=raster.n, n_missing=raster.n_missing))
        return answers

    def _from_sums(self, raster: LargeRaster, recipe: Recipe, run: Run) -> Answer:
        coarse = raster.coarsen(recipe, self.method)
        sample, statistic = coarse.sample, coarse.statistic
        check_pair(self.method, sample, statistic)
        estimate, scales = statistic.value(sample), statistic.scales(sample)
        if all(np.all(each == each[0]) for each in raster.probe.values()):
            return self._unvarying(statistic, estimate, scales, raster.n, raster.probe, run)
        inference = self.method._infer(sample, statistic, run)
        if coarse_factors(coarse.cells, inference.method, recipe.width) != coarse.factors:
            # The size that was chosen calls for finer cells, as it would if it were given.
            finer = raster.coarsen(recipe, inference.method)
            again = inference.method._infer(finer.sample, finer.statistic, run)
            warnings = tuple(dict.fromkeys(inference.warnings + again.warnings))
            inference = replace(again, warnings=warnings)
        warnings = coarseness_warnings(coarse.cells, self.method, coarse.factors)
        answer = self._described(statistic, inference, scales, warnings)
        return replace(answer, ordinary=coarse.ordinary)


def _failed(question: Question, failure: Exception) -> Answer:
    labels = () if question.statistic is None else question.statistic.labels
    return Answer(labels, failure=failure.with_traceback(None))


def _constant(sample: Sample, statistic: Statistic, table: Table) -> bool:
    """Whether no column varies or, in a regression, the response does not."""
    values = sample.values
    if not values.size or np.any(values[:16, 0] != values[0, 0]):
        return False
    steady = np.diff(extent(values), axis=0)[0] == 0
    # A user's function may also read columns that are not numbers.
    if steady.all() and len(steady) >= len(table):
        return True
    return bool(steady[0] and statistic.factors(sample) is not None)


def _ordinary(sample: Sample, statistic: Statistic, run: Run) -> Array | None:
    """The standard error if the sites were independent."""
    influence = statistic.influence(sample)
    if influence is not None:
        return statistic.ordinary_error(sample, influence)
    if statistic.reads_sites:
        return None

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
    return drawn.std(axis=0, ddof=1) if len(drawn) > 1 else None
