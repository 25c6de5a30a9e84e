"""The regional mean of each month's rain, from a cube of maps.

With --data, the cube is monthly_weather_1999.nc in that folder; otherwise it is simulated.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import geoboot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data", type=Path)
if folder := parser.parse_args().data:
    rain = xr.open_dataset(folder / "monthly_weather_1999.nc")["pr"]
else:
    storms = geoboot.Covariance("exponential", nugget=0.1, partial_sill=0.9, range=4)
    season = 90 + 40 * np.sin(np.arange(12) / 12 * 2 * np.pi)
    rain = xr.DataArray(
        season[:, None, None] * np.exp(0.4 * geoboot.simulate((40, 60), storms, size=12, rng=0)),
        {
            "time": pd.date_range("1999-01", periods=12, freq="MS"),
            "lat": 33 + np.arange(40) / 8,
            "lon": -85 + np.arange(60) / 8,
        },
    )

result = geoboot.mean(rain.rename("rain (mm)"))
print(result)
print(result.confidence_interval.low)  # A DataArray along time.

result.plot().figure.savefig("monthly_cube.png")
