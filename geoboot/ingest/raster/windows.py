"""One zone of one slice of a grid, read only when it is needed."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, product
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from geoboot.core.arrays import BATCH_ELEMENTS, Array
from geoboot.core.diagnostics import Diagnostic, warn
from geoboot.core.errors import check_memory
from geoboot.core.run import Run
from geoboot.ingest.columns import Column, Need, usable_weights
from geoboot.ingest.groups import WEIGHTS, Group, Rows
from geoboot.ingest.raster.grid import Grid
from geoboot.ingest.raster.packing import Packing

T = TypeVar("T")
Box = tuple[slice, ...]

#: Layers of up to this size are loaded whole for zones that cover them.
_ONCE_BYTES = 2**29


@dataclass(frozen=True, eq=False)
class Layer:
    """A variable, cut to a window with its axes ascending. It may lack some of the axes."""

    variable: xr.Variable
    packing: Packing
    need: Need

    @property
    def lazy(self) -> bool:
        return self.variable.chunks is not None

    def select(self, indexers: dict[Hashable, Any]) -> "Layer":
        return replace(self, variable=self.variable.isel(indexers, missing_dims="ignore"))


@dataclass(eq=False)
class Window(Group):
    """The layers over a layout's cells."""

    layout: Grid
    layers: dict[Hashable, Layer]

    def __post_init__(self) -> None:
        self.lazy = any(layer.lazy for layer in self.layers.values())

    @property
    def sizes(self) -> dict[Hashable, int]:
        return {axis.dim: len(axis) for axis in self.layout.axes}

    def raw(self, name: Hashable) -> Array:
        """The stored values of one layer over all axes; a view, if they are in memory."""
        variable = self.layers[name].variable
        if not self.layout.size:
            return np.zeros(self.layout.shape, variable.dtype)
        return np.asarray(variable.set_dims(self.sizes).values)

    def read(self) -> dict[Hashable, Column]:
        return {
            name: layer.packing.decode(self.raw(name).reshape(-1), name, layer.need)
            for name, layer in self.layers.items()
        }

    def own_cells(self) -> Group:
        """Only the zone's own cells, if they are a small part of a window that is in memory."""
        if self.lazy or not self.layout.is_sparse:
            return self
        assert self.layout.members is not None
        index = np.unravel_index(self.layout.members, self.layout.shape)
        columns = {
            name: layer.packing.decode(self.raw(name)[index], name, layer.need)
            for name, layer in self.layers.items()
        }
        return Rows(self.layout.own_cells, columns)

    def crop(self, box: Box) -> "Window":
        indexers = dict(zip(self.sizes, box, strict=True))
        layers = {name: layer.select(indexers) for name, layer in self.layers.items()}
        return Window(self.layout.crop(box), layers)

    def only(self, names: Sequence[Hashable]) -> "Window":
        """The same window with only those of these layers that it has."""
        return Window(self.layout, {key: each for key, each in self.layers.items() if key in names})

    def holding(self, arrays: dict[Hashable, Array], dims: Any = None) -> "Window":
        """The same window with some layers' values in memory."""
        layers = dict(self.layers)
        for name, array in arrays.items():
            variable = xr.Variable(dims or layers[name].variable.dims, array)
            layers[name] = replace(layers[name], variable=variable)
        return Window(self.layout, layers)

    def map_chunks(self, function: Callable[["Window", Box], T], run: Run) -> list[T]:
        """``function(chunk, its box)`` for each chunk, with only a few in memory at a time."""
        if not self.lazy:
            boxes = list(tiles(self.layout.shape, BATCH_ELEMENTS))
            return run.map(lambda box: function(self.crop(box), box), boxes, label="chunks")
        import dask

        arrays = {
            name: layer.variable.set_dims(self.sizes).data
            for name, layer in self.layers.items()
            if layer.lazy
        }
        chunks = max(arrays.values(), key=lambda array: array.npartitions).chunks
        blocks = {name: array.rechunk(chunks).to_delayed() for name, array in arrays.items()}
        bare = Window(self.layout, {**self.layers, **{name: self._stub(name) for name in arrays}})
        tasks = []
        for place, box in zip(np.ndindex(*map(len, chunks)), chunk_boxes(chunks), strict=True):
            task = partial(_on_chunk, function, bare.crop(box), box, list(blocks))
            tasks.append(dask.delayed(task, pure=False)(*(each[place] for each in blocks.values())))
        return run.compute(tasks)

    def _stub(self, name: Hashable) -> Layer:
        """A layer without its Dask graph, which a task must not carry."""
        return replace(self.layers[name], variable=xr.Variable((), 0))


@dataclass(frozen=True, eq=False)
class Windows(Sequence[Window]):
    """The window of each zone and slice, made when it is asked for. ``kept`` sizes the slices."""

    layouts: list[Grid]
    layers: dict[Hashable, Layer]
    kept: dict[Hashable, int]

    def __len__(self) -> int:
        return len(self.layouts) * math.prod(self.kept.values())

    def __getitem__(self, which: Any) -> Any:
        number = range(len(self))[which]
        if isinstance(number, range):
            return [self[each] for each in number]
        zone, *index = np.unravel_index(number, (len(self.layouts), *self.kept.values()))
        return self.select(self.layouts[zone], dict(zip(self.kept, map(int, index), strict=True)))

    def select(self, layout: Grid, slices: dict[Hashable, Any]) -> Window:
        """The window of a zone, with these indexers of the dimensions that are kept."""
        where = {axis.dim: axis.indexer() for axis in layout.axes} | slices
        return Window(layout, {name: each.select(where) for name, each in self.layers.items()})

    def read_once(self, run: Run) -> "Windows":
        """With the layers in memory, if they are small and the zones would read them many times."""
        variables = {name: layer.variable for name, layer in self.layers.items()}
        wanted = sum(layout.size for layout in self.layouts) * math.prod(self.kept.values())
        # Scattered labels are held for the whole raster anyway, and each would read all of it.
        most = _ONCE_BYTES * (4 if any(each.is_sparse for each in self.layouts) else 1)
        if (
            len(self.layouts) == 1
            or wanted < max(each.size for each in variables.values())
            or sum(each.nbytes for each in variables.values()) > most
        ):
            return self
        (whole,) = loaded([Window(self.layouts[0], self.layers)], run)
        held = whole.holding({name: each.variable.values for name, each in whole.layers.items()})
        return replace(self, layers=held.layers)


