"""Stratified samples against two published examples and the textbook formulas."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import scipy
import shapely
import xarray as xr

import geoboot
from geoboot import GeobootError, GeobootWarning, Stratified
from tests.catalogue import assert_same, at, quiet, survey

pytestmark = pytest.mark.usefixtures("unwarned")

# Olofsson and others (2014), tables 8 and 9: the strata are the map's classes.
PIXELS = [200_000, 150_000, 3_200_000, 6_450_000]
COUNTS = np.array([[66, 0, 5, 4], [0, 55, 8, 12], [1, 0, 153, 11], [2, 1, 9, 313]])
AREAS = [[21157.76, 11686.15, 285769.93, 581386.15], [6157.63, 3755.83, 15509.84, 16281.66]]
USERS = [[0.880000, 0.733333, 0.927273, 0.963077], [0.074041, 0.100757, 0.039745, 0.020534]]
PRODUCERS = [[0.748661, 0.847156, 0.934509, 0.961609], [0.213310, 0.254408, 0.034324, 0.018362]]


@pytest.fixture(scope="module")
def olofsson():
    """The sites, and a map of 10 million 30 m pixels whose classes lie in bands of 1,000 rows."""
    columns = np.repeat(np.arange(1, 5, dtype="uint8"), np.array(PIXELS) // 1000)
    x, y = 350_015 + 30.0 * np.arange(10_000), 5_000_015 + 30.0 * np.arange(1000)
    cover = xr.DataArray(np.tile(columns, (1000, 1)), {"y": y, "x": x}, name="cover")
    cover = cover.assign_coords(spatial_ref=xr.Variable((), 0, {"crs_wkt": "EPSG:32631"}))
    mapped, seen = np.divmod(np.repeat(np.arange(16), COUNTS.ravel()), 4)
    rng = np.random.default_rng(0)
    east = [rng.choice(x[columns == each + 1]) for each in mapped]
    xy = np.column_stack([east, rng.choice(y, len(east))])
    return at(xy, 32631, mapped=mapped + 1, seen=seen + 1), cover


def published(result):
    return [result.estimate, 1.96 * result.standard_error]


@pytest.mark.parametrize("strata", ["column", "raster", "chunks"])
def test_the_areas_of_olofsson(olofsson, strata):
    sites, cover = olofsson
    method = {
        "column": Stratified("mapped", dict(enumerate(0.09 * np.array(PIXELS), 1))),
        "raster": Stratified(cover),
        "chunks": Stratified(cover.chunk(x=3000, y=400)),
    }[strata]
    result = sites.to_crs(4326).spboot.total("seen", method=method, unit="ha")
    assert result.estimate.index.tolist() == [1, 2, 3, 4]
    np.testing.assert_allclose(published(result), AREAS, atol=0.01)
    low, high = result.confidence_interval
    np.testing.assert_allclose(
        [result.estimate - low, high - result.estimate], [AREAS[1]] * 2, 1e-4
    )


def test_the_accuracy_of_olofsson(olofsson):
    sites, cover = olofsson
    options = {"method": Stratified(cover), "positive": [1, 2, 3, 4]}
    result = sites.spboot.accuracy(
        "seen", cover, metrics=["accuracy", "precision", "recall"], **options
    )
    expected = np.hstack([[[0.946512], [0.018484]], USERS, PRODUCERS])
    np.testing.assert_allclose(published(result), expected, atol=1e-6)
    assert result.target == "region"
    # The published 0.847 + 0.254 is past 1, so this interval leans the other way.
    low, high = (each["recall[2]"] for each in result.confidence_interval)
    assert low < 0.847 - 0.26 and high <= 1


@quiet
def test_the_confusion_matrix_is_in_shares_of_the_area(olofsson):
    sites, cover = olofsson
    result = sites.spboot.accuracy("seen", cover, metrics="confusion", method=Stratified(cover))
    shares = COUNTS / COUNTS.sum(axis=1, keepdims=True) * np.array(PIXELS)[:, None] / 1e7
    np.testing.assert_allclose(result.estimate, shares.T.ravel(), atol=1e-12)
    assert result.estimate.index[1] == "confusion[1, 2]"
    assert np.all(result.confidence_interval.high > result.estimate)


@quiet
def test_strata_that_are_not_the_classes_as_in_stehman():
    mapped = "AAAAAAABBB" "ABBBBBBBBB" "BBCCCCCCBB" "DDDDDDDDDD"  # fmt: skip
    seen = "AAAAACBABC" "ABBBBBAABB" "CCCCCDDBBA" "DDDDDDDCCB"  # fmt: skip
    sites = survey(40).assign(
        mapped=list(mapped), seen=list(seen), stratum=np.repeat([1, 2, 3, 4], 10)
    )
    method = Stratified("stratum", pd.Series([0.4, 0.3, 0.2, 0.1], [1, 2, 3, 4]))
    overall = sites.spboot.accuracy("seen", "mapped", metrics="accuracy", method=method)
    assert [overall.estimate, overall.standard_error] == pytest.approx([0.63, 0.084656], abs=1e-6)
    # These errors have the correction for a finite population, which is under 0.05%.
    areas = sites.spboot.total("seen", method=method)
    np.testing.assert_allclose(areas.estimate, [0.35, 0.34, 0.20, 0.11])
    np.testing.assert_allclose(areas.standard_error, [0.082248, 0.075853, 0.064280, 0.030722], 5e-4)
    recall = sites.spboot.accuracy("seen", "mapped", metrics="recall", positive="B", method=method)
    assert [recall.estimate, recall.standard_error] == pytest.approx([0.794118, 0.116548], 5e-4)


def test_a_simple_random_sample_gets_students_interval():
    sites = survey(25)
    result = sites.spboot.mean("z", method=Stratified())
    expected = scipy.stats.ttest_1samp(sites["z"], 10)
    assert result.confidence_interval == pytest.approx(expected.confidence_interval())
    assert result.pvalue(10) == pytest.approx(expected.pvalue)
    total = sites.spboot.total("z", method=Stratified(areas=40))
    assert total.confidence_interval == pytest.approx(40 * np.array(expected.confidence_interval()))


def test_a_median_lies_between_the_order_statistics_of_the_sign_test():
    sites = survey(150)
    expected = scipy.stats.quantile_test(sites["z"]).confidence_interval()
    result = sites.spboot.quantile("z", 0.5, method=Stratified())
    places = np.searchsorted(np.sort(sites["z"]), [result.confidence_interval, expected])
    assert np.abs(places[0] - places[1]).max() <= 1


def halves():
    boxes = [shapely.box(5e5 + a, 5e6, 5e5 + b, 5_001_000) for a, b in ((0, 300), (300, 1000))]
    return gpd.GeoSeries(boxes, ["west", "east"], crs=32631)


def labelled(n=120):
    sites = survey(n)
    return sites.assign(side=np.where(sites.geometry.x < 500_300, "west", "east"))


def test_polygons_are_measured_inside_the_region():
    sites, south = labelled(), shapely.box(5e5, 5e6, 501_000, 5_000_600)
    given = Stratified("side", {"west": 18, "east": 42})
    expected = sites.spboot.total("z", region=south, method=given, unit="ha")
    result = sites.spboot.total(
        "z", region=south, method=Stratified(halves().to_crs(4326)), unit="ha"
    )
    assert_same(result, expected, 1e-3)


def test_zones_are_domains_with_a_joint_covariance():
    sites = labelled().assign(wet=lambda d: d["w"] > 0)
    method, areas = Stratified("side", {"west": 3, "east": 7}), {"west": 3, "east": 7}
    weights = sites["side"].map(areas) / sites.groupby("side")["z"].transform("size")
    terms = pd.DataFrame({each: sites["z"] * (sites["wet"] == each) for each in (False, True)})
    by_stratum = terms.groupby(sites["side"])
    covariance = sum(areas[name] ** 2 * part.cov() / len(part) for name, part in by_stratum)
    totals = sites.spboot.total("z", by="wet", method=method)
    np.testing.assert_allclose(totals.estimate, weights @ terms)
    np.testing.assert_allclose(totals.covariance, covariance)

    ratio = sites.assign(part=terms[True]).spboot.ratio("part", "wet", method=method)
    means = sites.spboot.mean("z", by="wet", method=method)
    assert means.estimate[True] == pytest.approx(ratio.estimate)
    assert means.standard_error[True] == pytest.approx(ratio.standard_error)


def test_a_regression_has_the_weighted_fit_and_the_linearised_error():
    sites = labelled()
    weights = (
        sites["side"].map({"west": 9, "east": 1}) / sites.groupby("side")["z"].transform("size")
    ).values
    design = np.column_stack([np.ones(len(sites)), sites["w"]])
    bread = np.linalg.inv(design.T * weights @ design)
    fit = bread @ (design.T * weights) @ sites["z"]
    scores = pd.DataFrame(
        (design * (weights * (sites["z"].values - design @ fit))[:, None]) @ bread
    )
    result = sites.spboot.regress("z ~ w", method=Stratified("side", {"west": 9, "east": 1}))
    np.testing.assert_allclose(result.estimate, fit)
    expected = sum(len(part) * part.cov() for _, part in scores.groupby(sites["side"]))
    np.testing.assert_allclose(result.covariance, expected)


def test_a_perfect_score_rests_on_the_sites_of_its_class():
    sites = labelled().assign(seen=lambda d: d["side"].where(d.index % 9 > 0, "west"))
    method = Stratified("side", {"west": 1, "east": 99})
    with pytest.warns(GeobootWarning, match="count alone"):
        result = sites.spboot.accuracy(
            "seen", "side", metrics="precision", positive="west", method=method
        )
    count = np.sum(sites["side"] == "west")
    exact = scipy.stats.binomtest(count, count).proportion_ci()
    assert 1 - 4 / count < result.confidence_interval.low < exact.low


def test_a_large_stratum_with_no_positive_site_is_flagged():
    sites = labelled().assign(rare=lambda d: (d["side"] == "west") & (d["w"] > 0))
    with pytest.warns(GeobootWarning, match="large stratum") as caught:
        sites.spboot.mean("rare", method=Stratified("side", {"west": 1, "east": 99}))
    assert caught[0].message.code == "uniform_stratum"


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("side",), {}, "needs the strata's areas"),
        (("side", {"west": -1, "east": 1}), {}, "at least 0"),
        (("side", {"west": 1}), {}, "'east', which has no area"),
        (("side", {"west": 1, "east": 1, "north": 1}), {}, "'north' have fewer than two"),
        ((halves().buffer(50),), {}, "overlap"),
        (([1, 2],), {}, "name of a column"),
        ((), {"target": "process"}, "is for target='region'"),
        ((), {"weights": "z"}, "takes no weights"),
        ((), {"covariates": xr.Dataset()}, "no model"),
    ],
)
def test_what_cannot_be_used_is_refused(arguments, options, message):
    with pytest.raises(GeobootError, match=message):
        geoboot.mean(labelled(), "z", method=Stratified(*arguments), **options)
