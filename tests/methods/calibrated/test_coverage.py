"""Short simulations. Each bound leaves room for Monte Carlo error; the study has the figures."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import geoboot
from tests.methods.calibrated.fields import coverage, gaussian, points, stations, survey, uniform

pytestmark = pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")


def means(sites, runs, **options):
    """All runs as columns of one table, which is the quickest way."""
    names = [f"z{number}" for number in range(len(runs))]
    return geoboot.mean(points(sites, **dict(zip(names, runs, strict=True))), names, **options)


def covered(result, truth, level):
    low, high = result.interval(level)
    return np.mean((low <= truth) & (truth <= high))


def length(result):
    """Of the 90% intervals, over that of one that knows the spread of the estimates."""
    low, high = result.interval(0.9)
    return np.mean(high - low) / (2 * 1.645 * result.estimate.std())


@pytest.mark.parametrize(("n", "reach"), [(30, 1e-3), (30, 2), (400, 1e-3), (400, 1), (200, 3)])
def test_a_mean_covers_and_its_standard_error_is_the_true_one(n, reach):
    sites = uniform(n)
    result = means(sites, gaussian(sites, reach, 600))
    true = np.sqrt(np.exp(-cdist(sites, sites) / reach).mean())
    assert covered(result, 0, 0.9) > 0.85
    assert covered(result, 0, 0.99) > 0.965
    assert np.mean(np.subtract(*result.interval(0.9)[::-1])) < 1.5 * 2 * 1.645 * true
    assert result.standard_error.mean() == pytest.approx(true, rel=0.12)


@pytest.mark.parametrize("power", [-0.5, 0, 0.5])
def test_very_uneven_weights_cover_whatever_the_heavy_sites_variance(power):
    sites, weights = uniform(300), np.random.default_rng(2).lognormal(0, 1.5, 300)
    result = means(sites, gaussian(sites, 0.5, 400) * weights**power, weights=weights)
    assert covered(result, 0, 0.9) > 0.85
    assert length(result) < 1.7


def test_weights_that_undo_a_biased_survey_are_not_undone_by_the_interval():
    sites = np.vstack([uniform(100), uniform(200, seed=1) / 4])
    crowded = (sites < 6).all(axis=1)
    weights = np.where(crowded, 1 / 16 / crowded.sum(), 15 / 16 / (~crowded).sum())
    result = means(sites, gaussian(sites, 1, 400) + 2 * crowded, weights=weights)
    assert covered(result, 2 / 16, 0.9) > 0.87


def test_a_weak_component_that_reaches_far_is_allowed_for():
    sites = np.argwhere(np.ones((15, 15))).astype(float)
    runs = 0.6 * gaussian(sites, 3, 1500) + 0.8 * gaussian(sites, 1e-3, 1500, seed=2)
    assert covered(means(sites, runs), 0, 0.9) > 0.865


def test_the_interval_leans_away_from_a_crowd_of_sites_but_keeps_the_estimate():
    sites = np.vstack([uniform(80), 10 + uniform(80, seed=1) / 8])
    runs = gaussian(sites, 2, 500)
    result = means(sites, runs)
    low, high = result.confidence_interval
    below = (result.estimate - low) / (high - low)
    assert np.corrcoef(below, runs[:, 80:].mean(axis=1) - runs[:, :80].mean(axis=1))[0, 1] > 0.7
    assert below.between(0.1, 0.9).all()
    assert covered(result, 0, 0.9) > 0.87
    assert length(result) < 1.15


@pytest.mark.parametrize("shape", [(150,), (6, 6, 6)])
def test_series_and_volumes_cover(shape):
    values = gaussian(np.argwhere(np.ones(shape)), 1, 600).reshape(-1, *shape)
    axes = ["x", "y", "z"][: len(shape)]
    assert coverage(geoboot.mean(xr.DataArray(values, dims=["run", *axes]), dim=axes), 0) > 0.86


def test_a_slope_covers_when_its_covariate_is_smooth():
    sites = uniform(90)
    data = stations(sites, a=gaussian(sites, 3, 600, seed=2), z=gaussian(sites, 3, 600))
    assert coverage(geoboot.regress(data, "z ~ a"), 0)[1] > 0.875


SHORT = pytest.mark.xfail(strict=True, reason="It covers 82%, as docs/coverage.md says.")


@pytest.mark.parametrize("reach", [1, pytest.param(3, marks=SHORT)])
def test_a_slope_covers_when_it_varies_in_space(reach):
    sites = uniform(90)
    covariate, slope = gaussian(sites, reach, 600, seed=2), gaussian(sites, reach, 600)
    data = stations(sites, a=covariate, z=slope * covariate)
    assert coverage(geoboot.regress(data, "z ~ a"), 0)[1] > 0.86


def test_a_skewed_mean_leans_towards_its_long_tail():
    sites = uniform(200)
    result = means(sites, np.exp(gaussian(sites, 1, 400)))
    low, high = result.confidence_interval
    assert np.mean(high - result.estimate > result.estimate - low) > 0.95
    assert covered(result, np.exp(0.5), 0.9) > 0.85


def test_a_high_quantile_covers():
    sites = uniform(150)
    result = geoboot.quantile(stations(sites, z=gaussian(sites, 1.5, 300)), "z", 0.9)
    assert coverage(result, 1.2816) > 0.85


def test_heavy_tails_on_both_sides_do_not_pass_for_skewness():
    values = np.random.default_rng(0).standard_t(2, (1000, 200))
    assert covered(means(uniform(200), values), 0, 0.9) > 0.87


def test_a_trend_warns_until_it_is_in_the_model():
    sites = uniform(300)
    data = points(sites, east=sites[:, 0], z=sites[:, 0] / 6 + gaussian(sites, 0.3, 1)[0])
    with pytest.warns(geoboot.GeobootWarning, match="trend.*in a regression"):
        geoboot.mean(data, "z")
    assert not geoboot.regress(data, "z ~ east").warnings


@pytest.mark.parametrize(("side", "least", "most"), [(6, 0.45, 1), (14, 0, 0.1)])
def test_the_warning_tells_a_small_region_from_a_large_one(side, least, most):
    sites = np.argwhere(np.ones((side, side))).astype(float)
    result = means(sites, gaussian(sites, 2, 300))
    [(_, answer)] = result._groups
    assert least <= answer.inference.limits.errors.long_range.mean() <= most


def test_a_quantile_beyond_the_data_warns():
    with pytest.warns(geoboot.GeobootWarning, match="most extreme value"):
        geoboot.quantile(survey(40), "a", 0.99)


def test_half_samples_on_which_a_callable_fails_are_reported():
    data = survey(40)[["a", "geometry"]]

    def fussy(rows):
        return rows["a"].mean() if len(rows) == 40 or len(rows) % 5 else np.nan

    with pytest.warns(geoboot.GeobootWarning, match="undefined on [0-9]+% of the half samples"):
        geoboot.estimate(data, fussy)
    with pytest.raises(geoboot.GeobootError, match="half samples"):
        geoboot.estimate(data, lambda rows: 1.0 if len(rows) == 40 else np.nan)


def smooth_series(model, steps, runs):
    axis = xr.DataArray(np.zeros(steps), {"x": np.arange(steps)})
    values = np.asarray(geoboot.simulate(axis, model, size=runs, rng=3))
    return values, xr.DataArray(values, dims=("run", "x")).spboot.mean(dim="x")


@pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")
@pytest.mark.parametrize(("steps", "reach"), [(49, 5), (25, 4), (120, 25)])
def test_a_short_smooth_series_gets_an_error_of_the_size_of_its_values(steps, reach):
    values, result = smooth_series(geoboot.Covariance("matern", range=reach), steps, 300)
    assert np.all(result.standard_error < 2.5 * values.std(axis=1))
    assert result.standard_error.mean() > 0.5 * values.std(axis=1).mean()
    assert "too narrow or too wide" in result.warnings[0]


@pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")
def test_a_filtered_series_keeps_its_standard_error():
    values, result = smooth_series(geoboot.Covariance("gaussian", range=7), 120, 600)
    assert 0.85 < result.standard_error.mean() / values.mean(axis=1).std() < 1.25
