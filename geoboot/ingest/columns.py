"""One column as users hold it, to values with the missing ones marked."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.ingest.dates import holds_cf_dates

#: What a statistic needs of a column:
#:
#: - "number": text must be numbers.
#: - "operand": it is computed with, so text is numbers if it can be.
#: - "either": numbers or categories, whichever it holds. Text that looks like codes is categories.
#: - "as is": the same for a user's own function, which also deals with missing values itself.
#: - "category": labels. Text becomes numbers only if each of them prints back as that text.
#: - "text": labels that are compared with text, and so stay text.
Need: TypeAlias = Literal["number", "operand", "either", "as is", "category", "text"]
Needs: TypeAlias = Mapping[Hashable, Need]
#: Columns of equal length with no missing values.
Table: TypeAlias = Mapping[Hashable, Any]

_WIDEST = 1e60
#: Codes such as 1.1 and 1.10 are told from measurements by recurring this often on average.
_RECURRENCE = 5
_MISSING_TEXT = ("", "na", "n/a", "#n/a", "<na>", "nan", "null", "none")
#: Full-width characters and the typographic minus, to ASCII.
_PLAIN_SIGNS = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | {0x2212: ord("-")}
_NUMBER = r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf|infinity)"
_WHOLE = r"[-+]?[0-9]{1,18}"
_ALMOST_A_NUMBER = "[<>~=≤≥$€£( +-]*[0-9][0-9.,'’ \u00a0\u202f]*(?:e[-+]?[0-9]+)?[ %)$€£-]*"


@dataclass(frozen=True, eq=False)
class Column:
    """Values, one a site. Where ``missing`` is True, a value means nothing."""

    values: Any
    missing: Array | None = None

    def take(self, index: Any) -> "Column":
        return Column(self.values[index], None if self.missing is None else self.missing[index])

    def with_gaps(self) -> Array:
        """The values, with NaN for a missing number and None for missing text."""
        values = np.asarray(self.values)
        if self.missing is None:
            return values
        gap: Any = np.nan if values.dtype.kind in "biuf" else None
        return np.where(self.missing, gap, values)


def read_column(values: Any, name: Hashable, need: Need) -> Column:
    """Read a Series or a one-dimensional array, without copying numbers."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        numbers = np.asarray(values).astype(values.dtype.newbyteorder("="), copy=False)
        floats = numbers.dtype.kind == "f" and need != "as is"
        return _marked(numbers, np.isnan(numbers)) if floats else Column(numbers)
    series = pd.Series(values).reset_index(drop=True)
    missing = series.isna().to_numpy()
    kind = series.dtype.kind
    if isinstance(series.dtype, pd.CategoricalDtype) and need != "number":
        return _kept(series, missing, need)
    if kind in "biuf":
        plain = {"b": bool, "f": float, "u": np.uint64}.get(kind, np.int64)
        numbers = series.to_numpy(dtype=plain, na_value=plain(0))
        return _numbers(numbers, missing | (numbers != numbers), need)
    dated = need in ("either", "operand") and holds_cf_dates(series)
    if kind in "OUS" and series.dtype.name != "geometry" and not dated:
        return _from_text(series, missing, name, need)
    if need == "number":
        raise GeobootError(
            f"Column {name!r} holds {series.dtype} values, which are not real numbers. Convert it "
            "to numbers first."
        )
    return _kept(series, missing, need)


def _marked(values: Any, missing: Array) -> Column:
    return Column(values, missing if missing.any() else None)


def _kept(series: pd.Series, missing: Array, need: Need) -> Column:
    return Column(series.array) if need == "as is" else _marked(series.array, missing)


def _numbers(numbers: Array, missing: Array, need: Need) -> Column:
    if need == "as is" and missing.any():
        return Column(np.where(missing, np.nan, numbers))
    return _marked(numbers, missing)


