"""The data, divided into one part for each zone and slice."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.errors import TooFewSites
from geoboot.core.sites import Sites
from geoboot.ingest.columns import Column, Need
from geoboot.ingest.placement import Placement

FEWEST_SITES = 10

#: The name under which weights travel among the columns.
WEIGHTS = "weights="

Needs: TypeAlias = Mapping[Hashable, Need]


@dataclass(frozen=True, eq=False)
class Placed:
    """Some of a layout's sites, in metric coordinates.

    ``areas`` are the relative areas of the cells of a longitude/latitude grid.
    """

    sites: Sites
    placement: Placement
    areas: Array | None = None


class Layout(ABC):
    """The sites of one zone, before those with missing values are left out."""

    #: How many sites ``keep`` refers to.
    size: int
    _latest: tuple[Array, bool, Placed] | None = None

    def inside(self) -> Array | None:
        """Which sites belong to the zone, if not all."""
        return None

    def place(self, keep: Array, keep_plane: bool = False) -> Placed:
        """The sites marked in ``keep``. Slices with the same sites get the same object."""
        latest = self._latest
        if latest is None or latest[1] != keep_plane or not np.array_equal(latest[0], keep):
            check_enough(int(np.count_nonzero(keep)), "sites with data")
            latest = self._latest = keep, keep_plane, self._place(keep, keep_plane)
        return latest[2]

    def release(self) -> None:
        """Free the set-up that slices shared."""
        self._latest = None

    @abstractmethod
    def _place(self, keep: Array, keep_plane: bool) -> Placed: ...


def has_weights(weights: Any) -> bool:
    """Whether ``weights=`` gives weights, rather than turning those by area on or off."""
    return weights is not None and not isinstance(weights, bool)


def check_enough(count: int, what: str) -> None:
    """Refuse too few sites."""
    if count < FEWEST_SITES:
        raise TooFewSites(
            f"There are only {count} {what}; at least {FEWEST_SITES} are needed. Use a larger "
            "region or more data."
        )


class Part(ABC):
    """One zone of one slice."""

    layout: Layout
    #: The data are in a Dask array.
    lazy = False

    @abstractmethod
    def read(self) -> dict[Hashable, Column]:
        """Each column, at every site of the layout."""


@dataclass(frozen=True, eq=False)
class Zones:
    """The labels of zones, with a function that gives their GeoDataFrame if they have one."""

    index: pd.Index
    shapes: Callable[[], Any] | None = None


@dataclass(frozen=True, eq=False)
class Split:
    """All parts, zone by zone and, within a zone, slice by slice.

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
    """

    parts: Sequence[Part]
    total: int
    zones: Zones | None = None
    slices: Any = None
    by_area: bool = False
    unzoned: int = 0
