"""The list of working models, and the weight that each has before the data are seen.

The weights are not beliefs. There is a set for each of ``USES``, fitted over a random population
of layouts and covariances: for the shortest intervals that keep their coverage, the least error in
the standard error, and the most warnings where an interval fails. A log weight is linear in the
named ``terms``, and ``prior.csv`` holds their coefficients and says how they were fitted.
"""

import csv
from functools import cache, lru_cache
from importlib import resources
from typing import NamedTuple

import numpy as np

from geoboot.core.arrays import Array
from geoboot.methods.calibrated.constants import (
    CONTRASTS,
    FAMILIES,
    MAIN_SHARES,
    MEAN_CORRELATIONS,
    WARNING_CORRELATION,
)

USES = ("interval", "standard_error", "warning")
#: A log weight is piecewise linear in the log of the mean correlation, with this many knots.
_KNOTS = 6
#: The log of the factor is its coefficient over this, so the fit's ridge holds it near zero.
_FACTOR_DIVISOR = 20


class Traits(NamedTuple):
    """What the weights need to know of a layout; each is about 0 for 250 sites in a square.

    ``thin`` is 1 on a line, ``few`` is 1 for 30 sites, ``dense`` is 1 for many sites a cell, and
    ``clumped`` is 1 for tight clusters and below 0 for a small lattice.
    """

    thin: float
    few: float
    dense: float
    clumped: float


#: Each raw trait is shifted and scaled by these to the meaning above, then clipped to the range
#: over which the weights were fitted.
_TRAIT_ZERO, _TRAIT_UNIT = Traits(1.75, 0, 0, 1.6), Traits(0.45, 1.5, 1, 1.2)
_TRAIT_LOW, _TRAIT_HIGH = Traits(-1, 0, 0, -1), Traits(1, 1.4, 1, 1.2)
#: The fall of this many leading eigenvalues shows the dimension of the layout.
_LEADING = 24


class Prior(NamedTuple):
    """The log of a factor on the result, and the (models,) weights."""

    log_factor: float
    weights: Array


def layout_traits(eigenvalues: Array, weight: Array, noise: Array) -> Traits:
    """From the contrasts' eigenvalues, which fall as the rank to the power -(1 + 1 / d)."""
    least, log_ranks = 1e-9 * eigenvalues[0], np.log(np.arange(len(eigenvalues)) + 1.5)
    centred = log_ranks[:_LEADING] - log_ranks[:_LEADING].mean()
    thin = -centred @ np.log(np.maximum(eigenvalues[:_LEADING], least)) / (centred @ centred)
    few = np.log(CONTRASTS / len(eigenvalues))
    dense = 1 - noise @ noise / (weight @ weight)
    # Close pairs make the last eigenvalues fall faster than the first.
    middle, last = len(eigenvalues) // 4, len(eigenvalues) * 9 // 10
    fall = np.log(eigenvalues[middle] / max(eigenvalues[last], least))
    clumped = fall / (log_ranks[last] - log_ranks[middle])
    scaled = (np.array([thin, few, dense, clumped]) - _TRAIT_ZERO) / _TRAIT_UNIT
    return Traits(*np.clip(scaled, _TRAIT_LOW, _TRAIT_HIGH).tolist())


@cache
def working_models() -> tuple[Array, ...]:
    """(models,) each: the main kernel, its share, and the kernel of the rest (-1: white noise).

    They are every kernel alone and over white noise, and the exponential over a shorter one.
    """
    rows = []
    for kernel in range(len(FAMILIES) * len(MEAN_CORRELATIONS)):
        rows += [(kernel, share, -1) for share in MAIN_SHARES]
        if kernel < len(MEAN_CORRELATIONS):
            for rest in range(2, kernel - 2, 2):
                rows += [(kernel, share, rest) for share in MAIN_SHARES[2:-1]]
    return tuple(map(np.array, zip(*rows, strict=True)))


