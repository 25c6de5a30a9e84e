"""Intervals for the fits of statsmodels and pyfixest."""

import pickle

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import geoboot
from geoboot import GeobootError
from tests.catalogue import METHODS, assert_same, quiet, raster, survey

pytestmark = [quiet, pytest.mark.filterwarnings("ignore::UserWarning")]
links = sm.families.links


def plots(n=240):
    """With gaps, and an index of text."""
    data, rng = survey(n), np.random.default_rng(1)
    data["effort"], data["trials"] = rng.uniform(1, 4, n), rng.integers(3, 9, n)
    data["log_effort"], data["kind"] = np.log(data["effort"]), rng.choice(list("abc"), n)
    rate = np.exp(0.4 * data["w"] + 0.3 * (data["z"] - 10))
    data["count"] = rng.poisson(data["effort"] * rate * rng.gamma(3, 1 / 3, n))
    data["seen"] = (data["count"] > 1).astype(int)
    data["hits"] = rng.binomial(data["trials"], rate / (1 + rate))
    data["misses"], data["share"] = data["trials"] - data["hits"], data["hits"] / data["trials"]
    data["mass"] = 500 * rate * rng.gamma(5, 0.2, n)
    data["unit"], data["year"] = np.arange(n) // 8, np.arange(n) % 8
    data["lever"] = data["w"] + rng.normal(size=n)
    data.loc[[3, 50, 51], "w"] = np.nan
    return data.set_axis([f"plot {at}" for at in range(n)])


DATA = plots()
TABLE = pd.DataFrame(DATA.drop(columns="geometry"))
SHUFFLED = TABLE.sample(frac=1, random_state=0)
NEW = pd.DataFrame({"w": [-1, 0.5], "kind": ["b", "a"], "effort": 2.0, "log_effort": np.log(2)})


def glm(formula, family, table=SHUFFLED, **options):
    return smf.glm(formula, table, family=family, **options).fit(tol=1e-12)


def same_rows(result, expected):
    found = result.to_frame().loc[expected.estimate.index]
    np.testing.assert_allclose(found, expected.to_frame(), rtol=1e-5)


ALIKE = {
    "ols": (lambda t: smf.ols("z ~ w + kind", t).fit(), "z ~ w + kind", {}),
    "wls": (
        lambda t: smf.wls("z ~ w", t, weights=t["effort"]).fit(),
        "z ~ w",
        {"weights": "effort"},
    ),
    "rlm": (lambda t: smf.rlm("z ~ w", t).fit(), "z ~ w", {"loss": "huber"}),
    "tukey": (
        lambda t: smf.rlm("z ~ w", t, M=sm.robust.norms.TukeyBiweight()).fit(),
        "z ~ w",
        {"loss": "bisquare"},
    ),
    "logit": (lambda t: smf.logit("seen ~ w", t).fit(disp=0), "seen ~ w", {"family": "binomial"}),
    "trials": (
        lambda t: glm("hits + misses ~ w", sm.families.Binomial(), t),
        "share ~ w",
        {"family": "binomial", "weights": "trials"},
    ),
    "exposure": (
        lambda t: smf.poisson("count ~ w", t, exposure=t["effort"]).fit(disp=0),
        "count ~ w",
        {"family": "poisson", "offset": "log_effort"},
    ),
    "gaussian offset": (
        lambda t: glm("z ~ w", sm.families.Gaussian(), t, offset=t["effort"]),
        "z ~ w",
        {"offset": "effort"},
    ),
    "feols": (lambda t: pf.feols("z ~ w + C(kind)", t), "z ~ w + C(kind)", {}),
    "effects": (
        lambda t: pf.feols("z ~ w | unit + year", t, weights="effort"),
        "z ~ w | unit + year",
        {"weights": "effort"},
    ),
    "instruments": (
        lambda t: pf.feols("z ~ effort | kind^year | w ~ lever", t),
        "z ~ effort | kind^year | w ~ lever",
        {},
    ),
    "fepois": (
        lambda t: pf.fepois("count ~ w | unit", t, offset="log_effort"),
        "count ~ w | unit",
        {"family": "poisson", "offset": "log_effort"},
    ),
}


