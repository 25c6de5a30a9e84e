"""A GeoDataFrame, divided into zones."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pandas.api.types import is_list_like

from geoboot.core.arrays import Array, extent
from geoboot.core.errors import GeobootError, nearest_name
from geoboot.ingest.columns import Column, Need, Needs, check_finite, read_column
from geoboot.ingest.crs import CRSInfo
from geoboot.ingest.groups import (
    LIKELY_TIME,
    WEIGHTS,
    Grouping,
    GroupSites,
    Rows,
    Zones,
    has_weights,
)
from geoboot.ingest.heights import (
    Heights,
    left_out,
    place_sites,
    probed,
    third_name,
    too_thin,
    vertical_unit,
    z_of,
)
from geoboot.ingest.longitudes import check_degrees, middle_of, wrap
from geoboot.ingest.projection import ProjectedSites
from geoboot.ingest.regions import Region, is_polygons, no_site_inside, read_region, read_zones
from geoboot.ingest.undeclared import likely_dates

NO_LABELS = "by= has no label at any site. Give a column that names the groups."


@dataclass(eq=False)
class ScatteredSites(GroupSites):
    """Sites on a map, as (n, 2) in the CRS of ``ground``."""

    xy: Array
    crs_info: CRSInfo
    region: Region | None = None
    heights: Heights | None = None

    def __post_init__(self) -> None:
        self.size = len(self.xy)

    def _place(self, keep: Array, keep_plane: bool, by_date: bool) -> ProjectedSites:
        xy = self.xy if keep.all() else self.xy[keep]
        heights, outline = (
            self.heights and self.heights.take(keep),
            self.region and self.region.outline_round(xy),
        )
        return place_sites(xy, heights, self.crs_info, outline, keep_plane, distinct=not by_date)


@dataclass(eq=False)
class TableGroup(Rows):
    """Some rows of a table. ``rows`` are their positions in it."""

    layout: ScatteredSites
    rows: Array


def geometries_of(frame: gpd.GeoDataFrame) -> Array:
    """The active geometry column, as an array."""
    try:
        return np.asarray(frame.geometry.array)
    except AttributeError:
        raise GeobootError(
            "The table has no geometry. Make one from its coordinates: geopandas.GeoDataFrame("
            "table, geometry=geopandas.points_from_xy(table.x, table.y), crs=...)."
        ) from None


def representative_points(shapes: Array) -> Array:
    """(n, 2): one point for each geometry, NaN for a missing or empty one."""
    others = shapely.get_type_id(shapes) > 0
    if others.any():
        shapes = shapes.copy()
        shapes[others] = shapely.point_on_surface(shapes[others])
    xy = shapely.get_coordinates(shapes)
    if len(xy) < len(shapes):
        found, rows = shapely.get_coordinates(shapes, return_index=True)
        xy = np.full((len(shapes), 2), np.nan)
        xy[rows] = found
    if np.isinf(xy).any():
        raise GeobootError(
            f"{np.isinf(xy).any(axis=1).sum():,} site(s) have infinite coordinates, as to_crs "
            "gives for points outside a projection. Check the CRS, or drop those rows."
        )
    return xy


def heights_of(frame: Any, name: Hashable) -> Heights:
    """The third coordinate of this name: for "z" the geometry's, if it has one, or a column."""
    if name == "z" and shapely.has_z(shapes := geometries_of(frame)).any():
        return Heights(z_of(shapes), None, vertical_unit(CRSInfo(frame.crs)))
    if isinstance(frame, gpd.GeoSeries) or (name == "z" and name not in frame.columns):
        raise GeobootError(
            f"dim= names {name!r} as the third axis, but the geometry has no Z and there is no "
            "such column. Add one, or leave dim= out."
        )
    values = read_column(named(frame, name), name, "number").with_gaps().astype(float)
    check_finite(values[~np.isnan(values)], name)
    return Heights(values, name)


