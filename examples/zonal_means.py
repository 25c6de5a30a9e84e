"""The mean slope of the ground in each of twelve districts, with its error."""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import shapely
import xarray as xr
from matplotlib.cbook import get_sample_data

import geoboot

# Matplotlib ships this elevation model of the Jacksboro fault, in cells of 3 arc seconds.
heights = get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float)
lat, lon = 36.733 - np.arange(344) / 1200, -84.413 + np.arange(403) / 1200
rise = np.hypot(*np.gradient(heights, 92.5, 74.5))
slope = xr.DataArray(np.degrees(np.arctan(rise)), {"lat": lat, "lon": lon}, name="slope")

frame = shapely.box(lon.min(), lat.min(), lon.max(), lat.max())
towns = np.random.default_rng(0).uniform(frame.bounds[:2], frame.bounds[2:], (12, 2))
cells = shapely.voronoi_polygons(shapely.multipoints(towns), extend_to=frame)
districts = gpd.GeoDataFrame(geometry=shapely.intersection(shapely.get_parts(cells), frame))
districts = districts.set_crs(4326).set_axis(list("ABCDEFGHIJKL"))

result = geoboot.mean(slope, by=districts)
print(result.to_frame().round(2).drop(columns="geometry"))  # A GeoDataFrame, ready to save.

figure, axes = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")
result.plot(ax=axes[0])
for name, place in districts.representative_point().items():
    axes[0].text(place.x, place.y, name, ha="center", backgroundcolor="white")
result.plot(column="standard_error", cmap="magma", ax=axes[1])
result.plot("coefficients", ax=axes[2])
figure.savefig("zonal_means.png")
