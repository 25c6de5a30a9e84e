"""The published methods say when they fall short, and cover once calibrated."""

import pickle
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytest
import xarray as xr

import geoboot
from tests.catalogue import quiet
from tests.methods.calibrated.fields import coverage, gaussian, points, stations, survey, uniform

pytestmark = quiet

RESAMPLING = [geoboot.BlockBootstrap, geoboot.WildBootstrap, geoboot.SemiParametric]
KINDS = [*RESAMPLING, geoboot.Subsampling, geoboot.EmpiricalLikelihood]
SITES = uniform(200)
DATA = survey(sites=SITES)
PATCHY = DATA.assign(z=gaussian(SITES, 5, 1, seed=4)[0], noise=gaussian(SITES, 1e-6, 1)[0])
each_kind = pytest.mark.parametrize("kind", KINDS)


def codes(result):
    return set(result.diagnostics["code"])


@pytest.mark.parametrize("kind", [geoboot.BlockBootstrap, geoboot.WildBootstrap, *KINDS[3:]])
def test_the_expected_coverage_is_near_the_true_one_and_calibration_restores_the_level(kind):
    runs = stations(SITES, z=gaussian(SITES, 2.5, 200))
    plain, calibrated = (
        runs.spboot.mean("z", method=kind(calibrate=each), rng=0) for each in (False, True)
    )
    low, high = plain.confidence_interval
    missed = ((low > 0) | (high < 0)).to_numpy()
    assert missed.mean() > 0.15
    assert plain.expected_coverage.mean() == pytest.approx(1 - missed.mean(), abs=0.09)
    missed[plain.diagnostics["slice"].astype(int)] = False
    assert missed.mean() <= 0.08
    assert coverage(calibrated, 0, 0.95) >= 0.92


@each_kind
def test_independent_values_are_seldom_warned_of(kind):
    runs = stations(SITES, z=gaussian(SITES, 1e-6, 60))
    result = runs.spboot.mean("z", method=kind(), rng=0)
    assert result.diagnostics["slice"].nunique() <= 12
    assert result.expected_coverage.mean() == pytest.approx(0.95, abs=0.035)


def test_the_warning_names_the_figure_the_column_and_the_fix():
    result = PATCHY.spboot.mean(["z", "noise"], method=geoboot.BlockBootstrap(2), rng=0)
    figure = f"{result.expected_coverage['z']:.0%}"
    assert (
        f"for 'z' is too narrow for the dependence in these data: it is expected to cover {figure}"
        in result.warnings[-1]
    )
    assert "BlockBootstrap(calibrate=True)" in result.warnings[-1]
    for text in (repr(result), result.summary(), result._repr_html_()):
        assert "expected_coverage" in text and text.count(figure) == 2
    assert list(result.to_frame()) == ["estimate", "standard_error", "low", "high", "n"]


def test_the_expected_coverage_is_that_of_the_level_asked_for():
    figures = [
        PATCHY.spboot.mean("noise", method="wild", confidence_level=level, rng=0).expected_coverage
        for level in (0.5, 0.8, 0.99)
    ]
    assert figures == pytest.approx([0.5, 0.8, 0.99], abs=0.08)


CALLS = {
    "mean": lambda **more: PATCHY.spboot.mean("z", **more),
    "share": lambda **more: PATCHY.spboot.mean("wet", **more),
    "variance": lambda **more: PATCHY.spboot.var("z", **more),
    "correlation": lambda **more: PATCHY.spboot.corr("a", "b", **more),
    "regression": lambda **more: PATCHY.spboot.regress("z ~ a", **more),
    "zones": lambda **more: PATCHY.spboot.mean("z", by=SITES[:, 0] > 12, **more),
}


@each_kind
@pytest.mark.parametrize("call", CALLS)
def test_a_calibrated_result_agrees_with_itself(kind, call):
    plain, result = (CALLS[call](method=kind(calibrate=each), rng=0) for each in (False, True))
    np.testing.assert_array_equal(result.estimate, plain.estimate)
    assert np.all(result.expected_coverage > 0.93) and result.method.calibrate
    assert not codes(result) & {"low_coverage", "too_few_blocks", "interval_clipped"}
    for level in (0.8, 0.95, 0.98):
        for end in result.interval(level):
            np.testing.assert_allclose(result.pvalue(end), 1 - level, atol=2e-4)
    again = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(again.interval(0.9), result.interval(0.9))


