"""The error and the warning, and the checks that raise them."""

import difflib
import inspect
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

#: No single step may plan to hold more than this many bytes.
MEMORY_LIMIT = 4e9


class GeobootError(ValueError):
    """Input that geoboot cannot use. The message names the cause and the fix.

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> soil.spboot.mean("zink")
    Traceback (most recent call last):
        ...
    geoboot.core.errors.GeobootError: There is no column 'zink'. Did you mean 'zinc'?
    """


class GeobootWarning(UserWarning):
    """A result that should not be trusted as it stands. The message says what to do.

    Attributes
    ----------
    code : str
        The kind of warning, as in `Result.diagnostics`. Unlike the message, it never changes.

    Examples
    --------
    >>> import warnings
    >>> import geoboot
    >>> soil, _ = geoboot.datasets.meuse()
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = soil.assign(level=2.5).spboot.mean("level")
    >>> caught[0].message.code
    'no_variation'
    """

    code: str = "custom"


class TooFewSites(GeobootError):
    """The data cannot support the analysis. Among many zones or slices, that one becomes NaN."""


class NoSolution(GeobootError):
    """A statistic is undefined on these rows. In a resample, it is counted as failed."""


def user_frame() -> tuple[FrameType | None, int]:
    """The innermost frame outside geoboot, and its ``stacklevel`` as seen from the caller."""
    package = str(Path(__file__).parents[1])
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    return frame, level


def nearest_name(name: object, names: Iterable[object]) -> str:
    """A sentence that offers the closest of ``names``, or lists them if none is close."""
    known = [str(each) for each in names]
    folded = {each.casefold(): each for each in known}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    more = ", ..." if len(known) > 12 else ""
    return f"Choose from {', '.join(map(repr, known[:12]))}{more}."


def check_choice(argument: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not one of ``choices``."""
    value = value.item() if isinstance(value, np.generic) else value
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        listed = ", ".join(map(repr, choices))
        raise GeobootError(f"{argument}={value!r} is not known. Choose from {listed}.")


def check_arguments(function: Any, count: int, fix: str, **keywords: Any) -> None:
    """Refuse a user's function that cannot be called with ``count`` arguments."""
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # Some compiled functions have no signature.
        return
    try:
        signature.bind(*[None] * count, **keywords)
    except TypeError:
        raise GeobootError(
            f"The function takes {signature}, but is called with {count} argument(s). {fix}"
        ) from None


def check_count(argument: str, value: Any, minimum: int) -> int:
    """Refuse anything but a whole number of at least ``minimum``."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < minimum:
        raise GeobootError(
            f"{argument}={value!r} cannot be used. Give a whole number of at least {minimum}."
        )
    return int(value)


def check_level(value: Any) -> float:
    """Refuse a confidence level outside (0, 1)."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise GeobootError(
            f"The confidence level {value!r} is not between 0 and 1. For 95%, give 0.95."
        )
    return float(value)


def check_memory(n_bytes: float, what: str, fix: str) -> None:
    """Refuse, before it starts, a step that would need more than ``MEMORY_LIMIT``."""
    if n_bytes > MEMORY_LIMIT:
        raise GeobootError(
            f"{what} would need about {n_bytes / 1e9:,.1f} GB, over the limit of "
            f"{MEMORY_LIMIT / 1e9:g} GB. {fix}"
        )
