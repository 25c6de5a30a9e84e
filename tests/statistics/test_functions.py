"""Statistics made from a user's function, of the column means or of the rows."""

import math

import numpy as np
import pandas as pd
import pytest

from geoboot.core.errors import GeobootError, NoSolution
from geoboot.statistics.moments import Ratio
from geoboot.statistics.rows import RowFunction
from geoboot.statistics.smooth import SmoothFunction
from tests.statistics.samples import sample_of

A, B = np.random.default_rng(0).uniform(1, 2, (2, 60))
TABLE = pd.DataFrame({"a": A, "count": np.arange(60), "group": list("xy" * 29 + "zz")}, A)
SAMPLE = sample_of(A, TABLE["count"], rows=np.arange(60))


def unpacked(means):
    a, b = means
    return a / b


@pytest.mark.parametrize(
    "h",
    [
        unpacked,
        lambda m: m["a"] / m["b"],
        lambda m: math.exp(math.log(m[0]) - math.log(m[1])),
        lambda m: m[0] / m[1] if m[1] > 0 else np.nan,
        lambda m: pd.Series({"ratio": m[0] / m[1]}),
        lambda m: {"ratio": m[0] / m[1]},
        # On many resamples at once this runs, but sums over all of them.
        lambda m: m[0] / (m.sum() - m[0]),
    ],
)
def test_each_way_to_write_a_ratio_gives_the_ratio(h):
    statistic, sample = SmoothFunction(h).for_columns("ab"), sample_of(A, B)
    form = statistic.additive(sample)
    np.testing.assert_allclose(form.finish(form.terms(sample.values))[:, 0], A / B)
    np.testing.assert_allclose(statistic.influence(sample), Ratio().influence(sample), atol=1e-10)


def test_a_numpy_function_is_not_called_for_each_resample():
    calls = []
    statistic = SmoothFunction(lambda m: calls.append(1) or m[0] * m[1]).for_columns("ab")
    statistic.additive(sample_of(A, B)).finish(np.zeros((1000, 2)))
    assert len(calls) < 10


def test_gradient_steps_suit_each_column():
    rare, far = np.arange(60) < 1, 1e9 + A
    statistic = SmoothFunction(lambda m: [np.log(m[0]), m[1] - 1e9]).for_columns("ab")
    expected = np.column_stack([rare * 60.0 - 1, A - A.mean()]) / 60
    np.testing.assert_allclose(
        statistic.influence(sample_of(1e-9 * rare, far)), expected, atol=1e-6
    )


def test_labels_come_from_the_function():
    named = SmoothFunction(lambda m: pd.Series({"sum": m[0] + m[1], "gap": math.log(m[0] - m[1])}))
    assert named.for_columns("ab").labels == ("sum", "gap")
    assert SmoothFunction(np.log).for_columns("ab").labels == (0, 1)
    assert SmoothFunction(np.sum).for_columns("ab").scalar


def test_faults_in_a_smooth_function_are_explained():
    with pytest.raises(GeobootError, match="Did you mean 'zinc'"):
        SmoothFunction(lambda m: m["zink"]).for_columns(["zinc"])
    with pytest.raises(NoSolution, match="not finite"):
        SmoothFunction(lambda m: math.log(m[0])).for_columns("a").value(sample_of(-A))
    with pytest.raises(ValueError, match="unpack"):
        SmoothFunction(unpacked).for_columns("abc")
    with pytest.raises(GeobootError, match="function of the column means"):
        SmoothFunction("mean")


def test_a_row_function_gets_a_fresh_copy_of_its_rows():
    def vandal(rows):
        assert list(rows.index) == list(range(len(rows)))
        assert rows["count"].dtype.kind == "i"
        total = rows["a"].sum()
        rows.loc[:, "a"] = 0.0
        return total

    statistic = RowFunction.probed(vandal, TABLE, SAMPLE, ["a", "count"])
    assert statistic.value(SAMPLE.take(np.array([3, 3, 5]))) == pytest.approx(2 * A[3] + A[5])
    np.testing.assert_array_equal(TABLE["a"], A)


def test_a_row_function_sees_simulated_values():
    statistic = RowFunction.probed(lambda rows: rows["count"].mean(), TABLE, SAMPLE, ["a", "count"])
    assert statistic.value(SAMPLE.with_values(SAMPLE.values + 0.25)) == pytest.approx(29.75)


def test_weights_go_only_to_a_function_that_names_them():
    sample = sample_of(A, weights=B, rows=np.arange(60))
    statistic = RowFunction(lambda rows, weights: np.average(rows["a"], weights=weights), TABLE)
    assert statistic.takes_weights
    assert statistic.value(sample) == pytest.approx(A @ B / B.sum())
    assert not RowFunction(lambda rows, **options: 0, TABLE).takes_weights


def test_labelled_output_is_aligned_and_an_absent_group_fails_the_resample():
    statistic = RowFunction.probed(
        lambda rows: rows.groupby("group", sort=False)["a"].mean(), TABLE, SAMPLE
    )
    assert (statistic.labels, statistic.scalar) == (("x", "y", "z"), False)
    backwards, without = statistic.on_resamples(
        [SAMPLE.take(np.arange(60)[::-1]), SAMPLE.take(np.arange(50))], range(2)
    )
    np.testing.assert_allclose(backwards, statistic.value(SAMPLE))
    assert np.isnan(without).all()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda rows: None, "not numeric"),
        (lambda rows: "1.5", "not numeric"),
        (lambda rows: rows.iloc[0], "not numeric"),
        (lambda rows: rows[["a", "count"]].corr(), "flat"),
        (lambda rows: rows["a"].to_numpy(), "same quantities"),
        (lambda rows: {len(rows): 1.0}, "same quantities"),
        (lambda rows: pd.NA, "finite"),
    ],
)
def test_unusable_output_is_explained(function, message):
    with pytest.raises(GeobootError, match=message):
        RowFunction.probed(function, TABLE, SAMPLE).value(SAMPLE.take(np.arange(9)))


def test_a_users_exception_names_its_resample():
    with pytest.raises(KeyError) as caught:
        RowFunction(lambda rows: rows["absent"], TABLE).on_resample(SAMPLE, 17)
    assert "resample 17" in caught.value.__notes__[0]
