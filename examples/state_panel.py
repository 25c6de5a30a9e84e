"""Does public capital raise a state's output? Munnell's panel, with and without fixed effects."""

from pathlib import Path

import geopandas as gpd
import matplotlib.pyplot as plt
import pandas as pd

import geoboot

table = pd.read_csv(Path(__file__).with_name("data") / "state_panel.csv")
states = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table.lon, table.lat), crs=4326)

model = "log(GSP) ~ log(P_CAP) + log(PC) + log(EMP) + UNEMP"
fits = {
    "pooled": geoboot.regress(states, model, time="YR"),
    "state and year effects": geoboot.regress(states, f"{model} | NAME + YR", time="YR"),
}

figure, panels = plt.subplots(2, sharex=True, figsize=(7, 6), layout="constrained")
for (name, fit), ax in zip(fits.items(), panels, strict=True):
    print(fit.summary())
    fit.plot(ax=ax).set(title=name, xlabel="change in log output")
figure.savefig("state_panel.png")
