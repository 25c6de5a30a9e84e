"""Universal kriging of points and of averages over areas, under one covariance model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from geoboot.core.arrays import Array, batches
from geoboot.core.cache import Cache
from geoboot.geostat.covariance import Covariance
from geoboot.geostat.factors import Factor, SiteGeometry, regress_on_neighbours, sparse_rows

#: With a sparse factor, each place is predicted from this many sites.
_NEAREST = 50
_DISTANCE_CLASSES = 4096


@dataclass(frozen=True, eq=False)
class Area:
    """An area as (k, d) nodes with shares that sum to one, and the trend's basis at each."""

    nodes: Array
    shares: Array
    basis: Array | None = None
    _histograms: Cache = field(default_factory=Cache)

    def variance(self, covariance: Covariance) -> float:
        """The variance of the dependent part's average. Refits reuse one histogram of distances."""
        key = covariance.angle, covariance.ratio
        mass, distances = self._histograms.get(key, lambda: self._histogram(covariance))
        return covariance.partial_sill * float(mass @ covariance._correlation(distances))

    def _histogram(self, covariance: Covariance) -> tuple[Array, Array]:
        """The share of the pairs of nodes in each class of distance, and their mean distance."""
        places = covariance._isotropic(self.nodes)
        span = np.linalg.norm(np.ptp(places, axis=0)) * (1 + 1e-9) or 1.0
        mass, moment = np.zeros((2, _DISTANCE_CLASSES))
        for part in batches(len(places), 32 * len(places)):
            distances = scipy.spatial.distance.cdist(places[part], places).ravel()
            weights = np.outer(self.shares[part], self.shares).ravel()
            classes = (distances * (_DISTANCE_CLASSES / span)).astype(np.intp)
            mass += np.bincount(classes, weights, _DISTANCE_CLASSES)
            moment += np.bincount(classes, weights * distances, _DISTANCE_CLASSES)
        return mass[mass > 0], moment[mass > 0] / mass[mass > 0]

    def towards(self, covariance: Covariance, places: Array) -> Array:
        """The covariance of the average with the dependent part at each place."""
        parts = batches(len(self.nodes), 16 * len(places))
        terms = (
            self.shares[part] @ covariance._between(self.nodes[part], places) for part in parts
        )
        return sum(terms, np.zeros(len(places)))


@dataclass(frozen=True, eq=False)
class Targets:
    """What is predicted: new observations at (m, d) points, and then averages over areas.

    ``basis`` has one row for each: the trend there, in the basis of the data's trend.
    """

    points: Array
    areas: Sequence[Area]
    basis: Array

    def __len__(self) -> int:
        return len(self.basis)

    def part(self, rows: slice) -> "Targets":
        first, stop = (max(end - len(self.points), 0) for end in (rows.start, rows.stop))
        return Targets(self.points[rows], self.areas[first:stop], self.basis[rows])


@dataclass(frozen=True, eq=False)
class Solved:
    """(n, k) values, their trend's (p, k) coefficients, and the residuals to be kriged."""

    values: Array
    coefficients: Array
    residuals: Array


