"""The data, divided into one group for each zone and slice."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.errors import check_memory
from geoboot.core.sample import Sample
from geoboot.core.sites import FEWEST_SITES, check_enough
from geoboot.ingest.columns import Column, as_frame, check_finite, usable_weights
from geoboot.ingest.crs import CRSInfo
from geoboot.ingest.formula import Design, Formula
from geoboot.ingest.heights import Heights
from geoboot.ingest.projection import CRSTransform, ProjectedSites
from geoboot.ingest.regions import Region

#: The name under which weights travel among the columns.
WEIGHTS = "weights="
#: Likewise dates, what may be dates though none were declared, and the start of clusters' names.
TIME, LIKELY_TIME, CLUSTER = "time=", "time=?", "cluster="
#: About what the result of one group holds, apart from any resamples.
_BYTES_A_RESULT = 4000


def is_label(name: Hashable) -> bool:
    """Whether a column gives the rows' dates or clusters, rather than being the statistic's."""
    return name in (TIME, LIKELY_TIME) or str(name).startswith(CLUSTER)


class GroupSites(ABC):
    """The sites of one zone, before those with missing values are left out."""

    #: How many sites ``keep`` refers to.
    size: int
    crs_info: CRSInfo
    #: The zone's polygon, if it has one.
    region: Region | None
    #: Which of a grid's axes is time, if others are space.
    time_axis: int | None = None
    #: The third coordinate of scattered sites, if they have one.
    heights: Heights | None = None
    _latest: tuple[Array, tuple[bool, bool], ProjectedSites] | None = None

    def inside(self) -> Array | None:
        """Which sites belong to the zone, if not all."""
        return None

    def place(self, keep: Array, keep_plane: bool = False, by_date: bool = False) -> ProjectedSites:
        """The sites marked in ``keep``. Slices with the same sites get the same object.

        With ``by_date`` the rows have dates, so they may repeat a few sites.
        """
        latest, how = self._latest, (keep_plane, by_date)
        if latest is None or latest[1] != how or not np.array_equal(latest[0], keep):
            check_enough(int(np.count_nonzero(keep)), "sites with data")
            latest = self._latest = keep, how, self._place(keep, keep_plane, by_date)
        return latest[2]

    def release(self) -> None:
        """Free the set-up that slices shared."""
        self._latest = None

    @abstractmethod
    def _place(self, keep: Array, keep_plane: bool, by_date: bool) -> ProjectedSites: ...


def has_weights(weights: Any) -> bool:
    """Whether ``weights=`` gives weights, rather than turning those by area on or off."""
    return weights is not None and not isinstance(weights, bool)


class Group(ABC):
    """One zone of one slice."""

    layout: GroupSites
    #: The data are in a Dask array.
    lazy = False

    @abstractmethod
    def read(self) -> dict[Hashable, Column]:
        """Each column, at every site of the layout."""


@dataclass(eq=False)
class Rows(Group):
    """A group whose columns have been read."""

    layout: GroupSites
    columns: dict[Hashable, Column]

    def read(self) -> dict[Hashable, Column]:
        return self.columns


@dataclass(frozen=True, eq=False)
class Zones:
    """The labels of zones, with a function that gives their GeoDataFrame if they have one."""

    index: pd.Index
    shapes: Callable[[], Any] | None = None


@dataclass(frozen=True, eq=False)
class Grouping:
    """All groups, zone by zone and, within a zone, slice by slice.

    Attributes
    ----------
    total
        The sites of one slice of the user's data, used or not.
    slices
        A DataArray with the dimensions and coordinates that are kept, if any are.
    by_area
        Cells are to be weighted by their area.
    unzoned
        The rows of a table that are in none of its zones.
    likely_dates
        In words, what the column ``LIKELY_TIME`` is, if there is one.
    notes, warnings
        Lines for the summary on how the data were read, and any doubts about that.
    """

    groups: Sequence[Group]
    total: int
    zones: Zones | None = None
    slices: Any = None
    by_area: bool = False
    unzoned: int = 0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    likely_dates: str | None = None

    def check_size(self, zones: int = 1, estimates: int = 1, resamples: int = 0) -> None:
        """Refuse, before any group is read, slices that are all too small and a result too large.

        Each group is to give a result for so many ``zones``, each with ``estimates``.
        """
        if self.slices is not None and self.zones is None:
            check_enough(self.total, "sites in each slice")
        count = len(self.groups) * zones
        what = f"Keeping {resamples:,} resamples of {count * estimates:,} estimates"
        check_memory(16 * count * estimates * resamples, what, "Use fewer, or method='auto'.")
        fix = "Analyse some at a time, or use mean or trend, whose maps of series take far less."
        check_memory(_BYTES_A_RESULT * count, f"The results of {count:,} zones and slices", fix)


@dataclass(frozen=True, eq=False)
class CompleteCases:
    """The sites of a group at which no needed column is missing.

    Attributes
    ----------
    keep
        Which of the layout's sites those are.
    n_missing
        The sites inside the zone that are left out.
    """

    layout: GroupSites
    table: dict[Hashable, Any]
    weights: Array | None
    keep: Array
    n: int
    n_missing: int
    #: The column with the most missing values, to name if too few sites are left.
    emptiest: Hashable = None
    #: The columns of dates and clusters.
    shared: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, layout: GroupSites, columns: dict[Hashable, Column], only: Array | None = None
    ) -> "CompleteCases":
        """``only`` marks some of the complete cases, and the others then count as missing."""
        if WEIGHTS in columns:
            columns = columns | {WEIGHTS: usable_weights(columns[WEIGHTS])}
        inside = layout.inside()
        keep = np.ones(layout.size, bool) if inside is None else inside.copy()
        present = int(np.count_nonzero(keep))
        for column in columns.values():
            if column.missing is not None:
                keep &= ~column.missing
        if only is not None:
            keep[keep] = only
        n = int(np.count_nonzero(keep))
        table = {
            name: column.values if n == layout.size else column.values[keep]
            for name, column in columns.items()
        }
        for name, values in table.items():
            check_finite(values, name)
        emptiest = None
        if n < FEWEST_SITES <= present and only is None:
            gaps = {
                name: np.sum(each.missing)
                for name, each in columns.items()
                if each.missing is not None
            }
            emptiest = max(gaps, key=lambda name: gaps[name])
        weights = table.pop(WEIGHTS, None)
        shared = {name: table.pop(name) for name in list(table) if is_label(name)}
        return cls(layout, table, weights, keep, n, present - n, emptiest, shared)

    def sample(
        self, by_area: bool, keep_plane: bool = False, by_date: bool = False
    ) -> tuple[Sample, CRSTransform]:
        """The sites and their weights, as a sample that has no values yet.

        With ``by_date``, a grid's axis of time gives dates and is not a coordinate.
        """
        if self.emptiest is not None:
            check_enough(self.n, f"sites with data, as {self.emptiest!r} is missing at others")
        projected = self.layout.place(self.keep, keep_plane, by_date or TIME in self.shared)
        weights = projected.areas if self.weights is None and by_area else self.weights
        if weights is not None:
            # Scaled, so that weights in any unit neither overflow nor vanish when squared.
            weights = None if weights.min() == weights.max() else weights / weights.max()
        sample = Sample(
            projected.sites,
            np.empty((self.n, 0)),
            weights,
            np.arange(self.n),
            dates=self.shared.get(TIME, projected.dates),
            clusters=tuple(
                pd.factorize(labels)[0]
                for name, labels in self.shared.items()
                if str(name).startswith(CLUSTER)
            ),
        )
        return sample, projected.transform

    def design(self, formula: Formula) -> Design:
        """A one-sided formula, evaluated at these sites."""
        table = {name: self.table[name] for name in formula.columns}
        return formula.design(as_frame(table) if table else pd.DataFrame(index=range(self.n)))