def chunk_boxes(chunks: Sequence[Sequence[int]]) -> Iterator[Box]:
    """The box of each chunk of a Dask array, in C order."""
    edges = [np.cumsum((0, *each)).tolist() for each in chunks]
    return product(*([slice(*ends) for ends in pairwise(each)] for each in edges))


def _on_chunk(
    function: Callable[[Window, Box], T],
    bare: Window,
    box: Box,
    names: list[Hashable],
    *blocks: Any,
) -> T:
    return function(bare.holding(dict(zip(names, blocks, strict=True)), list(bare.sizes)), box)


def tiles(shape: tuple[int, ...], most: int) -> Iterator[Box]:
    """Boxes of at most ``most`` cells, whole along the first axis if possible, as rasters are."""
    sides = []
    for size in shape:
        sides.append(max(1, min(size, most)))
        most //= sides[-1]
    starts = [range(0, size, side) for size, side in zip(shape, sides, strict=True)]
    for corner in product(*starts):
        yield tuple(
            slice(start, min(start + side, size))
            for start, side, size in zip(corner, sides, shape, strict=True)
        )


def loaded(groups: Sequence[Any], run: Run) -> list[Any]:
    """The groups in memory. One computation serves all, so a chunk that they share is read once."""
    wanted = [
        {name: layer.variable.data for name, layer in group.layers.items() if layer.lazy}
        if group.lazy
        else {}
        for group in groups
    ]
    if not any(wanted):
        return list(groups)
    arrays = iter(run.compute([array for each in wanted for array in each.values()]))
    return [
        group.holding({name: next(arrays) for name in each}) if each else group
        for group, each in zip(groups, wanted, strict=True)
    ]


_STRIP_CELLS = 2**18


@dataclass(frozen=True, eq=False)
class Strip:
    """A box of cells, flattened in the order in which they are stored.

    Attributes
    ----------
    order
        The window's axes, from the slowest in memory to the fastest.
    valid
        The cells inside the zone that have every value, if that is not all of them.
    """

    box: Box
    order: tuple[int, ...]
    table: dict[Hashable, Any]
    weights: Array | None
    valid: Array | None
    inside: Array | None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.box[axis].stop - self.box[axis].start for axis in self.order)

    @property
    def n_inside(self) -> int:
        """How many of the cells lie in the zone."""
        return math.prod(self.shape) if self.inside is None else int(np.count_nonzero(self.inside))


def strips(window: Window, by_area: bool) -> Iterator[Strip]:
    """Every cell of a window that is in memory, once, but for strips outside the zone."""
    cells = window.layout
    zone = cells.zone
    if zone is not None and not zone.any():
        return
    arrays = {name: window.raw(name) for name in window.layers}
    strides = max((array.strides for array in arrays.values()), key=np.count_nonzero)
    order = tuple(int(axis) for axis in np.argsort(-np.abs(strides), kind="stable"))
    areas = cells.areas() if by_area else None

    for fastest_first in tiles(tuple(cells.shape[axis] for axis in order[::-1]), _STRIP_CELLS):
        box = tuple(fastest_first[::-1][order.index(axis)] for axis in range(len(order)))

        def flat(array: Array, box: Box = box) -> Array:
            return array[box].transpose(order).reshape(-1)

        inside = None if zone is None else flat(zone)
        if inside is not None and not inside.any():
            continue
        columns = {
            name: layer.packing.decode(flat(arrays[name]), name, layer.need)
            for name, layer in window.layers.items()
        }
        if WEIGHTS in columns:
            columns[WEIGHTS] = usable_weights(columns[WEIGHTS])
        valid = None if inside is None or inside.all() else inside
        for column in columns.values():
            if column.missing is not None:
                valid = ~column.missing if valid is None else valid & ~column.missing
        table = {name: column.values for name, column in columns.items()}
        weights = table.pop(WEIGHTS, None)
        if weights is None and areas is not None:
            weights = flat(np.broadcast_to(areas, cells.shape))
        yield Strip(box, order, table, weights, valid, inside)


def announce_loading(groups: Sequence[Group], why: str, fix: str) -> None:
    """Refuse grids too large to hold, and warn before a Dask array is loaded."""
    windows = [group for group in groups if isinstance(group, Window)]
    if not windows:
        return
    largest = max(windows, key=lambda window: window.layout.size)
    cells, layers = largest.layout.size, len(largest.layers)
    what = f"{why}, and so loads {cells:,} cells at once"
    check_memory(8 * cells * (2 * layers + 3), f"{what}. That", fix)
    if any(window.lazy for window in windows):
        warn(
            Diagnostic(
                "loads_dask_array",
                f"{what} ({8e-6 * cells * layers:,.3g} MB) from the Dask array. {fix}",
            )
        )
