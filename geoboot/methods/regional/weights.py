"""Block kriging of each zone under one spectrum, tile by tile."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy

from geoboot.core.arrays import Array, as_correlation, batches, extent
from geoboot.core.support import Patches
from geoboot.methods.regional import constants as tuned
from geoboot.methods.regional.kernels import KernelLadder
from geoboot.methods.regional.layout import Layout, Tile


@dataclass(frozen=True, eq=False)
class ZonePiece:
    """The part of a zone in one tile: its nodes, and the weights of the tile's groups."""

    tile: Tile
    nodes: Array
    weights: Array

    def contrast(self, layout: Layout) -> tuple[Patches, Array]:
        """The patches and the weights whose sum is the error of the prediction."""
        nodes = layout.nodes.take(self.nodes)
        both = Patches.joined([layout.groups.take(self.tile.groups), nodes])
        return both, np.append(self.weights, -nodes.masses)


@dataclass(eq=False)
class Kriged:
    """The predictors of the zones' sums over their unseen ground.

    Each tile has a mean of its own, and all share the slopes of the covariates.

    Attributes
    ----------
    pieces, energies
        For each zone: its pieces, and the (kernels,) variance of their errors under each kernel.
    left_out
        (groups, kernels): the variance of the error in predicting a group from the others.
    """

    layout: Layout
    ladder: KernelLadder
    spectrum: Array
    covariates: Array
    count: int
    pieces: list[list[ZonePiece]] = field(init=False)

    def __post_init__(self) -> None:
        self.pieces = [[] for _ in range(self.count)]
        self.energies = np.zeros((self.count, len(self.spectrum)))
        self.left_out = np.empty((len(self.layout.groups), len(self.spectrum)))
        self._precisions = {tile: self._solve(tile) for tile in self.layout.tiles}
        for energy, pieces in zip(self.energies, self.pieces, strict=True):
            if len(pieces) > 1:
                energy += np.maximum(self._across_tiles(pieces), -0.75 * energy)
        self._loadings = self._times_precision(self.covariates, self.layout.tiles)
        self._slopes = np.linalg.pinv(self.covariates.T @ self._loadings, 1e-10, hermitian=True)
        spread, turn = np.linalg.eigh(self._slopes)
        self._slope_root = turn * np.sqrt(np.maximum(spread, 0))
        self.slope_errors = np.zeros((self.count, len(spread)))
        self._diagonal = np.empty(len(self.left_out))
        for tile, precision in self._precisions.items():
            self._diagonal[tile.groups] = precision.diagonal()

    def _solve(self, tile: Tile) -> Array:
        """Krige the zones in one tile. Returns the precision matrix, for an unknown mean."""
        layout, ladder = self.layout, self.ladder
        groups = layout.groups.take(tile.groups)
        kernels = ladder.within(groups)
        inverse = np.linalg.inv(np.tensordot(self.spectrum, kernels, 1))
        level = inverse.sum(axis=1) / inverse.sum()
        precision = inverse - np.outer(inverse.sum(axis=1), level)
        errors = precision / precision.diagonal()
        left_out = np.einsum("kij,ij->jk", kernels[1:] @ errors, errors)
        self.left_out[tile.groups] = np.column_stack([groups.grain @ errors**2, left_out])
        for zone in np.unique(layout.zones[tile.nodes]):
            own = tile.nodes[layout.zones[tile.nodes] == zone]
            nodes = layout.nodes.take(own)
            areas = nodes.masses
            towards = ladder.towards(groups, nodes, areas)
            weights = precision @ (self.spectrum @ towards) + level * areas.sum()
            energy = (kernels @ weights - 2 * towards) @ weights + ladder.variance(nodes, areas)
            self.energies[zone] += np.maximum(energy, 0)
            self.pieces[zone].append(ZonePiece(tile, own, weights))
        return precision

    def _times_precision(self, values: Array, tiles: list[Tile]) -> Array:
        found = np.zeros_like(values)
        for tile in tiles:
            found[tile.groups] = self._precisions[tile] @ values[tile.groups]
        return found

    def residuals(self, values: Array, tiles: list[Tile]) -> Array:
        """(groups, p): the error in predicting each group of these tiles from all other groups."""
        slopes = self._slopes @ (self._loadings.T @ values)
        errors = self._times_precision(values, tiles) - self._loadings @ slopes
        # A group that pulls the slopes towards itself would seem easy to predict.
        leverage = np.sum(self._loadings @ self._slopes * self._loadings, axis=1) / self._diagonal
        return errors / (self._diagonal * np.sqrt(np.maximum(1 - leverage, 0.01)))[:, None]

    def weights(self, zone: int, covariates: Array) -> tuple[Array, float]:
        """(groups,) weights that also reproduce the zone's (q,) sums of the covariates.

        The second result is the variance that the error of their slopes adds.
        """
        weights = np.zeros(len(self.left_out))
        for piece in self.pieces[zone]:
            weights[piece.tile.groups] = piece.weights
        shortfall = covariates - weights @ self.covariates
        self.slope_errors[zone] = shortfall @ self._slope_root
        added = float(self.slope_errors[zone] @ self.slope_errors[zone])
        return weights + self._loadings @ (self._slopes @ shortfall), added

    def _across_tiles(self, pieces: list[ZonePiece]) -> Array:
        """(kernels,): what the covariances between a zone's pieces add to its variance.

        They matter only between pieces that touch, and whose gaps are wide beside themselves.
        """
        nodes, distances = self.layout.nodes.centres, self.layout.distances
        boxes = np.array([extent(nodes[piece.nodes]) for piece in pieces])
        gaps = np.array([distances[piece.nodes].max() for piece in pieces])
        wide = gaps >= tuned.WIDE_GAP * np.linalg.norm(boxes[:, 1] - boxes[:, 0], axis=1)
        boxes += gaps[:, None, None] * [[-0.5], [0.5]]
        total = np.zeros(len(self.spectrum))
        for first, second in touching(boxes, boxes):
            if first < second and (wide[first] or wide[second]):
                (own, weights), other = (pieces[at].contrast(self.layout) for at in (first, second))
                total += 2 * self.ladder.towards(own, *other) @ weights
        return total


