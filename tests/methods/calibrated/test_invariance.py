"""What must not change an answer, and what must agree within one."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoboot
from tests.methods.calibrated.fields import numbers, points, survey, uniform

pytestmark = pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")

CALLS = {
    "mean": lambda data: geoboot.mean(data, "size"),
    "share": lambda data: geoboot.mean(data, "wet"),
    "weighted": lambda data: geoboot.mean(data, "a", weights="size"),
    "variance": lambda data: geoboot.var(data, "a"),
    "quantile": lambda data: geoboot.quantile(data, "a", [0.5, 0.8]),
    "correlation": lambda data: geoboot.corr(data, "a", "b"),
    "regression": lambda data: geoboot.regress(data, "b ~ a"),
}
every_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
LAYOUTS = {
    "few": uniform(40),
    "many": uniform(600),
    "grid": np.argwhere(np.ones((20, 20))) * 1.2,
    "small grid": np.argwhere(np.ones((12, 12))) * 2.0,
    "tied": uniform(500).round(),
    "line": np.linspace([0, 0], [300, 400], 300),
}


@pytest.mark.parametrize("sites", LAYOUTS.values(), ids=LAYOUTS)
def test_row_order_offsets_and_units_change_nothing(sites):
    data = survey(sites=sites)
    moved = data.set_geometry(data.affine_transform([3280.84, 0, 0, 3280.84, 5e6, -4e5]))
    moved = moved.sample(frac=1, random_state=0)
    for call in CALLS.values():
        np.testing.assert_allclose(numbers(call(moved)), numbers(call(data)), rtol=1e-6)


@pytest.mark.parametrize("n", [50, 400])
def test_five_copies_of_each_row_leave_the_interval(n):
    data = survey(n)
    for call in CALLS.values():
        widths = (np.diff(numbers(call(each))[:, 2:]) for each in (data, pd.concat([data] * 5)))
        np.testing.assert_allclose(*widths, rtol=0.15)


@pytest.mark.parametrize("factor", [1e-30, -3.0, 1e30])
def test_the_interval_follows_the_units_of_the_values(factor):
    data = survey()
    scaled = geoboot.mean(data.assign(size=(data["size"] + 1e5) * factor), "size")
    expected = np.add(CALLS["mean"](data).confidence_interval, 1e5) * factor
    np.testing.assert_allclose(scaled.confidence_interval, np.sort(expected), rtol=1e-10)


@every_call
@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_p_values_agree_with_intervals(call, level):
    result = call(survey())
    for end, outwards in zip(result.interval(level), (-1, 1), strict=True):
        assert np.all(result.pvalue(end + outwards * 1e-7) < 1 - level)
        assert np.all(result.pvalue(end - outwards * 1e-7) > 1 - level)


def test_a_joint_test_of_one_parameter_is_its_own_test():
    result = CALLS["regression"](survey())
    assert result.joint_test("a", 0.3).pvalue == pytest.approx(result.pvalue(0.3)["a"])


def test_a_joint_test_ignores_the_order_and_units_of_its_terms():
    data = survey()
    first = geoboot.regress(data, "size ~ a + wet").joint_test()
    second = geoboot.regress(data.assign(a=data["a"] * 1e6), "size ~ wet + a").joint_test()
    assert first.pvalue == pytest.approx(second.pvalue, rel=1e-6)


def test_a_result_is_small_and_keeps_its_tests_when_pickled():
    result = CALLS["regression"](survey(2000))
    stored = pickle.dumps(result)
    assert len(stored) < 200_000
    assert pickle.loads(stored).joint_test([*result.estimate.index]).pvalue == pytest.approx(
        result.joint_test([*result.estimate.index]).pvalue
    )


@pytest.mark.parametrize("positives", [0, 1, 2, 198])
def test_a_rare_share_has_an_interval_inside_its_range(positives):
    result = geoboot.mean(points(uniform(199), seen=np.arange(199) < positives), "seen")
    low, high = result.confidence_interval
    assert 0 <= low <= positives / 199 <= high <= 1
    assert 0.01 < high - low < 0.2


def test_bounded_parameters_stay_in_range_on_few_sites():
    data = survey(12)
    low, high = geoboot.corr(data.assign(b=data["a"] + data["b"] / 9), "a", "b").interval(0.999)
    assert -1 < low < high < 1
    assert geoboot.var(data, "size").interval(0.999).low > 0


def test_turning_the_values_of_a_globe_leaves_the_interval():
    places = {"lat": np.arange(-85.0, 90, 10), "lon": np.arange(0.0, 360, 10)}
    values = np.random.default_rng(0).normal(size=(6, 18, 36))
    globe = xr.DataArray(values, places, ("run", "lat", "lon"))
    widths = [np.diff(numbers(geoboot.mean(globe.roll(lon=k)))[:, 2:]) for k in (0, 5, 13)]
    np.testing.assert_allclose(widths[1:], [widths[0]] * 2, rtol=0.1)


def test_rows_at_three_sites_are_refused():
    data = points(np.tile(uniform(3), (20, 1)), z=np.arange(60.0))
    with pytest.raises(geoboot.GeobootError, match="3 distinct"):
        geoboot.mean(data, "z")
