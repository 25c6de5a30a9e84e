"""The method beside slow, direct readings of what it claims to compute."""

import numpy as np
import pytest
from scipy import linalg, optimize, stats
from scipy.spatial.distance import cdist

import geoboot
from geoboot.methods.calibrated import kernels, prior
from geoboot.methods.calibrated.halves import balanced_splits
from geoboot.methods.calibrated.models import layout_traits
from tests.methods.calibrated.fields import gaussian, numbers, points, survey, uniform

pytestmark = pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")


def test_the_result_is_the_weighted_average_over_dense_models():
    n = 70
    sites = uniform(n)
    values = gaussian(sites, 2, 1)[0]
    distances = cdist(sites, sites)
    pairs = distances[np.triu_indices(n, 1)]
    basis = linalg.null_space(np.ones((1, n)))
    smoothness, vectors = np.linalg.eigh(basis.T @ -distances @ basis)
    contrasts = basis @ vectors[:, ::-1]
    power = 1 / (1 + (np.arange(1, n) / 90) ** 4)

    def at_reach(family, reach):
        log_range = optimize.brentq(lambda r: family(pairs / np.exp(r)).mean() - reach, -9, 9)
        return family(distances / np.exp(log_range))

    def spectrum(matrix):
        return np.diag(contrasts.T @ matrix @ contrasts)

    parts = [at_reach(family, reach) for family in kernels.FAMILIES for reach in kernels.REACHES]
    parts = [each / np.average(spectrum(each), weights=power) for each in [*parts, np.eye(n)]]
    rows, mean = [], np.full(n, 1 / n)
    for main, share, rest in zip(*prior.models(), strict=True):
        covariance = share * parts[main] + (1 - share) * parts[rest]
        variances = spectrum(covariance) + 1e-4
        level = np.average((values @ contrasts) ** 2 / variances, weights=power)
        fit = power @ stats.norm.logpdf(values @ contrasts, 0, (level * variances) ** 0.5)
        forecast = contrasts @ (power * (mean @ covariance @ contrasts) / variances)
        best = mean @ covariance @ forecast / (forecast @ covariance @ forecast + 1e-30)
        forecast *= 0.85 * np.clip(best, 0, 1.5)
        deviations = [np.log(level * w @ covariance @ w) / 2 for w in (mean, mean - forecast)]
        rows.append([fit, forecast @ values, *deviations])
    fits, forecasts, whole, left = np.transpose(rows)
    interval, spread, _ = prior.priors(layout_traits(smoothness[::-1], mean, mean))

    def average(terms, use):
        return np.average(terms, weights=use.weights * np.exp(fits - fits.max()))

    result = geoboot.mean(points(sites, z=values), "z")
    [(_, answer)] = result._answers
    errors = answer.inference.limits.errors
    expected = np.exp(spread.log_factor + average(whole, spread))
    assert result.standard_error == pytest.approx(expected, rel=0.02)
    expected = np.exp(interval.log_factor + average(left, interval))
    assert errors.scale[0] == pytest.approx(expected, rel=0.02)
    assert errors.shift[0] == pytest.approx(average(forecasts, interval), rel=0.02)


@pytest.mark.parametrize("cells", [10, 128, 200, 256])
def test_half_samples_are_orthogonal(cells):
    signs = balanced_splits(cells)
    np.testing.assert_array_equal(signs.T @ signs, len(signs) * np.eye(cells))


@pytest.mark.parametrize("n", [60, 700])
def test_a_callable_mean_gets_the_interval_of_the_mean(n):
    data = survey(n)[["a", "geometry"]]
    called = geoboot.estimate(data, lambda rows: rows["a"].to_numpy().mean())
    np.testing.assert_allclose(numbers(called), numbers(geoboot.mean(data, "a")), rtol=1e-6)


def test_a_callable_median_is_about_as_precise_as_the_quantile():
    data = survey(120)[["a", "geometry"]]
    called = geoboot.estimate(data, lambda rows: np.median(rows["a"]))
    assert 0.6 < called.standard_error / geoboot.quantile(data, "a", 0.5).standard_error < 1.6


def test_a_regression_on_a_constant_is_the_mean():
    data = survey()
    fitted, mean = numbers(geoboot.regress(data, "a ~ 1"))[0], numbers(geoboot.mean(data, "a"))[0]
    np.testing.assert_allclose(fitted[:2], mean[:2])
    assert np.diff(fitted[2:]) == pytest.approx(np.diff(mean[2:]), rel=0.02)


def test_a_median_inverts_the_interval_of_the_share_above_it():
    data = survey(200)
    quantile = geoboot.quantile(data, "size", 0.5)
    share = geoboot.mean(data.assign(above=data["size"] > quantile.estimate), "above")
    expected = np.quantile(data["size"], share.confidence_interval, method="inverted_cdf")
    np.testing.assert_allclose(quantile.confidence_interval, expected, rtol=0.02)


def test_each_of_many_columns_gets_what_it_would_alone():
    sites = uniform(150)
    data = points(sites, **{f"z{j}": each for j, each in enumerate(gaussian(sites, 1, 300))})
    together = geoboot.mean(data, [f"z{j}" for j in range(300)])
    np.testing.assert_allclose(numbers(together)[[7]], numbers(geoboot.mean(data, "z7")))
    np.testing.assert_allclose(np.diag(together.covariance), together.standard_error**2)


def test_a_perfect_recall_gets_the_binomial_limit_of_its_positives():
    observed = np.arange(200) < 6
    data = points(uniform(200), seen=observed, mapped=np.arange(200) < 9)
    result = geoboot.accuracy(data, "seen", "mapped", metrics=["recall", "precision"])
    exact = stats.binomtest(6, 6).proportion_ci()
    assert tuple(numbers(result)[0, 2:]) == pytest.approx(tuple(exact))
    assert "'recall' is exactly 0 or 1" in " ".join(result.warnings)
