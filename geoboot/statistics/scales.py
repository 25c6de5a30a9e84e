"""The range of a parameter, and the scale on which it is unbounded."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geoboot.core.arrays import Array


@dataclass(frozen=True)
class Scale:
    """``forward`` maps (low, high) onto the real line; ``slope`` is its derivative."""

    name: str
    low: float
    high: float
    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]


def _logit(x: Array) -> Array:
    return np.log(x) - np.log1p(-x)


def _expit(x: Array) -> Array:
    return np.exp(-np.logaddexp(0, -x))


def _logit_slope(x: Array) -> Array:
    return 1 / (x * (1 - x))


def _fisher_slope(x: Array) -> Array:
    return 1 / (1 - x**2)


def _log_shortfall(x: Array) -> Array:
    return -np.log1p(-x)


def _from_log_shortfall(x: Array) -> Array:
    return -np.expm1(-x)


def _log_shortfall_slope(x: Array) -> Array:
    return 1 / (1 - x)


REAL = Scale("real", -np.inf, np.inf, np.positive, np.positive, np.ones_like)
POSITIVE = Scale("positive", 0.0, np.inf, np.log, np.exp, np.reciprocal)
SHARE = Scale("share", 0.0, 1.0, _logit, _expit, _logit_slope)
CORRELATION = Scale("correlation", -1.0, 1.0, np.arctanh, np.tanh, _fisher_slope)
AT_MOST_ONE = Scale(
    "at most one", -np.inf, 1.0, _log_shortfall, _from_log_shortfall, _log_shortfall_slope
)


def bounds_of(scales: tuple[Scale, ...]) -> Array:
    """(2, p): the least and the greatest value of each parameter."""
    return np.array([[scale.low for scale in scales], [scale.high for scale in scales]])
