"""How often each method's interval covers the truth, and how long it is.

A length is the mean length over that of the interval that knows the distribution of the error.
The table is saved beside this script; the rows of designs and methods that were not run are kept.
"""

import re
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import _coverage_designs as catalogue
import numpy as np
import pandas as pd
import xarray as xr
from _coverage_designs import Columns, Design
from _coverage_fields import Array
from _coverage_held_out import held_out
from _study import parser
from scipy import special

import geoboot

LEVELS = (0.9, 0.95)
#: The papers' methods, with the most runs of each. They are run on the reference designs.
PAPERS = {"block": 200, "subsample": 200, "wild": 200, "likelihood": 200, "semiparametric": 60}
KEY = ["group", "design", "statistic", "method"]

CALLS: dict[str, Callable[..., geoboot.Result]] = {
    "mean": lambda data, **more: geoboot.mean(data, "value", **more),
    "median": lambda data, **more: geoboot.quantile(data, "value", 0.5, **more),
    "0.9 quantile": lambda data, **more: geoboot.quantile(data, "value", 0.9, **more),
    "variance": lambda data, **more: geoboot.var(data, "value", **more),
    "ratio": lambda data, **more: geoboot.ratio(data, "value", "other", **more),
    "correlation": lambda data, **more: geoboot.corr(data, "value", "other", **more),
    "callable: median": lambda data, **more: geoboot.estimate(
        data, lambda rows: np.median(rows["value"]), "value", **more
    ),
    "callable: standard deviation": lambda data, **more: geoboot.estimate(
        data, lambda rows: np.std(rows["value"]), "value", **more
    ),
}
REGRESSIONS: dict[str, dict[str, Any]] = {
    "intercept": {},
    "slope": {},
    "Huber slope": {"loss": "huber"},
    "logistic slope": {"family": "binomial"},
    "Poisson slope": {"family": "poisson"},
}


def as_dataset(sites: Array, columns: Columns) -> xr.Dataset:
    """One slice a run: a grid if the sites are whole numbers from 0, and otherwise stations."""
    names = {"y": "value", "x": "other"}
    variables = {names[name]: columns[name].T for name in names if name in columns}
    if np.all(sites == sites.round()) and sites.min() == 0:
        cells, axes = tuple(sites.astype(int).T), ("x", "y", "z")[: sites.shape[1]]
        for name, values in variables.items():
            variables[name] = np.full((len(values), *(sites.max(axis=0).astype(int) + 1)), np.nan)
            variables[name][:, *cells] = values
        return xr.Dataset({name: (("run", *axes), each) for name, each in variables.items()})
    if sites.shape[1] == 3:
        x, y, z = sites.T
        places = {"lon": np.degrees(np.arctan2(y, x)), "lat": np.degrees(np.arcsin(z))}
    else:
        places = {"x": sites[:, 0], "y": sites[:, -1] * (sites.shape[1] - 1)}
    return xr.Dataset(
        {name: (("run", "station"), each) for name, each in variables.items()},
        {name: ("station", each) for name, each in places.items()},
    )


def analyse(design: Design, data: xr.Dataset, **options: Any) -> geoboot.Result:
    options["dim"] = [name for name in data["value"].dims if name != "run"]
    if design.statistic in REGRESSIONS:
        return geoboot.regress(data, "value ~ other", **REGRESSIONS[design.statistic], **options)
    return CALLS[design.statistic](data, **options)


def per_run(design: Design, values: xr.DataArray) -> Array:
    """(runs,): of the parameter that the design is about."""
    table = values.transpose("run", ...).to_numpy().reshape(values.sizes["run"], -1)
    return table[:, 0 if design.statistic == "intercept" else -1]


def limits_of(design: Design, result: geoboot.Result) -> Array:
    """(levels, 2, runs)."""
    return np.array([[per_run(design, end) for end in result.interval(each)] for each in LEVELS])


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


def measure(
    design: Design, runs: int, methods: list[str], scpc: str | None
) -> Iterator[dict[str, Any]]:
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
        cells: dict[str, Any] = {"method": method, "runs": limits.shape[-1]}
        for level, (low, high) in zip(LEVELS, limits, strict=True):
            # A run with no interval counts as a miss; one with no bound, only towards coverage.
            covered, lengths = (low <= design.truth) & (design.truth <= high), high - low
            best = np.ptp(np.quantile(estimates, [(1 - level) / 2, (1 + level) / 2]))
            cells[f"coverage_{level * 100:.0f}"] = 100 * covered.mean()
            cells[f"length_{level * 100:.0f}"] = lengths[np.isfinite(lengths)].mean() / best
        return cells

    yield row("auto", limits_of(design, result)) | {
        "standard_error": per_run(design, result.standard_error).mean() / estimates.std(),
        "warned": 100 * times_warned(result) / runs,
    }
    normal = special.ndtri((1 + np.multiply.outer(LEVELS, [[-1], [1]])) / 2)
    yield row("ordinary", estimates + normal * per_run(design, result.ordinary_standard_error))
    least_squares = design.statistic in ("mean", "intercept", "slope") and weights is None
    if scpc and least_squares and len(sites) < 2000:
        yield row("scpc", scpc_limits(scpc, design, sites, columns))
    for method in methods if design.group == "reference" else ():
        some = data.isel(run=slice(PAPERS[method]))
        yield row(method, limits_of(design, analyse(design, some, method=method, rng=0)))


def save(table: pd.DataFrame) -> None:
    path = Path(__file__).with_suffix(".csv")
    if path.exists():
        table = pd.concat([pd.read_csv(path), table]).groupby(KEY, sort=False).last().reset_index()
    table.to_csv(path, index=False, float_format="%.3f")


def main() -> None:
    arguments = parser(__doc__, runs=2000)
    arguments.add_argument("--data", type=Path, help="a folder with north_american_rainfall.csv")
    arguments.add_argument("--scpc", help="a Python interpreter that has scpc-python 0.1.2")
    arguments.add_argument("--methods", nargs="*", choices=PAPERS, default=list(PAPERS))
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
        designs, options.runs, options.methods = designs[::9], 10, []

    warnings.simplefilter("ignore", geoboot.GeobootWarning)
    for design in designs:
        about = {"group": design.group, "design": design.name, "statistic": design.statistic}
        rows = measure(design, min(options.runs, design.runs), options.methods, options.scpc)
        table = pd.DataFrame([about | row for row in rows])
        print(table.to_csv(index=False, header=False, float_format="%.2f"), end="", flush=True)
        if not options.quick:
            save(table)


if __name__ == "__main__":
    main()
