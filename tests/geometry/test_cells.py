import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geoboot.geometry.cells import CELLS, partition, unit_axes


def cells(sites):
    return partition(unit_axes(sites), np.full(len(sites), 1 / len(sites)))


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 900), st.integers(1, 3), st.sampled_from([0, 1, 5]))
def test_cells_keep_equal_sites_together_whatever_the_order_and_units(seed, n, ndim, decimals):
    rng = np.random.default_rng(seed)
    sites, order = rng.normal(0, 5, (n, ndim)).round(decimals), rng.permutation(n)
    labels = cells(sites)
    distinct = len(np.unique(sites + 0.0, axis=0))
    assert len(np.unique(np.column_stack([sites + 0.0, labels]), axis=0)) == distinct
    assert len(set(labels)) == min(distinct, CELLS)
    np.testing.assert_array_equal(cells(sites[order] * 0.3048 + 1000), labels[order])


@pytest.mark.parametrize("n", [10_000, 100_000])
def test_cells_have_about_equal_weight(n):
    counts = np.bincount(cells(np.random.default_rng(0).normal(size=(n, 2))))
    assert 0.5 < counts.min() / counts.mean() < counts.max() / counts.mean() < 1.6
