"""Sizes, awkward data, and what the method refuses."""

import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import geoboot
from geoboot import EmpiricalLikelihood, EstimatingEquations, GeobootError, GeobootWarning
from tests.methods.likelihood.direct import RING, field_frame

DATA = field_frame()
OPTIONS = {"region": RING, "method": EmpiricalLikelihood(3, 1)}


def numbers(result):
    return result.to_frame()[["estimate", "standard_error", "low", "high"]].to_numpy()


@pytest.mark.parametrize("size", ["auto", "volatility", "plugin", "empirical"])
def test_a_chosen_size_repeats_and_ignores_row_order_and_units(size):
    result = DATA.spboot.regress("y ~ a", method=EmpiricalLikelihood(size))
    again = DATA.spboot.regress("y ~ a", method=result.method)
    moved = DATA.set_geometry(DATA.affine_transform([1e3, 0, 0, 1e3, 5e6, 5e6]))
    other = moved.sample(frac=1, random_state=0).spboot.regress(
        "y ~ a", method=EmpiricalLikelihood(size)
    )
    np.testing.assert_allclose(numbers(again), numbers(result), rtol=1e-7)
    np.testing.assert_allclose(numbers(other), numbers(result), rtol=1e-6)
    assert other.method.size == pytest.approx(1e3 * result.method.size)


def test_volatility_picks_the_size_whose_neighbours_intervals_move_least():
    choice = geoboot.block_size(DATA, "a", rule="volatility", method="likelihood", region=RING)
    sizes = choice.curve["size"]
    methods = [EmpiricalLikelihood(size) for size in sizes]
    ends = [tuple(DATA.spboot.mean("a", region=RING, method=m).interval(0.9)) for m in methods]
    volatility = pd.DataFrame(ends, sizes).rolling(5, center=True).std().sum(axis=1, min_count=1)
    assert choice.size == pytest.approx(volatility.idxmin())


@pytest.mark.parametrize("options", [{}, {"loss": "huber"}])
def test_badly_scaled_columns_change_nothing(options):
    plain = numbers(DATA.spboot.regress("y ~ a + b", **options, **OPTIONS))
    scaled = DATA.assign(y=DATA.y + 1e9, a=DATA.a * 1e-9, b=DATA.b * 1e4 + 5e8)
    found = numbers(scaled.spboot.regress("y ~ a + b", **options, **OPTIONS))
    np.testing.assert_allclose(found[1:] * [[1e-9], [1e4]], plain[1:], atol=1e-5)


def test_repeated_and_empty_equations_are_left_out():
    equations = EstimatingEquations(lambda d, m: [d.a - m, 1e9 * (d.a - m), 0 * d.a], 0.0)
    found = numbers(DATA.spboot.estimate(equations, "a", **OPTIONS))
    np.testing.assert_allclose(found, numbers(DATA.spboot.mean("a", **OPTIONS)), rtol=1e-6)


def test_linear_equations_are_not_called_again_for_a_profile():
    calls = []

    def line(data, beta):
        calls.append(beta)
        errors = data.y - beta[0] - beta[1] * data.a
        return [errors, errors * data.a]

    result = DATA.spboot.estimate(EstimatingEquations(line, [0, 0]), ["y", "a"], **OPTIONS)
    calls.clear()
    low, _ = result.interval(0.8)
    assert not calls
    np.testing.assert_allclose(low, DATA.spboot.regress("y ~ a", **OPTIONS).interval(0.8).low)


@pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")
@pytest.mark.parametrize("method", ["auto", "block", "subsample", "wild"])
def test_equations_for_a_mean_give_the_means_error_under_other_methods(method):
    equations = EstimatingEquations(lambda data, mean: data.a - mean, 0.0)
    options = {"method": method, "n_resamples": 49, "rng": 0}
    found, mean = DATA.spboot.estimate(equations, "a", **options), DATA.spboot.mean("a", **options)
    assert found.estimate == pytest.approx(mean.estimate)
    assert found.standard_error == pytest.approx(mean.standard_error, rel=0.02)


def test_a_result_with_a_users_lambda_survives_pickling():
    equations = EstimatingEquations(lambda data, centre: np.tanh(data.a - centre), 0.0)
    result = DATA.spboot.estimate(equations, "a", **OPTIONS)
    assert tuple(pickle.loads(pickle.dumps(result)).interval(0.5)) == pytest.approx(
        tuple(result.interval(0.5))
    )


def test_a_value_outside_the_hull_has_an_infinite_statistic():
    test = DATA.spboot.regress("y ~ a", **OPTIONS).joint_test(["Intercept", "a"], [100, 1])
    assert (test.statistic, test.pvalue) == (np.inf, 0)
    assert DATA.spboot.var("a", **OPTIONS).pvalue(1e3) == 0


