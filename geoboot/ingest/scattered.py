"""Scattered sites in the data's coordinates, to ``Points``."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.core.sites import Points
from geoboot.core.units import Axis, Units
from geoboot.ingest.longitudes import wrap
from geoboot.ingest.parts import FEWEST_SITES, Layout, Placed, check_enough
from geoboot.ingest.placement import Ground, Placement, line_direction


@dataclass(eq=False)
class Scattered(Layout):
    """Sites on a map, as (n, 2) in the CRS of ``ground``."""

    xy: Array
    ground: Ground
    region: Any = None

    def __post_init__(self) -> None:
        self.size = len(self.xy)

    def _place(self, keep: Array, keep_plane: bool) -> Placed:
        xy = self.xy if keep.all() else self.xy[keep]
        return place_points(xy, self.ground, self.region, keep_plane)


def check_distinct(coordinates: Array) -> None:
    """Refuse rows that repeat too few sites."""
    if len(np.unique(coordinates[:200], axis=0)) < FEWEST_SITES:
        check_enough(len(np.unique(coordinates, axis=0)), "distinct sites")


def place_points(xy: Array, ground: Ground, region: Any, keep_plane: bool) -> Placed:
    """Project sites if their CRS needs it, and lay a transect out along one axis."""
    check_distinct(xy)
    placement = Placement.for_sites(xy, ground)
    coordinates = placement.project(xy)
    axis = Axis(metres=1.0 if ground.curved else ground.metres)
    if placement.on_sphere:
        return Placed(Points(coordinates, Units((axis,) * 3), on_sphere=True), placement)
    if not keep_plane and (transect := _transect(xy, coordinates, placement)) is not None:
        return Placed(Points(transect[0][:, None], Units((axis,))), transect[1])
    outline = None
    if region is not None and placement.reaches(region):
        outline = placement.to_sample(region)
    return Placed(Points(coordinates, Units((axis,) * 2), outline), placement)


def _transect(xy: Array, plane: Array, placement: Placement) -> tuple[Array, Placement] | None:
    direction = line_direction(plane)
    if direction is not None:
        return plane @ direction, placement.turned(direction)
    if placement.middle is None:
        return None
    # A parallel, or any line drawn in degrees, is an arc once projected: measure along it.
    if placement.ground.geographic:
        xy = np.column_stack([wrap(xy[:, 0], placement.middle), xy[:, 1]])
    direction = line_direction(xy)
    if direction is None:
        return None
    order = np.argsort(xy @ direction)
    chord = plane[order[-1]] - plane[order[0]]
    chord /= np.hypot(*chord)
    along = np.empty(len(xy))
    along[order] = np.cumsum(np.hypot(*np.diff(plane[order], axis=0, prepend=plane[order[:1]]).T))
    return along + plane[order[0]] @ chord, placement.turned(chord)


def with_axis(placed: Placed, positions: Array, axis: Axis) -> Placed:
    """Sites on a map, with a further axis such as time or depth."""
    sites = placed.sites
    if sites.on_sphere:
        raise GeobootError(
            "Sites over the whole globe cannot take a third dimension. Leave it out of dim= to "
            "get one result a slice, or average over it first."
        )
    coordinates = np.column_stack([sites.coordinates, positions * axis.stretch])
    return replace(placed, sites=Points(coordinates, Units((*sites.units.axes, axis))))
