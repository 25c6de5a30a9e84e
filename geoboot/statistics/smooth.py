"""A user's smooth function of the column means."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, NoSolution, check_arguments, nearest_name
from geoboot.core.sample import Sample
from geoboot.statistics.base import Additive, AdditiveStatistic
from geoboot.statistics.forms import column_means, standardisation
from geoboot.statistics.outputs import OutputLabels, function_name

#: How many rows of a vectorised answer are checked against calls of their own.
_CHECKED = 5


class _Means(np.ndarray):
    """Column means on the first axis, which can also be looked up by name."""

    names: tuple[Hashable, ...] = ()

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            if key not in self.names:
                raise GeobootError(
                    f"The function asks for the mean of {key!r}, which is not among its columns. "
                    f"{nearest_name(key, self.names)}"
                )
            key = self.names.index(key)
        return np.asarray(self)[key]


class SmoothFunction(AdditiveStatistic):
    """A statistic that is a differentiable function of the means of some columns.

    This is the smooth function model of Nordman and Lahiri (2004, section 2) and Shao (2010,
    section 3). It works with every method, and a resample costs no more than one of a mean.

    Parameters
    ----------
    h : callable
        Takes the means, in the order of ``columns``, and returns a number, an array or a Series.
        The means can be read as ``m[0]``, as ``m["zinc"]``, or by unpacking. If ``h`` uses only
        NumPy operations, it is called on many resamples at once.

    References
    ----------
    Nordman, D. J. and Lahiri, S. N. (2004). On optimal spatial subsample size for variance
    estimation. *Annals of Statistics* 32, 1981-2027. https://doi.org/10.1214/009053604000000779

    Shao, X. (2010). The dependent wild bootstrap. *Journal of the American Statistical Association*
    105, 218-235. https://doi.org/10.1198/jasa.2009.tm08744

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> share = geoboot.SmoothFunction(lambda m: m["lead"] / (m["lead"] + m["zinc"]))
    >>> round(soil.spboot.estimate(share, ["lead", "zinc"]).estimate, 3)
    0.246
    """

    python_bound = True

    def __init__(self, h: Callable[[Any], Any]) -> None:
        if not callable(h):
            raise GeobootError(
                f"SmoothFunction was given {h!r}. Give a function of the column means, such as "
                "lambda m: m[0] / m[1]."
            )
        check_arguments(h, 1, "The means arrive together, as in lambda m: m[0] / m[1].")
        self.h = h
        self.name = function_name(h)
        self._names: tuple[Hashable, ...] = ()
        self._layout = OutputLabels()

    def __repr__(self) -> str:
        return f"SmoothFunction({self.h!r})"

    def for_columns(self, names: Iterable[Hashable]) -> "SmoothFunction":
        """This function of the means of the named columns, with its labels known."""
        bound = copy(self)
        bound._names = tuple(names)
        rising = np.linspace(0.2, 0.4, len(bound._names))
        # The labels are needed before any data, and the function's domain is unknown.
        for trial in (rising, rising[::-1], 100 * rising, 100 * rising[::-1]):
            if (output := bound._try(trial)) is not None:
                bound._layout = OutputLabels.of(output[0])
                break
        bound.labels, bound.scalar = bound._layout.labels, bound._layout.scalar
        return bound

    def additive(self, sample: Sample) -> Additive:
        centre, spread = standardisation(sample, sample.values)
        # A step far below the standard error sees no curvature, but must survive rounding.
        steps = np.maximum(1e-3 * spread / np.sqrt(sample.n), 1e-11 * np.abs(centre))
        return _SmoothForm(self, centre, spread, steps)

    def value(self, sample: Sample) -> Array:
        means = column_means(sample, sample.values)
        value = self._one(means)
        if not np.all(np.isfinite(value)):
            raise NoSolution(
                f"The function is not finite at the column means {means.tolist()}. Check its "
                "domain, and the order of the columns."
            )
        return value

    def _call(self, means: Array) -> Any:
        named = np.array(means).view(_Means)
        named.names = self._names
        with np.errstate(all="ignore"):
            return self.h(named)

    def _try(self, means: Array) -> tuple[Any] | None:
        """The function's output in a tuple, or None outside its domain."""
        try:
            return (self._call(means),)
        except (ArithmeticError, np.linalg.LinAlgError):
            return None
        except ValueError as error:
            # The math module raises where NumPy gives NaN. Any other error is the user's to see.
            if str(error).startswith(("math domain", "expected a")):
                return None
            raise

    def _one(self, means: Array) -> Array:
        output = self._try(means)
        return np.full(len(self.labels), np.nan) if output is None else self._layout.read(output[0])

    def _each(self, rows: Array) -> Array:
        """(m, p) from (m, k) means, by one call for each row."""
        return np.reshape([self._one(row) for row in rows], (len(rows), len(self.labels)))

    def _many(self, rows: Array) -> Array:
        """The same from one call for all rows, if the function gives the same answers that way."""
        if len(rows) > 4 * _CHECKED:
            checked = np.linspace(0, len(rows) - 1, _CHECKED).astype(int)
            expected = self._each(rows[checked])
            with suppress(Exception):  # Any failure only means that it takes one row at a time.
                output = self._call(rows.T)
                if isinstance(output, Mapping | pd.Series | pd.DataFrame):
                    output = [output[label] for label in self.labels]
                together = np.asarray(output, float).reshape(len(self.labels), len(rows)).T
                if np.allclose(together[checked], expected, rtol=1e-13, atol=0, equal_nan=True):
                    return together
        return self._each(rows)


@dataclass(frozen=True, eq=False)
class _SmoothForm(Additive):
    function: SmoothFunction
    centre: Array
    spread: Array
    steps: Array

    def terms(self, values: Array) -> Array:
        return (values - self.centre) / self.spread

    def finish(self, means: Array) -> Array:
        return self._at(means * self.spread + self.centre, self.function._many)

    def gradient(self, means: Array) -> Array:
        point = means * self.spread + self.centre
        # Points this close together could not reveal a wrongly vectorised function.
        call = self.function._each if means.ndim == 1 else self.function._many
        above, below = (point[..., None, :] + sign * np.diag(self.steps) for sign in (1, -1))
        taken = np.diagonal(above - below, axis1=-2, axis2=-1) / self.spread
        return np.swapaxes(
            (self._at(above, call) - self._at(below, call)) / taken[..., None], -1, -2
        )

    def _at(self, points: Array, call: Callable[[Array], Array]) -> Array:
        values = call(points.reshape(-1, points.shape[-1]))
        values = np.where(np.isfinite(values), values, np.nan)
        return values.reshape(*points.shape[:-1], values.shape[-1])
