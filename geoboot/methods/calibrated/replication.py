"""Balanced repeated replication: the cells' influence on a statistic that offers only its value."""

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.core.errors import TooFewSites
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.statistics.base import Statistic

#: With fewer splits, the second-order terms of a statistic such as a median do not average out.
_FEWEST_SPLITS = 128
#: A split with less than this share of the cells on one side is too uneven to use as it is.
_LEAST_SIDE = 0.2
_SPLITS_PER_TASK = 8


def balanced_splits(cells: int) -> Array:
    """(splits, cells) of +1 and -1, with orthogonal columns and about even rows."""
    order = max(_FEWEST_SPLITS, 1 << (cells - 1).bit_length())
    # A Hadamard matrix has a row of ones, and rows that follow the cells' own nesting. A fixed
    # scramble of its columns breaks both. The legacy generator's stream never changes.
    scramble = np.random.RandomState(0)
    columns = scipy.linalg.hadamard(order)[:, scramble.permutation(order)[:cells]]
    return columns * scramble.choice([-1, 1], cells)


def replicated_sums(
    sample: Sample, statistic: Statistic, labels: Array, weight: Array, run: Run
) -> tuple[Array, float]:
    """The (cells, p) influence of each cell, and the share of splits that failed.

    ``labels`` (n,) give each row's cell, and ``weight`` each cell's share of the weight.

    The cells are split in two in many balanced ways (McCarthy 1969). If the sides hold the shares
    f and 1 - f of the weight, their statistics differ by the signed sum of the influences over
    2 f (1 - f). A half sample is as far from the whole as the whole is from the truth, so this
    holds for medians too, where deleting one cell at a time does not.
    """
    everything = np.arange(sample.n)
    signs = balanced_splits(len(weight))

    def signed_sum(number: int) -> Array:
        side = signs[number] > 0
        share = weight @ side
        halves = np.flatnonzero(side[labels]), np.flatnonzero(~side[labels])
        if _LEAST_SIDE < side.mean() < 1 - _LEAST_SIDE:
            first, second = (statistic.on_resample(sample.take(rows), number) for rows in halves)
            if np.isfinite(first - second).all():
                return (first - second) * 2 * share * (1 - share)
        # Counting a half twice is a gentler change, which loses no rare category.
        first, second = (
            statistic.on_resample(sample.take(np.sort(np.append(everything, rows))), number)
            for rows in halves
        )
        return (first - second) * 2 / (1 / (1 + share) + 1 / (2 - share))

    numbers = np.arange(len(signs)).reshape(-1, _SPLITS_PER_TASK).tolist()
    parts = run.map(
        lambda task: np.array([signed_sum(number) for number in task]),
        numbers,
        label="half samples",
        python_bound=statistic.python_bound,
    )
    differences = np.concatenate(parts)
    usable = np.isfinite(differences).all(axis=1)
    if usable.mean() < 0.5:
        raise TooFewSites(
            f"The {statistic.name} was undefined on {np.count_nonzero(~usable)} of {len(usable)} "
            "half samples. Use a statistic that needs fewer rows, or merge rare categories."
        )
    sums = signs[usable].T @ differences[usable] / np.count_nonzero(usable)
    return sums - np.outer(weight, sums.sum(axis=0)), float(np.mean(~usable))
