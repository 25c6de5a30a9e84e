"""What is asked of the data: which columns, and how they become a statistic's values."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.core.sample import Sample
from geoboot.ingest.columns import Column
from geoboot.ingest.formula import Formula
from geoboot.ingest.parts import Needs
from geoboot.ingest.placement import Placement
from geoboot.statistics.base import AdditiveStatistic, Statistic
from geoboot.statistics.moments import Mean
from geoboot.statistics.regression import Regression
from geoboot.statistics.rows import RowFunction

#: Columns of equal length with no missing values.
Table: TypeAlias = Mapping[Hashable, Any]


@dataclass(frozen=True, eq=False)
class Posed:
    """A statistic with its values, (n, k).

    ``encode`` gives the values of other rows in the same way. With it, a raster can be worked
    through chunk by chunk.
    """

    statistic: Statistic
    values: Array
    encode: Callable[[Table], Array] | None = None


class Question(ABC):
    """A statistic, before it has met the data."""

    needs: Needs
    #: The statistic, if its labels do not depend on the data.
    statistic: Statistic | None = None
    #: What one of several parameters is called.
    parameter = "parameter"
    #: The statistic is a function of means, so a raster can be summed chunk by chunk.
    summable = False

    @abstractmethod
    def pose(self, table: Table, blank: Sample, placement: Placement) -> Posed:
        """The statistic and its values for these rows, whose sites and weights are in ``blank``."""

    def divide(self, columns: Mapping[Hashable, Column] | None) -> Sequence["Question"]:
        """Questions that are answered apart; ``columns`` is None if they are too large to see."""
        return [self]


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


class OfColumns(Question):
    """A statistic of numeric columns, taken in order."""

    statistic: Statistic

    def __init__(
        self, statistic: Statistic, names: Sequence[Hashable], parameter: str = "parameter"
    ) -> None:
        self.statistic, self.names, self.parameter = statistic, list(names), parameter
        self.needs = dict.fromkeys(names, "number")
        pearson = getattr(statistic, "kind", None) == "pearson"
        self.summable = pearson or isinstance(statistic, AdditiveStatistic)

    def pose(self, table: Table, blank: Sample, placement: Placement) -> Posed:
        statistic = self.statistic
        if hasattr(statistic, "for_placement"):
            statistic = statistic.for_placement(placement)
        return Posed(statistic, stacked(self.names, table), partial(stacked, self.names))


class Means(OfColumns):
    """The means of several columns, each on the sites where it has a value."""

    def __init__(self, names: Sequence[Hashable], scalar: bool) -> None:
        names = list(dict.fromkeys(names))
        super().__init__(Mean(tuple(names), scalar), names, "column")

    def divide(self, columns: Mapping[Hashable, Column] | None) -> Sequence[Question]:
        if len(self.names) == 1:
            return [self]
        groups: dict[Any, list[Hashable]] = {}
        for name in self.names:
            groups.setdefault((name,) if columns is None else _kind(columns, name), []).append(name)
        return [Means(names, scalar=False) for names in groups.values()]


def _kind(columns: Mapping[Hashable, Column], name: Hashable) -> Hashable:
    """Columns with the same gaps go together, and a constant one goes alone."""
    column = columns[name]
    values = column.values if column.missing is None else column.values[~column.missing]
    if np.all(values == values[:1]):
        return (name,)
    return None if column.missing is None else column.missing.tobytes()


def formula_needs(formula: Formula) -> Needs:
    """What a formula needs of its columns."""
    return {
        name: "category" if name in formula.categorical else "either" for name in formula.columns
    }


class OfFormula(Question):
    """A regression."""

    parameter = "term"

    def __init__(self, formula: Formula, loss: Any, family: str) -> None:
        Regression(("Intercept",), loss, family)  # Bad options are refused before data are read.
        self.formula, self.loss, self.family = formula, loss, family
        self.needs = formula_needs(formula)
        self.summable = loss == "squared" and family == "gaussian"

    def pose(self, table: Table, blank: Sample, placement: Placement) -> Posed:
        design = self.formula.design(as_frame(table))
        encode = (lambda rows: design.apply(as_frame(rows))) if design.rowwise else None
        return Posed(Regression(design.labels, self.loss, self.family), design.values, encode)


class OfRows(Question):
    """A user's function of a DataFrame.

    If the columns were ``chosen``, rows with a missing value in them are left out. Otherwise the
    function sees every row, since nothing tells which columns it reads.
    """

    def __init__(
        self, function: Callable[..., Any], names: Sequence[Hashable], chosen: bool, weighted: bool
    ) -> None:
        self.function, self.weighted = function, weighted
        self.needs = dict.fromkeys(names, "either" if chosen else "as is")

    def pose(self, table: Table, blank: Sample, placement: Placement) -> Posed:
        own = {name: table[name] for name in self.needs}
        numeric = [
            name
            for name, values in own.items()
            if isinstance(values, np.ndarray)
            and values.dtype.kind in "biuf"
            and np.isfinite(values).all()
        ]
        values = stacked(numeric, own) if numeric else blank.values
        sample = replace(blank, values=values)
        frame = as_frame(own)
        if shapes := [name for name, values in own.items() if values.dtype.name == "geometry"]:
            frame = gpd.GeoDataFrame(frame, geometry=shapes[0])
        statistic = RowFunction.probed(self.function, frame, sample, numeric)
        if self.weighted and not statistic.takes_weights:
            raise GeobootError(
                "The function cannot use weights=, since it has no parameter of that name. Define "
                "it as function(rows, weights), or leave the weights out."
            )
        return Posed(statistic, values)
