"""The result object, under every method."""

import dataclasses
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import shapely
import statsmodels.formula.api as smf

import geoboot
from geoboot import GeobootError
from tests.catalogue import assert_same, every_method, mean, quiet, survey

pytestmark = quiet


@every_method
def test_a_scalar_result(method):
    result = mean(survey(), method=method, n_resamples=199)
    low, high = result.confidence_interval
    for value in (result.estimate, result.standard_error, result.bias, result.effective_n, low):
        assert type(value) is float
    assert result.covariance == pytest.approx(result.standard_error**2)
    assert (result.n, result.n_dropped) == (120, 0)
    assert result.effective_n == pytest.approx(survey().z.var() / result.covariance)
    drawn = result.bootstrap_distribution
    assert drawn is None if method in ("auto", "subsample", "likelihood") else drawn.shape == (199,)
    assert list(result.to_frame()) == ["estimate", "standard_error", "low", "high", "n"]
    assert float(result.to_xarray().high) == high
    assert result.interval(0.95) == (low, high)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.estimate = 0
    assert_same(pickle.loads(pickle.dumps(result)), result)


@every_method
def test_p_values_agree_with_intervals(method):
    result = survey().spboot.regress("z ~ w", method=method, n_resamples=199, rng=0)
    for level in (0.8, 0.95):
        for limit in result.interval(level):
            assert result.pvalue(limit).to_numpy() == pytest.approx(1 - level, abs=2e-3)
    assert result.pvalue({"w": 0, "Intercept": 1}).tolist() == result.pvalue([1, 0]).tolist()


@every_method
def test_the_method_repeats_the_analysis(method):
    first = mean(survey(), method=method)
    assert not isinstance(getattr(first.method, "size", 0), str)
    assert_same(mean(survey(), method=first.method), first)


def test_too_few_resamples_for_the_level():
    with pytest.warns(geoboot.GeobootWarning, match="99 resamples cannot.*at least 199"):
        mean(survey(), method="block", n_resamples=99, confidence_level=0.99)
    enough = mean(survey(), method="block", n_resamples=199, confidence_level=0.99)
    assert not [each for each in enough.warnings if "resamples" in each]


def test_columns_keep_their_own_sites():
    soil, _ = geoboot.datasets.meuse()
    result = soil.spboot.mean(["om", "zinc", "lead"])
    assert result.n.to_dict() == {"om": 153, "zinc": 155, "lead": 155}
    for name in result.estimate.index:
        alone = soil.spboot.mean(name).confidence_interval
        assert [each[name] for each in result.confidence_interval] == pytest.approx(alone)
    assert result.covariance.isna().sum().tolist() == [2, 1, 1]
    with pytest.raises(GeobootError, match="apart"):
        result.joint_test(["om", "zinc"])


def test_the_summary_shows_the_ordinary_error():
    soil, _ = geoboot.datasets.meuse()
    result = soil.spboot.regress("np.log(zinc) ~ dist")
    ordinary = smf.ols("np.log(zinc) ~ dist", soil).fit(cov_type="HC1").bse
    assert result.ordinary_standard_error.to_numpy() == pytest.approx(ordinary.to_numpy())
    lines = result.summary().splitlines()
    assert lines[1].split()[1:3] == ["standard_error", "ordinary_error"]
    assert float(lines[4].split()[3]) == pytest.approx(ordinary["dist"], abs=1e-3)


def test_a_joint_test_is_the_wald_test_under_normal_limits():
    soil, _ = geoboot.datasets.meuse()
    method = geoboot.WildBootstrap(300, interval="normal")
    result = soil.spboot.regress("np.log(zinc) ~ dist + C(ffreq)", method=method, rng=0)
    test = result.joint_test("ffreq")
    estimate, covariance = result.estimate.to_numpy()[2:], result.covariance.to_numpy()[2:, 2:]
    wald = estimate @ np.linalg.solve(covariance, estimate)
    assert (test.statistic, test.df, test.pvalue) == pytest.approx((wald, 2, np.exp(-wald / 2)))
    assert result.joint_test().df == 3
    region = result.confidence_region(*test.estimate.index, 0.9)
    area = np.pi * -2 * np.log(0.1) * np.sqrt(np.linalg.det(covariance))
    assert region.area == pytest.approx(area, rel=5e-3)
    assert region.contains(shapely.Point(estimate))


def test_text_from_users_is_escaped():
    data = survey().rename(columns={"z": "<b>z"}).assign(group=["<i>"] * 115 + ["<script>"] * 5)
    for result in (mean(data, "<b>z"), mean(data, "<b>z", by="group")):
        for html in (result._repr_html_(), result.summary()._repr_html_()):
            assert "&lt;" in html
            assert not any(tag in html for tag in ("<b>", "<i>", "<script>"))


def test_the_text_shows_the_method_and_the_warnings():
    text = repr(mean(survey().assign(z=[np.nan] + [2.0] * 119), method=geoboot.Subsampling(100)))
    for part in (
        "95%",
        "Subsampling(size=100",
        "left out: 1 of 120",
        "warning: The data are const",
    ):
        assert part in text


def test_a_result_cannot_be_changed_through_its_values():
    result = mean(survey(), ["z", "w"])
    before, taken, frame = result.estimate.copy(), result.estimate, result.to_frame()
    taken.iloc[0], frame.iloc[0, 0] = 0, 0
    pd.testing.assert_series_equal(result.estimate, before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confidence_level": 95}, "give 0.95"),
        ({"n_resamples": 10**12}, "GB"),
        ({"n_resamples": 0.5}, "whole number"),
        ({"method": "blocks"}, "'block'"),
        ({"rng": "seed"}, "not a seed"),
        ({"workers": 0}, "positive count"),
        ({"dim": "x"}, "xarray"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(GeobootError, match=message):
        mean(survey(), **options)


def test_options_are_in_the_signature_and_misspellings_are_caught():
    assert "confidence_level" in inspect.signature(survey().spboot.mean).parameters
    with pytest.raises(TypeError, match="Did you mean 'region'"):
        mean(survey(), regions=None)


@pytest.mark.parametrize("kind", [geoboot.BlockBootstrap, geoboot.WildBootstrap])
def test_the_basic_interval_reflects_the_percentiles_about_the_estimate(kind):
    basic, percentile = (
        mean(survey(), method=kind(200, interval=each)) for each in ("basic", "percentile")
    )
    ends = basic.bootstrap_distribution.min(), basic.bootstrap_distribution.max()
    assert percentile.confidence_interval == pytest.approx(ends)  # Of 39 resamples, at 95%.
    assert basic.confidence_interval == pytest.approx(2 * basic.estimate - np.array(ends)[::-1])


@pytest.mark.parametrize("method", ["block", "wild", "semiparametric"])
def test_every_bootstrap_warns_of_too_few_resamples(method):
    assert "too_few_resamples" in set(
        mean(survey(), method=method, n_resamples=20).diagnostics.code
    )
