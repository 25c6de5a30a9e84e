"""Dates as users hold them, to numbers: datetimes, periods, text and the CF calendars."""

import datetime
import re
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.core.units import DAYS

#: The units of a trend. The calendar's own are counted in years, and the rest in days.
YEARS = {"century": 100.0, "decade": 10.0, "year": 1.0, "month": 1 / 12}
UNITS = (*YEARS, "week", "day", "hour", "minute", "second")

_BLANK = ("", "na", "n/a", "nan", "nat", "none", "null")
_NUMBER = r"[-+]?\d+(?:\.\d*)?"
#: With more dates a year than this, the seasons are half months.
_DENSE = 20


@dataclass(frozen=True, eq=False)
class Dates:
    """A column of m distinct dates.

    Attributes
    ----------
    codes
        Each row's date, as a position among them; -1 if it is missing.
    numbers
        (m,): days from the first date or, if there are no ``years``, the numbers as given.
    years
        (m,): with a fraction, each of the calendar's own length. None for plain numbers.
    months
        (m,): from 0 to 12, with a fraction. None if the dates are not in a calendar.
    """

    codes: Array
    numbers: Array
    years: Array | None = None
    months: Array | None = None

    def at_rows(self, values: Array) -> Array:
        """One of m values for each row; NaN where the date is missing."""
        return np.append(values, np.nan)[self.codes]

    def elapsed(self, per: str) -> Array:
        """(m,): in one of the units of a trend. Plain numbers keep their own."""
        if self.years is None:
            return self.numbers
        return self.years / YEARS[per] if per in YEARS else self.numbers / DAYS[per]

    def seasons(self) -> Array:
        """(m,): each date's month, or its half month. Plain numbers are taken as years."""
        years = self.numbers if self.years is None else self.years
        # Twelfths of a year may be rounded down, and may mark a month's start or its middle.
        months = (years * 12 + 0.25) % 12 if self.months is None else self.months
        return np.floor(months * (2 if self.dates_a_year() > _DENSE else 1))

    def dates_a_year(self) -> float:
        """The mean count of dates in the years that have any."""
        years = self.numbers if self.years is None else self.years
        return len(years) / len(np.unique(np.floor(years)))


def holds_cf_dates(values: Any) -> bool:
    """Whether a Series or an Index holds dates of a CF calendar."""
    return type(_first_object(values)).__module__.startswith("cftime")


def holds_dates(values: Any) -> bool:
    """Whether a Series or an Index holds dates or periods of any kind."""
    if values.dtype.kind == "M" or holds_cf_dates(values):
        return True
    return isinstance(_first_object(values), datetime.date | pd.Period)


def _first_object(values: Any) -> Any:
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.dtype.categories
    elif values.dtype.kind != "O":
        return None
    array = values.array
    for part in array[:64], array:  # Most columns show their kind at once.
        if (known := ~np.asarray(part.isna())).any():
            return part[int(known.argmax())]
    return None


def read_dates(values: Any, name: Hashable) -> Dates:
    """Read a Series or a flat array. ``name`` is for errors."""
    codes, distinct = pd.factorize(values)
    ordered = isinstance(distinct.dtype, pd.CategoricalDtype) and distinct.dtype.ordered
    index = pd.Index(list(distinct)) if distinct.dtype.kind == "O" else pd.Index(distinct)
    if len(index) and index.dtype.kind == "O" and not holds_dates(index):
        text = index.map(str).str.strip()
        kept = ~text.str.lower().isin(_BLANK)
        codes = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[codes]
        try:
            index = _from_text(text[kept], name) if kept.any() else text[kept]
        except GeobootError:
            if not ordered:
                raise
            index = pd.Index(distinct.dtype.categories.get_indexer(index[kept]))
    if not len(index):
        raise GeobootError(f"{name!r} has no date in any row. Give a column of dates or years.")
    if index.dtype.kind in "biuf":
        if np.isinf(numbers := index.to_numpy(float)).any():
            raise GeobootError(f"{name!r} has infinite dates. Replace them with NaN.")
        return Dates(codes, numbers)
    if index.dtype.kind == "m":
        days = np.asarray(index / pd.Timedelta(days=1))
        return Dates(codes, days, days / DAYS["year"])
    return _in_calendar(codes, index, name)


