"""The manual's matrix of statistics and methods is true."""

import re
from pathlib import Path

import numpy as np
import pytest

import geoboot
from tests.catalogue import METHODS, quiet, survey

pytestmark = quiet


def estimate(statistic, columns="z"):
    return lambda data, **options: geoboot.estimate(data, statistic, columns, **options)


def call(name, *arguments, **fixed):
    return lambda data, **options: getattr(data.spboot, name)(*arguments, **fixed, **options)


CALLS = {
    "`mean`": call("mean", "z"),
    "`mean` of a share": call("mean", "wet"),
    "`var`": call("var", "z"),
    "`quantile`": call("quantile", "z", 0.5),
    "`ratio`": call("ratio", "w", "z"),
    "`corr`, Pearson": call("corr", "z", "w"),
    "`corr`, Spearman": call("corr", "z", "w", kind="spearman"),
    "`regress`, least squares": call("regress", "z ~ w"),
    "`regress`, Huber": call("regress", "z ~ w", loss="huber"),
    "`regress`, bisquare": call("regress", "z ~ w", loss="bisquare"),
    "`regress`, a score function": call("regress", "z ~ w", loss=np.tanh),
    "`regress`, binomial": call("regress", "wet ~ w", family="binomial"),
    "`regress`, Poisson": call("regress", "count ~ w", family="poisson"),
    "`accuracy` of numbers": call("accuracy", "z", "map", metrics="rmse"),
    "`accuracy` of classes": call("accuracy", "wet", "mapped", metrics="f1"),
    "`SmoothFunction`": estimate(geoboot.SmoothFunction(lambda means: np.log(means[0]))),
    "`EstimatingEquations`": estimate(
        geoboot.EstimatingEquations(lambda values, centre: np.tanh(values - centre), [10.0])
    ),
    "a plain function": estimate(lambda rows: rows.z.mean() / rows.z.std()),
    "`gls_mean`": estimate(geoboot.gls_mean),
    "`PluginKriging`": estimate(geoboot.PluginKriging((500_500, 5_000_500))),
    "`CovarianceParameters`": estimate(geoboot.CovarianceParameters()),
}


def matrix():
    text = (Path(__file__).parents[2] / "docs" / "choosing.md").read_text(encoding="utf-8")
    header, _, *rows = (
        [cell.strip() for cell in line.strip("|").split("|")]
        for line in text[text.index("| statistic |") :].splitlines()
        if line.startswith("|")
    )
    return {
        (row[0], key): cell for row in rows for key, cell in zip(header[1:], row[1:], strict=True)
    }


def sites():
    data = survey(150)
    data = data.assign(wet=data.z > 10, map=data.z + data.w / 2, count=np.exp(data.z - 9).round())
    return data.assign(mapped=data["map"] > 10)


@pytest.mark.parametrize("name", list(CALLS)[: list(CALLS).index("a plain function")])
def test_a_statistic_with_influence_values_serves_a_region(name):
    process = CALLS[name](sites())
    simple = CALLS[name](sites(), method=geoboot.Stratified())
    np.testing.assert_allclose(simple.estimate, process.estimate, rtol=1e-6)
    if name != "`quantile`":  # Its error comes from its interval, not from a density.
        np.testing.assert_allclose(simple.standard_error, process.ordinary_standard_error, 0.01)
    kriged = CALLS[name](sites(), target="region")
    assert np.all(np.abs(kriged.estimate - simple.estimate) < 2 * simple.standard_error)
    assert np.all(np.abs(np.log(kriged.standard_error / simple.standard_error)) < np.log(2))


def test_the_matrix_is_whole():
    assert set(matrix()) == {(name, method) for name in CALLS for method in METHODS}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", CALLS)
def test_a_pair_works_or_names_the_methods_that_do(name, method):
    data = sites()
    options = {"method": method, "n_resamples": 39, "rng": 0}
    if matrix()[name, method] == "no":
        with pytest.raises(geoboot.GeobootError, match="cannot be used") as refusal:
            CALLS[name](data, **options)
        offered = re.findall(r"method='(\w+)'", str(refusal.value))
        assert set(offered) == {each for each in METHODS if matrix()[name, each] == "yes"}
        return
    yardstick = "auto" if matrix()[name, "auto"] == "yes" else "semiparametric"
    result, default = (
        CALLS[name](data, **options),
        CALLS[name](data, **options | {"method": yardstick}),
    )
    low, high = result.confidence_interval
    assert np.all((low < result.estimate) & (result.estimate < high))
    assert np.all(np.abs(result.estimate - default.estimate) < 2 * default.standard_error)
    assert np.all(np.abs(np.log(result.standard_error / default.standard_error)) < np.log(5))
