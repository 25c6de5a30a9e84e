"""The default method, as its steps. ``docs/methods/derivation.md`` has the same numbers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import code_of
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.geometry.cells import COARSE_LATTICE, LARGE_LATTICE
from geoboot.methods.base import Inference, Limits, Method, Resolution
from geoboot.methods.calibrated.combinations import (
    ViewOfSums,
    combined,
    sums_in_panel,
    sums_in_space,
)
from geoboot.methods.calibrated.diagnostics import diagnostics, few_groups
from geoboot.methods.calibrated.intervals import CalibratedLimits
from geoboot.methods.calibrated.panel import Panel
from geoboot.methods.calibrated.quantiles import Distribution, QuantileLimits, indicator_influence
from geoboot.methods.calibrated.regression import hidden_by_effects
from geoboot.methods.calibrated.replication import replicated_sums
from geoboot.methods.calibrated.shocks import (
    Sources,
    panel_errors,
    replicated_errors,
    uncorrelated_in_panel,
)
from geoboot.methods.calibrated.variance import ErrorDistribution
from geoboot.methods.calibrated.views import View, readings_of, uncorrelated, view_of, whitened_at
from geoboot.methods.calibrated.weak import Inversion, InvertedLimits, invert
from geoboot.methods.constant import MOST_INDEPENDENT
from geoboot.statistics.base import Factors, Statistic
from geoboot.statistics.quantile import Quantile
from geoboot.statistics.regression.structural import StructuralRegression
from geoboot.statistics.scales import SHARE, Scale

#: For the positions of some parameters: uncorrelated combinations of them, and their errors.
Joint = Callable[[Array], tuple[Array, ErrorDistribution]]


@dataclass(frozen=True)
class Calibrated(Method):
    r"""The default method: an interval that covers at its level, with nothing to tune.

    The statistic's influence values are summed in up to 256 cells of nearby sites. The sizes
    of the 128 smoothest contrasts of those sums give a likelihood :math:`L_m` to each of some 500
    working covariances, from independence to dependence across the whole region. From those
    contrasts, model :math:`m` forecasts the estimate's error as :math:`b_m`, give or take
    :math:`\sigma_m`. The interval is about

    .. math::

        \hat\theta - \sum_m w_m b_m \pm t_\nu \, c \exp \sum_m w_m \log \sigma_m,
        \qquad w_m \propto \pi_m L_m.

    The weights :math:`\pi_m` and the factor :math:`c` were fitted by simulation, to give the
    shortest intervals that keep their coverage over many layouts and covariances. The degrees of
    freedom :math:`\nu` fall as the models disagree.

    Warns
    -----
    GeobootWarning
        Where the dependence or a trend spans the region, a share is exactly 0 or 1, a quantile is
        too extreme, a function fails on half samples, dates are few, or instruments are weak.

    Notes
    -----
    With ``time=`` or ``cluster=``, the same steps are run between the dates or the clusters, and
    the part of their variance that nearby sites do not explain is added.

    The method draws no random numbers, and takes time and memory in proportion to the number of
    sites. Intervals hold the estimate, but need not be symmetric: they follow the forecast, lean
    towards a long tail, and are formed on the parameter's natural scale. ``standard_error``
    estimates the true standard deviation; the interval is mostly wider than 1.96 times that,
    since it also allows for dependence that the data cannot rule out.

    References
    ----------
    Müller, U. K. and Watson, M. W. (2022). Spatial correlation robust inference. *Econometrica*
    90, 2901-2935. The smooth contrasts follow their spatial correlation principal components.

    Examples
    --------
    >>> import geoboot
    >>> soil, _ = geoboot.datasets.meuse()
    >>> soil.spboot.mean("copper").method
    Calibrated()
    """

    short_name = "auto"
    allows_shocks = True
    #: As for ``partition_of``.
    _rough: ClassVar[bool] = False

    def raster_resolution(self) -> Resolution:
        return Resolution(LARGE_LATTICE, COARSE_LATTICE)

    def infer(self, sample: Sample, statistic: Statistic, run: Run) -> Inference:
        # 1. Gather the sites into cells, and any dates too.
        estimate, factors = statistic.value(sample), statistic.factors(sample)
        panel = Panel.of(sample, () if factors is None else factors.groups, self._rough)

        # 2. Find the influence values. For a quantile, take those of the share below it.
        target, scales = estimate, statistic.scales(sample)
        # The logit scale lengthens the side of a share's long tail; but a sample that misses a
        # patch of extreme values understates a quantile's dependence too.
        skewed = np.array([scale.name != SHARE.name for scale in scales])
        influence: Iterable[Array] | None
        if isinstance(statistic, Quantile):
            ordered = Distribution.of(sample)
            target, scales = statistic.levels, (SHARE,) * len(estimate)
            influence, skewed = indicator_influence(sample, ordered, target), skewed | True
        else:
            influence = None if (own := statistic.influence(sample)) is None else [own]
            del own

        # 3 to 9. Find the distribution of each estimate's error.
        found = _errors(sample, statistic, panel, influence, factors, skewed, run)
        sources, joint, of_sums, failed = found
        view, errors = sources.view, sources.view.errors

        # 10. Form the limits on each parameter's natural scale.
        trials = _binomial_trials(sample, statistic, panel, target, scales)
        limits: Limits = CalibratedLimits(target, scales, errors, view.skew, trials, joint)
        standard_error, rows = errors.standard_error, view.scaled_rows()
        marked = {"long_range_dependence": errors.long_range, "share_at_bound": trials > 0}
        if isinstance(statistic, Quantile):
            limits = quantiles = QuantileLimits(estimate, target, ordered, limits)
            standard_error, rows = standard_error * quantiles.slopes(), rows * quantiles.slopes()
            marked["extreme_quantile"] = quantiles.beyond_the_data()
        first_stage = None
        if isinstance(statistic, StructuralRegression) and statistic.endogenous:
            inversions = _inversions(sample, statistic, panel)
            limits, first_stage = InvertedLimits(limits, inversions), np.full(len(estimate), np.nan)
            first_stage[list(inversions)] = [each.strength for each in inversions.values()]

        warnings = diagnostics(sample, statistic, marked, failed, first_stage)
        warnings += few_groups(panel, statistic, sources)
        # The columns of a scalar statistic are slices, solved together but reported apart.
        apart = statistic.scalar and len(estimate) > 1
        # The limits of these do not follow from their influence, so nor do those of their sums.
        weak = "weak_instruments" in map(code_of, warnings)
        linear = not (isinstance(statistic, Quantile) or trials.any() or weak)
        return Inference(
            estimate,
            standard_error,
            np.empty((0, 0)) if apart else rows.T @ rows,
            limits,
            self,
            warnings=warnings,
            marked=marked,
            first_stage=first_stage,
            combine=partial(combined, self, estimate, of_sums) if of_sums and linear else None,
        )


def _errors(
    sample: Sample,
    statistic: Statistic,
    panel: Panel,
    influence: Iterable[Array] | None,
    factors: Factors | None,
    skewed: Array,
    run: Run,
) -> tuple[Sources, Joint, ViewOfSums | None, float]:
    """The errors, the ways to those of their combinations, and the share of half samples lost."""
    failures = [0.0]
    of_sums: ViewOfSums | None = None

    def replicated(labels: Array, weight: Array) -> Array:
        sums, failed = replicated_sums(sample, statistic, labels, weight, run)
        failures.append(failed)
        return sums

    if (space := panel.space) is not None and panel.visits is None and not panel.clusters:
        if influence is None:
            sums = replicated(space.labels, space.cells.weight)
        else:
            sums = np.hstack([space.smooth_sums(each) for each in influence])
        if factors is not None:
            sums /= np.sqrt(1 - hidden_by_effects(factors, panel.shares, space.labels))
        readings = readings_of(space, factors, panel.shares)
        sources = Sources(view_of(readings, sums, skewed), 0.0 * skewed, skewed & False)
        joint, of_sums = (
            partial(uncorrelated, readings, sums),
            partial(sums_in_space, readings, sums),
        )
        if factors is not None and factors.groups:  # What the effects hide depends on the sum.
            of_sums = partial(sums_in_panel, panel, factors.product(), factors)
    elif influence is None:
        sources = replicated_errors(panel, replicated, skewed)
        joint = partial(_least_certain, sources.view)
    else:
        values = np.hstack(list(influence))
        sources = panel_errors(panel, values, factors, skewed)
        joint = partial(uncorrelated_in_panel, panel, values, factors, sources.view.scaled_rows())
        of_sums = partial(sums_in_panel, panel, values, factors)
    # A result keeps what a joint test or a contrast needs only if it can be asked for one.
    if statistic.scalar or len(skewed) == 1:
        joint, of_sums = partial(_least_certain, sources.view), None
    return sources, joint, of_sums, max(failures)


def _least_certain(view: View, index: Array) -> tuple[Array, ErrorDistribution]:
    """Uncorrelated combinations, each taken to be as uncertain as the worst of their parameters."""
    mixing = whitened_at(view.scaled_rows()[:, index], index, view.rows.shape[1])
    errors, ones = view.errors.take(index), np.ones(mixing.shape[1])
    scale, df, far_df = errors.scale / errors.standard_error, errors.df, errors.far_df
    return mixing, ErrorDistribution.centred(scale.max(), df.min(), far_df.min(), ones)


def _inversions(
    sample: Sample, statistic: StructuralRegression, panel: Panel
) -> dict[int, Inversion]:
    def view(factors: Factors) -> View:
        influence = factors.product()
        return panel_errors(panel, influence, factors, np.zeros(influence.shape[1], bool)).view

    found = {at: invert(form, view) for at, form in statistic.reduced_forms(sample).items()}
    return {at: each for at, each in found.items() if each is not None}


def _binomial_trials(
    sample: Sample, statistic: Statistic, panel: Panel, estimate: Array, scales: tuple[Scale, ...]
) -> Array:
    """(p,): the independent sites credited to each share that is exactly 0 or 1; else zero."""
    at_bound = np.abs(np.abs(estimate - 0.5) - 0.5) < 1e-12
    at_bound[at_bound] = [scales[j].name == SHARE.name for j in np.flatnonzero(at_bound)]
    if not at_bound.any():
        return np.zeros(len(estimate))
    cells: float = panel.n_sites
    if (space := panel.space) is not None:
        cells = 1 / (space.cells.weight @ space.cells.weight)
    return at_bound * np.clip(statistic.denominators(sample) * cells, 1, MOST_INDEPENDENT)
