"""Where the observations are: scattered points or a masked lattice, in 1 to 3 dimensions."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np

from geoboot.core.arrays import Array, combined, extent
from geoboot.core.cache import Cache
from geoboot.core.errors import TooFewSites
from geoboot.core.units import Units

T = TypeVar("T")

#: No statistic is given an interval on fewer sites than this.
FEWEST_SITES = 10


class _SharedSetUp:
    """Lets the columns and slices that share their sites share the set-up too."""

    @cached_property
    def _cache(self) -> Cache:
        return Cache()

    def shared(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return ``make()``, computed once for these sites and this key."""
        return self._cache.get(key, make)

    def recent(self, kind: str, key: Hashable, make: Callable[[], T], most: int) -> T:
        """Like ``shared``, but only the ``most`` latest values of this ``kind`` are kept."""
        return self.shared(kind, lambda: Cache(most)).get(key, make)


@dataclass(frozen=True, eq=False)
class Points(_SharedSetUp):
    """Scattered sites.

    Attributes
    ----------
    coordinates
        (n, d), Cartesian. Sites may repeat.
    region
        In two dimensions, the shapely (Multi)Polygon that the user gave, if any. Read it through
        ``geometry.regions.outline``, which falls back on the convex hull.
    limits
        (2, d): the corners of the box that holds the region. By default, that of the sites.
    on_sphere
        The coordinates are 3-D chord coordinates of sites spread over the globe. Distances are
        meaningful, but blocks and windows are not.
    """

    coordinates: Array
    units: Units
    region: Any = None
    limits: Array | None = None
    on_sphere: bool = False

    @property
    def n(self) -> int:
        return len(self.coordinates)

    @property
    def ndim(self) -> int:
        return self.coordinates.shape[1]

    @cached_property
    def bounds(self) -> Array:
        """(2, d): the lower and upper corner of the region."""
        if self.region is not None:
            return np.reshape(self.region.bounds, (2, 2))
        return extent(self.coordinates) if self.limits is None else self.limits


@dataclass(frozen=True, eq=False)
class Lattice(_SharedSetUp):
    """The cells of a regular grid that hold data, listed in C order.

    Attributes
    ----------
    mask
        True where a cell holds data. Axes run x, y, then any other, each ascending.
    spacing
        (d,): the sides of a cell.
    corner
        (d,): the outer, lower corner of cell (0, ..., 0).
    region
        Like ``mask``: the cells inside the polygon that the user gave, if any. Read it through
        ``geometry.regions.footprint``.
    """

    mask: Array
    spacing: Array
    corner: Array
    units: Units
    region: Array | None = None
    on_sphere: bool = field(default=False, init=False)

    @cached_property
    def n(self) -> int:
        return int(np.count_nonzero(self.mask))

    @property
    def ndim(self) -> int:
        return self.mask.ndim

    @property
    def bounds(self) -> Array:
        """(2, d): the lower and upper corner of the grid."""
        return np.array([self.corner, self.corner + self.spacing * self.mask.shape])

    @cached_property
    def coordinates(self) -> Array:
        """(n, d): the centres of the cells that hold data."""
        return self.corner + (np.argwhere(self.mask) + 0.5) * self.spacing

    def spread(self, values: Array) -> Array:
        """Lay one row a site out on the grid, with zero in the empty cells."""
        shape = self.mask.shape + values.shape[1:]
        if self.n == self.mask.size:
            return values.reshape(shape)
        grid = np.zeros(shape, values.dtype)
        grid[self.mask] = values
        return grid


Sites: TypeAlias = Points | Lattice


def site_numbers(sites: Sites) -> Array | None:
    """(n,): a number for each distinct site, in order of appearance. None if no site repeats."""

    def numbered() -> Array | None:
        if np.diff(np.sort(sites.coordinates[:, 0])).all():
            return None
        numbers = combined(*sites.coordinates.T)
        return None if numbers[-1] == sites.n - 1 else numbers

    return None if isinstance(sites, Lattice) else sites.shared("site numbers", numbered)


def whole_cells(sites: Sites, lengths: Array) -> Array:
    """(..., d) lengths, rounded to whole cells if the sites are a lattice."""
    if not isinstance(sites, Lattice):
        return lengths
    return np.maximum(np.floor(lengths / sites.spacing + 0.5 + 1e-6), 1) * sites.spacing


def check_enough(count: int, what: str) -> None:
    """Refuse too few sites."""
    if count < FEWEST_SITES:
        raise TooFewSites(
            f"There are only {count} {what}; at least {FEWEST_SITES} are needed. Use a larger "
            "region or more data."
        )
