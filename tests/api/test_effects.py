"""Absorbed fixed effects and instruments, against dummies, other software and known truths."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import geoboot
from geoboot.ingest.formula import Formula
from geoboot.methods.calibrated.weak import _likelihood_ratio_score
from geoboot.methods.intervals import normal_inference
from geoboot.statistics.regression.effects import absorb
from tests.catalogue import assert_same, messages, quiet, survey
from tests.panels import codes, dummies, holds, panel, states, width

pytestmark = quiet

OTHERS = "log(PC) + log(EMP) + UNEMP"


class TestStatePanel:
    """The values are those of pyfixest 0.60."""

    @pytest.mark.parametrize(
        ("right", "expected"),
        [
            (
                f"log(P_CAP) + {OTHERS} | NAME + YR",
                [-0.03017606, 0.16882804, 0.7693062, -0.00422109],
            ),
            (f"log(P_CAP) + {OTHERS} | NAME", [-0.02614965, 0.29200693, 0.76815947, -0.00529774]),
            (
                f"{OTHERS} | NAME + YR | log(P_CAP) ~ log(HWY) + log(WATER)",
                [0.04513826, 0.15647661, 0.73934789, -0.00538742],
            ),
        ],
    )
    def test_coefficients(self, right, expected):
        fit = states().spboot.regress(f"log(GSP) ~ {right}", time="YR")
        assert list(fit.estimate.index) == ["log(P_CAP)", "log(PC)", "log(EMP)", "UNEMP"]
        np.testing.assert_allclose(fit.estimate, expected, atol=1e-8)

    def test_influence_values_give_the_errors_clustered_by_state(self):
        class ByState(geoboot.Method):
            def infer(self, sample, statistic, run):
                sums = statistic.influence(sample).reshape(48, 17, -1).sum(axis=1)
                return normal_inference(self, statistic.value(sample), sums.T @ sums)

        formula = f"log(GSP) ~ log(P_CAP) + {OTHERS} | NAME + YR"
        found = states().spboot.regress(formula, method=ByState()).standard_error
        np.testing.assert_allclose(
            found, [0.05691904, 0.08373595, 0.08313785, 0.00312289], atol=1e-8
        )

    def test_weights_and_poisson_on_an_unbalanced_part(self):
        part = states().iloc[np.arange(816) % 7 > 1].spboot
        weighted = part.regress("log(GSP) ~ log(P_CAP) + UNEMP | NAME + YR", weights="EMP")
        np.testing.assert_allclose(weighted.estimate, [0.522417492, -0.0280514761], atol=1e-8)
        counts = part.regress("GSP ~ log(P_CAP) + UNEMP | NAME + YR", family="poisson")
        np.testing.assert_allclose(counts.estimate, [0.5162440533, -0.0296628493], atol=1e-8)


@settings(max_examples=60)
@given(st.integers(0, 9999), st.lists(st.integers(1, 25), min_size=1, max_size=4))
def test_absorbing_is_regression_on_dummies(seed, levels):
    rng = np.random.default_rng(seed)
    groups = [np.unique(rng.integers(count, size=60), return_inverse=True)[1] for count in levels]
    columns, weights = 1e3 + rng.normal(size=(60, 2)), rng.lognormal(0, 2, 60)
    design, root = dummies(*groups), np.sqrt(weights)[:, None]
    expected = columns - design @ np.linalg.lstsq(design * root, columns * root, rcond=1e-12)[0]
    np.testing.assert_allclose(absorb(columns, groups, weights), expected, atol=1e-6)


class TestFixedEffects:
    def test_three_weighted_effects_with_an_interaction_and_a_category(self):
        data = panel(keep=0.7).assign(
            area=lambda d: np.array(list("abc"))[d.unit % 3],
            kind=lambda d: (d.z > 0) * 1 + (d.z > 1),
            w=lambda d: np.exp(d.z / 2),
            lot=lambda d: np.arange(len(d)) % 5,
        )
        fit = data.spboot.regress("y ~ x + C(kind) | unit + area^year + lot", weights="w")
        assert list(fit.estimate.index) == ["x", "C(kind)[T.1]", "C(kind)[T.2]"]
        effects = dummies(data.unit, data["area"] + data.year.astype(str), data.lot)
        design = np.column_stack([data.x, dummies(data.kind)[:, 1:], effects])
        # The dummies are collinear, and statsmodels' cut-off for that is too near rounding error.
        root = np.sqrt(data.w.to_numpy())
        expected = np.linalg.lstsq(design * root[:, None], data.y * root, rcond=1e-10)[0]
        np.testing.assert_allclose(fit.estimate, expected[:3])

    def test_singletons_are_left_out_until_none_is_left(self):
        data = panel()
        extra = data.iloc[:3].assign(unit=[90, 90, 91], year=[1990, 2000, 2001])
        fit = pd.concat([data, extra]).spboot.regress("y ~ x | unit + year", time="year")
        assert fit.n_dropped == 3
        assert_same(fit, data.spboot.regress("y ~ x | unit + year", time="year"))

    def test_poisson_leaves_out_groups_of_zeros_and_matches_dummies(self):
        data = panel(keep=0.9).assign(w=lambda d: 1 + d.unit % 3)
        data["count"] = np.random.default_rng(0).poisson(np.exp(data.y / 3)) * (data.unit > 2)
        fit = data.spboot.regress("count ~ x + z | unit + year", family="poisson", weights="w")
        rest = data[data.unit > 2]
        design = np.column_stack([rest.x, rest.z, dummies(rest.unit), dummies(rest.year)[:, 1:]])
        expected = sm.GLM(
            rest["count"].to_numpy(), design, sm.families.Poisson(), var_weights=rest.w
        )
        expected = expected.fit(cov_type="HC0", tol=1e-12)
        assert fit.n == len(rest)
        np.testing.assert_allclose(fit.estimate, expected.params[:2], rtol=1e-7)
        inflation = np.sqrt(len(rest) / (len(rest) - design.shape[1]))
        np.testing.assert_allclose(
            fit.ordinary_standard_error, expected.bse[:2] * inflation, rtol=1e-5
        )

    def test_what_the_effects_absorb_changes_nothing(self):
        data = panel(keep=0.8)
        moved = data.assign(y=data.y + 1e3 * np.sin(data.unit) + data.year**1.5)
        assert_same(
            *(each.spboot.regress("y ~ x | unit + year", time="year") for each in (moved, data))
        )

    @pytest.mark.parametrize("time", ["year", None])
    def test_a_small_treated_region_is_covered(self, time):
        def covered(seed):
            data = panel(seed, sites=60, dates=8)
            data["d"] = (data.geometry.x < 10) & (data.geometry.y < 10) & (data.year > 2003)
            return holds(data.spboot.regress("e ~ d | unit + year", time=time), 0, "d")

        assert np.mean([covered(seed) for seed in range(60)]) >= 0.88

    @pytest.mark.parametrize("method", ["block", "subsample", "wild"])
    def test_methods_that_resample_refit_the_effects(self, method):
        data = survey(400).assign(lot=np.arange(400) % 4)
        data["z"] += 10 * data["lot"]
        options = {"method": method, "n_resamples": 199, "rng": 0}
        fit, same = (
            data.spboot.regress(each, **options) for each in ("z ~ w | lot", "z ~ w + C(lot)")
        )
        assert fit.estimate["w"] == pytest.approx(same.estimate["w"])
        assert fit.standard_error["w"] == pytest.approx(same.standard_error["w"], rel=0.25)

    def test_many_dummies_are_announced_with_the_way_out(self):
        data = panel(sites=600, dates=2)
        _, said = messages(lambda: Formula("y ~ C(unit)", data.columns).design(data))
        assert "'y ~ x | group'" in said[0]


class TestThinSupport:
    @pytest.mark.parametrize(
        "formula", ["y ~ d | unit + year", "y ~ d + C(unit) + C(year)", "y ~ d"]
    )
    @pytest.mark.parametrize("units", [1, 3])
    def test_few_treated_units(self, formula, units):
        fit = panel().assign(d=lambda d: (d.unit < units) & (d.year > 2005)).spboot.regress(formula)
        told = fit.diagnostics.query("code == 'few_sites'")["message"]
        assert "'d'" in told.iloc[0]

    def test_one_date_and_one_cluster(self):
        data = panel().assign(d=lambda d: d.year == 2004)
        assert "few_dates" in codes(data.spboot.regress("y ~ d | unit", time="year"))
        assert "few_clusters" in codes(data.spboot.regress("y ~ d | unit", cluster="year"))

    def test_many_treated_units_are_not_warned_of(self):
        data = panel().assign(d=lambda d: (d.unit < 10) & (d.year > 2005))
        fit = data.spboot.regress("y ~ d | unit + year", time="year")
        assert not codes(fit) & {"few_sites", "few_dates"}


def confounded(seed=0, strength=1.0, sites=100):
    data = panel(seed, sites=sites, dates=1, shock=0)
    data["d"] = strength * data.z + 0.9 * data.e + 0.4 * data.x
    return data.assign(y=2 * data.d + data.e, w=np.sin(data.unit), v=np.cos(data.unit * 2.0))


class TestInstruments:
    def test_two_stages_by_hand_with_weights_and_two_terms(self):
        data = confounded().assign(g=lambda d: d.v + d.e / 2, p=lambda d: 1 + d.unit % 4)
        fit = data.spboot.regress("y ~ w | d + g ~ z + v + I(z**2)", weights="p")
        root = np.sqrt(data[["p"]].to_numpy())
        terms = sm.add_constant(data[["d", "g", "w"]]).to_numpy() * root
        known = np.column_stack([data.z**0, data.w, data.z, data.v, data.z**2]) * root
        hat = np.linalg.pinv(known @ np.linalg.pinv(known) @ terms)
        response = data.y.to_numpy() * root[:, 0]
        assert list(fit.estimate.index) == ["Intercept", "d", "g", "w"]
        np.testing.assert_allclose(fit.estimate, hat @ response)
        robust = np.linalg.norm(hat * (response - terms @ hat @ response), axis=1)
        np.testing.assert_allclose(fit.ordinary_standard_error, robust * np.sqrt(100 / 96))
        assert fit.first_stage.isna().tolist() == [True, False, False, True]

    def test_the_first_stage_is_that_of_a_spatial_regression(self):
        data = confounded()
        fit, first = data.spboot.regress("y ~ w | d ~ z"), data.spboot.regress("d ~ w + z")
        expected = (first.estimate["z"] / first.standard_error["z"]) ** 2
        assert fit.first_stage["d"] == pytest.approx(expected)
        assert f"F = {expected:.1f} for d" in fit.summary()
        assert "weak_instruments" not in codes(fit)

    @pytest.mark.parametrize("strength", [0.6, 3])
    def test_each_limit_is_where_the_reduced_form_starts_to_reject(self, strength):
        data = confounded(strength=strength)
        fit = data.spboot.regress("y ~ w | d ~ z")
        for limit in (each["d"] for each in fit.confidence_interval):
            assert fit.pvalue(limit)["d"] == pytest.approx(0.05, abs=1e-6)
            reduced = data.assign(rest=data.y - limit * data.d).spboot.regress("rest ~ w + z")
            assert reduced.pvalue()["z"] == pytest.approx(0.05, abs=0.015)

    @pytest.mark.parametrize("instruments", ["z", "z + v + w"])
    def test_a_useless_instrument_is_covered_and_told_of(self, instruments):
        fits = [
            confounded(seed, 0.02).spboot.regress(f"y ~ 1 | d ~ {instruments}")
            for seed in range(50)
        ]
        assert np.mean([holds(fit, 2, "d") for fit in fits]) >= 0.9
        assert np.mean([width(fit, "d") == np.inf for fit in fits]) > 0.8
        assert np.mean(["weak_instruments" in codes(fit) for fit in fits]) > 0.9

    def test_units_and_the_order_of_instruments_change_nothing(self):
        data = confounded()
        fit = data.spboot.regress("y ~ 1 | d ~ z + v")
        other = data.assign(y=data.y * 1e6 + 5, v=data.v * 1e-4).spboot.regress("y ~ 1 | d ~ v + z")
        assert width(other, "d") == pytest.approx(1e6 * width(fit, "d"), rel=1e-6)

    def test_a_term_that_is_its_own_instrument_gives_least_squares(self):
        data = confounded().assign(copy=lambda d: d.d)
        fit, plain = data.spboot.regress("y ~ 1 | d ~ copy"), data.spboot.regress("y ~ d")
        np.testing.assert_allclose(fit.estimate, plain.estimate)
        assert width(fit, "d") == pytest.approx(width(plain, "d"), rel=0.01)

    @pytest.mark.parametrize("given", [0.5, 5, 50])
    def test_the_conditional_test_has_its_level(self, given):
        tested = np.random.default_rng(0).normal(size=(4, 20_000))
        identifying = np.broadcast_to([[np.sqrt(given)], [0], [0], [0]], tested.shape)
        scores = _likelihood_ratio_score(tested, identifying)
        assert stats.kstest(scores, stats.halfnorm.cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + year | unit + year", {}, "'year' do not vary within"),
        ("y ~ 1 | unit", {}, "absorbs all its terms"),
        ("y ~ x | unit[z]", {}, "is not a column"),
        ("y ~ x | unit | year", {}, "cannot be read"),
        ("y ~ x |", {}, "cannot be read"),
        ("y ~ x | nope", {}, "not a column of the data"),
        ("y ~ z | x", {}, "rows that the fixed effects do not fit"),
        ("y ~ 1 | x + e ~ z", {}, "1 instrument.* for 2"),
        ("y ~ z | x ~ z", {}, "collinear"),
        ("y ~ 1 | unit | x ~ I(unit * 2)", {}, "do not vary within"),
        ("y ~ 1 | x ~ z", {"family": "poisson"}, "least squares only"),
        ("I(y > 0) ~ x | unit", {"family": "binomial"}, r"C\(group\)"),
        ("y ~ x | unit", {"family": "poisson"}, "at least 0"),
        ("I(y > 0) ~ I(y < -1) | unit", {"family": "poisson"}, "separation"),
        ("y ~ 1 | x ~ z", {"method": "wild"}, "where they are weak"),
        ("y ~ x | unit", {"method": "semiparametric"}, "one value at each site"),
        ("y ~ x | unit", {"method": "likelihood"}, "no estimating equations"),
        ("y ~ x | unit", {"target": "region"}, "describe the process"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(geoboot.GeobootError, match=message):
        panel().spboot.regress(formula, **options)
