"""Kriging, against gstat and direct formulas."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import scipy
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import geoboot
from geoboot import Covariance, GeobootError, GeobootWarning
from geoboot.geometry.nodes import area_nodes
from geoboot.geostat import factors
from geoboot.methods.semiparametric import prediction
from tests.catalogue import assert_same, at, quiet, raster, survey

MEUSE = geoboot.datasets.meuse()[0].assign(z=lambda soil: np.log(soil["zinc"]))
SPHERICAL = Covariance("spherical", nugget=0.05, partial_sill=0.59, range=897)
SITE = shapely.Point(179500, 331000)
MODEL = Covariance(nugget=0.3, partial_sill=1, range=70)


def plain(data, where, model=SPHERICAL, **options):
    return geoboot.krige(data, "z", where, model=model, n_resamples=0, **options)


def pair(result):
    return np.array([result.estimate, result.standard_error**2])


def test_ordinary_kriging_is_that_of_gstat():
    result = plain(MEUSE, [(179500, 331000), (180500, 332500)])
    expected = [[5.84790558896, 6.70359690540], [0.205451549991, 0.129110484577]]
    np.testing.assert_allclose(pair(result), expected, rtol=1e-10)
    np.testing.assert_allclose(result.pvalue(result.interval(0.8).low), 0.2)


@quiet
def test_universal_anisotropic_and_block_kriging_are_those_of_gstat():
    place = gpd.GeoDataFrame({"dist": [0.2]}, geometry=[SITE])
    universal = plain(MEUSE, place, trend="np.sqrt(dist)")
    np.testing.assert_allclose(pair(universal)[:, 0], [6.06247288001, 0.206957171285], rtol=1e-10)
    model = Covariance(
        "matern", nugget=0.05, partial_sill=0.59, range=300, smoothness=1.2, angle=30, ratio=0.5
    )
    np.testing.assert_allclose(
        pair(plain(MEUSE, SITE, model)), [5.87630173259, 0.163826043325], 1e-7
    )
    block = pair(plain(MEUSE, SITE.buffer(200).envelope))
    assert block[0] == pytest.approx(5.74858160074, abs=1e-3)
    assert block[1] == pytest.approx(0.0298902293051, rel=5e-3)


def test_a_site_keeps_its_value_unless_revisits_differ():
    result = MEUSE.spboot.krige("z", MEUSE[:3], model=SPHERICAL, n_resamples=39)
    np.testing.assert_array_equal(result.confidence_interval, [MEUSE["z"][:3]] * 2)
    revisited = pd.concat([MEUSE, MEUSE[:1].assign(z=7.1)])
    assert plain(revisited, MEUSE[:1]).standard_error.iloc[0] > np.sqrt(0.05)


def test_targets_keep_their_labels_in_any_crs_and_missing_ones_are_nan():
    shapes = [SITE.buffer(150), None, SITE]
    targets = gpd.GeoDataFrame({"owner": list("abc")}, list("xyz"), geometry=shapes, crs=MEUSE.crs)
    frame = plain(MEUSE, targets.to_crs(4326)).to_frame()
    assert frame.crs == 4326
    assert frame["owner"].to_dict() == {"x": "a", "y": "b", "z": "c"}
    expected = [plain(MEUSE, shapes[0]).estimate, np.nan, plain(MEUSE, SITE).estimate]
    np.testing.assert_allclose(frame["estimate"], expected, rtol=1e-4)
    degrees = plain(MEUSE.to_crs(4326), targets)
    np.testing.assert_allclose(pair(degrees), pair(plain(MEUSE, targets)), rtol=3e-3)


@quiet
def test_a_grid_is_predicted_cell_by_cell_with_its_covariates():
    coordinates = {"x": [179400, 179500, 179600], "y": [331100, 331000]}
    grid = xr.Dataset({"dist": (("y", "x"), [[0.1, np.nan, 0.3], [0.4, 0.2, 0.5]])}, coordinates)
    estimate = plain(MEUSE, grid, trend="np.sqrt(dist)").estimate
    assert estimate.sel(x=179500, y=331000) == pytest.approx(6.06247288001)
    assert estimate.isnull().equals(grid["dist"].isnull())


def test_a_trend_in_the_coordinates_is_averaged_over_a_polygon():
    data = survey(60)
    east = data.geometry.x - 500_000
    corner = shapely.Polygon(np.add([(0, 0), (600, 0), (0, 600)], (500_000, 5_000_000)))
    options = {"model": MODEL, "trend": "center(x) + I(center(x)**2)"}
    level, curved = (
        plain(data.assign(z=data["z"] + k * east**2), corner, **options) for k in (0, 1)
    )
    assert curved.estimate - level.estimate == pytest.approx(600**2 / 6, rel=2e-3)


@quiet
def test_gaps_in_a_raster_and_in_a_series_are_filled():
    grid, model = raster(), Covariance(nugget=0.3, range=15)
    holed = grid.where(grid["x"] != 55)
    filled = holed.spboot.krige(holed, model=model, n_resamples=0)
    assert filled.estimate.where(holed.notnull()).equals(holed)
    assert (filled.standard_error > 0).equals(holed.isnull())

    days = pd.date_range("2020-01-01", periods=18)
    series = xr.DataArray(grid.values[0], {"time": days}).drop_isel(time=[7, 8])
    dated = series.spboot.krige(days[7:9], model=model, n_resamples=0)
    counted = series.assign_coords(time=np.delete(np.arange(18), [7, 8]))
    numbered = counted.spboot.krige([7, 8], model=model, n_resamples=0, dim="time")
    np.testing.assert_allclose(pair(dated), pair(numbered))


def test_the_sparse_path_agrees_with_the_dense_one(monkeypatch):
    data, corner = survey(610), np.array([500_000, 5_000_000])
    targets = [
        *shapely.points(corner + [(300, 300), (5, 990)]),
        shapely.Point(corner + 500).buffer(100),
    ]
    model = Covariance("matern", nugget=0.25, range=35)
    dense = plain(data, targets, model)
    monkeypatch.setattr(factors, "DENSE_SITES", 100)
    sparse = plain(data, targets, model)
    np.testing.assert_allclose(sparse.standard_error, dense.standard_error, rtol=0.02)
    assert np.all(np.abs(sparse.estimate - dense.estimate) < 0.1 * dense.standard_error)


@quiet
def test_the_interval_matches_a_direct_bootstrap_of_data_and_target_together():
    data, site = survey(25), np.array([[500_400.0, 5_000_400.0]])
    model = Covariance(nugget=0.2, partial_sill=1, range=200)
    places = np.vstack([data.get_coordinates(), site])
    errors = []
    for values in geoboot.simulate(places, model, size=40, rng=0):
        # Taking off the true model's prediction leaves just the part that refitting adds.
        rows = data.assign(z=values[:-1])
        errors.append(plain(rows, site, "exponential").estimate - plain(rows, site, model).estimate)
    known = plain(data, site, model).standard_error[0]
    data["z"] = values[:-1]
    result = data.spboot.krige("z", site, model=model, rng=0)
    added = result.standard_error[0] ** 2 - known**2
    assert 0.5 < added / np.mean(np.square(errors)) < 2
    low, high = result.interval(0.9)
    np.testing.assert_allclose([result.pvalue(low), result.pvalue(high)], 0.1, rtol=1e-6)


@quiet
def test_skewed_residuals_give_a_skewed_interval():
    data = survey(150).assign(z=np.random.default_rng(0).exponential(size=150))
    result = data.spboot.krige("z", (500_500, 5_000_500), n_resamples=199, rng=0)
    low, high = result.confidence_interval
    assert high - result.estimate > 1.5 * (result.estimate - low)


def test_the_errors_of_overlapping_polygons_are_drawn_together():
    shapes = [SITE.buffer(300), SITE.buffer(280), shapely.Point(181000, 333000).buffer(200)]
    drawn = MEUSE.spboot.krige("z", shapes, model=SPHERICAL, n_resamples=199, rng=0)
    correlation = np.corrcoef(drawn.bootstrap_distribution)[0]
    assert correlation[1] > 0.9 > 0.3 > abs(correlation[2])


@quiet
def test_rows_workers_and_stored_quantiles_change_nothing(monkeypatch):
    data, where = survey(50), [(500_200, 5_000_200), (500_700, 5_000_100)]
    options = {"model": MODEL, "n_resamples": 499, "rng": 0}
    monkeypatch.setattr(prediction, "_JOINT_POINTS", 0)
    expected = data.spboot.krige("z", where, **options)
    assert_same(data[::-1].spboot.krige("z", where, workers=2, **options), expected)
    monkeypatch.setattr(prediction, "_KEPT_VALUES", 10)
    assert_same(data.spboot.krige("z", where, **options), expected, 0.05)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.floats(1e-3, 1), st.floats(0, 180))
def test_nodes_have_the_area_and_the_centroid_of_any_polygon(seed, squeeze, angle):
    centres = np.random.default_rng(seed).uniform(0, 10, (6, 2))
    discs = shapely.buffer(shapely.points(centres), 2)
    shape = shapely.union_all(discs[1:]).difference(discs[0].buffer(-1))
    shape = shapely.affinity.rotate(shapely.affinity.scale(shape, 1, squeeze), angle)
    nodes, areas = area_nodes(shape, 400)
    assert 100 < len(nodes) < 2000
    assert areas.sum() == pytest.approx(shape.area)
    assert (
        scipy.spatial.distance.euclidean(areas @ nodes / shape.area, shape.centroid.coords[0])
        < 0.15
    )


def test_a_constant_column_is_predicted_with_a_warning():
    with pytest.warns(GeobootWarning, match="no width"):
        assert MEUSE.assign(z=3).spboot.krige("z", SITE).confidence_interval == (3, 3)


def test_far_targets_warn():
    with pytest.warns(GeobootWarning, match="Check the CRS"):
        plain(MEUSE, (5.7, 50.9))


@pytest.mark.parametrize(
    ("where", "options", "message"),
    [
        (None, {}, "at= is needed"),
        ([], {}, "does not say where"),
        ((1, 2, 3), {}, "3 coordinate"),
        (gpd.GeoSeries([None]), {}, "no place"),
        (SITE, {"trend": "dist"}, "no such column"),
        (SITE, {"trend": "median_polish"}, "between the sites"),
        (at([[179500, 331000]], soil=[9]), {"trend": "C(soil)"}, "cannot be applied"),
    ],
)
def test_bad_targets_are_refused(where, options, message):
    with pytest.raises(GeobootError, match=message):
        plain(MEUSE, where, **options)
