"""The specifications of regressions that are given by a formula."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from geoboot.core.arrays import Array, combined
from geoboot.core.errors import GeobootError
from geoboot.core.sample import Sample
from geoboot.engine.specification import Specification
from geoboot.ingest.columns import Table, as_frame
from geoboot.ingest.formula import Formula
from geoboot.methods.base import Method
from geoboot.methods.calibrated import Calibrated
from geoboot.methods.semiparametric import SemiParametric
from geoboot.statistics.regression import Regression
from geoboot.statistics.regression.effects import informative
from geoboot.statistics.regression.families import FAMILIES
from geoboot.statistics.regression.structural import StructuralRegression


def with_offset(values: Array, offset: Any, family: Any) -> Array:
    """A regression's values with its offset: taken off a Gaussian response, or else added last."""
    if offset is None:
        return values
    if family != "gaussian":
        return np.column_stack([values, np.asarray(offset, float)])
    return np.column_stack([values[:, 0] - offset, values[:, 1:]])


def check_process(method: Method, what: str) -> None:
    if method.target != "process":
        raise GeobootError(f"{what} describe the process, not a census. Leave out target='region'.")
    if isinstance(method, SemiParametric):
        raise GeobootError(
            f"{type(method).__name__} models one value at each site, so it cannot be used with "
            f"{what.lower()}. Use method='auto'."
        )


def check_structural(method: Method, instrumented: bool) -> None:
    """Refuse a method that is not valid with fixed effects, or with instruments."""
    check_process(method, "Fixed effects and instruments")
    if instrumented and not isinstance(method, Calibrated):
        raise GeobootError(
            f"{type(method).__name__} cannot be used with instruments: its interval fails "
            "where they are weak. Use method='auto'."
        )


def absorbed_note(names: str, family: Any) -> str:
    """A line for the summary."""
    zeros = " or in a group of zeros" * (family == "poisson")
    return f"absorbed: {names} (rows alone in a group{zeros} are left out)"


class FormulaSpecification(Specification):
    """A regression. ``offset`` names a column."""

    parameter = "term"

    def __init__(self, formula: Formula, loss: Any, family: str, offset: Hashable = None) -> None:
        self.formula, self.loss, self.family, self.offset = formula, loss, family, offset
        self.needs = formula.needs if offset is None else {**formula.needs, offset: "number"}
        # This also refuses bad options before any data are read.
        self.summable = Regression(("Intercept",), loss, family).summable
        self.notes = () if offset is None else (f"offset: {offset!r}, with a coefficient of one",)

    def _prepare(self, table: Table, sites: Sample) -> tuple[Any, ...]:
        design = self.formula.design(as_frame(table))

        def encode(rows: Table) -> Array:
            return self._with_offset(design.apply(as_frame(rows)), rows)

        return (
            Regression(design.labels, self.loss, self.family),
            self._with_offset(design.values, table),
            lambda: encode if design.rowwise() else None,
            design.terms(range(1, 1 + len(design.labels)), self.offset),
        )

    def _with_offset(self, values: Array, table: Table) -> Array:
        return with_offset(values, None if self.offset is None else table[self.offset], self.family)

    def rows_of_levels(self, table: Table) -> Array | None:
        return self.formula.first_rows_of_levels(as_frame(table))


class StructuralSpecification(FormulaSpecification):
    """A regression with fixed effects or instruments."""

    def __init__(self, formula: Formula, loss: Any, family: str, offset: Hashable = None) -> None:
        super().__init__(formula, "squared", family, offset)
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
        self.summable = False
        if formula.effects:
            names = ", ".join("^".join(map(str, each)) for each in formula.effects)
            self.notes += (absorbed_note(names, family),)

    def check_method(self, method: Method) -> None:
        check_structural(method, self.formula.instrumented)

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

    def _prepare(self, table: Table, sites: Sample) -> tuple[Any, ...]:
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
        added = self.offset is not None and self.family == "poisson"
        statistic = StructuralRegression(
            list(names[chosen]), self.family, places, list(names[instruments]), added
        )
        columns = [design.values[:, [0, *chosen, *instruments]], *self._groups(table)]
        fitted = None if self.formula.effects else design.terms(chosen, self.offset)
        return statistic, self._with_offset(np.column_stack(columns), table), lambda: None, fitted
