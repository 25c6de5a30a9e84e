"""The rows at which a regression is to predict, as rows of its design matrix."""

import pickle
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from geoboot.core.arrays import Array, extent
from geoboot.core.errors import GeobootError
from geoboot.ingest.columns import Column, check_finite, read_column
from geoboot.ingest.dates import holds_cf_dates

#: So many of the fitted rows are kept, to show that new rows are encoded as they were.
_ANCHORS = 32

Encode = Callable[[pd.DataFrame], Array]


@dataclass(frozen=True, eq=False)
class Terms:
    """What a fit keeps of its formula and its data.

    Attributes
    ----------
    encode
        Gives (m, p) from a table with the columns of ``anchors``. It may hold a user's functions,
        so it is stored as bytes that only a prediction opens, or as None if it cannot be.
    anchors, expected
        A few of the fitted rows, and their encoding.
    columns, levels
        Those that the terms read, and the values that were seen in each that holds categories.
    offsets
        The columns that are added to the linear predictor, each with whether its log is.
    span
        (2, p): the range of each term.
    response
        The left side of the formula.
    """

    encode: Encode | bytes | None
    anchors: Mapping[Hashable, Any]
    expected: Array
    columns: tuple[Hashable, ...]
    levels: Mapping[Hashable, Array]
    offsets: Mapping[Hashable, bool]
    span: Array
    response: str

    @classmethod
    def of(
        cls,
        encode: Encode,
        table: Mapping[Hashable, pd.Series],
        values: Array,
        chosen: Sequence[int],
        columns: Sequence[Hashable],
        factors: Collection[Hashable],
        offsets: Mapping[Hashable, bool],
        response: str,
    ) -> "Terms":
        """The design is the ``chosen`` columns of ``values``. ``factors`` are numbers as labels."""
        rows = np.linspace(0, len(values) - 1, min(_ANCHORS, len(values))).astype(int)
        levels = {
            name: np.asarray(table[name].unique())
            for name in columns
            if name in factors
            or (table[name].dtype.kind in "OUS" and not holds_cf_dates(table[name]))
        }
        anchors = {name: each.array.take(rows) for name, each in table.items()}
        span = np.hstack([extent(values[:, at, None]) for at in chosen])
        unique = tuple(dict.fromkeys(columns))
        return cls(
            encode, anchors, values[rows][:, chosen], unique, levels, offsets, span, response
        )

    def __getstate__(self) -> dict[str, Any]:
        try:
            stored = cloudpickle.dumps(self.encode) if callable(self.encode) else self.encode
        except Exception:  # The result itself must not be lost with a function of the user's.
            stored = None
        return vars(self) | {"encode": stored}

    def read(self, new: pd.DataFrame, strict: bool) -> tuple[Array, Array, Array]:
        """The positions of the complete rows, their (m, p) design and their (m,) offset.

        A category that was not fitted is an error if ``strict``, and otherwise counts as missing.
        """
        columns = {name: self._column(new, name, strict) for name in (*self.columns, *self.offsets)}
        missing = [each.missing for each in columns.values() if each.missing is not None]
        rows = np.flatnonzero(~np.any([np.zeros(len(new), bool), *missing], axis=0))
        offset = np.zeros(len(rows))
        for name, logged in self.offsets.items():
            values = np.asarray(columns[name].values[rows], float)
            if logged and np.any(values <= 0):
                raise GeobootError(
                    f"The exposure {name!r} is not positive in every new row. Use 1."
                )
            offset += np.log(values) if logged else values
        table, count = {}, len(self.expected)
        for name, own in self.anchors.items():
            # The response and any instruments are not needed, so an anchor's stand in.
            added = columns[name].values[rows] if name in self.columns else own.take(0 * rows)
            table[name] = self._joined(name, pd.Series(own), pd.Series(added))
        frame = pd.DataFrame(table, pd.RangeIndex(count + len(rows)))
        encode = self._opened()
        design = encode(frame)
        for found in design[:count], encode(frame.iloc[:2]):
            gap = np.abs(found - self.expected[: len(found)])
            if not np.all(gap <= 1e-6 * np.abs(self.span).max(axis=0)):
                raise GeobootError(
                    "A term reads its whole column, as x - x.mean() does, or calls a function that "
                    "has changed, so new rows would not be encoded as the fitted ones were. Use "
                    "center(x) or scale(x), or add the term to the data as a column."
                )
        if not np.isfinite(design).all():
            raise GeobootError("A term is not finite in some of the new rows. Leave those out.")
        return rows, design[count:], offset

    def _joined(self, name: Hashable, own: pd.Series, added: pd.Series) -> pd.Series:
        both = pd.concat([own.astype(object), added.astype(object)], ignore_index=True)
        if name in self.levels or own.dtype.kind not in "biuf":
            try:
                return both.astype(own.dtype)
            except (TypeError, ValueError) as error:
                raise GeobootError(
                    f"{name!r} cannot be read as {own.dtype} in the new rows. Convert it to that."
                ) from error
        is_logical = own.dtype.kind == "b" and added.isin([0, 1]).all()
        whole = own.dtype.kind in "iu" and bool(np.all(added.to_numpy(float) % 1 == 0))
        return both.astype(bool if is_logical else np.int64 if whole else float)

    def _column(self, new: pd.DataFrame, name: Hashable, strict: bool) -> Column:
        if list(new.columns).count(name) != 1:
            needed = ", ".join(map(repr, dict.fromkeys((*self.columns, *self.offsets))))
            fix = ""
            if name in self.offsets:
                fix = f" For a rate, set that one to {int(self.offsets[name])}."
            raise GeobootError(f"The new rows need one column {name!r}. Give {needed}.{fix}")
        if name not in self.levels:
            numeric = name not in self.anchors or self.anchors[name].dtype.kind in "biuf"
            column = read_column(new[name], name, "number" if numeric else "category")
            check_finite(column.values, name)
            return column
        levels, given = pd.Index(self.levels[name]), new[name].reset_index(drop=True)
        places = pd.Index(levels.tolist(), object).get_indexer(given.astype(object))
        if np.any(places < 0):  # A table that was read from text holds its codes as text.
            texts = pd.Index(list(map(str, levels))).get_indexer(given.astype(str).str.strip())
            places = np.where(places < 0, texts, places)
        if strict and (unseen := (places < 0) & given.notna().to_numpy()).any():
            raise GeobootError(
                f"The fit saw no site where {name!r} is {given[unseen].tolist()[0]!r}. Choose from "
                f"{', '.join(map(repr, levels[:12].tolist()))}{', ...' * (len(levels) > 12)}."
            )
        return Column(levels.array.take(places), places < 0)

    def _opened(self) -> Encode:
        if callable(self.encode):
            return self.encode
        try:
            return pickle.loads(self.encode or b"")
        except Exception as error:
            raise GeobootError(
                "This result was copied or stored, and a function in its formula could not be. Fit "
                "it again, with workers=1, to predict."
            ) from error
