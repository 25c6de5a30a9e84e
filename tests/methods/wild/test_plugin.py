"""The sizes that the wild bootstrap picks."""

import warnings

import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr
from scipy import signal

import geoboot
from geoboot import GeobootWarning, WildBootstrap
from geoboot.core.sites import Points
from geoboot.core.units import Units
from geoboot.geometry.lags import lag_grid
from geoboot.methods.wild.kernels import Kernel
from tests.catalogue import strict

pytestmark = strict

RULES = ("auto", "plugin", "empirical", "volatility")


def exponential(places, reach, count, rng):
    model = geoboot.Covariance("exponential", partial_sill=1, range=reach)
    return geoboot.simulate(places, model, size=count, rng=rng)


def frame(places, values):
    return gpd.GeoDataFrame({"y": values}, geometry=shapely.points(places))


@pytest.mark.parametrize("given", [None, 1, 5])
@pytest.mark.parametrize("name", ["trapezoid", "bartlett", "quadratic_spectral"])
def test_plugin_is_the_formula_of_section_6_3(name, given):
    """A moving average over three steps has a correlogram that ends at lag 2."""
    n, reach, kernel = 20_000, given or 2, Kernel(name)
    values = np.convolve(np.random.default_rng(0).normal(size=n + 2), np.ones(3), "valid")
    centred, lags = values - values.mean(), np.abs(np.arange(-2 * reach, 2 * reach + 1))
    covariances = np.array([centred[lag:] @ centred[: n - lag] / n for lag in lags])
    pilot = covariances * np.minimum(2 - lags / reach, 1)
    bias = kernel.curvature * pilot @ lags**kernel.order
    noise = 2 * pilot.sum() ** 2 * kernel.square_integral(1)
    expected = (2 * kernel.order * bias**2 / noise * n) ** (1 / (2 * kernel.order + 1))
    method = WildBootstrap("plugin", name, pilot=given and f"{given} cells")
    result = xr.DataArray(values, dims="step").spboot.mean(method=method)
    # The parabola through the ladder of sizes is off by up to 1.5%, by where its rungs fall.
    rungs = 0.01 if given is None and kernel.compact else 0.015
    assert result.method.size == pytest.approx(expected, rel=rungs)


def test_square_integrals_match_their_closed_forms():
    assert Kernel("bartlett").square_integral(2) == pytest.approx(4 / 9, rel=1e-5)
    assert Kernel("parzen").square_integral(1) == pytest.approx(151 / 280, rel=1e-5)
    lags = np.linspace(-1, 1, 201)
    direct = np.sum(Kernel("wendland")(np.ix_(lags, lags)) ** 2) / 100**2
    assert Kernel("wendland").square_integral(2) == pytest.approx(direct, rel=1e-4)


@pytest.mark.parametrize(
    ("n", "sides", "reach"), [(100, [18], 2), (100, [36], 0.5), (250, [20, 20], 0.8)]
)
def test_auto_is_near_the_best_fixed_size(n, sides, reach):
    warnings.simplefilter("ignore", GeobootWarning)
    rng = np.random.default_rng(1)
    places = rng.random((n, len(sides))) * sides
    values = exponential(places, reach, 200, rng)
    truth = np.exp(-np.linalg.norm(places[:, None] - places, axis=-1) / reach).mean()
    terms = (values - values.mean(axis=1, keepdims=True)) / n
    fixed = [
        np.sum(terms @ Kernel("trapezoid").between(places / size, places / size) * terms, axis=1)
        for size in range(1, 11)
    ]
    axes = {"x": ("site", places[:, 0]), "y": ("site", places[:, -1] * (len(sides) - 1))}
    stations = xr.DataArray(values, dims=("run", "site"), coords=axes)
    chosen = stations.spboot.mean(dim="site", method="wild", n_resamples=2).standard_error ** 2
    errors = np.mean((np.array([*fixed, chosen]) / truth - 1) ** 2, axis=1)
    assert errors[-1] < 1.5 * errors[:-1].min()


@pytest.mark.parametrize("rule", RULES)
def test_a_chosen_size_scales_with_the_units_and_can_be_passed_back(rule):
    rng = np.random.default_rng(2)
    places = rng.random((400, 2)) * 40
    values, order = exponential(places, 0.8, 1, rng)[0], rng.permutation(400)
    first = frame(places, values).spboot.mean("y", method=WildBootstrap(rule), rng=0)
    moved = frame(places[order] * 304.8 + 5e6, values[order] * 7 + 1e6)
    second = moved.spboot.mean("y", method=WildBootstrap(rule))
    assert second.method.size == pytest.approx(first.method.size * 304.8)
    again = frame(places, values).spboot.mean("y", method=first.method, rng=0)
    assert tuple(again.confidence_interval) == tuple(first.confidence_interval)
    choice = frame(places, values).spboot.block_size("y", rule=rule, method="wild")
    assert choice.size == pytest.approx(first.method.size)


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_finds_most_of_the_variance_of_an_autoregression(rule):
    values = signal.lfilter([1], [1, -0.6], np.random.default_rng(3).normal(size=4000))
    result = xr.DataArray(values, dims="step").spboot.mean(method=WildBootstrap(rule))
    assert result.standard_error == pytest.approx(1 / 0.4 / 4000**0.5, rel=0.2)


def test_volatility_ignores_the_flat_curve_below_the_spacing_of_the_sites():
    warnings.filterwarnings("ignore", "The dependence")
    soil, _ = geoboot.datasets.meuse()
    result = soil.spboot.mean("zinc", method=WildBootstrap("volatility"))
    assert result.standard_error > 1.3 * soil.zinc.sem()


def test_a_trend_warns_and_noise_does_not():
    rng = np.random.default_rng(4)
    places = rng.random((60, 2))
    for noise in rng.normal(size=(10, 60)):
        frame(places, noise).spboot.mean("y", method="wild")
    with pytest.warns(GeobootWarning, match="trend"):
        frame(places, 8 * places[:, 0] + noise).spboot.mean("y", method="wild")


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_the_lag_grid_holds_every_pair_once(ndim):
    rng = np.random.default_rng(5)
    places, values = rng.random((200, ndim)), rng.normal(size=200)
    grid = lag_grid(Points(places, Units.plain(ndim)))
    bins = np.floor((places - places.min(axis=0)) / grid.width + 1e-6).astype(int)
    rings = np.abs(bins[:, None] - bins).max(axis=-1)
    expected = np.bincount(rings.ravel(), np.outer(values, values).ravel())
    found = np.bincount(grid.rings, grid.products(grid.sums(values)))
    assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"pilot": 0}, "positive"),
        ({"pilot": (1, 2)}, "one length"),
        ({"pilot": "auto"}, "not a length"),
        ({"pilot": 3, "size": "volatility"}, "has no pilot"),
    ],
)
def test_a_pilot_that_cannot_be_used_is_refused(options, words):
    with pytest.raises(geoboot.GeobootError, match=words):
        WildBootstrap(**options)
