"""Tables 1 to 4 of Lahiri and Zhu (2006), and the failure of blocks anchored at the sites.

A regression on a coin toss, with spherical Gaussian errors, at random sites in a square. Tables 1
and 2 give the root mean squared error of the bootstrap variance, and Tables 3 and 4 the coverage of
90% intervals. The printed values are in ``_lahiri_zhu_printed.csv``.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from _study import parser, report
from scipy.spatial.distance import cdist

import geoboot

Row = dict[str, Any]

TRUTH = np.array([25.0, -5.0])
TERMS = ("intercept", "slope")
PAPER_RUNS = 500
#: Fields drawn on each layout of sites.
BATCH = 20
#: As printed, with variances 1 and 2, the mixture is nearly uniform on the unit square. This
#: variance was fitted to three intercept cells of Table 2: side 24, n 400, range 4.
MIXTURE_VARIANCE = 1 / 20
#: The (design, n, range, side) whose starred size is not the smallest that the paper tried.
STARRED = {("mixture", 100, 4, 12): 4} | {
    ("mixture", n, reach, 24): 6 for n in (100, 400) for reach in (2, 4)
}
#: Half of the strip design's sites lie in a strip 2 / STRIP of the region wide (equation 4.8).
STRIP = 20


def unit_sites(design: str, n: int, generator: np.random.Generator) -> np.ndarray:
    """(n, 2) sites in the unit square about the origin."""
    uniform = generator.uniform(-0.5, 0.5, (n, 2))
    if design == "mixture":
        second = generator.integers(2, size=(4 * n, 1))
        spread = np.sqrt(MIXTURE_VARIANCE * (1 + second))
        sites = second / 4 + spread * generator.normal(size=(4 * n, 2))
        return sites[np.abs(sites).max(axis=1) < 0.5][:n]
    if design == "strip":
        x = np.linspace(-0.5, 0.5, 20_001)
        density = np.interp(np.abs(x), [1 / STRIP, 2 / STRIP], [STRIP - 3, 1])
        uniform[:, 0] = np.interp(uniform[:, 0] + 0.5, np.cumsum(density) / density.sum(), x)
    return uniform


def as_dataset(sites: np.ndarray, **fields: np.ndarray) -> xr.Dataset:
    variables = {name: (("run", "site"), values) for name, values in fields.items()}
    return xr.Dataset(variables, {"x": ("site", sites[:, 0]), "y": ("site", sites[:, 1])})


def regression_batch(
    design: str, n: int, reach: int, side: int, count: int, generator: np.random.Generator
) -> tuple[xr.Dataset, np.ndarray]:
    """Some data sets on one layout, and the mean of their coefficients' true variances."""
    sites = side * unit_sites(design, n, generator)
    covariance = geoboot.Covariance("spherical", partial_sill=1, range=reach)(cdist(sites, sites))
    errors = generator.normal(size=(count, n)) @ np.linalg.cholesky(covariance).T
    toss = generator.integers(2, size=(count, n))
    design_matrix = np.stack([np.ones_like(toss), toss], axis=-1)
    weights = np.linalg.pinv(design_matrix)
    variance = np.sum(weights @ covariance * weights, axis=-1).mean(axis=0)
    return as_dataset(sites, z=design_matrix @ TRUTH + errors, toss=toss), variance


def options(side: float, method: Any, generator: np.random.Generator) -> dict[str, Any]:
    region = shapely.box(-side / 2, -side / 2, side / 2, side / 2)
    return {
        "dim": "site",
        "region": region,
        "method": method,
        "rng": generator,
        "confidence_level": 0.9,
    }


def covered(result: geoboot.Result, truth: Any) -> np.ndarray:
    low, high = result.confidence_interval
    return (low.values <= truth) & (truth <= high.values)


