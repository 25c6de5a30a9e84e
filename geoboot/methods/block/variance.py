"""The variance at a size without resampling, and the size rule of Lahiri and Zhu (2006)."""

from dataclasses import replace
from itertools import product

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.sites import Lattice
from geoboot.geometry.blocks import BlockLayout, scheme_for
from geoboot.geometry.regions import sides, volume
from geoboot.methods.block.taper import Trapezoid

#: With this many origins, a denser grid of them tells a size rule nothing new.
_AMPLE_ORIGINS = 2**18


class BlockSums:
    """The sums of some influence values, and the share of the sites, in each source block."""

    def __init__(self, layout: BlockLayout, influence: Array, slope: float | None) -> None:
        if isinstance(layout.sites, Lattice) and layout.n_origins > _AMPLE_ORIGINS:
            cells = np.maximum(layout.cells(layout.lengths) // 8, layout.cells(layout.step))
            thinned = replace(layout, step=cells * layout.sites.spacing)
            layout = thinned if thinned.n_origins else layout
        scheme = scheme_for(layout)
        self.layout = layout
        self.sums = scheme.block_sums(influence, Trapezoid(slope) if slope else None)
        self.shares = scheme.block_counts / len(influence)

    def variance(self, chosen: Array | slice = slice(None)) -> Array:
        """(p,): the variance of the region's total, if all its blocks were like the chosen ones."""
        sums, shares = self.sums[chosen], self.shares[chosen]
        if not shares.sum() > 0:
            return np.zeros(sums.shape[1])
        deviations = sums - shares * sums.sum(axis=0) / shares.sum()
        tiles = volume(self.layout.sites) / self.layout.lengths.prod()
        return np.mean(deviations**2, axis=0) / shares.mean() ** 2 / tiles

    def subregions(self) -> Array:
        """(3 ** d, m): which blocks lie in each box of half the region's side, a quarter apart."""
        layout = self.layout
        low = ((layout.origins - layout.start) / sides(layout.sites)).T
        high = low + (layout.lengths / sides(layout.sites))[:, None]
        along = [
            [(first > start - 1e-7) & (last < start + 0.5 + 1e-7) for start in (0, 0.25, 0.5)]
            for first, last in zip(low, high, strict=True)
        ]
        return np.array([np.logical_and.reduce(each) for each in product(*along)])


def empirical_index(layouts: list[BlockLayout], influence: Array, slope: float | None) -> int:
    """The best of some ascending sizes, by the rule of Hall, Horowitz and Jing (1995).

    The size whose variances on subregions come closest to a pilot's on the whole region is scaled
    up from the subregion's volume to the region's. It is then the pilot for a second round.
    """
    sites = layouts[0].sites
    whole, parts, filled = [], [], []
    for layout in layouts:
        blocks = BlockSums(layout, influence, slope)
        inside = blocks.subregions()
        whole.append(blocks.variance())
        parts.append([blocks.variance(each) for each in inside])
        filled.append(inside.sum(axis=1))
    # A box that holds little of a ragged region is no smaller copy of it.
    estimates: Array = np.array(parts)[:, filled[0] >= filled[0].max() / 2]
    logs = np.log([layout.lengths for layout in layouts]).mean(axis=1)
    rate = 1 / (sites.ndim + (4 if slope else 2))

    def nearest(log_length: float) -> int:
        return int(np.argmin(np.abs(logs - log_length - 1e-6)))

    best = nearest(np.log(volume(sites) / sites.n) / sites.ndim + rate * np.log(sites.n))
    for _ in range(2):
        errors = np.mean((estimates / np.maximum(whole[best], 1e-300) - 1) ** 2, axis=(1, 2))
        best = nearest(logs[np.argmin(errors)] + rate * sites.ndim * np.log(2))
    return best
