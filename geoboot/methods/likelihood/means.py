"""The likelihood of means, each with one equation of its own. Many are solved at once."""

import numpy as np

from geoboot.core.arrays import Array, batches
from geoboot.methods.likelihood.blocks import EquationSums
from geoboot.methods.likelihood.fits import ROUNDING, JointFit, LikelihoodFit, separate_peak
from geoboot.methods.likelihood.models import LinearModel, Scaling
from geoboot.methods.likelihood.profile import Peak
from geoboot.methods.likelihood.ratio import log_ratio


def centred_sums(terms: Array, blocks: EquationSums) -> tuple[Array, Array]:
    """The (r,) means of (n, r) terms over the blocks, and the (r, N) sums about those means."""
    sums = blocks(terms)
    means = sums.sum(axis=1) / blocks.mass.sum()
    sums -= means[:, None] * blocks.mass
    added = np.abs(terms).max(axis=0) * blocks.mass.max()
    sums[np.abs(sums).max(axis=1) <= 100 * ROUNDING * added] = 0
    return means, sums


class MeansFit(LikelihoodFit):
    """The parameters are ``centre`` plus the means of (n, p) ``terms``.

    If a column varies only outside the blocks, they say nothing of its mean and reject no value.
    """

    def __init__(self, centre: Array, terms: Array, blocks: EquationSums) -> None:
        self.overlap, self.misfit, self._mass = blocks.overlap, 0.0, blocks.mass
        means, self._sums = centred_sums(terms, blocks)
        self.estimate = centre + means
        self._varies: Array = np.asarray(self._sums.any(axis=1))
        self.covariance = self._sums @ self._sums.T * (self.overlap / self._mass.sum() ** 2)
        self.covariance[~self._varies, ~self._varies] = np.inf
        self.projection, self.surplus = np.eye(len(centre)), np.zeros((0, len(centre)))

    def peak(self, index: Array, null: Array, near: Peak | None = None) -> Peak:
        shifts = (null - self.estimate[index]) * self._varies[index]
        return separate_peak(self._sums[index] - shifts[:, None] * self._mass)

    def as_joint(self) -> JointFit:
        unit = np.eye(len(self.estimate))
        slope = -unit[..., None] * self._mass
        model = LinearModel(Scaling(self.estimate, unit, unit), len(unit), self._sums, slope)
        return JointFit(model, self.overlap, len(self._mass))

    def ends(self, thresholds: Array) -> Array:
        """(2, p): where the deviance of each mean reaches its threshold."""
        reaches = np.full((2, len(thresholds)), np.inf)
        bounded = np.flatnonzero(self._varies & np.isfinite(thresholds))
        for part in batches(len(bounded), 64 * len(self._mass)):
            rows = bounded[part]
            sums, targets = self._sums[rows], thresholds[rows] * self.overlap / 2
            found = _reach(np.vstack([-sums, sums]), self._mass, np.tile(targets, 2))
            reaches[:, rows] = found.reshape(2, -1)
        return self.estimate + [[-1], [1]] * reaches


def _reach(sums: Array, mass: Array, targets: Array) -> Array:
    """For each row, which adds to zero, the x > 0 at which ``sums - x * mass`` has a given -log R.

    Newton's method on the root of -log R, which is nearly linear, kept inside a bracket.
    """
    low, high = np.zeros(len(sums)), (sums / mass).max(axis=1)
    normal = np.sqrt(2 * targets * np.einsum("ij,ij->i", sums, sums)) / mass.sum()
    reach, multipliers = np.minimum(normal, 0.7 * high), np.zeros((len(sums), 1))
    active = np.flatnonzero(targets > 0)
    for _ in range(80):
        if not len(active):
            break
        here, target = reach[active], targets[active]
        moved = sums[active] - here[:, None] * mass
        values, multipliers[active] = log_ratio(moved[:, None], multipliers[active])
        tilts = multipliers[active]
        slopes = -tilts[:, 0] * (1 / (1 + tilts * moved) @ mass)
        low[active] = np.where(values < target, here, low[active])
        high[active] = np.where(values < target, high[active], here)
        with np.errstate(all="ignore"):
            aim = here - 2 * (values - np.sqrt(values * target)) / slopes
        inside = (aim >= low[active]) & (aim <= high[active])
        reach[active] = np.where(inside, aim, (low[active] + high[active]) / 2)
        settled = inside & (np.abs(values - target) < 1e-5 * target)
        active = active[~settled & (np.abs(reach[active] - here) > 1e-12 * here)]
    return reach
