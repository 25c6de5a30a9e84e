"""The published methods: their coverage, what they expect it to be, and what calibration gives.

A silent miss is a run that misses the truth with no warning. A warning that names only other terms
of a regression does not count. The table is saved beside this script, and rows not run are kept.
"""

import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import _coverage_designs as catalogue
import geopandas as gpd
import numpy as np
import pandas as pd
from _coverage_calls import analyse, as_dataset, limits_of, per_run, scored, show
from _coverage_designs import Design
from _coverage_fields import Array, kernel
from _coverage_held_out import held_out
from _study import parser

import geoboot

#: Each method, with its share of the runs.
METHODS: dict[str, tuple[Any, float]] = {
    "block": (geoboot.BlockBootstrap(), 1),
    "subsample": (geoboot.Subsampling(), 1),
    "wild": (geoboot.WildBootstrap(), 1),
    "likelihood": (geoboot.EmpiricalLikelihood(), 1),
    "semiparametric": (geoboot.SemiParametric(), 0.3),
    "nested": (geoboot.SemiParametric("exponential + exponential"), 0.3),
}
#: The nested model is slow to fit, so it is run where there are two ranges, and beside one.
NESTED = ("two scales", "nugget 0.8, exponential 3", "log-normal")
#: The share of the runs for the held-out designs, and for a pipeline.
FEWER = 0.4
PIPELINE = Design(
    "pipeline",
    "exponential 2, with a smooth covariate",
    catalogue.SQUARE,
    catalogue.pair(catalogue.exponential(2), kernel("gaussian", 4)),
)


def warned(design: Design, result: geoboot.Result, runs: int) -> Array:
    """(runs,): which were told to distrust the parameter that the design is about."""
    table, term = (
        result.diagnostics,
        "'Intercept'" if design.statistic == "intercept" else "'other'",
    )
    named = table["message"].str.extract(r"interval for (.*?) (?:is|may)")[0]
    return np.isin(np.arange(runs), table["slice"][named.fillna(term).str.contains(term)])


def intervals(design: Design, runs: int, methods: list[str]) -> Iterator[dict[str, Any]]:
    data = as_dataset(*design.data(max(runs, design.runs)))
    estimates = per_run(design, analyse(design, data.isel(run=slice(2 * runs))).estimate)
    for name in methods:
        method, count = METHODS[name][0], max(round(runs * METHODS[name][1]), 2)
        plain, calibrated = (
            analyse(design, data.isel(run=slice(count)), method=each, rng=0)
            for each in (method, replace(method, calibrate=True))
        )
        limits, told = limits_of(design, plain), warned(design, plain, count)
        covered = (limits[1, 0] <= design.truth) & (design.truth <= limits[1, 1])
        after = scored(design, limits_of(design, calibrated), estimates)
        yield {
            "statistic": design.statistic,
            "method": name,
            **scored(design, limits, estimates),
            "expected": 100 * np.nanmean(per_run(design, plain.expected_coverage)),
            "warned": 100 * told.mean(),
            "silent_misses": 100 * np.mean(~covered & ~told),
            **{f"calibrated_{key}": value for key, value in after.items() if key != "runs"},
        }


def pipeline(design: Design, runs: int, methods: list[str]) -> Iterator[dict[str, Any]]:
    """The estimate plus or minus 1.96 standard deviations of 60 resampled data sets."""
    sites, columns = design.data(runs)

    def statistics(table: pd.DataFrame) -> list[float]:
        x, y = table["other"].to_numpy(), table["value"].to_numpy()
        return [y.mean(), np.median(y), np.polyfit(x, y, 1)[0]]

    def covers(run: int, method: geoboot.Method) -> Array:
        values = {"value": columns["y"][:, run], "other": columns["x"][:, run]}
        table = gpd.GeoDataFrame(values, geometry=gpd.points_from_xy(*sites.T))
        drawn = [
            statistics(each) for each in table.spboot.resample(method, 60, run, columns="value")
        ]
        return np.abs(statistics(table)) < 1.96 * np.std(drawn, axis=0, ddof=1)

    for name in methods:
        if (method := METHODS[name][0]).draws_resamples:
            plain, calibrated = (
                100 * np.mean([covers(run, each) for run in range(runs)], axis=0)
                for each in (method, replace(method, calibrate=True))
            )
            for at, statistic in enumerate(("mean", "median", "slope")):
                figures = {"coverage_95": plain[at], "calibrated_coverage_95": calibrated[at]}
                yield {"statistic": statistic, "method": name, "runs": runs, **figures}


def main() -> None:
    arguments = parser(__doc__, runs=500)
    arguments.add_argument("--methods", nargs="*", choices=METHODS, default=list(METHODS))
    arguments.add_argument("--only", default="", help="a pattern that 'group: design' must match")
    options = arguments.parse_args()
    designs = [*catalogue.reference(), *held_out(), PIPELINE]
    designs = [each for each in designs if re.search(options.only, f"{each.group}: {each.name}")]
    if options.quick:
        designs, options.runs = [designs[0], designs[-1]], 3

    warnings.simplefilter("ignore", geoboot.GeobootWarning)
    for design in designs:
        runs = options.runs if design.group == "reference" else round(FEWER * options.runs)
        methods = [each for each in options.methods if each != "nested" or design.name in NESTED]
        rows = (pipeline if design is PIPELINE else intervals)(design, runs, methods)
        about = {"group": design.group, "design": design.name}
        show(__file__, pd.DataFrame([about | row for row in rows]), options.quick)


if __name__ == "__main__":
    main()
