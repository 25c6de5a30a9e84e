"""How fast an estimate's variance grows with the parameter, which makes its interval lean.

A sample that misses a long tail is both too low and too sure. So a value is tested with the
variance that the data would have if they were reweighted to give it. For a share, that is Wilson's
interval.
"""

from dataclasses import replace

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import NoSolution
from geoboot.core.sample import Sample
from geoboot.methods.regional import constants as tuned
from geoboot.statistics.accuracy import ClassMetrics
from geoboot.statistics.base import Statistic
from geoboot.statistics.moments import Mean
from geoboot.statistics.scales import SHARE

#: A statistic with more parameters than this is taken as linear, to spare its refits.
_MOST_REFITTED = 12
_STEP = 1e-3
_FEWEST_SITES = 4


def effects_of(sample: Sample, statistic: Statistic) -> Array:
    """(n, p): the values whose mean over the region is, to first order, the estimate's error."""
    influence = statistic.influence(sample)
    assert influence is not None
    return influence / sample.shares[:, None]


def counted(sample: Sample, statistic: Statistic) -> Array:
    """(p,): the parameters that count sites, and so can be at a bound by chance."""
    if isinstance(statistic, ClassMetrics):
        return np.full(len(statistic.labels), not statistic.paired)
    return np.array([scale.name == SHARE.name for scale in statistic.scales(sample)])


def tilt_of(sample: Sample, statistic: Statistic, effects: Array, error: Array) -> Array:
    """(p,): the derivative of the variance with respect to the parameter."""
    exposure, counts = sample.design.exposure, counted(sample, statistic)
    centred = effects - exposure @ effects / exposure.sum()
    # Where a few sites have nearly all the weight, their skewness says little.
    second = np.maximum(exposure @ centred**2, _FEWEST_SITES * error**2 / exposure.sum())
    spread = np.sqrt(np.where(second > 0, second, np.inf))
    rate = exposure @ (centred / spread) ** 3 / spread
    if not isinstance(statistic, Mean | ClassMetrics) and len(rate) <= _MOST_REFITTED:
        for at in np.flatnonzero((error > 0) & effects.any(axis=0) & ~counts).tolist():
            rate[at] += _bend(sample, statistic, effects[:, at], at)
    lean = np.clip(error * rate, -1, 1)
    # Squares and products have heavy tails, whose skewness a sample understates.
    heavy = ~counts & (not isinstance(statistic, Mean))
    return error * lean * (1 + tuned.UNSEEN_TAIL * np.abs(lean) * heavy)


def _bend(sample: Sample, statistic: Statistic, effects: Array, at: int) -> float:
    """What the change in the influence values themselves adds to the slope of the log variance."""
    variance = sample.shares @ effects**2
    step = _STEP / np.abs(effects).max()
    moved = replace(sample, weights=sample.shares * (1 + step * effects))
    try:
        changed = sample.shares @ effects_of(moved, statistic)[:, at] ** 2
    except NoSolution:
        return 0.0
    return float((changed / variance - 1) / (step * variance))


def least_tilt(sample: Sample, statistic: Statistic, estimate: Array, bounds: Array) -> Array:
    """(p,): for a share within a site or two of 0 or 1, the weight of one site; else about 0."""
    exposure, counts = sample.design.exposure, counted(sample, statistic)
    if not counts.any():
        return np.zeros(len(counts))
    squared = statistic.denominators(replace(sample, weights=exposure**2 + 1e-300))
    one_site = exposure @ exposure / exposure.sum() * squared / statistic.denominators(sample) ** 2
    whole = np.where(counts, bounds[1], 1.0)
    # Kappa can be below 0, but is near a bound only at 1.
    share = np.where(counts, np.maximum(estimate / whole, 0.5 * (bounds[0] < 0)), 0.5)
    rarity = np.exp(-np.minimum(share, 1 - share) / np.maximum(one_site, 1e-300))
    return np.sign(0.5 - share) * whole * one_site * rarity
