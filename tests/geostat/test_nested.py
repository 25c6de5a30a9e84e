"""Models with two ranges, and fits by generalised least squares."""

import pickle

import numpy as np
import pytest
import scipy
import xarray as xr
from scipy.spatial.distance import cdist, pdist

import geoboot
from geoboot import Covariance, GeobootError
from tests.catalogue import quiet
from tests.methods.calibrated.fields import points, uniform

pytestmark = quiet

SHORT = Covariance("spherical", nugget=0.1, partial_sill=1, range=2)
LONG = Covariance("exponential", partial_sill=0.8, range=5)
NESTED, NAME = SHORT + LONG, "spherical + exponential"
SITES = uniform(250)
LAGS = cdist(SITES, SITES)
VALUES = np.linalg.cholesky(SHORT(LAGS) + LONG(LAGS)) @ np.random.default_rng(2).normal(size=250)
DATA = points(SITES, z=VALUES)


def test_a_sum_has_the_sum_of_the_covariances_and_keeps_its_parts():
    np.testing.assert_allclose(NESTED(LAGS), SHORT(LAGS) + LONG(LAGS))
    assert NESTED == LONG + SHORT == pickle.loads(pickle.dumps(NESTED))
    assert repr(NESTED) == f"{SHORT!r} + {LONG!r}"
    assert LONG + Covariance(nugget=2, partial_sill=0) == Covariance(
        nugget=2, partial_sill=0.8, range=5
    )
    short, long = (Covariance(range=each, angle=30, ratio=0.5) for each in (1, 4))
    assert (short + long)(2, 75) == pytest.approx(short(2, 75) + long(2, 75))


@pytest.mark.parametrize("sites", [(60, 60), uniform(2300), SITES], ids=["grid", "many", "few"])
def test_simulated_fields_have_both_ranges(sites):
    fields = geoboot.simulate(sites, NESTED, size=300, rng=0).reshape(300, -1)[:, :250]
    places = np.argwhere(np.ones(sites))[:250] if isinstance(sites, tuple) else sites[:250]
    lags, products = cdist(places, places), fields.T @ fields / 300
    for low, high in ((-1, 0), (0, 1.2), (3, 5)):
        pairs = (lags > low) & (lags <= high)
        assert products[pairs].mean() == pytest.approx(NESTED(lags[pairs]).mean(), abs=0.08)


def test_the_fit_reaches_the_peak_that_a_direct_search_finds():
    def minus_log_likelihood(logs):
        nugget, short, short_range, long, long_range = np.exp(logs)
        near = np.minimum(LAGS / short_range, 1)
        matrix = nugget * np.eye(250) + short * (1 - 1.5 * near + 0.5 * near**3)
        lower = np.linalg.cholesky(matrix + long * np.exp(-LAGS / long_range))
        ones, white = scipy.linalg.solve_triangular(
            lower, np.c_[np.ones(250), VALUES], lower=True
        ).T
        squares = white @ white - (ones @ white) ** 2 / (ones @ ones)
        return squares / 2 + np.log(lower.diagonal()).sum() + 125 * np.log(2 * np.pi)

    direct = scipy.optimize.minimize(minus_log_likelihood, np.log([0.1, 1, 2, 0.8, 5]))
    found = DATA.spboot.variogram("z", model=NAME, fit="ml")
    short, long = found.model.parts
    own = [short.nugget + 1e-12, short.partial_sill, short.range, long.partial_sill, long.range]
    assert -minus_log_likelihood(np.log(own)) == pytest.approx(found.log_likelihood, abs=1e-4)
    assert found.log_likelihood > -direct.fun - 0.01
    assert found.log_likelihood > DATA.spboot.variogram("z", fit="ml").log_likelihood


@pytest.mark.parametrize("fit", ["reml", "wls", "gls"])
def test_a_fit_does_not_depend_on_the_units(fit):
    data = points(1e3 * SITES + 5e5, z=1e-4 * VALUES)
    plain, scaled = (each.spboot.variogram("z", model=NAME, fit=fit).model for each in (DATA, data))
    lags = np.array([0.5, 2, 8])
    np.testing.assert_allclose(
        1e8 * scaled.semivariance(1e3 * lags), plain.semivariance(lags), rtol=2e-3
    )


def test_a_large_grid_shows_both_ranges():
    truth = Covariance(partial_sill=1, range=1.5) + Covariance(partial_sill=1, range=12)
    grid = xr.DataArray(geoboot.simulate((500, 500), truth, rng=0), dims=("x", "y"))
    found = grid.spboot.variogram(model="exponential + exponential", fit="wls", bins=np.arange(51))
    assert [part.range for part in found.model.parts] == pytest.approx([1.5, 12], rel=0.2)


def test_noise_has_no_second_range():
    noise = points(SITES, z=np.tile([1.0, -1], 125))
    assert noise.spboot.variogram("z", model=NAME).model.partial_sill < 0.3


