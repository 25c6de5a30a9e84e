"""Small data sets for the tests of the default method."""

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from scipy.spatial.distance import cdist


def uniform(n, seed=0):
    return np.random.default_rng(seed).uniform(0, 24, (n, 2))


def gaussian(sites, reach, runs, seed=1):
    """(runs, n) with unit variance and the correlation exp(-distance / reach)."""
    root = np.linalg.cholesky(np.exp(-cdist(sites, sites) / reach) + 1e-9 * np.eye(len(sites)))
    return np.random.default_rng(seed).normal(size=(runs, len(sites))) @ root.T


def points(sites, **columns):
    return gpd.GeoDataFrame(columns, geometry=shapely.points(sites))


def survey(n=300, sites=None):
    sites = uniform(n) if sites is None else sites
    a, b = gaussian(sites, 1.5, 2)
    return points(sites, a=a, b=a / 2 + b, size=np.exp(b), wet=a > 0.5)


def stations(sites, **runs):
    """A Dataset with one slice a run."""
    places = {"x": ("station", sites[:, 0]), "y": ("station", sites[:, 1])}
    return xr.Dataset({name: (("run", "station"), each) for name, each in runs.items()}, places)


def numbers(result):
    return result.to_frame()[["estimate", "standard_error", "low", "high"]].to_numpy()


def coverage(result, truth, level=0.9):
    low, high = result.interval(level)
    return ((low <= truth) & (truth <= high)).mean("run").to_numpy()
