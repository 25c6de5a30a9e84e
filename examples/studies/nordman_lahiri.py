"""Tables 4 and 6 to 9 of Nordman and Lahiri (2004): the error of subsampling, and its best size."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import _nordman_lahiri_designs as paper
import numpy as np
from _study import parser, report

import geoboot

Row = dict[str, Any]
KINDS = {True: "overlapping", False: "non-overlapping"}


@dataclass
class Design:
    """One region and model, with the variances found on its fields so far."""

    name: str
    fields: paper.Fields
    coverage: float
    found: dict[tuple[int, bool, str], np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, mask: np.ndarray, model: Any, runs: int, tested: int) -> "Design":
        """Simulate it, and measure the default interval's coverage on ``tested`` of its fields."""
        fields = paper.simulate(mask, model, runs, np.random.default_rng(list(name.encode())))
        low, high = fields.values[:tested].spboot.mean().confidence_interval
        return cls(name, fields, float(((low < 0) & (high > 0)).mean()))

    def ratios(
        self, size: int, overlap: bool = True, shape: str = "", runs: int | None = None
    ) -> np.ndarray:
        """For the first ``runs`` fields, or all, the estimated variance over the true one."""
        key, maps = (size, overlap, shape or self.fields.shape), self.fields.values[:runs]
        if len(self.found.get(key, ())) < len(maps):
            result = maps.spboot.mean(method=geoboot.Subsampling(*key))
            self.found[key] = result.standard_error.to_numpy() ** 2 / self.fields.variance
        return self.found[key][:runs]

    def row(
        self, table: int, cell: str, printed: float, values: np.ndarray, printed_runs: int
    ) -> Row:
        """A cell that is the mean of ``values``. Its error includes the paper's rounding."""
        variance = values.var(ddof=1) * (1 / len(values) + 1 / printed_runs) + 1e-8 / 12
        return {
            "table": table,
            "cell": f"{self.name}, {cell}",
            "printed": printed,
            "ours": values.mean(),
            "mc_error": np.sqrt(variance),
            "runs": len(values),
            "fully_specified": True,
            "default_coverage": self.coverage,
        }


def table_4(runs: int, tested: int, largest: int) -> Iterator[Row]:
    templates = [(shape, overlap) for shape in ("square", "circle") for overlap in KINDS]
    for (rate, side), cells in paper.TABLE_4.items():
        if side <= largest:
            name, mask = f"{side} x {side}, G({rate:g}, {rate:g})", np.ones((side, side), bool)
            design = Design.of(name, mask, (2, rate, rate), runs, tested)
            for (shape, overlap), (printed, size) in zip(templates, cells, strict=True):
                # The table gives the least error. In the smallest region a size is misprinted.
                sizes = range(1, 6) if side == 10 else [size]
                errors = [(design.ratios(each, overlap, shape) - 1) ** 2 for each in sizes]
                cell = f"{KINDS[overlap]} {shape}"
                yield design.row(4, cell, printed, min(errors, key=np.mean), 1000)


def table_6(design: Design, region: str, model: str) -> Iterator[Row]:
    for overlap, column in zip(KINDS, paper.TABLE_6.get((region, model), ()), strict=False):
        for size, printed in zip(paper.SIZES[region], column, strict=False):
            errors = (design.ratios(size, overlap) - 1) ** 2
            yield design.row(6, f"{KINDS[overlap]}, size {size}", printed, errors, 10_000)


def table_7(design: Design, best: tuple[int, int]) -> Iterator[Row]:
    """The best size within two of the printed one; its error is from resampling the runs."""
    rng = np.random.default_rng(7)
    for overlap, printed in zip(KINDS, best, strict=True):
        # Larger tiles than 6 do not fit twice in the small circle.
        last = min(printed + 2, 6) if design.name.startswith("radius 9") else printed + 2
        sizes = np.arange(printed - 2, last + 1)
        errors = np.array([(design.ratios(int(size), overlap) - 1) ** 2 for size in sizes])
        runs = errors.shape[1]
        again = sizes[np.argmin(errors @ rng.poisson(1, (runs, 200)), axis=0)]
        yield design.row(7, KINDS[overlap], printed, errors[0], 10_000) | {
            "ours": sizes[errors.mean(axis=1).argmin()],
            "mc_error": again.std() * np.sqrt(1 + runs / 10_000),
        }


def chosen_sizes(design: Design, region: str, rule: Any, runs: int) -> tuple[str, np.ndarray, bool]:
    """A rule's name, its size on each field, and whether the paper says how to apply it."""
    if isinstance(rule, tuple):
        name, options = f"plug-in {rule}", {"rule": "plugin", "pilots": rule}
    else:
        side = paper.SUBREGIONS[region][rule]
        name, options = f"empirical {side}", {"rule": "empirical", "subregion": side}
    method = geoboot.Subsampling(shape=design.fields.shape)
    maps = design.fields.values[:runs]
    sizes = [round(each.spboot.block_size(method=method, **options).size) for each in maps]
    # The paper tries five sizes or more in each subregion, which its smallest circles cannot hold.
    return name, np.array(sizes), isinstance(rule, tuple) or side >= 5


def table_8(design: Design, region: str, model: str, best: int, runs: int) -> Iterator[Row]:
    if (region, model) not in paper.TABLE_8_DESIGNS:
        return
    for rule, printed in paper.TABLE_8.items():
        name, sizes, specified = chosen_sizes(design, region, rule, runs)
        at_choice = [design.ratios(int(size), runs=runs)[run] for run, size in enumerate(sizes)]
        gaps = (at_choice - design.ratios(best, runs=runs)) ** 2
        value = printed[paper.TABLE_8_DESIGNS.index((region, model))]
        yield design.row(8, name, value, gaps, 1000) | {"fully_specified": specified}


def table_9(design: Design, region: str, model: str, runs: int) -> Iterator[Row]:
    for rule, counts in paper.TABLE_9.get((region, model), {}).items():
        name, sizes, _ = chosen_sizes(design, region, rule, runs)
        for size, count in counts.items():
            share = (count + np.sum(sizes == size)) / (1000 + runs)
            yield design.row(9, f"{name}, size {size}", count / 1000, sizes == size, 1000) | {
                "mc_error": np.sqrt(share * (1 - share) * (1 / runs + 1 / 1000)),
                # The sizes of the printed counts were inferred from these very results.
                "fully_specified": False,
            }


def main() -> None:
    arguments = parser(__doc__, runs=4000).parse_args()
    quick = arguments.quick
    runs = 10 if quick else arguments.runs
    # A rule is applied to one field at a time, so it gets fewer of them.
    few = max(runs // 10, 2)
    warnings.simplefilter("ignore", geoboot.GeobootWarning)
    rows = list(table_4(runs, few, largest=10 if quick else 100))
    for region in ["14 x 18"] if quick else paper.REGIONS:
        for (model, rates), best in zip(paper.MODELS.items(), paper.TABLE_7[region], strict=True):
            if quick and model.startswith("G"):
                continue
            design = Design.of(f"{region}, {model}", paper.REGIONS[region], rates, runs, 2 * few)
            rows += table_6(design, region, model)
            rows += table_7(design, best)
            rows += table_8(design, region, model, best[0], few)
            rows += table_9(design, region, model, 2 * few)
    report(__file__, sorted(rows, key=lambda row: row["table"]), quick)


if __name__ == "__main__":
    main()
