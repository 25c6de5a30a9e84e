"""The working correlations are valid ones, however unevenly the sites are spread."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import special
from scipy.spatial.distance import cdist

from geoboot.methods.calibrated.constants import FAMILIES
from geoboot.methods.calibrated.kernels import Kernels, kernel
from tests.methods.calibrated.fields import stations


def plots(count, width, n, rng):
    """Sites in some small plots along the diagonal of the unit square."""
    return np.linspace(0, 1 - width, count)[np.arange(n) % count, None] + width * rng.random((n, 2))


def kernel_matrices(sites):
    distances = cdist(sites, sites)
    return Kernels.between(distances, np.full(len(sites), 1 / len(sites))).at(distances)


@settings(max_examples=8)
@given(st.integers(2, 40), st.floats(-7, -0.5), st.integers(4, 256), st.integers(0, 100))
@example(1, -0.01, 256, 0)
def test_the_quick_products_are_those_of_the_whole_matrices(count, log_width, n, seed):
    rng = np.random.default_rng(seed)
    sites, vectors = plots(count, 10**log_width, n, rng), rng.normal(size=(n, 5)) / n**0.5
    kernels, whole = Kernels.between(cdist(sites, sites), np.full(n, 1 / n)), kernel_matrices(sites)
    covariances, triangles = vectors.T @ whole @ vectors, kernels.triangles()
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    np.testing.assert_allclose(kernels.variances(vectors), variances, atol=1e-8)
    np.testing.assert_allclose(triangles.covariances(vectors), covariances, atol=1e-12)
    np.testing.assert_allclose(triangles.times(vectors[:, 0]), whole @ vectors[:, 0], atol=1e-12)
    own = triangles.variances(slice(3, 5), np.array([vectors, 2 * vectors]))
    np.testing.assert_allclose(own, variances[3:5] * [[1], [4]], atol=1e-12)


@settings(max_examples=8)
@given(st.integers(2, 40), st.floats(-7, -0.5), st.integers(0, 100))
@example(2, -4, 0)
def test_every_kernel_is_positive_semidefinite(count, log_width, seed):
    sites = plots(count, 10**log_width, 200, np.random.default_rng(seed))
    for matrix in kernel_matrices(sites):
        assert np.linalg.eigvalsh(matrix)[0] > -1e-10


def test_every_kernel_has_its_mean_correlation():
    sites = np.random.default_rng(0).random((200, 2))
    matrices = kernel_matrices(sites)
    means = [matrix[np.triu_indices(200, 1)].mean() for matrix in matrices]
    np.testing.assert_allclose(means, np.tile(np.geomspace(0.001, 0.6, 12), 4), rtol=0.05)


@pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")
@pytest.mark.parametrize("width", [1e-3, 1e-4, 1e-6])
def test_independent_values_in_two_distant_plots_get_about_the_ordinary_error(width):
    rng = np.random.default_rng(0)
    data = stations(plots(2, width, 600, rng), value=rng.normal(size=(600, 50)).T)
    result = data.spboot.mean("value", dim="station")
    assert np.median(result.standard_error) == pytest.approx(600**-0.5, rel=0.15)


def test_the_kernels_are_the_usual_functions():
    lags = np.array([0.01, 0.5, 0.9, 3, 20])
    matern = 2**-1.5 / special.gamma(2.5) * lags**2.5 * special.kv(2.5, lags)
    spherical = np.where(lags < 1, 1 - 1.5 * lags + 0.5 * lags**3, 0)
    expected = [np.exp(-lags), spherical, matern, np.exp(-(lags**2))]
    np.testing.assert_allclose([kernel(each, lags) for each in FAMILIES], expected, atol=1e-14)
