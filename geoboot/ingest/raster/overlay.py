"""A raster that is laid over the data: read at their sites, and summed over their regions."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr

from geoboot.core.arrays import BATCH_ELEMENTS, Array
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import GeobootError, TooFewSites
from geoboot.core.run import Run
from geoboot.ingest.columns import Column, Need, Table, check_finite
from geoboot.ingest.crs import CRSInfo
from geoboot.ingest.ground import pieces_of
from geoboot.ingest.raster.cells import cell_areas, cell_places, locate, scales_between
from geoboot.ingest.raster.dimensions import read_cells
from geoboot.ingest.raster.grid import Grid
from geoboot.ingest.raster.layers import Layers, aligned
from geoboot.ingest.raster.windows import Box, Layer, Window, tiles
from geoboot.ingest.regions import Region, read_zones

T = TypeVar("T")
#: Takes some ground's values, its areas, and a function that gives its places in the raster's CRS.
Summing = Callable[[Table, Array, Callable[[], Array]], T]

#: Covariates may lack a value on this much of a region in silence, and on this much at all.
_MISSING_UNSAID, _MISSING_ALLOWED = 0.01, 0.1
_MOST_LAYERS = 64
#: Cells are cut until a region spans this many pieces, so that those on its edge count in part.
_PIECES_ACROSS = 512
#: A region on a curvilinear grid is read at about this many places.
_PLACES = 20_000
_PIECES_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Overlay:
    """Maps on one grid. Each band, or each slice along another dimension, is a layer of its own."""

    cells: Grid
    layers: dict[Hashable, Layer]
    argument: str
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, given: Any, argument: str, need: Need, decode: bool | None) -> "Overlay":
        if not isinstance(given, xr.DataArray | xr.Dataset):
            raise GeobootError(
                f"{argument}= is a {type(given).__name__}. Give a DataArray or Dataset of maps "
                "that cover the region; a column says nothing of the ground between the sites."
            )
        source = Layers(given)
        grid = max((source[name] for name in source.variables), key=np.size, default=None)
        if (
            grid is None
            or not grid.size
            or (cells := read_cells(grid, source.dataset, None)[0]).on_map != 2
            or len(cells.axes) > 2
        ):
            raise GeobootError(
                f"{argument}= is not a map. Give a grid over x and y, or longitude and latitude."
            )
        space, warnings = [axis.dim for axis in cells.axes], tuple[str, ...]()
        layers: dict[Hashable, Layer] = {}
        for name in source.variables:
            read = source.decoded(name, decode)
            layer = Layer(aligned(read.array, grid, name), read.packing, need)
            others = {dim: size for dim, size in layer.variable.sizes.items() if dim not in space}
            if len(layers) + np.prod(list(others.values())) > _MOST_LAYERS:
                raise GeobootError(
                    f"{argument}= has more than {_MOST_LAYERS} maps. Select a few with .sel."
                )
            for index in np.ndindex(*others.values()):
                where = dict(zip(others, index, strict=True))
                labels = [str(grid[dim].values[at]) for dim, at in where.items() if others[dim] > 1]
                layers["_".join([str(name), *labels]) if labels else name] = layer.select(where)
            warnings += read.warnings
        return cls(cells, layers, argument, warnings)

    def single(self) -> "Overlay":
        """Refuse more than one map."""
        if len(self.layers) > 1:
            raise GeobootError(
                f"{self.argument}= holds {len(self.layers)} maps. Select one, with .sel or .isel."
            )
        return self

    def at(self, xy: Array, crs_info: CRSInfo) -> dict[Hashable, Column]:
        """Each layer's value in the cell that holds each of the (n, 2) places."""
        crs_info.check_comparable(self.cells.crs_info, self.argument)
        index, found = locate(self.cells, crs_info.moved(xy, self.cells.crs_info))
        pairs = zip(self.cells.axes, index, strict=True)
        where, columns = {axis.dim: axis.source[at[found]] for axis, at in pairs}, {}
        for name, layer in self.layers.items():
            raw = np.zeros(len(xy), layer.variable.dtype)
            if found.any():
                raw[found] = _picked(layer.variable, where)
            column = layer.packing.decode(raw, name, layer.need)
            missing = ~found if column.missing is None else column.missing | ~found
            check_finite(column.values[~missing], name)
            columns[name] = Column(column.values, missing if missing.any() else None)
        return columns

    def at_sites(self, xy: Array, crs_info: CRSInfo) -> dict[Hashable, Column]:
        """As ``at``, but a layer that has no value at any of the sites is refused."""
        columns = self.at(xy, crs_info)
        for name, column in columns.items():
            if column.missing is not None and column.missing.all():
                moved = crs_info.moved(xy, self.cells.crs_info)
                ours, theirs = (
                    ", ".join(f"{edge:.7g}" for edge in np.ravel(each))
                    for each in ([np.nanmin(moved, 0), np.nanmax(moved, 0)], self.cells.bounds)
                )
                raise GeobootError(
                    f"{self.argument}= has no value of {name!r} at any site. Its bounding box is "
                    f"({theirs}) and that of the sites is ({ours}). If they differ widely, the "
                    "cause is a CRS mismatch: give both a CRS."
                )
        return columns

    def summed(
        self, region: Region | None, crs_info: CRSInfo, function: Summing[T], run: Run
    ) -> list[T]:
        """``function`` of the ground in a region where every layer has a value, part by part.

        The raster is read chunk by chunk. Areas are as ``ground_scale`` measures them for data with
        this CRS.
        """
        own = self.cells.crs_info
        if own is not crs_info and (own.crs is None or crs_info.crs is None):
            alike = replace(self, cells=replace(self.cells, crs_info=crs_info))
            return alike.summed(region, crs_info, function, run)
        if not self.cells.rectilinear:
            if region is None:
                xy, areas = cell_places(self.cells), cell_areas(self.cells).ravel()
            else:
                xy, areas = pieces_of(region, _PLACES)
                xy = region.crs_info.moved(xy, own)
            return _of_complete(function, self.at(xy, own), areas > 0, areas, lambda: xy)
        cells, region = self.cells, region and self._in_own_crs(region)
        if region is not None and region.outline is not None:
            pad = 2 * max(np.diff(axis.edges()).max() for axis in cells.axes) * cells.scale
            padded = shapely.box(*(region.bounds + [[-pad], [pad]]).ravel())
            if not own.geographic or padded.bounds[2] - padded.bounds[0] < 360:
                cells = replace(cells.within(Region(padded, own)), region=None)
            if not cells.size:
                return []
            region = region.near(float(cells.bounds[:, 0].mean()))
        indexers = {axis.dim: axis.indexer() for axis in cells.axes}
        window = Window(cells, {name: each.select(indexers) for name, each in self.layers.items()})
        cuts = [_cuts(axis.edges() * cells.scale, region, at) for at, axis in enumerate(cells.axes)]
        if own.geographic:
            cuts[1] = np.clip(cuts[1][0], -90, 90), cuts[1][1]
        task = partial(_of_chunk, function, region, cuts, scales_between(cells))
        return [each for chunk in window.map_chunks(task, run) for each in chunk]

    def _in_own_crs(self, region: Region) -> Region:
        own, found = self.cells.crs_info, None
        if not region.crs_info.differs_from(own):
            return replace(region, crs_info=own) if not region.originals else region
        for polygon, crs_info in region.originals or ((region.outline, region.crs_info),):
            shapes = gpd.GeoSeries([polygon], crs=crs_info.crs)
            found = read_zones(shapes, own, "region", self.cells.some_sites())[0].within(found)
        assert found is not None
        return found


