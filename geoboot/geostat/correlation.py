"""The correlation functions, for covariance models and for the default method's kernels."""

import math
from functools import lru_cache

import numpy as np
import scipy

from geoboot.core.arrays import Array

#: The Bessel function is slow, so many lags are read from a table with these logs of the lag.
_KNOTS, _STEP = np.linspace(math.log(1e-12), math.log(101), 3000, retstep=True)


def _bessel_form(order: float, power: float, lags: Array) -> Array:
    scale = 2 ** (1 - power) / scipy.special.gamma(power)
    return scale * lags**power * scipy.special.kv(order, lags)


@lru_cache(maxsize=4)
def _matern_table(smoothness: float) -> Array:
    """(6, knots - 1): quintic pieces in the log of the lag, within 1e-13 of the Bessel form."""
    at = np.exp(_KNOTS)
    values = _bessel_form(smoothness, smoothness, at)
    slopes = -at * _bessel_form(smoothness - 1, smoothness, at)
    bends = 2 * smoothness * slopes + at * at * values
    ends = np.array([values, slopes * _STEP, bends * _STEP**2])
    powers = np.arange(6)
    conditions = [
        powers == 0,
        powers == 1,
        2 * (powers == 2),
        powers**0,
        powers,
        powers**2 - powers,
    ]
    return np.linalg.solve(np.array(conditions, float), np.vstack([ends[:, :-1], ends[:, 1:]]))


def _matern(lags: Array, smoothness: float) -> Array:
    if smoothness == 0.5:
        return np.exp(-lags)
    if smoothness == 1.5:
        return (1 + lags) * np.exp(-lags)
    if smoothness == 2.5:
        return (1 + lags * (1 + lags * (1 / 3))) * np.exp(-lags)
    clipped = np.clip(lags, 1e-12, 100)
    if lags.size < len(_KNOTS):
        return np.where(lags > 0, _bessel_form(smoothness, smoothness, clipped), 1.0)
    place = np.maximum((np.log(clipped) - _KNOTS[0]) / _STEP, 0)
    piece = place.astype(np.intp)
    place -= piece
    curve = np.zeros(lags.shape)
    for coefficients in _matern_table(smoothness)[::-1]:
        curve *= place
        curve += coefficients[piece]
    return np.where(lags > 0, curve, 1.0)


def correlation(
    model: str, distances: Array, scale: float = 1.0, smoothness: float | None = None
) -> Array:
    """The correlation at these distances, under a model of ``Covariance`` with that range."""
    if model == "exponential":
        return np.exp(distances * (-1 / scale))
    lags = distances if scale == 1 else distances / scale
    if model == "gaussian":
        return np.exp(-np.minimum(lags * lags, 200))
    if model == "spherical":
        lags = np.minimum(lags, 1)
        return 1 - lags * (1.5 - 0.5 * lags * lags)
    assert smoothness is not None
    return _matern(lags, smoothness)
