"""Fit the weights that the default method gives to its working models.

A maintainer's tool, which reads the method's internals. It writes the table only where --output
says; to adopt a new fit, give geoboot/methods/calibrated/prior.csv.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from _coverage_fields import Array
from _coverage_population import FEW, Member, population, small_regions
from numpy.random import Generator
from scipy import optimize, special

from geoboot.core.sample import Sample
from geoboot.core.sites import Points
from geoboot.core.units import Units
from geoboot.methods.calibrated import prior
from geoboot.methods.calibrated.cells import partition_of
from geoboot.methods.calibrated.constants import TAIL_WEIGHT, USUAL_HALF_WIDTH, WARNING_GAIN
from geoboot.methods.calibrated.eigenbasis import eigenbasis
from geoboot.methods.calibrated.variance import side_factors, unconditional_variances

LEVELS = np.array([[0.9], [0.95]])
NORMAL = special.ndtri((1 + LEVELS) / 2)
SIDES = np.array([1, -1])[:, None, None]
#: For each kind of design: how far under its level coverage may fall, how steep the penalty then
#: is, and the ratio from which length is penalised.
AIMS = {
    "independent": (0.0, 200, 1.15),
    "dependent": (0.018, 200, 1.22),
    "beyond": (0.09, 10, 1.25),
}
#: Warnings on a sound design are penalised from this rate.
FALSE_ALARMS = 0.07
RIDGE = 1e-4
PROVENANCE = """\
# Coefficients of the models' log weights and of the log factors. prior.py defines the terms.
# Fitted by examples/studies/coverage_prior.py with seed 0: {count} designs of {runs} runs each, and
# a third as many small regions for the warning; at most {steps} evaluations of L-BFGS."""


@dataclass(frozen=True)
class Case:
    """Simulated runs of one design, in units of the estimate's true standard deviation.

    Given what a run shows, its error is normal with mean ``shift`` and deviation ``rest``. The
    models' ``likelihood``, ``log_deviation`` and ``forecasts`` are (runs, models), and
    ``log_unexplained`` is (models,).
    """

    kind: str
    few: bool
    features: Array
    df: float
    shift: Array
    rest: float
    likelihood: Array
    log_deviation: Array
    forecasts: Array
    log_unexplained: Array

    @classmethod
    def of(cls, member: Member, rng: Generator, runs: int) -> "Case":
        sites = Points(member.sites, Units.plain(member.sites.shape[1]))
        sample = Sample(sites, np.zeros((sites.n, 1)), weights=member.weights)
        partition = partition_of(sample)
        cells, basis = partition.cells, eigenbasis(partition.cells)
        weighted = member.covariance * np.outer(sample.shares, sample.shares)
        of_sums = partition.sums(partition.sums(weighted).T) / weighted.sum()
        # All but one of the sums about the estimate, then the error; the last draw is not made.
        linear = np.eye(len(of_sums)) - cells.weight[:, None]
        linear[-1] = 1
        joint = linear @ of_sums @ linear.T
        root = np.linalg.cholesky(joint + 1e-9 * np.diag(np.diag(joint)))
        drawn = root[:, :-1] @ rng.standard_normal((len(root) - 1, runs))
        sums = np.vstack([drawn[:-1], -drawn[:-1].sum(axis=0)])
        seen = unconditional_variances(basis, cells, sums)
        logs = np.log(seen.variance) / 2, np.log(seen.unexplained[0]) / 2
        arrays = (a.astype("f4") for a in (seen.likelihood + 1e-20, logs[0], seen.shift, logs[1]))
        df = 1 / (1 / basis.contrasts.emphasis.sum() + seen.inverse_df[0])
        terms = prior.features(basis.contrasts.traits).astype("f4")
        return cls(member.kind, sites.n < FEW, terms, df, drawn[-1], root[-1, -1], *arrays)


class Aim(NamedTuple):
    """What one set of weights averages over the models, and how the averages are scored.

    ``loss`` takes a case, the log of the factor and the (k, runs) averages. It gives the loss, and
    its slopes in the log of the factor and in the averages.
    """

    averaged: Callable[[Case], list[Array]]
    loss: Callable[[Case, float, Array], tuple[float, float, Array]]


def _interval_terms(case: Case) -> list[Array]:
    logs = case.log_deviation + case.log_unexplained
    return [logs, logs**2, case.forecasts]


