"""
A block bootstrap in a pipeline of your own
===========================================

How far from the Meuse does zinc fall below 300 mg/kg? The answer comes from several steps of our
own code, for which no formula gives an error.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import geoboot

soil, floodplain = geoboot.datasets.meuse()


def safe_distance(rows: pd.DataFrame) -> float:
    """Trim the extremes, fit a curve, and solve it for the limit. The result is in metres."""
    logs = np.log(rows["zinc"])
    slope, level = np.polyfit(np.sqrt(rows["dist.m"]), logs.clip(*logs.quantile([0.02, 0.98])), 1)
    return ((np.log(300) - level) / slope) ** 2


# %%
# Resampled data sets
# -------------------
# ``resample`` refills the region with whole blocks, so neighbours stay together. Any code can loop
# over its tables.

blocks = geoboot.BlockBootstrap("300 m")
tables = soil.spboot.resample(blocks, 499, region=floodplain, rng=0)
drawn = np.array([safe_distance(table) for table in tables])

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
soil.spboot.plot_blocks(blocks.size, region=floodplain, ax=left).set_title("Blocks of 300 m")
soil.spboot.plot_resample("zinc", blocks, region=floodplain, rng=0, ax=right)
right.set_title("One resample")
plt.show()

# %%
# Let geoboot call the pipeline
# -----------------------------
# Blocks miss the dependence that reaches beyond them. If the pipeline is one function,
# ``estimate`` measures how much that costs, and ``calibrate=True`` makes up for it. Here it costs
# little, since the curve takes out most of the pattern; for the mean of zinc it would cost much.

columns, options = ["zinc", "dist.m"], {"region": floodplain, "n_resamples": 499, "rng": 0}
plain = soil.spboot.estimate(safe_distance, columns, method=blocks, **options)
method = geoboot.BlockBootstrap("300 m", calibrate=True)
calibrated = soil.spboot.estimate(safe_distance, columns, method=method, **options)
calibrated.plot().set_xlabel("safe distance, m")
plt.show()

# %%
# What to report
# --------------
# The calibrated interval, with the size of the blocks. Where only the loop is possible, give
# ``resample`` the calibrated method too, and never split a resample into training and test rows:
# its blocks repeat.

print(f"The loop's standard error is {drawn.std(ddof=1):.0f} m.")
for name, result in {"Plain blocks": plain, "Calibrated": calibrated}.items():
    low, high = result.confidence_interval
    print(f"{name}: {result.estimate:.0f} m ({low:.0f} to {high:.0f}),", end=" ")
    print(f"expected to cover {result.expected_coverage:.0%} of the time.")