@cache
def log_correlations() -> Array:
    """(models,): the log of the main kernel's mean correlation over ``WARNING_CORRELATION``."""
    steps = working_models()[0] % len(MEAN_CORRELATIONS)
    return np.log(MEAN_CORRELATIONS[steps] / WARNING_CORRELATION)


@cache
def _model_terms() -> tuple[dict[str, Array], dict[str, Array]]:
    """The (models,) terms that are the same on every layout, and those that a trait multiplies.

    ``range`` and ``share`` are the main kernel's log mean correlation and its share, each scaled to
    about -1..1. ``alone`` marks a model with no second kernel. A colon stands for a product.
    """
    main, main_share, rest = working_models()
    family, step = np.divmod(main, len(MEAN_CORRELATIONS))
    place = step * (_KNOTS - 1) / (len(MEAN_CORRELATIONS) - 1)
    knots = {f"knot{at}": np.maximum(1 - np.abs(place - at), 0) for at in range(_KNOTS)}
    reach, share, alone = log_correlations() / 2 + 0.6, 2 * main_share - 1, main_share == 1
    kinds = {"nested": rest >= 0}
    kinds |= {name: (family == at) & (rest < 0) for at, name in enumerate(FAMILIES)}
    curves = {"": 1, ":share": share, ":share^2": share**2, ":alone": alone}
    for name, kind in kinds.items():
        curves |= {f":{name}": kind, f":{name}:share": kind * share}
    curves |= {f":{name}:alone": kinds[name] * alone for name in FAMILIES}
    fixed = {"range": reach, "range^2": reach**2, "share": share, "alone": alone, **kinds}
    fixed |= {
        name + by: knot * curve for by, curve in curves.items() for name, knot in knots.items()
    }
    return fixed, {**knots, "share": share, "range:share": reach * share, "alone": alone, **kinds}


@cache
def _design() -> tuple[tuple[str, ...], Array, Array]:
    """The terms' names, their (1 + models, terms) values, and the trait (from 1) of each."""
    fixed, moving = _model_terms()
    factor = np.eye(1, 1 + len(log_correlations()))[0] / _FACTOR_DIVISOR
    columns: dict[str, Array] = {}
    traits = []
    for number, trait in enumerate(["", *(f"{name}:" for name in Traits._fields)]):
        own = {name: np.append(0, each) for name, each in (moving if trait else fixed).items()}
        columns |= {trait + name: each for name, each in ({"factor": factor} | own).items()}
        traits += [number] * (1 + len(own))
    return tuple(columns), np.column_stack(list(columns.values())), np.array(traits)


def terms() -> tuple[str, ...]:
    """The names of the rows of ``prior.csv``."""
    return _design()[0]


def features(traits: Traits) -> Array:
    """(1 + models, terms): the terms of the log of the factor, then those of each log weight."""
    _, values, trait_of_term = _design()
    return values * np.array([1, *traits])[trait_of_term]


@cache
def _coefficients() -> Array:
    """(terms, uses)."""
    lines = resources.files(__package__).joinpath("prior.csv").read_text("ascii").splitlines()
    rows = {row["term"]: row for row in csv.DictReader(x for x in lines if not x.startswith("#"))}
    return np.array([[float(rows[term][use]) for use in USES] for term in terms()])


@cache
def _by_trait() -> Array:
    """(uses, 1 + models, 1 + traits): the logs are linear in the traits, with these slopes."""
    _, values, trait_of_term = _design()
    return values * _coefficients().T[:, None] @ np.eye(1 + len(Traits._fields))[trait_of_term]


@lru_cache(maxsize=8)
def priors(traits: Traits) -> tuple[Prior, ...]:
    """One for each of ``USES``."""
    logs = _by_trait() @ np.array([1, *traits])
    return tuple(Prior(each[0], np.exp(each[1:] - each[1:].max())) for each in logs)
