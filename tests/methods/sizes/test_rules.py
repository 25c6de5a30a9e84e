"""The size rules: their formulas, their accuracy, and what must not change them."""

import itertools

import geopandas as gpd
import numpy as np
import pytest
import scipy.ndimage
import shapely
import xarray as xr

import geoboot
from geoboot import GeobootError, GeobootWarning, Subsampling
from geoboot.core.sites import Lattice
from geoboot.core.units import SIZE_RULES, Units
from geoboot.methods.base import _BY_SHORT_NAME
from geoboot.methods.sizes import SizedMethod
from geoboot.methods.sizes.plateau import variances_with_edges

SIZED = sorted(key for key, kind in _BY_SHORT_NAME.items() if issubclass(kind, SizedMethod))

pytestmark = pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")


def fields(shape, rate=1.0, runs=1):
    """Model E of Nordman and Lahiri (2004), and the variance of its mean."""
    x, y = (np.exp(-rate * np.abs(np.subtract.outer(*[np.arange(n)] * 2))) for n in shape)
    white = np.random.default_rng(5).normal(size=(runs, *shape))
    values = np.linalg.cholesky(x) @ white @ np.linalg.cholesky(y).T
    return xr.DataArray(values, dims=("run", "x", "y")), x.mean() * y.mean()


def points(xy, reach=1.0):
    covariance = geoboot.Covariance("exponential", partial_sill=1, range=reach)
    values = geoboot.simulate(xy, covariance, rng=2)
    return gpd.GeoDataFrame({"z": values}, geometry=gpd.points_from_xy(*xy.T))


def subsampled(values, size):
    means = np.lib.stride_tricks.sliding_window_view(values, (size, size)).mean(axis=(2, 3))
    return size**2 * means.var()


@pytest.mark.parametrize("shape", [(30,), (7, 9), (4, 5, 6)])
def test_the_correlogram_gives_the_variance_from_all_squares(shape):
    ndim, values = len(shape), np.random.default_rng(0).normal(size=shape)
    sites = Lattice(np.ones(shape, bool), np.ones(ndim), np.zeros(ndim), Units.plain(ndim))
    sums = scipy.ndimage.convolve(np.pad(values, 3), np.ones((3,) * ndim), mode="constant")
    found = variances_with_edges(sites, values.reshape(-1, 1), 3)
    assert found == pytest.approx(np.sum(sums**2) / 3**ndim)


@pytest.mark.parametrize(("overlap", "k0"), [(True, 4 / 9), (False, 1)])
def test_the_plugin_rule_is_that_of_section_7(overlap, k0):
    for field in fields((30, 42), runs=2)[0]:

        def variance(size, field=field):
            return field.spboot.mean(method=Subsampling(size, overlap)).standard_error ** 2

        # The pilots are 0.5 * 1260 ** (1 / 4) and 0.5 * 1260 ** (1 / 6), in whole cells.
        bias = 2 * 2 * (variance(4) - variance(2))
        expected = round((1260 * bias**2 / (2 * k0 * variance(3) ** 2)) ** 0.25)
        assert field.spboot.block_size(method=Subsampling("plugin", overlap)).size == expected


def test_the_empirical_rule_is_that_of_section_7():
    for field in fields((20, 24), rate=1.5, runs=3)[0]:
        values = field.to_numpy()
        parts = [values[x : x + 7, y : y + 7] for x, y in itertools.product(range(14), range(18))]
        errors = [
            np.mean([(subsampled(part, size) - subsampled(values, 7)) ** 2 for part in parts])
            for size in range(1, 7)
        ]
        expected = round((1 + np.argmin(errors)) * (480 / 49) ** 0.25)
        found = field.spboot.block_size(method="subsample", rule="empirical", subregion=7)
        assert found.size == expected


@pytest.mark.parametrize("kind", [Subsampling, geoboot.BlockBootstrap])
def test_auto_is_near_the_best_fixed_size(kind):
    maps, true = fields((30, 42), runs=40)

    def error(size):
        found = maps.spboot.mean(method=kind(size), n_resamples=2, rng=0).standard_error
        return float(((found**2 / true - 1) ** 2).mean())

    assert error("auto") < 1.5 * min(map(error, (5, 7, 9)))


