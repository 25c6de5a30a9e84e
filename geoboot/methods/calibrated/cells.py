"""Step 1: the sites, gathered into a few hundred cells."""

from dataclasses import dataclass, replace
from hashlib import sha1

import numpy as np
import scipy

from geoboot.core.arrays import Array, group_sums, whitening
from geoboot.core.errors import TooFewSites
from geoboot.core.sample import Sample
from geoboot.core.sites import Lattice
from geoboot.geometry.cells import (
    CELLS,
    COARSE_LATTICE,
    LARGE_LATTICE,
    centres,
    coarse_fill,
    coarsening,
    facing,
    partition,
    unit_axes,
)
from geoboot.methods.calibrated.constants import (
    EVEN_WEIGHTS,
    FEWEST_CONTRASTS,
    GLOBE_CELLS,
    GLOBE_CONTRASTS,
)
from geoboot.methods.calibrated.eigenbasis import Cells, eigenbasis

#: About how many squares that hold data make up rough cells.
_ROUGH_SQUARES = 2**12


@dataclass(frozen=True, eq=False)
class Partition:
    """The cells of a sample.

    Attributes
    ----------
    labels
        (n,): each site's cell.
    fine
        On a globe: each site's finer cell, and the (finer cells, q) contrasts over those.
    n
        The count of the sites, if the rows are bins of them.
    """

    labels: Array
    cells: Cells
    fine: tuple[Array, Array] | None = None
    n: float | None = None

    def readings(self) -> list[Cells]:
        """The cells with their weights read as given and, if that differs much, as precisions."""
        if self.cells.evenness > EVEN_WEIGHTS or self.fine is not None:
            return [self.cells]
        return [self.cells, self.cells.with_precision_weights()]

    def sums(self, values: Array) -> Array:
        """(cells, p) from (n, p)."""
        return group_sums(self.labels, values, len(self.cells.weight))

    def smooth_sums(self, values: Array) -> Array:
        """``sums``, adjusted on a globe so that their contrasts are those over the finer cells."""
        sums = self.sums(values)
        if self.fine is None:
            return sums
        labels, finer = self.fine
        vectors, noise = eigenbasis(self.cells).vectors[:, 1:], self.cells.noise[:, None]
        change = finer.T @ group_sums(labels, values, len(finer)) - vectors.T @ (sums / noise)
        return sums + noise * (vectors @ change)


def partition_of(sample: Sample, rough: bool = False) -> Partition:
    """The cells of a sample, made once for each set of sites and weights.

    The ``rough`` cells of a large grid are made of fewer, larger squares, in a fifth of the time.
    """
    digest = b""
    if sample.weights is not None:
        digest = sha1(sample.weights.tobytes(), usedforsecurity=False).digest()
    return sample.sites.shared(("calibrated", digest, rough), lambda: _partition(sample, rough))


def positive_shares(sample: Sample) -> Array:
    """The sites' shares of the weight, none so small that it cannot be divided by."""
    if sample.weights is None:
        return sample.shares
    return np.maximum(sample.shares, 1e-12 / sample.n)


def _partition(sample: Sample, rough: bool) -> Partition:
    sites, shares, fill, squares = sample.sites, positive_shares(sample), sample.fill, None
    if isinstance(sites, Lattice) and sites.n > (COARSE_LATTICE if rough else LARGE_LATTICE):
        most = _ROUGH_SQUARES * sites.mask.size // sites.n if rough else COARSE_LATTICE
        squares, coordinates, shares, fill = _squares(sites, shares, most, fill)
    else:
        coordinates = sites.coordinates
    if sites.on_sphere:
        reach = np.hypot(coordinates[:, 0], coordinates[:, 1]).max()
        coordinates = facing(coordinates, shares @ coordinates / reach)
    axes, counts = unit_axes(coordinates), sample.counts
    labels = partition(axes, shares, binned=counts is not None)
    variances, count = shares**2, float(len(shares))
    if fill is not None:
        # A sparse row weighs little because it holds few sites, not because they weigh little.
        if counts is None:
            fill = fill * np.sum(variances / fill) / variances.sum()
        variances, count = variances / fill, (fill if counts is None else counts).sum()
    noise = np.sqrt(np.bincount(labels, variances))
    evenness = round(1 / (count * float(noise @ noise)), 9)
    cells = Cells(*centres(labels, axes, shares), noise, evenness)
    n = None if counts is None else count
    if len(cells.weight) <= FEWEST_CONTRASTS:
        raise TooFewSites(
            f"The rows lie at only {len(cells.weight)} distinct sites, and rows at one site count "
            "as dependent. An interval needs about ten distinct sites; check the coordinates."
        )
    if sites.on_sphere and len(cells.weight) == CELLS and cells.weight.max() < 4 / CELLS:
        # A grid crowds sites at the poles, but they add no information there. Reading the weights
        # as precisions treats all parts of the globe alike.
        cells = replace(cells.with_precision_weights(), n_contrasts=GLOBE_CONTRASTS)
        return Partition(labels, cells, _finer_contrasts(cells, axes, shares), n)
    return Partition(labels if squares is None else labels[squares], cells, n=n)


def _finer_contrasts(cells: Cells, axes: Array, shares: Array) -> tuple[Array, Array]:
    """``Partition.fine``: the eigenvectors, interpolated by the Nyström extension.

    Stepped eigenvectors make the interval depend a little on where the steps fall. That would show
    when a globe is turned.
    """
    labels = partition(axes, shares, GLOBE_CELLS)
    places, weight = centres(labels, axes, shares)
    noise = np.sqrt(weight * (cells.noise @ cells.noise))
    gain = weight / noise
    sources = eigenbasis(cells).vectors[:, 1:] * cells.gain[:, None]
    fields = -scipy.spatial.distance.cdist(places.T, cells.centres.T) @ sources
    vectors = gain[:, None] * (fields - gain**2 @ fields / (gain @ gain))
    return labels, vectors @ whitening(vectors.T @ vectors) / noise[:, None]


def _squares(
    lattice: Lattice, shares: Array, most: int, fill: Array | None
) -> tuple[Array, Array, Array, Array]:
    """Each site's square; then the squares' centres, shares and ``Sample.fill``.

    They are those that a large raster is summed over, so its sums give the same result. ``fill``
    is the sites' own, if they are such sums already.
    """
    factors = coarsening(lattice.mask.shape, most)
    axes = [np.arange(size) // each for size, each in zip(lattice.mask.shape, factors, strict=True)]
    shape = tuple(axis[-1] + 1 for axis in axes)
    squares = np.ravel_multi_index(np.ix_(*axes), shape)[lattice.mask]
    own = shares**2 if fill is None else shares**2 / fill
    weights, variances = (np.bincount(squares, each, np.prod(shape)) for each in (shares, own))
    held = weights > 0
    fill = coarse_fill(
        weights[held], variances[held], held.reshape(shape), lattice.mask.shape, factors
    )
    places = np.argwhere(held.reshape(shape)) * lattice.spacing * factors
    return (np.cumsum(held) - 1)[squares], places, weights[held], fill
