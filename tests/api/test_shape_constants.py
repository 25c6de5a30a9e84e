"""Shape constants against the closed forms printed by Nordman and Lahiri (2004)."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import affinity

from geoboot.api.sizes import shape_constants
from geoboot.core.errors import GeobootError

DISC_K0 = 1 - 16 / (3 * np.pi**2)
DISC = shapely.Point(0, 0).buffer(1, quad_segs=128)
TRIANGLE = shapely.Polygon([(0, 0), (1, 0), (0, 1)])
HEXAGON = shapely.Polygon([(np.cos(a), np.sin(a)) for a in np.arange(6) * np.pi / 3])
CROSS = shapely.box(-2, -1, 2, 1) | shapely.box(-1, -2, 1, 2)
LAGS = np.array([[1, 0], [0, 1], [1, 1], [1, -1], [3, -2], [-2, -5]])


def trapezoid(ratio):
    c = (1 + 2 * (ratio - 1) / (ratio + 1)) / (ratio + 1) ** 2
    return shapely.Polygon([(0, 0), (ratio, 0), (1, 1), (0, 1)]), 2 / 5 * (1 + 4 * c / 9)


def ball(side, ndim):
    return ((np.indices((side,) * ndim) - (side - 1) / 2) ** 2).sum(axis=0) <= side**2 / 4


def cylinder(side, height):
    return np.repeat(ball(side, 2)[..., None], height, axis=2)


def gaussian(beta):
    return lambda lags: np.exp(-beta * (lags**2).sum(axis=1))


@pytest.mark.parametrize(
    ("shape", "printed"),
    [
        (shapely.box(5e6, 5e6, 5e6 + 3, 5e6 + 1), 4 / 9),
        (affinity.rotate(shapely.box(0, 0, 1000, 1), 31), 4 / 9),
        (shapely.Polygon([(0, 0), (2, 0), (3, 1), (1, 1)]), 4 / 9),
        (DISC, DISC_K0),
        (gpd.GeoSeries([affinity.scale(DISC, 7, 1)]), DISC_K0),
        (TRIANGLE, 2 / 5),
        (shapely.Polygon([(0, 0), (5, 1), (2, 3)]), 2 / 5),
        trapezoid(2),
        trapezoid(5),
        (HEXAGON, 37 / 81),
        (CROSS, 4 / 9 * 191 / 192),
        (np.ones(1, bool), 2 / 3),
        (np.ones((2, 5, 3)), 8 / 27),
        (ball(40, 3), 34 / 105),
        (cylinder(60, 4), 2 / 3 * DISC_K0),
    ],
)
def test_k0_matches_the_closed_forms(shape, printed):
    assert shape_constants(shape).k0 == pytest.approx(printed, rel=0.003)


@pytest.mark.parametrize(
    ("shape", "printed"),
    [
        (shapely.box(0, 0, 3, 1), 4 / 9),
        ("circle", np.pi / 4 - 4 / (3 * np.pi)),
        (TRIANGLE, 1 / 5),
        (affinity.rotate(shapely.box(0, 0, 1, 1), 45), 2 / 9),
        (ball(40, 3), 17 * np.pi / 315),
    ],
)
def test_k1_matches_tables_1_and_5(shape, printed):
    assert shape_constants(shape).k1 == pytest.approx(printed, rel=0.005)


def test_bias_weights_match_tables_2_and_5():
    def weights(shape, lags=LAGS):
        constants = shape_constants(shape)
        return constants.bias_weights(lags) / constants.volume

    taxi, longest, length = (np.linalg.norm(LAGS, order, axis=1) for order in (1, np.inf, 2))
    assert weights("square") == pytest.approx(taxi)
    assert weights(np.ones((3, 3), bool)) == pytest.approx(taxi)
    assert weights(CROSS) == pytest.approx(4 / 3 * taxi)
    assert weights(affinity.rotate(shapely.box(0, 0, 1, 1), 45)) == pytest.approx(2 * longest)
    assert weights(TRIANGLE) == pytest.approx(2 * np.where(LAGS.prod(axis=1) > 0, taxi, longest))
    assert weights(DISC) == pytest.approx(4 / np.pi * length, rel=1e-4)
    assert weights(ball(100, 2)) == pytest.approx(4 / np.pi * length, rel=0.01)
    assert weights(np.ones(9, bool), [1, -4]) == pytest.approx([1, 4])
    lags = np.array([[1, 0, 0], [1, 1, 0], [1, -1, 1], [0, 2, 3]])
    assert weights(ball(40, 3), lags) == pytest.approx(1.5 * np.linalg.norm(lags, axis=1), rel=0.02)
    printed = np.abs(lags[:, 2]) / 0.1 + 4 / np.pi * np.linalg.norm(lags[:, :2], axis=1)
    assert weights(cylinder(60, 6), lags) == pytest.approx(printed, rel=0.01)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.lists(st.booleans(), min_size=20, max_size=20).filter(any))
def test_a_mask_and_its_polygon_agree(cells):
    mask = np.reshape(cells, (4, 5))
    polygon = shapely.union_all([shapely.box(x, y, x + 1, y + 1) for x, y in np.argwhere(mask)])
    from_mask, from_polygon = shape_constants(mask), shape_constants(polygon)
    assert from_polygon.k1 == pytest.approx(from_mask.k1, rel=0.003)
    assert from_polygon.bias_weights(LAGS) == pytest.approx(from_mask.bias_weights(LAGS))


@pytest.mark.parametrize(
    ("beta", "overlap", "printed"),
    [(0.2, True, 0.9259), (0.2, False, 1.0274), (2, True, 1.0758), (2, False, 1.1937)],
)
def test_the_efficiency_of_circles_to_squares_is_as_printed(beta, overlap, printed):
    circle, square = shape_constants("circle"), shape_constants("square")
    ratio = circle.relative_efficiency(square, gaussian(beta), overlap=overlap)
    assert ratio == pytest.approx(printed, abs=5e-4)
    assert square.relative_efficiency() == pytest.approx(2 / 3)


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("rho", [0.5, 0.99])
def test_the_optimal_size_for_an_autoregression(ndim, rho):
    def covariance(lags, spacing=1):
        return rho ** np.abs(lags / spacing).sum(axis=1)

    cube = shape_constants(np.ones((1,) * ndim, bool))
    ratio = ndim * 2 * rho / (1 - rho**2)
    tiled = (1e9 * ratio**2 / ndim) ** (1 / (ndim + 2))
    assert cube.b0(covariance) == pytest.approx(ratio * ((1 + rho) / (1 - rho)) ** ndim, rel=0.01)
    assert cube.optimal_size(covariance, 1e9, overlap=False) == pytest.approx(tiled, rel=0.003)
    in_metres = cube.optimal_size(lambda k: covariance(k, 30), 1e9 * 30**ndim, spacing=30)
    assert in_metres == pytest.approx(30 * tiled * 1.5 ** (ndim / (ndim + 2)), rel=0.003)


@pytest.mark.parametrize(
    "shape",
    [shapely.Point(0, 0), shapely.Polygon(), "oval", None, np.zeros(3), [[0.5]], np.ones((2,) * 4)],
)
def test_what_is_no_shape_is_refused(shape):
    with pytest.raises(GeobootError, match="shape"):
        shape_constants(shape)


def test_bad_arguments_are_refused():
    square = shape_constants("square")
    for call, message in [
        (lambda: square.bias_weights([1, 2, 3]), "2 dimensions"),
        (lambda: square.b0(lambda k: np.exp(-np.abs(k))), "one finite number"),
        (lambda: square.b0(lambda k: np.ones(len(k))), "too slowly"),
        (lambda: square.optimal_size(gaussian(1), -1), "region_volume"),
        (lambda: square.relative_efficiency(shape_constants([True]), gaussian(1)), "compared"),
        (lambda: square.relative_efficiency(square), "covariance=None"),
    ]:
        with pytest.raises(GeobootError, match=message):
            call()
