"""The error of a sum of influence values, from two views of the data."""

from dataclasses import dataclass

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.methods.calibrated.averaging import Opinions
from geoboot.methods.calibrated.errors import Errors
from geoboot.methods.calibrated.frame import FEWEST, Cells, Frame, whitening
from geoboot.methods.calibrated.grouping import Grouping
from geoboot.methods.calibrated.models import Spectra
from geoboot.methods.calibrated.skew import confirmed_skewness, skewness
from geoboot.statistics.base import Factors


@dataclass(frozen=True, eq=False)
class InfluenceView:
    """The influence values are a stationary field, and the estimate is its mean.

    ``sums`` (cells, p) are those of the influence values.
    """

    cells: Cells
    sums: Array

    def errors(self, directions: Array | None) -> Errors:
        return self.opinions(directions).errors(self.cells.frame.spectra)

    def opinions(self, directions: Array | None = None) -> Opinions:
        frame, noise = self.cells.frame, self.cells.noise[:, None]
        spectra, scores = frame.spectra, _along(self.sums, directions) / noise
        contrasts, loads = frame.patterns[:, 1:].T @ scores, frame.patterns.T @ noise
        likelihood, level = spectra.fit(contrasts)
        target = spectra.under_models(frame.mean_targets)
        variance, added = _uneven(level * target, noise, frame.detail(scores), frame)
        shifts = frame.forecast.shifts(contrasts, loads)
        unexplained = 1 - frame.forecast.explained(loads) / target
        return Opinions(likelihood, variance, shifts, unexplained, added)

    def fit_of_noise(self, directions: Array | None) -> Array:
        """(p,): the log likelihood that the sums vary in proportion to the cells' ``noise``."""
        noise = self.cells.noise
        squares = np.maximum(noise**-2 @ _along(self.sums, directions) ** 2, 1e-300)
        return -len(noise) / 2 * np.log(squares) - np.log(noise).sum()

    def skewness(self) -> Array:
        """(p,): that of one cell's influence."""
        return confirmed_skewness(self.sums, self.sums / self.cells.weight[:, None])

    def covariance(self, positions: Array | slice = slice(None)) -> Array:
        """Up to a factor: that of the smooth contrasts, which are most like the mean."""
        frame, noise, sums = self.cells.frame, self.cells.noise, self.sums[:, positions]
        reach = max(16, 4 * sums.shape[1])
        weights = noise @ noise / reach / (1 + (frame.spectra.ranks / reach) ** 2)
        contrasts = (frame.patterns[:, 1:] * np.sqrt(weights)).T @ (sums / noise[:, None])
        # A little of the cells' own covariance keeps full rank when the parameters are many.
        rows = np.vstack([contrasts, 0.2 * sums])
        return rows.T @ rows


