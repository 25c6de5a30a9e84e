"""The error of an estimate, as a mixture of scaled t distributions."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from geoboot.core.arrays import Array

_STEP = 0.15
_LOG_SCALES = _STEP * np.arange(-14, 26)
_SCALES = np.exp(_LOG_SCALES)


@dataclass(frozen=True, eq=False)
class Mixture:
    """For each of p estimates: its error is ``unit * scale * t(df)``, with a random scale.

    Attributes
    ----------
    unit
        (p,); zero for an estimate with no error.
    probabilities
        (p, scales): the chance of each scale on a fixed geometric grid.
    """

    unit: Array
    probabilities: Array
    df: float

    @classmethod
    def of(cls, log_scales: Array, probabilities: Array, df: float, unit: Array) -> "Mixture":
        """Gather (p, models) scales on the grid, each split between its two neighbours."""
        centre = np.einsum("pm,pm->p", log_scales, probabilities)
        size = len(_SCALES)
        place = np.clip((log_scales - centre[:, None] - _LOG_SCALES[0]) / _STEP, 0, size - 1.001)
        lower = place.astype(np.intp)
        upper_part = probabilities * (place - lower)
        bins = (lower + size * np.arange(len(unit))[:, None]).ravel()
        gathered = np.bincount(bins, (probabilities - upper_part).ravel(), size * len(unit))
        gathered += np.bincount(bins + 1, upper_part.ravel(), size * len(unit))
        return cls(unit * np.exp(centre), gathered.reshape(-1, size), df)

    def tail(self, distance: Array) -> Array:
        """(p,): the chance that the error is at least ``distance`` in size."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._tail(np.where(distance == 0, 0, np.abs(distance) / self.unit))

    def half_width(self, level: float) -> Array:
        """(p,): the size that the error stays within with probability ``level``."""
        nodes, tails = _tails_at_nodes(self.df, level)
        # Interpolate between the nodes on each side of the root, then polish by Newton's method.
        excess = np.log(np.maximum(self.probabilities @ tails, 1e-300) / (1 - level))
        right = np.clip(np.count_nonzero(excess > 0, axis=1), 1, len(nodes) - 1)
        rows = np.arange(len(right))
        before, after = excess[rows, right - 1], excess[rows, right]
        width = nodes[right - 1] * np.exp(_STEP * before / np.maximum(before - after, 1e-300))
        for _ in range(2):
            width += (self._tail(width) - (1 - level)) / (2 * self._density(width))
        return width * self.unit

    def _tail(self, width: Array) -> Array:
        tails = 2 * special.stdtr(self.df, -width[:, None] / _SCALES)
        return np.minimum(np.einsum("ps,ps->p", self.probabilities, tails), 1.0)

    def _density(self, width: Array) -> Array:
        shape = (1 + (width[:, None] / _SCALES) ** 2 / self.df) ** (-(self.df + 1) / 2) / _SCALES
        total = np.einsum("ps,ps->p", self.probabilities, shape)
        return total / (np.sqrt(self.df) * special.beta(0.5, self.df / 2))


@lru_cache(maxsize=32)
def _tails_at_nodes(df: float, level: float) -> tuple[Array, Array]:
    """The half-width of each scale alone, and the (scales, nodes) tails at those widths."""
    quantile = -special.stdtrit(df, (1 - level) / 2)
    steps = np.arange(len(_SCALES))
    by_gap = 2 * special.stdtr(df, -quantile * np.exp(_STEP * np.arange(-steps[-1], len(steps))))
    return quantile * _SCALES, by_gap[steps - steps[:, None] + steps[-1]]
