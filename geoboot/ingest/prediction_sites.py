"""Sites without values: the targets of kriging, and the sites of a simulation."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, check_memory
from geoboot.ingest.columns import Column, Need, read_column
from geoboot.ingest.crs import CRSInfo
from geoboot.ingest.groups import Zones
from geoboot.ingest.longitudes import check_degrees
from geoboot.ingest.raster.dimensions import read_cells
from geoboot.ingest.raster.grid import Grid
from geoboot.ingest.raster.layers import Layers, aligned
from geoboot.ingest.regions import read_zones
from geoboot.ingest.table import geometries_of, polygon_zones, representative_points


@dataclass(frozen=True, eq=False)
class PredictionSites:
    """Sites in the order of the user's object.

    Attributes
    ----------
    coordinates
        (m, d) in the CRS of ``ground``, then any further axis. NaN for a place that is missing.
    polygons
        Those of the places that are areas, by position.
    zones, grid
        Their labels: an index, or a DataArray of the same cells. Neither, for a single place.
    """

    coordinates: Array
    crs_info: CRSInfo
    polygons: dict[int, Any] = field(default_factory=dict)
    zones: Zones | None = None
    grid: xr.DataArray | None = None
    source: Any = None
    warnings: tuple[str, ...] = ()

    @property
    def known(self) -> Array:
        """Which places are not missing."""
        return np.isfinite(self.coordinates.sum(axis=1))

    def column(
        self, name: Hashable, need: Need, decode: bool | None
    ) -> tuple[Column | None, tuple[str, ...]]:
        """One value a site from the user's object, if it has that column, and any warnings."""
        if isinstance(self.source, gpd.GeoDataFrame) and name in self.source:
            return read_column(self.source[name], name, need), ()
        if self.grid is None or name not in self.source.names:
            return None, ()
        layer = self.source.decoded(name, decode)
        variable = aligned(layer.array, self.grid, name).set_dims(dict(self.grid.sizes))
        return layer.packing.decode(variable.values.ravel(), name, need), layer.warnings


def read_prediction_sites(
    given: Any, argument: str, crs_info: CRSInfo | None = None, dim: Any = None
) -> PredictionSites:
    """Geometries, coordinates or a grid, moved into the CRS of ``ground`` if there is one."""
    if isinstance(given, xr.DataArray | xr.Dataset):
        layers = Layers(given)
        cells, grid = grid_cells(layers, dim)
        if crs_info is not None and cells.on_map:
            crs_info.check_comparable(cells.crs_info, argument)
        places = grid_places(layers, cells, grid, crs_info)
    elif isinstance(given, gpd.GeoDataFrame | gpd.GeoSeries):
        places = _shape_places(given, argument, crs_info)
    elif isinstance(given, shapely.Geometry):
        one = _shape_places(gpd.GeoSeries([given]), argument, crs_info)
        places = replace(one, zones=None, source=None)
    elif isinstance(given, list | np.ndarray) and _holds_shapes(given):
        places = _shape_places(gpd.GeoSeries(given), argument, crs_info)
    else:
        places = _number_places(given, argument, crs_info)
    found = places.coordinates[places.known]
    if not len(found):
        raise GeobootError(f"{argument}= holds no place. Give at least one.")
    if places.crs_info.geographic and found.shape[1] > 1:
        check_degrees(found[:, 0], found[:, 1])
    return places


def _holds_shapes(given: list[Any] | Array) -> bool:
    if isinstance(given, np.ndarray) and (given.dtype != object or given.ndim != 1):
        return False
    return len(given) > 0 and all(
        each is None or isinstance(each, shapely.Geometry) for each in given
    )


def _number_places(given: Any, argument: str, crs_info: CRSInfo | None) -> PredictionSites:
    try:
        numbers = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        numbers = np.empty((0, 0, 0))
    if numbers.ndim > 2 or not numbers.size or (numbers.ndim == 2 and numbers.shape[1] > 3):
        raise GeobootError(
            f"{argument}= (a {type(given).__name__}) does not say where the places are. Give "
            "geometries, an xarray grid, or coordinates with one row a place and 1 to 3 columns."
        )
    if not np.isfinite(numbers).all():
        raise GeobootError(
            f"{argument}= has {np.sum(~np.isfinite(numbers)):,} coordinate(s) that are not finite. "
            "Leave those places out."
        )
    numbers = numbers.reshape(len(np.atleast_1d(numbers)), -1)
    return PredictionSites(numbers, crs_info or CRSInfo(), zones=Zones(pd.RangeIndex(len(numbers))))


