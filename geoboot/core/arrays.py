"""Array types and the few array helpers that every layer needs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

Array = NDArray[Any]

#: Elements in the largest temporary array that a batch of work may hold (32 MB of float64).
BATCH_ELEMENTS = 2**22
#: More columns than this are summed together rather than one by one.
_MANY_COLUMNS = 32


def batches(count: int, elements_each: int = 1) -> Iterator[slice]:
    """Split ``range(count)`` so that no batch holds more than ``BATCH_ELEMENTS`` elements."""
    length = max(1, BATCH_ELEMENTS // max(1, int(elements_each)))
    for start in range(0, count, length):
        yield slice(start, min(start + length, count))


def group_sums(groups: Array, values: Array, n_groups: int) -> Array:
    """Sum the rows of ``values`` (n, q) by integer group, giving (n_groups, q)."""
    if values.shape[1] > _MANY_COLUMNS:
        entries = np.ones(len(groups)), groups, np.arange(len(groups) + 1)
        return scipy.sparse.csc_array(entries, (n_groups, len(groups))) @ values
    sums = np.empty((n_groups, values.shape[1]))
    for column in range(values.shape[1]):
        sums[:, column] = np.bincount(groups, values[:, column], n_groups)
    return sums


def extent(coordinates: Array) -> Array:
    """The lowest and the highest value of each column, as (2, d)."""
    # Column by column is many times faster than axis=0 on a tall, narrow array.
    return np.array([[column.min(), column.max()] for column in coordinates.T]).T


def whitening(covariance: Array) -> Array:
    """(p, rank): combinations that are uncorrelated with unit variance, in any units or order."""
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    spread = np.where(spread > 0, spread, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    kept = values > 1e-13 * values[-1]
    root = vectors[:, kept] / np.sqrt(values[kept])
    return (root @ vectors.T if kept.all() else root) / spread[:, None]


def as_correlation(covariance: Array) -> Array:
    """The correlation matrix, with rows of zeros for what does not vary."""
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    spread = np.where(spread > 0, spread, np.inf)
    return covariance / spread / spread[:, None]


def compact(codes: Array) -> Array:
    """Whole numbers from zero, renumbered in the same order so that none is skipped."""
    codes = codes.astype(np.intp, copy=False)
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


def combined(*columns: Array) -> Array:
    """(n,): a number for each distinct row of some columns, in order of appearance."""
    codes = pd.factorize(columns[0])[0]
    for column in columns[1:]:
        own, distinct = pd.factorize(column)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes


def ranges(starts: Array, stops: Array) -> tuple[Array, Array]:
    """All the integers of the ranges ``starts[i]:stops[i]``, and the ``i`` of each."""
    filled = np.flatnonzero(stops > starts)
    stops = stops[filled]
    counts = stops - starts[filled]
    numbers = np.repeat(stops - np.cumsum(counts), counts)
    numbers += np.arange(len(numbers))
    return numbers, np.repeat(filled, counts)
