"""The areas of a grid's cells, up to a common factor."""

import re
from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from geoboot.core.arrays import Array, extent
from geoboot.core.diagnostics import Diagnostic
from geoboot.ingest.crs import CRSInfo, unit_vectors
from geoboot.ingest.raster.grid import Grid
from geoboot.ingest.raster.metadata import (
    cell_bounds,
    declared,
    is_station_dimension,
    is_time,
    related,
)
from geoboot.ingest.raster.positions import Positions

#: Areas whose standard deviation is this share of their mean can move an unweighted mean by as
#: large a share of the data's.
_UNEVEN = 0.1
#: This many equal steps in a row are a coarser spacing, not gaps in a finer one.
_RUN = 4

_NO_AREAS = Diagnostic(
    "uneven_areas",
    "weights=True asks for weights by area, but the data give neither the cells' areas nor their "
    "corners, so all count alike. Pass the Dataset that holds them, or give the areas as weights=.",
)


def area_weights(
    array: xr.DataArray,
    dataset: xr.Dataset | None,
    positions: Positions | None,
    zones: Sequence[Grid],
    asked: bool,
) -> tuple[xr.DataArray | None, tuple[str, ...]]:
    """Weights by area where the grid's own axes give none, and a warning if some are missed.

    Unless they were ``asked`` for, only a stacked longitude/latitude grid gets them.
    """
    by_axes = any(axis.widths is not None for axis in zones[0].axes)
    measured = _measured(array, dataset)
    if asked and measured is not None:
        return measured, ()
    if by_axes:
        return None, ()
    if positions is None:
        return None, (_NO_AREAS,) * asked
    info = positions.crs_info
    if positions.rectilinear and not asked:
        return None, () if info.crs is None else _uneven(zones, None)
    areas = _computed(array, dataset, positions)
    if areas is None and measured is None:
        return None, (_NO_AREAS,) * (asked and not (positions.rectilinear and not info.numbered))
    if asked or _is_stacked(array, positions):
        return areas, ()
    return None, _uneven(zones, measured if areas is None else areas)


def axis_widths(degrees: Array, bounds: Array | None, latitude: bool) -> Array | None:
    """The factor that each row or column gives to its cells' areas. None if it is even."""
    limits = _halfway(degrees) if bounds is None else np.sort(bounds, axis=1)
    if latitude:
        return np.diff(np.sin(np.radians(np.clip(limits, -90, 90))))[:, 0]
    widths = np.diff(limits)[:, 0]
    widths = np.minimum(widths, 360 - widths) if len(widths) > 2 else widths
    return None if np.ptp(widths) <= 0.02 * widths.max() else widths


def _halfway(centres: Array) -> Array:
    """(n, 2): cells' limits, halfway to their neighbours unless a gap lies between."""
    order = np.argsort(centres, kind="stable")
    steps = np.diff(centres[order])
    if not len(steps) or not steps.max():
        return centres[:, None] + [-0.5, 0.5]
    unit = np.mean(steps[(steps > 0) & (steps < 1.5 * steps[steps > 0].min())])
    counts = np.rint(steps / unit)
    even = steps.sum() / counts.sum()
    if np.all(np.abs(np.cumsum(steps - counts * even)) <= 0.1 * even):
        runs = np.cumsum(np.diff(counts, prepend=0) != 0)
        steps = even * np.where((np.bincount(runs)[runs] >= _RUN) & (counts > 0), counts, 1)
    else:
        padded = np.pad(steps, 1)
        beside = np.maximum(padded[:-2], padded[2:])
        steps = np.where((steps > 3 * beside) & (beside > 0), beside, steps)
    halves = np.pad(steps, 1, mode="edge") / 2
    limits = np.empty((len(centres), 2))
    limits[order] = np.column_stack([centres[order] - halves[:-1], centres[order] + halves[1:]])
    return limits


def _is_stacked(array: xr.DataArray, positions: Positions) -> bool:
    """Whether the sites are the cells of a longitude/latitude grid, along one stacked dimension."""
    index = array.indexes.get(positions.dims[0])
    levels = index.names if isinstance(index, pd.MultiIndex) else ()
    return set(positions.names) <= set(levels) and _of_listed_cells(positions) is not None


def _measured(array: xr.DataArray, dataset: xr.Dataset | None) -> xr.DataArray | None:
    """The variable that ``cell_measures`` names, if it is at hand."""
    named = re.search(r"\barea:\s*(\S+)", str(declared(array, "cell_measures")))
    found = None if named is None else related(array, dataset, named[1])
    return found if found is not None and set(found.dims) <= set(array.dims) else None


