"""What is known of the data's CRS, and points moved from one CRS to another."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyproj

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError

EARTH_RADIUS = 6_371_008.8
#: A point that comes back from another CRS more than this many metres off has no place in it.
_ROUND_TRIP = 1000.0
#: About the metres in a degree of latitude.
_DEGREE = 111_000.0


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

    @property
    def _projection(self) -> Any:
        """Not cached, since it cannot be pickled for a worker."""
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

    def in_units(self, metres: float) -> float:
        """A length in the CRS's unit; roughly, if that is a degree."""
        return metres / (self.metres or _DEGREE)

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
            found[~(self.gaps(back, xy) < self.in_units(_ROUND_TRIP))] = np.nan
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
