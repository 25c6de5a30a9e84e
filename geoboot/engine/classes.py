"""Whether some columns hold classes or measurements, and the codes of the classes."""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.run import Run
from geoboot.engine.pilot import middle_rows
from geoboot.ingest.attach import own_decode
from geoboot.ingest.columns import Needs, Table
from geoboot.ingest.crs import CRSInfo
from geoboot.ingest.data import is_partitioned, read_groups
from geoboot.ingest.groups import Group
from geoboot.ingest.partitions import PartitionedTable
from geoboot.ingest.raster.windows import Box, Window, strips

#: No legend is taken to have more classes than this.
MOST_CLASSES = 255
#: Whole numbers are taken as classes, unasked, only if they have at most this many values.
_MOST_CODES = 50


def class_name(value: Any) -> str:
    """One name for a class, whether it is stored as 1, 1.0, True or "1"."""
    whole = isinstance(value, Real | np.bool_) and float(value).is_integer()
    return str(int(value)) if whole else str(value)


@dataclass
class ClassCounts:
    """The distinct values of some columns. It stops as soon as they cannot be classes.

    Attributes
    ----------
    found
        The class names in each column.
    measured
        A column that has fractions or too many values, if there is one.
    originals
        Each class as the data have it.
    is_labelled
        A column holds text or categories, which can be nothing but classes.
    """

    found: dict[Hashable, set[str]] = field(default_factory=dict)
    n: int = 0
    has_text: bool = False
    has_numbers: bool = False
    has_floats: bool = False
    measured: Hashable = None
    originals: dict[str, Any] = field(default_factory=dict)
    is_labelled: bool = False

    @classmethod
    def of(cls, parts: Iterable["ClassCounts"]) -> "ClassCounts":
        """One count for all zones and slices, so that they agree on what is measured."""
        total = cls()
        for counts in parts:
            total._merge(counts)
            if total.measured is not None:
                break
        return total

    def unpadded(self) -> dict[str, str]:
        """Rename codes such as "01" as a column of numbers has them, and return those changes."""
        names = set().union(*self.found.values())
        padded = {name: str(int(name)) for name in names if re.fullmatch("0[0-9]+", name)}
        changes = padded if self.has_numbers else {}
        self.found = {key: {changes.get(n, n) for n in each} for key, each in self.found.items()}
        return changes

    @property
    def classes(self) -> list[str]:
        """Every class, with numbers in their own order."""
        names = set().union(*self.found.values())
        return sorted(names) if self.has_text else sorted(names, key=int)

    @property
    def labels(self) -> list[Any]:
        """The ``classes`` of one column as it has them, but with whole numbers as integers."""
        return [self.originals[name] if self.has_text else int(name) for name in self.classes]

    @property
    def suggests_classes(self) -> bool:
        """Text does, and so do a few whole numbers that each recur."""
        most = min(_MOST_CODES, max(2, self.n // 4))
        return self.measured is None and (self.has_text or len(self.classes) <= most)

    def _count(self, table: Table) -> "ClassCounts":
        for name, values in table.items():
            distinct = np.asarray(pd.unique(values))
            numeric = distinct.dtype.kind in "biuf"
            self.is_labelled |= not numeric or isinstance(values.dtype, pd.CategoricalDtype)
            fractions = numeric and not np.all(np.isfinite(distinct) & (distinct == distinct // 1))
            if fractions or len(distinct) > MOST_CLASSES:
                self.measured = name
                break
            self._merge(
                ClassCounts(
                    {name: set(map(class_name, distinct))},
                    has_text=not numeric,
                    has_numbers=numeric,
                    has_floats=distinct.dtype.kind == "f",
                    originals={class_name(each): each for each in distinct.tolist()},
                )
            )
        self.n += len(values)
        return self

    def _merge(self, other: "ClassCounts") -> None:
        self.n += other.n
        self.has_text |= other.has_text
        self.has_numbers |= other.has_numbers
        self.has_floats |= other.has_floats
        self.is_labelled |= other.is_labelled
        self.originals |= other.originals
        if other.measured is not None:
            self.measured = other.measured
        for name, names in other.found.items():
            self.found.setdefault(name, set()).update(names)
            if len(self.found[name]) > MOST_CLASSES:
                self.measured = name


def count_classes(
    data: Any, names: Sequence[Hashable], options: Mapping[str, Any]
) -> tuple[ClassCounts, CRSInfo]:
    """The classes of some columns in the region of a call with these options, and the CRS."""
    region, dim, decode = (options.get(key) for key in ("region", "dim", "decode"))
    needs: Needs = dict.fromkeys(names, "either")
    run = Run.checked(2, 0, options.get("workers", 1))
    if is_partitioned(data):
        table = PartitionedTable(data, needs, region, None, None, run)
        parts = table.map(lambda _, rows: next(_counts_of(rows, Run())))
        return ClassCounts.of(
            each for part in parts for each in part.zones.values()
        ), table.crs_info
    grouping = read_groups(data, needs, region, None, False, dim, own_decode(data, decode))
    grouping.check_size()
    groups = grouping.groups
    counts = ClassCounts.of(each for group in groups for each in _counts_of(group, run))
    return counts, groups[0].layout.crs_info


def _counts_of(group: Group, run: Run) -> Iterator[ClassCounts]:
    if not isinstance(group, Window):
        columns = group.read()
        gaps = [each.missing for each in columns.values() if each.missing is not None]
        keep = ~np.any(gaps, axis=0) if gaps else slice(None)
        yield ClassCounts()._count({name: each.values[keep] for name, each in columns.items()})
    elif group.layout.size:
        # A look at the middle spares a Dask raster of measurements a whole pass.
        if group.lazy and (middle := middle_rows(group, run)) is not None:
            yield ClassCounts(measured=ClassCounts()._count(middle.table).measured)
        yield from group.map_chunks(_chunk_counts, run)


def _chunk_counts(chunk: Window, box: Box) -> ClassCounts:
    counts = ClassCounts()
    for strip in strips(chunk, by_area=False):
        keep = slice(None) if strip.valid is None else strip.valid
        counts._count({name: values[keep] for name, values in strip.table.items()})
        if counts.measured is not None:
            break
    return counts


def class_encoder(
    names: Sequence[Hashable], classes: Sequence[str], aliases: Mapping[str, str]
) -> Callable[[Table], Array]:
    """A function that codes each of these columns by its place in ``classes``."""
    codes = {name: code for code, name in enumerate(classes)}
    return partial(_codes, names, codes | {alias: codes[name] for alias, name in aliases.items()})


def _codes(names: Sequence[Hashable], codes: dict[str, int], table: Table) -> Array:
    values = np.empty((len(table[names[0]]), len(names)), order="F")
    for j, name in enumerate(names):
        places, distinct = pd.factorize(table[name], use_na_sentinel=False)
        values[:, j] = np.array([codes.get(class_name(each), -1) for each in distinct])[places]
    return values
