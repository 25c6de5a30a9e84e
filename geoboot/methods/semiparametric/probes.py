"""What a statistic reads and what it estimates, found by calling it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.sample import Sample
from geoboot.geostat.trends import Trend
from geoboot.statistics.base import Statistic

_POOLED_ROWS = 200_000


def _changes(statistic: Statistic, altered: Sample, estimate: Array) -> bool:
    try:
        with np.errstate(all="ignore"):
            return not np.allclose(statistic.value(altered), estimate, rtol=1e-12, atol=0)
    except Exception:  # A user's function that fails on the altered rows has read them.
        return True


def columns_read(statistic: Statistic, sample: Sample, estimate: Array) -> Array:
    """The columns that matter to a user's function, so that no model is fitted to the others."""
    width, read = sample.values.shape[1], []
    if width == 1:
        return np.array([0])
    for place in range(width):
        column = sample.values[:, place]
        middle = np.sort(column)[len(column) // 2]
        for stand_in in (
            np.maximum(column[::-1], middle),
            np.minimum(np.roll(column, 1), middle),
            np.full_like(column, column.max()),
        ):
            values = sample.values.copy()
            values[:, place] = stand_in
            if _changes(statistic, sample.with_values(values), estimate):
                read.append(place)
                break
    return np.array(read, int)


def measured_columns(sample: Sample) -> Array:
    """The columns that do more than repeat the coordinates."""
    places = sample.sites.coordinates - sample.sites.coordinates[0]
    plane = Trend.spanning(np.column_stack([np.ones(sample.n), places]))
    left = np.abs(plane.residuals(sample.values)).max(axis=0)
    return np.flatnonzero(left > 1e-7 * np.ptp(sample.values, axis=0))


def reads_other_columns(statistic: Statistic, sample: Sample, estimate: Array) -> bool:
    """Whether a user's function reads columns that are not among the sample's numbers."""
    if sample.rows is None:
        return False
    generator = np.random.default_rng(0)
    trials = (generator.choice(sample.rows[:: 1 + trial], sample.n) for trial in range(6))
    return any(_changes(statistic, replace(sample, rows=rows), estimate) for rows in trials)


def pooled_count(n: int) -> int:
    """How many resamples ``pooled_bias`` should be given."""
    return int(np.clip(_POOLED_ROWS // n, 4, 100))


def pooled_bias(statistic: Statistic, resamples: Sequence[Sample], spread: Array) -> Array:
    """How far the statistic's mean over resamples lies from its value for the whole process.

    Many resamples pooled into one stand in for the process. A statistic that grows with the
    number of rows, such as a sum, has no such value, and its bias is taken as zero.
    """
    count, first = len(resamples), resamples[0]
    repeated = first.take(np.tile(np.arange(first.n), count))
    pooled = repeated.with_values(np.vstack([each.values for each in resamples]))
    apart = np.array([statistic.on_resample(each, 0) for each in resamples])
    steady = np.abs(statistic.on_resample(repeated, 0) - apart[0]) <= spread
    bias = (apart.mean(axis=0) - statistic.on_resample(pooled, 0)) * count / (count - 1)
    return np.where(steady & np.isfinite(bias), bias, 0.0)
