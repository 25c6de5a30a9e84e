"""Estimates, intervals, tests and regions against the direct reading and against statsmodels."""

import numpy as np
import pytest
import shapely
import statsmodels.api as sm
import xarray as xr
from scipy import special, stats
from statsmodels.emplike.descriptive import DescStat

import geoboot
from tests.methods.likelihood.direct import RING, field_frame, membership, profile

pytestmark = pytest.mark.filterwarnings(
    "ignore::geoboot.GeobootWarning", "ignore:.*plain tuple:FutureWarning"
)

DATA = field_frame()
A, B, E, Y = DATA[["a", "b", "e", "y"]].to_numpy().T
DATA = DATA.assign(high=Y > 1, top=4 + Y, bottom=5 + B)
SIZE = 3
BLOCKS = membership(DATA.get_coordinates().to_numpy(), RING, SIZE)
OPTIONS = {"region": RING, "method": geoboot.EmpiricalLikelihood(SIZE, 1), "confidence_level": 0.9}
THRESHOLD = stats.chi2.ppf(0.9, 1)


def plane(c, a, b):
    errors = Y - c - a * A - b * B
    return [errors, errors * A, errors * B]


def logistic(c, a):
    errors = (Y > 1) - special.expit(c + a * A)
    return [errors, errors * A]


def correlation(rho, mean_a, mean_y, sd_a, sd_y):
    a, y = (A - mean_a) / sd_a, (Y - mean_y) / sd_y
    return [a * y - rho, a, y, a**2 - 1, y**2 - 1]


def symmetric(data, mean):
    return [data["a"] - mean, (data["a"] - mean) ** 3]


