"""Labels stay what they were, from the table to a saved result."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

from tests.catalogue import mean, quiet, raster, survey

pytestmark = [quiet, pytest.mark.filterwarnings("ignore:Non-conformant content")]

DAYS = pd.date_range("2021-03-01", periods=3)
LABELS = {
    "leading zeros": ["007", "07", "7"],
    "trailing zeros": ["2.1", "2.10", "2.100"],
    "exponents": ["1e3", "1E3", "1000"],
    "signs": ["+1", "1", "-0"],
    "long keys": [str(10**19 + each) for each in range(3)],
    "Python integers": [10**25 + each for each in range(3)],
    "64 bits": np.int64([2**62 + each for each in range(3)]),
    "unsigned": np.uint64([2**64 - each for each in (1, 2, 3)]),
    "nullable": pd.array([2**63 + each for each in range(3)], "UInt64"),
    "Arrow text": pd.array(["01", "02", "10"], "string[pyarrow]"),
    "aware dates": DAYS.tz_localize("Asia/Kolkata"),
    "plain dates": DAYS.date,
    "periods": DAYS.to_period("D"),
    "intervals": pd.cut([1, 2, 3], 3),
    "categories": pd.Categorical(["b", "a/c", "é"]),
}


def labelled(labels, name="key"):
    sites = survey()
    sites[name] = pd.Series(labels).iloc[np.arange(len(sites)) % 3].array
    return sites


def assert_saves(result, folder, as_table=True):
    result.to_xarray().to_netcdf(folder / "a.nc")
    with xr.open_dataset(folder / "a.nc") as saved:
        np.testing.assert_allclose(saved["estimate"].values.ravel(), np.ravel(result.estimate))
    if as_table and isinstance(table := result.to_frame(), gpd.GeoDataFrame):
        table.to_file(folder / "a.gpkg")
        saved = gpd.read_file(folder / "a.gpkg")["estimate"]
        np.testing.assert_allclose(np.sort(saved), np.sort(table["estimate"]))


@pytest.mark.parametrize("kind", LABELS)
def test_zones_join_back_to_the_table_and_can_be_saved(kind, tmp_path):
    sites = labelled(LABELS[kind])
    result = mean(sites, by="key")
    right = sites.groupby("key", observed=True)["z"].mean()
    right = right.rename(str) if kind in ("plain dates", "periods") else right
    for found in (result.estimate, result.to_frame()["estimate"]):
        assert found.to_dict() == pytest.approx(right.to_dict())
    # A GeoPackage has no unsigned integers, for the table's own column either.
    assert_saves(result, tmp_path, as_table=sites["key"].dtype.kind != "u")
    if kind not in ("plain dates", "periods"):
        assert sites.join(result.to_frame()["n"], on="key")["n"].eq(40).all()


@pytest.mark.parametrize("kind", ["leading zeros", "trailing zeros", "long keys", "unsigned"])
def test_labels_stay_distinct_as_terms_and_classes(kind):
    sites = labelled(LABELS[kind])
    right = sites.groupby("key")["z"].mean()
    np.testing.assert_allclose(sites.spboot.regress("z ~ 0 + C(key)").estimate, right)
    sites["mapped"] = np.roll(sites["key"], 1)
    assert sites.spboot.accuracy("key", "mapped", metrics="accuracy").estimate == 0


def test_text_that_prints_back_as_numbers_is_numbers():
    assert list(mean(labelled(["10", "9", "1"]), by="key").estimate.index) == [1, 9, 10]
    assert mean(labelled(["01", "1.50", "2"]), "key").estimate == pytest.approx(1.5)


def test_codes_can_be_compared_with_text():
    sites = labelled(["1", "02", "3"])
    assert sites.spboot.regress("I(key == '02') ~ 1").estimate.iloc[0] == pytest.approx(1 / 3)
    plain = labelled(["1", "2", "3"])
    for baseline in ("2", "'2'"):
        fit = plain.spboot.regress(f"z ~ C(key, Treatment({baseline}))")
        assert fit.estimate.iloc[0] == pytest.approx(plain.z[1::3].mean())
    share = sites.spboot.estimate(lambda rows: rows.key.eq("02").mean(), ["key"], n_resamples=9)
    assert share.estimate == pytest.approx(1 / 3)


@pytest.mark.parametrize("dtype", [">i4", ">u8", ">f4", "<u8"])
def test_a_layer_of_labels_of_any_byte_order(dtype):
    grid, base = raster(), 2**63 if "u8" in dtype else 0
    labels = np.where(grid.x + 0 * grid.y < 90, 1, 2).T.astype("u8") + np.uint64(base)
    result = mean(grid, by=grid.copy(data=labels.astype(dtype)))
    assert list(result.estimate.index) == [base + 1, base + 2]
    np.testing.assert_allclose(result.estimate, [grid[:, :9].mean(), grid[:, 9:].mean()])


@pytest.mark.parametrize("name", ["n", "High", "estimate", "fid", "geom", "a/b", " pad "])
def test_any_name_can_be_saved(name, tmp_path):
    assert_saves(mean(labelled(["a", "b", "c"], name), by=name), tmp_path)
    halves = [shapely.box(0, 0, 90, 140), shapely.box(90, 0, 180, 140)]
    zones = gpd.GeoDataFrame({name: ["west", "east"]}, geometry=halves, crs=32631)
    for each in (zones, zones.set_index(name)):
        assert_saves(mean(raster().rio.write_crs(32631), by=each), tmp_path)


def test_feature_numbers_keep_their_name_unless_they_repeat(tmp_path):
    halves = [shapely.box(0, 0, 90, 140), shapely.box(90, 0, 180, 140)]
    zones, grid = gpd.GeoDataFrame({"FID": [4, 2]}, geometry=halves, crs=32631), raster()
    for data, name in ((grid, "FID"), (grid.expand_dims(year=[1, 2]), "zone_FID")):
        result = mean(data.assign_attrs(crs="EPSG:32631"), by=zones)
        assert name in result.to_frame()
        assert_saves(result, tmp_path)


def test_several_keys_and_stacked_slices_can_be_saved(tmp_path):
    sites = labelled(LABELS["aware dates"]).assign(wet=lambda rows: rows.w > 0)
    assert_saves(mean(sites, by=["key", "wet"]), tmp_path)
    cube = raster().expand_dims(n=[1, 2], model=["a", "b"])
    assert_saves(mean(cube), tmp_path)
    assert_saves(mean(cube.stack(run=["n", "model"])), tmp_path)
