"""Real maps that are known at every cell, and five ways to sample them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import scipy
import shapely
import xarray as xr
from matplotlib.cbook import get_sample_data

DESIGNS = ("random", "grid", "clusters", "hot spot", "transects")


def real_maps(folder: Path | None) -> dict[str, np.ndarray]:
    """matplotlib's two rasters, and three more if their folder is given."""
    maps = {
        "Jacksboro": get_sample_data("jacksboro_fault_dem.npz")["elevation"],
        "topobathy": get_sample_data("topobathy.npz")["topo"],
    }
    if folder is not None:
        import rioxarray

        luxembourg = rioxarray.open_rasterio(folder / "luxembourg_elevation.tif", masked=True)
        maps |= {
            "gridMET": xr.load_dataset(folder / "gridmet_temperature.nc")["air_temperature"],
            "WRF": xr.load_dataset(folder / "wrf_terrain.nc")["HGT_M"],
            "Luxembourg": luxembourg,
        }
    return {name: np.squeeze(np.array(each, float)) for name, each in maps.items()}


@dataclass
class Map:
    """Values on unit cells, with x along a row. The region is the cells that have one."""

    values: np.ndarray

    @cached_property
    def mask(self) -> np.ndarray:
        return np.isfinite(self.values)

    @cached_property
    def side(self) -> float:
        return float(np.sqrt(self.mask.sum()))

    @cached_property
    def region(self) -> Any:
        row, turn = np.nonzero(np.diff(self.mask, axis=1, prepend=False, append=False))
        runs = shapely.box(turn[::2], row[::2], turn[1::2], row[::2] + 1)
        return shapely.union_all(runs).simplify(0)

    def blurred(self, share: float) -> np.ndarray:
        """As a coarser sensor would see it: smoothed over this share of the side."""
        blur = scipy.ndimage.gaussian_filter
        sums, counts = (
            blur(each, share * self.side) for each in (np.nan_to_num(self.values), 1.0 * self.mask)
        )
        return np.where(self.mask, sums / np.maximum(counts, 1e-9), np.nan)

    @cached_property
    def census(self) -> pd.DataFrame:
        """Every cell, with columns for the other statistics. ``model`` plays a map of ``z``."""
        z, model, broad = (
            each[self.mask] for each in (self.values, self.blurred(0.02), self.blurred(0.15))
        )
        cut, floor = np.quantile(z, 0.75), z.min() - 0.1 * z.std()
        columns = {"z": z, "high": z > cut, "model": model, "mapped": model > cut, "broad": broad}
        y, x = np.nonzero(self.mask)
        return pd.DataFrame(columns | {"above": z - floor, "base": broad - floor, "x": x, "y": y})

    def raster(self, values: np.ndarray) -> xr.DataArray:
        y, x = (np.arange(size) + 0.5 for size in values.shape)
        return xr.DataArray(values, {"y": y, "x": x}, name="z")

    def sample(self, design: str, n: int, rng: np.random.Generator) -> gpd.GeoDataFrame:
        """About n sites, each with the values of its cell."""
        xy = self.sites(design, n, rng)
        rows = self.census.iloc[self._numbers[xy[:, 1].astype(int), xy[:, 0].astype(int)]]
        return gpd.GeoDataFrame(rows.reset_index(drop=True), geometry=gpd.points_from_xy(*xy.T))

    @cached_property
    def _numbers(self) -> np.ndarray:
        return np.cumsum(self.mask).reshape(self.mask.shape) - 1

    def sites(self, design: str, n: int, rng: np.random.Generator) -> np.ndarray:
        width, height = self.mask.shape[::-1]

        def anywhere(count: int) -> np.ndarray:
            return self._some(lambda k: rng.uniform(0, (width, height), (k, 2)), count)

        def near(centre: np.ndarray, share: float, count: int) -> np.ndarray:
            return self._some(lambda k: rng.normal(centre, share * self.side, (k, 2)), count)

        def even(step: float, end: int) -> np.ndarray:
            return np.arange(rng.uniform(0, step), end, step)

        if design == "random":
            return anywhere(n)
        if design == "clusters":
            count = 15 if n > 30 else 3
            return np.vstack([near(each, 0.025, round(n / count)) for each in anywhere(count)])
        if design == "hot spot":
            dense = round(0.7 * n)
            return np.vstack([near(anywhere(1)[0], 0.07, dense), anywhere(n - dense)])
        step = self.side / np.sqrt(n)
        if design == "grid":
            x, y = (np.floor(even(step, end)) + 0.5 for end in (width, height))
        else:
            x, y = even(step**2 * 6 / height, width), even(height / 6, height)
        return self._inside(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))

    def _inside(self, xy: np.ndarray) -> np.ndarray:
        xy = xy[np.all((xy >= 0) & (xy < self.mask.shape[::-1]), axis=1)]
        return xy[self.mask[xy[:, 1].astype(int), xy[:, 0].astype(int)]]

    def _some(self, draw: Callable[[int], np.ndarray], count: int) -> np.ndarray:
        found = np.empty((0, 2))
        while len(found) < count:
            found = np.vstack([found, self._inside(draw(2 * count))])
        return found[:count]

    def clouds(self, rng: np.random.Generator) -> np.ndarray:
        """Ragged patches that hide 10 to 50% of the cells, and are 2 to 10% of the side across."""
        scale = self.side * np.exp(rng.uniform(np.log(0.02), np.log(0.1)))
        y, x = (np.fft.fftfreq(size) for size in self.mask.shape)
        spectrum = (1 + (2 * np.pi * scale * np.hypot(x, y[:, None])) ** 2) ** -1.25
        field = np.fft.ifft2(spectrum * np.fft.fft2(rng.normal(size=self.mask.shape))).real
        return field < np.quantile(field[self.mask], rng.uniform(0.1, 0.5))
