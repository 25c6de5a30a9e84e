"""WildBootstrap as users call it, against the paper's formulas and statsmodels."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import statsmodels.api as sm
import xarray as xr

import geoboot
from geoboot import GeobootError, GeobootWarning, WildBootstrap
from tests.catalogue import strict

pytestmark = strict


def bartlett(places, size):
    lags = np.abs(places[:, None] - places) / size
    return np.maximum(1 - lags, 0).prod(axis=-1)


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(0)
    places = rng.random((350, 2)) * 40
    model = geoboot.Covariance("exponential", partial_sill=1, range=1)
    x, noise = geoboot.simulate(places, model, size=2, rng=rng)
    columns = {"x": x, "y": 3 + x + noise, "skewed": np.exp(noise), "w": rng.uniform(1, 3, 350)}
    return gpd.GeoDataFrame(columns, geometry=shapely.points(places))


def places_of(survey):
    return survey.get_coordinates().to_numpy()


def test_a_weighted_mean_has_the_double_sum_as_its_variance(survey):
    result = survey.spboot.mean("y", weights="w", method=WildBootstrap((6, 4), "bartlett"))
    shares = survey.w / survey.w.sum()
    terms = (shares * (survey.y - shares @ survey.y)).to_numpy()
    expected = terms @ bartlett(places_of(survey), [6, 4]) @ terms
    assert result.standard_error**2 == pytest.approx(expected)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_regular_series_has_the_newey_west_covariance(family):
    rng = np.random.default_rng(1)
    x = rng.normal(size=400)
    y = rng.poisson(np.exp(x / 2 + np.sin(np.arange(400) / 3)))
    series = xr.Dataset({"x": ("step", x), "y": ("step", y)})
    method = WildBootstrap(6, "bartlett")
    result = series.spboot.regress("y ~ x", family=family, dim="step", method=method)
    model = sm.GLM(y, sm.add_constant(x), getattr(sm.families, family.title())())
    fit = model.fit(cov_type="HAC", cov_kwds={"maxlags": 5, "use_correction": False})
    assert np.asarray(result.covariance) == pytest.approx(fit.cov_params(), rel=1e-5)


def test_tight_groups_have_the_clustered_covariance(survey):
    groups = np.arange(len(survey)) % 35
    panel = survey.set_geometry(shapely.points(groups % 6, groups // 6))
    result = panel.spboot.regress("y ~ x", method=WildBootstrap(0.5))
    options = {"groups": groups, "use_correction": False}
    fit = sm.OLS(survey.y, sm.add_constant(survey.x)).fit(cov_type="cluster", cov_kwds=options)
    assert result.standard_error.to_numpy() == pytest.approx(fit.bse.to_numpy())


@pytest.mark.parametrize("regular", [True, False])
def test_gaps_and_irregular_dates_keep_their_length(regular):
    rng = np.random.default_rng(2)
    days = np.arange(500) if regular else np.cumsum(rng.integers(1, 9, 500))
    values = np.where(rng.random(500) < 0.25, np.nan, rng.normal(size=500))
    series = xr.DataArray(values, {"time": pd.Timestamp("2000") + pd.to_timedelta(days, "D")})
    result = series.spboot.mean(method=WildBootstrap("2 weeks", "bartlett"))
    terms = np.nan_to_num(values - np.nanmean(values)) / result.n
    assert result.standard_error**2 == pytest.approx(terms @ bartlett(days[:, None], 14) @ terms)


def test_sites_over_the_globe_are_paired_by_their_chords():
    rng = np.random.default_rng(3)
    unit = rng.normal(size=(400, 3))
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    degrees = np.degrees([np.arctan2(unit[:, 1], unit[:, 0]), np.arcsin(unit[:, 2])])
    values = np.sin(9 * unit).sum(axis=1)
    stations = gpd.GeoDataFrame({"y": values}, geometry=shapely.points(*degrees), crs=4326)
    result = stations.spboot.mean("y", method=WildBootstrap("4000 km", "wendland"))
    chords = np.linalg.norm(unit[:, None] - unit, axis=-1) * 6371 / 4000
    terms = (values - values.mean()) / 400
    expected = terms @ (np.maximum(1 - chords, 0) ** 4 * (4 * chords + 1)) @ terms
    assert result.standard_error**2 == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("multipliers", "power"), [("normal", 1), ("chi2", 2)])
def test_resamples_follow_equation_1(survey, multipliers, power):
    method = WildBootstrap(5, "bartlett", multipliers)
    result = survey.spboot.mean("skewed", method=method, n_resamples=6000, rng=0)
    root = np.linalg.cholesky(bartlett(places_of(survey), 5))
    field = root @ np.random.default_rng(4).normal(size=(len(survey), 6000))
    drawn = field if power == 1 else (field**2 - 1) / 2**0.5
    direct = (survey.skewed - result.estimate).to_numpy() @ drawn / len(survey)
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    ours = np.quantile(result.bootstrap_distribution - result.estimate, levels)
    assert ours == pytest.approx(np.quantile(direct, levels), abs=0.15 * direct.std())
    assert result.standard_error == pytest.approx(direct.std(), rel=0.05)


def test_a_smooth_function_is_taken_at_the_resampled_means(survey):
    options = {"method": WildBootstrap(5), "rng": 0}
    plain = survey.spboot.estimate(geoboot.SmoothFunction(lambda m: m[0]), ["y"], **options)
    grown = survey.spboot.estimate(geoboot.SmoothFunction(lambda m: m[0] ** 5), ["y"], **options)
    assert grown.bootstrap_distribution == pytest.approx(plain.bootstrap_distribution**5)
    slope = 5 * plain.estimate**4
    assert grown.standard_error == pytest.approx(slope * plain.standard_error, rel=1e-4)


def test_no_resample_is_lost_outside_a_functions_domain(survey):
    near_zero = survey.assign(y=survey.y - survey.y.mean() + 0.05)
    root = geoboot.SmoothFunction(lambda m: np.sqrt(m[0]))
    result = near_zero.spboot.estimate(root, ["y"], method=WildBootstrap(5), rng=0)
    assert result.bootstrap_distribution.std() == pytest.approx(result.standard_error, rel=0.1)


def test_the_studentized_interval_matches_a_loop_over_refits(survey):
    """With about twelve patches its critical value is far above the normal one."""
    method = WildBootstrap(13, "bartlett", interval="studentized")
    result = survey.spboot.regress("y ~ x", method=method, n_resamples=3000, rng=0)
    design = sm.add_constant(survey.x.to_numpy())
    solver, kernel = np.linalg.pinv(design), bartlett(places_of(survey), 13)
    residuals = survey.y.to_numpy() - design @ solver @ survey.y.to_numpy()
    field = np.linalg.cholesky(kernel) @ np.random.default_rng(5).normal(size=(len(survey), 3000))
    errors = residuals[:, None] * field
    scores = solver[1][:, None] * (errors - design @ (solver @ errors))
    pivots = solver[1] @ errors / np.sqrt(np.sum(scores * (kernel @ scores), axis=0))
    low, high = result.interval(0.9)
    critical = (high - low)["x"] / 2 / result.standard_error["x"]
    assert critical == pytest.approx(np.quantile(np.abs(pivots), 0.9), rel=0.06)
    assert critical > 1.8


@pytest.mark.parametrize("method", [WildBootstrap(5), WildBootstrap(5, multipliers="chi2")])
def test_order_units_offsets_and_workers_change_nothing(survey, method):
    first = survey.spboot.ratio("skewed", "w", method=method, n_resamples=299, rng=0)
    moved = survey.sample(frac=1, random_state=0)
    moved = moved.set_geometry(shapely.points(places_of(moved) * 1000 + 5e6))
    scaled = WildBootstrap(5000, multipliers=method.multipliers)
    second = moved.spboot.ratio("skewed", "w", method=scaled, n_resamples=299, rng=0, workers=2)
    assert second.bootstrap_distribution == pytest.approx(first.bootstrap_distribution)


def test_resampled_data_keep_their_sites_and_have_the_closed_form_variance(survey):
    data, method = survey[["y", "geometry"]].iloc[:80], WildBootstrap(6)
    copies = list(data.spboot.resample(method, n_resamples=200, rng=0))
    assert copies[0].geometry.geom_equals(data.geometry).all()
    spread = np.std([each.y.mean() for each in copies])
    assert spread == pytest.approx(data.spboot.mean("y", method=method).standard_error, rel=0.15)


def test_sums_over_coarse_cells_are_within_one_percent():
    model = geoboot.Covariance("exponential", partial_sill=1, nugget=0.5, range=6)
    field = geoboot.simulate((400, 400), model, rng=0).reshape(400, 400)
    field[100:180, 37:150] = np.nan
    grid, method = xr.DataArray(field, dims=("y", "x")), WildBootstrap(64)
    exact = grid.spboot.mean(method=method).standard_error
    cells = grid.coarsen(x=4, y=4)
    coarse = cells.mean().spboot.mean(weights=cells.count(), method=WildBootstrap(16))
    assert coarse.standard_error == pytest.approx(exact, rel=0.01)


def test_too_large_a_size_names_one_that_works(survey):
    with pytest.warns(GeobootWarning, match="too few independent blocks") as caught:
        survey.spboot.mean("y", method=WildBootstrap(60))
    named = float(str(caught[0].message).split("Use size=")[1].split()[0])
    assert 15 < named < 30
    survey.spboot.mean("y", method=WildBootstrap(named))


def test_a_plain_callable_is_refused_with_the_methods_that_work(survey):
    with pytest.raises(GeobootError, match="no influence values.*method='block'"):
        survey.spboot.estimate(lambda rows: rows.y.mean(), method="wild")


@pytest.mark.parametrize(
    "options", [{"size": -1}, {"kernel": "gaussian"}, {"multipliers": 1}, {"interval": "bca"}]
)
def test_a_bad_option_is_named(options):
    with pytest.raises(GeobootError, match=f"{next(iter(options))}="):
        WildBootstrap(**options)
