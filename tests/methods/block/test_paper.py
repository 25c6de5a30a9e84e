"""The fast paths against a slow, direct reading of Lahiri and Zhu (2006) and Shao (2010)."""

from itertools import product

import numpy as np
import pytest
import shapely

from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.sites import Lattice, Points
from geoboot.core.units import Units
from geoboot.geometry.blocks import Plan, scheme_for
from geoboot.geometry.blocks.exact import Exact
from geoboot.geometry.blocks.gridded import Gridded
from geoboot.geometry.regions import footprint
from geoboot.methods.block import BlockBootstrap
from geoboot.statistics.moments import Mean
from geoboot.statistics.quantile import Quantile
from geoboot.statistics.regression import Regression

RING = shapely.Polygon(
    [(0, 0), (12.3, 0.6), (13.1, 9), (7, 8.2), (0.7, 11.4)], [[(5, 3.1), (7.4, 3.6), (6, 5.7)]]
)


def run(count=999, seed=0):
    return Run.checked(count, seed)


def scattered(n, region=RING, seed=0):
    generator = np.random.default_rng(seed)
    xy = generator.uniform(*np.reshape(region.bounds, (2, 2)), (8 * n, 2))
    xy = xy[shapely.contains_xy(region, xy)][:n]
    values = np.sin(xy[:, 0]) + np.cos(1.3 * xy[:, 1]) + 0.1 * xy[:, 0] + generator.normal(size=n)
    return Sample(Points(xy, Units.plain(2), region), values[:, None])


def gridded(mask, seed=0):
    sites = Lattice(mask, np.ones(mask.ndim), np.zeros(mask.ndim), Units.plain(mask.ndim))
    noise = np.random.default_rng(seed).normal(size=sites.n)
    return Sample(sites, (noise + np.sin(sites.coordinates.sum(axis=1) / 3))[:, None])


def direct(xy, size, step=None, cube=False):
    """Section 5.1 with a polygon for every block: (tiles, origins, sites) membership."""

    def squares(corners):
        return shapely.box(*corners.T, *(corners + size).T)

    def grid(spacing):
        return np.array(list(product(np.arange(0, 14, spacing), repeat=2)))

    origins = xy[np.lexsort(xy.T[::-1])] if step is None else grid(step)
    origins = origins[shapely.covers(RING, squares(origins))]
    member = []
    for corner, square in zip(grid(size), squares(grid(size)), strict=True):
        part = RING.intersection(square)
        if part.area > 0:
            shape = square if cube else part
            blocks = [shapely.affinity.translate(shape, *(each - corner)) for each in origins]
            member.append([shapely.contains_xy(block, xy + 1e-9) for block in blocks])
    return np.array(member)


@pytest.mark.parametrize(
    ("plan", "step"),
    [
        (Plan(step=1.0), 1.0),
        (Plan(step=0.9), 0.9),
        (Plan(step=1.0, clip=False), 1.0),
        (Plan(overlap=False), 2.0),
        (Plan(on_sites=True), None),
    ],
)
def test_membership_on_a_polygon_with_a_hole(plan, step):
    sites = scattered(120).sites
    member = direct(sites.coordinates, 2.0, step, not plan.clip)
    scheme = scheme_for(plan.lay_out(sites, np.full(2, 2.0)))
    assert member.shape[:2] == (len(scheme.layout.tiles), scheme.layout.n_origins)
    for origin in range(member.shape[1]):
        index, tile = scheme.members(np.full(len(member), origin))
        assert sorted(zip(tile, index, strict=True)) == [
            *map(tuple, np.argwhere(member[:, origin]))
        ]
    np.testing.assert_allclose(scheme.expected, member.mean(axis=1).sum(axis=0))


@pytest.fixture(scope="module")
def resampled():
    """A sample, and 4,000 resamples' counts from an independent stream with their expectation."""
    sample = scattered(200)
    member = direct(sample.sites.coordinates, 2.0, 1.0)
    picks = np.random.default_rng(5).integers(member.shape[1], size=(len(member), 4000))
    counts = sum(tile[pick].astype(float) for tile, pick in zip(member, picks, strict=True))
    return sample, counts, member.mean(axis=1).sum(axis=0)


