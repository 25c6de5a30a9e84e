"""
The stock in a field and its districts
======================================

How much zinc lies in the topsoil of the Meuse flood plain, and is the south more polluted than
the north? The data are 155 real samples, and the plain's outline.
"""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import shapely

import geoboot

soil, floodplain = geoboot.datasets.meuse()
# Taking 20 cm of soil, at 1.3 t a cubic metre:
soil["tonnes_per_ha"] = 0.0026 * soil["zinc"]

# %%
# The stock
# ---------
# ``total`` adds up a value per hectare over the region. Its error is that of the ground between
# the samples, so it would vanish if every spot were sampled.

stock = soil.spboot.total("tonnes_per_ha", region=floodplain, unit="ha")
stock

# %%
# The districts
# -------------
# Each district borrows from the samples beyond its edge. ``target="region"`` asks for its own
# mean, not for that of the process behind it.

west, south, east, north = floodplain.bounds
cuts = np.linspace(south, north, 4)
bands = shapely.box(west, cuts[:-1], east, cuts[1:])
reaches = gpd.GeoSeries(bands & floodplain, ["south", "middle", "north"], crs=soil.crs)
by_reach = soil.spboot.mean("zinc", by=reaches, target="region")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
by_reach.plot(ax=left, cmap="YlOrBr", vmin=0).set_title("Mean zinc, mg/kg")
soil.plot(ax=left, color="black", markersize=3)
by_reach.plot("coefficients", ax=right)
plt.show()

# %%
# Whether two intervals overlap is no test of their difference. ``contrast`` gives that its own.

gap = by_reach.contrast({"south": 1, "north": -1})
gap.summary()

# %%
# What to report
# --------------
# The total with its interval, and the contrast for any claim that two districts differ. Do not
# multiply the plain mean of the samples by the area: they crowd along the river, where zinc is
# highest.

low, high = stock.confidence_interval
plain = soil["tonnes_per_ha"].mean() * floodplain.area / 10_000
print(f"The plain holds {stock.estimate:.0f} t of zinc (95% interval {low:.0f} to {high:.0f}).")
print(f"The samples' plain mean would say {plain:.0f} t.")
low, high = gap.confidence_interval
print(f"South less north: {gap.estimate:.0f} mg/kg ({low:.0f} to {high:.0f}).")
