"""A table larger than memory.

A large zone is summed into the bins that the default method would make of its sites in memory, so
its interval is the same. Small zones are read whole.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array, compact, extent, group_sums
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import GeobootError, NoSolution, TooFewSites
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.sites import Points
from geoboot.core.units import Units
from geoboot.engine.pilot import PILOT_ROWS, Pilot, telling_rows
from geoboot.engine.solve import failed, solve
from geoboot.engine.specification import Specification
from geoboot.engine.sums import Encoding, Sums
from geoboot.geometry.bins import MOST_UNBINNED, SiteBins
from geoboot.geometry.cells import CELLS, facing
from geoboot.ingest.columns import Column
from geoboot.ingest.crs import unit_vectors
from geoboot.ingest.data import IN_PARTITIONS, as_series
from geoboot.ingest.groups import CompleteCases, Group, Grouping, Rows, Zones
from geoboot.ingest.partitions import PartitionedTable, joined_rows
from geoboot.ingest.projection import CRSTransform
from geoboot.ingest.regions import no_site_inside
from geoboot.ingest.table import NO_LABELS, ScatteredSites, polygon_zones
from geoboot.ingest.undeclared import date_columns
from geoboot.methods.base import Method
from geoboot.results.assembly import assemble
from geoboot.results.group import GroupResult
from geoboot.results.result import Result

#: One reading of the table serves as many zones as can be held in this many numbers.
_NUMBERS_A_READING = 2**24

#: Solves groups that are in memory, for a specification.
InMemory = Callable[[Specification, Sequence[Group]], list[list[GroupResult]]]


def analyse_partitions(
    data: Any,
    specification: Specification,
    method: Method,
    level: float,
    run: Run,
    in_memory: InMemory,
    find_dates: bool,
    **options: Any,
) -> Result:
    """Solve a summable statistic in each zone, with the ``options`` region, by and weights."""
    found: dict[Hashable, list[GroupResult]] = defaultdict(list)
    for piece in specification.divide(None):
        table = PartitionedTable(data, piece.needs, run=run, **options)
        surveys, keys, grouping = _survey(table, piece, as_series(options["by"]))
        large = {key: each for key, each in surveys.items() if each.n > MOST_UNBINNED}
        small = {
            key: surveys[key].n_inside if key in surveys else 0 for key in keys if key not in large
        }
        for key, result in _summed(table, large, piece, method, level, run):
            found[key].append(replace(result, n=large[key].n, n_missing=large[key].n_missing))
        for some in _readings({key: n * (3 + len(piece.needs)) for key, n in small.items()}):
            groups = _gathered(table, some, piece)
            for key, results in zip(some, in_memory(piece, groups), strict=True):
                found[key] += results
    warnings = grouping.warnings + specification.warnings
    if find_dates and (dates := date_columns(data._meta, specification.needs)):
        message = (
            f"Rows with the same {dates[0]!r} may share a shock, which is not looked for in a Dask "
            "table, so the interval may be far too narrow. To allow for it, load a sample and pass "
            "time=. time=False says that there are no such shocks."
        )
        warnings += (Diagnostic("shared_shocks", message),)
    grouping = replace(grouping, warnings=warnings, notes=specification.notes)
    in_order, statistic = [found[key] for key in keys], specification.statistic
    return assemble(in_order, statistic, specification.parameter, grouping, method, level)


@dataclass(eq=False)
class _Survey:
    """What a first reading shows of a zone's complete rows.

    ``corners`` bound their sites. ``vectors`` (2, 3) are the sums of the sites' directions on a
    globe: plain, and weighted.
    """

    n_inside: int = 0
    n: int = 0
    weight: float = 0.0
    corners: Array = field(default_factory=lambda: np.empty((0, 2)))
    vectors: Array = field(default_factory=lambda: np.zeros((2, 3)))
    pilots: list[Pilot] = field(default_factory=list)

    @property
    def n_missing(self) -> int:
        return self.n_inside - self.n

    @classmethod
    def of(cls, specification: Specification, partitions: int, _: Any, rows: Rows) -> "_Survey":
        cases, xy, weights = _complete(rows)
        if not cases.n:
            return cls(rows.layout.size)
        stride = cases.n * partitions // PILOT_ROWS | 1
        index = telling_rows(cases.table, specification.needs, stride, specification.rows_of_levels)
        pilot = Pilot({name: each[index] for name, each in cases.table.items()}, weights[index])
        survey = cls(rows.layout.size, cases.n, weights.sum(), extent(xy), pilots=[pilot])
        if rows.layout.crs_info.curved:
            vectors = unit_vectors(rows.layout.crs_info.to_degrees(xy))
            survey.vectors = np.array([np.ones(cases.n), weights]) @ vectors
        return survey

    def add(self, other: "_Survey") -> None:
        self.n_inside, self.n = self.n_inside + other.n_inside, self.n + other.n
        self.corners = np.vstack([self.corners, other.corners])
        self.weight += other.weight
        self.vectors += other.vectors
        self.pilots += other.pilots


def _complete(rows: Any) -> tuple[CompleteCases, Array, Array]:
    """A zone's complete rows in one partition, with their sites and their weights."""
    cases = CompleteCases.of(rows.layout, rows.columns)
    weights = np.ones(cases.n) if cases.weights is None else cases.weights
    return cases, rows.layout.xy[cases.keep], weights


