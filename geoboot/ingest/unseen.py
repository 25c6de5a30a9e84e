"""The ground of each zone that was not observed, with the means of the covariates over it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import shapely

from geoboot.core.arrays import Array
from geoboot.core.cache import Cache
from geoboot.core.errors import GeobootError
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.sites import Sites
from geoboot.core.support import Patches, Support
from geoboot.geometry.nodes import area_nodes
from geoboot.ingest.columns import Column, Table, stacked
from geoboot.ingest.ground import ground_scale, pieces_of
from geoboot.ingest.raster.cells import locate
from geoboot.ingest.raster.grid import Grid
from geoboot.ingest.raster.overlay import Overlay
from geoboot.ingest.regions import Region
from geoboot.ingest.territory import Surveyed, Territory

#: A region is cut into this many pieces for each site, and at least this many in all and a zone.
_PIECES_A_SITE, _FEWEST_PIECES, _ZONE_PIECES = 8, 2000, 200

#: A support, and for each zone the share of its unseen ground at which a covariate has no value.
Covered = tuple[Support, Sequence[float]]


def filled(covariate: Column) -> Column:
    """A covariate of a grid with its mean in its gaps, so that no cell with data is lost."""
    if covariate.missing is None:
        return covariate
    known = covariate.values[~covariate.missing]
    return Column(
        np.where(covariate.missing, known.mean() if len(known) else 0.0, covariate.values)
    )


def cell_support(
    territory: Territory,
    surveyed: Surveyed,
    weights: Array,
    covariates: Sequence[Column],
    overlay: Overlay | None,
) -> Covered:
    """The cells of each zone, seen and unseen, and any ground of it beyond the grid."""
    keep, inside = surveyed.cases.keep, territory.inside
    gaps = inside & ~keep & (weights > 0) & territory.bounded
    rows, placed = np.cumsum(inside) - 1, territory.layout.place(inside, True)
    kept, parts, seen, means = weights[keep], [], [], []
    for zone, own in enumerate(surveyed.members):
        cells = np.flatnonzero(gaps) if territory.members is None else territory.members[zone]
        cells = cells[gaps[cells]]
        unseen = Patches.points(placed.sites.coordinates[rows[cells]], weights[cells])
        values = [each.take(cells).with_gaps() for each in covariates]
        xy, areas = territory.cache.get(("beyond", zone), partial(_beyond, territory, zone))
        if len(xy) and territory.true_areas is not None:
            beyond = _patches(placed.transform.project(xy), areas, placed.sites)
            areas = areas * weights[inside].sum() / territory.true_areas[inside].sum()
            unseen = Patches.joined([unseen, replace(beyond, masses=areas)])
            there = overlay.at(xy, territory.crs_info).values() if overlay else []
            values = [np.append(a, b.with_gaps()) for a, b in zip(values, there, strict=True)]
        parts.append(unseen)
        seen.append((own[kept[own] > 0], kept[own][kept[own] > 0]))
        if covariates:
            known = np.isfinite(values).all(axis=0)
            sums = _sums(dict(enumerate(each[known] for each in values)), unseen.masses[known])
            means.append(_means(sums, unseen.masses.sum(), surveyed.sample))
    return _support(parts, seen, means)


def _beyond(territory: Territory, zone: int) -> tuple[Array, Array]:
    """The pieces of a zone's polygon that are half a cell or more beyond the grid."""
    outlines = territory.outlines
    outline = outlines[zone] if outlines else None
    if outline is None or territory.weighted or territory.true_areas is None:
        return np.empty((0, 2)), np.empty(0)
    xy, areas = pieces_of(outline, max(_ZONE_PIECES, 2 * _FEWEST_PIECES // len(outlines)))
    beyond = ~locate(territory.layout, xy, margin=0.5)[1]
    return xy[beyond], areas[beyond]


def point_support(
    territory: Territory, surveyed: Surveyed, overlay: Overlay | None, run: Run
) -> Covered:
    """The ground of each zone, none of which a point covers."""
    layout, sites = territory.layout, surveyed.sample.sites
    if isinstance(layout, Grid) and len(layout.axes) > 1:
        raise GeobootError(
            "target='region' takes stations on a map alone. Leave the other dimension out of "
            "dim=, to get one result for each slice."
        )
    count = max(_FEWEST_PIECES, _PIECES_A_SITE * layout.size)
    outlines: Sequence[Any] = territory.outlines or [territory.region]
    # The hull is that of one slice's sites, unlike a region that was given.
    cache = Cache() if outlines[0] is None else territory.cache
    if outlines[0] is None:
        part, hull = _hull(surveyed, count)
        if hull is None and overlay is not None:
            raise _on_a_line()
        parts, outlines = [part], [hull]
    else:
        pieces = cache.get("pieces", partial(_pieces, outlines, count))
        parts = [_patches(surveyed.transform.project(xy), areas, sites) for xy, areas in pieces]
    means = []
    for zone, (outline, part) in enumerate(zip(outlines, parts, strict=True)) if overlay else ():
        assert overlay is not None
        read = partial(overlay.summed, outline, territory.crs_info, _sums, run)
        found = cache.get(("covariates", zone), read) if len(part) else []
        sums = sum(found, np.zeros(len(overlay.layers) + 1))
        means.append(_means(sums, part.masses.sum(), surveyed.sample))
    return _support(parts, [(np.empty(0, int), np.empty(0))] * len(parts), means)


def whole_area(territory: Territory, surveyed: Surveyed) -> float:
    """That of the region, or else of the sites' convex hull."""
    if territory.region is not None:
        return float(pieces_of(territory.region, _FEWEST_PIECES)[1].sum())
    pieces, hull = _hull(surveyed, _FEWEST_PIECES)
    if hull is None:
        raise _on_a_line()
    return float(pieces.masses.sum())


def _on_a_line() -> GeobootError:
    return GeobootError("The sites lie on one line, which has no area. Give region=.")


def _hull(surveyed: Surveyed, count: int) -> tuple[Patches, Region | None]:
    """The pieces of the sites' convex hull, and the hull itself unless it is a line."""
    sites, transform = surveyed.sample.sites, surveyed.transform
    if sites.on_sphere:
        raise GeobootError(
            "The sites span too much of the globe to have a convex hull. Give region=; for the "
            "whole globe, shapely.box(-180, -90, 180, 90)."
        )
    hull = shapely.convex_hull(shapely.multipoints(sites.coordinates))
    if hull.area <= 1e-6 * hull.length**2:
        longer = sites.coordinates[:, np.ptp(sites.coordinates, axis=0).argmax()]
        first, last = sites.coordinates[[longer.argmin(), longer.argmax()]]
        places = first + np.outer((np.arange(count) + 0.5) / count, last - first)
        return Patches(places, 0 * places, np.ones(count), np.zeros(count)), None
    places, areas = area_nodes(hull, count)
    if not transform.crs_info.curved:  # Otherwise the sample's plane is true to area.
        areas = areas * ground_scale(places, transform.crs_info)
    outline = shapely.make_valid(transform.to_data(hull))
    return _patches(places, areas, sites), Region(outline, transform.crs_info)


def _pieces(outlines: Sequence[Region], count: int) -> list[tuple[Array, Array]]:
    sizes = np.array([1.0 if each.outline is None else each.outline.area for each in outlines])
    counts = np.maximum(count * sizes / (sizes.sum() or 1), _ZONE_PIECES).astype(int)
    return list(map(pieces_of, outlines, counts))


def _patches(coordinates: Array, areas: Array, sites: Sites) -> Patches:
    """Square pieces of continuous ground."""
    ndim, unit = coordinates.shape[1], sites.units.axes[0].metres or 1.0
    scatter = np.outer(areas / unit**2, np.full(ndim, 1 / (6 * ndim)))
    return Patches(coordinates, scatter, areas, np.zeros(len(areas)))


def _sums(table: Table, areas: Array, _: Any = None) -> Array:
    return np.append(np.einsum("i,ij->j", areas, stacked(list(table), table)), areas.sum())


def _means(sums: Array, area: float, sample: Sample) -> tuple[Array, float]:
    """From ``_sums`` over what covariates cover of an area: their means, and the rest's share."""
    assert sample.covariates is not None
    means = sums[:-1] / sums[-1] if sums[-1] else sample.covariates.mean(axis=0)
    return means, 1 - sums[-1] / area if area else 0.0


def _support(
    parts: list[Patches], seen: list[tuple[Array, Array]], means: list[tuple[Array, float]]
) -> Covered:
    zones = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    covariates = np.array([each for each, _ in means]) if means else None
    missing = [share for _, share in means] or [0.0] * len(parts)
    return Support(Patches.joined(parts), zones, seen, covariates), missing
