"""The default for a region: block kriging, averaged over working covariance models."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from geoboot.core.arrays import Array, extent
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import TooFewSites
from geoboot.core.sample import Sample
from geoboot.core.support import Patches, Support
from geoboot.methods.base import Coupling
from geoboot.methods.regional import constants as tuned
from geoboot.methods.regional.base import Census, Errors, RegionMethod, ZoneDesign
from geoboot.methods.regional.layout import Layout
from geoboot.methods.regional.tilt import effects_of
from geoboot.methods.regional.weights import Kriged, ZoneCorrelation
from geoboot.methods.regional.working_models import WorkingModels
from geoboot.statistics.base import Statistic

#: A site that kriging gives no weight keeps this part of an even one, so its influence is defined.
_LEAST_WEIGHT = 1e-9
#: The groups that a fit needs beyond one for each covariate.
_SPARE_GROUPS = 6


@dataclass(frozen=True)
class BlockKriging(RegionMethod):
    """The default method for ``target="region"``, which it implies. It has nothing to tune.

    Each site is weighted by the ground that it stands for, as in block kriging, under a covariance
    that is averaged over Matérn working models. The variance is that of the prediction, scaled to
    the errors of cross-validation near the zone. It uses no random numbers.

    Warns
    -----
    GeobootWarning
        Where much of the region is far from every site, a mean rests on a long tail, or a share or
        a quantile is at the end of what was observed.

    References
    ----------
    Cressie, N. (1993). *Statistics for Spatial Data*, section 3.2. Wiley.

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> soil.spboot.mean("copper", region=floodplain, target="region").method
    BlockKriging()
    """


class Prediction:
    """The kriging of all zones of a support, under the covariance that suits one statistic."""

    def __init__(self, sample: Sample, statistic: Statistic, support: Support) -> None:
        self.sample, self.support = sample, support
        if not len(support.unseen):
            return
        # 1. Merge the sites into groups and the ground into nodes, and set up the models.
        self.layout, self._covariates, self.models = support.cache.get(
            "layout", lambda: _set_up(sample, support)
        )
        # 2. Weigh the models by the influence values, with each site standing for the ground
        #    nearest to it.
        effects = self.layout.means(effects_of(self._pilot(), statistic))
        self.chances, sills = self.models.weigh(effects)
        # 3. Krige under the mean of the models. All parameters count alike.
        varied = sills.max(axis=0) > 0
        parts = self.chances * np.where(varied, sills, 1)
        parts = (parts / parts.sum(axis=0))[:, varied if varied.any() else slice(None)]
        spectrum = parts.mean(axis=1) @ self.models.spectra
        count = len(support.seen)
        self.kriged = Kriged(self.layout, self.models.ladder, spectrum, self._covariates[0], count)

    def _pilot(self) -> Sample:
        layout, sample = self.layout, self.sample
        weights = layout.spread(
            np.bincount(layout.nearest, layout.nodes.masses, len(layout.groups))
        )
        for rows, areas in self.support.seen:
            weights[rows] += areas
        return Sample(sample.sites, sample.values, weights + 0.1 * weights.mean(), sample.rows)

    def design(self, zone: int) -> ZoneDesign:
        """Step 4: the zone's weights, and with them the way to its error."""
        if not len(self.support.unseen) or not self.kriged.pieces[zone]:
            return Census(*self.support.seen[zone])
        return _KrigedDesign(self, zone)

    def covariates(self, zone: int) -> Array:
        """(q,): their means over the zone's unseen ground, standardised as those of the groups."""
        _, centre, spread = self._covariates
        means = self.support.covariates
        return centre if means is None else (means[zone] - centre) / spread

    def is_beyond_sites(self, zone: int) -> bool:
        """Whether the zone's mean of some covariate is outside its range at the sites."""
        if self.support.covariates is None:
            return False
        (low, high), means = self._covariate_range, self.support.covariates[zone]
        margin = 1e-6 * np.maximum(high - low, 1e-3 * np.abs(means))
        return bool(np.any((means < low - margin) | (means > high + margin)))

    @cached_property
    def _covariate_range(self) -> Array:
        assert self.sample.covariates is not None
        return extent(self.sample.covariates)

    @cached_property
    def correlation(self) -> ZoneCorrelation:
        return ZoneCorrelation.of(self.kriged)

    @cached_property
    def reach(self) -> float:
        everything = [Patches.points(self.sample.sites.coordinates), self.layout.nodes]
        radii = (each.merged(np.zeros(len(each), int)).squared_radii[0] for each in everything)
        return tuned.REACH * float(np.sqrt(max(radii)))


