"""An xarray object, divided into zones and slices."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from pandas.api.types import is_list_like

from geoboot.core.arrays import extent
from geoboot.core.errors import GeobootError, check_memory
from geoboot.ingest.columns import Needs
from geoboot.ingest.groups import WEIGHTS, Grouping, Zones, has_weights
from geoboot.ingest.raster.areas import area_weights
from geoboot.ingest.raster.decoding import Decoded, decoded
from geoboot.ingest.raster.dimensions import read_cells, third_axis_remarks
from geoboot.ingest.raster.grid import Grid
from geoboot.ingest.raster.layers import Layers, aligned
from geoboot.ingest.raster.metadata import crs_of
from geoboot.ingest.raster.windows import Layer, Window, Windows
from geoboot.ingest.regions import is_polygons, no_site_inside, read_region, read_zones
from geoboot.ingest.table import polygon_zones

#: The outline of a labelled zone is drawn on at most this many cells a side.
_OUTLINE_CELLS = 512


def raster_groups(
    layers: Layers, needs: Needs, region: Any, by: Any, weights: Any, dim: Any, decode: bool | None
) -> Grouping:
    """One group for each zone of each slice."""
    arrays = {name: layers.decoded(name, decode) for name in needs}
    grid = max(
        [layers[name] for name in needs or layers.variables or layers.names],
        key=lambda array: array.size,
    )
    if not grid.size:
        raise GeobootError(
            f"The data are empty: their sizes are {dict(grid.sizes)}. If they come from .sel with "
            "a slice, its ends must be in the order of the coordinate, which may descend."
        )
    cells, positions = read_cells(grid, layers.dataset, dim)
    labels = None if by is None or is_polygons(by) else _given(layers, grid, by, "by", decode)
    layouts, zones, warnings = _zones(cells, grid, region, by, labels)
    if has_weights(weights):
        arrays[WEIGHTS] = _given(layers, grid, weights, "weights", decode)
    elif weights is not False:
        areas, doubts = area_weights(grid, layers.dataset, positions, layouts, asked=bool(weights))
        arrays |= {} if areas is None else {WEIGHTS: decoded(areas, areas.name, decode)}
        warnings += doubts
    stack = {
        name: Layer(aligned(each.array, grid, name), each.packing, needs.get(name, "number"))
        for name, each in arrays.items()
    }
    space = [axis.dim for axis in cells.axes]
    single = {each: 0 for each in grid.dims if each not in space and grid.sizes[each] == 1}
    stack = {name: layer.select(single) for name, layer in stack.items()}
    kept = {each: size for each, size in grid.sizes.items() if each not in (*space, *single)}

    groups = Windows(layouts, stack, kept)
    coordinates = {
        name: each.variable
        for name, each in grid.coords.items()
        if each.ndim and set(each.dims) <= set(kept)
    }
    slices = (
        xr.DataArray(np.broadcast_to(0.0, tuple(kept.values())), coordinates, list(kept))
        if kept
        else None
    )
    if slices is not None and positions is None and len(kept) > 1:
        # The slices of series are the cells of a map, which keeps its CRS.
        slices.attrs |= (
            {} if (crs := crs_of(grid, layers.dataset)) is None else {"crs": crs.to_wkt()}
        )
    total = int(np.prod([np.count_nonzero(axis.source >= 0) for axis in cells.axes]))
    read = arrays | ({} if labels is None else {"by=": labels})
    warnings = (*(message for each in read.values() for message in each.warnings), *warnings)
    by_area = weights is None or weights is True
    notes, doubts = third_axis_remarks(grid, cells, positions, dim)
    return Grouping(
        groups,
        total,
        zones,
        slices,
        by_area,
        notes=_notes(read) + notes,
        warnings=warnings + doubts,
    )


def _notes(arrays: dict[Hashable, Decoded]) -> tuple[str, ...]:
    """A line of the summary for each kind of packing that was applied."""
    names: dict[str, list[str]] = {}
    for name, each in arrays.items():
        if each.applied:
            names.setdefault(each.applied, []).append(str(name))
    return tuple(f"decoded {', '.join(alike)}: {applied}" for applied, alike in names.items())


def _given(
    layers: Layers, grid: xr.DataArray, given: Any, argument: str, decode: bool | None
) -> Decoded:
    """A variable's name, a DataArray, or a plain array like the data."""
    if isinstance(given, xr.DataArray):
        return decoded(given, f"{argument}=", decode)
    if not is_list_like(given):
        return layers.decoded(given, decode)
    if np.shape(given) != grid.shape:
        raise GeobootError(
            f"{argument}= has shape {np.shape(given)}, but the data have {grid.shape}. Give a "
            "DataArray, so that its dimensions are known, or the name of a variable."
        )
    return Decoded(xr.DataArray(np.asarray(given), dims=grid.dims))


