"""Shao (2010): Tables 1 and 2, the series with gaps, and the wild bootstrap's size rules."""

import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from _shao_gaps import gap_rows
from _shao_rules import MEANS, rule_rows
from _shao_tables import PRINTED
from _study import parser, report
from scipy import stats

import geoboot
from geoboot import BlockBootstrap, WildBootstrap

SITES, PAPER_RUNS = 100, 1000
LENGTHS, RATES = (18, 36), (0.5, 1.0, 2.0)
SCHEMES = ("blocks", "trapezoid", "bartlett")
RULES = ("auto", "plugin")
#: The standard deviation of the sampling density, and the part of the tables that it is set beside.
#: The paper's formula for part B has 1/2; the last reads its "N(0, 1/4)" as a deviation of 1/4.
DENSITIES = {"A": (1.0, 0), "B": (0.5, 1), "B, deviation 1/4": (0.25, 1)}
#: Series on the same times share the set-up. The Monte Carlo errors allow for that.
SERIES_PER_LAYOUT = 10


def true_variance(density: Any, length: float, rate: float) -> float:
    """The variance of the mean, over the values and the times."""
    places = density.ppf((np.arange(1000) + 0.5) / 1000) * length
    between = np.exp(-rate * np.abs(places[:, None] - places)).mean()
    return (1 + (SITES - 1) * between) / SITES


def at_fixed_sizes(
    times: np.ndarray, series: np.ndarray, length: float, sizes: range, rng: np.random.Generator
) -> np.ndarray:
    """(schemes, sizes, 2, series): the variances, and the half-widths of symmetric intervals."""
    # On a strip, the blocks know the ends of the region; a series ends at its last time.
    strip = shapely.box(-length / 2, 0, length / 2, 1)
    frame = pd.DataFrame(series.T).add_prefix("series")
    survey = gpd.GeoDataFrame(frame, geometry=shapely.points(times, rng.random(SITES)))
    found = np.empty((len(SCHEMES), len(sizes), 2, len(series)))
    for (row, scheme), (column, size) in product(enumerate(SCHEMES), enumerate(sizes)):
        if scheme == "blocks":
            blocks = BlockBootstrap((size, 1), step=1)
            result = survey.spboot.estimate(
                MEANS, list(frame), region=strip, method=blocks, rng=rng
            )
            errors = np.asarray(result.bootstrap_distribution) - series.mean(axis=1)[:, None]
            half = np.nanquantile(np.abs(errors), 0.95, axis=1)
        else:
            wild = WildBootstrap((size, 1e9), scheme, interval="normal")
            result = survey.spboot.estimate(MEANS, list(frame), method=wild, n_resamples=2, rng=rng)
            half = result.confidence_interval.high - result.estimate
        found[row, column] = result.standard_error**2, half
    return found


def one_layout(
    density: Any, length: float, sizes: range, count: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """For ``count`` series of each rate on one set of times: the variances and the coverage."""
    times = np.sort(density.rvs(SITES, random_state=rng)) * length
    models = (geoboot.Covariance("exponential", partial_sill=1, range=1 / rate) for rate in RATES)
    series = np.vstack([geoboot.simulate(times[:, None], m, size=count, rng=rng) for m in models])
    found = {"fixed": at_fixed_sizes(times, series, length, sizes, rng)}
    found["fixed"][..., 1, :] = found["fixed"][..., 1, :] >= np.abs(series.mean(axis=1))
    array = xr.DataArray(series, dims=("series", "time"), coords={"time": times})
    methods = {rule: WildBootstrap(rule, interval="normal") for rule in RULES}
    for name, method in {**methods, "default": "auto"}.items():
        result = array.spboot.mean(dim="time", method=method, n_resamples=2, rng=rng)
        low, high = result.confidence_interval
        found[name] = np.array([result.standard_error**2, (low <= 0) & (high >= 0)])
    return {name: each.reshape(*each.shape[:-1], len(RATES), count) for name, each in found.items()}


def summary(values: np.ndarray, printed: float | None = None) -> dict[str, float]:
    """The mean of (layouts, series) values, with its error and that of any printed figure."""
    variance = values.mean(axis=1).var(ddof=1) / len(values)
    if printed is not None:
        variance += values.var() / PAPER_RUNS + 0.01**2 / 12  # The tables have two digits.
    return {"printed": printed, "ours": values.mean(), "mc_error": variance**0.5}


def table_rows(
    part: str, length: int, sizes: range, runs: int, rng: np.random.Generator
) -> Iterator[dict[str, Any]]:
    """The cells of both tables for one density and length, and the size rules beside them."""
    deviation, printed_part = DENSITIES[part]
    density = stats.truncnorm(-0.5 / deviation, 0.5 / deviation, scale=deviation)
    count = min(SERIES_PER_LAYOUT, runs // 2)
    layouts = [one_layout(density, length, sizes, count, rng) for _ in range(runs // count)]
    for index, rate in enumerate(RATES):
        found = {
            name: np.array([each[name][..., index, :] for each in layouts]) for name in layouts[0]
        }
        truth, design = true_variance(density, length, rate), f"length {length}, rate {rate:g}"
        printed = PRINTED[printed_part, LENGTHS.index(length), index]
        errors = (found["fixed"][..., 0, :] / truth - 1) ** 2
        common = {
            "runs": len(layouts) * count,
            "fully_specified": part != "B, deviation 1/4",
            "default_coverage": found["default"][:, 1].mean(),
        }
        for table, values in enumerate((errors, found["fixed"][..., 1, :])):
            for (row, scheme), (column, size) in product(enumerate(SCHEMES), enumerate(sizes)):
                yield common | {
                    "table": f"Table {table + 1} ({part})",
                    "cell": f"{design}, {scheme}, size {size}",
                    **summary(values[:, row, column], printed[row, table, size - 1]),
                }
        least = errors[:, SCHEMES.index("trapezoid")].mean(axis=(0, 2)).min()
        for rule in RULES:
            yield common | {
                "table": f"MSE over the best fixed size's ({part})",
                "cell": f"{design}, {rule}",
                **summary((found[rule][:, 0] / truth - 1) ** 2 / least),
            }


def main() -> None:
    arguments = parser(__doc__, runs=1000).parse_args()
    # Most of the paper's sizes leave too few blocks, which is what its tables show.
    warnings.simplefilter("ignore", geoboot.GeobootWarning)
    rng, quick = np.random.default_rng(2010), arguments.quick
    runs, sizes = (20, range(2, 3)) if quick else (arguments.runs, range(1, 11))
    designs = [("A", 36)] if quick else product(DENSITIES, LENGTHS)
    rows = [row for design in designs for row in table_rows(*design, sizes, runs, rng)]
    rows += [*gap_rows(runs // 2, quick, rng), *rule_rows(max(runs // 10, 10), quick, rng)]
    report(__file__, rows, quick)


if __name__ == "__main__":
    main()
