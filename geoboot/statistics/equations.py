"""A statistic defined by the user's own estimating equations."""

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, NoSolution
from geoboot.core.sample import Sample
from geoboot.statistics.base import Equations, Statistic
from geoboot.statistics.moment_slopes import is_linear
from geoboot.statistics.moment_solver import Solution, refine, solve


class EstimatingEquations(Statistic):
    """The parameters at which the functions ``g`` have mean zero.

    With more equations than parameters, ``EmpiricalLikelihood`` maximises the likelihood (Van
    Hala, Nordman and Zhu 2015, section 4.3), the other methods take the two-step generalised
    method of moments (Hansen 1982), and ``moment_test`` tests whether all can hold at once.

    Parameters
    ----------
    g : callable
        ``g(data, parameters)`` gets a DataFrame of the chosen columns and returns one value a row
        for each equation: a list of columns, an (n, r) array or a DataFrame, or just a column if
        there is one equation. Each row of the result must depend on that row of ``data`` alone.
        It may jump, as an indicator does.
    start : float, list, dict or Series
        Where the search begins. ``g`` gets its parameters in the same form: a number for a number,
        an array for a list, and a Series for a dict or a Series, whose keys label the result.

    References
    ----------
    Van Hala, M., Nordman, D. J. and Zhu, Z. (2015). Empirical likelihood for irregularly located
    spatial data. *Statistica Sinica* 25, 1399-1420. https://doi.org/10.5705/ss.2013.385

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> def moments(data, at):
    ...     return [data["elev"] - at["mean"], (data["elev"] - at["mean"]) ** 2 - at["variance"]]
    >>> equations = geoboot.EstimatingEquations(moments, start={"mean": 8, "variance": 1})
    >>> soil.spboot.estimate(equations, "elev").estimate.round(2).tolist()
    [8.17, 1.11]
    """

    name = "estimating equations"
    python_bound = True

    def __init__(self, g: Callable[[pd.DataFrame, Any], Any], start: Any) -> None:
        if not callable(g):
            raise GeobootError(f"g={g!r} is not a function. Give g(data, parameters).")
        named = isinstance(start, Mapping | pd.Series)
        try:
            numbers = np.array([value for _, value in start.items()] if named else start, float)
        except (TypeError, ValueError):
            numbers = np.array([])
        if numbers.ndim > 1 or not numbers.size or not np.isfinite(numbers).all():
            raise GeobootError(
                f"start={start!r} cannot be used. Give a finite number for each parameter: one "
                "number, a list, or a dict of names and numbers."
            )
        self.g, self.start = g, start
        self.scalar = numbers.ndim == 0
        if not self.scalar:
            self.labels = tuple(start.keys()) if named else tuple(range(len(numbers)))
        self._start = numbers.reshape(-1)
        self._names = pd.Index(self.labels) if named else None
        self._columns: pd.Index | None = None

    def __repr__(self) -> str:
        return f"EstimatingEquations({getattr(self.g, '__name__', self.g)}, start={self.start!r})"

    def for_columns(self, names: Sequence[Hashable]) -> "EstimatingEquations":
        """A copy that hands ``g`` its data under these column names."""
        bound = copy.copy(self)
        bound._columns = pd.Index(names)
        return bound

    def value(self, sample: Sample) -> Array:
        return self._solve(sample).parameters.copy()

    def influence(self, sample: Sample) -> Array:
        solution = self._solve(sample)
        effects = solution.local.values @ solution.projection.T
        return (effects - sample.shares @ effects) * sample.shares[:, None]

    def equations(self, sample: Sample) -> Equations:
        solution = self._solve(sample)
        terms, local = partial(self._terms, sample.values), solution.local
        try:
            with np.errstate(all="ignore"):
                linear = local.smooth and is_linear(terms, solution.parameters, local.steps)
        except (ArithmeticError, ValueError):
            linear = False  # The probe left the domain of g, and a linear g has no such limit.
        return Equations(self._terms, solution.parameters, linear, local.smooth)

    def centred(self, sample: Sample, expected: Array) -> Callable[[Array], Array]:
        solution = self._solve(sample)
        drift = (expected * sample.shares) @ solution.local.values

        def solve_resample(counts: Array) -> Array:
            shares = counts * sample.shares
            with np.errstate(all="ignore"):
                return refine(
                    lambda at: (shares @ self._terms(sample.values, at) - drift) / shares.sum(),
                    solution,
                )

        return solve_resample

    def _solve(self, sample: Sample) -> Solution:
        return self._once(sample, self._search)

    def _search(self, sample: Sample) -> Solution:
        terms = partial(self._terms, sample.values)
        with np.errstate(all="ignore"):
            undefined = np.count_nonzero(~np.isfinite(terms(self._start)).all(axis=1))
            if undefined:
                raise NoSolution(
                    f"g is not finite in {undefined} of {sample.n} rows at start={self.start!r}. "
                    "Give a start at which it is defined, or leave those rows out."
                )
            return solve(terms, self._start, sample.shares)

    def _terms(self, values: Array, parameters: Array) -> Array:
        """(n, r): what ``g`` returns. It works on copies, so it may write to them."""
        given: Any = float(parameters[0]) if self.scalar else parameters.copy()
        if self._names is not None:
            given = pd.Series(given, self._names)
        with np.errstate(all="ignore"):
            result = self.g(pd.DataFrame(values, columns=self._columns, copy=True), given)
        terms = _as_columns(result, len(values))
        if terms.shape[1] < len(parameters):
            raise GeobootError(
                f"g returns {terms.shape[1]} equation(s) for {len(parameters)} parameters. Give "
                "at least one equation for each parameter."
            )
        return terms


def _as_columns(result: Any, n: int) -> Array:
    if isinstance(result, Mapping):
        result = list(result.values())
    listed = isinstance(result, list | tuple) and len(result) > 0 and np.ndim(result[0]) > 0
    try:
        terms = np.asarray(np.column_stack(result) if listed else result, float)
    except (TypeError, ValueError):
        found = "columns of unequal length, or values that are not numbers"
    else:
        if terms.ndim in (1, 2) and n in terms.shape:
            return (terms if len(terms) == n else terms.T).reshape(n, -1)
        found = "None" if result is None else f"an array of shape {terms.shape}"
    raise GeobootError(
        f"g returned {found} for {n} rows. Return one value a row for each equation, not their "
        "mean: for example [data['z'] - mean, (data['z'] - mean) ** 2 - variance]."
    )
