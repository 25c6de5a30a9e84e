"""A polygon as weighted nodes, for averages over it."""

import copy
import math
from typing import Any

import numpy as np
import shapely

from geoboot.core.arrays import Array, group_sums

#: Each node stands for this many probes a side, which places and weights it well on an edge.
_PROBES = 4
_MOST_PROBES = 1_000_000


def _part_nodes(part: Any, side: float) -> tuple[Array, Array]:
    """Cells of about this side, laid along the part's longest extent so that slivers get some."""
    corners = shapely.get_coordinates(shapely.oriented_envelope(part))
    if part.envelope.area < 4 * part.area or len(corners) < 4:
        corners = shapely.get_coordinates(part.envelope)
    edges = corners[[1, 3]] - corners[0]
    lengths = np.linalg.norm(edges, axis=1)
    side = max(side, _PROBES * math.sqrt(lengths.prod() / _MOST_PROBES))
    counts = np.maximum(np.round(lengths / side), 1)
    counts = np.minimum(counts, math.ceil(lengths.prod() / side**2)).astype(int)
    probes = np.indices(tuple(counts * _PROBES)).reshape(2, -1).T
    places = corners[0] + (probes + 0.5) / (counts * _PROBES) @ edges
    inside = shapely.contains_xy(copy.copy(part), *places.T)
    if not inside.any():
        return shapely.get_coordinates(part.point_on_surface()), np.array([part.area])
    cells = np.unique(probes[inside] // _PROBES @ [counts[1], 1], return_inverse=True)[1]
    held = np.bincount(cells)
    centres = group_sums(cells, places[inside], len(held)) / held[:, None]
    return centres, held * (part.area / held.sum())


def area_nodes(polygon: Any, count: int) -> tuple[Array, Array]:
    """About ``count`` (k, 2) nodes of a valid (Multi)Polygon, and the area each stands for."""
    side = math.sqrt(polygon.area / count)
    parts = [_part_nodes(part, side) for part in shapely.get_parts(polygon) if part.area > 0]
    nodes, areas = zip(*parts, strict=True)
    return np.vstack(nodes), np.concatenate(areas)
