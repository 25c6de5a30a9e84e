import numpy as np
import pytest
from scipy import stats

from geoboot.core.errors import GeobootError, NoSolution
from geoboot.statistics.moments import Correlation, Mean, Ratio, Variance
from geoboot.statistics.scales import REAL, SHARE
from tests.statistics.samples import sample_of

X, NOISE = np.random.default_rng(0).normal(size=(2, 120))
Y = np.exp(X + NOISE)
COUNTS = np.random.default_rng(1).integers(0, 4, 120)

REFERENCES = [
    (Mean(["x"]), [X], np.mean),
    (Variance("y"), [Y], np.var),
    (Ratio("r"), [X, Y], lambda a, b: a.mean() / b.mean()),
    (Correlation("r"), [X, Y], lambda a, b: stats.pearsonr(a, b)[0]),
    (Correlation("r", "spearman"), [X.round(), Y.round()], lambda a, b: stats.spearmanr(a, b)[0]),
]


@pytest.mark.parametrize(("statistic", "columns", "reference"), REFERENCES)
def test_values_match_numpy_and_scipy_and_weights_act_as_repeats(statistic, columns, reference):
    assert statistic.value(sample_of(*columns)) == pytest.approx([reference(*columns)])
    repeated = reference(*(np.repeat(column, COUNTS) for column in columns))
    assert statistic.value(sample_of(*columns, weights=COUNTS * 1.0)) == pytest.approx([repeated])


def test_the_ordinary_error_of_a_mean_is_the_textbook_one():
    mean, sample = Mean(["y"]), sample_of(Y)
    assert mean.ordinary_error(sample, mean.influence(sample)) == pytest.approx([stats.sem(Y)])


@pytest.mark.parametrize(("statistic", "k"), [(Variance("y"), 1), (Correlation("r"), 2)])
def test_a_large_offset_costs_no_digits(statistic, k):
    far = np.column_stack([X, Y])[:, :k] + 1e9
    near, far = sample_of(far - 1e9), sample_of(far)
    np.testing.assert_allclose(statistic.value(far), statistic.value(near), rtol=1e-12)
    np.testing.assert_allclose(statistic.influence(far), statistic.influence(near), atol=1e-12)


def test_only_shares_get_the_share_scale():
    late = np.append(np.ones(119), 2)
    assert Mean("abc").labels == ("abc",)
    assert Mean(list("abc")).scales(sample_of(X > 0, X, late)) == (SHARE, REAL, REAL)
    assert Ratio("r").scales(sample_of(Y, Y + 1)) == (SHARE,)
    assert Ratio("r").scales(sample_of(Y + 1, Y)) == (REAL,)


@pytest.mark.parametrize("weights", [None, Y])
def test_a_constant_column_has_no_variance_and_no_correlation(weights):
    constant = np.full(120, 0.1)
    assert Variance("c").value(sample_of(constant, weights=weights)) == pytest.approx(0, abs=1e-30)
    assert Mean(["c"]).value(sample_of(constant * 10, weights=weights)) == 1
    for kind in ("pearson", "spearman"):
        with pytest.raises(NoSolution, match="constant"):
            Correlation("r", kind).value(sample_of(X, constant, weights=weights))


def test_a_resample_with_a_zero_denominator_is_undefined():
    sample = sample_of(Y, X > 1)
    form = Ratio("r").additive(sample)
    assert np.isnan(form.finish(form.terms(sample.values[X <= 1]).mean(axis=0)))
    with pytest.raises(NoSolution, match="denominator"):
        Ratio("r").value(sample_of(Y, X - X.mean()))


def test_an_unknown_kind_of_correlation_is_refused():
    with pytest.raises(GeobootError, match="'pearson', 'spearman'"):
        Correlation("r", "kendall")
