"""Rasters that are summed chunk by chunk, against the same rasters read whole."""

import dask.array as da
import numpy as np
import pytest
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import geoboot
from geoboot import GeobootError, GeobootWarning
from tests.catalogue import assert_same, mean, messages, quiet

pytestmark = quiet


def layers(side=384, seed=0):
    noise = np.random.default_rng(seed).normal(size=(3, side - 13, side))
    a, b, c = 12 * ndimage.gaussian_filter(noise, (0, 3, 3)) + 0.3 * noise
    a[40:90, 100:250] = np.nan
    variables = {"a": 50 + a + b, "b": 5 + b, "c": np.exp(c / 3), "kind": (c > 0) + 1 * (c > 2.5)}
    coordinates = {"lat": 50 - 0.01 * np.arange(side - 13), "lon": 0.01 * np.arange(side)}
    return xr.Dataset({k: (("lat", "lon"), v) for k, v in variables.items()}, coordinates)


CALLS = {
    "mean": lambda data, **options: data.spboot.mean(["a", "b"], **options),
    "var": lambda data, **options: data.spboot.var("a", weights="c", **options),
    "ratio": lambda data, **options: data.spboot.ratio("a", "b", **options),
    "corr": lambda data, **options: data.spboot.corr("a", "b", **options),
    "regress": lambda data, **options: data.spboot.regress(
        "a ~ np.log(c) + lat + C(kind)", **options
    ),
    "accuracy": lambda data, **options: data.spboot.accuracy("b", "c", **options),
    "smooth": lambda data, **options: data.spboot.estimate(
        geoboot.SmoothFunction(lambda m: m[0] * m[1]), ["a", "c"], **options
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_sums_give_the_estimate_and_the_counts_exactly(summed, name):
    data, region = layers(), shapely.Point(1.9, 48.2).buffer(1.8)
    exact = CALLS[name](data, region=region)
    coarse = summed(lambda: CALLS[name](data.chunk(lat=101, lon=150), region=region))
    assert np.asarray(coarse.estimate) == pytest.approx(np.asarray(exact.estimate), rel=1e-8)
    assert np.array_equal([coarse.n, coarse.n_dropped], [exact.n, exact.n_dropped])
    ordinary = [np.asarray(each.ordinary_standard_error) for each in (coarse, exact)]
    assert ordinary[0] == pytest.approx(ordinary[1], rel=1e-4)


@pytest.mark.parametrize(
    "method",
    [
        geoboot.BlockBootstrap("24 cells"),
        geoboot.BlockBootstrap("64 cells", taper=True),
        geoboot.Subsampling("64 cells"),
        geoboot.WildBootstrap("64 cells"),
        geoboot.WildBootstrap("33 cells", kernel="parzen"),
    ],
    ids=repr,
)
def test_the_error_from_sums_is_within_one_percent(summed, method):
    data = layers(768).a
    exact, coarse = mean(data, method=method), summed(lambda: mean(data, method=method))
    assert coarse.standard_error != exact.standard_error
    assert coarse.standard_error == pytest.approx(exact.standard_error, rel=0.01)


@pytest.mark.parametrize("method", ["auto", "block", "subsample", "wild"])
def test_a_size_chosen_on_sums_repeats_the_analysis(summed, method):
    data = layers().a
    first = summed(lambda: mean(data, method=method))
    assert_same(summed(lambda: mean(data, method=first.method)), first)


@pytest.fixture(scope="module")
def large():
    values = np.random.default_rng(0).normal(size=(1030, 1100)).astype("float32").cumsum(axis=1) % 7
    grid = xr.DataArray(values, dims=("y", "x"))
    return grid, mean(grid)


@settings(max_examples=4)
@given(st.integers(90, 1100), st.integers(90, 1100), st.booleans())
def test_chunks_and_layout_in_memory_change_nothing(large, rows, columns, turned):
    grid, clean = large
    grid = grid.T.copy(data=np.ascontiguousarray(grid.values.T)) if turned else grid
    assert_same(mean(grid.chunk(y=rows, x=columns)), clean)


def test_the_default_on_sums_matches_the_default_on_cells(large, summed):
    grid, coarse = large
    whole = summed(lambda: mean(grid), above=2**30)
    assert coarse.standard_error == pytest.approx(whole.standard_error, rel=0.01)


def test_a_dask_raster_is_read_about_once_and_never_held(large):
    import tracemalloc

    reads = []

    def make(block):
        reads.append(block.shape)
        return np.random.default_rng(len(reads)).random(block.shape, "float32")

    lazy = da.empty((4096, 4096), dtype="float32", chunks=512).map_blocks(
        make, meta=np.empty((0, 0), "float32")
    )
    tracemalloc.start()
    result, warned = messages(lambda: mean(xr.DataArray(lazy, dims=("y", "x")), workers=2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.estimate == pytest.approx(0.5, abs=1e-3)
    assert len(reads) <= 64 + 4 and peak < lazy.nbytes / 2
    assert not [each for each in warned if "Dask" in each]


def test_a_pair_that_must_load_says_so_first():
    with pytest.warns(GeobootWarning, match=r"loads 3,264 cells.*0.026\d MB"):
        layers(64).b.chunk(20).spboot.quantile(0.5)
    huge = xr.DataArray(da.zeros((65536, 65536), dtype="float32", chunks=8192), dims=("y", "x"))
    with pytest.raises(GeobootError, match="4,294,967,296 cells.* GB.*coarsen"):
        huge.spboot.quantile(0.5)
    with pytest.raises(GeobootError, match="GB"):
        huge.spboot.mean(method="semiparametric")


def test_data_in_one_corner_get_fine_cells(summed):
    data = layers().b
    corner = data.where((data.lon < 0.3) & (data.lat > 49.7))
    assert_same(summed(lambda: mean(corner)), mean(corner), 1e-4)


def test_bad_values_in_a_large_raster(summed):
    data = layers().b
    with pytest.raises(GeobootError, match="'b' has 2 infinite"):
        summed(
            lambda: mean(data.where((data < data.max()) & (data > data.min()), np.inf).chunk(100))
        )
    with pytest.raises(GeobootError, match="only 0 sites"):
        summed(lambda: mean(data * np.nan))
    with pytest.warns(GeobootWarning, match="constant"):
        assert summed(lambda: mean(data * 0 + 2)).confidence_interval == (2, 2)


def test_a_share_is_bounded_only_if_all_cells_bear_it_out(summed):
    data = (layers().b > 5).astype(float)
    assert summed(lambda: mean(data)).pvalue(1.01) == 0
    data[:3] = 500
    result = summed(lambda: mean(data))
    assert result.confidence_interval.high > result.estimate > 1
