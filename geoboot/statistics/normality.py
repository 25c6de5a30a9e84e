"""Moment conditions that hold if a column, or the errors of a regression, are normal."""

from functools import partial

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.core.errors import NoSolution
from geoboot.core.sample import Sample
from geoboot.statistics.base import Equations, Statistic

#: Sets 1, 2 and 3 of Van Hala, Nordman and Zhu (2015, section 5.2), by the conditions they add.
CONDITIONS = ("skewness", "moments", "probability")
#: On fewer values, the first four powers are linearly dependent.
_FEWEST_VALUES = 5


class NormalErrors(Statistic):
    """The parameters of ``location``, a mean or a regression, and then the errors' variance.

    The values are the response and then the design matrix, if there is one.
    """

    name = "normal model"
    scalar = False

    def __init__(self, location: Statistic, conditions: str) -> None:
        self.location, self.conditions = location, conditions
        self.labels = (*(("mean",) if location.scalar else location.labels), "variance")

    def value(self, sample: Sample) -> Array:
        coefficients = self.location.value(sample)
        variance = sample.shares @ _errors(sample.values, coefficients) ** 2
        if np.sqrt(variance) <= 1e-13 * np.abs(sample.values[:, 0]).max():
            raise NoSolution(
                "The values, or the residuals, are constant, so they have no distribution to test."
            )
        if (count := len(np.unique(sample.values[:, 0]))) < _FEWEST_VALUES:
            raise NoSolution(
                f"The column has only {count} distinct values, so it is not normal, and the test's "
                "equations cannot vary independently. Test a continuous column."
            )
        return np.append(coefficients, variance)

    def equations(self, sample: Sample) -> Equations:
        return Equations(partial(_terms, self.conditions), self.value(sample))


def _errors(values: Array, coefficients: Array) -> Array:
    fitted = coefficients[0] if values.shape[1] == 1 else values[:, 1:] @ coefficients
    return values[:, 0] - fitted


def _terms(conditions: str, values: Array, parameters: Array) -> Array:
    errors = _errors(values, parameters[:-1])
    variance, squares = parameters[-1], errors * errors
    columns = [errors if values.shape[1] == 1 else values[:, 1:] * errors[:, None]]
    columns.append(squares - variance)
    if conditions == "probability":
        columns.append(scipy.special.ndtr(errors / np.sqrt(variance)) - 0.5)
    else:
        columns.append(squares * errors)
    if conditions == "moments":
        columns.append(squares * squares - 3 * variance**2)
    return np.column_stack(columns)
