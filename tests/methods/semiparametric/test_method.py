"""The semi-parametric bootstrap, against a direct reading of the paper."""

import numpy as np
import pandas as pd
import pytest
import scipy
import xarray as xr

import geoboot
from geoboot import Covariance, GeobootError, GeobootWarning, SemiParametric
from geoboot.geostat import factors
from geoboot.geostat.trends import MedianPolish
from geoboot.geostat.whitening import leftover_dependence
from tests.catalogue import assert_same, at, messages, quiet, raster, survey

MODEL = Covariance(nugget=0.3, partial_sill=1, range=70)
DATA = survey(90)
DATA["z"] = 10 + geoboot.simulate(DATA, MODEL, rng=0)


def matrix(data, model=MODEL):
    places = data.get_coordinates().to_numpy()
    return model(scipy.spatial.distance.cdist(places, places))


def resamples(data, count, method, columns="z"):
    return list(data.spboot.resample(method, count, 0, columns=columns))


@pytest.mark.parametrize(
    ("side", "model", "printed"),
    [
        (6, Covariance(nugget=1), 5.279),
        (12, Covariance(partial_sill=2, range=2), 32.074),
        (12, Covariance("spherical", partial_sill=2, range=4), 17.046),
    ],
)
@quiet
def test_a_given_model_gives_the_true_variances_of_tables_2_and_3(side, model, printed):
    field = xr.DataArray(geoboot.simulate((side, side), model, rng=0), dims=("x", "y"))
    result = field.spboot.mean(method=SemiParametric(model), rng=0)
    assert side**2 * result.standard_error**2 == pytest.approx(printed, abs=5e-4)
    assert result.bootstrap_distribution.std() == pytest.approx(result.standard_error, rel=0.08)


def test_a_resample_is_the_mean_plus_recoloured_draws_from_the_whitened_residuals():
    ordered = DATA.iloc[np.argsort(DATA.geometry.x)]
    lower, values = np.linalg.cholesky(matrix(ordered)), ordered["z"].to_numpy()
    weights = np.linalg.solve(matrix(ordered), np.ones(90))
    pool = scipy.stats.zscore(np.linalg.solve(lower, values - weights @ values / weights.sum()))
    (resample,) = resamples(ordered, 1, SemiParametric(MODEL))
    drawn = np.linalg.solve(lower, resample["z"] - values.mean())
    assert np.abs(drawn[:, None] - pool).min(axis=1).max() < 1e-8
    assert 45 < len(np.unique(drawn.round(6))) < 70


def test_weighted_least_squares_has_the_sandwich_covariance():
    weights, design = np.linspace(1, 3, 90), np.column_stack([np.ones(90), DATA["w"]])
    result = DATA.spboot.regress("z ~ w", method=SemiParametric(MODEL), weights=weights)
    solver = np.linalg.solve(design.T * weights @ design, design.T * weights)
    np.testing.assert_allclose(result.covariance, solver @ matrix(DATA) @ solver.T, rtol=1e-9)


def test_a_regression_fits_the_model_of_nlme():
    soil = geoboot.datasets.meuse()[0]
    result = soil.spboot.regress("np.log(zinc) ~ np.sqrt(dist)", method="semiparametric")
    assert result.method.model.range == pytest.approx(192.51, rel=1e-4)


@pytest.mark.parametrize("interval", ["basic", "studentized"])
def test_the_filled_in_method_repeats_the_analysis(interval):
    options = {"n_resamples": 49, "rng": 0}
    result = DATA.spboot.mean("z", method=SemiParametric(interval=interval), **options)
    assert isinstance(result.method.model, Covariance)
    assert_same(DATA.spboot.mean("z", method=result.method, workers=2, **options), result)


def test_studentizing_independent_values_gives_about_students_interval():
    sites = at(
        np.indices((4, 3)).reshape(2, -1).T,
        z=scipy.stats.norm.ppf(np.arange(0.5, 12) / 12)[[0, 11, 1, 10, 2, 9, 3, 8, 4, 7, 5, 6]],
    )
    lengths = [
        np.diff(
            sites.spboot.mean("z", method=SemiParametric(fit="ml", interval=kind), rng=0).interval(
                0.95
            )
        )
        for kind in ("basic", "studentized")
    ]
    assert 1.05 < lengths[1] / lengths[0] < 1.35


def test_the_bias_of_a_variance_is_measured_from_the_process():
    model = Covariance(nugget=0.2, partial_sill=1, range=150)
    data = DATA.assign(z=geoboot.simulate(DATA, model, rng=1))
    variance = lambda rows: rows["z"].var(ddof=0)  # noqa: E731
    result = data.spboot.estimate(
        variance, "z", method=SemiParametric(model), n_resamples=200, rng=0
    )
    assert result.bias == pytest.approx(-matrix(data, model).mean(), rel=0.35)


