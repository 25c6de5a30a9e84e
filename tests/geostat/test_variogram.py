"""Variograms and fits, against gstat, nlme and direct sums."""

import numpy as np
import pandas as pd
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

import geoboot
from geoboot import Covariance, GeobootError, GeobootWarning
from geoboot.core.sites import Points
from geoboot.core.units import Units
from geoboot.geostat.empirical import Bins, empirical_variogram
from geoboot.geostat.factors import SiteGeometry
from geoboot.geostat.fitting import Fitter, Recipe
from geoboot.geostat.pieces import PieceWhitener, pieces_of
from geoboot.geostat.trends import Trend
from tests.catalogue import at, quiet, raster, survey

MEUSE = geoboot.datasets.meuse()[0].assign(z=lambda soil: np.log(soil["zinc"]))
HUNDREDS = np.arange(0, 1501, 100)


def bins_of(data, column="z", **options):
    return data.spboot.variogram(column, model=None, **options).empirical


def parameters(model):
    return np.array([model.nugget, model.partial_sill, model.range])


def test_the_bins_are_those_of_gstat():
    found = bins_of(MEUSE, bins=HUNDREDS)[:3]
    assert found["pairs"].tolist() == [52, 263, 381]
    np.testing.assert_allclose(found["lag"], [77.0189781, 156.2337299, 252.0784183], rtol=1e-8)
    np.testing.assert_allclose(found["gamma"], [0.129965935, 0.209115447, 0.2951620457], rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "gamma"),
    [
        ({"bins": HUNDREDS, "estimator": "robust"}, [0.103579773053, 0.173844749661]),
        ({"trend": "np.sqrt(dist)"}, [0.0881959395817, 0.1352367055714]),
        (
            {"bins": 2, "cutoff": "0.6 km", "directions": [0, 45, 90, 135]},
            [0.234081865711, 0.432121497499, 0.167734345685, 0.273885602577, 0.258108031297],
        ),
    ],
)
def test_robust_detrended_and_directional_bins_are_those_of_gstat(options, gamma):
    np.testing.assert_allclose(bins_of(MEUSE, **options)["gamma"][: len(gamma)], gamma, rtol=1e-8)


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(1, 3), st.integers(20, 700))
def test_tiles_count_each_pair_once(seed, ndim, n):
    rng = np.random.default_rng(seed)
    places, values = rng.integers(0, 12, (n, ndim)).astype(float), rng.normal(size=(n, 1))
    found = empirical_variogram(Points(places, Units.plain(ndim)), values, Bins((0, 1, 2.5, 5)))
    distances, squares = (scipy.spatial.distance.pdist(each) for each in (places, values))
    masks = [(distances > low) & (distances <= high) for low, high in [(-1, 1), (1, 2.5), (2.5, 5)]]
    masks = [mask for mask in masks if mask.any()]
    assert found.pairs.tolist() == [mask.sum() for mask in masks]
    np.testing.assert_allclose(found.gamma[:, 0], [np.mean(squares[m] ** 2) / 2 for m in masks])


def test_an_even_sample_of_pairs_gives_nearly_the_same_bins():
    rng = np.random.default_rng(0)
    sites = Points(rng.random((1500, 2)), Units.plain(2))
    values, bins = np.sin(6 * sites.coordinates[:, :1]), Bins((0, 0.1, 0.2, 0.4))
    full, thin = (empirical_variogram(sites, values, bins, most) for most in (1e9, 1e5))
    assert thin.thinning > 2
    np.testing.assert_allclose(thin.gamma, full.gamma, rtol=0.05)


@pytest.mark.parametrize("directions", [None, [30, 120]])
def test_the_fft_on_a_masked_grid_equals_the_sums_over_its_points(directions):
    grid = raster().where(lambda values: values < 11) + 1e6
    cells = grid.to_dataframe().dropna().reset_index()
    options = {"bins": [0, 10, 25, 50, 500], "directions": directions}
    points = bins_of(at(cells[["x", "y"]].to_numpy(), z=cells["z"]), **options)
    pd.testing.assert_frame_equal(bins_of(grid, None, **options), points, rtol=1e-9)


@pytest.mark.parametrize(
    ("fit", "expected"),
    [("wls", [0.061595, 0.589816, 942.52]), ("ols", [0.060294, 0.582243, 924.779])],
)
def test_least_squares_fits_are_those_of_gstat(fit, expected):
    model = MEUSE.spboot.variogram("z", bins=HUNDREDS, model="spherical", fit=fit).model
    np.testing.assert_allclose(parameters(model), expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("fit", "model", "likelihood", "low", "high"),
    [
        (
            "ml",
            [0.188507, 0.240025, 169.80],
            -74.9204662696,
            [6.750497, -3.014183],
            [7.219124, -2.12327],
        ),
        (
            "reml",
            [0.197737, 0.246345, 192.51],
            -77.1721061406,
            [6.738787, -3.031153],
            [7.232074, -2.103174],
        ),
    ],
)
def test_likelihood_fits_and_coefficients_are_those_of_nlme(fit, model, likelihood, low, high):
    found = MEUSE.spboot.variogram("z", trend="np.sqrt(dist)", fit=fit)
    fitted = found.model
    np.testing.assert_allclose(
        [fitted.sill, fitted.nugget / fitted.sill, fitted.range], model, 1e-4
    )
    assert found.log_likelihood == pytest.approx(likelihood, abs=1e-8)
    result = found.coefficients()
    np.testing.assert_allclose(result.confidence_interval, [low, high], rtol=1e-5)
    np.testing.assert_allclose(result.pvalue(low), 0.05, rtol=1e-3)


