"""The one door to matplotlib, which is optional and slow to import."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Colours that every plot shares: our result, what it is compared with, and what needs notice.
OURS, ORDINARY, MARKED = "#1f6fb2", "#8c8c8c", "#e0801f"


def axes(ax: "Axes | None" = None) -> "Axes":
    """``ax`` itself, or the axes of a new figure."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, which is in geoboot's 'plot' extra. Install it with: "
            "pip install matplotlib"
        ) from error
    return pyplot.subplots(layout="constrained")[1]


def plain(label: object) -> str:
    """A label as text that matplotlib will not read as mathematics."""
    parts = label if isinstance(label, tuple) else (label,)
    return ", ".join(map(str, parts)).replace("$", r"\$")
