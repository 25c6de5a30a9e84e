"""Subsampling against slow, direct readings of Nordman and Lahiri (2004, section 2.2)."""

import itertools
import re
import warnings

import geopandas as gpd
import numpy as np
import pytest
import scipy.ndimage
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import geoboot
from geoboot import GeobootError, GeobootWarning, Subsampling
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.sites import Lattice
from geoboot.core.units import Axis, Units
from geoboot.statistics.moments import Mean

RING = shapely.box(0, 0, 20, 16) - shapely.box(7, 6, 12, 9) - shapely.Point(20, 16).buffer(4)
TRIANGLE = shapely.Polygon([(0, 0), (1, 0), (0, 1)])
DISC = ((np.indices((19, 19)) - 9) ** 2).sum(axis=0) <= 81

pytestmark = pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")


def grid(values):
    return xr.DataArray(values, dims=("x", "y", "z")[: values.ndim])


def noise(*shape):
    return np.random.default_rng(3).normal(size=shape)


def frame(xy, **columns):
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*xy.T))


def scattered(region, n):
    xy = np.random.default_rng(4).uniform(region.bounds[:2], region.bounds[2:], (n, 2))
    return xy[shapely.contains_xy(region, xy)]


def on_grid(values, method, statistic="mean"):
    data = grid(values)
    return getattr(data.spboot, statistic)(method=method, dim=data.dims)


def direct(values, template, statistic=np.mean, stride=1, first=0):
    """The paper's estimator, over the translates whose cells all hold a value."""
    ranges = [
        range(first, n - m + 1, stride) for n, m in zip(values.shape, template.shape, strict=True)
    ]
    cells = np.argwhere(template)
    parts = [values[tuple((cells + corner).T)] for corner in itertools.product(*ranges)]
    found = [statistic(part) for part in parts if np.isfinite(part).all()]
    return len(cells) * np.var(found) / np.isfinite(values).sum()


def weighted(parts, n, statistic=np.mean):
    """The estimator for subsamples of unequal counts."""
    counts, found = np.array([(len(part), statistic(part)) for part in parts if len(part)]).T
    return np.sum((counts * (found - np.average(found, weights=counts))) ** 2) / (n * counts.sum())


@pytest.mark.parametrize("overlap", [True, False])
@pytest.mark.parametrize(("shape", "size"), [((53,), 6), ((14, 18), 5), ((7, 9, 8), 3)])
def test_boxes_on_a_full_lattice(shape, size, overlap):
    values, template = 1e6 + noise(*shape), np.ones((size,) * len(shape), bool)
    for name, statistic in [("mean", np.mean), ("var", np.var)]:
        expected = direct(values - 1e6, template, statistic, 1 if overlap else size)
        result = on_grid(values, Subsampling(size, overlap), name)
        assert result.standard_error**2 == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("size", [2, 5, 6])
