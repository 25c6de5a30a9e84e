"""Step 3: the smoothest eigenvectors over the cells, and their covariance under each kernel.

Judging a mean's error from a few smooth weighted averages is the idea of Müller and Watson (2022,
Spatial correlation robust inference, Econometrica 90, 2901-2935). They take the principal
components of one worst-case covariance; those of a linear variogram have no range to choose.

Everything here depends on the sites and their weights alone, so columns and slices share it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.cache import Cache
from geoboot.methods.calibrated.constants import CONTRASTS, LEAST_LOCAL_SHARE, SMOOTH_ONE_IN
from geoboot.methods.calibrated.prior import layout_traits
from geoboot.methods.calibrated.working_models import ContrastVariances, Forecast, kernel_matrices

#: An eigenbasis takes some 9 MB. The last few are kept, for calls in a loop on the same sites.
_RECENT = Cache(most=4)


@dataclass(frozen=True, eq=False)
class Cells:
    """Groups of nearby sites. They are small, so a result keeps them and not their eigenbasis.

    A cell's *score* is its sum of share times value, over its ``noise``. Scores have unit variance
    if the sites are independent with unit variance.

    Attributes
    ----------
    centres
        (d, cells), weighted.
    weight, noise
        (cells,): the sum of the sites' shares, and the root of the sum of their squares.
    evenness
        The sites' effective number (Kish 1965) over their count: one if their weights are equal.
    n_contrasts
        About how many contrasts the eigenbasis keeps.
    """

    centres: Array
    weight: Array
    noise: Array
    evenness: float
    n_contrasts: int = CONTRASTS

    @property
    def gain(self) -> Array:
        """(cells,): the scores of a field that is one everywhere."""
        return self.weight / self.noise

    def with_precision_weights(self) -> "Cells":
        """The cells, with weights read as precisions: each site's variance is 1 / weight."""
        return replace(self, noise=np.sqrt(self.weight * (self.noise @ self.noise)))


@dataclass(frozen=True, eq=False)
class Eigenbasis:
    """Orthonormal vectors over the cells. A *contrast* is the scores' product with one of them.

    Attributes
    ----------
    vectors
        (cells, 1 + q): the constant field, then q eigenvectors from smooth to rough.
    covariances
        (kernels, 1 + q, 1 + q): of the scores along the vectors. The last kernel is white noise.
    mean_variances
        (kernels,): the variance of the weighted mean.
    contrasts
        The variances of the q contrasts under each working model.
    """

    vectors: Array
    covariances: Array
    mean_variances: Array
    contrasts: ContrastVariances
    evenness: float

    @cached_property
    def forecast(self) -> Forecast:
        """The forecast from all q contrasts."""
        every = np.eye(len(self.contrasts.ranks))
        return Forecast.of(self.contrasts, every, self.covariances, self.evenness)

    @cached_property
    def leverage(self) -> Array:
        """(cells,): each cell's part in the contrasts; they sum to one."""
        emphasis = self.contrasts.emphasis
        return self.vectors[:, 1:] ** 2 @ emphasis / emphasis.sum()

    def detail(self, scores: Array) -> Array:
        """(cells, p) scores less their smooth part, scaled to show each cell's own variance."""
        taper, kept = self._smoother
        return (scores - self.vectors @ (taper * (self.vectors.T @ scores))) / kept

    @cached_property
    def _smoother(self) -> tuple[Array, Array]:
        """How much of each vector is removed, and the standard deviation that white noise keeps."""
        ranks = np.append(0, self.contrasts.ranks)[:, None]
        taper = 1 / (1 + (ranks * SMOOTH_ONE_IN / len(self.vectors)) ** 4)
        kept = 1 - self.vectors**2 @ (taper * (2 - taper))
        return taper, np.sqrt(np.maximum(kept, LEAST_LOCAL_SHARE))


def eigenbasis(cells: Cells) -> Eigenbasis:
    """The eigenbasis of these cells, from the cache if it was made lately."""
    numbers = np.vstack([cells.centres, cells.weight, cells.noise])
    key = numbers.tobytes(), numbers.shape, cells.evenness, cells.n_contrasts
    return _RECENT.get(key, lambda: _eigenbasis(cells))


def _eigenbasis(cells: Cells) -> Eigenbasis:
    weight, gain = cells.weight, cells.gain
    distances = np.sqrt(sum(np.subtract.outer(axis, axis) ** 2 for axis in cells.centres))
    linear = -distances * np.outer(gain, gain)
    vectors, eigenvalues = _leading(linear, gain / np.linalg.norm(gain), cells.n_contrasts)
    # The weighted mean, then the scores along each vector, as weights on the cells' means.
    averages = np.column_stack([weight, gain[:, None] * vectors])
    kernels = chain(kernel_matrices(distances, weight), [np.diag(1 / gain**2)])
    covariances = np.array([averages.T @ each @ averages for each in kernels])
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    traits = layout_traits(eigenvalues, weight, cells.noise)
    contrasts = ContrastVariances(variances[:, 2:].copy(), eigenvalues, traits)
    of_mean = variances[:, 0].copy()
    return Eigenbasis(vectors, covariances[:, 1:, 1:].copy(), of_mean, contrasts, cells.evenness)


def _leading(matrix: Array, constant: Array, count: int) -> tuple[Array, Array]:
    """``constant`` and the leading eigenvectors orthogonal to it; then their eigenvalues."""
    # The columns of a reflection that takes the first axis to the constant.
    mirror = constant + np.eye(1, len(constant))[0]
    others = (np.eye(len(constant)) - np.outer(mirror, mirror / mirror[0]))[:, 1:]
    values, vectors = np.linalg.eigh(others.T @ matrix @ others)
    # Symmetric layouts have equal eigenvalues, which must be kept or dropped together.
    least = values[-min(count, len(values))]
    kept = np.flatnonzero(values >= least - 1e-7 * abs(least))[::-1]
    return np.column_stack([constant, others @ vectors[:, kept]]), values[kept]
