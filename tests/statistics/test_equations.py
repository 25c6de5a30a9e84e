import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special

from geoboot.core.errors import GeobootError, NoSolution
from geoboot.core.sample import Sample
from geoboot.core.sites import Points
from geoboot.core.units import Units
from geoboot.statistics.equations import EstimatingEquations

RNG = np.random.default_rng(0)
N = 300
X = RNG.normal(size=N)
Z = 1 + 2 * X + RNG.normal(size=N)
COUNT = RNG.poisson(3, N).astype(float)


def prepared(g, start, weights=None, **columns):
    sites = Points(np.arange(N, dtype=float)[:, None], Units.plain(1))
    sample = Sample(sites, np.column_stack(list(columns.values())), weights)
    return EstimatingEquations(g, start).for_columns(list(columns)), sample


def moments(data, theta):
    return [data.z - theta[0], (data.z - theta[0]) ** 2 - theta[1]]


def least_squares(data, beta):
    errors = data.z - beta[0] - beta[1] * data.x
    return [errors, errors * data.x]


@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (1e9, 1), (0, 1e-9), (-3e12, 1e8)])
def test_solves_in_any_units_from_a_poor_start(offset, scale):
    values = offset + scale * Z
    statistic, sample = prepared(moments, [0, 1], z=values)
    mean, variance = statistic.value(sample)
    assert mean == pytest.approx(values.mean(), abs=1e-5 * scale)
    assert variance == pytest.approx(values.var(), rel=1e-5, abs=0)


def test_logistic_fit_and_sandwich_match_statsmodels():
    def score(data, beta):
        errors = data.z - special.expit(beta["a"] + beta["b"] * data.x)
        return pd.DataFrame({"one": errors, "two": errors * data.x})

    statistic, sample = prepared(score, {"a": 0, "b": 0}, z=1.0 * (Z > 1.5), x=X)
    fit = sm.Logit(Z > 1.5, sm.add_constant(X)).fit(disp=0, cov_type="HC0")
    influence = statistic.influence(sample)
    assert statistic.labels == ("a", "b")
    np.testing.assert_allclose(statistic.value(sample), fit.params, rtol=1e-7)
    np.testing.assert_allclose(influence.T @ influence, fit.cov_params(), rtol=1e-5)


def test_weights_act_as_repeated_rows():
    weights = 1.0 + np.arange(N) % 3
    statistic, sample = prepared(moments, [0, 1], weights, z=Z)
    repeated = np.repeat(Z, weights.astype(int))
    np.testing.assert_allclose(statistic.value(sample), [repeated.mean(), repeated.var()])


def test_surplus_equations_give_the_two_step_fit():
    def poisson(data, rate):
        return np.column_stack([data["z"] - rate, (data["z"] - rate) ** 2 - rate])

    statistic, sample = prepared(poisson, 1.0, z=COUNT)
    (rate,) = statistic.value(sample)
    precision = np.linalg.inv(np.cov(poisson({"z": COUNT}, rate).T))

    def distance(value):
        means = poisson({"z": COUNT}, value).mean(axis=0)
        return means @ precision @ means

    assert rate == pytest.approx(optimize.minimize_scalar(distance, (2, 4)).x, abs=2e-3)


def test_equations_that_jump_give_quantiles_and_quantile_regression():
    statistic, sample = prepared(lambda data, q: (data.z <= q) - 0.9, 100.0, z=Z)
    assert np.mean(statistic.value(sample) >= Z) == pytest.approx(0.9, abs=1.01 / N)

    def median_line(data, beta):
        signs = (data.z <= beta[0] + beta[1] * data.x) - 0.5
        return [signs, signs * data.x]

    statistic, sample = prepared(median_line, [0, 0], z=Z, x=X)
    fit = sm.QuantReg(Z, sm.add_constant(X)).fit(0.5)
    assert np.all(np.abs(statistic.value(sample) - fit.params) < 0.3 * fit.bse)


@pytest.mark.parametrize(
    ("g", "linear", "smooth"),
    [
        (least_squares, True, True),
        (moments, False, True),
        (lambda data, t: [np.clip(data.z - t[0], -9, 9), data.x - t[1]], False, True),
        (lambda data, t: [(data.z <= t[0]) - 0.5, data.x - t[1]], False, False),
    ],
)
def test_finds_out_whether_equations_are_linear_and_smooth(g, linear, smooth):
    statistic, sample = prepared(g, [0, 1], z=Z, x=X)
    equations = statistic.equations(sample)
    assert (equations.linear, equations.smooth) == (linear, smooth)


def test_centred_solves_the_centred_bootstrap_equation():
    rng = np.random.default_rng(1)
    expected = rng.uniform(0.5, 1.5, N)
    counts = rng.poisson(expected)
    statistic, sample = prepared(least_squares, [0, 0], z=Z, x=X)
    design = sm.add_constant(X)
    drift = design.T @ (expected * (Z - design @ statistic.value(sample)))
    direct = np.linalg.solve(design.T @ (design * counts[:, None]), design.T @ (counts * Z) - drift)
    np.testing.assert_allclose(statistic.centred(sample, expected)(counts), direct, atol=1e-6)


def test_g_may_write_to_what_it_is_given():
    def careless(data, mean):
        data["z"] -= mean
        return data["z"]

    statistic, sample = prepared(careless, 0, z=Z)
    assert statistic.value(sample) == pytest.approx(Z.mean())
    np.testing.assert_array_equal(sample.values[:, 0], Z)


@pytest.mark.parametrize(
    ("g", "start", "error", "message"),
    [
        (lambda data, t: data.z - t[0], [0, 1], GeobootError, "1 equation.* 2 parameters"),
        (lambda data, t: (data.z - t).mean(), 0, GeobootError, "not their mean"),
        (lambda data, t: None, 0, GeobootError, "returned None"),
        (lambda data, t: np.log(data.z) - t, 0, NoSolution, "not finite in"),
        (lambda data, t: data.z**2 + t**2, 1, NoSolution, "estimating equations"),
        (lambda data, t: [data.z - t[0] - t[1]] * 2, [0, 1], NoSolution, "do not determine"),
        (moments, [0, np.nan], GeobootError, "start="),
        ("mean", 0, GeobootError, "not a function"),
    ],
)
def test_bad_equations_are_explained(g, start, error, message):
    with pytest.raises(error, match=message):
        statistic, sample = prepared(g, start, z=Z)
        statistic.value(sample)
