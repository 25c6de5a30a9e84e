"""The inputs and comparisons that many tests share."""

import runpy
import sys
import warnings

import geopandas as gpd
import numpy as np
import pytest
import xarray as xr

import geoboot

METHODS = ["auto", "block", "subsample", "wild", "likelihood", "semiparametric"]

every_method = pytest.mark.parametrize("method", METHODS)
#: Any warning is an error, but for that on coverage, which small dependent samples mostly earn.
strict = pytest.mark.filterwarnings(
    "error::geoboot.GeobootWarning", "ignore:The 95% interval:geoboot.GeobootWarning"
)
quiet = pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")


def field(xy, scale, seed=0):
    """A rough dependent field: random waves about ``scale`` long, plus noise."""
    rng = np.random.default_rng(seed)
    waves = rng.normal(size=(xy.shape[-1], 40)) / scale
    smooth = np.cos(xy @ waves + rng.uniform(0, 2 * np.pi, 40)).sum(axis=-1) / np.sqrt(20)
    return smooth + 0.5 * rng.normal(size=smooth.shape)


def at(xy, crs=None, **columns):
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*np.transpose(xy)), crs=crs)


def survey(n=120, seed=0):
    """Points on 1 km square in UTM zone 31, with the columns z and w."""
    xy = np.random.default_rng(seed).uniform(0, 1000, (n, 2))
    z, w = 10 + field(xy, 50, seed), field(xy, 50, seed + 1)
    return at(xy + [500_000, 5_000_000], 32631, z=z, w=w)


def raster(ny=14, nx=18, seed=0, step=10.0):
    """A north-up grid with no CRS."""
    x, y = (np.arange(nx) + 0.5) * step, (np.arange(ny)[::-1] + 0.5) * step
    values = 10 + field(np.stack(np.meshgrid(x, y), axis=-1), step, seed)
    return xr.DataArray(values, {"y": y, "x": x}, ("y", "x"), "z")


def mean(data, column=None, **options):
    """A quick, seeded mean."""
    if column is None and isinstance(data, gpd.GeoDataFrame):
        column = "z"
    return geoboot.mean(data, column, **{"n_resamples": 39, "rng": 0} | options)


def figures(result):
    return np.array([result.estimate, result.standard_error, *result.confidence_interval], float)


def assert_same(result, expected, tolerance=1e-6):
    """The estimate and its limits agree to a share of the standard error."""
    gap = np.abs(figures(result) - figures(expected))
    assert np.all(gap <= tolerance * np.asarray(expected.standard_error)), (result, expected)
    assert np.array_equal(result.n, expected.n)


def messages(call):
    """A call's value, and the messages of all its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = call()
    return value, [str(each.message) for each in caught]


def run_script(script, monkeypatch, *arguments):
    """Run it as from the command line, and return its variables."""
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script), *arguments])
    return runpy.run_path(str(script), run_name="__main__")
