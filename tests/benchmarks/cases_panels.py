"""Panels and trends: their growth with the rows, and a map of trends beside a loop."""

from functools import partial

import geopandas as gpd
import numpy as np
import xarray as xr
from scipy.stats import linregress

import geoboot
from tests.benchmarks.harness import Case, ten_times


def two_way(rows):
    rng = np.random.default_rng(0)
    unit, year = np.indices((rows // 30, 30)).reshape(2, -1)
    x, y = rng.normal(size=(2, rows))
    places = gpd.points_from_xy(*rng.random((2, rows // 30))[:, unit])
    table = gpd.GeoDataFrame({"unit": unit, "year": year, "x": x, "y": y}, geometry=places)
    return partial(geoboot.regress, table, "y ~ x | unit + year", time="year")


def cube():
    return xr.DataArray(
        np.random.default_rng(0).normal(size=(40, 90, 180)), dims=("time", "y", "x")
    )


def each_cell():
    array = cube()
    return lambda: geoboot.trend(array, dim="time").pvalue()


def loop():
    series = cube().values.reshape(40, -1).T
    return lambda: [linregress(np.arange(40), each).pvalue for each in series]


CASES = [
    ten_times("panel with unit and year effects", two_way, 90_000),
    Case("a trend in each cell, 90 x 180 x 40", each_cell, "a loop of linregress", loop, at_most=1),
]
