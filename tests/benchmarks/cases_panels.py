"""Panels and trends: beside their peers, their growth, and a cube larger than memory."""

from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import linregress

import geoboot
from tests.benchmarks.harness import Case, needed, ten_times


def panel(rows):
    rng = np.random.default_rng(0)
    unit, year = np.indices((rows // 30, 30)).reshape(2, -1)
    x, y = rng.normal(size=(2, rows))
    places = gpd.points_from_xy(*rng.random((2, rows // 30))[:, unit])
    return gpd.GeoDataFrame({"unit": unit, "year": year, "x": x, "y": y}, geometry=places)


def two_way(rows):
    return partial(geoboot.regress, panel(rows), "y ~ x | unit + year", time="year")


def clustered():
    table, feols = pd.DataFrame(panel(90_000).drop(columns="geometry")), needed("pyfixest").feols
    return partial(feols, "y ~ x | unit + year", table, vcov={"CRV1": "unit + year"})


def cube(cells=90 * 180):
    values = np.random.default_rng(0).normal(size=(40, 90, cells // 90))
    return xr.DataArray(values, dims=("time", "y", "x"))


def each_cell(cells=90 * 180):
    array = cube(cells)
    return lambda: geoboot.trend(array, dim="time").pvalue()


def loop():
    series = cube().values.reshape(40, -1).T
    return lambda: [linregress(np.arange(40), each).pvalue for each in series]


def on_a_cluster(job):
    """Forty years of months over a quarter-degree globe, and two workers on this machine."""
    distributed, random = needed("distributed"), needed("dask.array").random.default_rng(0)
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options)
    values = random.standard_normal((480, 720, 1440), dtype="float32", chunks=(120, 90, 180))
    months = pd.date_range("1981", periods=480, freq="MS")
    array = xr.DataArray(values, {"time": months}, ("time", "y", "x"))
    return partial(job, array, distributed.Client(cluster))


def trend_map(array, client):
    result = geoboot.trend(array, dim="time", workers=client)
    corner = geoboot.trend(array[:, -9:, -9:].compute(), dim="time")
    xr.testing.assert_allclose(result.pvalue()[-9:, -9:], corner.pvalue(), rtol=1e-9)
    return repr(result), result.to_xarray()


CASES = [
    Case(
        "unit and year effects, 3,000 units x 30 years",
        partial(two_way, 90_000),
        "pyfixest, two-way clusters",
        clustered,
        at_most=5,
        first=True,
    ),
    ten_times("panel with unit and year effects", two_way, 90_000, "rows", first=True),
    Case(
        "a trend in each cell, 90 x 180 x 40",
        each_cell,
        "a loop of linregress",
        loop,
        at_most=0.25,
        first=True,
    ),
    ten_times("a trend in each cell", each_cell, 90 * 180, "cells", first=True),
    Case(
        "trends of 720 x 1440 x 480 float32 on a Dask cluster",
        partial(on_a_cluster, trend_map),
        "Dask's mean of each cell",
        partial(on_a_cluster, lambda array, _: array.mean("time").compute()),
        gigabytes=2,
        first=True,
    ),
]
