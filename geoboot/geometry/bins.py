"""A fine grid over many sites, finer still where they crowd. It can be filled piece by piece."""

import math
from dataclasses import dataclass, replace

import numpy as np

from geoboot.core.arrays import Array

#: More sites than this are gathered into about so many bins.
MOST_UNBINNED = 2**16
#: A bin is divided at most so many times.
_DEEPEST = 4
#: Regular grids put sites on the edges of bins. This irrational shift settles such ties the same
#: way whatever the rounding error.
OFFSET = np.sqrt(2) - 1


@dataclass(frozen=True, eq=False)
class SiteBins:
    """Bins over axes that run from zero, the longest to one.

    Attributes
    ----------
    density, shape
        The first grid's bins in one unit, and along each axis.
    size
        The count of all bins, with those that were divided.
    divisions
        For each later grid: the ascending numbers of the bins that it divides, into how many parts
        along each axis, and the number of its own first bin.
    """

    density: float
    shape: tuple[int, ...]
    size: int
    divisions: tuple[tuple[Array, int, int], ...] = ()

    @classmethod
    def over(cls, sides: Array) -> "SiteBins":
        long = sides[sides > 0.01]
        density = (MOST_UNBINNED / long.prod()) ** (1 / max(len(long), 1))
        shape = tuple(int(side * density) + 2 for side in sides)
        return cls(density, shape, math.prod(shape))

    def moments(self, axes: Array, weights: Array) -> tuple[Array, Array]:
        """Each of the (d, n) sites' bin, and (n, 3 + d) terms to be summed by bin.

        Those are its weight times one, its place within the bin, that squared, and its coordinates.
        """
        places = axes * self.density + OFFSET
        steps = places.astype(np.intp)
        numbers = np.ravel_multi_index(tuple(steps), self.shape, "clip")
        places -= steps
        for divided, parts, first in self.divisions:
            rows = np.flatnonzero(np.isin(numbers, divided))
            steps = (finer := places[:, rows] * parts).astype(np.intp)
            places[:, rows] = finer - steps
            index = np.searchsorted(divided, numbers[rows]), *steps
            shape = len(divided), *[parts] * len(axes)
            numbers[rows] = first + np.ravel_multi_index(index, shape, "clip")
        terms = np.empty((3 + len(axes), len(weights)))
        place = np.array([1, OFFSET, OFFSET**2])[: len(axes)] @ places
        terms[0], terms[1] = weights, weights * place
        np.multiply(terms[1], place, out=terms[2])
        np.multiply(axes, weights, out=terms[3:])
        return numbers, terms.T

    def refined(self, sums: Array, cells: int) -> "SiteBins | None":
        """Finer bins, if the summed ``moments`` show some too heavy for so many ``cells``."""
        heavy = np.flatnonzero(sums[:, 0] >= 0.25 / cells * sums[:, 0].sum())
        mean, square = sums[heavy, 1:3].T / sums[heavy, 0]
        heavy = heavy[square - mean**2 > 1e-8]  # One site, however often it recurs, stays whole.
        if not len(heavy) or len(self.divisions) == _DEEPEST:
            return None
        parts = max(2, int((MOST_UNBINNED / len(heavy)) ** (1 / len(self.shape))))
        size = self.size + len(heavy) * parts ** len(self.shape)
        return replace(self, size=size, divisions=(*self.divisions, (heavy, parts, self.size)))
