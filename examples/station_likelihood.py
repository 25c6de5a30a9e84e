"""One regression with ordinary, Gaussian-likelihood and empirical-likelihood intervals.

This repeats section 6 of Van Hala, Nordman and Zhu (2015) on other stations. With --data, it
explains summer rain in the paper's part of the Midwest, from north_american_rainfall.csv in that
folder, by position and elevation. Otherwise it does the same for zinc in the soil of
the Meuse flood plain.
"""

import argparse
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib import pyplot
from scipy import stats

import geoboot

LEVEL = 0.9
TERMS = ["east", "north", "height"]


def rain_stations(folder: Path) -> tuple[gpd.GeoDataFrame, shapely.Polygon]:
    """Rain in mm, against degrees from the region's centre and hundreds of metres of height."""
    table = pd.read_csv(folder / "north_american_rainfall.csv")
    table = table[table["lon"].between(-97, -89) & table["lat"].between(37, 45)]
    columns = {
        "response": table["precip"] / 10,
        "east": table["lon"] + 93,
        "north": table["lat"] - 41,
        "height": table["elevation"] / 100,
    }
    places = gpd.points_from_xy(table["lon"], table["lat"], crs=4326)
    return gpd.GeoDataFrame(columns, geometry=places), shapely.box(-97, 37, -89, 45)


def soil_samples() -> tuple[gpd.GeoDataFrame, None]:
    """Log zinc, against kilometres from the sites' centre and metres of height."""
    soil, _ = geoboot.datasets.meuse()
    east, north = (soil.get_coordinates() / 1000).T.to_numpy()
    columns = {
        "response": np.log(soil["zinc"]),
        "east": east - east.mean(),
        "north": north - north.mean(),
        "height": soil["elev"],
    }
    return gpd.GeoDataFrame(columns, geometry=soil.geometry), None


def independent(data: gpd.GeoDataFrame) -> pd.DataFrame:
    """Least squares with the textbook t intervals."""
    design = np.column_stack([np.ones(len(data)), data[TERMS]])
    estimate, (squares,), *_ = np.linalg.lstsq(design, data["response"], rcond=None)
    df = len(data) - len(estimate)
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / df)
    low, high = stats.t.interval(LEVEL, df, estimate, errors)
    return pd.DataFrame({"estimate": estimate, "low": low, "high": high}, ["Intercept", *TERMS])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of north_american_rainfall.csv")
    folder = parser.parse_args().data
    data, region = rain_stations(folder) if folder else soil_samples()
    trend = " + ".join(TERMS)
    formula = f"response ~ {trend}"

    gaussian = data.spboot.variogram("response", trend=trend, model="exponential", fit="ml")
    method = geoboot.EmpiricalLikelihood("volatility")
    likelihood = data.spboot.regress(formula, region=region, method=method, confidence_level=LEVEL)
    tables = {
        "ordinary": independent(data),
        "Gaussian likelihood": gaussian.coefficients(LEVEL).to_frame(),
        "empirical likelihood": likelihood.to_frame(),
    }
    text = "{0.estimate:.2f} ({0.low:.2f}, {0.high:.2f})".format
    print(f"{len(data)} sites, {LEVEL:.0%} intervals, blocks of {likelihood.method.size:,.0f} m")
    side_by_side = {name: table.apply(text, axis=1) for name, table in tables.items()}
    print(pd.DataFrame(side_by_side).to_string())
    normality = data.spboot.normality_test(formula, region=region, method=likelihood.method)
    print(f"Normality of the errors, by their third moment: p = {normality.pvalue:.2g}")

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
    likelihood.plot("profile", parameter="height", ax=left)
    likelihood.plot("region", parameter=["east", "height"], ax=right)
    figure.savefig("station_likelihood.png")


if __name__ == "__main__":
    main()
