"""How the data weigh the working models, and the error that follows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoboot.core.arrays import Array
from geoboot.methods.calibrated.errors import Errors
from geoboot.methods.calibrated.prior import models, priors, reach_terms

#: The contrast of this rank counts half in the likelihood.
HALF_RANK = 60.0
#: The part of the models' disagreement that thickens the tails; the calibration covers the rest.
TAIL_WEIGHT = 0.3
#: An estimated reach above these warns, with 60 contrasts or more and with 35 or fewer. With few
#: contrasts the estimate stays near its prior, and so does the interval, which then fails sooner.
FARTHEST = 0.415, 0.245


def layout_traits(smoothness: Array) -> tuple[float, float]:
    """How thin a layout is, and how few its sites; both are about 0 in a well-filled square.

    The eigenvalues fall as the rank to the power -(1 + 1 / d), so the first is 1 on a line.
    """
    leading = np.log(np.maximum(smoothness[:24], 1e-9 * smoothness[0]))
    ranks = np.log(np.arange(len(leading)) + 1.5)
    ranks -= ranks.mean()
    thin = (-ranks @ leading / (ranks @ ranks) - 1.75) / 0.45
    return float(np.clip(thin, -1, 1)), float(np.clip(60 / len(smoothness) - 1, 0, 1.5))


@dataclass(frozen=True, eq=False)
class Spectra:
    """The variances of q contrasts under the working kernels; under white noise they are one.

    Attributes
    ----------
    variances
        (kernels, q).
    smoothness
        (q,), descending: the eigenvalues that order the contrasts.
    traits
        From ``layout_traits``.
    """

    variances: Array
    smoothness: Array
    traits: tuple[float, float]

    @cached_property
    def ranks(self) -> Array:
        """(q,): from one; contrasts that are equally smooth share their mean rank."""
        drops = -np.diff(self.smoothness) > 1e-7 * np.abs(self.smoothness[1:])
        ties = np.concatenate([[0], np.cumsum(drops)])
        return (np.bincount(ties, np.arange(1, len(ties) + 1)) / np.bincount(ties))[ties]

    @cached_property
    def emphasis(self) -> Array:
        """(q,): each contrast's power in the likelihood. It fades, so that no cut-off shows."""
        return 1 / (1 + (self.ranks / HALF_RANK) ** 4)

    @cached_property
    def blend(self) -> Array:
        """(models, kernels + 1): how much of each kernel, and of white noise, a model holds."""
        main, share, rest = models()
        size = np.append(self.variances @ self.emphasis / self.emphasis.sum(), 1.0)
        blend, rows = np.zeros((len(main), len(size))), np.arange(len(main))
        blend[rows, main] = share / size[main]
        blend[rows, rest] = (1 - share) / size[rest]
        return blend

    @cached_property
    def _likelihood_terms(self) -> tuple[Array, Array]:
        # The floor keeps a smooth kernel from staking everything on its roughest contrasts.
        spectrum = self.blend[:, :-1] @ self.variances + self.blend[:, -1:] + 1e-4
        return (self.emphasis / spectrum).T, -0.5 * np.log(spectrum) @ self.emphasis

    def fit(self, contrasts: Array) -> tuple[Array, Array]:
        """The (p, models) relative likelihood at the best level of variance, and that level."""
        precision, log_determinant = self._likelihood_terms
        df = self.emphasis.sum()
        variance = np.maximum(contrasts.T**2 @ precision / df, 1e-300)
        log_likelihood = log_determinant - df / 2 * np.log(variance)
        log_likelihood -= log_likelihood.max(axis=1, keepdims=True)
        return np.exp(np.maximum(log_likelihood, -100)), variance

    def under_models(self, targets: Array) -> Array:
        """(..., models) from (..., kernels + 1) variances under each kernel and white noise."""
        return targets @ self.blend.T

    def errors(
        self, likelihood: Array, variance: Array, noise: Array, of_mean: Array | None = None
    ) -> Errors:
        """Average the log standard deviation over the models, given the data.

        Parameters
        ----------
        likelihood, variance
            (p, models): the latter of each estimate. One row of likelihood may serve all.
        noise
            (p,): what to add to the reciprocal of the degrees of freedom.
        of_mean
            (1, models): the variance of the field's mean, if the estimates are something else.
            The fitted factors are for a mean. An estimate on which the models disagree less than
            half as much gets less of them.
        """
        factors, weights = priors(*self.traits)
        total = likelihood @ weights

        def moments(variance: Array) -> tuple[Array, Array]:
            logs = np.log(np.maximum(variance, 1e-300)) / 2
            means = (likelihood * logs) @ weights / total
            return means, (likelihood * (logs - means[:, :1]) ** 2) @ weights[:, 0] / total[:, 0]

        means, disagreement = moments(variance)
        exposure = np.ones(len(variance))
        if of_mean is not None:
            exposure = np.sqrt(np.minimum(2 * disagreement / (moments(of_mean)[1] + 1e-12), 1))
        # The log scale of a t variable with df degrees of freedom has variance about 1 / (2 df).
        df = 1 / (1 / self.emphasis.sum() + 2 * TAIL_WEIGHT**2 * disagreement + noise)
        scale, spread = np.exp(means + np.outer(exposure, factors)).T
        varies = scale > 1e-100
        too_far = self._too_far(likelihood) & (exposure > 0.7) & varies
        return Errors(scale * varies, df, spread * varies, too_far)

    def _too_far(self, likelihood: Array) -> Array:
        reach, total = (likelihood @ reach_terms()).T
        return reach / total > np.interp(-len(self.smoothness), (-60, -35), FARTHEST)
