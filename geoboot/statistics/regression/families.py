"""The families of generalised linear models: what a fit needs of each, given the predictor."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, check_choice
from geoboot.statistics.scales import POSITIVE, SHARE, Scale


@dataclass(frozen=True)
class Family:
    """A distribution with its link. The functions take the response and the linear predictor.

    Attributes
    ----------
    title
        What its regression is called.
    deviance
        Of each row.
    residuals
        Each row's score, which is the slope of its log likelihood, and the score's variance.
    canonical
        That variance is also the rate at which the score falls.
    highest, needs
        The largest response, and the range in words, if it is to be checked.
    """

    name: str
    title: str
    link: Scale
    deviance: Callable[[Array, Array], Array]
    residuals: Callable[[Array, Array], tuple[Array, Array]]
    canonical: bool = True
    highest: float = np.inf
    needs: str | None = None

    @classmethod
    def of(
        cls,
        title: str,
        link: Scale,
        variance: Callable[[Array], Array],
        deviance: Callable[[Array, Array], Array],
    ) -> "Family":
        """Any other, from its ``variance(mean)`` and ``deviance(response, mean)``."""
        parts = partial(_deviance, link, deviance), partial(_residuals, link, variance)
        return cls(title, title, link, *parts, canonical=False)

    def guess(self, response: Array, mean: float) -> Array:
        """A predictor to start from."""
        return self.link.forward((response + mean) / 2)

    def goodness_of_fit(
        self, response: Array, shares: Array, predictor: Array, null: Array
    ) -> tuple[str, float]:
        """The share of the deviance about the ``null`` predictor that ``predictor`` removes."""
        left, whole = (shares @ self.deviance(response, each) for each in (predictor, null))
        return "deviance R²", float(1 - left / whole) if whole > 0 else np.nan

    def check(self, response: Array) -> None:
        """Refuse a response outside the family's range."""
        outside = (response < 0) | (response > self.highest)
        if self.needs and outside.any():
            raise GeobootError(
                f"family={self.name!r} needs {self.needs}, but {np.count_nonzero(outside):,} "
                f"value(s) are not, such as {response[outside][0]:g}. Recode the response, or "
                "use family='gaussian'."
            )


def _deviance(
    link: Scale, of_mean: Callable[[Array, Array], Array], response: Array, predictor: Array
) -> Array:
    with np.errstate(all="ignore"):
        return of_mean(response, link.inverse(predictor))


def _residuals(
    link: Scale, variance: Callable[[Array], Array], response: Array, predictor: Array
) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):
        mean = link.inverse(predictor)
        slope = link.slope(mean)
        gain = 1 / (variance(mean) * slope)
        return (response - mean) * gain, gain / slope


def _binomial(response: Array, predictor: Array) -> tuple[Array, Array]:
    # Both tails are computed, since one minus a mean near one would round to zero.
    mean, rest = scipy.special.expit(predictor), scipy.special.expit(-predictor)
    return response * rest - (1 - response) * mean, mean * rest


def _binomial_deviance(response: Array, predictor: Array) -> Array:
    entropy = scipy.special.entr(response) + scipy.special.entr(1 - response)
    return 2 * (np.logaddexp(0, predictor) - response * predictor - entropy)


def _poisson(response: Array, predictor: Array) -> tuple[Array, Array]:
    mean = np.exp(np.minimum(predictor, 600))
    return response - mean, mean


def _poisson_deviance(response: Array, predictor: Array) -> Array:
    mean = np.exp(np.minimum(predictor, 600))
    return 2 * (mean - response * (1 + predictor) - scipy.special.entr(response))


FAMILIES = {
    "binomial": Family(
        "binomial",
        "logistic regression",
        SHARE,
        _binomial_deviance,
        _binomial,
        highest=1.0,
        needs="a response between 0 and 1 (True or False, or a share with the trials as weights)",
    ),
    "poisson": Family(
        "poisson",
        "Poisson regression",
        POSITIVE,
        _poisson_deviance,
        _poisson,
        needs="a response of at least 0",
    ),
}


def family_of(family: str | Family) -> Family | None:
    """The family of this name. None for the Gaussian, which is fitted by least squares."""
    if isinstance(family, Family):
        return family
    check_choice("family", family, ("gaussian", *FAMILIES))
    return FAMILIES.get(family)