@dataclass(frozen=True, eq=False)
class ErrorView:
    """A regression's errors are a stationary field, and the covariates are given.

    A fit removes from the residuals just the patterns that make its coefficients uncertain. The
    influence values then look too quiet, most of all for a smooth covariate. This view rests on
    the contrasts that the fit left alone.

    Attributes
    ----------
    scores
        (cells, 1): of the residuals.
    design
        (q, p): the part of each contrast in the covariates, once those are orthonormal.
    loads
        (1 + q, p): the effect of each of the frame's patterns on the coefficients. Under least
        squares the constant has none on a slope. It alone is forecast, so no slope leans towards
        what generalised least squares would give.
    rough
        (cells, p): the influence of all finer detail, which is taken as independent between cells.
    """

    cells: Cells
    scores: Array
    design: Array
    loads: Array
    rough: Array

    @classmethod
    def of(cls, grouping: Grouping, shares: Array, factors: Factors) -> "ErrorView":
        cells, labels = grouping.cells, grouping.labels
        noise, patterns = cells.noise[:, None], cells.frame.patterns
        gain = cells.weight[:, None] / noise
        covariates = factors.loadings / shares[:, None]
        sums = grouping.sums(factors.loadings)
        errors = (shares * factors.errors)[:, None]
        scores = grouping.sums(errors) / noise

        gram = covariates.T * (shares * (gain / noise)[labels, 0]) @ covariates
        design = patterns[:, 1:].T @ (sums / noise) @ whitening(gram)
        loads = patterns.T @ (sums / gain)
        covariates -= (patterns @ loads / noise).take(labels, axis=0)
        covariates *= errors - shares[:, None] * (patterns @ (patterns.T @ scores) / gain)[labels]
        kept = max(1 - (len(loads) + loads.shape[1]) / len(shares), 0.2)
        return cls(cells, scores, design, loads, grouping.sums(covariates) / np.sqrt(kept))

    def errors(self, directions: Array | None) -> Errors | None:
        """None if the covariates leave too few contrasts."""
        frame, loads = self.cells.frame, _along(self.loads, directions)
        spectra, contrasts = frame.spectra, frame.patterns[:, 1:].T @ self.scores
        forecast = frame.forecast
        vectors, parts, _ = np.linalg.svd(self.design)
        # A covariate that is mostly fine detail takes little from any contrast, and costs none.
        if lost := np.count_nonzero(parts > 0.4):
            free = vectors[:, lost:]
            if free.shape[1] < FEWEST:
                return None
            smoothness, rotation = np.linalg.eigh(free.T * spectra.smoothness @ free)
            free = free @ rotation[:, ::-1]
            variances = _quadratic(frame.covariances[:, 1:, 1:], free)
            spectra = Spectra(variances, smoothness[::-1], spectra.traits)
            forecast, contrasts = frame.forecast_from(spectra, free), free.T @ contrasts

        likelihood, level = spectra.fit(contrasts)
        targets = spectra.under_models(_quadratic(frame.covariances, loads).T)
        detail = frame.detail(self.scores)
        variance, added = _uneven(level * targets, frame.patterns @ loads, detail, frame)
        explained = variance * forecast.explained(loads) / np.maximum(targets, 1e-300)
        variance += np.sum(_along(self.rough, directions) ** 2, axis=0)[:, None]
        unexplained = 1 - explained / np.maximum(variance, 1e-300)
        shifts = forecast.shifts(contrasts, loads)
        of_mean = level * spectra.under_models(frame.mean_targets)
        return Opinions(likelihood, variance, shifts, unexplained, added).errors(spectra, of_mean)

    def skewness(self) -> Array:
        """(p,): that of one cell's influence, as the product of its factors' skewness.

        The product itself has heavy tails, whose chance skewness would lean the wrong way.
        """
        cells = self.cells
        means = self.scores * (cells.noise / cells.weight)[:, None]
        return confirmed_skewness(self.scores, means) * skewness(cells.frame.patterns @ self.loads)


@dataclass(frozen=True, eq=False)
class Views:
    """The view that every statistic has, and the one that a regression adds.

    Weights may say how much a site stands for, or how precise it is. ``rival`` holds the views
    under the second reading, and the data choose between the two.
    """

    influence: InfluenceView
    given: ErrorView | None
    rival: "Views | None"

    @classmethod
    def of(
        cls, grouping: Grouping, sums: Array, regression: tuple[Array, Factors] | None = None
    ) -> "Views":
        """From the influence values' (cells, p) sums, and a regression's shares and factors."""

        def under(reading: Grouping, rival: "Views | None") -> "Views":
            given = None if regression is None else ErrorView.of(reading, *regression)
            return cls(InfluenceView(reading.cells, sums), given, rival)

        other = grouping.rival()
        return under(grouping, None if other is None else under(other, None))

    def errors(self, directions: Array | None = None) -> Errors:
        """Those of the parameters, or of the (p, m) linear combinations of them."""
        errors = self.influence.errors(directions)
        if self.given is not None and (given := self.given.errors(directions)) is not None:
            errors = given.unless_exceeded_by(errors)
        if self.rival is None:
            return errors
        own, other = (each.influence.fit_of_noise(directions) for each in (self, self.rival))
        # The likelihood is tempered, since the cells are neither independent nor normal.
        return errors.towards(self.rival.errors(directions), scipy.special.expit((other - own) / 4))

    def skewness(self) -> Array:
        return (self.given or self.influence).skewness()


def _along(columns: Array, directions: Array | None) -> Array:
    return columns if directions is None else columns @ directions


def _quadratic(matrices: Array, vectors: Array) -> Array:
    """(kernels, m): each matrix's quadratic form in each of m vectors."""
    return np.maximum(np.einsum("kim,im->km", matrices @ vectors, vectors), 0)


def _uneven(variance: Array, loads: Array, detail: Array, frame: Frame) -> tuple[Array, Array]:
    """The (p, models) variance corrected for cells that vary unequally, and the (p,) noise added.

    The models take their level from the cells that make up the contrasts. An estimate rests on
    the cells with the largest ``loads``, and those may vary more or less (White 1980). If less,
    only the part of the variance that is local is lowered.
    """
    total = np.maximum(np.sum(loads**2, axis=0), 1e-300)
    parts, squares = loads**2 / total, detail**2
    pooled = np.maximum(frame.leverage @ squares, 1e-300)
    change = (np.sum(parts * squares, axis=0) / pooled - 1)[:, None]
    local = np.minimum(variance, (total * pooled)[:, None])
    noise = np.sum((parts - frame.leverage[:, None]) ** 2, axis=0) / 2
    return variance + change * np.where(change > 0, variance, local), noise
