"""What a size rule returns, and the candidate sizes that the rules share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import TooFewSites
from geoboot.core.sites import Sites, whole_cells
from geoboot.geometry.regions import volume

#: With this many blocks a standard error is good to 1.5%; smaller ones only cost time.
MOST_BLOCKS = 1024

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


def smallest(sites: Sites, blocks: int = MOST_BLOCKS) -> float:
    """The least length worth trying: half the sites' spacing, or what leaves so many blocks."""
    return spacing(sites) * max(0.5, (sites.n / blocks) ** (1 / sites.ndim))


def bounded(sites: Sites, length: float | Array, largest: Array) -> Array:
    """(..., d): the usable lengths nearest to (..., 1). A thin axis stops at its own largest."""
    return whole_cells(sites, np.minimum(np.maximum(length, smallest(sites)), largest))


def ladder(sites: Sites, largest: Array, per_doubling: int = 3) -> Array:
    """(m, d): distinct candidates, in equal ratios up to ``largest``."""
    doublings = np.log2(largest.max() / smallest(sites, 4 * MOST_BLOCKS))
    steps = int(per_doubling * max(doublings, 1) + 1e-6)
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


def first_fit(
    variance: Callable[[Array], Array], sites: Sites, lengths: Array
) -> tuple[Array, Array]:
    """These lengths, shrunk until they fit, and the variance there."""
    for factor in 0.9 ** np.arange(40):
        shrunk = whole_cells(sites, factor * lengths)
        try:
            return shrunk, variance(shrunk)
        except TooFewSites:
            continue
    raise TooFewSites(TOO_THIN)


def steadiest(curve: Curve, least: float) -> Array:
    """The middle of the three sizes in a row over which the standard error changes least.

    This is minimal volatility (Politis, Romano and Wolf 1999, section 9.3.2). Sizes below ``least``
    are passed over: blocks that hold one site each are steady too.
    """
    if len(curve.sizes) < 3:
        return curve.sizes[-1]
    first = min(int(np.sum(curve.sizes.max(axis=1) < least)), len(curve.sizes) - 3)
    logs = np.log(np.maximum(curve.variances[first:], 1e-300))
    threes = np.lib.stride_tricks.sliding_window_view(logs, 3, axis=0)
    return curve.sizes[first + 1 + np.argmin(threes.std(axis=-1).mean(axis=1))]


def is_size(sizes: Array, lengths: Array) -> Array:
    """(m,): which of (m, d) sizes are these lengths, but for rounding."""
    return np.abs(sizes / lengths - 1).max(axis=1) < 1e-9
