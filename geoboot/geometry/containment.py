"""Which of many points, or of a grid's cells, lie in a polygon."""

import copy
from typing import Any

import numpy as np
import shapely

from geoboot.core.arrays import Array, extent
from geoboot.geometry.windows import cell_numbers


def _prepared(region: Any) -> Any:
    """A copy to prepare: preparing changes a geometry, and is not safe across threads."""
    own = copy.copy(region)
    shapely.prepare(own)
    return own


def covers_points(region: Any, xy: Array) -> Array:
    """Which points lie in the region or on its edge."""
    region = _prepared(region)
    if len(xy) < 50_000:
        return shapely.intersects_xy(region, *xy.T)
    # Only the points in cells that the edge crosses need a test of their own.
    count = 128
    low, high = extent(xy)
    side = np.where(high > low, (high - low) / count, 1.0)
    x, y = (low + side * (np.indices((count, count)).reshape(2, -1).T + 0.5)).T
    reach = side * 0.501
    boxes = shapely.box(x - reach[0], y - reach[1], x + reach[0], y + reach[1])
    crossed = shapely.intersects(_prepared(region.boundary), boxes)
    cell = cell_numbers(np.subtract(xy, low, order="F"), side, (count, count))
    inside, doubtful = shapely.intersects_xy(region, x, y)[cell], crossed[cell]
    inside[doubtful] = shapely.intersects_xy(region, *xy[doubtful].T)
    return inside


def covers_grid(region: Any, x: Array, y: Array) -> Array:
    """(len(x), len(y)): which cell centres lie in the region, for ascending x and y."""
    region = _prepared(region)
    inside = np.zeros((len(x), len(y)), bool)
    pending = [(0, len(x), 0, len(y))]
    while pending:
        left, right, bottom, top = pending.pop()
        across, up = right - left, top - bottom
        if across * up <= 1024 or min(across, up) < 2:
            inside[left:right, bottom:top] = shapely.intersects_xy(
                region, x[left:right, None], y[None, bottom:top]
            )
            continue
        box = shapely.box(x[left], y[bottom], x[right - 1], y[top - 1])
        if region.covers(box):
            inside[left:right, bottom:top] = True
        elif region.intersects(box) and across > up:
            half = left + across // 2
            pending += [(left, half, bottom, top), (half, right, bottom, top)]
        elif region.intersects(box):
            half = bottom + up // 2
            pending += [(left, right, bottom, half), (left, right, half, top)]
    return inside
