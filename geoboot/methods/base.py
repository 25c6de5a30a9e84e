"""What a method declares and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, check_choice
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.sites import Sites
from geoboot.core.units import Size
from geoboot.geostat.whitening import WhitenedResiduals
from geoboot.statistics.base import OFFERS, Statistic

#: Subclasses may spell these members the first way, as an earlier manual did.
_SYNONYMS = {
    "_key": "short_name",
    "_infer": "infer",
    "_objection": "check_support",
    "_resamples": "resampled_data",
}
_BY_SHORT_NAME: dict[str, type["Method"]] = {}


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

    def constrained(self, function: Callable[[Array], Array]) -> tuple[float, float]:
        """The statistic and p-value for: this function of the (p,) parameters is all zeros."""
        raise GeobootError(
            "constraints= is a test of the empirical likelihood. Use method='likelihood', or write "
            "the model so that the hypothesis is about some of its terms."
        )

    def warnings(self, level: float) -> tuple[str, ...]:
        """Why the intervals cannot reach this level, if they cannot."""
        return ()


@dataclass(frozen=True, eq=False)
class Coupling:
    """How one zone's errors go together with those of the other zones of the same sample.

    The correlation of two zones' parameters is that of their ``scores``, (m, p) each, times the
    zones' own entry in ``correlation()`` if there is one.
    """

    scores: Array
    correlation: Callable[[], Array] | None = None
    zone: int = 0


@dataclass(frozen=True, eq=False)
class Inference:
    """What a method finds for one sample, without labels.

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
        Reasons not to trust the result, each a ``Diagnostic`` or plain text. The engine issues
        them.
    residuals
        For a method that fits a covariance model: its whitened residuals, for ``Result.plot``.
    coupling
        For zones that share their sites.
    marked
        For the codes of some warnings: (p,), the parameters that they are about.
    first_stage
        (p,): the strength of each coefficient's instruments; NaN for one that needs none.
    expected_coverage
        (p,), for a published method: the chance that its interval holds the truth.
    combine
        From (p, m) weights, the method's own inference for those m sums of the parameters. Without
        it, their limits are recovered from those of the parameters.
    """

    estimate: Array
    standard_error: Array
    covariance: Array
    limits: Limits
    method: "Method"
    bias: Array | None = None
    distribution: Array | None = None
    warnings: tuple[str, ...] = ()
    residuals: WhitenedResiduals | None = None
    coupling: Coupling | None = None
    marked: Mapping[str, Array] | None = None
    first_stage: Array | None = None
    expected_coverage: Array | None = None
    combine: "Callable[[Array], Inference] | None" = None


@dataclass(frozen=True)
class Resolution:
    """How coarsely a method lets a large raster be summed.

    Attributes
    ----------
    summed_above
        A raster of more cells than this is summed rather than read.
    most_cells
        It is summed into at most this many coarse cells, unless ``size`` calls for more.
    size, step
        The method's lengths, if the user gave them.
    tiled
        The method lays windows, so the coarse cells must divide ``size`` and ``step``.
    shaped
        A window has a shape or a taper, which many coarse cells must resolve.
    """

    summed_above: int
    most_cells: int
    size: Size | None = None
    step: Size | None = None
    tiled: bool = True
    shaped: bool = False


class Method(ABC):
    """A way to find the error of a statistic. Subclass it, as a frozen dataclass, to add one.

    A subclass gives `infer`, and declares what it needs in the attributes below. It then works
    with every kind of data, zones and slices included.

    Attributes
    ----------
    short_name : str or None
        If set, ``method=`` takes this name for the method with its defaults.
    required_offers : tuple of str
        The method refuses a statistic that has none of these among its `Statistic.offers`.
    draws_resamples : bool
        Its inference has a bootstrap distribution, whose memory is checked before the work.

    Examples
    --------
    Errors that take the sites as independent:

    >>> import dataclasses
    >>> import geoboot
    >>> from geoboot.methods.intervals import normal_inference
    >>> @dataclasses.dataclass(frozen=True)
    ... class Independent(geoboot.Method):
    ...     required_offers = ("influence",)
    ...
    ...     def infer(self, sample, statistic, run):
    ...         influence = statistic.influence(sample)
    ...         return normal_inference(self, statistic.value(sample), influence.T @ influence)
    >>> soil, _ = geoboot.datasets.meuse()
    >>> round(soil.spboot.mean("zinc", method=Independent()).standard_error, 1)
    29.4
    """

    short_name: ClassVar[str | None] = None
    required_offers: ClassVar[tuple[str, ...]] = ()
    draws_resamples: ClassVar[bool] = False
    #: What its intervals are for. A method for "region" is a ``RegionMethod``.
    target: ClassVar[str] = "process"
    #: It evaluates the statistic on whole resampled data sets, as ``Statistic.needs_refit`` asks.
    refits_statistic: ClassVar[bool] = False
    #: It allows for the shocks that ``Sample.dates`` and ``Sample.clusters`` stand for.
    allows_shocks: ClassVar[bool] = False
    #: It factorises large matrices, so it gains from BLAS threads on a small sample too.
    factorises_matrices: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        for synonyms in _SYNONYMS.items():
            nearest = next(vars(base) for base in cls.__mro__ if vars(base).keys() & synonyms)
            given = [nearest[name] for name in synonyms if name in nearest]
            for name in synonyms if len(given) == 1 else ():
                setattr(cls, name, given[0])
        if vars(cls).get("short_name"):
            _BY_SHORT_NAME[str(cls.short_name)] = cls

    @abstractmethod
    def infer(self, sample: Sample, statistic: Statistic, run: Run) -> Inference:
        """Find the estimate and its error for one zone of one slice.

        Parameters
        ----------
        sample : Sample
            The ``sites.coordinates`` (n, d), the ``values`` (n, k), and the ``shares`` (n,):
            weights that sum to one.
        statistic : Statistic
            It has passed `check_support`.
        run : Run
            ``run.n_resamples``, and ``run.generator()`` for random numbers.

        Returns
        -------
        Inference
            As ``normal_inference`` or ``bootstrap_inference`` in ``geoboot.methods.intervals``
            make it.
        """

    def check_support(self, sample: Sample, statistic: Statistic) -> str | None:
        """Say why the method is not valid for this statistic on these sites.

        Parameters
        ----------
        sample : Sample
            As for `infer`.
        statistic : Statistic
            It makes one of ``required_offers``.

        Returns
        -------
        str or None
            The reason, as a clause for the error message; None if the method is valid.
        """
        return None

    def resampled_data(self, sample: Sample, run: Run) -> Iterator[Sample]:
        """Resampled data sets, for a method that makes them."""
        raise GeobootError(
            f"{type(self).__name__} makes no resampled data sets. Use method='block', "
            "method='semiparametric' or method='wild'."
        )

    def raster_resolution(self) -> Resolution | None:
        """How coarsely a large raster may be summed; None if the method needs every cell."""
        return None

    def trend_formula(self) -> str | None:
        """A formula whose design the method wants as ``sample.covariates``."""
        return None


class PublishedMethod(Method):
    """A method whose coverage is estimated, and corrected if its field ``calibrate`` says so."""

    calibrate: bool = False

    def _why_not_calibrated(self, statistic: Statistic) -> str | None:
        """Why the default method cannot judge this one's interval, if it cannot."""
        if statistic.needs_refit:
            return f"the {statistic.name} rests on a covariance model of its own"
        return None

    def _widened_data(self, sample: Sample, run: Run, factors: Array) -> Iterator[Sample]:
        """Resampled data sets whose (k,) means spread ``factors`` times as far as they would."""
        means = sample.shares @ sample.values
        return (
            each.with_values(each.values + (factors - 1) * (each.shares @ each.values - means))
            for each in self.resampled_data(sample, run)
        )


