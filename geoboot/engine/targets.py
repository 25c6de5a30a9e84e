"""The targets of kriging with their trend: at points, and averaged over polygons."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import GeobootError
from geoboot.core.run import Run
from geoboot.engine.kriging import SampleCoordinates
from geoboot.geometry.nodes import area_nodes
from geoboot.geostat.factors import SiteGeometry
from geoboot.geostat.fitting import Fitter
from geoboot.geostat.kriging import Area, Targets
from geoboot.geostat.trends import trend_terms
from geoboot.ingest.columns import Column, Table
from geoboot.ingest.prediction_sites import PredictionSites
from geoboot.ingest.raster.overlay import Overlay, check_cover
from geoboot.ingest.regions import Region

_FEWEST_NODES = 400


@dataclass(frozen=True, eq=False)
class TrendColumns:
    """Where the columns of a trend come from, at places that were not observed.

    Attributes
    ----------
    given
        Those that ``at`` holds, with one value a place.
    mapped
        The layer of the ``overlay`` for each column that it gives.
    coordinates
        Those that only repeat x or y.
    """

    frame: SampleCoordinates
    given: dict[Hashable, Column]
    mapped: dict[Hashable, Hashable]
    overlay: Overlay | None
    coordinates: list[Hashable]
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls,
        places: PredictionSites,
        frame: SampleCoordinates,
        overlay: Overlay | None,
        layers: Mapping[Hashable, Hashable],
        decode: bool | None,
    ) -> "TrendColumns":
        design, given, coordinates = frame.single.trend, {}, []
        needs = {} if design is None else design._formula.needs
        mapped = {name: layer for layer, name in layers.items() if name in needs}
        warnings = overlay.warnings if overlay else ()
        for name in (name for name in needs if name not in mapped):
            if frame.coordinate_column(name, places.coordinates[:1]) is not None:
                coordinates.append(name)
                continue
            column, doubts = places.column(name, needs[name], decode)
            if column is None:
                raise GeobootError(
                    f"The trend uses {name!r}, but at= has no such column. Give the targets as a "
                    "GeoDataFrame or a Dataset that holds it, or a map of it as covariates=."
                )
            given[name], warnings = column, warnings + doubts
        if overlay is not None:
            overlay = replace(overlay, layers={key: overlay.layers[key] for key in mapped.values()})
        return cls(frame, given, mapped, overlay, coordinates, warnings)

    def at(self, xy: Array, owners: Array) -> tuple[Array | None, Array]:
        """The design at the places that have every column, and which those are.

        ``owners`` are the targets that the places belong to.
        """
        columns = {name: column.take(owners) for name, column in self.given.items()}
        if self.overlay is not None:
            read = self.overlay.at(xy[:, :2], self.frame.transform.crs_info)
            columns |= {name: read[layer] for name, layer in self.mapped.items()}
        known = np.ones(len(xy), bool)
        for column in columns.values():
            known &= True if column.missing is None else ~column.missing
        if self.frame.single.trend is None or not known.any():
            return None, known
        table = {name: column.values[known] for name, column in columns.items()}
        return self._design(table, xy[known]), known

    def _design(self, table: dict[Hashable, Any], xy: Array) -> Array:
        table |= {name: self.frame.coordinate_column(name, xy) for name in self.coordinates}
        return self.frame.single.trend.apply(pd.DataFrame(table, index=range(len(xy))))

    def average(self, polygon: Any, owner: int, run: Run) -> Array | None:
        """The design's mean over every cell of the maps in a polygon, if there are maps."""
        if self.overlay is None:
            return None
        region = Region(polygon, self.frame.transform.crs_info)
        parts = self.overlay.summed(region, region.crs_info, partial(self._sums, owner), run)
        return np.sum(parts, axis=0)[:-1] / np.sum(parts, axis=0)[-1] if parts else None

    def _sums(self, owner: int, read: Table, areas: Array, places: Callable[[], Array]) -> Array:
        assert self.overlay is not None
        xy = np.empty((len(areas), 0))
        if self.coordinates:
            xy = self.overlay.cells.crs_info.moved(places(), self.frame.transform.crs_info)
        table = {name: read[layer] for name, layer in self.mapped.items()}
        table |= {
            name: each.values[np.full(len(areas), owner)] for name, each in self.given.items()
        }
        return np.append(np.einsum("i,ij->j", areas, self._design(table, xy)), areas.sum())

    def check_linear(self) -> None:
        """Refuse a trend whose mean over a polygon is not its value at a column's mean there."""
        single = self.frame.single
        numeric = [
            name
            for name, need in (single.trend._formula.needs if self.given else {}).items()
            if need in ("either", "operand") and np.asarray(single.table[name]).dtype.kind in "iuf"
        ]
        for name in (name for name in numeric if name in self.given):
            rows = pd.DataFrame({key: single.table[key] for key in single.trend._formula.columns})
            rows = rows.iloc[:: 1 + len(rows) // 500].astype(dict.fromkeys(numeric, float))
            if _is_bent(single.trend, rows, name, numeric):
                raise GeobootError(
                    f"The trend is not linear in {name!r}, so its average over a polygon cannot be "
                    "had from the polygon's one value of it. Give a map of it as covariates=; or "
                    "make each term a column, with its own average for each polygon."
                )


def _is_bent(design: Any, rows: pd.DataFrame, name: Hashable, numeric: list[Hashable]) -> bool:
    """Whether moving one column, beside the other numbers, adds to the design's curvature."""

    def curvature(moved: list[Hashable]) -> Array:
        far, half = rows.copy(), rows.copy()
        for each in moved:
            far[each] = np.roll(rows[each], len(rows) // 2 + 1)
            half[each] = (rows[each] + far[each]) / 2
        return design.apply(rows) + design.apply(far) - 2 * design.apply(half)

    try:
        added = curvature(numeric) - curvature([each for each in numeric if each != name])
    except GeobootError:  # The values in between are no categories.
        return True
    return bool(np.any(np.abs(added) > 1e-7 * np.abs(design.values).max(axis=0)))


def _nodes(polygon: Any, frame: SampleCoordinates, dense: bool) -> tuple[Array, Array]:
    """Nodes that lie closer than the sites do, so that they add little to the error."""
    west, south, east, north = polygon.bounds
    near = frame.xy[np.all((frame.xy >= (west, south)) & (frame.xy <= (east, north)), axis=1)]
    inside = int(np.sum(shapely.contains_xy(polygon, *near.T)))
    count = min(16 * inside, 4096) if dense else min(4 * inside, 40_000)
    nodes, areas = area_nodes(polygon, max(count, _FEWEST_NODES))
    crs_info = frame.transform.crs_info
    if crs_info.curved:
        areas = areas * np.cos(np.radians(crs_info.to_degrees(nodes)[:, 1])) ** (
            1 + crs_info.mercator
        )
    return nodes, areas / areas.sum()


def read_targets(
    places: PredictionSites, columns: TrendColumns, fitter: Fitter, run: Run
) -> tuple[Targets, Array, tuple[str, ...]]:
    """The targets that can be predicted, their positions among the places, and any warnings."""
    frame, layout, usable = columns.frame, fitter.layout, places.known

    def encoded(xy: Array, owners: Array) -> tuple[Array, Array, Array]:
        """The offsets and the trend's terms of the places that have its columns, and which do."""
        design, known = columns.at(xy, owners)
        if not known.any():
            return (
                np.empty((0, len(layout.origin))),
                np.empty((0, len(fitter.trend.to_basis))),
                known,
            )
        coordinates = frame.project(xy[known])
        terms = trend_terms(fitter.recipe.trend, fitter.sites.coordinates, coordinates, design)
        return coordinates - layout.origin, terms, known

    polygons = [at for at in places.polygons if usable[at]]
    usable[polygons] = False
    rows = np.flatnonzero(usable)
    points, terms, known = encoded(places.coordinates[rows], rows)
    positions, basis, areas, missing = [*rows[known]], [terms @ fitter.trend.to_basis], [], 0.0
    if polygons:
        columns.check_linear()
    for at in polygons:
        nodes, shares = _nodes(places.polygons[at], frame, layout.dense)
        offsets, terms, known = encoded(nodes, np.full(len(nodes), at))
        if not known.any():
            continue
        missing, shares = max(missing, float(shares @ ~known)), shares[known] / shares[known].sum()
        if (exact := columns.average(places.polygons[at], at, run)) is not None:
            terms = terms + (exact - shares @ terms)
        areas.append(Area(offsets, shares, terms @ fitter.trend.to_basis))
        basis.append(shares @ terms @ fitter.trend.to_basis)
        positions.append(at)
    if not positions:
        raise GeobootError(
            f"No place in at= has a value for each of {[*columns.given, *columns.mapped]}. Fill "
            "them in."
        )
    warnings = places.warnings + columns.warnings + check_cover(missing, "a polygon")
    return Targets(points, areas, np.vstack(basis)), np.array(positions, int), warnings


def far_targets(targets: Targets, geometry: SiteGeometry) -> tuple[str, ...]:
    """A warning if no target is near the sites."""
    offsets = np.vstack([targets.points, *(area.nodes for area in targets.areas)])
    nearest = np.clip(offsets, 0, geometry.coordinates.max(axis=0))
    gap = np.linalg.norm(offsets - nearest, axis=1).min() / geometry.diameter
    if gap <= 1:
        return ()
    message = (
        f"Every place in at= lies at least {gap:.3g} times the width of the data away from it, so "
        "the predictions are only the trend. Check the CRS of at=, and that x comes before y."
    )
    return (Diagnostic("targets_far_away", message),)
