"""Study regions, as people have them."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from geoboot import GeobootError
from geoboot.geometry.containment import covers_grid, covers_points
from geoboot.ingest.longitudes import polygonal
from geoboot.ingest.single import one_sample
from tests.catalogue import assert_same, at, every_method, field, mean, quiet, raster, survey

pytestmark = quiet

SQUARE = shapely.box(500_000, 5_000_000, 501_000, 5_001_000)


def star(seed, points=30):
    """A random concave polygon with a hole, inside the unit square."""
    angles = np.linspace(0, 2 * np.pi, points, endpoint=False)
    reach = np.random.default_rng(seed).uniform(0.15, 0.5, points)
    outline = shapely.Polygon(
        0.5 + reach[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    )
    return outline - shapely.Point(0.5, 0.5).buffer(0.1)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_fast_containment_equals_the_direct_test(seed):
    region, rng = star(seed), np.random.default_rng(seed)
    xy = rng.uniform(size=(60_000, 2))
    x, y = np.sort(rng.uniform(size=150)), np.linspace(0, 1, 111)
    fast = covers_points(region, xy), covers_grid(region, x, y)
    assert np.array_equal(fast[0], shapely.intersects_xy(region, *xy.T))
    assert np.array_equal(fast[1], shapely.intersects_xy(region, x[:, None], y))


@given(st.integers(0, 10**6), st.sampled_from([1, 0.1, 30]))
def test_centres_on_edges_and_corners_are_found_exactly(seed, step):
    corners = np.random.default_rng(seed).integers(-2, 14, (4, 3, 2)) * step
    region = polygonal(shapely.union_all(shapely.convex_hull(shapely.multipoints(corners))))
    x, y = np.arange(12) * step, np.arange(1, 11) * step
    for edges, test in (True, shapely.intersects_xy), (False, shapely.contains_xy):
        assert np.array_equal(covers_grid(region, x, y, edges), test(region, x[:, None], y))


@every_method
def test_holes_islands_slivers_and_many_vertices(method):
    data = survey(300)
    disc = shapely.Point(500_420, 5_000_500).buffer(420, quad_segs=25_000)
    extras = [
        shapely.box(500_870, 5_000_000, 501_000, 5_000_300),
        shapely.box(500_900, 5_000_500, 500_900.001, 5_001_000),
    ]
    region = shapely.MultiPolygon([disc - shapely.Point(500_300, 5_000_500).buffer(80), *extras])
    inside = data.within(region)
    result = mean(data, region=region, method=method)
    assert (result.n, result.n_dropped) == (inside.sum(), (~inside).sum())
    assert result.estimate == pytest.approx(data.z[inside].mean(), abs=result.standard_error)


@every_method
def test_a_region_in_another_crs_and_in_parts(method):
    data = survey()
    halves = gpd.GeoSeries(_halves(), crs=data.crs)
    clean = mean(data, region=SQUARE, method=method)
    result = mean(data, region=gpd.GeoDataFrame(geometry=halves.to_crs(4326)), method=clean.method)
    assert result.n == 120
    assert result.standard_error == pytest.approx(clean.standard_error, rel=1e-3)


def _halves():
    return [shapely.box(500_000 + x, 5_000_000, 500_500 + x, 5_001_000) for x in (0, 500)]


@every_method
def test_a_ring_that_crosses_itself_is_repaired(method):
    corners = shapely.get_coordinates(SQUARE)
    bow = shapely.Polygon(corners[[0, 2, 1, 3]])
    data = survey(300)
    assert_same(
        mean(data, region=bow, method=method),
        mean(data, region=shapely.make_valid(bow), method=method),
    )


@every_method
def test_a_region_split_at_the_antimeridian_is_joined(method):
    xy = np.random.default_rng(0).uniform([-6, -5], [6, 5], (200, 2))
    z = field(xy, 0.5)
    clean = mean(at(xy, 4326, z=z), region=shapely.box(-5, -5, 5, 5), method=method)
    across = at(np.column_stack([xy[:, 0] % 360 - 180, xy[:, 1]]), 4326, z=z)
    forms = [
        shapely.box(175, -5, 180, 5) | shapely.box(-180, -5, -175, 5),
        shapely.box(175, -5, 185, 5),
        shapely.Polygon([(175, -5), (-175, -5), (-175, 5), (175, 5)]),
    ]
    for region in forms:
        result = mean(across, region=region, method=clean.method)
        assert result.n == clean.n
        assert result.standard_error == pytest.approx(clean.standard_error, rel=1e-3)


def test_a_cap_round_the_pole_is_one_piece():
    xy = np.random.default_rng(0).uniform([-180, 75], [180, 90], (300, 2))
    data = at(xy, 4326, z=xy[:, 0])
    drawn = gpd.GeoSeries([shapely.box(-180, 80, 180, 90)], crs=4326)
    radius = at([[0, 80]], 4326).to_crs(3413).distance(shapely.Point(0, 0))[0]
    for region in (drawn, gpd.GeoSeries([shapely.Point(0, 0).buffer(radius, 256)], crs=3413)):
        located = one_sample(data, ["z"], region=region)
        assert located.sample.n == np.sum(xy[:, 1] >= 80)
        outline = located.sample.sites.region
        assert outline.covers(outline.centroid.buffer(1e6))
        assert outline.area == pytest.approx(3.909e12, rel=1e-3)


def test_no_site_inside_shows_both_boxes():
    for data in (survey(), raster()):
        for options in (
            {"region": shapely.box(-9, -8, -7, -6)},
            {"by": shapely.box(-9, -8, -7, -6)},
        ):
            with pytest.raises(
                GeobootError, match=r"\(-9, -8, -7, -6\) .* data is \(5.*CRS mismatch"
            ):
                mean(data, **options)


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ((0, 0, 1, 1), "shapely.box"),
        (SQUARE.exterior, "no area"),
        (shapely.Polygon(), "empty"),
        (gpd.GeoSeries([], crs=4326), "empty"),
    ],
)
def test_what_is_not_a_region(region, message):
    with pytest.raises(GeobootError, match=message):
        mean(survey(), region=region)
