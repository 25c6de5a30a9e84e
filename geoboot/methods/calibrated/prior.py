"""The working models, and the weight that each has before the data are seen.

The weights are not beliefs. There is a set for each of ``USES``, fitted over a random population
of layouts and covariances: for the shortest intervals that keep their coverage, the least error in
the standard error, and the most warnings where an interval fails. The script
``examples/studies/coverage_prior.py`` draws the population and writes ``prior.csv``.
"""

from functools import cache, lru_cache
from importlib import resources
from typing import NamedTuple

import numpy as np

from geoboot.core.arrays import Array
from geoboot.methods.calibrated.kernels import FAMILIES, REACHES

#: The part of the contrasts' variance that a model's main kernel carries.
SHARES = np.array([1.0, 0.93, 0.8, 0.6, 0.4, 0.23, 0.12, 0.05])
USES = ("interval", "standard_error", "warning")

#: A log weight is linear in the log of the reach between this many knots.
_KNOTS = 6


class Models(NamedTuple):
    """Each model's main kernel and its share, and the kernel of the rest (-1: white noise)."""

    main: Array
    share: Array
    rest: Array


class Traits(NamedTuple):
    """What the weights need to know of a layout; each is about 0 for 250 sites in a square.

    ``thin`` is 1 on a line, ``few`` is 1 for 30 sites, ``dense`` is 1 for many sites a cell, and
    ``clumped`` is 1 for tight clusters and below 0 for a small lattice.
    """

    thin: float
    few: float
    dense: float
    clumped: float


class Prior(NamedTuple):
    """The log of a factor on the result, and the (models,) weights."""

    log_factor: float
    weights: Array


@cache
def models() -> Models:
    """Every kernel alone and over white noise, and the exponential over one of shorter range."""
    rows = []
    for kernel in range(len(FAMILIES) * len(REACHES)):
        rows += [(kernel, share, -1) for share in SHARES]
        if kernel < len(REACHES):
            for rest in range(2, kernel - 2, 2):
                rows += [(kernel, share, rest) for share in SHARES[2:-1]]
    return Models(*map(np.array, zip(*rows, strict=True)))


@cache
def log_reaches() -> Array:
    """(models,): that of the main kernel, from a mean correlation of 0.1."""
    return np.log(REACHES[models().main % len(REACHES)] / 0.1)


@cache
def _terms() -> tuple[Array, Array]:
    """The terms that are the same on every layout, and those that move with its traits."""
    main, share, rest = models()
    family, step = np.divmod(main, len(REACHES))
    place = step[:, None] * (_KNOTS - 1) / (len(REACHES) - 1)
    knots = np.maximum(1 - np.abs(place - np.arange(_KNOTS)), 0)
    reach, part, whole = log_reaches() / 2 + 0.6, 2 * share - 1, share == 1
    kinds = [rest >= 0, *((family == each) & (rest < 0) for each in range(len(FAMILIES)))]
    curves = [np.ones(len(main)), part, part**2, whole]
    curves += [kind * each for kind in kinds for each in (1, part)]
    curves += [kind * whole for kind in kinds[1:]]
    fixed = np.column_stack([reach, reach**2, part, whole, *kinds])
    fixed = np.hstack([fixed, *(knots * curve[:, None] for curve in curves)])
    moving = np.column_stack([knots, part, reach * part, whole, *kinds])
    return np.pad(fixed, ((1, 0), (0, 0))), np.pad(moving, ((1, 0), (0, 0)))


def features(traits: Traits) -> Array:
    """(1 + models, terms): those of the log of the factor, then of each log weight.

    A log weight is a curve in the model's reach, which depends on its kind and its share.
    """
    fixed, moving = _terms()
    factor = np.eye(len(fixed), 1) / 20
    moving = np.hstack([factor, moving])
    return np.hstack([factor, fixed, *(trait * moving for trait in traits)])


@cache
def _coefficients() -> Array:
    """(terms, uses)."""
    table = resources.files(__package__).joinpath("prior.csv").read_text("ascii")
    return np.loadtxt(table.splitlines(), delimiter=",", skiprows=1)


@lru_cache(maxsize=8)
def priors(traits: Traits) -> tuple[Prior, ...]:
    """One for each of ``USES``."""
    logs = (features(traits) @ _coefficients()).T
    return tuple(Prior(each[0], np.exp(each[1:] - each[1:].max())) for each in logs)
