"""Binning, and sums over every window of a grid, in 1 to 3 dimensions."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from geoboot.core.arrays import Array, batches, group_sums


def cell_numbers(offsets: Array, spacing: Array, shape: Sequence[int]) -> Array:
    """(n,): the C-order cell of each (n, d) offset from a grid's corner. Cells are half-open."""
    numbers = np.zeros(len(offsets), np.intp)
    for rows in batches(len(offsets), 128):  # Short enough to stay in the processor's cache.
        part = numbers[rows]
        for column, side, count in zip(offsets[rows].T, spacing, shape, strict=True):
            part *= count
            part += np.clip((column / side).astype(np.intp), 0, count - 1)
    return numbers


def binned(numbers: Array, values: Array, shape: Sequence[int]) -> Array:
    """(*shape, q): the sums of (n, q) values in each cell."""
    return group_sums(numbers, values, int(np.prod(shape))).reshape(*shape, values.shape[1])


def summed_area(grid: Array, ndim: int, dtype: type = float) -> Array:
    """The table whose entry (i, j) is the sum of ``grid[:i, :j]``. Axes beyond ``ndim`` are kept.

    Centre the values first, or a large offset takes the digits.
    """
    table: Array = np.zeros(tuple(n + 1 for n in grid.shape[:ndim]) + grid.shape[ndim:], dtype)
    table[(slice(1, None),) * ndim] = grid
    by_rows = table[0].size >= 256  # Adding whole rows is then faster than a strided cumsum.
    for previous, row in pairwise(table) if by_rows else ():
        row += previous
    for axis in range(by_rows, ndim):
        np.cumsum(table, axis=axis, out=table)
    return table


def window_sums(table: Array, widths: Sequence[int] | Array) -> Array:
    """From a summed-area table, the sum over each box of ``widths`` cells, by its lower corner."""
    for axis, width in enumerate(widths):
        before = (slice(None),) * axis
        table = table[(*before, slice(width, None))] - table[(*before, slice(None, -width))]
    return table


def windows_inside(mask: Array, widths: Sequence[int] | Array) -> Array:
    """Which boxes of ``widths`` cells hold only true cells, by their lower corner."""
    for axis, width in enumerate(widths):
        before, reached = (slice(None),) * axis, 1
        while reached < width:
            shift = min(reached, width - reached)
            mask = mask[(*before, slice(shift, None))] & mask[(*before, slice(None, -shift))]
            reached += shift
    return mask


def bounding_slices(mask: Array) -> tuple[slice, ...]:
    """The smallest box that holds all the true cells of a mask that has some."""
    axes = range(mask.ndim)
    held = [np.flatnonzero(mask.any(axis=tuple(b for b in axes if b != a))) for a in axes]
    return tuple(slice(int(each[0]), int(each[-1]) + 1) for each in held)
