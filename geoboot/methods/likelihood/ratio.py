"""The empirical likelihood ratio of a set of block sums, through its convex dual."""

import numpy as np

from geoboot.core.arrays import Array

#: A block whose probability would fall by this factor marks the edge of the convex hull.
_EDGE = 1e12
_MOST_STEPS = 120


def log_ratio(sums: Array, start: Array | None = None, slack: float = 0.0) -> tuple[Array, Array]:
    """Minus the log of the ratio R for each of a batch of problems, and their multipliers.

    R is the largest product of ``N p_j`` over probabilities with ``sum(p_j S_j) = 0`` (Van Hala,
    Nordman and Zhu 2015, equation 3.3), and ``-log R`` is the maximum over t of
    ``sum(log(1 + t'S_j))`` (Owen 1990). That function is self-concordant, so a small Newton
    decrement proves that the maximum exists and has been reached. Without that proof, zero is
    outside the convex hull or on its edge, and the answer is infinite.

    Parameters
    ----------
    sums
        (problems, r, N).
    start
        (problems, r): multipliers from a nearby problem.
    slack
        Subtract ``slack * t't / 2``. This relaxes the constraint, so that the answer is finite
        everywhere and falls towards the hull.
    """
    count, width, _ = sums.shape
    values, multipliers = np.full(count, np.inf), np.zeros((count, width))
    if width == 0:
        return np.zeros(count), multipliers
    active = np.flatnonzero(np.isfinite(sums).all(axis=(1, 2)))
    if len(active) < count:
        sums = sums[active]
    point = multipliers[active] if start is None else start[active]
    tilt, value = _dual(sums, point, slack)
    cold = ~(value > 0)
    point[cold], tilt[cold], value[cold] = 0, 1, 0
    diagonal = np.arange(width)

    for _ in range(_MOST_STEPS):
        weighted = sums / tilt[:, None]
        gradient = weighted.sum(axis=2) - slack * point
        hessian = weighted @ weighted.transpose(0, 2, 1)
        hessian[:, diagonal, diagonal] *= 1 + 1e-14
        hessian[:, diagonal, diagonal] += slack + 1e-300
        step = np.linalg.solve(hessian, gradient[..., None])[..., 0]
        decrement = np.einsum("ij,ij->i", step, gradient)

        solved = np.abs(decrement) < 1e-10
        ended = solved | ~(tilt.max(axis=1) < _EDGE)
        if not slack:
            # A multiplier that makes an acute angle with every sum separates them from zero.
            ended |= (tilt.min(axis=1) >= 1) & (value > 0)
        if ended.any():
            values[active[solved]] = (value + decrement / 2)[solved]
            multipliers[active[solved]] = (point + step)[solved]
            going = ~ended
            active, sums, point, tilt = active[going], sums[going], point[going], tilt[going]
            value, step, decrement = value[going], step[going], decrement[going]
        if not len(active):
            break
        point, tilt, value = _advance(sums, point, tilt, value, step, decrement, slack)
    return values, multipliers


def _dual(sums: Array, point: Array, slack: float) -> tuple[Array, Array]:
    """``1 + t'S_j`` and the dual function, which is NaN outside its domain."""
    tilt = 1 + (point[:, None] @ sums)[:, 0]
    with np.errstate(invalid="ignore", divide="ignore"):
        value = np.log(tilt).sum(axis=1)
    return tilt, value - slack / 2 * np.einsum("ij,ij->i", point, point) if slack else value


def _advance(
    sums: Array, point: Array, tilt: Array, value: Array, step: Array, gain: Array, slack: float
) -> tuple[Array, Array, Array]:
    """Go along Newton's step, as far as keeps every probability positive and raises the dual."""
    if gain.max() < 0.2:  # Self-concordance makes the whole step safe.
        return point + step, *_dual(sums, point + step, slack)
    shrinkage = -((step[:, None] @ sums)[:, 0] / tilt).min(axis=1)
    length = 0.8 / np.maximum(shrinkage, 0.8)
    for _ in range(40):
        moved = point + length[:, None] * step
        tilt, reached = _dual(sums, moved, slack)
        short = ~(reached >= value + 0.1 * length * gain) & (gain >= 0.2)
        if not short.any():
            break
        length[short] /= 2
    return moved, tilt, reached