class Kriging:
    """The best linear unbiased predictor (Cressie 1993, section 3.4).

    Targets are in the layout's coordinates. With a sparse factor, the residuals from the trend are
    kriged from the nearest sites, and the variances are those of that predictor.
    """

    def __init__(
        self,
        layout: SiteGeometry,
        basis: Array,
        covariance: Covariance,
        factor: Factor | None = None,
    ) -> None:
        self.layout, self.covariance = layout, covariance
        self._factor = factor or layout.factor(covariance)
        white = self._factor.whiten(basis)
        self._basis = white if layout.dense else basis
        self._orthogonal, triangle = np.linalg.qr(white)
        #: Its product with its transpose is the covariance of the trend's coefficients.
        self.coefficient_root = np.linalg.inv(triangle)

    def solve(self, values: Array) -> Solved:
        """Fit the trend by generalised least squares."""
        white = self._factor.whiten(values)
        coefficients = self.coefficient_root @ (self._orthogonal.T @ white)
        residuals = (white if self.layout.dense else values) - self._basis @ coefficients
        return Solved(values, coefficients, residuals)

    def _dense_weights(self, targets: Targets) -> tuple[Array, Array]:
        """Simple kriging weights on the whitened values, and the variances."""
        model, sites = self.covariance, self.layout.coordinates
        towards = [area.towards(model, sites) for area in targets.areas]
        weights = self._factor.whiten(
            np.vstack([model._between(targets.points, sites), *towards]).T
        )
        own = [model.sill] * len(targets.points) + [area.variance(model) for area in targets.areas]
        return weights.T, own - np.einsum("nm,nm->m", weights, weights)

    @cached_property
    def _tree(self) -> Any:
        model, layout = self.covariance, self.layout
        return layout.cache.get(
            ("tree", model.angle, model.ratio),
            lambda: scipy.spatial.cKDTree(model._isotropic(layout.coordinates)),
        )

    def _local_weights(self, points: Array) -> tuple[Any, Array]:
        model = self.covariance
        near = self._tree.query(model._isotropic(points), _NEAREST)[1]
        noise = np.broadcast_to(model._noise, near.shape)
        sites = self.layout.coordinates[near]
        weights, variances = regress_on_neighbours(model, sites, points, noise)
        return sparse_rows(weights, near, self.layout.n), variances + model.nugget

    def _area_weights(self, area: Area) -> tuple[Any, Array]:
        """The average of the nodes' weights. The error is a contrast of nodes and sites."""
        model = self.covariance
        weights = area.shares @ self._local_weights(area.nodes)[0]
        used = np.flatnonzero(weights)
        contrast = np.concatenate([area.shares, -weights[used]])
        joint = SiteGeometry(np.vstack([area.nodes, self.layout.coordinates[used]]))
        variance = np.sum(joint.root(model).loadings(contrast[:, None]) ** 2)
        variance -= model._noise * area.shares @ area.shares  # The nodes have no nugget.
        return scipy.sparse.csr_array(weights[None]), np.array([variance])

    def _weights(self, targets: Targets) -> tuple[Any, Array]:
        if self.layout.dense:
            return self._dense_weights(targets)
        parts = [self._local_weights(targets.points)] if len(targets.points) else []
        weights, variances = zip(*parts, *map(self._area_weights, targets.areas), strict=True)
        return scipy.sparse.vstack(weights, format="csr"), np.concatenate(variances)

    def predict(self, targets: Targets, *solved: Solved) -> tuple[Array, ...]:
        """The (m,) variances of the errors, then the (m, k) predictions from each set of values."""
        weights, variances = self._weights(targets)
        unknown = (targets.basis - weights @ self._basis) @ self.coefficient_root
        predictions = [
            targets.basis @ each.coefficients + weights @ each.residuals for each in solved
        ]
        variances = np.maximum(variances, 0) + np.sum(unknown**2, axis=1)
        if len(targets.points) and self.layout.distinct == self.layout.n:
            # As in gstat, the value at a site is the one observed there, unless revisits differ.
            places = self.covariance._isotropic(targets.points)
            gaps, sites = self._tree.query(places, distance_upper_bound=1e-6 * self.layout.spacing)
            rows = np.flatnonzero(np.isfinite(gaps))
            variances[rows] = 0
            for prediction, each in zip(predictions, solved, strict=True):
                prediction[rows] = each.values[sites[rows]]
        return variances, *predictions

    def error_covariance(self, targets: Targets) -> Array:
        """(m, m): the covariance of the prediction errors. It needs a dense factor."""
        model, count = self.covariance, len(targets.points)
        prior = np.zeros((len(targets), len(targets)))
        prior[:count, :count] = model._between(targets.points, targets.points)
        for row, area in enumerate(targets.areas, count):
            prior[row, :count] = area.towards(model, targets.points) if count else 0
            for column, other in enumerate(targets.areas[: row - count], count):
                prior[row, column] = area.towards(model, other.nodes) @ other.shares
        weights, variances = self._dense_weights(targets)
        simple = np.tril(prior - weights @ weights.T, -1)
        unknown = (targets.basis - weights @ self._basis) @ self.coefficient_root
        return simple + simple.T + np.diag(np.maximum(variances, 0)) + unknown @ unknown.T
