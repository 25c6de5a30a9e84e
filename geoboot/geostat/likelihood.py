"""Maximum likelihood and restricted maximum likelihood, for many columns at once."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from geoboot.core.arrays import Array, batches
from geoboot.geostat.covariance import LEAST_NUGGET, Covariance
from geoboot.geostat.factors import FEW_SITES, SiteGeometry, Whitener
from geoboot.geostat.pieces import Piece, PieceWhitener, Spectrum, pieces_of
from geoboot.geostat.search import peak, range_grid, window

_NUGGET_STEP = 0.4
_RIDGE = 1e-14
#: The search for a starting point reads about this many pieces.
_STARTING_PIECES = 30


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The Gaussian likelihood, with the trend and the scale profiled out.

    ``basis`` (n, p) spans the trend.
    """

    layout: SiteGeometry
    basis: Array
    restricted: bool
    longest: float
    searches_nugget = True

    def _profiled(
        self, count: int, squares: Array, log_determinant: Array, log_information: Array
    ) -> tuple[Array, Array]:
        """The log-likelihood, and the factor on the covariance that attains it."""
        free = count - self.restricted * self.basis.shape[1]
        scale = np.maximum(squares, 1e-300) / free
        penalty = log_determinant + self.restricted * log_information
        return -(free * (np.log(2 * np.pi * scale) + 1) + penalty) / 2, scale

    def _terms(self, whitener: Whitener, residuals: Array) -> tuple[int, Array, Array, Array]:
        """The count, the sum of squares and the log determinants, for ``_profiled``."""
        white = whitener.whiten(np.column_stack([self.basis, residuals]))
        diagonal = np.abs(np.diagonal(np.linalg.qr(white, mode="r")))
        log_information = 2 * np.log(np.maximum(diagonal[:-1], _RIDGE)).sum()
        return len(white), diagonal[-1] ** 2, np.array(whitener.log_determinant), log_information

    def at(self, whitener: Whitener, residuals: Array) -> float:
        """The log-likelihood of (n,) residuals under a model whose scale is given too."""
        count, squares, *logs = self._terms(whitener, residuals)
        score, scale = self._profiled(count, squares, *logs)
        return float(score + squares / scale * (np.log(scale) + 1 - scale) / 2)

    def best_scale(self, shape: Covariance, residuals: Array) -> tuple[float, Covariance]:
        """The best multiple of ``shape`` for (n,) residuals, after its log-likelihood."""
        whitener = PieceWhitener(self.layout, pieces_of(self.layout, self.layout.dense), shape)
        score, scale = self._profiled(*self._terms(whitener, residuals))
        return float(score), shape._scaled(float(scale))

    def _at_range(self, pieces: list[Piece], shape: Covariance, residuals: Array) -> Array:
        """(3, k): each column's best log-likelihood, nugget and log partial sill at one range."""
        make = partial(Spectrum, self.layout, pieces, shape)
        spectrum = self.layout.factorisations.get((shape, len(pieces)), make)
        eigenvalues, signs = spectrum.eigenvalues, spectrum.signs
        # Nuggets far below the least eigenvalue all act alike, so the steps there are even.
        unit = eigenvalues.min() + LEAST_NUGGET
        steps = np.arange(0, math.log(1e3 * eigenvalues.max() / unit), _NUGGET_STEP)
        variances = eigenvalues + (unit * np.expm1(steps) + LEAST_NUGGET)[:, None]
        weights = signs / variances
        basis = spectrum.turn(self.basis)
        weighted = weights[:, None, :] * basis.T
        information = weighted @ basis
        # Some of the pieces may miss a rare category of the trend altogether.
        information += (
            _RIDGE * information.max(initial=0, axis=(1, 2), keepdims=True) * np.eye(basis.shape[1])
        )
        inverse = np.linalg.inv(information)
        log_determinant = (np.log(variances) @ signs)[:, None]
        log_information = np.linalg.slogdet(information)[1][:, None]
        best = np.empty((3, residuals.shape[1]))
        for part in batches(residuals.shape[1], len(signs)):
            turned = spectrum.turn(residuals[:, part])
            cross = weighted.reshape(-1, len(signs)) @ turned
            cross = cross.reshape(*weighted.shape[:2], turned.shape[1])
            squares = weights @ turned**2 - np.sum(cross * (inverse @ cross), axis=1)
            scores, scales = self._profiled(
                round(signs.sum()), squares, log_determinant, log_information
            )
            place, score, log_scale = peak(scores, np.log(scales))
            nugget = unit * np.expm1(place * _NUGGET_STEP) * np.exp(log_scale)
            best[:, part] = score, nugget, log_scale
        return best

    def scan(self, shape: Covariance, residuals: Array, near: bool) -> Array:
        """(k, 3): the nugget, partial sill and range of each column of (n, k) residuals.

        Each range on a grid is factorised once for all the columns. A column climbs from the best
        of a few ranges, or, if ``near`` and the sample is large, from the range of ``shape``.
        """
        ranges = range_grid(self.layout, shape, self.longest)
        columns = np.arange(residuals.shape[1])
        table = np.full((3, len(ranges), len(columns)), -np.inf)
        wanted = np.zeros(table.shape[1:], bool)
        few = self.layout.n <= FEW_SITES
        pieces = pieces_of(self.layout, few)
        if not near:
            pieces = pieces[:: 1 + len(pieces) // _STARTING_PIECES]
        if near and not few:
            wanted[np.argmin(np.abs(np.log(ranges / shape.range)))] = True
        else:
            wanted[:: (1 if shape.model == "spherical" else 3) if few else len(ranges) // 8] = True
        while wanted.any():
            for node in np.flatnonzero(wanted.any(axis=1)):
                model = replace(shape, nugget=0.0, partial_sill=1.0, range=ranges[node])
                table[:, node, wanted[node]] = self._at_range(
                    pieces, model, residuals[:, wanted[node]]
                )
            wanted[window(np.argmax(table[0], axis=0), len(ranges)), columns] = True
            wanted &= np.isneginf(table[1])
        place = peak(table[0])[0]
        last = window(np.argmax(table[0], axis=0), len(ranges))[-1]
        below = np.minimum(place.astype(int), last - 1)
        above = place - below
        nugget, log_sill = (
            table[1:, below, columns] * (1 - above) + table[1:, below + 1, columns] * above
        )
        found = ranges[0] * (ranges[1] / ranges[0]) ** place
        return np.column_stack([nugget, np.exp(log_sill), found])
