"""Large rasters, zones, workers and the import."""

import subprocess
import sys

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr

import geoboot
from tests.benchmarks.harness import Case
from tests.catalogue import survey


def noise(side):
    values = np.random.default_rng(0).standard_normal((side, side), "float32")
    return xr.DataArray(values, {"y": np.arange(side)[::-1], "x": np.arange(side)}, ("y", "x"))


def default_mean():
    return noise(8192).spboot.mean


def nanmean():
    values = noise(8192).values
    return lambda: np.nanmean(values)


def larger_than_memory():
    import dask.array as da

    values = da.random.default_rng(0).random((65536, 65536), dtype="float32", chunks=4096)
    return xr.DataArray(values, dims=("y", "x"))


def zones(side):
    grid = noise(side)
    centres = np.random.default_rng(0).uniform(30, side - 30, (200, 2))
    discs = gpd.GeoSeries(shapely.buffer(shapely.points(centres), 28))
    return lambda: grid.spboot.mean(by=discs)


def slow_statistic(rows):
    """About 20 ms of plain Python."""
    values = rows.z.tolist()
    return sum(abs(a - b) for a in values for b in values) / len(values) ** 2


def expensive(workers):
    data, method = survey(700), geoboot.BlockBootstrap(150)
    data.spboot.estimate(len, "z", method=method, n_resamples=99, workers=workers)  # Starts them.
    return lambda: data.spboot.estimate(
        slow_statistic, "z", method=method, n_resamples=299, rng=0, workers=workers
    )


def importing(modules):
    return lambda: subprocess.run([sys.executable, "-c", f"import {modules}"], check=True)


CASES = [
    Case("default mean, 8192 x 8192 float32", default_mean, "numpy.nanmean", nanmean, at_most=5),
    Case(
        "default mean, 65,536 x 65,536 float32 on Dask (17 GB)",
        lambda: larger_than_memory().spboot.mean,
        "Dask's mean",
        lambda: larger_than_memory().data.mean().compute,
        at_most=3,
        gigabytes=2,
    ),
    Case(
        "200 zones of 2,500 cells in 8192 x 8192",
        lambda: zones(8192),
        "itself, in 1024 x 1024",
        lambda: zones(1024),
        at_most=1.5,
    ),
    Case(
        "an expensive callable, 2 workers",
        lambda: expensive(2),
        "itself, 1 worker",
        lambda: expensive(1),
        faster=1.7,
    ),
    Case(
        "import geoboot",
        lambda: importing("geoboot"),
        "importing geopandas and xarray",
        lambda: importing("geopandas, xarray"),
        at_most=1.3,
    ),
]
