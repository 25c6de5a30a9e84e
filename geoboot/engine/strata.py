"""The strata of a probability sample: which one each site is in, and how large each is."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, TooFewSites
from geoboot.core.run import Run
from geoboot.engine.classes import class_name
from geoboot.ingest.attach import attach
from geoboot.ingest.columns import Column, Needs, Table
from geoboot.ingest.data import as_series
from geoboot.ingest.ground import pieces_of
from geoboot.ingest.raster.overlay import Overlay
from geoboot.ingest.regions import is_polygons
from geoboot.ingest.territory import Territory
from geoboot.methods.regional.stratified import Stratified, StratifiedDesign

#: The name under which the sites' strata travel among the columns.
STRATA = "strata="
_MOST_STRATA = 10_000
_PIECES = 1000


@dataclass(frozen=True, eq=False)
class Strata:
    """A method's strata as a column of the data, or as ``labels`` that polygons gave the sites.

    ``areas`` are by ``class_name``. Unless they were given, they are in the measure of
    ``ground_scale``.
    """

    method: Stratified
    column: Hashable = None
    overlay: Overlay | None = None
    labels: Column | None = None
    areas: dict[str, float] = field(default_factory=dict)

    @classmethod
    def read(
        cls, method: Stratified, data: Any, dim: Any, decode: bool | None
    ) -> tuple[Any, "Strata"]:
        """The data, with a raster of strata read at their sites."""
        given = as_series(method.strata)
        if isinstance(given, xr.DataArray | xr.Dataset):
            overlay = Overlay.of(given, "strata", "category", decode).single()
            return attach(data, overlay, dict.fromkeys(overlay.layers, STRATA), dim), cls(
                method, STRATA, overlay
            )
        if not is_polygons(given) and not isinstance(given, Hashable):
            raise GeobootError(
                f"The strata are a {type(given).__name__}. Give the name of a column, polygons, or "
                "a raster of classes."
            )
        return data, cls(method, None if is_polygons(given) else given)

    @property
    def needs(self) -> Needs:
        return {} if self.column is None else {self.column: "category"}

    @property
    def areas_given(self) -> bool:
        return self.method.areas is not None

    def measured(self, territory: Territory, run: Run) -> "Strata":
        """With the areas of the strata inside the region."""
        given, labels, areas = as_series(self.method.strata), None, Counter[str]()
        if is_polygons(given):
            labels, areas = _of_polygons(given, territory)
        elif self.overlay is not None and not self.areas_given:
            for part in self.overlay.summed(
                territory.region, territory.crs_info, _class_areas, run
            ):
                areas.update(part)
        if given is not None and self.areas_given:
            areas = Counter({class_name(key): each for key, each in self.method.areas.items()})
        return replace(self, labels=labels, areas=dict(areas))

    def with_labels(self, columns: dict[Hashable, Column]) -> dict[Hashable, Column]:
        labels = self.labels if self.column is None else columns[self.column]
        return columns if labels is None else columns | {STRATA: labels}

    def design(self, table: Table, n: int) -> tuple[StratifiedDesign, float | None]:
        """The design of these complete cases, and the area of all strata if it is known."""
        if STRATA not in table:
            return StratifiedDesign(np.zeros(n, int), np.ones(1)), self.method.areas
        strata, labels = pd.factorize(table[STRATA])
        names = [class_name(each) for each in labels]
        # A column of codes such as "01" may have been read as numbers, or the other way round.
        known = {name.lstrip("0"): name for name in self.areas if name.isdigit()}
        names = [n if n in self.areas else known.get(n.lstrip("0"), n) for n in names]
        if unknown := [name for name in names if not self.areas.get(name)]:
            raise GeobootError(
                f"Sites lie in the stratum {unknown[0]!r}, which has no area. Those that have one "
                f"are {_listed([name for name, area in self.areas.items() if area])}. Give it an "
                "area, or leave its sites out."
            )
        counts = Counter(dict(zip(names, np.bincount(strata), strict=True)))
        if thin := [name for name, area in self.areas.items() if area and counts[name] < 2]:
            raise TooFewSites(
                f"The strata {_listed(thin)} have fewer than two sites with data, so their error "
                "cannot be measured. Merge each with a similar stratum, or leave it out of the "
                "region."
            )
        areas = np.array([self.areas[name] for name in names], float)
        return StratifiedDesign(strata, areas), float(areas.sum())


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:8])) + ", ..." * (len(names) > 8)


def _class_areas(table: Table, areas: Array, _: Any) -> dict[str, float]:
    codes, labels = pd.factorize(next(iter(table.values())))
    if len(labels) > _MOST_STRATA:
        raise GeobootError(
            f"The raster of strata has more than {_MOST_STRATA:,} values. Give one of classes."
        )
    return dict(zip(map(class_name, labels), np.bincount(codes, areas).tolist(), strict=True))


def _of_polygons(given: Any, territory: Territory) -> tuple[Column, Counter[str]]:
    """Each site's label, and each label's area. Polygons with the same index are one stratum."""
    outlines, members = territory.polygons(given, "strata")
    shapes = [each.outline for each in outlines if each.outline is not None]
    if shapely.union_all(shapes).area < 0.995 * shapely.area(shapes).sum():
        raise GeobootError(
            "The polygons of the strata overlap, so some ground would count twice. Give each place "
            "to one stratum."
        )
    names = ["0"] if isinstance(given, shapely.Geometry) else list(map(class_name, given.index))
    labels, areas = np.full(territory.layout.size, "", object), Counter[str]()
    for name, outline, rows in zip(names, outlines, members, strict=True):
        labels[rows] = name
        areas[name] += pieces_of(outline, _PIECES)[1].sum()
    return Column(labels, labels == ""), areas
