"""From the answers for all zones and slices to one ``Result``, and to a few warnings."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoboot.core.errors import warn
from geoboot.ingest.parts import Split, Zones
from geoboot.ingest.questions import Question
from geoboot.methods.base import Inference, Method
from geoboot.methods.intervals import too_few_resamples
from geoboot.results.answers import Answer
from geoboot.results.labels import Labels
from geoboot.results.result import Result


def assemble(
    rows: Sequence[Sequence[Answer]], question: Question, split: Split, method: Method, level: float
) -> Result:
    """Join the answers of each part, and issue their warnings."""
    answers = [answer for row in rows for answer in row]
    sound = [answer for answer in answers if answer.inference is not None]
    alone = split.zones is None and split.slices is None
    if not sound and (question.statistic is None or split.zones is None):
        raise max(answers, key=lambda answer: answer.n).failure or AssertionError
    model: Any = question.statistic or sound[0]
    names = model.labels if question.statistic else _all_labels(sound)
    parameters = pd.Index(
        list(names), name=None if model.scalar else question.parameter, tupleize_cols=False
    )
    labels = Labels(parameters, model.scalar, split.zones, split.slices)

    place = {name: number for number, name in enumerate(names)}
    placed = []
    for number, row in enumerate(rows):
        for answer in row:
            if split.zones is None:
                answer = replace(answer, n_missing=split.total - answer.n)
            own = answer.labels in (names, ())
            places = np.arange(len(names)) if own else np.array([place[n] for n in answer.labels])
            if question.statistic is None and not own:
                # The zone lacks some terms: they are NaN, but still carry its counts.
                counts = Answer(names, answer.n, answer.n_missing)
                placed.append((number * len(names) + np.arange(len(names)), counts))
            placed.append((number * len(names) + places, answer))

    warnings = _warnings(rows, labels, alone)
    if question.statistic is None and any(answer.labels != names for answer in sound):
        warnings.append(
            "The zones or slices do not all hold the same categories. Absent terms are NaN, and "
            "where the first category is absent the others are compared with another one. To fix "
            "the baseline, name it: C(column, Treatment('label'))."
        )
    for message in warnings:
        warn(message)
    chosen = [answer.inference.method for answer in sound if answer.inference]
    filled = [each for each in chosen if each != method]
    same = filled and all(each == filled[0] for each in filled)
    notes = _notes(answers, split) if alone or split.zones else ()
    return Result(
        filled[0] if same else method,
        level,
        tuple(warnings),
        model.name,
        labels,
        tuple(placed),
        notes,
    )


def _all_labels(answers: Sequence[Answer]) -> tuple[Hashable, ...]:
    longest = max((answer.labels for answer in answers), key=len)
    others = dict.fromkeys(name for answer in answers for name in answer.labels)
    return (*longest, *(name for name in others if name not in longest))


def _notes(answers: Sequence[Answer], split: Split) -> tuple[str, ...]:
    if split.zones is not None:
        note = f"in no zone: {split.unzoned:,} of {split.total:,} sites"
        return (note,) if split.unzoned else ()
    dropped = split.total - min(answer.n for answer in answers)
    most = "up to " if len({answer.n for answer in answers}) > 1 else ""
    note = f"left out: {most}{dropped:,} of {split.total:,} sites (no value, or outside the region)"
    return (note,) if dropped else ()


def _warnings(rows: Sequence[Sequence[Answer]], labels: Labels, alone: bool) -> list[str]:
    """Each kind of message once, with the places it applies to."""
    kinds: dict[str, tuple[str, list[Any]]] = {}
    index = None if alone else labels.index(by_row=True)
    for number, row in enumerate(rows):
        for answer in row:
            messages = {re.sub(r"[\d.,]+", "", each): each for each in answer.warnings}
            if answer.failure is not None:
                messages["failure"] = f"The result is NaN. {answer.failure}"
            where = [] if index is None else [index[number]]
            if len(row) > 1:
                where = [(*where, name) if where else name for name in answer.labels]
            for kind, message in messages.items():
                kinds.setdefault(kind, (message, []))[1].extend(where)
    noun = "column" if alone else "slice" if labels.zones is None else "zone"
    return [_placed(message, places, noun) for message, places in kinds.values()]


def _placed(message: str, places: list[Any], noun: str) -> str:
    if not places:
        return message
    texts = [" ".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in places]
    listed = ", ".join(texts[:5]).replace(" 00:00:00", "") + (", ..." if len(texts) > 5 else "")
    if len(places) == 1:
        return f"For {noun} {listed}: {message}"
    return f"For {len(places):,} {noun}s ({listed}), as for the first: {message}"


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
) -> Result:
    """A result from one inference, whose warnings are issued.

    Its p values are ``parameters``, or else one for each zone or for each cell of ``slices``, a
    DataArray. If they are only some of those, ``places`` gives their flat positions.
    ``resamples`` is the count on which the limits rest, if they rest on any.
    """
    index = pd.Index([name]) if parameters is None else pd.Index(parameters, name="parameter")
    labels = Labels(index, parameters is None, zones, slices)
    answer = Answer(tuple(index), n, n_dropped, inference, name=name)
    answer = replace(answer, limits=answer.interval(level))
    places = np.arange(labels.size) if places is None else np.asarray(places)
    warnings = inference.warnings + (too_few_resamples(resamples, level) if resamples else ())
    for message in warnings:
        warn(message)
    return Result(inference.method, level, warnings, name, labels, ((places, answer),))
