"""The likelihood's maximum where a function of the parameters is held fixed."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError
from geoboot.methods.likelihood.fits import JointFit
from geoboot.methods.likelihood.models import Model, Scaling, Slopes
from geoboot.methods.likelihood.profile import Profile

#: Of a standard error, for the constraints' slopes.
_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class _ConstrainedModel(Model):
    """A model whose statistic is a function of that of another."""

    inner: Model
    function: Callable[[Array], Array]

    @property
    def smooth(self) -> bool:
        return self.inner.smooth

    def sums(self, point: Array) -> Array:
        return self.inner.sums(point)

    def slopes(self, point: Array, multiplier: Array, weights: Array) -> Slopes:
        return self.inner.slopes(point, multiplier, weights)

    def reframed(self, inner: Scaling) -> Model:
        return replace(self, scaling=self.scaling.within(inner), inner=self.inner.reframed(inner))

    def shortfall(self, point: Array, index: Array, null: Array) -> tuple[Array, Array]:
        values, gradient = self.inner.statistic(point)
        return null - self.function(values)[index], _along(self.function, values, gradient)[index]


def _along(function: Callable[[Array], Array], at: Array, directions: Array) -> Array:
    """(q, m): the function's slopes along the columns of (p, m) ``directions``."""
    changes = [function(at + step) - function(at - step) for step in _STEP * directions.T]
    return np.transpose(changes) / (2 * _STEP)


def fit_of_sums(fit: JointFit, weights: Array) -> JointFit:
    """The same likelihood, reporting the sums of its parameters with these (p, m) weights."""
    other, function = copy(fit), partial(np.matmul, weights.T)
    other.model = _ConstrainedModel(fit.model.scaling, weights.shape[1], fit.model, function)
    other.estimate, other.projection = fit.estimate @ weights, weights.T @ fit.projection
    other.covariance = weights.T @ fit.covariance @ weights
    return other


def constrained_deviance(fit: JointFit, function: Callable[[Array], Array]) -> tuple[float, Array]:
    """The scaled ``-2 log(R / R_max)`` where the function is zero, and its (q, p) slopes.

    Van Hala, Nordman and Zhu (2015, after Theorem 2) give it a chi-square limit.
    """
    errors = np.sqrt(np.diag(fit.covariance))
    slopes = _along(function, fit.estimate, np.diag(errors))
    count, lengths = len(slopes), np.linalg.norm(slopes, axis=1, keepdims=True)
    if not (np.isfinite(slopes).all() and lengths.all()) or (
        np.linalg.matrix_rank(slopes / lengths, tol=1e-6) < count
    ):
        raise GeobootError(
            f"Near the estimate, the {count} constraint(s) are undefined, constant or repeat each "
            "other. Give each once, as a number that is zero under the hypothesis."
        )
    model = _ConstrainedModel(fit.model.scaling, count, fit.model, function)
    origin = np.zeros(model.scaling.basis.shape[1])
    peak = Profile(model, np.arange(count), np.zeros(count)).peak(origin)
    return fit.deviance(peak), slopes / errors
