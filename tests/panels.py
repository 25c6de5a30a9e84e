"""Small panels and cubes for the tests of time, clusters and fixed effects."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist

from tests.catalogue import at


def panel(seed=0, sites=40, dates=12, shock=1.0, keep=1.0):
    """Columns x, z and e are dependent in space, and each has shocks by year. y = x + e."""
    rng = np.random.default_rng(seed)
    xy = np.random.default_rng(sites).uniform(0, 24, (sites, 2))
    root = np.linalg.cholesky(np.exp(-cdist(xy, xy) / 2))
    x, z, e = (
        (root @ rng.normal(size=(sites, dates)) + shock * rng.normal(size=dates)).ravel()
        for _ in range(3)
    )
    unit, year = np.indices((sites, dates)).reshape(2, -1)
    table = at(xy[unit], x=x, z=z, e=e, y=x + e, unit=unit, year=2000 + year)
    return table[rng.random(len(table)) < keep]


def cube(seed=0, dates=24, shape=(6, 7), shock=1.0, time=None):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(dates, *shape)) + shock * rng.normal(size=(dates, 1, 1))
    time = np.arange(dates) if time is None else time
    places = {"time": time, "y": np.arange(shape[0]), "x": np.arange(shape[1])}
    return xr.DataArray(values, places, name="v")


def as_table(array):
    rows = array.to_dataframe().reset_index()
    return gpd.GeoDataFrame(rows, geometry=gpd.points_from_xy(rows.x, rows.y))


def states():
    table = pd.read_csv(Path(__file__).parents[1] / "examples" / "data" / "state_panel.csv")
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table.lon, table.lat), crs=4326)


def dummies(*columns):
    return np.hstack([pd.get_dummies(np.asarray(each)).to_numpy(float) for each in columns])


def codes(result):
    return set(result.diagnostics["code"])


def width(result, label=None):
    low, high = result.confidence_interval
    return high - low if label is None else high[label] - low[label]


def holds(result, truth, label=None):
    low, high = (each if label is None else each[label] for each in result.confidence_interval)
    return low <= truth <= high
