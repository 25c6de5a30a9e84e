"""A dask-geopandas table, read partition by partition and divided into zones."""

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from geoboot.core.arrays import Array, extent
from geoboot.core.errors import GeobootError
from geoboot.core.run import Run
from geoboot.core.workers import thread_count
from geoboot.ingest.columns import Column, Need, Needs, joined_values, read_column
from geoboot.ingest.crs import CRSInfo
from geoboot.ingest.data import as_series
from geoboot.ingest.groups import WEIGHTS, Rows, has_weights
from geoboot.ingest.longitudes import check_degrees, middle_of, wrap
from geoboot.ingest.regions import Region, is_polygons, read_region, read_zones
from geoboot.ingest.table import (
    ScatteredSites,
    geometries_of,
    label_groups,
    members_of,
    named,
    representative_points,
)

T = TypeVar("T")

#: Polygons are checked against this many sites of each partition, and its outermost ones.
_PROBED_SITES = 50


@dataclass(frozen=True, eq=False)
class Found:
    """What one partition holds: its count of rows, and a function's value for each zone in it.

    ``unzoned`` counts the rows in no zone, ``corners`` (0 or 2, 2) bound the sites, and ``labels``
    are those of its zones, if they are not polygons.
    """

    total: int
    unzoned: int
    corners: Array
    labels: pd.Index | None
    zones: dict[Hashable, Any]


@dataclass(frozen=True, eq=False)
class _Reader:
    """How every partition is read.

    Attributes
    ----------
    columns, labels
        For each column that is wanted, and each of ``by=``: its name in the table, and its need.
    meanings
        For text and categories: the distinct values, and how they are read. One partition alone
        might take "10" for a number, where the whole table shows it to be a label.
    """

    crs_info: CRSInfo
    columns: dict[Hashable, tuple[Hashable, Need]]
    labels: list[tuple[Hashable, Need]]
    meanings: dict[tuple[Hashable, Need], tuple[pd.Index, Column]]
    region: Region | None
    polygons: list[Region] | None

    def __call__(
        self, function: Callable[[Any, Rows], Any], only: Collection[Hashable] | None, frame: Any
    ) -> Found:
        xy = representative_points(geometries_of(frame))
        rows, middle = np.flatnonzero(~np.isnan(xy[:, 0] + xy[:, 1])), 0.0
        if not len(rows):
            return Found(len(xy), len(xy), np.empty((0, 2)), None, {})
        if self.crs_info.geographic:
            check_degrees(*xy.T)
            middle = middle_of(xy[rows, 0])
            xy[:, 0] = wrap(xy[:, 0], middle)
        corners, index = extent(xy[rows]), None
        if self.region is not None:
            rows = rows[self.region.covers(xy[rows])]
        keys: Sequence[Hashable] = [0]
        members = [rows]
        if self.polygons is not None:
            keys = [at for at in range(len(self.polygons)) if only is None or at in only]
            members = members_of([self.polygons[at] for at in keys], xy, rows, middle)
        elif self.labels:
            given = [self._column(frame, *each) for each in self.labels]
            index, members = label_groups(given, [name for name, _ in self.labels], rows)
            keys = index.tolist()
        columns = {key: self._column(frame, *each) for key, each in self.columns.items()}
        zones, zoned = {}, np.zeros(len(xy), bool)
        for key, own in zip(keys, members, strict=True):
            zoned[own] = True
            if len(own) and (only is None or key in only):
                taken = {name: column.take(own) for name, column in columns.items()}
                zones[key] = function(key, Rows(ScatteredSites(xy[own], self.crs_info), taken))
        return Found(len(xy), int(np.sum(~zoned)), corners, index, zones)

    def _column(self, frame: pd.DataFrame, name: Hashable, need: Need) -> Column:
        if (name, need) not in self.meanings:
            return read_column(frame[name], name, need)
        distinct, column = self.meanings[name, need]
        return column.take(distinct.get_indexer(frame[name]))


