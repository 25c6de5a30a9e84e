"""A trend or a mean in each cell. Cells with data on the same dates are solved as one problem."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import code_of
from geoboot.core.errors import NoSolution, TooFewSites, check_memory
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.sites import FEWEST_SITES
from geoboot.engine.panels import TrendSpecification
from geoboot.engine.solve import failed, solve
from geoboot.engine.specification import BoundStatistic, MeansSpecification, Specification
from geoboot.geometry.cells import LARGE_LATTICE
from geoboot.ingest.columns import Column, Table, check_finite
from geoboot.ingest.groups import CompleteCases, Grouping
from geoboot.ingest.raster.series import map_series
from geoboot.ingest.raster.windows import Window, Windows, loaded
from geoboot.methods.base import Inference, Method
from geoboot.methods.calibrated import Calibrated
from geoboot.methods.calibrated.intervals import CalibratedLimits
from geoboot.methods.constant import NO_WIDTH
from geoboot.results.assembly import issued
from geoboot.results.diagnostics import Finding
from geoboot.results.group import GroupResult
from geoboot.results.labels import Labels
from geoboot.results.result import Result
from geoboot.statistics.moments import Mean
from geoboot.statistics.scales import REAL, bounds_of
from geoboot.statistics.trend import LinearTrend

#: So many series are solved at once, which keeps their arrays of models in the processor's cache.
_SERIES_AT_ONCE = 512
#: What a result holds for each cell, with the copy that is made as its blocks are joined.
_BYTES_A_CELL = 250


def are_series(grouping: Grouping, specification: Specification, method: Method) -> bool:
    """Whether the groups are slices along one axis, which differ in one column alone."""
    windows = grouping.groups
    if not isinstance(windows, Windows) or grouping.slices is None or grouping.zones:
        return False
    (layout,), statistic = windows.layouts, specification.statistic
    means = type(specification) is MeansSpecification and type(statistic) is Mean
    known = isinstance(specification, TrendSpecification) or (
        means and statistic is not None and statistic.scalar and layout.size <= LARGE_LATTICE
    )
    alone = len(layout.axes) == 1 and not layout.on_map
    varying = [each for each in windows.layers.values() if windows.kept.keys() & each.variable.dims]
    plain = windows.layers.keys() == specification.needs.keys() and len(varying) == 1
    return known and alone and plain and type(method) is Calibrated


def analyse_series(
    grouping: Grouping, specification: Specification, method: Method, level: float, run: Run
) -> Result:
    """The result of each slice, as the slice alone would give it, held in a few arrays."""
    windows, (name, *others), statistic = (
        grouping.groups,
        specification.needs,
        specification.statistic,
    )
    assert isinstance(windows, Windows) and statistic is not None
    fix = "Coarsen the map, or analyse a part of it at a time."
    check_memory(_BYTES_A_CELL * len(windows), f"A result for {len(windows):,} cells", fix)
    (times,) = loaded([windows[0].only(others)], run)
    series = _Series(specification, name, times, grouping.by_area, method, level, run.serial())
    if times.layout.size < FEWEST_SITES:
        series.sites(CompleteCases.of(times.layout, {}))  # Refuses them all at once.
    blocks = map_series(windows, name, series.solve_block, run)
    counts = np.zeros(len(windows), int)
    for block in blocks:
        counts[block.numbers] = block.counts
    solved = [block.solved for block in blocks if block.solved]
    if not solved:
        raise max(blocks, key=lambda block: block.counts.max()).failure or AssertionError
    findings = _merged([each for block in blocks for each in block.findings])
    places, result = _joined(solved)
    del blocks, solved
    empty = np.setdiff1d(np.arange(len(windows)), places, assume_unique=True)
    placed = [
        (at, replace(each, n=counts[at], n_missing=grouping.total - counts[at]))
        for at, each in ((places, result), (empty, GroupResult(())))
    ]
    findings = [Finding(each) for each in grouping.warnings] + findings
    labels = Labels(pd.Index([name], tupleize_cols=False), True, slices=grouping.slices)
    return issued(method, level, statistic.name, labels, placed, findings, grouping.notes)


@dataclass(frozen=True, eq=False)
class _Block:
    """What a worker returns for the slices with these ``numbers``, which have ``counts`` of dates.

    ``solved`` has the numbers of those with a result, and ``failure`` is that of the fullest other.
    """

    numbers: Array
    counts: Array
    solved: tuple[Array, GroupResult] | None
    findings: list[Finding]
    failure: Exception | None


@dataclass(frozen=True, eq=False)
class _Series:
    """What is the same for all slices. ``times`` holds the columns other than ``name``."""

    specification: Specification
    name: Hashable
    times: Window
    by_area: bool
    method: Method
    level: float
    run: Run

    def solve_block(self, numbers: Array, column: Column) -> _Block:
        values = column.with_gaps().reshape(len(numbers), -1)
        check_finite(values.reshape(-1), self.name)
        # Once it has freed an array this large, glibc keeps the memory of the batches' smaller
        # ones instead of asking the system for it anew, which would take a third of the time.
        np.empty(2**21)
        counts, solved, failures, findings = np.zeros(len(numbers), int), [], [], []
        for rows in _batches(values):
            result = self._solve(numbers[rows], values[rows], column.values.dtype)
            counts[rows] = result.n
            # A cell with no data at all is off a map of trends, and is not warned of.
            if result.n or not isinstance(self.specification, TrendSpecification):
                findings += _findings(numbers[rows], result)
            if result.inference is None:
                failures.append(result)
            else:
                solved.append((numbers[rows], result))
        failure = max(failures, key=lambda each: each.n).failure if failures else None
        return _Block(
            numbers, counts, _joined(solved) if solved else None, _merged(findings), failure
        )

    def sites(self, cases: CompleteCases) -> Sample:
        if cases.n < FEWEST_SITES and isinstance(self.specification, TrendSpecification):
            raise TooFewSites(
                f"A cell has only {cases.n} dates with data; a trend in it needs {FEWEST_SITES}. "
                "Use a longer record, or find the trend of the region or of zones."
            )
        return cases.sample(self.by_area)[0]

    def _solve(self, numbers: Array, values: Array, stored: np.dtype) -> GroupResult:
        """For (slices, dates) values with the same gaps."""
        first = Column(np.nan_to_num(values[0]).astype(stored), np.isnan(values[0]))
        cases = CompleteCases.of(self.times.layout, {self.name: first, **self.times.read()})
        try:
            bound = self._bound(
                numbers.tolist(), values.T[cases.keep], cases.table, self.sites(cases)
            )
            result = solve(bound, self.method, self.level, self.run)
        except (TooFewSites, NoSolution) as failure:
            result = failed(self.specification, failure)
        return replace(result, n=cases.n)

    def _bound(
        self, labels: list[int], series: Array, table: Table, sites: Sample
    ) -> BoundStatistic:
        specification = self.specification
        if isinstance(specification, TrendSpecification):
            values = np.column_stack([series, *specification.beside(table, sites)])
            trend = LinearTrend(labels, specification.statistic.name)
            return BoundStatistic(trend, sites.with_values(values), table, values)
        mean, values = Mean(labels), series.astype(float)
        mean.scalar = True
        return BoundStatistic(mean, sites.with_values(values), table, values)


def _batches(values: Array) -> Iterator[Array]:
    """Rows with the same gaps. Constant ones need no method, and a share of 0 or 1 has its own."""
    least = np.fmin.reduce(values, axis=1)
    constant = least == np.fmax.reduce(values, axis=1)
    kinds = [constant, constant & (least == 0), constant & (least == 1)]
    keys = np.packbits(np.column_stack([np.isnan(values), *kinds]), axis=1)
    keys = np.ascontiguousarray(keys).view(f"V{keys.shape[1]}")[:, 0]
    _, patterns, counts = np.unique(keys, return_inverse=True, return_counts=True)
    for alike in np.split(np.argsort(patterns, kind="stable"), np.cumsum(counts)[:-1]):
        for start in range(0, len(alike), _SERIES_AT_ONCE):
            yield alike[start : start + _SERIES_AT_ONCE]


def _joined(parts: Sequence[tuple[Array, GroupResult]]) -> tuple[Array, GroupResult]:
    """The numbers and the results of some batches, as those of one."""
    numbers, results = zip(*parts, strict=True)
    inferences = [each.inference for each in results]
    limits = CalibratedLimits.joined(inferences)
    error, method = limits.errors.standard_error, inferences[0].method
    inference = Inference(limits.estimate, error, np.empty((0, 0)), limits, method)
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(each, name) for each in results], axis=-1)
        for name in ("ordinary", "limits")
    }
    if any(scale.name != REAL.name for scale in limits.scales):
        arrays["bounds"] = bounds_of(limits.scales)
    return np.concatenate(numbers), GroupResult(
        (), inference=inference, zero_is_null=results[0].zero_is_null[:1], **arrays
    )


def _findings(numbers: Array, result: GroupResult) -> list[Finding]:
    """Each warning, with the cells that it is about."""
    if result.inference is None:
        return [Finding(each, numbers) for each in result.diagnostics]
    assert result.limits is not None
    exact = result.limits[0] == result.limits[1]
    marked = {**(result.inference.marked or {}), NO_WIDTH.code: exact}
    return [
        Finding(message, own)
        for message in dict.fromkeys((*result.warnings, NO_WIDTH))
        if len(own := numbers[marked.get(code_of(message), slice(None))])
    ]


def _merged(findings: Sequence[Finding]) -> list[Finding]:
    """One finding for each message, in the order of their first cells."""
    rows: dict[str, list[Array]] = {}
    for each in findings:
        rows.setdefault(each.message, []).append(np.asarray(each.rows))
    cells = {message: np.sort(np.concatenate(own)) for message, own in rows.items()}
    return [Finding(*each) for each in sorted(cells.items(), key=lambda each: each[1][0])]
