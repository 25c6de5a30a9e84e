"""Fit the weights that the default method gives to its working models.

A maintainer's tool, which reads the method's internals. It prints the two arrays that stand in
geoboot/methods/calibrated/prior.py. The designs here are drawn at random, within limits chosen to
take in the reference designs of coverage.py.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from _coverage_fields import SHAPES, Array, clusters, hot_spot, lattice, uniform
from numpy.random import Generator
from scipy import optimize, special
from scipy.spatial.distance import pdist, squareform

from geoboot.core.sample import Sample
from geoboot.core.sites import Points
from geoboot.core.units import Units
from geoboot.methods.calibrated.grouping import Grouping
from geoboot.methods.calibrated.models import TAIL_WEIGHT
from geoboot.methods.calibrated.prior import features

LEVELS = np.array([[0.9], [0.95]])
NORMAL = special.ndtri((1 + LEVELS) / 2)
#: Coverage is penalised from this far under its level, and length from this ratio up.
SLACK, LONGEST = 0.019, 1.25
PENALTY, RIDGE = 200, 5e-5


def layout(rng: Generator, n: int) -> tuple[str, Array]:
    side = int(n**0.5) + 1
    layouts = {
        "square": uniform(n, 1, 1),
        "oblong": uniform(n, 1, 0.25),
        "clusters": clusters(max(n // 8, 12), 8 if n > 96 else 3, 0.015, 1),
        "few clusters": clusters(10, max(n // 10, 3), 0.04, 1),
        "hot spot": hot_spot(n, 1),
        "line": uniform(n, 1),
        "lattice": lattice(side, side),
        "cube": uniform(n, 1, 1, 1),
    }
    name = rng.choice(["square", "square", *layouts])
    return name, layouts[name](rng)


def with_mean_correlation(shape: Callable[[Array], Array], lags: Array, wanted: float) -> Array:
    """The lags in units of the range at which the pairs' mean correlation is ``wanted``."""
    some = lags[:: max(1, len(lags) // 5000)]
    return lags / np.exp(optimize.brentq(lambda r: shape(some / np.exp(r)).mean() - wanted, -12, 6))


def population(count: int, rng: Generator) -> Iterator[tuple[Array, Array]]:
    """Sites and their covariance. Some designs lie at the edge of what the method is to cover."""
    for number in range(count):
        n = int(30 * 20 ** rng.random() if rng.random() < 0.55 else rng.uniform(100, 700))
        name, sites = layout(rng, n)
        shape = rng.choice([*["exponential"] * 3, *["spherical"] * 3, "gaussian", "matern"])
        rest = rng.choice(["none", "noise", "short"], p=[0.5, 0.3, 0.2])
        reach = np.exp(rng.uniform(np.log(0.004), np.log(0.15 if rest == "none" else 0.1)))
        share, stretch = rng.uniform(0.3, 0.9), np.ones(sites.shape[1])
        if number % 3 == 0 and name not in ("hot spot", "cube") and n > 50:
            shape, share = "exponential", rng.uniform(0.17, 0.3)
            rest = (
                "none"
                if name == "line" or n < 200
                else rng.choice(["none", "noise", "short", "short"])
            )
            reach = rng.uniform(0.12, 0.165) if rest == "none" else rng.uniform(0.085, 0.125)
        elif rng.random() < 0.15:
            stretch[0], reach = rng.uniform(2, 5), reach / 2
        if shape == "spherical":
            reach = 0.1 * np.sqrt(reach / 0.15)
        # The same range gives a higher mean correlation on a line, and a lower one in a cube.
        reach *= {"line": 1.4, "cube": 0.4}.get(name, 1)
        lags = with_mean_correlation(SHAPES[shape], pdist(sites * stretch), reach)
        pairs = SHAPES[shape](lags) * (1 if rest == "none" else share)
        if rest == "short":
            pairs += (1 - share) * SHAPES[shape](lags * rng.uniform(4, 10))
        yield sites, np.eye(len(sites)) + squareform(pairs) * (number % 12 != 1)


@dataclass(frozen=True)
class Case:
    """Simulated runs of one design, in units of the estimate's true standard deviation.

    ``moments`` (3 runs, models) stacks the likelihood times the powers 0 to 2 of the log scale.
    Given a run's contrasts, its error is normal with mean ``shift`` and deviation ``rest``.
    """

    moments: Array
    shift: Array
    rest: float
    df: float
    independent: bool
    features: Array

    @classmethod
    def of(cls, sites: Array, covariance: Array, rng: Generator, runs: int) -> "Case":
        n = len(sites)
        grouping = Grouping.of(Sample(Points(sites, Units.plain(len(sites.T))), np.zeros((n, 1))))
        frame = grouping.cells.frame
        contrasts = (frame.patterns[:, 1:] / grouping.cells.noise[:, None])[grouping.labels]
        linear = np.column_stack([contrasts, np.ones(n)])
        joint = linear.T @ covariance @ linear / covariance.sum()
        root = np.linalg.cholesky(joint + 1e-9 * np.diag(np.diag(joint)))
        drawn = root[:, :-1] @ rng.standard_normal((len(root) - 1, runs))
        likelihood, variance = frame.spectra.fit(drawn[:-1])
        target = frame.spectra.under_models(frame.mean_targets)
        logs = np.log(variance * target) / 2
        moments = np.vstack([(likelihood + 1e-20) * logs**power for power in range(3)])
        df = frame.spectra.emphasis.sum()
        terms = features(*frame.spectra.traits)
        return cls(moments.astype("f4"), drawn[-1], root[-1, -1], df, covariance.sum() == n, terms)


#: From a case and its runs' log scale and disagreement: a loss, and its slope in each of the two.
Loss = Callable[[Case, Array, Array], tuple[float, Array, Array]]


def interval_loss(case: Case, log_scale: Array, disagreement: Array) -> tuple[float, Array, Array]:
    thickening = (NORMAL**2 + 1) / 4  # The log of a t quantile grows by this much with 1 / df.
    slope = thickening * 2 * TAIL_WEIGHT**2
    half = NORMAL * np.exp(log_scale + thickening / case.df + slope * disagreement)
    edges = (half + np.array([1, -1])[:, None, None] * case.shift) / case.rest
    coverage = (special.ndtr(edges).sum(axis=0) - 1).mean(axis=1, keepdims=True)
    density = np.exp(-(edges**2) / 2).sum(axis=0) / (case.rest * np.sqrt(2 * np.pi))
    length = half.mean(axis=1, keepdims=True) / NORMAL
    short, long = np.maximum(LEVELS - SLACK - coverage, 0), np.maximum(length - LONGEST, 0)
    # The penalty turns linear, so that a few hopeless designs do not lengthen every interval.
    bent = np.hypot(short, 0.012)
    loss = np.mean(np.log(length) + PENALTY * bent + 6 * long**2)
    by_half = (1 / length + 12 * long) / NORMAL - PENALTY * short / bent * density
    by_log_half = by_half * half / half.size
    return float(loss), by_log_half.sum(axis=0), (by_log_half * slope).sum(axis=0)


def spread_loss(case: Case, log_scale: Array, disagreement: Array) -> tuple[float, Array, Array]:
    """Mostly the squared bias; independent data count most, since users check against them."""
    weight, spread = 40 if case.independent else 8, np.exp(log_scale)
    bias = np.log(spread.mean())
    slope = 2 * weight * bias * spread / spread.sum()
    slope += 2 * (log_scale - log_scale.mean()) / len(spread)
    return float(weight * bias**2 + log_scale.var()), slope, np.zeros_like(slope)


def fit(cases: list[Case], loss: Loss, steps: int) -> Array:
    def objective(coefficients: Array) -> tuple[float, Array]:
        total, gradient = 0.0, np.zeros_like(coefficients)
        for case in cases:
            logs = case.features @ coefficients
            prior = (special.softmax(logs[1:]) + 1e-14).astype("f4")
            mass, first, second = (case.moments @ prior).astype(float).reshape(3, -1)
            mean, square = first / mass, second / mass
            value, by_log, by_square = loss(case, mean + logs[0], square - mean**2)
            by_mean = by_log - 2 * mean * by_square
            rows = np.array([-by_mean * mean - by_square * square, by_mean, by_square]) / mass
            by_prior = rows.ravel().astype("f4") @ case.moments
            gradient += np.append(by_log.sum(), by_prior * prior) @ case.features
            total += value
        ridge = RIDGE * coefficients
        return total / len(cases) + ridge @ coefficients, gradient / len(cases) + 2 * ridge

    start, options = np.zeros(cases[0].features.shape[1]), {"maxfun": steps, "maxcor": 30}
    return optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small population, as a check")
    count, runs, steps = (8, 20, 3) if parser.parse_args().quick else (400, 400, 90)
    rng = np.random.default_rng(0)
    cases = [Case.of(*design, rng, runs) for design in population(count, rng)]
    for name, loss in ("FOR_INTERVALS", interval_loss), ("FOR_STANDARD_ERRORS", spread_loss):
        print(f"{name} = np.array({fit(cases, loss, steps).round(2).tolist()})")


if __name__ == "__main__":
    main()