def _survey(
    table: PartitionedTable, specification: Specification, by: Any
) -> tuple[dict[Hashable, _Survey], Sequence[Hashable], Grouping]:
    """The zones that have rows, the keys of all zones in order, and their labels and counts."""
    surveys: dict[Hashable, _Survey] = defaultdict(_Survey)
    total, unzoned, corners, labels = 0, 0, [], None
    for part in table.map(partial(_Survey.of, specification, len(table))):
        total, unzoned = total + part.total, unzoned + part.unzoned
        corners += list(part.corners)
        if part.labels is not None and len(part.labels):
            labels = part.labels if labels is None else labels.append(part.labels).unique()
        for key, survey in part.zones.items():
            surveys[key].add(survey)
    regions = table.polygons or [each for each in [table.region] if each]
    if corners and regions and not surveys:
        argument = "by" if table.polygons else "region"
        raise no_site_inside(argument, regions, extent(np.array(corners)))
    keys: Sequence[Hashable] = [0]
    zones = None
    if table.polygons is not None:
        keys, zones = range(len(table.polygons)), polygon_zones(by, table.crs_info)
    elif by is not None:
        if labels is None:
            raise GeobootError(NO_LABELS)
        zones = Zones(labels.sort_values())
        keys = zones.index.tolist()
    warnings = sum((each.warnings for each in [table.region, *regions[:1]] if each), ())
    return dict(surveys), keys, Grouping((), total, zones, unzoned=unzoned, warnings=warnings)


def _readings(sizes: dict[Hashable, int]) -> Iterator[list[Hashable]]:
    """Runs of zones whose sizes together are within ``_NUMBERS_A_READING``."""
    runs = pd.Series(list(sizes.values()), dtype=int).cumsum().to_numpy() // _NUMBERS_A_READING
    for number in np.unique(runs):
        yield [key for key, run in zip(sizes, runs, strict=True) if run == number]


def _gathered(
    table: PartitionedTable, keys: list[Hashable], specification: Specification
) -> list[Group]:
    pieces = defaultdict(list)
    for part in table.map(lambda _, rows: rows, set(keys)):
        for key, rows in part.zones.items():
            pieces[key].append(rows)
    nowhere = ScatteredSites(np.empty((0, 2)), table.crs_info)
    empty = Rows(nowhere, dict.fromkeys(specification.needs, Column(np.empty(0))))
    return [joined_rows(pieces.pop(key)) if key in pieces else empty for key in keys]


@dataclass(frozen=True, eq=False)
class _Frame:
    """From a zone's sites to the axes that are binned. ``vectors`` are its mean directions."""

    transform: CRSTransform
    vectors: Array
    corners: Array

    def coordinates(self, xy: Array) -> Array:
        places = self.transform.project(xy)
        return facing(places, self.vectors[1]) if self.transform.on_sphere else places

    def measured(self, rows: Rows) -> tuple[Array, float]:
        """The corners of some rows, and the least product of their directions with the mean."""
        if not len(xy := _complete(rows)[1]):
            return np.empty((0, 3 if self.transform.on_sphere else 2)), np.inf
        directions = unit_vectors(self.transform.crs_info.to_degrees(xy))
        return extent(self.coordinates(xy)), (directions @ self.vectors[0]).min()


def _frames(table: PartitionedTable, surveys: dict[Hashable, _Survey]) -> dict[Hashable, _Frame]:
    """The projection of a curved CRS depends on how far the sites reach, which a reading shows."""
    info, frames = table.crs_info, {}
    for key, survey in surveys.items():
        corners, transform = survey.corners, CRSTransform(info)
        means = survey.vectors / [[survey.n], [survey.weight]]
        if info.curved:
            least = (unit_vectors(info.to_degrees(corners)) @ means[0]).min()
            transform = CRSTransform.about(info, means[0], least)
        frames[key] = _Frame(transform, means, extent(corners))
    pending = dict(frames) if info.curved else {}
    while pending:
        found = defaultdict(list)
        for part in table.map(partial(_for_zone, pending, _Frame.measured), set(pending)):
            for key, each in part.zones.items():
                found[key].append(each)
        pending = {}
        for key, parts in found.items():
            frame, (boxes, products) = frames[key], zip(*parts, strict=True)
            right = CRSTransform.about(info, frame.vectors[0], min(products))
            frames[key] = _Frame(right, frame.vectors, extent(np.vstack(boxes)))
            if right.centre != frame.transform.centre:
                pending[key] = frames[key]
    return frames


