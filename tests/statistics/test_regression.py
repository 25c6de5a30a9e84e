import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, special

from geoboot.core.errors import GeobootError, NoSolution
from geoboot.datasets import meuse
from geoboot.statistics.regression import Regression
from tests.statistics.samples import sample_of

N = 150
TERMS = ("Intercept", "a", "b")
RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(2, N))
ONE = np.ones(N)
DESIGN = np.column_stack([ONE, A, B])
Y = 1 + A - 2 * B + RNG.standard_t(3, N) * (1 + A**2)
WEIGHTS = RNG.uniform(0.2, 2, N)
RESPONSES = {
    "gaussian": Y,
    "binomial": 1.0 * (RNG.random(N) < special.expit(A)),
    "poisson": 1.0 * RNG.poisson(np.exp(1 + A)),
}
MEANS = {"gaussian": np.positive, "binomial": special.expit, "poisson": np.exp}
EVERY_FIT = [{"family": family} for family in RESPONSES] + [{"loss": "huber"}, {"loss": "bisquare"}]


def fit(response, design=DESIGN, weights=None, **options):
    statistic = Regression([*TERMS, "c", "d", "e"][: design.shape[1]], **options)
    sample = sample_of(response, design, weights=weights)
    return statistic.value(sample), statistic.ordinary_error(sample, statistic.influence(sample))


@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_least_squares_and_hc1_match_statsmodels(weights):
    reference = sm.WLS(Y, DESIGN, ONE if weights is None else weights).fit(cov_type="HC1")
    np.testing.assert_allclose(fit(Y, weights=weights), [reference.params, reference.bse])


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_families_match_statsmodels(family):
    model = sm.GLM(
        RESPONSES[family], DESIGN, getattr(sm.families, family.title())(), var_weights=WEIGHTS
    )
    reference = model.fit(cov_type="HC0", tol=1e-12)
    expected = [reference.params, reference.bse * np.sqrt(N / (N - 3))]
    np.testing.assert_allclose(
        fit(RESPONSES[family], weights=WEIGHTS, family=family), expected, 1e-6
    )


@pytest.mark.parametrize(("loss", "norm"), [("huber", "HuberT"), ("bisquare", "TukeyBiweight")])
def test_robust_fits_match_statsmodels(loss, norm):
    reference = sm.RLM(Y, DESIGN, getattr(sm.robust.norms, norm)()).fit(conv="coefs", tol=1e-12)
    np.testing.assert_allclose(fit(Y, loss=loss)[0], reference.params, atol=1e-4)


def test_a_users_score_function():
    np.testing.assert_allclose(fit(Y, loss=lambda u: u), fit(Y), rtol=1e-6)
    np.testing.assert_allclose(fit(Y, loss=lambda u: u.clip(-1.345, 1.345)), fit(Y, loss="huber"))
    reference = sm.QuantReg(Y, DESIGN).fit(0.8, p_tol=1e-9).params
    np.testing.assert_allclose(fit(Y, loss=lambda u: 0.8 - (u < 0))[0], reference, atol=2e-3)


@pytest.mark.parametrize("options", EVERY_FIT)
def test_offsets_and_units_cost_no_digits(options):
    response = RESPONSES[options.get("family", "gaussian")]
    offset = 0 if options.get("family", "gaussian") != "gaussian" else 1e9
    east, small = 5e6 + A, 1e-12 * B
    near = fit(response + offset - offset, np.column_stack([ONE, east - 5e6, B]), **options)
    far = fit(response + offset, np.column_stack([ONE, east, small]), **options)
    np.testing.assert_allclose(np.multiply(far, [1, 1, 1e-12])[:, 1:], np.array(near)[:, 1:], 1e-7)


def test_a_cubic_trend_in_raw_coordinates_is_not_mistaken_for_collinear():
    north = 5e6 + np.round(3000 * A)
    raw, centred = (np.vander(each, 4, increasing=True) for each in (north, north - 5e6))
    np.testing.assert_allclose(np.array(fit(Y, raw))[:, 3], np.array(fit(Y, centred))[:, 3], 1e-4)


@pytest.mark.parametrize("family", RESPONSES)
def test_the_centred_solver_solves_the_papers_equation(family):
    response, mean = RESPONSES[family], MEANS[family]
    rng = np.random.default_rng(1)
    expected = rng.uniform(0.5, 1.5, N)
    counts = rng.poisson(expected)
    statistic, sample = (
        Regression(TERMS, family=family),
        sample_of(response, DESIGN, weights=WEIGHTS),
    )

    def total(times, coefficients):
        return (times * WEIGHTS * (response - mean(DESIGN @ coefficients))) @ DESIGN

    estimate = statistic.value(sample)
    direct = optimize.root(lambda at: total(counts, at) - total(expected, estimate), estimate).x
    np.testing.assert_allclose(statistic.centred(sample, expected)(counts), direct, atol=1e-7)


