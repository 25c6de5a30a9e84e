"""How often the 90% intervals of ``krige`` cover: in simulation, and in cross-validation.

Simulated fields lie on a fine grid, so a polygon's true average is that of its cells. The
observations are some of the cells, plus noise.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from _study import parser, save

import geoboot
from geoboot import Covariance

LEVEL = 0.9
CELLS = 160
POINTS = 20

CENTRES = np.indices((CELLS, CELLS)).reshape(2, -1).T.astype(float)
FIELDS = [
    shapely.box(19.5, 19.5, 43.5, 43.5),
    shapely.Point(115, 45).buffer(30).difference(shapely.Point(115, 45).buffer(10)),
    shapely.Polygon([(-0.5, 90.2), (80, 159.5), (-0.5, 159.5)]),
    shapely.box(89.5, 99.5, 159.5, 119.5),
]
CORNERS = np.arange(0, CELLS, 32) - 0.5
SQUARES = [shapely.box(x, y, x + 24, y + 24) for x in CORNERS for y in CORNERS]


@dataclass(frozen=True)
class Design:
    """``field`` makes the data, and ``model`` is fitted. ``share`` scales the number of runs."""

    name: str
    n: int
    field: Covariance
    noise: float
    model: str = "exponential"
    slope: float = 0.0
    skewed: bool = False
    log: bool = False
    share: float = 1.0


DESIGNS = [
    Design("exponential, 30 sites", 30, Covariance(range=30), 0.2),
    Design("exponential, 100 sites", 100, Covariance(range=20), 0.2),
    Design("spherical, no nugget", 60, Covariance("spherical", range=60), 0, "spherical"),
    Design("linear trend", 60, Covariance(range=20), 0.2, slope=0.02),
    Design(
        "Matérn 2.5 fitted as exponential", 100, Covariance("matern", range=10, smoothness=2.5), 0.1
    ),
    Design("skewed", 100, Covariance(range=20), 0.2, skewed=True),
    Design("3,000 sites, sparse factor", 3000, Covariance(range=10), 0.2, share=0.03),
    Design("lognormal, on the log scale", 100, Covariance(range=20), 0.2, log=True),
]


def hits(data: gpd.GeoDataFrame, at: Any, truth: Any, resamples: int, **options: Any) -> np.ndarray:
    """(2, m): whether the bootstrap interval and the plug-in interval hold each true value."""
    options |= {"confidence_level": LEVEL}
    full = data.spboot.krige("z", at, n_resamples=resamples, **options)
    plain = data.spboot.krige("z", at, n_resamples=0, **options | {"model": full.method.model})
    limits = (np.array(result.confidence_interval) for result in (full, plain))
    return np.array([(low <= truth) & (truth <= high) for low, high in limits])


def simulated(design: Design, runs: int, seed: int) -> Iterator[dict[str, Any]]:
    """Coverage at new points and of polygons' averages, with new sites in each run."""
    rng = np.random.default_rng(seed)
    polygons, points = (FIELDS, POINTS) if design.share == 1 else (SQUARES, 25 * POINTS)
    inside = [shapely.contains_xy(polygon, *CENTRES.T) for polygon in polygons]
    found = []
    for _ in range(runs):
        field = geoboot.simulate((CELLS, CELLS), design.field, rng=rng).ravel()
        field = (np.exp(field / 2) * 2 if design.skewed else field) + design.slope * CENTRES[:, 0]
        cells = rng.choice(CELLS**2, design.n + points, replace=False)
        values = field[cells] + np.sqrt(design.noise) * rng.standard_normal(len(cells))
        if design.log:
            values, field = np.exp(values), np.exp(field + design.noise / 2)
        places = shapely.points(CENTRES[cells])
        data = gpd.GeoDataFrame({"z": values[points:]}, geometry=places[points:])
        truth = [*values[:points], *(field[each].mean() for each in inside)]
        options = {"model": design.model, "trend": "x + y" if design.slope else "constant"}
        options["scale"] = "log" if design.log else "linear"
        found.append(hits(data, [*places[:points], *polygons], truth, 199, rng=rng, **options))
    for target, part in (("points", slice(points)), ("polygons", slice(points, None))):
        shares = np.array(found)[:, :, part].mean(axis=2)
        error = shares[:, 0].std(ddof=1) / np.sqrt(runs)
        yield row(design.name, target, shares.mean(axis=0), error, runs)


def row(design: str, target: str, coverage: np.ndarray, error: float, runs: int) -> dict[str, Any]:
    """One line of the table, in percent."""
    figures = {"coverage": coverage[0], "plug_in": coverage[1], "standard_error": error}
    percents = {name: 100 * value for name, value in figures.items()}
    return {"design": design, "target": target, **percents, "runs": runs}


def validated(name: str, data: gpd.GeoDataFrame, folds: int, trend: str) -> dict[str, Any]:
    """Each site predicted from the other folds, with the model fitted to those alone."""
    fold = np.random.default_rng(0).permutation(len(data)) % folds
    found = []
    for each in range(folds):
        held = data[fold == each]
        found.append(hits(data[fold != each], held, held["z"], 499, trend=trend, rng=each))
    error = np.sqrt(LEVEL * (1 - LEVEL) / len(data))
    return row(name, f"{folds} folds", np.hstack(found).mean(axis=1), error, len(data))


def real(folder: Path | None, quick: bool) -> Iterator[dict[str, Any]]:
    """Cross-validation on the Meuse samples and, if their file is there, the rainfall stations."""
    soil = geoboot.datasets.meuse()[0]
    logs, folds = soil.assign(z=np.log(soil["zinc"])), 2 if quick else 10
    yield validated("Meuse, log zinc", logs, folds, "constant")
    if quick:
        return
    yield validated("Meuse, log zinc, trend in distance", logs, folds, "np.sqrt(dist)")
    yield validated("Meuse, zinc", soil.assign(z=soil["zinc"]), folds, "constant")
    if folder is not None:
        table = pd.read_csv(folder / "north_american_rainfall.csv")
        places = gpd.points_from_xy(table["lon"], table["lat"], crs=4326)
        rain = gpd.GeoDataFrame({"z": table["precip"]}, geometry=places)
        yield validated("rainfall stations", rain, 5, "constant")


def main() -> None:
    """Print the table and, unless quick, save it beside this script."""
    arguments = parser(__doc__, runs=200)
    arguments.add_argument("--data", type=Path, help="a folder with north_american_rainfall.csv")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", geoboot.GeobootWarning)
    rows = []
    for seed, design in enumerate(DESIGNS[:1] if options.quick else DESIGNS):
        runs = 2 if options.quick else max(2, round(options.runs * design.share))
        rows += simulated(design, runs, seed)
    table = pd.DataFrame([*rows, *real(options.data, options.quick)])
    print(table.to_string(index=False, float_format="{:.1f}".format))
    if not options.quick:
        save(__file__, table, "%.2f")


if __name__ == "__main__":
    main()
