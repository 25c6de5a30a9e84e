"""The warnings of many zones and slices, as a few messages and as a table."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic, code_of
from geoboot.results.labels import Labels

#: A message names this many of its places.
_LISTED = 5


class Finding(NamedTuple):
    """A warning, with the rows and the columns that it is about if it is not about all."""

    message: str
    rows: Array | Sequence[int] | None = None
    columns: tuple[Hashable, ...] = ()


def condensed(findings: Sequence[Finding], labels: Labels) -> list[Diagnostic]:
    """One message for the findings that differ only in their figures, with where they apply."""
    kinds: dict[tuple[str, str], list[Finding]] = {}
    for finding in _distinct(findings):
        code = code_of(finding.message)
        wording = "" if code == "no_result" else re.sub(r"[\d.,]+", "", finding.message)
        kinds.setdefault((code, wording), []).append(finding)
    return [Diagnostic(code, _with_places(alike, labels)) for (code, _), alike in kinds.items()]


def _distinct(findings: Sequence[Finding]) -> Iterable[Finding]:
    return {(each.message, _rows(each).tobytes(), each.columns): each for each in findings}.values()


def _rows(finding: Finding) -> Array:
    """Its rows, or -1 for all."""
    return np.asarray([-1] if finding.rows is None else finding.rows)


def _with_places(findings: Sequence[Finding], labels: Labels) -> str:
    message = findings[0].message
    placed = [each for each in findings if each.rows is not None or each.columns]
    if not placed:
        return str(message)
    count = sum(len(_rows(each)) * max(len(each.columns), 1) for each in placed)
    firsts = [(row, each.columns) for each in placed for row in _rows(each)[:_LISTED].tolist()]
    texts = []
    for row, columns in sorted(firsts, key=lambda each: each[0])[:_LISTED]:
        where = [] if row < 0 else [labels.index(by_row=True, at=np.array([row]))[0]]
        for each in [(*where, name) if where else name for name in columns] or where:
            texts.append(" ".join(map(str, each)) if isinstance(each, tuple) else str(each))
    listed = ", ".join(texts[:_LISTED]).replace(" 00:00:00", "") + ", ..." * (count > _LISTED)
    noun = "zone" if labels.zones else "column" if labels.slices is None else "slice"
    if count == 1:
        return f"For {noun} {listed}: {message}"
    return f"For {count:,} {noun}s ({listed}), as for the first: {message}"


def as_table(findings: Sequence[Finding], labels: Labels) -> pd.DataFrame:
    """``Result.diagnostics``: one row for each warning in each zone, slice and column."""
    zones = [] if labels.zones is None else [labels.zones.index]
    slices = labels.slices
    axes = zones + ([] if slices is None else [slices.get_index(dim) for dim in slices.dims])
    ticks, table, order = [axis.tolist() for axis in axes], [], []
    for finding in findings:
        code, message = code_of(finding.message), str(finding.message)
        for row in _rows(finding).tolist():
            place = () if row < 0 else np.unravel_index(row, labels.row_shape)
            names = [axis[at] for axis, at in zip(ticks, place, strict=False)]
            zone = names.pop(0) if zones and names else None
            kept = tuple(names) if len(names) > 1 else next(iter(names), None)
            table += [(code, message, zone, kept, each) for each in finding.columns or [None]]
            order += [row] * max(len(finding.columns), 1)
    table = [table[at] for at in np.argsort(order, kind="stable")]
    return pd.DataFrame(table, columns=["code", "message", "zone", "slice", "column"], dtype=object)
