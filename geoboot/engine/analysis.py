"""From the user's data and options to a ``Result``: every group is read, bound and solved."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from geoboot.core.errors import GeobootError, NoSolution, TooFewSites, check_level
from geoboot.core.run import Run
from geoboot.core.sites import check_enough
from geoboot.engine.large_raster import LargeRaster
from geoboot.engine.large_table import analyse_partitions
from geoboot.engine.regional import analyse_region, method_for
from geoboot.engine.resolution import coarse_factors, coarseness_diagnostics
from geoboot.engine.series import analyse_series, are_series
from geoboot.engine.shocks import Shocks, read_with_shocks
from geoboot.engine.solve import failed, solve
from geoboot.engine.specification import Specification
from geoboot.geometry.cells import CELLS
from geoboot.ingest.data import IN_PARTITIONS, all_needs, is_partitioned, with_trend
from geoboot.ingest.formula import Formula
from geoboot.ingest.groups import WEIGHTS, CompleteCases, Group, Grouping, is_label
from geoboot.ingest.heights import third_name
from geoboot.ingest.panels import is_given
from geoboot.ingest.raster.windows import Window, Windows, announce_loading, loaded
from geoboot.methods.base import Method, as_method
from geoboot.methods.calibrated import Calibrated
from geoboot.results.assembly import assemble
from geoboot.results.group import GroupResult
from geoboot.results.result import Result

#: Zones and slices of a Dask array are loaded together, up to this many cells and groups.
_BATCH_CELLS, _BATCH_GROUPS = 2**24, 2**12
#: A worker takes at most this many slices of one zone at a time; they share their set-up.
_SLICES_A_TASK = 16

_LOADING_FIX = (
    "Means, variances, ratios, Pearson correlations, accuracy and least squares go chunk by chunk "
    "under the default, block, subsampling and wild methods; for anything else, coarsen the raster "
    "or divide it with by=."
)

Numbered = list[tuple[int, Group]]


def analyse(
    data: Any,
    specification: Specification,
    *,
    region: Any = None,
    method: Any = "auto",
    by: Any = None,
    weights: Any = None,
    dim: Any = None,
    confidence_level: float = 0.95,
    n_resamples: int = 999,
    rng: Any = None,
    workers: Any = 1,
    progress: bool | None = None,
    decode: bool | None = None,
    target: str | None = None,
    covariates: Any = None,
    time: Any = None,
    cluster: Any = None,
) -> Result:
    """Solve a statistic for every zone and slice of the data."""
    method, level = method_for(as_method(method), target, covariates), check_level(confidence_level)
    run = Run.checked(n_resamples, rng, workers, progress)
    specification.check_method(method)
    options = {"region": region, "by": by, "weights": weights, "dim": dim, "decode": decode}
    if is_partitioned(data):
        others = (
            third_name(dim) is not None or decode is not None or is_given(time) or is_given(cluster)
        )
        if others or type(method) is not Calibrated or not specification.summable:
            raise GeobootError(f"This call cannot be had from sums. {IN_PARTITIONS}")

        def in_memory(piece: Specification, groups: Sequence[Group]) -> list[list[GroupResult]]:
            own = Analysis(piece, method, None, False, level, Shocks(True, time is False, None))
            return _solve_groups(own, Grouping(groups, 0), run)

        return analyse_partitions(
            data,
            specification,
            method,
            level,
            run,
            in_memory,
            time is None,
            region=region,
            by=by,
            weights=weights,
        )
    if method.target == "region":
        if is_given(time) or is_given(cluster):
            raise GeobootError(
                "target='region' is about one map, so it takes no time= or cluster=. Select one "
                "date, or use target='process'."
            )
        return analyse_region(data, specification, method, covariates, level, run, **options)
    data, trend = with_trend(data, method.trend_formula())
    needs = all_needs(specification.needs, trend)
    grouping, shocks = read_with_shocks(data, specification, needs, method, time, cluster, options)
    notes = specification.notes + grouping.notes
    grouping = replace(grouping, notes=notes, warnings=grouping.warnings + specification.warnings)
    if are_series(grouping, specification, method):
        return analyse_series(grouping, specification, method, level, run)
    estimates = len(
        specification.statistic.labels if specification.statistic else specification.needs
    )
    grouping.check_size(estimates=estimates, resamples=run.n_resamples * method.draws_resamples)
    analysis = Analysis(specification, method, trend, grouping.by_area, level, shocks)
    in_order = _solve_groups(analysis, grouping, run)
    return assemble(
        in_order, specification.statistic, specification.parameter, grouping, method, level
    )


@dataclass(frozen=True, eq=False)
class Analysis:
    """What is the same for all groups. It goes to each worker once.

    A group gives several results where its columns must be solved apart.
    """

    specification: Specification
    method: Method
    trend: Formula | None
    by_area: bool
    level: float
    shocks: Shocks

    def solve_in_memory(self, group: Group, run: Run) -> list[GroupResult]:
        """Read a group whole, and solve it on its complete cases."""
        columns, results = group.read(), []
        for number, specification in enumerate(self.specification.divide(columns)):
            names = [
                *all_needs(specification.needs, self.trend),
                *{WEIGHTS} & set(columns),
                *filter(is_label, columns),
            ]
            own = {name: columns[name] for name in names}
            cases = CompleteCases.of(group.layout, own)
            try:
                if (only := specification.informative(cases.table)) is not None:
                    cases = CompleteCases.of(group.layout, own, only)
                    check_enough(cases.n, "rows that the fixed effects do not fit exactly")
                sites, transform = cases.sample(self.by_area, by_date=self.shocks.by_date(group))
                sites = self.shocks.as_declared(sites)
                if self.trend is not None:
                    sites = replace(sites, covariates=cases.design(self.trend).values)
                bound = specification.bind(cases.table, sites, transform)
                result = solve(bound, self.method, self.level, run.child(number))
                result = replace(
                    result, warnings=result.warnings + self.shocks.undeclared(cases, bound)
                )
            except (TooFewSites, NoSolution) as failure:
                result = failed(specification, failure)
            results.append(replace(result, n=cases.n, n_missing=cases.n_missing))
        return results

    def solve_summed(self, window: Window, run: Run) -> list[GroupResult]:
        """Sum a large raster into coarse cells, and solve it on those."""
        coarse_factors(window.layout, self.method, 1)  # Refuses too fine a size before any reading.
        results = []
        for number, specification in enumerate(self.specification.divide(None)):
            raster = LargeRaster(window.only([*specification.needs, WEIGHTS]), self.by_area, run)
            try:
                if not raster.prepare(specification):
                    announce_loading([window], "This formula needs every value", _LOADING_FIX)
                    return self.solve_in_memory(loaded([window], run)[0], run)
                result = self._solve_at_its_resolution(raster, run.child(number))
            except (TooFewSites, NoSolution) as failure:
                result = failed(specification, failure)
            results.append(replace(result, n=raster.n, n_missing=raster.n_missing))
        return results

    def _solve_at_its_resolution(self, raster: LargeRaster, run: Run) -> GroupResult:
        bound = raster.summed_for(self.method)
        bound = replace(bound, sample=self.shocks.as_declared(bound.sample))
        result = solve(bound, self.method, self.level, run)
        assert result.inference is not None
        chosen, factors = result.inference.method, raster.factors(self.method)
        warnings = result.warnings
        if raster.factors(chosen) != factors:
            # The size that was chosen calls for finer cells, as it would if it were given.
            of_choice = result.inference.warnings
            result = solve(raster.summed_for(chosen), chosen, self.level, run)
            warnings = tuple(dict.fromkeys(of_choice + result.warnings))
        warnings += coarseness_diagnostics(raster.window.layout, self.method, factors)
        return replace(result, warnings=warnings)


def _solve_groups(analysis: Analysis, grouping: Grouping, run: Run) -> list[list[GroupResult]]:
    """The results of each group. Groups are made and read a batch at a time."""
    groups, count = grouping.groups, 1 if grouping.slices is None else grouping.slices.size
    large, small = _by_size(groups[::count], analysis.specification, analysis.method)
    if isinstance(groups, Windows):
        # Zones that lie side by side are loaded together, since they share their chunks.
        groups, layouts = groups.read_once(run), groups.layouts
        small.sort(
            key=lambda zone: [axis.centres[:1].tolist() for axis in layouts[zone].axes[::-1]]
        )

    def numbered(zones: list[int]) -> Iterator[tuple[int, Any]]:
        return (
            (at, groups[at]) for zone in zones for at in range(zone * count, (zone + 1) * count)
        )

    results = {}
    for number, window in numbered(large):
        results[number] = analysis.solve_summed(window, run.child(number))
        window.layout.release()
    for batch in _batches(numbered(small)):
        numbers, unread = zip(*batch, strict=True)
        ready = loaded(unread, run)
        tasks = list(_tasks(list(zip(numbers, ready, strict=True))))
        # Workers go to the zones and slices if there are several, or else to the resamples.
        task = partial(_run_task, analysis, run if len(tasks) == 1 else run.serial())
        label = "slices" if grouping.zones is None else "zones"
        set_up = len(tasks) > 1 and _is_set_up(analysis, ready)
        for done in run.map(task, tasks, label=label, python_bound=True, small_arrays=set_up):
            results.update(done)
    return [results[number] for number in range(len(results))]


def _by_size(
    zones: Sequence[Group], specification: Specification, method: Method
) -> tuple[list[int], list[int]]:
    """The zones to sum and those to read. Reading a large or a lazy one is announced."""
    # Sums keep no labels of dates or of clusters.
    labelled = isinstance(zones[0], Window) and any(map(is_label, zones[0].layers))
    resolution = method.raster_resolution() if specification.summable and not labelled else None
    most = 0 if resolution is None else resolution.summed_above
    large: list[int] = []
    small: list[int] = []
    loads = False
    for number, zone in enumerate(zones):
        summed = False
        if isinstance(zone, Window) and zone.layout.size > most:
            # Curvilinear cells and stations have no axes to sum along.
            summed = most > 0 and zone.layout.xy is None
            loads |= not summed
            summed &= not zone.layout.is_sparse
        (large if summed else small).append(number)
    if loads:
        why = f"This statistic under {type(method).__name__} needs every value"
        announce_loading([zones[number] for number in small], why, _LOADING_FIX)
    return large, small


def _is_set_up(analysis: Analysis, groups: Sequence[Group]) -> bool:
    """Whether the default method's set-up is most of the work, and no user's code is run."""
    statistic = analysis.specification.statistic
    if type(analysis.method) is not Calibrated or statistic is None or statistic.python_bound:
        return False
    own = type(statistic).__module__.startswith("geoboot.")
    if not own or np.median([each.layout.size for each in groups]) < CELLS:
        return False
    first, last = groups[0], groups[-1]
    if first.layout is not last.layout:
        return True
    # Slices that have the same gaps share their set-up.
    pairs = zip(first.read().values(), last.read().values(), strict=True)
    gaps: list[Any] = [(one.missing, other.missing) for one, other in pairs]
    return not all(np.array_equal(*each) for each in gaps)


def _batches(groups: Iterable[tuple[int, Group]]) -> Iterator[Numbered]:
    """Runs of groups that are loaded from Dask in one computation."""
    batch: Numbered = []
    cells = 0
    for number, whole in groups:
        group = whole.own_cells() if isinstance(whole, Window) else whole
        size = group.layout.size * (group.lazy or group is not whole)
        cells += size
        if batch and (cells > _BATCH_CELLS or len(batch) == _BATCH_GROUPS):
            yield batch
            batch, cells = [], size
        batch.append((number, group))
    if batch:
        yield batch


def _tasks(groups: Numbered) -> Iterator[tuple[Numbered, bool]]:
    """Runs of slices of one zone, each with whether it is that zone's last."""
    longest = min(_SLICES_A_TASK, -(-len(groups) // 8))
    task: Numbered = []
    for item, following in zip(groups, [*groups[1:], None], strict=True):
        task.append(item)
        last = following is None or following[1].layout is not item[1].layout
        if last or len(task) == longest:
            yield task, last
            task = []


def _run_task(
    analysis: Analysis, run: Run, task: tuple[Numbered, bool]
) -> dict[int, list[GroupResult]]:
    groups, last = task
    results = {at: analysis.solve_in_memory(group, run.child(at)) for at, group in groups}
    if last:
        groups[0][1].layout.release()
    return results
