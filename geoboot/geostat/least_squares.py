"""Covariance models fitted to the empirical variogram by least squares, of three kinds."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.core.cache import Cache
from geoboot.core.errors import TooFewSites, check_memory
from geoboot.geostat.covariance import Covariance
from geoboot.geostat.empirical import Bins, Empirical
from geoboot.geostat.factors import SiteGeometry
from geoboot.geostat.search import range_grid

_ZOOMS = 7
#: For generalised least squares, a model is averaged over this many lags of each bin's pairs.
_LAGS_A_BIN = 20
#: No bin is taken to be known better than to this share, since no model is as exact.
_LEAST_ERROR = 0.003


@dataclass(frozen=True, eq=False)
class _Correlated(Empirical):
    """A variogram with the inverse of its bins' covariance, and (bins, m) ``lags`` within them."""

    precision: Array
    lags: Array


def with_covariance(
    table: Empirical, layout: SiteGeometry, bins: Bins, model: Covariance
) -> Empirical:
    """The variogram, with the covariance of its bins for a Gaussian field of this model.

    A bin is a quadratic form z' A z, so two have the covariance 2 tr(A S B S) (Cressie 1993,
    section 2.6).
    """
    make = partial(_covariance_of_bins, layout, bins, model)
    precision, lags = layout.cache.get("bins", partial(Cache, most=2)).get((bins, model), make)
    return _Correlated(**vars(table), precision=precision, lags=lags)


def _covariance_of_bins(layout: SiteGeometry, bins: Bins, model: Covariance) -> tuple[Array, Array]:
    places = layout.coordinates
    distances = scipy.spatial.distance.cdist(places, places)
    classes = [bins.of_distances(distances) * ~np.eye(layout.n, dtype=bool)]
    if bins.directions:
        east, north = (np.subtract.outer(axis, axis) for axis in places.T[:2])
        classes = list(bins.by_direction(classes[0], east, north))
    held = [(each, at) for each in classes for at in np.unique(each) if 0 < at < bins.slots - 1]
    check_memory(8.0 * len(held) * layout.n**2, "fit='gls'", "Use fewer bins, or fit='wls'.")
    root = layout.factor(model).colour(np.eye(layout.n))
    forms, lags = np.empty((len(held), layout.n, layout.n)), np.empty((len(held), _LAGS_A_BIN))
    for number, (slots, slot) in enumerate(held):
        paired = slots == slot
        forms[number] = root.T @ (paired.sum(axis=1)[:, None] * root - paired @ root) / paired.sum()
        # Means of equal runs of the sorted distances; a run may end within one pair.
        totals = np.append(0, np.cumsum(np.sort(distances[paired])))
        ends = np.linspace(0, len(totals) - 1, _LAGS_A_BIN + 1)
        lags[number] = np.diff(np.interp(ends, np.arange(len(totals)), totals)) / ends[1]
    flat, means = forms.reshape(len(held), -1), np.trace(forms, axis1=1, axis2=2)
    return np.linalg.inv(2 * flat @ flat.T + np.diag((_LEAST_ERROR * means) ** 2)), lags


@dataclass(frozen=True, eq=False)
class VariogramLeastSquares:
    """``weighted`` gives a bin the weight ``pairs / lag**2``, as gstat does by default.

    A variogram that comes ``with_covariance`` is weighted by that instead.
    """

    layout: SiteGeometry
    bins: Bins
    weighted: bool
    longest: float
    searches_nugget = False

    def _solve(self, shape: Covariance, ranges: Array, table: Empirical) -> Array:
        """(3, r, k): the squared error, nugget and partial sill at (r, k) or (r, 1) ranges."""
        if len(table.lag) < 3:
            raise TooFewSites(
                f"A least-squares fit needs pairs in at least 3 bins, but {len(table.lag)} hold "
                "any. Give more or wider bins, or use fit='reml'."
            )
        lags = np.where(table.lag > 0, table.lag, self.bins.edges[1] / 2)
        weights = table.pairs / lags**2 if self.weighted else np.ones(len(lags))
        weights = weights / weights.sum()
        lags, direction, precision = table.lag[:, None], None, None
        if isinstance(table, _Correlated):
            lags, precision = table.lags, table.precision / table.precision.sum()
            weights = precision.sum(axis=1)

        def dot(first: Array, second: Array) -> Array:
            if precision is None:
                return (first * second) @ weights
            return np.sum(first @ precision * second, axis=-1)

        if table.direction is not None and shape.ratio < 1:
            # A bin holds a whole sector, over which an anisotropic model is averaged.
            offsets = np.resize(np.linspace(-0.8, 0.8, 5), max(lags.shape[1], 5))
            direction = table.direction[:, None] + self.bins.tolerance * offsets
        unit = replace(shape, nugget=0.0, partial_sill=1.0, range=1.0)
        curves = unit.semivariance(lags / ranges[..., None, None], direction).mean(axis=-1)
        gamma = table.gamma.T
        level, height = gamma @ weights, curves @ weights
        centred = curves - height[..., None]
        slope = dot(centred, gamma) / np.maximum(dot(centred, centred), 1e-24)
        slope = np.maximum(slope, 0)
        nugget = level - slope * height
        through_zero = np.abs(dot(curves, gamma)) / np.maximum(dot(curves, curves), 1e-300)
        slope, nugget = np.where(nugget < 0, through_zero, slope), np.maximum(nugget, 0)
        left = nugget[..., None] + slope[..., None] * curves - gamma
        return np.array([dot(left, left) / np.maximum(level**2, 1e-300), nugget, slope])

    def best_scale(self, shape: Covariance, table: Empirical) -> tuple[float, Covariance]:
        """The best nugget and partial sill for ``shape``, after a score that rises with the fit."""
        error, nugget, slope = self._solve(shape, np.array([[shape.range]]), table).ravel()
        return -10 * float(np.log(error + 1e-20)), replace(shape, nugget=nugget, partial_sill=slope)

    def scan(self, shape: Covariance, table: Empirical, near: bool) -> Array:
        """(k, 3): the nugget, partial sill and range of each column of the variogram."""
        grid = range_grid(self.layout, shape, self.longest)
        columns = np.arange(table.gamma.shape[1])
        found = grid[np.argmin(self._solve(shape, grid[:, None], table)[0], axis=0)]
        for zoom in range(_ZOOMS):
            factors = (grid[1] / grid[0]) ** (np.linspace(-1, 1, 9) / 4**zoom)
            ranges = np.clip(found * factors[:, None], grid[0], grid[-1])
            solved = self._solve(shape, ranges, table)
            best = np.argmin(solved[0], axis=0)
            found = ranges[best, columns]
        return np.column_stack([*solved[1:, best, columns], found])
