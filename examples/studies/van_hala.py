"""Table 1 and the power curves (Figure 3) of Van Hala, Nordman and Zhu (2015).

Each design draws new sites for every batch of fields. The paper's uneven design is nearly uniform
as printed, so ours is a reading of it: see ``sites``.
"""

import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from _study import parser, report
from numpy.typing import NDArray
from scipy import stats

import geoboot

Array = NDArray[Any]

METHODS = ("chi-square", "bootstrap-calibrated", "normal", "block bootstrap")
#: By n, side and size: coverage in percent for the four methods, on uniform and on uneven sites.
TABLE_1 = {
    (100, 12, 2): (74.3, 77.4, 69.6, 68.9, 60.0, 67.2, 56.7, 58.6),
    (100, 12, 4): (82.0, 87.1, 74.3, 68.8, 61.6, 67.3, 53.3, 50.4),
    (100, 12, 6): (82.7, 89.4, 67.7, 64.5, 53.2, 64.2, 38.1, 35.9),
    (100, 24, 4): (86.1, 86.5, 81.0, 82.8, 76.2, 80.0, 71.4, 68.0),
    (100, 24, 6): (88.6, 90.5, 82.6, 80.3, 74.8, 86.8, 68.9, 65.7),
    (100, 24, 8): (89.1, 90.2, 83.0, 80.0, 75.2, 75.9, 60.9, 58.0),
    (100, 36, 6): (89.4, 91.3, 87.3, 87.5, 82.0, 83.5, 77.4, 78.0),
    (100, 36, 9): (90.8, 89.9, 85.3, 87.7, 82.6, 81.6, 71.6, 72.3),
    (100, 36, 12): (92.7, 91.6, 83.1, 82.9, 82.5, 78.7, 63.3, 65.3),
    (100, 48, 6): (88.6, 91.6, 88.3, 87.1, 85.2, 85.3, 80.8, 83.1),
    (100, 48, 12): (90.9, 91.3, 87.8, 85.2, 85.2, 84.6, 77.3, 72.7),
    (100, 48, 16): (95.0, 91.8, 83.0, 82.4, 85.4, 79.5, 70.7, 67.9),
    (900, 12, 2): (65.3, 69.7, 62.7, 60.7, 53.6, 62.5, 53.7, 50.9),
    (900, 12, 4): (90.5, 86.8, 70.8, 72.6, 56.9, 64.0, 52.4, 47.2),
    (900, 12, 6): (81.1, 90.0, 67.2, 67.0, 50.6, 63.9, 32.4, 35.3),
    (900, 24, 4): (80.9, 85.0, 77.2, 77.1, 68.1, 76.0, 65.5, 63.1),
    (900, 24, 6): (85.9, 89.7, 77.7, 76.3, 67.5, 71.5, 62.8, 59.2),
    (900, 24, 8): (88.0, 90.3, 78.8, 78.2, 70.7, 69.8, 58.2, 52.0),
    (900, 36, 6): (84.0, 91.0, 82.8, 80.1, 72.9, 79.8, 71.2, 69.5),
    (900, 36, 9): (89.8, 91.0, 82.5, 81.7, 74.4, 77.1, 66.2, 66.7),
    (900, 36, 12): (91.8, 90.9, 80.3, 78.8, 77.4, 72.4, 61.6, 57.8),
    (900, 48, 6): (87.5, 89.4, 84.0, 84.8, 79.8, 85.2, 78.0, 73.0),
    (900, 48, 12): (89.2, 91.8, 84.8, 84.3, 77.0, 76.1, 71.9, 67.2),
    (900, 48, 16): (92.8, 92.1, 83.8, 82.2, 79.5, 73.0, 63.8, 64.6),
}
PRINTED_RUNS = 1000
LAYOUTS = ("uniform", "uneven")
FIELD = geoboot.Covariance("exponential", nugget=0, partial_sill=1, range=1)
MARGINS = {
    "normal": stats.norm(),
    "log-normal": stats.lognorm(0.5),
    "chi-square 1": stats.chi2(1),
    "chi-square 20": stats.chi2(20),
    "t 2": stats.t(2),
    "t 20": stats.t(20),
}
CONDITIONS = {"skewness": "set 1", "moments": "set 2", "probability": "set 3"}


