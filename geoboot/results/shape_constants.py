"""What theory says about subsampling with one shape of template."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.geometry.shapes import Shape


@dataclass(frozen=True, eq=False)
class ShapeConstants:
    """The constants of Nordman and Lahiri (2004) for a template ``R`` of size 1.

    With subsamples of size ``b`` in a region of volume ``A``, the estimate of ``tau ** 2``, the sum
    of the covariances over all lags, has bias ``-B0 / b``. Its variance is
    ``2 * tau ** 4 * k0 * volume * b ** ndim / A`` if they overlap, and that over ``k1`` if not.

    A ``covariance`` below is a ``geoboot.Covariance``, or a function that takes an (m, ndim) array
    of lag vectors and returns their m covariances.

    Attributes
    ----------
    k0 : float
        The integral over all shifts ``x`` of ``|R & (R + x)| ** 2 / |R| ** 3`` (Theorem 3.1). No
        affine map changes it.
    k1 : float
        ``k0`` times the share of its bounding box that the template fills (equation 3.1).
    volume : float
        ``|R|``, when the longest side of the bounding box is 1.
    ndim : int
        The number of dimensions.

    References
    ----------
    Nordman, D. J. and Lahiri, S. N. (2004). On optimal spatial subsample size for variance
    estimation. *Annals of Statistics* 32, 1981-2027. https://doi.org/10.1214/009053604000000779

    Examples
    --------
    >>> import geoboot
    >>> round(geoboot.shape_constants("square").k0, 3)
    0.444
    """

    k0: float
    k1: float
    volume: float
    ndim: int
    _shape: Shape = field(repr=False)

    @classmethod
    def _of(cls, shape: Shape) -> "ShapeConstants":
        k1 = shape.k0 * shape.volume / shape.box
        return cls(shape.k0, float(k1), float(shape.volume), shape.ndim, shape)

    def bias_weights(self, lags: ArrayLike) -> Array:
        """``V(k)``: the rate at which a shift along ``k`` uncovers the template (Theorem 4.2).

        It is half the integral of ``|k . normal|`` over the boundary. The last axis of ``lags``
        holds the components of ``k``; in one dimension it may be left out.

        Parameters
        ----------
        lags : array_like
            The vectors ``k``.

        Returns
        -------
        numpy.ndarray
            One weight for each lag.
        """
        vectors = np.asarray(lags, dtype=float)
        if self.ndim == 1 and (vectors.ndim < 2 or vectors.shape[-1] != 1):
            vectors = vectors[..., None]
        if vectors.shape[-1:] != (self.ndim,):
            raise GeobootError(
                f"lags has shape {vectors.shape}, but the template has {self.ndim} dimensions. "
                f"Give an array of shape (m, {self.ndim})."
            )
        weights = self._shape.bias_weights(vectors.reshape(-1, self.ndim))
        return weights.reshape(vectors.shape[:-1])[()]

    def b0(self, covariance: Any, *, spacing: float = 1.0) -> float:
        """``B0``: the sum of ``V(k) * covariance(k) / volume`` over the lags of a lattice.

        Parameters
        ----------
        covariance : Covariance or callable
            The covariance of the process.
        spacing : float, default 1.0
            The side of the lattice's cells.

        Returns
        -------
        float
            The constant of the bias.
        """
        return self._sums(covariance, spacing)[1]

    def optimal_size(
        self, covariance: Any, region_volume: float, *, overlap: bool = True, spacing: float = 1.0
    ) -> float:
        """The size of least mean squared error in a large region (Theorem 5.1).

        Parameters
        ----------
        covariance : Covariance or callable
            The covariance of the process.
        region_volume : float
            The length, area or volume of the region.
        overlap : bool, default True
            Whether the subsamples overlap.
        spacing : float, default 1.0
            The side of the lattice's cells. The size, the region and the covariance share its unit.

        Returns
        -------
        float
            The side of the template's bounding box.
        """
        total, bias = self._sums(covariance, spacing)
        if total <= 0:
            raise GeobootError(
                f"The covariances sum to {total:.3g}, so no size is optimal. Give a covariance "
                "with a positive sum."
            )
        ratio = _positive("region_volume", region_volume) / (self.ndim * self._noise(overlap))
        return float((ratio * (bias / total) ** 2) ** (1 / (self.ndim + 2)))

    def relative_efficiency(
        self,
        other: "ShapeConstants | None" = None,
        covariance: Any = None,
        *,
        overlap: bool = True,
        spacing: float = 1.0,
    ) -> float:
        """A ratio of mean squared errors in a large region, each at its own optimal size.

        With no argument: overlapping over non-overlapping subsamples of this shape, which is
        ``k1 ** (2 / (ndim + 2))`` for any covariance (section 5.1). With ``other``: this shape over
        that one, so a ratio below 1 favours this one (section 5.2).

        Parameters
        ----------
        other : ShapeConstants, optional
            The constants of another shape.
        covariance : Covariance or callable, optional
            The covariance of the process, which a comparison with ``other`` needs.
        overlap : bool, default True
            Whether the subsamples overlap.
        spacing : float, default 1.0
            The side of the lattice's cells.

        Returns
        -------
        float
            The ratio.
        """
        power = 2 / (self.ndim + 2)
        if other is None:
            return float(self.k1**power)
        if not isinstance(other, ShapeConstants) or other.ndim != self.ndim:
            raise GeobootError(
                f"other={other!r} cannot be compared with this shape. Give the shape_constants() "
                f"of another shape in {self.ndim} dimension(s)."
            )
        own, theirs = (shape.b0(covariance, spacing=spacing) for shape in (self, other))
        if theirs == 0:
            raise GeobootError(
                "With this covariance subsampling has no bias, so no shape is better than another. "
                "Give a covariance that reaches from one cell to the next."
            )
        noise = self._noise(overlap) / other._noise(overlap)
        return float((abs(own / theirs) ** self.ndim * noise) ** power)

    def _noise(self, overlap: bool) -> float:
        return self.k0 * self.volume if overlap else self._shape.box

    def _sums(self, covariance: Any, spacing: float) -> tuple[float, float]:
        at_lags, step = _lag_function(covariance), _positive("spacing", spacing)
        total, bias = self._shape.covariance_sums(lambda lags: at_lags(lags * step))
        return total, bias * step


def _positive(argument: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise GeobootError(f"{argument}={value!r} cannot be used. Give a positive, finite number.")
    return float(value)


def _lag_function(covariance: Any) -> Callable[[Array], Array]:
    def at_lags(lags: Array) -> Array:
        values = np.asarray(covariance(lags) if callable(covariance) else np.nan, dtype=float)
        if values.shape not in ((len(lags),), (len(lags), 1)) or not np.isfinite(values).all():
            raise GeobootError(
                f"covariance={covariance!r} does not give one finite number a lag. Give a "
                "geoboot.Covariance, or a function of an (m, d) array of lag vectors, such as "
                "lambda k: np.exp(-np.linalg.norm(k, axis=1))."
            )
        return values.ravel()

    return at_lags
