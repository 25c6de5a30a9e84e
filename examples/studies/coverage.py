"""How often the default's interval and its rivals cover the truth, and how long they are.

A length is the mean length over that of the interval that knows the distribution of the error.
The table is saved beside this script; the rows of designs and methods that were not run are kept.
"""

import re
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import _coverage_designs as catalogue
import numpy as np
import pandas as pd
import xarray as xr
from _coverage_calls import LEVELS, analyse, as_dataset, limits_of, per_run, scored, show
from _coverage_designs import Columns, Design
from _coverage_fields import Array
from _coverage_held_out import held_out
from _study import parser
from scipy import special

import geoboot


def times_warned(result: geoboot.Result) -> int:
    """The slices that were told of dependence across the region."""
    about = [message for message in result.warnings if "across the whole region" in message]
    counts = [re.match(r"For ([\d,]+) slices", message) for message in about]
    return sum(int(count[1].replace(",", "")) if count else 1 for count in counts)


def scpc_limits(python: str, design: Design, sites: Array, columns: Columns) -> Array:
    ones = np.ones_like(columns["y"], float)
    matrix = np.stack([ones.T, columns["x"].T] if "x" in columns else [ones.T], axis=-1)
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "given.npz"), Path(folder, "found.npy")
        which = int(design.statistic == "slope")
        np.savez(given, sites=sites, y=columns["y"] * ones, design=matrix, which=which)
        script = Path(__file__).with_name("_coverage_scpc.py")
        subprocess.run([python, "-I", script, given, found], check=True)
        return np.load(found)


def joint_row(data: xr.Dataset) -> dict[str, Any]:
    formula, terms = "value ~ other + I(other ** 2)", ["Intercept", "other", "I(other ** 2)"]
    results = (geoboot.regress(data.isel(run=run), formula) for run in range(data.sizes["run"]))
    pvalues = np.array([result.joint_test(terms).pvalue for result in results])
    coverage = {f"coverage_{each * 100:.0f}": 100 * np.mean(pvalues > 1 - each) for each in LEVELS}
    return {"method": "auto", "runs": len(pvalues), **coverage}


def measure(design: Design, runs: int, scpc: str | None) -> Iterator[dict[str, Any]]:
    """One row for each method that suits the design."""
    sites, columns = design.data(runs)
    data = as_dataset(sites, columns)
    if design.statistic.startswith("joint"):
        yield joint_row(data)
        return
    weights = xr.DataArray(columns["w"][:, 0], dims="station") if "w" in columns else None
    result = analyse(design, data, weights=weights)
    estimates = per_run(design, result.estimate)

    def row(method: str, limits: Array) -> dict[str, Any]:
        return {"method": method, **scored(design, limits, estimates)}

    yield row("auto", limits_of(design, result)) | {
        "standard_error": per_run(design, result.standard_error).mean() / estimates.std(),
        "warned": 100 * times_warned(result) / runs,
    }
    normal = special.ndtri((1 + np.multiply.outer(LEVELS, [[-1], [1]])) / 2)
    yield row("ordinary", estimates + normal * per_run(design, result.ordinary_standard_error))
    least_squares = design.statistic in ("mean", "intercept", "slope") and weights is None
    if scpc and least_squares and len(sites) < 2000:
        yield row("scpc", scpc_limits(scpc, design, sites, columns))


def main() -> None:
    arguments = parser(__doc__, runs=2000)
    arguments.add_argument("--data", type=Path, help="a folder with north_american_rainfall.csv")
    arguments.add_argument("--scpc", help="a Python interpreter that has scpc-python 0.1.2")
    arguments.add_argument(
        "--only", default="", help="a pattern that 'group: design: statistic' must match"
    )
    options = arguments.parse_args()
    designs = catalogue.reference() + catalogue.further() + catalogue.uneven() + held_out()
    designs += catalogue.statistics() + catalogue.real(options.data)
    designs = [
        each
        for each in designs
        if re.search(options.only, f"{each.group}: {each.name}: {each.statistic}")
    ]
    if options.quick:
        designs, options.runs = designs[::9], 10

    warnings.simplefilter("ignore", geoboot.GeobootWarning)
    for design in designs:
        about = {"group": design.group, "design": design.name, "statistic": design.statistic}
        rows = measure(design, min(options.runs, design.runs), options.scpc)
        show(__file__, pd.DataFrame([about | row for row in rows]), options.quick)


if __name__ == "__main__":
    main()
