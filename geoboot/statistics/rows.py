"""A plain function of a table's rows, or of its columns."""

import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import GeobootError, NoSolution, check_arguments
from geoboot.core.sample import Sample
from geoboot.statistics.base import Statistic
from geoboot.statistics.outputs import OutputLabels, estimates_in, function_name

_HOW = (
    "It is given a DataFrame, as in lambda rows: rows['zinc'].median(), or else one array for each "
    "column that is named, as in estimate(function, ['observed', 'predicted'])."
)


class RowFunction(Statistic):
    """``function(table.iloc[sample.rows])``, with ``weights=`` if it has that parameter.

    ``numeric`` names the columns that ``sample.values`` holds. Where a method has simulated new
    values, the function sees those. With ``arrays``, it is given those columns one by one.
    """

    python_bound = True

    def __init__(
        self,
        function: Callable[..., Any],
        table: pd.DataFrame,
        numeric: Sequence[Hashable] = (),
        arrays: Sequence[Hashable] = (),
    ) -> None:
        self.function, self.table, self._arrays = function, table, arrays
        known = ("weights", "sample_weight") if arrays else ("weights",)
        self._keywords = [name for name in known if name in _parameters(function)][:1]
        self.takes_weights = bool(self._keywords)
        check_arguments(function, len(arrays) or 1, _HOW, **dict.fromkeys(self._keywords))
        self.name = function_name(function)
        self._observed = {name: table[name].to_numpy(float, na_value=np.nan) for name in numeric}
        self._layout = OutputLabels()

    @classmethod
    def probed(
        cls,
        function: Callable[..., Any],
        table: pd.DataFrame,
        sample: Sample,
        numeric: Sequence[Hashable] = (),
        named: Sequence[Hashable] = (),
    ) -> "RowFunction":
        """The statistic with the labels that the function gives on this sample.

        It is given the table, unless it needs an argument for each of the ``named`` columns. One
        that might take either, and fails on the table, is tried on the arrays.
        """
        needed = _needed_arguments(function)
        try:
            return cls(function, table, numeric)._probed(sample)
        except Exception as error:
            if needed > 1 and needed != len(named):
                raise GeobootError(
                    f"The function needs {needed} arguments, but is called with {len(named) or 1}. "
                    + _HOW
                ) from error
            if needed <= 1:
                if named and (len(named) == 1 or _takes_any_arrays(function)):
                    with suppress(Exception):
                        return cls(function, table, numeric, named)._probed(sample)
                raise
        return cls(function, table, numeric, named)._probed(sample)

    def _probed(self, sample: Sample) -> Self:
        output = self._call(sample)
        layout = self._layout = OutputLabels.of(output)
        self.labels, self.scalar = layout.labels, layout.scalar
        self._once(sample, lambda _: layout.read(output))
        return self

    def value(self, sample: Sample) -> Array:
        value = self._once(sample, lambda rows: self._layout.read(self._call(rows)))
        if not np.all(finite := np.isfinite(value)):
            first = int(np.argmin(finite))
            where = "" if self.scalar else f" for {self.labels[first]!r}"
            raise NoSolution(
                f"The function returned {value[first]}{where}. It must return finite numbers: "
                "look for missing values or a division by zero."
            )
        return value.copy()

    def warnings(self, sample: Sample) -> tuple[str, ...]:
        value = self.value(sample)
        found = self._totals(sample, value) + self._extremes(sample, value)
        if sample.weights is not None and not self.takes_weights:
            found += (
                Diagnostic(
                    "weights_ignored",
                    "The function has no parameter called weights, so the cells are not weighted "
                    "by their area. Give it one, or pass weights=False.",
                ),
            )
        return found

    def _totals(self, sample: Sample, value: Array) -> tuple[str, ...]:
        """Subsamples and resamples have other sizes than the data, which a total would measure."""
        try:
            twice = self._layout.read(self._call(sample.take(np.tile(np.arange(sample.n), 2))))
        except Exception:  # Under some methods, the function need not work on repeated rows.
            return ()
        if not np.any(np.abs(twice - 2 * value) < 0.01 * np.abs(value)):
            return ()
        return (
            Diagnostic(
                "function_is_total",
                "The function grows with the number of rows, as a sum or a count does, so its "
                "interval can be far off. Estimate a mean or a share, and multiply its limits.",
            ),
        )

    def _extremes(self, sample: Sample, value: Array) -> tuple[str, ...]:
        for name, column in zip(self._observed, sample.values.T, strict=False):
            column = column[np.isfinite(column)]
            ends = [column.min(), column.max()] if len(column) > 1 else []
            # An end that many sites share, such as no rain, can be an ordinary quantile.
            lone = [end for end in ends if np.count_nonzero(column == end) == 1]
            if lone and np.isin([*lone, np.ptp(column)], value).any():
                return (
                    Diagnostic(
                        "function_is_extreme",
                        f"The function returns the least or the greatest value of {name!r}, or "
                        "their difference. Extremes have no valid interval; estimate a quantile "
                        "instead.",
                    ),
                )
        return ()

    def _call(self, sample: Sample) -> Any:
        positions = np.arange(sample.n) if sample.rows is None else sample.rows
        # A plain take() of all rows in order may share its memory with the user's data.
        rows = self.table.take(positions).copy()
        rows.index = pd.RangeIndex(sample.n)
        for j, (name, observed) in enumerate(self._observed.items()):
            if not np.array_equal(observed[positions], sample.values[:, j], equal_nan=True):
                rows[name] = sample.values[:, j].copy()
        weights = np.ones(sample.n) if sample.weights is None else sample.weights.copy()
        given = [rows[name].to_numpy(copy=True) for name in self._arrays] or [rows]
        return estimates_in(self.function(*given, **dict.fromkeys(self._keywords, weights)))


def _parameters(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):  # Some compiled functions have no signature.
        return {}


def _needed_arguments(function: Callable[..., Any]) -> int:
    """The count of its positional parameters that have no default, but for the weights."""
    return sum(
        each.kind <= each.POSITIONAL_OR_KEYWORD and each.default is each.empty
        for name, each in _parameters(function).items()
        if name not in ("weights", "sample_weight")
    )


def _takes_any_arrays(function: Callable[..., Any]) -> bool:
    """Whether its optional arguments are data. Those of most functions are settings."""
    kinds = [each.kind for each in _parameters(function).values()]
    return inspect.Parameter.VAR_POSITIONAL in kinds or list(_parameters(function))[:2] in (
        ["x", "y"],
        ["a", "b"],
    )
