"""Resampled data sets, checked for their spread and put in the form of the user's own object."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import code_of, warn
from geoboot.core.errors import GeobootError
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.sites import Lattice
from geoboot.geometry.windows import bounding_slices
from geoboot.ingest.raster.layers import Layers
from geoboot.ingest.raster.packing import PACKING_KEYS
from geoboot.ingest.raster.windows import Window
from geoboot.ingest.single import SingleSample
from geoboot.ingest.table import geometries_of, representative_points
from geoboot.methods.base import Inference, Method, PublishedMethod
from geoboot.methods.calibrated.constants import FITTED_LEVEL
from geoboot.methods.coverage import assessed
from geoboot.statistics.moments import Mean

#: The resamples from which the spread of the means is judged.
_PILOT_RESAMPLES = 999


def resampled_data(
    method: Method, sample: Sample, columns: Sequence[Hashable], run: Run
) -> Iterator[Sample]:
    """The method's resamples, with a warning if the columns' means vary too little in them."""
    if not (isinstance(method, PublishedMethod) and method.draws_resamples and len(columns)):
        return method.resampled_data(sample, run)
    means, pilot = Mean(columns), replace(run, n_resamples=_PILOT_RESAMPLES)

    def inferences() -> tuple[Inference, Inference]:
        own = method.infer(sample, means, pilot)
        return own, assessed(own, method, sample, means, FITTED_LEVEL, pilot)

    if not method.calibrate:
        resamples = method.resampled_data(sample, run)
        with suppress(GeobootError):  # The data sets have fewer limits than an interval has.
            warn(*(each for each in inferences()[1].warnings if code_of(each) == "low_coverage"))
        return resamples
    both = inferences()
    warn(*(each for each in both[1].warnings if code_of(each) != "calibration_replaced"))
    own, wanted = (np.ptp(each.limits.interval(FITTED_LEVEL), axis=0) for each in both)
    factors = np.divide(wanted, own, out=np.ones(len(own)), where=own > 0)
    return method._widened_data(sample, run, factors)


def rebuilder(
    data: Any, single: SingleSample, columns: Sequence[Hashable]
) -> Callable[[Sample], Any]:
    """A function from a resample to an object like ``data``.

    A resample either has the sample's own sites and new values, or rows that have been moved.
    """
    if isinstance(data, gpd.GeoDataFrame):
        return _Table(data, single, columns)
    return _Grid(Layers.of(data), single, columns)


class _Table:
    def __init__(
        self, frame: gpd.GeoDataFrame, single: SingleSample, columns: Sequence[Hashable]
    ) -> None:
        self._frame = frame.take(single.positions())
        self._frame.attrs = {**frame.attrs, "n_dropped": single.n_dropped}
        self._single, self._columns = single, columns
        self._xy = representative_points(geometries_of(self._frame))

    def __call__(self, resample: Sample) -> gpd.GeoDataFrame:
        assert resample.rows is not None
        frame, sites = self._frame.take(resample.rows), self._single.sample.sites
        if resample.sites is sites:
            for name, values in zip(self._columns, resample.values.T, strict=True):
                frame[name] = values
            return frame
        transform, xy = self._single.transform, self._xy[resample.rows]
        moves = resample.sites.coordinates - sites.coordinates[resample.rows]
        shapes = geometries_of(frame).copy()
        vertices, owner = shapely.get_coordinates(shapes, include_z=True, return_index=True)
        heights = self._single.group.layout.heights
        if heights is not None and np.ptp(own := heights.values[self._single.keep]):
            moves, rises = moves[:, :-1], moves[:, -1] / sites.units.axes[-1].stretch
            if heights.name is None:
                vertices[:, 2] += rises[owner]
            else:
                frame[heights.name] = own[resample.rows] + rises
        plane = transform.project(xy).copy()
        plane[:, : moves.shape[1]] += moves
        vertices[:, :2] += (transform.unproject(plane) - xy)[owner]
        moved = gpd.array.from_shapely(shapely.set_coordinates(shapes, vertices), frame.crs)
        frame[frame.geometry.name] = moved
        return frame


class _Grid:
    def __init__(self, layers: Layers, single: SingleSample, columns: Sequence[Hashable]) -> None:
        self._layers, self._single, self._columns = layers, single, columns
        self._template = max((layers[name] for name in columns), key=lambda each: each.ndim)
        self._positions = single.positions(self._template.sizes)

    def __call__(self, resample: Sample) -> xr.DataArray | xr.Dataset:
        sites, data, template = self._single.sample.sites, self._layers.data, self._template
        if resample.sites is sites or isinstance(sites, Lattice):
            places = self._positions if resample.sites is sites else self._places(resample)
            grids = np.full((len(self._columns), template.size), np.nan)
            grids[:, places[places >= 0]] = resample.values[places >= 0].T
            dims, arrays = template.dims, grids.reshape(-1, *template.shape)
        else:
            index = np.unravel_index(self._positions[resample.rows], template.shape)
            pairs = zip(template.dims, index, strict=True)
            data = data.isel({dim: xr.Variable("site", each) for dim, each in pairs})
            dims, arrays = ("site",), resample.values.T
        variables = {
            name: xr.Variable(dims, array, *_described(self._layers[name]))
            for name, array in zip(self._columns, arrays, strict=True)
        }
        if isinstance(data, xr.Dataset):
            resampled = data.assign(variables)
            resampled.attrs = _described(data)[0]
            return resampled
        (variable,) = variables.values()
        rebuilt = data.copy(data=variable.data)
        rebuilt.attrs, rebuilt.encoding = variable.attrs, variable.encoding
        return rebuilt

    def _places(self, resample: Sample) -> Array:
        """The flat place of each moved cell; -1 where the data's axes skip that coordinate."""
        lattice, group = self._single.sample.sites, self._single.group
        assert isinstance(lattice, Lattice) and isinstance(group, Window)
        steps = (resample.sites.coordinates - lattice.coordinates[0]) / lattice.spacing
        first = np.unravel_index(np.argmax(self._single.keep), group.layout.shape)
        moves = iter(np.rint(steps).astype(np.intp).T)
        index, exists = {}, np.ones(resample.n, bool)
        for axis, start, spanned in zip(group.layout.axes, first, self._spanned(), strict=True):
            index[axis.dim] = axis.source[start + (next(moves) if spanned else 0)]
            exists &= index[axis.dim] >= 0
        sizes = self._template.sizes
        places = np.ravel_multi_index(
            [index.get(dim, 0) for dim in sizes], [*sizes.values()], "clip"
        )
        return np.where(exists, places, -1)

    def _spanned(self) -> list[bool]:
        """Which axes of the user's grid are axes of the lattice: the others are one cell long."""
        group = self._single.group
        assert isinstance(group, Window)
        if self._single.sample.sites.ndim == len(group.layout.shape):
            return [True] * len(group.layout.shape)
        held = bounding_slices(self._single.keep.reshape(group.layout.shape))
        return [each.stop - each.start > 1 for each in held]


def _described(array: xr.DataArray | xr.Dataset) -> tuple[dict[Hashable, Any], dict[Hashable, Any]]:
    """The attributes and the encoding that still hold for decoded values."""
    attrs = {name: value for name, value in array.attrs.items() if name not in PACKING_KEYS}
    return attrs, {
        name: array.encoding[name] for name in ["grid_mapping"] if name in array.encoding
    }
