"""The error of a sum of influence values, from two views of the data."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from geoboot.core.arrays import Array
from geoboot.methods.calibrated.frame import FEWEST, Frame
from geoboot.methods.calibrated.models import Posterior, Spectra
from geoboot.statistics.base import Factors


@dataclass(frozen=True, eq=False)
class InfluenceView:
    """The influence values are a stationary field, and the estimate is its mean.

    Attributes
    ----------
    contrasts
        (q, p).
    targets
        (kernels + 1,): the variance of the mean.
    as_weighted, as_equal
        (p, p): the covariance for independent cells, with each cell's own variance and with a
        pooled one. They differ where the heavier sites also vary more.
    """

    spectra: Spectra
    contrasts: Array
    targets: Array
    as_weighted: Array
    as_equal: Array

    @classmethod
    def of(cls, frame: Frame, sums: Array) -> "InfluenceView":
        """From the (cells, p) sums of the influence values."""
        scores = sums / frame.noise[:, None]
        white = frame.noise @ frame.noise
        return cls(
            frame.spectra,
            frame.patterns[:, 1:].T @ scores,
            np.append(frame.mean_variances, white),
            sums.T @ sums,
            scores.T @ scores * (white / len(scores)),
        )

    def posterior(self, directions: Array) -> Posterior:
        """For the (p, m) linear combinations of the parameters."""
        pooled = np.maximum(_quadratic(self.as_equal, directions), 1e-300)
        excess = np.maximum(_quadratic(self.as_weighted, directions) / pooled, 1.0)
        return self.spectra.posterior(self.contrasts @ directions, np.outer(excess, self.targets))

    def covariance(self) -> Array:
        """(p, p), up to a factor: that of the smooth contrasts, which are most like the mean."""
        reach = max(16, 4 * self.contrasts.shape[1])
        smooth = self.contrasts.T / (1 + (self.spectra.ranks / reach) ** 2) @ self.contrasts
        # A little of the cells' own covariance keeps full rank when the parameters are many.
        return smooth * self.targets[-1] / reach + 0.05 * self.as_weighted


@dataclass(frozen=True, eq=False)
class ErrorView:
    """A regression's errors are a stationary field, and the covariates are given.

    A fit removes from the residuals just the patterns that make its coefficients uncertain. The
    influence values then look too quiet, most of all for a smooth covariate. This view rests on
    the contrasts that the fit left alone.

    Attributes
    ----------
    contrasts
        (q, 1).
    targets
        (kernels + 1, p, p): the covariance of the coefficients due to the frame's patterns.
    rough
        (p, p): that due to all finer detail, which is taken as independent between cells.
    """

    spectra: Spectra
    contrasts: Array
    targets: Array
    rough: Array

    @classmethod
    def of(cls, frame: Frame, shares: Array, factors: Factors) -> "ErrorView | None":
        """None if the covariates leave too few contrasts."""
        gain, patterns = frame.gain[:, None], frame.patterns
        design = factors.loadings / shares[:, None]
        sums = frame.sums(factors.loadings)
        weighted_errors = (shares * factors.errors)[:, None]
        scores = patterns.T @ (frame.sums(weighted_errors) / frame.noise[:, None])

        metric = shares * (frame.gain / frame.noise)[frame.labels]
        free = _untouched(patterns.T @ (sums / frame.noise[:, None]), design.T * metric @ design)
        if free.shape[1] < FEWEST:
            return None
        smoothness, rotation = np.linalg.eigh(free.T @ frame.smoothness @ free)
        free = free @ rotation[:, ::-1]
        variances = np.einsum("kij,ij->kj", frame.covariances @ free, free)

        loads = patterns.T @ (sums / gain)
        targets = np.concatenate([loads.T @ frame.covariances @ loads, [loads.T @ loads]])
        design -= (patterns @ loads / frame.noise[:, None])[frame.labels]
        design *= weighted_errors - shares[:, None] * (patterns @ scores / gain)[frame.labels]
        detail = frame.sums(design)
        kept = max(1 - len(loads) / len(shares), 0.2)
        spectra = Spectra(variances, smoothness[::-1])
        return cls(spectra, free.T @ scores, targets, detail.T @ detail / kept)

    def posterior(self, directions: Array) -> Posterior:
        """For the (p, m) linear combinations of the coefficients."""
        targets = _quadratic(self.targets, directions).T
        return self.spectra.posterior(self.contrasts, targets, _quadratic(self.rough, directions))


View = InfluenceView | ErrorView


def _quadratic(matrices: Array, directions: Array) -> Array:
    return np.maximum(np.sum((matrices @ directions) * directions, axis=-2), 0)


def whitening(covariance: Array) -> Array:
    """(p, rank): combinations that are uncorrelated with unit variance, in any units or order."""
    spread = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    kept = values > 1e-13 * values[-1]
    root = vectors[:, kept] / np.sqrt(values[kept])
    return (root @ vectors.T if kept.all() else root) / spread[:, None]


def _untouched(design: Array, gram: Array) -> Array:
    """A basis of the contrasts that are free of the constant and of the smooth covariates.

    ``design`` holds the covariates' part in each pattern, and ``gram`` their whole cross-product.
    A covariate that is mostly fine detail takes little from any pattern, and costs no contrast.
    """
    vectors, parts, _ = np.linalg.svd(design[1:] @ whitening(gram))
    free = vectors[:, np.count_nonzero(parts > 0.4) :]
    return np.vstack([np.zeros(free.shape[1]), free])


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors of several estimates. At each level, the view with the wider interval holds."""

    posteriors: tuple[Posterior, ...]

    @classmethod
    def of(cls, views: tuple[View, ...], directions: Array) -> "Errors":
        return cls(tuple(view.posterior(directions) for view in views))

    def half_width(self, level: float) -> Array:
        return reduce(np.maximum, (each.errors.half_width(level) for each in self.posteriors))

    def tail(self, distance: Array) -> Array:
        return reduce(np.maximum, (each.errors.tail(distance) for each in self.posteriors))

    @property
    def spread(self) -> Array:
        return reduce(np.maximum, (each.spread for each in self.posteriors))
