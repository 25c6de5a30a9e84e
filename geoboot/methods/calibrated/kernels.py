"""The working correlation functions, at ranges that suit the layout of the sites."""

from collections.abc import Iterator

import numpy as np

from geoboot.core.arrays import Array

#: Each family is taken at the ranges that give these mean correlations between distinct cells.
REACHES = np.geomspace(0.001, 0.6, 12)
#: Longer lags are cut to this, since numbers that underflow are slow.
_FARTHEST = 50.0


def _exponential(lag: Array) -> Array:
    return np.exp(-np.minimum(lag, _FARTHEST))


def _spherical(lag: Array) -> Array:
    lag = np.minimum(lag, 1.0)
    return 1 - lag * (1.5 - 0.5 * lag * lag)


def _matern(lag: Array) -> Array:
    """Smoothness 5/2."""
    lag = np.minimum(lag, _FARTHEST)
    return (1 + lag * (1 + lag / 3)) * np.exp(-lag)


def _gaussian(lag: Array) -> Array:
    return _exponential(lag * lag)


FAMILIES = (_exponential, _spherical, _matern, _gaussian)

_LOG_STEP = 0.1
_LOG_LAGS = np.arange(-21.0, 1.0, _LOG_STEP)
_LOG_RANGES = np.arange(-23.0, 2.0, 0.25)


def correlations(distances: Array, weight: Array) -> Iterator[Array]:
    """The cells' correlation matrix under each family in turn, at each of ``REACHES``.

    ``distances`` are in units of the region's longest side.
    """
    lags, pairs = _lag_histogram(distances, weight)
    for family in FAMILIES:
        reach = family(lags / np.exp(_LOG_RANGES)[:, None]) @ pairs
        for log_range in np.interp(np.sqrt(REACHES), np.sqrt(reach), _LOG_RANGES):
            yield family(distances * np.exp(-log_range))


def _lag_histogram(distances: Array, weight: Array) -> tuple[Array, Array]:
    """Lags, and the share of pairs at each. A pair is split between the two nearest lags."""
    first, second = np.triu_indices(len(weight), 1)
    pairs = weight[first] * weight[second]
    place = (np.log(np.maximum(distances[first, second], 1e-9)) - _LOG_LAGS[0]) / _LOG_STEP
    lower = place.astype(np.intp)
    shares = np.bincount(lower, pairs * (lower + 1 - place), len(_LOG_LAGS))
    shares += np.bincount(lower + 1, pairs * (place - lower), len(_LOG_LAGS))
    return np.exp(_LOG_LAGS[shares > 0]), shares[shares > 0] / pairs.sum()
