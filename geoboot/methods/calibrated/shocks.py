"""Shocks that the rows of a date or of a cluster share, added to the dependence in space.

The view between places sees what persists at a site, and misses what all sites share. The view
between dates sees the reverse. Both see what is local and passing, so only the part of the second
that nearby sites do not explain is added to the first. The same holds for clusters.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import scipy

from geoboot.core.arrays import Array, combined, group_sums
from geoboot.core.sample import Sample
from geoboot.core.sites import FEWEST_SITES, site_numbers
from geoboot.methods.calibrated.cells import Partition, partition_of, positive_shares
from geoboot.methods.calibrated.constants import (
    DATE_CONTRASTS,
    HALF_WEIGHT_DATE_RANK,
    MOST_FAR_TAIL,
    MOST_FOR_SHORT_RECORD,
    MOST_LOCAL,
    PART_BY_CHANCE,
    SHOCK_MARGIN,
    SHOCK_RATE,
    SHORT_RECORD,
)
from geoboot.methods.calibrated.eigenbasis import eigenbasis
from geoboot.methods.calibrated.panel import Panel, cluster_view, crossed_view
from geoboot.methods.calibrated.variance import ErrorDistribution, error_from_contrasts
from geoboot.methods.calibrated.views import View, added, readings_of, view_of, whitened_at
from geoboot.statistics.base import Factors, Statistic

#: Undeclared dates are merged into at most this many runs.
_MOST_RUNS = 128


@dataclass(frozen=True, eq=False)
class Sources:
    """The errors from all sources together, and what the shocks in time have to do with them.

    Attributes
    ----------
    in_time
        (p,): the share of the squared half-width that is due to shocks shared by date.
    persistent
        (p,): those seem to last through much of the period.
    """

    view: View
    in_time: Array
    persistent: Array


def panel_errors(panel: Panel, influence: Array, factors: Factors | None, skewed: Array) -> Sources:
    """The errors of estimates with these (n, p) influence values."""
    shares, space, dates = panel.shares, panel.space, panel.dates
    views, parts = [], []
    if space is not None:
        views.append(crossed_view(space, panel.visits, shares, influence, factors, skewed))
    for labels in _shared_by(panel):
        if labels is dates and panel.time is not None:
            places = 0 * dates if space is None else space.labels
            view = crossed_view(panel.time, places, shares, influence, factors, skewed)
            views.append(_for_a_short_record(view, dates))
        else:
            sums = group_sums(labels, influence, labels.max() + 1)
            views.append(cluster_view(labels, shares, sums, factors))
        variance = np.maximum(views[-1].errors.standard_error ** 2, 1e-300)
        if space is None:
            parts.append(np.ones(len(skewed)))
            continue
        if labels is dates:
            part = _part_of_dates(space, dates, shares, influence, factors)
        else:
            part = 1 - _local_error(space, labels, influence) ** 2 / variance
        # What is local shows between places too, so it cannot be much more than all that does.
        least = 1 - MOST_LOCAL * views[0].errors.standard_error ** 2 / variance
        low, high = PART_BY_CHANCE
        parts.append(np.interp(np.maximum(part, least), (low, high, 1), (0, high, 1)))
    return _together(panel, views, parts)


def replicated_errors(
    panel: Panel, sums_by: Callable[[Array, Array], Array], skewed: Array
) -> Sources:
    """The same from ``sums_by(labels, weights)``, for a statistic with no influence values.

    What two views have in common is then unknown. It is taken as half of the smaller.
    """
    views, parts = [], []

    def between(cells: Partition) -> View:
        sums = sums_by(cells.labels, cells.cells.weight)
        return view_of(readings_of(cells, None, panel.shares), sums, skewed)

    if panel.space is not None:
        views.append(between(panel.space))
    for labels in _shared_by(panel):
        if labels is panel.dates and panel.time is not None:
            views.append(_for_a_short_record(between(panel.time), labels))
        else:
            # Unions of independent clusters are independent too, and take fewer half samples.
            labels = labels % 256
            sums = sums_by(labels, np.bincount(labels, panel.shares))
            views.append(cluster_view(labels, panel.shares, sums, None))
        ratio = views[0].errors.standard_error / np.maximum(views[-1].errors.standard_error, 1e-150)
        parts.append(1 - np.minimum(ratio, 1) ** 2 / 2 * (panel.space is not None))
    return _together(panel, views, parts)


def _for_a_short_record(view: View, dates: Array) -> View:
    """Widened where the dates are few, as far as an estimate is exposed to their persistence."""
    errors, most = view.errors, min(SHORT_RECORD / (dates.max() + 1) ** 2, MOST_FOR_SHORT_RECORD)
    exposure = (1 / errors.far_df - 1 / errors.df) / MOST_FAR_TAIL
    return replace(view, errors=replace(errors, scale=errors.scale * (1 + most * exposure)))


def _shared_by(panel: Panel) -> list[Array]:
    """The labels of the dates, then of the clusters, where there are two or more."""
    return [each for each in (panel.dates, *panel.clusters) if each is not None and each.any()]


def _nests(inner: Array, outer: Array) -> bool:
    """Whether each group of ``inner`` lies in one of ``outer``."""
    return bool(combined(inner, outer).max() == inner.max())


def _together(panel: Panel, views: Sequence[View], parts: list[Array]) -> Sources:
    """``views`` are that in space, if there is one, then one for each of ``parts``."""
    labels, first = _shared_by(panel), len(views) - len(parts)
    ones = np.ones(views[0].skew.shape[1])
    # Of two groupings that nest, each shows the shocks of the other, so only the larger counts.
    for a, b in combinations(range(len(labels)), 2):
        if _nests(labels[a], labels[b]) or _nests(labels[b], labels[a]):
            one, other = (parts[at] * views[first + at].errors.standard_error ** 2 for at in (a, b))
            # A tie goes to the first, which allows for persistence if it is the dates.
            wins = other > one * (1 + 1e-9)
            parts[a], parts[b] = parts[a] * ~wins, parts[b] * wins
    view, shares = added(views, np.array([ones] * first + parts))
    if not labels or labels[0] is not panel.dates:
        return Sources(view, 0 * ones, ones < 0)
    long_range = view.errors.long_range
    in_space = long_range & views[0].errors.long_range & bool(first)
    view = replace(view, errors=replace(view.errors, long_range=in_space))
    return Sources(view, shares[first], long_range & ~in_space)


def uncorrelated_in_panel(
    panel: Panel, influence: Array, factors: Factors | None, rows: Array, index: Array
) -> tuple[Array, ErrorDistribution]:
    """``views.uncorrelated`` for a panel, whose covariance is the cross-products of ``rows``."""
    mixing = whitened_at(rows[:, index], index, rows.shape[1])
    factors, unskewed = (
        mixed_factors(factors, panel.shares, mixing),
        np.zeros(mixing.shape[1], bool),
    )
    return mixing, panel_errors(panel, influence @ mixing, factors, unskewed).view.errors


def mixed_factors(factors: Factors | None, shares: Array, mixing: Array) -> Factors | None:
    """Those of the (p, m) combinations of a regression's coefficients."""
    return factors and replace(
        factors,
        loadings=factors.loadings @ mixing,
        within=None if factors.within is None else factors.within @ mixing,
        covariates=factors.removed(shares),
    )


