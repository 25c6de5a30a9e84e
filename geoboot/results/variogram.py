"""An empirical variogram with its fitted model."""

from dataclasses import dataclass, replace
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic, warn
from geoboot.core.errors import GeobootError, check_choice, check_level
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.geostat.covariance import Covariance
from geoboot.geostat.empirical import Empirical, empirical_variogram
from geoboot.geostat.factors import check_sites
from geoboot.geostat.fitting import Fitter, Recipe
from geoboot.geostat.kriging import Kriging
from geoboot.geostat.likelihood import Likelihood
from geoboot.geostat.ordering import in_order, places_in_order
from geoboot.geostat.statistics import Parameters
from geoboot.geostat.trends import Trend
from geoboot.geostat.whitening import Field, WhitenedResiduals, positions
from geoboot.methods.base import Inference, from_covariance
from geoboot.methods.semiparametric import SemiParametric
from geoboot.methods.semiparametric.limits import StudentLimits
from geoboot.results.assembly import result_of
from geoboot.results.result import Result

#: The pairs that all the resamples behind a band may visit between them.
_BAND_PAIRS = 2e9


@dataclass(frozen=True, eq=False, repr=False)
class Variogram:
    """An empirical variogram and the model fitted to the data. It comes from `variogram`.

    Attributes
    ----------
    n, n_dropped : int
        The sites used, and those left out.

    References
    ----------
    Iranpanah, N., Mohammadzadeh, M. and Taylor, C. C. (2011). A comparison of block and
    semi-parametric bootstrap methods for variance estimation in spatial statistics. *Computational
    Statistics and Data Analysis* 55, 578-587. https://doi.org/10.1016/j.csda.2010.05.031

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> soil.spboot.variogram("om", model="spherical").model.model
    'spherical'
    """

    n: int
    n_dropped: int
    _sample: Sample
    _recipe: Recipe
    _fitted: bool
    _terms: tuple[str, ...]
    _decoding: tuple[str, ...] = ()

    def _variogram(self, values: Array) -> Empirical:
        sample, recipe = self._sample, self._recipe
        assert recipe.bins is not None
        trend = Trend.named(recipe.trend, sample.sites.coordinates, sample.covariates)
        return empirical_variogram(sample.sites, trend.residuals(values), recipe.bins)

    @cached_property
    def _table(self) -> Empirical:
        return self._variogram(self._sample.values)

    @cached_property
    def _ordered(self) -> Sample:
        return in_order(self._sample)

    @cached_property
    def _fitter(self) -> Fitter:
        if not self._fitted:
            raise GeobootError("This variogram has no model. Give one, such as model='spherical'.")
        return Fitter.for_sample(self._recipe, self._ordered)

    @cached_property
    def _model(self) -> Covariance:
        return self._fitter.fit(self._ordered.values[:, 0])

    @cached_property
    def _field(self) -> Field:
        return Field(self._fitter, self._ordered.values[:, 0], self._model)

    @property
    def _method(self) -> SemiParametric:
        return SemiParametric(self._model, fit=self._recipe.fit, trend=self._recipe.trend)

    @property
    def empirical(self) -> pd.DataFrame:
        """One row for each bin that holds a pair: the mean ``lag``, ``gamma`` and ``pairs``.

        With directions, ``direction`` comes first.
        """
        table = self._table
        columns = {} if table.direction is None else {"direction": table.direction}
        columns |= {"lag": table.lag, "gamma": table.gamma[:, 0], "pairs": table.pairs}
        return pd.DataFrame(columns, copy=True)

    @property
    def model(self) -> Covariance | None:
        """The fitted or given model; None if ``model=None`` was asked for."""
        return self._model if self._fitted else None

    @property
    def log_likelihood(self) -> float:
        """The Gaussian log-likelihood of the model: restricted for ``fit="reml"``, as in nlme.

        Above 2,000 sites it is that of the sparse factor.
        """
        fitter, restricted = self._fitter, self._recipe.fit == "reml"
        likelihood = Likelihood(fitter.layout, fitter.trend.basis, restricted, fitter.longest)
        residuals = fitter.trend.residuals(self._ordered.values)[:, 0]
        change = np.log(np.linalg.svd(fitter.trend.to_basis, compute_uv=False)).sum()
        return likelihood.at(self._field.factor, residuals) + restricted * float(change)

    def coefficients(self, confidence_level: float = 0.95) -> Result:
        """The trend's coefficients by generalised least squares, as ``nlme::gls`` gives them.

        Their covariance is ``inv(X.T @ inv(S) @ X)``, times ``n / (n - p)`` for ``fit="ml"``. The
        intervals use Student's t with ``n - p`` degrees of freedom, and take the model as known.

        Parameters
        ----------
        confidence_level : float, default 0.95
            The level of the intervals.

        Returns
        -------
        Result
            One row for each term of the trend.

        Warns
        -----
        GeobootWarning
            Where the model does not fit the data, or its dependence spans the region.
        """
        level, fitter = check_level(confidence_level), self._fitter
        trend = fitter.trend
        n, terms = trend.basis.shape
        if not self._terms or terms < len(self._terms):
            cause = "has collinear terms" if self._terms else "has no coefficients to report"
            raise GeobootError(
                f"trend={self._recipe.trend!r} {cause}. Use 'constant', or a formula whose terms "
                "each add something."
            )
        kriging = Kriging(fitter.layout, trend.basis, self._model, self._field.factor)
        estimate = trend.to_basis @ kriging.solve(self._ordered.values).coefficients[:, 0]
        root = trend.to_basis @ kriging.coefficient_root
        shrunk = self._recipe.fit == "ml" and self._recipe.given is None
        covariance = root @ root.T * (n / (n - terms) if shrunk else 1)
        limits = StudentLimits(estimate, covariance, n - terms)
        found = (*self._field.misfit(), *self._field.overreach())
        error = from_covariance(covariance)
        inference = Inference(estimate, error, covariance, limits, self._method, warnings=found)
        name = "generalised least squares"
        return result_of(
            inference, name, level, self.n, self.n_dropped, parameters=self._terms, are_terms=True
        )

    def bootstrap(
        self,
        n_resamples: int = 999,
        *,
        confidence_level: float = 0.95,
        rng: Any = None,
        workers: Any = 1,
        progress: bool | None = None,
    ) -> Result:
        """The model's parameters, refitted on semi-parametric resamples.

        This is section 6 of Iranpanah, Mohammadzadeh and Taylor (2011). The intervals are the
        percentiles of the refitted values.

        Parameters
        ----------
        n_resamples : int, default 999
            How many resamples to draw.
        confidence_level : float, default 0.95
            The level of the intervals.
        rng : int or numpy.random.Generator, optional
            The seed.
        workers : int, Executor or Client, default 1
            Where the work runs, as for `mean`.
        progress : bool, optional
            Whether to show a progress bar.

        Returns
        -------
        Result
            One row for each parameter of the model.

        Warns
        -----
        GeobootWarning
            Where the model does not fit the data, or many refits fail.

        References
        ----------
        Iranpanah, N., Mohammadzadeh, M. and Taylor, C. C. (2011). A comparison of block and
        semi-parametric bootstrap methods for variance estimation in spatial statistics.
        *Computational Statistics and Data Analysis* 55, 578-587.
        https://doi.org/10.1016/j.csda.2010.05.031
        """
        level, run = check_level(confidence_level), Run.checked(n_resamples, rng, workers, progress)
        statistic = Parameters(self._recipe, self._model)
        inference = replace(self._method, interval="percentile").infer(
            self._ordered, statistic, run
        )
        return result_of(
            inference,
            statistic.name,
            level,
            self.n,
            self.n_dropped,
            parameters=statistic.labels,
            resamples=run.n_resamples,
        )

    def bands(
        self, confidence_level: float = 0.95, *, n_resamples: int = 199, rng: Any = None
    ) -> pd.DataFrame:
        """`empirical` with ``low`` and ``high``: where each bin falls in resamples from the model.

        Many bins outside their bands speak against the model.

        Parameters
        ----------
        confidence_level : float, default 0.95
            The level of the intervals.
        n_resamples : int, default 199
            How many resamples to draw.
        rng : int or numpy.random.Generator, optional
            The seed.

        Returns
        -------
        DataFrame
            One row for each bin.
        """
        level, run = check_level(confidence_level), Run.checked(n_resamples, rng)
        sample, field, bins = self._ordered, self._field, self._recipe.bins
        assert bins is not None
        cost = float(self._table.pairs.sum()) * run.n_resamples
        if cost > _BAND_PAIRS and not bins.by_fft(sample.sites):
            raise GeobootError(
                f"Bands from {run.n_resamples:,} resamples would visit {cost:.2g} pairs, over the "
                f"limit of {_BAND_PAIRS:.0g}. Use fewer resamples, shorter bins or fewer sites, or "
                "plot(bands=False)."
            )
        trend = field.fitter.trend
        surface = sample.values - trend.residuals(sample.values)
        rows = places_in_order(self._sample)

        def task(generator: np.random.Generator, numbers: range) -> Array:
            index = positions(field.fitter.layout, generator, len(numbers))
            return self._variogram((surface + field.draw(index))[rows]).gamma.T

        drawn = run.resample(task, elements_each=self._sample.n, most=256)
        low, high = np.quantile(drawn, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
        return self.empirical.assign(low=low, high=high)

    def plot(
        self,
        kind: str = "variogram",
        *,
        ax: Any = None,
        bands: bool | None = None,
        confidence_level: float = 0.95,
        rng: Any = 0,
    ) -> Any:
        """Draw the ``"variogram"``, or that of the whitened ``"residuals"``; return the Axes.

        By default, the `bands` are drawn if there is a model and at most 2,000 sites.

        Parameters
        ----------
        kind : str, default "variogram"
            ``"variogram"`` or ``"residuals"``.
        ax : matplotlib.axes.Axes, optional
            The Axes to draw on. By default, those of a new figure.
        bands : bool, optional
            Whether to draw the bands.
        confidence_level : float, default 0.95
            The level of the bands.
        rng : int or numpy.random.Generator, optional, default 0
            The seed.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that were drawn on.
        """
        from geoboot.plotting import geostat
        from geoboot.plotting.axes import axes

        check_choice("kind", kind, ("variogram", "residuals"))
        level = check_level(confidence_level)
        if kind == "residuals":
            residuals = WhitenedResiduals(self._fitter.sites, (self._field.pool,))
            geostat.draw_whitened(ax := axes(ax), residuals, level=level)
            return ax
        band = None
        if bands or (bands is None and self._fitted and self._fitter.layout.dense):
            band = self.bands(level, rng=rng)[["low", "high"]].to_numpy().T
        unit = geostat.distance_unit(self._sample.sites.units.axes[0])
        geostat.draw_variogram(ax := axes(ax), self._table, self.model, band, level, unit)
        return ax

    def _check(self) -> "Variogram":
        """Do the work at once, so that errors and warnings come from the user's call."""
        assert self._recipe.bins is not None
        if self._fitted:
            check_sites(self.n)
        if not len(self._table.lag):
            cutoff = self._recipe.bins.edges[-1]
            raise GeobootError(
                f"No two sites are within the bins, which end at {cutoff:.6g}. "
                "Give longer bins, in the coordinates' own units."
            )
        if self._fitted and self._recipe.given is None and self._fitter.unbounded(self._model):
            warn(
                Diagnostic(
                    "unbounded_variogram",
                    f"The variogram does not level off within the region, so the sill and range of "
                    f"{self._model!r} are arbitrary and only their ratio is fitted. Kriging is "
                    "unharmed. If there is a trend, remove it with trend=.",
                )
            )
        return self

    def _notes(self) -> list[str]:
        notes = [f"variogram of {self.n:,} sites, trend={self._recipe.trend!r}", *self._decoding]
        if self._fitted:
            how = "given" if self._recipe.given else f"fitted by {self._recipe.fit.upper()}"
            notes.append(f"model, {how}: {self._model!r}")
        if self.n_dropped:
            notes.append(f"left out: {self.n_dropped:,} sites (no value, or outside the region)")
        if self._table.thinning > 1:
            notes.append(f"the bins hold an even sample of one pair in {self._table.thinning:,}")
        return notes

    def __repr__(self) -> str:
        return "\n".join([*self._notes(), self.empirical.to_string(index=False)])

    def _repr_html_(self) -> str:
        lines = "".join(f"<div>{escape(note)}</div>" for note in self._notes())
        return f"<div>{lines}{self.empirical.to_html(index=False)}</div>"
