"""Did a reserve grow greener between two images?

They are simulated from a process whose mean gain is 0.02, in patches far smaller than the reserve.
One pair of images gains more or less than that by chance, and about one pair in twenty gives a 95%
interval that misses it.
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
before = xr.DataArray(0.5 + 0.1 * land + 0.04 * first, {"y": metres, "x": metres})
after = xr.DataArray(0.52 + 0.1 * land + 0.04 * second, {"y": metres, "x": metres})
reserve = shapely.Point(3000, 3000).buffer(2600) - shapely.Point(3800, 3600).buffer(700)

# Subtracting first pairs each cell with itself, so what the images share adds no error.
change = (after - before).rename("change in NDVI")
result = geoboot.mean(change, region=reserve)
print(result.summary())

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
change.plot(ax=axes[0], cmap="BrBG")
gpd.GeoSeries([reserve]).boundary.plot(ax=axes[0], color="black")
result.plot(ax=axes[1])
figure.savefig("raster_change.png")
