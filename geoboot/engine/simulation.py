"""Simulated fields, laid out like the user's sites."""

import math
from typing import Any

import geopandas as gpd
import numpy as np
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import warn
from geoboot.core.errors import GeobootError, check_count
from geoboot.geostat.covariance import Covariance
from geoboot.geostat.simulation import simulate_grid, simulate_points
from geoboot.ingest.heights import place_sites
from geoboot.ingest.prediction_sites import grid_cells, in_grid_order, read_prediction_sites
from geoboot.ingest.projection import CRSTransform
from geoboot.ingest.raster.layers import Layers
from geoboot.ingest.table import third_axis


def on_shape(shape: Any, model: Covariance, count: int, generator: np.random.Generator) -> Array:
    """(count, *shape), at unit spacing."""
    if not 1 <= len(shape) <= 3:
        raise GeobootError(f"sites={shape!r} is not the shape of a grid. Give one to three sides.")
    sides = tuple(check_count("A side of sites", side, 1) for side in shape)
    return simulate_grid(sides, np.ones(len(sides)), model, count, generator)


def on_points(
    sites: Any, model: Covariance, count: int, generator: np.random.Generator, dim: Any
) -> Array:
    """(count, n), NaN where a geometry is missing."""
    places = read_prediction_sites(sites, "sites")
    known, heights = places.known, None
    if isinstance(sites, gpd.GeoDataFrame | gpd.GeoSeries):
        heights, _, doubts = third_axis(sites, places.coordinates, places.crs_info, dim)
        warn(*doubts)
    if heights is not None:
        known &= np.isfinite(heights.values)
        xy, info = places.coordinates[known], places.crs_info
        placed = place_sites(xy, heights.take(known), info, None, True, distinct=False).sites
        return _spread(simulate_points(placed.coordinates, model, count, generator), known)
    coordinates = places.coordinates[known]
    if places.crs_info.curved:
        transform = CRSTransform.for_sites(coordinates, places.crs_info)
        _check_plane(model, transform.on_sphere)
        coordinates = transform.project(coordinates)
    return _spread(simulate_points(coordinates, model, count, generator), known)


def on_grid(
    sites: xr.DataArray | xr.Dataset,
    model: Covariance,
    count: int,
    generator: np.random.Generator,
    dim: Any,
) -> xr.DataArray:
    """The dimension ``field``, and then those of the grid that are space."""
    cells, grid = grid_cells(Layers(sites), dim)
    if cells.is_lattice():
        steps = cells.metric()[0] * np.array([axis.step for axis in cells.axes])
        fields = simulate_grid(cells.shape, steps, model, count, generator)
    else:
        inside = cells.inside()
        known = np.ones(math.prod(cells.shape), bool) if inside is None else inside
        projected = cells.place(known, keep_plane=True).sites
        _check_plane(model, projected.on_sphere)
        fields = _spread(simulate_points(projected.coordinates, model, count, generator), known)
    ordered = in_grid_order(fields.reshape(count, *cells.shape), cells, grid)
    return xr.DataArray(ordered, grid.coords, ("field", *grid.dims), "simulated")


def _spread(fields: Array, known: Array) -> Array:
    if known.all():
        return fields
    spread = np.full((len(fields), len(known)), np.nan)
    spread[:, known] = fields
    return spread


def _check_plane(model: Covariance, on_sphere: bool) -> None:
    if on_sphere and model.ratio < 1:
        raise GeobootError(
            f"ratio={model.ratio:g} describes anisotropy in a plane, but the sites span the globe. "
            "Leave out angle and ratio."
        )
