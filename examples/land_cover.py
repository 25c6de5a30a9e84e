"""
Class areas and the accuracy of a map
=====================================

A map has errors, so counting its pixels gives biased areas. Reference sites correct that, and say
how good the map is. Here the classes are those of slope in a real elevation model, the map is made
from a blurred copy, and so the truth is known.
"""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.cbook import get_sample_data
from scipy.ndimage import gaussian_filter

import geoboot

NAMES = {1: "gentle", 2: "hilly", 3: "steep"}
heights = get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float)
cells = {"lat": 36.733 - np.arange(344) / 1200, "lon": -84.413 + np.arange(403) / 1200}


def slope_classes(heights: np.ndarray) -> xr.DataArray:
    degrees = np.degrees(np.arctan(np.hypot(*np.gradient(heights, 92.5, 74.5))))
    return xr.DataArray(1 + np.digitize(degrees, [8, 22]), cells, name="class")


ground, mapped = slope_classes(heights), slope_classes(gaussian_filter(heights, 0.8))

# %%
# The reference sample
# --------------------
# A hundred sites are drawn at random in each class of the map, so that the rare class is seen.
# ``Stratified`` takes the map as the strata, and measures their areas.

every = xr.Dataset({"observed": ground, "stratum": mapped}).to_dataframe().reset_index()
drawn = every.groupby("stratum").sample(100, random_state=0)
checks = gpd.GeoDataFrame(drawn, geometry=gpd.points_from_xy(drawn.lon, drawn.lat), crs=4326)
design = geoboot.Stratified(mapped)

areas = checks.spboot.total("observed", method=design, unit="km2", classes=True)
areas

# %%
# The map's accuracy
# ------------------
# Precision is the user's accuracy, and recall the producer's. The steep class that the map shows
# is nearly always right, but it misses much steep ground.

accuracy = checks.spboot.accuracy("observed", mapped, method=design, positive=list(NAMES))
accuracy

# %%

cell_km2 = 0.0925 * 0.0745
table = areas.tidy()[["estimate", "low", "high"]].set_axis(list(NAMES.values()))
for name, classes in {"pixel count": mapped, "truth": ground}.items():
    table[name] = pd.Series(classes.values.ravel()).value_counts().rename(NAMES) * cell_km2

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
mapped.plot(ax=left, cmap="YlOrBr", add_colorbar=False)
checks.plot(ax=left, color="black", markersize=4).set_title("The map and its reference sites")
left.set_axis_off()
arms = [table["estimate"] - table["low"], table["high"] - table["estimate"]]
right.errorbar(table["estimate"], table.index, xerr=arms, fmt="o", label="95% interval")
right.plot(table["pixel count"], table.index, "s", color="grey", label="pixel count")
right.plot(table["truth"], table.index, "kx", label="truth")
right.set(xlabel="area, km²", xlim=0, ylim=(-0.5, 2.5))
right.legend(frameon=False)
plt.show()

# %%
# What to report
# --------------
# The estimated areas with their intervals, not the pixel counts; and each class's precision and
# recall beside the overall accuracy, which hides the rare class. If the sites were not drawn at
# random, use ``target="region"`` in place of ``Stratified``.

print(table.round().astype(int))
