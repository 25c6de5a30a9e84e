"""Step 7: a regression's variance, conditional on its covariates.

A fit removes from the residuals just the patterns that make its coefficients uncertain. The
influence values then look too quiet, most of all for a smooth covariate. Here the errors are the
stationary field, and it is fitted to the contrasts that the regression left alone.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from geoboot.core.arrays import Array, batches, combined, group_sums, whitening
from geoboot.methods.calibrated.cells import Partition
from geoboot.methods.calibrated.constants import (
    ABSORBED_COSINE,
    FEWEST_CONTRASTS,
    LEAST_FREEDOM,
    MOST_LEVERAGE,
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
from geoboot.statistics.regression.basis import moments


@dataclass(frozen=True, eq=False)
class CellRegression:
    """What the conditional variance needs of a fit with p coefficients.

    Attributes
    ----------
    scores
        (cells, 1): of the residuals; (cells, p) if each parameter has its own.
    design
        (q, m): the cosine of each eigenvector with each covariate, once those are orthonormal,
        and with the span of each fixed effect.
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


def in_cells(
    factors: Factors,
    shares: Array,
    partition: Partition,
    cells: Cells,
    pattern: Array | None = None,
) -> CellRegression:
    """Sum a regression's loadings and residuals over the cells.

    A ``pattern`` (n, 1) weights each cell's rows, and has a mean square of one in each.
    """
    labels, vectors = partition.labels, eigenbasis(cells).vectors
    noise, gain, column = cells.noise[:, None], cells.gain[:, None], shares[:, None]

    def weighted(values: Array) -> Array:
        return values if pattern is None else values * pattern

    def on_rows(values: Array, rows: slice = slice(None)) -> Array:
        taken = values.take(labels[rows], axis=0)
        return taken if pattern is None else taken * pattern[rows]

    removed, errors = factors.removed(shares), column * factors.residuals
    sums, scores = (partition.sums(weighted(each)) for each in (factors.loadings, errors))
    scores /= noise
    weights = shares * (gain / noise)[labels, 0]
    if factors.moments is None:
        gram = moments(removed, weights)
    else:
        gram = factors.moments(weights, np.zeros_like(labels), 1)[0]
    taken = sums if factors.covariates is None else partition.sums(weighted(removed * column))
    design = [vectors[:, 1:].T @ (taken / noise) @ whitening(gram)]
    for groups in factors.groups:
        entries = weighted((weights / np.sqrt(np.bincount(groups, weights))[groups])[:, None])
        by_group = scipy.sparse.csr_array((entries[:, 0], (groups, labels)))
        design.append(_root(vectors[:, 1:] / gain, (by_group.T @ by_group).toarray()))
    loadings = vectors.T @ (sums / gain)
    # The product of what the eigenbasis leaves of the covariates and of the errors.
    errors -= column * on_rows(vectors @ (vectors.T @ scores) / gain)
    smooth = vectors @ loadings / noise
    fine: Any = 0.0 if factors.within is None else partition.sums(factors.within)
    for rows in batches(len(shares), 32 * smooth.shape[1]):  # Short batches stay in the cache.
        left = factors.loadings[rows] / column[rows] - on_rows(smooth, rows)
        fine += group_sums(labels[rows], left * errors[rows], len(smooth))
    freedom = max(
        1 - (len(loadings) + removed.shape[1]) / (partition.n or len(shares)), LEAST_FREEDOM
    )
    return CellRegression(scores, np.hstack(design), loadings, fine / np.sqrt(freedom))


def _root(vectors: Array, gram: Array) -> Array:
    """(q, q): columns whose cross-products are the quadratic form of ``gram`` in the vectors."""
    values, directions = np.linalg.eigh(vectors.T @ gram @ vectors)
    return directions * np.sqrt(np.maximum(values, 0))


def hidden_by_effects(factors: Factors, shares: Array, labels: Array) -> Array:
    """(p,): the share of the variance of the sums by label that the fixed effects take out.

    It is exact for one fixed effect and independent errors, and zero for one nested in the labels.
    """
    hidden = np.zeros(factors.loadings.shape[1])
    for groups in factors.groups:
        pairs = combined(groups, labels)
        weight = np.empty(pairs.max() + 1)
        weight[pairs] = np.bincount(groups, shares)[groups]
        hidden += 1 / weight @ group_sums(pairs, factors.loadings, len(weight)) ** 2
    if factors.groups:
        hidden /= np.maximum(1 / shares @ factors.loadings**2, 1e-300)
    return np.minimum(hidden, MOST_LEVERAGE)


def conditional_variances(basis: Eigenbasis, fit: CellRegression) -> VariancesByModel | None:
    """With the errors as a stationary field. None if the covariates leave too few contrasts."""
    variances, forecast = basis.contrasts, basis.forecast
    contrasts = basis.vectors[:, 1:].T @ fit.scores
    with_errors = basis.covariances @ fit.loadings
    crossed = with_errors[:, 1:]
    directions, cosines, _ = np.linalg.svd(fit.design)
    if absorbed := np.count_nonzero(cosines > ABSORBED_COSINE):
        free = directions[:, absorbed:]
        if free.shape[1] < FEWEST_CONTRASTS:
            return None
        eigenvalues, rotation = np.linalg.eigh(free.T * variances.eigenvalues @ free)
        free = free @ rotation[:, ::-1]
        between = basis.covariances[:, 1:, 1:]
        by_kernel = _quadratic(between @ free, free)
        variances = ContrastVariances(by_kernel, eigenvalues[::-1], variances.traits)

        def of_combinations(which: slice, combinations: Array) -> Array:
            on_vectors = combinations @ free.T
            return np.einsum("kmi,kmi->km", on_vectors @ between[which], on_vectors)

        with_constant = basis.covariances[:, 0, 1:] @ free
        forecast = Forecast.of(variances, with_constant, of_combinations, basis.cells.evenness)
        contrasts, crossed = free.T @ contrasts, free.T @ crossed
    likelihood, sill, excess = variances.fit(contrasts)
    smooth = variances.by_model(_quadratic(with_errors, fit.loadings).T)
    on_cells = basis.vectors @ fit.loadings
    variance, inverse_df = for_unequal_variances(sill * smooth, on_cells, fit.scores, basis)
    change = variance * (forecast.explained(fit.loadings[0], crossed) / -np.maximum(smooth, 1e-300))
    variance += np.sum(fit.fine**2, axis=0)[:, None]
    change /= np.maximum(variance, 1e-300)
    unexplained = np.add(change, 1, out=change)
    shift = forecast.shifts(contrasts, fit.loadings[0])
    of_mean = sill * variances.by_model(basis.mean_variances)
    return VariancesByModel(
        likelihood, excess, variance, shift, unexplained, inverse_df, variances, of_mean
    )


def unless_exceeded(
    conditional: ErrorDistribution, unconditional: ErrorDistribution
) -> ErrorDistribution:
    """The conditional errors, unless the others are clearly wider, as when a slope varies."""
    own, other = (each.half_widths(0.95).sum(axis=0) for each in (conditional, unconditional))
    ratio = np.sqrt(other / np.maximum(own, 1e-150))
    ratio *= np.sqrt(unconditional.standard_error / np.maximum(conditional.standard_error, 1e-150))
    return conditional.towards(unconditional, np.interp(ratio, WIDER_BY, (0, 1)) * (other > own))


def _quadratic(products: Array, vectors: Array) -> Array:
    """(kernels, m): quadratic forms in m vectors, from the matrices' products with them."""
    return np.maximum(np.einsum("kim,im->km", products, vectors), 0)