def _from_text(series: pd.Series, missing: Array, name: Hashable, need: Need) -> Column:
    """Text is read as numbers if all of it is numbers, and as labels if most of it is words."""
    codes, distinct = pd.factorize(np.where(missing, "", series.astype(object).map(str)))
    labels = pd.Series(distinct, dtype=object).str.strip()
    text = labels.str.translate(_PLAIN_SIGNS).str.lower()
    blank = text.isin(_MISSING_TEXT).to_numpy()
    if need == "text":
        return _marked(labels.to_numpy(object)[codes], (labels == "").to_numpy(bool)[codes])
    if not blank.all() and text[~blank].isin(("true", "false")).all():
        return _numbers((text == "true").to_numpy(bool)[codes], blank[codes], need)
    readable = blank | text.str.fullmatch(_NUMBER).to_numpy(bool)
    if readable.all():
        text = text.where(~blank, "0")
        kind = np.int64 if text.str.fullmatch(_WHOLE).all() else float
        numbers = text.to_numpy(str).astype(kind)
        if not _are_labels(labels[~blank], numbers[~blank], len(series), need):
            return _numbers(numbers[codes], blank[codes], need)
        if need == "as is":
            return Column(series.array)
        # Python's own integers, which may be too long for NumPy, stay what they are.
        own = series.to_numpy(object)
        as_text = isinstance(own[np.argmin(blank[codes])], str)
        return _marked(labels.to_numpy(object)[codes] if as_text else own, blank[codes])
    if need == "as is":
        return Column(series.array)
    numeric = (readable | text.str.fullmatch(_ALMOST_A_NUMBER).to_numpy(bool))[~blank]
    if need == "number" or (need != "category" and numeric.mean() >= 0.5):
        count = int(np.count_nonzero(~readable[codes]))
        raise GeobootError(_not_a_number(name, labels[~readable].iloc[0], count, need))
    # "NA" is a country and a continent, so among labels only a blank is missing.
    return _marked(labels.to_numpy(object)[codes], (labels == "").to_numpy(bool)[codes])


def _are_labels(texts: pd.Series, numbers: Array, n: int, need: Need) -> bool:
    """Whether distinct texts, which all read as these numbers, are labels in a column of n rows."""
    if need in ("number", "operand"):
        return False
    if need == "category":
        return list(texts) != [str(each) for each in numbers.tolist()]
    padded_or_long = texts.str.fullmatch(r"0[0-9]+|[0-9]{16,}").to_numpy(bool)
    lossy = texts[padded_or_long].tolist() != [
        str(each) for each in numbers[padded_or_long].tolist()
    ]
    # Measurements may be written 1.5 and 1.50 too, but do not all recur.
    return lossy or (len(np.unique(numbers)) < texts.nunique() <= n / _RECURRENCE)


def _not_a_number(name: Hashable, example: str, count: int, need: Need) -> str:
    if "," in example:
        fix = (
            "A comma can mark decimals or thousands: say which when reading the file "
            "(pandas.read_csv has decimal= and thousands=)."
        )
    elif example[:1] in "<>≤≥":
        fix = "Decide what a value beyond the detection limit stands for, and replace it."
    else:
        fix = "Replace such values with numbers, or with blanks if they are missing."
    if need != "number":
        fix += " If the column holds categories, convert it with .astype('category')."
    return (
        f"Column {name!r} has {count:,} value(s) that are not numbers, such as {example!r}. {fix}"
    )


def check_finite(values: Any, name: Hashable) -> None:
    """Refuse infinite values, and those whose powers would overflow or vanish."""
    if not (isinstance(values, np.ndarray) and values.dtype.kind == "f" and values.size):
        return
    largest = float(max(-np.fmin.reduce(values), np.fmax.reduce(values)))
    if largest == np.inf:
        raise infinite_values(name, int(np.count_nonzero(np.isinf(values))))
    if largest > _WIDEST or 0 < largest < 1 / _WIDEST:
        raise GeobootError(
            f"The values of {name!r} reach {largest:.3g} in size, too extreme to compute with. If "
            "that marks missing data, replace it with NaN; otherwise rescale the values."
        )


def infinite_values(name: Hashable, count: int) -> GeobootError:
    """The error for a column that holds infinite values."""
    return GeobootError(
        f"Column {name!r} has {count:,} infinite value(s). Find their cause (a division by zero, "
        "the log of zero), or replace them with NaN to leave them out."
    )


def usable_weights(column: Column) -> Column:
    """Weights in float64, with those of zero marked as missing."""
    weights = np.asarray(column.values, float)
    missing = weights == 0 if column.missing is None else column.missing | (weights == 0)
    negative = weights[~missing & (weights < 0)]
    if negative.size:
        raise GeobootError(
            f"{negative.size:,} weight(s) are negative, such as {negative[0]:g}. Weights must be "
            "zero or more."
        )
    return _marked(weights, missing)


def stacked(names: Sequence[Hashable], table: Table) -> Array:
    """Columns side by side, in float64."""
    if len(names) == 1:
        return np.asarray(table[names[0]], float)[:, None]
    values = np.empty((len(table[names[0]]), len(names)), order="F")
    for number, name in enumerate(names):
        values[:, number] = table[name]
    return values


def as_frame(table: Table) -> pd.DataFrame:
    """The columns as a DataFrame, without a copy."""
    return pd.DataFrame(table, copy=False)


def joined_values(parts: Sequence[Any]) -> Any:
    """The values of one column from several pieces. Categories keep their order."""
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)
    return pd.concat(map(pd.Series, parts)).array
