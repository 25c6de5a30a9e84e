"""From the results for all zones and slices to one ``Result``, and to a few warnings."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic, warn
from geoboot.ingest.groups import Grouping, Zones
from geoboot.methods.base import Inference, Method
from geoboot.methods.intervals import too_few_resamples
from geoboot.results.diagnostics import Finding, condensed
from geoboot.results.group import GroupResult
from geoboot.results.labels import Labels
from geoboot.results.result import Result
from geoboot.statistics.base import Statistic

_CATEGORIES_DIFFER = Diagnostic(
    "categories_differ",
    "The zones or slices do not all hold the same categories. Absent terms are NaN, and where the "
    "first category is absent the others are compared with another one. To fix the baseline, name "
    "it: C(column, Treatment('label')).",
)


def assemble(
    groups: Sequence[Sequence[GroupResult]],
    statistic: Statistic | None,
    parameter: str,
    grouping: Grouping,
    method: Method,
    level: float,
) -> Result:
    """Join the results of all groups. ``statistic`` is None if its labels depend on the data."""
    results = [result for group in groups for result in group]
    solved = [result for result in results if result.inference is not None]
    if not solved and (statistic is None or grouping.zones is None):
        raise max(results, key=lambda result: result.n).failure or AssertionError
    model: Any = statistic or solved[0]
    names = model.labels if statistic else _all_labels(solved)
    parameters = pd.Index(
        list(names), name=None if model.scalar else parameter, tupleize_cols=False
    )
    labels = Labels(parameters, model.scalar, grouping.zones, grouping.slices)
    place = {name: number for number, name in enumerate(names)}
    placed, diagnostics = [], [Finding(each) for each in grouping.warnings]
    for number, group in enumerate(groups):
        first = number * len(names)
        for result in group:
            if grouping.zones is None:
                result = replace(result, n_missing=grouping.total - result.n)
            whole = result.labels in (names, ())
            places = np.arange(len(names)) if whole else np.array([place[n] for n in result.labels])
            if statistic is None and not whole:
                # The zone lacks some terms: they are NaN, but still carry its counts.
                counts = GroupResult(names, result.n, result.n_missing)
                placed.append((first + np.arange(len(names)), counts))
            placed.append((first + places, result))
            rows = [number] if labels.row_shape else None
            columns = result.labels if len(group) > 1 else ()
            diagnostics += [Finding(each, rows, columns) for each in result.diagnostics]
    if statistic is None and any(result.labels != names for result in solved):
        diagnostics.append(Finding(_CATEGORIES_DIFFER))
    chosen = [result.inference.method for result in solved if result.inference]
    filled = [each for each in chosen if each != method]
    if filled and all(each == filled[0] for each in filled):
        method = filled[0]
    notes = _notes(results, grouping) if grouping.zones or grouping.slices is None else ()
    return issued(method, level, model.name, labels, placed, diagnostics, grouping.notes + notes)


def issued(
    method: Method,
    level: float,
    name: str,
    labels: Labels,
    placed: Sequence[tuple[Array, GroupResult]],
    findings: Sequence[Finding],
    notes: tuple[str, ...] = (),
    target: str | None = None,
) -> Result:
    """The result, once its warnings have been issued."""
    messages = condensed(findings, labels)
    warn(*messages)
    texts = tuple(map(str, messages))
    return Result(
        method,
        level,
        texts,
        name,
        labels,
        tuple(placed),
        tuple(findings),
        notes,
        target or method.target,
    )


def _all_labels(results: Sequence[GroupResult]) -> tuple[Hashable, ...]:
    longest = max((result.labels for result in results), key=len)
    others = dict.fromkeys(name for result in results for name in result.labels)
    return (*longest, *(name for name in others if name not in longest))


def _notes(results: Sequence[GroupResult], grouping: Grouping) -> tuple[str, ...]:
    if grouping.zones is not None:
        note = f"in no zone: {grouping.unzoned:,} of {grouping.total:,} sites"
        return (note,) if grouping.unzoned else ()
    dropped = grouping.total - min(result.n for result in results)
    most = "up to " if len({result.n for result in results}) > 1 else ""
    note = (
        f"left out: {most}{dropped:,} of {grouping.total:,} sites (no value, or outside the region)"
    )
    return (note,) if dropped else ()


def result_of(
    inference: Inference,
    name: str,
    level: float,
    n: int,
    n_dropped: int = 0,
    *,
    parameters: Sequence[Hashable] | None = None,
    zones: Zones | None = None,
    slices: Any = None,
    places: Any = None,
    resamples: int = 0,
    notes: tuple[str, ...] = (),
    target: str | None = None,
    bounds: Array | None = None,
    are_terms: bool = False,
) -> Result:
    """A result from one inference, whose warnings are issued.

    Its p values are ``parameters``, or else one for each zone or for each cell of ``slices``, a
    DataArray. If they are only some of those, ``places`` gives their flat positions.
    ``resamples`` is the count on which the limits rest, if they rest on any. With ``are_terms``,
    the parameters are a regression's.
    """
    index = pd.Index([name]) if parameters is None else pd.Index(parameters, name="parameter")
    labels = Labels(index, parameters is None, zones, slices)
    result = GroupResult(tuple(index), n, n_dropped, inference, bounds=bounds, name=name)
    tested = tuple(are_terms and each != "Intercept" for each in index)
    result = replace(result, limits=result.interval(level), zero_is_null=tested)
    places = np.arange(labels.size) if places is None else np.asarray(places)
    warnings = inference.warnings + (too_few_resamples(resamples, level) if resamples else ())
    findings = [Finding(each) for each in warnings]
    return issued(
        inference.method, level, name, labels, [(places, result)], findings, notes, target
    )
