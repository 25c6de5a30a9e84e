"""From what each working model says of an estimate's error to one distribution for it."""

from dataclasses import dataclass

import numpy as np

from geoboot.core.arrays import Array
from geoboot.methods.calibrated.errors import Errors
from geoboot.methods.calibrated.models import Spectra
from geoboot.methods.calibrated.prior import Prior, log_reaches, priors

#: The part of the models' disagreement that thickens the tails; the calibration covers the rest.
TAIL_WEIGHT = 0.3
#: The factor on the reach counts this many times as much as those on the scales.
REACH_GAIN = 10


@dataclass(frozen=True, eq=False)
class Opinions:
    """What the models say of the errors of p estimates; each is (p, models), or one row for all.

    Attributes
    ----------
    likelihood
        Relative to the best model's.
    variance
        Of the error.
    shift, unexplained
        The forecast of the error, and the share of the variance that it leaves.
    noise
        (p,): what to add to the reciprocal of the degrees of freedom.
    """

    likelihood: Array
    variance: Array
    shift: Array
    unexplained: Array
    noise: Array

    def errors(self, spectra: Spectra, of_mean: Array | None = None) -> Errors:
        """Average the log standard deviation and the forecast over the models.

        Parameters
        ----------
        of_mean
            (1, models): the variance of the field's mean, if the estimates are something else.
            The fitted factors are for a mean. An estimate on which the models disagree less than
            half as much gets less of them.
        """
        for_interval, for_spread, for_warning = priors(spectra.traits)
        logs = _log_deviation(self.variance)
        log_scale, disagreement = self._moments(
            logs + _log_deviation(self.unexplained), for_interval
        )
        exposure = np.ones(len(logs))
        if of_mean is not None:
            usual = self._moments(_log_deviation(of_mean), for_interval)[1]
            exposure = np.sqrt(np.minimum(2 * disagreement / (usual + 1e-12), 1))
        scale = np.exp(log_scale + exposure * for_interval.log_factor)
        spread = np.exp(self._mean(logs, for_spread) + exposure * for_spread.log_factor)
        # The log scale of a t variable with df degrees of freedom has variance about 1 / (2 df).
        df = 1 / (1 / spectra.emphasis.sum() + 2 * TAIL_WEIGHT**2 * disagreement + self.noise)

        varies = scale > 1e-100
        shift = self._mean(self.shift, for_interval) * varies
        excess = self._mean(log_reaches(), for_warning) + REACH_GAIN * for_warning.log_factor
        too_far = (excess > 0) & (exposure > 0.7) & varies
        return Errors(scale * varies, df, shift, spread * varies, too_far)

    def _mean(self, values: Array, prior: Prior) -> Array:
        return (self.likelihood * values) @ prior.weights / (self.likelihood @ prior.weights)

    def _moments(self, values: Array, prior: Prior) -> tuple[Array, Array]:
        mean = self._mean(values, prior)
        return mean, self._mean((values - mean[:, None]) ** 2, prior)


def _log_deviation(variance: Array) -> Array:
    return np.log(np.maximum(variance, 1e-300)) / 2