def as_method(method: Any) -> Method:
    """The method that a user's ``method=`` stands for."""
    if isinstance(method, Method):
        return method
    if isinstance(method, type) and issubclass(method, Method):
        return method()
    check_choice("method", method, sorted(_BY_SHORT_NAME))
    return _BY_SHORT_NAME[method]()


def check_pair(method: Method, sample: Sample, statistic: Statistic) -> None:
    """Refuse a method that is not valid here, and name those that are."""
    if (reason := _why_invalid(method, sample, statistic)) is None:
        return
    if method.target == "region":
        raise GeobootError(
            f"target='region' cannot be used here: {reason}. Write it as a SmoothFunction or as "
            "EstimatingEquations, or use target='process'."
        )
    valid = []
    for name, kind in sorted(_BY_SHORT_NAME.items()):
        try:
            other = kind()
        except TypeError:  # A user's method may have fields with no default.
            continue
        if _why_invalid(other, sample, statistic) is None:
            valid.append(f"method={name!r}")
    fix = f" Use {' or '.join(valid)}." if valid else ""
    raise GeobootError(f"{type(method).__name__} cannot be used here: {reason}.{fix}")


def _why_invalid(method: Method, sample: Sample, statistic: Statistic) -> str | None:
    if statistic.needs_refit and not method.refits_statistic:
        return f"the {statistic.name} must be refitted on whole resampled data sets"
    if method.required_offers and statistic.offers.isdisjoint(method.required_offers):
        return f"the {statistic.name} has no {OFFERS[method.required_offers[0]]}"
    return method.check_support(sample, statistic)


def needs_a_plane(sites: Sites) -> str | None:
    """Why a method that lays blocks or windows is not valid on these sites, if it is not."""
    if sites.on_sphere:
        return "the sites span too much of the globe for flat blocks"
    return None


def from_covariance(covariance: Array) -> Array:
    """Standard errors from a covariance matrix."""
    return np.sqrt(np.maximum(np.diag(covariance), 0))
