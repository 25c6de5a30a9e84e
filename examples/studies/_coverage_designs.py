"""The designs of the coverage study. Sites stay fixed, and all else is drawn anew in each run."""

from collections.abc import Callable
from dataclasses import dataclass
from zlib import crc32

import numpy as np
from _coverage_fields import (
    Array,
    Kernel,
    Layout,
    clusters,
    field,
    hot_spot,
    kernel,
    lattice,
    mix,
    read,
    real,
    sphere,
    uniform,
    white,
)
from numpy.random import Generator
from scipy import special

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


def _weighted(tie: float) -> Draw:
    def draw(sites: Array, rng: Generator, runs: int) -> Columns:
        weights = rng.lognormal(0, 1.5, (len(sites), 1))
        y = weights**tie * field(mix(0.5, white, exponential(1.5)), sites, rng, runs)
        return {"y": y, "w": np.broadcast_to(weights, y.shape)}

    return draw


def _placebo(name: str, column: str, covariate: Kernel) -> Draw:
    def draw(sites: Array, rng: Generator, runs: int) -> Columns:
        x = field(covariate, sites, rng, runs)
        return {"x": x, "y": np.broadcast_to(read(name)[[column]].to_numpy(float), x.shape)}

    return draw


SQUARE = uniform(500, 24, 24)
RAIN = "north_american_rainfall"


def _reference() -> list[Design]:
    def design(name: str, draw: Draw, layout: Layout = SQUARE, **more: object) -> Design:
        return Design("reference", name, layout, draw, **more)  # type: ignore[arg-type]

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


def _further() -> list[Design]:
    table = {
        "Meuse sites, exponential 300 m": (real("meuse"), exponential(300)),
        "Meuse sites, nugget 0.1, spherical 900 m": (
            real("meuse"),
            mix(0.1, white, kernel("spherical", 900)),
        ),
        "coal-ash sites, nugget 0.6, exponential 3": (
            real("coalash"),
            mix(0.6, white, exponential(3)),
        ),
        "rain gauges, exponential 300 km": (real(RAIN), exponential(300)),
        "rain gauges, nugget 0.5, Matérn 100 km": (
            real(RAIN),
            mix(0.5, white, kernel("matern", 100)),
        ),
        "n 30, independent": (uniform(30, 24, 24), white),
        "n 30, exponential 3": (uniform(30, 24, 24), exponential(3)),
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
        "cube of side 10, exponential 1.5": (uniform(600, 10, 10, 10), exponential(1.5)),
        "globe, exponential 0.3 radii": (sphere(600), exponential(0.3)),
    }
    return [
        *(Design("further", name, sites, values(each)) for name, (sites, each) in table.items()),
        Design("further", "log-normal weights", SQUARE, _weighted(0)),
        Design("further", "the same, heavy sites vary more", SQUARE, _weighted(0.3)),
        Design("further", "the same, variance inverse to weight", SQUARE, _weighted(-0.5)),
    ]


def _statistics() -> list[Design]:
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
            "median of counts": (values(each, lambda z: np.floor(np.exp(1.2 + z / 2))), 3.0),
            "variance": (values(each), 1.0),
            "ratio": (pair(each, each, lambda x, e, rng: x * (2 + e), _positive), 2.0),
            "correlation": (pair(each, each, lambda x, e, rng: 0.6 * x + 0.8 * e), 0.6),
            "Huber slope": (pair(each, each, _heavy_tailed), 1.0),
            "logistic slope": (pair(each, each, _binary), 1.0),
            "Poisson slope": (pair(each, each, _counts), 0.5),
            "joint test of 3 coefficients": (pair(each, each), 0.0),
            "callable: median": (values(each), 0.0),
            "callable: standard deviation": (values(each), 1.0),
        }
        designs += [
            Design("statistics", name, layout, draw, statistic, truth, 1000)
            for statistic, (draw, truth) in table.items()
        ]
    return designs


def _positive(z: Array) -> Array:
    return np.exp(z / 2)


def _heavy_tailed(x: Array, error: Array, rng: Generator) -> Array:
    return x + error / np.sqrt(rng.chisquare(3, error.shape) / 3)


def _binary(x: Array, error: Array, rng: Generator) -> Array:
    return 1.0 * (special.ndtr(error) < special.expit(x - 0.5))


def _counts(x: Array, error: Array, rng: Generator) -> Array:
    return 1.0 * rng.poisson(np.exp(0.5 + 0.5 * x + 0.5 * error))


def _placebos() -> list[Design]:
    outcomes = [("rainfall", RAIN, "precip", (300, 1000), "km")]
    outcomes += [("Meuse zinc", "meuse", "zinc", (300, 1000), "m")]
    return [
        Design(
            "placebo",
            f"{label} on {shape.title()} {reach} {unit}",
            real(name),
            _placebo(name, column, kernel(shape, reach)),
            "slope",
        )
        for label, name, column, reaches, unit in outcomes
        for shape, reach in [*(("gaussian", each) for each in reaches), ("exponential", reaches[1])]
    ]


DESIGNS = [*_reference(), *_further(), *_statistics(), *_placebos()]
