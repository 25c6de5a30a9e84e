"""Estimates with their intervals: side by side, along a series, and as resamples."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from geoboot.core.arrays import Array
from geoboot.plotting.axes import MARKED, ORDINARY, OURS, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: With more rows than this, only some are labelled.
_MOST_LABELS = 40


def draw_distribution(ax: "Axes", drawn: Array, estimate: float, limits: Array, name: str) -> None:
    """A histogram of the resamples that succeeded, with the estimate and its interval."""
    drawn = drawn[np.isfinite(drawn)]
    span = np.array([drawn.min(), drawn.max()])
    if span[1] - span[0] <= 1e-13 * abs(estimate):
        span += np.array([-0.05, 0.05]) * (abs(estimate) or 1.0)
    bins = np.linspace(span[0], span[1], int(np.clip(np.sqrt(len(drawn)), 10, 60)))
    ax.hist(drawn, list(bins), color=ORDINARY, alpha=0.6, label="resamples")
    ax.axvline(estimate, color=MARKED, label="estimate")
    low, high = np.where(np.isinf(limits), span, limits)
    ax.axvspan(low, high, color=OURS, alpha=0.15, linewidth=0, zorder=0, label=name)
    ax.set(ylabel="resamples", ylim=(0, 1.25 * ax.get_ylim()[1]))
    ax.legend(loc="upper right", frameon=False, fontsize="small")


def draw_intervals(
    ax: "Axes", labels: Sequence[Any], estimates: Array, limits: Array, ordinary: Array, name: str
) -> None:
    """One row an estimate: its (2, p) ``limits``, and under them the ``ordinary`` ones."""
    rows = np.arange(len(labels))
    both = np.isfinite(ordinary).any()
    shift = 0.12 if both else 0.0
    shown = _within_view(limits, np.append(estimates, ordinary))
    ax.hlines(rows - shift, *shown, color=OURS, linewidth=2.5, label=name)
    ax.plot(estimates, rows - shift, "o", color=OURS)
    for side, end, marker in zip(limits, shown, "<>", strict=True):
        ax.plot(end[np.isinf(side)], (rows - shift)[np.isinf(side)], marker, color=OURS)
    if both:
        ax.hlines(rows + shift, *ordinary, color=ORDINARY, linewidth=2.5, label="if independent")
        ax.plot(ordinary.mean(axis=0), rows + shift, "|", color=ORDINARY)
    left, right = ax.get_xlim()
    if left < 0 < right:
        ax.axvline(0, color="black", linewidth=0.6, zorder=0)
    labelled = rows[:: -(-len(rows) // _MOST_LABELS)]
    ax.set_yticks(labelled, [plain(labels[row]) for row in labelled])
    # The room under the last row keeps the legend off the intervals.
    ax.set_ylim(len(rows) - 0.5 + 0.15 * (len(rows) + 1), -0.6)
    ax.locator_params(axis="x", nbins=6)
    ax.legend(loc="lower center", ncols=2, edgecolor="none", framealpha=1, fontsize="small")


def draw_series(
    ax: "Axes",
    places: Array,
    estimates: Array,
    limits: Array,
    label: str,
    alone: bool,
    dots: bool = True,
) -> Any:
    """Draw and return a line with its (2, m) band; error bars where the places have no order."""
    shown = _within_view(limits, estimates)
    colour = OURS if alone else None
    if places.dtype.kind in "iufmM":
        order = np.argsort(places)
        marker = "." if dots and len(places) <= 100 else None
        (line,) = ax.plot(places[order], estimates[order], marker=marker, color=colour, label=label)
        ax.fill_between(
            places[order], *shown[:, order], color=line.get_color(), alpha=0.2, linewidth=0
        )
        if places.dtype.kind == "M":
            from matplotlib.dates import ConciseDateFormatter

            ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
        elif ax.get_xscale() == "linear":
            ax.ticklabel_format(axis="x", useOffset=False)
    else:
        rows = np.arange(len(places))
        (line,) = ax.plot(rows, estimates, "o", color=colour, label=label)
        ax.vlines(rows, *shown, color=line.get_color())
        labelled = rows[:: -(-len(rows) // 12)]
        ax.set_xticks(labelled, [plain(each) for each in places[labelled]], rotation=30, ha="right")
    return line


def name_lines(ax: "Axes", lines: Sequence[Any]) -> None:
    """A legend. Left to itself, one skips labels that start with an underscore."""
    legend = ax.legend(lines, ["-"] * len(lines), frameon=False)
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set_text(line.get_label())


def draw_region(ax: "Axes", outline: Array, estimate: Array, name: str) -> None:
    """The (m, 2) outline of a joint confidence region, around the pair of estimates."""
    ax.fill(*outline.T, facecolor=(OURS, 0.12), edgecolor=OURS, linewidth=1.5, label=name)
    ax.plot(*estimate, "o", color=MARKED, label="estimate")
    ax.margins(y=0.15)
    ax.legend(loc="upper center", ncols=2, frameon=False, fontsize="small")


def _within_view(limits: Array, others: Array) -> Array:
    """The limits, with unbounded ones a little beyond everything else that is drawn."""
    finite = np.append(limits, others)
    finite = finite[np.isfinite(finite)]
    if not finite.size:
        return limits
    margin = 0.2 * (np.ptp(finite) or 1.0)
    return np.clip(limits, finite.min() - margin, finite.max() + margin)
