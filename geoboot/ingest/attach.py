"""Rasters, read at the sites of the data and added to them as columns."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from geoboot.core.errors import GeobootError
from geoboot.ingest.crs import CRSInfo
from geoboot.ingest.data import check_data
from geoboot.ingest.prediction_sites import grid_cells, grid_places
from geoboot.ingest.raster.layers import Layers
from geoboot.ingest.raster.overlay import Overlay
from geoboot.ingest.raster.positions import read_positions
from geoboot.ingest.table import geometries_of, representative_points


def attach(data: Any, overlay: Overlay, names: Mapping[Hashable, Hashable], dim: Any = None) -> Any:
    """A copy of the data in which each layer is the column that ``names`` maps it to."""
    data = check_data(data)
    if not isinstance(data, Layers):
        xy = representative_points(geometries_of(data))
        columns, data = overlay.at_sites(xy, CRSInfo(data.crs).check()), data.copy(deep=False)
        for name, column in columns.items():
            data[names[name]] = column.with_gaps()
        return data
    cells, grid = grid_cells(data, dim)
    if not cells.on_map:
        raise GeobootError(
            f"{overlay.argument}= is a map, but the data do not lie on one. Attach their longitude "
            "and latitude, or x and y, as coordinates."
        )
    places = grid_places(data, cells, grid, None)
    added = {
        names[name]: grid.copy(data=column.with_gaps().reshape(grid.shape))
        for name, column in overlay.at_sites(places.coordinates[:, :2], cells.crs_info).items()
    }
    return replace(data, extra={**data.extra, **added})


def with_maps(
    data: Any, given: Mapping[str, Any], options: Mapping[str, Any]
) -> tuple[Any, dict[str, Any], tuple[str, ...]]:
    """Points or stations with the arguments that are rasters read at them, and any warnings.

    Those arguments become names. A grid's are left as they are, since they must align with it.
    """
    data, given, warnings = check_data(data, partitioned=True), dict(given), tuple[str, ...]()
    for argument, value in given.items():
        if not isinstance(value, xr.DataArray):
            continue
        if isinstance(data, Layers) and not _is_map_over_stations(value, data):
            continue
        overlay = Overlay.of(value, argument, "either", options.get("decode")).single()
        given[argument], warnings = f"{argument}=", warnings + overlay.warnings
        data = attach(
            data, overlay, dict.fromkeys(overlay.layers, f"{argument}="), options.get("dim")
        )
    return data, given, warnings


def _is_map_over_stations(array: xr.DataArray, data: Layers) -> bool:
    if array.ndim < 2 or set(array.dims) <= set(data.data.dims):
        return False
    stations = read_positions(data[data.variables[0]], data.dataset)
    return stations is not None and len(stations.dims) == 1 and stations.dims[0] not in array.dims


def own_decode(data: Any, decode: bool | None) -> bool | None:
    """``decode=`` for the data of a call that also reads rasters: nothing, for a table."""
    return decode if isinstance(check_data(data, partitioned=True), Layers) else None