def test_kriging_and_the_bootstrap_use_the_whole_model():
    matrix, target = SHORT(LAGS) + LONG(LAGS), cdist(SITES, [[7.0, 9]])[:, 0]
    system = np.block([[matrix, np.ones((250, 1))], [np.ones(250), 0]])
    right = np.append(SHORT(target) + LONG(target), 1)
    weights = np.linalg.solve(system, right)
    kriged = DATA.spboot.krige("z", (7, 9), model=NESTED, n_resamples=0)
    expected = weights[:-1] @ VALUES, np.sqrt(NESTED.sill - weights @ right)
    assert (kriged.estimate, kriged.standard_error) == pytest.approx(expected)
    mean = DATA.spboot.mean("z", method=geoboot.SemiParametric(NESTED), rng=0)
    assert mean.standard_error == pytest.approx(np.sqrt(matrix.mean()))


def test_a_fitted_model_can_be_passed_back_and_refitted():
    method = geoboot.SemiParametric(NAME, interval="studentized")
    result = DATA.spboot.mean("z", method=method, n_resamples=49, rng=0)
    again = DATA.spboot.mean("z", method=result.method, n_resamples=49, rng=0)
    assert again.standard_error == pytest.approx(result.standard_error)
    found = DATA.spboot.variogram("z", model=NAME, fit="wls")
    refitted, (short, long) = found.bootstrap(20, rng=0), found.model.parts
    assert refitted.estimate.to_dict() == {
        "nugget": short.nugget,
        "short_partial_sill": short.partial_sill,
        "short_range": short.range,
        "partial_sill": long.partial_sill,
        "range": long.range,
    }
    drawn = refitted.bootstrap_distribution
    assert np.std(drawn[2] / drawn[4]) > 0.01


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: NESTED + LONG, "two ranges at most"),
        (lambda: SHORT + Covariance(ratio=0.5), "share their anisotropy"),
        (lambda: geoboot.SemiParametric("spherical + linear"), "not known"),
        (lambda: geoboot.SemiParametric(f"{NAME} + gaussian"), "two at most"),
        (lambda: geoboot.SemiParametric("matern + exponential"), "smoothness="),
        (lambda: geoboot.SemiParametric(NAME, smoothness=1), "no meaning"),
        (
            lambda: points(uniform(2001), z=np.arange(2001)).spboot.variogram("z", fit="gls"),
            "2,000",
        ),
    ],
)
def test_what_cannot_be_fitted_is_refused(call, words):
    with pytest.raises(GeobootError, match=words):
        call()


@pytest.mark.parametrize("seed", range(4))
def test_generalised_least_squares_is_at_the_minimum_under_its_own_covariance(seed):
    """The bins' covariance comes from that of every two pairs' squared differences."""
    sites, edges = uniform(70) / 2, np.arange(0, 7.0)
    values = geoboot.simulate(sites, Covariance(nugget=0.3, range=2), rng=seed)
    found = points(sites, z=values).spboot.variogram("z", fit="gls", bins=edges)
    lags, (first, second) = pdist(sites), np.triu_indices(70, 1)
    changes = np.eye(70)[first] - np.eye(70)[second]
    members = np.digitize(lags, edges) == np.arange(1, 7)[:, None]
    means = members / members.sum(axis=1, keepdims=True)
    covariance = means @ (changes @ found.model(cdist(sites, sites)) @ changes.T) ** 2 @ means.T / 2

    def misfit(parameters):
        nugget, partial_sill, reach = parameters
        left = found.empirical["gamma"] - means @ (nugget + partial_sill * -np.expm1(-lags / reach))
        return left @ np.linalg.solve(covariance, left)

    direct = scipy.optimize.minimize(misfit, [0.3, 1, 2], bounds=[(0, 9), (0, 99), (0.1, 99)]).x
    model = found.model
    assert [model.nugget, model.partial_sill, model.range] == pytest.approx(
        direct, rel=0.01, abs=0.002
    )
    weighted = points(sites, z=values).spboot.variogram("z", fit="wls", bins=edges).model
    best = misfit([model.nugget, model.partial_sill, model.range])
    assert best < misfit([weighted.nugget, weighted.partial_sill, weighted.range])


def test_generalised_least_squares_takes_directions_grids_and_refits():
    truth = Covariance(range=4, nugget=0.1, angle=90, ratio=0.25)
    grid = xr.DataArray(geoboot.simulate((22, 22), truth, rng=0), dims=("x", "y"))
    found = grid.spboot.variogram(fit="gls", anisotropy=True, bins=6)
    assert found.model.angle == pytest.approx(90, abs=20) and found.model.ratio < 0.6
    refitted = grid.spboot.variogram(fit="gls", bins=6).bootstrap(20, rng=0)
    assert np.all(refitted.standard_error > 0)
