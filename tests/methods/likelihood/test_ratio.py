import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from geoboot.methods.likelihood.ratio import log_ratio


def primal(sums):
    """Minus log R by maximising over the probabilities themselves (equation 3.3)."""
    count = sums.shape[1]
    rows = np.vstack([np.ones(count), sums])
    target = np.eye(len(rows))[0] * count
    found = optimize.minimize(
        lambda scaled: -np.log(scaled).sum(),
        np.ones(count),
        jac=lambda scaled: -1 / scaled,
        bounds=[(1e-9, None)] * count,
        constraints={"type": "eq", "fun": lambda x: rows @ x - target, "jac": lambda x: rows},
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return found.fun


def zero_is_interior(sums):
    """Whether strictly positive weights balance the sums, by linear programming."""
    count = sums.shape[1]
    found = optimize.linprog(np.ones(count), A_eq=sums, b_eq=np.zeros(len(sums)), bounds=(1, None))
    return found.status == 0


@pytest.mark.parametrize("width", [1, 2, 4])
def test_equals_a_direct_constrained_maximisation(width):
    sums = np.random.default_rng(width).normal(0.3, 1, (5, width, 25))
    values, _ = log_ratio(sums)
    np.testing.assert_allclose(values, [primal(each) for each in sums], rtol=1e-7)


@settings(max_examples=100)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 9))
def test_is_finite_just_when_zero_is_inside_the_hull(seed, width, count):
    # Small whole numbers put zero on edges and corners, and make ties and dependent rows.
    sums = np.random.default_rng(seed).integers(-2, 3, (width, count)).astype(float)
    value = log_ratio(sums[None])[0][0]
    assert np.isfinite(value) == zero_is_interior(sums)
    assert value >= -1e-12


@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-9])
def test_is_exact_close_to_the_edge_of_the_hull(gap):
    share = gap / (1 + gap)
    value = log_ratio(np.array([[[-gap, 1.0]]]))[0][0]
    assert value == pytest.approx(-np.log(4 * share * (1 - share)))


def test_ignores_the_scale_of_each_equation_and_empty_blocks():
    sums = np.random.default_rng(0).normal(0.2, 1, (3, 40))
    scaled = sums * np.array([[1e-12], [1], [1e12]])
    padded = np.hstack([scaled, np.zeros((3, 7))])
    assert log_ratio(padded[None])[0] == pytest.approx(log_ratio(sums[None])[0])


def test_a_bad_start_or_a_bad_neighbour_changes_nothing():
    sums = np.random.default_rng(1).normal(0.2, 1, (3, 2, 30))
    expected = log_ratio(sums)[0]
    sums[1], sums[2, 0, 0] = np.abs(sums[1]), np.nan
    values, _ = log_ratio(sums, np.full((3, 2), 50.0))
    np.testing.assert_allclose(values, [expected[0], np.inf, np.inf])