@quiet
def test_a_sum_is_not_taken_for_a_biased_mean():
    options = {"method": SemiParametric(MODEL), "n_resamples": 99, "rng": 0}
    assert DATA.spboot.estimate(lambda rows: rows["z"].sum(), "z", **options).bias == pytest.approx(
        0, abs=1e-9
    )


@quiet
def test_columns_keep_their_dependence_and_classes_their_values():
    data = DATA.assign(v=DATA["z"] + 0.3 * DATA["w"], high=DATA["z"] > 10.5, x=DATA.geometry.x)
    drawn = pd.concat(resamples(data, 60, "semiparametric", ["z", "v", "high", "x"]))
    assert drawn["z"].corr(drawn["v"]) == pytest.approx(data["z"].corr(data["v"]), abs=0.03)
    assert set(drawn["high"]) == {0, 1}
    assert drawn["high"].mean() == pytest.approx(data["high"].mean(), abs=0.04)
    assert (drawn["x"] == drawn.geometry.x).all()


def test_a_function_is_untouched_by_columns_it_does_not_read_and_warned_of_text():
    data = DATA.assign(soil=np.where(DATA["w"] > 0, "clay", "sand"))
    options = {"method": "semiparametric", "n_resamples": 39, "rng": 0}
    median = lambda rows: rows["z"].median()  # noqa: E731
    assert_same(
        data.spboot.estimate(median, **options), data.spboot.estimate(median, "z", **options)
    )
    with pytest.warns(GeobootWarning, match="hold text"):
        data.spboot.estimate(lambda rows: rows["z"][rows["soil"] == "clay"].mean(), **options)


def test_revisits_count_as_dependent():
    rng = np.random.default_rng(0)
    panel = pd.concat([DATA] * 4).assign(z=lambda rows: rows["z"] + 0.3 * rng.normal(size=360))
    once, often = (each.spboot.mean("z", method="semiparametric") for each in (DATA, panel))
    assert often.standard_error == pytest.approx(once.standard_error, rel=0.15)
    spreads = [
        np.mean([each.groupby(level=0)["z"].var().mean() for each in group])
        for group in ([panel], resamples(panel, 10, "semiparametric"))
    ]
    assert spreads[1] == pytest.approx(spreads[0], rel=0.1)


@pytest.mark.parametrize("trend", ["x + y", "smooth", "median_polish"])
@quiet
def test_a_trend_is_kept_in_the_resamples_and_out_of_the_error(trend):
    grid = raster()
    sloped = grid + 0.5 * grid["x"] - 0.2 * grid["y"]
    options = {"method": SemiParametric(trend=trend), "n_resamples": 2}
    errors = [each.rename("z").spboot.mean(**options).standard_error for each in (grid, sloped)]
    assert errors[1] == pytest.approx(errors[0], rel=0.3 if trend == "median_polish" else 1e-4)
    (resample,) = sloped.rename("z").spboot.resample(options["method"], 1, 0)
    assert np.abs(resample - sloped).max() < 8


def test_the_median_polish_leaves_zero_medians_and_an_outlier():
    places = np.indices((5, 7)).reshape(2, -1).T.astype(float)
    values = places[:, :1] ** 2 + np.sin(places[:, 1:]) + 9 * (np.arange(35) == 17)[:, None]
    np.testing.assert_allclose(
        MedianPolish(places).residuals(values)[:, 0], 9 * (np.arange(35) == 17), atol=1e-9
    )


def test_the_check_of_the_whitened_residuals_keeps_its_level():
    rng = np.random.default_rng(0)
    places = rng.random((200, 2))
    pools = scipy.stats.zscore(rng.normal(size=(300, 200)), axis=1)
    assert 0.02 < np.mean([leftover_dependence(places, pool) < 0.1 for pool in pools]) < 0.13


def test_a_model_that_does_not_fit_warns():
    def warned(data, model):
        return " ".join(messages(lambda: data.spboot.mean(method=SemiParametric(model)))[1])

    grid = geoboot.simulate(raster(), Covariance(range=15), rng=0)
    assert not warned(grid, "exponential")
    assert "still correlated" in warned(grid, Covariance(range=1))
    assert "rather than 1" in warned(grid, Covariance(range=15, partial_sill=9))
    assert "reaches across" in warned(grid + 0.05 * grid["x"], "exponential")


