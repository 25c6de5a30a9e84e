"""The specification of a trend, which removes each site's own level."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from geoboot.core.arrays import Array, combined
from geoboot.core.sample import Sample
from geoboot.core.sites import site_numbers
from geoboot.engine.regression import check_process
from geoboot.engine.specification import Specification
from geoboot.ingest.columns import Table
from geoboot.methods.base import Method
from geoboot.statistics.trend import LinearTrend

#: The names under which a trend's time and seasons travel among the columns.
ELAPSED, SEASON = "per=", "season="
#: Sites' own levels are removed if at least this share of the rows is at sites that recur.
_LEAST_REVISITED = 0.1
#: Each site gets its own annual cycle if it has this many rows a season, on average.
_ROWS_A_SEASON = 3


class TrendSpecification(Specification):
    """The slope of a column on ``ELAPSED``, within each site and any ``SEASON``."""

    statistic: LinearTrend

    def __init__(self, column: Hashable, name: str, seasonal: bool) -> None:
        self.column, self.statistic = column, LinearTrend([column], name)
        self.needs = dict.fromkeys([column, ELAPSED, *[SEASON] * seasonal], "number")

    def check_method(self, method: Method) -> None:
        check_process(method, "Trends")

    def beside(self, table: Table, sites: Sample) -> list[Array]:
        """The columns that follow the series in the values of a ``LinearTrend``."""
        numbers = site_numbers(sites.sites)
        if numbers is None or np.mean(np.bincount(numbers)[numbers] > 1) < _LEAST_REVISITED:
            numbers = np.zeros(sites.n, int)
        if SEASON not in table:
            return [table[ELAPSED], numbers]
        both = combined(numbers, table[SEASON])
        if not numbers.any() or sites.n >= _ROWS_A_SEASON * (both.max() + 1):
            return [table[ELAPSED], both]
        return [table[ELAPSED], numbers, table[SEASON]]

    def _prepare(self, table: Table, sites: Sample) -> tuple[Any, ...]:
        values = np.column_stack([table[self.column], *self.beside(table, sites)])
        return self.statistic, values
