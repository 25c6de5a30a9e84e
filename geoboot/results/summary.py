"""What a result's repr and its summary say."""

import re
from typing import Any

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.results.display import Summary, report, shown
from geoboot.results.joint import long_terms

_LONGEST_SUMMARY = 10_000
#: For each target: what it is called, and what it means.
_TARGETS = {
    "process": (
        "the process",
        "Each interval is for the process behind the data: what far more such data would show.",
    ),
    "region": (
        "this region",
        "Each interval is for the value that a complete census of this ground would give.",
    ),
}
_FOR_A_CENSUS = "For the value on this very ground, which is better known, use target='region'."
_LEGEND = (
    "ordinary_error: if the sites were independent. effective_n: independent sites as precise."
)


def summary(result: Any, brief: bool) -> Summary:
    """The table of a result between its heading and its notes."""
    labels, (what, meaning) = result._labels, _TARGETS[result.target]
    at, notes = _rows_shown(result, brief)
    rows = slice(None) if at is None else at
    notes.append(meaning)
    if result._name == "mean" and result.target == "process" and labels.slices is None:
        notes.append(_FOR_A_CENSUS)
    table = result._table(at=at) if brief else _long_table(result, at)
    if not np.isnan(expected := result._expected_coverage()).all():
        table["expected_coverage"] = expected[rows]
    if not brief:
        notes += [_LEGEND] * ("effective_n" in table) + _goodness_of_fit(result)
    method = re.sub(r"\d+\.\d{6,}", lambda number: f"{float(number[0]):.6g}", repr(result.method))
    notes += [f"method: {method}", *result._notes, *_first_stage(result)]
    level = f"{100 * result.confidence_level:g}%"
    heading = f"{result._name}, with {level} intervals for {what}"
    return report(heading, table, notes, result.warnings)


def _rows_shown(result: Any, brief: bool) -> tuple[Array | None, list[str]]:
    """Their flat positions, unless all are shown, and notes on the others."""
    labels, at, notes = result._labels, None, []
    if terms := long_terms(labels.parameters):
        kept = ~np.isin(np.arange(len(labels.parameters)), np.concatenate(list(terms.values())))
        at = np.flatnonzero(np.tile(kept, labels.size // len(kept)))
        notes += [f"{len(own):,} levels of {name} are in to_frame()" for name, own in terms.items()]
    count = labels.size if at is None else len(at)
    if (brief or count > _LONGEST_SUMMARY) and (ends := shown(count)) is not None:
        at = ends if at is None else at[ends]
        notes.append(f"{count - len(ends):,} more rows are in to_frame()")
    return at, notes


def _long_table(result: Any, at: Array | None) -> pd.DataFrame:
    errors, rows = ("standard_error", "ordinary_standard_error"), slice(None) if at is None else at
    table = result._table("estimate", *errors, "low", "high", "n", "effective_n", at=at)
    table = table.rename(columns={"ordinary_standard_error": "ordinary_error"})
    tested = result._gather(lambda group, _: group.zero_is_null) == 1
    if tested.any():
        table.insert(5, "pvalue", np.where(tested, result._pvalues(0), np.nan)[rows])
    if table["ordinary_error"].isna().all():
        return table.drop(columns=["ordinary_error", "effective_n"])
    return table


def _goodness_of_fit(result: Any) -> list[str]:
    found = [group.goodness_of_fit for _, group in result._groups if group.goodness_of_fit]
    values = [value for _, value in found if value == value]
    if len(values) > 1:
        return [f"{found[0][0]} = {min(values):.3f} to {max(values):.3f} (each is in r_squared)"]
    return [f"{found[0][0]} = {value:.3f}" for value in values]


def _first_stage(result: Any) -> list[str]:
    labels, strengths = result._labels, result._gather(lambda _, inference: inference.first_stage)
    if np.isnan(strengths).all():
        return []
    weakest = np.fmin.reduce(strengths.reshape(-1, len(labels.parameters)))
    pairs = zip(labels.parameters, weakest, strict=True)
    listed = ", ".join(f"{each:,.1f} for {name}" for name, each in pairs if each == each)
    return [f"first stage: F = {listed}" + " (the least)" * bool(labels.row_shape)]
