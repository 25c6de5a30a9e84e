"""The public method: its options, its blocks, its inference and its test of the equations."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import TooFewSites, check_choice
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.sites import Lattice, Sites
from geoboot.core.units import Size, check_size, is_rule
from geoboot.geometry.blocks import BlockLayout, Plan
from geoboot.methods.base import Inference, Method, PublishedMethod, from_covariance, needs_a_plane
from geoboot.methods.constant import constant_inference
from geoboot.methods.likelihood import diagnostics
from geoboot.methods.likelihood.blocks import EquationSums, StepGrid
from geoboot.methods.likelihood.calibration import Bootstrap, Calibration, ChiSquare
from geoboot.methods.likelihood.constraints import fit_of_sums
from geoboot.methods.likelihood.fits import LikelihoodFit
from geoboot.methods.likelihood.limits import ProfileLimits
from geoboot.methods.likelihood.means import MeansFit
from geoboot.methods.likelihood.problem import ExactFit, Problem
from geoboot.methods.likelihood.volatility import least_volatile
from geoboot.methods.sizes import Choice, SizedMethod
from geoboot.methods.sizes.choice import bounded
from geoboot.statistics.base import Statistic
from geoboot.statistics.moments import Mean

#: On a lattice with more cells than this, the default step leaves about this many steps a block.
_MOST_CELLS, _STEPS = 2**18, 8
#: Coverage suffers more from the variance's bias than from its noise, so ``"auto"`` is this many
#: times the size that is best for the variance itself.
_ENLARGED = 1.5


@dataclass(frozen=True, eq=False)
class Maximum:
    """A maximised likelihood, with the method that repeats it and any reasons for doubt."""

    fit: LikelihoodFit
    calibration: Calibration
    method: "EmpiricalLikelihood"
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class EmpiricalLikelihood(SizedMethod, PublishedMethod):
    r"""Spatial blockwise empirical likelihood: intervals that take their shape from the data.

    With :math:`S_j(\theta)` the sum of the estimating equations over the j-th of the N blocks that
    fit inside the region, the likelihood ratio is

    .. math::

        R(\theta) = \max \Big\{ \prod_j N p_j : p_j \ge 0, \sum_j p_j = 1,
        \sum_j p_j S_j(\theta) = 0 \Big\},

    and :math:`-2 (\text{size} / \text{step})^{-d} \log R` is about chi-square (equation 3.3 and
    Theorems 1 and 2). Each interval profiles out the other parameters, and may be asymmetric or
    unbounded. The estimate maximises R. It gives less weight to sites near the boundary, which lie
    in fewer blocks, so it differs from the ordinary estimate.

    Parameters
    ----------
    size : float, str or tuple, default "auto"
        The side of a block: a length, one for each axis, or a rule (``"auto"``, ``"plugin"``,
        ``"empirical"``, or the paper's ``"volatility"``).
    step : float, str or tuple, optional
        The spacing of the blocks' corners. By default a quarter of the size for points (an eighth
        if blocks are few), and one cell on a grid (an eighth of the size above 512 x 512 cells).
    calibration : str, default "chi2"
        ``"chi2"``, or ``"bootstrap"`` to take the ratio's distribution from block-bootstrap
        resamples (section 5.1). That is slower, and covers better in a small region.
    calibrate : bool, default False
        Stretch the interval until it covers, by the default method's
        working covariances. `Result.expected_coverage` says whether that is needed.

    Warns
    -----
    GeobootWarning
        Where the blocks are too few or miss many sites, or the dependence reaches beyond them;
        where the equations disagree; and where the boundary is unlike the interior.

    References
    ----------
    Van Hala, M., Nordman, D. J. and Zhu, Z. (2015). Empirical likelihood for irregularly located
    spatial data. *Statistica Sinica* 25, 1399-1420. https://doi.org/10.5705/ss.2013.385

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> method = geoboot.EmpiricalLikelihood("300 m")
    >>> low, high = soil.spboot.mean("om", region=floodplain, method=method).confidence_interval
    >>> 5 < low < high < 9
    True
    """

    size: Size = "auto"
    step: Size | None = None
    calibration: str = "chi2"
    calibrate: bool = field(default=False, kw_only=True)

    short_name = "likelihood"
    required_offers = ("equations", "additive")

    def __post_init__(self) -> None:
        check_choice("calibrate", self.calibrate, (False, True))
        object.__setattr__(self, "size", check_size(self.size))
        if self.step is not None:
            object.__setattr__(self, "step", check_size(self.step, "step", rules=()))
        check_choice("calibration", self.calibration, ("chi2", "bootstrap"))

    def check_support(self, sample: Sample, statistic: Statistic) -> str | None:
        return needs_a_plane(sample.sites)

    def infer(self, sample: Sample, statistic: Statistic, run: Run) -> Inference:
        lengths, warnings = self._lengths(sample, statistic, run)
        try:
            found = self._maximise(Problem(sample, statistic), lengths, warnings, run)
        except ExactFit:
            return constant_inference(statistic.value(sample), self, sample.n, share=False)
        fit = found.fit
        if fit.misfit == np.inf:
            raise TooFewSites(
                f"{diagnostics.NO_LIKELIHOOD} Use fewer equations, or a smaller size."
            )
        if isinstance(found.calibration, Bootstrap):
            found.calibration.prepare([(which,) for which in range(len(fit.estimate))], run)
        return replace(
            _profiled(fit, found.calibration, found.method),
            warnings=found.warnings + diagnostics.of_fit(fit, sample, statistic),
            combine=partial(_profiled_sums, found) if fit.smooth else None,
        )

    def _maximise(
        self, problem: Problem, lengths: Array, warnings: tuple[str, ...], run: Run
    ) -> Maximum:
        sample, units = problem.sample, problem.sample.sites.units
        layout = self._layout(sample.sites, lengths)
        blocks = EquationSums(layout, sample.shares)
        fit = problem.fit(blocks)
        calibration: Calibration = ChiSquare()
        if self.calibration == "bootstrap":
            terms = (problem.terms - sample.shares @ problem.terms) * sample.shares[:, None]
            effects = terms @ np.vstack([fit.projection, fit.surplus]).T
            calibration = Bootstrap(StepGrid.of(layout), effects, len(fit.estimate), run)
        method = replace(
            self,
            size=units.size(layout.lengths) if is_rule(self.size) else self.size,
            step=units.size(layout.step) if self.step is None else self.step,
        )
        return Maximum(fit, calibration, method, warnings + diagnostics.of_blocks(blocks, sample))

    def _layout(self, sites: Sites, lengths: Array) -> BlockLayout:
        """The blocks. A size from a rule shrinks to a whole number of steps."""
        step = self.step
        if step is None and isinstance(sites, Lattice) and sites.mask.size > _MOST_CELLS:
            cells = np.maximum(np.rint(lengths / sites.spacing) // _STEPS, 1)
            step = sites.units.size(cells * sites.spacing)
        if step is not None and is_rule(self.size):
            steps = sites.units.lengths(step, "step")
            lengths = np.where(lengths > steps, np.floor(lengths / steps + 1e-6) * steps, lengths)
        return Plan(step).lay_out(sites, lengths)

    def _means(self, sites: Sites, influence: Array, lengths: Array) -> MeansFit:
        """The likelihood of the statistic's linear approximation, about the ordinary estimate."""
        blocks = EquationSums(self._layout(sites, lengths), np.full(sites.n, 1 / sites.n))
        return MeansFit(np.zeros(influence.shape[1]), sites.n * influence, blocks)

    def _variance(self, sites: Sites, influence: Array, lengths: Array) -> Array:
        return np.nan_to_num(np.diag(self._means(sites, influence, lengths).covariance), posinf=0)

    def _largest(self, sites: Sites) -> Array:
        plan = Plan(self.step)
        return sites.shared(("largest block", plan), lambda: plan.largest(sites))

    def _fewest_sites(self, sample: Sample, statistic: Statistic) -> float:
        """Smaller blocks on scattered sites mostly repeat each other, which only costs time."""
        return 0.0 if isinstance(sample.sites, Lattice) else 2.0**sample.sites.ndim

    def _apply(self, rule: str, sites: Sites, influence: Array) -> Choice:
        if rule not in ("auto", "volatility"):
            return super()._apply(rule, sites, influence)
        pilot, largest = super()._apply("auto", sites, influence), self._largest(sites)
        if rule == "auto":
            return replace(pilot, lengths=bounded(sites, _ENLARGED * pilot.lengths.max(), largest))
        # Intervals are steady at tiny sizes too, so the candidates start from the pilot's.
        top = min(3 * pilot.lengths.max(), largest.max())
        sizes = np.unique(bounded(sites, np.linspace(top / 3, top, 11)[:, None], largest), axis=0)
        choice = least_volatile(lambda lengths: self._means(sites, influence, lengths), sizes)
        return replace(choice, warnings=pilot.warnings)


def _profiled(fit: LikelihoodFit, calibration: Calibration, method: Method) -> Inference:
    limits = ProfileLimits(fit, calibration)
    return Inference(fit.estimate, from_covariance(fit.covariance), fit.covariance, limits, method)


def _profiled_sums(found: Maximum, weights: Array) -> Inference:
    fit = fit_of_sums(found.fit.as_joint(), weights)
    return _profiled(fit, found.calibration.mixed(weights.T), found.method)


def maximum_for_test(method: EmpiricalLikelihood, problem: Problem, run: Run) -> Maximum:
    """The maximum for a test of the equations, at a size that suits them all."""
    terms = problem.sample.with_values(problem.terms)
    lengths, warnings = method._lengths(terms, Mean(range(problem.terms.shape[1])), run)
    found = method._maximise(problem, lengths, warnings, run)
    if isinstance(found.calibration, Bootstrap):
        found.calibration.prepare([], run)
    return found
