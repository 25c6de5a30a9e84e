"""Working models of the dependence, their prior weights, and their weights given the data."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from geoboot.core.arrays import Array
from geoboot.methods.calibrated.kernels import FAMILIES, REACHES
from geoboot.methods.calibrated.mixture import Mixture

#: The part of the contrasts' variance that a model's main kernel carries.
SHARES = np.array([1.0, 0.93, 0.8, 0.6, 0.4, 0.23, 0.12, 0.05])
#: The contrast of this rank counts half in the likelihood.
HALF_RANK = 60.0


class Models(NamedTuple):
    """Each model's main kernel and its share, and the kernel of the rest (-1: white noise)."""

    main: Array
    share: Array
    rest: Array


@cache
def models() -> Models:
    """Every kernel alone, over white noise, and over an exponential of much shorter range."""
    rows = []
    for kernel in range(len(FAMILIES) * len(REACHES)):
        rows += [(kernel, share, -1) for share in SHARES]
        if kernel < len(REACHES):
            for rest in range(2, kernel - 2, 2):
                rows += [(kernel, share, rest) for share in SHARES[2:-1]]
    return Models(*map(np.array, zip(*rows, strict=True)))


@cache
def log_prior() -> Array:
    main, share, rest = models()
    return -0.15 * np.log(REACHES[main % len(REACHES)]) - 1.0 * (rest >= 0)


class Posterior(NamedTuple):
    """The error of p estimates; its standard deviation; the chance of region-wide dependence."""

    errors: Mixture
    spread: Array
    far_reaching: Array


@dataclass(frozen=True, eq=False)
class Spectra:
    """The variances of q contrasts under the working kernels; under white noise they are one.

    Attributes
    ----------
    variances
        (kernels, q).
    smoothness
        (q,), descending: the eigenvalues that order the contrasts.
    """

    variances: Array
    smoothness: Array

    def __getstate__(self) -> dict[str, Array]:
        return {"variances": self.variances, "smoothness": self.smoothness}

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
        """The (p, models) log likelihood, with the scale integrated out, and the fitted scale."""
        precision, log_determinant = self._likelihood_terms
        df = self.emphasis.sum()
        variance = np.maximum(contrasts.T**2 @ precision / df, 1e-300)
        return log_determinant - df / 2 * np.log(variance), variance

    def posterior(self, contrasts: Array, targets: Array, extra: Array | None = None) -> Posterior:
        """Average over the models, given the data.

        Parameters
        ----------
        contrasts
            (q, p), or (q, 1) if one field is behind all p estimates.
        targets
            (p, kernels + 1): the estimates' variance under each kernel, then under white noise.
        extra
            (p,): a variance to add under every model.
        """
        log_likelihood, variance = self.fit(contrasts)
        variance = variance * (targets @ self.blend.T)
        if extra is not None:
            variance += extra[:, None]
        log_scales = np.log(np.maximum(variance, 1e-300)) / 2
        log_weights = log_likelihood + log_prior()
        weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        weights = np.broadcast_to(weights / weights.sum(axis=1, keepdims=True), variance.shape)
        unit = (variance.max(axis=1) > 1e-200).astype(float)
        errors = Mixture.of(log_scales, weights, float(self.emphasis.sum()), unit)
        far = REACHES[models().main % len(REACHES)] > 0.25
        return Posterior(errors, errors.unit, weights @ far)
