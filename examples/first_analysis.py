"""Spatial intervals beside ordinary ones, for a soil survey and for a raster."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.cbook import get_sample_data

import geoboot


def show(title: str, result: geoboot.Result) -> None:
    """Print a result, then the interval that takes the sites as independent beside its own."""
    print(f"== {title}\n{result.summary()}\n")
    for row, error in zip(
        result.to_frame().itertuples(), np.ravel(result.ordinary_standard_error), strict=True
    ):
        spatial = f"{row.low:.4g} to {row.high:.4g}"
        ordinary = f"{row.estimate - 1.96 * error:.4g} to {row.estimate + 1.96 * error:.4g}"
        print(f"{row.Index:<14} spatial: {spatial:<20} ordinary: {ordinary}")
    print()


soil, floodplain = geoboot.datasets.meuse()
show("Mean zinc in the Meuse flood plain, mg/kg", soil.spboot.mean("zinc", region=floodplain))
fit = soil.spboot.regress("np.log(zinc) ~ np.sqrt(dist) + elev", region=floodplain)
show("Log zinc on distance to the river and elevation", fit)

# Matplotlib ships this elevation model of the Jacksboro fault, in cells of 3 arc seconds.
heights = get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float)
slope = np.degrees(np.arctan(np.hypot(*np.gradient(heights, 92.5, 74.5))))
ground = xr.Dataset(
    {"slope": (("lat", "lon"), slope), "height_km": (("lat", "lon"), heights / 1000)},
    {"lat": 36.733 - np.arange(344) / 1200, "lon": -84.413 + np.arange(403) / 1200},
)
show("Mean slope of the ground near the Jacksboro fault, degrees", ground.spboot.mean("slope"))
show("Slope on height", ground.spboot.regress("slope ~ height_km"))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
soil.spboot.plot_blocks("400 m", region=floodplain, ax=left).set_title("Blocks of 400 m")
fit.plot(ax=right).set(title="Effects on log zinc", xlabel="coefficient")
figure.savefig("first_analysis.png")
print("The map of the blocks is in first_analysis.png")
