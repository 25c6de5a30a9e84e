import numpy as np
import pytest
import shapely
import xarray as xr

import geoboot
from geoboot.core.run import Run
from geoboot.core.sites import Lattice, Points
from geoboot.core.units import Units
from geoboot.geometry.blocks import Plan, scheme_for
from geoboot.methods.likelihood.blocks import StepGrid
from tests.methods.likelihood.direct import RING, field_frame, membership, minus_two_log_ratio

DATA = field_frame()
XY = DATA.get_coordinates().to_numpy()
METHOD = geoboot.EmpiricalLikelihood(3, 1, "bootstrap")


def masked_lattice():
    mask = np.random.default_rng(0).random((16, 14)) > 0.1
    region = shapely.contains_xy(RING, *np.indices(mask.shape) + 0.5)
    return Lattice(mask & region, np.ones(2), np.zeros(2), Units.plain(2), region)


@pytest.mark.parametrize("sites", [Points(XY, Units.plain(2), RING), masked_lattice()])
def test_resampled_block_sums_are_those_of_the_moved_sites(sites):
    layout = Plan(1).lay_out(sites, np.full(2, 3.0))
    grid, scheme, run = StepGrid(layout), scheme_for(layout), Run(4, np.random.SeedSequence(0))
    values = np.random.default_rng(0).normal(size=(sites.n, 2))

    def inside(xy):
        offsets = xy - layout.origins[:, None]
        return np.all((offsets >= 0) & (offsets < 3), axis=2)

    fast = grid.block_sums(grid.binned(values), grid.draw(run, range(4)))
    for sums, draw in zip(fast, scheme.draw(run, range(4)), strict=True):
        index, moved = scheme.moved(draw)
        np.testing.assert_allclose(sums.T, inside(moved) @ values[index], atol=1e-10)
    np.testing.assert_array_equal(grid.reached, inside(sites.coordinates).any(axis=0))


def test_threshold_is_the_quantile_of_the_resamples_ratios_at_the_sample_mean():
    result = DATA.spboot.mean("a", region=RING, method=METHOD, n_resamples=1999, rng=0)
    blocks, centred = membership(XY, RING, 3), (DATA.a - DATA.a.mean()).to_numpy()[:, None]
    layout = Plan(1).lay_out(Points(XY, Units.plain(2), RING), np.full(2, 3.0))
    scheme, ratios = scheme_for(layout), []
    for draw in scheme.draw(Run(seed=np.random.SeedSequence(1)), range(400)):
        index, moved = scheme.moved(draw)
        offsets = moved - layout.origins[:, None]
        sums = np.all((offsets >= 0) & (offsets < 3), axis=2) @ centred[index]
        ratios.append(minus_two_log_ratio(sums))
    for level in (0.5, 0.9):
        for end in result.interval(level):
            share = np.mean(ratios <= minus_two_log_ratio(blocks @ (DATA[["a"]].to_numpy() - end)))
            assert share == pytest.approx(level, abs=3 * np.sqrt(level * (1 - level) / 333))


def test_pvalues_agree_with_intervals_for_any_workers():
    first, second = (
        DATA.spboot.regress("y ~ a", region=RING, method=METHOD, n_resamples=299, rng=3, workers=w)
        for w in (1, 2)
    )
    assert first.to_frame().equals(second.to_frame())
    assert (
        first.joint_test(["Intercept", "a"], 1).pvalue
        == second.joint_test(["a", "Intercept"], 1).pvalue
    )
    for end in first.interval(0.9):
        outwards = 1e-5 * (end - first.estimate)
        assert (first.pvalue(end + outwards) <= 0.1).all()
        assert (first.pvalue(end - outwards) > 0.1).all()


def test_a_step_that_does_not_divide_the_size_calibrates_like_one_that_does():
    grid = xr.DataArray(np.random.default_rng(0).normal(size=(40, 40)), dims=("y", "x"))
    for data, column, size, step in [(DATA, "a", 3, 0.7), (grid, None, 6, 4)]:
        results = [
            data.spboot.mean(column, method=geoboot.EmpiricalLikelihood(size, step, kind), rng=0)
            for kind in ("chi2", "bootstrap")
        ]
        plain, calibrated = (np.ptp(tuple(each.confidence_interval)) for each in results)
        assert 0.8 < calibrated / plain < 1.4


def test_a_level_beyond_the_resamples_is_unbounded():
    result = DATA.spboot.mean("a", region=RING, method=METHOD, n_resamples=49, rng=0)
    assert tuple(result.interval(0.99)) == (-np.inf, np.inf)