def test_least_squares_solves_equation_5_11(resampled):
    sample, counts, expected = resampled
    y, design = sample.values[:, 0], np.column_stack([np.ones(200), sample.sites.coordinates[:, 1]])
    fit = np.linalg.lstsq(design, y, rcond=None)[0]
    centring = expected * (y - design @ fit) @ design

    def solve(count):
        return np.linalg.solve(design.T * count @ design, count * y @ design - centring)

    data = sample.with_values(np.column_stack([y, design]))
    found = BlockBootstrap(2.0, 1.0).infer(data, Regression("ab"), run(4000))
    np.testing.assert_allclose(found.standard_error, np.std([*map(solve, counts)], 0), rtol=0.05)

    scheme = scheme_for(Plan(1.0).lay_out(sample.sites, np.full(2, 2.0)))
    same = [solve(scheme.counts(draw)) for draw in scheme.draw(run(), range(20))]
    np.testing.assert_allclose(found.distribution.T[:20], same)


def test_mean_is_equation_5_14(resampled):
    sample, counts, expected = resampled
    y = sample.values[:, 0]
    deviations = (counts - expected) @ (y - y.mean()) / counts.sum(axis=1)
    found = BlockBootstrap(2.0, 1.0).infer(sample, Mean(), run(4000))
    assert found.standard_error[0] == pytest.approx(deviations.std(), rel=0.05)
    assert abs(found.bias[0] - deviations.mean()) < 0.07 * deviations.std()


def test_studentized_pivots_use_each_resamples_tiles():
    sample = scattered(200)
    y = sample.values[:, 0]
    found = BlockBootstrap(2.0, 1.0, interval="studentized").infer(sample, Mean(), run(39))
    scheme, errors = scheme_for(Plan(1.0).lay_out(sample.sites, np.full(2, 2.0))), []
    for draw in scheme.draw(run(), range(39)):
        index, tile = scheme.members(draw)
        errors.append(np.linalg.norm(np.bincount(tile, y[index] - y[index].mean())) / len(index))
    pivots = (found.distribution[0] - y.mean()) / errors
    limits = y.mean() - found.standard_error * [pivots.max(), pivots.min()]
    np.testing.assert_allclose(np.ravel(found.limits.interval(0.95)), limits)


def ragged(shape, missing=0.0):
    cells = np.indices(shape)
    mask = cells.sum(axis=0) >= (8 if len(shape) > 1 else 0)
    return mask & (np.random.default_rng(1).random(shape) >= missing)


def lattice_variance(sample, width, region):
    """Each tile's variance over all origins, added up; over the squared mean resample size."""
    mask = sample.sites.mask
    field = sample.sites.spread(sample.values[:, 0] - sample.values.mean())
    windows = [
        np.lib.stride_tricks.sliding_window_view(each, (width,) * mask.ndim)
        for each in (region, field, mask)
    ]
    inside, blocks, held = (each.reshape(-1, width**mask.ndim) for each in windows)
    blocks, held = blocks[inside.all(axis=1)], held[inside.all(axis=1)].astype(float)
    padded, variance, size = np.pad(region, (0, width)), 0, 0
    for corner in product(*(range(0, side, width) for side in mask.shape)):
        shape = padded[tuple(slice(each, each + width) for each in corner)].ravel()
        variance, size = variance + (blocks @ shape).var(), size + (held @ shape).mean()
    return variance / size**2


@pytest.mark.parametrize("gaps", ["ignore", "complete"])
@pytest.mark.parametrize("missing", [0, 0.02])
@pytest.mark.parametrize("shape", [(101,), (23, 31), (10, 13, 11)])
def test_closed_form_on_a_lattice(shape, missing, gaps):
    sample = gridded(ragged(shape, missing))
    region = sample.sites.mask if gaps == "complete" else footprint(sample.sites)
    found = BlockBootstrap(3, gaps=gaps).infer(sample, Mean(), run(3000))
    assert found.covariance.item() == pytest.approx(lattice_variance(sample, 3, region), rel=1e-9)
    assert found.distribution.std() == pytest.approx(found.standard_error[0], rel=0.05)
    assert abs(found.bias[0]) < 0.08 * found.standard_error[0]


