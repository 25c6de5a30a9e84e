"""The mean squared error of each size rule's variance, over that of the best fixed size."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import _nordman_lahiri_designs as paper
import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from _study import parser, report

import geoboot

METHODS = (geoboot.Subsampling, geoboot.BlockBootstrap)
RULES = ("auto", "plugin", "empirical", "volatility")


@dataclass(frozen=True)
class Design:
    """``ratios(method, runs)`` gives the estimated variance over the true one for each field."""

    name: str
    ratios: Callable[[Any, int], np.ndarray]
    smallest: float
    whole: bool


def on_grid(name: str, maps: xr.DataArray, variance: float) -> Design:
    def ratios(method: Any, runs: int) -> np.ndarray:
        # On a grid the variance has a closed form, so resamples would only cost time.
        result = maps[:runs].spboot.mean(method=method, dim=maps.dims[1:], n_resamples=2, rng=0)
        return result.standard_error.to_numpy() ** 2 / variance

    return Design(name, ratios, 1, whole=True)


def draw(
    xy: np.ndarray, reach: float, nugget: float, runs: int, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Fields with an exponential covariance, (runs, n), and the variance of their mean."""
    distances = np.linalg.norm(xy[:, None] - xy, axis=-1)
    covariance = (1 - nugget) * np.exp(-distances / reach) + nugget * np.eye(len(xy))
    values = rng.standard_normal((runs, len(xy))) @ np.linalg.cholesky(covariance).T
    return values, float(covariance.mean())


def on_points(
    name: str, xy: np.ndarray, region: Any, values: np.ndarray, variance: float
) -> Design:
    geometry = gpd.points_from_xy(*xy.T)
    sites = gpd.GeoDataFrame(values.T, geometry=geometry)

    def ratios(method: Any, runs: int) -> np.ndarray:
        # Columns in one call share their size, so a rule takes them one at a time.
        columns = list(range(runs))
        calls = columns if isinstance(method.size, str) else [columns]
        errors = [
            sites.spboot.mean(each, region=region, method=method, rng=0).standard_error
            for each in calls
        ]
        return np.ravel(errors) ** 2 / variance

    return Design(name, ratios, np.sqrt(region.area / len(xy)), whole=False)


def designs(runs: int) -> Iterator[Design]:
    rng = np.random.default_rng(2004)
    for region, model in paper.TABLE_6:
        fields = paper.simulate(paper.REGIONS[region], paper.MODELS[model], runs, rng)
        yield on_grid(f"{region}, {model}", fields.values, fields.variance)
    for name, mask, reach, nugget in [
        ("series of 300", np.ones(300, bool), 1.5, 0),
        ("36 x 36, 30% gaps", rng.random((36, 36)) < 0.7, 1.5, 0),
        ("36 x 36, nugget 0.8", np.ones((36, 36), bool), 3, 0.8),
        ("11 x 11 x 11", np.ones((11, 11, 11), bool), 0.6, 0),
        ("30 x 30, independent", np.ones((30, 30), bool), 1, 1),
    ]:
        maps = np.full((runs, *mask.shape), np.nan)
        maps[:, mask], variance = draw(np.argwhere(mask), reach, nugget, runs, rng)
        dims = ("run", "x", "y", "z")[: mask.ndim + 1]
        yield on_grid(name, xr.DataArray(maps, dims=dims), variance)
    square, (soil, floodplain) = shapely.box(0, 0, 24, 24), geoboot.datasets.meuse()
    uniform, spot = rng.uniform(0, 24, (500, 2)), rng.normal(9, 2.5, (250, 2))
    clusters = np.repeat(rng.uniform(1, 23, (50, 2)), 10, axis=0) + rng.normal(0, 0.2, (500, 2))
    for name, xy, outline, reach, nugget in [
        ("500 uniform points", uniform, square, 1, 0),
        (
            "500 points, half in a hot spot",
            np.vstack([uniform[:250], spot.clip(0, 24)]),
            square,
            1,
            0,
        ),
        ("50 clusters of 10 points", clusters, square, 1, 0),
        ("155 Meuse sites", soil.get_coordinates().to_numpy(), floodplain, 200, 0.3),
    ]:
        yield on_points(name, xy, outline, *draw(xy, reach, nugget, runs, rng))


def best_fixed(design: Design, kind: type, runs: int) -> np.ndarray:
    """The squared errors at the best size. Sizes rise until two in a row are no better."""
    best, size, worse = np.full(runs, np.inf), design.smallest, 0
    while worse < 2:
        try:
            errors = (design.ratios(kind(size), runs) - 1) ** 2
        except geoboot.GeobootError:
            break
        best, worse = (errors, 0) if errors.mean() < best.mean() else (best, worse + 1)
        size = max(size + 1, round(1.2 * size)) if design.whole else 1.2 * size
    return best


def main() -> None:
    arguments = parser(__doc__, runs=150).parse_args()
    runs = 4 if arguments.quick else arguments.runs
    warnings.simplefilter("ignore", geoboot.GeobootWarning)
    rows = []
    for design in designs(runs):
        for kind in METHODS:
            best = best_fixed(design, kind, runs)
            for rule in RULES:
                # The other rules lay blocks at several sizes, so they get fewer fields.
                count = runs if rule == "auto" else max(runs // 5, 2)
                errors, least = (design.ratios(kind(rule), count) - 1) ** 2, best[:count]
                ratio = errors.mean() / least.mean()
                spread = np.std(errors - ratio * least, ddof=1) / least.mean()
                rows.append(
                    {
                        "table": kind.__name__,
                        "cell": f"{design.name}, {rule}",
                        "ours": ratio,
                        "mc_error": spread / np.sqrt(count),
                        "runs": count,
                        "fully_specified": False,
                    }
                )
        if arguments.quick:
            break
    report(__file__, rows, arguments.quick)


if __name__ == "__main__":
    main()
