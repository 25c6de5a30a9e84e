"""The public method: its options, its size, and its inference."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import GeobootError, check_choice
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.sites import Sites
from geoboot.core.units import Size, check_size, is_rule
from geoboot.methods.base import Inference, PublishedMethod, Resolution
from geoboot.methods.intervals import INTERVALS, bootstrap_inference
from geoboot.methods.sizes import Choice, SizedMethod
from geoboot.methods.wild import draws
from geoboot.methods.wild.fields import gaussian_field, pool_sites
from geoboot.methods.wild.kernels import KERNELS, Kernel
from geoboot.methods.wild.plugin import FEWEST_PATCHES, error_curve, ladder_for
from geoboot.methods.wild.variance import kernel_covariance, kernel_variances
from geoboot.statistics.base import Statistic

#: Where the best size is estimated to miss more of the variance, 95% intervals cover under 85%.
_MOST_SHORTFALL = 1 / 3
_TOO_FAR = Diagnostic(
    "long_range_dependence",
    "The dependence, or a trend, reaches further than any size that the region allows, so the "
    "interval is too narrow. Model the trend, or use method='auto'.",
)


@dataclass(frozen=True)
class WildBootstrap(SizedMethod, PublishedMethod):
    r"""The dependent wild bootstrap: each site's error times a spatially correlated multiplier.

    No blocks are laid, so gaps, ragged regions, irregular dates and the whole globe need no care.
    With influence values :math:`u_i` at sites :math:`s_i`, the variance has the closed form

    .. math:: \sum_i \sum_j a\{(s_i - s_j) / \text{size}\} \, u_i u_j^\top,

    which is exact on grids and for up to 5,000 points, and within 1% (as a standard error) above.

    Parameters
    ----------
    size : float, str or tuple, default "auto"
        The lag at which multipliers become independent: a length, one for each axis, or a rule
        (``"auto"``, ``"plugin"``, ``"empirical"``, ``"volatility"``).
    kernel : str, default "trapezoid"
        The correlation :math:`a`. ``"trapezoid"``, ``"bartlett"``, ``"parzen"`` and
        ``"quadratic_spectral"`` are products over the axes; ``"wendland"`` depends on distance
        alone. The quadratic-spectral kernel has no end, and ``size`` is its bandwidth.
    multipliers : str, default "normal"
        ``"normal"``, or ``"chi2"`` for the skewed :math:`(W^2 - 1) / \sqrt 2` of a normal field
        :math:`W`. Their correlation, and so the :math:`a` above, is the square of ``kernel``.
    interval : str, default "basic"
        ``"basic"``, ``"percentile"``, ``"normal"``, ``"studentized"``, or ``"symmetric"`` for the
        estimate plus or minus a quantile of the absolute errors.
    pilot : float or str, optional
        For ``size="plugin"`` or ``"auto"``: the lag :math:`M` after which the correlogram is
        negligible (section 6.3), such as ``"3 cells"``. By default it is read from the data.
    calibrate : bool, default False
        Stretch the interval and the resamples until they cover, by the default method's
        working covariances. `Result.expected_coverage` says whether that is needed.

    Warns
    -----
    GeobootWarning
        Where the size leaves too few independent multipliers, or the dependence reaches beyond it.

    References
    ----------
    Shao, X. (2010). The dependent wild bootstrap. *Journal of the American Statistical
    Association* 105, 218-235. https://doi.org/10.1198/jasa.2009.tm08744

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> method = geoboot.WildBootstrap("500 m")
    >>> round(soil.spboot.mean("om", region=floodplain, method=method, rng=0).estimate, 1)
    7.5
    """

    size: Size = "auto"
    kernel: str = "trapezoid"
    multipliers: str = "normal"
    interval: str = "basic"
    pilot: float | str | None = field(default=None, kw_only=True)
    calibrate: bool = field(default=False, kw_only=True)

    short_name = "wild"
    required_offers = ("influence",)
    draws_resamples = True

    def __post_init__(self) -> None:
        check_choice("calibrate", self.calibrate, (False, True))
        object.__setattr__(self, "size", check_size(self.size))
        check_choice("kernel", self.kernel, KERNELS)
        check_choice("multipliers", self.multipliers, ("normal", "chi2"))
        check_choice("interval", self.interval, INTERVALS)
        if self.pilot is not None:
            if not np.isscalar(check_size(self.pilot, "pilot", rules=())):
                raise GeobootError(f"pilot={self.pilot!r} cannot be used. Give one length.")
            if self.size in ("empirical", "volatility"):
                raise GeobootError(
                    f"size={self.size!r} has no pilot. Leave pilot= out, or use size='plugin'."
                )

    @property
    def _kernel(self) -> Kernel:
        return Kernel(self.kernel, 2 if self.multipliers == "chi2" else 1)

    @property
    def _bias_order(self) -> int:  # type: ignore[override]
        return self._kernel.order

    def raster_resolution(self) -> Resolution:
        return self._resolution(tiled=False, shaped=True)

    def infer(self, sample: Sample, statistic: Statistic, run: Run) -> Inference:
        estimate, influence = statistic.value(sample), statistic.influence(sample)
        assert influence is not None
        method, warnings = self._sized(sample, influence)
        lengths, kernel = sample.sites.units.lengths(method.size), self._kernel
        # The last column gives the mean correlation of the multipliers in the same pass.
        columns = np.column_stack([influence, sample.shares])
        joint = kernel_covariance(sample.sites, columns, lengths, kernel)
        covariance, overlap = joint[:-1, :-1], joint[-1, -1]
        if overlap > 1 / FEWEST_PATCHES:
            warnings = (self._too_large(sample, lengths, overlap),)

        resamples = errors = None
        if self.interval == "studentized":
            sums, errors = draws.studentized_sums(
                sample, influence, statistic.factors(sample), lengths, kernel, run
            )
            resamples = estimate + sums
        # A regression keeps its covariates, so that only its residuals are multiplied.
        elif "factors" not in statistic.offers:
            resamples = draws.through_means(sample, statistic, lengths, kernel, run)
        if resamples is None:
            resamples = estimate + draws.sums(sample, influence, lengths, kernel, run, covariance)
        return bootstrap_inference(
            method,
            self.interval,
            estimate,
            resamples,
            covariance=covariance,
            resample_errors=errors,
            warnings=warnings,
        )

    def resampled_data(self, sample: Sample, run: Run) -> Iterator[Sample]:
        """Each column's mean plus its deviations times the multipliers (Shao 2010, equation 1)."""
        means = sample.shares @ sample.values
        deviations = sample.values - means
        method, _ = self._sized(sample, deviations * sample.shares[:, None])
        lengths = sample.sites.units.lengths(method.size)
        sites, pool = pool_sites(sample.sites, lengths)
        normal = gaussian_field(sites, lengths, self._kernel)
        for number in range(run.n_resamples):
            drawn = draws.multipliers(normal, self._kernel, run.generator(number), 1)
            yield sample.with_values(means + deviations * drawn[pool])

    def _variance(self, sites: Sites, influence: Array, lengths: Array) -> Array:
        return kernel_variances(sites, influence, lengths, self._kernel)

    def _largest(self, sites: Sites) -> Array:
        return np.full(sites.ndim, ladder_for(sites, self._kernel).sizes[-1])

    def _fill(self, sites: Sites) -> float:
        return self._kernel.square_integral(sites.ndim) / (2 / 3) ** sites.ndim

    def _choose(self, sample: Sample, statistic: Statistic, run: Run) -> Choice:
        influence = statistic.influence(sample)
        assert influence is not None
        return self._choice(sample, influence)

    def _choice(self, sample: Sample, influence: Array) -> Choice:
        """Apply the rule that ``size`` names. The flat-top rules take the weights into account."""
        rule = str(self.size)
        if rule not in ("auto", "plugin"):
            return self._apply(rule, sample.sites, influence)
        cutoff = (
            None if self.pilot is None else sample.sites.units.axes[0].length(self.pilot, "pilot")
        )
        curve = error_curve(sample, influence, self._kernel, rule == "plugin", cutoff)
        warnings = (_TOO_FAR,) if curve.shortfall > _MOST_SHORTFALL else ()
        return Choice(np.full(sample.sites.ndim, curve.best), rule, warnings=warnings)

    def _sized(self, sample: Sample, influence: Array) -> tuple["WildBootstrap", tuple[str, ...]]:
        """This method with its size filled in, and any reason to distrust that size."""
        if not is_rule(self.size):
            return self, ()
        choice = self._choice(sample, influence)
        return replace(self, size=sample.sites.units.size(choice.lengths)), choice.warnings

    def _too_large(self, sample: Sample, lengths: Array, overlap: float) -> str:
        sites, fix = sample.sites, "No size leaves that many on these sites; use method='auto'."
        largest = ladder_for(sites, self._kernel, sample.weights).sizes[-1]
        for length in largest / 2.0 ** np.arange(8):
            smaller = np.full(sites.ndim, length)
            if self._variance(sites, sample.shares[:, None], smaller) <= 1 / FEWEST_PATCHES:
                fix = f"Use size={sites.units.describe(smaller)} or less."
                break
        return Diagnostic(
            "too_few_blocks",
            f"size={sites.units.describe(lengths)} leaves too few independent blocks of "
            f"multipliers: about {np.floor(10 / overlap) / 10:g}, where {FEWEST_PATCHES} are "
            f"needed. The interval is too narrow. {fix}",
        )