def _set_up(
    sample: Sample, support: Support
) -> tuple[Layout, tuple[Array, Array, Array], WorkingModels]:
    layout = Layout.of(sample.sites.coordinates, support)
    given = np.empty((sample.n, 0)) if sample.covariates is None else sample.covariates
    covariates = layout.means(given)
    fewest = min(len(tile.groups) for tile in layout.tiles)
    if fewest < (needed := covariates.shape[1] + _SPARE_GROUPS):
        raise TooFewSites(
            f"The sites lie at only {fewest} separate places, and at least {needed} are needed to "
            "judge their dependence. Add sites elsewhere, or use fewer covariates if there are any."
        )
    centre, spread = covariates.mean(axis=0), covariates.std(axis=0)
    spread = np.where(spread > 1e-12 * np.abs(centre), spread, np.inf)
    covariates = (covariates - centre) / spread
    ndim = 2 if sample.sites.on_sphere else sample.sites.ndim
    return layout, (covariates, centre, spread), WorkingModels.of(layout, covariates, ndim)


class _KrigedDesign(ZoneDesign):
    def __init__(self, prediction: Prediction, zone: int) -> None:
        self._prediction, self._zone = prediction, zone
        layout, kriged, support = prediction.layout, prediction.kriged, prediction.support
        pieces, covariates = kriged.pieces[zone], prediction.covariates(zone)
        self._nodes = np.concatenate([piece.nodes for piece in pieces])
        seen, areas = support.seen[zone]
        unseen = layout.nodes.masses[self._nodes].sum()
        self._area = unseen + areas.sum()
        self.extrapolates = len(covariates) > 0
        # One of several zones, or the rim of a gap, has too few sites to show a long tail.
        if len(support.seen) == 1 and not len(seen):
            self.most_lean = tuned.MOST_LEAN
        weights, self._slope_variance = kriged.weights(zone, covariates * unseen)
        self._tiles = layout.tiles if self.extrapolates else [piece.tile for piece in pieces]
        self._groups = np.concatenate([tile.groups for tile in self._tiles])
        self._own = weights[self._groups]

        used = np.zeros(len(weights) + 1, bool)
        used[self._groups] = True
        used = used[layout.labels]
        used[seen] = True
        self.rows = np.flatnonzero(used)
        self._labels = layout.labels[self.rows]
        predicted = layout.spread(weights, self.rows) / self._area
        self._signed = predicted.copy()
        self._signed[np.searchsorted(self.rows, seen)] += areas / self._area
        positive = np.maximum(self._signed, _LEAST_WEIGHT / len(self.rows))
        self.weights = positive / positive.sum()
        self.exposure = np.maximum(predicted, 0)
        self.exposure *= unseen / self._area / self.exposure.sum()

    def errors(self, effects: Array, as_shares: Array) -> Errors:
        prediction, kriged, zone = self._prediction, self._prediction.kriged, self._zone
        spectra, chances = prediction.models.spectra, prediction.chances
        if chances.shape[1] != effects.shape[1]:  # A zone may lack some of a regression's terms.
            chances = np.repeat(chances.mean(axis=1, keepdims=True), effects.shape[1], axis=1)
        # 5. Predict each group from the others. The errors give each model's sill twice: from the
        #    groups round the zone alike, and by their part in its variance. Take the larger.
        means = prediction.layout.means(effects, self._labels)
        residuals = kriged.residuals(means, self._tiles)[self._groups]
        left_out = kriged.left_out[self._groups]
        typical = left_out @ kriged.spectrum
        local, broad = self._own**2 * typical, self._surrounding()
        local, broad = local / local.sum(), broad / broad.sum()
        precisions, squares = 1 / (spectra @ left_out.T), residuals**2
        sills = np.maximum(*(precisions * each @ squares for each in (local, broad)))

        # 6. Average the log of the variance over the models. Their disagreement, and the noise in
        #    the sill, set the degrees of freedom.
        energy = kriged.energies[zone]
        inflation = 1 + self._slope_variance / max(energy @ kriged.spectrum, 1e-300)
        varies = sills.min(axis=0) > 0
        by_model = np.maximum(spectra @ energy, 1e-300) * inflation / self._area**2
        logs = np.log(by_model)[:, None] + np.log(np.where(varies, sills, 1))
        middle = np.sum(chances * logs, axis=0)
        scores = residuals * np.sqrt((local + broad) / typical)[:, None]
        scores /= np.where(varies, np.linalg.norm(scores, axis=0), 1)
        noise = tuned.DISAGREEMENT * np.sum(chances * (logs - middle) ** 2, axis=0)
        noise += tuned.SILL_NOISE * _concentration(squares * (local / typical)[:, None], local)
        error = np.sqrt(tuned.MISFIT * np.exp(middle)) * varies
        return Errors(
            scores.T @ scores * np.outer(error, error),
            np.where(varies, np.maximum(2 / noise, tuned.LEAST_FREEDOM), np.inf),
            (self._signed - self.weights) @ effects,
            self._coupling(scores),
            self._doubts(),
        )

    def _coupling(self, scores: Array) -> Coupling:
        if len(self._prediction.support.seen) == 1:
            return Coupling(scores)
        spread, turn = np.linalg.eigh(scores.T @ scores)
        root = turn * np.sqrt(np.maximum(spread, 0)) @ turn.T
        return Coupling(root, self._prediction.correlation, self._zone)

    def _surrounding(self) -> Array:
        """Which groups are the nearest to some of the zone's ground, or next nearest."""
        layout = self._prediction.layout
        nodes = scipy.spatial.cKDTree(layout.nodes.centres[self._nodes])
        distances = nodes.query(layout.groups.centres[self._groups])[0]
        nearest = np.isin(self._groups, layout.nearest[self._nodes])
        enough = np.sort(distances)[min(tuned.SURROUNDING, len(distances)) - 1]
        limit = max(enough, np.median(distances[nearest]) * 2) * (1 + 1e-6)
        return (nearest | (distances <= limit)).astype(float)

    def _doubts(self) -> tuple[str, ...]:
        prediction, layout = self._prediction, self._prediction.layout
        far = layout.distances[self._nodes] > prediction.reach
        share = layout.nodes.masses[self._nodes] @ far / self._area
        messages = []
        if share > tuned.MOST_UNREACHED:
            messages.append(
                f"{share:.0%} of the region is far from every site, so its value is a guess from "
                "elsewhere and the interval may be too narrow. Add sites there, or ask for a "
                "smaller region."
            )
        if prediction.is_beyond_sites(self._zone):
            messages.append(
                "The region's mean of a covariate is beyond its range at the sites, so its effect "
                "is extrapolated. Add sites there, or leave that covariate out."
            )
        return tuple(Diagnostic("out_of_reach", each) for each in messages)


def _concentration(parts: Array, otherwise: Array) -> Array:
    """(p,): one over the effective count of the terms in each column's sum."""
    parts = np.where(parts.max(axis=0) > 0, parts, otherwise[:, None])
    return np.sum((parts / parts.sum(axis=0)) ** 2, axis=0)