@pytest.mark.parametrize("table", [TABLE, SHUFFLED], ids=["in order", "shuffled"])
@pytest.mark.parametrize("name", ALIKE)
def test_the_intervals_are_those_of_regress(name, table):
    fit, formula, options = ALIKE[name]
    before = DATA.copy()
    same_rows(DATA.spboot.from_model(fit(table)), DATA.spboot.regress(formula, **options))
    pd.testing.assert_frame_equal(DATA, before)


@pytest.mark.parametrize("name", ["ols", "exposure", "effects", "fepois"])
def test_with_dates_and_clusters(name):
    fit, formula, options = ALIKE[name]
    panel = DATA.set_geometry(DATA.geometry.to_numpy()[DATA["unit"]], crs=DATA.crs)
    shocks = {"time": "year", "cluster": "kind"}
    found = panel.spboot.from_model(fit(SHUFFLED), **shocks)
    same_rows(found, panel.spboot.regress(formula, **options, **shocks))


@pytest.mark.parametrize("method", METHODS[1:])
def test_under_each_method(method):
    options = {"method": method, "n_resamples": 99, "rng": 0}
    fit, formula, own = ALIKE["exposure"]
    found = DATA.spboot.from_model(fit(SHUFFLED), **options)
    assert_same(found, DATA.spboot.regress(formula, **own, **options), 1e-3)
    probit = smf.probit("seen ~ w", SHUFFLED).fit(disp=0)
    low, high = DATA.spboot.from_model(probit, **options).confidence_interval
    assert (low < probit.params).all() and (probit.params < high).all()
    assert ((high - low) / (4 * probit.bse)).between(0.5, 2.5).all()