@quiet
def test_the_sparse_path_gives_the_dense_answer(monkeypatch):
    data, options = survey(650), {"method": "semiparametric", "n_resamples": 199, "rng": 0}
    dense = data.spboot.mean("z", **options)
    monkeypatch.setattr(factors, "DENSE_SITES", 100)
    sparse = data.spboot.mean("z", **options)
    assert sparse.standard_error == pytest.approx(dense.standard_error, rel=0.05)
    assert sparse.bootstrap_distribution.std() == pytest.approx(dense.standard_error, rel=0.15)


def test_the_gls_mean_and_plug_in_kriging_are_the_papers_formulas():
    inverse, values = np.linalg.inv(matrix(DATA)), DATA["z"].to_numpy()
    options = {"method": SemiParametric(MODEL), "rng": 0}
    result = DATA.spboot.estimate(geoboot.GLSMean(MODEL), "z", **options)
    assert result.estimate == pytest.approx(inverse.sum(axis=0) @ values / inverse.sum())
    assert result.standard_error == pytest.approx(inverse.sum() ** -0.5, rel=0.08)

    site = (500_400, 5_000_400)
    towards = MODEL(np.hypot(*(DATA.get_coordinates().to_numpy() - site).T))
    weights = (towards + (1 - inverse.sum(axis=0) @ towards) / inverse.sum()) @ inverse
    result = DATA.spboot.estimate(geoboot.PluginKriging(site, MODEL), "z", **options)
    assert result.estimate == pytest.approx(weights @ values)
    assert result.standard_error == pytest.approx(
        np.sqrt(weights @ matrix(DATA) @ weights), rel=0.08
    )


@pytest.mark.parametrize("data", [raster(8, 8), DATA[["z", "geometry"]]], ids=["grid", "points"])
@pytest.mark.parametrize("method", ["semiparametric", "block"])
@quiet
def test_refits_are_fits_to_the_resampled_data(data, method):
    size = "4 cells" if isinstance(data, xr.DataArray) else 400
    method = geoboot.BlockBootstrap(size) if method == "block" else SemiParametric(fit="ml")
    statistic = geoboot.CovarianceParameters(fit="ml")
    result = data.spboot.estimate(statistic, method=method, n_resamples=3, rng=0)
    first = next(iter(data.spboot.resample(method, 3, 0)))
    model = first.spboot.variogram("z", fit="ml").model
    refit = Covariance(
        **dict(zip(result.estimate.index, result.bootstrap_distribution[:, 0], strict=True))
    )
    refitted = first.spboot.variogram("z", model=refit, fit="ml").log_likelihood
    assert refitted == pytest.approx(
        first.spboot.variogram("z", model=model, fit="ml").log_likelihood, abs=0.02
    )


@quiet
def test_plug_in_kriging_under_blocks_predicts_the_same_place_in_each_resample():
    grid, method, model = raster(8, 8), geoboot.BlockBootstrap("4 cells"), Covariance(range=20)
    grid = grid.assign_coords(x=grid["x"] + 1000)
    result = grid.spboot.estimate(
        geoboot.PluginKriging((1020, 50), model), method=method, n_resamples=2, rng=0
    )
    first = next(iter(grid.spboot.resample(method, 2, 0)))
    direct = first.spboot.krige((1020, 50), model=model, n_resamples=0).estimate
    assert result.bootstrap_distribution[0] == pytest.approx(direct)


def test_the_gls_mean_says_that_it_ignores_weights():
    with pytest.warns(GeobootWarning, match="cannot use weights"):
        DATA.spboot.estimate(geoboot.gls_mean, "z", weights="z", method="wild")


def test_bad_requests_are_refused():
    with pytest.raises(GeobootError, match="would draw"):
        raster(40, 40).spboot.mean(method="semiparametric", n_resamples=10**7)
    with pytest.raises(GeobootError, match="interval='bca'"):
        SemiParametric(interval="bca")
    with pytest.raises(GeobootError, match="no variance"):
        SemiParametric(Covariance(partial_sill=0))
    with pytest.raises(GeobootError, match="studentized"):
        DATA.spboot.estimate(lambda rows: 1, "z", method=SemiParametric(interval="studentized"))
    with pytest.raises(GeobootError, match="one column"):
        DATA.spboot.estimate(geoboot.gls_mean)
    with pytest.raises(GeobootError, match="on a line"):
        raster()[0].spboot.mean(method=SemiParametric(anisotropy=True))
    with pytest.raises(GeobootError, match="GB"):
        xr.DataArray(np.eye(2000), dims=("x", "y")).spboot.mean(method="semiparametric")
