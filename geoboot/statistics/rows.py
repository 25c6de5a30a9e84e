"""A plain function of a table's rows."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.errors import NoSolution
from geoboot.core.sample import Sample
from geoboot.statistics.base import Statistic
from geoboot.statistics.outputs import Layout, function_name


class RowFunction(Statistic):
    """``function(table.iloc[sample.rows])``, with ``weights=`` if it has that parameter."""

    python_bound = True

    def __init__(
        self, function: Callable[..., Any], table: pd.DataFrame, layout: Layout | None = None
    ) -> None:
        self.function, self.table = function, table
        self.takes_weights = _takes_weights(function)
        self.name = function_name(function)
        self._layout = layout or Layout()
        self.labels, self.scalar = self._layout.labels, self._layout.scalar

    @classmethod
    def probed(
        cls, function: Callable[..., Any], table: pd.DataFrame, sample: Sample
    ) -> "RowFunction":
        """The statistic with the labels that the function gives on this sample."""
        output = cls(function, table)._call(sample)
        statistic = cls(function, table, Layout.of(output))
        statistic._once(sample, lambda _: statistic._layout.read(output))
        return statistic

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

    def _call(self, sample: Sample) -> Any:
        # take() copies, so the function cannot change the user's data.
        rows = self.table.take(np.arange(sample.n) if sample.rows is None else sample.rows)
        rows.index = pd.RangeIndex(sample.n)
        if not self.takes_weights:
            return self.function(rows)
        weights = np.ones(sample.n) if sample.weights is None else sample.weights.copy()
        return self.function(rows, weights=weights)


def _takes_weights(function: Callable[..., Any]) -> bool:
    try:
        return "weights" in inspect.signature(function).parameters
    except (TypeError, ValueError):  # Some compiled functions have no signature.
        return False
