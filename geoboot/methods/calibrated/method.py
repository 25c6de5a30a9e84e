"""The method itself: from a statistic's cheapest offer to an inference."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.methods.base import Inference, Limits, Method, from_covariance
from geoboot.methods.calibrated.cautions import cautions
from geoboot.methods.calibrated.grouping import Grouping, positive_shares
from geoboot.methods.calibrated.halves import influence_sums
from geoboot.methods.calibrated.limits import CalibratedLimits
from geoboot.methods.calibrated.linear import Views
from geoboot.methods.calibrated.quantiles import Distribution, QuantileLimits, indicator_sums
from geoboot.methods.constant import MOST_INDEPENDENT
from geoboot.statistics.base import Statistic
from geoboot.statistics.scales import SHARE, Scale


@dataclass(frozen=True)
class Calibrated(Method):
    r"""The default method: an interval that covers at its level, with nothing to tune.

    The statistic's influence values are summed in up to 256 cells of nearby sites. The strength
    of the 128 smoothest patterns in those sums gives a likelihood :math:`L_m` to each of some 500
    working covariances, from independence to dependence across the whole region. From those
    patterns, model :math:`m` forecasts the estimate's error as :math:`b_m`, give or take
    :math:`\sigma_m`. The interval is about

    .. math::

        \hat\theta - \sum_m w_m b_m \pm t_\nu \, c \exp \sum_m w_m \log \sigma_m,
        \qquad w_m \propto \pi_m L_m.

    The weights :math:`\pi_m` and the factor :math:`c` were fitted by simulation, to give the
    shortest intervals that keep their coverage over many layouts and covariances. The degrees of
    freedom :math:`\nu` fall as the models disagree.

    Notes
    -----
    The method draws no random numbers, and takes time and memory in proportion to the number of
    sites. Intervals hold the estimate, but need not be symmetric: they follow the forecast, lean
    towards a long tail, and are formed on the parameter's natural scale. ``standard_error``
    estimates the true standard deviation; the interval is mostly wider than 1.96 times that,
    since it also allows for dependence that the data cannot rule out.

    Examples
    --------
    >>> import geoboot
    >>> soil, _ = geoboot.datasets.meuse()
    >>> soil.spboot.mean("copper").method
    Calibrated()
    """

    _key: ClassVar[str] = "auto"
    _takes_sums: ClassVar[bool] = True

    def _infer(self, sample: Sample, statistic: Statistic, run: Run) -> Inference:
        grouping = Grouping.of(sample)
        if hasattr(statistic, "levels"):
            return self._quantiles(sample, statistic, grouping, np.asarray(statistic.levels, float))
        estimate, failed = statistic.value(sample), 0.0
        if (influence := statistic.influence(sample)) is None:
            sums, failed = influence_sums(sample, statistic, grouping, run)
        else:
            sums = grouping.smooth_sums(influence)
            del influence
        factors = statistic.factors(sample)
        regression = None if factors is None else (positive_shares(sample), factors)
        views = Views.of(grouping, sums, regression)
        scales = statistic.scales(sample)
        trials = _trials(sample, statistic, grouping, estimate, scales)
        # The logit scale takes care of a share's skewness.
        leans = np.array([scale.name != SHARE.name for scale in scales])
        limits = CalibratedLimits.of(estimate, scales, views, trials, leans)
        warnings = cautions(statistic, limits, failed)
        return self._inference(estimate, limits.errors.spread, views, limits, warnings)

    def _quantiles(
        self, sample: Sample, statistic: Statistic, grouping: Grouping, levels: Array
    ) -> Inference:
        estimate, ordered = statistic.value(sample), Distribution.of(sample)
        sums = indicator_sums(sample, grouping, ordered, levels)
        views = Views.of(grouping, sums)
        # A sample that misses a patch of extreme values understates their dependence too, so
        # these shares lean outwards.
        each = np.ones(len(levels))
        shares = CalibratedLimits.of(levels, (SHARE,) * len(levels), views, 0 * each, each)
        limits = QuantileLimits(estimate, levels, ordered, shares)
        spread = shares.errors.spread * limits.slopes()
        warnings = cautions(statistic, shares, beyond=limits.beyond_the_data())
        return self._inference(estimate, spread, views, limits, warnings)

    def _inference(
        self, estimate: Array, spread: Array, views: Views, limits: Limits, warned: tuple[str, ...]
    ) -> Inference:
        covariance = views.influence.covariance()
        factors = spread / np.maximum(from_covariance(covariance), 1e-150)
        covariance *= factors
        covariance *= factors[:, None]
        return Inference(estimate, spread, covariance, limits, self, warnings=warned)


def _trials(
    sample: Sample,
    statistic: Statistic,
    grouping: Grouping,
    estimate: Array,
    scales: tuple[Scale, ...],
) -> Array:
    """(p,): the independent sites credited to each share that is exactly 0 or 1; else zero."""
    unanimous = np.abs(np.abs(estimate - 0.5) - 0.5) < 1e-12
    unanimous[unanimous] = [scales[j].name == SHARE.name for j in np.flatnonzero(unanimous)]
    if not unanimous.any():
        return np.zeros(len(estimate))
    part = statistic.denominators(sample)
    weight = grouping.cells.weight
    return unanimous * np.clip(part / (weight @ weight), 1, MOST_INDEPENDENT)