def test_a_denominator_that_may_be_zero_gives_an_unbounded_interval():
    data = DATA.assign(top=5 + DATA.a, bottom=DATA.b - DATA.b.mean() + 0.05)
    with pytest.warns(GeobootWarning, match="unbounded"):
        result = data.spboot.ratio("top", "bottom", **OPTIONS)
    assert tuple(result.confidence_interval) == (-np.inf, np.inf)


def test_rare_positives_give_an_interval_of_some_width_inside_the_range():
    nearest = DATA.distance(shapely.Point(11, 4)).nsmallest(2).index
    data = DATA.assign(rare=DATA.index.isin(nearest))
    low, high = data.spboot.mean("rare", **OPTIONS).confidence_interval
    assert 0 < low < 2 / len(data) < high < 1


def test_positives_that_lie_in_no_block_rule_nothing_out():
    data = DATA.assign(rare=DATA.geometry.x > 15.6)
    with pytest.warns(GeobootWarning, match="unbounded"):
        result = data.spboot.mean("rare", region=RING, method=EmpiricalLikelihood(2.5, 1))
    assert tuple(result.confidence_interval) == (0, 1)
    with pytest.raises(GeobootError, match="rare category"):
        data.spboot.regress("y ~ rare", region=RING, method=EmpiricalLikelihood(2.5, 1))


@pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_function_with_two_branches_keeps_the_better_one(seed):
    # The variance of a share p is p (1 - p), so its interval is the image of that of p.
    data = field_frame(25, seed=seed).eval("high = a > 0")
    shares = np.linspace(*data.spboot.mean("high", **OPTIONS).confidence_interval, 1001)
    variances = shares * (1 - shares)
    ends = tuple(data.spboot.var("high", **OPTIONS).confidence_interval)
    assert ends == pytest.approx((variances.min(), variances.max()), abs=1e-5)


def test_an_exact_fit_has_no_width():
    with pytest.warns(GeobootWarning, match="fit exactly"):
        result = DATA.assign(y=2 * DATA.a).spboot.regress("y ~ a", **OPTIONS)
    np.testing.assert_allclose(numbers(result), [[0, 0, 0, 0], [2, 0, 2, 2]], atol=1e-12)


def test_a_large_grid_takes_a_coarser_step():
    grid = xr.DataArray(np.random.default_rng(0).normal(size=(520, 520)), dims=("y", "x"))
    result = grid.spboot.mean(method=EmpiricalLikelihood(32))
    assert result.method.step == 4
    assert result.standard_error == pytest.approx(1 / 520, rel=0.15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DATA.spboot.mean("a", method=EmpiricalLikelihood(7)), "too few blocks"),
        (lambda: DATA.spboot.mean("a", method=EmpiricalLikelihood(1, 2)), "lie in no block"),
        (lambda: DATA[:20].spboot.regress("y ~ a + b", **OPTIONS), "too few for a likelihood"),
        (lambda: DATA.spboot.quantile("a", 0.99, **OPTIONS), "about 3 sites lie beyond"),
        (
            lambda: DATA.assign(a=DATA.a + 9 * (DATA.distance(RING.boundary) < 0.5)).spboot.mean(
                "a", **OPTIONS
            ),
            "near the boundary",
        ),
        (
            lambda: DATA.spboot.estimate(
                EstimatingEquations(lambda d, m: [d.a - m, d.y - m], 0.0), **OPTIONS
            ),
            "disagree",
        ),
    ],
)
def test_doubtful_results_warn(call, message):
    with pytest.warns(GeobootWarning, match=message):
        call()


def globe():
    lon, lat = np.random.default_rng(0).uniform([-180, -80], [180, 80], (50, 2)).T
    return gpd.GeoDataFrame({"a": lon}, geometry=shapely.points(lon, lat), crs=4326)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: EmpiricalLikelihood(calibration="normal"), "calibration='normal'"),
        (lambda: EmpiricalLikelihood(step="auto"), "step='auto'"),
        (lambda: DATA.spboot.mean("a", method=EmpiricalLikelihood(50)), "largest size that fits"),
        (lambda: DATA.spboot.mean("a", method=EmpiricalLikelihood(3, 99)), "block"),
        (lambda: DATA.spboot.estimate(len, method="likelihood"), "no estimating equations"),
        (lambda: globe().spboot.mean("a", method="likelihood"), "globe"),
        (
            lambda: DATA.spboot.mean(
                "a", method=EmpiricalLikelihood(1, calibration="bootstrap"), n_resamples=10**7
            ),
            "fewer resamples",
        ),
        (
            lambda: DATA.spboot.estimate(
                EstimatingEquations(lambda d, m: [d.a - m, d.b + 50 - m], 0.0), **OPTIONS
            ),
            "likelihood is zero",
        ),
    ],
)
def test_refusals_name_the_cause(call, message):
    with pytest.raises(GeobootError, match=message):
        call()
