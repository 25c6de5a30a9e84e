"""The places that a user wants kriged, and the way to a sample's own coordinates."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.ingest.heights import Heights
from geoboot.ingest.longitudes import wrap
from geoboot.ingest.prediction_sites import PredictionSites, read_prediction_sites
from geoboot.ingest.raster.metadata import is_dated
from geoboot.ingest.raster.windows import Window
from geoboot.ingest.single import SingleSample
from geoboot.ingest.table import heights_of


def _dates(given: Any) -> pd.Index:
    index = given if isinstance(given, pd.Index) else pd.Index(np.atleast_1d(given))
    if not is_dated(index):
        raise GeobootError(
            f"The data lie along time, but at= holds {index.dtype} values. Give dates, such as "
            "pandas.to_datetime(['2020-06-01'])."
        )
    return index


class SampleCoordinates:
    """The way from the user's coordinates to those of one sample."""

    def __init__(self, single: SingleSample, data: Any) -> None:
        indexes = {dim: data.get_index(dim) for dim in single.dims}
        #: The first date of each axis of time, from which its days are counted.
        self._starts = {dim: each.min() for dim, each in indexes.items() if is_dated(each)}
        self.single, self.transform = single, single.transform
        sites, part = single.sample.sites, single.group
        self.on_map = not isinstance(part, Window) or part.layout.on_map > 0
        self.width = 2 if sites.on_sphere else sites.ndim
        self._stretch = np.array([axis.stretch for axis in sites.units.axes[: self.width]])
        #: The sites in the data's CRS.
        self.xy = sites.coordinates[:, :2] / self._stretch[:2]
        if self.on_map:
            self.xy = self.transform.unproject(sites.coordinates if sites.on_sphere else self.xy)

    def project(self, coordinates: Array) -> Array:
        scaled = coordinates * self._stretch
        if not self.on_map:
            return scaled
        return np.hstack([self.transform.project(coordinates[:, :2]), scaled[:, 2:]])

    def read(self, at: Any) -> PredictionSites:
        """The places that ``at`` stands for. A plain list of numbers on a map is one place."""
        single = self.width > 1 and isinstance(at, tuple | list) and all(map(np.isscalar, at))
        dims = self.single.dims
        if self._starts and self.width == 1 and not isinstance(at, xr.DataArray | xr.Dataset):
            at = xr.Dataset(coords={dims[0]: _dates(at)})
        named = isinstance(at, xr.DataArray | xr.Dataset) and (self.width > 2 or not self.on_map)
        dim = dims if named and dims and set(dims) <= set(at.dims) else None
        heights = self.single.group.layout.heights
        if heights is not None and named:
            dim = tuple(at.dims) if (heights.name or "z") in at.dims else None
        places = read_prediction_sites([at] if single else at, "at", self.transform.crs_info, dim)
        if heights is not None and places.coordinates.shape[1] == 2:
            places = _raised(places, at, heights)
        if places.coordinates.shape[1] != self.width:
            raise GeobootError(
                f"at= has {places.coordinates.shape[1]} coordinate(s) a place, but the data have "
                f"{self.width}. Give one row a place, or a grid with the data's dimensions."
            )
        for name, start in self._starts.items() if places.grid is not None else ():
            first = _dates(at.get_index(name)).min()
            axis = dims.index(name) - len(dims)
            places.coordinates[:, axis] += (first - start).total_seconds() / 86400
        return replace(places, zones=None) if single else places

    def coordinate_column(self, name: Hashable, coordinates: Array) -> Array | None:
        """The values at other places of a column that only repeats the data's x or y."""
        column = np.asarray(self.single.table[name])
        if column.dtype.kind not in "iuf":
            return None
        for axis, own in enumerate(self.xy.T):
            values, tolerance = coordinates[:, axis], 1e-4 * np.ptp(own)
            if axis == 0 and self.transform.crs_info.geographic:
                middle = (column.min() + column.max()) / 2
                own, values = wrap(own, middle), wrap(values, middle)
            if np.abs(own - column).max() <= tolerance:
                return values
        return None


def _raised(places: PredictionSites, at: Any, heights: Heights) -> PredictionSites:
    """Places on a map with their third coordinate, if they hold it as the data do."""
    if places.polygons:
        raise GeobootError(
            "The data fill a volume, so at= takes no polygons. Give points or a grid."
        )
    name = heights.name or "z"
    if isinstance(at, gpd.GeoDataFrame | gpd.GeoSeries):
        own = heights_of(at, name)
        values = own.values * (own.metres / heights.metres if own.metres and heights.metres else 1)
    elif (column := places.column(name, "number", None)[0]) is not None:
        values = column.with_gaps()
    else:
        return places
    return replace(places, coordinates=np.column_stack([places.coordinates, values]))


def masked(places: PredictionSites, single: SingleSample) -> PredictionSites:
    """A grid without its cells outside the data's region."""
    region = single.group.layout.region
    if places.grid is None or region is None:
        return places
    inside = region.covers(places.coordinates[:, :2])
    if not inside.any():
        raise GeobootError("No cell of at= has its centre inside region=. Check the grid's CRS.")
    return replace(places, coordinates=np.where(inside[:, None], places.coordinates, np.nan))
