"""The value over a region: beside kriging, its growth with the sites, and covariates on Dask."""

from functools import partial

import numpy as np
import shapely
import xarray as xr

import geoboot
from tests.benchmarks.cases_geostat import survey
from tests.benchmarks.harness import Case, ten_times

SIDE = 10_000


def square(n):
    return shapely.box(0, 0, n**0.5, n**0.5)


def mean(n):
    return partial(geoboot.mean, survey(n), "z", region=square(n), target="region")


def kriged(n):
    return partial(geoboot.krige, survey(n), "z", square(n), rng=0)


def covariates(n):
    import dask.array as da

    centres = (np.arange(SIDE) + 0.5) * n**0.5 / SIDE
    values = da.random.default_rng(0).random(
        (2, SIDE, SIDE), dtype="float32", chunks=(1, 2048, 2048)
    )
    return xr.DataArray(values, {"band": [1, 2], "y": centres[::-1], "x": centres})


CASES = [
    Case(
        "mean over a region, 20,000 sites",
        partial(mean, 20_000),
        "krige",
        partial(kriged, 20_000),
        faster=60,
        first=True,
    ),
    ten_times("mean over a region", mean, 2_000, first=True),
    ten_times("mean over a region", mean, 20_000, first=True),
    ten_times("mean over a region", mean, 100_000),
    Case(
        "mean over a region, two covariates of 100 million cells on Dask",
        lambda: partial(mean(1000), covariates=covariates(1000)),
        "Dask's mean",
        lambda: covariates(1000).data.mean().compute,
        gigabytes=1,
    ),
]
