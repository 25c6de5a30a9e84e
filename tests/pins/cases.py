"""Fixed calls across statistics, methods and kinds of input. ``test_pins.py`` says what for."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

import geoboot
from geoboot.statistics.base import Statistic
from tests.catalogue import at, field, raster, survey

SEEDED = {"n_resamples": 99, "rng": 0}
LOG_ZINC = "np.log(zinc) ~ np.sqrt(dist)"


def meuse():
    return geoboot.datasets.meuse()[0].spboot


def floodplain():
    return geoboot.datasets.meuse()[1]


def stations(west, east, south, north, n=300):
    lonlat = np.random.default_rng(1).uniform([west, south], [east, north], (n, 2))
    return at(lonlat, 4326, z=field(lonlat, (east - west) / 15)).spboot


def weighted():
    data = survey(400)
    return data.assign(size=np.random.default_rng(2).lognormal(0, 1, 400)).spboot


def classes():
    data = survey(300)
    return data.assign(seen=data["z"] > 10, mapped=data["z"] + data["w"] / 2 > 10).spboot


def cube():
    maps = [raster(seed=seed).where(raster(seed=9) < 11 + seed) for seed in range(3)]
    return xr.concat(maps, pd.Index([2001, 2002, 2003], name="year")).spboot


def globe():
    lon, lat = np.arange(5.0, 360, 10), np.arange(-85.0, 90, 10)
    values = field(np.stack(np.meshgrid(lon, lat), axis=-1), 15)
    return xr.DataArray(values, {"lat": lat, "lon": lon}).spboot


def series():
    days = np.sort(np.random.default_rng(3).choice(900, 200, replace=False))
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")
    return xr.DataArray(field(days[:, None], 12), {"time": dates}).spboot


def volume():
    cells = np.moveaxis(np.indices((6, 7, 8)), 0, -1)
    return xr.DataArray(field(cells, 1.0), dims=("x", "y", "z")).spboot


def packed():
    stored = (100 * raster(30, 40)).astype("int16").where(raster(30, 40, 5) < 11, -1)
    return stored.assign_attrs(_FillValue=-1, scale_factor=0.01, add_offset=5.0).spboot


def large(rows=1100, columns=1000):
    """Large enough to be summed chunk by chunk."""
    patches = [np.kron(raster(44, 42, seed).values, np.ones((50, 50))) for seed in (0, 1)]
    noise = np.random.default_rng(4).normal(size=(2, rows, columns))
    a, b = np.array(patches)[:, :rows, :columns] + noise
    return xr.Dataset({"a": (("y", "x"), a), "b": (("y", "x"), a + b)})


def zones():
    boxes = [shapely.box(0, 0, 90, 140), shapely.box(90, 0, 180, 140), shapely.box(0, 0, 20, 20)]
    return gpd.GeoSeries(boxes, ["west", "east", "corner"])


def poisson(data, rate):
    return [data["z"] - rate[0], (data["z"] - rate[0]) ** 2 - rate[1]]


class GeometricMean(Statistic):
    name, labels = "geometric mean", ("geometric mean",)

    def value(self, sample):
        return np.exp(sample.shares @ np.log(sample.values))


CASES = {
    "mean": lambda: meuse().mean("zinc", region=floodplain()),
    "means with gaps": lambda: meuse().mean(["zinc", "om", "elev"]),
    "mean by label": lambda: meuse().mean("copper", by="ffreq"),
    "variance": lambda: meuse().var("elev"),
    "quantiles": lambda: meuse().quantile("zinc", [0.1, 0.5, 0.99]),
    "ratio": lambda: meuse().ratio("lead", "zinc"),
    "ratio near zero": lambda: (
        survey().assign(w=lambda d: d.w - d.w.mean() + 0.05).spboot.ratio("z", "w")
    ),
    "correlation": lambda: meuse().corr("zinc", "elev"),
    "rank correlation": lambda: meuse().corr("zinc", "elev", kind="spearman"),
    "regression": lambda: meuse().regress(LOG_ZINC, region=floodplain()),
    "regression on categories by zone": lambda: meuse().regress("elev ~ C(soil)", by="ffreq"),
    "huber regression": lambda: meuse().regress(LOG_ZINC, loss="huber"),
    "logistic regression": lambda: meuse().regress("I(zinc > 500) ~ elev", family="binomial"),
    "poisson regression": lambda: meuse().regress("copper ~ dist", family="poisson"),
    "weighted mean": lambda: weighted().mean("z", weights="size"),
    "weighted regression": lambda: weighted().regress("z ~ w", weights="size"),
    "accuracy of numbers": lambda: meuse().accuracy("zinc", "lead", baseline="copper"),
    "accuracy of classes": lambda: classes().accuracy("seen", "mapped"),
    "share of none": lambda: survey().assign(z=False).spboot.mean("z"),
    "constant": lambda: survey().assign(z=2.5).spboot.mean("z", method="block", **SEEDED),
    "smooth function": lambda: meuse().estimate(
        geoboot.SmoothFunction(lambda m: np.log(m[0] / m[1])), ["zinc", "lead"]
    ),
    "estimating equations": lambda: survey().spboot.estimate(
        geoboot.EstimatingEquations(poisson, [9, 1]), "z"
    ),
    "plain function": lambda: meuse().estimate(
        lambda rows: np.median(rows["zinc"]), "zinc", **SEEDED
    ),
    "own statistic": lambda: meuse().estimate(GeometricMean(), "zinc", **SEEDED),
    "regional degrees": lambda: stations(170, 190, -20, -10).mean("z"),
    "stations over the globe": lambda: stations(-180, 180, -70, 70, 600).mean("z"),
    "global grid": lambda: globe().mean(),
    "raster by polygon": lambda: raster().spboot.mean(by=zones()),
    "cube with gaps": lambda: cube().mean(),
    "series": lambda: series().mean(),
    "volume": lambda: volume().var(),
    "packed raster": lambda: packed().mean(),
    "summed mean": lambda: large().spboot.mean("a"),
    "summed correlation on dask": lambda: large().chunk(y=300).spboot.corr("a", "b"),
    "summed blocks": lambda: large(2100, 2000).spboot.mean(
        "a", method=geoboot.BlockBootstrap(200), **SEEDED
    ),
    "quantile of a large raster": lambda: large().spboot.quantile("a", 0.5),
    "block mean": lambda: meuse().mean("zinc", region=floodplain(), method="block", **SEEDED),
    "block quantile": lambda: survey(300).spboot.quantile("z", 0.5, method="block", **SEEDED),
    "block regression": lambda: survey(300).spboot.regress(
        "z ~ w", method=geoboot.BlockBootstrap(200, interval="studentized"), **SEEDED
    ),
    "tapered blocks on a raster": lambda: raster(30, 40).spboot.var(
        method=geoboot.BlockBootstrap("5 cells", taper=True), **SEEDED
    ),
    "subsampled mean": lambda: raster(30, 40).spboot.mean(method="subsample", **SEEDED),
    "subsampled correlation": lambda: survey(300).spboot.corr(
        "z", "w", method="subsample", **SEEDED
    ),
    "wild mean": lambda: meuse().mean(
        "zinc", method=geoboot.WildBootstrap(600, interval="normal"), **SEEDED
    ),
    "wild ratio on a raster": lambda: raster(30, 40).spboot.ratio(
        raster(30, 40, 1), method="wild", **SEEDED
    ),
    "likelihood mean": lambda: meuse().mean("zinc", region=floodplain(), method="likelihood"),
    "likelihood regression": lambda: survey(300).spboot.regress("z ~ w", method="likelihood"),
    "semi-parametric mean": lambda: geoboot.datasets.coalash().spboot.mean(
        "coalash", method="semiparametric", **SEEDED
    ),
    "gls mean": lambda: survey().spboot.estimate(geoboot.gls_mean, "z"),
    "kriging": lambda: survey().spboot.krige(
        "z", [[500_300, 5_000_300], [500_700, 5_000_100]], **SEEDED
    ),
    "kriging a polygon": lambda: meuse().krige("elev", floodplain(), n_resamples=0),
    "gls coefficients": lambda: meuse().variogram("elev", trend="dist").coefficients(),
}
