"""Parametric covariance models."""

import math
from dataclasses import KW_ONLY, dataclass, fields, replace
from numbers import Real
from typing import Any

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, check_choice
from geoboot.geostat.correlation import correlation

MODELS = ("exponential", "spherical", "gaussian", "matern")

#: The least nugget, as a share of the sill, with which a matrix is factorised. Without it,
#: Gaussian models and repeated sites give matrices that are singular to rounding.
LEAST_NUGGET = 1e-10


def _check_number(name: str, value: Any, low: float, high: float, wanted: str) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise GeobootError(f"{name}={value!r} cannot be used in a Covariance. Give {wanted}.")


@dataclass(frozen=True)
class Covariance:
    """A stationary covariance model, given or fitted, with the parameters of gstat.

    Two observations ``h`` apart have covariance ``partial_sill * rho(h / range)``, and each has
    variance ``nugget + partial_sill``.

    The sum of two models, ``short + long``, is a nested model. Its ``parts`` are the two; its
    ``nugget`` and ``partial_sill`` are the totals, and its ``model`` and ``range`` those of the
    part that reaches further.

    Parameters
    ----------
    model : str, default "exponential"
        ``"exponential"``: ``rho(t) = exp(-t)``. ``"spherical"``: ``1 - 1.5 t + 0.5 t**3`` up to
        ``t = 1``, then 0. ``"gaussian"``: ``exp(-t**2)``. ``"matern"``:
        ``2**(1 - v) / Gamma(v) * t**v * K_v(t)``, where ``v`` is the smoothness.
    nugget : float, default 0.0
        The variance that an observation shares with no other, even at the same site.
    partial_sill : float, default 1.0
        The variance of the spatially dependent part.
    range : float, default 1.0
        In the coordinates' own units; metres for longitude and latitude.
    smoothness : float, optional
        Of the Matérn model only; 1.5 if omitted.
    angle, ratio : float
        Geometric anisotropy in the plane. ``range`` holds along ``angle``, in degrees clockwise
        from north, and ``ratio * range`` across it.

    References
    ----------
    Iranpanah, N., Mohammadzadeh, M. and Taylor, C. C. (2011). A comparison of block and
    semi-parametric bootstrap methods for variance estimation in spatial statistics. *Computational
    Statistics and Data Analysis* 55, 578-587. https://doi.org/10.1016/j.csda.2010.05.031

    Examples
    --------
    >>> model = Covariance("spherical", nugget=1, partial_sill=2, range=10)
    >>> model.semivariance([0, 5, 10]).tolist()
    [0.0, 2.375, 3.0]
    >>> (model + Covariance("exponential", partial_sill=0.5, range=40)).sill
    3.5
    """

    model: str = "exponential"
    _: KW_ONLY
    nugget: float = 0.0
    partial_sill: float = 1.0
    range: float = 1.0
    smoothness: float | None = None
    angle: float = 0.0
    ratio: float = 1.0

    def __post_init__(self) -> None:
        check_choice("model", self.model, MODELS)
        for name in ("nugget", "partial_sill"):
            _check_number(name, getattr(self, name), 0, 1e300, "a finite variance of at least 0")
        _check_number("range", self.range, 1e-300, 1e300, "a positive number of coordinate units")
        _check_number("angle", self.angle, -360, 360, "degrees clockwise from north")
        _check_number("ratio", self.ratio, 1e-6, 1, "the short range over the long one, up to 1")
        if self.model == "matern":
            if self.smoothness is None:
                object.__setattr__(self, "smoothness", 1.5)
            _check_number("smoothness", self.smoothness, 0.05, 20, "a number from 0.05 to 20")
        elif self.smoothness is not None:
            raise GeobootError(
                f"smoothness={self.smoothness!r} has no meaning for the {self.model} model. "
                "Leave it out, or use the model 'matern'."
            )
        for name in ("nugget", "partial_sill", "range", "smoothness", "angle", "ratio"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, float(getattr(self, name)))

    def __repr__(self) -> str:
        names: tuple[str, ...] = ("nugget", "partial_sill", "range")
        names += ("smoothness",) * (self.model == "matern") + ("angle", "ratio") * (self.ratio < 1)
        listed = ", ".join(f"{name}={getattr(self, name):.6g}" for name in names)
        return f"Covariance({self.model!r}, {listed})"

    def __add__(self, other: "Covariance") -> "Covariance":
        if not isinstance(other, Covariance):
            return NotImplemented
        parts = [each for each in (*self.parts, *other.parts) if each.partial_sill] or [self]
        nugget = self.nugget + other.nugget
        if len(parts) == 1:
            return replace(parts[0], nugget=nugget)
        if len(parts) > 2:
            raise GeobootError("A nested model has two ranges at most. Leave out the weakest part.")
        if len({(each.ratio, each.angle % 180 * (each.ratio < 1)) for each in parts}) > 1:
            raise GeobootError(
                "The parts of a nested model share their anisotropy. Give both the same angle and "
                "ratio."
            )
        short, long = sorted(parts, key=lambda each: each._reach)
        return replace(NestedCovariance.of(short, long), nugget=nugget)

    @property
    def parts(self) -> tuple["Covariance", ...]:
        """The two parts of a nested model, the shorter first and with the nugget; or this one."""
        return (self,)

    @property
    def sill(self) -> float:
        """The variance of one observation."""
        return self.nugget + self.partial_sill

    def __call__(self, distance: Any, direction: Any = None) -> Array:
        """The covariance at these distances: the sill at 0.

        ``direction`` is in degrees clockwise from north; by default, that of the longest range.
        """
        lags = np.abs(np.asarray(distance, float))
        if direction is not None:
            turn = np.radians(np.asarray(direction) - self.angle)
            lags = lags * np.hypot(np.cos(turn), np.sin(turn) / self.ratio)
        return self.partial_sill * self._correlation(lags) + self.nugget * (lags == 0)

    def semivariance(self, distance: Any, direction: Any = None) -> Array:
        """The model's variogram: the sill less the covariance.

        Parameters
        ----------
        distance : array_like
            In the coordinates' own units.
        direction : array_like, optional
            In degrees clockwise from north. By default, that of the longest range.

        Returns
        -------
        numpy.ndarray
            One value for each distance.
        """
        return self.sill - self(distance, direction)

    def _correlation(self, distances: Array) -> Array:
        """The dependent part's correlation, at distances between ``_isotropic`` coordinates."""
        return correlation(self.model, distances, self.range, self.smoothness)

    def _isotropic(self, coordinates: Array) -> Array:
        """(..., d) coordinates, turned and stretched so that only distance matters."""
        if self.ratio == 1:
            return coordinates
        if coordinates.shape[-1] < 2:
            raise GeobootError(
                f"ratio={self.ratio:g} describes anisotropy in the plane, but the sites lie on a "
                "line. Leave out angle and ratio."
            )
        sine, cosine = math.sin(math.radians(self.angle)), math.cos(math.radians(self.angle))
        matrix = np.eye(coordinates.shape[-1])
        matrix[:2, :2] = [[sine, cosine / self.ratio], [cosine, -sine / self.ratio]]
        return coordinates @ matrix

    def _between(self, first: Array, second: Array) -> Array:
        """The covariance of the dependent part between two sets of sites."""
        distances = scipy.spatial.distance.cdist(self._isotropic(first), self._isotropic(second))
        return self.partial_sill * self._correlation(distances)

    @property
    def _name(self) -> str:
        return " + ".join(part.model for part in self.parts)

    @property
    def _noise(self) -> float:
        """The nugget with which matrices are built."""
        return max(self.nugget, LEAST_NUGGET * self.sill)

    @property
    def _reach(self) -> float:
        """About where the correlation falls to 0.05."""
        factors = {"exponential": 3.0, "spherical": 0.8, "gaussian": math.sqrt(3)}
        return self.range * (factors.get(self.model) or 3 * (2 * (self.smoothness or 0)) ** 0.42)

    def _scaled(self, factor: float) -> "Covariance":
        return replace(self, nugget=self.nugget * factor, partial_sill=self.partial_sill * factor)


