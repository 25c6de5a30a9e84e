"""Functions that take one array for each column."""

from functools import partial, wraps

import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

from geoboot import GeobootError
from tests.catalogue import assert_same, quiet, survey

pytestmark = quiet

DATA = survey().eval("seen = z + w > 10").assign(area=np.linspace(1, 3, 120))
DATA["kind"], DATA["mapped"] = (
    np.where(each, "wet", "dry") for each in (DATA["seen"], DATA["w"] > 0)
)
DATA.loc[4, "w"] = np.nan


@pytest.mark.parametrize(
    ("function", "columns", "direct"),
    [
        (metrics.roc_auc_score, ["seen", "w"], None),
        (partial(metrics.f1_score, pos_label="wet"), ["kind", "mapped"], None),
        (lambda a, b, c: np.mean(a * b / c), ["z", "w", "z"], None),
        (stats.wasserstein_distance, ["z", "w"], None),
        (stats.pearsonr, ["z", "w"], lambda a, b: np.corrcoef(a, b)[0, 1]),
        (stats.spearmanr, ["z", "w"], lambda a, b: stats.spearmanr(a, b)[0]),
        (stats.linregress, ["w", "z"], lambda a, b: stats.linregress(a, b)[:3]),
        (lambda values: values[::1] @ values / len(values), ["z"], None),
    ],
)
def test_it_is_the_function_of_the_rows(function, columns, direct):
    def of_rows(rows):
        return (direct or function)(*(rows[name].to_numpy() for name in columns))

    assert_same(*(DATA.spboot.estimate(each, columns, rng=0) for each in (function, of_rows)))


def test_weights_go_to_sample_weight():
    found = DATA.spboot.estimate(metrics.roc_auc_score, ["seen", "w"], weights="area")
    own = DATA.spboot.accuracy("seen", "w", metrics="auc", weights="area")
    assert found.estimate == pytest.approx(own.estimate)
    assert found.standard_error == pytest.approx(own.standard_error, rel=0.1)
    assert "roc_auc_score" in repr(found)


@pytest.mark.parametrize("columns", [None, "z", ["z", "w", "area"]])
def test_the_count_of_columns_must_suit(columns):
    with pytest.raises(GeobootError, match="needs 2 arguments.*one array for each"):
        DATA.spboot.estimate(metrics.roc_auc_score, columns)


def test_a_function_of_rows_is_not_mistaken_for_one_of_arrays():
    def with_a_setting(rows, power=2):
        return np.mean(power) if isinstance(rows, np.ndarray) else rows["absent"]

    with pytest.raises(KeyError, match="absent"):
        DATA.spboot.estimate(with_a_setting, ["z", "w"])

    def inner(rows, power):
        return (rows["z"] ** power).mean()

    supplied = wraps(inner)(lambda rows: inner(rows, 1))
    assert DATA.spboot.estimate(supplied, ["z", "area"]).estimate == pytest.approx(DATA["z"].mean())