#: The call, the equations written out, and a start for any nuisance parameters.
CASES = {
    "mean": (lambda: DATA.spboot.mean("a", **OPTIONS), lambda m: [A - m], []),
    "weighted mean": (
        lambda: DATA.spboot.mean("a", weights="bottom", **OPTIONS),
        lambda m: [(A - m) * (5 + B)],
        [],
    ),
    "variance": (
        lambda: DATA.spboot.var("a", **OPTIONS),
        lambda v, m: [A - m, (A - m) ** 2 - v],
        [0],
    ),
    "ratio": (
        lambda: DATA.spboot.ratio("top", "bottom", **OPTIONS),
        lambda r: [4 + Y - r * (5 + B)],
        [],
    ),
    "correlation": (lambda: DATA.spboot.corr("a", "y", **OPTIONS), correlation, [0, 1, 1, 1.4]),
    "smooth function": (
        lambda: DATA.spboot.estimate(
            geoboot.SmoothFunction(lambda m: m[0] * m[1]), ["top", "bottom"], **OPTIONS
        ),
        lambda product, m: [4 + Y - product / m, 5 + B - m],
        [5],
    ),
    "least squares": (lambda: DATA.spboot.regress("y ~ a + b", **OPTIONS), plane, []),
    "logistic": (
        lambda: DATA.spboot.regress("high ~ a", family="binomial", **OPTIONS),
        logistic,
        [],
    ),
    "surplus equations": (
        lambda: DATA.spboot.estimate(geoboot.EstimatingEquations(symmetric, 1.0), "a", **OPTIONS),
        lambda m: symmetric({"a": A}, m),
        [],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_estimate_and_interval_follow_the_direct_profile(name):
    call, equations, nuisance = CASES[name]
    table = call().to_frame()
    least, peak = profile(BLOCKS, SIZE, equations, [*table.estimate, *nuisance])
    np.testing.assert_allclose(table.estimate, peak[: len(table)], atol=1e-4)
    for which, ends in enumerate(table[["low", "high"]].to_numpy()):
        for end in ends:

            def fixed(*free, which=which, end=end):
                return equations(*np.insert(np.array(free), which, end))

            ratio, _ = profile(BLOCKS, SIZE, fixed, np.delete(peak, which))
            assert ratio - least == pytest.approx(THRESHOLD, abs=1e-5)


def test_quantile_interval_is_the_hull_of_the_accepted_values():
    result = DATA.spboot.quantile("a", 0.75, **OPTIONS)
    ordered = np.sort(A[BLOCKS.any(axis=0)])
    accepted = [
        place
        for place, value in enumerate(ordered)
        if 0.6 < place / len(ordered) < 0.9
        and profile(BLOCKS, SIZE, lambda value=value: [(value >= A) - 0.75], [])[0] <= THRESHOLD
    ]
    assert tuple(result.confidence_interval) == (ordered[accepted[0]], ordered[accepted[-1] + 1])


def test_joint_test_and_region_profile_out_the_other_coefficient():
    result = DATA.spboot.regress("y ~ a + b", **OPTIONS)
    test = result.joint_test(["a", "b"], [0.9, 0.1])
    direct, _ = profile(BLOCKS, SIZE, lambda c: plane(c, 0.9, 0.1), [1])
    assert (test.statistic, test.pvalue) == pytest.approx((direct, stats.chi2.sf(direct, 2)))
    region = result.confidence_region("a", "b")
    assert region.is_valid and region.contains(shapely.Point(result.estimate[["a", "b"]]))
    for a, b in shapely.get_coordinates(region)[::15]:
        direct, _ = profile(BLOCKS, SIZE, lambda c, a=a, b=b: plane(c, a, b), [1])
        assert direct == pytest.approx(stats.chi2.ppf(0.9, 2), abs=1e-2)


@pytest.mark.parametrize(("shape", "size"), [((60,), 5), ((12, 15), 3), ((6, 7, 8), 2)])
def test_grids_use_every_moving_window(shape, size):
    values = np.random.default_rng(0).exponential(size=shape)
    grid = xr.DataArray(values, dims=["x", "y", "z"][: len(shape)])
    result = grid.spboot.mean(method=geoboot.EmpiricalLikelihood(size), dim=grid.dims)
    windows = np.lib.stride_tricks.sliding_window_view(values, (size,) * len(shape))
    means = windows.reshape(-1, size ** len(shape)).mean(axis=1)
    ratio, _ = DescStat(means).test_mean(0.9)
    assert result.estimate == pytest.approx(means.mean())
    assert result.pvalue(0.9) == pytest.approx(stats.chi2.sf(ratio / size ** len(shape), 1))


class TestOneSiteInEachBlock:
    x, y = np.random.default_rng(2).gamma(3, size=(2, 64))
    grid = xr.Dataset({"u": (("y", "x"), x.reshape(8, 8)), "v": (("y", "x"), y.reshape(8, 8))})
    method = geoboot.EmpiricalLikelihood("1 cell")

    def test_mean(self):
        result = self.grid.spboot.mean("u", method=self.method)
        assert tuple(result.confidence_interval) == pytest.approx(DescStat(self.x).ci_mean())

    def test_variance(self):
        result = self.grid.spboot.var("u", method=self.method)
        assert result.pvalue(2) == pytest.approx(DescStat(self.x).test_var(2)[1], rel=1e-5)

    def test_two_means_at_once(self):
        test = self.grid.spboot.mean(["u", "v"], method=self.method).joint_test(null=[3.2, 2.7])
        theirs = DescStat(np.column_stack([self.x, self.y])).mv_test_mean(np.array([3.2, 2.7]))
        assert (test.statistic, test.pvalue) == pytest.approx(tuple(theirs)[:2])

    def test_regression(self):
        test = self.grid.spboot.regress("v ~ u", method=self.method).joint_test("u", 0.2)
        theirs = sm.OLS(self.y, sm.add_constant(self.x)).fit().el_test([0.2], [1])
        assert test.statistic == pytest.approx(tuple(theirs)[0], rel=1e-4)


class TestConstraints:
    def test_a_curved_constraint_is_the_profile_along_it(self):
        fit = DATA.spboot.regress("y ~ a + b", **OPTIONS)
        test = fit.joint_test(constraints=lambda b: b["Intercept"] * b["a"] - 1.3)
        expected = profile(BLOCKS, SIZE, lambda a, b: plane(1.3 / a, a, b), [1.1, 0])[0]
        assert (test.statistic, test.df) == (pytest.approx(expected, rel=1e-4), 1)
        assert test.pvalue == pytest.approx(stats.chi2.sf(expected, 1), rel=1e-3)

    def test_equal_means_are_a_mean_difference_of_zero(self):
        both = DATA.spboot.mean(["a", "b"], **OPTIONS)
        difference = DATA.assign(d=A - B).spboot.mean("d", **OPTIONS)
        test = both.joint_test(constraints=lambda means: means["a"] - means["b"])
        assert test.pvalue == pytest.approx(difference.pvalue(0), rel=1e-5)

    @pytest.mark.parametrize(
        "options", [{}, {"calibration": "bootstrap"}, {"calibrate": True}], ids=str
    )
    @pytest.mark.parametrize("family", ["gaussian", "binomial"])
    def test_fixing_terms_is_the_joint_test_however_it_is_written(self, options, family):
        method = geoboot.EmpiricalLikelihood(SIZE, 1, **options)
        formula = "high ~ e + b" if family == "binomial" else "y ~ a + b"
        fit = DATA.spboot.regress(formula, family=family, method=method, n_resamples=99, rng=0)
        null = (fit.estimate + fit.standard_error * [1, 0, -1]).iloc[[0, 2]]
        expected = fit.joint_test(["Intercept", "b"], null)

        def constraints(b):
            first, second = b[null.index] - null
            return [1e6 * (first + second), np.expm1(second)]

        test = fit.joint_test(constraints=constraints)
        assert (test.statistic, test.pvalue, test.df) == pytest.approx(
            (expected.statistic, expected.pvalue, 2), rel=1e-3
        )

    def test_symmetric_quartiles_stand_and_lopsided_ones_do_not(self):
        def pvalue(column):
            fit = DATA.assign(z=column).spboot.quantile("z", [0.25, 0.5, 0.75], **OPTIONS)
            return fit.joint_test(constraints=lambda q: q @ [1, -2, 1]).pvalue

        assert pvalue(A) > 0.1 > 0.01 > pvalue(np.exp(3 * A))

    @pytest.mark.parametrize(
        ("arguments", "words"),
        [
            ({"constraints": "a = b"}, "Give a function"),
            ({"constraints": lambda b: 1.0}, "constant"),
            ({"constraints": lambda b: [b["a"], 2 * b["a"]]}, "repeat"),
            ({"constraints": lambda b: np.log(-b["a"])}, "undefined"),
            ({"constraints": lambda b: b["a"], "null": 1}, "alone"),
        ],
    )
    def test_what_cannot_be_tested_is_refused(self, arguments, words):
        with pytest.raises(geoboot.GeobootError, match=words):
            DATA.spboot.regress("y ~ a + b", **OPTIONS).joint_test(**arguments)

    def test_other_methods_name_the_likelihood(self):
        with pytest.raises(geoboot.GeobootError, match="method='likelihood'"):
            DATA.spboot.regress("y ~ a").joint_test(constraints=lambda b: b["a"] - 1)
