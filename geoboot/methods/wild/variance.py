"""The closed-form covariance of sums of values times multipliers."""

from typing import Any, TypeAlias

import numpy as np
import scipy

from geoboot.core.arrays import Array, batches, compact
from geoboot.core.errors import check_memory
from geoboot.core.sites import Lattice, Sites
from geoboot.geostat.factors import sparse_rows
from geoboot.methods.wild.cells import Product, cell_sum, scaled_positions
from geoboot.methods.wild.kernels import Kernel

Spectrum: TypeAlias = tuple[tuple[int, ...], Array]

#: Scattered sites up to this number are summed pair by pair.
EXACT_SITES = 5000
#: Up to this number, the whole matrix of the kernel costs less than finding which pairs are near.
_FEW_SITES = 300
_ROWS_AT_ONCE = 64
#: In 1, 2 and 3 dimensions, a grid with this many steps in a size moves a variance by under 1%.
_STEPS_A_SIZE = 64, 16, 12


def kernel_covariance(sites: Sites, values: Array, lengths: Array, kernel: Kernel) -> Array:
    """(q, q): the sum over all pairs of sites of the kernel times ``outer(values[i], values[j])``.

    This is the covariance of ``multipliers @ values`` (Shao 2010, section 2.1).
    """
    covariance = _pair_sum(sites, values, lengths, kernel, _all_products)
    covariance = (covariance + covariance.T) / 2
    # The kernel is positive definite, so only rounding can take a variance below zero.
    np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
    return covariance


def kernel_variances(sites: Sites, values: Array, lengths: Array, kernel: Kernel) -> Array:
    """(q,): the diagonal of ``kernel_covariance``, at a cost that is linear in q."""
    return np.maximum(_pair_sum(sites, values, lengths, kernel, _own_products), 0)


def _all_products(first: Array, second: Array) -> Array:
    return first.T @ second


def _own_products(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->j", first, second)


def _pair_sum(
    sites: Sites, values: Array, lengths: Array, kernel: Kernel, product: Product
) -> Array:
    """The sum over pairs, right once it is averaged with its transpose."""
    if sites.n <= _FEW_SITES:
        return product(values, kernel_matrix(sites, lengths, kernel) @ values)
    if isinstance(sites, Lattice):
        return _lattice_sum(sites, values, lengths, kernel, product)
    if sites.n <= EXACT_SITES:
        return _banded_sum(scaled_positions(sites, lengths), values, kernel, product)
    if kernel.compact:
        return cell_sum(sites, values, lengths, kernel, product)
    grid, weights = fine_grid(sites, lengths)
    return _lattice_sum(grid, weights.T @ values, lengths, kernel, product)


def fine_grid(sites: Sites, lengths: Array) -> tuple[Lattice, Any]:
    """A grid fine enough for a kernel with no end, and (n, nodes) weights that interpolate it."""
    steps = _STEPS_A_SIZE[sites.ndim - 1]
    below, within = np.divmod(scaled_positions(sites, lengths) * steps, 1)
    sides = below.max(axis=0) + 2
    check_memory(
        32.0 * np.prod(2 * sides),
        f"The quadratic-spectral kernel at this size on {sites.n:,} sites",
        "Use a larger size, or kernel='trapezoid'.",
    )
    mask, corners = np.zeros(sides.astype(int), bool), np.array(list(np.ndindex((2,) * sites.ndim)))
    nodes = np.ravel_multi_index(tuple((below.astype(int) + corners[:, None]).T), mask.shape)
    weights = np.where(corners[:, None], within, 1 - within).prod(axis=2).T
    mask.put(nodes, True)
    grid = Lattice(mask, lengths / steps, 0 * lengths, sites.units)
    return grid, sparse_rows(weights, compact(nodes.ravel()), grid.n)


def kernel_matrix(sites: Sites, lengths: Array, kernel: Kernel) -> Array:
    """(n, n), for few sites. The latest is kept for the other slices on these sites."""

    def make() -> Array:
        positions = scaled_positions(sites, lengths)
        return kernel.between(positions, positions)

    return sites.recent("wild kernel matrix", (kernel, *lengths), make, most=1)


def _banded_sum(positions: Array, values: Array, kernel: Kernel, product: Product) -> Array:
    """Sorted along the longest axis, each site meets only a band of the later ones."""
    axis = np.argmax(positions.max(axis=0))
    order = np.argsort(positions[:, axis])
    positions, values = positions[order], values[order]
    reach = 1 if kernel.compact else np.inf
    ends = np.searchsorted(positions[:, axis], positions[:, axis] + reach, side="right")
    smoothed = np.empty_like(values)
    for start in range(0, len(values), _ROWS_AT_ONCE):
        stop = min(start + _ROWS_AT_ONCE, len(values))
        band = slice(start, ends[stop - 1])
        weights = kernel.between(positions[start:stop], positions[band])
        weights[:, stop - start :] *= 2
        smoothed[start:stop] = weights @ values[band]
    return product(values, smoothed)


def lattice_spectrum(sites: Lattice, lengths: Array, kernel: Kernel, reach: Array) -> Spectrum:
    """A torus that holds the grid and ``reach`` more cells, and the kernel's transform on it."""
    periods = np.maximum(np.array(sites.mask.shape) + reach, 2 * reach + 1)
    shape = tuple(scipy.fft.next_fast_len(int(period), real=True) for period in periods)
    steps = sites.spacing / lengths
    lags = [np.fft.fftfreq(side, 1 / side) * step for side, step in zip(shape, steps, strict=True)]
    return shape, scipy.fft.rfftn(kernel(np.ix_(*lags))).real


def _lattice_sum(
    sites: Lattice, values: Array, lengths: Array, kernel: Kernel, product: Product
) -> Array:
    """Exact at any number of cells, by Parseval's identity."""
    sides = np.array(sites.mask.shape)
    reach = np.minimum(np.floor(lengths / sites.spacing) if kernel.compact else np.inf, sides - 1)
    if np.prod(sides + reach) > 50 * sites.n and sites.n <= EXACT_SITES:
        return _banded_sum(scaled_positions(sites, lengths), values, kernel, product)
    check_memory(
        8 * np.prod(sides + reach) * (values.shape[1] + 3),
        f"The wild bootstrap of {values.shape[1]} terms on {sites.mask.size:,} cells",
        "Coarsen the grid, or use method='auto'.",
    )
    shape, spectrum = lattice_spectrum(sites, lengths, kernel, reach)
    # The real transform leaves out the mirror image of all but these frequencies.
    spectrum[..., 1 : (shape[-1] + 1) // 2] *= 2
    weights = np.repeat(spectrum.ravel() / np.prod(shape), 2)
    waves = np.empty((values.shape[1], len(weights)))
    for row, column in zip(waves, values.T, strict=True):
        row[:] = scipy.fft.rfftn(sites.spread(column), shape).view(float).ravel()
    parts = batches(len(weights), len(waves))
    return np.sum([product(waves.T[at], (waves[:, at] * weights[at]).T) for at in parts], axis=0)