def _part_of_dates(
    space: Partition, dates: Array, shares: Array, influence: Array, factors: Factors | None
) -> Array:
    """(p,): the share of the variance between dates that nearby sites do not explain."""
    observed, expected, _ = variance_of_dates(space, dates, shares, influence)
    excess = observed - expected
    if factors is not None:
        # A map that never changes swamps the patterns of a trend's influence, but not its totals.
        levels = space.sums(factors.residuals * shares[:, None]) / space.cells.weight[:, None]
        changes = influence - factors.loadings * levels[space.labels]
        excess = np.maximum(
            excess, np.subtract(*variance_of_dates(space, dates, shares, changes)[:2])
        )
    return np.minimum(excess / np.maximum(observed, 1e-300), 1)


def variance_of_dates(
    space: Partition, dates: Array, shares: Array, influence: Array
) -> tuple[Array, Array, Array]:
    """(p,) each: how much the dates vary, how much nearby sites explain, and the first's df.

    Each slow contrast between the dates is a map. Its total shows the shocks that all sites share,
    while its pattern shows how large that total would be without them.
    """
    cells, count = space.cells, dates.max() + 1
    basis, root = eigenbasis(cells), np.sqrt(np.bincount(dates, shares))[:, None]
    ranks = np.arange(min(count, DATE_CONTRASTS + 1))
    waves = np.linalg.qr(root * np.cos(np.pi * np.outer(np.arange(count) + 0.5, ranks) / count))[0]
    waves = (waves / root / np.hypot(1, ranks / HALF_WEIGHT_DATE_RANK))[:, 1:]
    pairs = space.labels * count + dates
    crossed = group_sums(pairs, influence, len(cells.weight) * count)
    maps = crossed.T.reshape(influence.shape[1], -1, count) @ waves
    patterns = (basis.vectors[:, 1:].T / cells.noise) @ maps
    expected = error_from_contrasts(basis, np.linalg.norm(patterns, axis=2).T) ** 2
    products = np.swapaxes(maps, 1, 2) @ maps
    if_independent = np.trace(products, axis1=1, axis2=2)
    products /= np.maximum(if_independent, 1e-300)[:, None, None]
    df = 1 / np.maximum(np.sum(products**2, axis=(1, 2)), 1 / len(waves.T))
    return np.sum(maps.sum(axis=1) ** 2, axis=1), np.maximum(expected, if_independent), df


