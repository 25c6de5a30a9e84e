"""The plot that suits a result."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.core.errors import GeobootError, check_choice, nearest_name
from geoboot.plotting.axes import axes, plain
from geoboot.plotting.estimates import (
    draw_distribution,
    draw_intervals,
    draw_region,
    draw_series,
    name_lines,
)
from geoboot.plotting.geostat import draw_whitened
from geoboot.plotting.likelihood import draw_profile, profile_in
from geoboot.plotting.maps import draw_array, draw_shapes, stipple_array, stipple_shapes
from geoboot.results.joint import long_terms, positions_of
from geoboot.results.multiplicity import ADJUSTMENTS, adjusted
from geoboot.statistics.base import INTERCEPTS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAPPED = ("estimate", "standard_error", "low", "high", "n", "effective_n")
#: More bands than this cannot be told apart.
_MOST_LINES = 12


def plot(result: Any, kind: str | None, ax: Any, parameter: Any = None, **options: Any) -> "Axes":
    """Draw a result. ``Result.plot`` describes the kinds and their options."""
    view = _View(result, parameter)
    if kind is None:
        kind = view.default_kind()
    check_choice("kind", kind, _KINDS)
    if kind not in view.kinds():
        raise GeobootError(
            f"kind={kind!r} needs {_KINDS[kind][1]}. This result can be drawn with "
            f"{' or '.join(f'kind={each!r}' for each in view.kinds())}."
        )
    if options and kind != "map" and (kind, *options) != ("curve", "x"):
        raise TypeError(f"A plot of kind={kind!r} takes no argument {next(iter(options))!r}.")
    return _KINDS[kind][0](view, ax, **options)


@dataclass(frozen=True)
class _View:
    """A result, and the parameters of it that were asked for."""

    result: Any
    parameter: Any

    @property
    def labels(self) -> Any:
        return self.result._labels

    @property
    def interval_name(self) -> str:
        return f"{100 * self.result.confidence_level:g}% interval"

    def chosen(self) -> Array:
        """Their positions. An intercept or many dummies would hide the slopes, so are left out."""
        names = tuple(self.labels.parameters)
        if self.parameter is not None:
            return positions_of(self.parameter, names)
        hidden = {at for own in long_terms(self.labels.parameters).values() for at in own}
        slopes = [
            at for at, name in enumerate(names) if name not in INTERCEPTS and at not in hidden
        ]
        return np.array(slopes or [0])

    def exactly(self, count: int) -> Array:
        """The first parameters, unless others were named."""
        chosen = self.chosen()
        if self.parameter is None:
            chosen = (chosen if len(chosen) >= count else np.arange(count))[:count]
        if len(chosen) != count:
            raise GeobootError(
                f"This plot shows {count} parameter(s), but parameter={self.parameter!r} names "
                f"{len(chosen)}. Choose from {list(self.labels.parameters)[:12]}."
            )
        return chosen

    def column(self, name: str) -> Array:
        """(rows, parameters)."""
        return self.result._columns[name].reshape(-1, len(self.labels.parameters))

    def title(self, at: int) -> str:
        """What one parameter is, in words."""
        label, name = self.labels.parameters[at], self.result._name
        return name if label in ("estimate", name) else f"{name}: {label}"

    def inferences(self) -> list[Any]:
        """What the method found, if the result is that of one analysis."""
        groups = () if self.labels.row_shape else self.result._groups
        return [group.inference for _, group in groups if group.inference]

    def along(self) -> Hashable:
        """For a prediction: the column of numbers or dates that takes the most values, if any."""
        rows = pd.DataFrame(self.result._new_rows)
        counts = {name: each.nunique() for name, each in rows.items() if each.dtype.kind in "iufM"}
        return max(
            (name for name in counts if counts[name] > 1), key=counts.__getitem__, default=None
        )

    def kinds(self) -> list[str]:
        labels, found = self.labels, self.inferences()
        slices = () if labels.slices is None else [n for n in labels.slices.shape if n > 1] or [1]
        profiled = any(profile_in(each.limits) for each in found)
        possible = {
            "coefficients": True,
            "curve": labels.slices is None and self.along() is not None,
            "distribution": bool(found) and self.result.bootstrap_distribution is not None,
            "series": len(slices) == 1,
            "map": labels._shapes is not None and not slices if labels.zones else len(slices) == 2,
            "profile": profiled,
            "region": bool(found) and len(labels.parameters) > 1,
            "residuals": any(each.residuals for each in found),
        }
        return [kind for kind, is_possible in possible.items() if is_possible]

    def default_kind(self) -> str:
        single = self.labels.scalar or (self.parameter is not None and len(self.chosen()) == 1)
        # Groups made by a column are clouds of points, which say more as intervals than as a map.
        shapes = self.labels._shapes
        clouds = shapes is not None and (shapes.geom_type == "MultiPoint").any()
        curve = "curve" in self.kinds() and len(_curves(self, self.along())) <= _MOST_LINES
        preferred = (
            ["curve"] * curve
            + ["map"] * (not clouds)
            + ["series"]
            + ["profile", "distribution"] * single
        )
        preferred.append("coefficients")
        return next(kind for kind in preferred if kind in self.kinds())


def _coefficients(view: _View, ax: Any) -> "Axes":
    labels, chosen = view.labels, view.chosen()
    places = np.arange(labels.size).reshape(-1, len(labels.parameters))[:, chosen].ravel()
    estimates, low, high, errors = (
        view.column(name).ravel()[places]
        for name in ("estimate", "low", "high", "ordinary_standard_error")
    )
    half = scipy.special.ndtri((1 + view.result.confidence_level) / 2) * errors
    by_row = bool(labels.row_shape) and len(chosen) == 1
    names = labels.index(by_row=True) if by_row else labels.index()[places]
    ax = axes(ax)
    limits, ordinary = np.array([low, high]), np.array([estimates - half, estimates + half])
    draw_intervals(ax, list(names), estimates, limits, ordinary, view.interval_name)
    ax.set_xlabel(plain(view.title(chosen[0]) if by_row else view.result._name))
    return ax


def _distribution(view: _View, ax: Any) -> "Axes":
    (at,) = view.exactly(1)
    drawn = np.atleast_2d(view.result.bootstrap_distribution)[at]
    if not np.isfinite(drawn).any():
        raise GeobootError(f"{view.title(at)} has no resamples. Choose another with parameter=.")
    estimate, low, high = (view.column(name)[0, at] for name in ("estimate", "low", "high"))
    ax = axes(ax)
    draw_distribution(ax, drawn, estimate, np.array([low, high]), view.interval_name)
    ax.set_xlabel(plain(view.title(at)))
    return ax


def _series(view: _View, ax: Any) -> "Axes":
    labels, chosen = view.labels, view.chosen()
    dim = max(labels.slices.dims, key=labels.slices.sizes.get)
    zones = [()] if labels.zones is None else [(zone,) for zone in labels.zones.index]
    if len(zones) * len(chosen) > _MOST_LINES:
        raise GeobootError(
            f"{len(zones) * len(chosen)} series cannot be told apart in one plot. Choose one with "
            "parameter=, or draw panels: result.to_xarray()['estimate'].plot(col=...)."
        )
    estimates, low, high = (
        view.column(name).reshape(len(zones), -1, len(labels.parameters))
        for name in ("estimate", "low", "high")
    )
    alone, places = len(zones) * len(chosen) == 1, _plottable(labels.slices.get_index(dim))
    ax, lines = axes(ax), list[Any]()
    for row, zone in enumerate(zones):
        for at in chosen:
            name = zone + ((labels.parameters[at],) if len(chosen) > 1 else ())
            limits = np.array([low[row, :, at], high[row, :, at]])
            lines.append(draw_series(ax, places, estimates[row, :, at], limits, plain(name), alone))
    what = plain(view.title(chosen[0]) if len(chosen) == 1 else view.result._name)
    ax.set(xlabel=plain(dim), ylabel=f"{what} ({view.interval_name})")
    if not alone:
        name_lines(ax, lines)
    return ax


def _curves(view: _View, x: Hashable) -> dict[tuple[Any, ...], Array]:
    """The flat positions along each curve: one for each zone and setting of the other columns."""
    rows, zones = view.result._new_rows.reset_index(drop=True).dropna(), view.labels.zones
    others = [name for name in rows if name != x and rows[name].nunique() > 1]
    settings = rows.groupby(others, sort=False, observed=True) if others else [((), rows)]
    found = {}
    for key, own in settings:
        name = tuple(f"{column} = {value}" for column, value in zip(others, key, strict=True))
        for at, zone in enumerate([()] if zones is None else zip(zones.index)):
            found[zone + name] = at * len(view.labels.parameters) + own.index.to_numpy()
    return found


def _curve(view: _View, ax: Any, x: Hashable = None) -> "Axes":
    rows, x = view.result._new_rows, view.along() if x is None else x
    if x not in rows:
        raise GeobootError(f"x={x!r} is not a column of the terms. {nearest_name(x, rows)}")
    if len(curves := _curves(view, x)) > _MOST_LINES:
        raise GeobootError(
            f"The other columns and the zones make {len(curves)} curves, too many to tell apart. "
            f"Predict along {x!r} with the others held at a few values."
        )
    estimates, low, high = (view.column(name).ravel() for name in ("estimate", "low", "high"))
    ax, places, lines = axes(ax), _plottable(pd.Index(rows[x])), list[Any]()
    for name, at in curves.items():
        limits, alone = np.array([low[at], high[at]]), len(curves) == 1
        own = places[at % len(rows)]
        lines.append(draw_series(ax, own, estimates[at], limits, plain(name), alone, len(at) < 12))
    ax.set(xlabel=plain(x), ylabel=f"{plain(view.result._name)} ({view.interval_name})")
    if len(curves) > 1:
        name_lines(ax, lines)
    return ax


def _plottable(index: pd.Index) -> Array:
    """The coordinates of a series. Dates of a model's calendar become fractions of years."""
    if isinstance(index, xr.CFTimeIndex):
        return np.asarray(index.year + (index.dayofyear - 1) / 366)
    if isinstance(index, pd.TimedeltaIndex):
        return np.asarray(index.astype(str))
    return np.asarray(index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index)