def test_the_likelihood_of_a_given_model_is_the_normal_density():
    data, model = survey(40), Covariance(nugget=0.3, partial_sill=2, range=80)
    places = data.get_coordinates().to_numpy()
    matrix = model(scipy.spatial.distance.cdist(places, places))
    direct = scipy.stats.multivariate_normal(cov=matrix).logpdf(data["w"])
    found = data.spboot.variogram("w", model=model, fit="ml", trend="zero")
    assert found.log_likelihood == pytest.approx(direct, rel=1e-10)


@pytest.mark.parametrize("fit", ["reml", "ml", "ols", "wls"])
def test_a_fit_does_not_depend_on_units_offsets_order_or_copies(fit):
    data = survey(80).set_crs(None, allow_override=True)
    other = at(data.get_coordinates().to_numpy() / 1000, z=data["z"] * 1e-6 + 1)
    other = pd.concat([other] * 2).sample(frac=1, random_state=0)
    first, second = (each.spboot.variogram("z", fit=fit).model for each in (data, other))
    scaled = parameters(second) * [1e12, 1e12, 1000]
    np.testing.assert_allclose(scaled, parameters(first), rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("fit", ["reml", "wls"])
def test_anisotropy_is_found(fit):
    model = Covariance(range=40, angle=60, ratio=0.3, nugget=0.05)
    grid = geoboot.simulate(raster(20, 20), model, rng=0)
    found = grid.spboot.variogram(fit=fit, anisotropy=True).model
    assert found.angle == pytest.approx(60, abs=15)
    assert found.ratio == pytest.approx(0.3, abs=0.2)


def test_smooth_fields_without_a_nugget_are_fitted():
    data = survey(120)
    data["z"] = geoboot.simulate(data, Covariance("gaussian", range=300), rng=0)
    found = data.spboot.variogram("z", model="gaussian").model
    assert found.range == pytest.approx(300, rel=0.05)
    assert found.nugget < 1e-8
    assert data.spboot.variogram("z", model="matern", fit="ml").model.smoothness > 4


@pytest.mark.parametrize(
    "recipe", [Recipe(), Recipe("spherical", "ml"), Recipe("gaussian", "wls")], ids=lambda r: r.fit
)
def test_shared_refits_agree_with_fits_of_their_own(recipe):
    places = np.random.default_rng(0).uniform(0, 20, (90, 2))
    model = Covariance(recipe.model, nugget=0.3, range=4)
    values = geoboot.simulate(places, model, size=5, rng=0).T
    fitter = Fitter(recipe, Points(places, Units.plain(2)), Trend.named("constant", places))
    alone = [parameters(fitter.fit(column)) for column in values.T]
    np.testing.assert_allclose(fitter.refit(values, model), alone, rtol=0.02, atol=0.005)


def test_the_likelihood_in_pieces_is_close_to_the_exact_one():
    places = np.random.default_rng(0).uniform(0, 30, (900, 2))
    layout, model = SiteGeometry(places), Covariance(nugget=0.3, range=3)
    values = geoboot.simulate(places, model, rng=0)[:, None]
    whiteners = (PieceWhitener(layout, pieces_of(layout, exact), model) for exact in (True, False))
    exact, pieces = (each.log_determinant + np.sum(each.whiten(values) ** 2) for each in whiteners)
    assert pieces == pytest.approx(exact, abs=5)


def test_a_variogram_without_a_sill_warns():
    with pytest.warns(GeobootWarning, match="does not level off"):
        MEUSE.spboot.variogram("z")


@quiet
def test_the_bootstrap_and_the_bands_hold_the_model():
    found = survey(100).spboot.variogram("z", bins=6, fit="ml")
    result = found.bootstrap(99, rng=0)
    np.testing.assert_array_equal(result.estimate, parameters(found.model))
    low, high = result.confidence_interval
    assert ((low >= 0) & (low <= result.estimate) & (result.estimate < high)).all()
    bands = found.bands(n_resamples=99, rng=0)
    assert found.model.semivariance(bands["lag"]).round(9).tolist() == pytest.approx(
        np.clip(found.model.semivariance(bands["lag"]), bands["low"], bands["high"])
    )
    assert (bands["high"] < 3 * bands["low"])[1:].all()


def test_plots_show_the_bins():
    found = survey(60).spboot.variogram("z", bins=4, directions=[0, 90], fit="ml")
    ax = found.plot()
    drawn = np.vstack([each.get_offsets() for each in ax.collections if "°" in each.get_label()])
    np.testing.assert_allclose(drawn, found.empirical[["lag", "gamma"]])
    assert ax.get_xlabel() == "distance (m)"
    assert found.plot("residuals", ax=ax) is ax
    ax.figure.clear()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": [0, 200, 100]}, "rising"),
        ({"bins": "100 m"}, "neither a count"),
        ({"bins": [0, 0.01]}, "No two sites"),
        ({"bins": [0, 100], "cutoff": 50}, "conflicts"),
        ({"bins": 2, "fit": "wls"}, "at least 3 bins"),
        ({"directions": "north"}, "not angles"),
        ({"tolerance": 10}, "Give directions"),
        ({"fit": "moments"}, "not known"),
        ({"trend": None}, "not a trend"),
        ({"trend": "z"}, "do not vary"),
        ({"model": Covariance(), "anisotropy": True}, "given Covariance"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(GeobootError, match=message):
        survey(40).spboot.variogram("z", **options)
