"""The series in the cells of a cube, handed to workers in blocks."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.run import Run
from geoboot.core.workers import one_blas_thread, thread_count
from geoboot.ingest.columns import Column
from geoboot.ingest.raster.windows import Box, Windows, chunk_boxes, tiles

T = TypeVar("T")

#: The values in a block, and the blocks that are loaded together unless there are more threads.
_BLOCK_VALUES, _BLOCKS_AT_ONCE = 2**21, 32
#: From memory it takes at most this many series, so that a small map is shared out too.
_SERIES = 2**11


def map_series(
    windows: Windows, name: Hashable, function: Callable[[Array, Column], T], run: Run
) -> list[T]:
    """``function(their numbers, a layer's values)`` for blocks of the slices of one axis.

    The values run slice by slice.
    """
    (layout,), shape = windows.layouts, tuple(windows.kept.values())
    window, most = windows.select(layout, {}), max(_BLOCK_VALUES // layout.size, 1)
    layer, sizes = window.layers[name], windows.kept | window.sizes
    decode = partial(layer.packing.decode, name=name, need=layer.need)

    def on_block(part: Box, box: Box, block: Any) -> T:
        index = [np.arange(at.start, at.stop) + of.start for at, of in zip(box, part, strict=False)]
        numbers = np.ravel_multi_index(np.ix_(*index), shape).reshape(-1)
        return function(numbers, decode(np.asarray(block).reshape(-1)))

    found: list[T] = []
    at_once = max(_BLOCKS_AT_ONCE, 2 * thread_count(run.workers)) * most
    chunks = [layer.variable.chunksizes.get(dim, [size]) for dim, size in windows.kept.items()]
    for part in _parts(chunks, at_once):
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


def _parts(chunks: Sequence[Sequence[int]], most: int) -> Iterator[Box]:
    """Boxes of at most ``most`` cells of a map: of whole chunks, unless one chunk has more."""
    edges = [np.cumsum((0, *each)).tolist() for each in chunks]
    if not (count := most // math.prod(map(max, chunks))):
        return _rows(tuple(each[-1] for each in edges), most)
    return (
        tuple(slice(edge[at.start], edge[at.stop]) for edge, at in zip(edges, box, strict=True))
        for box in _rows(tuple(map(len, chunks)), count)
    )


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
