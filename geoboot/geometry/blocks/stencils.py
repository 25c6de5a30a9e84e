"""Sums over clipped tiles, from the corners of their shapes in a summed-area table."""

from dataclasses import dataclass

import numpy as np

from geoboot.core.arrays import Array, batches
from geoboot.geometry.blocks.scheme import Tabled, TileSums, take_columns

#: The closed-form variance visits every origin of the clipped tiles, up to this many look-ups.
_MOST_LOOK_UPS = 5e7


@dataclass(frozen=True, eq=False)
class Stencils:
    """The sum over shape ``s`` at origin ``o`` adds ``signs * table[o + corners]`` for its entries.

    Attributes
    ----------
    owners
        The shape of each entry, ascending. Every shape has some.
    """

    owners: Array
    corners: Array
    signs: Array

    @classmethod
    def of(cls, masks: Array, strides: Array) -> "Stencils":
        """From (shapes, *widths) masks, for a table with these strides."""
        change = masks.astype(np.int8)
        for axis in range(1, masks.ndim):
            change = -np.diff(change, axis=axis, prepend=np.int8(0), append=np.int8(0))
        owners, *corner = np.nonzero(change)
        return cls(owners, strides @ corner, change[change != 0].astype(float))

    def sums(self, table: Array, columns: Array | int, origins: Array) -> Array:
        """(rows, shapes), from the table's flat places of (rows, shapes) origins."""
        entries = take_columns(table, columns, origins.take(self.owners, axis=1) + self.corners)
        entries *= self.signs
        return np.add.reduceat(entries, np.flatnonzero(np.diff(self.owners, prepend=-1)), axis=1)


@dataclass(eq=False)
class Stencilled(TileSums):
    """Complete tiles from a table of block sums, and clipped ones from their stencils.

    Attributes
    ----------
    table, origins
        (q, entries) summed-area tables, and the (m,) places of the origins in them.
    clipped
        The tile of each stencil. A tile that is neither here nor complete holds no cell.
    expected
        (q,): the expected total.
    """

    whole: Tabled
    table: Array
    origins: Array
    stencils: Stencils
    clipped: Array
    expected: Array

    def __post_init__(self) -> None:
        self.cost = self.whole.cost + len(self.stencils.owners)

    def by_tile(self, draws: Array, columns: Array | int) -> Array:
        sums = self.whole.by_tile(draws, columns)
        origins = self.origins[draws[:, self.clipped]]
        sums[:, self.clipped] = self.stencils.sums(self.table, columns, origins)
        return sums

    def mean(self) -> Array:
        return self.expected

    def covariance(self, count: int) -> Array:
        stencils, uses = self._distinct()
        origins = self._visited(len(stencils.owners))
        totals, products = np.zeros((count, len(uses))), np.zeros((count, count))
        for part in batches(len(origins), 16 * count * len(stencils.owners)):
            at = np.broadcast_to(origins[part, None], (len(origins[part]), len(uses)))
            sums = np.array([stencils.sums(self.table, each, at) for each in range(count)])
            sums *= np.sqrt(uses)
            totals += sums.sum(axis=1)
            products += sums.reshape(count, -1) @ sums.reshape(count, -1).T
        clipped = (products - totals @ totals.T / len(origins)) / len(origins)
        return self.whole.covariance(count) + clipped

    def _distinct(self) -> tuple[Stencils, Array]:
        """One stencil for each different shape, and the number of tiles that have it."""
        owners, corners, signs = self.stencils.owners, self.stencils.corners, self.stencils.signs
        parts = np.split(np.column_stack([corners, signs]), np.flatnonzero(np.diff(owners)) + 1)
        seen: dict[bytes, int] = {}
        firsts = [seen.setdefault(part.tobytes(), shape) for shape, part in enumerate(parts)]
        shapes, uses = np.unique(firsts, return_counts=True)
        kept = np.isin(owners, shapes)
        return Stencils(np.searchsorted(shapes, owners[kept]), corners[kept], signs[kept]), uses

    def _visited(self, entries: int) -> Array:
        """All the origins, or enough that the standard error is good to about 0.3%."""
        share = len(self.clipped) / self.whole.cost
        count = int(max(_MOST_LOOK_UPS / entries, 50_000 * share**2, 1000))
        if count >= len(self.origins):
            return self.origins
        # Multiples of the golden ratio spread evenly, and fall in step with no row length.
        places = np.sort(np.arange(count) * (np.sqrt(5) - 1) / 2 % 1)
        return self.origins[(places * len(self.origins)).astype(np.intp)]