@pytest.mark.parametrize("rule", SIZE_RULES)
@pytest.mark.parametrize("method", SIZED)
def test_a_size_scales_with_the_units_whatever_the_order(method, rule):
    sites = points(np.random.default_rng(1).uniform(0, 12, (150, 2)))
    moved = sites.set_geometry(sites.affine_transform([304.8, 0, 0, 304.8, 5e6, 4e5]))
    moved = moved.assign(z=1e3 * moved.z + 1e6).sample(frac=1, random_state=0)
    first, second = (
        geoboot.block_size(data, "z", rule=rule, method=method) for data in (sites, moved)
    )
    assert second.size == pytest.approx(304.8 * np.array(first.size), rel=1e-6)

    field = fields((16, 20))[0][0]
    metres = field.assign_coords(x=5e6 + 30.0 * np.arange(16), y=-30.0 * np.arange(20)[::-1])
    first, second = (geoboot.block_size(data, rule=rule, method=method) for data in (field, metres))
    assert second.size == pytest.approx(30 * np.array(first.size), rel=1e-6)
    assert (
        metres.spboot.mean(method=type(second.method)(rule), rng=0, n_resamples=9).method.size
        == second.size
    )
    assert second.curve["chosen"].sum() == 1
    assert second.curve["size"].is_monotonic_increasing


@pytest.mark.parametrize("rule", SIZE_RULES)
def test_thin_and_ragged_regions_get_a_size_that_fits(rule):
    bend = shapely.LineString([(0, 0), (15, 12), (30, 0), (45, 12)]).buffer(2)
    xy = np.random.default_rng(1).uniform(-2, (47, 14), (900, 2))
    sites = points(xy[shapely.contains_xy(bend, xy)])
    result = sites.spboot.mean("z", region=bend, method=Subsampling(rule, shape="square"))
    again = sites.spboot.mean("z", region=bend, method=result.method)
    assert result.method.size < 4
    assert again.standard_error == pytest.approx(result.standard_error)


def test_a_strip_gets_subsamples_longer_than_it_is_wide():
    along, across = fields((300, 3), rate=0.3)[0][0].spboot.block_size(method="subsample").size
    assert across == 3
    assert along > 6


def test_a_callable_gets_its_size_from_its_own_dependence():
    smooth = fields((36, 36), rate=0.5)[0][0]
    data = xr.Dataset({"smooth": smooth, "rough": fields((36, 36), rate=9)[0][0]})
    sizes = [
        data.spboot.estimate(
            lambda rows, name=name: rows[name].mean(), method="subsample", n_resamples=9
        ).method.size
        for name in ("rough", "smooth")
    ]
    assert 4 <= sizes[0] < sizes[1]


def test_a_tuned_rule_warns_of_too_large_a_size():
    with pytest.warns(GeobootWarning, match="Use size='6 cells' or less"):
        found = fields((14, 18), rate=0.2)[0][0].spboot.block_size(
            method="subsample", rule="plugin", pilots=(0.2, 1)
        )
    assert 6 < found.size <= 14


def test_a_trend_is_reported():
    field = fields((30, 30))[0][0] + xr.DataArray(np.arange(30) / 3, dims="x")
    with pytest.warns(GeobootWarning, match="a trend, reaches further"):
        field.spboot.block_size(method="subsample")


def test_the_curve_is_the_standard_error_at_each_size_and_is_plotted():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    field = fields((20, 24))[0][0]
    choice = field.spboot.block_size(method="subsample")
    for size, error, chosen in choice.curve.itertuples(index=False):
        assert field.spboot.mean(method=Subsampling(size)).standard_error == pytest.approx(error)
        assert chosen == (size == choice.size)
    ax = choice.plot()
    assert list(ax.lines[1].get_xdata()) == [choice.size]
    assert "<-" in repr(choice)
    pyplot.close(ax.figure)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": "best"}, "'volatility'"),
        ({"method": "auto"}, "no size"),
        ({"pilots": (1, 1)}, "rule='plugin'"),
        ({"rule": "plugin", "pilots": (0, 1)}, "two numbers"),
        ({"rule": "empirical", "subregion": "auto"}, "subregion"),
        ({"rule": "empirical", "subregion": 99, "method": "subsample"}, "or less"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(GeobootError, match=message):
        fields((12, 12))[0][0].spboot.block_size(**options)
