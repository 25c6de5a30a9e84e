"""The one cache, for set-up that columns, slices and resamples share."""

import math
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Cache:
    """Values by key. Past either bound, those that were used least recently are dropped.

    ``most`` bounds the count of values, and ``most_bytes`` the sum of their ``nbytes``, which each
    must then have. A cache reaches another process empty. Threads may share one: at worst,
    two of them make the same value.
    """

    def __init__(self, most: float = math.inf, most_bytes: float = math.inf) -> None:
        self._bounds = most, most_bytes
        self._values: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, self._bounds

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        """The value for ``key``, from ``make()`` if it is not held."""
        value = self._values.pop(key, self)
        if value is self:
            value = make()
            self._make_room()
        self._values[key] = value
        return value

    def _make_room(self) -> None:
        most, most_bytes = self._bounds
        if most == most_bytes == math.inf:
            return
        size = 0
        for count, (key, value) in enumerate(reversed(self._values.copy().items()), 1):
            size += value.nbytes if most_bytes < math.inf else 0
            if count >= most or size > most_bytes:
                self._values.pop(key, None)
