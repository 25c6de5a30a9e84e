"""Every offer of every statistic must agree with that statistic's own value."""

import pickle

import cloudpickle
import numpy as np
import pytest

from geoboot.statistics.accuracy import CLASS_METRICS, ERROR_SCALES, ClassMetrics, ErrorMetrics
from geoboot.statistics.moments import Correlation, Mean, Ratio, Variance
from geoboot.statistics.quantile import Quantile
from geoboot.statistics.regression import Regression
from geoboot.statistics.smooth import SmoothFunction
from tests.statistics.samples import sample_of, slope_along

TERMS = ("Intercept", "a", "b")


def cases(n):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 2))
    design = np.column_stack([np.ones(n), x])
    y = x @ [1, 0.5] + rng.lognormal(size=n)
    pair = np.column_stack([y, x[:, 0]])
    maps = np.column_stack([y, y + x[:, 0], y + 2 * x[:, 1]])
    classes = np.digitize(maps, [0.5, 2])
    smooth = SmoothFunction(lambda m: [m["a"] / m["b"], np.log(m["c"])]).for_columns("abc")
    counts = rng.poisson(np.exp(x[:, 0]))
    return {
        "mean": (Mean(["a", "b"]), pair),
        "variance": (Variance("y"), y[:, None]),
        "ratio": (Ratio("r"), pair + 3),
        "pearson": (Correlation("r"), pair),
        "spearman": (Correlation("r", "spearman"), pair),
        "tied spearman": (Correlation("r", "spearman"), pair.round()),
        "smooth": (smooth, maps + 3),
        "errors": (ErrorMetrics(list(ERROR_SCALES)), maps[:, :2]),
        "paired errors": (ErrorMetrics(list(ERROR_SCALES), paired=True), maps),
        "classes": (ClassMetrics(CLASS_METRICS, [0, 1, 2]), classes[:, :2]),
        "paired class": (ClassMetrics(CLASS_METRICS, [1], paired=True), classes),
        "least squares": (Regression(TERMS), np.column_stack([y, design])),
        "no intercept": (Regression(TERMS[1:]), np.column_stack([y, x + 1])),
        "logistic": (Regression(TERMS, family="binomial"), np.column_stack([y > 1, design])),
        "poisson": (Regression(TERMS, family="poisson"), np.column_stack([counts, design])),
        "quantile": (Quantile([0.2, 0.5, 0.9]), y[:, None]),
        "huber": (Regression(TERMS, "huber"), np.column_stack([y, design])),
        "bisquare": (Regression(TERMS, "bisquare"), np.column_stack([y, design])),
        "median fit": (Regression(TERMS, np.sign), np.column_stack([y, design])),
    }


N = 200
CASES = cases(N)
WEIGHTS = np.random.default_rng(1).uniform(0.2, 2, N)
ROUGH = ["quantile", "huber", "bisquare", "median fit"]


def offering(offer):
    return [
        name
        for name, (statistic, values) in CASES.items()
        if name not in ("quantile", "median fit") and offer(statistic, sample_of(values))
    ]


