"""Fixed effects, absorbed: columns less their weighted fit on the indicators of some groups."""

from collections.abc import Sequence

import numpy as np
import scipy

from geoboot.core.arrays import Array, group_sums
from geoboot.core.errors import NoSolution

_TOLERANCE = 1e-12


def absorb(columns: Array, groups: Sequence[Array], weights: Array) -> Array:
    """(n, k) residuals. Each of ``groups`` holds (n,) numbers from zero, with none skipped.

    The effect with the most levels is removed exactly. The others then solve a small system in
    their levels, by conjugate gradients, so the cost hardly depends on how the panel is balanced.
    """
    if not groups:
        return columns
    first, *others = sorted(groups, key=lambda each: -each.max())
    totals = np.bincount(first, weights)[:, None]

    def within(values: Array) -> Array:
        return values - (group_sums(first, values * weights[:, None], len(totals)) / totals)[first]

    # The shift keeps the digits of a column far from zero, and makes a constant exactly zero.
    columns = columns - columns[0]
    residuals = within(columns)
    if not others:
        return residuals
    rows = np.arange(len(weights))

    def orthonormal(each: Array) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array((np.bincount(each, weights)[each] ** -0.5, (rows, each)))

    indicators = scipy.sparse.hstack([orthonormal(each) for each in others], format="csr")
    weighted = indicators.multiply(weights[:, None]).T.tocsr()
    own, cross = weighted @ indicators, weighted @ orthonormal(first)
    back = cross.T.tocsr()
    system = scipy.sparse.linalg.LinearOperator(
        own.shape, lambda effects: own @ effects - cross @ (back @ effects), dtype=float
    )
    effects = []
    for right, size in zip((weighted @ residuals).T, np.sqrt(weights @ columns**2), strict=True):
        solution, failed = scipy.sparse.linalg.cg(
            system, right, rtol=0, atol=_TOLERANCE * size + 1e-300, maxiter=100 + 20 * len(right)
        )
        if failed:
            raise NoSolution(
                "The fixed effects did not converge, as happens when their groups barely overlap "
                "or the weights are extreme. Absorb fewer of them."
            )
        effects.append(solution)
    return residuals - within(indicators @ np.transpose(effects))


def informative(groups: Sequence[Array], counts: Array | None = None) -> Array:
    """(n,): the rows that the effects do not fit exactly, whatever the coefficients.

    Those are the rows alone in a group and, for Poisson ``counts``, the groups of zeros. Leaving
    some out can strand others, so this repeats.
    """
    keep = np.ones(len(groups[0]), bool)
    while True:
        before = np.count_nonzero(keep)
        for each in groups:
            keep &= np.bincount(each, keep)[each] > 1
            if counts is not None:
                keep &= np.bincount(each, keep & (counts != 0))[each] > 0
        if np.count_nonzero(keep) == before:
            return keep


def error_if_independent(influence: Array, terms: int, groups: Sequence[Array]) -> Array:
    """(p,): HC1, with the levels of the effects counted among the fitted parameters."""
    fitted = terms + sum(int(each.max()) for each in groups) + bool(groups)
    return np.linalg.norm(influence, axis=0) * np.sqrt(
        len(influence) / max(len(influence) - fitted, 1)
    )
