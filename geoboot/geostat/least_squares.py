"""Covariance models fitted to the empirical variogram by ordinary or weighted least squares."""

from dataclasses import dataclass, replace

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import TooFewSites
from geoboot.geostat.covariance import Covariance
from geoboot.geostat.empirical import Bins, Empirical
from geoboot.geostat.factors import SiteGeometry
from geoboot.geostat.search import range_grid

_ZOOMS = 7


@dataclass(frozen=True, eq=False)
class VariogramLeastSquares:
    """``weighted`` gives a bin the weight ``pairs / lag**2``, as gstat does by default."""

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
        lags, direction = table.lag[:, None], None
        if table.direction is not None and shape.ratio < 1:
            # A bin holds a whole sector, over which an anisotropic model is averaged.
            direction = table.direction[:, None] + self.bins.tolerance * np.linspace(-0.8, 0.8, 5)
        unit = replace(shape, nugget=0.0, partial_sill=1.0, range=1.0)
        curves = unit.semivariance(lags / ranges[..., None, None], direction).mean(axis=-1)
        gamma = table.gamma.T
        level, height = gamma @ weights, curves @ weights
        centred = curves - height[..., None]
        slope = (centred * gamma) @ weights / np.maximum(centred**2 @ weights, 1e-24)
        slope = np.maximum(slope, 0)
        nugget = level - slope * height
        through_zero = (curves * gamma) @ weights / np.maximum(curves**2 @ weights, 1e-300)
        slope, nugget = np.where(nugget < 0, through_zero, slope), np.maximum(nugget, 0)
        errors = (nugget[..., None] + slope[..., None] * curves - gamma) ** 2 @ weights
        return np.array([errors / np.maximum(level**2, 1e-300), nugget, slope])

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
