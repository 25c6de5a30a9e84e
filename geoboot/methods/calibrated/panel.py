"""Rows that lie in time or in clusters as well as in space: their cells, and a view of each."""

from dataclasses import dataclass, replace

import numpy as np

from geoboot.core.arrays import Array, group_sums, whitening
from geoboot.core.errors import TooFewSites
from geoboot.core.sample import Sample
from geoboot.core.sites import FEWEST_SITES, Points, site_numbers
from geoboot.core.units import Units
from geoboot.geometry.cells import CELLS
from geoboot.methods.calibrated.cells import Partition, partition_of, positive_shares
from geoboot.methods.calibrated.constants import (
    FEWEST_DATES,
    MOST_LEFT_BY_PATTERN,
    MOST_LEVERAGE,
    MOST_PATTERNS,
)
from geoboot.methods.calibrated.regression import hidden_by_effects
from geoboot.methods.calibrated.variance import ErrorDistribution, smooth_rows
from geoboot.methods.calibrated.views import View, readings_of, view_of
from geoboot.statistics.base import Factors


@dataclass(frozen=True, eq=False)
class Panel:
    """How the rows are grouped.

    Attributes
    ----------
    space, time
        The cells of nearby sites and of nearby dates; None where those are too few.
    dates
        (n,): each row's cell in time, in order; its date, if there are no such cells. None if the
        rows have no dates.
    clusters
        (n,) numbers from zero, for each kind of cluster.
    visits
        (n,): what tells the rows of one site apart: their dates, or else a fixed effect.
    """

    shares: Array
    n_sites: int
    space: Partition | None
    time: Partition | None = None
    dates: Array | None = None
    clusters: tuple[Array, ...] = ()
    visits: Array | None = None

    @classmethod
    def of(cls, sample: Sample, effects: tuple[Array, ...] = (), rough: bool = False) -> "Panel":
        shares, sites = positive_shares(sample), sample.sites
        if sample.dates is None:
            visits = None
            if len(effects) > 1 and site_numbers(sites) is not None:
                visits = min(effects, key=np.max)
                visits = visits if visits.max() < CELLS else None
            return cls(
                shares, sample.n, partition_of(sample, rough), None, None, sample.clusters, visits
            )
        numbers = site_numbers(sites)
        numbers = np.arange(sample.n) if numbers is None else numbers
        places = np.empty((numbers.max() + 1, sites.ndim))
        places[numbers] = sites.coordinates
        space = None
        if len(places) >= FEWEST_SITES:
            space = _cells(Points(places, sites.units, on_sphere=sites.on_sphere), numbers, shares)
        time, dates = _date_cells(*sample.numbered_dates, shares)
        if space is None and not dates.any():
            raise TooFewSites(
                f"The rows lie at {len(places)} site(s) on one date; at least {FEWEST_SITES} sites "
                "are needed. Check the coordinates and the dates."
            )
        return cls(shares, len(places), space, time, dates, sample.clusters, dates)


def _date_cells(distinct: Array, numbers: Array, shares: Array) -> tuple[Partition | None, Array]:
    """``Panel.time`` and ``Panel.dates``."""
    if len(distinct) < FEWEST_DATES:
        return None, numbers
    time = _cells(Points(distinct[:, None], Units.plain(1)), numbers, shares)
    return time, np.argsort(np.argsort(time.cells.centres[0]))[time.labels]


def _cells(places: Points, numbers: Array, shares: Array) -> Partition:
    """The cells of some sites or dates, for rows that are at those with these ``numbers``."""
    weights = np.bincount(numbers, shares)
    even = np.ptp(weights) <= 1e-9 * weights.max()
    own = partition_of(Sample(places, np.empty((places.n, 0)), None if even else weights))
    fine = own.fine and (own.fine[0][numbers], own.fine[1])
    return Partition(own.labels[numbers], own.cells, fine)


def crossed_view(
    own: Partition,
    other: Array | None,
    shares: Array,
    influence: Array,
    factors: Factors | None,
    skewed: Array,
) -> View:
    """The view between the cells of ``own``, each of which holds rows of many labels of ``other``.

    A cell's rows sum to one error only in the pattern in which a coefficient weights them: all
    alike, late against early, or treated against untreated. A coefficient that has such a pattern
    is taken conditionally on its covariates, and any other by its influence values alone.
    """
    sums = own.smooth_sums(influence)
    if factors is None:
        return view_of(readings_of(own, None, shares), sums, skewed)
    sums /= np.sqrt(1 - hidden_by_effects(factors, shares, own.labels))
    if other is None:
        return view_of(readings_of(own, factors, shares), sums, skewed)
    views, order = [], []
    for index, pattern in _patterns(own, other, shares, influence, factors):
        some = None if pattern is None else _of_parameters(factors, index, shares)
        readings = readings_of(own, some, shares, pattern)
        views.append(view_of(readings, sums[:, index], skewed[index] & (some is not None)))
        order.append(index)
    places = np.argsort(np.concatenate(order))
    errors = ErrorDistribution.joined([view.errors for view in views]).take(places)
    skew = np.hstack([view.skew for view in views])[:, places]
    return View(errors, skew, smooth_rows(own.cells, sums))


