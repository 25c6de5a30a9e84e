"""The statistics, as functions that take the data first."""

import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from geoboot.api.options import Data, Options, with_options
from geoboot.core.errors import GeobootError, user_frame
from geoboot.engine.analysis import analyse
from geoboot.engine.regression import FormulaSpecification, StructuralSpecification
from geoboot.engine.specification import (
    ColumnsSpecification,
    FunctionSpecification,
    MeansSpecification,
)
from geoboot.ingest.data import as_columns, column_list, column_names
from geoboot.ingest.formula import Formula
from geoboot.ingest.groups import has_weights
from geoboot.ingest.panels import with_column
from geoboot.results.result import Result
from geoboot.statistics.base import Statistic
from geoboot.statistics.moments import Correlation, Mean, Ratio, Variance
from geoboot.statistics.quantile import Quantile


@with_options
def mean(
    data: Data, column: Hashable | Sequence[Hashable] = None, **options: Unpack[Options]
) -> Result:
    """The mean of a column, or the share of a boolean one.

    Parameters
    ----------
    $data
    column : hashable or list, optional
        A name, or a list of names for one row each. Each column keeps every site at which it has
        a value. A DataArray needs none, and a Dataset takes all its variables by default.

    Returns
    -------
    Result
        The mean and its interval: one row for each column in a list.

    Other Parameters
    ----------------
    $options

    Warns
    -----
    GeobootWarning
        Where the interval should not be trusted as it stands, as when the dependence spans the
        region. `Result.diagnostics` lists the reasons.

    References
    ----------
    Müller, U. K. and Watson, M. W. (2022). Spatial correlation robust inference. *Econometrica* 90,
    2901-2935. https://doi.org/10.3982/ECTA19465

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> round(soil.spboot.mean("zinc", region=floodplain).estimate, 1)
    469.7
    """
    if column is None and isinstance(data, xr.Dataset):
        column = column_names(data, variables_only=True)
    names, single = column_list(data, column)
    if single:
        data, names = as_columns(data, column=column)
    return analyse(data, MeansSpecification(Mean(dict.fromkeys(names), single)), **options)


@with_options
def var(data: Data, column: Hashable = None, **options: Unpack[Options]) -> Result:
    """The variance of a column: the mean squared deviation, with no correction for its mean.

    Parameters
    ----------
    $data
    column : hashable, optional
        A name. A DataArray needs none.

    Returns
    -------
    Result
        The variance, with an interval that stays above zero.

    Other Parameters
    ----------------
    $options

    Warns
    -----
    GeobootWarning
        Where the interval should not be trusted as it stands. `Result.diagnostics` lists the
        reasons.

    References
    ----------
    Müller, U. K. and Watson, M. W. (2022). Spatial correlation robust inference. *Econometrica* 90,
    2901-2935. https://doi.org/10.3982/ECTA19465

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> round(soil.spboot.var("elev").estimate, 2)
    1.11
    """
    data, names = as_columns(data, column=column)
    return analyse(data, ColumnsSpecification(Variance(names[0]), names), **options)


@with_options
def quantile(data: Data, column: Any = None, q: Any = None, **options: Unpack[Options]) -> Result:
    """One or several quantiles of a column, interpolated as by ``numpy.quantile``.

    Parameters
    ----------
    $data
    column : hashable, optional
        A name. A DataArray needs none: ``quantile(array, 0.5)``.
    q : float or list of float
        A probability strictly between 0 and 1, or a list of them.

    Returns
    -------
    Result
        The quantile and its interval: one row for each probability in a list.

    Other Parameters
    ----------------
    $options

    Warns
    -----
    GeobootWarning
        Where the interval should not be trusted as it stands, as when too few sites lie beyond the
        quantile. `Result.diagnostics` lists the reasons.

    References
    ----------
    Müller, U. K. and Watson, M. W. (2022). Spatial correlation robust inference. *Econometrica* 90,
    2901-2935. https://doi.org/10.3982/ECTA19465

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> soil.spboot.quantile("copper", 0.5).estimate
    31.0
    """
    if isinstance(data, xr.DataArray) and q is None:
        column, q = None, column
    if q is None:
        raise GeobootError("q= is needed. Give a probability, such as 0.5 for the median.")
    data, names = as_columns(data, column=column)
    return analyse(
        data, ColumnsSpecification(Quantile(q, np.ndim(q) == 0), names, "quantile"), **options
    )


