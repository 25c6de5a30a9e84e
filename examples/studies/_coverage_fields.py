"""Site layouts and Gaussian fields for the coverage study, written apart from geoboot."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

Array = NDArray[Any]
Layout = Callable[[Generator], Array]
#: A covariance, as a function of the (n, d) sites.
Kernel = Callable[[Array], Array]

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"

SHAPES: dict[str, Callable[[Array], Array]] = {
    "exponential": lambda h: np.exp(-h),
    "spherical": lambda h: np.where(h < 1, 1 - 1.5 * h + 0.5 * h**3, 0),
    "gaussian": lambda h: np.exp(-np.minimum(h**2, 50)),
    "matern": lambda h: (1 + h) * np.exp(-h),
    "cauchy": lambda h: 1 / (1 + h**2),
    "rough": lambda h: np.exp(-np.sqrt(h)),
    "wave": lambda h: np.sinc(h / np.pi),
}


def kernel(shape: str, reach: float | tuple[float, ...]) -> Kernel:
    """A correlation function with one range, or one for each axis."""
    return lambda sites: SHAPES[shape](cdist(sites / reach, sites / reach))


def white(sites: Array) -> Array:
    return np.eye(len(sites))


def mix(share: float, first: Kernel, second: Kernel) -> Kernel:
    return lambda sites: share * first(sites) + (1 - share) * second(sites)


def field(covariance: Kernel, sites: Array, rng: Generator, runs: int) -> Array:
    """(n, runs) Gaussian values with mean zero."""
    root = np.linalg.cholesky(covariance(sites) + 1e-8 * np.eye(len(sites)))
    return root @ rng.standard_normal((len(sites), runs))


def grid_field(side: int, reach: float, rng: Generator, runs: int) -> Array:
    """(runs, side, side) with exponential covariance, cut from a torus twice as wide."""
    lags = np.minimum(np.arange(2 * side), np.arange(2 * side, 0, -1))
    root = np.sqrt(np.fft.rfft2(np.exp(-np.hypot(lags, lags[:, None]) / reach)).real.clip(0))
    fields = np.empty((runs, side, side))
    for run in range(runs):
        noise = np.fft.rfft2(rng.standard_normal((2 * side, 2 * side)))
        fields[run] = np.fft.irfft2(root * noise)[:side, :side]
    return fields


def uniform(n: int, *sides: float) -> Layout:
    return lambda rng: rng.random((n, len(sides))) * sides


def lattice(*shape: int) -> Layout:
    return lambda rng: np.argwhere(np.ones(shape)).astype(float)


def clusters(count: int, each: int, spread: float, side: float = 24) -> Layout:
    def layout(rng: Generator) -> Array:
        centres = np.repeat(rng.random((count, 2)) * side, each, axis=0)
        return centres + rng.normal(0, spread, centres.shape)

    return layout


def hot_spot(n: int, side: float) -> Layout:
    """Half the sites are uniform, and half lie round one point with a spread of side / 12."""

    def layout(rng: Generator) -> Array:
        crowd = rng.normal(0.7 * side, side / 12, (n // 2, 2))
        return np.vstack([uniform(n - n // 2, side, side)(rng), crowd])

    return layout


def sphere(n: int) -> Layout:
    """Uniform on a globe of radius one, in chord coordinates."""

    def layout(rng: Generator) -> Array:
        sites = rng.normal(size=(n, 3))
        return sites / np.linalg.norm(sites, axis=1, keepdims=True)

    return layout


def read(name: str) -> pd.DataFrame:
    """A table of real sites, with plane coordinates x and y; in kilometres for the rain gauges."""
    table = pd.read_csv(DATA / f"{name}.csv")
    if "lon" in table:
        import pyproj

        projection = pyproj.Proj(proj="laea", lon_0=-95, lat_0=42, units="km")
        table["x"], table["y"] = projection(table["lon"], table["lat"])
    return table


def real(name: str) -> Layout:
    return lambda rng: read(name)[["x", "y"]].to_numpy(float)
