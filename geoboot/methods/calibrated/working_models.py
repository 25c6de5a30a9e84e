"""Steps 4 and 5: the working models, their likelihood, and their forecasts of the error.

A working *model* mixes two kernels, of which the second is mostly white noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import groupby

import numpy as np

from geoboot.core.arrays import Array
from geoboot.methods.calibrated.constants import (
    FORECAST_EVENNESS,
    FORECAST_SHRINKAGE,
    HALF_WEIGHT_RANK,
    MOST_FORECAST_GAIN,
    VARIANCE_FLOOR,
)
from geoboot.methods.calibrated.prior import Traits, working_models

#: For some k kernels and (k, m, contrasts) vectors: (k, m, ...) products of each with its own.
Form = Callable[[slice, Array], Array]


@cache
def _batches() -> list[tuple[slice, Array]]:
    """Runs of k kernels that are each in m models, with the (k, m) models. White noise is not."""
    main, _, rest = working_models()
    users = [np.flatnonzero((main == each) | (rest == each)) for each in range(main.max() + 1)]
    runs = [list(run) for _, run in groupby(range(len(users)), lambda each: len(users[each]))]
    return [(slice(run[0], run[-1] + 1), np.array(users[run[0] : run[-1] + 1])) for run in runs]


@dataclass(frozen=True, eq=False)
class ContrastVariances:
    """The variances of q contrasts, from which data give each working model a likelihood.

    Attributes
    ----------
    by_kernel
        (kernels, q). The last kernel is white noise.
    eigenvalues
        (q,), descending: they rank the contrasts from smooth to rough.
    traits
        What the models' prior weights need to know of the layout.
    """

    by_kernel: Array
    eigenvalues: Array
    traits: Traits

    @cached_property
    def ranks(self) -> Array:
        """(q,): from one; contrasts that are equally smooth share their mean rank."""
        drops = -np.diff(self.eigenvalues) > 1e-7 * np.abs(self.eigenvalues[1:])
        ties = np.concatenate([[0], np.cumsum(drops)])
        return (np.bincount(ties, np.arange(1, len(ties) + 1)) / np.bincount(ties))[ties]

    @cached_property
    def emphasis(self) -> Array:
        """(q,): each contrast's power in the likelihood. Their sum is its degrees of freedom."""
        return 1 / (1 + (self.ranks / HALF_WEIGHT_RANK) ** 4)

    @cached_property
    def mixture(self) -> Array:
        """(models, kernels): how much of each kernel a model holds, for a mean variance of one."""
        main, share, rest = working_models()
        size = self.by_kernel @ self.emphasis / self.emphasis.sum()
        mixture, rows = np.zeros((len(main), len(size))), np.arange(len(main))
        mixture[rows, main] = share / size[main]
        mixture[rows, rest] = (1 - share) / size[rest]
        return mixture

    @cached_property
    def precision(self) -> Array:
        """(models, q): each contrast's emphasis over its variance."""
        return self.emphasis / (self.mixture @ self.by_kernel + VARIANCE_FLOOR)

    @cached_property
    def _log_determinant(self) -> Array:
        return np.log(self.precision) @ self.emphasis / 2

    def fit(self, contrasts: Array) -> tuple[Array, Array, Array]:
        """Each model's likelihood over the best one's, and its fitted sill: both (p, models).

        The (q, p) contrasts are taken as independent and normal. The third result is the log of the
        sill over their mean square.
        """
        df = self.emphasis.sum()
        squares = contrasts.T**2 / df
        seen = np.maximum(squares @ self.emphasis, 1e-300)[:, None]
        sill = (squares + VARIANCE_FLOOR / df * seen) @ self.precision.T
        excess = np.log(sill)
        excess -= np.log(seen)
        logs = excess * (-df / 2)
        logs += self._log_determinant
        logs -= logs.max(axis=1, keepdims=True)
        return np.exp(np.maximum(logs, -100, out=logs), out=logs), sill, excess

    def by_model(self, variances: Array) -> Array:
        """(..., models) from (..., kernels) variances."""
        return variances @ self.mixture.T

    def mixed(self, form: Form, vectors: Array, of_noise: Array) -> Array:
        """(models, p): a ``form`` in each model's own vector, under the kernels that it holds.

        ``of_noise`` (models, p) is its value under white noise.
        """
        total = self.mixture[:, -1:] * of_noise
        for kernels, models in _batches():
            amounts = self.mixture[models, np.arange(kernels.start, kernels.stop)[:, None], None]
            total[models] += amounts * form(kernels, vectors[models]).reshape(*models.shape, -1)
        return total


@dataclass(frozen=True, eq=False)
class Forecast:
    """Each model's linear forecast, from the contrasts, of the score along the constant vector.

    An average counts a crowd of sites in full, although they repeat each other, and gives no extra
    weight to the sites on the edge, which speak for the ground beyond. So where the crowded or
    inner sites stand above the rest, the average is more likely too high than too low.

    Attributes
    ----------
    coefficients
        (models, contrasts).
    variance
        (models,): of the forecast, at a sill of one.
    """

    contrasts: ContrastVariances
    coefficients: Array
    variance: Array

    @classmethod
    def of(
        cls, contrasts: ContrastVariances, with_constant: Array, variances: Form, evenness: float
    ) -> "Forecast":
        """From contrasts with these (kernels, contrasts) covariances ``with_constant``.

        ``variances`` gives those of their combinations, and ``evenness`` is that of the cells.
        """
        # The direction takes the contrasts as independent; the best gain along it need not.
        covariance = contrasts.mixture @ with_constant
        direction = covariance * contrasts.precision
        variance = contrasts.mixed(variances, direction, _dots(direction, direction))
        gain = _dots(direction, covariance) / np.maximum(variance, 1e-300)
        gain = np.clip(gain, 0, MOST_FORECAST_GAIN)
        gain *= np.interp(evenness, FORECAST_EVENNESS, (0, FORECAST_SHRINKAGE))
        return cls(contrasts, direction * gain, (variance * gain**2)[:, 0])

    def shifts(self, contrasts: Array, on_constant: Array) -> Array:
        """(p, models): the forecast errors of estimates with these (p,) loadings on the constant.

        ``contrasts`` and the loadings may each be one column for all the estimates.
        """
        return (on_constant * contrasts).T @ self.coefficients.T

    def explained(self, on_constant: Array, crossed: Array) -> Array:
        """(p, models): by how much the forecast lowers the variance of their errors.

        ``crossed`` (kernels, contrasts, p) is the covariance of those errors with the contrasts.
        """
        covariance = self.contrasts.mixed(
            lambda kernels, vectors: vectors @ crossed[kernels],
            self.coefficients,
            self.coefficients @ crossed[-1],
        )
        return on_constant[:, None] * (2 * covariance.T - on_constant[:, None] * self.variance)


def _dots(first: Array, second: Array) -> Array:
    """(models, 1): the products of their rows."""
    return np.einsum("mi,mi->m", first, second)[:, None]
