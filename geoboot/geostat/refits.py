"""What many refitted models imply, at the cost of a few factorisations."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.geostat.covariance import Covariance
from geoboot.geostat.factors import FEW_SITES, SiteGeometry


def _parts(keys: Array, count: int) -> list[Array]:
    return [part for part in np.array_split(np.argsort(keys, kind="stable"), count) if len(part)]


def alike(
    layout: SiteGeometry, shape: Covariance, parameters: Array
) -> Iterator[tuple[Covariance, Array, Array]]:
    """Groups of similar models among (k, 3) nuggets, partial sills and ranges.

    Yields a typical model, the rows it stands for, and the factor that gives it each row's own
    semivariance between near sites. Kriging weights depend most on the nugget's share of that
    semivariance, and less on the range. More sites leave less to tell the models apart.
    """
    nugget, partial_sill, ranges = parameters.T
    unit = replace(shape, nugget=0.0, partial_sill=1.0, range=1.0)
    step = 2 * layout.spacing
    near = nugget + partial_sill * unit.semivariance(step / ranges)
    shares = nugget / near
    counts = (7, 3) if layout.n <= FEW_SITES else (4, 2) if layout.dense else (3, 1)
    for band in _parts(np.round(shares, 9), counts[0]):
        for part in _parts(ranges[band], counts[1]):
            rows = band[part]
            share, reach = np.median(shares[rows]), np.median(ranges[rows])
            rise = max(float(unit.semivariance(step / reach)), 1e-12)
            typical = replace(
                shape, nugget=share, partial_sill=max(1 - share, 0) / rise, range=reach
            )
            yield typical, rows, near[rows]


def variances_of_sums(
    layout: SiteGeometry, shape: Covariance, parameters: Array, weights: Array
) -> Array:
    """(k, q): the variances of (n, q) weighted sums under (k, 3) models, interpolated in range."""
    nugget, partial_sill, ranges = parameters.T
    logs = np.log(ranges)
    nodes = np.linspace(logs.min() - 0.01, logs.max() + 0.01, 12 if layout.dense else 4)
    squares = np.sum(weights**2, axis=0)
    totals = []
    for node in nodes:
        model = replace(shape, nugget=0.0, partial_sill=1.0, range=np.exp(node))
        totals.append(np.sum(layout.root(model).loadings(weights) ** 2, axis=0))
    curve = scipy.interpolate.CubicSpline(nodes, np.log(np.maximum(totals, 1e-300)))
    return nugget[:, None] * squares + partial_sill[:, None] * np.exp(curve(logs))
