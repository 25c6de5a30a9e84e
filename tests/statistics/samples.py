"""Samples for tests of statistics, which never look at where the sites are."""

import numpy as np

from geoboot.core.sample import Sample
from geoboot.core.sites import Points
from geoboot.core.units import Units


def sample_of(*columns, weights=None, rows=None):
    values = np.column_stack(columns).astype(float)
    sites = Points(np.arange(len(values), dtype=float)[:, None], Units.plain(1))
    return Sample(sites, values, weights, rows)


def slope_along(statistic, values, weights, direction, step):
    """The derivative of the statistic as the weights grow in proportion to ``direction``."""
    above, below = (
        statistic.value(sample_of(values, weights=weights * (1 + sign * step * direction)))
        for sign in (1, -1)
    )
    return (above - below) / (2 * step)
