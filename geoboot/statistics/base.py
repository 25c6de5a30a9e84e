"""What a statistic offers to the methods. Each method takes the cheapest offer valid for it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import NoSolution
from geoboot.core.sample import Sample
from geoboot.statistics.scales import REAL, Scale

T = TypeVar("T")

_FITS: WeakKeyDictionary[Sample, dict["Statistic", Any]] = WeakKeyDictionary()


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
    """

    loadings: Array
    errors: Array


class Statistic(ABC):
    """A vector of p parameters. Only ``value`` is required; an offer not made is None."""

    #: What the statistic is called in a result's heading and in messages.
    name = "statistic"
    #: One label a parameter.
    labels: tuple[Hashable, ...] = ("estimate",)
    #: The result is shown as a number rather than as a vector.
    scalar = True
    #: The value depends on where the sites are, so resampled rows must be moved into place.
    reads_sites = False
    #: ``value`` runs a user's code or much Python, so workers should be processes.
    python_bound = False

    @abstractmethod
    def value(self, sample: Sample) -> Array:
        """(p,). Raises ``NoSolution`` where the statistic is undefined."""

    def scales(self, sample: Sample) -> tuple[Scale, ...]:
        """The range of each parameter."""
        return (REAL,) * len(self.labels)

    def denominators(self, sample: Sample) -> Array:
        """(p,): for a parameter that is a share, the part of the sample that it is a share of."""
        return np.ones(len(self.labels))

    def additive(self, sample: Sample) -> Additive | None:
        """The statistic as a function of means."""
        return None

    def influence(self, sample: Sample) -> Array | None:
        """(n, p), weights included: the estimate's error is about the sum of the rows."""
        return None

    def factors(self, sample: Sample) -> Factors | None:
        """For a regression, whose values are the response and then the design matrix."""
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
        return independent_error(influence, 1)

    def warnings(self, sample: Sample) -> tuple[str, ...]:
        """Reasons to distrust the interval, whichever method makes it."""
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
        fits = _FITS.setdefault(sample, {})
        if self not in fits:
            fits[self] = fit(sample)
        return fits[self]


def independent_error(influence: Array, n_fitted: int) -> Array:
    """(p,): the root of the sum of squared influence values, times n / (n - ``n_fitted``)."""
    n = len(influence)
    return np.sqrt(np.einsum("ij,ij->j", influence, influence) * n / max(n - n_fitted, 1))


class AdditiveStatistic(Statistic):
    """A statistic whose value and influence both follow from its additive form."""

    #: Why the statistic can be undefined, and what to do about it.
    undefined = "is undefined for these data."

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
