"""Empirical likelihood, estimating equations, and the tests that they give."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoboot.api.options import Data, with_shared_docs
from geoboot.api.statistics import scope_of_caller
from geoboot.core.diagnostics import Diagnostic, warn
from geoboot.core.errors import GeobootError, check_choice
from geoboot.core.run import Run
from geoboot.engine.regression import FormulaSpecification
from geoboot.ingest.data import as_columns, column_list, column_names
from geoboot.ingest.formula import Formula
from geoboot.ingest.single import SingleSample, one_sample
from geoboot.methods.base import as_method
from geoboot.methods.likelihood import EmpiricalLikelihood
from geoboot.methods.likelihood.diagnostics import NO_LIKELIHOOD
from geoboot.methods.likelihood.method import maximum_for_test
from geoboot.methods.likelihood.problem import Problem
from geoboot.results.hypothesis import HypothesisTest
from geoboot.statistics.base import Statistic
from geoboot.statistics.equations import EstimatingEquations
from geoboot.statistics.moments import Mean
from geoboot.statistics.normality import CONDITIONS, NormalErrors


@with_shared_docs
def moment_test(
    data: Data,
    equations: EstimatingEquations,
    columns: Hashable | Sequence[Hashable] = None,
    *,
    region: Any = None,
    method: EmpiricalLikelihood | str = "likelihood",
    weights: Any = None,
    dim: Any = None,
    n_resamples: int = 999,
    rng: Any = None,
    workers: Any = 1,
    progress: bool | None = None,
    decode: bool | None = None,
) -> HypothesisTest:
    r"""Test that some value of p parameters gives r > p equations a mean of zero.

    The statistic is :math:`-2 (\text{size} / \text{step})^{-d} \log R(\hat\theta)` at the maximum
    of the blockwise likelihood. It is about chi-square with r - p degrees of freedom (Van Hala,
    Nordman and Zhu 2015, Theorem 2(iii)).

    Parameters
    ----------
    $data
    equations : EstimatingEquations
        More equations than parameters.
    columns : hashable or list, optional
        The columns that the equations read. By default, all but the geometry.
    $region
    method : EmpiricalLikelihood or str, default "likelihood"
        An ``EmpiricalLikelihood``, to set the blocks or the calibration.
    $weights
    $dim
    n_resamples : int, default 999
        How many resamples ``calibration="bootstrap"`` draws.
    $rng
    $workers
    $progress
    $decode

    Returns
    -------
    HypothesisTest
        With ``statistic``, ``df``, ``pvalue``, and the maximum as ``estimate``.

    Warns
    -----
    GeobootWarning
        Where the blocks are too few, or no weighting of them meets the equations.

    References
    ----------
    Van Hala, M., Nordman, D. J. and Zhu, Z. (2015). Empirical likelihood for irregularly located
    spatial data. *Statistica Sinica* 25, 1399-1420. https://doi.org/10.5705/ss.2013.385

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> def symmetric(data, mean):
    ...     return [data["elev"] - mean, (data["elev"] - mean) ** 3]
    >>> soil.spboot.moment_test(geoboot.EstimatingEquations(symmetric, 8.0), "elev").df
    1
    """
    if not isinstance(equations, EstimatingEquations):
        raise GeobootError(
            f"equations= is a {type(equations).__name__}. Give "
            "geoboot.EstimatingEquations(g, start), and then the columns."
        )
    likelihood, run = _likelihood(method), Run.checked(n_resamples, rng, workers, progress)
    every = column_names(data, variables_only=True)
    names = every if columns is None else column_list(data, columns)[0]
    single = one_sample(data, names, region=region, weights=weights, dim=dim, decode=decode)
    return _test(single, equations.for_columns(names), likelihood, run, "all the equations hold")


@with_shared_docs
def normality_test(
    data: Data,
    column: Hashable = None,
    *,
    conditions: str = "skewness",
    region: Any = None,
    method: EmpiricalLikelihood | str = "likelihood",
    weights: Any = None,
    dim: Any = None,
    n_resamples: int = 999,
    rng: Any = None,
    workers: Any = 1,
    progress: bool | None = None,
    decode: bool | None = None,
) -> HypothesisTest:
    r"""Test that a column, or the errors of a regression, are normal, allowing for dependence.

    This is ``moment_test`` on the equations for the mean (or the coefficients) and the variance
    :math:`\sigma^2`, plus conditions on the errors :math:`e` that a normal distribution meets (Van
    Hala, Nordman and Zhu 2015, sections 5.2 and 6).

    Parameters
    ----------
    $data
    column : hashable, optional
        A name, or a formula such as ``"np.log(zinc) ~ dist"`` to test its errors. A DataArray
        needs none.
    conditions : str, default "skewness"
        ``"skewness"``, the paper's set 1: :math:`E e^3 = 0`. ``"moments"``, set 2: also
        :math:`E e^4 = 3 \sigma^4`; it sees symmetric heavy tails, but rejects too often in a small
        region. ``"probability"``, set 3: :math:`E \Phi(e / \sigma) = 1/2`.
    $region
    method : EmpiricalLikelihood or str, default "likelihood"
        An ``EmpiricalLikelihood``, to set the blocks or the calibration.
    $weights
    $dim
    n_resamples : int, default 999
        How many resamples ``calibration="bootstrap"`` draws.
    $rng
    $workers
    $progress
    $decode

    Returns
    -------
    HypothesisTest
        With ``statistic``, ``df``, ``pvalue``, and the fitted normal model as ``estimate``.

    Warns
    -----
    GeobootWarning
        Where the blocks are too few, or no weighting of them meets the equations.

    References
    ----------
    Van Hala, M., Nordman, D. J. and Zhu, Z. (2015). Empirical likelihood for irregularly located
    spatial data. *Statistica Sinica* 25, 1399-1420. https://doi.org/10.5705/ss.2013.385

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> soil.spboot.normality_test("np.log(zinc) ~ np.sqrt(dist)").df
    1
    """
    check_choice("conditions", conditions, CONDITIONS)
    likelihood, run = _likelihood(method), Run.checked(n_resamples, rng, workers, progress)
    place: dict[str, Any] = {"region": region, "weights": weights, "dim": dim, "decode": decode}
    location: Statistic = Mean()
    if isinstance(column, str) and "~" in column and column not in column_names(data):
        formula = Formula(column, column_names(data), context=scope_of_caller())
        specification = FormulaSpecification(formula, "squared", "gaussian")
        single = one_sample(data, [], needs=specification.needs, **place)
        bound = specification.bind(single.table, single.sample, single.transform)
        single = replace(single, sample=bound.sample)
        location = bound.statistic
    else:
        single = one_sample(*as_columns(data, column=column), **place)
    return _test(
        single, NormalErrors(location, conditions), likelihood, run, "the errors are normal"
    )


def _likelihood(method: Any) -> EmpiricalLikelihood:
    chosen = as_method(method)
    if not isinstance(chosen, EmpiricalLikelihood):
        raise GeobootError(
            f"method={method!r} gives no test of equations. Leave it out, or give "
            "geoboot.EmpiricalLikelihood(size)."
        )
    if chosen.calibrate:
        raise GeobootError(
            "calibrate=True corrects the intervals of parameters, and this is a test of equations. "
            "For a small region, use calibration='bootstrap'."
        )
    return chosen


def _test(
    single: SingleSample, statistic: Statistic, method: EmpiricalLikelihood, run: Run, null: str
) -> HypothesisTest:
    sample = single.sample
    if reason := method.check_support(sample, statistic):
        raise GeobootError(f"The test cannot be made: {reason}. Test a smaller region.")
    found = maximum_for_test(method, Problem(sample, statistic), run)
    fit, warnings = found.fit, single.warnings + found.warnings
    if not (df := len(fit.surplus)):
        raise GeobootError(
            f"Only {len(fit.estimate)} of the equations are independent, no more than there are "
            "parameters, so they can always be met and there is nothing to test. Add an equation."
        )
    if fit.misfit == np.inf:
        warnings += (
            Diagnostic("equations_disagree", f"{NO_LIKELIHOOD} To tell which, try a smaller size."),
        )
    warn(*warnings)
    estimate = pd.Series(fit.estimate, list(statistic.labels), name="estimate")
    pvalue = found.calibration.misfit_pvalue(fit.misfit, df)
    return HypothesisTest(
        fit.misfit,
        df,
        pvalue,
        estimate,
        found.method,
        tuple(map(str, warnings)),
        sample.n,
        single.n_dropped,
        null,
    )
