"""Regions against shapely, and footprints against masks whose answer is known."""

import numpy as np
import pytest
import shapely

from geoboot.core.sites import Lattice, Points
from geoboot.core.units import Units
from geoboot.geometry import regions
from geoboot.geometry.windows import summed_area, window_sums, windows_inside

RING = shapely.Polygon([(0, 0), (10, 1), (11, 9), (5, 7), (1, 10)], [[(4, 3), (6, 3), (5, 5)]])
ISLANDS = shapely.union_all([RING, shapely.box(12, 0, 16, 4)])


def within(region):
    return Points(shapely.get_coordinates(region), Units.plain(2), region)


def lattice(mask):
    return Lattice(mask, np.ones(mask.ndim), np.zeros(mask.ndim), Units.plain(mask.ndim))


@pytest.mark.parametrize("region", [RING, ISLANDS, shapely.box(0, 0, 7.3, 5)])
def test_cover_is_the_area_in_each_cell(region):
    points = within(region)
    x, y = lines = regions.grid_lines(points, np.array([0.7, 1.0]))
    cells = shapely.box(x[:-1, None], y[:-1], x[1:, None], y[1:])
    cover = regions.cover(points, lines)
    areas = shapely.area(shapely.intersection(cells, region))
    np.testing.assert_allclose(cover.share, areas / 0.7, atol=1e-9)
    np.testing.assert_array_equal(cover.touched, areas > 1e-9)


@pytest.mark.parametrize("size", [1.0, 2.25, 4.0])
def test_boxes_inside_agree_with_shapely(size):
    along = np.arange(0, 16, 0.5)
    corners = np.stack(np.meshgrid(along, along, indexing="ij"), axis=-1).reshape(-1, 2)
    expected = shapely.covers(ISLANDS, shapely.box(*corners.T, *(corners + size).T))
    points, lengths = within(ISLANDS), np.full(2, size)
    assert expected.any()
    assert np.array_equal(regions.boxes_inside(points, [along] * 2, lengths).ravel(), expected)
    assert np.array_equal(regions.scattered_boxes_inside(points, corners, lengths), expected)
    assert not shapely.is_prepared(ISLANDS)


def test_contains_agrees_with_shapely_on_a_long_outline():
    angle = np.linspace(0, 2 * np.pi, 100_000, endpoint=False)
    radius = 1 + 0.2 * np.sin(37 * angle)
    region = shapely.Polygon(np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]))
    points = within(region)
    places = np.random.default_rng(0).uniform(-1.4, 1.4, (5000, 2))
    found = regions.contains(points, places - points.bounds[0])
    assert not shapely.is_prepared(region)
    shapely.prepare(region)
    np.testing.assert_array_equal(found, shapely.contains_xy(region, places))


@pytest.mark.parametrize("on_grid", [False, True])
def test_hull_of_many_sites(on_grid):
    places = np.random.default_rng(1).normal(size=(30_000, 2))
    if on_grid:
        places = np.argwhere(np.ones((200, 150))).astype(float)
    hull = regions.outline(Points(places, Units.plain(2)))
    assert hull.equals(shapely.convex_hull(shapely.multipoints(places)))


def test_largest_fit():
    triangle = within(shapely.Polygon([(0, 0), (10, 0), (0, 10)]))
    assert 4.95 < regions.largest_fit(triangle)[0] <= 5
    assert regions.largest_fit(lattice(np.ones((9, 20), bool))).tolist() == [9, 9]


@pytest.mark.parametrize("missing", [0.05, 0.5, 0.9])
def test_scattered_gaps_are_closed(missing):
    mask = np.random.default_rng(2).random((80, 80)) > missing
    assert regions.footprint(lattice(mask)).all()


def test_holes_and_coasts_stay():
    x, y = np.indices((90, 90))
    land = (np.hypot(x - 45, y - 45) < 40) & (np.hypot(x - 40, y - 50) > 9)
    np.testing.assert_array_equal(regions.footprint(lattice(land)), land)
    patchy = land & (np.random.default_rng(3).random(land.shape) > 0.1)
    closed = regions.footprint(lattice(patchy))
    assert not (closed & ~land).any()
    assert closed.sum() > 0.98 * land.sum()


@pytest.mark.parametrize("widths", [(3,), (2, 5), (1, 3, 2)])
def test_windows(widths):
    grid = np.random.default_rng(4).normal(size=(7,) * len(widths))
    views = np.lib.stride_tricks.sliding_window_view(grid, widths)
    axes = tuple(range(len(widths), views.ndim))
    np.testing.assert_allclose(window_sums(summed_area(grid, grid.ndim), widths), views.sum(axes))
    np.testing.assert_array_equal(windows_inside(grid > -1, widths), (views > -1).all(axes))
