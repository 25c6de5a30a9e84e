"""The way from the data's coordinates to a sample's metric coordinates, and back."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyproj
import shapely

from geoboot.core.arrays import Array, extent
from geoboot.core.errors import GeobootError
from geoboot.core.sites import FEWEST_SITES, Points, Sites, check_enough
from geoboot.core.units import Axis, Units
from geoboot.ingest.longitudes import middle_of, polygonal, recentre, wrap

EARTH_RADIUS = 6_371_008.8
#: Sites further than this from their centre, in degrees, are too distorted on a plane.
PLANE_REACH = 60.0
#: A point that comes back from another CRS more than this many metres off has no place in it.
_ROUND_TRIP = 1000.0


@dataclass(frozen=True, eq=False)
class CRSInfo:
    """A CRS, if there is one, with the properties that are slow to get from pyproj.

    Attributes
    ----------
    unknown
        With no CRS: why the data cannot be placed on the Earth, if they plainly lie somewhere.
    numbered
        Their x and y only count the cells of a map, so no polygon can be in their units.
    unit
        With no CRS: the length of their unit in metres, if the coordinates name one.
    """

    crs: pyproj.CRS | None = None
    unknown: str | None = None
    numbered: bool = False
    unit: float | None = None

    @cached_property
    def _horizontal(self) -> pyproj.CRS | None:
        """Without any height or shift of datum that is wrapped round it."""
        crs = self.crs
        while crs is not None and (crs.is_bound or crs.is_compound):
            crs = crs.source_crs if crs.is_bound else crs.sub_crs_list[0]
        return crs

    @cached_property
    def _projection(self) -> Any:
        crs = self._horizontal
        return crs.coordinate_operation if crs and crs.is_projected else None

    @cached_property
    def geographic(self) -> bool:
        return self.crs is not None and self.crs.is_geographic

    @property
    def rotated(self) -> bool:
        """Its degrees are about a rotated pole."""
        return self._horizontal is not None and self.geographic and self._horizontal.is_derived

    @cached_property
    def mercator(self) -> bool:
        """The projection is Web Mercator or its like, whose metres are not ground metres."""
        name = self._projection.method_name if self._projection else ""
        return name.startswith(("Mercator", "Popular Visualisation"))

    @property
    def satellite_height(self) -> float | None:
        """For a geostationary view: CRS units in one radian of scan angle."""
        for each in self._projection.params if self._projection else ():
            if each.name.lower() == "satellite height":
                return each.value * each.unit_conversion_factor / (self.metres or 1)
        return None

    @cached_property
    def period(self) -> float | None:
        """The change in x that goes once round the globe, where x is like a longitude."""
        if not self.mercator:
            return 360.0 if self.geographic else None
        x = self.from_degrees(np.column_stack([np.arange(4.0), np.zeros(4)]))[:, 0]
        return 360 * float(np.median(np.abs(np.diff(x))))

    @property
    def curved(self) -> bool:
        return self.geographic or self.mercator

    @cached_property
    def metres(self) -> float | None:
        """The length of one unit of a projected CRS."""
        if self.crs is None or self.geographic or not self.crs.axis_info:
            return None
        axis = self.crs.axis_info[0]
        return None if axis.unit_name == "unknown" else axis.unit_conversion_factor

    @cached_property
    def _unprojection(self) -> pyproj.Transformer:
        assert self.crs is not None
        return _transformer(self.crs, self.crs.geodetic_crs)

    def to_degrees(self, xy: Array) -> Array:
        return xy if self.geographic else np.column_stack(self._unprojection.transform(*xy.T))

    def from_degrees(self, degrees: Array) -> Array:
        if self.geographic:
            return degrees
        east, north = degrees.T
        return np.column_stack(self._unprojection.transform(east, north, direction="INVERSE"))

    def differs_from(self, other: "CRSInfo") -> bool:
        """Whether both have a CRS, and coordinates must be converted between them."""
        if other is self or self.crs is None or other.crs is None:
            return False
        return not self.crs.equals(other.crs, ignore_axis_order=True)

    def moved(self, xy: Array, other: "CRSInfo", checked: bool = False) -> Array:
        """(n, 2) in the other CRS. If ``checked``, NaN where a point does not come back from it."""
        if not self.differs_from(other):
            return xy
        transformer = _transformer(self.crs, other.crs)
        found = np.column_stack(transformer.transform(*xy.T))
        if checked:
            back = np.column_stack(
                transformer.transform(found[:, 0], found[:, 1], direction="INVERSE")
            )
            found[~(self.gaps(back, xy) < _ROUND_TRIP / (self.metres or 111_000.0))] = np.nan
        return found

    def gaps(self, first: Array, second: Array) -> Array:
        """(n,): the distances between pairs of points, in the CRS's unit and across its seam."""
        with np.errstate(invalid="ignore"):
            across, up = (first - second).T
            if self.period is not None:
                across = (across + self.period / 2) % self.period - self.period / 2
            return np.hypot(
                across * (np.cos(np.radians(second[:, 1])) if self.geographic else 1), up
            )

    def check_comparable(self, other: "CRSInfo", argument: str) -> None:
        """Refuse places, in the other CRS or in none, that cannot be laid over these data."""
        for lost, whose, placed in ((self, "the data", other), (other, f"{argument}=", self)):
            cause = lost.unknown if lost.numbered or placed.crs is not None else None
            if (
                lost.unit
                and placed.crs
                and not np.isclose(lost.unit, placed.metres or 0, rtol=1e-4)
            ):
                cause = cause or (
                    f"there is no CRS, and the unit of x and y is not that of {placed.crs.name!r}. "
                    "Set the CRS, with rio.write_crs."
                )
            if cause and not (lost.unknown and placed.unknown):
                raise GeobootError(
                    f"{argument}= cannot be laid over the data, since it is not known where the "
                    f"cells of {whose} lie: {cause}"
                )

    def check(self) -> "CRSInfo":
        """Refuse the kinds of CRS whose x and y are neither lengths on a map nor degrees."""
        if self.crs is not None:
            unit = self.crs.axis_info[0].unit_name.lower() if self.crs.axis_info else "degree"
            if self.crs.is_geocentric or (self.geographic and "degree" not in unit):
                raise GeobootError(
                    f"The CRS {self.crs.name!r} is neither projected nor in degrees. Convert the "
                    "data first, with to_crs(4326) for instance."
                )
        return self