@pytest.mark.parametrize("options", EVERY_FIT)
def test_the_centred_solver_at_its_two_known_answers(options):
    response = RESPONSES[options.get("family", "gaussian")]
    statistic, sample = Regression(TERMS, **options), sample_of(response, DESIGN)
    at_expectation = statistic.centred(sample, WEIGHTS)(WEIGHTS)
    np.testing.assert_allclose(at_expectation, statistic.value(sample), atol=1e-6)
    rows = np.random.default_rng(1).integers(N, size=N)
    resampled = statistic.centred(sample, ONE)(np.bincount(rows, minlength=N))
    np.testing.assert_allclose(resampled, statistic.value(sample.take(rows)), atol=1e-4)


def test_centred_means_agree_with_the_centred_solver_whatever_rows_made_the_form():
    statistic, sample = Regression(TERMS), sample_of(Y, DESIGN)
    expected = WEIGHTS / WEIGHTS.mean()
    counts = np.random.default_rng(1).multinomial(N, expected / N)
    form = statistic.additive(sample.take(np.arange(20)))
    terms = form.terms(sample.values)
    at = terms.mean(axis=0)
    found = form.finish_centred(counts @ terms / N, expected @ terms / N - at, at)
    np.testing.assert_allclose(found, statistic.centred(sample, expected)(counts))


@pytest.mark.parametrize("options", EVERY_FIT)
def test_a_resample_without_a_category_fails_as_nan(options):
    rare = np.arange(N) < 12
    statistic = Regression(TERMS, **options)
    sample = sample_of(RESPONSES[options.get("family", "gaussian")], ONE, A, rare)
    assert np.isnan(statistic.centred(sample, ONE)(1 * ~rare)).all()
    assert np.isnan(statistic.centred(sample, ONE)(np.zeros(N, int))).all()
    assert np.isnan(statistic.on_resample(sample.take(np.flatnonzero(~rare)), 0)).all()
    if form := statistic.additive(sample):
        assert np.isnan(form.finish(form.terms(sample.values[~rare]).mean(axis=0))).all()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ([A, B, 2 * A + 5e6], "terms 'a', 'c' are collinear"),
        ([A, A > 0, A <= 0], "terms 'b', 'c' are collinear"),
        ([A, ONE * 0.1], "'b' are constant"),
        ([0 * A, B], "'a' are constant"),
    ],
)
@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_unidentified_terms_are_named(columns, message, weights):
    with pytest.raises(NoSolution, match=message):
        fit(Y, np.column_stack([ONE, *columns]), weights)


@pytest.mark.parametrize(
    ("response", "last", "family"),
    [
        (B > 0, B, "binomial"),
        (np.maximum(RESPONSES["binomial"], B > 1), B > 1, "binomial"),
        (RESPONSES["poisson"] * (B < 1), B > 1, "poisson"),
    ],
)
def test_separation_is_named(response, last, family):
    with pytest.raises(NoSolution, match="'b' predict the response perfectly"):
        fit(response, np.column_stack([ONE, A, last]), family=family)


@pytest.mark.parametrize(
    ("response", "options", "message"),
    [
        (Y, {"family": "binomial"}, "between 0 and 1"),
        (Y, {"family": "poisson"}, "at least 0"),
        (0 * Y, {"family": "poisson"}, "0 at every site"),
        (Y, {"family": "poisson", "loss": "huber"}, "cannot be combined"),
        (Y, {"family": "logit"}, "'binomial'"),
        (Y, {"loss": "l1"}, "'huber'"),
        (Y, {"loss": np.square}, "derivative of the loss"),
        (Y, {"loss": lambda u: max(-1, min(u, 1))}, "NumPy function"),
        (Y, {"loss": np.sum}, "for each residual"),
        (Y * (np.arange(N) < 20), {"loss": "huber"}, "mostly one value"),
    ],
)
def test_bad_requests_are_explained(response, options, message):
    with pytest.raises(GeobootError, match=message):
        fit(response, **options)


@pytest.mark.parametrize("loss", ["squared", "huber"])
def test_a_perfect_fit_has_no_error(loss):
    np.testing.assert_allclose(fit(2 + 3 * A, loss=loss), [[2, 3, 0], [0, 0, 0]], atol=1e-13)
    np.testing.assert_allclose(fit(0.1 * ONE, loss=loss), [[0.1, 0, 0], [0, 0, 0]], atol=1e-13)


def test_a_category_of_one_site_is_warned_of():
    statistic = Regression(TERMS)
    assert statistic.warnings(sample_of(Y, DESIGN)) == ()
    (warning,) = statistic.warnings(sample_of(Y, ONE, A, np.arange(N) == 0))
    assert "intervals of 'b' are too narrow" in warning


def test_hubers_fit_matches_rlm_in_r():
    soil, _ = meuse()
    design = np.column_stack([np.ones(len(soil)), np.sqrt(soil["dist"])])
    found = fit(np.log(soil["zinc"]), design, loss="huber")[0]
    np.testing.assert_allclose(found, [7.015848, -2.627762], atol=1e-6)
