"""The automatic size of square blocks: a plug-in rule whose pilot is found from the data.

The variance from squares of side ``b`` is, edges aside, the sum over all pairs of sites of their
product times the share of squares that hold both. So one correlogram gives it at every size, and no
block is laid. The pilot is the size from which that curve rises no more than noise would make it.
"""

from dataclasses import dataclass

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.sites import Sites
from geoboot.geometry.lags import LagGrid, lag_grid
from geoboot.methods.sizes.choice import MOST_BLOCKS

#: A rise of this many standard deviations is not noise.
_THRESHOLD = 2.5
#: The pilot lies this far beyond the start of the plateau.
_PILOT_RATIO = 1.4
#: Sizes near the pilot show only part of the bias.
_UNSEEN_BIAS = 1.3
#: The most overlap, which is about one over the number of blocks, of a choice and of a pilot.
_MOST_OVERLAP, _MOST_PILOT_OVERLAP = 0.15, 0.3


@dataclass(frozen=True, eq=False)
class _Design:
    """The set-up of the plateau rule that depends on the sites alone.

    Attributes
    ----------
    sizes
        Ascending sides, each a whole number of the grid's bins.
    overlap
        At each, the chance that a square which holds one site holds another. Centring the values
        takes this share from the variance.
    """

    grid: LagGrid
    sizes: Array
    overlap: Array


def _block_variances(grid: LagGrid, values: Array, sizes: Array) -> Array:
    """At each size, the sum over lags of the products times ``prod(1 - lag / size)``."""
    bins = np.rint(sizes / grid.width).astype(int)
    near = slice(np.searchsorted(grid.rings, bins[-1], "right"))
    # Expanding the product in powers of 1 / size turns every size's sum into a running total.
    powers = [grid.products(grid.sums(values))[near]]
    for lags in grid.lags[:, near] / grid.width:
        shifted = [-lags * each for each in powers]
        powers = [powers[0], *map(np.add, powers[1:], shifted), shifted[-1]]
    totals = [np.cumsum(np.bincount(grid.rings[near], each, bins[-1] + 1)) for each in powers]
    return np.sum([each[bins] / (1.0 * bins) ** power for power, each in enumerate(totals)], 0)


def _design(sites: Sites) -> _Design:
    grid = lag_grid(sites)
    longest = max(int(grid.rings[-1]), 2)
    sizes = np.unique(np.rint(1.12 ** np.arange(np.log(2 * longest) / np.log(1.12)))) * grid.width
    overlap = _block_variances(grid, np.full(sites.n, 1 / sites.n), sizes)
    kept = max(2, np.count_nonzero(overlap <= _MOST_PILOT_OVERLAP))
    return _Design(grid, sizes[:kept], np.minimum(overlap[:kept], 0.99))


def variances_with_edges(sites: Sites, influence: Array, side: float) -> Array:
    """(p,): the variances from all squares of this side, even those that cross the region's edge.

    They are zero for a side below what the correlogram can see.
    """
    grid = lag_grid(sites)
    bins = min(side / grid.width + 1e-6, 4.0 * max(grid.shape))
    if bins < 1:
        return np.zeros(influence.shape[1])
    ends = (np.floor(bins) + np.arange(2)) * grid.width
    weights = np.array([1 - bins % 1, bins % 1])
    return np.array([weights @ _block_variances(grid, column, ends) for column in influence.T])


def _reach(design: _Design, values: Array, ndim: int) -> float:
    """The length ``a`` for which size ``b`` finds ``(1 - a / b) ** d`` of the variance."""
    if not values.any():
        return 0.0
    variances = _block_variances(design.grid, values / np.abs(values).max(), design.sizes)
    # Repeated sites can cancel exactly.
    variances = np.maximum(variances, 1e-12) / (1 - design.overlap)
    usable = max(1, np.count_nonzero(design.overlap <= _MOST_OVERLAP))
    logs, noise = np.log(variances[:usable]), 2 * (2 / 3) ** ndim * design.overlap[:usable]
    by_chance = _THRESHOLD * np.sqrt(np.maximum(noise - noise[:, None], 0))
    rises = np.triu(logs - logs[:, None] > by_chance + 1e-9).any(axis=1)
    pilot = np.clip(_PILOT_RATIO * design.sizes[np.argmin(rises)], *design.sizes[[1, -1]])
    near, far = np.interp([pilot / 2, pilot], design.sizes, variances)
    gain = max(1 - (near / far) ** (1 / ndim), 0)
    return float(_UNSEEN_BIAS * pilot * gain / (1 + gain))


def plateau_size(sites: Sites, influence: Array) -> tuple[float, float]:
    """The side with the least mean squared error, averaged over the (n, p) influence's columns,
    and the length by which the dependence of the worst column shortens a block."""
    design, ndim = sites.shared("plateau", lambda: _design(sites)), sites.ndim
    reach = np.array([[_reach(design, column, ndim)] for column in influence.T])
    sizes = design.grid.width * 2 ** np.arange(
        -1, np.log2(design.sizes[-1] / design.grid.width) + 0.01, 1 / 8
    )
    # Below one bin, a square's share of the sites falls with its volume.
    overlap = np.interp(sizes**ndim, [0, *design.sizes**ndim], [0, *design.overlap])
    kept = np.maximum(1 - reach / sizes, 0) ** ndim * (1 - overlap)
    # Squares that must fit inside the region see less of its edge, which adds to the noise.
    noise = 2 * (2 / 3) ** ndim * overlap * (1 + overlap ** (1 / ndim)) ** ndim
    errors = np.mean((1 - kept) ** 2, axis=0) + noise
    errors[1:][overlap[1:] > _MOST_OVERLAP] = np.inf
    errors[:-1][overlap[:-1] < 1 / MOST_BLOCKS] = np.inf
    return float(sizes[np.argmin(errors)]), float(reach.max())
