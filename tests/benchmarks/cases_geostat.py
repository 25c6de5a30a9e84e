"""Covariance refits beside nlme, the variogram beside GSTools, and growth with the sites."""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

import geoboot
from tests.benchmarks.harness import Case, Seconds, Unavailable, ten_times

REFITS = 1000
#: nlme fits this many of the resamples, and its time is scaled up.
TIMED_IN_R = 20

NLME = """
suppressMessages(library(nlme))
arguments <- commandArgs(TRUE)
table <- read.table(arguments[1])
structure <- get(arguments[2])(c(10, 0.5), form = ~ x + y, nugget = TRUE)
seconds <- system.time(for (z in table[-(1:2)]) {
  try(gls(z ~ 1, data.frame(x = table$V1, y = table$V2, z), structure, method = "ML"), TRUE)
})
cat(seconds[["elapsed"]])
"""


def refits(model):
    """The first fit, the resamples and all their refits."""
    cores = geoboot.datasets.coalash()
    return lambda: geoboot.variogram(cores, "coalash", model=model, fit="ml").bootstrap(
        REFITS, rng=0
    )


def refits_in_r(model):
    if shutil.which("Rscript") is None:
        raise Unavailable("R is not installed: apt-get install r-cran-nlme")
    cores, method = geoboot.datasets.coalash(), geoboot.SemiParametric(model, fit="ml")
    drawn = geoboot.resample(cores, method, TIMED_IN_R, 0, columns="coalash")
    table = np.column_stack([cores["x"], cores["y"], *(each["coalash"] for each in drawn)])

    def run():
        with tempfile.TemporaryDirectory() as folder:
            script, path = Path(folder, "refits.R"), Path(folder, "resamples.txt")
            script.write_text(NLME)
            np.savetxt(path, table)
            structure = {"exponential": "corExp", "spherical": "corSpher"}[model]
            done = subprocess.run(
                ["Rscript", script, path, structure], capture_output=True, check=True
            )
        return Seconds(float(done.stdout) * REFITS / TIMED_IN_R)

    return run


def survey(n):
    """One site to each unit of area, on a field with a range of five units, plus noise."""
    rng = np.random.default_rng(0)
    places = rng.random((n, 2)) * n**0.5
    side = int(2 * n**0.5) + 1
    field = geoboot.simulate((side, side), geoboot.Covariance(range=10), rng=rng)
    values = field[*(2 * places.T).astype(int)] + 0.5 * rng.standard_normal(n)
    return gpd.GeoDataFrame({"z": values}, geometry=shapely.points(places))


def edges(n):
    """15 bins to a third of the diagonal, the default of both packages."""
    return np.linspace(0, (2 * n) ** 0.5 / 3, 16)


def variogram(n):
    return partial(geoboot.variogram, survey(n), "z", bins=edges(n), model=None)


def variogram_in_gstools(n):
    try:
        import gstools
    except ImportError as error:
        raise Unavailable("GSTools is not installed: pip install gstools") from error
    data = survey(n)
    places = data.get_coordinates().to_numpy().T
    return partial(gstools.vario_estimate, places, data["z"].to_numpy(), edges(n))


def mean(n):
    return partial(geoboot.mean, survey(n), "z", method="semiparametric", rng=0)


def median(n):
    """Unlike a mean, it needs every resample to be recoloured."""
    return partial(geoboot.quantile, survey(n), "z", 0.5, method="semiparametric", rng=0)


def kriging(n):
    at = np.random.default_rng(1).random((1000, 2)) * n**0.5
    return partial(geoboot.krige, survey(n), "z", at, rng=0)


CASES = [
    *(
        Case(
            f"{REFITS:,} ML refits on coal ash, {model}",
            partial(refits, model),
            f"nlme::gls, scaled from {TIMED_IN_R} fits",
            partial(refits_in_r, model),
            faster=100,
        )
        for model in ("exponential", "spherical")
    ),
    Case(
        "variogram, 20,000 points",
        partial(variogram, 20_000),
        "GSTools",
        partial(variogram_in_gstools, 20_000),
        faster=10,
    ),
    Case(
        "semi-parametric fit and 999 resamples of a median, 100,000 points",
        partial(median, 100_000),
        "itself, 10,000 points",
        partial(median, 10_000),
        at_most=15,
        gigabytes=2,
    ),
    ten_times("semi-parametric mean", mean, 10_000),
    ten_times("kriging at 1,000 points", kriging, 10_000),
]
