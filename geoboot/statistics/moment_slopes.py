"""The scales, the slopes and the rank of moment conditions, found by probing them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geoboot.core.arrays import Array

#: (n, r) terms from m parameters.
Terms = Callable[[Array], Array]

#: A singular value below this share of the largest counts as zero.
RANK_TOLERANCE = 1e-11
#: Linear equations give their slopes to the last digit over a step this long.
FAR = 2.0**60


def whitener(rows: Array) -> Array:
    """(rank, r): mixes the columns of (n, r) into as many orthonormal ones as they span."""
    lengths = np.sqrt(np.einsum("ij,ij->j", rows, rows))
    scale = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    _, values, directions = np.linalg.svd(np.linalg.qr(rows * scale, "r"), full_matrices=False)
    kept = values > RANK_TOLERANCE * values[0]
    return directions[kept] / values[kept, None] * scale


def left_inverse(slopes: Array) -> Array | None:
    """(m, r): the least-squares inverse of (r, m), or None if its columns are dependent."""
    if not slopes.size or not np.isfinite(slopes).all():
        return None
    mixing = whitener(slopes)
    return mixing.T @ (slopes @ mixing.T).T if len(mixing) == slopes.shape[1] else None


def difference(terms: Terms, at: Array, which: int, step: float) -> Array:
    """(n, r): the central difference quotient in one parameter."""
    above, below = at.copy(), at.copy()
    step = max(step, 64 * np.spacing(abs(at[which])))
    above[which] += step
    below[which] -= step
    return (terms(above) - terms(below)) / (above[which] - below[which])


def _noise(values: Array, shares: Array) -> Array:
    """(r,): the standard error that each column's mean would have with independent sites."""
    means = shares @ values
    noise = np.sqrt(shares**2 @ (values - means) ** 2)
    level = np.where(means == 0, 1.0, np.abs(means) / np.sqrt(len(values)))
    return np.where(noise > 1e-13 * np.abs(means), noise, level)


@dataclass(frozen=True)
class Local:
    """Moment conditions near one point.

    Attributes
    ----------
    values, noise
        The terms there, (n, r), and the standard errors of their means, (r,).
    axes
        (m, m): changes in the parameters, as columns, that each move the means by about one
        standard error. For smooth terms the matrix is diagonal.
    slopes
        (r, m): the derivative of the means; for terms that jump, a slope over a few such changes.
    """

    values: Array
    noise: Array
    axes: Array
    slopes: Array
    smooth: bool

    @property
    def steps(self) -> Array:
        """(m,): the scale of each parameter."""
        return np.linalg.norm(self.axes, axis=1)

    @classmethod
    def at(cls, terms: Terms, point: Array, shares: Array, guess: Array | None = None) -> "Local":
        if guess is None:
            guess = 0.01 * np.where(point == 0, 1.0, np.abs(point))
        local = cls._along_axes(terms, point, shares, guess)
        if local.smooth or np.count_nonzero(local.slopes, axis=1).max() <= 1:
            return local
        # Slopes over jumps are noisy, which hides any direction in which the parameters offset
        # each other. Turn the axes until such a direction is one of them.
        mixing = whitener(local.values * shares[:, None])
        axes, slopes = local.axes, mixing @ local.slopes @ local.axes
        for _ in range(4):
            _, strengths, turn = np.linalg.svd(slopes)
            if len(strengths) < len(point) or strengths[0] < 3 * strengths[-1]:
                break
            axes = axes @ turn.T
            turned = cls._along_axes(
                lambda offset, axes=axes: terms(point + axes @ offset) @ mixing.T,  # type: ignore[misc]
                np.zeros(len(point)),
                shares,
                np.ones(len(point)),
            )
            axes, slopes = axes @ turned.axes, turned.slopes @ turned.axes
        # The second moments of the terms undo the whitening.
        weighted = local.values * shares[:, None]
        slopes = weighted.T @ (weighted @ mixing.T) @ slopes @ np.linalg.inv(axes)
        return cls(local.values, local.noise, axes, slopes, False)

    @classmethod
    def _along_axes(cls, terms: Terms, point: Array, shares: Array, guess: Array) -> "Local":
        values = terms(point)
        noise, steps = _noise(values, shares), guess.copy()
        slopes, smooth = np.empty((len(noise), len(point))), True
        for which in range(len(point)):
            steps[which], wide = _natural_step(terms, point, which, steps[which], shares, noise)
            narrow = difference(terms, point, which, 1e-4 * steps[which])
            # Terms that jump change at other sites over a short step than over a long one.
            change = shares @ np.abs(wide)
            jumps = (shares @ np.abs(wide - narrow) > 0.9 * change) & (
                change * steps[which] > 0.05 * noise
            )
            slopes[:, which] = shares @ narrow
            if jumps.any():
                # A window of order n^(-1/3), as for the density at a quantile, steadies the slope.
                wider = difference(terms, point, which, steps[which] * len(values) ** (1 / 6))
                slopes[jumps, which] = (shares @ wider)[jumps]
                smooth = False
        return cls(values, noise, np.diag(steps), slopes, smooth)


def _natural_step(
    terms: Terms, point: Array, which: int, step: float, shares: Array, noise: Array
) -> tuple[float, Array]:
    """A step that moves the means by about their noise, and the difference quotient over it."""

    def probe(length: float) -> tuple[Array, float]:
        quotient = difference(terms, point, which, length)
        return quotient, float(np.max(np.abs(shares @ quotient) / noise) * length)

    short, long, least, last = 0.0, np.inf, 0.5, np.nan
    best = None
    for _ in range(40):
        quotient, effect = probe(step)
        if least == 0.5 and effect > 2 and abs(effect - last) < 1e-6 * effect:
            # Tied values make the means jump at the point itself: reach past that jump.
            jump = probe(max(1e-12 * step, 64 * np.spacing(abs(point[which]))))[1]
            if jump > least:
                least, long = 1.1 * jump, np.inf
        if np.isfinite(effect) and (best is None or effect > least):
            best = step, quotient
        if least < effect < 4 * least or long < 1.2 * short:
            break
        short, long = (step, long) if effect <= least else (short, step)
        last = effect
        step /= np.clip(effect / (2 * least), 1e-3, 1e3) if np.isfinite(effect) else 10
        if short > 0 and long < np.inf:
            step = np.sqrt(short * long)
    return best or (step, quotient)


def is_linear(terms: Terms, point: Array, steps: Array) -> bool:
    """Whether the terms are linear in the parameters, both near ``point`` and far from it."""
    index = np.arange(1, len(point) + 1)
    for reach in (30 * steps, FAR * (1 + np.abs(point))):
        one, other = reach * np.sin(index), -reach * np.sqrt(index + 0.5)
        for ends in ((one, other), (-one, -other)):
            first, last = terms(point + ends[0]), terms(point + ends[1])
            gap = np.abs(terms(point + (ends[0] + 2 * ends[1]) / 3) - (first + 2 * last) / 3)
            if not np.all(gap.max(axis=0) <= 1e-6 * np.abs(first - last).max(axis=0) + _dust(last)):
                return False
    return True


def _dust(values: Array) -> Array:
    return 1e-13 * np.abs(values).max(axis=0)
