"""Coverage on panels, clusters and cubes. The designs are in ``_panel_designs.py``."""

import re
import warnings
import zlib

import numpy as np
import pandas as pd
from _panel_designs import DESIGNS
from _study import parser, save
from loky import get_reusable_executor


def trial(group: str, name: str, seed: int, run: int) -> dict[str, float]:
    rng = np.random.default_rng([seed, run, zlib.crc32(name.encode())])
    with warnings.catch_warnings(action="ignore"):
        result, label, truth = DESIGNS[group][name](rng)
    row = result.to_frame().iloc[0] if label is None else result.to_frame().loc[label]
    return {
        "square": (row["estimate"] - truth) ** 2,
        "covers": row["low"] <= truth <= row["high"],
        "length": row["high"] - row["low"],
        "standard_error": row["standard_error"],
        "warned": bool(result.warnings),
        "of_shocks": "shared_shocks" in set(result.diagnostics["code"]),
    }


def summary(group: str, name: str, seed: int, runs: int) -> dict[str, object]:
    """Lengths are over 3.92 times the root mean square error. Shares are in percent."""
    trials = pd.DataFrame([trial(group, name, seed, run) for run in range(runs)])
    error = trials["square"].mean() ** 0.5
    return {
        "group": group,
        "design": name,
        "runs": runs,
        "coverage": 100 * trials["covers"].mean(),
        "median_length": trials["length"].median() / (3.92 * error),
        "mean_length": trials["length"].mean() / (3.92 * error),
        "standard_error": trials["standard_error"].median() / error,
        "warned": 100 * trials["warned"].mean(),
        "of_shocks": 100 * trials["of_shocks"].mean(),
        "silent_misses": 100 * (~trials["covers"] & ~trials["warned"]).mean(),
    }


def main() -> None:
    arguments = parser(__doc__, 1000)
    arguments.add_argument("--only", default="", help="a pattern for the designs; writes no file")
    arguments.add_argument("--seed", type=int, default=0)
    given = arguments.parse_args()
    jobs = [
        (group, name, given.seed, 1 if given.quick else given.runs)
        for group, designs in DESIGNS.items()
        for name in designs
        if re.search(given.only, f"{group}: {name}")
    ]
    mapped = map if given.quick else get_reusable_executor(2).map
    table = pd.DataFrame(mapped(summary, *zip(*jobs, strict=True)))
    print(table.to_string(index=False, float_format="{:.2f}".format))
    if not (given.quick or given.only):
        save(__file__, table, "%.4g")


if __name__ == "__main__":
    main()
