"""From the sites of a sample to its cells, and from its values to their sums."""

from dataclasses import dataclass, replace
from hashlib import sha1

import numpy as np
import scipy

from geoboot.core.arrays import Array, group_sums
from geoboot.core.errors import TooFewSites
from geoboot.core.sample import Sample
from geoboot.core.sites import Lattice
from geoboot.geometry.cells import (
    CELLS,
    COARSE_LATTICE,
    LARGE_LATTICE,
    centres,
    coarsening,
    partition,
    unit_axes,
)
from geoboot.methods.calibrated.frame import FEWEST, Cells, whitening

#: A globe is refined to this many cells.
_FINE_CELLS = 4096
#: It keeps the spherical harmonics up to degree 7. Rougher patterns would show how it is turned.
_GLOBE_PATTERNS = 63
#: With an evenness above this, it matters little what the weights mean.
_EVEN = 0.85


@dataclass(frozen=True, eq=False)
class Grouping:
    """The cells of a sample, and (n,) each site's cell."""

    labels: Array
    cells: Cells
    refinement: "Refinement | None"

    @classmethod
    def of(cls, sample: Sample) -> "Grouping":
        """Made once for each set of sites and weights."""
        digest = b""
        if sample.weights is not None:
            digest = sha1(sample.weights.tobytes(), usedforsecurity=False).digest()
        return sample.sites.shared(("calibrated", digest), lambda: cls._make(sample))

    @classmethod
    def _make(cls, sample: Sample) -> "Grouping":
        sites, shares, squares = sample.sites, positive_shares(sample), None
        if isinstance(sites, Lattice) and sites.n > LARGE_LATTICE:
            squares, coordinates = _squares(sites)
            shares = np.bincount(squares, shares)
        else:
            coordinates = sites.coordinates
        axes = unit_axes(_turned(coordinates, shares) if sites.on_sphere else coordinates)
        labels = partition(axes, shares)
        noise = np.sqrt(np.bincount(labels, shares**2))
        evenness = round(1 / (len(shares) * float(noise @ noise)), 9)
        cells = Cells(*centres(labels, axes, shares), noise, evenness)
        if (count := len(cells.weight)) <= FEWEST:
            raise TooFewSites(
                f"The rows lie at only {count} distinct sites, and rows at one site count as "
                "dependent. An interval needs about ten distinct sites; check the coordinates."
            )
        if sites.on_sphere and count == CELLS and cells.weight.max() < 4 / CELLS:
            # A grid crowds sites at the poles, but they add no information there. Noise that goes
            # by weight alone treats all parts of the globe alike.
            cells = replace(cells.by_precision(), contrasts=_GLOBE_PATTERNS)
            return cls(labels, cells, Refinement.of(cells, axes, shares))
        return cls(labels if squares is None else labels[squares], cells, None)

    def rival(self) -> "Grouping | None":
        """The same cells if the weights are precisions, where that reading would differ much."""
        if self.cells.evenness > _EVEN or self.refinement is not None:
            return None
        return replace(self, cells=self.cells.by_precision())

    def sums(self, values: Array) -> Array:
        """(cells, p) from (n, p)."""
        return group_sums(self.labels, values, len(self.cells.weight))

    def smooth_sums(self, values: Array) -> Array:
        """``sums``, adjusted so that their contrasts are those of the refinement, if any."""
        sums = self.sums(values)
        if self.refinement is None:
            return sums
        patterns, noise = self.cells.frame.patterns[:, 1:], self.cells.noise[:, None]
        change = self.refinement.contrasts(values) - patterns.T @ (sums / noise)
        return sums + noise * (patterns @ change)


@dataclass(frozen=True, eq=False)
class Refinement:
    """The frame's contrasts, interpolated onto finer cells (the Nyström extension).

    Stepped patterns make the interval depend a little on where the steps fall. That would show
    when a globe is turned.
    """

    labels: Array
    patterns: Array

    @classmethod
    def of(cls, cells: Cells, axes: Array, shares: Array) -> "Refinement":
        labels = partition(axes, shares, _FINE_CELLS)
        places, weight = centres(labels, axes, shares)
        noise = np.sqrt(weight * (shares @ shares))
        gain = weight / noise
        sources = cells.frame.patterns[:, 1:] * (cells.weight / cells.noise)[:, None]
        fields = -scipy.spatial.distance.cdist(places.T, cells.places.T) @ sources
        patterns = gain[:, None] * (fields - gain**2 @ fields / (gain @ gain))
        return cls(labels, patterns @ whitening(patterns.T @ patterns) / noise[:, None])

    def contrasts(self, values: Array) -> Array:
        """(q, p) from (n, p)."""
        return self.patterns.T @ group_sums(self.labels, values, len(self.patterns))


def _squares(lattice: Lattice) -> tuple[Array, Array]:
    """Each site's square, and the squares' centres: those that a large raster is summed over.

    The answer from such sums is then the answer from the single cells.
    """
    factors = coarsening(lattice.mask.shape, COARSE_LATTICE)
    axes = [np.arange(size) // each for size, each in zip(lattice.mask.shape, factors, strict=True)]
    shape = tuple(axis[-1] + 1 for axis in axes)
    squares = np.ravel_multi_index(np.ix_(*axes), shape)[lattice.mask]
    filled = np.bincount(squares, minlength=np.prod(shape)) > 0
    places = np.argwhere(filled.reshape(shape)) * lattice.spacing * factors
    return (np.cumsum(filled) - 1)[squares], places


def _turned(chords: Array, shares: Array) -> Array:
    """The globe turned to face its sites, so that the cells do not depend on the prime meridian."""
    equatorial = chords[:, 0] + 1j * chords[:, 1]
    centre = shares @ equatorial
    if abs(centre) > 1e-6 * np.abs(equatorial).max():
        equatorial *= abs(centre) / centre
    return np.column_stack([equatorial.real, equatorial.imag, chords[:, 2]])


def positive_shares(sample: Sample) -> Array:
    """The sites' shares of the weight, none so small that it cannot be divided by."""
    if sample.weights is None:
        return sample.shares
    return np.maximum(sample.shares, 1e-12 / sample.n)
