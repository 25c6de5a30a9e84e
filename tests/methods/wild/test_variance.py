"""Kernels, the closed-form variance and the fields, against direct readings of the formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geoboot.core.errors import GeobootError
from geoboot.core.sites import Lattice, Points
from geoboot.core.units import Units
from geoboot.methods.wild import cells, draws, variance
from geoboot.methods.wild.fields import gaussian_field, pool_sites
from geoboot.methods.wild.kernels import KERNELS, Kernel
from geoboot.methods.wild.variance import kernel_covariance, kernel_variances


def points(coordinates):
    return Points(coordinates, Units.plain(coordinates.shape[1]))


def lattice(mask, spacing):
    return Lattice(mask, np.array(spacing, float), np.zeros(mask.ndim), Units.plain(mask.ndim))


def matrix(sites, lengths, kernel):
    return kernel.between(sites.coordinates / lengths, sites.coordinates / lengths)


def smooth_and_rough(coordinates, rng):
    """Centred noise, a long wave and a short one; and the shares."""
    n, ndim = coordinates.shape
    waves = np.sin(coordinates @ (rng.normal(size=(ndim, 2)) * [8, 40]))
    values = np.column_stack([rng.normal(size=n), waves])
    return np.column_stack([values - values.mean(axis=0), np.ones(n)]) / n


def test_trapezoid_is_the_self_convolution_of_the_taper():
    t = (np.arange(4000) + 0.5) / 4000
    taper = np.minimum(np.minimum(t, 1 - t) / 0.43, 1)
    expected = np.correlate(taper, taper, "full")[3999:] / (taper @ taper)
    assert Kernel("trapezoid").profile(np.arange(4000) / 4000) == pytest.approx(expected, abs=1e-6)


def test_kernels_match_their_textbook_forms():
    x = np.linspace(0, 1.5, 61)
    rest = np.maximum(1 - x, 0)
    parzen = np.where(x < 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * rest**3)
    assert Kernel("parzen").profile(x) == pytest.approx(parzen)
    assert Kernel("bartlett").profile(x) == pytest.approx(rest)
    assert Kernel("wendland")([0.6 * x, -0.8 * x]) == pytest.approx(rest**4 * (4 * x + 1))
    assert Kernel("bartlett")([x, -x]) == pytest.approx(rest**2)
    curvatures = [Kernel(name).curvature for name in KERNELS[1:]]
    assert curvatures == pytest.approx([1, 6, 10, 1.421223], rel=1e-3)


def test_the_quadratic_spectral_kernel_is_the_transform_of_a_parabola():
    """Its curvature, above, and its square's integral of 1 are those of Andrews (1991)."""
    kernel, x = Kernel("quadratic_spectral"), np.array([0, 1e-3, 0.003, 0.3, 1, 2.5, 20])
    t = (np.arange(20_000) + 0.5) / 20_000
    expected = np.mean(1.5 * (1 - t**2) * np.cos(1.2 * np.pi * x[:, None] * t), axis=1)
    assert kernel.profile(x) == pytest.approx(expected, abs=1e-7)
    assert kernel.square_integral(1) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("shape", [(64,), (8, 8), (5, 5, 5)])
def test_no_values_have_a_negative_variance(name, shape):
    """The 8 x 8 grid at size sqrt(2) is where a radial Bartlett kernel fails."""
    sites = lattice(np.ones(shape, bool), [1] * len(shape))
    for size in (2**0.5, 2.5, 7):
        assert np.linalg.eigvalsh(matrix(sites, size, Kernel(name))).min() > -1e-12


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(
    st.integers(1, 3),
    st.sampled_from(KERNELS),
    st.floats(0.02, 3),
    st.booleans(),
    st.integers(0, 999),
)
def test_exact_paths_equal_the_double_sum(ndim, name, size, gridded, seed):
    rng = np.random.default_rng(seed)
    if gridded:
        shape = [(701,), (31, 22), (7, 9, 11)][ndim - 1]
        sites = lattice(rng.random(shape) < 0.7, rng.uniform(0.5, 2, ndim) / shape)
    else:
        sites = points(rng.random((400, ndim))[rng.integers(400, size=450)])
    values, lengths = rng.normal(size=(sites.n, 3)), size * rng.uniform(0.5, 1, ndim)
    kernel = Kernel(name, 1 + seed % 2)
    expected = values.T @ matrix(sites, lengths, kernel) @ values
    assert kernel_covariance(sites, values, lengths, kernel) == pytest.approx(expected, abs=1e-8)
    assert kernel_variances(sites, values, lengths, kernel) == pytest.approx(np.diag(expected))


