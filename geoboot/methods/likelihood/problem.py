"""From what a statistic offers to a maximised likelihood, by the cheapest route."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import TooFewSites, check_memory
from geoboot.core.sample import Sample
from geoboot.methods.likelihood.blocks import EquationSums
from geoboot.methods.likelihood.fits import ROUNDING, JointFit, LikelihoodFit, QuantilesFit
from geoboot.methods.likelihood.means import MeansFit, centred_sums
from geoboot.methods.likelihood.models import LinearModel, MeansModel, Scaling, SiteModel
from geoboot.statistics.base import Additive, Equations, Statistic
from geoboot.statistics.moment_slopes import FAR, Local, whitener


class ExactFit(TooFewSites):
    """The equations hold at every site, so there is no likelihood to speak of."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A statistic on one sample, with the work that all block sizes share."""

    sample: Sample
    statistic: Statistic

    @cached_property
    def offer(self) -> Equations | Additive:
        """Means, linear equations or a function of means, since none needs to revisit the sites."""
        form = self.statistic.additive(self.sample)
        if form and form.linear:
            return form
        equations = self.statistic.equations(self.sample)
        offer = equations if equations and equations.linear else form or equations
        assert offer is not None
        return offer

    @cached_property
    def terms(self) -> Array:
        """(n, r): the equations at the ordinary estimate."""
        if isinstance(self.offer, Equations):
            return self.offer.function(self.sample.values, self.offer.solution)
        terms = self.offer.terms(self.sample.values)
        return (
            self.offer.project(self._means, terms - self._means)
            if self.offer.linear
            else terms - self._means
        )

    def fit(self, blocks: EquationSums) -> LikelihoodFit:
        """The maximised likelihood on these blocks."""
        if isinstance(self.offer, Additive):
            if self.offer.linear:
                return MeansFit(self.offer.finish(self._means), self.terms, blocks)
            return self._fit_means(self.offer, blocks)
        if self.offer.linear:
            return self._fit_linear(self.offer, blocks)
        return self._fit_general(self.offer, blocks)

    @cached_property
    def _means(self) -> Array:
        assert isinstance(self.offer, Additive)
        return self.sample.shares @ self.offer.terms(self.sample.values)

    @cached_property
    def _local(self) -> Local:
        assert isinstance(self.offer, Equations)
        terms = partial(self.offer.function, self.sample.values)
        with np.errstate(all="ignore"):
            return Local.at(terms, self.offer.solution, self.sample.shares)

    def _fit_linear(self, equations: Equations, blocks: EquationSums) -> LikelihoodFit:
        solution, width = equations.solution, self.terms.shape[1]
        check_memory(
            32.0 * len(solution) * width * len(blocks.mass),
            f"A likelihood with {width} equations on {len(blocks.mass):,} blocks",
            "Use a larger step, or fewer terms.",
        )
        constant = blocks(self.terms)
        slope = np.empty((len(solution), *constant.shape))
        for which, step in enumerate(np.diag(FAR * (1 + np.abs(solution)))):
            far = equations.function(self.sample.values, solution + step)
            slope[which] = blocks((far - self.terms) / step[which])
        added = np.abs(solution) @ np.abs(slope).max(axis=2)
        if np.all(self.sample.shares @ np.abs(self.terms) * blocks.mass.max() <= ROUNDING * added):
            raise ExactFit("The equations hold exactly at every site. Check the columns.")
        constant[np.abs(constant).max(axis=1) <= ROUNDING * added] = 0
        scaling = Scaling(solution, np.eye(len(solution)), np.eye(width))
        model = LinearModel(scaling, len(self.statistic.labels), constant, slope)
        blocks.require(width)
        return JointFit(model, blocks.overlap, len(blocks.mass))

    def _fit_means(self, form: Additive, blocks: EquationSums) -> LikelihoodFit:
        shift, sums = centred_sums(self.terms, blocks)
        mixing = whitener(sums.T)
        if not len(mixing) or not np.isfinite(form.finish(self._means + shift)).all():
            raise TooFewSites(
                f"The {self.statistic.name} is constant or undefined on the sites that lie in "
                "blocks. Use a smaller size, or method='auto'."
            )
        # Any weighting of the blocks keeps the means in the space that their sums span.
        constant = mixing @ sums
        basis = sums @ constant.T
        scaling = Scaling(self._means + shift, basis, mixing)
        labels = len(self.statistic.labels)
        model = MeansModel(scaling, labels, form, constant, mixing @ basis, blocks.mass)
        return JointFit(model, blocks.overlap, len(blocks.mass))

    def _axes(self) -> Array:
        """(m, m): changes of about one standard error in the parameters, as columns.

        Where they can, they follow the estimates' correlation: with nearly collinear terms, slopes
        along the parameters themselves would lose all their digits.
        """
        axes, influence = self._local.axes.copy(), self.statistic.influence(self.sample)
        if influence is not None and self._local.smooth:
            mixing, count = whitener(influence), influence.shape[1]
            if len(mixing) == count:
                axes[:count, :count] = influence.T @ (influence @ mixing.T)
        return axes

    def _fit_general(self, equations: Equations, blocks: EquationSums) -> LikelihoodFit:
        solution, steps, width = equations.solution, self._local.steps, self.terms.shape[1]
        own = np.eye(len(self.statistic.labels), dtype=bool)
        separate = not equations.smooth and np.array_equal(self._local.slopes != 0, own)
        origin = 0 * solution if separate else solution
        basis = np.eye(len(solution)) if separate else self._axes()
        model = SiteModel(
            Scaling(origin, basis, np.eye(width)),
            len(self.statistic.labels),
            equations.function,
            self.sample.values.copy(),  # The user may change the data and then ask for a level.
            blocks,
            equations.smooth,
        )
        if separate:
            return QuantilesFit(model, blocks.overlap, blocks.mass, solution, steps)
        blocks.require(width)
        return JointFit(model, blocks.overlap, len(blocks.mass))
