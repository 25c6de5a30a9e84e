"""The smoothest patterns over the cells, and their covariance under each working kernel.

Everything here depends on the sites and their weights alone, so columns and slices share it.
"""

from dataclasses import dataclass
from functools import cached_property
from hashlib import sha1

import numpy as np

from geoboot.core.arrays import Array, group_sums
from geoboot.core.errors import TooFewSites
from geoboot.core.sample import Sample
from geoboot.methods.calibrated.cells import centres, partition, unit_axes
from geoboot.methods.calibrated.kernels import correlations
from geoboot.methods.calibrated.models import Spectra

#: About how many patterns are kept. Rougher ones say little of the error of a mean.
PATTERNS = 80
#: Fewer contrasts than this cannot support an interval.
FEWEST = 3


@dataclass(frozen=True, eq=False)
class Frame:
    """Orthonormal patterns in the cells' standardised sums.

    A cell's sum of weighted values, over ``noise``, has unit variance if the sites are independent
    with unit variance, and is ``gain`` times the value of a field that is constant in the cell.

    Attributes
    ----------
    labels
        (n,): each site's cell.
    noise, gain
        (cells,) each.
    patterns
        (cells, 1 + q): the constant field, then q contrasts from smooth to rough.
    covariances
        (kernels, 1 + q, 1 + q): of the patterns, under each kernel.
    smoothness
        (1 + q, 1 + q): the same under a linear variogram, which has no range to choose. The
        contrasts are its eigenvectors.
    mean_variances
        (kernels,): of the weighted mean, under each kernel.
    """

    labels: Array
    noise: Array
    gain: Array
    patterns: Array
    covariances: Array
    smoothness: Array
    mean_variances: Array

    def sums(self, values: Array) -> Array:
        """(cells, p) from (n, p)."""
        return group_sums(self.labels, values, len(self.noise))

    @cached_property
    def spectra(self) -> Spectra:
        """The working models of the contrasts."""
        variances = np.diagonal(self.covariances, axis1=1, axis2=2)[:, 1:]
        return Spectra(variances, np.diag(self.smoothness)[1:])


def positive_shares(sample: Sample) -> Array:
    """The sites' shares of the weight, none so small that it cannot be divided by."""
    if sample.weights is None:
        return sample.shares
    return np.maximum(sample.shares, 1e-12 / sample.n)


def frame_for(sample: Sample) -> Frame:
    """The frame of a sample's sites and weights, made once."""
    weights = sample.weights
    digest = weights if weights is None else sha1(weights.tobytes(), usedforsecurity=False).digest()
    return sample.sites.shared(
        ("calibrated", digest), lambda: _build(sample.sites.coordinates, positive_shares(sample))
    )


def _build(coordinates: Array, shares: Array) -> Frame:
    axes = unit_axes(coordinates)
    labels = partition(axes, shares)
    places, weight = centres(labels, axes, shares)
    if len(weight) <= FEWEST:
        raise TooFewSites(
            f"The rows lie at only {len(weight)} distinct sites, and rows at one site count as "
            "dependent. An interval needs about ten distinct sites; check the coordinates."
        )
    noise = np.sqrt(np.bincount(labels, shares**2))
    gain = weight / noise
    distances = np.sqrt(sum(np.subtract.outer(axis, axis) ** 2 for axis in places))
    linear = -distances * np.outer(gain, gain)
    patterns = _patterns(linear, gain / np.linalg.norm(gain))

    loaded = np.column_stack([weight, gain[:, None] * patterns])
    products = np.array([loaded.T @ each @ loaded for each in correlations(distances, weight)])
    smoothness = patterns.T @ linear @ patterns
    return Frame(labels, noise, gain, patterns, products[:, 1:, 1:], smoothness, products[:, 0, 0])


def _patterns(linear: Array, constant: Array) -> Array:
    """``constant``, then the leading eigenvectors of ``linear`` that are orthogonal to it."""
    others = np.linalg.qr(constant[:, None], mode="complete")[0][:, 1:]
    values, vectors = np.linalg.eigh(others.T @ linear @ others)
    # Symmetric layouts have equal eigenvalues, which must be kept or dropped together.
    least = values[-min(PATTERNS, len(values))]
    kept = np.flatnonzero(values >= least - 1e-7 * abs(least))[::-1]
    return np.column_stack([constant, others @ vectors[:, kept]])
