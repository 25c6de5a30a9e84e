"""The designs of the study of panels. Each draws data, and returns a result, a label and the truth.

Sites are uniform on a square of side 24. A *field* has the correlation exp(-d / 2) in space and an
autoregression of 0.6 in time. A *shock* is shared by all sites, with the same autoregression unless
it is said to be independent. All have unit variance.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist

import geoboot

Draw = tuple[geoboot.Result, str | None, float]


class World:
    """Sites that are the same in every run, and new random fields on them."""

    def __init__(
        self, rng: np.random.Generator, sites: int, dates: int, grid: bool = False
    ) -> None:
        self.rng, self.sites, self.dates = rng, sites, dates
        self.xy, self._root = _layout(sites, grid)
        self.unit, self.year = np.indices((sites, dates))
        self.east = self.xy[:, :1] + 0 * self.year

    def series(self, count: int, persistence: float = 0.6) -> np.ndarray:
        values = self.rng.normal(size=(count, self.dates))
        for date in range(1, self.dates):
            values[:, date] *= np.sqrt(1 - persistence**2)
            values[:, date] += persistence * values[:, date - 1]
        return values

    def shock(self, persistence: float = 0.6) -> np.ndarray:
        return self.series(1, persistence)

    def field(self) -> np.ndarray:
        return self._root @ self.series(self.sites)

    def map(self) -> np.ndarray:
        return self._root @ self.rng.normal(size=(self.sites, 1))

    def squares(self, count: int) -> np.ndarray:
        """The number of each site's square, of ``count`` along each side."""
        return (self.xy * count // 24 @ [[count], [1]]).astype(int) + 0 * self.year

    def table(self, keep: Any = True, **columns: np.ndarray) -> gpd.GeoDataFrame:
        keep = np.broadcast_to(keep, self.unit.shape)
        columns |= {"unit": self.unit, "year": self.year}
        flat = {name: np.broadcast_to(each, keep.shape)[keep] for name, each in columns.items()}
        return gpd.GeoDataFrame(flat, geometry=gpd.points_from_xy(*self.xy[self.unit[keep]].T))

    def cube(self, values: np.ndarray, dates: Any) -> xr.DataArray:
        side = round(self.sites**0.5)
        places = {"x": np.unique(self.xy), "y": np.unique(self.xy), "time": dates}
        return xr.DataArray(values.reshape(side, side, -1), places, name="v")


@cache
def _layout(sites: int, grid: bool) -> tuple[np.ndarray, np.ndarray]:
    xy = np.random.default_rng(sites).uniform(0, 24, (sites, 2))
    if grid:
        side = round(sites**0.5)
        xy = (np.indices((side, side)).reshape(2, -1).T + 0.5) * 24 / side
    return xy, np.linalg.cholesky(np.exp(-cdist(xy, xy) / 2))


def slope(rng: Any, sites: int, dates: int, shock: float, place: float = 0, **options: Any) -> Draw:
    w, effects = World(rng, sites, dates), options.pop("effects", "")
    x, e = (w.field() + shock * w.shock() + place * w.map() for _ in "xe")
    return (
        w.table(x=x, y=x + e).spboot.regress(f"y ~ x{effects}", **{"time": "year"} | options),
        "x",
        1,
    )


def time_trend(
    rng: Any, dates: int, shock: float, persistence: float = 0.6, **options: Any
) -> Draw:
    w = World(rng, 150, dates)
    table = w.table(y=w.field() + shock * w.shock(persistence))
    return table.spboot.regress("y ~ year", **{"time": "year"} | options), "year", 0


def treated(rng: Any, wide: float = 0, dates: int = 12, units: int = 0) -> Draw:
    """The western third is treated, or some units. ``wide`` shocks grow from west to east."""
    w = World(rng, 100, dates)
    y = w.field() + w.shock() + w.map() + wide * (w.east - 12) / 7 * w.shock()
    table = w.table(y=y, d=(w.unit < units if units else w.east < 8) & (w.year >= dates // 2))
    return table.spboot.regress("y ~ d | unit + year", time="year"), "d", 0


def unbalanced(rng: Any) -> Draw:
    """Sites enter late and leave early, and a fifth of the other rows are missing."""
    w = World(rng, 150, 24)
    first, last = rng.integers(-8, 12, (150, 1)), rng.integers(14, 32, (150, 1))
    keep = (w.year >= first) & (w.year <= last) & (rng.random(w.year.shape) > 0.2)
    x, e = (w.field() + w.shock() + w.map() for _ in "xe")
    return w.table(keep, x=x, y=x + e).spboot.regress("y ~ x | unit", time="year"), "x", 1


def instrumented(rng: Any, strength: float, count: int = 1) -> Draw:
    w = World(rng, 100, 12)
    z, u = {f"z{at}": w.field() for at in range(count)}, w.field()
    d = strength * sum(z.values()) / count**0.5 + 0.8 * u + 0.6 * w.field()
    table = w.table(d=d, y=d + u + w.shock() + w.map(), **z)
    formula = f"y ~ 1 | unit + year | d ~ {' + '.join(z)}"
    return table.spboot.regress(formula, time="year"), "d", 1


def by_region(rng: Any, dates: int) -> Draw:
    """Effects for 25 squares: in one map of 600 sites, or for each year of a panel."""
    w = World(rng, 600 if dates == 1 else 150, dates)
    region = w.squares(5)
    x, e = (w.field() + rng.normal(size=(25, dates))[region, w.year] for _ in "xe")
    table = w.table(x=x, y=x + e, region=region)
    if dates == 1:
        return table.spboot.regress("y ~ x | region"), "x", 1
    return table.spboot.regress("y ~ x | unit + region^year", time="year"), "x", 1


def clustered(rng: Any, count: int, compact: bool = False) -> Draw:
    """Surveyors who work everywhere, or states. Each adds a shock to covariate and error."""
    w = World(rng, 500, 1)
    group = w.squares(round(count**0.5)) if compact else w.unit % count
    x, e = (w.field() + 0.7 * rng.normal(size=count)[group] for _ in "xe")
    return w.table(x=x, y=x + e, group=group).spboot.regress("y ~ x", cluster="group"), "x", 1


def counts(rng: Any) -> Draw:
    w = World(rng, 100, 12)
    x = w.field()
    y = rng.poisson(np.exp(0.3 * x + 0.4 * w.field() + 0.7 * w.map() + 0.3 * w.shock()))
    fit = w.table(x=x, y=y).spboot.regress("y ~ x | unit + year", family="poisson", time="year")
    return fit, "x", 0.3


def level(rng: Any, statistic: str, new_sites: bool = False) -> Draw:
    """A map and shocks that matter about equally; with ``new_sites``, each is visited once."""
    w = World(rng, 600 if new_sites else 150, 20)
    y = w.field() + w.map() + 0.5 * w.shock()
    table = w.table(w.unit % 20 == w.year if new_sites else True, y=y)
    if statistic == "median":
        return table.spboot.quantile("y", 0.5, time="year"), None, 0
    return table.spboot.mean("y", time="year"), None, 0


def fixed_pattern(rng: Any) -> Draw:
    w = World(rng, 400, 30, grid=True)
    cube = w.cube(w.field() + 0.5 * w.shock() + 2 * w.east + 5 * w.map(), np.arange(30))
    return cube.spboot.regress("v ~ time", dim=("x", "y", "time")), "time", 0


def monthly(rng: Any) -> Draw:
    """Ten years, with a cycle that is reversed across the map and a tenth of the values missing."""
    w = World(rng, 144, 120, grid=True)
    cycle = (w.east - 8) / 2 * np.cos(w.year * np.pi / 6)
    values = w.field() + 0.5 * w.shock() + cycle + 5 * w.map() + 0.2 * w.year / 12
    values[rng.random(values.shape) < 0.1] = np.nan
    return w.cube(values, pd.date_range("2000", periods=120, freq="MS")).spboot.trend(), None, 0.2


TWO_WAY = " | unit + year"

#: Each group of designs, by name.
DESIGNS: dict[str, dict[str, Callable[[np.random.Generator], Draw]]] = {
    "reference": {
        "no common shocks": lambda rng: slope(rng, 150, 30, 0),
        "common shocks in covariate and error": lambda rng: slope(rng, 150, 30, 1),
        "a time trend under common shocks": lambda rng: time_trend(rng, 30, 1),
        "the same, shocks of 0.3": lambda rng: time_trend(rng, 30, 0.3),
        "unit and year effects": lambda rng: slope(rng, 150, 30, 1, 1, effects=TWO_WAY),
        "12 years, common shocks": lambda rng: slope(rng, 100, 12, 1),
        "a region treated from year 6, both effects": treated,
        "shocks by place and by year": lambda rng: slope(rng, 150, 30, 0.5, 1),
    },
    "further": {
        "unbalanced, unit effects": unbalanced,
        "6 dates, common shocks": lambda rng: slope(rng, 100, 6, 1),
        "an instrument, both effects": lambda rng: instrumented(rng, 1),
        "three instruments, both effects": lambda rng: instrumented(rng, 1, 3),
        "one map, effects by region": lambda rng: by_region(rng, 1),
        "effects by unit and by region and year": lambda rng: by_region(rng, 12),
        "12 surveyors as clusters": lambda rng: clustered(rng, 12),
        "36 states as clusters": lambda rng: clustered(rng, 36, compact=True),
        "a cube with a fixed pattern": fixed_pattern,
        "a monthly cube with gaps": monthly,
        "Poisson, both effects": counts,
        "a mean of a panel": lambda rng: level(rng, "mean"),
        "a median of a panel": lambda rng: level(rng, "median"),
        "a mean of surveys at new sites": lambda rng: level(rng, "mean", new_sites=True),
    },
    "hard": {
        "a weak instrument": lambda rng: instrumented(rng, 0.1),
        "three weak instruments": lambda rng: instrumented(rng, 0.1, 3),
        "a trend over 12 years": lambda rng: time_trend(rng, 12, 1),
        "the same, independent shocks": lambda rng: time_trend(rng, 12, 1, 0),
        "a trend over 6 years": lambda rng: time_trend(rng, 6, 1),
        "a region treated, shocks as wide as the map": lambda rng: treated(rng, 1, 20),
        "6 units treated": lambda rng: treated(rng, units=6),
        "1 unit treated": lambda rng: treated(rng, units=1),
    },
    "undeclared": {
        "no common shocks": lambda rng: slope(rng, 150, 30, 0, time=None),
        "no common shocks, 6 dates": lambda rng: slope(rng, 100, 6, 0, 1, time=None),
        "shocks absorbed": lambda rng: slope(rng, 100, 12, 1, 1, effects=TWO_WAY, time=None),
        "common shocks, 12 years": lambda rng: slope(rng, 100, 12, 1, time=None),
        "a time trend, shocks of 0.3": lambda rng: time_trend(rng, 30, 0.3, time=None),
    },
}