def _local_error(space: Partition, labels: Array, influence: Array) -> Array:
    """(p,): the standard error between these clusters that nearby sites explain."""
    basis, noise = eigenbasis(space.cells), space.cells.noise
    vectors, squares = basis.vectors[:, 1:] / noise[:, None], []
    for column in influence.T:
        maps = scipy.sparse.csr_array((column, (space.labels, labels)))
        squares.append(np.sum(vectors * ((maps @ maps.T) @ vectors), axis=0))
    return error_from_contrasts(basis, np.sqrt(np.maximum(squares, 0)).T)


def shows_shocks(sample: Sample, statistic: Statistic, dates: Array) -> bool:
    """Whether rows with the same one of these (n,) ``dates`` plainly share a shock."""
    distinct, dates = np.unique(dates, return_inverse=True)
    numbers = site_numbers(sample.sites)
    if len(distinct) < 2 or (numbers is not None and numbers.max() + 1 < FEWEST_SITES):
        return False
    if any(_nests(dates, each) for each in sample.clusters if each.any()):
        return False  # Each date lies in one cluster, whose shock is allowed for.
    if len(distinct) > _MOST_RUNS:
        dates = dates * _MOST_RUNS // len(distinct)
    shares = positive_shares(sample)
    if (factors := statistic.factors(sample)) is not None:
        fields = factors.residuals * shares[:, None]
    elif (influence := statistic.influence(sample)) is not None:
        fields = influence
    else:
        fields = (sample.values - shares @ sample.values) * shares[:, None]
    # A column that is a function of the date, as the date itself is, says nothing of shocks.
    weight = np.bincount(dates, shares)
    between = 1 / weight @ group_sums(dates, fields, len(weight)) ** 2
    fields = fields[:, between < (1 - 1e-9) * (1 / shares @ fields**2)]
    if not fields.size:
        return False
    observed, expected, df = variance_of_dates(partition_of(sample), dates, shares, fields)
    by_chance = scipy.special.chdtri(df, SHOCK_RATE / len(df)) / df
    return bool(np.any(observed > SHOCK_MARGIN * by_chance * expected))
