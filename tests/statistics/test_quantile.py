import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from geoboot.core.errors import GeobootError
from geoboot.statistics.quantile import Quantile, weighted_quantiles
from tests.statistics.samples import sample_of

LEVELS = np.array([0.01, 0.25, 0.5, 0.9, 0.999])


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(-5, 5), st.floats(0.01, 10)), min_size=1, max_size=30))
def test_weighted_quantiles_extend_the_linear_rule(pairs):
    values, weights = np.array(pairs).T
    equal = weighted_quantiles(values, np.full(len(values), 0.3), LEVELS)
    np.testing.assert_allclose(equal, np.quantile(values, LEVELS), atol=1e-12)

    found = weighted_quantiles(values, weights, LEVELS)
    assert np.all(np.diff(found) >= -1e-12)
    mirrored = -weighted_quantiles(-values[::-1], weights[::-1], 1 - LEVELS)
    np.testing.assert_allclose(mirrored, found, atol=1e-11)
    padded = weighted_quantiles(np.append(values, [-99, 99]), np.append(weights, [0, 0]), LEVELS)
    np.testing.assert_allclose(padded, found, atol=1e-11)


def test_weights_reshape_the_distribution():
    grid = np.linspace(-6, 6, 4001)
    found = weighted_quantiles(grid, stats.norm.pdf(grid), LEVELS[:4])
    np.testing.assert_allclose(found, stats.norm.ppf(LEVELS[:4]), atol=0.02)


@pytest.mark.parametrize("digits", [8, 1])
def test_the_standard_error_is_the_asymptotic_one_with_or_without_ties(digits):
    n, levels = 20_000, np.array([0.1, 0.5, 0.75])
    sample = sample_of(np.random.default_rng(0).normal(size=n).round(digits))
    influence = Quantile(levels).influence(sample)
    expected = np.sqrt(levels * (1 - levels) / n) / stats.norm.pdf(stats.norm.ppf(levels))
    np.testing.assert_allclose(np.linalg.norm(influence, axis=0), expected, rtol=0.12)
    np.testing.assert_allclose(influence.sum(axis=0), 0, atol=1e-10)


def test_heavy_ties_leave_a_positive_finite_error():
    influence = Quantile([0.1, 0.5, 0.99]).influence(sample_of(np.arange(50) > 39))
    assert np.all(np.linalg.norm(influence, axis=0) > 0)
    assert np.abs(influence).max() < 1
    assert not Quantile(0.5).influence(sample_of(np.ones(50))).any()


@pytest.mark.parametrize("levels", [0, 1, 90, np.nan, "median", [], [0.5, 0.5], None])
def test_bad_levels_are_refused(levels):
    with pytest.raises(GeobootError, match="^q"):
        Quantile(levels)
