"""
Change between two rasters
==========================

Did a reserve grow greener between two images, one of them partly under cloud? The images are
simulated from a process whose mean gain is 0.02, with patches that gain more or less by chance.
"""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import shapely
import xarray as xr

import geoboot

metres = 30.0 * np.arange(200)
patches = geoboot.Covariance("exponential", nugget=0.2, partial_sill=0.8, range=6)
land, first, second = geoboot.simulate((200, 200), patches, size=3, rng=0)
cloud = geoboot.simulate((200, 200), geoboot.Covariance("matern", range=8), rng=1) > 0.9
before = xr.DataArray(0.5 + 0.1 * land + 0.04 * first, {"y": metres, "x": metres})
after = xr.DataArray(0.52 + 0.1 * land + 0.04 * second, {"y": metres, "x": metres})
reserve = shapely.Point(3000, 3000).buffer(2600) - shapely.Point(3800, 3600).buffer(700)

# %%
# Subtract first
# --------------
# That pairs each cell with itself, so what the two images share adds no error.

change = (after.where(~cloud) - before).rename("change in NDVI")

figure, ax = plt.subplots(figsize=(6, 4.5), layout="constrained")
ax.set(facecolor="0.6", aspect="equal")
change.plot(ax=ax, cmap="BrBG")
gpd.GeoSeries([reserve]).boundary.plot(ax=ax, color="black")
plt.show()

# %%
# How much did this reserve change? Only the ground under the cloud is unknown.

here = change.spboot.mean(region=reserve, target="region")
here

# %%
# Is that more than patches which come and go would give by chance? This asks about the process.

process = change.spboot.mean(region=reserve)
process.summary()

# %%
# What to report
# --------------
# The first to say what happened here, and the second to claim that it was more than chance. Never
# the ordinary error, which counts every cell as a new observation. Two dates cannot tell a lasting
# change from a wet year that lifts all cells alike: that takes more dates, and ``trend``.

for name, result in {"In this reserve": here, "In the process": process}.items():
    low, high = result.confidence_interval
    print(f"{name}: {result.estimate:.4f} ({low:.4f} to {high:.4f})")