@pytest.mark.parametrize("name", [name for name in CASES if name not in ROUGH])
def test_influence_is_the_derivative_in_the_weights(name):
    statistic, values = CASES[name]
    influence = statistic.influence(sample_of(values, weights=WEIGHTS))
    for direction in np.random.default_rng(2).normal(size=(3, N)):
        slope = slope_along(statistic, values, WEIGHTS, direction, 1e-5)
        np.testing.assert_allclose(direction @ influence, slope, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("name", ROUGH)
def test_influence_of_a_rough_statistic_predicts_a_finite_change(name):
    """A change in one sample depends on the gaps between a few values, so samples are averaged."""
    statistic, values = cases(40_000 if name == "quantile" else 16_000)[name]
    predicted, found = [], []
    for part in values.reshape(-1, 2000, values.shape[1]):
        influence = statistic.influence(sample_of(part))
        for own, column in enumerate(influence.T):
            direction = np.clip(column / column.std(), -3, 3)
            predicted.append(direction @ column)
            found.append(slope_along(statistic, part, np.ones(len(part)), direction, 0.05)[own])
    assert np.sum(predicted) == pytest.approx(np.sum(found), rel=0.08)


def test_robust_influence_includes_the_scale():
    """Weight moved to large residuals of either sign changes only the scale, to first order."""
    statistic, values = cases(10_000)["huber"]
    sample = sample_of(values)
    errors = statistic.factors(sample).errors
    direction = np.sign(np.abs(errors) - np.median(np.abs(errors)))
    direction -= errors * (direction @ errors) / (errors @ errors)
    slope = slope_along(statistic, values, np.ones(len(values)), direction, 0.06)
    assert slope[0] > 0.05
    assert (direction @ statistic.influence(sample))[0] == pytest.approx(slope[0], rel=0.15)


@pytest.mark.parametrize("name", offering(lambda statistic, sample: statistic.additive(sample)))
def test_a_form_made_from_a_few_rows_is_exact_on_all(name):
    statistic, values = CASES[name]
    form = statistic.additive(sample_of(values[:2]))
    terms = np.vstack([form.terms(part) for part in np.array_split(values, 3)])
    sample = sample_of(values, weights=WEIGHTS)
    means = sample.shares @ terms
    np.testing.assert_allclose(form.finish(means), statistic.value(sample), rtol=1e-9)
    np.testing.assert_allclose(form.influence(sample), statistic.influence(sample), atol=1e-7)
    stack = np.broadcast_to(means, (2, 15, len(means)))
    np.testing.assert_allclose(form.finish(stack)[1, 7], form.finish(means))
    np.testing.assert_allclose(form.gradient(stack)[1, 7], form.gradient(means), atol=1e-9)


@pytest.mark.parametrize("name", offering(lambda statistic, sample: statistic.equations(sample)))
def test_equations_hold_at_the_estimate_and_imply_the_influence(name):
    statistic, values = CASES[name]
    sample = sample_of(values, weights=WEIGHTS)
    equations, p = statistic.equations(sample), len(statistic.labels)
    at = equations.solution
    np.testing.assert_allclose(at[:p], statistic.value(sample))
    rows = equations.function(sample.values, at)
    np.testing.assert_allclose(sample.shares @ rows, 0, atol=1e-8)
    if name in ROUGH:  # Their equations smooth the median that gives the scale.
        return

    def mean(parameters):
        return sample.shares @ equations.function(sample.values, parameters)

    steps = 1e-5 * np.eye(len(at))
    jacobian = np.column_stack([(mean(at - step) - mean(at + step)) / 2e-5 for step in steps])
    implied = np.linalg.solve(jacobian, rows.T).T[:, :p] * sample.shares[:, None]
    np.testing.assert_allclose(implied, statistic.influence(sample), atol=1e-7)
    if equations.linear:
        np.testing.assert_allclose(mean(at + 3), -3 * jacobian.sum(axis=1), rtol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_row_order_and_the_scale_of_the_weights_do_not_matter(name):
    statistic, values = CASES[name]
    order = np.random.default_rng(3).permutation(N)
    tolerance = 1e-3 if name == "median fit" else 1e-8
    for weights in (WEIGHTS, None):
        one = sample_of(values, weights=weights)
        other = sample_of(
            values[order], weights=7 * (WEIGHTS[order] if weights is WEIGHTS else np.ones(N))
        )
        np.testing.assert_allclose(statistic.value(one), statistic.value(other), atol=tolerance)
        if name not in ROUGH:
            np.testing.assert_allclose(
                statistic.influence(one)[order], statistic.influence(other), atol=tolerance
            )


@pytest.mark.parametrize("name", CASES)
def test_values_are_left_alone_and_statistics_reach_workers(name):
    statistic, values = CASES[name]
    sample = sample_of(values)
    sample.values.flags.writeable = False
    first = statistic.influence(sample).copy()
    np.testing.assert_array_equal(statistic.influence(sample), first)
    copy = pickle.loads(cloudpickle.dumps(statistic))
    np.testing.assert_array_equal(copy.value(sample), statistic.value(sample))
