"""Zones, groups and cubes."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import geoboot
from geoboot import GeobootError, GeobootWarning
from tests.catalogue import (
    assert_same,
    every_method,
    figures,
    mean,
    messages,
    quiet,
    raster,
    survey,
)

pytestmark = quiet


def overlapping(scale=1.0, shift=(0, 0), crs=None):
    shapes = [shapely.box(0, 0, 0.7, 1), shapely.Point(0.6, 0.5).buffer(0.4)]
    moved = shapely.transform(shapes, lambda xy: xy * scale + shift)
    return gpd.GeoDataFrame(
        {"name": ["west", "disc"], "n": 7}, geometry=moved, index=[4, 2], crs=crs
    )


@every_method
@pytest.mark.parametrize("kind", ["points", "grid"])
def test_each_zone_equals_its_own_analysis(method, kind):
    data, zones = raster(), overlapping(140)
    if kind == "points":
        data, zones = survey(200), overlapping(1000, (5e5, 5e6), 32631)
    result = mean(data, by=zones, method=method)
    for label, zone in zones.geometry.items():
        alone = mean(data, region=zone, method=method)
        assert (result.estimate[label], result.n[label]) == (pytest.approx(alone.estimate), alone.n)
        if alone.bootstrap_distribution is None:
            assert result.standard_error[label] == pytest.approx(alone.standard_error)


def test_the_frame_is_ready_to_save(tmp_path):
    zones = overlapping(1000, (5e5, 5e6), 32631).to_crs(4326)
    frame = mean(survey(), by=zones).to_frame()
    assert list(frame) == [
        "estimate",
        "standard_error",
        "low",
        "high",
        "n",
        "name",
        "zone_n",
        "geometry",
    ]
    assert frame.geometry.equals(zones.geometry) and frame.crs == zones.crs
    frame.to_file(tmp_path / "zones.gpkg")
    assert gpd.read_file(tmp_path / "zones.gpkg").high.tolist() == frame.high.tolist()


@every_method
def test_zones_without_enough_sites_are_nan_with_one_warning(method):
    shapes = [(0, 0, 180, 140), (0, 0, 20, 20), (11, 11, 12, 12), (900, 900, 999, 999)]
    zones = gpd.GeoSeries([*(shapely.box(*each) for each in shapes), None])
    result, warned = messages(lambda: mean(raster(), by=zones, method=method))
    assert result.n.tolist() == [252, 4, 0, 0, 0]
    assert np.isnan(figures(result)).tolist() == [[False] + [True] * 4] * 4
    assert [each[:24] for each in warned if "NaN" in each] == ["For 4 zones (1, 2, 3, 4)"]


def test_a_region_cuts_the_zones():
    region, zones = shapely.box(0, 0, 180, 80), overlapping(140)
    assert_same(
        mean(raster(), by=zones, region=region), mean(raster(), by=zones.clip(region).loc[[4, 2]])
    )


def test_groups_of_a_column():
    data = survey(200).assign(kind=np.tile(["b", "a", "b", None], 50))
    result = data.spboot.quantile("z", [0.25, 0.5], by="kind")
    expected = data.groupby("kind").z.quantile([0.25, 0.5])
    assert result.estimate.to_dict() == pytest.approx(expected.to_dict())
    assert result.n.to_dict() == {"a": 50, "b": 100}
    assert shapely.get_num_geometries(result.to_frame().geometry).tolist() == [50, 50, 100, 100]


def test_groups_of_several_columns_and_sites_in_none():
    soil, _ = geoboot.datasets.meuse()
    result = soil.spboot.mean("zinc", by=["lime", "landuse"])
    assert result.n.to_dict() == soil.groupby(["lime", "landuse"]).size().to_dict()
    assert "in no zone: 1 of 155" in repr(result)


def test_a_list_of_polygons():
    zones = overlapping(140)
    assert_same(mean(raster(), by=list(zones.geometry)), mean(raster(), by=zones))


def test_zones_from_a_layer_of_labels():
    grid = raster()
    cover = xr.where(grid.x + grid.y > 150, 7, 3).where(grid.x > 20).rename("cover")
    result = xr.merge([grid, cover]).spboot.mean("z", by="cover")
    assert_same(mean(grid, by=cover), result)
    for label in (3, 7):
        alone = mean(grid.where(cover == label))
        assert result.standard_error[label] == pytest.approx(alone.standard_error)
    assert result.to_frame().area.tolist() == (result.n * 100).tolist()


def test_zones_that_lack_a_category_say_so():
    data = survey(200)
    data["kind"] = np.where(data.geometry.x > 500_800, "c", np.tile(["a", "b"], 100))
    with pytest.warns(GeobootWarning, match="same categories"):
        result = data.spboot.regress("z ~ kind", by=overlapping(1000, (5e5, 5e6), 32631))
    assert result.estimate.isna().tolist() == [False, False, True, False, False, False]
    assert result.n.index.tolist() == [4, 2]


def test_a_zone_with_one_category_is_nan_and_the_others_stand():
    soil, _ = geoboot.datasets.meuse()
    soil.loc[soil.soil == 3, "lime"] = 0
    with pytest.warns(GeobootWarning, match="zone 3: The result is NaN.*one category"):
        result = soil.spboot.regress("zinc ~ C(lime)", by="soil")
    assert result.estimate.groupby("soil").count().tolist() == [2, 2, 0]


def test_the_difference_of_two_groups_allows_for_their_dependence():
    data = survey(300)
    data["group"] = data.geometry.x > 500_500
    result = data.spboot.regress("z ~ group")
    assert result.estimate.iloc[1] == pytest.approx(np.diff(data.groupby("group").z.mean())[0])
    assert result.standard_error.iloc[1] > 1.3 * result.ordinary_standard_error.iloc[1]


def cube():
    months = pd.Index(pd.date_range("2001", periods=3, freq="MS"), name="time")
    stacks = [xr.concat([raster(seed=s + k) for s in range(3)], months) for k in (0, 5)]
    return xr.Dataset({"a": stacks[0], "b": stacks[1], "fixed": raster(seed=9)})


def test_a_cube_keeps_its_coordinates():
    data = cube().assign_coords(season=("time", ["w", "w", "s"]))
    result = data.spboot.mean("a", method="block", n_resamples=19, rng=0)
    xr.testing.assert_allclose(result.estimate, data.a.mean(["x", "y"]))
    assert result.bootstrap_distribution.shape == (3, 19)
    assert result.to_frame().index.equals(data.indexes["time"])
    assert result.pvalue(result.confidence_interval.low).dims == ("time",)


def test_variables_of_a_cube_by_zone(tmp_path):
    data, zones = cube(), overlapping(140)
    result = data.spboot.regress("a ~ b + fixed", by=zones)
    assert dict(result.estimate.sizes) == {"zone": 2, "time": 3, "term": 3}
    alone = data.isel(time=1).spboot.regress("a ~ b + fixed", region=zones.geometry[2])
    assert result.estimate.sel(zone=2)[1].values == pytest.approx(alone.estimate.values)
    assert result.covariance.sel(zone=2)[1].values == pytest.approx(alone.covariance.values)
    assert result.to_frame().loc[(2, "2001-02-01", "b"), "high"] == pytest.approx(
        alone.to_frame().high["b"]
    )
    result.to_xarray().to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), result.to_xarray())
    correlations = data.spboot.corr("a", "b").estimate
    xr.testing.assert_allclose(correlations, xr.corr(data.a, data.b, ["x", "y"]))


def test_polygons_need_a_map():
    with pytest.raises(GeobootError, match="Rename"):
        mean(raster().rename(x="a", y="b"), by=overlapping())
