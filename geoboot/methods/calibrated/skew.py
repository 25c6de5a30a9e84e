"""How far an interval leans towards a long tail."""

import numpy as np

from geoboot.core.arrays import Array

#: Skewness changes the log of an arm's length by at most this.
_MOST_LEAN = 0.25
#: Skewness starts to count at this imbalance of the tails, and then counts in full.
_IMBALANCE = 0.05, 0.25


def skewness(columns: Array) -> Array:
    """The third moment about zero of each column, over the second to the power 3 / 2."""
    scores = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    return np.sum(scores * scores * scores, axis=0) * np.sqrt(len(columns))


def confirmed_skewness(sums: Array, means: Array) -> Array:
    """(p,): that of the cells' sums, as far as the whole tails of their means bear it out.

    Where both tails are heavy, the third moment follows one or two extreme cells. They also pull
    the estimate, so the interval would lean away from the truth.
    """
    ordered = np.sort(means, axis=0)
    count, middle = len(means) // 4, np.median(ordered, axis=0)
    above, below = ordered[: -count - 1 : -1] - middle, middle - ordered[:count]
    spans = above + below
    distinct = spans > 1e-9 * spans[0]
    imbalance = np.sum(distinct * (above - below) / np.maximum(spans, 1e-300), axis=0)
    imbalance /= np.maximum(distinct.sum(axis=0), 1)
    moment = skewness(sums)
    return moment * np.interp(imbalance * np.sign(moment), _IMBALANCE, (0, 1))


def skew_factors(of_cells: Array, sums: Array, spread: Array) -> Array:
    """(2, p): for the lower and the upper arm, from the skewness of the (cells, p) ``sums``.

    A sample that misses the long tail has both a low estimate and a low standard error, so the
    arm on that side must be longer, in proportion to the estimate's skewness (Hall 1992, section
    2.6). Such a sample also understates the skewness, and one that caught an extreme value is wide
    enough already. The lean is therefore steeper than the Edgeworth term, and levels off.
    """
    # Dependence leaves fewer effective cells, and so more of their skewness in the sum.
    correlation = (spread / np.maximum(np.linalg.norm(sums, axis=0), 1e-300)) ** 2 / len(sums)
    # A normal field also shows some skewness, by chance; twice its variance is discounted.
    chance = 12 / len(sums) + 2 * correlation
    of_estimate = of_cells**3 / (of_cells**2 + chance) * np.sqrt(correlation)
    return np.exp(_MOST_LEAN * np.tanh(2 * of_estimate / _MOST_LEAN) * [[-1], [1]])