def _shape_places(given: Any, argument: str, crs_info: CRSInfo | None) -> PredictionSites:
    shapes = geometries_of(given)
    own = CRSInfo(given.crs).check()
    crs_info = crs_info or own
    areas = np.flatnonzero((shapely.get_dimensions(shapes) == 2) & ~shapely.is_empty(shapes))
    crs_info.check_comparable(own, argument)
    regions = (
        read_zones(given.geometry.iloc[areas], crs_info, argument, np.empty((0, 2)))
        if len(areas)
        else []
    )
    if any(each.outline is None for each in regions):
        raise GeobootError(
            f"A polygon of {argument}= crosses the seam or leaves the domain of the data's "
            "projection. Clip it to the study area, or give the data in another CRS."
        )
    kept = {
        int(at): each.coarse or each.outline
        for at, each in zip(areas, regions, strict=True)
        if each.outline.area > 0
    }
    coordinates = own.moved(representative_points(shapes), crs_info)
    zones = polygon_zones(given, crs_info) if len(given) else None
    warnings = regions[0].warnings if regions else ()
    return PredictionSites(coordinates, crs_info, kept, zones, source=given, warnings=warnings)


def grid_cells(layers: Layers, dim: Any) -> tuple[Grid, xr.DataArray]:
    """The cells of an xarray object, and an array of no memory with just those cells."""
    data = layers.data if layers.dataset is None else layers.dataset
    blank = np.broadcast_to(0.0, tuple(data.sizes.values()))
    if not blank.size:
        raise GeobootError(f"The grid is empty: its sizes are {dict(data.sizes)}. Give some cells.")
    grid = xr.DataArray(blank, data.coords, list(data.sizes))
    described = grid.copy(deep=False)
    for name in layers.variables[:1]:
        described.attrs, described.encoding = layers[name].attrs, layers[name].encoding
    cells, _ = read_cells(described, layers.dataset, dim, seam_once=False)
    space = [axis.dim for axis in cells.axes]
    check_memory(64.0 * cells.size, f"A grid of {cells.size:,} cells", "Use a coarser grid.")
    return cells, grid.isel({each: 0 for each in grid.dims if each not in space}, drop=True)


def in_grid_order(values: Array, cells: Grid, grid: xr.DataArray) -> Array:
    """(..., *cells.shape) values, with the cells in the order of the user's grid."""
    lead = values.ndim - len(cells.axes)
    for number, axis in enumerate(cells.axes, lead):
        held = np.flatnonzero(axis.source >= 0)
        where = np.zeros(grid.sizes[axis.dim], int)
        where[axis.source[held]] = held
        values = values.take(where, axis=number)
    space = [axis.dim for axis in cells.axes]
    return values.transpose(*range(lead), *(lead + space.index(dim) for dim in grid.dims))


def grid_places(
    layers: Layers, cells: Grid, grid: xr.DataArray, crs_info: CRSInfo | None
) -> PredictionSites:
    """The centres of a grid's cells, in the order of the user's grid."""
    axes = [cells.along(axis.centres, number) for number, axis in enumerate(cells.axes)]
    if cells.xy is not None:
        spare = (None,) * (len(axes) - cells.on_map)
        axes[: cells.on_map] = [cells.xy[(..., each, *spare)] for each in (0, 1)]
    elif cells.on_map:
        axes[:2] = [axis * cells.scale for axis in axes[:2]]
    stacked = in_grid_order(np.array([np.broadcast_to(a, cells.shape) for a in axes]), cells, grid)
    coordinates = stacked.reshape(len(axes), -1).T.copy()
    crs_info = crs_info or cells.crs_info
    if cells.on_map:
        coordinates[:, :2] = cells.crs_info.moved(coordinates[:, :2], crs_info)
    if cells.rectilinear and cells.scale == 1:
        grid = _georeferenced(grid, cells, cells.crs_info.crs or crs_info.crs)
    return PredictionSites(coordinates, crs_info, grid=grid, source=layers)


def _georeferenced(grid: xr.DataArray, cells: Grid, crs: Any) -> xr.DataArray:
    """The grid with its CRS and its axes marked, as rioxarray looks for them.

    The CRS is an attribute, so that the grid's coordinates stay equal to the user's.
    """
    if crs is None or not all(axis.dim in grid.coords for axis in cells.axes[:2]):
        return grid
    marked = {
        axis.dim: grid[axis.dim].assign_attrs({"axis": name} | grid[axis.dim].attrs).variable
        for axis, name in zip(cells.axes, "XY", strict=False)
    }
    return grid.assign_coords(marked).assign_attrs(crs=crs.to_wkt())