def _map(
    view: _View, ax: Any, column: Hashable = "estimate", stipple: Any = False, **style: Any
) -> "Axes":
    check_choice("stipple", stipple, (False, True, *ADJUSTMENTS))
    if column not in _MAPPED:
        raise GeobootError(f"column={column!r} cannot be mapped. {nearest_name(column, _MAPPED)}")
    labels, (at,) = view.labels, view.exactly(1)
    values = view.column(str(column))[:, at].astype(float)
    label = view.title(at) + ("" if column == "estimate" else f" ({column})".replace("_", " "))
    ax = axes(ax)
    if labels.slices is None:
        draw_shapes(ax, labels._shapes.geometry, values, label, **style)
    else:
        draw_array(ax, labels.array(values, str(column), by_row=True).squeeze(), label, **style)
    if stipple:
        _stipple(view, ax, at, "fdr" if stipple is True else stipple)
    return ax


def _stipple(view: _View, ax: "Axes", at: int, adjust: str) -> None:
    """Dot the places where the parameter that is mapped differs from zero."""
    labels, rate = view.labels, 1 - view.result.confidence_level
    pvalues = view.result._pvalues(0).reshape(-1, len(labels.parameters))[:, at]
    marked = adjusted(pvalues, adjust) < rate
    control = "false discovery rate" if adjust == "fdr" else "chance of any false dot"
    note = f"dots: differs from zero ({control} {100 * rate:.3g}%)"
    if labels.slices is None:
        stipple_shapes(ax, labels._shapes.geometry[marked], note)
    else:
        stipple_array(ax, labels.array(marked, "marked", by_row=True).squeeze(), note)


