"""A trend in each cell. Cells that have data on the same dates are solved as one problem."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import code_of
from geoboot.core.errors import NoSolution, TooFewSites
from geoboot.core.run import Run
from geoboot.core.sites import FEWEST_SITES
from geoboot.engine.panels import TrendSpecification
from geoboot.engine.solve import failed, solve
from geoboot.engine.specification import BoundStatistic
from geoboot.ingest.columns import Column, check_finite
from geoboot.ingest.groups import CompleteCases, Grouping
from geoboot.ingest.raster.windows import Window, Windows
from geoboot.methods.base import Method
from geoboot.methods.calibrated import Calibrated
from geoboot.methods.constant import NO_WIDTH
from geoboot.results.assembly import issued
from geoboot.results.diagnostics import Finding
from geoboot.results.group import GroupResult
from geoboot.results.labels import Labels
from geoboot.results.result import Result
from geoboot.statistics.trend import LinearTrend

#: So many series are solved at once, which keeps their arrays of models in the processor's cache.
_SERIES_A_TASK = 256

#: The numbers of some slices, and their (slices, dates) values, which have the same gaps.
Batch = tuple[Array, Array]


def analyse_series(
    grouping: Grouping, specification: TrendSpecification, method: Method, level: float, run: Run
) -> Result:
    """The trend of each slice, as the slice alone would give it."""
    windows, name = grouping.groups, specification.column
    assert isinstance(windows, Windows)
    times = windows[0].only([each for each in specification.needs if each != name])
    task = partial(_solve_batch, specification, times, method, level, run.serial())
    placed, findings = [], [Finding(each) for each in grouping.warnings]
    for numbers, values in windows.side_by_side(name, run):
        check_finite(values.reshape(-1), name)
        batches = list(_batches(numbers, values))
        solved = run.map(task, batches, label="cells", python_bound=True)
        for (places, _), result in zip(batches, solved, strict=True):
            placed.append((places, replace(result, n_missing=grouping.total - result.n)))
            findings += _findings(places, result)
    if not any(result.inference for _, result in placed):
        raise max(placed, key=lambda each: each[1].n)[1].failure or AssertionError
    labels = Labels(pd.Index([name], tupleize_cols=False), True, slices=grouping.slices)
    findings.sort(key=lambda each: -1 if each.row is None else each.row)
    return issued(
        method, level, specification.statistic.name, labels, placed, findings, grouping.notes
    )


def _batches(numbers: Array, values: Array) -> Iterator[Batch]:
    """Constant series are kept apart from the others, since they need no method."""
    constant = np.fmin.reduce(values, axis=1) == np.fmax.reduce(values, axis=1)
    keys = np.packbits(np.column_stack([np.isnan(values), constant]), axis=1)
    keys = np.ascontiguousarray(keys).view(f"V{keys.shape[1]}")[:, 0]
    _, kinds, counts = np.unique(keys, return_inverse=True, return_counts=True)
    for alike in np.split(np.argsort(kinds, kind="stable"), np.cumsum(counts)[:-1]):
        for start in range(0, len(alike), _SERIES_A_TASK):
            rows = alike[start : start + _SERIES_A_TASK]
            yield numbers[rows], values[rows]


def _solve_batch(
    specification: TrendSpecification,
    times: Window,
    method: Method,
    level: float,
    run: Run,
    batch: Batch,
) -> GroupResult:
    numbers, values = batch
    first = Column(values[0], np.isnan(values[0]))
    cases = CompleteCases.of(times.layout, {specification.column: first, **times.read()})
    try:
        if cases.n < FEWEST_SITES:
            raise TooFewSites(
                f"A cell has only {cases.n} dates with data; a trend in it needs {FEWEST_SITES}. "
                "Use a longer record, or find the trend of the region or of zones."
            )
        sites, _ = cases.sample(by_area=False)
        columns = np.column_stack([values.T[cases.keep], *specification.beside(cases.table, sites)])
        statistic = LinearTrend(numbers.tolist(), specification.statistic.name)
        bound = BoundStatistic(statistic, sites.with_values(columns), cases.table, columns)
        result = solve(bound, method, level, run)
    except (TooFewSites, NoSolution) as failure:
        result = failed(specification, failure)
    return replace(result, n=cases.n)


def _findings(places: Array, result: GroupResult) -> list[Finding]:
    """Each cell's own warnings. A cell with no data at all is off the map, and gets none."""
    if result.inference is None:
        return [
            Finding(each, at) for each in result.diagnostics for at in places.tolist() if result.n
        ]
    inference = result.inference
    marked = {**(inference.marked or {}), NO_WIDTH.code: inference.standard_error == 0}
    return [
        Finding(message, at)
        for message in dict.fromkeys((*result.warnings, NO_WIDTH))
        for at in places[marked.get(code_of(message), slice(None))].tolist()
    ]


def are_series(grouping: Grouping, specification: TrendSpecification, method: Method) -> bool:
    """Whether the groups are slices along one axis, which differ in one column alone."""
    windows = grouping.groups
    if not isinstance(windows, Windows) or grouping.slices is None or grouping.zones:
        return False
    alone = len(windows.layouts[0].axes) == 1 and not windows.layouts[0].on_map
    varying = [each for each in windows.layers.values() if windows.kept.keys() & each.variable.dims]
    plain = windows.layers.keys() == specification.needs.keys() and len(varying) == 1
    return alone and plain and type(method) is Calibrated