def _picked(variable: xr.Variable, where: dict[Hashable, Array]) -> Array:
    """A map's stored values at some cells, with only a part of it in memory at a time."""
    if variable.ndim < 2:  # It may vary with latitude alone.
        variable = variable.set_dims(list(where))
    down, along = (where[dim] * (size > 1) for dim, size in variable.sizes.items())
    if variable.chunks is not None:
        return np.asarray(variable.data.vindex[down, along])
    # A file is read far faster in bands than cell by cell.
    found = np.empty(len(down), variable.dtype)
    bands = down // max(1, BATCH_ELEMENTS // variable.shape[1])
    for band in np.unique(bands):
        rows, columns = down[bands == band], along[bands == band]
        window = variable[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1].values
        found[bands == band] = window[rows - rows.min(), columns - columns.min()]
    return found


def _cuts(edges: Array, region: Region | None, axis: int) -> tuple[Array, Array]:
    """The edges of the pieces along one axis, and the cell that each piece is in."""
    cuts = edges
    if region is not None and region.outline is not None:
        low, high = np.clip(region.bounds[:, axis], edges[0], edges[-1])
        cuts = np.clip(edges, low, high)
        if np.count_nonzero(np.diff(cuts)) < _PIECES_ACROSS:
            cuts = np.append(cuts, np.linspace(low, high, _PIECES_ACROSS + 1))
        cuts = np.unique(cuts)
    return cuts, np.searchsorted(edges, (cuts[:-1] + cuts[1:]) / 2) - 1


