"""
A species model with a band
===========================

At what height is a bird most common? The counts are simulated on a real elevation model, so the
true curve is known. Birds also gather in patches that no covariate explains, as real ones do.
"""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import statsmodels.formula.api as smf
import xarray as xr
from matplotlib.cbook import get_sample_data

import geoboot


def true_rate(km: np.ndarray) -> np.ndarray:
    """Birds an hour, at this height."""
    return 4 * np.exp(-(((km - 0.6) / 0.3) ** 2))


heights = get_sample_data("jacksboro_fault_dem.npz")["elevation"][::4, ::4] / 1000
terrain = xr.Dataset(
    {"km": (("y", "x"), heights)}, {"y": -370.0 * np.arange(86), "x": 298.0 * np.arange(101)}
)
rng = np.random.default_rng(0)
table = terrain.to_dataframe().reset_index().sample(400, random_state=0)
sites = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table.x, table.y))
patches = geoboot.simulate(sites, geoboot.Covariance(range=2000), rng=rng)
sites["hours"] = rng.uniform(0.5, 2, len(sites))
sites["birds"] = rng.poisson(sites["hours"] * true_rate(sites["km"]) * np.exp(0.6 * patches - 0.18))

# %%
# Fit as usual
# ------------
# ``from_model`` keeps the coefficients of statsmodels, and replaces their intervals.

fit = smf.negativebinomial("birds ~ km + I(km**2)", sites, exposure=sites["hours"]).fit(disp=False)
model = sites.spboot.from_model(fit)
model.summary()

# %%
# The curve and the map
# ---------------------
# ``predict`` takes a table or a Dataset of maps. An exposure of one hour gives a rate.

km = np.linspace(sites["km"].min(), sites["km"].max(), 40)
curve = model.predict({"km": km, "hours": 1})
rates = model.predict(terrain.assign(hours=xr.ones_like(terrain["km"])))

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
curve.plot(ax=left).set(xlabel="height, km", ylabel="birds an hour")
for side, label in (-1, "if independent"), (1, None):
    ordinary = np.exp(side * 1.96 * curve.ordinary_standard_error / curve.estimate)
    left.plot(km, curve.estimate * ordinary, ":", color="grey", label=label)
left.plot(km, true_rate(km), "k--", label="truth")
left.legend(frameon=False)
rates.plot(ax=right, cbar_kwargs={"label": "birds an hour"})
plt.show()

# %%
# What to report
# --------------
# The curve with this band, which holds at each height in turn; ``simultaneous=True`` in
# ``interval`` gives one that holds at all. It is for the mean rate, and single sites vary far more.
# Compare two heights by their contrast, since the band's ends rise and fall together.

two = model.predict({"km": [0.3, 0.6], "hours": 1})
gain = two.contrast({1: 1, 0: -1})
low, high = gain.confidence_interval
print(two.tidy()[["estimate", "low", "high"]].set_axis(["300 m", "600 m"]).round(1))
print(f"At 600 m there are {gain.estimate:.1f} more birds an hour ({low:.1f} to {high:.1f}).")