def test_the_shape_is_the_methods_own():
    plain, result = (
        PATCHY.spboot.mean("size", method=geoboot.EmpiricalLikelihood(calibrate=each))
        for each in (False, True)
    )
    own, stretched = (np.subtract(each.interval(0.9), each.estimate) for each in (plain, result))
    assert stretched[1] / stretched[0] == pytest.approx(own[1] / own[0])
    assert result.plot("profile").get_xlim()[1] > result.confidence_interval.high


@pytest.mark.parametrize("kind", RESAMPLING)
def test_the_bootstrap_distribution_is_stretched_with_the_interval(kind):
    result = CALLS["mean"](method=kind(interval="percentile", calibrate=True), rng=0)
    ends = np.quantile(result.bootstrap_distribution, [0.025, 0.975], method="weibull")
    assert ends == pytest.approx(result.confidence_interval)


def test_far_levels_have_heavier_tails_and_need_more_resamples():
    plain, result = (
        CALLS["mean"](method=geoboot.Subsampling(calibrate=each)) for each in (False, True)
    )
    own, far = (
        np.ptp(each.interval(0.999)) / np.ptp(each.interval(0.95)) for each in (plain, result)
    )
    assert (own, far) == pytest.approx((3.291 / 1.960, 4.587 / 2.228), rel=1e-3)
    method = geoboot.WildBootstrap(calibrate=True)
    few = CALLS["mean"](method=method, rng=0, confidence_level=0.99, n_resamples=250)
    assert "too_few_resamples" in codes(few)


def test_a_plain_function_is_calibrated_too():
    def median(rows):
        return np.median(rows["z"])

    plain, result, default = (
        PATCHY.spboot.estimate(median, "z", method=method, rng=0, n_resamples=199)
        for method in (geoboot.BlockBootstrap(2), geoboot.BlockBootstrap(2, calibrate=True), "auto")
    )
    assert "low_coverage" in codes(plain)
    assert 0.9 < np.ptp(result.confidence_interval) / np.ptp(default.confidence_interval) < 1.5


def test_a_function_that_fails_on_half_samples_keeps_its_interval():
    def whole(rows):
        assert len(rows) >= len(PATCHY)
        return rows["z"].mean()

    result = PATCHY.spboot.estimate(whole, "z", method="semiparametric", n_resamples=99, rng=0)
    assert np.isnan(result.expected_coverage) and np.ptp(result.confidence_interval) > 0
    assert "expected_coverage" not in repr(result)


def test_tied_values_that_cannot_be_stretched_get_the_defaults_interval():
    data = PATCHY.assign(grade=np.digitize(PATCHY.z, PATCHY.z.quantile([0.3, 0.7])))
    method = geoboot.BlockBootstrap(1, calibrate=True)
    result = data.spboot.quantile("grade", 0.5, method=method, rng=0)
    assert result.confidence_interval == data.spboot.quantile("grade", 0.5).confidence_interval
    assert "calibration_replaced" in codes(result)


@pytest.mark.parametrize("width", [500, 80])
def test_the_rough_cells_of_a_large_grid_give_the_same_figure(width, monkeypatch):
    raster = xr.DataArray(geoboot.simulate((500, 500), geoboot.Covariance(range=12), rng=0))
    raster = raster.where(np.abs(raster.dim_0 - raster.dim_1) < width)
    options = {"method": geoboot.BlockBootstrap(16), "n_resamples": 199, "rng": 0}
    rough = raster.spboot.mean(**options)
    monkeypatch.setattr("geoboot.methods.coverage._Rough", geoboot.Calibrated)
    exact = raster.spboot.mean(**options).expected_coverage
    assert rough.n > 2**16 and 0 < abs(rough.expected_coverage - exact) < 0.02


