"""Score functions of residuals in units of their scale."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError

# Each constant gives 95% of the efficiency of least squares under normal errors.
HUBER_CORNER = 1.345
BISQUARE_REACH = 4.685


@dataclass(frozen=True)
class Loss:
    """A loss, known by its derivative ``score``.

    Attributes
    ----------
    middle
        The score at zero, or the middle of its jump there.
    smooth
        The score is continuous.
    """

    score: Callable[[Array], Array]
    middle: float = 0.0
    smooth: bool = True

    @classmethod
    def of(cls, function: Callable[[Array], Any]) -> "Loss":
        """A user's score function, checked."""

        def score(residuals: Array) -> Array:
            return np.asarray(function(residuals.copy()), float)

        grid = np.linspace(-8, 8, 32_000)
        advice = "such as np.tanh or lambda u: np.clip(u, -1.345, 1.345)"
        try:
            values = score(grid)
        except (TypeError, ValueError) as error:
            raise GeobootError(
                f"loss= failed on an array of residuals ({error}). Give a NumPy function, {advice}."
            ) from error
        if values.shape != grid.shape or not np.all(np.isfinite(values)):
            raise GeobootError(
                f"loss= must return one finite score for each residual. Give a function {advice}."
            )
        if not values[grid < 0].min() < 0 < values[grid > 0].max() or values @ grid <= 0:
            raise GeobootError(
                "loss= must be negative for negative residuals and positive for positive ones. "
                f"Give the score, which is the derivative of the loss, {advice}."
            )
        # A jump stays as large when the grid is refined, and a slope does not.
        smooth = np.abs(np.diff(values)).max() < 0.5 * np.abs(np.diff(values[::8])).max()
        return cls(score, float(score(np.array([-1e-9, 1e-9])).mean()), bool(smooth))

    def weights(self, residuals: Array) -> Array:
        """The weights of reweighted least squares: the score's chord from zero."""
        away = np.where(np.abs(residuals) < 1e-7, 1e-7, residuals)
        return np.maximum((self.score(away) - self.middle) / away, 0)

    def slopes(self, residuals: Array) -> Array:
        """The score's derivative. A jump is spread over a window, as in a density estimate."""
        half = 1e-6 if self.smooth else 2 * len(residuals) ** (-1 / 3)
        return (self.score(residuals + half) - self.score(residuals - half)) / (2 * half)


def _huber(residuals: Array) -> Array:
    return np.clip(residuals, -HUBER_CORNER, HUBER_CORNER)


def _bisquare(residuals: Array) -> Array:
    return residuals * np.maximum(1 - (residuals / BISQUARE_REACH) ** 2, 0) ** 2


LOSSES = {"huber": Loss(_huber), "bisquare": Loss(_bisquare)}
