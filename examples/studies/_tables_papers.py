"""The manual's tables on the five papers' simulations, and on the rules for a size."""

from collections.abc import Callable

import pandas as pd
from _study import Rows, capital, saved
from agreement import VERDICTS, cells

RULES = ("auto", "plugin", "empirical", "volatility")
#: Each paper's name, the level of its default intervals, and its tables: the key in the saved
#: results, whether the design is fully specified, the paper's own number, and what it holds.
PAPERS = {
    "lahiri_zhu": (
        "Lahiri and Zhu",
        90,
        [
            ("1", True, "1", "Root MSE of the variance, uniform sites"),
            ("3", True, "3", "Coverage, uniform sites"),
            ("2", False, "2", "Root MSE, uneven sites"),
            ("4", False, "4", "Coverage, uneven sites"),
        ],
    ),
    "nordman_lahiri": (
        "Nordman and Lahiri",
        95,
        [
            ("4", True, "4", "Least MSE, squares and circles"),
            ("6", True, "6", "MSE at each size"),
            ("7", True, "7", "Best size"),
            ("8", True, "8", "Error of the size rules"),
            ("9", False, "9", "Sizes that the rules pick"),
        ],
    ),
    "shao": (
        "Shao",
        95,
        [
            ("Table 1 (A)", True, "1 A", "MSE of the variance"),
            ("Table 2 (A)", True, "2 A", "Coverage"),
            ("Table 1 (B)", True, "1 B", "MSE, by the printed formula"),
            ("Table 2 (B)", True, "2 B", "Coverage, by the printed formula"),
            ("Table 1 (B, deviation 1/4)", False, "1 B", "MSE, standard deviation 1/4"),
            ("Table 2 (B, deviation 1/4)", False, "2 B", "Coverage, standard deviation 1/4"),
        ],
    ),
    "van_hala": (
        "Van Hala, Nordman and Zhu",
        90,
        [
            ("Table 1", True, "1", "Coverage in percent, uniform sites"),
            ("Table 1", False, "1", "The same, uneven sites"),
        ],
    ),
    "iranpanah": (
        "Iranpanah, Mohammadzadeh and Taylor",
        95,
        [
            ("1", True, "1", "Block sizes for a mean"),
            ("2", True, "2", "Mean, exponential"),
            ("3", True, "3", "Mean, spherical"),
            ("5", True, "5", "GLS mean"),
            ("6", True, "6", "Plug-in kriging"),
            ("7", False, "7", "Nugget"),
            ("8", False, "8", "Partial sill"),
            ("9", False, "9", "Range"),
            ("10", False, "10", "Coal ash"),
        ],
    ),
}


def _span(values: pd.Series, joint: str = " to ") -> str:
    return joint.join(dict.fromkeys(f"{each:,.0f}" for each in (values.min(), values.max())))


def _errors(rows: pd.DataFrame) -> list[str]:
    """The typical Monte Carlo error, and the largest gap from print."""
    figures = rows["mc_error"].median(), (rows["ours"] - rows["printed"]).abs().max()
    return [f"{each:.3f}" if 0 < each < 1 else f"{each:.3g}" for each in figures]


def agreement() -> Rows:
    every = cells()
    found: Rows = [["table", "holds", "runs", *VERDICTS, "typical error", "largest gap", "default"]]
    for paper, (name, level, tables) in PAPERS.items():
        found.append([f"[**{name}**](validation/{paper}.md)", *[""] * 8])
        for key, whole, number, holds in tables:
            rows = every[(every["paper"] == paper) & (every["table"] == key)]
            rows = rows[rows["fully_specified"] == whole]
            default = rows["default_coverage"].dropna() * (1 if paper == "van_hala" else 100)
            counts = [(rows["verdict"] == each).sum() for each in VERDICTS]
            found.append(
                [
                    number if whole else f"*{number}*",
                    holds,
                    _span(rows["runs"][rows["runs"] > 1]),
                    *counts,
                    *_errors(rows),
                    f"{_span(default)} ({level})" if len(default) else "",
                ]
            )
    return found


def _ours(paper: str, table: str) -> pd.DataFrame:
    rows = saved(paper)
    return rows[rows["table"] == table].set_index("cell")


def lattices() -> Rows:
    rows, sides = saved("iranpanah").query("table in ['2', '3']").set_index("cell"), (6, 12, 24)
    covered = 100 * rows["default_coverage"].dropna()
    found: Rows = [["model (nugget, partial sill, range)", *(f"side {each}" for each in sides)]]
    for model in dict.fromkeys(cell.partition(", side")[0] for cell in covered.index):
        own = (covered.filter(like=f"{model}, side {each},").iloc[0] for each in sides)
        found.append([capital(model), *(f"{each:.1f}" for each in own)])
    return found


def anchors() -> Rows:
    rows = _ours("lahiri_zhu", "strip")
    head = [
        "side",
        "size",
        "variance over the truth: grid",
        "sites",
        "coverage at 90%: grid",
        "sites",
    ]
    found: Rows = [[*head, "default method"]]
    for design in dict.fromkeys(cell.partition(", anchor")[0] for cell in rows.index):
        own = rows.filter(like=f"{design},", axis=0)
        ratios, covered = (own["ours"].filter(like=each) for each in ("variance", "coverage"))
        shares = (f"{each:.0%}" for each in (*covered, own["default_coverage"].iloc[0]))
        lengths = (each.split()[1] for each in design.split(", "))
        found.append([*lengths, *(f"{each:.2f}" for each in ratios), *shares])
    return found


