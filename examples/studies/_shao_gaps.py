"""Section 6.1 of Shao (2010): seven schemes on a series with gaps. The paper has only figures."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import geoboot
from geoboot import BlockBootstrap, WildBootstrap

STEPS, WARM_UP = 200, 30
SIZES = (3, 5, 8, 12, 16, 30)
SCATTERED = (
    "1 2 7 16 24 26 27 32 33 44 59 63 68 71 88 92 94 97 98 104 115 117 118 121 134 135 136 142 143 "
    "146 147 148 149 150 152 157 161 167 169 173 174 178 183 185 186 188 189 194 195 198"
)
#: The missing times, counted from 1.
GAPS = {
    "Figure 1 (no gaps)": [],
    "Figure 2 (10 gaps)": [4, 73, 121, 126, 130, 139, 144, 160, 163, 191],
    "Figure 3 (50 in runs)": [start + each for start in range(1, STEPS, 20) for each in range(5)],
    "Figure 4 (50 scattered)": [int(each) for each in SCATTERED.split()],
}


def autoregression(count: int, rng: np.random.Generator) -> np.ndarray:
    """(count, STEPS) values of equation 9, whose mean is zero."""
    series = rng.standard_normal((WARM_UP + STEPS, count))
    for step in range(1, len(series)):
        series[step] += 0.6 * np.sin(series[step - 1])
    return series[WARM_UP:].T


def schemes(size: int, gappy: xr.DataArray) -> dict[str, tuple[xr.DataArray, Any]]:
    """The data and the method behind each of the paper's names."""
    plain, tapered = (BlockBootstrap(size, taper=each, interval="normal") for each in (None, True))
    named = {
        "DWB1": (gappy, WildBootstrap(size, "bartlett", interval="normal")),
        "DWB2": (gappy, WildBootstrap(size, "trapezoid", interval="normal")),
        "MBB-I": (gappy, plain),
        "TBB-I": (gappy, tapered),
    }
    if not gappy.isnull().any():
        return named
    filled = gappy.fillna(gappy.mean("time"))
    complete = BlockBootstrap(size, gaps="complete", interval="normal")
    return named | {
        "MBB-II": (filled, plain),
        "TBB-II": (filled, tapered),
        "MBB-III": (gappy, complete),
    }


def measured(series: xr.DataArray, method: Any, rng: np.random.Generator) -> np.ndarray:
    """(2, runs): the variances, and whether zero is covered. NaN where no block fits."""
    try:
        result = series.spboot.mean(dim="time", method=method, n_resamples=2, rng=rng)
    except geoboot.GeobootError:
        return np.full((2, len(series)), np.nan)
    low, high = result.confidence_interval
    return np.array([result.standard_error**2, ((low <= 0) & (high >= 0)).where(low.notnull())])


def gap_rows(runs: int, quick: bool, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    """The normalised MSE of the variance, and the coverage, of each scheme at each size."""
    many = autoregression(100 * runs, rng)
    for figure, gaps in list(GAPS.items())[-1 if quick else 0 :]:
        seen = ~np.isin(np.arange(1, STEPS + 1), gaps)
        truth = np.mean((many @ seen / seen.sum()) ** 2)
        series = xr.DataArray(np.where(seen, many[:runs], np.nan), dims=("series", "time"))
        common = {
            "table": figure,
            "runs": runs,
            "fully_specified": True,
            "default_coverage": measured(series, "auto", rng)[1].mean(),
        }
        for size in SIZES[1:2] if quick else SIZES:
            for name, (data, method) in schemes(size, series).items():
                variances, covered = measured(data, method, rng)
                for what, values in {
                    "MSE": (variances / truth - 1) ** 2,
                    "coverage": covered,
                }.items():
                    yield common | {
                        "cell": f"{what}, {name}, size {size}",
                        "ours": values.mean(),
                        "mc_error": values.std() / runs**0.5,
                    }
