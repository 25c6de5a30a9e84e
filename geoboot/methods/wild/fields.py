"""Gaussian fields with unit variance whose correlation is a kernel."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy

from geoboot.core.arrays import Array, batches, extent, group_sums
from geoboot.core.errors import check_memory
from geoboot.core.sites import Lattice, Points, Sites
from geoboot.methods.wild.cells import cell_keys, scaled_positions
from geoboot.methods.wild.kernels import Kernel
from geoboot.methods.wild.variance import fine_grid, lattice_spectrum

#: Up to this many sites, the field comes from a factor of the whole correlation matrix.
_FACTORED_SITES = 2000
#: A moving average gets more terms than it must have while the total stays below this.
_CHEAP_TERMS = 2e6


@dataclass(frozen=True, eq=False)
class WeightedNoise:
    """A matrix, dense or sparse, times independent normal numbers."""

    weights: Any

    @property
    def elements(self) -> int:
        """The array elements that one field holds."""
        return max(self.weights.shape)

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        """(n, count) fields."""
        return self.weights @ generator.standard_normal((self.weights.shape[1], count))


@dataclass(frozen=True, eq=False)
class FilteredNoise:
    """White noise on a torus round a grid, filtered by the root of the kernel's spectrum.

    If the sites lie between the grid's nodes, ``weights`` (n, nodes) interpolate the field.
    """

    mask: Array
    shape: tuple[int, ...]
    amplitudes: Array
    weights: Any = None

    @property
    def elements(self) -> int:
        """The array elements that one field holds."""
        return int(np.prod(self.shape))

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        """(n, count) fields."""
        waves = scipy.fft.rfftn(generator.standard_normal((count, *self.shape)), self.shape)
        fields = scipy.fft.irfftn(waves * self.amplitudes, self.shape)
        held = fields[:, *map(slice, self.mask.shape)][:, self.mask].T
        return held if self.weights is None else self.weights @ held


Field: TypeAlias = WeightedNoise | FilteredNoise


def gaussian_field(sites: Sites, lengths: Array, kernel: Kernel) -> Field:
    """The field for the kernel's first power. It is exact on few sites, and mostly on grids."""
    kernel = Kernel(kernel.name)
    if not kernel.compact and sites.n > _FACTORED_SITES:
        grid, weights = (sites, None) if isinstance(sites, Lattice) else fine_grid(sites, lengths)
        reach = np.floor(kernel.reach * lengths / grid.spacing)
        check_memory(
            64 * np.prod(np.maximum(grid.mask.shape, reach) + reach),
            "Multiplier fields of the quadratic-spectral kernel",
            "Use kernel='trapezoid'.",
        )
        shape, spectrum = lattice_spectrum(grid, lengths, kernel, reach)
        return FilteredNoise(grid.mask, shape, np.sqrt(np.maximum(spectrum, 0)), weights)
    if kernel.compact and isinstance(sites, Lattice):
        reach = np.floor(lengths / sites.spacing)
        if np.prod(sites.mask.shape + 2 * reach) <= 16 * sites.n:
            shape, spectrum = lattice_spectrum(sites, lengths, kernel, reach)
            return FilteredNoise(sites.mask, shape, np.sqrt(np.maximum(spectrum, 0)))
    positions = scaled_positions(sites, lengths)
    if sites.n > _FACTORED_SITES:
        return WeightedNoise(_moving_average(sites, positions, kernel))
    # Sorted places, so that the order of the rows does not change the field.
    places, place = np.unique(positions, axis=0, return_inverse=True)
    correlation = kernel.between(places, places) + 1e-9 * np.eye(len(places))
    return WeightedNoise(np.linalg.cholesky(correlation)[place.ravel()])


def _moving_average(sites: Sites, positions: Array, kernel: Kernel) -> Any:
    """(n, nodes): each site's weights for the white noise on a grid around it.

    The correlation is a Riemann sum of the window's self-convolution, which is the kernel. Its
    error has no steady sign, so many sites can do with a coarser grid than few.
    """
    n, ndim = positions.shape
    steps = int(np.clip((_CHEAP_TERMS / n) ** (1 / ndim), 3 if ndim == 3 else 4, 64))
    terms = steps**ndim
    check_memory(
        40 * n * terms,
        f"Multiplier fields on {n:,} places",
        "Use a larger size, or multipliers='normal' with interval='basic', which need no field.",
    )
    along = positions * steps
    first, strides = cell_keys(sites, along, margin=steps)
    stencil = np.array(list(np.ndindex((steps,) * ndim)))
    shifts = stencil @ strides
    nodes = np.unique(np.unique(first)[:, None] + shifts)
    weights, columns = np.empty((n, terms)), np.empty((n, terms), np.int32)
    for part in batches(n, 4 * terms):
        axes = zip(stencil.T, along[part].T % 1, strict=True)
        window = kernel.window([(node + 1 - at[:, None]) / steps - 0.5 for node, at in axes])
        weights[part] = window / np.linalg.norm(window, axis=1, keepdims=True)
        columns[part] = np.searchsorted(nodes, first[part, None] + shifts)
    starts = np.arange(n + 1, dtype=np.int32) * terms
    return scipy.sparse.csr_array((weights.ravel(), columns.ravel(), starts), (n, len(nodes)))


def pool_sites(sites: Sites, lengths: Array) -> tuple[Sites, Array]:
    """Merge sites so close that they would share a multiplier, if there are many.

    Returns the merged sites and the one that each site went to.
    """
    if sites.n <= _FACTORED_SITES:
        return sites, np.arange(sites.n)
    positions = scaled_positions(sites, lengths)
    spans = extent(positions)[1]
    bins = (64, 16, 12)[sites.ndim - 1] / np.where(spans > 0, np.minimum(spans, 1), 1)
    _, pool = np.unique(cell_keys(sites, positions * bins)[0], return_inverse=True)
    counts = np.bincount(pool)
    if isinstance(sites, Lattice) and len(counts) > sites.n / 8:
        return sites, np.arange(sites.n)
    centres = group_sums(pool, positions, len(counts)) / counts[:, None]
    return Points(centres * lengths, sites.units), pool
