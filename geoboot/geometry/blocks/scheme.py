"""What a block-resampling scheme offers, however it finds the sites in a block."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.run import Run
from geoboot.core.sites import Lattice
from geoboot.geometry.blocks.layout import BlockLayout

#: A weight for each position in (0, 1) across a block, with a mean square of one.
Taper = Callable[[Array], Array]


class TileSums(ABC):
    """The sums of q columns over the resampled tiles. Draws are (resamples, K) origin numbers."""

    #: The look-ups that one resample of one column takes.
    cost: int

    @abstractmethod
    def by_tile(self, draws: Array, columns: Array | int) -> Array:
        """(resamples, K): the sums of one column, or of one column for each resample."""

    @abstractmethod
    def mean(self) -> Array:
        """(q,): the total over all tiles, averaged over all possible resamples."""

    @abstractmethod
    def covariance(self, count: int) -> Array:
        """The covariance of the totals of the first ``count`` columns."""


@dataclass(eq=False)
class Tabled(TileSums):
    """Sums looked up in a (q, shapes, m) ``table``, by each tile's shape and its origin."""

    table: Array
    shapes: Array
    factors: Array | None = None

    def __post_init__(self) -> None:
        self.cost = len(self.shapes)
        self.table = np.ascontiguousarray(self.table)
        # Equal weights on a full grid come last, and need no looking up.
        self._even = len(self.table) - 1 if np.ptp(self.table[-1]) == 0 else None

    def by_tile(self, draws: Array, columns: Array | int) -> Array:
        _, n_shapes, n_origins = self.table.shape
        places = draws + self.shapes * n_origins if n_shapes > 1 else draws
        if isinstance(columns, int) and columns == self._even:
            sums = np.full(draws.shape, self.table[-1, 0, 0])
        else:
            sums = take_columns(self.table, columns, places)
        return sums if self.factors is None else sums * self.factors

    def _uses(self, power: int) -> Array:
        weights = None if self.factors is None else self.factors**power
        return np.bincount(self.shapes, weights, self.table.shape[1])

    def mean(self) -> Array:
        return self.table.mean(axis=2) @ self._uses(1)

    def covariance(self, count: int) -> Array:
        centred = self.table[:count] - self.table[:count].mean(axis=2, keepdims=True)
        centred *= np.sqrt(self._uses(2) / self.table.shape[2])[:, None]
        return centred.reshape(count, -1) @ centred.reshape(count, -1).T


def take_columns(table: Array, columns: Array | int, places: Array) -> Array:
    """Entries of a contiguous (q, ...) table at flat ``places``, in one column for each row."""
    if isinstance(columns, int):
        return table[columns].take(places)
    return table.take(places + columns[:, None] * table[0].size)


class Scheme(ABC):
    """Each tile is filled from a source block drawn at random, cut to the tile's own shape."""

    def __init__(self, layout: BlockLayout) -> None:
        self.layout = layout

    def draw(self, run: Run, numbers: range) -> Array:
        """(len(numbers), K): for each of these resamples, the source block of each tile.

        A resample has its own stretch of one stream. So it is the same however the resamples are
        batched, and every statistic sees the same ones.
        """
        count, generator = len(self.layout.complete), run.generator(0)
        generator.bit_generator.advance(numbers.start * count)  # type: ignore[attr-defined]
        uniform = generator.random((len(numbers), count))
        uniform *= self.layout.n_origins
        return uniform.astype(np.intp)

    @abstractmethod
    def block_sums(self, values: Array, taper: Taper | None = None) -> Array:
        """(m, q): the sums of (n, q) values over each whole source block."""

    @abstractmethod
    def tile_sums(self, values: Array) -> TileSums:
        """The sums of (n, q) values over the tiles of any resample."""

    @abstractmethod
    def members(self, draws: Array) -> tuple[Array, Array]:
        """The sites of (..., K) draws, and the flat place in ``draws`` that brings each."""

    @property
    @abstractmethod
    def expected(self) -> Array:
        """(n,): the mean number of times that each site is in a resample."""

    @cached_property
    def block_counts(self) -> Array:
        """(m, 1): the number of sites in each source block."""
        layout, sites = self.layout, self.layout.sites
        if isinstance(sites, Lattice) and sites.n == sites.mask.size:
            return np.broadcast_to(
                float(layout.cells(layout.lengths).prod()), (layout.n_origins, 1)
            )
        return self.block_sums(np.ones((sites.n, 1)))

    def counts(self, draw: Array) -> Array:
        """(n,): the number of times that each site is in one resample."""
        return np.bincount(self.members(draw)[0], minlength=self.layout.sites.n)

    def moved(self, draw: Array) -> tuple[Array, Array]:
        """The sites of one resample, and their coordinates once their blocks are in place."""
        index, tile = self.members(draw)
        shifts = self.layout.tiles - self.layout.origins[draw]
        return index, self.layout.sites.coordinates[index] + shifts[tile]
