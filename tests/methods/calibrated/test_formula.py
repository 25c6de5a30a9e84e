"""The method beside slow, direct readings of what it claims to compute."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

import geoboot
from geoboot.methods.calibrated.replication import balanced_splits
from tests.methods.calibrated.dense import Dense, half_widths
from tests.methods.calibrated.fields import gaussian, numbers, points, survey, uniform

pytestmark = pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")


def assert_as_dense(result, rows):
    expected = pd.DataFrame(rows)
    columns = ["standard_error", "low", "high"]
    np.testing.assert_allclose(result.to_frame()[columns], expected[columns], rtol=1e-7)
    assert bool(result.warnings) == expected["warns"].any()


def crowded(n):
    return np.vstack([uniform(n - n // 3), 10 + uniform(n // 3, seed=1) / 6])


@pytest.mark.parametrize(
    ("sites", "reach", "shape", "warns"),
    [
        (uniform(70), 2, np.positive, False),
        (uniform(25), 1, np.exp, False),
        (crowded(180), 1, np.exp, False),
        (uniform(150) * [1, 0.02], 0.5, np.square, False),
        (uniform(100), 1, lambda z: z + uniform(100)[:, 0] / 3, True),
    ],
)
def test_a_mean_is_as_derived(sites, reach, shape, warns):
    values = shape(gaussian(sites, reach, 1)[0])
    result = geoboot.mean(points(sites, z=values), "z")
    assert_as_dense(result, [Dense(sites).mean(values)])
    assert bool(result.warnings) == warns


@pytest.mark.parametrize(("n", "varying"), [(60, 0), (200, 0), (200, 2)])
def test_a_regression_is_as_derived(n, varying):
    """Above 129 sites there is detail finer than the eigenbasis, which a rough covariate meets."""
    sites = crowded(n)
    smooth, slope = gaussian(sites, 8, 2, seed=2)
    rough, noise = gaussian(sites, 1e-3, 2, seed=3)
    response = gaussian(sites, 2, 1)[0] + np.exp(noise / 2) + varying * slope * rough
    result = geoboot.regress(points(sites, z=response, a=smooth, b=rough), "z ~ a + b")
    rows = list(Dense(sites).regression(np.column_stack([np.ones(n), smooth, rough]), response))
    assert_as_dense(result, rows)
    assert (rows[2]["moved"] == 1) == bool(varying)


def test_the_correlations_and_the_joint_test_are_as_derived():
    sites = uniform(200)
    a, noise = gaussian(sites, 3, 2)
    design = np.column_stack([np.ones(200), a, a + gaussian(sites, 1e-3, 1, seed=2)[0]])
    response = noise + gaussian(sites, 1e-3, 1, seed=3)[0]
    result = geoboot.regress(points(sites, z=response, a=a, b=design[:, 2]), "z ~ a + b")
    dense, hat = Dense(sites), np.linalg.pinv(design)
    influence = hat.T * (response - design @ hat @ response)[:, None]
    covariance = dense.covariance(influence)
    rescaling = result.standard_error.to_numpy() / np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(result.covariance, covariance * np.outer(rescaling, rescaling))

    slopes = dense.covariance(influence[:, 1:])
    errors = np.sqrt(np.diag(slopes))
    root = np.linalg.inv(linalg.sqrtm(slopes / np.outer(errors, errors))) / errors[:, None]
    mixing, statistic = np.vstack([[0, 0], root]), 0
    rows = dense.regression(design, response, mixing)
    for estimate, row in zip(mixing.T @ hat @ response, rows, strict=True):
        df = 1 / row["inverse_df"]
        scale = half_widths(row)[int(estimate < 0)] / stats.t.ppf(0.975, df)
        statistic += stats.norm.ppf(stats.t.sf(abs(estimate) / scale, df)) ** 2
    assert result.joint_test().statistic == pytest.approx(statistic, rel=1e-6)


def test_a_high_quantile_is_read_off_the_skewed_interval_of_its_share():
    sites = uniform(250)
    values = gaussian(sites, 2, 1)[0]
    share = Dense(sites).mean(1.0 * (values > np.quantile(values, 0.8)))
    steps = (np.array([share["low"], share["high"]]) - 0.2) / (0.8 * 0.2)
    expected = np.quantile(values, special.expit(special.logit(0.8) + steps), method="inverted_cdf")
    result = geoboot.quantile(points(sites, z=values), "z", 0.8)
    np.testing.assert_allclose(result.confidence_interval, expected)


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
