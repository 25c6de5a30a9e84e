"""Variograms: of the data with their model and bands, and of the whitened residuals."""

from typing import TYPE_CHECKING

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.units import Axis
from geoboot.geostat.covariance import Covariance
from geoboot.geostat.empirical import Empirical
from geoboot.geostat.whitening import WhitenedResiduals
from geoboot.plotting.axes import MARKED, ORDINARY, OURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _frame(ax: "Axes", table: Empirical, unit: str, label: str) -> None:
    ax.set(xlabel=f"distance ({unit})" if unit else "distance", ylabel=label)
    ax.set_xlim(0, 1.04 * table.lag.max())
    ax.set_ylim(0, None)
    ax.legend(frameon=False)


def _sizes(table: Empirical) -> Array:
    return 8 + 40 * table.pairs / table.pairs.max()


def draw_variogram(
    ax: "Axes",
    table: Empirical,
    model: Covariance | None,
    band: Array | None,
    level: float,
    unit: str,
) -> None:
    """The bins, sized by their pairs, with the model and the (2, bins) ``band``."""
    lags = np.linspace(1e-9, 1.04, 200) * table.lag.max()
    directions = [None] if table.direction is None else list(dict.fromkeys(table.direction))
    for number, direction in enumerate(directions):
        own = slice(None) if direction is None else table.direction == direction
        colour = OURS if direction is None else f"C{number}"
        name = "data" if direction is None else f"{direction:g}°"
        if band is not None:
            label = None if number else f"{100 * level:g}% of resamples"
            ax.fill_between(
                table.lag[own], *band[:, own], color=colour, alpha=0.15, lw=0, label=label
            )
        ax.scatter(
            table.lag[own], table.gamma[own, 0], _sizes(table)[own], colour, label=name, zorder=3
        )
        if model is not None and model.ratio < 1 and direction is not None:
            ax.plot(lags, model.semivariance(lags, direction), color=colour)
    if model is not None and model.ratio == 1:
        ax.plot(lags, model.semivariance(lags), color="0.15", label=f"{model._name} model")
    elif model is not None and table.direction is None:
        for turn, style in ((0, "-"), (90, "--")):
            angle = (model.angle + turn) % 180
            curve = model.semivariance(lags, angle)
            ax.plot(lags, curve, style, color="0.15", label=f"{model._name} model, {angle:.0f}°")
    _frame(ax, table, unit, "semivariance")


def draw_whitened(
    ax: "Axes", residuals: WhitenedResiduals, which: int = 0, level: float = 0.95
) -> None:
    """The variogram of a field's whitened residuals, which should be flat at 1."""
    table = residuals.variogram(which)
    low, high = np.quantile(table.gamma[:, 1:], [(1 - level) / 2, (1 + level) / 2], axis=1)
    label = f"{100 * level:g}% if uncorrelated"
    ax.fill_between(table.lag, low, high, color=ORDINARY, alpha=0.25, lw=0, label=label)
    ax.axhline(1, color="0.15", lw=1)
    gamma = table.gamma[:, 0]
    outside = (gamma < low) | (gamma > high)
    for own, colour, name in ((~outside, OURS, "whitened residuals"), (outside, MARKED, None)):
        ax.scatter(table.lag[own], gamma[own], _sizes(table)[own], colour, label=name, zorder=3)
    _frame(ax, table, distance_unit(residuals.sites.units.axes[0]), "semivariance")


def distance_unit(axis: Axis) -> str:
    """The name of an axis's unit, if it is a common one."""
    return {1.0: "m", 1000.0: "km"}.get(axis.metres or 0, "days" if axis.days == 1 else "")