def test_closed_form_from_some_origins_is_within_one_percent(monkeypatch):
    sample = gridded(ragged((330, 340), 0.001))
    method = BlockBootstrap(12, gaps="complete")
    errors = []
    for budget in (np.float64(1e12), 1):
        monkeypatch.setattr("geoboot.geometry.blocks.stencils._MOST_LOOK_UPS", budget)
        errors.append(method.infer(sample, Mean(), run(2)).standard_error[0])
    assert errors[0] != errors[1]
    assert errors[1] == pytest.approx(errors[0], rel=0.01)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_taper_is_shaos_equation_4(missing):
    mask = np.random.default_rng(2).random(200) >= missing
    mask[[0, -1]] = True
    sample = gridded(mask)
    places = (np.arange(10) + 0.5) / 10
    window = np.minimum(np.minimum(places, 1 - places) / 0.43, 1)
    series = sample.sites.spread(sample.values[:, 0] - sample.values.mean())
    sums = np.correlate(series, window) * np.sqrt(10) / np.linalg.norm(window)
    size = 20 * np.correlate(mask, np.ones(10)).mean()
    found = BlockBootstrap(10, taper=True).infer(sample, Mean(), run(4000))
    assert found.covariance.item() == pytest.approx(20 * sums.var() / size**2)
    assert found.distribution.std() == pytest.approx(found.standard_error[0], rel=0.05)


@pytest.mark.parametrize(
    ("region", "plan", "size"),
    [
        (RING, Plan(), 2.0),
        (RING, Plan(step=0.77), 3.1),
        (RING, Plan(on_sites=True), 1.5),
        (shapely.box(0, 0, 40.3, 3.3), Plan(step=0.5), 2.0),
        (shapely.LineString([(0, 0), (20, 14), (40, 5)]).buffer(1.9), Plan(), 1.8),
    ],
)
def test_fine_grid_is_within_one_percent_of_exact(region, plan, size):
    sample = scattered(1500, region)
    layout = plan.lay_out(sample.sites, np.full(2, size))
    columns = np.column_stack([sample.values[:, 0] - sample.values.mean(), sample.shares])
    errors = []
    for scheme in (Exact(layout), Gridded(layout)):
        sums = scheme.tile_sums(columns)
        errors.append(np.sqrt(sums.covariance(1).item()) / sums.mean()[1])
    assert errors[1] == pytest.approx(errors[0], rel=0.01)


@pytest.mark.parametrize(
    "sample",
    [scattered(150), scattered(6000), gridded(ragged((70, 61), 0.05))],
    ids=["few points", "many points", "lattice"],
)
@pytest.mark.parametrize("decimals", [0, 12])
def test_quantiles_equal_those_of_the_listed_resamples(sample, decimals):
    sample = sample.with_values(sample.values.round(decimals))
    y, levels = sample.values[:, 0], np.array([0.003, 0.5, 0.9])
    found = BlockBootstrap(3).infer(sample, Quantile(levels), run(60))
    scheme = scheme_for(Plan().lay_out(sample.sites, np.full(2, 3.0)))
    lower, tied = (np.sum(test(y, y[:, None]), 1)[:, None] for test in (np.less, np.equal))
    drift = scheme.expected @ (np.clip((levels * len(y) - lower) / tied, 0, 1) - levels)
    for draw, values in zip(scheme.draw(run(), range(60)), found.distribution.T, strict=True):
        rows = y[scheme.members(draw)[0]]
        shifted = np.clip(levels + drift / len(rows), 0, 1)
        np.testing.assert_allclose(values, np.quantile(rows, shifted), atol=1e-7)


@pytest.mark.parametrize("n", [1000, 6000])
def test_weighted_medians_solve_the_centred_equation(n):
    plain = scattered(n)
    y = plain.values[:, 0]
    weights = np.random.default_rng(6).lognormal(size=n) * (y > -1)
    sample = Sample(plain.sites, plain.values, weights)
    found = BlockBootstrap(2).infer(sample, Quantile(0.5), run(60))
    scheme = scheme_for(Plan().lay_out(sample.sites, np.full(2, 2.0)))
    centring = scheme.expected * weights @ ((y <= found.estimate) - 0.5)
    for draw, median in zip(scheme.draw(run(), range(60)), found.distribution[0], strict=True):
        mass = scheme.counts(draw) * weights
        # The equation is a step function: it changes sign at the root, to within a site's weight.
        slack = 2 * weights @ weights / weights.sum()
        assert mass @ ((y < median) - 0.5) - slack < centring < mass @ ((y <= median) - 0.5) + slack
