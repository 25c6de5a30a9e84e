import numpy as np
import pytest
import shapely
import xarray as xr
from scipy import stats

import geoboot
from geoboot import EmpiricalLikelihood, EstimatingEquations, GeobootError, GeobootWarning
from tests.methods.likelihood.direct import RING, field_frame, membership, profile

DATA = field_frame()
A, Y = DATA[["a", "y"]].to_numpy().T
BLOCKS = membership(DATA.get_coordinates().to_numpy(), RING, 3)
OPTIONS = {"region": RING, "method": EmpiricalLikelihood(3, 1)}
#: The conditions that the three sets of section 5.2 add, from errors and their variance.
SETS = {
    "skewness": lambda e, v: [e**3],
    "moments": lambda e, v: [e**3, e**4 - 3 * v**2],
    "probability": lambda e, v: [stats.norm.cdf(e / np.sqrt(v)) - 0.5],
}


@pytest.mark.parametrize("conditions", SETS)
def test_normality_of_a_column_follows_the_direct_maximum(conditions):
    def equations(mean, variance):
        errors = A - mean
        return [errors, errors**2 - variance, *SETS[conditions](errors, variance)]

    test = DATA.spboot.normality_test("a", conditions=conditions, **OPTIONS)
    least, peak = profile(BLOCKS, 3, equations, [0, 1])
    df = 2 if conditions == "moments" else 1
    assert (test.statistic, test.df, test.pvalue) == pytest.approx(
        (least, df, stats.chi2.sf(least, df))
    )
    np.testing.assert_allclose(test.estimate[["mean", "variance"]], peak, atol=1e-4)


def test_normality_of_residuals_is_a_moment_test_with_the_coefficients_free():
    def equations(data, theta):
        errors = data["y"] - theta[0] - theta[1] * data["a"]
        return [errors, errors * data["a"], errors**2 - theta[2], errors**3]

    least, _ = profile(BLOCKS, 3, lambda *theta: equations({"a": A, "y": Y}, theta), [1, 1, 1])
    own = DATA.spboot.moment_test(EstimatingEquations(equations, [0, 0, 1]), ["a", "y"], **OPTIONS)
    test = DATA.assign(z=np.exp(Y)).spboot.normality_test("np.log(z) ~ a", **OPTIONS)
    assert (own.statistic, test.statistic) == pytest.approx((least, least))
    assert list(test.estimate.index) == ["Intercept", "a", "variance"]


def test_normality_ignores_units_offsets_and_missing_rows():
    plain = DATA.iloc[3:].spboot.normality_test("a", conditions="moments", **OPTIONS)
    data = DATA.assign(a=(1e9 - 1e3 * DATA.a).where(DATA.index >= 3))
    test = data.spboot.normality_test("a", conditions="moments", **OPTIONS)
    assert test.statistic == pytest.approx(plain.statistic, rel=1e-6)
    assert (test.n, test.n_dropped) == (297, 3)


@pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")
@pytest.mark.parametrize("calibration", ["chi2", "bootstrap"])
def test_normality_keeps_its_size_and_rejects_a_log_normal_field(calibration):
    covariance = geoboot.Covariance("exponential", nugget=0, partial_sill=1, range=1)
    fields = xr.DataArray(
        geoboot.simulate((24, 24), covariance, size=30, rng=0), dims=("run", "y", "x")
    )
    options = {"method": EmpiricalLikelihood(4, 2, calibration), "n_resamples": 39, "rng": 0}
    null = [field.spboot.normality_test(**options).pvalue for field in fields]
    skewed = [np.exp(field / 2).spboot.normality_test(**options).pvalue for field in fields[:3]]
    assert stats.kstest(null, "uniform").pvalue > 0.001
    assert max(skewed) <= 0.05


@pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")
@pytest.mark.parametrize("outlier", [100, 300])
def test_an_outlier_that_dwarfs_the_fitted_variance_is_no_obstacle(outlier):
    data = DATA.assign(a=np.where(np.arange(len(A)) == BLOCKS.sum(axis=0).argmax(), outlier, A))
    test = data.spboot.normality_test("a", conditions="probability", **OPTIONS)
    assert test.statistic >= 0 and test.estimate["variance"] > 0


def test_equations_that_no_weighting_meets_are_rejected_with_a_warning():
    equations = EstimatingEquations(lambda data, mean: [data.a - mean, data.b + 50 - mean], 0.0)
    with pytest.warns(GeobootWarning, match="likelihood is zero"):
        test = DATA.spboot.moment_test(equations, **OPTIONS)
    assert (test.statistic, test.pvalue) == (np.inf, 0)


MEAN = EstimatingEquations(lambda data, mean: [data.a - mean] * 2, 0.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DATA.spboot.moment_test(MEAN), "nothing to test"),
        (lambda: DATA.spboot.moment_test("a"), "EstimatingEquations"),
        (lambda: DATA.spboot.moment_test(MEAN, method="wild"), "gives no test"),
        (lambda: DATA.spboot.normality_test("a", conditions=1), "conditions=1"),
        (lambda: DATA.spboot.normality_test("aa"), "Did you mean 'a'"),
        (lambda: DATA.assign(a=2.0).spboot.normality_test("a"), "constant"),
        (lambda: DATA.assign(a=A > 0).spboot.normality_test("a"), "distinct values"),
        (lambda: DATA.iloc[:5].spboot.normality_test("a"), "sites"),
        (lambda: DATA.spboot.normality_test("a", region=shapely.box(50, 50, 60, 60)), "region"),
    ],
)
def test_refusals_name_the_cause(call, message):
    with pytest.raises(GeobootError, match=message):
        call()
