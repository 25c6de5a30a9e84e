"""Subsampling, with its size chosen from the data, on ten times the sites."""

from collections.abc import Callable

import geopandas as gpd
import numpy as np
import xarray as xr

import geoboot
from tests.benchmarks.harness import ten_times


def on_points(n: int) -> Callable[[], object]:
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, np.sqrt(n), (2, n))
    values = np.sin(x / 3) * np.cos(y / 4) + rng.normal(size=n)
    sites = gpd.GeoDataFrame({"z": values}, geometry=gpd.points_from_xy(x, y))
    return lambda: geoboot.mean(sites, "z", method="subsample")


def on_a_disc(n: int) -> Callable[[], object]:
    radius = round(np.sqrt(n / np.pi))
    x, y = np.indices((2 * radius + 1,) * 2) - radius
    values = np.sin(x / 3) * np.cos(y / 4) + np.random.default_rng(0).normal(size=x.shape)
    grid = xr.DataArray(np.where(x**2 + y**2 <= radius**2, values, np.nan), dims=("y", "x"))
    return lambda: geoboot.var(grid, method="subsample")


CASES = [
    ten_times("Subsampling, mean of points", on_points, 100_000),
    ten_times("Subsampling, variance of a masked grid", on_a_disc, 100_000),
]
