"""The region and its zones as ground to be predicted, beside the sites that were observed."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import shapely

from geoboot.core.arrays import Array, extent
from geoboot.core.cache import Cache
from geoboot.core.errors import GeobootError, check_memory
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.sites import Points, Sites, check_enough
from geoboot.core.support import Patches, Support
from geoboot.ingest.columns import Column, Needs, Table, stacked
from geoboot.ingest.data import as_series, read_groups
from geoboot.ingest.ground import ground_scale, pieces_of, pieces_of_hull
from geoboot.ingest.groups import WEIGHTS, CompleteCases, Grouping, Zones, has_weights
from geoboot.ingest.longitudes import middle_of, wrap
from geoboot.ingest.projection import CRSTransform
from geoboot.ingest.raster.cells import cell_areas, cell_places, locate
from geoboot.ingest.raster.grid import Grid
from geoboot.ingest.raster.overlay import Overlay
from geoboot.ingest.raster.windows import Window
from geoboot.ingest.regions import Region, is_polygons, no_site_inside, read_zones
from geoboot.ingest.table import TableGroup, members_of, polygon_zones

#: A region is cut into this many pieces for each site, and at least this many in all and a zone.
_PIECES_A_SITE, _FEWEST_PIECES, _ZONE_PIECES = 8, 2000, 200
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
        self.grouping: Grouping = read_groups(data, needs, **options | {"by": None})
        first, by, weights = self.grouping.groups[0], as_series(options["by"]), options["weights"]
        self.layout = cast(Any, first.layout)
        self.crs_info, self.region = self.layout.crs_info, self.layout.region
        #: The sites are cells that fill the ground, unlike points and stations.
        self.tiled = isinstance(first, Window) and (
            self.layout.on_map != 1 or WEIGHTS in first.layers
        )
        self.weighted = has_weights(weights)
        self._bounded = self.region is not None or by is not None
        self._cache = Cache()
        if self.tiled:
            what = f"target='region' holds all {self.layout.size:,} cells at once. That"
            fix = "Coarsen the raster, or take a part of it at a time with region=."
            check_memory(_BYTES_A_CELL * self.layout.size, what, fix)
        self.zones: Zones | None = None
        self.outlines: Sequence[Region | None] = [self.region]
        self.members: list[Array] | None = None
        if is_polygons(by):
            self._read_polygons(by)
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

    def _read_polygons(self, by: Any) -> None:
        self.outlines, self.members = self.polygons(by, "by")
        self.zones = polygon_zones(by, self.crs_info)

    def _among(self, zone: Any) -> Array:
        """The sites of a labelled zone's own group, among those of the whole region."""
        whole = self.grouping.groups[0]
        if isinstance(whole, TableGroup):
            return np.searchsorted(whole.rows, zone.rows)
        starts = (
            np.searchsorted(axis.centres, part.centres[0])
            for axis, part in zip(self.layout.axes, zone.layout.axes, strict=True)
        )
        found = [at + start for at, start in zip(np.nonzero(zone.layout.zone), starts, strict=True)]
        return np.ravel_multi_index(found, self.layout.shape)

    def survey(self, columns: dict[Hashable, Column]) -> Surveyed:
        """The sample of one slice, which has no values or weights yet."""
        cases = CompleteCases.of(self.layout, columns)
        if self.tiled:
            check_enough(cases.n, "cells with data")
            placed = self.layout.place(self._inside, True)
            sites, transform = placed.sites, placed.transform
            own = sites.coordinates[cases.keep[self._inside]]
            sites = Points(own, sites.units, on_sphere=sites.on_sphere)
        else:
            sample, transform = cases.sample(False, keep_plane=True)
            sites = sample.sites
        sample = Sample(sites, np.empty((cases.n, 0)), None, np.arange(cases.n))
        if self.members is None:
            return Surveyed(cases, sample, transform, [np.arange(cases.n)], [cases.n_missing])
        rows = np.cumsum(cases.keep) - 1
        members = [rows[each[cases.keep[each]]] for each in self.members]
        missing = [
            np.sum(self._inside[a]) - len(b) for a, b in zip(self.members, members, strict=True)
        ]
        return Surveyed(cases, sample, transform, members, list(map(int, missing)))

    @cached_property
    def _inside(self) -> Array:
        inside = self.layout.inside()
        return np.ones(self.layout.size, bool) if inside is None else inside

    @cached_property
    def true_areas(self) -> Array | None:
        """(size,), if the sites are the cells of a flat map."""
        cells = self.layout
        return cell_areas(cells).ravel() if cells.on_map == len(cells.axes) == 2 else None

    def cell_weights(self, columns: dict[Hashable, Column], true: bool) -> Array:
        """(size,): the cells' ``true`` areas, or else what each counts for in the process."""
        if true and self.true_areas is None:
            raise GeobootError(
                "total needs the areas of the cells, and so a grid over x and y alone. Leave any "
                "other dimension out of dim=, or multiply a mean by the size that you know."
            )
        if true and self.true_areas is not None:
            return self.true_areas
        if WEIGHTS in columns:
            given = columns[WEIGHTS]
            return np.where(False if given.missing is None else given.missing, 0.0, given.values)
        areas = self.layout.areas() if self.grouping.by_area else None
        return np.broadcast_to(1.0 if areas is None else areas, self.layout.shape).ravel()

    def filled(self, covariate: Column) -> tuple[Column, float]:
        """A covariate with its mean in its gaps, so that no cell is lost; and their share."""
        if covariate.missing is None:
            return covariate, 0.0
        known = covariate.values[self._inside & ~covariate.missing]
        values = np.where(covariate.missing, known.mean() if len(known) else 0.0, covariate.values)
        return Column(values), float(covariate.missing[self._inside].mean())

    def cell_support(
        self, surveyed: Surveyed, weights: Array, covariates: Sequence[Column]
    ) -> Support:
        """The cells of each zone, seen and unseen, and any ground of it beyond the grid."""
        keep, inside = surveyed.cases.keep, self._inside
        gaps = inside & ~keep & (weights > 0) & self._bounded
        rows, placed = np.cumsum(inside) - 1, self.layout.place(inside, True)
        kept, parts, seen, means = weights[keep], [], [], []
        for number, own in enumerate(surveyed.members):
            cells = np.flatnonzero(gaps) if self.members is None else self.members[number]
            cells = cells[gaps[cells]]
            unseen = [Patches.points(placed.sites.coordinates[rows[cells]], weights[cells])]
            xy, areas = self._cache.get(("beyond", number), partial(self._beyond, number))
            if len(xy):
                assert self.true_areas is not None
                even = weights[inside].sum() / self.true_areas[inside].sum()
                beyond = _patches(placed.transform.project(xy), areas, placed.sites)
                unseen.append(replace(beyond, masses=areas * even))
            parts.append(Patches.joined(unseen))
            seen.append((own[kept[own] > 0], kept[own][kept[own] > 0]))
            if covariates:
                sums = [weights[cells] @ each.values[cells] for each in covariates]
                middles = np.array([each.values[inside].mean() for each in covariates])
                # Beyond the grid, the covariates were not read.
                whole, rest = parts[-1].masses.sum(), sum(each.masses.sum() for each in unseen[1:])
                means.append((sums + rest * middles) / (whole or 1))
        return _support(parts, seen, np.array(means) if covariates else None)

    def _beyond(self, zone: int) -> tuple[Array, Array]:
        """The pieces of a zone's polygon that are half a cell or more beyond the grid."""
        outline = self.outlines[zone] if self.outlines else None
        if outline is None or self.weighted or self.true_areas is None:
            return np.empty((0, 2)), np.empty(0)
        xy, areas = pieces_of(outline, max(_ZONE_PIECES, 2 * _FEWEST_PIECES // len(self.outlines)))
        beyond = ~locate(self.layout, xy, margin=0.5)[1]
        return xy[beyond], areas[beyond]

    def point_support(
        self, surveyed: Surveyed, overlay: Overlay | None, run: Run
    ) -> tuple[Support, Sequence[float]]:
        """The ground of each zone, and the share of it at which the covariates have no value."""
        sites, transform = surveyed.sample.sites, surveyed.transform
        if isinstance(self.layout, Grid) and len(self.layout.axes) > 1:
            raise GeobootError(
                "target='region' takes stations on a map alone. Leave the other dimension out of "
                "dim=, to get one result for each slice."
            )
        count = max(_FEWEST_PIECES, _PIECES_A_SITE * self.layout.size)
        outlines = self.outlines or [self.region]
        if outlines[0] is None:
            part, hull = self._hull(sites, transform, count)
            parts, means = [part], overlay and [_over_ground(overlay, hull, part.masses.sum(), run)]
        else:
            pieces = self._cache.get("pieces", partial(_pieces, outlines, count))
            parts = [_patches(transform.project(xy), areas, sites) for xy, areas in pieces]
            pairs = list(zip(outlines, parts, strict=True))
            means = overlay and self._cache.get(
                "means", lambda: [_over_ground(overlay, a, b.masses.sum(), run) for a, b in pairs]
            )
        nothing = [(np.empty(0, int), np.empty(0))] * len(parts)
        if not means:
            return _support(parts, nothing, None), [0.0] * len(parts)
        found, missing = zip(*means, strict=True)
        return _support(parts, nothing, np.array(found)), missing

    def area(self, surveyed: Surveyed) -> float:
        """That of the region, or else of the sites' convex hull."""
        if self.region is not None:
            return float(pieces_of(self.region, _FEWEST_PIECES)[1].sum())
        pieces, hull = self._hull(surveyed.sample.sites, surveyed.transform, _FEWEST_PIECES)
        if hull is None:
            raise GeobootError("The sites lie on one line, which has no area. Give region=.")
        return float(pieces.masses.sum())

    def notes(self) -> tuple[str, ...]:
        """A line for the summary on what was taken for the region, if none was given."""
        if self.region is not None or self.outlines[:1] not in ([], [None]):
            return ()
        if not self.tiled:
            return ("region: the convex hull of the sites",)
        return (
            ()
            if self._bounded
            else ("region: the cells that hold data; give region= to allow for gaps",)
        )

    def _hull(
        self, sites: Sites, transform: CRSTransform, count: int
    ) -> tuple[Patches, Region | None]:
        if sites.on_sphere:
            raise GeobootError(
                "The sites span too much of the globe to have a convex hull. Give region=; for the "
                "whole globe, shapely.box(-180, -90, 180, 90)."
            )
        places, areas = pieces_of_hull(sites.coordinates, count)
        if areas is None:
            return Patches(places, 0 * places, np.ones(count), np.zeros(count)), None
        if not self.crs_info.curved:
            areas = areas * ground_scale(places, self.crs_info)
        hull = transform.to_data(shapely.convex_hull(shapely.multipoints(sites.coordinates)))
        return _patches(places, areas, sites), Region(shapely.make_valid(hull), self.crs_info)


def _pieces(outlines: Sequence[Any], count: int) -> list[tuple[Array, Array]]:
    sizes = np.array([1.0 if each.outline is None else each.outline.area for each in outlines])
    counts = np.maximum(count * sizes / (sizes.sum() or 1), _ZONE_PIECES).astype(int)
    return list(map(pieces_of, outlines, counts))


def _patches(coordinates: Array, areas: Array, sites: Sites) -> Patches:
    """Square pieces of continuous ground."""
    ndim, unit = coordinates.shape[1], sites.units.axes[0].metres or 1.0
    scatter = np.outer(areas / unit**2, np.full(ndim, 1 / (6 * ndim)))
    return Patches(coordinates, scatter, areas, np.zeros(len(areas)))


def _support(parts: list[Patches], seen: list[tuple[Array, Array]], means: Array | None) -> Support:
    zones = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    return Support(Patches.joined(parts), zones, seen, means)


def _sums(table: Table, areas: Array, _: Any) -> Array:
    return np.append(np.einsum("i,ij->j", areas, stacked(list(table), table)), areas.sum())


def _over_ground(
    overlay: Overlay, region: Region | None, area: float, run: Run
) -> tuple[Array, float]:
    """The covariates' means over a polygon of this area, and the share of it that they miss."""
    if region is None:
        raise GeobootError("The sites lie on one line, so covariates= needs a region=. Give one.")
    zeros = np.zeros(len(overlay.layers) + 1)
    if not area:
        return zeros[1:], 0.0
    *sums, covered = sum(overlay.summed(region, _sums, run), zeros)
    if overlay.cells.rectilinear and overlay.cells.crs_info.crs is None:
        area = region.outline.area * (overlay.cells.crs_info.unit or 1) ** 2
    elif region.crs_info.crs is None and overlay.cells.rectilinear:
        area = pieces_of(replace(region, crs_info=overlay.cells.crs_info), _ZONE_PIECES)[1].sum()
    return np.array(sums) / (covered or 1), 1 - covered / area