@dataclass(frozen=True, repr=False, kw_only=True)
class NestedCovariance(Covariance):
    """A model of which a share of the partial sill has a shorter range.

    The short part is held relative to the long one, so a change of ``range`` or of ``partial_sill``
    scales the whole, as every fit and refit expects.
    """

    short_model: str = "exponential"
    short_smoothness: float | None = None
    short_share: float = 0.0
    short_ratio: float = 1.0

    @classmethod
    def of(cls, short: Covariance, long: Covariance) -> "NestedCovariance":
        """With the nugget and the anisotropy of the ``long`` part."""
        total = short.partial_sill + long.partial_sill
        return cls(
            **_plain_fields(replace(long, partial_sill=total)),
            short_model=short.model,
            short_smoothness=short.smoothness,
            short_share=short.partial_sill / (total or 1.0),
            short_ratio=short.range / long.range,
        )

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))

    @property
    def parts(self) -> tuple[Covariance, ...]:
        whole = Covariance(**_plain_fields(self))
        short = replace(
            whole,
            model=self.short_model,
            smoothness=self.short_smoothness,
            partial_sill=self.short_share * self.partial_sill,
            range=self.short_ratio * self.range,
        )
        return short, replace(whole, nugget=0, partial_sill=self.partial_sill - short.partial_sill)

    def _correlation(self, distances: Array) -> Array:
        reach = self.short_ratio * self.range
        short = correlation(self.short_model, distances, reach, self.short_smoothness)
        return self.short_share * short + (1 - self.short_share) * super()._correlation(distances)


def _plain_fields(model: Covariance) -> dict[str, Any]:
    return {each.name: getattr(model, each.name) for each in fields(Covariance)}
