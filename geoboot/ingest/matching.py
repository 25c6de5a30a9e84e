"""Which row of the data each row of a fitted model is."""

from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array, combined
from geoboot.core.errors import GeobootError
from geoboot.ingest.models import FittedModel

_FIX = "Fit the model to this very table, or to some of its rows with their index kept."
#: A column shows the order of the rows if at least so many differ from its commonest value.
_TELLING = 10


def matched_rows(model: FittedModel, table: pd.DataFrame) -> Array:
    """(n,) positions in the table: by the index if the fit kept one, or else by the values."""
    shared = [name for name in model.source.columns if list(table.columns).count(name) == 1]
    if model.index is None:
        return _by_values(model, table, shared)
    labels = model.source.index
    if table.index.equals(model.index):
        rows = model.positions
    elif not (table.index.is_unique and labels.is_unique):
        return _by_values(model, table, shared)
    else:
        if labels.nlevels > 1 and set(labels.names) == set(table.index.names) - {None}:
            labels = labels.reorder_levels(table.index.names)
        rows = table.index.get_indexer(labels)
    if (absent := rows < 0).any():
        raise GeobootError(
            f"{np.count_nonzero(absent):,} of the fit's {len(rows):,} rows are not in the data, "
            f"such as that with the index {labels[absent].tolist()[0]!r}. {_FIX}"
        )
    if (name := _first_that_differs(model, table.iloc[rows], shared)) is not None:
        raise GeobootError(
            f"The model was fitted to other rows: under the same index, {name!r} differs. {_FIX}"
        )
    return rows


def _first_that_differs(model: FittedModel, rows: pd.DataFrame, shared: list[Hashable]) -> Hashable:
    """Of the columns that the model reads, and of its terms. None if all are the same."""
    # Where the data lack some of those, the other columns must speak for them.
    others = [name for name in shared if rows[name].dtype.name != "geometry"]
    for name in model.columns if set(model.columns) <= set(shared) else others:
        if not _same(model.source[name], rows[name]):
            return name
    # The fit's table may itself have been reordered since, but not its own arrays.
    if model.response.name in shared and not _same(model.response, rows[model.response.name]):
        return model.response.name
    with suppress(GeobootError, KeyError):  # The data need not hold the model's columns.
        again = model.encode(pd.DataFrame(rows))
        for at, name in enumerate(model.coefficients.index):
            if not _same(pd.Series(again[:, at]), pd.Series(model.design[:, at])):
                return name
    return None


def _same(one: pd.Series, other: pd.Series) -> bool:
    """To rounding, and whether or not numbers are held as text."""
    try:
        first, second = (each.to_numpy(float, na_value=np.nan) for each in (one, other))
    except (TypeError, ValueError):
        return bool(np.all(_as_text(one) == _as_text(other)))
    tolerance = 1e-6 * np.nanmax(np.abs(first - np.nanmean(first)), initial=0)
    return np.allclose(first, second, rtol=2e-7, atol=tolerance, equal_nan=True)


def _as_text(column: pd.Series) -> Array:
    return np.where(column.isna(), "", column.to_numpy(object).astype(str))


def _by_values(model: FittedModel, table: pd.DataFrame, shared: list[Hashable]) -> Array:
    """The rows in their old places, if they are still there; or else wherever they now are."""
    source, positions = model.source, model.positions
    plain = not model.has_formula and model.index is None
    if positions.max() < len(table):
        rows = table.iloc[positions]
        if plain and _shows_order(model, rows):
            return positions
        if not plain and shared and all(_same(source[name], rows[name]) for name in shared):
            return positions
    if plain:
        raise GeobootError(
            "The model was fitted to plain arrays, and none is a column of the data in its present "
            "order. Fit it to the table's own columns, or with a formula, to keep the index."
        )
    both = [np.append(_as_key(source[name]), _as_key(table[name])) for name in shared]
    codes = combined(*both, np.zeros(len(source) + len(table)))
    own, theirs = codes[: len(source)], codes[len(source) :]
    wanted, held = (np.bincount(each, minlength=codes.max() + 1) for each in (own, theirs))
    # Rows that are alike may change places only if the model reads nothing else of them.
    complete = set(model.columns) <= set(shared)
    if np.any(wanted > held):
        differs = _first_that_differs(model, table.iloc[positions % len(table)], shared)
        hint = "" if differs is None else f" (see {differs!r})"
        raise GeobootError(
            f"The model was fitted to other rows: {np.count_nonzero(wanted[own] > held[own]):,} of "
            f"its {len(own):,} have no match in the data{hint}. {_FIX}"
        )
    if np.any((wanted[own] < held[own]) | ((wanted[own] > 1) & (not complete))):
        raise GeobootError(
            "The fit kept no index that tells its rows apart, nor do the columns that it shares "
            "with the data. Fit it to this very table, with a column that numbers the rows."
        )
    rows = np.empty(len(own), int)
    used = np.flatnonzero(wanted[theirs])
    rows[np.argsort(own, kind="stable")] = used[np.argsort(theirs[used], kind="stable")]
    return rows


def _as_key(column: pd.Series) -> Array:
    if column.dtype.kind in "biuf":
        return column.to_numpy(float, na_value=np.nan).astype(str)
    return _as_text(column)


def _shows_order(model: FittedModel, rows: pd.DataFrame) -> bool:
    """Whether a telling column of the model rises with one of the table, as its log would."""
    numbers = rows.select_dtypes(["number", "bool"]).astype(float).rank().to_numpy()
    ranks = pd.DataFrame(np.column_stack([model.response, model.design])).rank()
    return any(
        np.all(numbers == own.to_numpy()[:, None], axis=0).any()
        for _, own in ranks.items()
        if own.value_counts().max() <= len(own) - _TELLING
    )
