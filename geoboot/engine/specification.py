"""A statistic as the user specified it, and its binding to the data of one group."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.core.sample import Sample
from geoboot.ingest.columns import Column, Needs, Table, as_frame, stacked
from geoboot.ingest.new_rows import Terms
from geoboot.ingest.projection import CRSTransform
from geoboot.methods.base import Method
from geoboot.statistics.base import Statistic
from geoboot.statistics.moments import Mean
from geoboot.statistics.rows import RowFunction


@dataclass(frozen=True, eq=False)
class BoundStatistic:
    """A statistic with the sample that it is to be solved on.

    Attributes
    ----------
    table, values
        The columns as they were read, and as the statistic takes them. For a summed raster they
        hold only some of the single cells, among them each column's extremes.
    encoder
        Finds a function that gives the values of other rows in the same way, with which a raster
        can be summed chunk by chunk. It finds None unless each row's depend on that row alone.
    terms
        For a regression that can predict: the way from new rows to its design.
    """

    statistic: Statistic
    sample: Sample
    table: Table
    values: Array
    encoder: Callable[[], Callable[[Table], Array] | None] = lambda: None
    terms: Terms | None = None


class Specification(ABC):
    """Which columns a call reads, and how they become a statistic and its values."""

    needs: Needs
    #: The statistic, if its labels do not depend on the data.
    statistic: Statistic | None = None
    #: What one of several parameters is called.
    parameter = "parameter"
    #: The statistic may prove to be a function of means, so a large raster is not read at once.
    summable = False
    #: Lines for the summary on how the columns were taken, and any doubts about that.
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def bind(self, table: Table, sites: Sample, transform: CRSTransform) -> BoundStatistic:
        """The statistic of these rows. ``sites`` is their sample, which has no values yet."""
        statistic, values, *others = self._prepare(table, sites)
        statistic = statistic.for_transform(transform)
        return BoundStatistic(statistic, sites.with_values(values), table, values, *others)

    def divide(
        self, columns: Mapping[Hashable, Column] | None, apart: bool = False
    ) -> Sequence["Specification"]:
        """The pieces that are solved apart. ``columns`` is None if they are too large to read.

        With ``apart``, the method fits its weights to a piece, so unrelated columns get their own.
        """
        return [self]

    def check_method(self, method: Method) -> None:
        """Refuse a method that is not valid, whatever the data."""
        return

    def informative(self, table: Table) -> Array | None:
        """The rows that bear on the statistic, if others are to be left out."""
        return None

    def rows_of_levels(self, table: Table) -> Array | None:
        """A row for each category that is computed from the columns. None if none is."""
        return None

    @abstractmethod
    def _prepare(self, table: Table, sites: Sample) -> tuple[Any, ...]:
        """The statistic and its (n, k) values, then any ``encoder`` and ``terms``."""


class ColumnsSpecification(Specification):
    """A statistic of some columns, in order: of their numbers, or of what ``encode`` gives."""

    statistic: Statistic

    def __init__(
        self,
        statistic: Statistic,
        names: Sequence[Hashable],
        parameter: str = "parameter",
        encode: Callable[[Table], Array] | None = None,
    ) -> None:
        self.statistic, self.names, self.parameter = statistic, list(names), parameter
        self.needs = dict.fromkeys(names, "number" if encode is None else "either")
        self.summable = statistic.summable
        self._encode = encode or partial(stacked, self.names)

    def _prepare(self, table: Table, sites: Sample) -> tuple[Any, ...]:
        return self.statistic, self._encode(table), lambda: self._encode


class MeansSpecification(ColumnsSpecification):
    """The means or totals of several columns, each on the sites where it has a value."""

    statistic: Mean

    def __init__(self, statistic: Mean) -> None:
        super().__init__(statistic, statistic.labels, "column")

    def divide(
        self, columns: Mapping[Hashable, Column] | None, apart: bool = False
    ) -> Sequence[Specification]:
        if len(self.names) == 1:
            return [self]
        alike: dict[Any, list[Hashable]] = {}
        for name in self.names:
            alike.setdefault((name,) if columns is None else _gaps(columns, name), []).append(name)
        pieces = []
        for names in alike.values():
            together = not (apart and columns) or _are_parts([columns[name] for name in names])
            for labels in [names] if together else [[name] for name in names]:
                statistic = copy.copy(self.statistic)
                statistic.labels = tuple(labels)
                pieces.append(MeansSpecification(statistic))
        return pieces


def _are_parts(columns: Sequence[Column]) -> bool:
    """Whether columns with the same gaps are parts of a whole, whose estimates must add up too."""
    rows = slice(None) if columns[0].missing is None else ~columns[0].missing
    values = np.array([each.values[rows] for each in columns], float)
    sums = values.sum(axis=0)
    if not sums.size or values.min() < 0:
        return False
    return bool(sums.max() <= 1 + 1e-6 or np.ptp(sums) <= 0.02 * sums.max())


def _gaps(columns: Mapping[Hashable, Column], name: Hashable) -> Hashable:
    """A key that columns with the same gaps share. A constant column shares it with none."""
    column = columns[name]
    values = column.values if column.missing is None else column.values[~column.missing]
    if np.all(values == values[:1]):
        return (name,)
    return None if column.missing is None else column.missing.tobytes()


class FunctionSpecification(Specification):
    """A user's function of a DataFrame, or of one array for each column that was ``chosen``.

    If the columns were chosen, rows with a missing value in them are left out. Otherwise the
    function sees every row, since nothing tells which columns it reads.
    """

    def __init__(
        self, function: Callable[..., Any], names: Sequence[Hashable], chosen: bool, weighted: bool
    ) -> None:
        self.function, self.weighted, self.names = function, weighted, names if chosen else ()
        self.needs = dict.fromkeys(names, "either" if chosen else "as is")

    def _prepare(self, table: Table, sites: Sample) -> tuple[Any, ...]:
        own = {name: table[name] for name in self.needs}
        numeric = [
            name
            for name, values in own.items()
            if isinstance(values, np.ndarray)
            and values.dtype.kind in "biuf"
            and np.isfinite(values).all()
        ]
        values = stacked(numeric, own) if numeric else sites.values
        frame = as_frame(own)
        if shapes := [name for name, values in own.items() if values.dtype.name == "geometry"]:
            frame = gpd.GeoDataFrame(frame, geometry=shapes[0])
        sample = sites.with_values(values)
        statistic = RowFunction.probed(self.function, frame, sample, numeric, self.names)
        if self.weighted and not statistic.takes_weights:
            raise GeobootError(
                "The function cannot use weights=, since it has no parameter of that name. Give "
                "it one, as in function(rows, weights), or leave the weights out."
            )
        return statistic, values
