"""The zinc in the Meuse flood plain and in each reach of it, beside a kriged map."""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import shapely
import xarray as xr

import geoboot

soil, floodplain = geoboot.datasets.meuse()
print(soil.spboot.mean("zinc", region=floodplain, target="region"))
print(
    soil.assign(polluted=soil["zinc"] > 500).spboot.total("polluted", region=floodplain, unit="ha")
)

west, south, east, north = floodplain.bounds
cuts = np.linspace(south, north, 6)
bands = shapely.box(west, cuts[:-1], east, cuts[1:])
reaches = gpd.GeoSeries(bands & floodplain, [f"reach {at}" for at in range(1, 6)], crs=soil.crs)
by_reach = soil.spboot.mean("zinc", by=reaches, target="region")
print(by_reach)

grid = xr.Dataset(coords={"y": np.arange(north, south, -40), "x": np.arange(west, east, 40)})
surface = soil.spboot.krige("zinc", grid, region=floodplain, scale="log", n_resamples=0)

figure, axes = plt.subplots(1, 3, figsize=(13, 4.5), layout="constrained")
surface.plot(ax=axes[0]).set(title="Zinc, mg/kg", aspect="equal")
by_reach.plot(ax=axes[1]).set_title("The mean of each reach")
by_reach.plot("coefficients", ax=axes[2]).set_title("Its interval")
figure.savefig("flood_plain.png")