@lru_cache(maxsize=16)
def _transformer(source: pyproj.CRS, target: pyproj.CRS) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def metres_per_degree(latitude: float) -> Array:
    """East and north, on the WGS 84 ellipsoid."""
    angle, squared_eccentricity = np.radians(latitude), 0.00669437999014
    bend = 1 - squared_eccentricity * np.sin(angle) ** 2
    across = np.radians(6_378_137.0) / np.sqrt(bend)
    return np.array([across * np.cos(angle), across * (1 - squared_eccentricity) / bend])


def unit_vectors(degrees: Array) -> Array:
    """(n, 3) from longitudes and latitudes."""
    east, north = np.radians(degrees).T
    ring = np.cos(north)
    return np.column_stack([ring * np.cos(east), ring * np.sin(east), np.sin(north)])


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
        nearness = (vectors @ mean).min() / max(float(np.linalg.norm(mean)), 1e-300)
        reach = np.degrees(np.arccos(min(nearness, 1.0)))
        if reach >= PLANE_REACH:
            return cls(crs_info, middle, on_sphere=True)
        # Rounding keeps the order of the rows from moving the centre.
        centre = np.degrees(np.arctan2([mean[1], mean[2]], [mean[0], np.hypot(*mean[:2])]))
        east, north = np.round(centre, 7)
        if 90 - abs(north) <= reach / 4:
            # So near a pole, the centre's longitude would turn the map at random.
            east, north = 0.0, np.copysign(90, north)
        return cls(crs_info, middle, (float(east), float(north)))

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

    ``areas`` are the relative areas of the cells of a longitude/latitude grid.
    """

    sites: Sites
    transform: CRSTransform
    areas: Array | None = None


def check_distinct(coordinates: Array) -> None:
    """Refuse rows that repeat too few sites."""
    if len(np.unique(coordinates[:200], axis=0)) < FEWEST_SITES:
        check_enough(len(np.unique(coordinates, axis=0)), "distinct sites")


def place_points(xy: Array, crs_info: CRSInfo, region: Any, keep_plane: bool) -> ProjectedSites:
    """Project sites if their CRS needs it, and lay a transect out along one axis."""
    check_distinct(xy)
    transform = CRSTransform.for_sites(xy, crs_info)
    coordinates = transform.project(xy)
    axis = Axis(1.0 if crs_info.curved else crs_info.metres, unknown=crs_info.unknown)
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
            "Sites over the whole globe cannot take a third dimension. Leave it out of dim= to "
            "get one result a slice, or average over it first."
        )
    coordinates = np.column_stack([sites.coordinates, positions * axis.stretch])
    return replace(projected, sites=Points(coordinates, Units((*sites.units.axes, axis))))
