"""A raster gets the same interval and warnings whether it is read whole or summed."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import geoboot
from tests.catalogue import quiet

pytestmark = quiet


def layers(rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(4, rows, columns))

    def patches(count):
        coarse = ndimage.gaussian_filter(rng.normal(size=(64, 64)), 64 / count, mode="wrap")
        return ndimage.zoom(coarse / coarse.std(), (rows / 64, columns / 64), order=1)

    smooth, a, b = patches(7), patches(40) + noise[0], patches(30) + noise[1]
    kind = np.digitize(a, [-1, 1])
    lone = np.where(a > 0, 1, 2)
    lone[3, 5] = 0
    variables = {
        "smooth": smooth,
        "a": a,
        "b": a / 2 + b,
        "error": patches(30),
        "positive": np.exp(b / 2),
        "near_zero": noise[2]
        - noise[2].mean(axis=1, keepdims=True)
        + 0.5 / np.sqrt(rows * columns),
        "wet": b > 1,
        "kind": kind,
        "mapped": np.digitize(a + noise[3] / 2, [-1, 1]),
        "edge": np.where(np.arange(columns) < columns // 6, 3, kind),
        "lone": lone,
        "level": np.full_like(a, 2.5),
        "never": np.zeros_like(a, bool),
        "line": 1 + 2 * a,
    }
    return xr.Dataset({name: (("y", "x"), values) for name, values in variables.items()})


#: Every statistic that can be summed, and every warning that such a statistic gives.
CALLS = {
    "mean": ("mean", "a"),
    "share": ("mean", "wet"),
    "trend": ("mean", "smooth"),
    "constant": ("mean", "level"),
    "share of none": ("mean", "never"),
    "variance": ("var", "a"),
    "ratio": ("ratio", "a", "positive"),
    "ratio near zero": ("ratio", "positive", "near_zero"),
    "correlation": ("corr", "a", "b"),
    "slope": ("regress", "b ~ a"),
    "smooth covariate": ("regress", "error ~ smooth"),
    "no intercept": ("regress", "error ~ 0 + smooth + a"),
    "categories": ("regress", "b ~ smooth + C(kind)"),
    "category of one cell": ("regress", "b ~ C(lone)"),
    "constant response": ("regress", "level ~ a"),
    "exact fit": ("regress", "line ~ a"),
    "errors": ("accuracy", "a", "b"),
    "perfect map": ("accuracy", "a", "a"),
    "classes": ("accuracy", "kind", "mapped"),
    "perfect classes": ("accuracy", "edge", "edge"),
    "smooth function": (
        "estimate",
        geoboot.SmoothFunction(lambda m: m[0] * m[1]),
        ["wet", "positive"],
    ),
}


def call(data, name, **options):
    function, *arguments = CALLS[name]
    return getattr(data.spboot, function)(*arguments, **options)


def assert_alike(summed, whole, tolerance):
    """The limits agree to a share of the interval's length."""
    assert list(summed.diagnostics["code"]) == list(whole.diagnostics["code"])
    ours, theirs = (each.to_frame() for each in (summed, whole))
    length = theirs["high"] - theirs["low"]
    for column in ("estimate", "standard_error", "low", "high"):
        gap = (ours[column] - theirs[column]).abs()
        assert (gap <= tolerance * length + 1e-12).all(), (column, list(gap / length))


@pytest.fixture(scope="module")
def past_the_threshold():
    return layers(1025, 1024)


@pytest.mark.parametrize("name", CALLS)
def test_one_more_row_changes_neither_interval_nor_warnings(past_the_threshold, name):
    data = past_the_threshold
    assert_alike(call(data, name), call(data.isel(y=slice(1024)), name), 0.05)


@pytest.mark.parametrize("name", CALLS)
def test_sums_give_the_messages_of_the_cells(summed, name):
    data = layers(256, 256)
    ours, theirs = summed(lambda: call(data.chunk(100), name)), call(data, name)
    assert ours.warnings == theirs.warnings
    assert_alike(ours, theirs, 0.01)


@pytest.mark.parametrize("name", ["ratio", "smooth covariate", "no intercept", "categories"])
def test_sums_with_gaps_and_weights(summed, name):
    data = layers(256, 256)
    data = data.where(data["smooth"] < 1.2).assign_coords(y=np.linspace(30, 40, 256))
    data = data.assign_coords(x=np.linspace(0, 12, 256)).rename(x="lon", y="lat")
    assert_alike(summed(lambda: call(data, name)), call(data, name), 0.05)


@pytest.mark.parametrize(
    "method",
    [
        geoboot.BlockBootstrap("32 cells", interval="normal"),
        geoboot.Subsampling("32 cells"),
        geoboot.WildBootstrap("32 cells"),
        geoboot.WildBootstrap("32 cells", interval="studentized"),
    ],
    ids=["block", "subsample", "wild", "studentized"],
)
@pytest.mark.parametrize("name", ["mean", "ratio", "smooth covariate", "classes"])
def test_the_published_methods_treat_sums_alike(summed, method, name):
    data = layers(256, 256)
    ours = summed(lambda: call(data, name, method=method, rng=0, n_resamples=99))
    theirs = call(data, name, method=method, rng=0, n_resamples=99)
    assert list(ours.diagnostics["code"]) == list(theirs.diagnostics["code"])
    # The block bootstrap's error has the Monte Carlo noise of two runs of 99 resamples.
    tolerance = 0.3 if isinstance(method, geoboot.BlockBootstrap) else 0.02
    np.testing.assert_allclose(ours.standard_error, theirs.standard_error, tolerance)


@pytest.mark.parametrize("seed", range(4))
def test_sparse_coarse_cells_do_not_count_as_full_ones(summed, seed):
    data = layers(256, 256, seed)
    chance = 1 / (1 + np.exp(-2 * data["smooth"]))
    data = data[["a", "b"]].where(np.random.default_rng(seed).random((256, 256)) < chance)
    assert_alike(summed(lambda: call(data, "slope"), into=2**12), call(data, "slope"), 0.08)


@pytest.mark.parametrize("name", ["smooth covariate", "no intercept"])
@pytest.mark.parametrize(
    "method",
    ["auto", "subsample", geoboot.WildBootstrap("8 cells", interval="studentized")],
    ids=str,
)
def test_sums_over_single_cells_change_nothing(summed, method, name):
    data, options = layers(64, 64), {"method": method, "rng": 0, "n_resamples": 99}
    ours = summed(lambda: call(data, name, **options), above=100)
    assert_alike(ours, call(data, name, **options), 1e-7)


def test_collinear_terms_are_named_on_sums_too(summed):
    with pytest.raises(geoboot.GeobootError, match="'a', 'line' are collinear"):
        summed(lambda: layers(256, 256).spboot.regress("b ~ a + line"))
