"""What must hold for any polygon, any layout of sites and any mask."""

import numpy as np
import pytest
import shapely
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from geoboot.core.run import Run
from geoboot.core.sites import Lattice, Points
from geoboot.core.units import Units
from geoboot.geometry.blocks import Plan, scheme_for
from geoboot.geometry.blocks.gridded import Gridded
from geoboot.geometry.blocks.tiles import tile_of_sites, tile_polygons
from geoboot.geometry.regions import footprint, outline

seeded = settings(max_examples=30)
SIZES = st.sampled_from([1.0, 2.0, 3.0]) | st.floats(0.9, 3.5)


@st.composite
def surveys(draw):
    """Sites in a star with a hole and an island, in a union of whole squares, or in their hull."""
    generator = np.random.default_rng(draw(st.integers(0, 10**6)))
    if draw(st.booleans()):
        angle = (np.arange(12) + generator.random(12)) * np.pi / 6
        radius = generator.uniform(3, 8, 12)
        star = shapely.Polygon(np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]))
        hole = shapely.Point(generator.uniform(-2, 2, 2)).buffer(1.2, quad_segs=2)
        region = (star - hole) | shapely.Point(9, 3).buffer(generator.uniform(0.3, 2), quad_segs=2)
    else:
        low = generator.integers(-7, 4, (2, 5))
        region = shapely.union_all(shapely.box(*low, *(low + generator.integers(2, 8, (2, 5)))))
    if draw(st.booleans()):
        xy = np.argwhere(np.ones((24, 24))) - 12.0
    else:
        xy = generator.uniform(-8, 11, (400, 2))
    xy = xy[shapely.intersects_xy(region, xy)]
    return Points(xy, Units.plain(2), region if draw(st.booleans()) else None)


@st.composite
def lattices(draw, ndim=None):
    generator = np.random.default_rng(draw(st.integers(0, 10**6)))
    ndim = ndim or draw(st.integers(1, 3))
    shape = generator.integers(6, {1: 90, 2: 26, 3: 11}[ndim], ndim)
    mask = generator.random(shape) >= draw(st.sampled_from([0, 0.05, 0.4]))
    low = generator.integers(0, shape)
    mask[tuple(map(slice, low, low + shape // 3))] = False
    assume(mask.any())
    return Lattice(mask, np.ones(ndim), np.full(ndim, 5.0), Units.plain(ndim))


@seeded
@given(surveys(), SIZES)
def test_tiles_partition_the_region_and_its_sites(sites, size):
    layout = Plan().attempt(sites, np.full(2, size))
    region, tiles = outline(sites), tile_polygons(layout)
    np.testing.assert_allclose(shapely.area(tiles), layout.shares * size**2, atol=1e-5)
    assert shapely.area(tiles).min() > 0
    assert abs(shapely.area(tiles).sum() - region.area) < 1e-5
    assert shapely.union_all(tiles).symmetric_difference(region).area < 1e-5
    distances = shapely.distance(tiles[tile_of_sites(layout)], shapely.points(sites.coordinates))
    assert distances.max() < 1e-5


@seeded
@given(surveys(), SIZES, st.sampled_from([Plan(), Plan(step=0.7), Plan(on_sites=True)]))
def test_source_blocks_lie_inside_the_region(sites, size, plan):
    layout = plan.attempt(sites, np.full(2, size))
    low = layout.origins + sites.bounds[0]
    squares = shapely.box(*(low + 1e-6).T, *(low + size - 1e-6).T)
    assert shapely.covers(outline(sites), squares).all()


@seeded
@given(surveys(), SIZES)
def test_resampled_sites_land_in_their_tiles(sites, size):
    layout = Plan().attempt(sites, np.full(2, size))
    assume(layout.n_origins)
    scheme = scheme_for(layout)
    (draw,) = scheme.draw(Run.checked(2, 0), range(1))
    tiles = tile_polygons(layout)[scheme.members(draw)[1]]
    assert np.all(shapely.distance(tiles, shapely.points(scheme.moved(draw)[1])) < 1e-5)


@seeded
@given(
    surveys(),
    SIZES,
    st.sampled_from([1e-3, 0.3048, 1000.0]),
    st.sampled_from([-71.3, 5e6]),
    st.sampled_from([scheme_for, Gridded]),
)
def test_shifting_and_rescaling_change_nothing(sites, size, factor, shift, kind):
    region = sites.region and shapely.transform(sites.region, lambda xy: (xy + shift) * factor)
    moved = Points((sites.coordinates + shift) * factor, sites.units, region)
    before = Plan().attempt(sites, np.full(2, size))
    after = Plan().attempt(moved, np.full(2, size * factor))
    np.testing.assert_array_equal(before.admissible, after.admissible)
    np.testing.assert_array_equal(before.complete, after.complete)
    if before.n_origins:
        np.testing.assert_allclose(kind(before).expected, kind(after).expected)


@pytest.mark.parametrize("factor", [1e-3, 0.3048, 7.1])
def test_cells_cut_exactly_in_half_are_chosen_alike_in_any_unit(factor):
    places = np.argwhere(np.tri(16)).astype(float)
    expected = []
    for each in (places, (places - 71.3) * factor):
        layout = Plan().attempt(Points(each, Units.plain(2)), np.ptp(each, axis=0) / 10)
        expected.append(Gridded(layout).expected)
    np.testing.assert_allclose(*expected, atol=1e-12)


@seeded
@given(lattices(), st.integers(1, 4), st.booleans())
def test_lattice_resamples_fill_each_cell_at_most_once(sites, size, gap_free):
    layout = Plan(gap_free=gap_free).attempt(sites, np.full(sites.ndim, float(size)))
    region = sites.mask if gap_free else footprint(sites)
    assert np.all(region >= sites.mask)
    assert round(layout.shares.sum() * size**sites.ndim) == region.sum()
    assert all(
        region[tuple(map(slice, low, low + size))].all() for low in layout.origins.astype(int)
    )
    assume(layout.n_origins)
    scheme = scheme_for(layout)
    draws = scheme.draw(Run.checked(2, 0), range(1))
    filled = np.zeros(region.shape, int)
    np.add.at(filled, tuple((scheme.moved(draws[0])[1] - 5).astype(int).T), 1)
    assert np.all(filled == region if gap_free else filled <= region)

    values = np.random.default_rng(0).normal(size=(sites.n, 1))
    sums = scheme.tile_sums(values)
    np.testing.assert_allclose(sums.by_tile(draws, 0).sum(), scheme.counts(draws[0]) @ values)
    np.testing.assert_allclose(sums.mean(), scheme.expected @ values, atol=1e-9)


@seeded
@given(lattices(2), st.integers(1, 7))
def test_lattice_tiles_partition_the_footprint(sites, size):
    layout = Plan().attempt(sites, np.full(2, float(size)))
    tiles = tile_polygons(layout)
    assert np.isclose(shapely.area(tiles).sum(), footprint(sites).sum())
    assert shapely.contains_xy(tiles[tile_of_sites(layout)], sites.coordinates).all()
