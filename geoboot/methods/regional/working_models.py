"""The working covariance models, and how well each fits a column."""

from dataclasses import dataclass

import numpy as np
import scipy

from geoboot.core.arrays import Array, extent
from geoboot.core.support import Patches
from geoboot.methods.regional import constants as tuned
from geoboot.methods.regional.kernels import RATIO, KernelLadder
from geoboot.methods.regional.layout import Layout


@dataclass(frozen=True, eq=False)
class _Contrasts:
    """Some groups' contrasts, which are uncorrelated under every nugget of one Matérn shape.

    ``vectors`` is (shapes, k, groups), and ``variances`` (shapes, nuggets, k).
    """

    groups: Array
    vectors: Array
    variances: Array


@dataclass(frozen=True, eq=False)
class WorkingModels:
    """Matérn models of several smoothnesses, ranges and nuggets, on the scales of one layout.

    ``spectra`` is (models, kernels).
    """

    ladder: KernelLadder
    spectra: Array
    _contrasts: list[_Contrasts]

    @classmethod
    def of(cls, layout: Layout, covariates: Array, ndim: int) -> "WorkingModels":
        """``covariates`` is (groups, q): their effect is no part of the covariance."""
        groups, nodes = layout.groups, layout.nodes
        apart = scipy.spatial.cKDTree(groups.centres).query(groups.centres, 2)[0][:, 1]
        spacing = float(np.median(apart))
        width = max(_width(groups.take(t.groups), nodes.take(t.nodes)) for t in layout.tiles)
        ladder = KernelLadder.spanning(spacing / 4, 2 * width, ndim, layout.lined_up)
        ranges = np.geomspace(spacing, 3 * width, tuned.RANGES)
        shapes = np.array(
            [matern_spectrum(ladder, nu, r) for nu in tuned.SMOOTHNESS for r in ranges]
        )
        # Each shape is scaled to a semivariance of one at a typical distance to the nearest site.
        lag = max(spacing, np.sqrt(np.average(layout.distances**2, weights=nodes.masses)))
        rise = np.append(1, -np.expm1(-0.5 * (lag / ladder.scales) ** 2))
        shapes /= (shapes @ rise)[:, None]
        stretched = np.kron(np.eye(ladder.stretches), shapes[:, 1:])
        shapes = np.column_stack([np.tile(shapes[:, 0], ladder.stretches), stretched])
        nuggets = np.array(tuned.NUGGETS)
        spectra = shapes[:, None] + np.outer(nuggets, np.arange(len(ladder)) == 0)
        contrasts = [
            _decomposed(ladder, groups, members, covariates, shapes, nuggets)
            for members in _fitted_groups(layout)
        ]
        return cls(ladder, spectra.reshape(-1, len(ladder)), contrasts)

    def weigh(self, values: Array) -> tuple[Array, Array]:
        """The (models, p) probability and sill of each model, for (groups, p) values.

        The restricted likelihood lets each tile have a sill of its own. It is tempered, since no
        real map follows any of the models.
        """
        evidence, squares = np.zeros((2, len(self.spectra), values.shape[1]))
        varied, least = np.zeros(values.shape[1]), 1e-18 * np.mean(values**2, axis=0)
        for each in self._contrasts:
            scores, count = (each.vectors @ values[each.groups]) ** 2, each.vectors.shape[1]
            own = (1 / each.variances @ scores).reshape(squares.shape)
            varies = scores[0].mean(axis=0) > least
            volume = np.log(each.variances).sum(axis=2).reshape(-1, 1)
            evidence -= varies * (count * np.log(np.where(varies, own, 1)) + volume) / 2
            squares += own / count
            varied += varies
        evidence *= tuned.TEMPERING / np.sqrt(np.maximum(varied, 1))
        prior = np.log(tuned.STRETCH_CHANCES[: self.ladder.stretches])
        evidence += np.repeat(prior, len(evidence) // len(prior))[:, None]
        return scipy.special.softmax(evidence, axis=0), squares / len(self._contrasts)


def _width(*parts: Patches) -> float:
    return float(np.linalg.norm(np.diff(extent(np.vstack([p.centres for p in parts])), axis=0)))


def matern_spectrum(ladder: KernelLadder, smoothness: float, reach: float) -> Array:
    """The spectrum of a Matérn correlation, whose squared scale has a gamma distribution."""
    edges = np.append(ladder.scales[0] / RATIO, ladder.scales) * np.sqrt(RATIO)
    below = scipy.special.gammainc(smoothness, smoothness * (edges / reach) ** 2)
    spectrum = np.diff(below, prepend=0)
    # Longer scales than the last only tilt the ground, as the last does.
    spectrum[-1] += (1 - below[-1]) / RATIO**2
    return spectrum


def _fitted_groups(layout: Layout) -> list[Array]:
    """The groups of a few tiles, drawn evenly by their part in the error."""
    loads = layout.nodes.masses * (layout.distances**2 + layout.nodes.squared_radii)
    shares = np.cumsum([loads[tile.nodes].sum() for tile in layout.tiles])
    marks = (np.arange(tuned.FITTED_TILES) + 0.487) / tuned.FITTED_TILES * shares[-1]
    return [layout.tiles[at].groups for at in np.unique(np.searchsorted(shares, marks))]


def _decomposed(
    ladder: KernelLadder,
    groups: Patches,
    members: Array,
    covariates: Array,
    shapes: Array,
    nuggets: Array,
) -> _Contrasts:
    patches = groups.take(members)
    root = np.sqrt(patches.masses)
    trend = np.column_stack([np.ones(len(members)), covariates[members]]) * root[:, None]
    free = scipy.linalg.null_space(trend.T, 1e-9).T * root
    matrices = np.tensordot(shapes, free @ ladder.within(patches) @ free.T, 1)
    variances, vectors = np.linalg.eigh(matrices)
    variances = np.maximum(variances, 0)[:, None] + nuggets[:, None]
    return _Contrasts(members, vectors.transpose(0, 2, 1) @ free, variances)
