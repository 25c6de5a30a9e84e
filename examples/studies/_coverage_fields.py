"""Site layouts and Gaussian fields for the coverage study, written apart from geoboot."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

Array = NDArray[Any]
Layout = Callable[[Generator], Array]
#: A covariance, as a function of the (n, d) sites.
Kernel = Callable[[Array], Array]

SHAPES: dict[str, Callable[[Array], Array]] = {
    "exponential": lambda h: np.exp(-h),
    "spherical": lambda h: np.where(h < 1, 1 - 1.5 * h + 0.5 * h**3, 0),
    "gaussian": lambda h: np.exp(-np.minimum(h**2, 50)),
    "matern": lambda h: (1 + h) * np.exp(-h),
    "cauchy": lambda h: 1 / (1 + h**2),
    "rough": lambda h: np.exp(-np.sqrt(h)),
    "wendland": lambda h: np.where(h < 1, (1 - h) ** 4 * (1 + 4 * h), 0),
    "stable": lambda h: np.exp(-(h**1.5)),
    "long memory": lambda h: (1 + h) ** -1.5,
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


def grid_field(reach: float, cells: Array, rng: Generator, runs: int) -> Array:
    """(n, runs) with exponential covariance on a large grid, cut from a torus twice as wide."""
    side = 2 * (int(cells.max()) + 1)
    lags = np.minimum(np.arange(side), np.arange(side, 0, -1))
    root = np.sqrt(np.fft.rfft2(np.exp(-np.hypot(lags, lags[:, None]) / reach)).real.clip(0))
    rows, columns = cells.astype(int).T
    fields = np.empty((runs, len(cells)))
    for run in range(runs):
        noise = np.fft.rfft2(rng.standard_normal((side, side)))
        fields[run] = np.fft.irfft2(root * noise)[rows, columns]
    return fields.T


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


def ring(n: int, inner: float, outer: float) -> Layout:
    def layout(rng: Generator) -> Array:
        places = np.sqrt(rng.uniform(inner**2, outer**2, n)) * np.exp(2j * np.pi * rng.random(n))
        return np.column_stack([places.real, places.imag])

    return layout


def roads(count: int, each: int, side: float = 24) -> Layout:
    """Sites along straight lines between random ends."""

    def layout(rng: Generator) -> Array:
        start, end = rng.random((2, count, 1, 2)) * side
        return (start + rng.random((count, each, 1)) * (end - start)).reshape(-1, 2)

    return layout


def island(side: int) -> Layout:
    """The cells of a square grid within a lobed coast, less a lake."""
    cells = np.argwhere(np.ones((side, side))).astype(float)
    places = (cells / side - 0.5) @ [1, 1j]
    land = np.abs(places) < 0.5 + 0.08 * np.cos(3 * np.angle(places))
    return fixed(cells[land & (np.abs(places - 0.15) > 0.1)])


def fixed(sites: Array) -> Layout:
    return lambda rng: sites
