"""One zone of one slice of a grid, read only when it is needed."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from geoboot.core.arrays import BATCH_ELEMENTS, Array
from geoboot.core.run import Run
from geoboot.core.workers import is_client
from geoboot.ingest.cells import Cells
from geoboot.ingest.columns import Column, Need
from geoboot.ingest.metadata import Packing
from geoboot.ingest.parts import Part

T = TypeVar("T")
Box = tuple[slice, ...]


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
class Window(Part):
    """The layers over a layout's cells."""

    layout: Cells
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

    def crop(self, box: Box) -> "Window":
        indexers = dict(zip(self.sizes, box, strict=True))
        layers = {name: layer.select(indexers) for name, layer in self.layers.items()}
        return Window(self.layout.crop(box), layers)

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
        edges = [np.cumsum((0, *each)).tolist() for each in chunks]
        bare = Window(self.layout, {**self.layers, **{name: self._stub(name) for name in arrays}})
        tasks = []
        for place in np.ndindex(*map(len, chunks)):
            box = tuple(
                slice(edge[at], edge[at + 1]) for edge, at in zip(edges, place, strict=True)
            )
            task = partial(_on_chunk, function, bare.crop(box), box, list(blocks))
            tasks.append(dask.delayed(task, pure=False)(*(each[place] for each in blocks.values())))
        return _compute(tasks, run)

    def _stub(self, name: Hashable) -> Layer:
        """A layer without its Dask graph, which a task must not carry."""
        return replace(self.layers[name], variable=xr.Variable((), 0))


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


def loaded(parts: Sequence[Any], run: Run) -> list[Any]:
    """The parts in memory. One computation serves all, so a chunk that they share is read once."""
    wanted = [
        {name: layer.variable.data for name, layer in part.layers.items() if layer.lazy}
        if part.lazy
        else {}
        for part in parts
    ]
    if not any(wanted):
        return list(parts)
    arrays = iter(_compute([array for each in wanted for array in each.values()], run))
    return [
        part.holding({name: next(arrays) for name in each}) if each else part
        for part, each in zip(parts, wanted, strict=True)
    ]


def _compute(collections: list[Any], run: Run) -> list[Any]:
    """Compute on the user's workers, or else on the scheduler that Dask is set to use."""
    import dask

    options: dict[str, Any] = {}
    if is_client(run.workers) or isinstance(run.workers, Executor):
        options = {"scheduler": run.workers}
    elif run.workers > 1:
        options = {"num_workers": run.workers}
    with run.watching_dask():
        return list(dask.compute(*collections, **options))
