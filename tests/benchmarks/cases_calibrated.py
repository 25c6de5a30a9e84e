"""The default method beside scpc-python, and beside itself on fewer sites or columns."""

import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

import geoboot
from tests.benchmarks.cases_block import survey
from tests.benchmarks.harness import Case, Seconds, Unavailable, ten_times

SCPC_REGRESSION = """
import sys, time
import pandas as pd, scpc, statsmodels.formula.api as smf
table = pd.read_csv(sys.argv[1])
start = time.perf_counter()
scpc.scpc(smf.ols("z ~ a + b", table).fit(), table, coords_euclidean=["x", "y"])
print(time.perf_counter() - start)
"""


def with_covariates(n):
    points = survey(n)
    a, b = np.random.default_rng(1).normal(size=(2, n))
    return points.assign(a=a + np.sin(points.geometry.x / 50), b=b)


def regression(n):
    # The first formula imports formulaic, as the peer's imports are not timed either.
    geoboot.regress(with_covariates(30), "z ~ a")
    return partial(geoboot.regress, with_covariates(n), "z ~ a + b")


def scpc_regression(n):
    python = os.environ.get("SCPC_PYTHON")
    if not python:
        raise Unavailable(
            "Install scpc-python==0.1.2 in an environment of its own, and set SCPC_PYTHON to "
            "that environment's interpreter."
        )
    points = with_covariates(n)
    table = points.drop(columns="geometry").join(points.get_coordinates())

    def job():
        with tempfile.TemporaryDirectory() as folder:
            table.to_csv(path := Path(folder, "points.csv"))
            command = [python, "-I", "-c", SCPC_REGRESSION, path]
            return Seconds(subprocess.run(command, capture_output=True, check=True).stdout)

    return job


def mean_of_points(n):
    return partial(geoboot.mean, survey(n), "z")


def mean_of_columns(count):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(500, count))).add_prefix("z")
    return partial(
        geoboot.mean, gpd.GeoDataFrame(table, geometry=survey(500).geometry), list(table)
    )


CASES = [
    Case(
        "default regression, 20,000 points",
        partial(regression, 20_000),
        "scpc-python",
        partial(scpc_regression, 20_000),
        faster=100,
    ),
    ten_times("default mean", mean_of_points, 100_000),
    ten_times("default regression", regression, 100_000),
    Case(
        "default mean of 2,000 columns, 500 points",
        partial(mean_of_columns, 2000),
        "itself, 200 columns",
        partial(mean_of_columns, 200),
        at_most=13,
    ),
]
