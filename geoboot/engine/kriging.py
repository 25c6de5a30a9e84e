"""The user's targets of kriging, in a sample's own coordinates and with their covariates."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import GeobootError
from geoboot.geometry.nodes import area_nodes
from geoboot.geostat.factors import SiteGeometry
from geoboot.geostat.fitting import Fitter
from geoboot.geostat.kriging import Area, Targets
from geoboot.geostat.trends import trend_terms
from geoboot.ingest.longitudes import wrap
from geoboot.ingest.prediction_sites import PredictionSites, read_prediction_sites
from geoboot.ingest.raster.metadata import is_dated
from geoboot.ingest.raster.windows import Window
from geoboot.ingest.single import SingleSample

_FEWEST_NODES = 400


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
        places = read_prediction_sites([at] if single else at, "at", self.transform.crs_info, dim)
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


def _nodes(polygon: Any, frame: SampleCoordinates, dense: bool) -> tuple[Array, Array]:
    """Nodes that lie closer than the sites do, so that they add little to the error."""
    west, south, east, north = polygon.bounds
    near = frame.xy[np.all((frame.xy >= (west, south)) & (frame.xy <= (east, north)), axis=1)]
    inside = int(np.sum(shapely.contains_xy(polygon, *near.T)))
    count = min(16 * inside, 4096) if dense else min(4 * inside, 40_000)
    nodes, areas = area_nodes(polygon, max(count, _FEWEST_NODES))
    crs_info = frame.transform.crs_info
    if crs_info.curved:
        areas = areas * np.cos(np.radians(crs_info.to_degrees(nodes)[:, 1])) ** (
            1 + crs_info.mercator
        )
    return nodes, areas / areas.sum()


def _covariates(
    places: PredictionSites, frame: SampleCoordinates, decode: bool | None
) -> tuple[dict[Hashable, Any], Array, tuple[str, ...]]:
    """The trend's columns (None for coordinates), which places have all, and any warnings."""
    usable, warnings = places.known, places.warnings
    columns: dict[Hashable, Any] = {}
    design = frame.single.trend
    needs = {} if design is None else design._formula.needs
    for name in needs:
        if frame.coordinate_column(name, places.coordinates[:1]) is not None:
            columns[name] = None
            continue
        column, doubts = places.column(name, needs[name], decode)
        warnings += doubts
        if column is None:
            raise GeobootError(
                f"The trend uses {name!r}, but at= has no such column. Give the targets as a "
                "GeoDataFrame or a Dataset that holds it."
            )
        columns[name] = column.values
        usable &= True if column.missing is None else ~column.missing
    if not usable.any():
        raise GeobootError(
            f"No place in at= has a value for each of {list(columns)}. Fill them in."
        )
    return columns, usable, warnings


def read_targets(
    places: PredictionSites, frame: SampleCoordinates, fitter: Fitter, decode: bool | None
) -> tuple[Targets, Array, tuple[str, ...]]:
    """The targets that can be predicted, their positions among the places, and any warnings."""
    layout, design = fitter.layout, frame.single.trend
    columns, usable, warnings = _covariates(places, frame, decode)
    areas = [at for at in places.polygons if usable[at]]
    usable[areas] = False
    points = np.flatnonzero(usable)
    nodes = [_nodes(places.polygons[at], frame, layout.dense) for at in areas]
    raw = np.vstack([places.coordinates[points], *(each[0] for each in nodes)])
    owners = np.concatenate([points, np.repeat(areas, [len(each[0]) for each in nodes])]).astype(
        int
    )
    coordinates = frame.project(raw)

    covariates = None
    if design is not None:
        table = {
            name: frame.coordinate_column(name, raw) if values is None else values[owners]
            for name, values in columns.items()
        }
        covariates = design.apply(pd.DataFrame(table, index=range(len(raw))))
    terms = trend_terms(fitter.recipe.trend, fitter.sites.coordinates, coordinates, covariates)
    basis, offsets = terms @ fitter.trend.to_basis, coordinates - layout.origin
    ends = len(points) + np.cumsum([0, *(len(each[0]) for each in nodes)])
    spans = [(slice(*ends[at : at + 2]), each[1]) for at, each in enumerate(nodes)]
    targets = Targets(
        offsets[: len(points)],
        [Area(offsets[span], shares) for span, shares in spans],
        np.vstack([basis[: len(points)], *(shares @ basis[span] for span, shares in spans)]),
    )
    return targets, np.concatenate([points, areas]).astype(int), warnings


def far_targets(targets: Targets, geometry: SiteGeometry) -> tuple[str, ...]:
    """A warning if no target is near the sites."""
    offsets = np.vstack([targets.points, *(area.nodes for area in targets.areas)])
    nearest = np.clip(offsets, 0, geometry.coordinates.max(axis=0))
    gap = np.linalg.norm(offsets - nearest, axis=1).min() / geometry.diameter
    if gap <= 1:
        return ()
    message = (
        f"Every place in at= lies at least {gap:.3g} times the width of the data away from it, so "
        "the predictions are only the trend. Check the CRS of at=, and that x comes before y."
    )
    return (Diagnostic("targets_far_away", message),)
