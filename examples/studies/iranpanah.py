"""Tables 1 to 3 and 5 to 10 of Iranpanah, Mohammadzadeh and Taylor (2011).

Models are fitted by maximum likelihood with an unknown constant mean. Each variance estimate is
divided by the printed true variance. Table 4 is left out: the paper does not give its process.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import _iranpanah_tables as paper
import numpy as np
import xarray as xr
from _study import parser, report

import geoboot
from geoboot import BlockBootstrap, SemiParametric

Row = dict[str, Any]

RESAMPLES = 100
#: For each side, the share of the runs on which a model is fitted, on which the statistics that
#: use it are resampled, and on which it is refitted to each resample.
FITTED = {6: 1, 12: 1, 24: 0.25}
RESAMPLED = {6: 0.5, 12: 0.5, 24: 0.2}
REFITTED = {6: 0.25, 12: 0.15, 24: 0.075}
#: The share of the largest estimates that another reading of Tables 2, 3 and 5 leaves out.
TRIMMED = 0.03


def row(table: int, cell: str, printed: float, terms: np.ndarray, printed_runs: float) -> Row:
    """A cell that is the mean of ``terms``. Its error includes the paper's runs and rounding."""
    variance = terms.var() * (1 / len(terms) + 1 / printed_runs) + 1e-6 / 12
    return {
        "table": table,
        "cell": cell,
        "printed": printed,
        "ours": terms.mean(),
        "mc_error": np.sqrt(variance),
        "runs": len(terms),
        # The variance of a fitted range or sill hangs on limits of the search that are not given.
        "fully_specified": table < 7,
    }


@dataclass
class Design:
    """Fields on a square lattice."""

    name: str
    side: int
    runs: int

    @cached_property
    def fields(self) -> xr.DataArray:
        rng = np.random.default_rng([self.side, *self.name.encode()])
        shape = (self.side, self.side)
        values = geoboot.simulate(shape, paper.MODELS[self.name], size=self.runs, rng=rng)
        centres = np.arange(1.0, self.side + 1)
        return xr.DataArray(values, {"x": centres, "y": centres}, ("run", "x", "y"))

    def some(self, shares: dict[int, float]) -> xr.DataArray:
        return self.fields[: max(2, round(self.runs * shares[self.side]))]

    @cached_property
    def models(self) -> list[geoboot.Covariance]:
        family = paper.MODELS[self.name].model
        return [each.spboot.variogram(model=family, fit="ml").model for each in self.some(FITTED)]

    @cached_property
    def coverage(self) -> float:
        """Of the default method's 95% interval for the mean."""
        low, high = self.fields.spboot.mean().confidence_interval
        return float(((low < 0) & (high > 0)).mean())

    def variance_of_mean(self, field: xr.DataArray, method: Any) -> np.ndarray:
        """Of the root of n times the mean, in closed form."""
        error = field.spboot.mean(method=method, n_resamples=2).standard_error
        return np.asarray(error) ** 2 * self.side**2

    def rows(
        self, table: int, label: str, printed: paper.Triple, ratios: np.ndarray, resamples: float
    ) -> Iterator[Row]:
        """The normalised bias, variance and MSE, as they would be with the paper's resamples."""
        noise = ratios**2 * (2 / (resamples + 1) - 2 / paper.RESAMPLES)
        spread = (ratios - ratios.mean()) ** 2 * len(ratios) / (len(ratios) - 1)
        terms = {"bias": ratios - 1, "variance": spread - noise, "MSE": (ratios - 1) ** 2 - noise}
        for (measure, values), figure in zip(terms.items(), printed, strict=True):
            yield self.row(table, f"{label}, {measure}", figure, values)

    def row(self, table: int, label: str, printed: float, terms: np.ndarray) -> Row:
        cell = f"{self.name}, side {self.side}, {label}"
        return row(table, cell, printed, terms, paper.RUNS) | {"default_coverage": self.coverage}

    def compared(self, table: int, found: dict[str, Any], resamples: float) -> Iterator[Row]:
        """One design's cells of Tables 2 to 9, from the estimates under each method."""
        truth, size, *printed = paper.COMPARISONS[table, self.name, self.side]
        labels = f"blocks of {size}", "semi-parametric"
        for label, figures, key in zip(labels, printed, ("block", "model"), strict=True):
            yield from self.rows(table, label, figures, np.array(found[key]) / truth, resamples)
        yield self.row(table, "true variance", truth, np.array(found["truth"]))

        readings = []
        if table <= 5:
            kept = np.sort(found["model"])[: round((1 - TRIMMED) * len(found["model"]))]
            readings.append(("semi-parametric, trimmed", printed[1], kept))
        if found.get("larger"):
            readings.append((f"blocks of {size + 1} for {size}", printed[0], found["larger"]))
        for label, figures, estimates in readings:
            for each in self.rows(table, label, figures, np.array(estimates) / truth, resamples):
                yield each | {"fully_specified": False}


def block_sizes(design: Design) -> Iterator[Row]:
    """Table 1."""
    truth = paper.COMPARISONS[2, design.name, design.side][0]
    for size, printed in paper.BLOCK_SIZES[design.name, design.side].items():
        ratios = design.variance_of_mean(design.fields, BlockBootstrap(size)) / truth
        yield from design.rows(1, f"blocks of {size}", printed, ratios, np.inf)


