"""How often 95% intervals for ``target="region"`` hold the value of a census of a real map.

    python examples/studies/region_coverage.py --data FOLDER

The folder holds gridmet_temperature.nc, wrf_terrain.nc and luxembourg_elevation.tif. Without it,
only matplotlib's two rasters are used. ``--parts`` runs some parts, and keeps the others' rows.
"""

import warnings
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import scipy
import shapely
from _region_maps import DESIGNS, Map, real_maps
from _study import parser, save
from loky import get_reusable_executor

import geoboot

#: One interval: what it is for, the result, the truth, and an estimate that ignores space.
Trial = tuple[str, geoboot.Result, Any, Any]
#: Larger maps are thinned to about this many cells for the part on gaps.
MOST_CELLS = 40_000


def means(area: Map, design: str, n: int, rng: np.random.Generator) -> Iterator[Trial]:
    sites, names = area.sample(design, n, rng), ["z", "high"]
    result = sites.spboot.mean(names, region=area.region, target="region")
    yield "mean,share", result, area.census[names].mean(), sites[names].mean()


def covariate(area: Map, design: str, n: int, rng: np.random.Generator) -> Iterator[Trial]:
    sites, truth = area.sample(design, n, rng), area.census["z"].mean()
    model = np.full(area.mask.shape, np.nan)
    model[area.mask] = area.census["model"]
    for name, given in ("without", None), ("with", area.raster(model)):
        result = sites.spboot.mean("z", region=area.region, target="region", covariates=given)
        yield name, result, truth, sites["z"].mean()


def _geometric(data: pd.DataFrame, mean: float) -> Any:
    return np.log(data["above"]) - np.log(mean)


def _directly(census: pd.DataFrame) -> dict[str, Any]:
    """Each statistic of all cells, without geoboot."""
    z, high, mapped = census["z"], census["high"], census["mapped"]
    right, chance = (
        np.mean(high == mapped),
        high.mean() * mapped.mean() + (~high).mean() * (~mapped).mean(),
    )
    wins = scipy.stats.mannwhitneyu(census["broad"][high], census["broad"][~high]).statistic
    return {
        "variance": z.var(ddof=0),
        "lower quartile,median,upper quartile": z.quantile([0.25, 0.5, 0.75]),
        "ratio": census["above"].mean() / census["base"].mean(),
        "correlation": z.corr(census["broad"]),
        "intercept,slope": np.polyfit(census["broad"], z, 1)[::-1],
        "mae,rmse": [
            np.mean(np.abs(z - census["model"])),
            np.sqrt(np.mean((z - census["model"]) ** 2)),
        ],
        "accuracy,kappa": [right, (right - chance) / (1 - chance)],
        "auc": wins / high.sum() / (~high).sum(),
        "smooth function": census["above"].mean() * high.mean(),
        "equations": np.exp(np.log(census["above"]).mean()),
    }


def statistics(area: Map, design: str, n: int, rng: np.random.Generator) -> Iterator[Trial]:
    sites = area.sample(design, n, rng)
    on, options = sites.spboot, {"region": area.region, "target": "region"}
    truths = vars(area).get("truths") or vars(area).setdefault("truths", _directly(area.census))
    product = geoboot.SmoothFunction(lambda m: m[0] * m[1])
    geometric = geoboot.EstimatingEquations(_geometric, sites["above"].median())
    calls: list[Callable[[], geoboot.Result]] = [
        lambda: on.var("z", **options),
        lambda: on.quantile("z", [0.25, 0.5, 0.75], **options),
        lambda: on.ratio("above", "base", **options),
        lambda: on.corr("z", "broad", **options),
        lambda: on.regress("z ~ broad", **options),
        lambda: on.accuracy("z", "model", metrics=["mae", "rmse"], **options),
        lambda: on.accuracy("high", "mapped", metrics=["accuracy", "kappa"], **options),
        lambda: on.accuracy("high", "broad", metrics="auc", **options),
        lambda: on.estimate(product, ["above", "high"], **options),
        lambda: on.estimate(geometric, "above", **options),
    ]
    for (name, truth), call in zip(truths.items(), calls, strict=True):
        try:
            yield name, call(), truth, np.nan
        except geoboot.GeobootError:  # No site is high, so kappa and AUC are undefined.
            if sites["high"].any():
                raise


def _districts(area: Map) -> tuple[gpd.GeoSeries, pd.DataFrame]:
    """Those of 4 x 4 boxes that hold some of the map, and their true means and shares."""
    census, (height, width) = area.census, area.mask.shape
    x, y = (np.linspace(0, end, 5).round() for end in (width, height))
    numbers = 4 * (np.digitize(census["y"], y) - 1) + np.digitize(census["x"], x) - 1
    truths = census[["z", "high"]].groupby(numbers).mean()
    row, column = np.divmod(truths.index, 4)
    return gpd.GeoSeries(shapely.box(x[column], y[row], x[column + 1], y[row + 1])), truths


def zones(area: Map, design: str, n: int, rng: np.random.Generator) -> Iterator[Trial]:
    (boxes, truths), sites = _districts(area), area.sample(design, n, rng)
    result = sites.spboot.mean(["z", "high"], region=area.region, by=boxes, target="region")
    yield "mean,share", result, truths, np.nan


