"""The designs of the coverage study. Sites stay fixed, and all else is drawn anew in each run."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zlib import crc32

import geopandas as gpd
import numpy as np
import pandas as pd
from _coverage_fields import (
    Array,
    Kernel,
    Layout,
    clusters,
    field,
    fixed,
    grid_field,
    hot_spot,
    island,
    kernel,
    lattice,
    mix,
    ring,
    roads,
    sphere,
    uniform,
    white,
)
from numpy.random import Generator
from scipy import special

import geoboot

#: (n, runs) columns by name: the response y, and perhaps a covariate x or weights w.
Columns = dict[str, Array]
Draw = Callable[[Array, Generator, int], Columns]


@dataclass(frozen=True)
class Design:
    group: str
    name: str
    layout: Layout
    draw: Draw
    statistic: str = "mean"
    truth: float = 0.0
    runs: int = 2000

    def data(self, runs: int) -> tuple[Array, Columns]:
        rng = np.random.default_rng(crc32(f"{self.statistic} {self.name}".encode()))
        sites = self.layout(rng)
        return sites, self.draw(sites, rng, runs)


def exponential(reach: float | tuple[float, ...]) -> Kernel:
    return kernel("exponential", reach)


def values(covariance: Kernel, change: Callable[[Array], Array] = np.positive) -> Draw:
    return lambda sites, rng, runs: {"y": change(field(covariance, sites, rng, runs))}


def pair(
    errors: Kernel,
    covariate: Kernel,
    response: Callable[[Array, Array, Generator], Array] = lambda x, e, rng: e,
    change: Callable[[Array], Array] = np.positive,
) -> Draw:
    def draw(sites: Array, rng: Generator, runs: int) -> Columns:
        x = change(field(covariate, sites, rng, runs))
        return {"x": x, "y": response(x, field(errors, sites, rng, runs), rng)}

    return draw


def _lahiri(side: int, n: int, reach: int, statistic: str) -> Design:
    draw = pair(kernel("spherical", reach), white, change=lambda x: 1.0 * (x > 0))
    name = f"Lahiri: side {side}, n {n}, spherical {reach}, {statistic}"
    return Design("reference", name, uniform(n, side, side), draw, statistic)


def _growing(sites: Array, rng: Generator, runs: int) -> Columns:
    return {"y": np.exp(sites[:, :1] / 10) * field(exponential(1), sites, rng, runs)}


def _varying_slope(sites: Array, rng: Generator, runs: int) -> Columns:
    x, slope, error = (field(exponential(reach), sites, rng, runs) for reach in (2, 2, 1))
    return {"x": x, "y": slope * x + error}


def _raster(cells: Array, rng: Generator, runs: int) -> Columns:
    return {"y": grid_field(12, cells, rng, runs)}


def _weighted(tie: float) -> Draw:
    def draw(sites: Array, rng: Generator, runs: int) -> Columns:
        weights = rng.lognormal(0, 1.5, (len(sites), 1))
        y = weights**tie * field(mix(0.5, white, exponential(1.5)), sites, rng, runs)
        return {"y": y, "w": np.broadcast_to(weights, y.shape)}

    return draw


SQUARE = uniform(500, 24, 24)


def reference() -> list[Design]:
    def design(name: str, draw: Draw, layout: Layout = SQUARE, **more: Any) -> Design:
        return Design("reference", name, layout, draw, **more)

    near, smooth = values(exponential(1)), kernel("gaussian", 4)
    return [
        _lahiri(12, 100, 4, "intercept"),
        _lahiri(12, 900, 4, "intercept"),
        _lahiri(24, 900, 2, "intercept"),
        _lahiri(24, 900, 4, "slope"),
        design("Van Hala: side 12, n 100, exponential 1, hot spot", near, hot_spot(100, 12)),
        design("Van Hala: side 48, n 900, exponential 1", near, uniform(900, 48, 48)),
        design("Shao: 100 times in 18, exponential 2", values(exponential(2)), uniform(100, 18)),
        design("Iranpanah: 6 x 6, exponential 2", values(exponential(2)), lattice(6, 6)),
        design("Iranpanah: 12 x 12, exponential 2", values(exponential(2)), lattice(12, 12)),
        design("independent", values(white)),
        design("Gaussian 2", values(kernel("gaussian", 2))),
        design("two scales", values(mix(0.8, exponential(0.5), exponential(4)))),
        design("nugget 0.8, exponential 3", values(mix(0.8, white, exponential(3)))),
        design("exponential 5", values(exponential(5))),
        design("anisotropic, 4 and 0.67", values(exponential((4, 0.67)))),
        design("log-normal", values(exponential(1.5), np.exp), truth=np.exp(0.5)),
        design(
            "indicator, share 0.2",
            values(exponential(1.5), lambda z: z < special.ndtri(0.2)),
            truth=0.2,
        ),
        design("scale grows as exp(x / 10)", _growing),
        design("50 tight clusters of 10", near, clusters(50, 10, 0.2)),
        design("slope on a smooth covariate", pair(exponential(2), smooth), statistic="slope"),
        design(
            "the same, error scale tied to the covariate",
            pair(exponential(2), smooth, lambda x, e, rng: (0.5 + np.abs(x)) * e),
            statistic="slope",
        ),
        design("slope that varies in space", _varying_slope, statistic="slope"),
    ]


def further() -> list[Design]:
    table = {
        "n 30, independent": (uniform(30, 24, 24), white),
        "n 30, exponential 3": (uniform(30, 24, 24), exponential(3)),
        "6 x 6 lattice, exponential 1": (lattice(6, 6), exponential(1)),
        "n 60, nugget 0.5, spherical 10": (
            uniform(60, 24, 24),
            mix(0.5, white, kernel("spherical", 10)),
        ),
        "Cauchy 1.5": (SQUARE, kernel("cauchy", 1.5)),
        "exp(-sqrt(d / 0.5))": (SQUARE, kernel("rough", 0.5)),
        "hole effect, sin(d) / d": (SQUARE, mix(0.2, white, kernel("wave", 1))),
        "8 clusters of 25": (clusters(8, 25, 0.7), mix(0.3, white, exponential(2))),
        "strip 100 x 3, exponential 3": (uniform(300, 100, 3), exponential(3)),
        "series of 400, autoregression 0.9": (lattice(400), exponential(-1 / np.log(0.9))),
        "9 x 9 x 9 lattice, exponential 1.5": (lattice(9, 9, 9), exponential(1.5)),
        "globe, exponential 0.3 radii": (sphere(600), exponential(0.3)),
    }
    return [
        *(Design("further", name, sites, values(each)) for name, (sites, each) in table.items()),
        Design("further", "log-normal weights", SQUARE, _weighted(0)),
        Design("further", "the same, heavy sites vary more", SQUARE, _weighted(0.3)),
        Design("further", "the same, variance inverse to weight", SQUARE, _weighted(-0.5)),
        Design("further", "masked 256 x 256 grid, exponential 12", island(256), _raster, runs=1000),
    ]


def statistics() -> list[Design]:
    settings = {
        "n 500, exponential 1.5": (SQUARE, exponential(1.5)),
        "n 100, nugget 0.3, spherical 6": (
            uniform(100, 24, 24),
            mix(0.3, white, kernel("spherical", 6)),
        ),
        "30 clusters of 10, Matérn 1": (clusters(30, 10, 0.7), kernel("matern", 1)),
    }
    designs = []
    for name, (layout, each) in settings.items():
        table = {
            "median": (values(each), 0.0),
            "0.9 quantile": (values(each), special.ndtri(0.9)),
            "variance": (values(each), 1.0),
            "ratio": (pair(each, each, lambda x, e, rng: x * (2 + e), _positive), 2.0),
            "correlation": (pair(each, each, lambda x, e, rng: 0.6 * x + 0.8 * e), 0.6),
            "Huber slope": (pair(each, each, _heavy_tailed), 1.0),
            "logistic slope": (pair(each, each, _binary), 1.0),
            "Poisson slope": (pair(each, each, _counts), 0.5),
            "joint test of 3 coefficients": (pair(each, each), 0.0),
        }
        designs += [
            Design("statistics", name, layout, draw, statistic, truth, 1000)
            for statistic, (draw, truth) in table.items()
        ]
    name, (layout, each) = list(settings.items())[1]
    return designs + [
        Design("statistics", name, layout, values(each), f"callable: {function}", truth, 200)
        for function, truth in (("median", 0.0), ("standard deviation", 1.0))
    ]


def _positive(z: Array) -> Array:
    return np.exp(z / 2)


def _heavy_tailed(x: Array, error: Array, rng: Generator) -> Array:
    return x + error / np.sqrt(rng.chisquare(3, error.shape) / 3)


def _binary(x: Array, error: Array, rng: Generator) -> Array:
    return 1.0 * (special.ndtr(error) < special.expit(x - 0.5))


def _counts(x: Array, error: Array, rng: Generator) -> Array:
    return 1.0 * rng.poisson(np.exp(0.5 + 0.5 * x + 0.5 * error))


def uneven() -> list[Design]:
    """Rings, roads and clusters, mostly under covariances that are not among the working models."""
    means = {
        "n 35, Matérn 1.5": (uniform(35, 24, 24), kernel("matern", 1.5)),
        "n 50 in a ring, stable 3": (ring(50, 6, 12), kernel("stable", 3)),
        "n 80 on 5 roads, nugget 0.3, exponential 2": (
            roads(5, 16),
            mix(0.3, white, exponential(2)),
        ),
        "n 400 on 8 roads, Wendland 6": (roads(8, 50), kernel("wendland", 6)),
        "n 250 in a ring, (1 + d) ** -1.5": (ring(250, 6, 12), kernel("long memory", 1)),
        "15 clusters of 4, spherical 5": (clusters(15, 4, 0.5), kernel("spherical", 5)),
        "n 1500, Matérn 0.4 and Gaussian 4": (
            uniform(1500, 24, 24),
            mix(0.7, kernel("matern", 0.4), kernel("gaussian", 4)),
        ),
        "40 x 8 lattice, stable 2.5": (lattice(40, 8), kernel("stable", 2.5)),
        "series of 60, autoregression 0.6": (lattice(60), exponential(-1 / np.log(0.6))),
        "12 x 12 x 4 lattice, Wendland 4": (lattice(12, 12, 4), kernel("wendland", 4)),
        "hot spot of 300, Cauchy 0.6": (hot_spot(300, 24), kernel("cauchy", 0.6)),
    }
    stable, wendland, road = kernel("stable", 2), kernel("wendland", 7), roads(6, 30)
    return [
        *(Design("uneven", name, sites, values(each)) for name, (sites, each) in means.items()),
        Design(
            "uneven",
            "chi-square of stable 2",
            ring(200, 6, 12),
            values(stable, np.square),
            truth=1,
        ),
        Design(
            "uneven",
            "share 0.08 on roads",
            road,
            values(stable, lambda z: z < special.ndtri(0.08)),
            truth=0.08,
        ),
        Design("uneven", "n 40, slope", uniform(40, 24, 24), pair(wendland, wendland), "slope"),
        Design("uneven", "slope on roads", road, pair(stable, wendland), "slope"),
    ]


def _placebo(outcome: Array, covariate: Kernel) -> Draw:
    def draw(sites: Array, rng: Generator, runs: int) -> Columns:
        x = field(covariate, sites, rng, runs)
        return {"x": x, "y": np.broadcast_to(outcome[:, None], x.shape)}

    return draw


def real(folder: Path | None) -> list[Design]:
    """Simulated fields on real sites, and real outcomes on simulated covariates."""
    soil, coal = geoboot.datasets.meuse()[0], geoboot.datasets.coalash()
    means = {
        "Meuse, exponential 300 m": (soil, exponential(300)),
        "Meuse, nugget 0.1, spherical 900 m": (soil, mix(0.1, white, kernel("spherical", 900))),
        "coal ash, nugget 0.6, exponential 3": (coal, mix(0.6, white, exponential(3))),
    }
    outcomes = [("Meuse zinc", soil, "zinc", "m")]
    if folder is not None:
        rain = pd.read_csv(folder / "north_american_rainfall.csv")
        rain = gpd.GeoDataFrame(rain, geometry=gpd.points_from_xy(rain.lon, rain.lat), crs=4326)
        rain = rain.to_crs("+proj=laea +lon_0=-95 +lat_0=42 +units=km")
        means["rain gauges, exponential 300 km"] = rain, exponential(300)
        means["rain gauges, nugget 0.5, Matérn 100 km"] = (
            rain,
            mix(0.5, white, kernel("matern", 100)),
        )
        outcomes.append(("rainfall", rain, "precip", "km"))

    def sites(table: gpd.GeoDataFrame) -> Layout:
        return fixed(table.get_coordinates().to_numpy())

    return [
        *(
            Design("real sites", name, sites(at), values(each))
            for name, (at, each) in means.items()
        ),
        *(
            Design(
                "placebo",
                f"{label} on {shape} {reach} {unit}",
                sites(table),
                _placebo(table[column].to_numpy(float), kernel(shape, reach)),
                "slope",
                runs=1000,
            )
            for label, table, column, unit in outcomes
            for shape, reach in (("gaussian", 300), ("gaussian", 1000), ("exponential", 1000))
        ),
    ]
