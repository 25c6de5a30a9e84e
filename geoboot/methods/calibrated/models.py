"""How the data weigh the working models."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoboot.core.arrays import Array
from geoboot.methods.calibrated.prior import Traits, models

#: The contrast of this rank counts half in the likelihood.
HALF_RANK = 90.0


def layout_traits(smoothness: Array, weight: Array, noise: Array) -> Traits:
    """From the contrasts' eigenvalues, which fall as the rank to the power -(1 + 1 / d)."""
    leading = np.log(np.maximum(smoothness[:24], 1e-9 * smoothness[0]))
    ranks = np.log(np.arange(len(leading)) + 1.5)
    ranks -= ranks.mean()
    thin = (-ranks @ leading / (ranks @ ranks) - 1.75) / 0.45
    few = np.log(128 / len(smoothness)) / 1.5
    dense = 1 - noise @ noise / (weight @ weight)
    # Close pairs make the last eigenvalues fall faster than the first.
    middle, last = len(smoothness) // 4, len(smoothness) * 9 // 10
    fall = np.log(smoothness[middle] / max(smoothness[last], 1e-9 * smoothness[0]))
    clumped = (fall / np.log((last + 1.5) / (middle + 1.5)) - 1.6) / 1.2
    return Traits(*np.clip([thin, few, dense, clumped], (-1, 0, 0, -1), (1, 1.4, 1, 1.2)).tolist())


@dataclass(frozen=True, eq=False)
class Spectra:
    """The variances of q contrasts under the working kernels, of which the last is white noise.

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
    traits: Traits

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
        """(models, kernels): how much of each kernel a model holds."""
        main, share, rest = models()
        size = self.variances @ self.emphasis / self.emphasis.sum()
        blend, rows = np.zeros((len(main), len(size))), np.arange(len(main))
        blend[rows, main] = share / size[main]
        blend[rows, rest] = (1 - share) / size[rest]
        return blend

    @cached_property
    def precision(self) -> Array:
        """(models, q): each contrast's emphasis over its variance."""
        # The floor keeps a smooth kernel from staking everything on its roughest contrasts.
        return self.emphasis / (self.blend @ self.variances + 1e-4)

    @cached_property
    def _log_determinant(self) -> Array:
        return np.log(self.precision) @ self.emphasis / 2

    def fit(self, contrasts: Array) -> tuple[Array, Array]:
        """The (p, models) relative likelihood at the best level of variance, and that level."""
        df = self.emphasis.sum()
        variance = np.maximum(contrasts.T**2 @ self.precision.T / df, 1e-300)
        log_likelihood = self._log_determinant - df / 2 * np.log(variance)
        log_likelihood -= log_likelihood.max(axis=1, keepdims=True)
        return np.exp(np.maximum(log_likelihood, -100)), variance

    def under_models(self, targets: Array) -> Array:
        """(..., models) from (..., kernels) variances."""
        return targets @ self.blend.T