def sites(layout: str, n: int, side: float, rng: np.random.Generator) -> Array:
    """Uniform, or two normal clusters: at the centre, and halfway from there to a corner.

    Their standard deviation, an eighth of the side, was chosen to fit the printed coverage of the
    normal interval at n = 100.
    """
    if layout == "uniform":
        return rng.uniform(0, side, (n, 2))
    drawn = rng.normal(rng.choice([0.5, 0.75], (2 * n, 1)), 1 / 8, (2 * n, 2))
    return side * drawn[(np.abs(drawn - 0.5) < 0.5).all(axis=1)][:n]


def as_frame(places: Array, fields: Array) -> gpd.GeoDataFrame:
    """One column for each field."""
    return gpd.GeoDataFrame(fields.T, geometry=shapely.points(places))


def covers(data: gpd.GeoDataFrame, side: int, size: int, seed: int) -> list[float]:
    """The share of the fields whose 90% interval holds the true mean, for each method."""
    fields = list(data.columns[:-1])
    options = {"region": shapely.box(0, 0, side, side), "confidence_level": 0.9, "rng": seed}
    likelihood = data.spboot.mean(fields, method=geoboot.EmpiricalLikelihood(size, 1), **options)
    # This one takes nearly all the time, so it gets a quarter of the fields and fewer resamples.
    calibrated = data.spboot.mean(
        fields[::4],
        method=geoboot.EmpiricalLikelihood(size, 1, "bootstrap"),
        n_resamples=199,
        **options,
    )
    method = geoboot.BlockBootstrap(size, step=1)
    block = data.spboot.mean(fields, method=method, n_resamples=500, **options)
    normal = np.mean(block.estimate.abs() <= stats.norm.ppf(0.95) * block.standard_error)
    return [covered(likelihood), covered(calibrated), normal, covered(block)]


def covered(result: geoboot.Result) -> float:
    low, high = result.confidence_interval
    return float(np.mean((low <= 0) & (high >= 0)))


def table_1(runs: int, batches: int, designs: int | None) -> Iterator[dict[str, Any]]:
    """Coverage of 90% intervals for the mean."""
    every = itertools.product((100, 900), (12, 24, 36, 48), LAYOUTS)
    for number, (n, side, layout) in itertools.islice(enumerate(every), designs):
        rng, each = np.random.default_rng([1, number]), runs // batches
        sizes = [key[2] for key in TABLE_1 if key[:2] == (n, side)]
        shares, default = [], []
        for batch in range(batches):
            places = sites(layout, n, side, rng)
            data = as_frame(places, geoboot.simulate(places, FIELD, size=each, rng=rng))
            shares.append([covers(data, side, size, number * batches + batch) for size in sizes])
            default.append(covered(data.spboot.mean(range(each), confidence_level=0.9)))
        for (row, size), (column, method) in itertools.product(
            enumerate(sizes), enumerate(METHODS)
        ):
            ours = 100 * np.array(shares)[:, row, column]
            printed = TABLE_1[n, side, size][4 * LAYOUTS.index(layout) + column]
            # The spread between batches includes the effect of where the sites fell.
            variance = ours.var(ddof=1) / batches + printed * (100 - printed) / PRINTED_RUNS
            yield {
                "table": "Table 1",
                "cell": f"{layout}, n {n}, side {side}, size {size}, {method}",
                "printed": printed,
                "ours": ours.mean(),
                "mc_error": np.sqrt(variance),
                "runs": batches * (len(range(0, each, 4)) if column == 1 else each),
                "fully_specified": layout == "uniform",
                "default_coverage": 100 * np.mean(default),
            }


