"""The part of a mean's error that its contrasts give away.

An average counts a crowd of sites in full, although they repeat each other, and gives no extra
weight to the sites on the edge, which speak for the ground beyond. So where the crowded or inner
sites stand above the rest, the average is more likely too high than too low.
"""

from dataclasses import dataclass

import numpy as np

from geoboot.core.arrays import Array
from geoboot.methods.calibrated.models import Spectra

#: The forecasts are shrunk by this, since no working model is right.
TRUST = 0.85
#: Weights less even than this get less of a forecast, and then none. It would undo them, whereas
#: they may be there to correct a bias.
_EVENNESS = 0.85, 0.95


@dataclass(frozen=True, eq=False)
class Forecast:
    """Each working model's linear forecast of the constant pattern's score, at a level of one.

    Attributes
    ----------
    coefficients
        (models, contrasts).
    variance
        (models,): of the forecast.
    with_patterns
        (models, 1 + q): its covariance with each of the frame's patterns, the constant first.
    """

    coefficients: Array
    variance: Array
    with_patterns: Array

    @classmethod
    def of(cls, spectra: Spectra, basis: Array, covariances: Array, evenness: float) -> "Forecast":
        """See ``Frame.forecast_from``."""
        direction = spectra.blend @ covariances[:, 0, 1:] @ basis * spectra.precision
        spread = direction @ basis.T
        with_patterns = np.zeros((len(spread), covariances.shape[1]))
        for amounts, covariance in zip(spectra.blend.T, covariances, strict=True):
            rows = np.flatnonzero(amounts)
            with_patterns[rows] += amounts[rows, None] * (spread[rows] @ covariance[1:])
        variance = np.sum(with_patterns[:, 1:] * spread, axis=1)
        # The direction takes the contrasts as independent; its length need not.
        length = np.clip(with_patterns[:, 0] / np.maximum(variance, 1e-300), 0, 1.5)
        length *= np.interp(evenness, _EVENNESS, (0, TRUST))
        return cls(
            direction * length[:, None], variance * length**2, with_patterns * length[:, None]
        )

    def shifts(self, contrasts: Array, loads: Array) -> Array:
        """(p, models): the forecast errors of estimates on which the patterns have those effects.

        ``contrasts`` and the (1 + q, p) ``loads`` may each be one column for all the estimates.
        """
        return loads[0, :, None] * (contrasts.T @ self.coefficients.T)

    def explained(self, loads: Array) -> Array:
        """(p, models): by how much the forecast lowers the variance of their errors."""
        parts = loads[0, :, None]
        return parts * (2 * loads.T @ self.with_patterns.T - parts * self.variance)
