"""Solve moment conditions whose parameters and equations may be in any units."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import NoSolution
from geoboot.statistics.moment_slopes import Local, Terms, left_inverse, whitener

#: Multiples of Newton's step to try when the terms jump, and so are flat in between.
_OVER_JUMPS = np.array([1, 0.5, 2, 0.25, 4, 0.125, 16])


def bisect(
    accepts: Callable[[float], bool], inside: float, outside: float, tolerance: float
) -> tuple[float, float]:
    """Narrow a bracket to ``tolerance``, or to neighbouring numbers."""
    while abs(outside - inside) > tolerance:
        middle = (inside + outside) / 2
        if middle in (inside, outside):
            break
        inside, outside = (middle, outside) if accepts(middle) else (inside, middle)
    return inside, outside


def sign_change(
    means: Terms, point: Array, which: int, step: float
) -> tuple[Callable[[float], bool], float, float] | None:
    """Bracket the root of one equation in the parameter of the same number, for ``bisect``."""
    unit = np.eye(len(point))[which]

    def mean(value: float) -> float:
        return float(means(point * (1 - unit) + value * unit)[which])

    for reach in step * 2.0 ** np.arange(60):
        low, high = point[which] - reach, point[which] + reach
        below = mean(low)
        if below * mean(high) < 0:
            break
    else:
        return None
    return lambda value: mean(value) / below > 1e-12, low, high


@dataclass(frozen=True)
class Solution:
    """Parameters that fit, and ``projection`` (m, r): their error is about it times the means."""

    parameters: Array
    projection: Array
    local: Local


def solve(terms: Terms, start: Array, shares: Array) -> Solution:
    """The root of the weighted means; with surplus equations, Hansen's (1982) two-step fit."""
    solution, settled = _descend(terms, start, shares)
    values = solution.local.values
    if values.shape[1] > len(start):
        mixing = whitener((values - shares @ values) * shares[:, None])
        solution, settled = _descend(terms, solution.parameters, shares, mixing)
    if not settled:
        raise NoSolution(
            f"The estimating equations could not be solved: the search from {start.tolist()} "
            f"ended at {solution.parameters.tolist()}. Check that they have a root, and give a "
            "start that is nearer to it."
        )
    return solution


def _descend(
    terms: Terms, point: Array, shares: Array, fixed: Array | None = None
) -> tuple[Solution, bool]:
    """Gauss-Newton on the mixed means. Without a ``fixed`` mixing, each is divided by its noise."""
    steps, remaining, stuck = None, np.inf, 0
    for number in range(100):
        local = Local.at(terms, point, shares, steps)
        if not local.smooth and fixed is None and (number == 0 or stuck):
            point = _sweep(terms, point, shares, local.steps)
            local = Local.at(terms, point, shares)
        mixing = np.diag(1 / local.noise) if fixed is None else fixed
        if fixed is None and not local.smooth:
            mixing = whitener(local.values * shares[:, None])
        slopes, misfit = mixing @ local.slopes, mixing @ (shares @ local.values)
        inverse = left_inverse(slopes)
        if inverse is None:
            raise NoSolution(
                f"The estimating equations do not determine all {len(point)} parameter(s) at "
                f"{point.tolist()}: a parameter has no effect there, or some equations repeat "
                "others. Check the equations, or give another start."
            )
        solution = Solution(point, -inverse @ mixing, local)
        steps = local.steps if local.smooth else None
        move = -inverse @ misfit
        remaining = float(np.linalg.norm(slopes @ move))
        if remaining < 1e-9:
            break
        lengths = 0.5 ** np.arange(30 if remaining > 1e-3 else 1) if local.smooth else _OVER_JUMPS
        for length in lengths:
            trial = mixing @ (shares @ terms(point + length * move))
            if trial @ trial < misfit @ misfit:
                point = point + length * move
                break
        else:
            if local.smooth or stuck >= 3 or remaining < 0.5:
                break
            stuck += 1
    if local.smooth:
        return solution, bool(remaining < 1e-2)
    # With tied values there may be no root, only a point at which the means change sign.
    shifts = 1e-3 * local.axes.T
    nearby = np.array([mixing @ (shares @ terms(point + shift)) for shift in (*shifts, *-shifts)])
    straddled = (nearby.min(axis=0) < 0.5) & (nearby.max(axis=0) > -0.5)
    return solution, bool(remaining < 1 or straddled.all())


def _sweep(terms: Terms, point: Array, shares: Array, steps: Array) -> Array:
    """Solve each equation in turn for its own parameter. This needs no slopes, so it crosses the
    plateaus of terms that jump."""
    point = point.copy()
    for which, step in enumerate(steps):
        bracket = sign_change(lambda at: shares @ terms(at), point, which, step)
        if bracket:
            point[which] = bisect(*bracket, 1e-9 * step)[1]
    return point


def refine(means: Callable[[Array], Array], near: Solution) -> Array:
    """The root of ``near.projection @ means(parameters)``, by Broyden's method; NaN if none.

    It suits a resample, whose root lies close to the sample's: it takes a few evaluations and no
    derivatives.
    """
    axes, smooth = near.local.axes, near.local.smooth
    point, inverse = near.parameters, np.eye(len(axes))
    projection = np.linalg.solve(axes, near.projection)
    misfit = projection @ means(point)
    for _ in range(100):
        if misfit @ misfit < 1e-12:
            break
        for length in 0.5 ** np.arange(12 if smooth else 4):
            move = length * inverse @ misfit
            trial = projection @ means(point + axes @ move)
            if trial @ trial < misfit @ misfit:
                break
        else:
            if np.array_equal(inverse, np.eye(len(axes))):
                break
            inverse = np.eye(len(axes))
            continue
        if smooth:
            change = misfit - trial
            inverse = inverse + np.outer(move - inverse @ change, change) / (change @ change)
        point, misfit = point + axes @ move, trial
    return point if not smooth or misfit @ misfit < 1e-4 else np.full(len(point), np.nan)
