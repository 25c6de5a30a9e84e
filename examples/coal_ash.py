"""The coal-ash analysis of Iranpanah, Mohammadzadeh and Taylor (2011, section 6).

The paper predicts the site (5, 6) as new. It is in fact the data's one outlier, 17.61, and the
paper's model comes out only without it, so it is left out here.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import geoboot

SITE = (5, 6)
RESAMPLES = {"n_resamples": 1000, "rng": 0}
PRINTED_MODEL = geoboot.Covariance("spherical", nugget=0.817, partial_sill=0.815, range=15.787)
TABLE_10 = pd.DataFrame(
    {"bias": [-0.901, 0.002, 0.066, -5.829], "variance": [0.706, 0.017, 0.037, 21.602]},
    ["kriging", "nugget", "partial_sill", "range"],
)
# The model's range is over half the width of the mine, which geoboot rightly warns of.
warnings.filterwarnings("ignore", "The fitted dependence reaches", geoboot.GeobootWarning)

cores = geoboot.datasets.coalash().query("x != 5 or y != 6")
bins = {"bins": 13, "cutoff": 13.3}  # About half the longest distance.

print("printed:", PRINTED_MODEL)
for fit in ("ols", "ml"):
    found = cores.spboot.variogram("coalash", model="spherical", fit=fit, **bins)
    print(f"{fit:>7}:", found.model)

# From here on the paper's own model makes the resamples, so that only the refits can differ.
variogram = cores.spboot.variogram("coalash", model=PRINTED_MODEL, fit="ml", **bins)
refitted = variogram.bootstrap(**RESAMPLES)
kriged = cores.spboot.estimate(
    geoboot.PluginKriging(SITE, PRINTED_MODEL),
    "coalash",
    method=geoboot.SemiParametric(PRINTED_MODEL),
    **RESAMPLES,
)
estimates = pd.Series([kriged.estimate, *refitted.estimate], TABLE_10.index)
drawn = pd.DataFrame(
    np.column_stack([kriged.bootstrap_distribution, *refitted.bootstrap_distribution]),
    columns=TABLE_10.index,
)
ours = pd.DataFrame({"bias": drawn.mean() - estimates, "variance": drawn.var()})
print("\nTable 10, with refits by maximum likelihood")
print(pd.concat({"printed": TABLE_10, "ours": ours}, axis=1).round(3))

squares = cores.spboot.variogram("coalash", model=PRINTED_MODEL, fit="ols", **bins)
ranges = squares.bootstrap(200, rng=0).bootstrap_distribution[2]
print(
    "\nThe paper does not say how it refits, and the sill and the range depend on that: by least\n"
    f"squares, {np.mean(ranges > 100):.0%} of the resamples have a range over 100, four times the "
    "mine's length.\n"
    f"\nThe prediction is {kriged.estimate:.3f} (printed: 10.696, from 206 cores that the paper "
    "does not list).\nIts 'bias' is no error of kriging. Resamples forget the data, so their "
    f"predictions centre on the\noverall mean, {cores['coalash'].mean():.3f}. The error of the "
    "prediction itself is this:\n"
)
print(cores.spboot.krige("coalash", SITE, model=PRINTED_MODEL, fit="ml", n_resamples=199, rng=0))

figure, (before, after) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
variogram.plot(ax=before).set_title("(a) The cores, with the paper's model")
variogram.plot("residuals", ax=after).set_title("(b) The whitened residuals")
figure.savefig("coal_ash_figure_1.png")

figure, panels = plt.subplots(2, 2, figsize=(9, 6), layout="constrained")
for ax, name in zip(panels.flat, drawn, strict=True):
    ax.hist(drawn[name], bins=30, color="#1f6fb2", alpha=0.6, label="our resamples")
    ax.axvline(estimates[name], color="black", label="estimate")
    centre, spread = estimates[name] + TABLE_10["bias"][name], TABLE_10["variance"][name] ** 0.5
    label = "paper: mean ± standard deviation"
    ax.errorbar(centre, ax.get_ylim()[1], xerr=spread, fmt="o", color="#e0801f", label=label)
    ax.set(xlabel=name.replace("_", " "), ylabel="resamples")
figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
figure.savefig("coal_ash_figure_2.png")
