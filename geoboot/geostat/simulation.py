"""Gaussian fields at points and on grids."""

import math

import numpy as np
import scipy

from geoboot.core.arrays import Array, batches
from geoboot.core.errors import MEMORY_LIMIT, check_memory
from geoboot.geostat.covariance import Covariance
from geoboot.geostat.factors import DENSE_SITES, SiteGeometry, check_sites

#: The embedding may change any covariance by at most this share of the sill.
_EMBEDDING_ERROR = 1e-4


def _check_room(count: int, n: int) -> None:
    fix = "Ask for fewer fields at a time."
    check_memory(8.0 * count * n, f"Simulating {count:,} field(s) at {n:,} sites", fix)


def simulate_points(
    coordinates: Array, covariance: Covariance, count: int, generator: np.random.Generator
) -> Array:
    """(count, n): independent fields of mean zero at (n, d) sites."""
    n = len(coordinates)
    _check_room(count, n)
    check_sites(n)
    fields = np.zeros((count, n))
    if covariance.sill > 0:
        layout = SiteGeometry(coordinates)
        root = layout.root(covariance)
        for part in batches(count, layout.terms):
            noise = generator.standard_normal((len(fields[part]), layout.terms))
            fields[part] = root.colour(noise.T).T
    return fields


def _spectrum(shape: tuple[int, ...], steps: Array, covariance: Covariance) -> Array | None:
    """The eigenvalues of a torus that holds the grid, or None if no affordable torus does."""
    for growth in (2, 3, 4, 6, 8):
        sides = [scipy.fft.next_fast_len(growth * side) if side > 1 else 1 for side in shape]
        if growth > 2 and 64 * math.prod(sides) > MEMORY_LIMIT / 2:
            break
        check_memory(
            48.0 * math.prod(sides), f"Simulating a grid of shape {shape}", "Use a coarser grid."
        )
        lags = np.ix_(*[np.fft.fftfreq(side, 1 / side) for side in sides])
        axes = covariance._isotropic(np.diag(steps)).T
        squares = sum(sum(map(np.multiply, lags, axis)) ** 2 for axis in axes)
        torus = covariance.partial_sill * covariance._correlation(np.sqrt(squares))
        spectrum = scipy.fft.fftn(torus).real + covariance.nugget
        if -np.minimum(spectrum, 0).mean() <= _EMBEDDING_ERROR * covariance.sill:
            return np.maximum(spectrum, 0)
    return None


def simulate_grid(
    shape: tuple[int, ...],
    steps: Array,
    covariance: Covariance,
    count: int,
    generator: np.random.Generator,
) -> Array:
    """(count, *shape): independent fields on a grid whose axes have these signed steps.

    Large grids use circulant embedding (Wood and Chan 1994, JCGS 3, 409-432). A range too long to
    embed falls back on the sparse factor.
    """
    n = math.prod(shape)
    _check_room(count, n)
    spectrum = _spectrum(shape, steps, covariance) if n > DENSE_SITES else None
    if spectrum is None:
        coordinates = np.indices(shape).reshape(len(shape), n).T * steps
        return simulate_points(coordinates, covariance, count, generator).reshape(count, *shape)
    amplitude = np.sqrt(spectrum / spectrum.size)
    corner = tuple(slice(side) for side in shape)
    fields = np.empty((count, *shape))
    for first in range(0, count, 2):
        noise = generator.standard_normal((*spectrum.shape, 2)).view(complex)[..., 0]
        noise *= amplitude
        pair = scipy.fft.fftn(noise, overwrite_x=True)[corner]
        fields[first : first + 2] = [pair.real, pair.imag][: count - first]
    return fields
