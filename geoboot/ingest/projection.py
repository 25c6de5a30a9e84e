"""The way from the data's coordinates to a sample's metric coordinates, and back."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyproj
import shapely

from geoboot.core.arrays import Array, extent
from geoboot.core.errors import GeobootError
from geoboot.core.sites import FEWEST_SITES, Points, Sites, check_enough
from geoboot.core.units import Axis, Units
from geoboot.ingest.crs import EARTH_RADIUS, CRSInfo, unit_vectors
from geoboot.ingest.longitudes import middle_of, polygonal, recentre, wrap

#: Sites further than this from their centre, in degrees, are too distorted on a plane.
PLANE_REACH = 60.0


@dataclass(frozen=True, eq=False)
class CRSTransform:
    """An optional equal-area projection, then a linear map.

    Attributes
    ----------
    middle
        For longitudes: they are taken within 180 degrees of this one.
    centre
        The longitude and latitude of a Lambert azimuthal projection, if there is one.
    on_sphere
        The sample is in 3-D chord coordinates instead.
    matrix
        Scales a grid's axes, or turns a transect onto the first axis.
    """

    crs_info: CRSInfo = field(default_factory=CRSInfo)
    middle: float | None = None
    centre: tuple[float, float] | None = None
    on_sphere: bool = False
    matrix: Array | None = None

    @classmethod
    def for_sites(cls, xy: Array, crs_info: CRSInfo) -> "CRSTransform":
        """The transform that measures these scattered sites best."""
        if not crs_info.curved:
            return cls(crs_info)
        degrees = crs_info.to_degrees(xy)
        middle, vectors = middle_of(degrees[:, 0]), unit_vectors(degrees)
        mean = np.array([column.mean() for column in vectors.T])
        return replace(cls.about(crs_info, mean, (vectors @ mean).min()), middle=middle)

    @classmethod
    def about(cls, crs_info: CRSInfo, mean: Array, least: float) -> "CRSTransform":
        """For sites whose directions have this ``mean``, and at ``least`` this product with it."""
        nearness = least / max(float(np.linalg.norm(mean)), 1e-300)
        reach = np.degrees(np.arccos(min(nearness, 1.0)))
        if reach >= PLANE_REACH:
            return cls(crs_info, on_sphere=True)
        # Rounding keeps the order of the rows from moving the centre.
        centre = np.degrees(np.arctan2([mean[1], mean[2]], [mean[0], np.hypot(*mean[:2])]))
        east, north = np.round(centre, 7)
        if 90 - abs(north) <= reach / 4:
            # So near a pole, the centre's longitude would turn the map at random.
            east, north = 0.0, np.copysign(90, north)
        return cls(crs_info, centre=(float(east), float(north)))

    @property
    def crs(self) -> pyproj.CRS | None:
        return self.crs_info.crs

    @cached_property
    def _projection(self) -> pyproj.Transformer:
        assert self.centre is not None
        ellipsoid = self.crs.ellipsoid if self.crs else None
        assert ellipsoid is not None
        return pyproj.Transformer.from_pipeline(
            f"+proj=laea +lon_0={self.centre[0]:.7f} +lat_0={self.centre[1]:.7f} "
            f"+a={ellipsoid.semi_major_metre} +b={ellipsoid.semi_minor_metre}"
        )

    def turned(self, direction: Array) -> "CRSTransform":
        """The same transform with ``direction``, a unit vector, as its first axis."""
        return replace(self, matrix=np.array([direction, [-direction[1], direction[0]]]))

    def project(self, xy: Array) -> Array:
        """(n, 2) in the data's CRS to sample coordinates: (n, 2), or (n, 3) on the sphere."""
        if self.on_sphere:
            return EARTH_RADIUS * unit_vectors(self.crs_info.to_degrees(xy))
        if self.centre is not None:
            xy = np.column_stack(self._projection.transform(*self.crs_info.to_degrees(xy).T))
        elif self.middle is not None:
            xy = np.column_stack([wrap(xy[:, 0], self.middle), xy[:, 1]])
        return xy if self.matrix is None else xy @ self.matrix.T

    def unproject(self, coordinates: Array) -> Array:
        """The inverse of ``project``."""
        if self.on_sphere:
            x, y, z = coordinates.T
            east, north = np.degrees(np.arctan2([y, z], [x, np.hypot(x, y)]))
        else:
            xy = coordinates if self.matrix is None else coordinates @ np.linalg.inv(self.matrix).T
            if self.centre is None:
                return xy
            east, north = self._projection.transform(xy[:, 0], xy[:, 1], direction="INVERSE")
        assert self.middle is not None
        return self.crs_info.from_degrees(np.column_stack([wrap(east, self.middle), north]))

    def to_sample(self, geometries: Any) -> Any:
        """Shapely geometries in the data's CRS, in the sample's plane."""
        if self.on_sphere:
            raise GeobootError(
                "The sites span too much of the globe to lay shapes on a plane. Analyse a part "
                "of it at a time."
            )
        if isinstance(geometries, shapely.Geometry):
            return self._shape_to_sample(geometries)
        shapes = np.array(geometries, dtype=object)
        points = shapely.get_dimensions(shapes) < 1
        shapes[points] = shapely.transform(shapes[points], self.project)
        shapes[~points] = [self._shape_to_sample(shape) for shape in shapes[~points]]
        return shapes

    def _shape_to_sample(self, shape: Any) -> Any:
        if self.middle is None or shape.area == 0:
            return shapely.transform(shape, self.project)
        if self.crs_info.geographic:
            shape = recentre(shape, self.middle)
        if self.centre is None:
            return shapely.transform(shape, self.project)
        projected = polygonal(shapely.make_valid(shapely.transform(_dense(shape), self.project)))
        if self.crs_info.geographic and shape.bounds[2] - shape.bounds[0] > 360 - 1e-6:
            # Round a pole, the seam becomes a slit of no width, which no block could cross.
            width = 1e-7 * np.sqrt(projected.area)
            return projected.buffer(width, join_style="mitre")
        return projected

    def to_data(self, geometries: Any) -> Any:
        """Shapely geometries in the sample's plane, in the data's CRS."""
        if self.centre is not None:
            geometries = _dense(geometries, 8)
        return shapely.transform(geometries, self.unproject)

    def reaches(self, region: Any) -> bool:
        """Whether the whole region lies on the near side of the globe."""
        if self.centre is None:
            return not self.on_sphere
        corners = self.crs_info.to_degrees(shapely.get_coordinates(_dense(region, 16)))
        return bool((unit_vectors(corners) @ unit_vectors(np.array([self.centre]))[0]).min() > 0)


