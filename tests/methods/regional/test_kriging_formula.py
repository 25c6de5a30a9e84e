"""Block kriging's algebra against dense matrices over single sites and fine nodes."""

import numpy as np
import pytest
import scipy

from geoboot.core.support import Patches, Support
from geoboot.methods.regional import constants
from geoboot.methods.regional.kernels import RATIO, KernelLadder
from geoboot.methods.regional.layout import Layout
from geoboot.methods.regional.limits import ScoreLimits
from geoboot.methods.regional.weights import Kriged, ZoneCorrelation
from geoboot.methods.regional.working_models import matern_spectrum

LADDER = KernelLadder.spanning(0.01, 3, 2, False)
SPECTRUM = matern_spectrum(LADDER, 0.5, 0.3)
NODES = (np.indices((48, 48)).reshape(2, -1).T + 0.5) / 48


def covariance(first, second):
    squares = scipy.spatial.distance.cdist(first, second, "sqeuclidean")
    kernels = (np.exp(-squares / (2 * scale**2)) for scale in LADDER.scales)
    return sum(weight * each for weight, each in zip(SPECTRUM[1:], kernels, strict=True))


def kriged(sites, zones=None, covariate=None):
    zones = np.zeros(len(NODES), int) if zones is None else zones
    areas = np.full(len(NODES), 1 / len(NODES))
    ground = Patches(NODES, np.full(NODES.shape, 1 / 12 / 48**2), areas, 0 * areas)
    nothing = [(np.empty(0, int), np.empty(0))] * (zones.max() + 1)
    layout = Layout.of(sites, Support(ground, zones, nothing))
    ladder = KernelLadder(LADDER.scales, 2, layout.lined_up)
    spectrum = np.pad(SPECTRUM, (0, len(ladder) - len(SPECTRUM)))
    given = np.empty((len(sites), 0)) if covariate is None else covariate(sites)[:, None]
    return Kriged(layout, ladder, spectrum, layout.means(given), len(nothing))


def exact(sites, weights, areas):
    """The covariance of the errors of (n, k) weights for (nodes, k) areas."""
    among = covariance(sites, sites) + SPECTRUM[0] * np.eye(len(sites))
    cross = weights.T @ covariance(sites, NODES) @ areas
    return (
        weights.T @ among @ weights - cross - cross.T + areas.T @ covariance(NODES, NODES) @ areas
    )


def best(sites, trend, wanted):
    among = covariance(sites, sites) + SPECTRUM[0] * np.eye(len(sites))
    system = np.block([[among, trend], [trend.T, np.zeros((trend.shape[1],) * 2)]])
    return np.linalg.solve(system, np.append(covariance(sites, NODES).mean(axis=1), wanted))[
        : len(sites)
    ]


def layouts():
    rng = np.random.default_rng(0)
    scattered = rng.random((900, 2))
    lines = np.column_stack([rng.random(600), np.repeat(np.arange(6) + 0.3, 100) / 6])
    return {
        "few": scattered[:60],
        "tiles": scattered[:450],
        "clusters": np.repeat(scattered[:12], 25, axis=0) + rng.normal(0, 0.02, (300, 2)),
        "a hole across tiles": scattered[np.hypot(*(scattered - 0.5).T) > 0.15],
        "lines": lines,
    }


@pytest.mark.parametrize("name", layouts())
def test_the_variance_is_that_of_the_weights_and_near_the_least_possible(name):
    sites = layouts()[name]
    found = kriged(sites)
    assert found.layout.lined_up == (name == "lines")
    weights = found.layout.spread(found.weights(0, np.empty(0))[0])
    ideal = best(sites, np.ones((len(sites), 1)), 1)
    areas = np.full((len(NODES), 2), 1 / len(NODES))
    ours, least = exact(sites, np.column_stack([weights, ideal]), areas).diagonal()
    assert weights.sum() == pytest.approx(1)
    assert found.energies[0] @ found.spectrum == pytest.approx(ours, rel=0.12)
    assert least <= ours < 1.25 * least