def third_axis(
    frame: Any, xy: Array, crs_info: CRSInfo, dim: Any
) -> tuple[Heights | None, tuple[str, ...], tuple[str, ...]]:
    """The heights that ``dim`` names, with any notes and warnings on them or on a Z left out."""
    some = probed(len(xy))
    if (name := third_name(dim)) is not None:
        heights = heights_of(frame, name)
        return heights, (), too_thin(xy[some], heights.take(some), crs_info)
    shapes = geometries_of(frame)[some]
    if dim is not None or not shapely.has_z(shapes).any():
        return None, (), ()
    return None, *left_out(xy[some], z_of(shapes), crs_info, "the geometry's Z", ("x", "y", "z"))


def table_groups(
    frame: gpd.GeoDataFrame,
    needs: Needs,
    region: Any,
    by: Any,
    weights: Any,
    dim: Any,
    find_dates: bool,
) -> Grouping:
    """One group for the whole table, or one for each zone.

    With ``find_dates``, the groups also hold the column that seems to be the dates, if one does.
    """
    shapes = geometries_of(frame)
    crs_info = CRSInfo(frame.crs).check()
    xy = representative_points(shapes)
    columns = {name: read_column(named(frame, name), name, need) for name, need in needs.items()}
    if has_weights(weights):
        columns[WEIGHTS] = _given(frame, weights, "weights", "number")
    if crs_info.geographic:
        check_degrees(*xy[~np.isnan(xy[:, 0] + xy[:, 1])].T)
    heights, notes, warnings = third_axis(frame, xy, crs_info, dim)
    places = xy if heights is None else np.column_stack([xy, heights.values])
    dates = None
    if find_dates and (found := likely_dates(frame, places, next(iter(needs), None))):
        dates, columns[LIKELY_TIME] = found[0], Column(found[1])

    rows = np.flatnonzero(~np.isnan(xy[:, 0] + xy[:, 1] + places[:, -1]))
    sites = xy if len(rows) == len(xy) else xy[rows]
    middle = 0.0
    if crs_info.geographic and len(rows):
        middle = middle_of(sites[:, 0])
        xy[:, 0] = wrap(xy[:, 0], middle)
        sites = xy[rows]

    def group(rows: Array, zone: Region | None) -> TableGroup:
        index = slice(None) if len(rows) == len(xy) else rows
        taken = {name: column.take(index) for name, column in columns.items()}
        return TableGroup(
            ScatteredSites(xy[index], crs_info, zone, heights and heights.take(index)), taken, rows
        )

    region = read_region(region, crs_info, sites)
    warnings += () if region is None else region.warnings
    if region is not None and len(rows):
        rows = rows[region.covers(sites)]
        if not len(rows):
            raise no_site_inside("region", [region], extent(sites))
    if by is None:
        return Grouping(
            [group(rows, region and region.near(middle))],
            len(xy),
            notes=notes,
            warnings=warnings,
            likely_dates=dates,
        )
    outlines: list[Region | None]
    if is_polygons(by):
        polygons = read_zones(by, crs_info, "by", sites)
        members = members_of(polygons, xy, rows, middle)
        if len(rows) and not any(map(len, members)):
            raise no_site_inside("by", polygons, extent(sites))
        outlines = [each.within(region).near(middle) for each in polygons]
        warnings += polygons[0].warnings
        zones = polygon_zones(by, crs_info)
    else:
        index, members = _groups(frame, by, rows)
        # A group has no outline of its own, and the whole region would be mostly empty of it.
        outlines = [None] * len(members)
        zones = Zones(
            index, partial(_dissolved, [shapes[each] for each in members], index, crs_info.crs)
        )
    groups = [group(*pair) for pair in zip(members, outlines, strict=True)]
    unzoned = int(np.count_nonzero(np.bincount(np.concatenate(members), minlength=len(xy)) == 0))
    return Grouping(
        groups, len(xy), zones, unzoned=unzoned, notes=notes, warnings=warnings, likely_dates=dates
    )


