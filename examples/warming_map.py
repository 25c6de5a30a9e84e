"""
A map of trends
===============

How fast did North America warm in one run of a climate model, and where is that beyond doubt? The
data are 60 annual maps of air temperature, in a calendar of 360 days.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import xarray as xr

import geoboot

path = Path(sys.argv[0]).with_name("data") / "north_america_temperature.nc"
temperature = xr.load_dataset(path)["air_temperature"]

# %%
# The whole region
# ----------------
# All cells share each warm or cold year, so the region's trend rests on 60 years, however many
# cells there are. The ordinary error counts every cell of every year. The warning says that the
# series bends: a straight line is only a summary of it.

region = geoboot.trend(temperature, per="decade")
region.summary()

# %%
# Each cell
# ---------
# ``dim="time"`` fits each cell's own series, and allows for runs of warm years in it. Among so many
# tests some pass by chance, so the dots keep the false discoveries to 5%.

cells = geoboot.trend(temperature, dim="time", per="decade")
cells.plot(stipple="fdr")
plt.show()

# %%
# What to report
# --------------
# The region's trend with its interval, which is not the mean of the cells' intervals; and the
# stippled map. Count the cells that pass after the adjustment, not before. A cell with no dot may
# be warming too: its record is too noisy to tell.

low, high = region.confidence_interval
alone, together = cells.pvalue() < 0.05, cells.pvalue(adjust="fdr") < 0.05
print(f"The region warmed by {region.estimate:.2f} K a decade ({low:.2f} to {high:.2f}).")
print(f"Of {alone.size:,} cells, {int(together.sum()):,} pass at a false discovery rate of 5%.")
print(f"Tested one at a time, {int(alone.sum()):,} would.")
