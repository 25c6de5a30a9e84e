"""The wild bootstrap: a large regression beside statsmodels, and how it grows with the sites."""

from dataclasses import replace
from functools import partial

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr

import geoboot
from tests.benchmarks.harness import Case, ten_times

COVARIATES = [f"x{number}" for number in range(10)]
FORMULA = "y ~ " + " + ".join(COVARIATES)


def survey(n):
    """One site to each unit of area, with errors that stay correlated over about ten units."""
    rng = np.random.default_rng(0)
    places = rng.random((n, 2)) * n**0.5
    columns = {name: rng.standard_normal(n) for name in COVARIATES}
    patches = rng.standard_normal((int(n**0.5 / 10) + 1,) * 2)[*(places.T // 10).astype(int)]
    columns["y"] = sum(columns.values()) + patches + rng.standard_normal(n)
    return gpd.GeoDataFrame(columns, geometry=shapely.points(places))


def regression(n):
    return partial(geoboot.regress, survey(n), FORMULA, method="wild", rng=0)


def ordinary_regression(n):
    import statsmodels.api as sm

    data = survey(n)
    return lambda: sm.OLS(data["y"], sm.add_constant(data[COVARIATES])).fit(cov_type="HC1").bse


def mean(n, multipliers="normal"):
    method = geoboot.WildBootstrap(40, multipliers=multipliers)
    return partial(geoboot.mean, survey(n), "y", method=method, rng=0)


def grid_mean(n):
    side = round(n**0.5)
    grid = xr.DataArray(np.random.default_rng(0).standard_normal((side, side)), dims=("y", "x"))
    return partial(grid.spboot.mean, method="wild", rng=0)


CASES = [
    Case(
        "wild-bootstrap regression, 1,000,000 points, 10 covariates",
        partial(regression, 1_000_000),
        "statsmodels OLS with HC1 errors",
        partial(ordinary_regression, 1_000_000),
        at_most=4,
        gigabytes=2,
    ),
    ten_times("wild-bootstrap regression", regression, 100_000),
    ten_times("wild-bootstrap mean of a grid", grid_mean, 100_000),
    replace(
        ten_times(
            "wild-bootstrap mean, chi-square fields", partial(mean, multipliers="chi2"), 100_000
        ),
        gigabytes=2,
    ),
]