def missing_values() -> Rows:
    schemes = {
        "DWB2": "`WildBootstrap()`",
        "TBB-I": "`BlockBootstrap(taper=True)`",
        "DWB1": '`WildBootstrap(kernel="bartlett")`',
        "MBB-I": "`BlockBootstrap()`",
        "MBB-III": '`BlockBootstrap(gaps="complete")`',
        "TBB-II": "TBB-I, gaps filled with the mean",
        "MBB-II": "MBB-I, gaps filled with the mean",
    }
    gaps = ["no gaps", "10 gaps", "50 in runs", "50 scattered"]
    figures = [_ours("shao", f"Figure {at} ({each})") for at, each in enumerate(gaps, 1)]

    def best(rows: pd.DataFrame, scheme: str) -> str:
        error, covered = (
            rows["ours"].filter(like=f"{each}, {scheme},") for each in ("MSE", "coverage")
        )
        return f"{error.min():.3f}, {covered.max():.0%}" if len(error) else ""

    return [
        ["scheme", "in geoboot", *gaps],
        *([key, name, *(best(rows, key) for rows in figures)] for key, name in schemes.items()),
        ["", "the default method", *(f"{rows['default_coverage'].max():.0%}" for rows in figures)],
    ]


def _ratio(value: float) -> str:
    return f"{value:.2f}" if value < 1.9 else f"{value:.1f}"


def wild_sizes() -> Rows:
    names = {
        "uniform": "Uniform sites, exponential covariance",
        "40 sites": "The same on 40 sites",
        "clusters": "Tight clusters",
        "strip": "A strip, 64 times as long as wide",
        "smooth": "Gaussian covariance",
        "nugget": "A large nugget and a long range",
        "nearly independent": "Nearly independent values",
    }
    rows = _ours("shao", "MSE over the best fixed size's (plane)")
    found: Rows = [["design", *(f'`"{each}"`' for each in RULES), "largest error"]]
    for key, name in names.items():
        own = rows.loc[[f"{key}, {rule}" for rule in RULES]]
        found.append([name, *map(_ratio, own["ours"]), _ratio(own["mc_error"].max())])
    return found


def size_rules() -> Rows:
    groups = {
        "The eight of Nordman and Lahiri's Table 6": r"E\(",
        "A series, a grid with gaps, a strong nugget, a cube": "series|gaps|nugget|11 x 11",
        "Points: uniform, a hot spot, clusters, the Meuse sites": "points|Meuse",
        "Independent values, where one cell is best": "independent",
    }
    found: Rows = [["designs", "method", *(f'`"{each}"`' for each in RULES)]]
    for name, pattern in groups.items():
        for label, method in (name, "Subsampling"), ("", "BlockBootstrap"):
            own = _ours("size_rules", method)["ours"].filter(regex=pattern)
            worst = (_ratio(own.filter(regex=f", {rule}$").max()) for rule in RULES)
            found.append([label, f"`{method}`", *worst])
    return found


def likelihood() -> Rows:
    names = {
        "chi-square": "Likelihood, chi-square",
        "bootstrap-calibrated": "Likelihood, bootstrap calibration",
        "normal": "Normal",
        "block bootstrap": "Block bootstrap",
    }
    every = cells().query("paper == 'van_hala'").set_index("cell")
    found: Rows = [
        ["sites", "interval", "cells that agree", "typical error", "largest gap", "mean coverage"]
    ]
    for layout in "uniform", "uneven":
        for at, (key, name) in enumerate(names.items()):
            rows = every.filter(regex=f"^{layout},.*, {key}$", axis=0)
            agree = f"{(rows['verdict'] == 'agree').sum()} of {len(rows)}"
            errors = (f"{float(each):.1f}" for each in _errors(rows))
            found.append(
                [capital(layout) * (not at), name, agree, *errors, f"{rows['ours'].mean():.0f}%"]
            )
    return found


def normality() -> Rows:
    margins = {"normal": "normal", "log-normal": "log-normal"}
    margins |= {f"chi-square {df}": rf"$\chi^2_{{{df}}}$" for df in (1, 20)}
    margins |= {f"t {df}": f"$t_{{{df}}}$" for df in (2, 20)}
    rates = _ours("van_hala", "Figure 3")["ours"]
    found: Rows = [["sites", "conditions", *margins.values()]]
    for layout in "uniform", "uneven":
        for at, name in enumerate(("skewness", "moments", "probability"), 1):
            own = (rates.filter(regex=f"^{layout}.*set {at}, {each}, at 5%") for each in margins)
            label = capital(layout) * (at == 1)
            found.append([label, f'Set {at}, `"{name}"`', *(_span(each, "-") for each in own)])
    return found


TABLES: dict[str, Callable[[], Rows]] = {
    each.__name__.replace("_", " "): each
    for each in (
        agreement,
        lattices,
        anchors,
        missing_values,
        wild_sizes,
        size_rules,
        likelihood,
        normality,
    )
}
