"""The value over a region: the zones share their sites, and each is solved on its own design."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, NoSolution, TooFewSites, check_choice
from geoboot.core.run import Run
from geoboot.core.sites import check_enough
from geoboot.core.workers import one_blas_thread
from geoboot.engine.solve import failed, solve
from geoboot.engine.specification import BoundStatistic, Specification
from geoboot.engine.strata import STRATA, Strata
from geoboot.ingest.attach import attach, own_decode
from geoboot.ingest.columns import Column
from geoboot.ingest.ground import area_unit
from geoboot.ingest.groups import WEIGHTS, Group, has_weights
from geoboot.ingest.raster.overlay import Overlay, check_cover
from geoboot.ingest.raster.windows import announce_loading, loaded
from geoboot.ingest.territory import Surveyed, Territory
from geoboot.ingest.unseen import cell_support, filled, point_support, whole_area
from geoboot.methods.base import Method, check_pair
from geoboot.methods.calibrated import Calibrated
from geoboot.methods.regional import BlockKriging, Stratified
from geoboot.methods.regional.base import Domain, ZoneDesign
from geoboot.methods.regional.block_kriging import Prediction
from geoboot.results.assembly import assemble
from geoboot.results.group import GroupResult
from geoboot.results.result import Result
from geoboot.statistics.moments import Total

#: A zone's design, the area that it stands for, and any warnings.
Designs = Callable[[int], tuple[ZoneDesign, float, tuple[str, ...]]]


def method_for(method: Method, target: str | None, covariates: Any) -> Method:
    """The method for this target. The default serves both, and each other method only its own."""
    check_choice("target", target or method.target, ("process", "region"))
    if target == "region" and type(method) is Calibrated:
        method = BlockKriging()
    name = type(method).__name__
    if target not in (None, method.target):
        fix = "method='auto' or Stratified" if target == "region" else "another method"
        raise GeobootError(
            f"{name} is for target={method.target!r}, not {target!r}. Use {fix} for that."
        )
    if covariates is not None and isinstance(method, Stratified):
        raise GeobootError(
            "Stratified uses no model, and so no covariates=. Leave out one of the two."
        )
    if covariates is not None and method.target != "region":
        raise GeobootError(
            "covariates= predicts the ground that was not sampled, so it needs target='region'. To "
            "relate a column to others in the process, use regress."
        )
    return method


def analyse_region(
    data: Any,
    specification: Specification,
    method: Method,
    covariates: Any,
    level: float,
    run: Run,
    **options: Any,
) -> Result:
    """Solve a statistic over each zone's own ground. ``options`` are those of ``read_groups``."""
    needs, overlay, strata = dict(specification.needs), None, None
    names: list[Hashable] = []
    if isinstance(method, Stratified):
        data, strata = Strata.read(method, data, options["dim"], options["decode"])
        needs |= strata.needs
    if covariates is not None:
        overlay = Overlay.of(covariates, "covariates", "number", options["decode"])
        names = [f"covariates={name}" for name in overlay.layers]
        data = attach(data, overlay, dict(zip(overlay.layers, names, strict=True)), options["dim"])
        needs |= dict.fromkeys(names, "number")
    if overlay or (strata and strata.overlay):
        options["decode"] = own_decode(data, options["decode"])
    totals = isinstance(specification.statistic, Total)
    if totals and options["weights"] is None:
        options["weights"] = False  # A total measures the cells itself.
    elif totals:
        raise GeobootError("total takes no weights=, since it weights by area. Leave them out.")
    territory = Territory(data, needs, options)
    if has_weights(options["weights"]) and (strata or not territory.tiled):
        raise GeobootError(
            "target='region' finds the sites' weights itself, so it takes no weights=. For a "
            "probability sample, use method=Stratified(...); for a mean weighted by a column, take "
            "the ratio of the product to that column."
        )
    if strata is not None:
        strata = strata.measured(territory, run)
    analysis = RegionAnalysis(specification, method, territory, overlay, names, strata, level)

    groups = territory.grouping.groups
    territory.grouping.check_size(1 if territory.members is None else len(territory.members))
    if groups[0].layout.size > 2**20:
        announce_loading(groups, "target='region' needs every value", "Coarsen the raster.")
    if len(groups) > 1 and overlay is not None and not territory.tiled:
        analysis.solve_slice(run, groups[0])  # The workers then share one reading of the rasters.
    task = partial(analysis.solve_slice, run if len(groups) == 1 else run.serial())
    slices = run.map(task, groups, label="slices", python_bound=True)
    in_order = [each[zone] for zone in range(len(slices[0])) for each in slices]

    grouping = territory.grouping
    rasters = [each for each in (overlay, strata and strata.overlay) if each]
    warnings = sum((each.warnings for each in rasters), grouping.warnings + specification.warnings)
    notes = grouping.notes + specification.notes + (() if strata else territory.notes())
    grouping = replace(grouping, zones=territory.zones, warnings=warnings, notes=notes)
    return assemble(
        in_order, specification.statistic, specification.parameter, grouping, method, level
    )


