"""Weighted sums of the parameters: steps 3 to 10 again, on the same sums of their influence."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from geoboot.core.arrays import BATCH_ELEMENTS, Array
from geoboot.methods.base import Inference, Method
from geoboot.methods.calibrated.constants import MOST_PATTERNS
from geoboot.methods.calibrated.diagnostics import LONG_RANGE_SUM
from geoboot.methods.calibrated.intervals import CalibratedLimits
from geoboot.methods.calibrated.panel import Panel
from geoboot.methods.calibrated.shocks import mixed_factors, panel_errors
from geoboot.methods.calibrated.variance import ErrorDistribution
from geoboot.methods.calibrated.views import Readings, View, mixed_readings, view_of, whitened_at
from geoboot.statistics.base import Factors
from geoboot.statistics.scales import REAL

#: From (p, m) weights, the errors of those m sums of the parameters.
ViewOfSums = Callable[[Array], View]


def sums_in_space(readings: Readings, sums: Array, weights: Array) -> View:
    """For parameters whose influence values have these (cells, p) ``sums``."""
    skewed = np.ones(weights.shape[1], bool)
    return view_of(mixed_readings(readings, weights), sums @ weights, skewed)


def sums_in_panel(panel: Panel, influence: Array, factors: Factors | None, weights: Array) -> View:
    """They are taken so few at a time that each may have a pattern of its own."""
    views, step = [], int(np.clip(BATCH_ELEMENTS // len(influence), 1, MOST_PATTERNS))
    for start in range(0, weights.shape[1], step):
        some = weights[:, start : start + step]
        mixed, skewed = mixed_factors(factors, panel.shares, some), np.ones(some.shape[1], bool)
        views.append(panel_errors(panel, influence @ some, mixed, skewed).view)
    errors = ErrorDistribution.joined([each.errors for each in views])
    skew = np.hstack([each.skew for each in views])
    return View(errors, skew, np.hstack([each.rows for each in views]))


def combined(method: Method, estimate: Array, find: ViewOfSums, weights: Array) -> Inference:
    """``Inference.combine``. The limits of a sum are on its own scale."""
    view, count = find(weights), weights.shape[1]
    errors, rows = view.errors, view.scaled_rows()
    joint = partial(_uncorrelated, find, weights, rows)
    limits = CalibratedLimits(
        estimate @ weights, (REAL,) * count, errors, view.skew, np.zeros(count), joint
    )
    found = Inference(limits.estimate, errors.standard_error, rows.T @ rows, limits, method)
    return replace(found, warnings=(LONG_RANGE_SUM,) * bool(errors.long_range.any()))


def _uncorrelated(
    find: ViewOfSums, weights: Array, rows: Array, index: Array
) -> tuple[Array, ErrorDistribution]:
    mixing = whitened_at(rows[:, index], index, rows.shape[1])
    return mixing, find(weights @ mixing).errors