def _computed(
    array: xr.DataArray, dataset: xr.Dataset | None, positions: Positions
) -> xr.DataArray | None:
    """From the cells' corners, their centres or the projection. None for stations."""
    info, dims = positions.crs_info, positions.dims
    if positions.rectilinear:
        if info.crs is None or info.geographic:
            return None
        x, y = positions.x * positions.scale, positions.y * positions.scale
        if info.mercator:
            x = x[0]
        elif array.chunks is not None:
            x, y = (each.chunk({each.dims[0]: array.chunksizes[each.dims[0]]}) for each in (x, y))
        measure = partial(_projected_areas, info)
        return xr.DataArray(
            xr.apply_ufunc(measure, x, y, dask="parallelized", output_dtypes=[float])
        )
    bounds = (cell_bounds(array, dataset, name, dims) for name in positions.names)
    corners = [each for each in bounds if each is not None and each.shape[-1] > 2]
    on_a_grid = len(dims) == positions.x.ndim == 2 and not any(_is_listed(array, d) for d in dims)
    if info.geographic and len(corners) == 2:
        areas: Array | None = _polygon_areas(_in_space(np.stack(corners, axis=-1), info))
    elif on_a_grid:
        places = _in_space(positions.pairs(), info)
        areas = np.linalg.norm(np.cross(steps_across(places, 0), steps_across(places, 1)), axis=-1)
    else:
        areas = _of_listed_cells(positions)
    return None if areas is None else xr.DataArray(areas, dims=dims)


def _is_listed(array: xr.DataArray, dim: Hashable) -> bool:
    """Whether neighbours along a dimension need not be neighbouring cells."""
    return array.sizes[dim] < 2 or is_time(array, dim) or is_station_dimension(array, dim)


def _of_listed_cells(positions: Positions) -> Array | None:
    """The areas of sites that are distinct cells of a longitude/latitude grid, if they are."""
    if not positions.crs_info.geographic or len(positions.dims) > 1:
        return None
    x, y = positions.x.values, positions.y.values
    (east, column), (north, row) = (np.unique(each, return_inverse=True) for each in (x, y))
    distinct = len(np.unique(row * len(east) + column)) == len(x)
    sparse = len(east) * len(north) > min(len(x) ** 2 / 4, 50 * len(x))
    if sparse or not distinct or np.isnan(x + y).any():
        return None
    bands, widths = axis_widths(north, None, True), axis_widths(east, None, False)
    assert bands is not None
    return bands[row] * (1 if widths is None else widths[column])


def _in_space(xy: Array, info: CRSInfo) -> Array:
    """(..., 3): points of the unit sphere, or of the plane if there is no CRS."""
    flat = xy.reshape(-1, 2)
    with np.errstate(invalid="ignore"):
        found = (
            np.pad(flat, ((0, 0), (0, 1)))
            if info.crs is None
            else unit_vectors(info.to_degrees(flat))
        )
    return found.reshape(*xy.shape[:-1], 3)


def _polygon_areas(corners: Array) -> Array:
    """From (..., corners, 3) unit vectors, as the solid angles of a fan of triangles."""
    a, b, c = corners[..., :1, :], corners[..., 1:-1, :], corners[..., 2:, :]
    volumes = np.sum(a * np.cross(b - a, c - a), axis=-1)
    angles = 2 * np.arctan2(volumes, 1 + np.sum(a * b + b * c + c * a, axis=-1))
    return np.abs(np.nansum(angles, axis=-1))


def steps_across(places: Array, axis: int) -> Array:
    """The step across each cell: the mean of those to its neighbours, unless one is a jump."""
    steps = np.moveaxis(np.diff(places, axis=axis), axis, 0)
    before, after = np.concatenate([steps[:1], steps]), np.concatenate([steps, steps[-1:]])
    back, on = (np.linalg.norm(each, axis=-1, keepdims=True) for each in (before, after))
    back, on = (np.where(each > 0, each, np.inf) for each in (back, on))
    mean = np.where(back > 3 * on, after, np.where(on > 3 * back, before, (before + after) / 2))
    return np.moveaxis(mean, 0, axis)


def _projected_areas(info: CRSInfo, x: Array, y: Array) -> Array:
    """The ground that a small square of the map covers, at each x and y."""
    xy, step = np.stack(np.broadcast_arrays(x, y), axis=-1), 10 / (info.metres or 1)
    here, east, north = (_in_space(xy + each, info) for each in ([0, 0], [step, 0], [0, step]))
    return 1e12 * np.linalg.norm(np.cross(east - here, north - here), axis=-1)


def _uneven(zones: Sequence[Grid], areas: xr.DataArray | None) -> tuple[str, ...]:
    """A warning if some zone's cells, which count alike, differ much in area.

    Without ``areas``, the grid is projected, and a few of its cells are measured.
    """
    zones = [each for each in zones if each.size]
    if areas is None and len(zones) > 1:
        low, high = extent(np.vstack([each.bounds for each in zones]))
        x, y = np.linspace(low, high, 33).T
        found = _projected_areas(zones[0].crs_info, x[:, None], y)
        if np.ptp(found) < _UNEVEN * found.min():
            return ()
    for zone in zones:
        if areas is None:
            x, y = (np.linspace(low, high, 9) for low, high in zone.bounds.T)
            found = _projected_areas(zone.crs_info, x[:, None], y)
        else:
            sizes = {axis.dim: len(axis) for axis in zone.axes}
            window = areas.variable.isel({axis.dim: axis.indexer() for axis in zone.axes}, "ignore")
            found = window.set_dims(sizes).values[... if zone.zone is None else zone.zone]
            zone.release()
        found = found[found > 0]
        if len(found) and found.std() > _UNEVEN * found.mean():
            low, high = np.quantile(found, [0.05, 0.95])
            message = (
                f"The cells differ in area, the larger by about {high / low:.2g} times, but all "
                "count alike. Give weights=True to weight them by area, or weights=False to keep "
                "them so."
            )
            return (Diagnostic("uneven_areas", message),)
    return ()