def _for_zone(
    zones: dict[Hashable, Any], function: Callable[..., Any], key: Hashable, rows: Rows
) -> Any:
    return function(zones[key], rows)


@dataclass(frozen=True, eq=False)
class _Binning:
    """How a zone's rows are summed."""

    encoding: Encoding
    frame: _Frame
    bins: SiteBins

    def sums(self, rows: Rows) -> tuple[Sums, Array] | None:
        """For the bins that these rows fill: the sums, and their count with the ``moments``."""
        cases, xy, weights = _complete(rows)
        if not cases.n:
            return None
        low, high = self.frame.corners
        axes = (self.frame.coordinates(xy) - low).T / ((high - low).max() or 1.0)
        numbers, moments = self.bins.moments(axes, weights)
        held, places = np.flatnonzero(np.bincount(numbers)), compact(numbers)
        sums, counts = Sums.empty((held,), (len(held),), self.encoding), np.bincount(places)
        sums.n = cases.n
        summed = partial(np.bincount, places)
        sums.add_rows(self.encoding, cases.table, cases.weights, summed, counts, (slice(None),))
        return sums, np.column_stack([counts, group_sums(places, moments, len(held))])

    @property
    def numbers(self) -> int:
        return self.bins.size * (9 + self.encoding.width)


def _summed(
    table: PartitionedTable,
    surveys: dict[Hashable, _Survey],
    specification: Specification,
    method: Method,
    level: float,
    run: Run,
) -> Iterator[tuple[Hashable, GroupResult]]:
    """Each large zone's result. Where its sites crowd, it is read again into finer bins."""
    pending = {}
    for key, frame in _frames(table, surveys).items():
        try:
            encoding = Encoding.of(specification, Pilot.joined(surveys[key].pilots))
        except (TooFewSites, NoSolution) as failure:
            yield key, failed(specification, failure)
            continue
        if encoding is None:
            raise GeobootError(f"This formula needs every value at once. {IN_PARTITIONS}")
        sides = np.diff(frame.corners, axis=0)[0]
        pending[key] = _Binning(encoding, frame, SiteBins.over(sides / (sides.max() or 1.0)))
    while pending:
        keys = next(_readings({key: each.numbers for key, each in pending.items()}))
        binnings = {key: pending.pop(key) for key in keys}
        for key, (sums, moments) in _read(table, binnings).items():
            binning = binnings[key]
            if (finer := binning.bins.refined(moments[:, 1:], CELLS)) is not None:
                pending[key] = replace(binning, bins=finer)
                continue
            try:
                bound = binning.encoding.bound(sums, _as_sample(binning, sums, moments))
                yield key, solve(bound, method, level, run)
            except (TooFewSites, NoSolution) as failure:
                yield key, failed(specification, failure)


def _read(
    table: PartitionedTable, binnings: dict[Hashable, _Binning]
) -> dict[Hashable, tuple[Sums, Array]]:
    totals = {}
    for key, each in binnings.items():
        size = each.bins.size
        moments = np.zeros((size, 4 + len(each.bins.shape)))
        totals[key] = Sums.empty((slice(None),), (size,), each.encoding), moments
    for part in table.map(partial(_for_zone, binnings, _Binning.sums), set(binnings)):
        for key, found in part.zones.items():
            if found is not None:
                totals[key][0].add(found[0])
                totals[key][1][found[0].box] += found[1]
    return totals


def _as_sample(binning: _Binning, sums: Sums, moments: Array) -> Sample:
    """One row for each bin that holds a site."""
    sums.check()
    held = moments[:, 0] > 0
    counts, weights, places = moments[held, 0], sums.grid[0, held], moments[held, 4:]
    transform, (low, high) = binning.frame.transform, binning.frame.corners
    places = low + places / weights[:, None] * (high - low).max()
    sites = Points(places, Units.plain(places.shape[1]), on_sphere=transform.on_sphere)
    means, fill = (sums.grid[1:, held] / weights).T, weights**2 / sums.squares[held]
    return Sample(sites, means, weights / weights.max(), fill=fill, counts=counts)