def sample_mean(design: Design, table: int) -> Iterator[Row]:
    """Tables 2 and 3."""
    size = paper.COMPARISONS[table, design.name, design.side][1]
    pairs = zip(design.fields, design.models, strict=False)
    found = {
        "block": design.variance_of_mean(design.fields, BlockBootstrap(size)),
        "model": [design.variance_of_mean(field, SemiParametric(model)) for field, model in pairs],
        "truth": [
            design.variance_of_mean(design.fields[0], SemiParametric(paper.MODELS[design.name]))
        ],
    }
    yield from design.compared(table, found, np.inf)


def predictor(design: Design, table: int, resamples: int) -> Iterator[Row]:
    """Tables 5 and 6. As in the paper, the weights are those of the data's own model."""
    size = paper.COMPARISONS[table, design.name, design.side][1]
    middle, scale = (design.side + 1) / 2, design.side**2 if table == 5 else 1
    found: dict[str, Any] = {"block": [], "model": [], "truth": [], "larger": []}
    blocks = {"block": BlockBootstrap(size)}
    if table == 6 and design.side // 2 % size == 0:
        # The printed size puts the target on a corner of four blocks, and may be a misprint.
        blocks["larger"] = BlockBootstrap(size + 1)
    for run, (field, model) in enumerate(zip(design.some(RESAMPLED), design.models, strict=False)):
        statistic = (
            geoboot.GLSMean(model) if table == 5 else geoboot.PluginKriging((middle, middle), model)
        )
        for key, method in (*blocks.items(), ("model", SemiParametric(model))):
            result = field.spboot.estimate(statistic, method=method, n_resamples=resamples, rng=run)
            found[key].append(scale * result.standard_error**2)
        found["truth"].append(scale * result.estimate**2)
    yield from design.compared(table, found, resamples)


def parameters(design: Design, resamples: int) -> Iterator[Row]:
    """Tables 7 to 9."""
    statistic, fields = geoboot.CovarianceParameters(fit="ml"), design.some(REFITTED)
    sizes = {table: paper.COMPARISONS[table, design.name, design.side][1] for table in (7, 8, 9)}
    options: dict[str, Any] = {"n_resamples": resamples, "rng": 0}
    blocks = {
        size: fields.spboot.estimate(statistic, method=BlockBootstrap(size), **options)
        for size in set(sizes.values())
    }
    refitted = [
        field.spboot.variogram(model=model, fit="ml").bootstrap(resamples, rng=run).standard_error
        for run, (field, model) in enumerate(zip(fields, design.models, strict=False))
    ]
    for table, name in zip(sizes, ("nugget", "partial_sill", "range"), strict=True):
        estimates = np.array([getattr(model, name) for model in design.models])
        found = {
            "block": blocks[sizes[table]].standard_error.sel(parameter=name) ** 2,
            "model": [errors[name] ** 2 for errors in refitted],
            "truth": (estimates - estimates.mean()) ** 2,
        }
        yield from design.compared(table, found, resamples)


def coal_ash(resamples: int) -> Iterator[Row]:
    """Table 10, from the paper's own model, without the core at the site that it predicts."""
    cores = geoboot.datasets.coalash().query("x != 5 or y != 6")
    model, options = paper.COAL_MODEL, {"n_resamples": resamples, "rng": 0}
    statistic = geoboot.PluginKriging((5, 6), model)
    kriged = cores.spboot.estimate(statistic, "coalash", method=SemiParametric(model), **options)
    refitted = cores.spboot.variogram("coalash", model=model, fit="ml").bootstrap(**options)
    drawn = [kriged.bootstrap_distribution, *refitted.bootstrap_distribution]
    estimates = [kriged.estimate, *refitted.estimate]
    for (name, printed), values, estimate in zip(paper.COAL.items(), drawn, estimates, strict=True):
        yield row(10, f"{name}, bias", printed[0], values - estimate, paper.RESAMPLES)
        yield row(
            10, f"{name}, variance", printed[1], (values - values.mean()) ** 2, paper.RESAMPLES
        )


def main() -> None:
    """Run every table."""
    options = parser(__doc__, runs=2000).parse_args()
    runs, resamples = (4, 4) if options.quick else (options.runs, RESAMPLES)
    warnings.simplefilter("ignore", geoboot.GeobootWarning)
    rows = list(coal_ash(20 if options.quick else 2000))
    for side in (6,) if options.quick else (6, 12, 24):
        for name in (paper.WEAK, paper.STRONG)[: 1 if options.quick else 2]:
            design = Design(name, side, runs)
            rows += [*block_sizes(design), *sample_mean(design, 2), *parameters(design, resamples)]
            rows += [*predictor(design, 5, resamples), *predictor(design, 6, resamples)]
        for name in (paper.SHORT, paper.LONG):
            rows += sample_mean(Design(name, side, runs), 3)
        print(f"side {side} is done", flush=True)
    report(__file__, sorted(rows, key=lambda each: each["table"]), options.quick)


if __name__ == "__main__":
    main()