DESIGNS = {
    "uniform": lambda rng, n, d: rng.random((n, d)),
    "repeated": lambda rng, n, d: rng.random((40, d))[rng.integers(40, size=n)],
    "clusters": lambda rng, n, d: (
        rng.random((25, d))[rng.integers(25, size=n)] + rng.normal(0, 0.005, (n, d))
    ),
    "town and country": lambda rng, n, d: np.vstack(
        [rng.random((n // 2, d)), rng.normal(0.4, 0.05, (n // 2, d))]
    ),
}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    ("ndim", "size", "kernel"),
    [
        (1, 0.02, Kernel("bartlett")),
        (2, 0.1, Kernel("trapezoid")),
        (2, 0.1, Kernel("bartlett")),
        (2, 0.15, Kernel("wendland")),
        (2, 0.1, Kernel("parzen", 2)),
        (3, 0.25, Kernel("trapezoid")),
        (1, 0.02, Kernel("quadratic_spectral")),
        (2, 0.05, Kernel("quadratic_spectral")),
        (3, 0.15, Kernel("quadratic_spectral")),
    ],
)
def test_binned_standard_error_is_within_one_percent(design, ndim, size, kernel, monkeypatch):
    """At the coarsest grid, and in many slabs, as a very large sample would have them."""
    rng = np.random.default_rng(1)
    sites, lengths = points(DESIGNS[design](rng, 3000, ndim)), np.full(ndim, size)
    values = smooth_and_rough(sites.coordinates, rng)
    exact = kernel_covariance(sites, values, lengths, kernel)
    monkeypatch.setattr(variance, "EXACT_SITES", 0)
    monkeypatch.setattr(cells, "_CHEAP_NODES", 1)
    monkeypatch.setattr(cells, "_SLAB_ELEMENTS", 5000)
    binned = kernel_covariance(sites, values, lengths, kernel)
    scale = np.sqrt(np.diag(exact))
    assert np.sqrt(np.diag(binned)) == pytest.approx(scale, rel=0.01)
    assert np.abs((binned - exact) / np.outer(scale, scale)).max() < 0.02


def test_many_points_on_a_grid_match_the_exact_transform():
    rng = np.random.default_rng(2)
    grid = lattice(rng.random((300, 300)) < 0.8, [1 / 300] * 2)
    values = smooth_and_rough(grid.coordinates, rng)
    for size in (0.004, 0.02, 0.3, 2):
        arguments = values, np.full(2, size), Kernel("trapezoid")
        exact = kernel_variances(grid, *arguments)
        binned = kernel_variances(points(grid.coordinates + 5e6), *arguments)
        assert np.sqrt(binned) == pytest.approx(np.sqrt(exact), rel=0.01)


def test_a_size_below_every_distance_leaves_the_diagonal():
    rng = np.random.default_rng(3)
    sites, values = points(rng.random((6000, 2))), rng.normal(size=(6000, 2))
    covariance = kernel_covariance(sites, values, np.full(2, 1e-8), Kernel("parzen"))
    assert covariance == pytest.approx(values.T @ values)
    with pytest.raises(GeobootError, match="too small"):
        kernel_covariance(sites, values, np.full(2, 1e-12), Kernel("parzen"))


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("gridded", [False, True])
def test_multipliers_have_the_kernel_as_their_correlation(name, power, gridded):
    rng = np.random.default_rng(4)
    sites = (
        lattice(rng.random((6, 5)) < 0.8, [1, 1]) if gridded else points(rng.random((25, 2)) * 5)
    )
    lengths, kernel = np.array([4.0, 2.5]), Kernel(name, power)
    drawn = draws.multipliers(gaussian_field(sites, lengths, kernel), kernel, rng, 12000)
    assert drawn @ drawn.T / 12000 == pytest.approx(
        matrix(sites, lengths, kernel), abs=0.06 * power**1.5
    )
    assert np.mean(drawn**3) == pytest.approx(8**0.5 * (power - 1), abs=0.25)


@pytest.mark.parametrize("gridded", [False, True])
def test_large_fields_of_a_kernel_with_no_end_give_the_same_variance(gridded):
    rng, kernel = np.random.default_rng(5), Kernel("quadratic_spectral")
    grid = lattice(rng.random((60, 60)) < 0.7, [1 / 60] * 2)
    sites, lengths = grid if gridded else points(rng.random((2500, 2))), np.full(2, 0.2)
    values = smooth_and_rough(sites.coordinates, rng)[:, [0, 1, 3]]
    sums = gaussian_field(sites, lengths, kernel).draw(rng, 1500).T @ values
    exact = kernel_variances(sites, values, lengths, kernel)
    assert sums.std(axis=0) == pytest.approx(np.sqrt(exact), rel=0.06)


@pytest.mark.parametrize("name", [name for name in KERNELS if Kernel(name).compact])
@pytest.mark.parametrize(("ndim", "size"), [(1, 0.001), (2, 0.4)])
def test_fields_without_a_matrix_give_the_same_variance(name, ndim, size):
    rng = np.random.default_rng(5)
    sites, lengths = points(rng.random((2500, ndim))), np.full(ndim, size)
    values = smooth_and_rough(sites.coordinates, rng)[:, [0, 1, 3]]
    weights = gaussian_field(sites, lengths, Kernel(name)).weights
    assert weights.nnz < sites.n**2
    exact = kernel_variances(sites, values, lengths, Kernel(name))
    assert np.linalg.norm(weights.T @ values, axis=0) == pytest.approx(np.sqrt(exact), rel=0.02)


def test_pooled_sites_give_the_same_variance():
    rng = np.random.default_rng(6)
    sites, lengths = lattice(np.ones((250, 250), bool), [0.004] * 2), np.full(2, 0.25)
    values = smooth_and_rough(sites.coordinates, rng)
    merged, pool = pool_sites(sites, lengths)
    assert merged.n < sites.n / 10
    pooled = np.column_stack([np.bincount(pool, column) for column in values.T])
    exact = kernel_variances(sites, values, lengths, Kernel("trapezoid"))
    merged_variances = kernel_variances(merged, pooled, lengths, Kernel("trapezoid"))
    assert np.sqrt(merged_variances) == pytest.approx(np.sqrt(exact), rel=0.02)
