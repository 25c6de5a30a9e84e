"""The mean structure that is removed before the covariance is fitted."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from geoboot.core.arrays import Array, extent
from geoboot.core.errors import GeobootError, TooFewSites

NAMED_TRENDS = ("constant", "zero", "median_polish", "smooth")

_POLISH_SWEEPS = 10
#: The sites that a fit needs beyond one for each term of the trend.
_SPARE_SITES = 5


def formula_of(trend: Any) -> str | None:
    """The right side of a formula, or None for a named trend."""
    if not isinstance(trend, str) or not trend.strip():
        raise GeobootError(
            f"trend={trend!r} is not a trend. Give one of {', '.join(map(repr, NAMED_TRENDS))}, "
            "or the right side of a formula, such as 'elevation + np.sqrt(dist)'."
        )
    return None if trend in NAMED_TRENDS else trend


class MedianPolish:
    """Row and column effects (Cressie 1993, section 3.5). Scattered sites are put in strips."""

    def __init__(self, coordinates: Array) -> None:
        self._axes = [self._strips(axis, coordinates.shape[1]) for axis in coordinates.T]

    @staticmethod
    def _strips(axis: Array, ndim: int) -> tuple[Array, Array]:
        """Each site's strip, and each strip's sites padded with -1."""
        n = len(axis)
        places = np.round((axis - axis.min()) / (np.ptp(axis) or 1.0), 9)
        levels, strip = np.unique(places, return_inverse=True)
        if ndim == 1 or len(levels) > n / 4:
            count = max(2, round(math.sqrt(n) / 2))
            edges = np.quantile(places, np.arange(1, count) / count, method="lower")
            strip = np.unique(np.searchsorted(edges, places), return_inverse=True)[1]
        sizes = np.bincount(strip)
        members = np.full((len(sizes), sizes.max()), -1)
        members[np.arange(sizes.max()) < sizes[:, None]] = np.argsort(strip, kind="stable")
        return strip, members

    def residuals(self, values: Array) -> Array:
        """What is left of each column of (n, k) values."""
        left = np.vstack([values, np.full(values.shape[1], np.inf)])  # Padding sorts last.
        for _ in range(_POLISH_SWEEPS):
            for strip, members in self._axes:
                ranked = np.sort(left[members], axis=1)
                strips, sizes = np.arange(len(members)), np.sum(members >= 0, axis=1)
                medians = (ranked[strips, (sizes - 1) // 2] + ranked[strips, sizes // 2]) / 2
                left[:-1] -= medians[strip]
        return left[:-1]


def _splines(coordinates: Array, at: Array) -> Array:
    """A cubic regression spline in each coordinate, constant beyond the sites.

    Its knots are few and fixed: a penalty chosen from dependent data would take the dependence
    for trend, and the interval would shrink.
    """
    pieces = 1 + (len(coordinates) >= 100) + (len(coordinates) >= 1000)
    knots = np.clip(np.arange(-3, pieces + 4) / pieces, 0, 1)
    low, high = extent(coordinates)
    unit = np.clip((at - low) / np.where(high > low, high - low, 1), 0, 1)
    spline = scipy.interpolate.BSpline.design_matrix
    return np.hstack([spline(axis, knots, 3).toarray() for axis in unit.T])


def trend_terms(trend: str, coordinates: Array, at: Array, covariates: Array | None) -> Array:
    """The linear terms of a trend fitted at ``coordinates``, evaluated at the places ``at``."""
    if formula_of(trend) is not None:
        assert covariates is not None
        return covariates
    if trend == "smooth":
        return _splines(coordinates, at)
    return np.ones((len(at), int(trend != "zero")))


@dataclass(frozen=True, eq=False)
class Trend:
    """A linear trend, perhaps after a median polish.

    Attributes
    ----------
    basis
        (n, p): orthonormal columns that span the terms.
    to_basis
        ``basis = terms @ to_basis``.
    """

    basis: Array
    to_basis: Array
    polish: MedianPolish | None = None

    @classmethod
    def spanning(cls, terms: Array, polish: MedianPolish | None = None) -> "Trend":
        lengths = np.linalg.norm(terms, axis=0)
        lengths[lengths == 0] = 1
        basis, singular, turn = np.linalg.svd(terms / lengths, full_matrices=False)
        kept = singular > 1e-11
        return cls(basis[:, kept], turn[kept].T / singular[kept] / lengths[:, None], polish)

    @classmethod
    def named(cls, trend: str, coordinates: Array, covariates: Array | None = None) -> "Trend":
        """The trend that a user's ``trend=`` stands for."""
        polish = MedianPolish(coordinates) if trend == "median_polish" else None
        return cls.spanning(trend_terms(trend, coordinates, coordinates, covariates), polish)

    def check_sites(self) -> None:
        """Refuse a trend that leaves too little to fit a covariance to."""
        n, terms = self.basis.shape
        if n < terms + _SPARE_SITES:
            raise TooFewSites(
                f"A covariance and a trend of {terms} term(s) need at least "
                f"{terms + _SPARE_SITES} distinct sites, but there are {n}. Use a simpler trend, "
                "or more sites."
            )

    def residuals(self, values: Array) -> Array:
        """(n, k) values less their trend, fitted by least squares."""
        if self.polish is not None:
            values = self.polish.residuals(values)
        # The second pass removes what rounding left of a large offset.
        for _ in range(2):
            values = values - self.basis @ (self.basis.T @ values)
        return values
