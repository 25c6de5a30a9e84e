"""What a size rule returns, and the candidate sizes that the rules share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import TooFewSites
from geoboot.core.sites import Lattice, Sites
from geoboot.geometry.regions import volume

#: With this many blocks a standard error is good to about 1%; smaller ones only cost time.
MOST_BLOCKS = 4096

TOO_THIN = "The region is too small or too thin for any size. Use method='auto'."


@dataclass(frozen=True, eq=False)
class Curve:
    """The (m, p) variances of a statistic at (m, d) ascending candidate sizes."""

    sizes: Array
    variances: Array


@dataclass(frozen=True, eq=False)
class Choice:
    """A size, as (d,) lengths, with the rule that chose it and its curve, if it drew one."""

    lengths: Array
    rule: str
    curve: Curve | None = None
    warnings: tuple[str, ...] = ()


def spacing(sites: Sites) -> float:
    """The side of the cube that each site has to itself: the papers' unit of length."""
    return float((volume(sites) / sites.n) ** (1 / sites.ndim))


def whole_cells(sites: Sites, lengths: Array) -> Array:
    """(..., d) lengths, rounded to whole cells if the sites are a lattice."""
    if not isinstance(sites, Lattice):
        return lengths
    return np.maximum(np.floor(lengths / sites.spacing + 0.5 + 1e-6), 1) * sites.spacing


def smallest(sites: Sites) -> float:
    """The least length worth choosing: half the sites' spacing, or what leaves ``MOST_BLOCKS``."""
    return spacing(sites) * max(0.5, (sites.n / MOST_BLOCKS) ** (1 / sites.ndim))


def bounded(sites: Sites, length: float | Array, largest: Array) -> Array:
    """(..., d): the usable lengths nearest to (..., 1). A thin axis stops at its own largest."""
    return whole_cells(sites, np.minimum(np.maximum(length, smallest(sites)), largest))


def ladder(sites: Sites, largest: Array, per_doubling: int = 3) -> Array:
    """(m, d): distinct candidates, in equal ratios up to ``largest``."""
    steps = int(max(per_doubling * np.log2(largest.max() / smallest(sites)) + 1e-6, per_doubling))
    lengths = largest.max() * 2 ** (np.arange(-steps, 1)[:, None] / per_doubling)
    return np.unique(whole_cells(sites, np.minimum(lengths, largest)), axis=0)


def trace(variance: Callable[[Array], Array], sizes: Array) -> Curve:
    """The variances at those of (m, d) sizes that fit."""
    fitting, variances = [], []
    for lengths in sizes:
        try:
            variances.append(variance(lengths))
        except TooFewSites:
            continue
        fitting.append(lengths)
    if not fitting:
        raise TooFewSites(TOO_THIN)
    return Curve(np.array(fitting), np.array(variances))


def steadiest(curve: Curve) -> Array:
    """The middle of the three sizes in a row over which the standard error changes least.

    This is minimal volatility (Politis, Romano and Wolf 1999, section 9.3.2).
    """
    if len(curve.sizes) < 3:
        return curve.sizes[-1]
    logs = np.log(np.maximum(curve.variances, 1e-300))
    threes = np.lib.stride_tricks.sliding_window_view(logs, 3, axis=0)
    return curve.sizes[1 + np.argmin(threes.std(axis=-1).mean(axis=1))]
