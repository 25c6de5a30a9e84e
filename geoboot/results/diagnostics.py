"""The warnings of many zones and slices, as a few messages and as a table."""

import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoboot.core.diagnostics import Diagnostic, code_of
from geoboot.results.labels import Labels


class Finding(NamedTuple):
    """A warning, with the row and the columns that it is about if it is not about all."""

    message: str
    row: int | None = None
    columns: tuple[Hashable, ...] = ()


def condensed(findings: Sequence[Finding], labels: Labels) -> list[Diagnostic]:
    """One message for the findings that differ only in their figures, with where they apply."""
    index = labels.index(by_row=True) if any(each.row is not None for each in findings) else ()
    kinds: dict[tuple[str, str], tuple[str, list[Any]]] = {}
    for message, row, columns in dict.fromkeys(findings):
        code = code_of(message)
        wording = "" if code == "no_result" else re.sub(r"[\d.,]+", "", message)
        where = [] if row is None else [index[row]]
        if columns:
            where = [(*where, name) if where else name for name in columns]
        kinds.setdefault((code, wording), (message, []))[1].extend(where)
    noun = "zone" if labels.zones else "column" if labels.slices is None else "slice"
    return [
        Diagnostic(code, _with_places(message, places, noun))
        for (code, _), (message, places) in kinds.items()
    ]


def _with_places(message: str, places: list[Any], noun: str) -> str:
    if not places:
        return str(message)
    texts = [" ".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in places]
    listed = ", ".join(texts[:5]).replace(" 00:00:00", "") + (", ..." if len(texts) > 5 else "")
    if len(places) == 1:
        return f"For {noun} {listed}: {message}"
    return f"For {len(places):,} {noun}s ({listed}), as for the first: {message}"


def as_table(findings: Sequence[Finding], labels: Labels) -> pd.DataFrame:
    """``Result.diagnostics``: one row for each warning in each zone, slice and column."""
    zones = [] if labels.zones is None else [labels.zones.index]
    slices = labels.slices
    axes = zones + ([] if slices is None else [slices.get_index(dim) for dim in slices.dims])
    rows = []
    for message, row, columns in findings:
        place = () if row is None else np.unravel_index(row, labels.row_shape)
        names = [axis[at] for axis, at in zip(axes, place, strict=False)]
        zone = names.pop(0) if zones and names else None
        kept = tuple(names) if len(names) > 1 else next(iter(names), None)
        rows += [(code_of(message), str(message), zone, kept, each) for each in columns or [None]]
    return pd.DataFrame(rows, columns=["code", "message", "zone", "slice", "column"], dtype=object)