def _zones(
    cells: Grid, grid: xr.DataArray, region: Any, by: Any, labels: Decoded | None
) -> tuple[list[Grid], Zones | None, tuple[str, ...]]:
    """Each zone's cells, the zones' labels, and any warnings about their polygons."""
    whole, warnings = cells, tuple[str, ...]()
    if region is not None or is_polygons(by):
        if not cells.on_map:
            raise GeobootError(
                f"Polygons need x and y, but the dimensions {[axis.dim for axis in cells.axes]} "
                "are not known as such. Rename them to 'x' and 'y', or attach the cells' "
                "longitude and latitude as coordinates."
            )
        sites = cells.some_sites()
        region = read_region(region, cells.crs_info, sites)
    if region is not None:
        whole, warnings = cells.within(region), region.warnings
        if _empty(whole):
            raise no_site_inside("region", [region], cells.bounds)
    if by is None:
        return [whole], None, warnings
    if labels is not None:
        return *_labelled(whole, grid, labels), warnings
    zones = read_zones(by, cells.crs_info, "by", sites)
    layouts = [cells.within(each.within(region)) for each in zones]
    outlines = [each.region and each.region.outline for each in layouts]
    if (
        all(map(_empty, layouts))
        and not shapely.intersects(shapely.box(*cells.bounds.ravel()), outlines).any()
    ):
        raise no_site_inside("by", zones, cells.bounds)
    return layouts, polygon_zones(by, cells.crs_info), warnings + zones[0].warnings


def _empty(cells: Grid) -> bool:
    # A huge window is not rasterised just to be checked.
    return cells.size < 2**20 and (cells.zone is None or not cells.zone.any())


def _labelled(cells: Grid, grid: xr.DataArray, labels: Decoded) -> tuple[list[Grid], Zones]:
    """Zones from a layer of labels, each with the smallest window that holds it."""
    variable = aligned(labels.array, grid, "by")
    space = {axis.dim: axis.indexer() for axis in cells.axes}
    beyond = [dim for dim in variable.dims if dim not in space]
    if any(variable.sizes[dim] > 1 for dim in beyond):
        raise GeobootError(
            f"by= varies along {beyond}, which is not space here. Select one slice of it, or "
            "add that dimension to dim=."
        )
    check_memory(16 * cells.size, "Reading by=", "Give the zones as polygons instead.")
    layer = Layer(variable, labels.packing, "category").select(space | dict.fromkeys(beyond, 0))
    column = Window(cells, {"by": layer}).read()["by"]
    keep = np.ones(cells.size, bool) if column.missing is None else ~column.missing
    if cells.zone is not None:
        keep &= cells.zone.reshape(-1)
    codes, distinct = pd.factorize(column.values[keep], sort=True)
    if not len(distinct):
        raise GeobootError("by= has no label at any cell. Give a layer that names the zones.")
    # The sort is quickest on narrow integers.
    order = np.argsort(codes.astype(np.min_scalar_type(len(distinct))), kind="stable")
    layouts = []
    for members in np.split(np.flatnonzero(keep)[order], np.cumsum(np.bincount(codes))[:-1]):
        places = np.array(np.unravel_index(members, cells.shape))
        low, high = extent(places.T)
        window = cells.crop(tuple(map(slice, low, high + 1)))
        members = np.ravel_multi_index(tuple(places - low[:, None]), window.shape)
        layouts.append(
            replace(window, mask=None, members=members.astype(np.min_scalar_type(window.size)))
        )
    index = pd.Index(distinct, name=labels.array.name or "zone")
    return layouts, Zones(index, partial(_outlines, layouts, index) if cells.on_map else None)


def _outlines(layouts: list[Grid], index: pd.Index) -> gpd.GeoDataFrame:
    shapes = [_outline(cells) for cells in layouts]
    return gpd.GeoDataFrame(geometry=shapes, index=index, crs=layouts[0].crs_info.crs)


def _outline(cells: Grid) -> Any:
    mask: Any = replace(cells).marked
    mask = mask.reshape(*cells.shape[: cells.on_map], -1).any(axis=-1)
    if cells.xy is not None:
        return shapely.multipoints(cells.xy[mask])
    edges = []
    for number, axis in enumerate(cells.axes[:2]):
        starts = np.arange(0, len(axis), -(-len(axis) // _OUTLINE_CELLS))
        mask = np.logical_or.reduceat(mask, starts, axis=number)
        edges.append(axis.edges()[np.append(starts, len(axis))] * cells.scale)
    x, y = edges
    column, turn = np.nonzero(np.diff(mask, axis=1, prepend=False, append=False))
    runs = shapely.box(x[column[::2]], y[turn[::2]], x[column[::2] + 1], y[turn[1::2]])
    return shapely.union_all(runs)
