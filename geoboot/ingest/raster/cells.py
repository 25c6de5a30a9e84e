"""Where a map's cells lie, how much ground they cover, and which of them holds a place."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.ingest.crs import CRSInfo
from geoboot.ingest.ground import ground_scale, in_space
from geoboot.ingest.raster.areas import steps_across
from geoboot.ingest.raster.grid import Grid

#: A projection's scale is smooth, so it is measured at this many places a side.
_MEASURED = 65


def cell_places(cells: Grid) -> Array:
    """(size, 2): the centre of each cell in the data's CRS."""
    if cells.xy is None:
        x, y = (cells.along(cells.axes[at].centres * cells.scale, at) for at in (0, 1))
    else:
        spare = (None,) * (len(cells.axes) - cells.on_map)
        x, y = (cells.xy[(..., at, *spare)] for at in (0, 1))
    return np.column_stack([np.broadcast_to(each, cells.shape).ravel() for each in (x, y)])


def scales_between(cells: Grid) -> Callable[[Array, Array], Array]:
    """A function that gives ``ground_scale`` at each pair of an x and a y on a rectilinear grid."""
    crs_info = cells.crs_info
    if crs_info.curved:
        return partial(_by_latitude, crs_info)
    ends = (axis.edges()[[0, -1]] * cells.scale for axis in cells.axes[:2])
    x, y = (np.linspace(low, high, _MEASURED) for low, high in ends)
    scales = ground_scale(np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1), crs_info)
    return partial(_interpolated, x, y, scales)


def _by_latitude(crs_info: CRSInfo, x: Array, y: Array) -> Array:
    return ground_scale(np.column_stack([0 * y + x[0], y]), crs_info)[None]


def _interpolated(known_x: Array, known_y: Array, scales: Array, x: Array, y: Array) -> Array:
    if scales.min() == scales.max():
        return scales[:1, :1]
    spline = scipy.interpolate.make_interp_spline
    return spline(known_x, spline(known_y, scales.T, 1)(y).T, 1)(x)


def cell_areas(cells: Grid) -> Array:
    """The true area of each cell of a map, over its two axes."""
    if cells.xy is not None:
        places = in_space(cells.xy, cells.crs_info)
        areas = np.linalg.norm(np.cross(steps_across(places, 0), steps_across(places, 1)), axis=-1)
        return np.nan_to_num(areas)
    x, y = (axis.centres * cells.scale for axis in cells.axes[:2])
    across, up = (np.diff(axis.edges()) * cells.scale for axis in cells.axes[:2])
    east, north = (axis.widths for axis in cells.axes[:2])
    if cells.crs_info.geographic and north is not None:
        # These widths heed the cells' bounds and the poles. A band's is its step in the sine.
        y = np.clip(y, -89.9, 89.9)
        up = np.degrees(north[cells.axes[1].source]) / np.cos(np.radians(y))
        across = across if east is None else east[cells.axes[0].source]
    return np.outer(across, up) * scales_between(cells)(x, y)


def locate(cells: Grid, xy: Array, margin: float = 1e-6) -> tuple[list[Array], Array]:
    """For (n, 2) places in the grid's CRS: their cells along its two axes, and which have one.

    A place may lie ``margin`` cells beyond the grid's edge. As in GDAL, one on the line between two
    cells is in that to the east or to the south.
    """
    found: Array = np.isfinite(xy[:, 0] + xy[:, 1])
    xy = np.where(found[:, None], xy, cells.bounds[0])
    if cells.xy is not None:
        return _nearest(cells, xy, found, margin)
    index = []
    for number, axis in enumerate(cells.axes[:2]):
        edges, places = axis.edges() * cells.scale, xy[:, number]
        low, high = edges[[0, -1]] + margin * (edges[[0, -1]] - edges[[1, -2]])
        if number == 0 and (period := cells.crs_info.period):
            places = np.where(
                (low <= places) & (places <= high), places, low + (places - low) % period
            )
        hair = 1e-9 * np.diff(edges).min() * (-1 if number else 1)
        index.append(np.clip(np.searchsorted(edges, places + hair) - 1, 0, len(axis) - 1))
        found &= (low <= places) & (places <= high) & (axis.source[index[-1]] >= 0)
    return index, found


def _nearest(cells: Grid, xy: Array, found: Array, margin: float) -> tuple[list[Array], Array]:
    """The same on a curvilinear grid, where a cell reaches halfway to its neighbours."""
    assert cells.xy is not None
    centres, places = in_space(cells.xy, cells.crs_info), in_space(xy, cells.crs_info)
    known = np.flatnonzero(np.isfinite(centres).all(axis=-1))
    tree = scipy.spatial.cKDTree(centres.reshape(-1, 3)[known])
    index = np.unravel_index(known[tree.query(np.nan_to_num(places))[1]], centres.shape[:2])
    steps = [np.nan_to_num(steps_across(centres, axis)[index]) for axis in (0, 1)]
    offsets = (places - centres[index])[:, None]
    in_cells = np.abs(offsets @ np.linalg.pinv(np.stack(steps, axis=1)))[:, 0]
    near = np.linalg.norm(offsets[:, 0], axis=1) <= (1 + margin) * np.linalg.norm(
        steps, axis=(0, 2)
    )
    for axis, at in enumerate(index):
        on_edge = (at == 0) | (at == centres.shape[axis] - 1)
        near &= ~on_edge | (in_cells[:, axis] <= 0.55 + margin)
    return list(index), found & near
