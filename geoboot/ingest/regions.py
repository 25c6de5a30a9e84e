"""Study regions and zones as users give them, and the sites that they hold."""

from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from shapely import affinity

from geoboot.core.arrays import Array, batches
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import GeobootError
from geoboot.geometry.containment import covers_grid, covers_points
from geoboot.ingest.crs import CRSInfo
from geoboot.ingest.longitudes import polygonal, recentre, region_middle, turned, unjump

#: Edges are divided into pieces of this many metres before they change CRS, so that they bend,
_LONGEST_EDGE = 500.0
#: but into no more pieces than this.
_MOST_PIECES = 20_000
#: Edges of up to this many metres may stay straight where blocks are laid, as if drawn in that CRS.
_COARSE_EDGE = 100_000.0
#: A converted outline is checked on at most this many sites.
_CHECKED_SITES = 1000

_LONG_EDGE = (
    "A polygon of {}= has an edge that spans over 180 degrees of longitude. It was taken {}. To "
    "leave no doubt, add vertices along that edge, or let its longitudes run on past 180."
)


@dataclass(frozen=True, eq=False)
class Region:
    """A region or a zone, for data whose CRS is ``crs_info``.

    Attributes
    ----------
    outline
        A valid (Multi)Polygon in the data's CRS, perhaps empty. None if the region has no such
        form, as where it crosses the seam or leaves the domain of the data's projection.
    originals
        If the outline is not to be trusted with the sites: polygons, each with its own CRS. A site
        is inside if it lies in all of them, once it is in that CRS.
    coarse
        The outline with edges of up to ``_COARSE_EDGE`` left straight, where that differs.
    """

    outline: Any
    crs_info: CRSInfo
    originals: tuple[tuple[Any, CRSInfo], ...] = ()
    coarse: Any = None
    warnings: tuple[str, ...] = ()

    @property
    def bounds(self) -> Array:
        """(2, 2): corners between which every site of the region lies; NaN if it is empty."""
        if self.outline is None:
            return np.array([[-np.inf] * 2, [np.inf] * 2])
        # A longitude that was moved by a turn has lost its last digit.
        return np.reshape(self.outline.bounds, (2, 2)) + np.array([[-1e-9], [1e-9]])

    def near(self, middle: float) -> "Region":
        """With its longitudes, if it has any, within 180 degrees of ``middle``."""
        if self.outline is None or not self.crs_info.geographic:
            return self
        coarse = self.coarse and recentre(self.coarse, middle)
        return replace(self, outline=recentre(self.outline, middle), coarse=coarse)

    def within(self, other: "Region | None") -> "Region":
        """The part of this region that lies in the other."""
        if other is None:
            return self
        originals = self._tests + other._tests if self.originals or other.originals else ()
        if not self.outline or other.outline is None:
            return replace(self, originals=originals)
        middle = region_middle(self.outline) if self.crs_info.geographic else 0.0
        own, other = self.near(middle), other.near(middle)
        coarse = None
        if own.coarse or other.coarse:
            coarse = polygonal((own.coarse or own.outline) & (other.coarse or other.outline))
        outline = polygonal(own.outline & other.outline)
        return replace(self, outline=outline, originals=originals, coarse=coarse)

    def outline_round(self, xy: Array) -> Any:
        """The simplest outline that holds these sites of the region; None if there is none."""
        if self.coarse and covers_points(self.coarse, xy).all():
            return self.coarse
        return self.outline or None

    @property
    def _tests(self) -> tuple[tuple[Any, CRSInfo], ...]:
        return self.originals or ((self.outline, self.crs_info),)

    def covers(self, xy: Array) -> Array:
        """Which of the (n, 2) points lie in the region or on its edge."""
        inside: Array = np.asarray(np.isfinite(xy[:, 0] + xy[:, 1]))
        for polygon, own in self._tests:
            rows: Any = slice(None) if inside.all() else np.flatnonzero(inside)
            inside[rows] = _covers(polygon, own, self.crs_info.moved(xy[rows], own, checked=True))
        return inside

    def covers_grid(self, x: Array, y: Array) -> Array:
        """(len(x), len(y)): which cell centres lie in the region, for ascending x and y."""
        inside = np.zeros((len(x), len(y)), bool)
        if self.originals:
            for columns in batches(len(x), 8 * len(y)):
                xy = np.stack(np.meshgrid(x[columns], y, indexing="ij"), axis=-1)
                inside[columns] = self.covers(xy.reshape(-1, 2)).reshape(xy.shape[:2])
            return inside
        for shifted in turned(x, self.outline, self.crs_info.period):
            inside |= covers_grid(self.outline, shifted, y)
        return inside


