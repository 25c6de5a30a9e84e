"""How often the default rejects a true null far in its tails, and in any cell of a null cube."""

import warnings
from collections.abc import Iterator

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr
from _panel_designs import World
from _study import parser, save
from loky import get_reusable_executor
from scipy.spatial.distance import cdist

import geoboot

LEVELS = (0.1, 0.05, 0.01, 0.001, 0.0001)
#: Single tests are made this many at a time.
BATCH = 250


def trends(rng: np.random.Generator, steps: int, persistence: float) -> Iterator[np.ndarray]:
    world = World(rng, 1, steps)
    while True:
        series = xr.DataArray(world.series(BATCH, persistence), dims=("run", "time"))
        yield series.spboot.trend(dim="time").pvalue().values


def means(rng: np.random.Generator, sites: np.ndarray, reach: float) -> Iterator[np.ndarray]:
    root = np.linalg.cholesky(np.exp(-cdist(sites, sites) / reach))
    points = gpd.points_from_xy(*sites.T)
    while True:
        table = gpd.GeoDataFrame(root @ rng.normal(size=(len(sites), BATCH)), geometry=points)
        yield geoboot.mean(table, range(BATCH)).pvalue().to_numpy()


def cubes(rng: np.random.Generator, persistence: float, kind: str) -> Iterator[np.ndarray]:
    """The least adjusted p-value among the trends of 20 x 20 cells over 40 steps."""
    world = World(rng, 400, 40, grid=True)
    while True:
        values = world.series(400, persistence) if kind == "independent" else world.field()
        values += world.shock() * (kind == "shocks")
        cells = world.cube(values, np.arange(40)).spboot.trend(dim="time")
        yield cells.pvalue(adjust="fdr").values.min(keepdims=True).ravel()


SQUARE = np.random.default_rng(0).uniform(0, 24, (150, 2))
LINE = np.column_stack([np.arange(60.0), np.zeros(60)])

#: Each design's p-values, and how many there are for each run that is asked for.
DESIGNS = {
    "trend in 40 steps, autoregression 0.6": (trends, (40, 0.6), 1000),
    "trend in 40 steps, autoregression 0.3": (trends, (40, 0.3), 400),
    "trend in 40 steps, independent": (trends, (40, 0.0), 400),
    "trend in 20 steps, autoregression 0.6": (trends, (20, 0.6), 400),
    "trend in 100 steps, autoregression 0.8": (trends, (100, 0.8), 400),
    "mean of 60 steps, autoregression 0.6": (means, (LINE, -1 / np.log(0.6)), 400),
    "mean of 150 sites, exponential 3": (means, (SQUARE, 3), 400),
    "mean of 150 sites, exponential 1": (means, (SQUARE, 1), 400),
    "cube: independent cells, autoregression 0.6": (cubes, (0.6, "independent"), 2),
    "cube: independent cells and steps": (cubes, (0.0, "independent"), 1),
    "cube: a field": (cubes, (0.6, "field"), 1),
    "cube: a field and shocks": (cubes, (0.6, "shocks"), 1),
}


def rates(name: str, runs: float) -> dict[str, object]:
    """The share of p-values below each level, over that level."""
    make, arguments, each = DESIGNS[name]
    draws = make(np.random.default_rng([1, list(DESIGNS).index(name)]), *arguments)
    found = [np.empty(0)]
    with warnings.catch_warnings(action="ignore"):
        while sum(map(len, found)) < runs * each:
            found.append(next(draws))
    pvalues = np.concatenate(found)
    levels = LEVELS[:2] if make is cubes else LEVELS
    return {"design": name, "runs": len(pvalues)} | {
        str(level): np.mean(pvalues < level) / level for level in levels
    }


def main() -> None:
    given = parser(__doc__, 1000).parse_args()
    mapped, runs = (map, 1e-3) if given.quick else (get_reusable_executor(2).map, given.runs)
    table = pd.DataFrame(mapped(rates, DESIGNS, [runs] * len(DESIGNS)))
    print(table.to_string(index=False, float_format="{:.2f}".format))
    if not given.quick:
        save(__file__, table, "%.4g")


if __name__ == "__main__":
    main()
