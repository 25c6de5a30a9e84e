"""Sizes as users give them, and their lengths in a sample's own coordinates."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, nearest_name

Size: TypeAlias = float | str | Sequence[float | str]

SIZE_RULES = ("auto", "plugin", "empirical", "volatility")


def _with_plurals(table: dict[str, float]) -> dict[str, float]:
    spellings = {name: factor for names, factor in table.items() for name in names.split()}
    return spellings | {f"{name}s": value for name, value in spellings.items() if len(name) > 2}


METRES = _with_plurals(
    {
        "mm millimetre millimeter": 1e-3,
        "cm centimetre centimeter": 1e-2,
        "m metre meter": 1.0,
        "km kilometre kilometer": 1e3,
        "ft foot feet": 0.3048,
        "yd yard": 0.9144,
        "mi mile": 1609.344,
    }
)
DAYS = _with_plurals(
    {
        "s sec second": 1 / 86400,
        "min minute": 1 / 1440,
        "h hour": 1 / 24,
        "d day": 1.0,
        "week": 7.0,
        "month": 365.25 / 12,
        "yr year": 365.25,
    }
)
CELLS = ("cell", "cells", "pixel", "pixels")

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]*)\s*")


def is_rule(size: Any) -> bool:
    """Whether ``size`` asks for a size to be picked from the data."""
    return isinstance(size, str) and size in SIZE_RULES


def _parse(size: Any, argument: str) -> tuple[float, str]:
    match = _QUANTITY.fullmatch(size.lower()) if isinstance(size, str) else None
    if match:
        number, unit = float(match[1]), match[2]
    elif isinstance(size, Real) and not isinstance(size, bool):
        number, unit = float(size), ""
    else:
        rules = f", or one of {', '.join(map(repr, SIZE_RULES))}" if argument == "size" else ""
        raise GeobootError(
            f"{argument}={size!r} is not a length. Give a number, text such as '500 m', "
            f"'8 cells' or '30 days', one of those for each axis{rules}."
        )
    if unit and unit not in (known := [*METRES, *DAYS, *CELLS]):
        raise GeobootError(f"{argument}={size!r} has an unknown unit. {nearest_name(unit, known)}")
    if not 0 < number < math.inf:
        raise GeobootError(f"{argument}={size!r} cannot be used. Give a positive, finite length.")
    return number, unit


def check_size(size: Any, argument: str = "size", rules: Collection[str] = SIZE_RULES) -> Size:
    """Check the form of a size before any data is seen, and make it hashable."""
    if isinstance(size, str) and size in rules:
        return size
    if isinstance(size, list | tuple) or np.ndim(size) == 1:
        for each in size:
            _parse(each, argument)
        return tuple(each if isinstance(each, str) else float(each) for each in size)
    _parse(size, argument)
    return size


@dataclass(frozen=True)
class Axis:
    """What the numbers along one axis of a sample mean.

    Attributes
    ----------
    metres, days
        The length of one of the user's units, where it is known.
    cell
        The side of a cell of the user's grid, in the user's units.
    stretch
        Sample coordinates per user's unit. It is 1 except where time stands beside space: there it
        makes one time step as long as one cell, so that distances mean something.
    unknown
        Why the length of a unit is not known, if there is more to say than that there is no CRS.
    """

    metres: float | None = None
    days: float | None = None
    cell: float | None = None
    stretch: float = 1.0
    unknown: str | None = None

    def length(self, size: float | str, argument: str) -> float:
        """One size, in sample coordinates."""
        number, unit = _parse(size, argument)
        if unit in CELLS and self.cell:
            number *= self.cell
        elif unit in METRES and self.metres:
            number *= METRES[unit] / self.metres
        elif unit in DAYS and self.days:
            number *= DAYS[unit] / self.days
        elif unit:
            raise GeobootError(f"{argument}={size!r} cannot be measured: {self._why_not(unit)}")
        return number * self.stretch

    def _why_not(self, unit: str) -> str:
        if unit in CELLS:
            return "the sites are not on a grid. Give a length instead."
        if unit in DAYS:
            return "this axis is not time. Give a length, or one size for each axis."
        if self.days:
            return "this axis is time. Give a duration, or one size for each axis."
        return self.unknown or (
            "the data have no CRS, so their unit is unknown. Give a plain number in the "
            "coordinates' own units, or set the CRS."
        )


@dataclass(frozen=True)
class Units:
    """The axes of a sample, in the order x, y, then any other."""

    axes: tuple[Axis, ...]

    @classmethod
    def plain(cls, ndim: int) -> "Units":
        """Cartesian axes of unknown unit."""
        return cls((Axis(),) * ndim)

    def lengths(self, size: Size, argument: str = "size") -> Array:
        """A user's size as one length an axis, in sample coordinates."""
        sizes = list(size) if isinstance(size, Sequence) and not isinstance(size, str) else None
        if sizes is not None and len(sizes) != len(self.axes):
            raise GeobootError(
                f"{argument}={size!r} has {len(sizes)} values, but the sites span "
                f"{len(self.axes)} dimension(s). Give one value, or one for each axis."
            )
        each: list[Any] = sizes or [size] * len(self.axes)
        pairs = zip(self.axes, each, strict=True)
        return np.array([axis.length(one, argument) for axis, one in pairs])

    def size(self, lengths: Array | float) -> float | tuple[float, ...]:
        """The size that a user would pass to get these lengths back."""
        own = np.asarray(lengths) / [axis.stretch for axis in self.axes]
        return float(own[0]) if np.all(own == own[0]) else tuple(map(float, own))

    def describe(self, lengths: Array | float) -> str:
        """Lengths as a size for a message, rounded down so that it still fits when pasted."""
        own = np.asarray(lengths) / [axis.stretch for axis in self.axes]
        texts = []
        for axis, length in zip(self.axes, own, strict=True):
            cells = length / axis.cell if axis.cell else 0.5
            if abs(cells - round(cells)) < 1e-6:
                texts.append(f"'{round(cells)} cells'")
            else:
                digit = 10.0 ** (math.floor(math.log10(length)) - 3)
                texts.append(f"{math.floor(length / digit + 1e-6) * digit:.10g}")
        return texts[0] if len(set(texts)) == 1 else f"({', '.join(texts)})"
