"""
A panel
=======

Does public capital raise a state's output? The data are Munnell's (1990): 48 states of the USA over
17 years. Neighbours are alike, each state resembles itself from year to year, and all share the
same booms.
"""

import sys
from pathlib import Path

import geopandas as gpd
import matplotlib.pyplot as plt
import pandas as pd

import geoboot

table = pd.read_csv(Path(sys.argv[0]).with_name("data") / "state_panel.csv")
states = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table.lon, table.lat), crs=4326)

# %%
# The fit
# -------
# The effects after the ``|`` take out each state's level and each year's. ``time=`` allows for the
# shocks that remain. A model from pyfixest gets the same intervals through ``from_model``.

model = "log(GSP) ~ log(P_CAP) + log(PC) + log(EMP) + UNEMP"
pooled = geoboot.regress(states, model, time="YR")
within = geoboot.regress(states, f"{model} | NAME + YR", time="YR")
within.summary()

# %%

figure, panels = plt.subplots(2, sharex=True, figsize=(7, 6), layout="constrained")
pooled.plot(ax=panels[0]).set(title="Pooled", xlabel="")
within.plot(ax=panels[1]).set(title="State and year effects", xlabel="change in log output")
plt.show()

# %%
# Are returns to scale constant? Then the three elasticities add up to one.

returns = within.contrast({"log(P_CAP)": 1, "log(PC)": 1, "log(EMP)": 1})

# %%
# What to report
# --------------
# The fit with both effects, since richer states have more of everything. Give each interval and
# its p-value, not stars from the standard error: the interval also allows for dependence that the
# data cannot rule out. Pass on the warning too: 17 years are few for swings that last so long.
# ``tidy()`` is ready for ``to_latex``.

print(within.tidy().round(3), end="\n\n")
low, high = returns.confidence_interval
print(f"Returns to scale: {returns.estimate:.2f} ({low:.2f} to {high:.2f}).")
print(f"The p-value of constant returns is {returns.pvalue(1):.2f}.")
