"""Rasters, read at the sites of the data and added to them as columns."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from geoboot.core.errors import GeobootError
from geoboot.ingest.columns import Column
from geoboot.ingest.crs import CRSInfo
from geoboot.ingest.data import check_data
from geoboot.ingest.prediction_sites import grid_cells, grid_places
from geoboot.ingest.raster.layers import Layers
from geoboot.ingest.raster.overlay import Overlay
from geoboot.ingest.table import geometries_of, representative_points


def attach(data: Any, overlay: Overlay, names: Mapping[Hashable, Hashable], dim: Any = None) -> Any:
    """A copy of the data in which each layer is the column that ``names`` maps it to."""
    data = check_data(data)
    if not isinstance(data, Layers):
        xy = representative_points(geometries_of(data))
        columns, data = overlay.at_sites(xy, CRSInfo(data.crs).check()), data.copy(deep=False)
        for name, column in columns.items():
            data[names[name]] = _with_gaps(column)
        return data
    cells, grid = grid_cells(data, dim)
    if not cells.on_map:
        raise GeobootError(
            f"{overlay.argument}= is a map, but the data do not lie on one. Attach their longitude "
            "and latitude, or x and y, as coordinates."
        )
    places = grid_places(data, cells, grid, None)
    added = {
        names[name]: grid.copy(data=_with_gaps(column).reshape(grid.shape))
        for name, column in overlay.at_sites(places.coordinates[:, :2], cells.crs_info).items()
    }
    return replace(data, extra={**data.extra, **added})


def _with_gaps(column: Column) -> Any:
    values = np.asarray(column.values)
    if column.missing is None:
        return values
    return np.where(column.missing, np.nan if values.dtype.kind in "biuf" else None, values)  # type: ignore[arg-type]
