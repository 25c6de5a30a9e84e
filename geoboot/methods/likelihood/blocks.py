"""The sums over the blocks, in the data and in their block-bootstrap resamples."""

from functools import cached_property

import numpy as np

from geoboot.core.arrays import Array, group_sums
from geoboot.core.errors import TooFewSites
from geoboot.core.run import Run
from geoboot.core.sites import Lattice, Sites
from geoboot.geometry import regions
from geoboot.geometry.blocks import BlockLayout, scheme_for
from geoboot.geometry.windows import cell_numbers, summed_area, window_sums, windows_inside


def overlap_of(layout: BlockLayout) -> float:
    """How many blocks hold a site far from the boundary: the paper's ``b ** d``."""
    return float(np.maximum(layout.lengths / layout.step, 1).prod())


class EquationSums:
    """Maps (n, r) terms to their weighted sums over the N blocks that hold sites, (r, N).

    An empty block meets any constraint, so it leaves the likelihood ratio as it is.
    """

    def __init__(self, layout: BlockLayout, shares: Array) -> None:
        self.layout, self.overlap = layout, overlap_of(layout)
        self._scheme, self._shares = scheme_for(layout), shares
        counts, mass = self._scheme.block_sums(np.column_stack([shares > 0, shares])).T
        self._held = np.flatnonzero((counts > 0.5) & (mass > 0))
        #: (N,): the total weight in each block.
        self.mass = mass[self._held]
        self.require(1)

    def __call__(self, terms: Array) -> Array:
        return self._scheme.block_sums(terms * self._shares[:, None]).T.take(self._held, axis=1)

    def require(self, n_equations: int) -> None:
        """Refuse blocks that are too few to surround zero."""
        if len(self.mass) <= n_equations:
            raise TooFewSites(
                f"With size={self.layout.sites.units.describe(self.layout.lengths)}, "
                f"{len(self.mass)} block(s) hold sites: too few for {n_equations} equation(s). "
                "Use a smaller size or step, or method='auto'."
            )


class StepGrid:
    """The cells between the block origins. Each block and each tile is a box of whole cells.

    If the layout's step does not divide its size, the grid is that of the nearest step that does.
    """

    def __init__(self, layout: BlockLayout) -> None:
        sites = layout.sites
        if isinstance(sites, Lattice):
            cells = layout.cells(layout.lengths)
            self.widths = cells // np.gcd(cells, layout.cells(layout.step))
        else:
            self.widths = np.ceil(layout.lengths / layout.step - 1e-6).astype(int)
        step = layout.lengths / self.widths
        if not np.allclose(step, layout.step, rtol=1e-9, atol=0):
            layout = BlockLayout(sites, layout.lengths, step, layout.plan)
        self.layout = layout
        self.shape = tuple(self.widths * layout.tiling.share.shape)
        #: (n,): the cell of each site.
        self.numbers = cell_numbers(_offsets(sites) - layout.start, step, self.shape)

    @classmethod
    def of(cls, layout: BlockLayout) -> "StepGrid":
        return layout.sites.shared(("step grid", layout), lambda: cls(layout))

    @cached_property
    def reached(self) -> Array:
        """(n,): the sites that lie in some block."""
        spare = np.subtract(self.shape, self.layout.admissible.shape)
        padded = np.pad(self.layout.admissible, list(zip(self.widths - 1, spare, strict=True)))
        return ~windows_inside(~padded, self.widths).take(self.numbers)

    def binned(self, values: Array) -> Array:
        """(cells, r): the sums of (n, r) values."""
        return group_sums(self.numbers, values, int(np.prod(self.shape)))

    def draw(self, run: Run, numbers: range) -> Array:
        """(*cells, count): for each resample, the cell of the data that fills each cell.

        A block lies inside the region, so it never meets the part of a tile that is clipped away.
        """
        tiles, within, origins = self._places
        return origins[scheme_for(self.layout).draw(run, numbers)].T[tiles] + within[..., None]

    def block_sums(self, binned: Array, sources: Array) -> Array:
        """(count, r, N): the block sums of the resamples that ``draw`` gave."""
        table = summed_area(binned.take(sources, axis=0), len(self.shape))
        sums = window_sums(table, self.widths)[self.layout.admissible]
        return np.ascontiguousarray(sums.transpose(1, 2, 0))

    @cached_property
    def _places(self) -> tuple[Array, Array, Array]:
        """The tile of each cell that blocks may cover, its place in that tile, and the origins."""
        admissible, touched = self.layout.admissible, self.layout.tiling.touched
        cells = np.indices(tuple(admissible.shape + self.widths - 1))
        tiles, within = np.divmod(cells, self.widths.reshape(-1, *[1] * admissible.ndim))
        numbers = np.maximum(np.cumsum(touched) - 1, 0).reshape(touched.shape)
        return (
            numbers[tuple(tiles)],
            np.ravel_multi_index(tuple(within), self.shape),
            np.ravel_multi_index(np.nonzero(admissible), self.shape),
        )


def _offsets(sites: Sites) -> Array:
    if isinstance(sites, Lattice):
        return sites.coordinates - sites.corner
    return regions.site_offsets(sites)
