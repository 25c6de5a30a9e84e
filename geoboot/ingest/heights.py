"""A third coordinate of scattered sites: the Z of their geometry, or a column such as a depth."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
import shapely

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import GeobootError
from geoboot.core.sites import Points
from geoboot.core.units import Axis, Units
from geoboot.ingest.crs import CRSInfo
from geoboot.ingest.projection import (
    CRSTransform,
    ProjectedSites,
    check_distinct,
    map_axis,
    place_points,
    with_axis,
)

#: The names that the first two entries of ``dim=`` may have for a table.
_PLANES = (("x", "y"), ("lon", "lat"), ("longitude", "latitude"))
#: The sites from which it is judged whether they lie on a surface, or fill a volume.
_PROBED = 5000


@dataclass(frozen=True, eq=False)
class Heights:
    """The third coordinate of each site, NaN where it is missing.

    Attributes
    ----------
    name
        The column or coordinate that holds it; None for the geometry's Z.
    metres
        The length of its unit, if that is known. Otherwise it is that of the sites' distances.
    """

    values: Array
    name: Hashable = None
    metres: float | None = None

    def take(self, index: Any) -> "Heights":
        return replace(self, values=self.values[index])

    def axis(self, crs_info: CRSInfo) -> Axis:
        """Its meaning beside x and y in this CRS."""
        ground = map_axis(crs_info).metres
        stretch = self.metres / ground if self.metres and ground else 1.0
        return Axis(self.metres or ground, stretch=stretch, unknown=crs_info.unknown)


def third_name(dim: Any) -> Hashable:
    """What a table's ``dim=`` names as its third axis; None if it names none."""
    names = tuple(dim) if isinstance(dim, list | tuple) else ()
    if dim is not None and not (len(names) <= 3 and names[:2] in _PLANES):
        raise GeobootError(
            f"dim={dim!r} cannot be used for a table. Give ('x', 'y', 'z') for the geometry's Z, "
            "('x', 'y', 'depth') for a column, or ('x', 'y') for the map alone. Other names are "
            "for xarray data."
        )
    return names[2] if len(names) == 3 else None


def z_of(shapes: Array) -> Array:
    """(n,): the mean Z of each geometry's vertices, NaN where it has none."""
    vertices, owner = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    counts = np.bincount(owner, minlength=len(shapes))
    return np.bincount(owner, vertices[:, 2], len(shapes)) / np.where(counts, counts, np.nan)


def vertical_unit(crs_info: CRSInfo) -> float | None:
    """The metres in a unit of Z, if the CRS has a vertical axis."""
    axes = [] if crs_info.crs is None else crs_info.crs.axis_info
    return next((a.unit_conversion_factor for a in axes if a.direction in ("up", "down")), None)


def place_sites(
    xy: Array,
    heights: Heights | None,
    crs_info: CRSInfo,
    region: Any,
    keep_plane: bool,
    distinct: bool,
) -> ProjectedSites:
    """``place_points``, and then any heights that vary as the last axis.

    With ``distinct``, rows that repeat too few sites are refused.
    """
    if heights is not None and not keep_plane and not np.ptp(heights.values):
        heights = None
    if distinct:
        check_distinct(xy if heights is None else np.column_stack([xy, heights.values]))
    if heights is None:
        return place_points(xy, crs_info, region, keep_plane)
    axis = heights.axis(crs_info)
    if keep_plane or np.ptp(xy, axis=0).any():
        return with_axis(place_points(xy, crs_info, region, keep_plane), heights.values, axis)
    borehole = Points(heights.values[:, None] * axis.stretch, Units((axis,)))
    return ProjectedSites(borehole, CRSTransform(crs_info))


def probed(count: int) -> slice:
    """Some of so many sites, for the two checks below."""
    return slice(0, count, 1 + count // _PROBED)


def _nearest(xy: Array, crs_info: CRSInfo) -> tuple[Array, Array]:
    """Each site's nearest neighbour on the map, and the distance to it."""
    places = CRSTransform.for_sites(xy, crs_info).project(xy)
    distances, pairs = scipy.spatial.cKDTree(places).query(places, 2)
    own = pairs[:, 1] == np.arange(len(pairs))
    return np.where(own, pairs[:, 0], pairs[:, 1]), distances[:, 1]


def left_out(
    xy: Array, heights: Array, crs_info: CRSInfo, what: str, dim: tuple[Hashable, ...]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """A note if heights that were not named vary, or a warning if they lie on no one surface."""
    known = np.isfinite(xy.sum(axis=1) + heights)
    heights = heights[known]
    if len(heights) < 2 or not np.ptp(heights):
        return (), ()
    nearest, _ = _nearest(xy[known], crs_info)
    # On a surface, neighbours' heights have a correlation of over a half.
    if np.mean((heights - heights[nearest]) ** 2) < heights.var():
        return (f"{what} is not used; dim={dim!r} would make it a third axis",), ()
    message = (
        f"The sites differ in {what}, which is not used, so what they share at one height is "
        f"missed. Give dim={dim!r} to use it, or dim={dim[:2]!r} to say that only the map counts."
    )
    return (), (Diagnostic("height_ignored", message),)


def too_thin(xy: Array, heights: Heights, crs_info: CRSInfo) -> tuple[str, ...]:
    """A warning if the third axis is so short that no distance notices it."""
    values = heights.values.ravel() * heights.axis(crs_info).stretch
    places = np.unique(xy[np.isfinite(xy.sum(axis=1))], axis=0)
    if len(places) < 2:
        return ()
    spacing = np.median(_nearest(places, crs_info)[1])
    span = np.ptp(values[np.isfinite(values)]) if np.isfinite(values).any() else 0
    if not 0 < span < spacing / 2:
        return ()
    message = (
        f"The third axis spans {span:.3g}, and neighbouring sites are {spacing:.3g} "
        "apart, so it hardly changes any distance. If dependence reaches further along the layers "
        "than across them, multiply the third coordinate by that ratio, or give the layers as "
        "cluster=."
    )
    return (Diagnostic("thin_volume", message),)
