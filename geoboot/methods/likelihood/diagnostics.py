"""Reasons not to trust a blockwise likelihood."""

import numpy as np
import scipy

from geoboot.core.diagnostics import Diagnostic
from geoboot.core.sample import Sample
from geoboot.methods.base import from_covariance
from geoboot.methods.block.diagnostics import layout_diagnostics
from geoboot.methods.likelihood.blocks import EquationSums, StepGrid
from geoboot.methods.likelihood.fits import JointFit, LikelihoodFit
from geoboot.statistics.base import Statistic
from geoboot.statistics.quantile import Quantile

NO_LIKELIHOOD = (
    "No weighting of the blocks meets all the equations at once, so the likelihood is zero: "
    "either the equations are far from true, or the blocks are too few for so many."
)

#: A convex hull or a ragged outline always leaves out some sites.
_MOST_LEFT_OUT = 0.25
#: The sites needed beyond a quantile, and for each equation.
_FEWEST_BEYOND, _FEWEST_EACH = 10, 8


def of_blocks(blocks: EquationSums, sample: Sample) -> tuple[str, ...]:
    """Blocks that are too few, or that miss many sites."""
    layout = blocks.layout
    if too_few := layout_diagnostics(layout):
        return too_few
    # The blocks' total weight counts the spaces that a step longer than the size leaves.
    missed = 1 - min(sample.shares @ StepGrid.of(layout).reached, blocks.mass.sum())
    if missed > _MOST_LEFT_OUT:
        return (
            Diagnostic(
                "blocks_miss_sites",
                f"With size={sample.sites.units.describe(layout.lengths)}, {missed:.0%} of the "
                "sites lie in no block, so the likelihood ignores them. Use a smaller size or "
                "step, or method='auto'.",
            ),
        )
    return ()


def of_fit(fit: LikelihoodFit, sample: Sample, statistic: Statistic) -> tuple[str, ...]:
    """Too few sites, equations that disagree, or a boundary that is unlike the interior."""
    if isinstance(statistic, Quantile):
        beyond = sample.n * np.minimum(statistic.levels, 1 - statistic.levels)
        if beyond.min() < _FEWEST_BEYOND - 1e-9:
            return (
                Diagnostic(
                    "extreme_quantile",
                    f"Only about {beyond.min():.2g} sites lie beyond the "
                    f"{statistic.levels[beyond.argmin()]:g} quantile, and a likelihood interval "
                    "never passes the most extreme value, so it is too narrow. Use a less extreme "
                    "level.",
                ),
            )
    df, width = fit.surplus.shape
    if isinstance(fit, JointFit) and sample.n < _FEWEST_EACH * width:
        return (
            Diagnostic(
                "too_few_sites",
                f"{sample.n} sites are too few for a likelihood with {width} equations, so the "
                "interval is too narrow. Use fewer terms, or method='auto'.",
            ),
        )
    if df and (pvalue := scipy.special.chdtrc(df, fit.misfit)) < 0.01:
        return (
            Diagnostic(
                "equations_disagree",
                f"The equations disagree with each other (p = {pvalue:.2g}), so the interval may "
                "not mean what it should. Drop the doubtful ones; moment_test checks them.",
            ),
        )
    ordinary, errors = statistic.value(sample), from_covariance(fit.covariance)
    far = np.abs(fit.estimate - ordinary) > 2 * errors + 1e-12 * np.abs(ordinary)
    if far.any() and not df:
        which = np.argmax(far)
        return (
            Diagnostic(
                "boundary_differs",
                f"The likelihood's estimate, {fit.estimate[which]:.4g}, is over two standard "
                f"errors from the ordinary one, {ordinary[which]:.4g}. It gives little weight to "
                "the sites near the boundary, and those differ from the rest. Model the trend, or "
                "use method='auto'.",
            ),
        )
    return ()