def test_a_summed_raster_is_judged_as_one_that_is_read(monkeypatch):
    model = geoboot.Covariance(range=25)
    raster = geoboot.simulate(xr.DataArray(np.zeros((256, 256)), dims=("y", "x")), model, rng=0)
    read = raster.spboot.mean(method=geoboot.BlockBootstrap(16), rng=0)
    monkeypatch.setattr("geoboot.methods.sizes.base.SUMMED_ABOVE", 2**12)
    monkeypatch.setattr("geoboot.methods.sizes.base.MOST_COARSE_CELLS", 2**12)
    summed = raster.spboot.mean(method=geoboot.BlockBootstrap(16), rng=0)
    assert summed.expected_coverage == pytest.approx(read.expected_coverage, abs=0.04)
    assert summed.expected_coverage != read.expected_coverage


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: geoboot.Subsampling(calibrate="yes"), "calibrate="),
        (
            lambda: CALLS["mean"](method=geoboot.SemiParametric(trend="x + y", calibrate=True)),
            "know no trend",
        ),
        (
            lambda: DATA.spboot.estimate(
                geoboot.CovarianceParameters(),
                "a",
                method=geoboot.SemiParametric(calibrate=True),
                n_resamples=9,
            ),
            "model of its own",
        ),
        (
            lambda: DATA.spboot.normality_test(
                "a", method=geoboot.EmpiricalLikelihood(calibrate=True)
            ),
            "test of equations",
        ),
    ],
)
def test_what_cannot_be_calibrated_is_refused(call, words):
    with pytest.raises(geoboot.GeobootError, match=words):
        call()


def test_the_new_field_leaves_a_subclasss_arguments_in_place():
    @dataclass(frozen=True)
    class Labelled(geoboot.Subsampling):
        label: str = ""

    assert Labelled(3, True, "square", "mine").label == "mine"


@pytest.mark.parametrize("kind", RESAMPLING)
def test_the_symmetric_interval_is_a_quantile_of_the_absolute_errors(kind):
    result = PATCHY.spboot.mean("size", method=kind(interval="symmetric"), rng=0)
    errors = np.abs(result.bootstrap_distribution - result.estimate)
    half = np.quantile(errors, 0.95, method="weibull")
    assert result.confidence_interval == pytest.approx(
        (result.estimate - half, result.estimate + half), abs=0.005 * half
    )


class TestResampledData:
    def resamples(self, method, count=300, columns="z"):
        return list(PATCHY.spboot.resample(method, count, 0, columns=columns))

    @pytest.mark.parametrize(
        "method",
        [
            geoboot.BlockBootstrap(3),
            geoboot.WildBootstrap(3),
            geoboot.SemiParametric(geoboot.Covariance(range=0.7)),
        ],
        ids=lambda each: each.short_name,
    )
    def test_they_warn_until_their_means_spread_as_a_calibrated_interval_does(self, method):
        with pytest.warns(geoboot.GeobootWarning, match="calibrate=True"):
            plain = self.resamples(method)
        method = replace(method, calibrate=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "The 95% interval")
            wide = self.resamples(method)
        length = np.ptp(PATCHY.spboot.mean("z", method=method, rng=0).confidence_interval)
        spreads = [3.92 * np.std([table.z.mean() for table in each]) for each in (plain, wide)]
        assert spreads[0] < 0.6 * length
        assert spreads[1] == pytest.approx(length, rel=0.15)

    def test_widened_blocks_hold_only_the_real_rows(self):
        (table,) = self.resamples(geoboot.BlockBootstrap(3, calibrate=True), 1)
        assert table.drop(columns="geometry").equals(
            PATCHY.drop(columns="geometry").loc[table.index]
        )

    def test_classes_are_left_whole_with_a_warning(self):
        method = geoboot.SemiParametric(
            geoboot.Covariance(partial_sill=0.2, range=0.05), calibrate=True
        )
        with pytest.warns(geoboot.GeobootWarning, match="column of classes"):
            (table,) = self.resamples(method, 1, "wet")
        assert set(table.wet) == {0, 1}

    def test_blocks_that_cannot_vary_enough_say_so(self):
        data = points(SITES, z=SITES[:, 0])
        with pytest.warns(geoboot.GeobootWarning, match="repeat one block"):
            data.spboot.resample(geoboot.BlockBootstrap(16, calibrate=True), 1, 0, columns="z")