def _of_chunk(
    function: Summing[T],
    region: Region | None,
    cuts: list[tuple[Array, Array]],
    scales: Callable[[Array, Array], Array],
    chunk: Window,
    box: Box,
) -> list[T]:
    spans = [
        np.searchsorted(own, [at.start, at.stop]) for (_, own), at in zip(cuts, box, strict=True)
    ]
    shape = tuple(int(stop - start) for start, stop in spans)
    raw, found = {name: chunk.raw(name) for name in chunk.layers}, []
    for part in tiles(shape, _PIECES_AT_ONCE) if all(shape) else ():
        edges, index = [], []
        for (cut, own), (start, _), at, whole in zip(cuts, spans, part, box, strict=True):
            edges.append(cut[start + at.start : start + at.stop + 1])
            index.append(own[start + at.start : start + at.stop] - whole.start)
        x, y = ((each[:-1] + each[1:]) / 2 for each in edges)
        inside = np.outer(
            *(axis.source[at] >= 0 for axis, at in zip(chunk.layout.axes, index, strict=True))
        )
        if region is not None:
            inside &= region.covers_grid(x, y)
        if not inside.any():
            continue
        columns = {
            name: layer.packing.decode(_crossed_cells(raw[name], *index), name, layer.need)
            for name, layer in chunk.layers.items()
        }
        areas = (np.outer(*map(np.diff, edges)) * scales(x, y)).ravel()
        found += _of_complete(function, columns, inside.ravel(), areas, partial(_crossed, x, y))
    return found


def _crossed_cells(raw: Array, across: Array, up: Array) -> Array:
    """The values at every pair of two ascending runs of cells, which may repeat; flattened."""
    window = raw[across[0] : across[-1] + 1, up[0] : up[-1] + 1]
    if window.shape != (len(across), len(up)):
        window = window[np.ix_(across - across[0], up - up[0])]
    return window.ravel()


def _crossed(x: Array, y: Array) -> Array:
    return np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)


def _of_complete(
    function: Summing[T],
    columns: dict[Hashable, Column],
    keep: Array,
    areas: Array,
    places: Callable[[], Array],
) -> list[T]:
    for column in columns.values():
        keep = keep if column.missing is None else keep & ~column.missing
    if not keep.any():
        return []
    rows: Any = slice(None) if keep.all() else keep
    table = {name: column.values[rows] for name, column in columns.items()}
    for name, values in table.items():
        check_finite(values, name)
    return [function(table, areas[rows], lambda: places()[rows])]


def check_cover(missing: float, where: str = "the region", refuse: bool = True) -> tuple[str, ...]:
    """A warning, or an error, if covariates lack a value on this share of some ground."""
    message = f"covariates= has no value on {missing:.0%} of {where}"
    fix = "Fill those cells, or leave them out of the region."
    if refuse and missing > _MISSING_ALLOWED:
        raise TooFewSites(f"{message}. {fix}")
    if missing <= _MISSING_UNSAID:
        return ()
    message += f". That is taken to be like the rest, so the interval may be too narrow. {fix}"
    return (Diagnostic("covariates_missing", message),)
