"""A table with a heading and notes, as text and as HTML."""

import math
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array

_MOST_ROWS = 40
#: The text keeps the page's own colours, so that it suits a light theme and a dark one.
_WARNING = "border-left: 3px solid #e0801f; padding-left: 0.6em; margin-top: 0.4em"


class Summary(str):
    """Text that shows as itself at a prompt, and as a table in a notebook."""

    _html = ""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def shown(count: int) -> Array | None:
    """The rows at the ends of a table that is too long to show whole."""
    return None if count <= _MOST_ROWS else np.r_[:5, count - 5 : count]


def report(
    heading: str, table: pd.DataFrame, notes: Sequence[str], warnings: Sequence[str]
) -> Summary:
    """Lay a result's table out."""
    cells = _rounded(table)
    doubts = [f"warning: {each}" for each in warnings]
    summary = Summary("\n".join([heading, cells.to_string(), *notes, *doubts]))
    lines = "".join(f"<div>{escape(note)}</div>" for note in notes)
    lines += "".join(f'<div style="{_WARNING}">{escape(each)}</div>' for each in doubts)
    lines = f'<div style="font-size: 0.9em; max-width: 56em">{lines}</div>'
    summary._html = f"<div><strong>{escape(heading)}</strong>{cells.to_html(border=0)}{lines}</div>"
    return summary


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Each row to the third digit of its standard error, beyond which digits mean nothing."""
    widths = np.nan_to_num((table["high"] - table["low"]).to_numpy(), posinf=0)
    errors = np.fmax(table["standard_error"].to_numpy(), widths / 20)
    cells = {}
    for name, column in table.items():
        if name in ("n", "effective_n"):
            cells[name] = [f"{value:,.0f}" for value in column]
        elif name == "expected_coverage":
            cells[name] = [f"{value:.0%}" if value == value else "nan" for value in column]
        elif name == "pvalue":
            cells[name] = [_pvalue(value) for value in column]
        else:
            cells[name] = [_number(*pair) for pair in zip(column, errors, strict=True)]
    return pd.DataFrame(cells, table.index)


def _pvalue(value: float) -> str:
    return "-" if value != value else "<0.001" if value < 0.001 else f"{value:.3f}"


def _number(value: Any, error: float) -> str:
    if not (np.isfinite(value) and 1e-13 * abs(value) < error < math.inf):
        return f"{value:.6g}"
    decimals = 2 - math.floor(math.log10(error))
    if -9 < decimals < 9:
        return f"{value:.{max(decimals, 0)}f}"
    digits = decimals + math.floor(math.log10(max(abs(value), error)))
    return f"{value:.{min(digits, 16)}e}"
