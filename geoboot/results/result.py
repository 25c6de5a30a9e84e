"""The one result class, for every statistic and method."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import warn
from geoboot.core.errors import GeobootError, check_choice, check_level, check_memory
from geoboot.methods.base import Inference
from geoboot.results.contrasts import contrast
from geoboot.results.diagnostics import Finding, as_table
from geoboot.results.group import GroupResult
from geoboot.results.hypothesis import HypothesisTest
from geoboot.results.joint import (
    constraint_function,
    joint_covariance,
    positions_of,
    region_boundary,
)
from geoboot.results.labels import Labels
from geoboot.results.multiplicity import ADJUSTMENTS, adjusted, level_of_each
from geoboot.results.plots import plot
from geoboot.results.prediction import predict
from geoboot.results.saving import storable
from geoboot.results.summary import summary
from geoboot.statistics.base import INTERCEPTS

_FRAME_COLUMNS = ("estimate", "standard_error", "low", "high", "n")


class ConfidenceInterval(NamedTuple):
    """The limits of an interval, each shaped like the estimate."""

    low: Any
    high: Any


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An estimate with its error. Results come from geoboot's calls; do not build them.

    Values are a float for a scalar statistic, a labelled Series for a vector or for zones, and a
    DataArray where dimensions are kept. A zone or slice that could not be analysed is NaN.

    Attributes
    ----------
    method : Method
        The method with every automatic choice filled in; passing it back repeats the analysis.
        Where zones or slices chose differently, it keeps the rule.
    confidence_level : float
        The level of ``confidence_interval``.
    warnings : tuple of str
        The messages of the warnings that were issued.

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> fit = soil.spboot.regress("np.log(zinc) ~ np.sqrt(dist) + elev")
    >>> fit.to_frame().columns.tolist()
    ['estimate', 'standard_error', 'low', 'high', 'n']
    >>> bool(fit.pvalue(0)["elev"] < 0.05)
    True
    """

    method: Any
    confidence_level: float
    warnings: tuple[str, ...]
    _name: str
    _labels: Labels
    #: Each group's result, with the flat positions of its parameters among the result's values.
    _groups: tuple[tuple[Array, GroupResult], ...]
    _findings: tuple[Finding, ...] = ()
    _notes: tuple[str, ...] = ()
    _target: str = "process"
    #: For a prediction: the columns that it was made from.
    _new_rows: pd.DataFrame | None = None

    def _gather(self, get: Callable[[GroupResult, Inference], Any], *trailing: int) -> Array:
        flat = np.full((self._labels.size, *trailing), np.nan)
        for places, group in self._groups:
            if group.inference is not None and (got := get(group, group.inference)) is not None:
                flat[places] = got
        return flat

    @cached_property
    def _columns(self) -> dict[str, Array]:
        """Every per-value figure, flat."""
        low, high = self._gather(lambda group, _: np.transpose(group.limits), 2).T  # type: ignore[arg-type]
        counts = np.zeros((2, self._labels.size), int)
        for places, group in self._groups:
            counts[0, places], counts[1, places] = group.n, group.n_missing
        error = self._gather(lambda _, inference: inference.standard_error)
        ordinary = self._gather(lambda group, _: group.ordinary)
        with np.errstate(divide="ignore", invalid="ignore"):
            effective = counts[0] * np.where(error == ordinary, 1.0, ordinary / error) ** 2
        return {
            "estimate": self._gather(lambda _, inference: inference.estimate),
            "standard_error": error,
            "low": low,
            "high": high,
            "n": counts[0],
            "n_dropped": counts[1],
            "ordinary_standard_error": ordinary,
            "effective_n": effective,
        }

    def _value(self, name: str) -> Any:
        return self._labels.wrap(self._columns[name].copy(), name)

    def _count(self, name: str) -> Any:
        by_row = self._columns[name].reshape(-1, len(self._labels.parameters))
        if np.all(by_row == by_row[:, :1]):
            return self._labels.wrap(by_row[:, 0].copy(), name, by_row=True)
        return self._value(name)

    @property
    def target(self) -> str:
        """What the interval is for: ``"process"``, or ``"region"`` (as it is for `krige`)."""
        return self._target

    @property
    def estimate(self) -> Any:
        """The statistic on the data."""
        return self._value("estimate")

    @property
    def standard_error(self) -> Any:
        """The estimated standard deviation of the estimate."""
        return self._value("standard_error")

    @property
    def ordinary_standard_error(self) -> Any:
        """The standard error that takes the sites as independent (HC1 for a regression)."""
        return self._value("ordinary_standard_error")

    @property
    def bias(self) -> Any:
        """The estimated bias; NaN under a method that does not estimate it."""
        return self._labels.wrap(self._gather(lambda _, inference: inference.bias), "bias")

    @property
    def confidence_interval(self) -> ConfidenceInterval:
        """The interval at ``confidence_level``: ``.low`` and ``.high``."""
        return ConfidenceInterval(self._value("low"), self._value("high"))

    @property
    def n(self) -> Any:
        """The sites used: one count a zone or slice, or one a column where columns differ."""
        return self._count("n")

    @property
    def n_dropped(self) -> Any:
        """The sites left out. For a zone, only those inside it are counted."""
        return self._count("n_dropped")

    @property
    def effective_n(self) -> Any:
        """The count of independent sites that would be as precise."""
        return self._value("effective_n")

    @property
    def expected_coverage(self) -> Any:
        """The estimated chance, from 0 to 1, that ``confidence_interval`` holds the truth.

        The five published methods have it, from the default method's working covariances. It is NaN
        under other methods, and for what rests on a fitted model or trend of its own.
        """
        return self._labels.wrap(self._expected_coverage(), "expected_coverage")

    def _expected_coverage(self) -> Array:
        return self._gather(lambda _, inference: inference.expected_coverage)

    @property
    def r_squared(self) -> Any:
        """The share of the variation that a regression explains, for each zone and slice.

        It is that within the fixed effects if least squares absorbs any, and that of the deviance
        for other families. It is NaN for a robust or an instrumented fit, and for other statistics.
        """
        flat = self._gather(lambda group, _: group.goodness_of_fit and group.goodness_of_fit[1])
        by_row = np.fmax.reduce(flat.reshape(-1, len(self._labels.parameters)), axis=1)
        return self._labels.wrap(by_row, "r_squared", by_row=True)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """The warnings as a table, with one row for each place that one applies to.

        ``code`` names the kind of warning and, unlike ``message``, never changes. ``zone``,
        ``slice`` and ``column`` say where it applies, and are None if it applies to all. A slice
        along several dimensions is a tuple of their labels.
        """
        return as_table(self._findings, self._labels)

    @property
    def covariance(self) -> Any:
        """The covariance of the parameters within each zone and slice; for a scalar, its variance.

        A band from this and a normal quantile is too narrow: use `contrast` or `predict`.
        It is NaN between columns that were analysed apart. Under ``target="region"`` the zones of
        one map share their sites, so it is a DataFrame over all zones and parameters.
        """
        labels, width = self._labels, len(self._labels.parameters)
        if self.method.target == "region" and labels.zones and labels.slices is None:
            return pd.DataFrame(self._joint_covariance.copy(), labels.index(), labels.index())
        if labels.scalar:
            return labels.wrap(self._columns["standard_error"] ** 2, "covariance")
        check_memory(8.0 * labels.size * width, "The covariance", "Use standard_error.")
        flat = np.full((labels.size, width), np.nan)
        for places, group in self._groups:
            if group.inference is not None:
                flat[np.ix_(places, places % width)] = group.inference.covariance
        if labels.slices is None:
            return pd.DataFrame(flat, labels.index(), labels.parameters)
        first = labels.array(flat[:, 0], "covariance")
        dim = first.dims[-1]
        shaped = first.expand_dims({f"other_{dim}": first[dim].values}, axis=-1)
        return shaped.copy(data=flat.reshape(shaped.shape))

    @cached_property
    def _joint_covariance(self) -> Array:
        return joint_covariance(self._groups, self._labels.size, len(self._labels.parameters))

    @property
    def bootstrap_distribution(self) -> Array | None:
        """The resampled estimates, on the last axis; None for a method that draws none."""
        inferences = [group.inference for _, group in self._groups if group.inference]
        drawn = [each.distribution.shape[1] for each in inferences if each.distribution is not None]
        if not drawn:
            return None
        flat = self._gather(lambda _, inference: inference.distribution, max(drawn))
        return flat.reshape(*self._labels.shape, -1)

    @property
    def first_stage(self) -> Any:
        """The strength of each term's instruments: the first stage's F, under the same errors.

        It is NaN for a term that is not instrumented. Under about 10 is weak.
        """
        return self._labels.wrap(self._gather(lambda _, each: each.first_stage), "first_stage")

    def _level_of_each(self, level: float) -> float:
        """That at which all intervals hold together. Warns if the resamples do not reach it."""
        level = level_of_each(level, int(np.count_nonzero(~np.isnan(self._columns["estimate"]))))
        limits = (group.inference.limits for _, group in self._groups if group.inference)
        warn(*next(filter(None, (each.warnings(level) for each in limits)), ()))
        return level

    def interval(self, level: float, *, simultaneous: bool = False) -> ConfidenceInterval:
        """The interval at another level, with no new resampling.

        Parameters
        ----------
        level : float
            Between 0 and 1.
        simultaneous : bool, default False
            Widen the intervals of all rows, zones and cells so that they hold all together at this
            level, whatever their dependence (Bonferroni's bound).

        Returns
        -------
        ConfidenceInterval
            A named tuple of ``low`` and ``high``, each shaped like the estimate.
        """
        level = self._level_of_each(check_level(level)) if simultaneous else check_level(level)
        low, high = self._gather(lambda group, _: group.interval(level).T, 2).T
        return ConfidenceInterval(self._labels.wrap(low, "low"), self._labels.wrap(high, "high"))

    def _pvalues(self, null: Any, adjust: str | None = None) -> Array:
        check_choice("adjust", adjust, (None, *ADJUSTMENTS))
        nulls, flat = self._labels.spread(null, "null"), np.full(self._labels.size, np.nan)
        for places, group in self._groups:
            if group.inference is not None:
                flat[places] = group.pvalue(nulls[places])
        if adjust == "holm":
            self._level_of_each(self.confidence_level)
        return flat if adjust is None else adjusted(flat, adjust)

    def pvalue(self, null: Any = 0, *, adjust: str | None = None) -> Any:
        """The two-sided p-value, below ``1 - level`` just if ``null`` is outside that interval.

        Parameters
        ----------
        null : float, list, dict, Series or DataArray, default 0
            The value to test: one for all estimates, or one for each.
        adjust : str, optional
            Allow for testing all rows, zones and cells. ``"fdr"`` bounds the expected share of
            discoveries that are false (Benjamini and Hochberg), and ``"holm"`` the chance of any.

        Returns
        -------
        float, Series or DataArray
            Shaped like the estimate.
        """
        return self._labels.wrap(self._pvalues(null, adjust), "pvalue")

    def contrast(self, weights: Any) -> "Result":
        """A weighted sum of parameters or, under ``target="region"``, of zones.

        Its interval is made as the parameters' own are, which `covariance` alone cannot give.

        Parameters
        ----------
        weights : dict, Series or DataFrame
            ``{label: weight}``, or a frame with a column for each label and a row for each
            contrast. Labels that are left out or NaN have no weight. They are those of parameters,
            of zones, or ``(zone, parameter)`` pairs.

        Returns
        -------
        Result
            Parameters are contrasted in each zone and slice, and zones for each parameter and
            slice. A contrast is NaN if one of its parts is.

        Examples
        --------
        >>> import geoboot
        >>> soil, _ = geoboot.datasets.meuse()
        >>> fit = soil.spboot.regress("np.log(zinc) ~ np.sqrt(dist) + C(ffreq)")
        >>> round(fit.contrast({"C(ffreq)[T.3]": 1, "C(ffreq)[T.2]": -1}).estimate, 2)
        0.04
        """
        return contrast(self, weights)

    def predict(self, new: Any) -> "Result":
        """A regression's fitted mean, on the scale of its formula's left side.

        Parameters
        ----------
        new : DataFrame, dict or Dataset
            The columns that the terms and any offset read. A row with a missing value gives NaN.

        Returns
        -------
        Result
            With the index of ``new``, or a map if it holds maps. Where one column varies, its
            `plot` is the fitted curve with its band.

        Warns
        -----
        GeobootWarning
            Where a term is far outside the range that was fitted.

        Examples
        --------
        >>> import geoboot
        >>> soil, _ = geoboot.datasets.meuse()
        >>> fit = soil.spboot.regress("I(zinc > 500) ~ dist", family="binomial")
        >>> fit.predict({"dist": [0.0, 0.2]}).estimate.round(2).tolist()
        [0.89, 0.27]
        """
        return predict(self, new)

    def _together(self, parameters: Any) -> tuple[GroupResult, Inference, Array]:
        if self._labels.row_shape:
            raise GeobootError(
                "A joint statement needs one analysis, but this result has several zones or "
                "slices. Analyse one alone, or compare groups as terms of regress."
            )
        labels = tuple(self._labels.parameters)
        wanted = [labels[at] for at in positions_of(parameters, labels)]
        for _, group in self._groups:
            if group.inference is not None and set(wanted) <= set(group.labels):
                return group, group.inference, positions_of(wanted, group.labels)
        raise GeobootError(
            f"{wanted} were analysed apart, since they are constant or missing at different "
            "sites. Drop the incomplete rows first."
        )

    def joint_test(
        self, parameters: Any = None, null: Any = 0, *, constraints: Any = None
    ) -> HypothesisTest:
        """Test that several parameters all equal ``null``, or that they meet some constraints.

        Parameters
        ----------
        parameters : hashable or list, optional
            Labels. The name of a categorical term stands for all its levels. By default, all
            but the intercept.
        null : float, list, dict, Series or DataArray, default 0
            A number, or one for each parameter.
        constraints : callable, optional
            Under the empirical likelihood, in place of ``parameters`` and ``null``: a smooth
            function of a Series of all parameters. It gives the number, or the numbers, that the
            hypothesis makes zero, as ``lambda b: b["x"] * b["y"] - 1`` does.

        Returns
        -------
        HypothesisTest
            With one degree of freedom for each parameter or constraint.
        """
        if constraints is not None:
            if parameters is not None or np.any(null != 0):
                raise GeobootError("constraints= says all that is tested. Give it alone.")
            group, inference, _ = self._together(list(self._labels.parameters))
            function = constraint_function(constraints, self._labels.parameters)
            values = pd.Series(function(inference.estimate), name="estimate")
            statistic, pvalue = inference.limits.constrained(function)
            return self._test(statistic, pvalue, values, group, "the constraints are zero")
        if parameters is None:
            labels = list(self._labels.parameters)
            parameters = [label for label in labels if label not in INTERCEPTS] or labels
        group, inference, index = self._together(parameters)
        names = pd.Index([group.labels[at] for at in index], name=self._labels.parameters.name)
        nulls = Labels(names, scalar=False).spread(null, "null")
        statistic, pvalue = inference.limits.joint(index, nulls)
        estimate = pd.Series(inference.estimate[index], names, name="estimate")
        pairs = [f"{name} = {each:g}" for name, each in zip(names, nulls, strict=True)]
        listed = ", ".join(pairs[:4]) + f" and {len(pairs) - 4} more" * (len(pairs) > 4)
        return self._test(statistic, pvalue, estimate, group, listed)

    def _test(
        self, statistic: float, pvalue: float, estimate: pd.Series, group: GroupResult, null: str
    ) -> HypothesisTest:
        counts = group.n, group.n_missing
        return HypothesisTest(
            statistic, len(estimate), pvalue, estimate, self.method, self.warnings, *counts, null
        )

    def confidence_region(
        self, first: Hashable, second: Hashable, level: float | None = None
    ) -> shapely.Polygon:
        """The pairs of values of two parameters that ``joint_test`` does not reject.

        Parameters
        ----------
        first : hashable
            The label of one parameter.
        second : hashable
            The label of another.
        level : float, optional
            By default, ``confidence_level``.

        Returns
        -------
        shapely.Polygon
            With ``first`` along x and ``second`` along y.
        """
        _, inference, index = self._together([first, second])
        if len(index) != 2:
            raise GeobootError(f"{first!r} and {second!r} are not two parameters. Name two labels.")
        level = self.confidence_level if level is None else check_level(level)
        return shapely.Polygon(region_boundary(inference, index, level))

    def _table(self, *names: str, at: Array | None = None) -> pd.DataFrame:
        rows = slice(None) if at is None else at
        columns = {name: self._columns[name][rows] for name in names or _FRAME_COLUMNS}
        return pd.DataFrame(columns, self._labels.index(at=at))

    def to_frame(self) -> pd.DataFrame:
        """The columns ``estimate``, ``standard_error``, ``low``, ``high`` and ``n``.

        With zones it is a GeoDataFrame, which also has their own columns and geometry.

        Returns
        -------
        DataFrame or GeoDataFrame
            One row for each parameter of each zone and slice.
        """
        return self._labels.with_shapes(self._table())

    def tidy(self, null: Any = 0, *, adjust: str | None = None) -> pd.DataFrame:
        """The columns ``estimate``, ``standard_error``, ``low``, ``high``, ``pvalue`` and ``n``.

        Parameters
        ----------
        null : float, list, dict, Series or DataArray, default 0
            As for `pvalue`.
        adjust : str, optional
            As for `pvalue`.

        Returns
        -------
        DataFrame
            Plain numbers with no geometry, for ``to_latex``, ``to_markdown`` or ``to_csv``.
        """
        table = self._table()
        table.insert(4, "pvalue", self._pvalues(null, adjust))
        return table

    def to_xarray(self) -> xr.Dataset:
        """The columns of ``to_frame`` as variables, with the method and warnings as attributes.

        Returns
        -------
        Dataset
            With a dimension for the zones, for each that was kept, and for the parameters.
        """
        labelled = self._labels.array(self._columns["estimate"], "estimate")
        values = {
            name: self._columns[name].reshape(labelled.shape).copy() for name in _FRAME_COLUMNS
        }
        attributes = {
            "statistic": self._name,
            "target": self._target,
            "confidence_level": self.confidence_level,
            "method": repr(self.method),
            "warnings": "\n".join(self.warnings),
        }
        return storable(labelled, values, attributes)

    def plot(
        self, kind: str | None = None, *, parameter: Any = None, ax: Any = None, **options: Any
    ) -> Any:
        """Draw the result, and return the matplotlib Axes.

        Parameters
        ----------
        kind : str, optional
            ``"coefficients"``, ``"curve"``, ``"distribution"``, ``"series"``, ``"map"``,
            ``"profile"``, ``"region"`` or ``"residuals"``. By default, the one that suits it.
        parameter : hashable or list, optional
            A label, or several. An intercept is drawn only if it is named, and so are a
            term's levels if they are more than ten.
        ax : matplotlib.axes.Axes, optional
            The Axes to draw on. By default, those of a new figure.
        **options : dict
            For a map: ``column``; ``stipple``, which dots the cells or zones that differ from zero
            at the result's level, after the adjustment ``"fdr"`` (or True) or ``"holm"``; and
            keywords for the plot of GeoPandas or xarray. For a curve: ``x``, the column to draw
            along.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that were drawn on.
        """
        return plot(self, kind, ax, parameter, **options)

    def summary(self) -> str:
        """A table with the ordinary standard error and the effective n, and a regression's R².

        It has p-values where zero stands for no effect: for slopes, trends, correlations and
        differences.

        Returns
        -------
        str
            Text, which a notebook shows as a table. It leaves out a term's levels if they are
            more than ten, and beyond 10,000 rows it has only the ends.
        """
        return summary(self, brief=False)

    def __repr__(self) -> str:
        return str(summary(self, brief=True))

    def _repr_html_(self) -> str:
        return summary(self, brief=True)._repr_html_()
