"""The block bootstrap beside bootstraps that ignore space or list every resample."""

from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import scipy.stats
import shapely
import xarray as xr

import geoboot
from tests.benchmarks.harness import Case, Unavailable, ten_times

STATES = Path(__file__).parents[3] / "shared" / "data" / "us_states.gpkg"


def survey(n, region=None):
    """Uniform sites whose values are noise plus an effect of the small square they are in."""
    generator = np.random.default_rng(0)
    low, high = np.reshape((0, 0, 1000, 1000) if region is None else region.bounds, (2, 2))
    xy = generator.uniform(low, high, (n if region is None else 3 * n, 2))
    if region is not None:
        xy = xy[shapely.contains_xy(shapely.from_wkb(region.wkb), xy)][:n]
    patch = (200 * (xy - low) / (high - low).max()).astype(int)
    values = generator.normal(size=n) + generator.normal(size=(200, 200))[tuple(patch.T)]
    return gpd.GeoDataFrame({"z": values}, geometry=shapely.points(xy))


def raster(side):
    values = np.random.default_rng(0).normal(size=(side, side))
    return xr.DataArray(values, {"y": np.arange(side), "x": np.arange(side)})


def mean_of_points(n, region=None):
    return partial(geoboot.mean, survey(n, region), "z", region=region, method="block", rng=0)


def mean_in_the_states(n):
    if not STATES.exists():
        raise Unavailable(f"Put the contiguous states of the R package spData in {STATES}.")
    return mean_of_points(n, gpd.read_file(STATES).to_crs(5070).union_all())


def median_of_points(n):
    return partial(geoboot.quantile, survey(n), "z", 0.5, method="block", rng=0)


def mean_of_raster(side):
    return partial(geoboot.mean, raster(side), method=geoboot.BlockBootstrap("16 cells"), rng=0)


def scipy_bootstrap(n, statistic):
    values, batch = survey(n)["z"].to_numpy(), 10**7 // n
    return partial(
        scipy.stats.bootstrap, (values,), statistic, n_resamples=999, batch=batch, method="basic"
    )


def xbootstrap_mean(side):
    try:
        from xbootstrap import block_bootstrap
    except ImportError:
        raise Unavailable("pip install xbootstrap") from None
    grid = raster(side)

    def job():
        # All 999 resamples at once would take 2 GB, and as much again for their indices.
        parts = [
            block_bootstrap(grid, blocks={"x": 16, "y": 16}, n_iteration=111).mean(["x", "y"])
            for _ in range(9)
        ]
        return np.quantile(np.concatenate(parts), [0.025, 0.975])

    return job


CASES = [
    Case(
        "block bootstrap of a mean, 1,000,000 points",
        partial(mean_of_points, 10**6),
        "scipy.stats.bootstrap",
        partial(scipy_bootstrap, 10**6, np.mean),
        faster=20,
    ),
    Case(
        "block bootstrap of a mean, 1,000,000 points in the US outline",
        partial(mean_in_the_states, 10**6),
        "itself, with no outline",
        partial(mean_of_points, 10**6),
        at_most=3,
    ),
    Case(
        "block bootstrap of a mean, 512 x 512, blocks of 16",
        partial(mean_of_raster, 512),
        "xbootstrap",
        partial(xbootstrap_mean, 512),
        faster=300,
    ),
    Case(
        "block bootstrap of a median, 100,000 points",
        partial(median_of_points, 10**5),
        "scipy.stats.bootstrap",
        partial(scipy_bootstrap, 10**5, np.median),
        faster=10,
    ),
    ten_times("block bootstrap of a mean", mean_of_points, 10**5),
]
