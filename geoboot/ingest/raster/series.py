"""The series in the cells of a cube, handed to workers in blocks."""

import math
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any, TypeVar

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.run import Run
from geoboot.core.workers import one_blas_thread
from geoboot.ingest.columns import Column
from geoboot.ingest.raster.windows import Box, Windows, chunk_boxes, tiles

T = TypeVar("T")

#: A worker takes this many values at a time, and at most so many blocks are loaded together.
_BLOCK_VALUES, _BLOCKS_AT_ONCE = 2**21, 32
#: From memory it takes at most this many series, so that a small map is shared out too.
_SERIES = 2**11


def map_series(
    windows: Windows, name: Hashable, function: Callable[[Array, Column], T], run: Run
) -> list[T]:
    """``function(their numbers, a layer's values)`` for blocks of the slices of one axis.

    The values run slice by slice. The blocks depend on the data's chunks, but not on the workers.
    """
    (layout,), shape = windows.layouts, tuple(windows.kept.values())
    window, most = windows.select(layout, {}), max(_BLOCK_VALUES // layout.size, 1)
    layer, sizes = window.layers[name], windows.kept | window.sizes
    decode = partial(layer.packing.decode, name=name, need=layer.need)

    def on_block(part: Box, box: Box, block: Any) -> T:
        index = [np.arange(at.start, at.stop) + of.start for at, of in zip(box, part, strict=False)]
        numbers = np.ravel_multi_index(np.ix_(*index), shape).reshape(-1)
        return function(numbers, decode(np.asarray(block).reshape(-1)))

    # Dask streams chunks that cover a small map. Others must be regrouped, a part at a time.
    chunk = [max(layer.variable.chunksizes.get(dim, [size])) for dim, size in windows.kept.items()]
    streams = layer.lazy and math.prod(chunk) <= _BLOCKS_AT_ONCE * most
    found: list[T] = []
    for part in _rows(shape, math.prod(shape) if streams else _BLOCKS_AT_ONCE * most):
        cut = dict(zip(windows.kept, part, strict=True))
        lengths = {dim: at.stop - at.start for dim, at in cut.items()}
        array, task = (
            layer.select(cut).variable.set_dims(sizes | lengths).data,
            partial(on_block, part),
        )
        if layer.lazy:
            found += _on_chunks(task, array, most * layout.size, run)
        else:
            blocks = [(box, array[box]) for box in _rows(array.shape[:-1], min(most, _SERIES))]
            found += run.map(
                partial(_unpacked, task),
                blocks,
                label="cells",
                python_bound=True,
                small_arrays=True,
            )
    return found


def _unpacked(task: Callable[[Box, Any], T], block: tuple[Box, Array]) -> T:
    return task(*block)


def _on_chunks(task: Callable[[Box, Any], T], array: Any, most: int, run: Run) -> list[T]:
    """``task(box, values)`` on chunks of about ``most`` values, whole along the last axis."""
    import dask

    chunks = (*["auto"] * (array.ndim - 1), -1)
    array = array.rechunk(chunks, block_size_limit=most * array.itemsize, method="tasks")
    blocks = zip(chunk_boxes(array.chunks), array.to_delayed().flat, strict=True)
    with one_blas_thread():
        return run.compute(
            [dask.delayed(partial(task, box), pure=False)(each) for box, each in blocks]
        )


def _rows(shape: tuple[int, ...], most: int) -> Iterator[Box]:
    """Boxes of at most ``most`` cells, whole along the last axis if possible."""
    return (box[::-1] for box in tiles(shape[::-1], most))
