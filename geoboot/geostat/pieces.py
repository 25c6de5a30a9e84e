"""The Gaussian likelihood as a product over groups of sites, each given some earlier sites."""

from dataclasses import dataclass

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.geostat.covariance import Covariance
from geoboot.geostat.factors import SiteGeometry, Whitener, covariance_matrix

#: A fit reads all the coarse levels of a larger sample, and this many sites in all.
LIKELIHOOD_SITES = 10_000
_FIRST_GROUP = 300
_GROUP = 48
_GIVEN = 64


@dataclass(frozen=True, eq=False)
class Piece:
    """The density of ``sites[given:]`` given ``sites[:given]``."""

    sites: Array
    given: int

    def matrix(self, layout: SiteGeometry, covariance: Covariance) -> Array:
        if len(self.sites) == layout.n:
            return layout.matrix(covariance)
        places = covariance._isotropic(layout.coordinates[self.sites])
        return covariance_matrix(covariance, scipy.spatial.distance.cdist(places, places))


def _compact_groups(places: Array, members: Array) -> list[Array]:
    if len(members) <= _GROUP:
        return [members]
    longest = np.argmax(np.round(np.ptp(places[members], axis=0), 9))
    ranked = members[np.argsort(places[members, longest], kind="stable")]
    middle = len(ranked) // 2
    return _compact_groups(places, ranked[:middle]) + _compact_groups(places, ranked[middle:])


def _nearest(places: Array, group: Array, earlier: Array) -> Array:
    """The earlier sites that lie nearest to any of the group."""
    others = places[earlier]
    outside = others - np.clip(others, places[group].min(axis=0), places[group].max(axis=0))
    count = min(len(earlier), 8 * _GIVEN)
    near = np.sort(earlier[np.argpartition(np.sum(outside**2, axis=1), count - 1)[:count]])
    gaps = scipy.spatial.distance.cdist(places[near], places[group]).min(axis=1)
    return near[np.argsort(np.round(gaps, 8), kind="stable")[:_GIVEN]]


def _grouped(layout: SiteGeometry) -> list[Piece]:
    """Levels from coarse to fine, each cut into compact groups (Guinness 2018, section 3)."""
    order = layout.order
    places = np.round(layout.coordinates[order] / layout.diameter, 9)
    starts = [layout.n]
    while starts[0] > _FIRST_GROUP:
        starts.insert(0, starts[0] // 4)
    pieces, left = [Piece(order[: starts[0]], 0)], LIKELIHOOD_SITES - starts[0]
    for level, (start, stop) in enumerate(zip(starts, starts[1:], strict=False)):
        groups = _compact_groups(places, np.arange(start, stop))
        if layout.n > LIKELIHOOD_SITES:
            allowed = min(stop - start, left // (len(starts) - 1 - level))
            count = round(len(groups) * allowed / (stop - start))
            groups = [groups[int((each + 0.5) * len(groups) / count)] for each in range(count)]
            left -= allowed
        earlier = np.arange(start)
        for group in groups:
            given = _nearest(places, group, earlier)
            pieces.append(Piece(order[np.concatenate([given, group])], _GIVEN))
            earlier = np.concatenate([earlier, group])
    return pieces


def pieces_of(layout: SiteGeometry, exact: bool) -> list[Piece]:
    """One piece of all the sites, or many small ones."""
    if exact:
        return [Piece(np.arange(layout.n), 0)]
    return layout.cache.get("pieces", lambda: _grouped(layout))


class PieceWhitener(Whitener):
    """Gives one uncorrelated value for each site that the pieces model."""

    def __init__(self, layout: SiteGeometry, pieces: list[Piece], covariance: Covariance) -> None:
        self._pieces = pieces
        self._lowers = [
            scipy.linalg.cholesky(
                piece.matrix(layout, covariance).T, lower=True, overwrite_a=True, check_finite=False
            )
            for piece in pieces
        ]
        self.log_determinant = sum(
            2 * float(np.log(lower.diagonal()[piece.given :]).sum())
            for piece, lower in zip(pieces, self._lowers, strict=True)
        )

    def whiten(self, values: Array) -> Array:
        solve = scipy.linalg.solve_triangular
        return np.concatenate(
            [
                solve(lower, values[piece.sites], lower=True, check_finite=False)[piece.given :]
                for piece, lower in zip(self._pieces, self._lowers, strict=True)
            ]
        )


class Spectrum:
    """The pieces' correlation matrices, diagonalised, so that any nugget costs one pass.

    A conditional density is that of all of a piece's sites over that of the given ones, so the
    terms of the given sites count with the sign -1.
    """

    def __init__(self, layout: SiteGeometry, pieces: list[Piece], shape: Covariance) -> None:
        self._turns, eigenvalues, signs = [], [], []
        for piece in pieces:
            matrix = piece.matrix(layout, shape)
            np.fill_diagonal(matrix, 1)
            for count, sign in ((len(matrix), 1.0), (piece.given, -1.0))[: 1 + (piece.given > 0)]:
                values, vectors = np.linalg.eigh(matrix[:count, :count])
                self._turns.append((piece.sites[:count], vectors.T))
                eigenvalues.append(np.maximum(values, 0))
                signs.append(np.full(count, sign))
        self.eigenvalues, self.signs = np.concatenate(eigenvalues), np.concatenate(signs)
        self.nbytes = sum(turn.nbytes for _, turn in self._turns)

    def turn(self, values: Array) -> Array:
        """(n, k) values, rotated onto the eigenvectors of the correlation matrix."""
        return np.concatenate([turn @ values[sites] for sites, turn in self._turns])
