"""How a polygon covers the cells of a grid, exactly, in time linear in its vertices and the cells.

Nothing here prepares or changes a shapely geometry, so threads can share one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from geoboot.core.arrays import Array

#: Lengths that differ by less than this share of a region's side are equal.
TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Cover:
    """For each cell, the share inside the region, and whether its outline passes through."""

    share: Array
    crossed: Array

    @property
    def inside(self) -> Array:
        """The cells that lie wholly inside."""
        return (self.share > 0.5) & ~self.crossed

    @property
    def touched(self) -> Array:
        """The cells that hold some of the region."""
        return (self.share > 0.5) | self.crossed


def ring_segments(polygon: Any) -> tuple[Array, Array]:
    """The (m, 2) starts and ends of a (Multi)Polygon's edges, with the inside on their right."""
    rings = shapely.get_rings(shapely.get_parts(shapely.normalize(polygon)))
    vertices, ring = shapely.get_coordinates(rings, return_index=True)
    joined = ring[1:] == ring[:-1]
    return vertices[:-1][joined], vertices[1:][joined]


def _cut(starts: Array, ends: Array, lines: Array, axis: int) -> tuple[Array, Array]:
    """Cut segments wherever they cross one of the lines, keeping their direction."""
    begin, finish = starts[:, axis], ends[:, axis]
    first = np.searchsorted(lines, np.minimum(begin, finish), "right")
    cuts = np.maximum(np.searchsorted(lines, np.maximum(begin, finish), "left") - first, 0)
    owner = np.repeat(np.arange(len(cuts)), cuts)
    rank = np.arange(len(owner)) - (np.cumsum(cuts) - cuts)[owner]
    line = first[owner] + np.where((finish > begin)[owner], rank, cuts[owner] - 1 - rank)
    along = (lines[line] - begin[owner]) / (finish - begin)[owner]
    points = starts[owner] + along[:, None] * (ends[owner] - starts[owner])
    return np.insert(starts, owner + 1, points, axis=0), np.insert(ends, owner, points, axis=0)


def polygon_cover(starts: Array, ends: Array, lines: Sequence[Array]) -> Cover:
    """The cover of the cells between ascending x and y ``lines`` that span the polygon.

    Each piece of the outline adds the signed area below it to its own column of cells.
    """
    for axis in range(2):
        starts, ends = _cut(starts, ends, lines[axis], axis)
    middles, run = (starts + ends) / 2, ends[:, 0] - starts[:, 0]
    cells, clear = [], np.ones(len(run), bool)
    for middle, edges in zip(middles.T, lines, strict=True):
        cell = np.clip(np.searchsorted(edges, middle) - 1, 0, len(edges) - 2)
        clear &= (middle > edges[cell] + TOLERANCE) & (middle < edges[cell + 1] - TOLERANCE)
        cells.append(cell)
    widths, heights = map(np.diff, lines)
    shape = len(widths), len(heights)
    numbers = cells[0] * shape[1] + cells[1]
    run = run / widths[cells[0]]
    above = (lines[1][cells[1] + 1] - middles[:, 1]) / heights[cells[1]]
    whole, unfilled = (
        np.bincount(numbers, each, shape[0] * shape[1]).reshape(shape)
        for each in (run, run * above)
    )
    crossed = np.zeros(shape, bool)
    crossed.flat[numbers[clear]] = True
    return Cover(np.clip(np.cumsum(whole[:, ::-1], axis=1)[:, ::-1] - unfilled, 0, 1), crossed)


def box_cover(lines: Sequence[Array]) -> Cover:
    """The cover of the unit box in any dimension, by cells whose lines start at zero."""
    share, crossed = np.ones(()), np.zeros((), bool)
    for edges in lines:
        cut = (edges[:-1] < 1 - TOLERANCE) & (edges[1:] > 1 + TOLERANCE)
        part = np.where(cut, (1 - edges[:-1]) / np.diff(edges), edges[:-1] < 1 - TOLERANCE)
        share, crossed = np.multiply.outer(share, part), np.logical_or.outer(crossed, cut)
    return Cover(share, crossed & (share > 0))
