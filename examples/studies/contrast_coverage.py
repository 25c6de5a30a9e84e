"""How often the 95% intervals of predictions, contrasts and fitted models hold the truth.

Each run has 200 new sites in a square of side 24. The covariate is exponential with range 3, and
the errors with range 2 and a nugget of 30%. Other families take their quantiles from those errors,
so each site's own distribution is exactly that of the model.
"""

import warnings
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from _coverage_fields import field, kernel, mix, white
from _study import parser, save
from loky import get_reusable_executor
from scipy import special, stats

import geoboot

#: A result, and the truth.
Trial = tuple[geoboot.Result, Any]
NEW = pd.DataFrame({"x": [-1.5, 0, 1.5], "log_effort": 0.0})
AT = NEW["x"].to_numpy()


def survey(rng: np.random.Generator, n: int = 200) -> gpd.GeoDataFrame:
    sites = rng.uniform(0, 24, (n, 2))
    errors = field(mix(0.7, kernel("exponential", 2), white), sites, rng, 2)
    columns = {
        "x": field(kernel("exponential", 3), sites, rng, 1)[:, 0],
        "error": errors[:, 0],
        "other": 0.8 * errors[:, 0] + 0.6 * errors[:, 1],
        "rank": special.ndtr(errors[:, 0]),
        "log_effort": rng.uniform(-1, 1, n),
    }
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*sites.T))


def curve(rng: np.random.Generator, method: Any = "auto") -> Trial:
    data = survey(rng).eval("y = x + x**2 / 2 + error")
    fit = data.spboot.regress("y ~ x + I(x**2)", method=method, n_resamples=399, rng=rng)
    return fit.predict(NEW), AT + AT**2 / 2


def logistic(rng: np.random.Generator) -> Trial:
    data = survey(rng)
    data["y"] = data["rank"] < special.expit(data["x"] - 1)
    return data.spboot.regress("y ~ x", family="binomial").predict(NEW), special.expit(AT - 1)


def poisson(rng: np.random.Generator) -> Trial:
    data = survey(rng)
    data["y"] = stats.poisson.ppf(data["rank"], np.exp(data["x"] / 2 + data["log_effort"]))
    fit = data.spboot.regress("y ~ x", family="poisson", offset="log_effort")
    return fit.predict(NEW), np.exp(AT / 2)


def probit(rng: np.random.Generator) -> Trial:
    data = survey(rng).eval("y = 1 * (x / 2 + error > 0.5)")
    fit = data.spboot.from_model(smf.probit("y ~ x", data).fit(disp=False))
    return fit.predict(NEW), special.ndtr(AT / 2 - 0.5)


def negative_binomial(rng: np.random.Generator) -> Trial:
    data = survey(rng)
    data["y"] = stats.nbinom.ppf(data["rank"], 1.5, 1.5 / (1.5 + np.exp(1 + data["x"] / 2)))
    fit = data.spboot.from_model(smf.negativebinomial("y ~ x", data).fit(disp=False, maxiter=200))
    return fit.predict(NEW), np.exp(1 + AT / 2)


def gamma(rng: np.random.Generator) -> Trial:
    data, family = survey(rng), sm.families.Gamma(sm.families.links.Log())
    data["y"] = stats.gamma.ppf(data["rank"], 2) / 2 * np.exp(data["x"] / 2)
    return data.spboot.from_model(smf.glm("y ~ x", data, family=family).fit()).predict(NEW), np.exp(
        AT / 2
    )


def levels(rng: np.random.Generator) -> Trial:
    data = survey(rng)
    data["kind"] = pd.qcut(data["x"], 3, ["a", "b", "c"])
    return data.spboot.regress("error ~ kind").contrast({"kind[T.c]": 1, "kind[T.b]": -1}), 0


def panel(rng: np.random.Generator) -> Trial:
    sites, (unit, year) = rng.uniform(0, 24, (80, 2)), np.indices((80, 15)).reshape(2, -1)
    x, error = (
        (field(kernel("exponential", 3), sites, rng, 15) + rng.normal(size=15)).ravel()
        for _ in range(2)
    )
    columns = {"unit": unit, "year": year, "x": x, "y": x + x**2 / 2 + error}
    data = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*sites[unit].T))
    fit = data.spboot.regress("y ~ x + I(x**2) | unit", time="year")
    return fit.contrast(dict(zip(fit.estimate.index, [1, 3], strict=True))), 2.5


def shares(rng: np.random.Generator) -> Trial:
    data = survey(rng).eval("a = error > 0.5\nb = other > 1")
    return data.spboot.mean(["a", "b"]).contrast({"a": 1, "b": -1}), special.ndtr(1) - special.ndtr(
        0.5
    )


def quartiles(rng: np.random.Generator) -> Trial:
    result = survey(rng).spboot.quantile("error", [0.25, 0.75])
    return result.contrast({0.75: 1, 0.25: -1}), 2 * special.ndtri(0.75)


#: Each design, with the share of the runs that it gets.
DESIGNS: dict[str, tuple[Callable[[np.random.Generator], Trial], float]] = {
    "A quadratic curve": (curve, 1),
    "A logistic curve": (logistic, 1),
    "A Poisson curve with an offset": (poisson, 1),
    "A probit curve, from statsmodels": (probit, 1),
    "A negative binomial curve, from statsmodels": (negative_binomial, 1),
    "A gamma curve, from statsmodels": (gamma, 1),
    "Two levels of a category": (levels, 1),
    "A sum of slopes in a panel with shocks": (panel, 1),
    "The difference of two shares": (shares, 1),
    "The interquartile range": (quartiles, 1),
    "The quadratic, by blocks": (partial(curve, method="block"), 0.4),
    "The quadratic, by calibrated blocks": (
        partial(curve, method=geoboot.BlockBootstrap(calibrate=True)),
        0.4,
    ),
}


def summary(name: str, runs: int) -> dict[str, Any]:
    """Coverage in percent: over a curve's three points, and at the worst of them."""
    warnings.simplefilter("ignore")
    found = []
    for run in range(runs):
        result, truth = DESIGNS[name][0](np.random.default_rng([zlib.crc32(name.encode()), run]))
        low, high = (np.ravel(each) for each in result.confidence_interval)
        gap = np.abs(np.ravel(result.estimate) - truth)
        errors = result.standard_error, result.ordinary_standard_error
        covers = [(low <= truth) & (truth <= high), *(gap <= 1.96 * np.ravel(e) for e in errors)]
        found.append([*covers, high - low, gap**2])
    ours, normal, ordinary, length, square = np.moveaxis(found, 1, 0)
    return {
        "design": name,
        "runs": runs,
        "coverage": 100 * ours.mean(),
        "worst": 100 * ours.mean(axis=0).min(),
        "length": np.mean(np.median(length, axis=0) / (3.92 * np.sqrt(square.mean(axis=0)))),
        "normal": 100 * normal.mean(),
        "ordinary": 100 * ordinary.mean(),
    }


def main() -> None:
    given = parser(__doc__, 1000).parse_args()
    runs = [1 if given.quick else round(share * given.runs) for _, share in DESIGNS.values()]
    mapped = map if given.quick else get_reusable_executor(2).map
    table = pd.DataFrame(mapped(summary, DESIGNS, runs))
    print(table.to_string(index=False, float_format="{:.2f}".format))
    if not given.quick:
        save(__file__, table, "%.4g")


if __name__ == "__main__":
    main()
