"""Step 3: the smoothest eigenvectors over the cells, and their covariance under each kernel.

Judging a mean's error from a few smooth weighted averages is the idea of Müller and Watson (2022,
Spatial correlation robust inference, Econometrica 90, 2901-2935). They take the principal
components of one worst-case covariance; those of a linear variogram have no range to choose.

Everything here depends on the sites and their weights alone, so columns and slices share it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.core.cache import Cache
from geoboot.methods.calibrated.constants import CONTRASTS, LEAST_LOCAL_SHARE, SMOOTH_ONE_IN
from geoboot.methods.calibrated.kernels import Kernels
from geoboot.methods.calibrated.prior import layout_traits
from geoboot.methods.calibrated.working_models import ContrastVariances, Forecast

#: An eigenbasis takes 3 MB, or 9 for a regression. The last few are kept, for threads and for calls
#: in a loop on the same sites.
_RECENT = Cache(most=8)
#: With fewer cells than this, whole matrices cost less than sorting the pairs by their lag.
_FEWEST_TO_SORT = 100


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
    mean_variances
        (kernels,): the variance of the weighted mean. The last kernel is white noise.
    contrasts, forecast
        The variances of the q contrasts under each working model, and the forecast from them all.
    on_constant, explained
        (1,): the weighted mean's loading on the constant. (1, models): the part of its variance
        that the forecast explains.
    """

    cells: Cells
    kernels: Kernels
    vectors: Array
    mean_variances: Array
    contrasts: ContrastVariances
    forecast: Forecast
    on_constant: Array
    explained: Array

    @cached_property
    def covariances(self) -> Array:
        """(kernels, 1 + q, 1 + q): of the scores along the vectors, for a regression."""
        found = self.kernels.triangles().covariances(self.cells.gain[:, None] * self.vectors)
        return np.concatenate([found, np.eye(found.shape[1])[None]])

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
    distances = scipy.spatial.distance.cdist(cells.centres.T, cells.centres.T)
    linear = distances * np.outer(-gain, gain)
    vectors, eigenvalues = _leading(linear, gain / np.linalg.norm(gain), cells.n_contrasts)
    kernels = Kernels.between(distances, weight)
    # The weighted mean, then the scores along each eigenvector, as weights on the cells' means.
    averages = gain[:, None] * np.column_stack([cells.noise, vectors[:, 1:]])
    few = len(weight) < _FEWEST_TO_SORT
    variances = None if few else kernels.variances(averages)
    matrices = kernels.triangles()
    if variances is None:
        each = np.broadcast_to(averages, (kernels.log_ranges.size, *averages.shape))
        variances = matrices.variances(slice(None), each)
    variances = np.vstack([variances, gain**-2 @ averages**2])
    traits = layout_traits(eigenvalues, weight, cells.noise)
    contrasts = ContrastVariances(variances[:, 1:].copy(), eigenvalues, traits)

    def with_contrasts(scores: Array) -> Array:
        """(kernels, q): the contrasts' covariances with the score along one vector."""
        return np.vstack([matrices.times(gain * scores) @ averages[:, 1:], scores @ vectors[:, 1:]])

    def of_combinations(which: slice, combinations: Array) -> Array:
        on_cells = np.tensordot(combinations, averages[:, 1:], (2, 1))
        return matrices.variances(which, on_cells.transpose(0, 2, 1))

    with_constant, loadings = with_contrasts(vectors[:, 0]), cells.noise @ vectors
    forecast = Forecast.of(contrasts, with_constant, of_combinations, cells.evenness)
    with_mean = loadings[0] * with_constant
    if np.abs(loadings[1:]).max() > 1e-13 * loadings[0]:
        with_mean += with_contrasts(vectors[:, 1:] @ loadings[1:])
    explained = forecast.explained(loadings[:1], with_mean[..., None])
    return Eigenbasis(
        cells, kernels, vectors, variances[:, 0], contrasts, forecast, loadings[:1], explained
    )


def _leading(matrix: Array, constant: Array, count: int) -> tuple[Array, Array]:
    """``constant`` and the leading eigenvectors orthogonal to it; then their eigenvalues."""
    # The reflection 1 - mirror mirror' takes the constant to the first axis.
    mirror = constant + np.eye(1, len(constant))[0]
    mirror /= np.sqrt(mirror[0])
    pulled = matrix @ mirror
    change = np.array([mirror, pulled - mirror @ pulled / 2 * mirror])[:, 1:]
    values, vectors = np.linalg.eigh(matrix[1:, 1:] - change.T @ change[::-1])
    # Symmetric layouts have equal eigenvalues, which must be kept or dropped together.
    least = values[-min(count, len(values))]
    kept = np.flatnonzero(values >= least - 1e-7 * abs(least))[::-1]
    vectors = vectors[:, kept]
    reflected = np.outer(-mirror, mirror[1:] @ vectors)
    reflected[1:] += vectors
    return np.column_stack([constant, reflected]), values[kept]