@with_options
def ratio(
    data: Data, numerator: Any = None, denominator: Any = None, **options: Unpack[Options]
) -> Result:
    """The mean of one column over the mean of another, at the sites that have both.

    Parameters
    ----------
    $data
    numerator, denominator : hashable or DataArray, optional
        Names. A DataArray is itself the numerator: ``ratio(array, other)``.

    Returns
    -------
    Result
        The ratio and its interval.

    Other Parameters
    ----------------
    $options

    Warns
    -----
    GeobootWarning
        Where the interval should not be trusted as it stands, as when the denominator may be zero.
        `Result.diagnostics` lists the reasons.

    References
    ----------
    Müller, U. K. and Watson, M. W. (2022). Spatial correlation robust inference. *Econometrica* 90,
    2901-2935. https://doi.org/10.3982/ECTA19465

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> round(soil.spboot.ratio("lead", "zinc").estimate, 3)
    0.326
    """
    data, names = as_columns(data, numerator=numerator, denominator=denominator)
    return analyse(data, ColumnsSpecification(Ratio(f"{names[0]} / {names[1]}"), names), **options)


@with_options
def corr(
    data: Data,
    a: Any = None,
    b: Any = None,
    *,
    other: xr.DataArray | None = None,
    kind: str = "pearson",
    **options: Unpack[Options],
) -> Result:
    """The correlation of two columns, at the sites that have both.

    Parameters
    ----------
    $data
    a, b : hashable or DataArray, optional
        Names. A DataArray is itself the first: ``corr(array, other)``.
    other : DataArray, optional
        The second DataArray, by keyword.
    kind : str, default "pearson"
        ``"pearson"`` or ``"spearman"``.

    Returns
    -------
    Result
        The correlation, with an interval that stays within -1 and 1.

    Other Parameters
    ----------------
    $options

    Warns
    -----
    GeobootWarning
        Where the interval should not be trusted as it stands. `Result.diagnostics` lists the
        reasons.

    References
    ----------
    Müller, U. K. and Watson, M. W. (2022). Spatial correlation robust inference. *Econometrica* 90,
    2901-2935. https://doi.org/10.3982/ECTA19465

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> round(soil.spboot.corr("zinc", "elev").estimate, 2)
    -0.6
    """
    data, names = as_columns(data, a=a, b=b if other is None else other)
    return analyse(
        data, ColumnsSpecification(Correlation(f"{names[0]}, {names[1]}", kind), names), **options
    )


