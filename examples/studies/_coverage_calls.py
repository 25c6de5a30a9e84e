"""How a design's data are put to geoboot, and how a study's rows are kept."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from _coverage_designs import Columns, Design
from _coverage_fields import Array
from _study import save

import geoboot

LEVELS = (0.9, 0.95)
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


def scored(design: Design, limits: Array, estimates: Array) -> dict[str, Any]:
    """The coverage of (levels, 2, runs) limits, and their length over the estimates' spread."""
    cells: dict[str, Any] = {"runs": limits.shape[-1]}
    for level, (low, high) in zip(LEVELS, limits, strict=True):
        # A run with no interval counts as a miss; one with no bound, only towards coverage.
        covered, lengths = (low <= design.truth) & (design.truth <= high), high - low
        best = np.ptp(np.quantile(estimates, [(1 - level) / 2, (1 + level) / 2]))
        cells[f"coverage_{level * 100:.0f}"] = 100 * covered.mean()
        cells[f"length_{level * 100:.0f}"] = lengths[np.isfinite(lengths)].mean() / best
    return cells


def show(script: str, table: pd.DataFrame, quick: bool) -> None:
    """Print some rows and, unless the study is quick, add them to the table beside its script."""
    print(table.to_csv(index=False, header=False, float_format="%.2f"), end="", flush=True)
    if quick:
        return
    path = Path(script).with_suffix(".csv")
    if path.exists():
        table = pd.concat([pd.read_csv(path), table]).groupby(KEY, sort=False).last().reset_index()
    save(script, table, "%.3f")
