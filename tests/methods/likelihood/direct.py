"""A slow, direct reading of Van Hala, Nordman and Zhu (2015), and data to try it on."""

import itertools

import geopandas as gpd
import numpy as np
import shapely
from scipy import optimize

RING = shapely.Polygon([(0, 0), (16, 0), (16, 9), (11, 14), (0, 14)], [[(5, 5), (8, 6), (6, 8)]])


def field_frame(n=300, region=RING, seed=0):
    """Dependent columns a, b and e, and y = 1 + a + e, on uniform sites in the region."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(region.bounds[:2], region.bounds[2:], (3 * n, 2))
    xy = xy[shapely.contains_xy(region, *xy.T)][:n]
    root = np.linalg.cholesky(np.exp(-2 * np.linalg.norm(xy[:, None] - xy, axis=2)))
    a, b, e = rng.normal(size=(3, n)) @ root.T
    return gpd.GeoDataFrame({"a": a, "b": b, "e": e, "y": 1 + a + e}, geometry=shapely.points(xy))


def membership(xy, region, size):
    """(blocks, n): which sites lie in each square on the integer grid inside the region."""
    corners = itertools.product(*(range(int(side)) for side in region.bounds[2:]))
    inside = [c for c in corners if region.covers(shapely.box(*c, *np.add(c, size)))]
    return np.array([np.all((xy >= c) & (xy < np.add(c, size)), axis=1) for c in inside], float)


def minus_two_log_ratio(sums):
    """For (N, r) sums, by Owen's (2001) logarithm with a quadratic tail; huge outside the hull."""
    sums, floor = sums / np.linalg.norm(sums, axis=0), 1 / len(sums)

    def parts(multiplier):
        tilt = 1 + sums @ multiplier
        safe = np.maximum(tilt, floor)
        short = (tilt - safe) / safe
        return np.log(safe) + short - short**2 / 2, (1 - short) / safe, safe**-2.0

    multiplier = np.zeros(sums.shape[1])
    for _ in range(60):
        logs, slopes, curvatures = parts(multiplier)
        step = np.linalg.lstsq((sums.T * curvatures) @ sums, slopes @ sums, rcond=None)[0]
        if step @ (slopes @ sums) < 1e-12:
            break
        while parts(multiplier + step)[0].sum() < logs.sum():
            step /= 2
        multiplier += step
    return 2 * logs.sum()


def profile(blocks, size, equations, start):
    """The least scaled ratio over the free parameters, and where it is reached."""

    def ratio(free):
        return minus_two_log_ratio(blocks @ np.column_stack(equations(*free))) / size**2

    if not len(start):
        return ratio([]), start
    found = optimize.minimize(ratio, start, method="BFGS", options={"gtol": 1e-5})
    return found.fun, found.x