def normality_pvalues(runs: int, designs: int | None) -> dict[tuple[Any, ...], list[float]]:
    """By layout, size, conditions and margin, on 100 sites in a square of side 12."""
    region, found = shapely.box(0, 0, 12, 12), {}  # type: ignore[var-annotated]
    every = itertools.product(MARGINS, LAYOUTS)
    for number, (margin, layout) in itertools.islice(enumerate(every), designs):
        rng = np.random.default_rng([3, number])
        # The size of the test needs more runs than its power.
        for _ in range(3 * runs if margin == "normal" else runs):
            places = sites(layout, 100, 12, rng)
            field = geoboot.simulate(places, FIELD, size=1, rng=rng)
            data = as_frame(places, MARGINS[margin].ppf(stats.norm.cdf(field)))
            for size, conditions in itertools.product((2, 4, 6), CONDITIONS):
                method = geoboot.EmpiricalLikelihood(size, step=1)
                test = data.spboot.normality_test(
                    0, conditions=conditions, region=region, method=method
                )
                found.setdefault((layout, size, conditions, margin), []).append(test.pvalue)
    return found


def figure_3(pvalues: dict[tuple[Any, ...], list[float]]) -> Iterator[dict[str, Any]]:
    """Rejection rates in percent. The paper draws them and prints none."""
    for (layout, size, conditions, margin), each in pvalues.items():
        for level in (5, 10):
            yield {
                "table": "Figure 3",
                "cell": f"{layout}, size {size}, {CONDITIONS[conditions]}, {margin}, at {level}%",
                **percent(np.array(each) < level / 100),
                "fully_specified": layout == "uniform",
            }


def percent(events: Any) -> dict[str, float]:
    """How often something happened, with the standard error of that."""
    rate, runs = np.mean(events), len(events)
    return {"ours": 100 * rate, "mc_error": 100 * np.sqrt(rate * (1 - rate) / runs), "runs": runs}


def draw_curves(pvalues: dict[tuple[Any, ...], list[float]], path: Path) -> None:
    """The share rejected against the level of the test."""
    from matplotlib import pyplot

    figure, grid = pyplot.subplots(
        2, 3, sharex=True, sharey=True, figsize=(10, 6), layout="constrained"
    )
    levels = np.linspace(0.005, 0.2, 40)
    for (layout, size, conditions, margin), each in pvalues.items():
        ax = grid[LAYOUTS.index(layout), list(CONDITIONS).index(conditions)]
        ax.plot(
            levels,
            np.mean(np.array(each)[:, None] < levels, axis=0),
            {2: ":", 4: "-", 6: "--"}[size],
            color=f"C{list(MARGINS).index(margin)}",
            label=margin if size == 4 and ax is grid[0, 0] else None,
        )
        ax.set_title(f"{CONDITIONS[conditions]} ({conditions}), {layout} sites", fontsize=10)
    for ax in grid.flat:
        ax.plot(levels, levels, color="black", linewidth=0.6)
    figure.supxlabel("level of the test (size 2 dotted, 4 solid, 6 dashed)", fontsize=10)
    figure.supylabel("share rejected", fontsize=10)
    figure.legend(loc="outside upper center", ncols=6, frameon=False)
    figure.savefig(path, dpi=80)


def main() -> None:
    arguments = parser(__doc__, runs=2000)
    arguments.add_argument("--power-runs", type=int, default=500, help="data sets a power curve")
    options = arguments.parse_args()
    # The paper's sizes leave few blocks on purpose.
    warnings.simplefilter("ignore", geoboot.GeobootWarning)
    if options.quick:
        rows, pvalues = list(table_1(8, 2, designs=1)), normality_pvalues(1, designs=1)
    else:
        rows = list(table_1(max(options.runs, 20), 20, designs=None))
        pvalues = normality_pvalues(options.power_runs, designs=None)
        draw_curves(pvalues, Path(__file__).with_suffix(".png"))
    report(__file__, [*rows, *figure_3(pvalues)], options.quick)


if __name__ == "__main__":
    main()
