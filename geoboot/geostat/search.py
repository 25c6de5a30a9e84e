"""The search for the best covariance parameters, shared by every kind of fit."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.geostat.covariance import Covariance, NestedCovariance
from geoboot.geostat.factors import SiteGeometry

_SMOOTHNESS = (0.2, 5.0)
_LEAST_RATIO = 0.02
#: The reach of a nested model's short part lies between these shares of that of its long one.
_SHORT_REACH = (1e-3, 2 / 3)
#: A nested fit starts from these multiples of the reach of one model, with these shares.
_NESTED_REACHES = ((0.06, 1), (0.25, 1.3), (0.5, 2.5), (0.7, 6), (0.9, 16))
_NESTED_SHARES = (0.25, 0.6, 0.85)

_WINDOW = np.arange(5)
_TO_QUARTIC = np.linalg.inv(np.vander(_WINDOW - 2.0, increasing=True))
_FINE = np.linspace(-2, 2, 65)


def range_limits(layout: SiteGeometry, shape: Covariance, longest: float) -> tuple[float, float]:
    """The ranges to search: from independent neighbours to ``longest`` diameters of reach."""
    per_reach = shape.range / shape._reach
    return 0.5 * layout.spacing * per_reach, longest * layout.diameter * per_reach


def range_grid(layout: SiteGeometry, shape: Covariance, longest: float) -> Array:
    """Ranges to try. They lie closer for the spherical model, whose criteria have many peaks."""
    low, high = range_limits(layout, shape, longest)
    step = {"spherical": 0.07, "gaussian": 0.12}.get(shape.model, 0.2)
    return np.geomspace(low, high, max(9, 1 + math.ceil(math.log(high / low) / step)))


def _ratio_a_reach(model: NestedCovariance) -> float:
    """The ratio of the two parts' ranges at which they would reach as far."""
    short, long = model.parts
    return model.short_ratio * long._reach / short._reach


def nested_starts(single: NestedCovariance) -> list[Covariance]:
    """Ways to split a fitted model, whose short part is empty, into two."""
    return [
        replace(
            single,
            nugget=nugget,
            partial_sill=single.sill - nugget,
            range=single.range * long,
            short_share=share,
            short_ratio=_ratio_a_reach(single) * short / long,
        )
        for short, long in _NESTED_REACHES
        for share in _NESTED_SHARES
        for nugget in (0.9 * single.nugget, 0.3 * single.nugget)
    ]


def window(best: Array, count: int) -> Array:
    """(5, k): the nodes round each column's best, of ``count`` in all."""
    return np.clip(best - 2, 0, count - 5) + _WINDOW[:, None]


def peak(scores: Array, *others: Array) -> list[Array]:
    """Where each column of (nodes, k) scores is highest between the nodes, by a local quartic.

    Returns that place, and there the scores and the ``others``, which are smooth too.
    """
    columns = np.arange(scores.shape[1])
    best = np.argmax(scores, axis=0)
    nodes = window(best, len(scores))
    terms = _TO_QUARTIC @ (scores[nodes, columns] - scores[best, columns])
    fine = np.vander(_FINE, 5, increasing=True) @ terms
    fine[np.abs(_FINE[:, None] + nodes[2] - best) > 1] = -np.inf
    at = _FINE[np.argmax(fine, axis=0)]
    slope = terms[1] + at * (2 * terms[2] + at * (3 * terms[3] + at * 4 * terms[4]))
    bend = 2 * terms[2] + at * (6 * terms[3] + at * 12 * terms[4])
    at = np.clip(at + np.clip(-slope / np.minimum(bend, -1e-12), -1 / 32, 1 / 32), -2, 2)
    weights = (np.vander(at, 5, increasing=True) @ _TO_QUARTIC).T
    values = [np.sum(weights * each[nodes, columns], axis=0) for each in (scores, *others)]
    return [nodes[2] + at, *values]


def refine(
    score: Callable[[Covariance], float],
    start: Covariance,
    layout: SiteGeometry,
    *,
    longest: float,
    nugget: bool,
    smoothness: bool,
    anisotropy: bool,
    nested: bool,
    roughly: bool,
) -> Covariance:
    """Climb from ``start`` over the range and whichever other parameters are free.

    The steps are relative to ``start``, so they are the same in any units. ``score`` must choose
    the sill itself. ``roughly`` stops well within the sampling error, which suits a resample.
    """
    excess = start.nugget / max(start.partial_sill, 1e-6 * start.nugget)
    rise = 1 - float(start._correlation(np.array([layout.spacing]))[0])
    unit = max(excess, 0.01 * rise, 1e-9)
    first, bounds = [0.0], [np.log(np.divide(range_limits(layout, start, longest), start.range))]
    if nugget:
        first.append(math.log1p(excess / unit))
        bounds.append(np.array([0, math.log1p(1e6 / unit)]))
    if smoothness:
        first.append(math.log(start.smoothness or 1))
        bounds.append(np.log(_SMOOTHNESS))
    if nested:
        assert isinstance(start, NestedCovariance)
        first += [start.short_share, math.log(start.short_ratio)]
        bounds += [np.array([0, 1]), np.log(np.multiply(_SHORT_REACH, _ratio_a_reach(start)))]
    stretch = -math.log(start.ratio)
    if anisotropy:
        # These two are smooth where the model is isotropic, unlike the angle.
        turn = math.radians(2 * start.angle)
        first += [stretch * math.cos(turn), stretch * math.sin(turn)]
        bounds += [np.log([_LEAST_RATIO, 1 / _LEAST_RATIO])] * 2

    def model(point: Array) -> Covariance:
        free = iter(point)
        found = replace(start, range=start.range * math.exp(next(free)))
        if nugget:
            found = replace(found, nugget=unit * math.expm1(next(free)), partial_sill=1.0)
        if smoothness:
            reach, found = found._reach, replace(found, smoothness=math.exp(next(free)))
            found = replace(found, range=found.range * reach / found._reach)
        if nested:
            assert isinstance(found, NestedCovariance)
            share, ratio = min(float(next(free)), 1.0), math.exp(next(free))
            found = replace(found, short_share=share, short_ratio=ratio)
        if anisotropy:
            cosine, sine = free
            ratio = math.exp(-math.hypot(cosine, sine))
            found = replace(
                found,
                range=found.range * math.sqrt(start.ratio / ratio),
                ratio=ratio,
                angle=math.degrees(math.atan2(sine, cosine)) / 2 % 180,
            )
        return found

    # Scaled so that the optimiser's first step is short, as befits a good start.
    scale = 10.0
    limits = {"ftol": 1e-7, "gtol": 5e-3} if roughly else {"ftol": 1e-11, "gtol": 2e-5}
    result = scipy.optimize.minimize(
        lambda point: -score(model(point / scale)),
        np.clip(first, *np.transpose(bounds)) * scale,
        method="L-BFGS-B",
        bounds=np.array(bounds) * scale,
        options={"eps": 1e-5, "maxfun": 400, "maxls": 8, **limits},
    )
    return model(result.x / scale)
