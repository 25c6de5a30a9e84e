"""Square roots of covariance matrices: dense for few sites, sparse for many."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import scipy

from geoboot.core.arrays import Array, batches, extent
from geoboot.core.cache import Cache
from geoboot.core.errors import check_memory
from geoboot.core.sites import Sites
from geoboot.geostat.covariance import Covariance
from geoboot.geostat.neighbours import coarse_to_fine, earlier_neighbours, generations

T = TypeVar("T")

#: Up to this many sites, refits on resamples use the exact likelihood too.
FEW_SITES = 600
#: Up to this many sites, every matrix is dense and exact.
DENSE_SITES = 2000
#: How many earlier sites the sparse factor conditions each site on.
NEIGHBOURS = 30
#: The factorisations that a layout may keep for the next batch of refits. A spherical model is
#: tried at about a hundred ranges, which at ``FEW_SITES`` take two thirds of this.
_STORED_BYTES = 4.5e8


def covariance_matrix(covariance: Covariance, distances: Array) -> Array:
    """The matrix of some sites, from their distances, square or condensed."""
    matrix = covariance._correlation(distances)
    matrix *= covariance.partial_sill
    if matrix.ndim == 1:
        matrix = scipy.spatial.distance.squareform(matrix, checks=False)
    np.fill_diagonal(matrix, covariance.partial_sill + covariance._noise)
    return matrix


class Whitener(ABC):
    """Turns correlated values into uncorrelated ones of unit variance."""

    #: The log of the determinant of the covariance matrix.
    log_determinant: float

    @abstractmethod
    def whiten(self, values: Array) -> Array:
        """``inv(L) @ values``, for (n, k) values."""


class Root(ABC):
    """A matrix ``L``, square or wide, such that ``L @ L.T`` is the covariance matrix."""

    @abstractmethod
    def colour(self, noise: Array) -> Array:
        """``L @ noise``."""

    @abstractmethod
    def loadings(self, weights: Array) -> Array:
        """``L.T @ weights``: what each uncorrelated term adds to the weighted sums."""


class Factor(Root, Whitener):
    """A square root L of a covariance matrix that can be inverted, and so whitens values."""

    @abstractmethod
    def solve(self, values: Array) -> Array:
        """``inv(L @ L.T) @ values``."""


class DenseFactor(Factor):
    """The Cholesky factor. It overwrites the matrix, of which it reads the upper triangle."""

    def __init__(self, matrix: Array) -> None:
        self.lower = scipy.linalg.cholesky(
            matrix.T, lower=True, overwrite_a=True, check_finite=False
        )
        self.log_determinant = 2 * float(np.log(self.lower.diagonal()).sum())

    def whiten(self, values: Array) -> Array:
        return scipy.linalg.solve_triangular(self.lower, values, lower=True, check_finite=False)

    def colour(self, noise: Array) -> Array:
        return self.lower @ noise

    def loadings(self, weights: Array) -> Array:
        return self.lower.T @ weights

    def solve(self, values: Array) -> Array:
        return scipy.linalg.cho_solve((self.lower, True), values, check_finite=False)


def regress_on_neighbours(
    covariance: Covariance, near: Array, at: Array, noise: Array, present: Array | None = None
) -> tuple[Array, Array]:
    """Simple kriging of the dependent part at (t, d) places, each from its own (t, m, d) sites.

    ``noise`` (t, m) holds the sites' nuggets, and ``present`` marks those that count. Returns the
    weights (t, m) and the variances (t,).
    """
    total, count, ndim = near.shape
    weights, variances = np.empty((total, count)), np.empty(total)
    rows, columns = np.tril_indices(count + 1, -1)
    diagonal = np.arange(count)
    for part in batches(total, 32 * count**2):  # Short batches stay in the cache.
        places = covariance._isotropic(np.concatenate([near[part], at[part, None]], axis=1))
        squares = sum((axis[rows] - axis[columns]) ** 2 for axis in places.T.copy())
        pairs = covariance.partial_sill * covariance._correlation(np.sqrt(squares))
        if present is not None and not present[part].all():
            counted = np.vstack([present[part].T, np.ones(len(places), bool)])
            pairs *= counted[rows] & counted[columns]
        matrices = np.zeros((len(places), count + 1, count + 1))
        matrices[:, rows, columns] = pairs.T
        matrices[:, diagonal, diagonal] = covariance.partial_sill + noise[part]
        matrices[:, count, count] = 2 * covariance.sill  # Any value that keeps it definite.
        lower = np.linalg.cholesky(matrices)
        solved = lower[:, count, :count].copy()
        variances[part] = covariance.partial_sill - np.einsum("tm,tm->t", solved, solved)
        for last in range(count - 1, -1, -1):
            solved[:, last] /= lower[:, last, last]
            solved[:, :last] -= solved[:, last, None] * lower[:, last, :last]
        weights[part] = solved
    return weights, np.maximum(variances, 0)


def sparse_rows(weights: Array, columns: Array, width: int) -> Any:
    """A sparse matrix from (t, m) entries and their columns; a column of -1 has weight 0."""
    starts = np.arange(0, weights.size + 1, weights.shape[1], dtype=np.int32)
    entries = (weights.ravel(), np.maximum(columns, 0).ravel().astype(np.int32), starts)
    return scipy.sparse.csr_array(entries, shape=(len(weights), width))


class SparseFactor(Factor):
    """Every site regressed on its nearest earlier ones (Vecchia 1988, JRSS B 50, 297-312)."""

    def __init__(self, covariance: Covariance, layout: "SiteGeometry") -> None:
        coordinates, neighbours = layout.coordinates, layout.neighbours
        weights, variances = np.empty(neighbours.shape), np.empty(layout.n)
        for part in batches(layout.n, 8 * NEIGHBOURS):
            near = neighbours[part]
            noise = np.broadcast_to(covariance._noise, near.shape)
            weights[part], variances[part] = regress_on_neighbours(
                covariance, coordinates[near], coordinates[part], noise, near >= 0
            )
        self.weights = sparse_rows(weights, neighbours, layout.n)
        self.spread = np.sqrt(variances + covariance._noise)[:, None]
        self.log_determinant = 2 * float(np.log(self.spread).sum())
        self._generations = layout.generations

    def whiten(self, values: Array) -> Array:
        return (values - self.weights @ values) / self.spread

    @cached_property
    def _steps(self) -> list[tuple[Array, Any]]:
        return [(sites, self.weights[sites]) for sites in self._generations]

    def colour(self, noise: Array) -> Array:
        values = np.multiply(noise, self.spread, order="C")
        for sites, weights in self._steps:
            values[sites] += weights @ values
        return values

    def loadings(self, weights: Array) -> Array:
        totals = np.array(weights, float, order="C")
        transposed = self.weights.T.tocsr()
        for sites in reversed(self._generations):
            totals[sites] += transposed[sites] @ totals
        return totals * self.spread

    def solve(self, values: Array) -> Array:
        scaled = self.whiten(values) / self.spread
        return scaled - self.weights.T @ scaled


class SplitRoot(Root):
    """The sparse factor of the dependent part, and then a column for each site's nugget.

    A nugget stops near sites from screening far ones, so a sparse factor of the whole loses some
    of the long-range dependence, which is what the error of a mean is made of.
    """

    def __init__(self, covariance: Covariance, layout: "SiteGeometry") -> None:
        steadying = min(covariance._noise, 1e-6 * covariance.sill)
        self._dependent = SparseFactor(replace(covariance, nugget=steadying), layout)
        self._spread = math.sqrt(covariance._noise - steadying)

    def colour(self, noise: Array) -> Array:
        dependent, own = np.split(noise, 2)
        return self._dependent.colour(dependent) + self._spread * own

    def loadings(self, weights: Array) -> Array:
        return np.vstack([self._dependent.loadings(weights), self._spread * weights])


def check_sites(n: int) -> None:
    """Refuse more sites than a sparse factor has room for."""
    check_memory(
        50.0 * NEIGHBOURS * n,
        f"A covariance factor for {n:,} sites",
        "Coarsen or sample the data. method='auto' and variogram(model=None) fit no model.",
    )


class SiteGeometry:
    """A set of sites, with all that its factors share whatever the covariance."""

    def __init__(self, coordinates: Array) -> None:
        self.n = len(coordinates)
        low, high = extent(coordinates)
        self.origin = low
        self.coordinates = coordinates - low
        self.diameter = float(np.linalg.norm(high - low))
        self.dense = self.n <= DENSE_SITES
        #: The uncorrelated terms that a ``root`` turns into one field.
        self.terms = self.n if self.dense else 2 * self.n
        #: What many fits on these sites share. Only their factorisations are large.
        self.cache, self.factorisations = Cache(), Cache(most_bytes=_STORED_BYTES)

    @cached_property
    def _distinct(self) -> Array:
        return np.unique(self.coordinates, axis=0)

    @property
    def distinct(self) -> int:
        """How many different sites there are."""
        return len(self._distinct)

    @cached_property
    def spacing(self) -> float:
        """The distance to the nearest other site, for a site that has a close one."""
        distinct = self._distinct
        some = distinct[:: 1 + len(distinct) // 5000]
        gaps = scipy.spatial.cKDTree(distinct).query(some, 2)[0][:, 1]
        return max(float(np.quantile(gaps, 0.1)), 1e-7 * self.diameter)

    @cached_property
    def order(self) -> Array:
        return coarse_to_fine(self.coordinates)

    @cached_property
    def _ordered_neighbours(self) -> Array:
        return earlier_neighbours(self.coordinates[self.order], NEIGHBOURS)

    @cached_property
    def neighbours(self) -> Array:
        """(n, m): for each site, the nearest of those before it in ``order``, then -1."""
        neighbours = np.empty_like(self._ordered_neighbours)
        neighbours[self.order] = np.append(self.order, -1)[self._ordered_neighbours]
        return neighbours

    @cached_property
    def generations(self) -> list[Array]:
        return [np.sort(self.order[group]) for group in generations(self._ordered_neighbours)]

    @cached_property
    def _distances(self) -> Array:
        return scipy.spatial.distance.pdist(self.coordinates)

    def matrix(self, covariance: Covariance) -> Array:
        """The (n, n) covariance matrix."""
        distances = self._distances
        if covariance.ratio < 1:
            distances = scipy.spatial.distance.pdist(covariance._isotropic(self.coordinates))
        return covariance_matrix(covariance, distances)

    def factor(self, covariance: Covariance) -> Factor:
        """The exact factor for few sites, and the sparse one for many."""
        if self.dense:
            return DenseFactor(self.matrix(covariance))
        return SparseFactor(covariance, self)

    def root(self, covariance: Covariance) -> Root:
        """A square root of the covariance matrix that can simulate fields but not whiten them."""
        return self.factor(covariance) if self.dense else SplitRoot(covariance, self)


_LAST_SMALL = Cache(most=1)


def layout_of(sites: Sites) -> SiteGeometry:
    """The sites' layout. The last small one is kept, since resamples of a grid all repeat it."""
    if sites.n <= FEW_SITES:
        coordinates = np.asarray(sites.coordinates, float)
        key = coordinates.tobytes(), sites.ndim
        return _LAST_SMALL.get(key, lambda: SiteGeometry(coordinates))
    check_sites(sites.n)
    return sites.shared("layout", lambda: SiteGeometry(sites.coordinates))