def _in_calendar(codes: Array, index: Any, name: Hashable) -> Dates:
    try:
        if isinstance(index, pd.PeriodIndex):
            index = index.start_time
        elif index.dtype.kind == "O" and isinstance(index[0], datetime.date):
            index = pd.to_datetime(index, utc=True)
        elif index.dtype.kind == "O":
            index = xr.CFTimeIndex(list(index))
        days = days_from_first(index)
    except (TypeError, ValueError) as error:
        raise GeobootError(
            f"{name!r} mixes kinds of dates ({error}). Convert them all with pandas.to_datetime."
        ) from None
    if isinstance(index, xr.CFTimeIndex):
        day, lengths = np.transpose([(each.dayofyr, _days_in_year(each)) for each in index])
    else:
        day, lengths = np.asarray(index.day_of_year), 365 + np.asarray(index.is_leap_year)
    clock = np.asarray(index.hour * 3600 + index.minute * 60 + index.second) / 86400
    years = np.asarray(index.year) + (day - 1 + clock) / lengths
    return Dates(codes, days, years, np.asarray(index.month) - 1 + (np.asarray(index.day) > 15) / 2)


def days_from_first(index: Any) -> Array:
    """Dates of any calendar, or durations, in days from the earliest."""
    if isinstance(index, pd.DatetimeIndex) and index.unit == "ns":
        index = index.as_unit("us")  # A span of 300 years overflows in nanoseconds.
    return np.asarray((index - index.min()).total_seconds()) / 86400


def _days_in_year(date: Any) -> int:
    return date.replace(month=12, day=30).dayofyr + (date.calendar != "360_day")


def _from_text(text: pd.Index, name: Hashable) -> pd.Index:
    """Numbers, dates, or labels that differ only in one number, as "wave 1" and "wave 2" do."""
    if text.str.fullmatch(_NUMBER).all():
        if not text.str.fullmatch(r"[12]\d{3}(0[1-9]|1[0-2])([0-3]\d)?").all():
            return text.astype(float)
        text = (
            text.str[:4]
            + "-"
            + text.str[4:6]
            + "-"
            + text.str[6:].str.replace("^$", "01", regex=True)
        )
    if text.str.fullmatch(r"\d{4}[- ]?[Qq][1-4]").all():
        return pd.PeriodIndex(text.str[:4] + "Q" + text.str[-1], freq="Q")
    # Without a year, pandas would make one up.
    if text.str.contains(r"\d{4}|\d+[-/.]\w+[-/.]\d+").all():
        readings = [each for each in _readings(text) if not each.hasnans]
        if readings and all(each.equals(readings[0]) for each in readings):
            return readings[0]
        if readings:
            example = text[np.argmax(readings[0] != readings[-1])]
            raise GeobootError(
                f"The dates in {name!r}, such as {example!r}, could have the day or the month "
                "first. Convert them with pandas.to_datetime, giving format= or dayfirst=."
            )
    if (
        text.str.count(r"\d+").max() == 1
        and text.str.replace(r"\d+", "0", regex=True).nunique() == 1
    ):
        return pd.Index([float(re.findall(r"\d+", each)[0]) for each in text])
    raise GeobootError(
        f"{name!r} holds text such as {text[0]!r}, which cannot be put in order as dates. Convert "
        "it with pandas.to_datetime, or to an ordered Categorical. For groups with no order, use "
        "cluster=."
    )


def _readings(text: pd.Index) -> list[pd.Index]:
    """The dates with the month first and, unless the year leads, with the day first."""
    options: dict[str, Any] = {"errors": "coerce", "utc": True}
    if text.str.match(r"\d{4}").all():
        return [pd.to_datetime(text, format="mixed", **options)]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return [pd.to_datetime(text, dayfirst=first, **options) for first in (False, True)]


def date_fields(column: pd.Series) -> Any:
    """What ``column.dt`` is in a formula, for dates of any calendar."""
    if not holds_cf_dates(column):
        return column.dt
    return _Fields(xr.DataArray(np.asarray(column.cat.categories, object)).dt, column)


@dataclass(frozen=True)
class _Fields:
    """The fields of a categorical column of dates, from those of its categories."""

    of_categories: Any
    column: pd.Series

    def __getattr__(self, name: str) -> pd.Series:
        values = np.asarray(getattr(self.of_categories, name))
        return pd.Series(values[self.column.cat.codes], self.column.index)
