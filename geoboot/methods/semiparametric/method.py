"""The method itself."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic, code_of, warn
from geoboot.core.errors import GeobootError, check_choice
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.geostat.covariance import Covariance
from geoboot.geostat.factors import check_sites
from geoboot.geostat.fitting import Recipe
from geoboot.geostat.statistics import Parameters
from geoboot.geostat.trends import formula_of
from geoboot.geostat.whitening import Field, WhitenedResiduals
from geoboot.methods.base import Inference, PublishedMethod, from_covariance
from geoboot.methods.intervals import INTERVALS, ResampledLimits, bootstrap_inference
from geoboot.methods.semiparametric import probes
from geoboot.methods.semiparametric.linear import LinearBootstrapModel
from geoboot.methods.semiparametric.model import BootstrapModel, classes_of
from geoboot.statistics.base import Statistic
from geoboot.statistics.rows import RowFunction
from geoboot.statistics.scales import REAL, Scale

_MOST_DRAWS = 1e10
_HELD_COLUMNS = Diagnostic(
    "columns_held_fixed",
    "The function reads columns that hold text or missing values, and the semi-parametric "
    "bootstrap keeps those as they are, so the interval leaves out their variation. Turn them into "
    "numbers and name them in columns=, or use method='auto'.",
)
_CLASSES_NOT_WIDENED = Diagnostic(
    "low_coverage",
    "A column of classes cannot be shifted, so its resamples are not widened, and its shares vary "
    "too little. Use BlockBootstrap(calibrate=True).",
)


@dataclass(frozen=True)
class SemiParametric(PublishedMethod):
    """The semi-parametric bootstrap, which resamples the whitened residuals of a fitted model.

    With a trend ``mu`` and a covariance matrix ``L @ L.T``, the residuals
    ``e = inv(L) @ (z - mu)`` are standardised and drawn with replacement, and a resample is
    ``mu + L @ e*`` (Iranpanah, Mohammadzadeh and Taylor 2011, Computational Statistics and Data
    Analysis 55, 578-587, section 4). Above 2,000 sites, ``inv(L)`` is sparse.

    Parameters
    ----------
    model : str or Covariance, default "exponential"
        ``"exponential"``, ``"spherical"``, ``"gaussian"`` or ``"matern"``, to be fitted with a
        nugget; two of those for a short and a long range, as in ``"spherical + exponential"``; or a
        `Covariance`, to be used as it is.
    fit : str, default "reml"
        ``"reml"`` or ``"ml"``; or ``"ols"``, ``"wls"`` or ``"gls"`` on the empirical variogram. All
        but ``"ml"`` keep the dependence within the region's diameter, and warn if it would go
        further.
    trend : str, default "constant"
        ``"constant"``; ``"zero"``, a mean known to be 0; ``"median_polish"``; ``"smooth"``, a
        cubic spline in each coordinate; or the right side of a formula, such as ``"x + y"``. The
        trend is held fixed, so the interval allows only for the variation about it.
    interval : str, default "basic"
        ``"basic"``, ``"percentile"``, ``"symmetric"`` or ``"normal"`` take the model as known.
        ``"studentized"`` refits it on each resample, and so allows for the error of the fit.
    smoothness : float, optional
        Of the Matérn model; estimated if omitted.
    anisotropy : bool, default False
        Also fit the angle and the ratio of a geometric anisotropy.
    calibrate : bool, default False
        Stretch the interval and the resamples until they cover, by the default method's
        working covariances. `Result.expected_coverage` says whether that is needed.

    Warns
    -----
    GeobootWarning
        Where the whitened residuals show that the model does not fit, or the fitted dependence
        spans the region.

    References
    ----------
    Iranpanah, N., Mohammadzadeh, M. and Taylor, C. C. (2011). A comparison of block and
    semi-parametric bootstrap methods for variance estimation in spatial statistics. *Computational
    Statistics and Data Analysis* 55, 578-587. https://doi.org/10.1016/j.csda.2010.05.031

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> method = geoboot.SemiParametric("spherical")
    >>> round(soil.spboot.mean("om", region=floodplain, method=method, rng=0).estimate, 1)
    7.5
    """

    model: str | Covariance = "exponential"
    _: KW_ONLY
    fit: str = "reml"
    trend: str = "constant"
    interval: str = "basic"
    smoothness: float | None = None
    anisotropy: bool = False
    calibrate: bool = False

    short_name = "semiparametric"
    draws_resamples = True
    refits_statistic = True
    factorises_matrices = True

    def __post_init__(self) -> None:
        check_choice("calibrate", self.calibrate, (False, True))
        check_choice("interval", self.interval, INTERVALS)
        self._recipe()

    def __repr__(self) -> str:
        changed = [
            each.name for each in fields(self)[1:] if getattr(self, each.name) != each.default
        ]
        options = "".join(f", {name}={getattr(self, name)!r}" for name in changed)
        return f"SemiParametric({self.model!r}{options})"

    def _recipe(self, statistic: Statistic | None = None) -> Recipe:
        recipe = Recipe(self.model, self.fit, self.trend, self.smoothness, self.anisotropy)
        if self.fit == "ml" or isinstance(statistic, Parameters):
            return recipe
        # The other fits see only differences between values. Beyond the region nothing bounds
        # their sill, and resamples would wander by any amount.
        return replace(recipe, longest=1.0)

    def trend_formula(self) -> str | None:
        return formula_of(self.trend)

    def check_support(self, sample: Sample, statistic: Statistic) -> str | None:
        if not sample.values.shape[1]:
            return "it resamples numbers, and no column here is numeric and complete"
        if self.interval == "studentized" and statistic.influence(sample) is None:
            return (
                "interval='studentized' needs a standard error for each resample, which this "
                "statistic does not have (interval='basic' does not)"
            )
        return None

    def _why_not_calibrated(self, statistic: Statistic) -> str | None:
        if self.trend != "constant":
            return (
                f"trend={self.trend!r} is held fixed, and the working covariances know no trend "
                "(regress can fit one)"
            )
        return super()._why_not_calibrated(statistic)

    def _widened_data(self, sample: Sample, run: Run, factors: Array) -> Iterator[Sample]:
        discrete = np.array([classes_of(column) is not None for column in sample.values.T])
        warn(*[_CLASSES_NOT_WIDENED] * bool(np.any(factors[discrete] > 1)))
        return super()._widened_data(sample, run, np.where(discrete, 1, factors))

    def resampled_data(self, sample: Sample, run: Run) -> Iterator[Sample]:
        check_sites(sample.n)
        model = BootstrapModel(sample, self._recipe(), probes.measured_columns(sample))
        return (
            resample
            for numbers in run.batches(sample.values.size, 256)
            for resample in model.draw(run.generator(numbers.start), len(numbers))
        )

    def infer(self, sample: Sample, statistic: Statistic, run: Run) -> Inference:
        check_sites(sample.n)
        if sample.n * run.n_resamples > _MOST_DRAWS:
            raise GeobootError(
                f"n_resamples={run.n_resamples:,} on {sample.n:,} sites would draw "
                f"{sample.n * run.n_resamples:.2g} residuals, over the limit of {_MOST_DRAWS:.0g}. "
                f"Use at most {int(_MOST_DRAWS / sample.n):,}."
            )
        form = statistic.additive(sample)
        # One model for the field that matters is safer than one for each of several columns.
        several = sample.values.shape[1] > 1 and not isinstance(self.model, Covariance)
        if (
            (form is not None and form.linear)
            or "factors" in statistic.offers
            or self.interval == "studentized"
            or (several and statistic.influence(sample) is not None)
        ):
            return self._from_sums(sample, statistic, run)
        return self._from_data(sample, statistic, run)

    def _from_sums(self, sample: Sample, statistic: Statistic, run: Run) -> Inference:
        model, estimate = (
            LinearBootstrapModel(sample, statistic, self._recipe()),
            statistic.value(sample),
        )
        errors, factors = model.resample(run, refit=self.interval == "studentized")
        covariance = model.covariance()
        inference = bootstrap_inference(
            self._filled(model) if model.in_data_units else self,
            self.interval,
            estimate,
            estimate + errors,
            covariance=covariance,
            resample_errors=factors * from_covariance(covariance),
            warnings=_diagnostics(model.fields, model.in_data_units),
        )
        inference = replace(inference, bias=0 * estimate if model.in_data_units else None)
        scales = () if self.interval == "symmetric" else statistic.scales(sample)
        return _checked(inference, model, scales, None)

    def _from_data(self, sample: Sample, statistic: Statistic, run: Run) -> Inference:
        estimate, columns = statistic.value(sample), np.arange(sample.values.shape[1])
        warnings: tuple[str, ...] = ()
        if isinstance(statistic, RowFunction):
            columns = probes.columns_read(statistic, sample, estimate)
            warnings = (_HELD_COLUMNS,) * probes.reads_other_columns(statistic, sample, estimate)
        model = BootstrapModel(sample, self._recipe(statistic), columns)
        drawn = run.resample(
            lambda generator, numbers: statistic.on_resamples(
                model.draw(generator, len(numbers)), numbers
            ),
            elements_each=sample.values.size,
            most=256,
            python_bound=statistic.python_bound,
        )
        centre = _truth(model, statistic, drawn[np.isfinite(drawn).all(axis=1)], run)
        warnings += _diagnostics(model.fields, True)
        inference = bootstrap_inference(
            self._filled(model), self.interval, estimate, drawn, centre=centre, warnings=warnings
        )
        reflected = centre if self.interval == "basic" else None
        scales = statistic.scales(sample) if self.interval == "basic" else ()
        return _checked(inference, model, scales, reflected)

    def _filled(self, model: BootstrapModel | LinearBootstrapModel) -> "SemiParametric":
        """The method with the fitted model, if one model is all that was fitted."""
        if len(model.fields) != 1 or model.stations.repeated:
            return self
        return replace(self, model=model.fields[0].covariance, smoothness=None, anisotropy=False)


def _diagnostics(fitted: Sequence[Field], scale_matters: bool) -> tuple[str, ...]:
    """The first field's warning of each kind; the others would only repeat it."""
    kinds: dict[str, str] = {}
    for field in fitted:
        for message in field.misfit(scale_matters, len(fitted)) + field.overreach():
            kinds.setdefault(code_of(message), message)
    return tuple(kinds.values())


