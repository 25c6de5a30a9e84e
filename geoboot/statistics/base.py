"""What a statistic offers to the methods. Each method takes the cheapest offer valid for it."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from geoboot.core.arrays import Array, as_correlation
from geoboot.core.errors import NoSolution
from geoboot.core.sample import Sample
from geoboot.statistics.scales import REAL, Scale

T = TypeVar("T")

#: The label of a regression's constant: in a formula, and from statsmodels' ``add_constant``.
INTERCEPTS = ("Intercept", "const")
#: What a regression's label adds to its term to name a level: "[T.a]", or pyfixest's "::a".
LEVEL_IN_LABEL = re.compile(r"\[[^]]*\]|::[^:]*")
#: The optional methods of a statistic, each with what it is called in messages.
OFFERS = {
    "influence": "influence values",
    "additive": "form as a function of means",
    "equations": "estimating equations",
    "factors": "loadings and residuals",
    "centred": "centred bootstrap equation",
}


@dataclass(frozen=True, eq=False)
class Totals:
    """What one pass over n sites keeps of them, for the terms of an additive form.

    Attributes
    ----------
    means
        (q,): the weighted means of the terms.
    covariance
        (q, q): the covariance of those means, if the sites were independent.
    rows, shares
        (m, k) values and (m,) shares of some of the sites, among them each column's extremes.
    """

    n: int
    means: Array
    covariance: Array
    rows: Array
    shares: Array

    @classmethod
    def of(cls, sample: Sample, form: "Additive") -> "Totals":
        terms = form.terms(sample.values)
        means = sample.shares @ terms
        effects = (terms - means) * sample.shares[:, None]
        return cls(sample.n, means, effects.T @ effects, sample.values, sample.shares)


class Additive(ABC):
    """A statistic as a smooth function of the weighted means of some terms.

    The terms are centred and scaled for one sample, so that their sums keep their digits.
    """

    #: ``finish`` is linear, so the variance of the statistic has a closed form.
    linear = False

    @abstractmethod
    def terms(self, values: Array) -> Array:
        """(n, q) from (n, k): each row depends on that row of ``values`` alone."""

    @abstractmethod
    def finish(self, means: Array) -> Array:
        """(..., p) from (..., q); NaN where the statistic is undefined."""

    def gradient(self, means: Array) -> Array:
        """(..., p, q): the derivative of ``finish``."""
        steps = 1e-6 * np.eye(means.shape[-1])
        change = self.finish(means[..., None, :] + steps) - self.finish(means[..., None, :] - steps)
        return np.swapaxes(change, -1, -2) / 2e-6

    def project(self, means: Array, deviations: Array) -> Array:
        """(..., m, p): the first-order effect at ``means`` of (..., m, q) changes in the means."""
        return deviations @ np.swapaxes(self.gradient(means), -1, -2)

    def influence(self, sample: Sample) -> Array:
        """(n, p): the first-order effect of each site, weights included."""
        terms = self.terms(sample.values)
        means = sample.shares @ terms
        return self.project(means, terms - means) * sample.shares[:, None]

    def finish_centred(self, means: Array, drift: Array, at: Array) -> Array:
        """``finish`` for a resample whose means are expected to exceed ``at`` by ``drift``.

        This solves the centred equation of Lahiri and Zhu (2006, equation 5.11).
        """
        return self.finish(means - drift)

    def warnings(self, totals: Totals) -> tuple[str, ...]:
        """``Statistic.warnings``, from what summing a raster keeps."""
        return ()

    def denominators(self, means: Array) -> Array | None:
        """``Statistic.denominators``, if the means of the terms give them."""
        return None

    def goodness_of_fit(self, means: Array) -> tuple[str, float] | None:
        """``Statistic.goodness_of_fit``, if the means of the terms give it."""
        return None

    def factors(self, summed: Sample) -> "Factors | None":
        """``Statistic.factors``, for a sample whose rows hold means of the terms."""
        return None


@dataclass(frozen=True)
class Equations:
    """Estimating equations: the weighted mean of ``function(values, parameters)`` is zero.

    Attributes
    ----------
    function
        (n, r) from values (n, k) and m parameters, with r >= m; not weighted.
    solution
        (m,): the parameters that fit the sample. The statistic's own come first, then any nuisance.
    linear
        ``function`` is linear in the parameters.
    smooth
        ``function`` is continuous in the parameters.
    """

    function: Callable[[Array, Array], Array]
    solution: Array
    linear: bool = False
    smooth: bool = True


@dataclass(frozen=True)
class Factors:
    """A regression's influence values as ``loadings * errors[:, None]``.

    ``loadings`` (n, p) hold the covariates and the weights; ``errors`` (n,) are the residuals on
    the scale where they have about equal variance. The product leaves out the effect of
    estimating a robust fit's scale, which ``Statistic.influence`` includes.

    Attributes
    ----------
    within
        (n, p), where each row sums many sites: the part of its influence that comes from their
        differences, and so is not in the product.
    moments
        For such rows, ``moments(weights, groups, count)`` gives (count, p, p): the sites' mean
        outer product of ``loadings / shares`` in each row, summed by group with those weights.
    covariates
        (n, m): the columns that the fit took out of the errors, if the loadings do not span them.
        The errors may then be (n, p), one for each parameter, and the loadings (n, 1) for all.
    groups
        For each fixed effect that the fit absorbed: (n,) numbers from zero.
    """

    loadings: Array
    errors: Array
    within: Array | None = None
    moments: Callable[[Array, Array, int], Array] | None = None
    covariates: Array | None = None
    groups: tuple[Array, ...] = ()

    @property
    def residuals(self) -> Array:
        """The errors as columns: (n, 1) or (n, p)."""
        return self.errors.reshape(len(self.errors), -1)

    def product(self) -> Array:
        """(n, p): the loadings times the errors."""
        return self.loadings * self.residuals

    def removed(self, shares: Array) -> Array:
        """(n, m): columns that span what the fit took out of the errors, but for fixed effects."""
        return self.loadings / shares[:, None] if self.covariates is None else self.covariates


class Statistic(ABC):
    """A vector of p parameters, for `estimate`. Subclass it to add a statistic.

    Only `value` is required, and it serves every method that evaluates the statistic on rows.
    `influence` makes the default method faster, and opens the wild bootstrap.

    The methods below are given a sample. Its ``values`` are (n, k), one column for each that was
    named, and its ``shares`` are (n,) weights that sum to one. Never write to either.

    Attributes
    ----------
    name : str
        What the statistic is called in a result's heading and in messages.
    labels : tuple
        One label for each parameter.
    scalar : bool
        The result is a number rather than a Series. Set it to False for several parameters.
    offers : frozenset of str
        The optional methods that it has, such as ``"influence"``. Unless the class declares them,
        they are those that it defines.

    Examples
    --------
    >>> import numpy as np
    >>> import geoboot
    >>> class GeometricMean(geoboot.Statistic):
    ...     name = "geometric mean"
    ...
    ...     def value(self, sample):
    ...         return np.exp(sample.shares @ np.log(sample.values))
    >>> soil, _ = geoboot.datasets.meuse()
    >>> round(soil.spboot.estimate(GeometricMean(), "zinc").estimate)
    360
    """

    name = "statistic"
    labels: tuple[Hashable, ...] = ("estimate",)
    scalar = True
    offers: frozenset[str] = frozenset()
    #: A large raster may be summed chunk by chunk, into the terms of ``additive``.
    summable = False
    #: The value depends on where the sites are, so resampled rows must be moved into place.
    reads_sites = False
    #: Only a method that evaluates it on whole resampled data sets is valid.
    needs_refit = False
    #: ``value`` runs a user's code or much Python, so workers should be processes.
    python_bound = False

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "offers" not in vars(cls):
            declared = next(base for base in cls.__mro__ if "offers" in vars(base))
            added = (base for base in cls.__mro__ if base not in declared.__mro__)
            cls.offers = frozenset(cls.offers).union(
                *(vars(base).keys() & OFFERS for base in added)
            )
        cls.offers = frozenset(cls.offers)

    @abstractmethod
    def value(self, sample: Sample) -> Array:
        """Compute the statistic.

        Parameters
        ----------
        sample : Sample
            The data, or a resample of them.

        Returns
        -------
        numpy.ndarray
            (p,): one number for each label.
        """

    def for_columns(self, names: Sequence[Hashable]) -> "Statistic":
        """The statistic of the columns with these names, before any data are read."""
        return self

    def for_transform(self, transform: Any) -> "Statistic":
        """The statistic for one group, whose sites ``transform`` took from the data's CRS."""
        return self

    def scales(self, sample: Sample) -> tuple[Scale, ...]:
        """The range of each parameter."""
        return (REAL,) * len(self.labels)

    def denominators(self, sample: Sample) -> Array:
        """(p,): for a parameter that is a share, the part of the sample that it is a share of."""
        return np.ones(len(self.labels))

    def zero_is_null(self) -> tuple[bool, ...]:
        """For each parameter, whether zero stands for no effect, so that a summary tests it."""
        return tuple("factors" in self.offers and each not in INTERCEPTS for each in self.labels)

    def link_function(self) -> Scale:
        """For a regression: from the mean response to the linear predictor."""
        return REAL

    def goodness_of_fit(self, sample: Sample) -> tuple[str, float] | None:
        """For a regression: the name and the value of the share of variation that it explains."""
        return None

    def additive(self, sample: Sample) -> Additive | None:
        """The statistic as a function of means."""
        return None

    def influence(self, sample: Sample) -> Array | None:
        """Give each site's first-order effect on the estimate.

        Parameters
        ----------
        sample : Sample
            The data.

        Returns
        -------
        numpy.ndarray or None
            (n, p), with the weights included, so that the estimate's error is about the sum of the
            rows. None if the statistic has no influence values.
        """
        return None

    def factors(self, sample: Sample) -> Factors | None:
        """For a regression: its influence values as loadings times residuals."""
        return None

    def equations(self, sample: Sample) -> Equations | None:
        """Estimating equations. A statistic with an additive form needs them only if linear."""
        return None

    def centred(self, sample: Sample, expected: Array) -> Callable[[Array], Array] | None:
        """A solver of the centred bootstrap equation (Lahiri and Zhu 2006, equation 5.11).

        It maps how often each site is in a resample to the parameters, (p,). ``expected`` is the
        mean of those counts over all resamples. Where there is no solution, it gives NaN.
        """
        return None

    def ordinary_error(self, sample: Sample, influence: Array) -> Array:
        """(p,): the standard error that would be right if the sites were independent."""
        return np.sqrt(np.einsum("ij,ij->j", influence, influence) * self._inflation(sample.n))

    def ordinary_correlation(self, sample: Sample, influence: Array) -> Array:
        """(p, p): that of the estimates, if the sites were independent."""
        return as_correlation(influence.T @ influence)

    def warnings(self, sample: Sample) -> tuple[str, ...]:
        """Give reasons to distrust the interval, whichever method makes it.

        Parameters
        ----------
        sample : Sample
            The data.

        Returns
        -------
        tuple of str
            Messages, each issued once. Plain text gets the code ``"custom"``.
        """
        return ()

    def on_resample(self, sample: Sample, number: int) -> Array:
        """``value`` on a resample: NaN if undefined, and a user's exception gains the number."""
        try:
            return self.value(sample)
        except NoSolution:
            return np.full(len(self.labels), np.nan)
        except Exception as error:
            error.add_note(f"geoboot: this happened in resample {number}.")
            raise

    def on_resamples(self, samples: Iterable[Sample], numbers: Iterable[int]) -> Array:
        """(resamples, p). A statistic whose resamples can share work overrides this."""
        pairs = zip(samples, numbers, strict=True)
        return np.reshape([self.on_resample(*pair) for pair in pairs], (-1, len(self.labels)))

    def _once(self, sample: Sample, fit: Callable[[Sample], T]) -> T:
        """``fit(sample)``, kept while the sample lives. It must not refer back to the sample."""
        return sample.cache.get(self, lambda: fit(sample))

    def _inflation(self, n: int) -> float:
        """n / (n - fitted parameters), which for a regression gives the error known as HC1."""
        return n / max(n - (len(self.labels) if "factors" in self.offers else 1), 1)


class AdditiveStatistic(Statistic):
    """A statistic whose value and influence both follow from its additive form."""

    #: Why the statistic can be undefined, and what to do about it.
    undefined = "is undefined for these data."
    summable = True

    @abstractmethod
    def additive(self, sample: Sample) -> Additive: ...

    def value(self, sample: Sample) -> Array:
        form = self.additive(sample)
        value = form.finish(sample.shares @ form.terms(sample.values))
        if not np.all(np.isfinite(value)):
            raise NoSolution(f"The {self.name} {self.undefined}")
        return value

    def influence(self, sample: Sample) -> Array:
        return self.additive(sample).influence(sample)