@with_options
def regress(
    data: Data,
    formula: str,
    *,
    loss: str | Callable[..., Any] = "squared",
    family: str = "gaussian",
    offset: Any = None,
    **options: Unpack[Options],
) -> Result:
    """The coefficients of a regression.

    Parameters
    ----------
    data : GeoDataFrame, DataArray or Dataset
        A GeoDataFrame, a Dataset or a DataArray. The coordinates of xarray data can be terms too.
    formula : str
        Such as ``"np.log(zinc) ~ dist + C(soil)"``, in the syntax of formulaic. As in fixest,
        ``"y ~ x | unit + year | d ~ z"`` absorbs fixed effects and instruments ``d`` by ``z``. It
        can call the functions that are in scope where it is used. It is run as Python code, so
        never take one from a source you do not trust.
    loss : str or callable, default "squared"
        ``"squared"``, ``"huber"``, ``"bisquare"``, or a score function of the scaled residuals.
    family : str, default "gaussian"
        ``"gaussian"``, ``"binomial"`` (logistic) or ``"poisson"``.
    offset : hashable or array_like, optional
        A column, or one value a site, that is added to the linear predictor with a coefficient of
        one: for counts, the log of the effort or of the area.

    Returns
    -------
    Result
        One row for each coefficient that is not absorbed. `Result.predict` gives fitted means, and
        `Result.contrast` sums of coefficients.

    Other Parameters
    ----------------
    $options

    Warns
    -----
    GeobootWarning
        Where the interval should not be trusted as it stands, as when a category has one site.
        `Result.diagnostics` lists the reasons.

    References
    ----------
    Müller, U. K. and Watson, M. W. (2022). Spatial correlation robust inference. *Econometrica* 90,
    2901-2935. https://doi.org/10.3982/ECTA19465

    Lahiri, S. N. and Zhu, J. (2006). Resampling methods for spatial regression models under a class
    of stochastic designs. *Annals of Statistics* 34, 1774-1813.
    https://doi.org/10.1214/009053606000000551

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> fit = soil.spboot.regress("np.log(zinc) ~ np.sqrt(dist)", region=floodplain)
    >>> fit.estimate.round(2).tolist()
    [6.99, -2.55]
    """
    parsed = Formula(formula, column_names(data), context=scope_of_caller(), in_parts=True)
    kind = (
        StructuralSpecification if parsed.effects or parsed.instrumented else FormulaSpecification
    )
    if not isinstance(offset, Hashable):
        data, offset = with_column(data, offset, "offset")
    return analyse(data, kind(parsed, loss, family, offset), **options)


def scope_of_caller() -> Mapping[str, Any]:
    """The functions and modules that the user's own line can see."""
    frame, _ = user_frame()
    scope = {} if frame is None else {**frame.f_globals, **frame.f_locals}
    return {name: each for name, each in scope.items() if callable(each) or inspect.ismodule(each)}


@with_options
def estimate(
    data: Data,
    statistic: Any,
    columns: Hashable | Sequence[Hashable] = None,
    **options: Unpack[Options],
) -> Result:
    """Any other statistic.

    Parameters
    ----------
    $data
    statistic : Statistic or callable
        A ``SmoothFunction``, ``EstimatingEquations``, another of geoboot's statistics such as
        ``gls_mean``, or a function that returns a number, an array or a Series. It takes a
        DataFrame of rows or, as those of scikit-learn and scipy do, one array for each of
        ``columns``. If it has a parameter ``weights``, or takes arrays and has ``sample_weight``,
        it is given the rows' weights.
    columns : hashable or list, optional
        The columns that the statistic reads; rows with a missing value in them are left out. By
        default, all but the geometry, and a plain function then sees the missing values of a table.

    Returns
    -------
    Result
        One row for each number that the statistic returns.

    Other Parameters
    ----------------
    $options

    Warns
    -----
    GeobootWarning
        Where the interval should not be trusted as it stands, as when the function is a sum or an
        extreme. `Result.diagnostics` lists the reasons.

    References
    ----------
    Müller, U. K. and Watson, M. W. (2022). Spatial correlation robust inference. *Econometrica* 90,
    2901-2935. https://doi.org/10.3982/ECTA19465

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> spread = soil.spboot.estimate(lambda rows: rows["elev"].std(), "elev", rng=0)
    >>> round(spread.estimate, 2)
    1.06
    """
    every = column_names(data, variables_only=True)
    names = every if columns is None else column_list(data, columns)[0]
    if isinstance(statistic, type) and issubclass(statistic, Statistic):
        name = statistic.__name__
        raise GeobootError(f"The statistic is the class {name}. Give an instance: {name}(...).")
    if isinstance(statistic, Statistic):
        statistic = statistic.for_columns(names)
        return analyse(data, ColumnsSpecification(statistic, names), **options)
    if not callable(statistic):
        raise GeobootError(
            f"The statistic is a {type(statistic).__name__}, not a function. Pass the function "
            "first and the columns second: estimate(function, columns)."
        )
    weighted = has_weights(options.get("weights"))
    return analyse(
        data, FunctionSpecification(statistic, names, columns is not None, weighted), **options
    )