def _profile(view: _View, ax: Any) -> "Axes":
    (at,) = view.exactly(1)
    _, inference, (own,) = view.result._together([view.labels.parameters[at]])
    ax = axes(ax)
    draw_profile(
        ax, inference.limits, int(own), plain(view.title(at)), view.result.confidence_level
    )
    return ax


def _region(view: _View, ax: Any) -> "Axes":
    chosen = view.exactly(2)
    first, second = view.labels.parameters[chosen]
    outline = np.array(view.result.confidence_region(first, second).exterior.coords)
    ax = axes(ax)
    name = view.interval_name.replace("interval", "region")
    draw_region(ax, outline, view.column("estimate")[0, chosen], name)
    ax.set(xlabel=plain(first), ylabel=plain(second))
    return ax


def _residuals(view: _View, ax: Any) -> "Axes":
    residuals = next(each.residuals for each in view.inferences() if each.residuals)
    ax = axes(ax)
    draw_whitened(ax, residuals, int(view.exactly(1)[0]), view.result.confidence_level)
    return ax


#: How each kind is drawn, and what it needs.
_KINDS: dict[str, tuple[Callable[..., "Axes"], str]] = {
    "coefficients": (_coefficients, "estimates"),
    "curve": (_curve, "a prediction along a column of numbers"),
    "distribution": (_distribution, "one analysis by a method that resamples, such as 'block'"),
    "series": (_series, "one dimension that is kept, such as time"),
    "map": (_map, "zones with a geometry, or a grid of estimates"),
    "profile": (_profile, "one analysis by method='likelihood'"),
    "region": (_region, "one analysis of two or more parameters"),
    "residuals": (_residuals, "one analysis by method='semiparametric'"),
}
