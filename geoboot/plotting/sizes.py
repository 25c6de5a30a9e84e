"""The standard error against the size."""

from typing import TYPE_CHECKING

from geoboot.core.arrays import Array
from geoboot.plotting.axes import MARKED, ORDINARY, OURS, axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_sizes(
    ax: "Axes | None",
    sizes: Array,
    errors: Array,
    chosen: Array,
    ordinary: float,
    labels: tuple[str, str, str],
) -> "Axes":
    """The curve, its ``chosen`` point, and the level for independent sites."""
    ax = axes(ax)
    ax.plot(sizes, errors, ".-", color=OURS, label="at each size")
    ax.plot(sizes[chosen], errors[chosen], "o", color=MARKED, markersize=9, label="chosen")
    ax.axhline(ordinary, color=ORDINARY, linestyle="--", label="if the sites were independent")
    top = 1.1 * max(errors.max(), ordinary) or 1.0
    ax.set(xlim=(0, None), ylim=(0, top))
    ax.set(**dict(zip(("title", "xlabel", "ylabel"), map(plain, labels), strict=True)))
    ax.legend(frameon=False)
    return ax