@dataclass(frozen=True, eq=False)
class ZoneCorrelation:
    """The correlation of the zones' errors. It is costly, so it is found only when called for."""

    layout: Layout
    ladder: KernelLadder
    spectrum: Array
    pieces: list[list[ZonePiece]]
    slope_errors: Array

    @classmethod
    def of(cls, kriged: Kriged) -> "ZoneCorrelation":
        layout = replace(kriged.layout, labels=np.empty(0, int))
        return cls(layout, kriged.ladder, kriged.spectrum, kriged.pieces, kriged.slope_errors)

    def __call__(self) -> Array:
        """(zones, zones). Tiles that do not touch are taken as uncorrelated."""
        contrasts = [self._contrasts(tile) for tile in self.layout.tiles if len(tile.nodes)]
        boxes = np.array([extent(patches.centres) for patches, _ in contrasts])
        boxes += 0.1 * np.diff(boxes, axis=1).max(axis=2, keepdims=True) * [[-1], [1]]
        covariance = self.slope_errors @ self.slope_errors.T
        for first, second in touching(boxes, boxes):
            (own, weights), (other, theirs) = contrasts[first], contrasts[second]
            if first == second:
                grain = self.spectrum @ self.ladder.graininess(own)
                covariance += (weights.T @ weights.multiply(grain[:, None])).toarray()
            for rows in batches(len(own), 64 * len(other)) if first <= second else ():
                between = np.tensordot(self.spectrum, self.ladder.between(own.take(rows), other), 1)
                part = weights[rows].T @ (between @ theirs)
                covariance += part if first == second else part + part.T
        spread, turn = np.linalg.eigh(as_correlation(covariance))
        return as_correlation(turn * np.maximum(spread, 0) @ turn.T)

    def _contrasts(self, tile: Tile) -> tuple[Patches, Any]:
        """A tile's groups and nodes, with their sparse (patches, zones) weights in each error."""
        nodes, zones = self.layout.nodes.take(tile.nodes), self.layout.zones[tile.nodes]
        weights = np.zeros((len(tile.groups), len(self.pieces)))
        for zone in np.unique(zones):
            weights[:, zone] = next(each.weights for each in self.pieces[zone] if each.tile is tile)
        entries = -nodes.masses, (np.arange(len(nodes)), zones)
        ground = scipy.sparse.csr_array(entries, (len(nodes), len(self.pieces)))
        both = scipy.sparse.vstack([scipy.sparse.csr_array(weights), ground], format="csr")
        return Patches.joined([self.layout.groups.take(tile.groups), nodes]), both


def touching(first: Array, second: Array) -> Array:
    """(pairs, 2): the places of the (m, 2, d) boxes that meet."""
    meet = (first[:, None, 0] <= second[:, 1]) & (second[:, 0] <= first[:, None, 1])
    return np.argwhere(meet.all(axis=2))
