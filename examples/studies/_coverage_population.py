"""The random designs on which the default method's weights are fitted.

Their limits were chosen to take in the designs of coverage.py, other than the held-out ones.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from _coverage_fields import SHAPES, Array, clusters, hot_spot, lattice, ring, roads, uniform
from numpy.random import Generator
from scipy import optimize
from scipy.spatial.distance import pdist, squareform

LIGHT_TAILED = (
    *["exponential"] * 4,
    *["spherical"] * 3,
    "gaussian",
    "matern",
    "wendland",
    "stable",
)
HEAVY_TAILED = ("cauchy", "long memory", "rough")
#: The same range gives a higher mean correlation on a line, and a lower one in a cube.
GAINS = {"line": 1.4, "cube": 0.4}
#: With fewer sites than this, the warning is fitted on ``small_regions``.
FEW = 50


class Member(NamedTuple):
    """``kind`` is "independent", "dependent" or "beyond": dependence that spans the region."""

    kind: str
    sites: Array
    covariance: Array
    weights: Array | None = None


def layout(rng: Generator, n: int) -> tuple[str, Array]:
    side, lines = int(n**0.5) + 1, int(rng.integers(4, 10))
    layouts = {
        "square": uniform(n, 1, 1),
        "oblong": uniform(n, 1, rng.uniform(0.1, 0.5)),
        "clusters": clusters(max(n // 8, 12), 8 if n > 96 else 3, 0.015, 1),
        "few clusters": clusters(10, max(n // 10, 3), 0.04, 1),
        "hot spot": hot_spot(n, 1),
        "line": uniform(n, 1) if rng.random() < 0.6 else lattice(n),
        "lattice": lattice(side, side),
        "cube": uniform(n, 1, 1, 1),
        "ring": ring(n, 0.5, 1),
        "roads": roads(lines, n // lines + 1, 1),
    }
    name = rng.choice([*["square"] * 4, "lattice", *layouts])
    return name, layouts[name](rng)


def correlations(shape: str, lags: Array, mean: float) -> Array:
    """At the range that gives the pairs that mean correlation."""
    some, function = lags[:: max(1, len(lags) // 5000)], SHAPES[shape]
    log_range = optimize.brentq(lambda r: function(some / np.exp(r)).mean() - mean, -12, 9)
    return function(lags / np.exp(log_range))


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


def _ordinary(rng: Generator, name: str, sites: Array) -> Array:
    """One kernel, alone, over noise, or over another of much shorter range."""
    shape, reach = rng.choice([*LIGHT_TAILED, *HEAVY_TAILED]), _log_uniform(rng, 0.004, 0.15)
    rest, share = rng.choice(["none", "noise", "short"], p=[0.5, 0.3, 0.2]), rng.uniform(0.3, 0.9)
    stretch = np.ones(sites.shape[1])
    if rng.random() < 0.15:
        stretch[0], reach = rng.uniform(2, 5), reach / 2
    if shape == "spherical":
        reach = 0.1 * np.sqrt(reach / 0.15)
    if shape in HEAVY_TAILED:
        rest, reach = "none", _log_uniform(rng, 0.004, 0.06)
    lags, reach = pdist(sites * stretch), reach * GAINS.get(name, 1)
    pairs = correlations(shape, lags, reach) * (1 if rest == "none" else share)
    if rest == "short":
        short = correlations(rng.choice(LIGHT_TAILED), lags, max(reach / rng.uniform(8, 40), 1e-3))
        pairs += (1 - share) * short
    return pairs


def _at_the_edge(rng: Generator, name: str, sites: Array) -> Array:
    """An exponential kernel about as long as the method is to cover, often under much else."""
    lags, gain = pdist(sites), GAINS.get(name, 1)
    if name in ("line", "hot spot") or len(sites) < 150 or rng.random() < 0.2:
        return correlations("exponential", lags, gain * rng.uniform(0.12, 0.165))
    share = rng.uniform(0.17, 0.45)
    reach = gain * rng.uniform(0.085, 0.16 if share > 0.33 else 0.125)
    pairs = share * correlations("exponential", lags, reach)
    if rng.random() < 0.5:
        pairs += (1 - share) * correlations("exponential", lags, reach / rng.uniform(10, 50))
    return pairs


def _beyond(rng: Generator, name: str, sites: Array) -> Array:
    shape = rng.choice(["exponential"] * 4 + ["spherical", "matern"])
    reach = rng.uniform(0.22, 0.4) * (1.3 if name == "line" else 1)
    share = rng.choice([1, rng.uniform(0.5, 1)]) if len(sites) > 100 else 1
    return share * correlations(shape, pdist(sites), reach)


def _unevenness(rng: Generator, sites: Array) -> tuple[Array, Array | None]:
    """Each site's standard deviation, which may have a trend or go with its weight, if any."""
    kind = rng.choice(["even", "trend", "weights"], p=[0.76, 0.12, 0.12])
    if kind == "weights":
        weights = rng.lognormal(0, rng.uniform(0.5, 1.5), len(sites))
        return weights ** rng.choice([0, 0, 0.2]), weights
    across = sites[:, 0] / np.ptp(sites[:, 0])
    return np.exp(across * rng.uniform(0.5, 2.5) * (kind == "trend")), None


def small_regions(count: int, rng: Generator) -> Iterator[Member]:
    """Few sites, where it is hardest to tell dependence that spans the region from the rest.

    A third are beyond the method, with the exponential kernel, under which it fails soonest.
    Half of those are lattices, the hardest case, since no close pairs show the range.
    """
    for number in range(count):
        name, sites = layout(rng, int(rng.uniform(25, FEW)))
        if beyond := number % 3 == 0:
            shape, reach = "exponential", rng.uniform(0.22, 0.32)
            if number % 2:
                name, sites = "lattice", lattice(*rng.integers(5, 8, 2))(rng)
        else:
            shape, reach = rng.choice(LIGHT_TAILED), rng.uniform(0.02, 0.08)
        pairs = correlations(shape, pdist(sites), reach * (1.4 if name == "line" else 1))
        yield Member(
            "beyond" if beyond else "dependent", sites, np.eye(len(sites)) + squareform(pairs)
        )


def population(count: int, rng: Generator) -> Iterator[Member]:
    """A twelfth are independent, an eighth beyond the method, and a quarter at its edge."""
    for number in range(count):
        limits = [(20, 100), (100, 700), (700, 2500)][rng.choice(3, p=[0.33, 0.52, 0.15])]
        name, sites = layout(rng, int(_log_uniform(rng, *limits)))
        identity = np.eye(len(sites))
        if number % 12 == 1:
            yield Member("independent", sites, identity)
        elif number % 8 == 2:
            yield Member("beyond", sites, identity + squareform(_beyond(rng, name, sites)))
        else:
            pairs = _at_the_edge if number % 3 == 0 and len(sites) > 50 else _ordinary
            covariance = identity + squareform(pairs(rng, name, sites))
            scale, weights = _unevenness(rng, sites) if pairs is _ordinary else (1, None)
            yield Member("dependent", sites, covariance * np.outer(scale, scale), weights)
