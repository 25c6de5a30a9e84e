"""The working correlations are valid ones, however unevenly the sites are spread."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from geoboot.methods.calibrated.kernels import FAMILIES, REACHES, correlations
from tests.methods.calibrated.fields import stations


def plots(count, width, n, rng):
    """Sites in some small plots along the diagonal of the unit square."""
    return np.linspace(0, 1 - width, count)[np.arange(n) % count, None] + width * rng.random((n, 2))


@settings(max_examples=8)
@given(st.integers(2, 40), st.floats(-7, -0.5), st.integers(0, 100))
@example(2, -4, 0)
def test_every_kernel_is_positive_semidefinite(count, log_width, seed):
    sites = plots(count, 10**log_width, 200, np.random.default_rng(seed))
    for matrix in correlations(cdist(sites, sites), np.full(200, 1 / 200)):
        assert np.linalg.eigvalsh(matrix)[0] > -1e-10


def test_every_kernel_has_the_mean_correlation_of_its_reach():
    sites = np.random.default_rng(0).random((200, 2))
    matrices = correlations(cdist(sites, sites), np.full(200, 1 / 200))
    means = [matrix[np.triu_indices(200, 1)].mean() for matrix in matrices]
    np.testing.assert_allclose(means, np.tile(REACHES, len(FAMILIES)), rtol=0.05)


@pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")
@pytest.mark.parametrize("width", [1e-3, 1e-4, 1e-6])
def test_independent_values_in_two_distant_plots_get_about_the_ordinary_error(width):
    rng = np.random.default_rng(0)
    data = stations(plots(2, width, 600, rng), value=rng.normal(size=(600, 50)).T)
    result = data.spboot.mean("value", dim="station")
    assert np.median(result.standard_error) == pytest.approx(600**-0.5, rel=0.15)
