"""Summer rain against elevation and position, at stations in longitude and latitude.

With --data, the stations are north_american_rainfall.csv in that folder; otherwise they are
simulated, with no true effect of elevation.
"""

import argparse
from pathlib import Path

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import geoboot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data", type=Path)
if folder := parser.parse_args().data:
    table = pd.read_csv(folder / "north_american_rainfall.csv")
else:
    places = np.random.default_rng(0).uniform([-120, 30], [-75, 50], (800, 2))
    smooth = geoboot.Covariance("exponential", nugget=0.1, partial_sill=0.9, range=2)
    hills, weather = geoboot.simulate(places, smooth, size=2, rng=0)
    table = pd.DataFrame(places, columns=["lon", "lat"])
    table["elevation"] = 600 * np.exp(0.7 * hills)
    table["precip"] = np.exp(10 + 0.025 * table["lon"] + 0.4 * weather)
stations = gpd.GeoDataFrame(
    table, geometry=gpd.points_from_xy(table["lon"], table["lat"]), crs=4326
)

result = stations.spboot.regress("np.log(precip) ~ I(elevation / 1000) + I(lon / 10) + I(lat / 10)")
print(result.summary())
print(result.joint_test(["I(lon / 10)", "I(lat / 10)"]))

figure, axes = plt.subplots(1, 2, figsize=(12, 4), layout="constrained")
stations.plot("precip", markersize=8, legend=True, ax=axes[0]).set_title("Rain (0.1 mm)")
result.plot(ax=axes[1])
figure.savefig("station_regression.png")