def _truth(model: BootstrapModel, statistic: Statistic, drawn: Array, run: Run) -> Array | None:
    """What the statistic estimates in the fitted process. It need not be the data's estimate."""
    if len(drawn) < 2:
        return None
    if isinstance(statistic, Parameters) and model.fields:
        fitted = model.fields[0].covariance
        if fitted._name == statistic._recipe.shape._name:
            return statistic._read(fitted)
    if statistic.reads_sites:
        return drawn.mean(axis=0)
    resamples = model.draw(run.generator(2**32 - 1), probes.pooled_count(model.sample.n))
    return drawn.mean(axis=0) - probes.pooled_bias(statistic, resamples, drawn.std(axis=0))


def _checked(
    inference: Inference,
    model: BootstrapModel | LinearBootstrapModel,
    scales: Sequence[Scale],
    centre: Array | None,
) -> Inference:
    """Add the whitened residuals, and move the errors to each parameter's unbounded scale.

    With a ``centre``, the resamples themselves are reflected on that scale; without, their errors
    are carried there to first order.
    """
    limits, estimate = inference.limits, inference.estimate
    if isinstance(limits, ResampledLimits):
        plausible = limits.plausible.copy()
        for place, scale in enumerate(scales):
            at, errors = estimate[place], estimate[place] - plausible[place]
            if scale is REAL:
                continue
            with np.errstate(all="ignore"):
                if centre is None:
                    moved = scale.slope(at) * errors
                else:
                    moved = scale.forward(centre[place] + errors) - scale.forward(centre[place])
                bounded = scale.inverse(scale.forward(at) - moved)
            if np.isfinite(moved).all() and np.isfinite(bounded).all():
                plausible[place] = bounded
        limits = ResampledLimits(estimate, plausible)
    pools = tuple(field.pool for field in model.fields)
    residuals = WhitenedResiduals(model.stations.fitter.sites, pools) if pools else None
    return replace(inference, limits=limits, residuals=residuals)
