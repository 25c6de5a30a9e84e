"""A polygon as weighted nodes, for averages over it."""

import math
from typing import Any

import numpy as np
import shapely

from geoboot.core.arrays import Array, extent
from geoboot.geometry.containment import covers_grid

#: Each node stands for this many probes a side, which places and weights it well on an edge.
_PROBES = 4
_FEWEST_ACROSS = 8
_MOST_PROBES = 1_000_000


def _box(part: Any) -> tuple[Array, Array, Array]:
    """The corner, axes and sides of a box round the part: upright, unless that is mostly empty."""
    points, axes = shapely.get_coordinates(part.convex_hull), np.eye(2)
    offsets = points - points[0]
    if part.envelope.area > 4 * part.convex_hull.area:
        # shapely's oriented_envelope fails to cover some slivers.
        axes = np.linalg.svd(offsets, full_matrices=False)[2]
    low, high = extent(offsets @ axes.T)
    return points[0] + low @ axes, axes, high - low


def _part_nodes(part: Any, side: float) -> tuple[Array, Array]:
    """Cells of about this side, laid along the part's longest extent so that slivers get some."""
    corner, axes, lengths = _box(part)
    side = max(side, _PROBES * math.sqrt(lengths.prod() / _MOST_PROBES))
    total = math.ceil(lengths.prod() / side**2 - 1e-6)  # A rectangle's is a whole number.
    across = min(max(round(lengths.min() / side), _FEWEST_ACROSS), math.isqrt(total))
    counts = np.where(np.arange(2) == lengths.argmin(), across, round(total / across))
    sides = zip(corner @ axes.T, counts * _PROBES, lengths, strict=True)
    x, y = (low + (np.arange(k) + 0.5) / k * length for low, k, length in sides)
    inside = covers_grid(shapely.transform(part, lambda xy: xy @ axes.T), x, y, edges=False)
    if not inside.any():
        return shapely.get_coordinates(part.point_on_surface()), np.array([part.area])
    # The probes of each cell that are inside, counted by their column and by their row.
    inside = inside.view(np.uint8).reshape(counts[0], _PROBES, counts[1], _PROBES)
    columns, rows = (sum(np.moveaxis(inside, axis, 0)) for axis in (3, 1))
    sums = (
        np.einsum("ipj,ip->ij", columns, x.reshape(-1, _PROBES)),
        np.einsum("ijp,jp->ij", rows, y.reshape(-1, _PROBES)),
    )
    held = np.sum(columns, axis=1)
    held, centres = held[held > 0], np.stack(sums, axis=-1)[held > 0]
    centres = centres / held[:, None] @ axes
    return centres, held * (part.area / held.sum())


def area_nodes(polygon: Any, count: int) -> tuple[Array, Array]:
    """About ``count`` (k, 2) nodes of a valid (Multi)Polygon, and the area each stands for."""
    side = math.sqrt(polygon.area / count)
    parts = [_part_nodes(part, side) for part in shapely.get_parts(polygon) if part.area > 0]
    nodes, areas = zip(*parts, strict=True)
    return np.vstack(nodes), np.concatenate(areas)
