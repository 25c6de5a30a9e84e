"""The column that seems to hold a table's dates, where ``time=`` names none."""

import re
from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array, combined
from geoboot.core.errors import GeobootError
from geoboot.ingest.dates import holds_dates, read_dates

_NAMES = re.compile(
    r"t|(.*[ _.])?(date|datetime|day|doy|month|period|quarter|round|season|time|timestamp|visit|"
    r"wave|week|year|yr)([ _.].*)?"
)
#: So many rows are tested for sites that recur, and so many columns for dates of those visits.
_PROBES, _MOST_COLUMNS = 12, 60


def likely_dates(frame: pd.DataFrame, xy: Array, outcome: Hashable) -> tuple[str, Array] | None:
    """What they are in words, and (n,) numbers in their order. ``outcome`` is never taken for them.

    The first choice is a column that numbers each site's visits, then one that holds dates or is
    named as if it did, then the order of each site's rows.
    """
    sites = combined(*xy.T) if _sites_recur(xy) else None
    columns = [
        (name, frame.iloc[:, at])
        for at, (name, kind) in enumerate(frame.dtypes.items())
        if kind.name != "geometry"
        and name != outcome
        # Where no site recurs, a column of numbers can be a date only by its name.
        and (sites is not None or kind.kind in "MO" or _is_named(name))
    ]
    dated = [each for each in columns if holds_dates(each[1])]
    named = [each for each in columns if _is_named(each[0])]
    if sites is not None:
        visits = np.bincount(sites).max()
        for name, column in [*dated, *named, *columns][:_MOST_COLUMNS]:
            codes = _codes(column)
            few = 0 < codes.max() < 3 * visits
            if few and combined(sites, codes).max() >= 0.95 * len(codes) - 1:
                return repr(name), _in_order(column, codes)
    for name, column in [*dated, *named]:
        codes = _codes(column)
        if codes.max() > 0 and (holds_dates(column) or codes.max() < len(codes) / 5):
            return repr(name), _in_order(column, codes)
    if sites is None:
        return None
    return "place among their site's rows", pd.Series(sites).groupby(sites).cumcount().to_numpy()


def date_columns(frame: pd.DataFrame, used: Collection[Hashable]) -> list[Hashable]:
    """The columns that seem to be dates by their type or their name, but for those ``used``."""
    kinds = frame.dtypes.items()
    return [
        name for name, kind in kinds if name not in used and (kind.kind == "M" or _is_named(name))
    ]


def _is_named(name: Hashable) -> bool:
    return _NAMES.fullmatch(str(name).lower()) is not None


def _sites_recur(xy: Array) -> bool:
    x = np.ascontiguousarray(xy[:, 0])
    probes = np.linspace(0, len(xy) - 1, min(_PROBES, len(xy))).astype(int)
    again = sum((xy[np.flatnonzero(x == x[at])] == xy[at]).all(axis=1).sum() > 1 for at in probes)
    return bool(again > len(probes) / 4)


def _codes(column: pd.Series) -> Array:
    try:
        return pd.factorize(column, use_na_sentinel=False)[0]
    except TypeError:  # A column of lists.
        return np.zeros(len(column), int)


def _in_order(column: pd.Series, codes: Array) -> Array:
    try:
        dates = read_dates(column, None)
    except GeobootError:
        return codes
    return np.append(np.unique(dates.numbers, return_inverse=True)[1], -1)[dates.codes]