@dataclass(frozen=True, eq=False)
class RegionAnalysis:
    """What is the same for all slices. ``covariates`` names the overlay's columns."""

    specification: Specification
    method: Method
    territory: Territory
    overlay: Overlay | None
    covariates: Sequence[Hashable]
    strata: Strata | None
    level: float

    def solve_slice(self, run: Run, group: Group) -> list[list[GroupResult]]:
        """For each zone, one result for each set of columns that is solved apart."""
        territory, columns, parts = self.territory, loaded([group], run)[0].read(), []
        if self.strata is not None:
            columns = self.strata.with_labels(columns)
        usable = columns | {
            name: filled(columns[name]) for name in self.covariates if territory.tiled
        }
        count = 1 if territory.members is None else len(territory.members)
        for specification in self.specification.divide(columns, apart=self.strata is None):
            names = [*specification.needs, *self.covariates, *{WEIGHTS, STRATA} & set(columns)]
            try:
                surveyed = territory.survey({name: usable[name] for name in names}, self.covariates)
            except TooFewSites as failure:
                parts.append([failed(specification, failure)] * count)
                continue
            with one_blas_thread():
                results = self._solve_zones(specification, surveyed, columns, run)
            counts = zip(results, surveyed.members, surveyed.missing, strict=True)
            parts.append([replace(each, n=len(rows), n_missing=k) for each, rows, k in counts])
        return [list(each) for each in zip(*parts, strict=True)]

    def _solve_zones(
        self,
        specification: Specification,
        surveyed: Surveyed,
        columns: dict[Hashable, Column],
        run: Run,
    ) -> list[GroupResult]:
        table, sample = surveyed.cases.table, surveyed.sample
        try:
            own = {name: table[name] for name in specification.needs}
            whole = specification.bind(own, sample, surveyed.transform)
            check_pair(self.method, whole.sample, whole.statistic)
            designs = self._designs(whole, surveyed, columns, run)
        except (TooFewSites, NoSolution) as failure:
            return [failed(specification, failure)] * len(surveyed.members)
        results = []
        for zone in range(len(surveyed.members)):
            try:
                results.append(self._solve_zone(specification, whole, surveyed, designs, zone, run))
            except (TooFewSites, NoSolution) as failure:
                results.append(failed(specification, failure))
        return results

    def _designs(
        self, whole: BoundStatistic, surveyed: Surveyed, columns: dict[Hashable, Column], run: Run
    ) -> Designs:
        territory, totals = self.territory, isinstance(whole.statistic, Total)
        if self.strata is not None:
            design, area = self.strata.design(surveyed.cases.table, surveyed.sample.n)
            if totals and area is None:
                area = whole_area(territory, surveyed)
            return lambda _: (design, area or 0.0, ())
        if territory.tiled:
            weights = territory.cell_weights(columns, true=totals)
            covariates = [columns[name] for name in self.covariates]
            support, missing = cell_support(territory, surveyed, weights, covariates, self.overlay)
        else:
            make = partial(point_support, territory, surveyed, self.overlay, run)
            support, missing = surveyed.sample.sites.shared("support", make)
            if totals and len(support.unseen) and not support.unseen.scatter.any():
                whole_area(territory, surveyed)  # Refuses sites on a line.
        prediction, areas = Prediction(whole.sample, whole.statistic, support), support.areas

        def design_of(zone: int) -> tuple[ZoneDesign, float, tuple[str, ...]]:
            if not areas[zone]:
                raise TooFewSites("The zone has no ground, or no cell centre, inside the region.")
            # A zone's only gaps may be a few cells on its edge, which is no cause to refuse it.
            where = "the gaps" if territory.tiled else "the region"
            warnings = check_cover(missing[zone], where, refuse=not territory.tiled)
            return prediction.design(zone), areas[zone], warnings

        return design_of

    def _solve_zone(
        self,
        specification: Specification,
        whole: BoundStatistic,
        surveyed: Surveyed,
        designs: Designs,
        zone: int,
        run: Run,
    ) -> GroupResult:
        """Bind the statistic to the sites that bear on a zone, with their weights, and solve it."""
        territory, totals = self.territory, isinstance(whole.statistic, Total)
        # A zone without ground of its own is the part of the region where sites would be in it.
        is_domain = territory.zones is not None and (territory.by_labels or bool(self.strata))
        design, area, warnings = designs(0 if is_domain else zone)
        members = np.isin(design.rows, surveyed.members[zone]) if is_domain else None
        if members is not None:
            check_enough(int(members.sum()), "sites with data")
            design = design if totals else Domain(design, members)
        even = design.is_census and np.ptp(design.weights) == 0
        weights = None if even else design.weights
        sites = replace(whole.sample.take(design.rows), weights=weights, design=design)
        table = {name: values[design.rows] for name, values in whole.table.items()}
        bound = specification.bind(table, sites, surveyed.transform)
        if isinstance(bound.statistic, Total):
            if self.strata is None or not self.strata.areas_given:
                area /= area_unit(bound.statistic.unit, territory.crs_info)[0]
            values = bound.values if members is None else bound.values * members[:, None]
            bound = BoundStatistic(
                bound.statistic.over(area), sites.with_values(values), table, values
            )
        result = solve(bound, self.method, self.level, run)
        ordinary = None if design.is_census else _ordinary_error(bound, len(surveyed.members[zone]))
        return replace(result, ordinary=ordinary, warnings=warnings + result.warnings)


def _ordinary_error(bound: BoundStatistic, n: int) -> Array | None:
    """The standard error of a simple random sample of n sites in the zone."""
    influence = bound.statistic.influence(bound.sample)
    if n < 2 or influence is None:
        return None
    return np.sqrt((1 / bound.sample.shares) @ influence**2 / (n - 1))
