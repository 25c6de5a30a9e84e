"""The coverage of the semi-parametric bootstrap, and the error of its sparse approximation."""

import warnings
from collections.abc import Iterator
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from _study import parser, save
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist
from scipy.special import ndtri

import geoboot
from geoboot import Covariance, SemiParametric

MODELS = {
    "Exponential, range 3": Covariance(range=3),
    "The same, nugget 4": Covariance(range=3, nugget=4),
    "Exponential, range 15, nugget 0.2": Covariance(range=15, nugget=0.2),
    "Spherical, range 8, nugget 0.2": Covariance("spherical", range=8, nugget=0.2),
    "Matérn 1.5, range 2, nugget 0.1": Covariance("matern", range=2, nugget=0.1),
    "Gaussian, range 3, nugget 0.1": Covariance("gaussian", range=3, nugget=0.1),
}


def coverage(runs: int, n: int) -> Iterator[dict[str, Any]]:
    """90% intervals from n uniform sites on a square of side 20, under the right model."""
    places = np.random.default_rng(0).uniform(0, 20, (n, 2))
    model = Covariance(nugget=0.2, partial_sill=0.8, range=1.5)
    where = {"x": ("site", places[:, 0]), "y": ("site", places[:, 1])}
    first, second = (
        xr.DataArray(geoboot.simulate(places, model, size=runs, rng=seed), where, ("run", "site"))
        for seed in (1, 2)
    )
    skewed, other = np.exp(0.7 * first), 0.5 * first + 0.75**0.5 * second
    options = {"confidence_level": 0.9, "n_resamples": 199, "rng": 0, "dim": "site"}
    basic = options | {"method": "semiparametric"}
    studentized = options | {"method": SemiParametric(interval="studentized")}
    cases = {
        "mean": (first.spboot.mean(**basic), 0),
        "mean, studentized": (first.spboot.mean(**studentized), 0),
        "share of 0.2": ((first > ndtri(0.8)).spboot.mean(**basic), 0.2),
        "variance": (first.spboot.var(**basic), 1),
        "correlation of 0.5": (first.spboot.corr(other, **basic), 0.5),
        "median, log-normal": (skewed.spboot.quantile(0.5, **basic), 1),
        "0.9 quantile, log-normal": (
            skewed.spboot.quantile(0.9, **basic),
            np.exp(0.7 * ndtri(0.9)),
        ),
    }
    for name, (result, truth) in cases.items():
        low, high = result.confidence_interval
        yield {"statistic": name, "coverage": 100 * float(((low < truth) & (truth < high)).mean())}


def sparse_error(name: str, n: int) -> dict[str, Any]:
    """By how many percent the sparse factor changes the whole matrix's standard errors."""
    rng, model = np.random.default_rng(0), MODELS[name]
    places, targets = (rng.uniform(0, 50, (count, 2)) for count in (n, 200))
    values = geoboot.simulate(places, model, rng=rng)
    data = gpd.GeoDataFrame({"z": values}, geometry=shapely.points(places))
    matrix, towards = model(cdist(places, places)), model(cdist(places, targets))
    mean = data.spboot.mean("z", method=SemiParametric(model), n_resamples=2)
    kriged = data.spboot.krige("z", targets, model=model, n_resamples=0)

    solved = cho_solve(cho_factor(matrix), np.column_stack([np.ones(n), towards]))
    unknown = (1 - solved[:, 1:].sum(axis=0)) ** 2 / solved[:, 0].sum()
    exact = np.sqrt(model.sill - np.sum(towards * solved[:, 1:], axis=0) + unknown)
    return {
        "model": name,
        "mean": 100 * (mean.standard_error / np.sqrt(matrix.mean()) - 1),
        "kriging, worst": 100 * np.abs(kriged.standard_error / exact - 1).max(),
    }


def main() -> None:
    """Print both tables."""
    options = parser(__doc__, runs=200).parse_args()
    warnings.simplefilter("ignore", geoboot.GeobootWarning)
    covered = coverage(2, 30) if options.quick else coverage(options.runs, 200)
    errors = [sparse_error(name, 50 if options.quick else 2500) for name in MODELS]
    tables = [pd.DataFrame(rows) for rows in (covered, errors)]
    for table in tables:
        print(table.to_string(index=False, float_format="{:.1f}".format), end="\n\n")
    if not options.quick:
        save(__file__, pd.concat(tables), "%.4g")


if __name__ == "__main__":
    main()
