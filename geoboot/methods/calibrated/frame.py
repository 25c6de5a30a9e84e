"""The smoothest patterns over the cells, and their covariance under each working kernel.

Everything here depends on the sites and their weights alone, so columns and slices share it.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import chain

import numpy as np

from geoboot.core.arrays import Array
from geoboot.methods.calibrated.forecast import Forecast
from geoboot.methods.calibrated.kernels import correlations
from geoboot.methods.calibrated.models import Spectra, layout_traits

#: About how many patterns are kept. Rougher ones say little of the error of a mean.
PATTERNS = 128
#: Fewer contrasts than this cannot support an interval.
FEWEST = 3


@dataclass(frozen=True, eq=False)
class Cells:
    """Groups of nearby sites. They are small, so a result keeps them and not their ``frame``.

    Attributes
    ----------
    places
        (d, cells): the weighted centres.
    weight, noise
        (cells,): the sum of the sites' shares, and the root of the sum of their squares.
    evenness
        The sites' effective number (Kish 1965) over their count: one if their weights are equal.
    contrasts
        About how many the frame keeps.
    """

    places: Array
    weight: Array
    noise: Array
    evenness: float
    contrasts: int = PATTERNS

    @property
    def frame(self) -> "Frame":
        return _frame(self._key, len(self.weight), self.evenness, self.contrasts)

    def by_precision(self) -> "Cells":
        """As they are if each site's variance is inverse to its weight."""
        return replace(self, noise=np.sqrt(self.weight * (self.noise @ self.noise)))

    @cached_property
    def _key(self) -> bytes:
        return np.vstack([self.places, self.weight, self.noise]).tobytes()


@dataclass(frozen=True, eq=False)
class Frame:
    """Orthonormal patterns in the cells' scores.

    A cell's score is its sum of weighted values over its ``noise``. It has unit variance if the
    sites are independent with unit variance.

    Attributes
    ----------
    patterns
        (cells, 1 + q): the constant field, then q contrasts from smooth to rough. They are the
        eigenvectors of a linear variogram, which has no range to choose.
    covariances
        (kernels, 1 + q, 1 + q): of the patterns, under each kernel; the last is white noise.
    mean_targets
        (kernels,): the variance of the weighted mean.
    spectra
        The working models of the contrasts.
    """

    patterns: Array
    covariances: Array
    mean_targets: Array
    spectra: Spectra
    evenness: float

    @cached_property
    def forecast(self) -> Forecast:
        """From all the contrasts."""
        return self.forecast_from(self.spectra, np.eye(len(self.spectra.ranks)))

    def forecast_from(self, spectra: Spectra, basis: Array) -> Forecast:
        """From the contrasts of ``spectra``, which ``basis`` (q, contrasts) makes of ours."""
        return Forecast.of(spectra, basis, self.covariances, self.evenness)

    @cached_property
    def leverage(self) -> Array:
        """(cells,): each cell's part in the contrasts; they sum to one."""
        emphasis = self.spectra.emphasis
        return self.patterns[:, 1:] ** 2 @ emphasis / emphasis.sum()

    def detail(self, scores: Array) -> Array:
        """(cells, p) scores less their smooth part: what shows the local variance."""
        taper, kept = self._smoother
        return (scores - self.patterns @ (taper * (self.patterns.T @ scores))) / kept

    @cached_property
    def _smoother(self) -> tuple[Array, Array]:
        """How much of each pattern is smooth, and the deviation that white noise then keeps."""
        taper = 1 / (1 + (np.append(0, self.spectra.ranks)[:, None] * 8 / len(self.patterns)) ** 4)
        return taper, np.sqrt(np.maximum(1 - self.patterns**2 @ (taper * (2 - taper)), 0.05))


# A frame takes some 9 MB. The last few are kept, for calls in a loop on the same sites.
@lru_cache(maxsize=4)
def _frame(cells: bytes, count: int, evenness: float, contrasts: int) -> Frame:
    *places, weight, noise = np.frombuffer(cells).reshape(-1, count)
    gain = weight / noise  # The score of a field that is one all over the cell.
    distances = np.sqrt(sum(np.subtract.outer(axis, axis) ** 2 for axis in places))
    linear = -distances * np.outer(gain, gain)
    patterns, smoothness = _patterns(linear, gain / np.linalg.norm(gain), contrasts)

    loaded = np.column_stack([weight, gain[:, None] * patterns])
    white = np.diag(1 / gain**2)
    kernels = chain(correlations(distances, weight), [white])
    products = np.array([loaded.T @ each @ loaded for each in kernels])
    variances = np.diagonal(products, axis1=1, axis2=2)
    spectra = Spectra(variances[:, 2:].copy(), smoothness, layout_traits(smoothness, weight, noise))
    return Frame(patterns, products[:, 1:, 1:].copy(), variances[:, 0].copy(), spectra, evenness)


def _patterns(linear: Array, constant: Array, count: int) -> tuple[Array, Array]:
    """``constant``, then ``linear``'s leading eigenvectors orthogonal to it; and their values."""
    # The columns of a reflection that takes the first axis to the constant.
    mirror = constant + np.eye(1, len(constant))[0]
    others = (np.eye(len(constant)) - np.outer(mirror, mirror / mirror[0]))[:, 1:]
    values, vectors = np.linalg.eigh(others.T @ linear @ others)
    # Symmetric layouts have equal eigenvalues, which must be kept or dropped together.
    least = values[-min(count, len(values))]
    kept = np.flatnonzero(values >= least - 1e-7 * abs(least))[::-1]
    return np.column_stack([constant, others @ vectors[:, kept]]), values[kept]


def whitening(covariance: Array) -> Array:
    """(p, rank): combinations that are uncorrelated with unit variance, in any units or order."""
    spread = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    kept = values > 1e-13 * values[-1]
    root = vectors[:, kept] / np.sqrt(values[kept])
    return (root @ vectors.T if kept.all() else root) / spread[:, None]