def mean_and_error(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over (layouts, fields, ...): fields on one layout are not independent."""
    means = values.mean(axis=1)
    return means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(len(means))


def root_mean_squared_error(variances: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, ...]:
    """Ours, and the standard error of its difference from the paper's."""
    squares = (variances - truth) ** 2
    mean, own = mean_and_error(squares)
    theirs = squares.var(axis=(0, 1)) / PAPER_RUNS
    # The paper estimated the true variance from its runs too, and rounded to three decimals.
    theirs += (2 * (variances.mean(axis=(0, 1)) - truth) * truth) ** 2 * 2 / PAPER_RUNS
    return np.sqrt(mean), np.sqrt((own**2 + theirs) / (4 * mean) + 0.001**2 / 12)


def coverage(hits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ours, and the standard error of its difference from the paper's."""
    share, own = mean_and_error(hits)
    return share, np.sqrt(own**2 + share * (1 - share) / PAPER_RUNS)


def table_cells(
    key: tuple[Any, ...], printed: pd.DataFrame, shape: tuple[int, int]
) -> Iterator[Row]:
    """Every printed cell of one design, from ``shape`` = (layouts, fields on each)."""
    design, n, reach, side = key
    generator = np.random.default_rng([design == "mixture", n, reach, side])
    batches = [regression_batch(*key, shape[1], generator) for _ in range(shape[0])]
    truth = np.mean([variance for _, variance in batches], axis=0)
    name = f"{design}, side {side}, n {n}, range {reach}"

    def fits(method: Any, count: int = shape[0]) -> list[geoboot.Result]:
        return [
            data.spboot.regress("z ~ toss", n_resamples=1000, **options(side, method, generator))
            for data, _ in batches[:count]
        ]

    default = np.mean([covered(fit, TRUTH) for fit in fits("auto", shape[0] // 2)], axis=(0, 1))
    for (size, anchor), lines in printed.groupby(["size", "anchor"]):
        results = fits(geoboot.BlockBootstrap(size, 1 if anchor == "grid" else None, anchor=anchor))
        variances = np.array([each.standard_error.values**2 for each in results])
        hits = np.array([covered(each, TRUTH) for each in results])
        for line in lines.itertuples():
            ours, error = (
                coverage(hits) if line.table > 2 else root_mean_squared_error(variances, truth)
            )
            for index, term in enumerate(TERMS):
                yield {
                    "table": line.table,
                    "cell": f"{name}, size {size}, anchor {anchor}, {term}",
                    "printed": getattr(line, term),
                    "ours": ours[index],
                    "mc_error": error[index],
                    "runs": shape[0] * shape[1],
                    "fully_specified": design == "uniform",
                    "default_coverage": default[index],
                }

    tried, rule = np.unique(printed["size"]), geoboot.BlockBootstrap("empirical", step=1)
    chosen = [
        data.isel(run=0).spboot.regress("z ~ toss", n_resamples=2, **options(side, rule, generator))
        for data, _ in batches
    ]
    nearest = [tried[np.argmin(np.abs(np.log(tried / each.method.size)))] for each in chosen]
    yield {
        "table": "starred sizes",
        "cell": name,
        "printed": STARRED.get(key, tried[0]),
        "ours": np.bincount(nearest).argmax(),
        "runs": len(chosen),
        "fully_specified": False,
    }


def strip_cells(side: int, size: int, shape: tuple[int, int]) -> Iterator[Row]:
    """Proposition 1, for a bounded field: random signs on a randomly shifted grid of unit cells."""
    generator = np.random.default_rng(side)
    methods = {
        "grid": geoboot.BlockBootstrap(size),
        "sites": geoboot.BlockBootstrap(size, anchor="sites"),
        "default": "auto",
    }
    ratios, hits = np.empty((2, len(methods), *shape))
    for layout in range(shape[0]):
        sites = side * unit_sites("strip", side**2, generator)
        cells = (sites + side / 2 + generator.random(2)).astype(int) @ [side + 1, 1]
        signs = generator.choice([-1.0, 1.0], (shape[1], (side + 1) ** 2))
        data = as_dataset(sites, z=signs[:, cells])
        truth = np.sum((np.bincount(cells) / len(cells)) ** 2)
        for index, method in enumerate(methods.values()):
            result = data.spboot.mean("z", **options(side, method, generator))
            ratios[index, layout] = result.standard_error.values**2 / truth
            hits[index, layout] = covered(result, 0)
    for index, anchor in enumerate(["grid", "sites"]):
        for quantity, values in [("variance over the truth", ratios), ("coverage", hits)]:
            ours, error = mean_and_error(values[index])
            yield {
                "table": "strip",
                "cell": f"side {side}, size {size}, anchor {anchor}, {quantity}",
                "ours": ours,
                "mc_error": error,
                "runs": shape[0] * shape[1],
                "fully_specified": False,
                "default_coverage": hits[-1].mean(),
            }


def main() -> None:
    arguments = parser(__doc__, runs=600).parse_args()
    # The paper's larger blocks, and those at the sites, rightly draw warnings.
    warnings.simplefilter("ignore", geoboot.GeobootWarning)
    printed = pd.read_csv(Path(__file__).with_name("_lahiri_zhu_printed.csv"))
    layouts, strips = max(arguments.runs // BATCH, 2), [(64, 4), (144, 6), (256, 8)]
    shape, strip_shape = (layouts, BATCH), (layouts, BATCH // 4)
    if arguments.quick:
        printed = printed.query("n == 100 and range == 2 and side == 12 and size == 4")
        shape, strip_shape, strips = (2, 3), (2, 2), strips[:1]
    rows = []
    for key, lines in printed.groupby(["design", "n", "range", "side"]):
        rows += table_cells(key, lines, shape)
    for side, size in strips:
        rows += strip_cells(side, size, strip_shape)
    report(__file__, sorted(rows, key=lambda row: str(row["table"])), arguments.quick)


if __name__ == "__main__":
    main()