def test_circles_in_a_circle_are_centred_on_a_site(size):
    values = np.where(DISC, noise(19, 19), np.nan)
    template = ((np.indices((size // 2 * 2 + 1,) * 2) - size // 2) ** 2).sum(axis=0) <= size**2 / 4
    for overlap, stride, first in [(True, 1, 0), (False, size, (9 - size // 2) % size)]:
        result = on_grid(values, Subsampling(size, overlap, "circle"))
        expected = direct(values, template, np.mean, stride, first)
        assert result.standard_error**2 == pytest.approx(expected)


def test_the_region_and_a_polygon_as_templates():
    values = np.where(np.indices((30, 30)).sum(axis=0) < 30, noise(30, 30), np.nan)
    expected = direct(values, np.indices((6, 6)).sum(axis=0) < 6, np.var)
    for shape in ("region", TRIANGLE):
        result = on_grid(values, Subsampling(6, shape=shape), "var")
        assert result.standard_error**2 == pytest.approx(expected)
    cube, prism = noise(9, 9, 7), np.indices((4, 4, 4))[:2].sum(axis=0) < 4
    result = on_grid(cube, Subsampling(4, shape=TRIANGLE))
    assert result.standard_error**2 == pytest.approx(direct(cube, prism))


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.sets(st.integers(1, 58), max_size=25), st.integers(2, 9))
def test_gaps_in_a_series_travel_with_their_subsamples(gaps, size):
    values = noise(60)
    values[list(gaps)] = np.nan
    parts = [
        part[np.isfinite(part)] for part in np.lib.stride_tricks.sliding_window_view(values, size)
    ]
    result = on_grid(values, Subsampling(size))
    assert result.standard_error**2 == pytest.approx(weighted(parts, 60 - len(gaps)))


@pytest.mark.parametrize("overlap", [True, False])
def test_points_in_a_polygon_with_a_hole(overlap):
    xy = scattered(RING, 400)
    values, step = noise(len(xy)), 4 / 16 if overlap else 4
    corners = np.array(list(itertools.product(np.arange(0, 20, step), np.arange(0, 16, step))))
    corners = corners[shapely.covers(RING, shapely.box(*corners.T, *(corners + 4).T))]
    parts = [values[np.all((xy >= low) & (xy < low + 4), axis=1)] for low in corners]
    sites, method = frame(xy, z=values), Subsampling(4, overlap, "square")
    result = sites.spboot.mean("z", region=RING, method=method)
    assert result.standard_error**2 == pytest.approx(weighted(parts, len(xy)))
    if not overlap:
        result = sites.spboot.estimate(lambda rows: rows.z.median(), region=RING, method=method)
        assert result.standard_error**2 == pytest.approx(weighted(parts, len(xy), np.median))


def test_a_callable_agrees_with_the_sums_and_thins_many_subsamples():
    data = grid(np.where(DISC, noise(19, 19), np.nan)).to_dataset(name="z")
    method, calls = Subsampling(5), []

    def spread(rows):
        calls.append(len(rows))
        return rows.z.var(ddof=0)

    exact = data.spboot.var("z", method=method).standard_error
    assert data.spboot.estimate(spread, method=method).standard_error == pytest.approx(exact)
    calls.clear()
    thinned = data.spboot.estimate(spread, method=method, n_resamples=60, rng=0)
    assert calls.count(21) == 60
    assert thinned.standard_error == pytest.approx(exact, rel=0.3)


def test_uneven_sites_do_not_bias_the_variance():
    """Dense and sparse halves share short runs of equal values; plain averaging would miss 35%."""
    rng = np.random.default_rng(0)
    times = np.unique(np.concatenate([rng.uniform(0, 3000, 20_000), rng.uniform(3000, 6000, 2000)]))
    runs = times.astype(int)
    series = xr.DataArray(rng.normal(size=6000)[runs], {"t": times}, "t")
    true = np.sum(np.bincount(runs) ** 2) / len(times) ** 2
    found = series.spboot.mean(method=Subsampling(15), dim="t").standard_error ** 2
    assert found == pytest.approx(true, rel=0.2)


def test_a_regression_on_a_smooth_covariate_is_not_refitted():
    xy = scattered(shapely.box(0, 0, 20, 20), 1500)
    sites = frame(xy, z=noise(1500), east=xy[:, 0])
    found = sites.spboot.regress("z ~ east", method=Subsampling(2)).standard_error["east"]
    assert found == pytest.approx(1 / (np.sqrt(1500) * xy[:, 0].std()), rel=0.2)


def test_sums_over_coarse_cells_give_the_answer_of_the_raster():
    inside = ((np.indices((400, 400)) - 199.5) ** 2).sum(axis=0) < 198**2
    values = scipy.ndimage.uniform_filter(noise(400, 400), 9) * inside
    counts, sums = (each.reshape(100, 4, 100, 4).sum(axis=(1, 3)) for each in (inside, values))
    held = counts > 0
    cells = Lattice(held, np.full(2, 4.0), np.zeros(2), Units((Axis(cell=1.0),) * 2))
    coarse = Sample(cells, (sums[held] / counts[held])[:, None], counts[held] * 1.0)
    method = Subsampling("64 cells")
    whole = on_grid(np.where(inside, values, np.nan), method).standard_error
    assert method.infer(coarse, Mean(), Run()).standard_error == pytest.approx(whole, rel=0.02)


def test_weights_are_heeded():
    xy = scattered(shapely.box(0, 0, 20, 20), 1500)
    weights = np.exp(np.random.default_rng(1).normal(size=1500))
    sites = frame(xy, z=noise(1500), w=weights)
    found = sites.spboot.mean("z", weights="w", method=Subsampling(1.5)).standard_error
    errors = weights * (sites.z - np.average(sites.z, weights=weights)) / weights.sum()
    assert found == pytest.approx(np.linalg.norm(errors), rel=0.2)


@pytest.mark.parametrize("size", [9, 14, 1e300])
@pytest.mark.parametrize("overlap", [True, False])
def test_too_large_a_size_names_one_that_works(size, overlap):
    xy = scattered(RING, 400)
    for data, options in [
        (frame(xy, z=noise(len(xy))), {"region": RING}),
        (grid(noise(14, 18)).to_dataset(name="z"), {}),
    ]:
        with warnings.catch_warnings():
            warnings.simplefilter("error", GeobootWarning)
            with pytest.raises((GeobootError, GeobootWarning), match="subsamples") as caught:
                data.spboot.mean("z", method=Subsampling(size, overlap, "square"), **options)
            named = re.search(r"Use size='?([^']+)'? or less", str(caught.value))[1]
            warnings.filterwarnings("ignore", "Much of the variation|The 95% interval")
            data.spboot.mean("z", method=Subsampling(named, overlap, "square"), **options)


def test_doubts_are_voiced():
    soil, floodplain = geoboot.datasets.meuse()
    with pytest.warns(GeobootWarning, match="near the region's edge"):
        soil.spboot.mean("zinc", region=floodplain, method="subsample")
    with pytest.warns(GeobootWarning, match="too few to stand for"):
        on_grid(noise(12, 12), Subsampling(1), "var")
    islands = shapely.box(0, 0, 5, 5) | shapely.box(25, 25, 30, 30)
    xy = scattered(islands, 4000)
    with pytest.warns(GeobootWarning, match="shape='square'"):
        frame(xy, z=noise(len(xy))).spboot.mean("z", region=islands, method=Subsampling(2))
    data = grid(noise(12, 12)).to_dataset(name="z")
    with pytest.warns(GeobootWarning, match=r"undefined in \d+ of 100 subsamples"):
        data.spboot.estimate(lambda rows: rows.z[rows.z > 1].mean(), method=Subsampling(3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Subsampling(shape="oval"), "'circle'"),
        (lambda: Subsampling(shape=shapely.Point(0, 0)), "no area"),
        (lambda: Subsampling(overlap="no"), "overlap"),
        (lambda: Subsampling(-1), "positive"),
        (lambda: on_grid(noise(40), Subsampling(4, shape=TRIANGLE)), "one axis"),
        (lambda: on_grid(noise(9, 9), Subsampling(0.1)), "half a cell"),
        (lambda: geoboot.datasets.meuse()[0].spboot.mean("zinc", method=Subsampling("1 mm")), "GB"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(GeobootError, match=message):
        call()
