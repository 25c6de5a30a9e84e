"""Calls that a newcomer gets wrong, and what they are told."""

import geopandas as gpd
import numpy as np
import pytest

import geoboot
from geoboot import BlockBootstrap, GeobootError
from tests.catalogue import messages, raster, survey


@pytest.mark.parametrize("argument", ["by", "region"])
def test_no_polygon_at_all_is_refused(argument):
    for data, column in [(survey(), "z"), (raster(), None)]:
        with pytest.raises(GeobootError, match=f"{argument}= is empty"):
            geoboot.mean(data, column, **{argument: gpd.GeoDataFrame(geometry=[])})


@pytest.mark.parametrize(
    "call",
    [
        lambda data: data.spboot.estimate(geoboot.SmoothFunction(lambda z, w: z / w)),
        lambda data: data.spboot.estimate(lambda z, w: z.mean() / w.mean()),
        lambda data: data.spboot.estimate(lambda: 1),
        lambda data: data.spboot.regress("z ~ w", loss=lambda residual, scale: residual),
    ],
)
def test_a_function_with_the_wrong_arguments_is_refused(call):
    with pytest.raises(GeobootError, match="is called with"):
        call(survey())


def test_the_class_of_a_statistic_is_refused():
    with pytest.raises(GeobootError, match=r"GLSMean\(...\)"):
        survey().spboot.estimate(geoboot.GLSMean, "z")


def test_numpy_scalars_are_choices():
    assert BlockBootstrap(overlap=np.False_) == BlockBootstrap(overlap=False)


def test_a_step_that_leaves_no_block_is_named():
    with pytest.raises(GeobootError, match="step=5000"):
        survey().spboot.mean("z", method=BlockBootstrap(200, step=5000))


def test_a_denominator_whose_mean_may_be_zero_warns():
    data = survey()
    noise = np.random.default_rng(0).normal(size=len(data))
    data = data.assign(near=noise - noise.mean() + 0.1, far=noise + 1, rare=1.0 * (noise > 1.5))
    for name in ("near", "far", "rare"):
        found = messages(lambda name=name: data.spboot.ratio("z", name))[1]
        assert any("from zero" in each for each in found) == (name == "near")


@pytest.mark.parametrize("function", [np.max, np.min, np.ptp, np.median])
def test_a_function_that_returns_an_extreme_warns(function):
    data = survey(60)
    data["dry"] = np.maximum(data["w"] - 1, 0)
    found = messages(
        lambda: data.spboot.estimate(lambda rows: [function(rows.z.values), rows.dry.median()])
    )[1]
    assert any("Extremes" in each for each in found) == (function is not np.median)


@pytest.mark.parametrize("method", ["auto", "block", "subsample"])
@pytest.mark.parametrize("function", [np.sum, np.count_nonzero, np.mean, np.std])
def test_a_function_that_returns_a_total_warns(function, method):
    def statistic(rows):
        return function(rows["z"].to_numpy() > 10)

    found = messages(lambda: survey(60).spboot.estimate(statistic, method=method, n_resamples=9))[1]
    assert any("number of rows" in each for each in found) == (
        function in (np.sum, np.count_nonzero)
    )


def test_too_few_resamples_in_kriging_and_refits_warn():
    data = survey(60)
    calls = [
        lambda: data.spboot.krige("z", (500_500, 5_000_500), n_resamples=5, rng=0),
        lambda: data.spboot.variogram("z").bootstrap(5, rng=0),
    ]
    for call in calls:
        assert any("5 resamples cannot reach" in each for each in messages(call)[1])


def test_a_warning_points_at_the_users_own_line():
    with pytest.warns(geoboot.GeobootWarning, match="constant") as caught:
        survey().assign(z=2.0).spboot.mean("z")
    assert [each.filename for each in caught] == [__file__]