def _covers(polygon: Any, own: CRSInfo, xy: Array) -> Array:
    """Which points, in the polygon's CRS, lie in it at any turn of the globe."""
    inside, known = np.zeros(len(xy), bool), np.isfinite(xy[:, 0] + xy[:, 1])
    x, y = (xy if known.all() else xy[known]).T
    for shifted in turned(x, polygon, own.period):
        inside[known] |= covers_points(polygon, np.column_stack([shifted, y]))
    return inside


def is_polygons(by: Any) -> bool:
    """Whether zones are given as shapes rather than as labels."""
    return isinstance(by, gpd.GeoDataFrame | gpd.GeoSeries | shapely.Geometry)


def read_region(region: Any, crs_info: CRSInfo, sites: Array) -> Region | None:
    """The union of the user's polygons, or None if there is no region."""
    if region is None:
        return None
    (union,) = read_zones(region, crs_info, "region", sites, merged=True)
    if not union.originals and union.outline.area == 0:
        raise GeobootError("region= is empty or has no area. Give a polygon round the sites.")
    return union


def read_zones(
    shapes: Any, crs_info: CRSInfo, argument: str, sites: Array, merged: bool = False
) -> list[Region]:
    """One region for each of the user's geometries. ``sites`` (n, 2) show where the data lie."""
    if isinstance(shapes, gpd.GeoDataFrame | gpd.GeoSeries):
        geometries, own = list(shapes.geometry.array), CRSInfo(shapes.geometry.crs)
    elif isinstance(shapes, shapely.Geometry):
        geometries, own = [shapes], CRSInfo()
    else:
        raise GeobootError(
            f"{argument}= is a {type(shapes).__name__}. Give a shapely polygon, or a GeoSeries or "
            "GeoDataFrame of polygons. For a rectangle, use shapely.box(xmin, ymin, xmax, ymax)."
        )
    if not geometries:
        raise GeobootError(f"{argument}= is empty. Give at least one polygon.")
    crs_info.check_comparable(own, argument)
    own = own if crs_info.differs_from(own) else crs_info
    if len(sites):
        ends = np.concatenate([sites.argmin(axis=0), sites.argmax(axis=0)])
        sites = np.vstack([sites[:: 1 + len(sites) // _CHECKED_SITES], sites[ends]])
    in_own = crs_info.moved(sites, own, checked=True)
    known = np.isfinite(in_own).all(axis=1)
    polygons, doubts = zip(
        *(_as_drawn(each, own, argument, in_own[known]) for each in geometries), strict=True
    )
    if merged and len(polygons) > 1:
        polygons = (polygonal(shapely.union_all(polygons)),)
    regions = [_in_data_crs(each, own, crs_info, sites, in_own) for each in polygons]
    if any(doubts):
        warning = Diagnostic("ambiguous_region", _LONG_EDGE.format(argument, max(doubts)))
        regions[0] = replace(regions[0], warnings=(warning,))
    return regions


def _as_drawn(shape: Any, own: CRSInfo, argument: str, sites: Array) -> tuple[Any, str]:
    """A valid polygon in its own CRS, and how it was read if it could be read another way."""
    if shape is None or shape.is_empty:
        return shapely.Polygon(), ""
    if shapely.get_dimensions(shape) < 2:
        raise GeobootError(
            f"{argument}= holds a {shape.geom_type}, which has no area. Give polygons; "
            ".convex_hull or .buffer() makes one."
        )
    if not np.isfinite(shape.bounds).all():
        raise GeobootError(
            f"{argument}= has coordinates that are not finite, as to_crs gives outside a "
            "projection. Pass the polygons in their own CRS."
        )
    shape, doubtful = polygonal(shapely.force_2d(shape)), ""
    west, south, east, north = shape.bounds
    if own.geographic and max(-south, north) <= 91 and max(-west, east) <= 720:
        shape, doubtful = unjump(shape, sites[:, 0])
    elif own.mercator and own.period and own.period / 2 < east - west < 2 * own.period:
        factor = 360 / own.period
        shrunk = affinity.scale(shape, factor, factor, origin=(0, 0))
        short, doubtful = unjump(shrunk, sites[:, 0] * factor, poles=False)
        if not np.allclose(short.bounds, shrunk.bounds):
            shape = affinity.scale(short, 1 / factor, 1 / factor, origin=(0, 0))
    return _valid(shape), doubtful


def _valid(shape: Any) -> Any:
    if shape.is_valid:
        return shape
    # Part by part, or the overlap of two parts would become a hole.
    parts = [polygonal(shapely.make_valid(part)) for part in shapely.get_parts(shape)]
    return polygonal(shapely.union_all(parts))


def _in_data_crs(polygon: Any, own: CRSInfo, data: CRSInfo, sites: Array, in_own: Array) -> Region:
    """The polygon as a region. Its outline is kept only if it holds the sites that it should."""
    exact = Region(None, data, ((polygon, own),))
    outline, sound = polygon, True
    if own is not data and not polygon.is_empty:
        piece = max(own.in_units(_LONGEST_EDGE), polygon.length / _MOST_PIECES)
        dense = shapely.segmentize(polygon, piece)
        outline = shapely.transform(dense, lambda xy: own.moved(xy, data))
        if not _edges_survive(dense, outline, own, data, piece):
            return exact
        outline = unjump(outline, None)[0] if data.geographic else outline
        # A region that goes round a pole has a slit, whose repair may not quite close it.
        sound, outline = outline.is_valid, _valid(outline)
        inner = shapely.get_coordinates(shapely.point_on_surface(shapely.get_parts(polygon)))
        xy = np.vstack([sites, own.moved(inner, data)])
        truth = np.append(_covers(polygon, own, in_own), np.ones(len(inner), bool))
        judged = np.append(np.isfinite(in_own).all(axis=1), np.ones(len(inner), bool))
        wrong = xy[judged & (_covers(outline, data, xy) != truth)]
        margin = data.in_units(10)
        if not np.isfinite(wrong).all():
            return exact
        if not shapely.dwithin(outline.boundary, shapely.points(wrong), margin).all():
            return exact
    # Unlike longitudes, Mercator coordinates are not brought to one side of their seam.
    if data.mercator and any(
        x[0] != sites[0, 0] for x in turned(sites[:, 0], outline, data.period)
    ):
        return exact
    if not sound:
        return replace(exact, outline=outline)
    return Region(
        outline, data, coarse=None if own is data else _coarse(polygon, outline, own, data)
    )


def _coarse(polygon: Any, outline: Any, own: CRSInfo, data: CRSInfo) -> Any:
    """``Region.coarse``, if it is close to the outline."""
    edge = own.in_units(_COARSE_EDGE)
    coarse = shapely.transform(shapely.segmentize(polygon, edge), lambda xy: own.moved(xy, data))
    fewer = shapely.get_num_coordinates(coarse) < shapely.get_num_coordinates(outline)
    return (
        coarse
        if fewer and np.isclose(coarse.area, outline.area, rtol=0.01) and coarse.is_valid
        else None
    )


def _edges_survive(dense: Any, outline: Any, own: CRSInfo, data: CRSInfo, piece: float) -> bool:
    """Whether the middle of each converted edge comes back to the middle of the original."""
    (before, rings), (after, _) = (
        shapely.get_coordinates(shapely.get_rings(shapely.get_parts(each)), return_index=True)
        for each in (dense, outline)
    )
    if not np.isfinite(after).all():
        return False
    edges = np.diff(rings) == 0
    if data.geographic:  # Those that jump across the antimeridian are joined afterwards.
        edges &= np.abs(np.diff(after[:, 0])) < 180
    before, after = ((each[:-1] + each[1:])[edges] / 2 for each in (before, after))
    return bool(np.all(own.gaps(data.moved(after, own), before) <= piece))


def no_site_inside(argument: str, regions: list[Region], data_bounds: Any) -> GeobootError:
    """The error for a region, or a set of zones, that misses the data."""
    shapes = [each._tests[0][0] if each.outline is None else each.outline for each in regions]
    theirs, ours = (
        f"({', '.join(f'{edge:.7g}' for edge in np.ravel(bounds))})"
        for bounds in (shapely.total_bounds(shapes), data_bounds)
    )
    return GeobootError(
        f"No site lies inside {argument}=. Its bounding box is {theirs} and that of the data is "
        f"{ours}. If they differ widely, the cause is a CRS mismatch: give both a CRS, and pass "
        "the polygons as a GeoDataFrame or GeoSeries so that they are converted."
    )
