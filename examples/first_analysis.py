"""Spatial intervals beside ordinary ones: for a soil survey and, with matplotlib, for a raster."""

from importlib.util import find_spec

import numpy as np
import xarray as xr

import geoboot


def show(question: str, result: geoboot.Result, plain: geoboot.Result | None = None) -> None:
    """Print each interval beside the usual one, which takes the sites as independent."""
    print(question)
    plain = plain or result
    usual = zip(np.ravel(plain.estimate), np.ravel(plain.ordinary_standard_error), strict=True)
    for row, (centre, error) in zip(result.tidy().itertuples(), usual, strict=True):
        spatial = f"{row.low:.3g} to {row.high:.3g}"
        ordinary = f"{centre - 1.96 * error:.3g} to {centre + 1.96 * error:.3g}"
        print(f"  {row.Index:<14}{row.estimate:>7.3g}   95%: {spatial:<18} ordinary: {ordinary}")
    print()


soil, floodplain = geoboot.datasets.meuse()
zinc = soil.spboot.mean("zinc", region=floodplain, target="region")
show(
    "How much zinc is in the topsoil of the Meuse flood plain, in mg/kg?",
    zinc,
    soil.spboot.mean("zinc"),
)
fit = soil.spboot.regress("np.log(zinc) ~ np.sqrt(dist)", region=floodplain)
show("How does its log fall with the distance from the river?", fit)

if find_spec("matplotlib") is None:
    print("Install matplotlib to see a raster and a figure too.")
else:
    import matplotlib.pyplot as plt
    from matplotlib.cbook import get_sample_data

    # Matplotlib ships this elevation model, in cells of 3 arc seconds.
    heights = get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float)
    slope = np.degrees(np.arctan(np.hypot(*np.gradient(heights, 92.5, 74.5))))
    cells = {"lat": 36.733 - np.arange(344) / 1200, "lon": -84.413 + np.arange(403) / 1200}
    steepness = xr.DataArray(slope, cells, name="slope").spboot.mean()
    show("How steep is country like that round the Jacksboro fault, in degrees?", steepness)

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    soil.plot("zinc", markersize=14, legend=True, ax=left).set_title("Zinc, mg/kg")
    left.plot(*floodplain.exterior.xy, color="grey", linewidth=0.8)
    left.set_axis_off()
    right.plot(soil["dist"], np.log(soil["zinc"]), ".", color="0.7")
    fit.predict({"dist": np.linspace(0, 0.9, 60)}).plot(ax=right)
    right.set(xlabel="distance from the river, scaled", ylabel="log zinc", title="With a 95% band")
    figure.savefig("first_analysis.png")
    print("The map and the fitted curve are in first_analysis.png")
