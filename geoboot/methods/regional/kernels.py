"""Covariances between patches, as sums of Gaussian kernels at a ladder of scales.

Every Matérn correlation is such a sum. With a patch taken as a Gaussian bell, its average has a
closed form under each kernel. So one set of matrices serves every working model, and a model is
only a *spectrum*: the variance of each kernel, with the nugget first.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from geoboot.core.arrays import Array, batches
from geoboot.core.support import Patches
from geoboot.methods.regional.constants import STRETCH_CHANCES

#: Each scale is this many times the one before.
RATIO = 2.5
_STRETCHES = len(STRETCH_CHANCES)


@dataclass(frozen=True, eq=False)
class KernelLadder:
    """The kernels ``exp(-distance**2 / (2 * scale**2))``, on ground of ``ndim`` dimensions.

    If the sites lie in lines, the last axis runs across them. The kernels then come again, drawn
    out along the lines, since a map may change less along them than across.
    """

    scales: Array
    ndim: int
    lined_up: bool

    @classmethod
    def spanning(cls, shortest: float, longest: float, ndim: int, lined_up: bool) -> "KernelLadder":
        steps = np.ceil(np.log(longest / shortest) / np.log(RATIO) - 1e-6)
        return cls(longest * RATIO ** np.arange(-steps, 1), ndim, lined_up)

    @property
    def stretches(self) -> int:
        return _STRETCHES if self.lined_up else 1

    def __len__(self) -> int:
        return 1 + self.stretches * len(self.scales)

    def _kernels(self, squares: list[Array], scatter: list[Array]) -> Array:
        """(kernels, ...), from the squared lags and the summed scatter along each axis."""
        found = np.empty((len(self), *squares[0].shape))
        found[0] = 0
        if not self.lined_up:
            lags, spread = reduce(np.add, squares), reduce(np.add, scatter) * (1 / self.ndim)
            for kernel, scale in zip(found[1:], self.scales, strict=True):
                _bell(lags, spread, scale, self.ndim, kernel)
            return found
        longer = self.scales[0] * RATIO ** np.arange(len(self.scales) + _STRETCHES - 1)
        along = np.array([_bell(squares[0], scatter[0], scale, 1) for scale in longer])
        across = np.array([_bell(squares[1], scatter[1], scale, 1) for scale in self.scales])
        for steps, part in enumerate(np.split(found[1:], _STRETCHES)):
            np.multiply(across, along[steps : steps + len(across)], out=part)
        return found

    def between(self, first: Patches, second: Patches) -> Array:
        """(kernels, m, k): the covariances of the bells. The nugget adds none."""
        lags = map(np.subtract.outer, first.centres.T, second.centres.T)
        own, other = (
            each.scatter.T if self.lined_up else [each.squared_radii] for each in (first, second)
        )
        return self._kernels([each * each for each in lags], list(map(np.add.outer, own, other)))

    def graininess(self, patches: Patches) -> Array:
        """(kernels, m): the variance that a patch has beyond its bell's, having few sites.

        The bell has the sites' own centre and scatter, so at long scales little is left to differ.
        """
        scatter = 2 * patches.scatter.T
        return (1 - self._kernels(list(0 * scatter), list(scatter))) ** 2 * patches.grain

    def within(self, patches: Patches) -> Array:
        """(kernels, m, m): the covariance matrix of the patches under each kernel."""
        found, diagonal = self.between(patches, patches), np.arange(len(patches))
        found[:, diagonal, diagonal] += self.graininess(patches)
        return found

    def towards(self, first: Patches, second: Patches, weights: Array) -> Array:
        """(kernels, m): the covariances with a weighted sum of other patches."""
        parts = batches(len(first), 96 * len(second))  # Short batches stay in the cache.
        return np.hstack([self.between(first.take(rows), second) @ weights for rows in parts])

    def variance(self, patches: Patches, weights: Array) -> Array:
        """(kernels,): that of a weighted sum of patches. Each pair is taken once."""
        total = self.graininess(patches) @ weights**2
        for rows in batches(len(patches), 192 * len(patches)):
            later = slice(rows.start, None)
            twice = np.append(weights[rows], 2 * weights[rows.stop :])
            total += self.between(patches.take(rows), patches.take(later)) @ twice @ weights[rows]
        return total


def _bell(
    squares: Array, scatter: Array, scale: float, ndim: int, out: Array | None = None
) -> Array:
    """One kernel over ``ndim`` axes, between bells whose variances add up to ``scatter``."""
    shrunk = scale**2 + scatter
    np.divide(scale**2, shrunk, out=shrunk)
    kernel = np.multiply(squares, shrunk, out=out)
    kernel *= -0.5 / scale**2
    np.exp(np.maximum(kernel, -40, out=kernel), out=kernel)
    kernel *= shrunk if ndim == 2 else shrunk ** (ndim / 2)
    return kernel