class PartitionedTable:
    """The columns that a call needs. Zones are keyed by their label, or else by their number."""

    def __init__(
        self, data: Any, needs: Needs, region: Any, by: Any, weights: Any, run: Run
    ) -> None:
        region, by, meta = as_series(region), as_series(by), data._meta
        geometries_of(meta)
        self.crs_info, self._run = CRSInfo(meta.crs).check(), run
        columns: dict[Hashable, tuple[Hashable, Need]] = {n: (n, need) for n, need in needs.items()}
        if has_weights(weights):
            columns[WEIGHTS] = _name(weights, "weights"), "number"
        keys = [] if by is None or is_polygons(by) else by if isinstance(by, list) else [by]
        labels: list[tuple[Hashable, Need]] = [(_name(each, "by"), "category") for each in keys]
        wanted = list(dict.fromkeys([*columns.values(), *labels]))
        kinds = {name: named(meta, name).dtype.kind for name, _ in wanted}
        self._parts = data[list(dict.fromkeys([*kinds, meta.geometry.name]))].to_delayed()

        texts = [(name, need) for name, need in wanted if need != "number" and kinds[name] in "OU"]
        found = run.compute([data[name].drop_duplicates(split_out=1) for name, _ in texts])
        meanings: dict[Any, tuple[pd.Index, Column]] = {
            each: (pd.Index(distinct), read_column(distinct, *each))
            for each, distinct in zip(texts, found, strict=True)
        }
        sites = np.empty((0, 2))
        shapes = [each for each in (region, by) if is_polygons(each)]
        if shapes and (self.crs_info.curved or any(map(self._in_another_crs, shapes))):
            sites = np.vstack(list(self._each(_some_sites)))
        self.region = read_region(region, self.crs_info, sites)
        self.polygons = read_zones(by, self.crs_info, "by", sites) if is_polygons(by) else None
        self._reader = _Reader(self.crs_info, columns, labels, meanings, self.region, self.polygons)

    def _in_another_crs(self, shapes: Any) -> bool:
        own = shapes.crs if isinstance(shapes, pd.Series | pd.DataFrame) else None
        return self.crs_info.differs_from(CRSInfo(own))

    def __len__(self) -> int:
        return len(self._parts)

    def map(
        self, function: Callable[[Any, Rows], Any], only: Collection[Hashable] | None = None
    ) -> Iterator[Found]:
        """``function(a zone's key, its rows)`` in each partition, for all or ``only`` some."""
        return self._each(partial(self._reader, function, only))

    def _each(self, function: Callable[[Any], T]) -> Iterator[T]:
        """The partitions are taken a few at a time, so that their answers do not pile up."""
        import dask

        step = 2 * thread_count(self._run.workers)
        task = dask.delayed(function, pure=False)
        for start in range(0, len(self), step):
            yield from self._run.compute([task(each) for each in self._parts[start : start + step]])


def _name(given: Any, argument: str) -> Hashable:
    if is_list_like(given) or not isinstance(given, Hashable):
        raise GeobootError(
            f"{argument}= is a {type(given).__name__}. For a Dask table give the name of a column; "
            "add new values to the table first, with .assign."
        )
    return given


def _some_sites(frame: Any) -> Array:
    xy = representative_points(geometries_of(frame))
    xy = xy[~np.isnan(xy[:, 0] + xy[:, 1])]
    ends = [*xy.argmin(axis=0), *xy.argmax(axis=0)] if len(xy) else []
    return np.vstack([xy[:: 1 + len(xy) // _PROBED_SITES], xy[ends]])


def joined_rows(pieces: Sequence[Any]) -> Rows:
    """The ``Rows`` of one zone from several partitions."""
    columns = {}
    for name in pieces[0].columns:
        parts = [each.columns[name] for each in pieces]
        gaps = [np.zeros(len(p.values), bool) if p.missing is None else p.missing for p in parts]
        columns[name] = Column(joined_values([each.values for each in parts]), np.concatenate(gaps))
    xy = np.vstack([each.layout.xy for each in pieces])
    return Rows(ScatteredSites(xy, pieces[0].layout.crs_info), columns)
