"""The size that minimises the estimated error of the variance, from a flat-top pilot.

This is the rule of Shao (2010, section 6.3), with sums over the lags at which the sites are
actually paired in place of its integrals. So it holds in any dimension and for uneven designs.
"""

from dataclasses import dataclass

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.sample import Sample
from geoboot.core.sites import Sites
from geoboot.geometry.lags import LagGrid, lag_grid
from geoboot.methods.wild.kernels import Kernel

#: Below this many independent patches of multipliers, a variance is too low and too noisy.
FEWEST_PATCHES = 8
_SIZE_RATIO = 2**0.25
_QUIET_RINGS = 5
_BAND_THRESHOLD = 2.5
#: A pilot cut off where the correlogram sinks into noise sees about half of the bias.
_UNSEEN_BIAS = 2.0
#: At this relative squared error a standard error is good to 0.5%; smaller sizes only cost time.
_NEGLIGIBLE_NOISE = 1e-4


@dataclass(frozen=True, eq=False)
class Ladder:
    """Candidate sizes, up to the largest that leaves ``FEWEST_PATCHES``.

    Attributes
    ----------
    lags
        The grid's lags, with the first standing for two different sites in one bin.
    pairs
        At each lag, the sum of the products of the sites' shares.
    weights
        For each size, the kernel at the lags within its reach.
    overlap
        For each size, the mean of the kernel over all pairs: one over the number of patches, and
        the share of the variance that centring the values takes away.
    noise
        For each size, the variance of the variance estimate over its squared mean.
    """

    grid: LagGrid
    lags: Array
    pairs: Array
    sizes: Array
    weights: list[Array]
    overlap: Array
    noise: Array


def ladder_for(sites: Sites, kernel: Kernel, weights: Array | None = None) -> Ladder:
    """The candidates for these sites, with these observation weights."""
    if weights is not None:
        return _ladder(sites, kernel, weights / weights.sum())
    return sites.shared(
        ("wild ladder", kernel), lambda: _ladder(sites, kernel, np.full(sites.n, 1 / sites.n))
    )


def _ladder(sites: Sites, kernel: Kernel, shares: Array) -> Ladder:
    grid = lag_grid(sites)
    pairs = grid.products(grid.sums(shares))
    lags = grid.lags.copy()
    lags[:, 0] = grid.width / 3
    own = shares @ shares
    sizes = grid.width * _SIZE_RATIO ** np.arange(80)
    weights: list[Array] = []
    moments = []
    for size in sizes:
        within = np.searchsorted(grid.rings, kernel.reach * size / grid.width + 1)
        weight = kernel(lags[:, :within] / size)
        means = [each @ pairs[:within] + own * (1 - each[0]) for each in (weight, weight**2)]
        # The margin is for the error of binning.
        if weights and means[0] > 0.95 / FEWEST_PATCHES:
            break
        weights.append(weight)
        moments.append(means)
    overlap, squares = np.transpose(moments)
    return Ladder(grid, lags, pairs, sizes[: len(weights)], weights, overlap, 2 * squares)


def _last_significant_ring(grid: LagGrid, sums: Array, products: Array, n: int) -> int:
    """Politis and White's (2004) lag: the first after which five in a row look like noise."""
    totals = np.bincount(grid.rings, products)
    spread = np.sqrt(2 * np.bincount(grid.rings, np.abs(grid.products(sums**2))))
    loud = np.abs(totals) > 2 * np.sqrt(np.log10(n)) * spread + 1e-9 * totals[0]
    rings = np.union1d([1], np.flatnonzero(loud[1:]) + 1)
    return int(rings[np.argmax(np.diff(rings, append=np.inf) > _QUIET_RINGS)])