def contrasts(area: Map, design: str, n: int, rng: np.random.Generator) -> Iterator[Trial]:
    (boxes, truths), sites = _districts(area), area.sample(design, n, rng)
    options, unit = {"region": area.region, "target": "region"}, np.eye(len(boxes))
    result = sites.spboot.mean(["z", "high"], by=boxes, **options)
    half = np.where(np.arange(len(boxes)) < len(boxes) / 2, 1, -1)[None]
    for name, weights in ("neighbours", np.diff(unit, axis=0)), ("halves", half):
        yield name, result.contrast(pd.DataFrame(weights)), weights @ truths.to_numpy(), np.nan
    census = area.census
    new = census["broad"].quantile([0.1, 0.5, 0.9])
    line = np.polyval(np.polyfit(census["broad"], census["z"], 1), new)
    yield "line", sites.spboot.regress("z ~ broad", **options).predict(new), line, np.nan


def gaps(area: Map, design: str, n: int, rng: np.random.Generator) -> Iterator[Trial]:
    seen = area.raster(np.where(area.clouds(rng), np.nan, area.values))
    high = (seen > area.census["z"].quantile(0.75)).where(seen.notnull())
    both = seen.to_dataset().assign(high=high)
    result = both.spboot.mean(region=area.region, target="region")
    plain = [float(seen.mean()), float(high.mean())]
    yield "mean,share", result, area.census[["z", "high"]].mean(), plain


#: Each part, with its designs and counts of sites. "mixed" takes the five designs in turn.
PARTS: dict[str, tuple[Callable[..., Iterator[Trial]], tuple[str, ...], tuple[int, ...]]] = {
    "means": (means, DESIGNS, (30, 150, 1000)),
    "covariate": (covariate, ("mixed",), (150,)),
    "statistics": (statistics, ("mixed",), (150,)),
    "zones": (zones, ("mixed",), (200,)),
    "contrasts": (contrasts, ("mixed",), (200,)),
    "gaps": (gaps, ("clouds",), (0,)),
}


def trials(
    part: str, name: str, values: np.ndarray, design: str, n: int, runs: int
) -> pd.DataFrame:
    """One row for each interval of each run."""
    step = int(np.ceil(np.sqrt(values.size / MOST_CELLS))) if part == "gaps" else 1
    area, found = Map(values[::step, ::step]), []
    warnings.simplefilter("ignore", geoboot.GeobootWarning)
    for run in range(runs):
        rng = np.random.default_rng([zlib.crc32(f"{part} {name} {design}".encode()), n, run])
        own = DESIGNS[run % len(DESIGNS)] if design == "mixed" else design
        for labels, result, truth, plain in PARTS[part][0](area, own, n, rng):
            truth = np.ravel(truth).astype(float)
            estimate, low, high = (
                np.ravel(each) - truth for each in (result.estimate, *result.confidence_interval)
            )
            found.append(
                pd.DataFrame(
                    {
                        "statistic": np.resize(labels.split(","), len(truth)),
                        "sampled": own,
                        "covers": (low <= 1e-9) & (high >= -1e-9),
                        "length": high - low,
                        "square": estimate**2,
                        "plain": (np.ravel(plain) - truth) ** 2,
                        "warned": bool(result.warnings),
                    }
                )
            )
    return pd.concat(found).assign(part=part, map=name, design=design, n=n)


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """Percent covered; the median length; and the root mean square errors, ours and the plain."""
    rows = rows.assign(told=rows["warned"].where(~rows["covers"]).astype(float))
    cells = rows.groupby(["part", "map", "design", "n", "statistic"], sort=False)
    return pd.DataFrame(
        {
            "intervals": cells.size(),
            "coverage": 100 * cells["covers"].mean(),
            "length": cells["length"].median(),
            "error": cells["square"].mean() ** 0.5,
            "plain_error": cells["plain"].mean() ** 0.5,
            "warned": 100 * cells["warned"].mean(),
            "misses_warned": 100 * cells["told"].mean(),
        }
    ).reset_index()


def run_part(part: str, maps: dict[str, np.ndarray], runs: int, workers: int) -> pd.DataFrame:
    _, designs, counts = PARTS[part]
    jobs = [
        (part, *each, d, n, runs) for n in counts[::-1] for each in maps.items() for d in designs
    ]
    if workers == 1:
        return pd.concat(trials(*job) for job in jobs)
    return pd.concat(get_reusable_executor(workers).map(trials, *zip(*jobs, strict=True)))


def main() -> None:
    arguments = parser(__doc__, 400)
    arguments.add_argument("--data", type=Path, help="a folder with the three other maps")
    arguments.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    arguments.add_argument("--workers", type=int, default=2)
    given = arguments.parse_args()
    maps, saved = real_maps(given.data), Path(__file__).with_suffix(".csv")
    if given.quick:
        maps, given.runs, given.workers = {"topobathy": maps["topobathy"]}, 1, 1
    for part in given.parts:
        table = summary(run_part(part, maps, given.runs, given.workers))
        print(table.to_string(index=False, float_format="{:.4g}".format), flush=True)
        if not given.quick:
            others = pd.read_csv(saved).query("part != @part") if saved.exists() else None
            save(__file__, pd.concat([others, table]))


if __name__ == "__main__":
    main()
