"""What a user's function returns, as labelled numbers."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError


def function_name(function: Any) -> str:
    """What to call a user's function in a heading."""
    function = function.func if isinstance(function, partial) else function
    name = getattr(function, "__name__", "")
    return name if name.isidentifier() else "statistic"


def estimates_in(output: Any) -> Any:
    """The output, or of one of scipy's results the fields that are estimates: no p-value."""
    if not (isinstance(output, tuple) and type(output).__module__.startswith("scipy.")):
        return output
    fields = dict(zip(output._fields, output, strict=False))  # type: ignore[attr-defined]
    kept = {name: each for name, each in fields.items() if name not in ("pvalue", "stderr")}
    if len(kept) == len(fields):
        return output
    return kept if len(kept) > 1 else next(iter(kept.values()))


def _numbers(output: Any) -> Array:
    if isinstance(output, Mapping):
        output = list(output.values())
    try:
        if output is pd.NA:
            return np.array(np.nan)
        if isinstance(output, pd.Series) and output.dtype.kind in "biuf":
            return output.to_numpy(float, na_value=np.nan)
        numbers = np.asarray(output)
        if numbers.dtype == object:
            numbers = np.array(numbers.tolist())
    except (TypeError, ValueError):
        numbers = np.array(None)
    if numbers.dtype.kind not in "biuf":
        raise GeobootError(
            f"The function returned {repr(output)[:80]}, which is not numeric. Return a number, "
            "an array or a Series of numbers."
        )
    if numbers.ndim > 1 or numbers.size == 0:
        raise GeobootError(
            f"The function returned values of shape {numbers.shape}. Return a number or a flat, "
            "non-empty array or Series; .ravel() or .stack() flattens a table."
        )
    return numbers.astype(float)


def _names(output: Any) -> tuple[Hashable, ...] | None:
    return tuple(output.keys()) if isinstance(output, pd.Series | Mapping) else None


@dataclass(frozen=True)
class OutputLabels:
    """The labels of a function's output, learnt from one call."""

    labels: tuple[Hashable, ...] = ("estimate",)
    scalar: bool = True

    @classmethod
    def of(cls, output: Any) -> "OutputLabels":
        numbers = _numbers(output)
        if numbers.ndim == 0:
            return cls()
        labels = _names(output) or tuple(range(len(numbers)))
        if len(set(labels)) < len(labels):
            raise GeobootError(
                f"The function returned repeated labels, {labels[:6]}. Give each value its own."
            )
        return cls(labels, scalar=False)

    def read(self, output: Any) -> Array:
        """(p,) in the order of the labels; NaN for a label that is absent, as a group may be."""
        numbers, names = np.atleast_1d(_numbers(output)), _names(output)
        if names is None or self.scalar or names == self.labels:
            if len(numbers) == len(self.labels):
                return numbers
            change = f"{len(self.labels)} value(s) on the data but {len(numbers)} on other rows"
        elif new := [name for name in names if name not in self.labels]:
            change = f"the label {new[0]!r} on some rows but not on the data"
        else:
            found = dict(zip(names, numbers, strict=True))
            return np.array([found.get(label, np.nan) for label in self.labels])
        raise GeobootError(
            f"The function returned {change}. It must return the same quantities every time."
        )
