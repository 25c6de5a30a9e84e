"""Which of many points, or of a grid's cells, lie in a polygon."""

import copy
from typing import Any

import numpy as np
import shapely

from geoboot.core.arrays import Array, extent, ranges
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


def covers_grid(region: Any, x: Array, y: Array, edges: bool = True) -> Array:
    """(len(x), len(y)): which cell centres lie in the region, for ascending x and y.

    Those on its ``edges`` count, unless that is False.
    """
    rings = shapely.get_rings(shapely.get_parts(region))
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    (x0, y0), (x1, y1) = corners[:-1][np.diff(ring) == 0].T, corners[1:][np.diff(ring) == 0].T
    west, east = np.minimum(x0, x1), np.maximum(x0, x1)

    # Where each edge meets each column of centres. The stretches between them are in and out.
    column, edge = ranges(np.searchsorted(x, west), np.searchsorted(x, east, "right"))
    upright, rise = (west == east)[edge], (y1 - y0)[edge]
    height = y0[edge] + rise * (x[column] - x0[edge]) / np.where(upright, 1, (x1 - x0)[edge])
    crosses = x[column] < east[edge]
    turns = np.sort(column[crosses] * len(y) + np.searchsorted(y, height[crosses]))
    lengths = np.diff(turns, prepend=0, append=len(x) * len(y))
    inside = np.repeat(np.arange(len(lengths)) % 2 == 1, lengths).reshape(len(x), len(y))

    # A centre on an edge, or within rounding error of one, gets a test of its own.
    slack, end = 1e-9 * (np.abs(height) + np.abs(rise)), height + upright * rise
    low, high = np.minimum(height, end) - slack, np.maximum(height, end) + slack
    row, near = ranges(np.searchsorted(y, low), np.searchsorted(y, high, "right"))
    if len(near):
        column = column[near]
        test = shapely.intersects_xy if edges else shapely.contains_xy
        inside[column, row] = test(_prepared(region), x[column], y[row])
    return inside
