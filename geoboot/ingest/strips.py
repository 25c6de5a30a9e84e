"""A chunk of a raster, as strips of rows small enough to stay in the processor's cache."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoboot.core.arrays import Array
from geoboot.ingest.columns import usable_weights
from geoboot.ingest.parts import WEIGHTS
from geoboot.ingest.windows import Box, Window, tiles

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
