"""The sites of a whole region, which all its zones share, and which of them lie in each."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import shapely

from geoboot.core.arrays import Array, extent
from geoboot.core.cache import Cache
from geoboot.core.errors import GeobootError, check_memory
from geoboot.core.sample import Sample
from geoboot.core.sites import Points, check_enough
from geoboot.ingest.columns import Column, Needs, stacked
from geoboot.ingest.data import as_series, read_groups
from geoboot.ingest.groups import WEIGHTS, CompleteCases, Grouping, Zones, has_weights
from geoboot.ingest.longitudes import middle_of, wrap
from geoboot.ingest.projection import CRSTransform
from geoboot.ingest.raster.cells import cell_areas, cell_places
from geoboot.ingest.raster.grid import Grid
from geoboot.ingest.raster.windows import Window
from geoboot.ingest.regions import Region, is_polygons, no_site_inside, read_zones
from geoboot.ingest.table import TableGroup, members_of, polygon_zones

_BYTES_A_CELL = 160


@dataclass(frozen=True, eq=False)
class Surveyed:
    """One slice: its complete cases as a sample, and what they stand for.

    ``members`` are the sample's rows in each zone, and ``missing`` counts those left out of it.
    """

    cases: CompleteCases
    sample: Sample
    transform: CRSTransform
    members: list[Array]
    missing: list[int]


class Territory:
    """The sites of a whole region, which are points or the cells of a grid, and its zones.

    Attributes
    ----------
    grouping
        One group for each slice, with all sites in the region.
    zones, members, outlines
        The zones' labels, their sites among those of a group, and their polygons if they have any.
    """

    #: ``ScatteredSites`` or a ``Grid``.
    layout: Any

    def __init__(self, data: Any, needs: Needs, options: dict[str, Any]) -> None:
        self.grouping: Grouping = read_groups(
            data, needs, find_dates=False, **options | {"by": None}
        )
        first, by, weights = self.grouping.groups[0], as_series(options["by"]), options["weights"]
        self.layout = cast(Any, first.layout)
        if self.layout.heights is not None:
            raise GeobootError(
                "target='region' is about an area, so it takes no third axis. Leave that out of "
                "dim=, and give the layers as by= or one at a time."
            )
        self.crs_info, self.region = self.layout.crs_info, self.layout.region
        #: The sites are cells that fill the ground, unlike points and stations.
        self.tiled = isinstance(first, Window) and (
            self.layout.on_map != 1 or WEIGHTS in first.layers
        )
        self.weighted = has_weights(weights)
        #: The region was given, so that a cell of it with no value is a gap.
        self.bounded = self.region is not None or by is not None
        self.cache = Cache()
        if self.tiled:
            what = f"target='region' holds all {self.layout.size:,} cells at once. That"
            fix = "Coarsen the raster, or take a part of it at a time with region=."
            check_memory(_BYTES_A_CELL * self.layout.size, what, fix)
        self.zones: Zones | None = None
        self.outlines: Sequence[Region | None] = [self.region]
        self.members: list[Array] | None = None
        if is_polygons(by):
            self.outlines, self.members = self.polygons(by, "by")
            self.zones = polygon_zones(by, self.crs_info)
        elif by is not None:
            labelled = read_groups(data, needs, **options)
            per_zone = len(self.grouping.groups)
            self.zones, self.outlines = labelled.zones, []
            self.members = [self._among(each) for each in labelled.groups[::per_zone]]

    @property
    def by_labels(self) -> bool:
        """The zones are known only at the sites, so they have no ground of their own."""
        return not self.outlines and not self.tiled

    @cached_property
    def places(self) -> Array:
        """(size, 2): the sites in the data's CRS."""
        if not isinstance(self.layout, Grid):
            return self.layout.xy
        if not self.layout.on_map:
            raise GeobootError(
                "Polygons need x and y, but the data do not lie on a map. Rename their dimensions "
                "to 'x' and 'y', or attach longitude and latitude as coordinates."
            )
        return cell_places(self.layout)

    def polygons(self, given: Any, argument: str) -> tuple[list[Region], list[Array]]:
        """The parts of some polygons that lie in the region, and the sites in each."""
        xy, middle = self.places, 0.0
        rows = np.flatnonzero(np.isfinite(xy[:, 0] + xy[:, 1]))
        if self.crs_info.geographic and len(rows):
            middle = middle_of(xy[rows, 0])
            xy = np.column_stack([wrap(xy[:, 0], middle), xy[:, 1]])
        polygons = read_zones(given, self.crs_info, argument, xy[rows])
        members, (low, high) = members_of(polygons, xy, rows, middle), extent(xy[rows])
        outlines = [each.within(self.region).near(middle) for each in polygons]
        # Zones may hold no site, but not all lie further off than the sites are wide.
        around = shapely.box(*low, *high).buffer(np.max(high - low))
        shapes = [each.near(middle).outline for each in polygons]
        if not any(map(len, members)) and not shapely.intersects(around, shapes).any():
            raise no_site_inside(argument, polygons, extent(xy[rows]))
        self.grouping = replace(
            self.grouping, warnings=self.grouping.warnings + polygons[0].warnings
        )
        return outlines, members

    def _among(self, zone: Any) -> Array:
        """The sites of a labelled zone's own group, among those of the whole region."""
        whole = self.grouping.groups[0]
        if isinstance(whole, TableGroup):
            return np.searchsorted(whole.rows, zone.rows)
        starts = (
            np.searchsorted(axis.centres, part.centres[0])
            for axis, part in zip(self.layout.axes, zone.layout.axes, strict=True)
        )
        index = np.unravel_index(zone.layout.members, zone.layout.shape)
        found = [at + start for at, start in zip(index, starts, strict=True)]
        return np.ravel_multi_index(found, self.layout.shape)

    def survey(self, columns: dict[Hashable, Column], covariates: Sequence[Hashable]) -> Surveyed:
        """The sample of one slice, which has no values or weights yet."""
        cases = CompleteCases.of(self.layout, columns)
        if self.tiled:
            check_enough(cases.n, "cells with data")
            placed = self.layout.place(self.inside, True)
            sites, transform = placed.sites, placed.transform
            own = sites.coordinates[cases.keep[self.inside]]
            sites = Points(own, sites.units, on_sphere=sites.on_sphere)
        else:
            sample, transform = cases.sample(False, keep_plane=True)
            sites = sample.sites
        given = stacked(covariates, cases.table) if covariates else None
        sample = Sample(sites, np.empty((cases.n, 0)), None, np.arange(cases.n), given)
        if self.members is None:
            return Surveyed(cases, sample, transform, [np.arange(cases.n)], [cases.n_missing])
        rows = np.cumsum(cases.keep) - 1
        members = [rows[each[cases.keep[each]]] for each in self.members]
        missing = [
            np.sum(self.inside[a]) - len(b) for a, b in zip(self.members, members, strict=True)
        ]
        return Surveyed(cases, sample, transform, members, list(map(int, missing)))

    @cached_property
    def inside(self) -> Array:
        """(size,): which sites lie in the region."""
        inside = self.layout.inside()
        return np.ones(self.layout.size, bool) if inside is None else inside

    @cached_property
    def true_areas(self) -> Array | None:
        """(size,), if the sites are the cells of a flat map."""
        cells = self.layout
        return cell_areas(cells).ravel() if cells.on_map == len(cells.axes) == 2 else None

    def cell_weights(self, columns: dict[Hashable, Column], true: bool) -> Array:
        """(size,): the cells' ``true`` areas, or else what each counts for in the process."""
        if true and self.true_areas is not None:
            return self.true_areas
        if true:
            raise GeobootError(
                "total needs the areas of the cells, and so a grid over x and y alone. Leave any "
                "other dimension out of dim=, or multiply a mean by the size that you know."
            )
        if WEIGHTS in columns:
            given = columns[WEIGHTS]
            return np.where(False if given.missing is None else given.missing, 0.0, given.values)
        areas = self.layout.areas() if self.grouping.by_area else None
        return np.broadcast_to(1.0 if areas is None else areas, self.layout.shape).ravel()

    def notes(self) -> tuple[str, ...]:
        """A line for the summary on what was taken for the region, if none was given."""
        if self.tiled and not self.bounded:
            return ("region: the cells that hold data; give region= to allow for gaps",)
        if not self.tiled and self.region is None and not any(self.outlines):
            return ("region: the convex hull of the sites",)
        return ()