def _last_significant_band(ladder: Ladder, products: Array, threshold: float) -> int:
    """The first ring from which going 2, 4, 8, ... times as far adds only noise to the sum.

    Pooling lags finds dependence that is weak at each lag but reaches far.
    """
    totals = np.cumsum(np.bincount(ladder.grid.rings, products, minlength=2))
    pairs = np.cumsum(np.bincount(ladder.grid.rings, ladder.pairs, minlength=2))
    rings = np.arange(1, len(totals))
    outer = np.minimum(rings << np.arange(1, len(rings).bit_length() + 1)[:, None], rings[-1])
    band = np.maximum(pairs[outer] - pairs[rings], 0)
    # Centring the values takes from every band in proportion to its pairs.
    excess = totals[outer] - totals[rings] * (1 - band)
    noise = np.maximum(totals[rings], totals[0]) * (threshold * np.sqrt(2 * band) + 1e-9)
    return int(rings[np.argmax(np.all(np.abs(excess) <= noise, axis=0))])


@dataclass(frozen=True, eq=False)
class ErrorCurve:
    """The estimated relative mean squared error of the variance at each size.

    Attributes
    ----------
    shortfalls
        The share of the variance that each size is estimated to miss, for the worst of the
        parameters whose dependence stands out from the noise.
    """

    sizes: Array
    errors: Array
    shortfalls: Array

    @property
    def shortfall(self) -> float:
        """The share of the variance that the best size is estimated to miss."""
        return float(self.shortfalls[np.argmin(self.errors)])

    @property
    def best(self) -> float:
        """The size at the lowest point of a parabola through the three best candidates."""
        index = int(np.argmin(self.errors))
        if not 0 < index < len(self.sizes) - 1:
            return float(self.sizes[index])
        before, at, after = self.errors[index - 1 : index + 2]
        steps = (before - after) / (2 * (before + after - 2 * at))
        return float(self.sizes[index] * _SIZE_RATIO**steps)


def error_curve(
    sample: Sample, influence: Array, kernel: Kernel, published: bool, cutoff: float | None = None
) -> ErrorCurve:
    """The estimated error of the variance at each size, averaged over the parameters.

    Parameters
    ----------
    published
        Use the published cut-off of the pilot and the leading term of the bias. Otherwise the
        cut-off pools lags, and the bias is that of the whole kernel and of centring.
    cutoff
        The pilot's M, as a length, if it is given.
    """
    ladder = ladder_for(sample.sites, kernel, sample.weights)
    grid, biases, shortfalls = ladder.grid, [], np.zeros(len(ladder.sizes))
    # One false alarm among the parameters would set the size for them all.
    threshold = np.sqrt(_BAND_THRESHOLD**2 + 4 * np.log(influence.shape[1]))
    for column in influence.T:
        column = column / (np.linalg.norm(column) or 1.0)
        sums = grid.sums(column)
        products = grid.products(sums)
        if cutoff is not None:
            reach = cutoff / grid.width
        elif published:
            reach = _last_significant_ring(grid, sums, products, sample.n)
        else:
            reach = _last_significant_band(ladder, products, threshold)
        within = np.searchsorted(grid.rings, 2 * reach)
        flat_top = np.minimum(2 - grid.rings[:within] / reach, 1)
        pilot = products[:within] * flat_top
        # A flat-top sum can be negative.
        variance = max(pilot.sum(), 0.1 * pilot[0], 1e-9)
        pilot[0] -= column @ column
        kept = np.array([weight[:within] @ pilot[: len(weight)] for weight in ladder.weights])
        bias = _UNSEEN_BIAS * (pilot.sum() - kept) / variance + ladder.overlap
        if pilot.sum() > threshold * np.sqrt(2 * ladder.pairs[:within] @ flat_top**2):
            shortfalls = np.maximum(shortfalls, bias)
        if published:
            moment = pilot @ np.sum(ladder.lags[:, :within] ** kernel.order, axis=0)
            bias = kernel.curvature * moment / ladder.sizes**kernel.order / variance
        biases.append(bias)
    errors = np.mean(np.square(biases), axis=0) + ladder.noise
    first = 0 if published else np.argmax(ladder.noise >= _NEGLIGIBLE_NOISE)
    return ErrorCurve(ladder.sizes[first:], errors[first:], shortfalls[first:])
