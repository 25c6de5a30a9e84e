"""A formula means the same on a raster that is summed, in any chunks, as on a table."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import statsmodels.formula.api as smf
import xarray as xr

from tests.catalogue import quiet

pytestmark = quiet


@pytest.fixture(scope="module")
def scene():
    """Its middle is unlike its edges, and one class lies in a corner."""
    rng, shape = np.random.default_rng(0), (150, 160)
    a = np.linspace(0, 5, shape[0])[:, None] + rng.uniform(0, 0.5, shape)
    a[:3, :3] = -0.5
    layers = {"a": a, "b": a**2 + rng.normal(size=shape), "qa": rng.integers(0, 16, shape, "u1")}
    return xr.Dataset(
        {name: (("y", "x"), each) for name, each in (layers | {"wet": a > 4}).items()}
    )


@pytest.mark.parametrize("chunks", [None, {"y": 40}, {"x": 37, "y": 91}], ids=str)
@pytest.mark.parametrize(
    "formula",
    [
        "b ~ I(1 * (a > a.mean()))",
        "b ~ I(a / a.max())",
        "b ~ I(a - a.min())",
        "b ~ I(1 * (a > np.quantile(a, 0.98)))",
        "b ~ np.minimum(a, a.median())",
        "b ~ C(np.floor(a))",
        "b ~ C(qa // 4) + a",
        "b ~ I(1 * ((qa & 4) > 0)) + np.right_shift(qa, 3)",
        "I(1 * ~wet) ~ a",
        "b ~ I(1 * (~wet & (qa > 3)))",
    ],
)
def test_the_coefficients_are_those_of_statsmodels(scene, summed, formula, chunks):
    table = scene.to_dataframe().astype({"qa": int})
    right = smf.ols(formula, table).fit().params
    result = summed(lambda: (scene.chunk(chunks) if chunks else scene).spboot.regress(formula))
    np.testing.assert_allclose(np.sort(result.estimate), np.sort(right), atol=1e-8)


def test_chunks_can_go_to_a_pool_of_processes(scene, summed):
    alone = summed(lambda: scene.spboot.regress("b ~ np.sqrt(a + 1)"))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pooled = summed(
            lambda: scene.chunk(y=80).spboot.regress("b ~ np.sqrt(a + 1)", workers=pool)
        )
    np.testing.assert_allclose(pooled.confidence_interval, alone.confidence_interval)
