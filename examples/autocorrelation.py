"""Intervals for the autocorrelations of a monthly series with gaps (Shao 2010, section 6.3).

The series is simulated, with the length and the 13 missing months of the paper's temperatures, so
the true autocorrelations are known. Its spread changes with the season, as that of weather does.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

import geoboot

MEMORY, LAGS = 0.27, range(1, 6)
MISSING = (
    "1956-10 1982-11 1984-11 1984-12 1986-03 1986-06 1986-07 1986-08 1991-07 1991-08 1995-06 "
    "1995-11 2005-01"
)


def anomalies() -> xr.DataArray:
    """A first-order autoregression from 1931 to 2005, NaN in the missing months."""
    months = pd.date_range("1931-01", "2005-12", freq="MS")
    spread = 3 + np.cos(2 * np.pi * (months.month.to_numpy() - 1) / 12)
    shocks = spread * np.random.default_rng(0).standard_normal(len(months))
    series = xr.DataArray(signal.lfilter([1], [1, -MEMORY], shocks), {"time": months})
    return series.where(~months.isin(pd.to_datetime(MISSING.split())))


def autocorrelation(means: np.ndarray) -> float:
    """From the means of x, of its square, and of its product with a later x."""
    level, square, product = means
    return (product - level**2) / (square - level**2)


series = anomalies()
rows = {}
for lag in LAGS:
    # A month counts only if its partner is there too; the other months keep their dates.
    terms = xr.Dataset(
        {"x": series, "square": series**2, "product": series * series.shift(time=-lag)}
    )
    result = terms.spboot.estimate(
        geoboot.SmoothFunction(autocorrelation),
        ["x", "square", "product"],
        method=geoboot.WildBootstrap(size="plugin"),
        n_resamples=2999,
        rng=0,
    )
    low, high = result.confidence_interval
    rows[lag] = [MEMORY**lag, result.estimate, low, high, result.n, result.method.size]
table = pd.DataFrame.from_dict(
    rows, orient="index", columns=["truth", "estimate", "low", "high", "pairs", "size (days)"]
)
print(table.rename_axis("lag").round(3))

figure, (left, right) = plt.subplots(
    1, 2, figsize=(11, 3.5), width_ratios=(2, 1), layout="constrained"
)
gaps = series.time[series.isnull()]
left.plot(series.time, series, linewidth=0.5)
left.plot(gaps, np.full(len(gaps), float(series.min()) - 1), "k+", label="missing")
left.set(ylabel="anomaly", title="A monthly series with gaps")
left.legend(loc="lower left")
reach = [table.estimate - table.low, table.high - table.estimate]
right.errorbar(LAGS, table.estimate, reach, fmt="o", capsize=3, label="95% interval")
right.plot(LAGS, table.truth, "kx", label="truth")
right.axhline(0, color="grey", linewidth=0.5)
right.set(xlabel="lag (months)", xticks=LAGS, title="Autocorrelation")
right.legend()
figure.savefig("autocorrelation.png", dpi=120)