def _of_parameters(factors: Factors, index: Array, shares: Array) -> Factors:
    """The factors of some of the parameters."""
    if len(index) == factors.loadings.shape[1]:
        return factors
    return replace(
        factors,
        loadings=factors.loadings[:, index],
        errors=factors.errors if factors.errors.ndim == 1 else factors.errors[:, index],
        within=None if factors.within is None else factors.within[:, index],
        covariates=factors.removed(shares),
    )


def _patterns(
    own: Partition, other: Array, shares: Array, influence: Array, factors: Factors
) -> list[tuple[Array, Array | None]]:
    """The positions of parameters that share a pattern, and that pattern at the rows: (n, 1)."""
    shape = len(own.cells.weight), other.max() + 1
    pairs = own.labels * shape[1] + other

    def crossed(values: Array) -> Array:
        return np.bincount(pairs, values, shape[0] * shape[1]).reshape(shape)

    weight, sums = crossed(shares), own.sums(influence)
    rows, columns = np.sqrt(weight.sum(axis=1))[:, None], np.sqrt(weight.sum(axis=0))
    errors = [crossed(shares * each) for each in factors.residuals.T]
    # Patterns go first to the coefficients that rest on many cells, and so not to dummies.
    spread = own.sums(factors.loadings**2)
    ranks = np.argsort(np.argsort(np.sum(spread**2, axis=0) / spread.sum(axis=0) ** 2))
    found: list[tuple[Array, Array | None]] = []
    plain, level = [], []
    for j, rank in enumerate(ranks):
        loadings = crossed(factors.loadings[:, j])
        candidates = [np.ones(shape[1])]
        if rank < MOST_PATTERNS:
            scaled = loadings / rows / columns
            candidates.append(np.linalg.eigh(scaled.T @ scaled)[1][:, -1] / columns)
        left = []
        for each in candidates:
            size = np.maximum(weight @ each**2, 1e-300)
            fitted = (loadings @ each) * (errors[j % len(errors)] @ each) / size
            left.append(np.sum((sums[:, j] - fitted) ** 2))
        total = sums[:, j] @ sums[:, j]
        if min(left) > MOST_LEFT_BY_PATTERN * total:
            plain.append(j)
        elif left[0] <= min(left) + 1e-9 * total:
            level.append(j)
        else:
            size = np.sqrt(np.maximum(weight @ candidates[1] ** 2, 1e-300)) / rows[:, 0]
            found.append((np.array([j]), (candidates[1][other] / size[own.labels])[:, None]))
    found += [(np.array(plain), None), (np.array(level), np.ones((len(shares), 1)))]
    return [each for each in found if len(each[0])]


def cluster_view(labels: Array, shares: Array, sums: Array, factors: Factors | None) -> View:
    """The view between independent clusters, whose influence values have these (clusters, p) sums.

    Each sum is enlarged for the part of its cluster's error that the fit hides, and the degrees of
    freedom count the clusters on which an estimate rests, after Bell and McCaffrey (2002).
    """
    count, weight = len(sums), np.bincount(labels, shares)[:, None]
    parts = leverage = weight
    most_df, hidden = count - 1.0, np.zeros(1)
    if factors is not None:
        parts = group_sums(labels, factors.loadings**2 / shares[:, None], count)
        parts = parts / np.maximum(parts.sum(axis=0), 1e-300)
        removed = factors.removed(shares)
        removed = removed @ whitening(removed.T * shares @ removed)
        between = group_sums(labels, removed * shares[:, None], count) ** 2 / weight
        leverage = np.maximum(parts, between.sum(axis=1, keepdims=True))
        most_df = min(most_df, count - between.sum())
        hidden = hidden_by_effects(factors, shares, labels)
    rows = sums / np.sqrt((1 - np.minimum(leverage, MOST_LEVERAGE)) * (1 - hidden))
    variances, error = parts * weight, np.linalg.norm(rows, axis=0)
    effective = variances.sum(axis=0) ** 2 / np.maximum(np.sum(variances**2, axis=0), 1e-300)
    df = np.clip(effective - 1, 1, max(most_df, 1))
    errors = ErrorDistribution.centred(error, df, df, error)
    return View(errors, np.ones((2, len(error))), rows)