def test_a_covariate_is_reproduced_and_its_slope_adds_to_the_variance():
    sites = layouts()["few"]

    def covariate(xy):
        return np.sin(40 * xy[:, 0]) + xy[:, 1]

    found, wanted = kriged(sites, covariate=covariate), covariate(NODES).mean() + 0.5
    weights, added = found.weights(0, np.array([wanted]))
    weights = found.layout.spread(weights)
    assert weights @ covariate(sites) == pytest.approx(wanted)
    ours = exact(sites, weights[:, None], np.full((len(NODES), 1), 1 / len(NODES)))
    assert found.energies[0] @ found.spectrum + added == pytest.approx(ours.item(), rel=0.05)


@pytest.mark.parametrize("name", ["few", "tiles", "clusters"])
def test_the_zones_have_the_correlation_of_their_errors(name):
    sites, zones = layouts()[name], (NODES * [3, 2]).astype(int) @ [2, 1]
    found = kriged(sites, zones)
    weights = np.column_stack(
        [found.layout.spread(found.weights(z, np.empty(0))[0]) for z in range(6)]
    )
    expected = exact(sites, weights, (zones[:, None] == np.arange(6)) / len(NODES))
    errors = np.sqrt(expected.diagonal())
    np.testing.assert_allclose(np.sqrt(found.energies @ found.spectrum), errors, rtol=0.1)
    np.testing.assert_allclose(
        ZoneCorrelation.of(found)(), expected / np.outer(errors, errors), atol=0.05
    )


def test_a_spectrum_sums_to_its_matern_correlation():
    lags = np.geomspace(0.03, 1, 9)
    summed = covariance(np.zeros((1, 2)), np.column_stack([lags, 0 * lags]))[0]
    np.testing.assert_allclose(1 - summed, -np.expm1(-lags / 0.3), rtol=0.1)


@pytest.mark.parametrize("lined_up", [False, True])
def test_a_kernel_between_patches_is_its_mean_over_their_bells(lined_up):
    scatter = np.array([[0.09, 0.01] if lined_up else [0.04, 0.04], [0.02, 0.02]])
    patches = Patches(np.array([[0, 0], [0.3, 0.2]]), scatter, np.ones(2), np.zeros(2))
    drawn = np.random.default_rng(0).normal(patches.centres, np.sqrt(scatter), (200_000, 2, 2))
    ladder, lags = KernelLadder(np.array([0.25]), 2, lined_up), drawn[:, 0] - drawn[:, 1]
    scales = [(0.25 * RATIO**steps, 0.25) for steps in range(ladder.stretches)]
    expected = [np.exp(-np.sum((lags / each) ** 2, axis=1) / 2).mean() for each in scales]
    np.testing.assert_allclose(ladder.between(patches, patches)[1:, 0, 1], expected, rtol=0.01)


def test_the_count_of_groups_is_bounded(monkeypatch):
    monkeypatch.setattr(constants, "MOST_GROUPS", 200)
    sites = np.random.default_rng(0).random((3000, 2))
    found = kriged(sites)
    weights = found.layout.spread(found.weights(0, np.empty(0))[0])
    ours = exact(sites, weights[:, None], np.full((len(NODES), 1), 1 / len(NODES))).item()
    assert len(found.layout.groups) < 250
    assert 0.85 < found.energies[0] @ found.spectrum / ours < 1.5


@pytest.mark.parametrize("tilt", [-0.7, 0, 0.2])
def test_the_limits_have_the_p_value_of_their_level(tilt):
    bounds = np.array([[-np.inf], [np.inf]])
    limits = ScoreLimits(
        np.array([3.0]), np.array([[2.0]]), np.array([9.0]), np.array([tilt]), bounds
    )
    low, high = limits.interval(0.9)
    assert np.sign(np.round(low + high - 6, 9)) == np.sign(tilt)
    np.testing.assert_allclose([limits.pvalue(low), limits.pvalue(high)], 0.1)
