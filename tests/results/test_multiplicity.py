"""Adjusted p-values, simultaneous intervals, stippled maps, and the tails that they reach into."""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
import xarray as xr
from statsmodels.stats.multitest import multipletests

import geoboot
from tests.catalogue import quiet, survey
from tests.panels import cube

pytestmark = quiet


@pytest.fixture(scope="module")
def cells():
    array = cube(dates=30, shock=0)
    array = (array + array.time * array.x / 30).where(array.x + array.y > 0)
    yield array.spboot.trend(dim="time")
    plt.close("all")


@pytest.mark.parametrize(("adjust", "theirs"), [("fdr", "fdr_bh"), ("holm", "holm")])
def test_adjustments_match_statsmodels_and_skip_empty_cells(cells, adjust, theirs):
    plain, found = cells.pvalue().values.ravel(), cells.pvalue(0, adjust=adjust).values.ravel()
    assert np.isnan(found[0])
    np.testing.assert_allclose(found[1:], multipletests(plain[1:], method=theirs)[1])


def test_simultaneous_intervals_share_the_chance_of_a_miss(cells):
    low, high = cells.interval(0.9, simultaneous=True)
    for limit in low, high:
        np.testing.assert_allclose(cells.pvalue(limit.fillna(0)).values.ravel()[1:], 0.1 / 41)


def test_one_estimate_needs_no_adjustment():
    result = survey().spboot.mean("w")
    assert result.pvalue(adjust="fdr") == result.pvalue(adjust="holm") == result.pvalue()
    assert result.interval(0.9, simultaneous=True) == result.interval(0.9)
    with pytest.raises(geoboot.GeobootError, match="'fdr', 'holm'"):
        result.pvalue(adjust="sidak")


def test_resamples_that_do_not_reach_the_tails_are_told_of():
    result = cube(dates=5, shape=(20, 20)).spboot.mean(method="block", n_resamples=99, rng=0)
    with pytest.warns(geoboot.GeobootWarning, match="99 resamples cannot reach"):
        result.interval(0.95, simultaneous=True)


def test_the_far_tails_hold_for_a_trend_in_a_persistent_series():
    values = np.random.default_rng(1).normal(size=(40, 40_000))
    for step in range(1, 40):
        values[step] = 0.6 * values[step - 1] + 0.8 * values[step]
    pvalues = xr.DataArray(values, dims=("time", "run")).spboot.trend(dim="time").pvalue()
    for level in (0.05, 0.01, 0.001):
        assert 0.5 < float((pvalues < level).mean()) / level < 2


def test_limits_rise_smoothly_into_the_far_tails():
    result = survey().spboot.mean("z")
    levels = [0.9, 0.95, 0.95 + 1e-9, 0.99, 0.9999]
    highs = [result.interval(level).high for level in levels]
    assert np.all(np.diff(highs) > 0)
    assert highs[2] == pytest.approx(highs[1], abs=1e-6)
    np.testing.assert_allclose([result.pvalue(each) for each in highs], 1 - np.array(levels))


def test_dots_mark_the_cells_that_pass(cells):
    passing = (cells.pvalue(adjust="holm") < 0.05).to_series()
    dots = cells.plot(stipple="holm").collections[-1].get_offsets()
    assert 0 < len(dots) < 41
    assert {(y, x) for x, y in dots} == set(passing.index[passing])


def test_dots_mark_the_zones_that_pass():
    array = cube(dates=30, shock=0)
    zones = gpd.GeoSeries([shapely.box(-1, -1, 3.5, 9), shapely.box(3.5, -1, 9, 9)])
    result = (array + array.time * (array.x > 3)).spboot.trend(by=zones)
    (path,) = result.plot(stipple=True).collections[-1].get_paths()
    assert path.vertices[:, 0].min() == 3.5
