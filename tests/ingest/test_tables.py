"""Columns, rows and weights of a GeoDataFrame, as people have them."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import geoboot
from geoboot import GeobootError, GeobootWarning
from geoboot.ingest.columns import read_column
from tests.catalogue import assert_same, at, every_method, mean, quiet, survey

pytestmark = quiet


@every_method
def test_row_order_and_index_change_nothing(method):
    data = survey()
    clean = mean(data, method=method)
    shuffled = data.sample(frac=1, random_state=1)
    indexes = [
        np.zeros(len(data), int),
        [f"site {each}" for each in range(len(data))],
        pd.MultiIndex.from_product([range(12), list("abcdefghij")]),
    ]
    for index in indexes:
        assert_same(mean(shuffled.set_axis(index), method=method), clean, 1e-4)


@every_method
def test_missing_values_and_geometries_are_left_out_and_counted(method):
    data = survey()
    clean = mean(data.iloc[6:], method=method)
    for dtype in ("float64", "Float64", "float64[pyarrow]", "object"):
        holed = data.astype({"z": dtype})
        holed.loc[:3, "z"] = None if dtype == "float64" else pd.NA
        holed.loc[4:5, "geometry"] = [None, shapely.Point()]
        result = mean(holed, method=method)
        assert_same(result, clean)
        assert (result.n, result.n_dropped) == (114, 6)


@every_method
def test_infinite_values_name_the_column_and_the_count(method):
    data = survey()
    data.loc[[3, 9], "z"] = [np.inf, -np.inf]
    with pytest.raises(GeobootError, match="'z' has 2 infinite"):
        mean(data, method=method)


@pytest.mark.parametrize("scale", [1e300, 1e-200])
def test_values_too_extreme_to_square(scale):
    with pytest.raises(GeobootError, match="'z' reach .* rescale"):
        mean(survey().assign(z=survey().z * scale))


def test_an_exact_fit_warns():
    data = survey()
    for call in (lambda: data.spboot.corr("z", "z"), lambda: data.spboot.regress("z ~ I(2 * z)")):
        with pytest.warns(GeobootWarning, match="no width"):
            call()


@every_method
def test_numbers_held_as_text(method):
    data = survey()
    text = data.assign(z=[f" {value!r}\u00a0" for value in data.z])
    text.loc[:2, "z"] = ["", "NA", " "]
    assert_same(mean(text, method=method), mean(data.iloc[3:], method=method))


@pytest.mark.parametrize(
    ("value", "fix"), [("1,234", "decimal="), ("<0.5", "detection limit"), ("high", "blanks")]
)
def test_text_that_is_not_a_number_is_shown(value, fix):
    data = survey().astype({"z": str})
    data.loc[7, "z"] = value
    for call in (lambda: mean(data), lambda: data.spboot.regress("w ~ z")):
        with pytest.raises(GeobootError, match=f"'z' has 1 value.*'{value}'.*{fix}"):
            call()


@settings(max_examples=40)
@given(st.lists(st.none() | st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_printed_numbers_are_read_back_exactly(numbers):
    column = read_column(
        pd.Series(["NA" if n is None else f" {n!r}" for n in numbers]), "z", "number"
    )
    held = np.array([each is not None for each in numbers])
    assert np.array_equal(~held, np.zeros_like(held) if column.missing is None else column.missing)
    assert column.values[held].tolist() == [each for each in numbers if each is not None]


def test_a_csv_read_by_geopandas_gives_the_same_regression(tmp_path):
    soil, floodplain = geoboot.datasets.meuse()
    soil.drop(columns="geometry").to_csv(tmp_path / "soil.csv", index=False, na_rep="NA")
    text = gpd.GeoDataFrame(gpd.read_file(tmp_path / "soil.csv"), geometry=soil.geometry)
    formula = "np.log(zinc) ~ om + C(ffreq) + dist.m"
    result, clean = (each.spboot.regress(formula, region=floodplain) for each in (text, soil))
    assert_same(result, clean)
    assert list(result.estimate.index) == list(clean.estimate.index)


def test_full_width_digits_and_the_typographic_minus():
    column = read_column(pd.Series(["１２．５", "\u22123"]), "z", "number")
    assert column.values.tolist() == [12.5, -3]


def test_an_empty_column_is_named():
    with pytest.raises(GeobootError, match="only 0 sites.*'w' is missing"):
        survey().assign(w="").spboot.regress("z ~ w")


def test_true_and_false_as_text_are_a_share():
    data = survey()
    assert_same(mean(data.assign(z=(data.w > 0).map(str))), mean(data.assign(z=data.w > 0)))


@pytest.mark.parametrize("name", ["soil zinc", "température", "亜鉛", "a.b"])
def test_unusual_names(name):
    data = survey()
    renamed = data.rename(columns={"z": name})
    assert_same(mean(renamed, name), mean(data))
    assert_same(renamed.spboot.regress(f"w ~ `{name}`"), data.spboot.regress("w ~ z"))


def test_a_misspelt_name_offers_the_nearest():
    soil, _ = geoboot.datasets.meuse()
    calls = [
        lambda: soil.spboot.mean("zink"),
        lambda: soil.spboot.regress("zink ~ dist"),
        lambda: soil.spboot.mean("lead", weights="zink"),
        lambda: soil.spboot.mean("lead", by="Zinc"),
    ]
    for call in calls:
        with pytest.raises(GeobootError, match="Did you mean 'zinc'"):
            call()


@every_method
def test_values_near_a_billion_keep_their_digits(method):
    data = survey()
    clean, shifted = mean(data, method=method), mean(data.assign(z=data.z + 1e9), method=method)
    assert shifted.estimate - 1e9 == pytest.approx(clean.estimate, abs=1e-4)
    assert shifted.standard_error == pytest.approx(clean.standard_error, rel=1e-3)


@every_method
def test_too_few_sites_say_how_many_are_needed(method):
    data = survey()
    identical = at(np.ones((50, 2)), z=np.arange(50.0))
    for few in (data.iloc[:0], data.iloc[:1], data.iloc[:9], identical):
        with pytest.raises(GeobootError, match="at least 10"):
            mean(few, method=method)


@every_method
def test_a_constant_column_has_no_width_and_warns(method):
    with pytest.warns(GeobootWarning, match="constant"):
        result = mean(survey().assign(z=0.7), method=method)
    assert result.confidence_interval == pytest.approx((0.7, 0.7), abs=1e-15)
    assert (result.standard_error, result.bias, result.effective_n) == (0, 0, 120)
    assert (result.pvalue(result.estimate), result.pvalue(0)) == (1, 0)


def test_a_constant_column_leaves_its_neighbours_alone():
    data = survey().assign(c=3.0)
    with pytest.warns(GeobootWarning, match="column c: .*constant"):
        both = mean(data, ["z", "c"])
    assert both.standard_error.tolist() == pytest.approx([mean(data).standard_error, 0])


@every_method
@pytest.mark.parametrize("positives", [0, 2, 199])
def test_rare_shares_stay_in_range_with_some_width(method, positives):
    result = mean(survey(199).assign(z=np.arange(199) < positives), method=method, n_resamples=99)
    low, high = result.confidence_interval
    assert 0 <= low < high <= 1
    assert low - 1e-9 <= positives / 199 <= high + 1e-9
    assert result.pvalue(-0.01) == 0


@every_method
def test_collinear_terms_are_named(method):
    data = survey()
    with pytest.raises(GeobootError, match="twice"):
        data.assign(twice=2 * data.w).spboot.regress("z ~ w + twice", method=method)
    with pytest.raises(GeobootError, match="flat"):
        data.assign(flat=5.0).spboot.regress("z ~ w + flat", method=method)


def test_resamples_without_a_rare_category_are_counted():
    data = survey().assign(kind=np.where(np.arange(120) < 2, "rare", "common"))
    with pytest.warns(GeobootWarning, match=r"\d+ of 99 resamples failed"):
        data.spboot.regress("z ~ kind", method=geoboot.BlockBootstrap(200), n_resamples=99, rng=0)


def test_weights_in_every_form():
    data = survey().assign(weight=np.arange(120) % 7)
    result = mean(data, weights="weight")
    assert result.estimate == pytest.approx(np.average(data.z, weights=data.weight))
    assert result.n_dropped == (data.weight == 0).sum()
    for weights in (data.weight[::-1], data.weight.to_numpy() * 1e50, data.weight.tolist()):
        assert_same(mean(data, weights=weights), result)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (-np.ones(120), "120 weight.* negative"),
        (np.ones(5), "120 rows"),
        (np.full(120, np.inf), "infinite"),
        (pd.Series(1.0, range(1, 121)), "index"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(GeobootError, match=message):
        mean(survey(), weights=weights)


@every_method
def test_the_data_are_not_changed(method):
    data = survey().to_crs(4326).astype({"w": str})
    data.loc[0, "z"] = np.nan
    region, before = data.union_all().convex_hull, data.copy(deep=True)
    data.spboot.regress("z ~ w", region=region, method=method, n_resamples=9)
    pd.testing.assert_frame_equal(data, before)
    assert not shapely.is_prepared(region)


def test_data_without_geometry():
    table = pd.DataFrame(survey())
    assert not hasattr(table, "spboot")
    assert "mean" in dir(table)
    for data in (table, gpd.GeoDataFrame(table[["z"]]), np.ones(20)):
        with pytest.raises(GeobootError, match="GeoDataFrame"):
            geoboot.mean(data, "z")
