"""How fast did North America warm in one run of a climate model, and where is that beyond doubt?"""

from pathlib import Path

import xarray as xr

import geoboot

path = Path(__file__).with_name("data") / "north_america_temperature.nc"
temperature = xr.load_dataset(path)["air_temperature"]

print(geoboot.trend(temperature, per="decade"))

cells = geoboot.trend(temperature, dim="time", per="decade")
alone, together = cells.pvalue() < 0.05, cells.pvalue(adjust="fdr") < 0.05
print(f"Of {alone.size:,} cells, {int(alone.sum()):,} pass the test one at a time,")
print(f"and {int(together.sum()):,} at a false discovery rate of 5%.")

cells.plot(stipple="fdr").figure.savefig("warming_map.png")
