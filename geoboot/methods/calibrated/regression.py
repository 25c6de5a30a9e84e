"""Step 7: a regression's variance, conditional on its covariates.

A fit removes from the residuals just the patterns that make its coefficients uncertain. The
influence values then look too quiet, most of all for a smooth covariate. Here the errors are the
stationary field, and it is fitted to the contrasts that the regression left alone.
"""

from dataclasses import dataclass

import numpy as np

from geoboot.core.arrays import Array, whitening
from geoboot.methods.calibrated.cells import Partition
from geoboot.methods.calibrated.constants import (
    ABSORBED_COSINE,
    FEWEST_CONTRASTS,
    LEAST_FREEDOM,
    WIDER_BY,
)
from geoboot.methods.calibrated.eigenbasis import Cells, Eigenbasis, eigenbasis
from geoboot.methods.calibrated.variance import (
    ErrorDistribution,
    VariancesByModel,
    for_unequal_variances,
)
from geoboot.methods.calibrated.working_models import ContrastVariances, Forecast
from geoboot.statistics.base import Factors


@dataclass(frozen=True, eq=False)
class CellRegression:
    """What the conditional variance needs of a fit with p coefficients.

    Attributes
    ----------
    scores
        (cells, 1): of the residuals.
    design
        (q, p): the cosine of each eigenvector with each covariate, once those are orthonormal.
    loadings
        (1 + q, p): the effect on the coefficients of the errors' score along each vector. Under
        least squares the constant has none on a slope. It alone is forecast, so no slope is moved
        towards what generalised least squares would give.
    fine
        (cells, p): the influence of all finer detail, which is taken as independent between cells.
    """

    scores: Array
    design: Array
    loadings: Array
    fine: Array


def in_cells(factors: Factors, shares: Array, partition: Partition, cells: Cells) -> CellRegression:
    """Sum a regression's loadings and residuals over the cells."""
    labels, vectors = partition.labels, eigenbasis(cells).vectors
    noise, gain = cells.noise[:, None], cells.gain[:, None]
    covariates, errors = factors.loadings / shares[:, None], (shares * factors.errors)[:, None]
    sums, scores = partition.sums(factors.loadings), partition.sums(errors) / noise
    weights = shares * (gain / noise)[labels, 0]
    if factors.moments is None:
        gram = covariates.T * weights @ covariates
    else:
        gram = factors.moments(weights, np.zeros_like(labels), 1)[0]
    design = vectors[:, 1:].T @ (sums / noise) @ whitening(gram)
    loadings = vectors.T @ (sums / gain)
    # The product of what the eigenbasis leaves of the covariates and of the errors.
    covariates -= (vectors @ loadings / noise).take(labels, axis=0)
    covariates *= errors - shares[:, None] * (vectors @ (vectors.T @ scores) / gain)[labels]
    if factors.within is not None:
        covariates += factors.within
    freedom = max(1 - (len(loadings) + loadings.shape[1]) / len(shares), LEAST_FREEDOM)
    return CellRegression(scores, design, loadings, partition.sums(covariates) / np.sqrt(freedom))


def conditional_variances(basis: Eigenbasis, fit: CellRegression) -> VariancesByModel | None:
    """With the errors as a stationary field. None if the covariates leave too few contrasts."""
    variances, forecast = basis.contrasts, basis.forecast
    contrasts = basis.vectors[:, 1:].T @ fit.scores
    directions, cosines, _ = np.linalg.svd(fit.design)
    if absorbed := np.count_nonzero(cosines > ABSORBED_COSINE):
        free = directions[:, absorbed:]
        if free.shape[1] < FEWEST_CONTRASTS:
            return None
        eigenvalues, rotation = np.linalg.eigh(free.T * variances.eigenvalues @ free)
        free = free @ rotation[:, ::-1]
        by_kernel = _quadratic(basis.covariances[:, 1:, 1:], free)
        variances = ContrastVariances(by_kernel, eigenvalues[::-1], variances.traits)
        forecast = Forecast.of(variances, free, basis.covariances, basis.evenness)
        contrasts = free.T @ contrasts
    likelihood, sill = variances.fit(contrasts)
    smooth = variances.by_model(_quadratic(basis.covariances, fit.loadings).T)
    on_cells = basis.vectors @ fit.loadings
    variance, inverse_df = for_unequal_variances(sill * smooth, on_cells, fit.scores, basis)
    explained = variance * forecast.explained(fit.loadings) / np.maximum(smooth, 1e-300)
    variance += np.sum(fit.fine**2, axis=0)[:, None]
    unexplained = 1 - explained / np.maximum(variance, 1e-300)
    shift = forecast.shifts(contrasts, fit.loadings)
    of_mean = sill * variances.by_model(basis.mean_variances)
    return VariancesByModel(
        likelihood, variance, shift, unexplained, inverse_df, variances, of_mean
    )


def unless_exceeded(
    conditional: ErrorDistribution, unconditional: ErrorDistribution
) -> ErrorDistribution:
    """The conditional errors, unless the others are clearly wider, as when a slope varies."""
    own, other = (each.half_widths(0.95).sum(axis=0) for each in (conditional, unconditional))
    ratio = np.sqrt(other / np.maximum(own, 1e-150))
    ratio *= np.sqrt(unconditional.standard_error / np.maximum(conditional.standard_error, 1e-150))
    return conditional.towards(unconditional, np.interp(ratio, WIDER_BY, (0, 1)) * (other > own))


def _quadratic(matrices: Array, vectors: Array) -> Array:
    """(kernels, m): each matrix's quadratic form in each of m vectors."""
    return np.maximum(np.einsum("kim,im->km", matrices @ vectors, vectors), 0)
