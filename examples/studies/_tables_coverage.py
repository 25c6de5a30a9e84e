"""The manual's tables on how often geoboot's intervals cover."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from _study import Rows, capital, saved
from scipy.stats import gmean

#: The dependence spans this design, so it is left out of the worst coverage.
SPANNED = "Iranpanah: 6 x 6, exponential 2"
PUBLISHED = {
    "block": "Block bootstrap",
    "subsample": "Subsampling",
    "wild": "Wild bootstrap",
    "likelihood": "Empirical likelihood",
    "semiparametric": "Semi-parametric",
}


def _designs(groups: list[str], method: str = "auto", study: str = "coverage") -> pd.DataFrame:
    table = saved(study)
    return table[table["group"].isin(groups) & (table["method"] == method)].set_index("design")


def _worst(rows: pd.DataFrame, column: str = "coverage_95") -> str:
    return f"{rows[column].drop(SPANNED, errors='ignore').min():.1f}"


def headline() -> Rows:
    """For the README."""
    regions, panels = saved("region_coverage"), saved("panel_coverage")
    maps = regions.query("part == 'means' and n >= 150")["coverage"]
    few = regions.query("part == 'means' and n < 150")["coverage"]
    cases = {
        "[Simulated fields](docs/coverage.md)": _designs(["reference"])["coverage_95"],
        "The same, on designs held out of its fitting": _designs(["held out"])["coverage_95"],
        "[Real maps](docs/methods/regional.md#coverage), from 150 or 1,000 sites": maps,
        "The same, from 30 sites": few,
        "[Panels, clusters and cubes](docs/methods/panels.md#coverage)": panels.query(
            "group in ['reference', 'further']"
        )["coverage"],
        "The same, harder designs": panels.query("group == 'hard'")["coverage"],
        "[Fitted curves and contrasts](docs/predictions.md#coverage)": saved(
            "contrast_coverage"
        ).query("not design.str.contains('blocks')")["coverage"],
    }
    for method, name in (
        ("scpc", "SCPC (Müller and Watson)"),
        ("ordinary", "Ordinary robust errors"),
    ):
        cases[f"*{name}, on the simulated fields*"] = _designs(["reference"], method)["coverage_95"]
    rows = ([name, len(c), f"{c.mean():.1f}%", f"{c.min():.1f}%"] for name, c in cases.items())
    return [["data", "cases", "mean", "worst"], *rows]


def in_brief() -> Rows:
    groups = {"Reference": ["reference"], "Real sites": ["real sites"]}
    groups |= {"Further": ["further", "uneven"], "Held out": ["held out"]}
    head = ["designs", "count", "in view when the default was fitted", "worst, 90%", "worst, 95%"]
    found: Rows = [[*head, "length, 90%", "length, 95%", "longest"]]
    for name, own in groups.items():
        rows = _designs(own)
        lengths = gmean(rows["length_90"]), gmean(rows["length_95"]), rows["length_95"].max()
        seen, worst = "no" if name == "Held out" else "yes", _worst(rows, "coverage_90")
        found.append([name, len(rows), seen, worst, _worst(rows), *(f"{x:.2f}" for x in lengths)])
    return found


def rivals() -> Rows:
    head = ["method", "runs a design", "mean, 90%", "mean, 95%", "worst, 95%"]
    found: Rows = [[*head, "length, 90%", "length, 95%"]]
    for method, name in {
        "auto": "Default",
        "ordinary": "Ordinary robust errors",
        "scpc": "SCPC",
    }.items():
        rows = _designs(["reference"], method)
        means = (f"{rows[f'coverage_{level}'].mean():.1f}" for level in (90, 95))
        lengths = (f"{gmean(rows[f'length_{level}']):.2f}" for level in (90, 95))
        found.append([name, f"{rows['runs'].min():,}", *means, _worst(rows), *lengths])
    return found


def _marked(text: str, bold: bool) -> str:
    return f"**{text}**" if bold else text


def each_design(group: str) -> Rows:
    ordinary, scpc = _designs([group], "ordinary"), _designs([group], "scpc")
    head = ["design", "90%", "95%", "length", "SE", "warned", "ordinary"]
    found: Rows = [head + ["SCPC (length)"] * bool(len(scpc))]
    for name, row in _designs([group]).iterrows():
        cells = [
            _marked(f"{row[f'coverage_{at}']:.1f}", row[f"coverage_{at}"] < at - 3)
            for at in (90, 95)
        ]
        cells += [_marked(f"{row.length_95:.2f}", row.length_95 > 1.6), f"{row.standard_error:.2f}"]
        cells += [f"{row.warned:.0f}", f"{ordinary.coverage_95[name]:.0f}"]
        if len(scpc):
            cells.append(f"{scpc.coverage_95[name]:.1f} ({scpc.length_95[name]:.2f})")
        found.append([name, *cells])
    return found


def _crossed(corner: str, cells: dict[tuple[Any, Any], str]) -> Rows:
    """From cells by (row, column), in their order."""
    rows, columns = (list(dict.fromkeys(each)) for each in zip(*cells, strict=True))
    return [[corner, *columns], *([r, *(cells.get((r, c), "") for c in columns)] for r in rows)]


def other_statistics() -> Rows:
    rows = _designs(["statistics"]).itertuples()
    cells = {(r.statistic, r.Index): f"{r.coverage_90:.1f}, {r.coverage_95:.1f}" for r in rows}
    return _crossed("statistic", cells)


def placebo() -> Rows:
    ordinary = 100 - _designs(["placebo"], "ordinary")["coverage_95"]
    return [["outcome and covariate", "default", "ordinary", "length", "warned"]] + [
        [
            name,
            f"{100 - r.coverage_95:.1f}",
            f"{ordinary[name]:.1f}",
            f"{r.length_95:.2f}",
            f"{r.warned:.0f}",
        ]
        for name, r in _designs(["placebo"]).iterrows()
    ]


def region_means() -> Rows:
    rows = saved("region_coverage").query("part == 'means'")
    rows = rows.eval("ideal = length / (3.92 * error)\ngain = error / plain_error")
    found: Rows = [
        ["design", "sites", "coverage", "worst", "length", "error of a mean", "error of a share"]
    ]
    for design, own in rows.groupby("design", sort=False):
        for n, cell in own.groupby("n"):
            figures = cell["ideal"].median(), *cell.groupby("statistic")["gain"].agg(gmean)
            found.append([design, f"{n:,}", *_over_maps(cell), *(f"{x:.2f}" for x in figures)])
    return found


def _over_maps(rows: pd.DataFrame) -> list[str]:
    return [f"{rows['coverage'].mean():.1f}", f"{rows['coverage'].min():.1f}"]


def region_statistics() -> Rows:
    chosen = {
        "Variance": "statistic == 'variance'",
        "Quartiles": "statistic in ['lower quartile', 'median', 'upper quartile']",
        "Ratio": "statistic == 'ratio'",
        "Correlation": "statistic == 'correlation'",
        "Regression coefficients": "statistic in ['intercept', 'slope']",
        "A fitted line, at three places": "statistic == 'line'",
        "MAE and RMSE": "statistic in ['mae', 'rmse']",
        "Accuracy, kappa and AUC": "statistic in ['accuracy', 'kappa', 'auc']",
        "A smooth function": "statistic == 'smooth function'",
        "Estimating equations": "statistic == 'equations'",
        "A mean with a covariate": "statistic == 'with'",
        "Means and shares of 4 x 4 zones, taken together": "part == 'zones'",
        "Contrasts of each such zone with the next": "statistic == 'neighbours'",
        "The contrast of half of those zones with the rest": "statistic == 'halves'",
        "Mean and share of a raster with 10 to 50% under cloud": "part == 'gaps'",
    }
    table = saved("region_coverage")
    rows = ([name, *_over_maps(table.query(query))] for name, query in chosen.items())
    return [["statistic", "coverage", "worst"], *rows]


def panels(*groups: str) -> Rows:
    def length(value: float) -> str:
        return f"{value:.2f}" if np.isfinite(value) else "unbounded"

    table = saved("panel_coverage")
    return [["design", "coverage", "median length", "mean length", "warned"]] + [
        [
            capital(r.design),
            f"{r.coverage:.1f}",
            length(r.median_length),
            length(r.mean_length),
            f"{r.warned:.0f}",
        ]
        for r in table[table["group"].isin(groups)].itertuples()
    ]


def undeclared() -> Rows:
    rows = saved("panel_coverage").query("group == 'undeclared'").itertuples()
    body = ([capital(r.design), f"{r.coverage:.1f}", f"{r.of_shocks:.0f}"] for r in rows)
    return [["design", "coverage", "warned of shocks"], *body]


def _published(method: str, group: str = "reference") -> pd.DataFrame:
    return _designs([group], method, "published_coverage")


def expected() -> Rows:
    head = ["22 reference designs", "coverage", "expected", "mean gap", "silent misses"]
    found: Rows = [[*head, "on the worst design", "warned where it covers"]]
    for method, name in PUBLISHED.items():
        rows = _published(method)
        gap, good = (rows["expected"] - rows["coverage_95"]).abs(), rows.query("coverage_95 >= 93")
        means = (
            each.mean()
            for each in (rows["coverage_95"], rows["expected"], gap, rows["silent_misses"])
        )
        cells = (f"{each:.1f}" for each in (*means, rows["silent_misses"].max()))
        found.append([name, *cells, f"{good['warned'].mean():.0f} ({len(good)})"])
    return found


def calibrated() -> Rows:
    found: Rows = [
        [
            "calibrated",
            "mean, 90%",
            "mean",
            "worst",
            "length before, after",
            "held out: mean",
            "worst",
        ]
    ]
    for method, name in PUBLISHED.items():
        rows, others, after = (
            _published(method),
            _published(method, "held out"),
            "calibrated_coverage_95",
        )
        lengths = ", ".join(
            f"{gmean(rows[each]):.2f}" for each in ("length_95", "calibrated_length_95")
        )
        own, held = ([f"{each[after].mean():.1f}", _worst(each, after)] for each in (rows, others))
        found.append([name, f"{rows['calibrated_coverage_90'].mean():.1f}", *own, lengths, *held])
    return found


def pipelines() -> Rows:
    cells = {
        (PUBLISHED[r.method], r.statistic): f"{r.coverage_95:.1f}, {r.calibrated_coverage_95:.1f}"
        for r in saved("published_coverage").query("group == 'pipeline'").itertuples()
    }
    return _crossed("data sets from", cells)


def each_published() -> Rows:
    cells = {
        (
            r.Index,
            name.lower(),
        ): f"{r.coverage_95:.0f}, {r.expected:.0f}, {r.calibrated_coverage_95:.0f}"
        for method, name in PUBLISHED.items()
        for r in _published(method).itertuples()
    }
    return _crossed("design", cells)


def tails() -> Rows:
    rates = ["0.05", "0.01", "0.001", "0.0001"]
    rows = saved("tails").set_index("design")[rates].dropna().iterrows()
    return [["design", *rates], *([capital(name), *(f"{x:.2f}" for x in r)] for name, r in rows)]


def discoveries() -> Rows:
    names = {
        "cube: independent cells, autoregression 0.6": "Independent, with an autoregression of 0.6",
        "cube: independent cells and steps": "Independent in time too",
        "cube: a field": "Exponential in space, with that autoregression",
        "cube: a field and shocks": "The same, with shocks that all share",
    }
    table = saved("tails").set_index("design")
    rows = (
        [name, f"{table['runs'][key]:,}", f"{10 * table['0.1'][key]:.1f}"]
        for key, name in names.items()
    )
    return [["the cells are", "runs", "any discovery"], *rows]


def kriging(real: bool) -> Rows:
    table = saved("kriging_coverage")
    table["cell"] = [
        f"{r.coverage:.1f} ± {r.standard_error:.1f} ({r.plug_in:.1f})" for r in table.itertuples()
    ]
    rows = table[table["target"].str.endswith("folds") == real].itertuples()
    if not real:
        return _crossed("simulated design", {(capital(r.design), r.target): r.cell for r in rows})
    body = ([f"{capital(r.design)}, {r.target}", f"{r.runs:,}", r.cell] for r in rows)
    return [["cross-validation", "sites", "coverage"], *body]


def semiparametric() -> Rows:
    rows = saved("semiparametric").dropna(subset="statistic").itertuples()
    return [
        ["statistic", "coverage, %"],
        *([capital(r.statistic), f"{r.coverage:.1f}"] for r in rows),
    ]


def sparse_factor() -> Rows:
    rows = saved("semiparametric").dropna(subset="model")[["model", "mean", "kriging, worst"]]
    body = ([name, f"{mean:+.1f}%", f"{worst:.1f}%"] for name, mean, worst in rows.to_numpy())
    return [["model, with partial sill 1", "mean", "kriging, worst of 200 places"], *body]


def contrasts() -> Rows:
    return [["design", "coverage", "worst", "length", "1.96 standard errors", "ordinary"]] + [
        [
            r.design,
            f"{r.coverage:.1f}",
            f"{r.worst:.1f}",
            f"{r.length:.2f}",
            f"{r.normal:.1f}",
            f"{r.ordinary:.1f}",
        ]
        for r in saved("contrast_coverage").itertuples()
    ]


TABLES: dict[str, Callable[[], Rows]] = {
    **{
        each.__name__.replace("_", " "): each
        for each in (
            *(headline, in_brief, rivals, other_statistics, placebo, region_means),
            *(region_statistics, undeclared, expected, calibrated, pipelines, each_published),
            *(tails, discoveries, semiparametric, sparse_factor, contrasts),
        )
    },
    **{
        group: partial(each_design, group)
        for group in ("reference", "held out", "real sites", "further", "uneven")
    },
    "panels": partial(panels, "reference", "further"),
    "hard panels": partial(panels, "hard"),
    "kriging": partial(kriging, False),
    "cross-validation": partial(kriging, True),
}
