"""Compact cells of about equal weight, whatever the order of the rows and the units."""

import math
from functools import reduce

import numpy as np

from geoboot.core.arrays import Array, batches, compact, extent, group_sums
from geoboot.geometry.bins import MOST_UNBINNED, OFFSET, SiteBins

#: The most cells, by default. With no more distinct sites than this, each site is a cell.
CELLS = 256
#: A lattice of more sites than the first is summed over at most the second number of squares.
LARGE_LATTICE, COARSE_LATTICE = 2**20, 2**16

_BINS = 128

# Regular grids make two choices equally good. This slight, irrational bias settles such ties the
# same way whatever the rounding error.
_BIAS = 1e-6 * np.sqrt(3)


def unit_axes(coordinates: Array) -> Array:
    """(d, n): the coordinates from their lower corner, in units of the longest side."""
    low, high = extent(coordinates)
    axes = np.subtract(coordinates.T, low[:, None], order="C", dtype=float)
    axes /= (high - low).max() or 1.0
    return axes


def coarsening(shape: tuple[int, ...], most: int) -> tuple[int, ...]:
    """The least power of two that leaves ``most`` cells, sparing axes that are short already."""
    for power in range(63):
        factors = tuple(min(2**power, max(1, size // 16)) for size in shape)
        if math.prod(-(-size // each) for size, each in zip(shape, factors, strict=True)) <= most:
            break
    return factors


def coarse_fill(
    weights: Array, squares: Array, held: Array, shape: tuple[int, ...], factors: tuple[int, ...]
) -> Array:
    """``Sample.fill`` for the ``held`` coarse cells, from their sums of weights and of squares."""
    sides = [
        np.diff(np.arange(0, size, each), append=size)
        for size, each in zip(shape, factors, strict=True)
    ]
    return weights**2 / squares / reduce(np.multiply.outer, sides)[held]


def centres(labels: Array, axes: Array, shares: Array) -> tuple[Array, Array]:
    """The (d, groups) weighted centres of groups of sites, and the groups' weights."""
    weight = np.bincount(labels, shares)
    return group_sums(labels, (axes * shares).T, len(weight)).T / weight, weight


def facing(chords: Array, mean: Array) -> Array:
    """The globe turned to face the sites' ``mean``, so no cell depends on the prime meridian."""
    equatorial, centre = chords[:, 0] + 1j * chords[:, 1], mean[0] + 1j * mean[1]
    if abs(centre) > 1e-6:
        equatorial *= abs(centre) / centre
    return np.column_stack([equatorial.real, equatorial.imag, chords[:, 2]])


def partition(axes: Array, shares: Array, most: int = CELLS, binned: bool = False) -> Array:
    """(n,): each site's cell, from repeated halving of the heaviest cells across their length.

    Sites with the same coordinates always share a cell. Many sites are first gathered into bins,
    unless they are ``binned`` already.
    """
    if binned or len(shares) <= MOST_UNBINNED:
        return _halve(axes, shares, most)
    bins: SiteBins | None = SiteBins.over(axes.max(axis=1))
    while bins is not None:
        numbers, sums = np.empty(len(shares), np.intp), np.zeros((bins.size, 3 + len(axes)))
        for part in batches(len(shares), 32):  # Short batches stay in the cache.
            numbers[part], terms = bins.moments(axes[:, part], shares[part])
            sums += group_sums(numbers[part], terms, bins.size)
        bins = bins.refined(sums, most)
    held = sums[sums[:, 0] > 0]
    return _halve(held[:, 3:].T / held[:, 0], held[:, 0], most)[compact(numbers)]


def _halve(axes: Array, shares: Array, most: int) -> Array:
    axes, labels = np.ascontiguousarray(axes), np.zeros(len(shares), np.intp)
    sites = np.arange(len(shares))
    count = 1
    while count < most:
        low, high = np.full((len(axes), count), np.inf), np.zeros((len(axes), count))
        for axis, lowest, highest in zip(axes, low, high, strict=True):
            np.minimum.at(lowest, labels, axis)
            np.maximum.at(highest, labels, axis)
        cells = np.arange(count)
        along = np.argmax((high - low) * (1 - _BIAS * np.arange(len(axes)))[:, None], axis=0)
        start, length = low[along, cells], (high - low)[along, cells]

        weight = np.bincount(labels, shares)
        priority = np.where(length > 1e-9, weight * (1 - _BIAS * cells * CELLS / most), 0)
        heaviest = np.argsort(-priority)[: most - count]
        chosen = np.sort(heaviest[priority[heaviest] > 0.45 * priority.max()])
        if not len(chosen):
            break

        density = (_BINS - 1) / np.maximum(length, 1e-9)
        place = axes.take((along * len(sites)).take(labels) + sites)
        place -= start.take(labels)
        place *= density.take(labels)
        bins = (place + OFFSET).astype(np.intp) + labels * _BINS
        histogram = np.bincount(bins, shares, count * _BINS).reshape(count, -1)
        below = np.cumsum(histogram[chosen, :-1], axis=1) / weight[chosen, None]
        last, sibling = np.full(count, _BINS), np.zeros(count, np.intp)
        last[chosen] = np.argmin(np.abs(below - (0.5 - _BIAS)), axis=1)
        sibling[chosen] = count + np.arange(len(chosen))
        labels = np.where(np.arange(_BINS) > last[:, None], sibling[:, None], cells[:, None]).take(
            bins
        )
        count += len(chosen)
    return labels
