"""The specifications that remove each group's own level: fixed effects, and trends."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from geoboot.core.arrays import Array, combined
from geoboot.core.errors import GeobootError, check_choice
from geoboot.core.sample import Sample
from geoboot.core.sites import site_numbers
from geoboot.engine.specification import Specification
from geoboot.ingest.columns import Table, as_frame
from geoboot.ingest.formula import Formula
from geoboot.methods.base import Method
from geoboot.methods.calibrated import Calibrated
from geoboot.methods.semiparametric import SemiParametric
from geoboot.statistics.base import Statistic
from geoboot.statistics.regression.effects import informative
from geoboot.statistics.regression.families import FAMILIES
from geoboot.statistics.regression.structural import StructuralRegression
from geoboot.statistics.trend import LinearTrend

#: The names under which a trend's time and seasons travel among the columns.
ELAPSED, SEASON = "per=", "season="
#: Sites' own levels are removed if at least this share of the rows is at sites that recur.
_LEAST_REVISITED = 0.1
#: Each site gets its own annual cycle if it has this many rows a season, on average.
_ROWS_A_SEASON = 3


def _check_process(method: Method, what: str) -> None:
    if method.target != "process":
        raise GeobootError(f"{what} describe the process, not a census. Leave out target='region'.")
    if isinstance(method, SemiParametric):
        raise GeobootError(
            f"{type(method).__name__} models one value at each site, so it cannot be used with "
            f"{what.lower()}. Use method='auto'."
        )


class StructuralSpecification(Specification):
    """A regression with fixed effects or instruments."""

    parameter = "term"

    def __init__(self, formula: Formula, loss: Any, family: str) -> None:
        check_choice("family", family, ("gaussian", *FAMILIES))
        if formula.instrumented and (loss != "squared" or family != "gaussian"):
            raise GeobootError(
                "Instruments are for least squares only. Leave out loss= and family=; a response "
                "of zeros and ones then gives a linear probability model."
            )
        if loss != "squared" or family == "binomial":
            raise GeobootError(
                "Fixed effects are absorbed for least squares and family='poisson' only, since "
                "other fits are biased where groups are small. For large groups, write + C(group)."
            )
        self.formula, self.family, self.needs = formula, family, formula.needs
        if formula.effects:
            names = ", ".join("^".join(map(str, each)) for each in formula.effects)
            zeros = " or in a group of zeros" * (family == "poisson")
            self.notes = (f"absorbed: {names} (rows alone in a group{zeros} are left out)",)

    def check_method(self, method: Method) -> None:
        _check_process(method, "Fixed effects and instruments")
        if self.formula.instrumented and not isinstance(method, Calibrated):
            raise GeobootError(
                f"{type(method).__name__} cannot be used with instruments: its interval fails "
                "where they are weak. Use method='auto'."
            )

    def informative(self, table: Table) -> Array | None:
        groups = self._groups(table)
        if not groups or not len(groups[0]):
            return None
        counts = None
        if self.family == "poisson":
            counts = self.formula.design(as_frame(table)).values[:, 0]
            FAMILIES["poisson"].check(counts)
        keep = informative(groups, counts)
        return None if keep.all() else keep

    def _groups(self, table: Table) -> list[Array]:
        return [combined(*(table[name] for name in each)) for each in self.formula.effects]

    def _prepare(self, table: Table, sites: Sample) -> tuple[Statistic, Array, Any]:
        design = self.formula.design(as_frame(table))
        names = np.array(["", *design.labels], object)
        terms, endogenous, instruments = (
            np.flatnonzero((design.sides == side) & (names != "Intercept")).tolist()
            for side in (1, 2, 3)
        )
        if len(instruments) < len(endogenous) or (self.formula.instrumented and not endogenous):
            raise GeobootError(
                f"The formula {self.formula.text!r} has {len(instruments)} instrument(s) for "
                f"{len(endogenous)} term(s). Name the terms, and at least as many instruments."
            )
        first = [1] * (
            names[1] == "Intercept" and design.sides[1] == 1 and not self.formula.effects
        )
        chosen = first + endogenous + terms
        if not chosen:
            raise GeobootError(
                f"The formula {self.formula.text!r} absorbs all its terms. Add one before the '|'."
            )
        places = range(len(first), len(first) + len(endogenous))
        statistic = StructuralRegression(
            list(names[chosen]), self.family, places, list(names[instruments])
        )
        columns = [design.values[:, [0, *chosen, *instruments]], *self._groups(table)]
        return statistic, np.column_stack(columns), lambda: None


class TrendSpecification(Specification):
    """The slope of a column on ``ELAPSED``, within each site and any ``SEASON``."""

    statistic: LinearTrend

    def __init__(self, column: Hashable, name: str, seasonal: bool) -> None:
        self.column, self.statistic = column, LinearTrend([column], name)
        self.needs = dict.fromkeys([column, ELAPSED, *[SEASON] * seasonal], "number")

    def check_method(self, method: Method) -> None:
        _check_process(method, "Trends")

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

    def _prepare(self, table: Table, sites: Sample) -> tuple[Statistic, Array, Any]:
        values = np.column_stack([table[self.column], *self.beside(table, sites)])
        return self.statistic, values, lambda: None
