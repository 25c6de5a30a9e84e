"""The plot that suits a result."""

from typing import Any


def plot(result: Any, kind: str | None, ax: Any, **options: Any) -> Any:
    """Draw a result."""
    raise NotImplementedError
