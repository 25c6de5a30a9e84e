"""The public method: its options, its size, and its inference."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import check_choice
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.units import Size, check_size, is_rule
from geoboot.methods.base import Inference, Method
from geoboot.methods.intervals import INTERVALS, bootstrap_inference
from geoboot.methods.wild import draws
from geoboot.methods.wild.fields import gaussian_field, pool_sites
from geoboot.methods.wild.kernels import KERNELS, Kernel
from geoboot.methods.wild.plugin import FEWEST_PATCHES, error_curve, ladder_for
from geoboot.methods.wild.variance import kernel_covariance
from geoboot.statistics.base import Statistic

#: Where the best size is estimated to miss more of the variance, 95% intervals cover under 85%.
_MOST_SHORTFALL = 1 / 3


@dataclass(frozen=True)
class WildBootstrap(Method):
    r"""The dependent wild bootstrap: each site's error times a spatially correlated multiplier.

    No blocks are laid, so gaps, ragged regions, irregular dates and the whole globe need no care.
    With influence values :math:`u_i` at sites :math:`s_i`, the variance has the closed form

    .. math:: \sum_i \sum_j a\{(s_i - s_j) / \text{size}\} \, u_i u_j^\top,

    which is exact on grids and for up to 5,000 points, and within 1% (as a standard error) above.

    Parameters
    ----------
    size
        The lag at which multipliers become independent: a length, one for each axis, or a rule
        (``"auto"``, ``"plugin"``, ``"empirical"``, ``"volatility"``).
    kernel
        The correlation :math:`a`. ``"trapezoid"``, ``"bartlett"`` and ``"parzen"`` are products
        over the axes; ``"wendland"`` depends on distance alone.
    multipliers
        ``"normal"``, or ``"chi2"`` for the skewed :math:`(W^2 - 1) / \sqrt 2` of a normal field
        :math:`W`. Their correlation, and so the :math:`a` above, is the square of ``kernel``.
    interval
        ``"basic"``, ``"percentile"``, ``"normal"`` or ``"studentized"``.

    References
    ----------
    Shao, X. (2010). The dependent wild bootstrap. *Journal of the American Statistical
    Association* 105, 218-235.
    """

    size: Size = "auto"
    kernel: str = "trapezoid"
    multipliers: str = "normal"
    interval: str = "basic"

    _key: ClassVar[str] = "wild"
    _takes_sums: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", check_size(self.size))
        check_choice("kernel", self.kernel, KERNELS)
        check_choice("multipliers", self.multipliers, ("normal", "chi2"))
        check_choice("interval", self.interval, INTERVALS)

    @property
    def _kernel(self) -> Kernel:
        return Kernel(self.kernel, 2 if self.multipliers == "chi2" else 1)

    def _objection(self, sample: Sample, statistic: Statistic) -> str | None:
        if type(statistic).influence is Statistic.influence:
            return f"the {statistic.name} has no influence values for the multipliers to act on"
        return None

    def _infer(self, sample: Sample, statistic: Statistic, run: Run) -> Inference:
        estimate, influence = statistic.value(sample), statistic.influence(sample)
        assert influence is not None
        method, warnings = self._sized(sample, influence)
        lengths = sample.sites.units.lengths(method.size)
        # The last column gives the mean correlation of the multipliers in the same pass.
        columns = np.column_stack([influence, sample.shares])
        joint = kernel_covariance(sample.sites, columns, lengths, self._kernel)
        covariance, overlap = joint[:-1, :-1], joint[-1, -1]
        if overlap > 1 / FEWEST_PATCHES:
            warnings = (self._too_large(sample, lengths, overlap),)

        factors, errors = statistic.factors(sample), None
        # A regression keeps its covariates, so that only its residuals are multiplied.
        form = statistic.additive(sample) if factors is None else None
        if self.interval == "studentized":
            sums, errors = draws.studentized_sums(
                sample, influence, factors, lengths, self._kernel, run
            )
            resamples = estimate + sums
        elif form is not None and not form.linear:
            terms = form.terms(sample.values)
            means = sample.shares @ terms
            deviations = (terms - means) * sample.shares[:, None]
            resamples = form.finish(
                means + draws.sums(sample, deviations, lengths, self._kernel, run)
            )
        else:
            resamples = estimate + draws.sums(
                sample, influence, lengths, self._kernel, run, covariance
            )
        return bootstrap_inference(
            method,
            self.interval,
            estimate,
            resamples,
            covariance=covariance,
            resample_errors=errors,
            warnings=warnings,
        )

    def _sized(self, sample: Sample, influence: Array) -> tuple["WildBootstrap", tuple[str, ...]]:
        """This method with its size filled in, and any reason to distrust that size."""
        if not is_rule(self.size):
            return self, ()
        curve = error_curve(sample, influence, self._kernel, self.size == "plugin")
        warnings: tuple[str, ...] = ()
        if curve.shortfall > _MOST_SHORTFALL:
            warnings = (
                "The dependence, or a trend, reaches further than any size that the region allows, "
                "so the interval is too narrow. Model the trend, or use method='auto'.",
            )
        return replace(self, size=sample.sites.units.size(curve.best)), warnings

    def _too_large(self, sample: Sample, lengths: Array, overlap: float) -> str:
        sites, fix = sample.sites, "No size leaves that many on these sites; use method='auto'."
        for length in ladder_for(sample, self._kernel).sizes[-1] / 2.0 ** np.arange(8):
            smaller = np.full(sites.ndim, length)
            mean = kernel_covariance(sites, sample.shares[:, None], smaller, self._kernel)
            if mean.item() <= 1 / FEWEST_PATCHES:
                fix = f"Use size={sites.units.describe(smaller)} or less."
                break
        return (
            f"size={sites.units.describe(lengths)} leaves too few independent blocks of "
            f"multipliers: about {np.floor(10 / overlap) / 10:g}, where {FEWEST_PATCHES} are "
            f"needed. The interval is too narrow. {fix}"
        )

    def _resamples(self, sample: Sample, run: Run) -> Iterator[Sample]:
        """Each column's mean plus its deviations times the multipliers (Shao 2010, equation 1)."""
        means = sample.shares @ sample.values
        deviations = sample.values - means
        method, _ = self._sized(sample, deviations * sample.shares[:, None])
        lengths = sample.sites.units.lengths(method.size)
        sites, pool = pool_sites(sample.sites, lengths)
        field = gaussian_field(sites, lengths, self._kernel)
        for number in range(run.n_resamples):
            drawn = draws.multipliers(field, self._kernel, run.generator(number), 1)
            yield sample.with_values(means + deviations * drawn[pool])
