"""What a method is, and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, check_choice
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.sites import Sites
from geoboot.statistics.base import Statistic


class Limits(ABC):
    """Intervals at any level and the tests that agree with them, with no new resampling."""

    @abstractmethod
    def interval(self, level: float) -> tuple[Array, Array]:
        """The lower and upper limits, each (p,)."""

    @abstractmethod
    def pvalue(self, null: Array) -> Array:
        """(p,): two-sided, below ``1 - level`` just when ``null`` is outside the interval."""

    @abstractmethod
    def joint(self, index: Array, null: Array) -> tuple[float, float]:
        """The statistic and p-value for: the parameters at ``index`` all equal ``null``."""


@dataclass(frozen=True, eq=False)
class Inference:
    """A method's answer for one sample, without labels.

    Attributes
    ----------
    estimate, standard_error, bias
        (p,) each. ``bias`` is None if the method does not estimate it.
    covariance
        (p, p).
    distribution
        (p, resamples), with NaN for a resample that failed.
    method
        The method with every automatic choice filled in.
    warnings
        Reasons not to trust the answer. They are issued once, by the caller.
    """

    estimate: Array
    standard_error: Array
    covariance: Array
    limits: Limits
    method: "Method"
    bias: Array | None = None
    distribution: Array | None = None
    warnings: tuple[str, ...] = ()


class Method(ABC):
    """A way to find the error of a statistic. Subclasses are frozen dataclasses."""

    #: The short name that ``method=`` takes for this method with its defaults.
    _key: ClassVar[str]
    #: The method can work from a raster's sums over coarse cells, without the raster itself.
    _takes_sums: ClassVar[bool] = False
    _registry: ClassVar[dict[str, type["Method"]]] = {}

    def __init_subclass__(cls) -> None:
        if "_key" in vars(cls):
            Method._registry[cls._key] = cls

    @abstractmethod
    def _infer(self, sample: Sample, statistic: Statistic, run: Run) -> Inference:
        """Analyse one sample. The caller has checked ``_objection``."""

    def _objection(self, sample: Sample, statistic: Statistic) -> str | None:
        """Why the method is not valid for this statistic on these sites, as a clause."""
        return None

    def _resamples(self, sample: Sample, run: Run) -> Iterator[Sample]:
        """Resampled data sets, for a method that makes them."""
        raise GeobootError(
            f"{type(self).__name__} makes no resampled data sets. Use method='block', "
            "method='semiparametric' or method='wild'."
        )


def as_method(method: Any) -> Method:
    """The method that a user's ``method=`` stands for."""
    if isinstance(method, Method):
        return method
    if isinstance(method, type) and issubclass(method, Method):
        return method()
    check_choice("method", method, sorted(Method._registry))
    return Method._registry[method]()


def check_pair(method: Method, sample: Sample, statistic: Statistic) -> None:
    """Refuse a method that is not valid here, and name those that are."""

    def objection_of(each: Method) -> str | None:
        if each._key not in (getattr(statistic, "methods", None) or Method._registry):
            return f"the {statistic.name} must be refitted on whole resampled data sets"
        return each._objection(sample, statistic)

    objection = objection_of(method)
    if objection is not None:
        valid = [
            f"method={key!r}"
            for key, kind in sorted(Method._registry.items())
            if objection_of(kind()) is None
        ]
        fix = f" Use {' or '.join(valid)}." if valid else ""
        raise GeobootError(f"{type(method).__name__} cannot be used here: {objection}.{fix}")


def needs_a_plane(sites: Sites) -> str | None:
    """The objection of every method that lays blocks or windows."""
    if sites.on_sphere:
        return "the sites span too much of the globe for flat blocks"
    return None


def from_covariance(covariance: Array) -> Array:
    """Standard errors from a covariance matrix."""
    return np.sqrt(np.maximum(np.diag(covariance), 0))
