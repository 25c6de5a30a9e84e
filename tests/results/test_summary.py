"""What a summary and a tidy table hold."""

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import geoboot
from tests.catalogue import assert_same, every_method, quiet, survey

pytestmark = quiet

RNG = np.random.default_rng(0)
DATA = survey(300).assign(group=np.arange(300) % 25, effort=RNG.uniform(0, 1, 300))
DATA["count"] = RNG.poisson(np.exp(DATA["effort"] + DATA["w"] / 2 + DATA["group"] / 25))
TABLE = pd.DataFrame(DATA.drop(columns="geometry"))


@pytest.mark.parametrize("formula", ["z ~ w", "z ~ 0 + w", "z ~ 0 + C(group) + w"])
def test_r_squared_is_that_of_statsmodels(formula):
    result = DATA.spboot.regress(formula, weights="effort")
    expected = smf.wls(formula, TABLE, weights=TABLE["effort"]).fit().rsquared
    assert result.r_squared == pytest.approx(expected)
    assert f"R² = {expected:.3f}" in result.summary()


def test_r_squared_within_effects_and_by_zone():
    within = DATA.spboot.regress("z ~ w | group")
    assert f"within R² = {pf.feols('z ~ w | group', TABLE)._r2_within:.3f}" in within.summary()
    zones = DATA.assign(odd=DATA["group"] % 2).spboot.regress("z ~ w", by="odd")
    assert zones.r_squared[1] == pytest.approx(
        DATA.query("group % 2 == 1").corr(numeric_only=True)["z"]["w"] ** 2
    )
    assert np.isnan(DATA.spboot.mean("z").r_squared)


@pytest.mark.parametrize("formula", ["count ~ w + C(group)", "count ~ w | group"])
@pytest.mark.parametrize("offset", ["effort", DATA["effort"][::-1], DATA["effort"].to_numpy()])
def test_an_offset_and_the_deviance_are_those_of_statsmodels(formula, offset):
    family, options = sm.families.Poisson(), {"offset": TABLE["effort"]}
    fit = smf.glm("count ~ w + C(group)", TABLE, family=family, **options).fit()
    result = DATA.spboot.regress(formula, family="poisson", offset=offset)
    assert result.estimate["w"] == pytest.approx(fit.params["w"])
    assert result.r_squared == pytest.approx(1 - fit.deviance / fit.null_deviance)


@every_method
def test_an_offset_is_a_rate_weighted_by_its_exposure(method):
    options = {"family": "poisson", "rng": 0, "n_resamples": 99}
    found = DATA.spboot.regress("count ~ w", offset="effort", method=method, **options)
    rates = DATA.assign(rate=DATA["count"] / np.exp(DATA["effort"]), hours=np.exp(DATA["effort"]))
    expected = rates.spboot.regress("rate ~ w", weights="hours", method=found.method, **options)
    assert_same(found, expected, 0.7)
    np.testing.assert_allclose(found.estimate, expected.estimate, rtol=1e-6)


def test_studentized_wild_draws_with_absorbed_effects():
    method = geoboot.WildBootstrap(200, interval="studentized")
    found = DATA.spboot.regress("z ~ w | group", method=method, rng=0)
    within = DATA.assign(**(TABLE - TABLE.groupby("group").transform("mean"))[["z", "w"]])
    assert_same(found, within.spboot.regress("z ~ 0 + w", method=method, rng=0))


@pytest.mark.parametrize(
    ("call", "tested"),
    [
        (lambda: DATA.spboot.mean("z"), False),
        (lambda: DATA.spboot.var("z"), False),
        (lambda: DATA.spboot.quantile("z", [0.5, 0.9]), False),
        (lambda: DATA.spboot.total("z"), False),
        (lambda: DATA.spboot.accuracy("z", "w", metrics="rmse"), False),
        (lambda: DATA.spboot.regress("z ~ w").predict({"w": 1}), False),
        (lambda: DATA.spboot.corr("z", "w"), True),
        (lambda: DATA.spboot.regress("z ~ w"), True),
        (lambda: DATA.spboot.trend("z", time="group"), True),
        (lambda: DATA.spboot.accuracy("z", "w", baseline="effort"), True),
        (lambda: DATA.spboot.mean(["z", "w"]).contrast({"z": 1, "w": -1}), True),
    ],
)
def test_a_summary_has_a_p_value_only_where_zero_is_no_effect(call, tested):
    result = call()
    assert ("pvalue" in result.summary()) == ("pvalue" in result.summary()._repr_html_()) == tested
    assert "pvalue" not in repr(result)
    assert ("census" in repr(result)) == (result.target == "region")


def test_many_dummies_are_left_out_of_the_text_and_the_plot():
    result = DATA.spboot.regress("z ~ w + C(group) + C(group):effort")
    for text in repr(result), result.summary(), result._repr_html_():
        assert "[T.7]" not in text and "24 levels of C(group) are in to_frame()" in text
    assert [each.get_text() for each in result.plot().get_yticklabels()] == ["w"]
    assert len(result.plot(parameter="group").get_yticklabels()) == 24
    assert len(result.to_frame()) == len(result.tidy()) == 51
    assert "[T.7]" in DATA.spboot.regress("z ~ C(group)").summary()


def test_a_tidy_table_is_plain():
    result = DATA.assign(odd=DATA["group"] % 2).spboot.regress("z ~ w", by="odd")
    table = result.tidy()
    assert type(table) is pd.DataFrame
    assert list(table) == ["estimate", "standard_error", "low", "high", "pvalue", "n"]
    pd.testing.assert_series_equal(table["pvalue"], result.pvalue())
    pd.testing.assert_series_equal(
        result.tidy(1, adjust="holm")["pvalue"], result.pvalue(1, adjust="holm")
    )
    assert f"{table['pvalue'].iloc[1]:.3f}" in table.to_latex(float_format="%.3f")


def test_a_joint_test_says_what_it_tested():
    test = DATA.spboot.regress("z ~ w + effort").joint_test()
    assert "the hypothesis that w = 0, effort = 0." in repr(test)


def test_a_constant_count_over_varying_effort_has_an_error():
    result = DATA.assign(count=1).spboot.regress("count ~ w", family="poisson", offset="effort")
    assert (result.standard_error > 0.005).all()
    options = {"family": sm.families.Poisson(), "offset": TABLE["effort"]}
    robust = smf.glm("count ~ w", TABLE.assign(count=1), **options).fit(cov_type="HC0").bse
    np.testing.assert_allclose(result.ordinary_standard_error, robust * np.sqrt(300 / 298))
