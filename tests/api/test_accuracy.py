import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoboot

pytestmark = pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")

N = 240
RNG = np.random.default_rng(0)
TRUTH, ERROR, OTHER = RNG.normal(size=(3, N))
LEGEND = np.array(["crop", "town", "wood"])
CODES = [np.digitize(each, [-0.3, 0.8]) for each in (TRUTH, TRUTH + ERROR / 2, TRUTH + OTHER)]
SITES = gpd.GeoDataFrame(
    {"seen": TRUTH, "new": TRUTH + ERROR / 2 + 0.1, "old": TRUTH + OTHER},
    geometry=gpd.points_from_xy(*RNG.random((2, N))),
)


def with_maps(*maps):
    return SITES.assign(**dict(zip(["seen", "new", "old"], maps, strict=False)))


def error_metrics(seen, made):
    errors = made - seen
    square = np.mean(errors**2)
    return np.array([errors.mean(), np.abs(errors).mean(), square**0.5, 1 - square / seen.var()])


def class_metrics(seen, made):
    """Precision, recall and F1 of each class, from the confusion matrix."""
    matrix = pd.crosstab(seen, made).to_numpy()
    precision, recall = np.diag(matrix) / matrix.sum(axis=0), np.diag(matrix) / matrix.sum(axis=1)
    return np.array([precision, recall, 2 / (1 / precision + 1 / recall)])


def test_error_metrics_and_their_paired_differences():
    new, old = (error_metrics(TRUTH, SITES[name].to_numpy()) for name in ("new", "old"))
    result = SITES.spboot.accuracy("seen", "new")
    assert list(result.estimate.index) == ["bias", "mae", "rmse", "r2"]
    np.testing.assert_allclose(result.estimate, new)
    paired = SITES.spboot.accuracy("seen", "new", baseline="old")
    np.testing.assert_allclose(paired.estimate, new - old)
    assert paired.pvalue()["rmse"] < 0.05
    assert SITES.spboot.accuracy("seen", "new", metrics="RMSE").estimate == pytest.approx(new[2])


def test_the_paired_mae_is_the_mean_of_the_paired_differences():
    gaps = SITES.assign(gap=np.abs(SITES["new"] - TRUTH) - np.abs(OTHER))
    paired = SITES.spboot.accuracy("seen", "new", baseline="old", metrics="mae")
    np.testing.assert_allclose(paired.to_frame(), gaps.spboot.mean("gap").to_frame(), rtol=1e-6)


@pytest.mark.parametrize(
    "stored",
    [
        lambda codes: codes * 10,
        lambda codes: codes.astype("float32"),
        lambda codes: codes.astype(str),
        lambda codes: LEGEND[codes],
        lambda codes: pd.Categorical(LEGEND[codes], ["bog", *LEGEND[::-1]]),
    ],
)
def test_classes_are_averaged_however_they_are_stored(stored):
    result = with_maps(*map(stored, CODES)).spboot.accuracy("seen", "new")
    expected = [np.mean(CODES[0] == CODES[1]), *class_metrics(*CODES[:2]).mean(axis=1)]
    assert list(result.estimate.index) == ["accuracy", "precision", "recall", "f1"]
    np.testing.assert_allclose(result.estimate, expected)


def test_one_class_or_each_class():
    sites, expected = with_maps(*(LEGEND[each] for each in CODES)), class_metrics(*CODES[:2])
    wood = sites.spboot.accuracy("seen", "new", positive="wood").estimate
    np.testing.assert_allclose(wood[1:], expected[:, 2])
    each = sites.spboot.accuracy("seen", "new", positive=LEGEND, metrics=["recall"]).estimate
    assert list(each.index) == ["recall[crop]", "recall[town]", "recall[wood]"]
    np.testing.assert_allclose(each, expected[1])
    binary = with_maps(CODES[0] == 2, 1.0 * (CODES[1] == 2)).spboot.accuracy("seen", "new")
    np.testing.assert_allclose(binary.estimate[1:], expected[:, 2])


def test_whole_numbers_with_many_values_are_measurements():
    sites = with_maps(*(100 * SITES[["seen", "new"]].to_numpy().T).round())
    assert "rmse" in sites.spboot.accuracy("seen", "new").estimate


def test_a_zone_with_two_of_the_classes_is_still_averaged():
    sites = with_maps(*CODES).assign(zone=(CODES[0] < 2) & (CODES[1] < 2))
    found = sites.spboot.accuracy("seen", "new", by="zone", metrics="f1").estimate[True]
    part = sites[sites["zone"]]
    assert found == pytest.approx(class_metrics(part["seen"], part["new"])[2].mean())


@pytest.mark.parametrize("method", ["auto", "block", "subsample", "wild"])
def test_a_map_does_not_differ_from_itself(method):
    for sites in (SITES, with_maps(*CODES)):
        same = sites.assign(old=sites["new"]).spboot.accuracy(
            "seen", "new", baseline="old", method=method, n_resamples=20
        )
        assert not same.to_frame()[["estimate", "low", "high"]].to_numpy().any()


def test_a_perfect_score_has_an_interval_below_one():
    perfect = with_maps(CODES[0] == 2, CODES[0] == 2).spboot.accuracy("seen", "new").to_frame()
    assert (perfect[["estimate", "high"]] == 1).all(axis=None)
    assert perfect["low"].between(0.5, 0.999).all()


def test_rasters_with_nodata_in_memory_or_in_chunks():
    seen, made = (xr.DataArray(each.reshape(12, 20), dims=("y", "x")) for each in CODES[:2])
    seen = seen.where(seen.x > 0, 255).astype("uint8").assign_attrs(_FillValue=255)
    valid = np.arange(N) % 20 > 0
    expected = class_metrics(CODES[0][valid], CODES[1][valid]).mean(axis=1)
    for array in (seen, seen.chunk(x=7)):
        result = array.spboot.accuracy(made)
        np.testing.assert_allclose(result.estimate[1:], expected)
        assert result.n_dropped == 12


@pytest.mark.parametrize(
    ("maps", "options", "message"),
    [
        ([], {"metrics": "rsme"}, "Did you mean 'rmse'"),
        ([], {"metrics": []}, "empty"),
        ([], {"metrics": ["mae", "f1"]}, "call of its own"),
        ([], {"metrics": "f1"}, "does not hold classes"),
        ([np.ones(N)], {}, "'r2' is undefined"),
        (CODES, {"positive": 7}, "not a class"),
        ([CODES[0], LEGEND[CODES[1]]], {}, "no class in common"),
        ([TRUTH > 0, TRUTH > 9], {}, "never predicted"),
    ],
)
def test_bad_requests_are_explained(maps, options, message):
    with pytest.raises(geoboot.GeobootError, match=message):
        with_maps(*maps).spboot.accuracy("seen", "new", **options)