def _interval_loss(case: Case, factor: float, averages: Array) -> tuple[float, float, Array]:
    slack, penalty, longest = AIMS[case.kind]
    mean, square, forecast = averages
    thickening = (NORMAL**2 + 1) / 4  # The log of a t quantile grows by this much with 1 / df.
    slope, scale = thickening * 2 * TAIL_WEIGHT**2, np.exp(mean + factor)
    half = NORMAL * scale * np.exp(thickening / case.df + slope * (square - mean**2))
    asymmetry = forecast / (USUAL_HALF_WIDTH * scale)
    factors = side_factors(SIDES * asymmetry)
    edges = (half * factors - SIDES * case.shift) / case.rest
    coverage = (special.ndtr(edges).sum(axis=0) - 1).mean(axis=1, keepdims=True)
    length = (half * factors.mean(axis=0)).mean(axis=1, keepdims=True) / NORMAL
    short, long = np.maximum(LEVELS - slack - coverage, 0), np.maximum(length - longest, 0)
    # The penalty turns linear, so that a few hopeless designs do not lengthen every interval.
    bent = np.hypot(short, 0.012)
    loss = np.mean(np.log(length) + penalty * bent + 6 * long**2)

    density = np.exp(-(edges**2) / 2) / (case.rest * np.sqrt(2 * np.pi))
    by_side = ((0.5 / length + 6 * long) / NORMAL - penalty * short / bent * density) / half.size
    by_log_half = np.sum(by_side * half * factors, axis=0)
    by_asymmetry = (
        np.sum(by_side * half * (side_factors(SIDES * (asymmetry + 1e-6)) - factors), (0, 1)) / 1e-6
    )
    by_log, by_square = (
        by_log_half.sum(axis=0) - by_asymmetry * asymmetry,
        np.sum(by_log_half * slope, 0),
    )
    slopes = [by_log - 2 * mean * by_square, by_square, by_asymmetry / (USUAL_HALF_WIDTH * scale)]
    return float(loss), by_log.sum(), np.array(slopes)


def _error_loss(case: Case, factor: float, averages: Array) -> tuple[float, float, Array]:
    """Mostly the squared bias; independent data count most, since users check against them."""
    weight = {"independent": 40, "dependent": 8, "beyond": 1}[case.kind]
    spread = np.exp(averages + factor)
    bias = np.log(spread.mean())
    slopes = 2 * weight * bias * spread / spread.sum()
    slopes += 2 * (averages - averages.mean()) / averages.size
    return float(weight * bias**2 + averages.var()), slopes.sum(), slopes


def _warning_loss(case: Case, factor: float, averages: Array) -> tuple[float, float, Array]:
    sharpness = 12
    warned = special.expit(sharpness * (averages + WARNING_GAIN * factor))
    rate = warned.mean()
    if case.kind == "beyond":
        loss, by_rate = 4 * (1 - rate) ** 2, -8 * (1 - rate)
    else:
        excess, penalty = max(rate - FALSE_ALARMS, 0), 65 if case.few else 150
        loss, by_rate = rate + penalty * excess**2, 1 + 2 * penalty * excess
    slopes = by_rate * sharpness * warned * (1 - warned) / warned.size
    return float(loss), WARNING_GAIN * slopes.sum(), slopes


USES = {
    "interval": Aim(_interval_terms, _interval_loss),
    "standard_error": Aim(lambda case: [case.log_deviation], _error_loss),
    "warning": Aim(lambda case: [prior.log_correlations().astype("f4")], _warning_loss),
}


def fit(cases: list[Case], aim: Aim, steps: int) -> Array:
    """The coefficients of the features that give the least mean loss."""
    tables = [
        np.vstack([case.likelihood * each for each in (1, *aim.averaged(case))]) for case in cases
    ]

    def objective(coefficients: Array) -> tuple[float, Array]:
        total, gradient = 0.0, np.zeros_like(coefficients)
        for case, table in zip(cases, tables, strict=True):
            logs = case.features @ coefficients.astype("f4")
            weights = (special.softmax(logs[1:]) + 1e-14).astype("f4")
            sums = (table @ weights).astype(float).reshape(-1, len(case.shift))
            averages = sums[1:] / sums[0]
            value, by_factor, slopes = aim.loss(case, float(logs[0]), averages)
            by_sums = np.vstack([-np.sum(slopes * averages, axis=0), slopes]) / sums[0]
            by_weights = by_sums.ravel().astype("f4") @ table
            gradient += np.append(by_factor, by_weights * weights).astype("f4") @ case.features
            total += value
        ridge = RIDGE * coefficients
        return total / len(cases) + ridge @ coefficients, gradient / len(cases) + 2 * ridge

    start, options = np.zeros(cases[0].features.shape[1]), {"maxfun": steps, "maxcor": 30}
    found = optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options=options)
    print(f"{len(cases):,} designs: a mean loss of {found.fun:.3f}")
    return found.x


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small population")
    parser.add_argument(
        "--output", type=Path, help="the file to write; by default, print the table"
    )
    arguments = parser.parse_args()
    count, runs, steps = (4, 20, 3) if arguments.quick else (2500, 150, 120)
    rng = np.random.default_rng(0)
    cases = [Case.of(member, rng, runs) for member in population(count, rng)]
    small = [Case.of(member, rng, runs) for member in small_regions(count // 3, rng)]
    for_warning = [case for case in cases if not case.few] + small
    table = np.column_stack(
        [fit(for_warning if use == "warning" else cases, USES[use], steps) for use in prior.USES]
    )
    lines = [
        PROVENANCE.format(count=count, runs=runs, steps=steps),
        ",".join(["term", *prior.USES]),
    ]
    for term, row in zip(prior.terms(), table, strict=True):
        lines.append(",".join([term, *(f"{each:.2f}" for each in row)]))
    if arguments.output is None:
        print(*lines, sep="\n")
    else:
        arguments.output.write_text("\n".join(lines) + "\n", encoding="ascii")


if __name__ == "__main__":
    main()
