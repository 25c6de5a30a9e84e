"""Whether some columns hold classes or measurements, and the codes of the classes."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.ingest.parts import Part
from geoboot.ingest.placement import Placement
from geoboot.ingest.probes import patch
from geoboot.ingest.questions import Posed, Question, Table
from geoboot.ingest.strips import strips
from geoboot.ingest.windows import Box, Window
from geoboot.statistics.base import Statistic

#: No legend is taken to have more classes than this.
MOST_CLASSES = 255
#: Whole numbers are taken as classes, unasked, only if they have at most this many values.
_MOST_CODES = 50


def class_name(value: Any) -> str:
    """One name for a class, whether it is stored as 1, 1.0, True or "1"."""
    whole = isinstance(value, Real | np.bool_) and float(value).is_integer()
    return str(int(value)) if whole else str(value)


@dataclass
class Census:
    """The distinct values of some columns. It stops as soon as they cannot be classes.

    Attributes
    ----------
    found
        The class names in each column.
    measured
        A column that has fractions or too many values, if there is one.
    """

    found: dict[Hashable, set[str]] = field(default_factory=dict)
    n: int = 0
    has_text: bool = False
    measured: Hashable = None

    @classmethod
    def of(cls, parts: Sequence[Part], run: Run) -> "Census":
        """One census of all zones and slices, so that they agree on what is measured."""
        total = cls()
        for part in parts:
            for census in _censuses(part, run):
                total._merge(census)
                if total.measured is not None:
                    return total
        return total

    @property
    def classes(self) -> list[str]:
        """Every class, with numbers in their own order."""
        names = set().union(*self.found.values())
        return sorted(names) if self.has_text else sorted(names, key=int)

    @property
    def suggests_classes(self) -> bool:
        """Text does, and so do a few whole numbers that each recur."""
        most = min(_MOST_CODES, max(2, self.n // 4))
        return self.measured is None and (self.has_text or len(self.classes) <= most)

    def _count(self, table: Table) -> "Census":
        for name, values in table.items():
            distinct = np.asarray(pd.unique(values))
            numeric = distinct.dtype.kind in "biuf"
            fractions = numeric and not np.all(np.isfinite(distinct) & (distinct == distinct // 1))
            if fractions or len(distinct) > MOST_CLASSES:
                self.measured = name
                break
            self._merge(Census({name: set(map(class_name, distinct))}, has_text=not numeric))
        self.n += len(values)
        return self

    def _merge(self, other: "Census") -> None:
        self.n += other.n
        self.has_text |= other.has_text
        if other.measured is not None:
            self.measured = other.measured
        for name, names in other.found.items():
            self.found.setdefault(name, set()).update(names)
            if len(self.found[name]) > MOST_CLASSES:
                self.measured = name


def _censuses(part: Part, run: Run) -> Iterator[Census]:
    if not isinstance(part, Window):
        columns = part.read()
        gaps = [each.missing for each in columns.values() if each.missing is not None]
        keep = ~np.any(gaps, axis=0) if gaps else slice(None)
        yield Census()._count({name: each.values[keep] for name, each in columns.items()})
    elif part.layout.size:
        # A look at the middle spares a Dask raster of measurements a whole pass.
        if part.lazy and (middle := patch(part, run)) is not None:
            yield Census(measured=Census()._count(middle).measured)
        yield from part.map_chunks(_chunk_census, run)


def _chunk_census(chunk: Window, box: Box) -> Census:
    census = Census()
    for strip in strips(chunk, by_area=False):
        keep = slice(None) if strip.valid is None else strip.valid
        census._count({name: values[keep] for name, values in strip.table.items()})
        if census.measured is not None:
            break
    return census


class OfClasses(Question):
    """A statistic of columns of classes, each coded by its place in ``classes``."""

    statistic: Statistic
    summable = True

    def __init__(
        self, statistic: Statistic, names: Sequence[Hashable], classes: Sequence[str]
    ) -> None:
        self.statistic, self.needs = statistic, dict.fromkeys(names, "either")
        self._encode = partial(_codes, names, {name: code for code, name in enumerate(classes)})

    def pose(self, table: Table, blank: Sample, placement: Placement) -> Posed:
        return Posed(self.statistic, self._encode(table), self._encode)


def _codes(names: Sequence[Hashable], codes: dict[str, int], table: Table) -> Array:
    values = np.empty((len(table[names[0]]), len(names)), order="F")
    for j, name in enumerate(names):
        places, distinct = pd.factorize(table[name], use_na_sentinel=False)
        values[:, j] = np.array([codes.get(class_name(each), -1) for each in distinct])[places]
    return values