ROBUST = {"cov_type": "HC0", "disp": 0}
OTHERS = {
    "geometric": lambda: smf.negativebinomial(
        "count ~ w + kind", SHUFFLED, loglike_method="geometric"
    ).fit(method="newton", **ROBUST),
    "probit": lambda: smf.probit("seen ~ w + kind", SHUFFLED).fit(**ROBUST),
    **{
        f"{response}, {type(family.link).__name__}": lambda response=response, family=family: (
            smf.glm(f"{response} ~ w + kind", SHUFFLED, family=family).fit(tol=1e-13, **ROBUST)
        )
        for response, family in [
            ("seen", sm.families.Binomial(links.CLogLog())),
            ("mass", sm.families.Gamma(links.Log())),
            ("z", sm.families.Gamma()),
            ("z", sm.families.InverseGaussian()),
            ("z", sm.families.Gaussian(links.Log())),
            ("z", sm.families.Poisson(links.Identity())),
            ("count", sm.families.NegativeBinomial(alpha=0.5)),
            ("count", sm.families.Tweedie(var_power=1.5, link=links.Sqrt())),
        ]
    },
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_families_have_the_sandwich_and_the_means_of_statsmodels(name):
    fit = OTHERS[name]()
    result = DATA.spboot.from_model(fit)
    pd.testing.assert_series_equal(result.estimate, fit.params, check_names=False, rtol=1e-9)
    hc1 = fit.bse * np.sqrt(237 / 233)
    np.testing.assert_allclose(result.ordinary_standard_error, hc1, rtol=1e-4)
    predicted = pickle.loads(pickle.dumps(result)).predict(NEW)
    np.testing.assert_allclose(predicted.estimate, fit.predict(NEW))
    low, high = predicted.confidence_interval
    assert (low < predicted.estimate).all() and (predicted.estimate < high).all()
    np.testing.assert_allclose(predicted.pvalue(low), 0.05, rtol=1e-4)
    if name not in ("probit", "geometric"):
        assert result.r_squared == pytest.approx(1 - fit.deviance / fit.null_deviance, rel=1e-4)


@pytest.mark.parametrize("kind", [sm.NegativeBinomial, sm.NegativeBinomialP])
def test_a_negative_binomial_with_its_dispersion_fitted(kind):
    model = kind.from_formula("count ~ w", SHUFFLED, exposure=SHUFFLED["effort"])
    fit = model.fit(maxiter=200, **ROBUST)
    result = DATA.spboot.from_model(fit)
    np.testing.assert_allclose(result.estimate, fit.params.drop("alpha"), rtol=1e-4)
    np.testing.assert_allclose(result.ordinary_standard_error, fit.bse.drop("alpha"), rtol=0.02)
    expected = fit.predict(NEW, exposure=2.0)
    np.testing.assert_allclose(result.predict(NEW).estimate, expected, rtol=1e-4)


def test_fits_without_a_formula():
    expected = DATA.spboot.regress("np.log(z) ~ w")
    design = sm.add_constant(SHUFFLED[["w"]])
    named = DATA.spboot.from_model(sm.OLS(np.log(SHUFFLED["z"]).rename("y"), design, "drop").fit())
    assert_same(named.predict({"w": [0, 1]}), expected.predict({"w": [0, 1]}))
    assert "-" in named.summary().splitlines()[3].split()  # The constant is not tested.

    def of_arrays(table):
        return sm.OLS(np.log(table["z"].values), sm.add_constant(table["w"].values), "drop").fit()

    assert_same(DATA.spboot.from_model(of_arrays(TABLE)), expected)
    with pytest.raises(GeobootError, match="plain arrays"):
        DATA.spboot.from_model(of_arrays(SHUFFLED))


FITTERS = pytest.mark.parametrize(
    "fit", [lambda formula, table: smf.ols(formula, table).fit(), pf.feols], ids=["sm", "pf"]
)


def test_a_fit_to_the_geodataframe_itself():
    expected = DATA.spboot.regress("z ~ w")
    same_rows(DATA.spboot.from_model(smf.ols("z ~ w", DATA).fit()), expected)
    pytest.importorskip("formulaic", "1.2", reason="before that, pyfixest takes no GeoDataFrame")
    same_rows(DATA.spboot.from_model(pf.feols("z ~ w", DATA.dropna())), expected)
    with pytest.raises(GeobootError, match=r"pandas.DataFrame\(data\)"):
        DATA.spboot.from_model(pf.feols("z ~ w", DATA))


@FITTERS
def test_a_fit_to_some_of_the_rows(fit):
    result = DATA.spboot.from_model(fit("z ~ w", SHUFFLED.query("kind != 'a'")))
    same_rows(result, DATA.query("kind != 'a'").spboot.regress("z ~ w"))
    assert result.n + result.n_dropped == len(DATA)


@FITTERS
@pytest.mark.parametrize("index", ["unit", ["unit", "year"]])
def test_a_repeated_or_a_nested_index(fit, index):
    data, expected = DATA.set_index(index, drop=False), DATA.spboot.regress("z ~ w")
    for table in TABLE, SHUFFLED:
        same_rows(data.spboot.from_model(fit("z ~ w", table.set_index(index))), expected)


@FITTERS
@pytest.mark.parametrize("formula", ["z ~ w", "np.log(z) ~ I(w**2)", "np.log(z) ~ 1"])
def test_a_fit_to_other_rows_is_refused(fit, formula):
    other = pd.DataFrame(survey(240, seed=5).drop(columns="geometry")).set_axis(DATA.index)
    for data, table in (DATA, other), (DATA.iloc[:200], TABLE), (DATA, TABLE.eval("z = z + w**2")):
        with pytest.raises(GeobootError, match="other rows|not in the data"):
            data.spboot.from_model(fit(formula, table))


def test_an_index_that_was_reset_after_a_shuffle_is_not_trusted():
    data, table = DATA.reset_index(drop=True), SHUFFLED.reset_index(drop=True)
    for formula in "z ~ w", "y ~ 1":
        with pytest.raises(GeobootError, match="under the same index"):
            data.spboot.from_model(smf.ols(formula, table.assign(y=table["z"] ** 2)).fit())
    fit = smf.ols("np.log(z) ~ I(effort**2)", data).fit()
    data.sort_values("z", ignore_index=True, inplace=True)
    with pytest.raises(GeobootError, match="under the same index"):
        data.spboot.from_model(fit)


def test_rows_that_pyfixest_cannot_tell_apart_are_refused():
    table = SHUFFLED[["seen", "kind"]].iloc[:100]
    with pytest.raises(GeobootError, match="tells its rows apart"):
        DATA.spboot.from_model(pf.feols("seen ~ kind", table))


def test_terms_that_remember_their_data():
    formula = "z ~ center(effort) + w + i(kind, ref='b')"
    fit = pf.feols(formula, SHUFFLED)
    np.testing.assert_allclose(DATA.spboot.from_model(fit).estimate, fit.coef())
    fit = smf.ols("z ~ bs(effort, df=4) + center(w) + C(year)", SHUFFLED.dropna()).fit()
    new = NEW.assign(year=[2, 7])
    np.testing.assert_allclose(DATA.spboot.from_model(fit).predict(new).estimate, fit.predict(new))
    fit = pf.feols("z ~ log(effort) + C(year)", SHUFFLED)
    np.testing.assert_allclose(DATA.spboot.from_model(fit).predict(new).estimate, fit.predict(new))


def test_a_name_within_another_is_not_needed_to_predict():
    soil, _ = geoboot.datasets.meuse()
    fit, new = smf.ols("zinc ~ Q('dist.m')", soil).fit(), pd.DataFrame({"dist.m": [100]})
    np.testing.assert_allclose(soil.spboot.from_model(fit).predict(new).estimate, fit.predict(new))


def test_a_fit_to_the_cells_of_a_raster():
    maps = raster().to_dataset().assign(w=raster(seed=1).where(lambda each: each > 8.5))
    fit = smf.ols("z ~ w + x", maps.to_dataframe().assign(x=lambda t: t.index.get_level_values(1)))
    same_rows(maps.spboot.from_model(fit.fit()), maps.spboot.regress("z ~ w + x"))


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda: smf.ols("z ~ w", TABLE), "not yet fitted"),
        (lambda: "z ~ w", "is a str"),
        (lambda: smf.quantreg("z ~ w", TABLE).fit(), "QuantReg"),
        (lambda: smf.gee("z ~ w", "unit", TABLE).fit(), "GEE"),
        (lambda: smf.ols("z ~ w", TABLE).fit_regularized(alpha=0.5), "penalised"),
        (lambda: smf.poisson("count ~ w", TABLE).fit(method="nm", maxiter=1, disp=0), "converged"),
        (lambda: smf.negativebinomial("count ~ w", TABLE, loglike_method="nb1").fit(disp=0), "nb2"),
        (lambda: smf.ols("z ~ w + I(2 * w)", TABLE).fit(), "collinear"),
        (lambda: pf.feols("z + mass ~ w", TABLE), "fetch_model"),
        (lambda: pf.feols("z ~ 1 | unit", TABLE), "absorbs all"),
        (lambda: pf.feols("z ~ w", TABLE, lean=True), "lean="),
    ],
)
def test_what_is_refused(fit, message):
    with pytest.raises(GeobootError, match=message):
        DATA.spboot.from_model(fit())


def test_rows_of_the_fit_must_have_sites():
    data = DATA.set_geometry(DATA.geometry.where(DATA["w"] < 0.5))
    with pytest.raises(GeobootError, match="no site"):
        data.spboot.from_model(smf.ols("z ~ w", TABLE).fit())


def test_the_fits_own_clusters_are_not_dropped_in_silence():
    fit = pf.feols("z ~ w", TABLE, vcov={"CRV1": "unit"})
    assert "shared_shocks" in set(DATA.spboot.from_model(fit).diagnostics.code)
    assert "shared_shocks" not in set(DATA.spboot.from_model(fit, cluster="unit").diagnostics.code)