def _dense(shapes: Any, pieces: int = 256) -> Any:
    """Add vertices, so that straight edges bend as they should in another projection."""
    bounds = shapely.bounds(shapes)
    span = np.nan_to_num(np.max(bounds[..., 2:] - bounds[..., :2], axis=-1))
    return shapely.segmentize(shapes, np.where(span > 0, span / pieces, 1.0))


def line_direction(xy: Array) -> Array | None:
    """The direction of the line on which all sites lie, if there is one."""
    spans = np.diff(extent(xy), axis=0)[0]
    longer = xy[:, int(spans[1] > spans[0] * (1 + 1e-9))]
    first = xy[longer.argmin()]
    direction = xy[longer.argmax()] - first
    length = float(np.hypot(*direction))
    if length == 0:
        return None
    normal = np.array([-direction[1], direction[0]]) / length
    for rows in (xy[:100], xy):
        if np.abs((rows - first) @ normal).max() > 1e-5 * length:
            return None
    return direction / length


@dataclass(frozen=True, eq=False)
class ProjectedSites:
    """Some of a layout's sites, in metric coordinates.

    ``areas`` are the relative areas of the cells of a longitude/latitude grid, and ``dates`` the
    sites' places along a grid's axis of time, if that is not among their coordinates.
    """

    sites: Sites
    transform: CRSTransform
    areas: Array | None = None
    dates: Array | None = None


def check_distinct(coordinates: Array) -> None:
    """Refuse rows that repeat too few sites."""
    if len(np.unique(coordinates[:200], axis=0)) < FEWEST_SITES:
        check_enough(len(np.unique(coordinates, axis=0)), "distinct sites")


def map_axis(crs_info: CRSInfo) -> Axis:
    """The meaning of scattered sites' x and y, once they are projected."""
    metres = 1.0 if crs_info.curved else crs_info.metres or crs_info.unit
    return Axis(metres, unknown=crs_info.unknown)


def place_points(xy: Array, crs_info: CRSInfo, region: Any, keep_plane: bool) -> ProjectedSites:
    """Project sites if their CRS needs it, and lay a transect out along one axis."""
    transform = CRSTransform.for_sites(xy, crs_info)
    coordinates = transform.project(xy)
    axis = map_axis(crs_info)
    if transform.on_sphere:
        return ProjectedSites(Points(coordinates, Units((axis,) * 3), on_sphere=True), transform)
    if not keep_plane and (transect := _transect(xy, coordinates, transform)) is not None:
        return ProjectedSites(Points(transect[0][:, None], Units((axis,))), transect[1])
    outline = None
    if region is not None and transform.reaches(region):
        outline = transform.to_sample(region)
    return ProjectedSites(Points(coordinates, Units((axis,) * 2), outline), transform)


def _transect(
    xy: Array, plane: Array, transform: CRSTransform
) -> tuple[Array, CRSTransform] | None:
    direction = line_direction(plane)
    if direction is not None:
        return plane @ direction, transform.turned(direction)
    if transform.middle is None:
        return None
    # A parallel, or any line drawn in degrees, is an arc once projected: measure along it.
    if transform.crs_info.geographic:
        xy = np.column_stack([wrap(xy[:, 0], transform.middle), xy[:, 1]])
    direction = line_direction(xy)
    if direction is None:
        return None
    order = np.argsort(xy @ direction)
    chord = plane[order[-1]] - plane[order[0]]
    chord /= np.hypot(*chord)
    along = np.empty(len(xy))
    along[order] = np.cumsum(np.hypot(*np.diff(plane[order], axis=0, prepend=plane[order[:1]]).T))
    return along + plane[order[0]] @ chord, transform.turned(chord)


def with_axis(projected: ProjectedSites, positions: Array, axis: Axis) -> ProjectedSites:
    """Sites on a map, with a further axis such as time or depth."""
    sites = projected.sites
    if sites.on_sphere:
        raise GeobootError(
            "Sites over the whole globe cannot take a third dimension, but for time under "
            "method='auto'. Leave it out of dim= to get one result a slice, or average over it."
        )
    if sites.ndim == 3:
        raise GeobootError(
            "Sites in a volume cannot take a fourth dimension, but for time under method='auto'. "
            "Leave one out of dim=."
        )
    coordinates = np.column_stack([sites.coordinates, positions * axis.stretch])
    return replace(projected, sites=Points(coordinates, Units((*sites.units.axes, axis))))
