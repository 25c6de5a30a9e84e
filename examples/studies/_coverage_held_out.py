"""Designs that played no part in choosing the default method or in fitting its weights.

Whoever changes the method in the light of these should move them among the others, and write more.
"""

import numpy as np
from _coverage_designs import Columns, Design, exponential, pair, values
from _coverage_fields import Array, Kernel, Layout, field, kernel, lattice, mix, uniform, white
from numpy.random import Generator
from scipy import special, stats
from scipy.spatial.distance import cdist


def ell(n: int) -> Layout:
    """Three quarters of a square."""

    def layout(rng: Generator) -> Array:
        sites = uniform(3 * n, 24, 24)(rng)
        return sites[sites.min(axis=1) < 12][:n]

    return layout


def islands(n: int) -> Layout:
    """A large square, and a small one some way off that holds a third of the sites."""
    return lambda rng: np.vstack(
        [uniform(n - n // 3, 20, 20)(rng), 30 + uniform(n // 3, 8, 8)(rng)]
    )


def river(n: int) -> Layout:
    def layout(rng: Generator) -> Array:
        along = rng.uniform(0, 60, n)
        return np.column_stack([along, 6 * np.sin(along / 4)]) + rng.normal(0, 0.3, (n, 2))

    return layout


def transects(count: int, each: int) -> Layout:
    return lambda rng: lattice(count, each)(rng) * [24 / count, 24 / each] + 0.5


def towards_a_coast(n: int) -> Layout:
    return lambda rng: 24 * np.column_stack([rng.beta(1, 3, n), rng.random(n)])


def matern(smoothness: float, reach: float) -> Kernel:
    def covariance(sites: Array) -> Array:
        lags = np.maximum(cdist(sites, sites) / reach, 1e-30)
        return (
            2 * (lags / 2) ** smoothness * special.kv(smoothness, lags) / special.gamma(smoothness)
        )

    return covariance


def circular(reach: float) -> Kernel:
    def covariance(sites: Array) -> Array:
        lags = np.minimum(cdist(sites, sites) / reach, 1)
        return (np.arccos(lags) - lags * np.sqrt(1 - lags**2)) * 2 / np.pi

    return covariance


def _damped(sites: Array) -> Array:
    lags = cdist(sites, sites)
    return np.exp(-lags / 3) * np.cos(lags / 4)


def _separable(sites: Array) -> Array:
    return np.exp(-cdist(sites, sites, "cityblock") / 2.5)


def _slanted(sites: Array) -> Array:
    return kernel("spherical", (12, 3))(sites @ [[0.8, -0.6], [0.6, 0.8]])


def _changing_range(sites: Array) -> Array:
    """The range is 3.5 at one corner, and a third of that at the other."""
    return exponential(3.5)(sites + sites**2 / 24)


def _counts(sites: Array, rng: Generator, runs: int) -> Columns:
    return {"y": 1.0 * rng.poisson(np.exp(0.7 * field(matern(1, 1.2), sites, rng, runs)))}


def held_out() -> list[Design]:
    square = uniform(300, 24, 24)
    scales = mix(0.6, exponential(0.3), mix(0.6, exponential(1.2), exponential(4)))
    gaussian = {
        "n 32 in an L, Matérn 1 of range 1.5": (ell(32), matern(1, 1.5)),
        "n 45 by a coast, nugget 0.4, circular 6": (
            towards_a_coast(45),
            mix(0.4, white, circular(6)),
        ),
        "n 70 on a river, exponential 3": (river(70), exponential(3)),
        "n 120 on two islands, Matérn 0.25 of range 3": (islands(120), matern(0.25, 3)),
        "6 transects of 30, damped cosine": (transects(6, 30), _damped),
        "20 x 20 lattice, separable 2.5": (lattice(20, 20), _separable),
        "n 300, spherical 12 and 3 on a slant": (square, _slanted),
        "n 300, range from 3.5 to 1.2": (square, _changing_range),
        "n 600 in an L, three scales": (ell(600), scales),
        "n 800 on a river, circular 5": (river(800), circular(5)),
        "n 1900 by a coast, nugget 0.7, Matérn 1 of range 1": (
            towards_a_coast(1900),
            mix(0.7, white, matern(1, 1)),
        ),
    }
    heavy = values(circular(5), lambda z: stats.t.ppf(special.ndtr(z), 4))
    rain = values(exponential(2), lambda z: np.maximum(z, 0) ** 2)
    patches = values(matern(1, 1), lambda z: z < special.ndtri(0.1))
    others = {
        "t with 4 degrees of freedom, n 150 in an L": (ell(150), heavy, "mean", 0.0),
        "half zeros and half chi-square, n 300": (square, rain, "mean", 0.5),
        "counts on two islands": (islands(240), _counts, "mean", np.exp(0.7**2 / 2)),
        "share 0.1 on transects": (transects(8, 25), patches, "mean", 0.1),
        "slope on a river": (river(100), pair(exponential(2), matern(1, 2)), "slope", 0.0),
        "slope by a coast": (towards_a_coast(200), pair(circular(6), _separable), "slope", 0.0),
    }
    table = {name: (sites, values(each), "mean", 0.0) for name, (sites, each) in gaussian.items()}
    return [Design("held out", name, *each) for name, each in (table | others).items()]