def polygon_zones(by: Any, crs_info: CRSInfo) -> Zones:
    """Zones that keep the user's index, attributes and CRS."""
    if isinstance(by, shapely.Geometry):
        by = gpd.GeoSeries([by], crs=crs_info.crs)
    frame = gpd.GeoDataFrame(geometry=by) if isinstance(by, gpd.GeoSeries) else by
    return Zones(by.index, partial(copy.deepcopy, frame.copy()))


def _groups(frame: pd.DataFrame, by: Any, rows: Array) -> tuple[pd.Index, list[Array]]:
    several = isinstance(by, list) and 0 < len(by) < len(frame) and all(map(np.isscalar, by))
    keys = by if several else [by]
    columns = [_given(frame, key, "by", "category") for key in keys]
    names = [getattr(key, "name", None) if is_list_like(key) else key for key in keys]
    labels, members = label_groups(columns, names, rows)
    if not members:
        raise GeobootError(NO_LABELS)
    return labels, members


def label_groups(
    columns: list[Column], names: list[Hashable], rows: Array
) -> tuple[pd.Index, list[Array]]:
    """The sorted labels that some columns have among ``rows``, and the rows of each."""
    for column in columns:
        if column.missing is not None:
            rows = rows[~column.missing[rows]]
    if not len(rows):
        return pd.Index([]), []
    index = pd.MultiIndex.from_arrays([column.values[rows] for column in columns], names=names)
    _, firsts, codes = np.unique(
        np.ravel_multi_index(index.codes, index.levshape), return_index=True, return_inverse=True
    )
    labels = index[firsts] if len(names) > 1 else index[firsts].get_level_values(0)
    ends = np.cumsum(np.bincount(codes))[:-1]
    return labels, np.split(rows[np.argsort(codes, kind="stable")], ends)


def members_of(zones: list[Region], xy: Array, rows: Array, middle: float) -> list[Array]:
    """The rows in each polygon, found without testing every site against every polygon."""
    rows = rows[np.argsort(xy[rows, 0])]
    x, y = xy[rows, 0], xy[rows, 1]
    members = []
    for zone in zones:
        (west, south), (east, north) = zone.near(middle).bounds
        if zone.crs_info.geographic and east >= middle + 180:
            west = -np.inf  # The sites on that meridian are listed a turn to the west.
        band = slice(np.searchsorted(x, west), np.searchsorted(x, east, side="right"))
        nearby = np.sort(rows[band][(y[band] >= south) & (y[band] <= north)])
        members.append(nearby[zone.covers(xy[nearby])])
    return members


def _dissolved(groups: list[Array], index: pd.Index, crs: Any) -> gpd.GeoDataFrame:
    merged = [shapely.union_all(shapely.make_valid(group)) for group in groups]
    return gpd.GeoDataFrame(geometry=merged, index=index, crs=crs)


def named(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """The one column of this name."""
    if name not in frame.columns:
        raise GeobootError(f"There is no column {name!r}. {nearest_name(name, frame.columns)}")
    series = frame[name]
    if series.ndim > 1:
        raise GeobootError(f"{series.shape[1]} columns are named {name!r}. Rename all but one.")
    return series


def _given(frame: pd.DataFrame, given: Any, argument: str, need: Need) -> Column:
    name = argument if is_list_like(given) else given
    return read_column(given_series(frame, given, argument), name, need)


def given_series(frame: pd.DataFrame, given: Any, argument: str) -> pd.Series:
    """The column that an argument names, or its one value a row."""
    if not is_list_like(given):
        return named(frame, given)
    if isinstance(given, pd.Series) and not given.index.equals(frame.index):
        if not (given.index.is_unique and frame.index.isin(given.index).all()):
            raise GeobootError(
                f"The index of {argument}= does not match that of the data. Align them, or pass "
                "its values in the order of the rows with .to_numpy()."
            )
        given = given.reindex(frame.index)
    if np.shape(given) != (len(frame),):
        raise GeobootError(
            f"{argument}= has shape {np.shape(given)}, but the data have {len(frame):,} rows. "
            "Give the name of one column, or one value a row."
        )
    return pd.Series(given)
