"""Covariance models, their factors, and simulation."""

import geopandas as gpd
import numpy as np
import pytest
import scipy
import xarray as xr

import geoboot
from geoboot import Covariance, GeobootError
from geoboot.geostat.factors import SiteGeometry, SparseFactor, SplitRoot
from tests.catalogue import at, raster

PLACES = np.random.default_rng(0).uniform(0, 25, (600, 2))


@pytest.mark.parametrize("smoothness", [0.2, 0.5, 1.5, 2.5, 4.3])
def test_the_matern_model_is_the_bessel_form(smoothness):
    lags = np.geomspace(1e-6, 60, 4000)
    scale = 2 ** (1 - smoothness) / scipy.special.gamma(smoothness)
    direct = scale * lags**smoothness * scipy.special.kv(smoothness, lags)
    model = Covariance("matern", range=3, smoothness=smoothness)
    np.testing.assert_allclose(model(3 * lags), direct, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "linear"}, "not known"),
        ({"nugget": -1}, "nugget=-1"),
        ({"range": 0}, "range=0"),
        ({"range": np.nan}, "range=nan"),
        ({"ratio": 2}, "ratio=2"),
        ({"smoothness": 1}, "no meaning"),
    ],
)
def test_a_bad_model_is_refused(options, message):
    with pytest.raises(GeobootError, match=message):
        Covariance(**options)


@pytest.mark.parametrize(
    "model",
    [
        Covariance(range=3, nugget=4),
        Covariance("spherical", range=8, nugget=0.2),
        Covariance("gaussian", range=3),
        Covariance("matern", range=2, nugget=0.1, angle=30, ratio=0.5),
    ],
    ids=repr,
)
def test_the_sparse_root_gives_the_error_of_a_mean_within_two_percent(model):
    layout, even = SiteGeometry(PLACES), np.ones((len(PLACES), 1))
    sparse = np.linalg.norm(SplitRoot(model, layout).loadings(even))
    assert sparse == pytest.approx(np.sqrt(layout.matrix(model).sum()), rel=0.02)


def test_the_sparse_factor_is_one_matrix_in_all_its_uses():
    layout, model = SiteGeometry(PLACES[:150]), Covariance(range=3, nugget=0.2)
    factor, identity = SparseFactor(model, layout), np.eye(150)
    lower = factor.colour(identity)
    np.testing.assert_allclose(factor.whiten(lower), identity, atol=1e-10)
    np.testing.assert_allclose(factor.loadings(identity), lower.T, atol=1e-10)
    np.testing.assert_allclose(factor.solve(lower @ lower.T), identity, atol=1e-9)
    np.testing.assert_allclose(lower @ lower.T, layout.matrix(model), atol=0.02)


def test_simulated_points_have_the_covariance_and_repeats_differ_by_the_nugget():
    places = np.array([[0, 0], [0, 0], [3, 0], [0, 3]])
    model = Covariance(nugget=0.5, partial_sill=2, range=4, angle=90, ratio=0.25)
    found = np.cov(geoboot.simulate(places, model, size=40_000, rng=0).T)[0]
    np.testing.assert_allclose(found, [2.5, 2, 2 * np.exp(-0.75), 2 * np.exp(-3)], atol=0.05)


def test_many_simulated_points_have_the_covariance():
    model = Covariance(nugget=0.5, range=2)
    fields = geoboot.simulate(np.arange(2500.0), model, size=30, rng=0)
    found = [np.mean(fields[:, lag:] * fields[:, : 2500 - lag]) for lag in (0, 1, 3)]
    np.testing.assert_allclose(found, model([0, 1, 3]), atol=0.03)


def test_a_simulated_grid_follows_its_coordinates_whatever_their_order():
    grid = xr.Dataset(coords={"y": np.arange(60.0)[::-1] * 10, "x": np.arange(50.0) * 10})
    model = Covariance(range=40, angle=45, ratio=0.3)
    fields = geoboot.simulate(grid, model, size=40, rng=0)
    assert fields.dims == ("field", "y", "x")
    assert fields["y"].equals(grid["y"])
    for direction, rows in ((45, -1), (135, 1)):
        product = (fields * fields.shift(x=1, y=rows)).mean()
        assert product == pytest.approx(model(10 * 2**0.5, direction), abs=0.04)


def test_simulation_measures_longitude_and_latitude_in_metres():
    sites = at([[10, 60], [10.02, 60], [10, 60.02]], 4326)
    sites = gpd.GeoSeries([*sites.geometry, None], crs=4326)
    fields = geoboot.simulate(sites, Covariance(range=2000), size=20_000, rng=0)
    assert np.isnan(fields[:, 3]).all()
    expected = np.exp(-np.array([0, 1116, 2228]) / 2000)
    np.testing.assert_allclose(np.cov(fields[:, :3].T)[0], expected, atol=0.03)


def test_one_field_has_the_shape_of_its_sites_and_a_seed_repeats_it():
    first, again = (geoboot.simulate(raster(), Covariance(range=20), rng=1) for _ in range(2))
    assert first.dims == ("y", "x")
    assert first.equals(again)


@pytest.mark.parametrize(
    ("sites", "options", "message"),
    [
        ("here", {}, "does not say where"),
        ([[0, np.nan]], {}, "not finite"),
        ((0, 5), {}, "at least 1"),
        ((10**6, 10**6), {}, "GB"),
        ((5, 5), {"size": 10**12}, "GB"),
    ],
)
def test_bad_sites_are_refused(sites, options, message):
    with pytest.raises(GeobootError, match=message):
        geoboot.simulate(sites, Covariance(), **options)
