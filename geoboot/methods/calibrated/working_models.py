"""Steps 4 and 5: the working covariances, their likelihood, and their forecasts of the error.

A *kernel* is one correlation function at one range. A working *model* mixes two kernels, of which
the second is mostly white noise.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoboot.core.arrays import Array
from geoboot.geostat.correlation import correlation
from geoboot.methods.calibrated.constants import (
    FAMILIES,
    FORECAST_EVENNESS,
    FORECAST_SHRINKAGE,
    HALF_WEIGHT_RANK,
    MEAN_CORRELATIONS,
    MOST_FORECAST_GAIN,
    VARIANCE_FLOOR,
)
from geoboot.methods.calibrated.prior import Traits, working_models

#: Longer lags are cut to this many ranges, since numbers that underflow are slow.
_FARTHEST = 50.0
#: The logs of the lags and of the ranges at which mean correlations are tabulated.
_LOG_STEP = 0.1
_LOG_LAGS = np.arange(-21.0, 1.0, _LOG_STEP)
_LOG_RANGES = np.arange(-23.0, 2.0, 0.25)


def kernel(family: str, lags: Array) -> Array:
    """A family's correlation at lags that are in units of its range."""
    return correlation(family, np.minimum(lags, _FARTHEST), smoothness=FAMILIES[family])


def kernel_matrices(distances: Array, weight: Array) -> Iterator[Array]:
    """The cells' correlation matrix under each family in turn, at each mean correlation.

    ``distances`` are in units of the region's longest side.
    """
    lags, pairs = _lag_histogram(distances, weight)
    for family in FAMILIES:
        means = kernel(family, lags / np.exp(_LOG_RANGES)[:, None]) @ pairs
        for log_range in np.interp(np.sqrt(MEAN_CORRELATIONS), np.sqrt(means), _LOG_RANGES):
            yield kernel(family, distances * np.exp(-log_range))


def _lag_histogram(distances: Array, weight: Array) -> tuple[Array, Array]:
    """Lags, and the share of pairs at each. A pair is split between the two nearest lags."""
    first, second = np.triu_indices(len(weight), 1)
    pairs = weight[first] * weight[second]
    place = (np.log(np.maximum(distances[first, second], 1e-9)) - _LOG_LAGS[0]) / _LOG_STEP
    lower = place.astype(np.intp)
    shares = np.bincount(lower, pairs * (lower + 1 - place), len(_LOG_LAGS))
    shares += np.bincount(lower + 1, pairs * (place - lower), len(_LOG_LAGS))
    return np.exp(_LOG_LAGS[shares > 0]), shares[shares > 0] / pairs.sum()


@dataclass(frozen=True, eq=False)
class ContrastVariances:
    """The variances of q contrasts, from which data give each working model a likelihood.

    Attributes
    ----------
    by_kernel
        (kernels, q). The last kernel is white noise.
    eigenvalues
        (q,), descending: they rank the contrasts from smooth to rough.
    traits
        What the models' prior weights need to know of the layout.
    """

    by_kernel: Array
    eigenvalues: Array
    traits: Traits

    @cached_property
    def ranks(self) -> Array:
        """(q,): from one; contrasts that are equally smooth share their mean rank."""
        drops = -np.diff(self.eigenvalues) > 1e-7 * np.abs(self.eigenvalues[1:])
        ties = np.concatenate([[0], np.cumsum(drops)])
        return (np.bincount(ties, np.arange(1, len(ties) + 1)) / np.bincount(ties))[ties]

    @cached_property
    def emphasis(self) -> Array:
        """(q,): each contrast's power in the likelihood. Their sum is its degrees of freedom."""
        return 1 / (1 + (self.ranks / HALF_WEIGHT_RANK) ** 4)

    @cached_property
    def mixture(self) -> Array:
        """(models, kernels): how much of each kernel a model holds, for a mean variance of one."""
        main, share, rest = working_models()
        size = self.by_kernel @ self.emphasis / self.emphasis.sum()
        mixture, rows = np.zeros((len(main), len(size))), np.arange(len(main))
        mixture[rows, main] = share / size[main]
        mixture[rows, rest] = (1 - share) / size[rest]
        return mixture

    @cached_property
    def precision(self) -> Array:
        """(models, q): each contrast's emphasis over its variance."""
        return self.emphasis / (self.mixture @ self.by_kernel + VARIANCE_FLOOR)

    @cached_property
    def _log_determinant(self) -> Array:
        return np.log(self.precision) @ self.emphasis / 2

    def fit(self, contrasts: Array) -> tuple[Array, Array]:
        """Each model's likelihood over the best one's, and its fitted sill: both (p, models).

        The (q, p) contrasts are taken as independent and normal.
        """
        df = self.emphasis.sum()
        sill = np.maximum(contrasts.T**2 @ self.precision.T / df, 1e-300)
        log_likelihood = self._log_determinant - df / 2 * np.log(sill)
        log_likelihood -= log_likelihood.max(axis=1, keepdims=True)
        return np.exp(np.maximum(log_likelihood, -100)), sill

    def by_model(self, variances: Array) -> Array:
        """(..., models) from (..., kernels) variances."""
        return variances @ self.mixture.T


@dataclass(frozen=True, eq=False)
class Forecast:
    """Each model's linear forecast, from the contrasts, of the score along the constant vector.

    An average counts a crowd of sites in full, although they repeat each other, and gives no extra
    weight to the sites on the edge, which speak for the ground beyond. So where the crowded or
    inner sites stand above the rest, the average is more likely too high than too low.

    Attributes
    ----------
    coefficients
        (models, contrasts).
    variance
        (models,): of the forecast, at a sill of one.
    covariance
        (models, 1 + q): its covariance with the score along each vector, the constant first.
    """

    coefficients: Array
    variance: Array
    covariance: Array

    @classmethod
    def of(
        cls, contrasts: ContrastVariances, combinations: Array, covariances: Array, evenness: float
    ) -> "Forecast":
        """From ``contrasts``, which are (q, contrasts) ``combinations`` of an eigenbasis's own.

        ``covariances`` and ``evenness`` are those of the eigenbasis.
        """
        # The direction takes the contrasts as independent; the best gain along it need not.
        direction = contrasts.mixture @ covariances[:, 0, 1:] @ combinations * contrasts.precision
        on_vectors = direction @ combinations.T
        covariance = np.zeros((len(on_vectors), covariances.shape[1]))
        for amounts, of_kernel in zip(contrasts.mixture.T, covariances, strict=True):
            rows = np.flatnonzero(amounts)
            covariance[rows] += amounts[rows, None] * (on_vectors[rows] @ of_kernel[1:])
        variance = np.sum(covariance[:, 1:] * on_vectors, axis=1)
        gain = np.clip(covariance[:, 0] / np.maximum(variance, 1e-300), 0, MOST_FORECAST_GAIN)
        gain *= np.interp(evenness, FORECAST_EVENNESS, (0, FORECAST_SHRINKAGE))
        return cls(direction * gain[:, None], variance * gain**2, covariance * gain[:, None])

    def shifts(self, contrasts: Array, loadings: Array) -> Array:
        """(p, models): the forecast errors of estimates with (1 + q, p) loadings on the vectors.

        ``contrasts`` and ``loadings`` may each be one column for all the estimates.
        """
        return loadings[0, :, None] * (contrasts.T @ self.coefficients.T)

    def explained(self, loadings: Array) -> Array:
        """(p, models): by how much the forecast lowers the variance of their errors."""
        on_constant = loadings[0, :, None]
        return on_constant * (2 * loadings.T @ self.covariance.T - on_constant * self.variance)
