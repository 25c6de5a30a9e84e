"""Block membership by point-in-polygon tests, for small sets of scattered sites."""

from functools import cached_property

import numpy as np
import scipy

from geoboot.core.arrays import Array, batches, ranges
from geoboot.core.errors import check_memory
from geoboot.core.sites import Points
from geoboot.geometry import regions
from geoboot.geometry.blocks.layout import BlockLayout
from geoboot.geometry.blocks.scheme import Scheme, Tabled, Taper, TileSums

_MOST_SITES = 5000
_MOST_TESTS = 2e7


class Exact(Scheme):
    """A sparse matrix with a row for each shape of tile at each origin, and a column a site.

    Shape 0 is the whole block; each clipped tile is a shape of its own.
    """

    @staticmethod
    def affords(layout: BlockLayout) -> bool:
        """Whether the sites are few enough, and the blocks too, for this scheme."""
        n = layout.sites.n
        if not isinstance(layout.sites, Points) or n > _MOST_SITES:
            return False
        depth = np.ceil(layout.lengths / layout.step - 1e-6).prod()
        if not layout.on_grid:
            depth = n / len(layout.complete)
        shapes = 1 + np.count_nonzero(~layout.complete)
        return bool(shapes * (n * depth + 4 * layout.n_origins) <= _MOST_TESTS)

    def __init__(self, layout: BlockLayout) -> None:
        super().__init__(layout)
        assert isinstance(layout.sites, Points)
        self._points = layout.sites
        self._offsets = regions.site_offsets(layout.sites)
        self._shapes = np.cumsum(~layout.complete) * ~layout.complete
        self._origin, self._site = self._pairs()

    def _pairs(self) -> tuple[Array, Array]:
        """Every source block with every site in it, ordered by block."""
        layout, offsets = self.layout, self._offsets
        # A box is a ball of the maximum norm.
        blocks = scipy.spatial.cKDTree(layout.origins / layout.lengths + 0.5)
        sites = scipy.spatial.cKDTree(offsets / layout.lengths)
        pairs = blocks.sparse_distance_matrix(sites, 0.5, np.inf, output_type="ndarray")
        return np.divmod(np.sort(pairs["i"] * len(offsets) + pairs["j"]), len(offsets))

    @property
    def _places(self) -> Array:
        """(pairs, d): where in its block each site lies."""
        return self._offsets[self._site] - self.layout.origins[self._origin]

    def _matrix(self, rows: Array, sites: Array, n_shapes: int) -> "scipy.sparse.csr_array":
        counts = np.bincount(rows, minlength=n_shapes * self.layout.n_origins)
        starts = np.concatenate([[0], np.cumsum(counts)])
        return scipy.sparse.csr_array(
            (np.ones(len(sites)), sites, starts), (len(counts), self._points.n)
        )

    @cached_property
    def _whole(self) -> "scipy.sparse.csr_array":
        return self._matrix(self._origin, self._site, 1)

    @cached_property
    def _every_shape(self) -> "scipy.sparse.csr_array":
        corners, places = self.layout.tiles[~self.layout.complete], self._places.T
        rows, sites = [self._origin], [self._site]
        for part in batches(len(corners), 4 * places.size):
            moved = corners[part].T[:, :, None] + places[:, None]
            inside = regions.contains(self._points, moved.reshape(len(moved), -1).T)
            shape, pair = np.nonzero(inside.reshape(moved.shape[1:]))
            rows.append((1 + part.start + shape) * self.layout.n_origins + self._origin[pair])
            sites.append(self._site[pair])
        return self._matrix(np.concatenate(rows), np.concatenate(sites), 1 + len(corners))

    def block_sums(self, values: Array, taper: Taper | None = None) -> Array:
        matrix = self._whole
        if taper is not None:
            matrix = matrix.copy()
            matrix.data = taper(self._places / self.layout.lengths).prod(axis=1)
        return matrix @ values

    def tile_sums(self, values: Array) -> TileSums:
        matrix, width = self._every_shape, values.shape[1]
        check_memory(
            16 * matrix.shape[0] * width,
            f"Block sums of {width:,} terms",
            "Give a larger step, or use method='auto'.",
        )
        return Tabled((matrix @ values).T.reshape(width, -1, self.layout.n_origins), self._shapes)

    def members(self, draws: Array) -> tuple[Array, Array]:
        matrix, rows = self._every_shape, (self._shapes * self.layout.n_origins + draws).ravel()
        places, tile = ranges(matrix.indptr[rows], matrix.indptr[rows + 1])
        return matrix.indices[places], tile

    @cached_property
    def expected(self) -> Array:
        uses = np.bincount(self._shapes) / self.layout.n_origins
        return np.repeat(uses, self.layout.n_origins) @ self._every_shape
