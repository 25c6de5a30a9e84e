"""Contrasts and predictions, against the same quantity asked for directly."""

import dataclasses
import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import statsmodels.api as sm
import statsmodels.formula.api as smf
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

import geoboot
from geoboot import GeobootError
from geoboot.methods.base import Inference
from geoboot.methods.intervals import NormalLimits
from tests.catalogue import figures, quiet, raster, survey

pytestmark = quiet

DATA = survey(200)
RNG = np.random.default_rng(0)
DATA["kind"], DATA["year"] = RNG.choice(list("abc"), 200), np.arange(200) % 10
DATA["count"] = RNG.poisson(np.exp(DATA["z"] / 5 + DATA["w"] / 3 - 1))
DATA["effort"], DATA["lever"] = RNG.uniform(0, 1, 200), DATA["w"] + RNG.normal(size=200)
DATA["unit"] = np.arange(200) // 10
PANEL = DATA.set_geometry(DATA.geometry.to_numpy()[DATA["unit"]], crs=DATA.crs)
WEST, SOUTH = 500_000, 5_000_000
STRIPS = gpd.GeoSeries(
    [shapely.box(WEST + x, SOUTH, WEST + x + 300, SOUTH + 1000) for x in (0, 300, 600)],
    ["west", "middle", "east"],
    crs=DATA.crs,
)


def agree(found, expected, label, tolerance=1e-6):
    """The figures of a result with one value are those of a parameter of another."""
    own = figures(expected)[:, expected.estimate.index.get_loc(label)]
    assert np.abs(figures(found).ravel() - own).max() <= tolerance * own[1], (found, expected)


@pytest.mark.parametrize(
    ("data", "options", "tolerance"),
    [
        (DATA, {}, 1e-6),
        (DATA, {"weights": "effort", "loss": "huber"}, 1e-5),
        (DATA, {"cluster": "unit", "offset": "effort"}, 1e-6),
        (PANEL, {"time": "year"}, 1e-6),
        (DATA, {"method": geoboot.BlockBootstrap(250)}, 1e-6),
        (DATA, {"method": geoboot.BlockBootstrap(250, calibrate=True)}, 1e-3),
        (DATA, {"method": geoboot.Subsampling(250)}, 1e-6),
        (DATA, {"method": geoboot.Subsampling(250, calibrate=True)}, 1e-3),
        (DATA, {"method": geoboot.EmpiricalLikelihood(250)}, 1e-4),
        (DATA, {"method": geoboot.EmpiricalLikelihood(250, calibration="bootstrap")}, 1e-4),
        (DATA, {"method": geoboot.WildBootstrap(250, interval="normal")}, 1e-6),
        (DATA, {"method": geoboot.SemiParametric(interval="basic")}, 1e-5),
        (DATA, {"method": "semiparametric"}, 0.4),
        (DATA, {"method": geoboot.Stratified()}, 1e-6),
        (DATA, {"target": "region"}, 0.15),
    ],
)
def test_a_prediction_is_the_intercept_of_the_fit_centred_there(data, options, tolerance):
    options = options | {"rng": 0, "n_resamples": 199}
    # A covariate far from zero makes the coefficients all but collinear.
    fit = data.assign(w=data["w"] + 2000).spboot.regress("z ~ w + kind", **options)
    centred = data.assign(w=data["w"] - 1).spboot.regress("z ~ w + kind", **options)
    found = pickle.loads(pickle.dumps(fit)).predict({"w": 2001, "kind": "a", "effort": 0})
    agree(found, centred, "Intercept", tolerance)
    for limit in found.interval(0.8):
        assert found.pvalue(limit).item() == pytest.approx(0.2, abs=0.01)
    if tolerance < 0.01:
        for name in "expected_coverage", "ordinary_standard_error":
            if "target" not in options and getattr(fit.method, "target", "") != "region":
                expected = getattr(centred, name)["Intercept"]
                assert getattr(found, name).item() == pytest.approx(expected, 1e-3, nan_ok=True)


@settings(max_examples=15)
@given(
    st.integers(-200, 200).map(lambda each: each / 100), st.sampled_from(["binomial", "poisson"])
)
def test_a_familys_band_is_that_of_its_predictor_through_the_link(w, family):
    formula = "I(count > 2) ~ w" if family == "binomial" else "count ~ w"
    found = DATA.spboot.regress(formula, family=family).predict({"w": w}).to_frame().iloc[0]
    centred = DATA.assign(w=DATA["w"] - w).spboot.regress(formula, family=family).to_frame()
    odds = np.exp(centred.loc["Intercept", ["estimate", "low", "high"]])
    expected = odds / (1 + odds) if family == "binomial" else odds
    np.testing.assert_allclose(found[expected.index], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("data", "rest", "options"),
    [(DATA, "", {}), (DATA, "| year", {}), (PANEL, "| unit + year", {"time": "year"})],
)
def test_a_contrast_of_levels_is_a_coefficient_under_another_baseline(data, rest, options):
    fit = data.spboot.regress(f"z ~ w + kind {rest}", **options)
    other = data.spboot.regress(f"z ~ w + C(kind, Treatment('b')) {rest}", **options)
    found = fit.contrast({"kind[T.c]": 1, "kind[T.b]": -1})
    agree(found, other, other.estimate.index[-1])
    assert type(found.estimate) is float and "kind[T.c] - kind[T.b]" in repr(found)


def test_a_contrast_of_means_is_the_mean_of_the_difference():
    found = DATA.spboot.mean(["z", "w"]).contrast(pd.Series({"z": 1, "w": -2}))
    agree(found, DATA.eval("d = z - 2 * w").spboot.mean(["d"]), "d")
    assert "pvalue" not in found.summary()


@pytest.mark.parametrize(
    "call",
    [
        lambda: DATA.assign(a=DATA["z"] > 11.5, b=DATA["w"] > 0).spboot.mean(["a", "b"]),
        lambda: DATA.spboot.quantile("z", [0.1, 0.75]),
        lambda: DATA.spboot.regress("z ~ 1 | w ~ effort"),  # The interval is unbounded.
        lambda: DATA.spboot.regress("z ~ w", method="likelihood"),
        lambda: DATA.spboot.mean("z", by=STRIPS[:2], target="region"),
    ],
)
def test_a_multiple_of_one_parameter_keeps_its_interval(call):
    whole = call()
    labels, (low, high) = whole.estimate.index, whole.confidence_interval
    found = whole.contrast(pd.DataFrame([[-2, 0], [0, 1], [1, 1]], columns=labels)).to_frame()
    np.testing.assert_allclose(found["low"][:2], [-2 * high.iloc[0], low.iloc[1]])
    np.testing.assert_allclose(found["high"][:2], [-2 * low.iloc[0], high.iloc[1]])
    assert found["estimate"].iloc[2] == pytest.approx(whole.estimate.sum())
    alone = whole.contrast({labels[1]: -2})
    assert alone.pvalue(-1) == pytest.approx(whole.pvalue(0.5).iloc[1])


def test_a_frame_of_contrasts_is_tested_together():
    fit = DATA.spboot.regress("z ~ w + kind")
    rows = pd.DataFrame([{"kind[T.b]": 1, "kind[T.c]": 1}, {"kind[T.b]": 1, "kind[T.c]": -1}])
    found = fit.contrast(rows.set_axis(["sum", "gap"]))
    assert found.estimate.index.tolist() == ["sum", "gap"]
    both = fit.contrast(pd.DataFrame(np.eye(2), columns=rows.columns)).joint_test()
    assert both.statistic == pytest.approx(fit.joint_test("kind").statistic, rel=0.01)
    normal = DATA.spboot.regress("z ~ w + kind", method=geoboot.Subsampling(250))
    assert normal.contrast(rows).joint_test().pvalue == pytest.approx(
        normal.joint_test("kind").pvalue
    )
    again = found.contrast({"sum": 0.5, "gap": 0.5})
    agree(again, fit, "kind[T.b]")


def test_contrasts_and_predictions_in_each_zone_and_slice():
    fit, weights = DATA.spboot.regress("z ~ w", by=STRIPS), {"Intercept": 1, "w": 2}
    east = DATA.spboot.regress("z ~ w", region=STRIPS["east"]).contrast(weights)
    agree(east, fit.contrast(weights), "east")
    agree(east, fit.predict({"w": [0, 2]}), ("east", 1))
    cube = xr.Dataset(
        {
            name: xr.concat([raster(seed=at + s) for s in (0, 1)], "band")
            for name, at in [("z", 0), ("w", 2)]
        }
    )
    both, last = cube.spboot.regress("z ~ w"), cube.isel(band=1).spboot.regress("z ~ w")
    np.testing.assert_allclose(
        figures(both.contrast(weights))[:, 1], figures(last.contrast(weights))
    )


def test_a_category_that_one_zone_lacks_is_nan_there():
    data = DATA[~(DATA.within(STRIPS["east"]) & (DATA["kind"] == "c"))]
    fit = data.spboot.regress("z ~ kind", by=STRIPS)
    assert fit.predict({"kind": ["a", "c"]}).estimate.isna().tolist() == [False] * 5 + [True]
    assert fit.contrast({"kind[T.c]": 1}).estimate.isna().tolist() == [False, False, True]


def test_zones_of_a_stratified_sample_against_the_textbook():
    data = survey(400).assign(side=lambda rows: np.where(rows.geometry.x < WEST + 400, "w", "e"))
    design = geoboot.Stratified("side", {"w": 4, "e": 6})
    found = data.spboot.mean("z", by="side", method=design).contrast({"w": 1, "e": -1})
    groups = data.groupby("side")["z"]
    gap, error = groups.mean()["w"] - groups.mean()["e"], np.sqrt((groups.sem() ** 2).sum())
    np.testing.assert_allclose(
        figures(found), [gap, error, gap - 1.959964 * error, gap + 1.959964 * error]
    )
    assert found.pvalue(gap + 2.575829 * error) == pytest.approx(0.01, rel=1e-4)
    assert (found.n, found.target) == (400, "region")


def test_zones_that_overlap_share_their_error():
    nearly = shapely.box(WEST, SOUTH, WEST + 310, SOUTH + 1000)
    zones = gpd.GeoSeries([STRIPS["west"], nearly], ["a", "b"], crs=DATA.crs)
    whole = DATA.spboot.mean("z", by=zones, target="region")
    found = whole.contrast({"a": 1, "b": -1})
    assert found.standard_error**2 == pytest.approx([1, -1] @ whole.covariance.to_numpy() @ [1, -1])
    assert np.ptp(found.confidence_interval) < 0.4 * np.ptp(figures(whole)[2:, 0])
    for limit in found.interval(0.9):
        assert found.pvalue(limit) == pytest.approx(0.1, abs=1e-3)


def test_zones_are_contrasted_for_each_parameter_or_by_pairs():
    whole = DATA.spboot.quantile("z", [0.25, 0.5], by=STRIPS, target="region")
    pair = whole.contrast({("west", 0.5): 1, ("east", 0.5): -1})
    agree(pair, whole.contrast({"west": 1, "east": -1}), 0.5)
    rows = pd.DataFrame({"west": [1, 0], "middle": [0, 1], "east": -1}, ["first", "second"])
    agree(pair, whole.contrast(rows), ("first", 0.5))
    assert pair.estimate == whole.estimate["west", 0.5] - whole.estimate["east", 0.5]


@pytest.mark.parametrize(
    ("call", "weights", "message"),
    [
        (lambda: DATA.spboot.mean("z", by=STRIPS), {"west": 1, "east": -1}, "target='region'"),
        (lambda: DATA.assign(w=DATA["w"][5:]).spboot.mean(["z", "w"]), {"z": 1, "w": 1}, "apart"),
        (lambda: DATA.spboot.krige("z", STRIPS, n_resamples=0), {"west": 1, "east": -1}, "apart"),
        (lambda: DATA.spboot.krige("z", (WEST, SOUTH), n_resamples=0), {"kriging": 2}, "apart"),
        (lambda: DATA.spboot.regress("z ~ effort"), {"efort": 1}, "Did you mean 'effort'"),
        (lambda: DATA.spboot.regress("z ~ w"), [0, 1], "label: weight"),
        (lambda: DATA.spboot.regress("z ~ w"), {"w": np.nan}, "finite"),
        (lambda: DATA.spboot.regress("z ~ w"), {"w": 0}, "not all of them zero"),
        (lambda: DATA.spboot.regress("z ~ w"), {}, "finite"),
    ],
)
def test_contrasts_that_are_refused(call, weights, message):
    with pytest.raises(GeobootError, match=message):
        call().contrast(weights)


def test_predictions_are_those_of_statsmodels():
    formula = "count ~ w * kind + C(year) + np.sqrt(effort)"
    new = DATA.iloc[[7, 3, 3]].set_axis(["x", "y", "y"]).assign(lever=[0, 1, 2])
    theirs = smf.glm(formula, DATA, family=sm.families.Poisson(), offset=DATA["lever"] / 9)
    expected = theirs.fit(cov_type="HC0").get_prediction(new, offset=new["lever"].to_numpy())
    fit = DATA.assign(lever=DATA["lever"] / 9).spboot.regress(
        formula, family="poisson", offset="lever"
    )
    found = fit.predict(new)
    assert found.estimate.index.equals(new.index)
    np.testing.assert_allclose(found.estimate, expected.predicted_mean)
    np.testing.assert_allclose(
        found.ordinary_standard_error, expected.se_mean * np.sqrt(200 / 184), rtol=1e-5
    )


@pytest.mark.parametrize(
    "formula", ["z ~ center(w)", "z ~ poly(w, 2)", "z ~ bs(w, df=4)", "z ~ half(w)"]
)
def test_new_rows_are_encoded_as_the_fitted_ones(formula):
    def half(values):
        return values / 2

    fit = pickle.loads(pickle.dumps(DATA.spboot.regress(formula)))
    everywhere = fit.predict(DATA).estimate
    assert everywhere.mean() == pytest.approx(DATA["z"].mean())
    np.testing.assert_allclose(fit.predict(DATA.iloc[:2]).estimate, everywhere[:2])


def test_new_rows_in_any_type_and_with_gaps():
    data = DATA.assign(wet=DATA["w"] > 0, code=pd.Categorical(DATA["year"] % 3))
    fit = data.spboot.regress("z ~ effort + wet + code + C(year > 4) + kind")
    expected = fit.predict(data.iloc[:3]).estimate
    for new in data.iloc[:3].astype(str), data.iloc[:3].astype({"wet": int, "code": float}):
        pd.testing.assert_series_equal(fit.predict(new).estimate, expected)
    gappy = data.iloc[:3].assign(
        effort=[np.nan, *data["effort"][1:3]], kind=[*data["kind"][:2], None]
    )
    assert fit.predict(gappy).estimate.isna().tolist() == [True, False, True]
    assert fit.predict(gappy.iloc[:1]).estimate.isna().all()
    assert (
        figures(DATA.spboot.regress("z ~ 0 + w").predict({"w": [0, 1]}))[:, 0].tolist() == [0] * 4
    )


def test_a_map_is_predicted_cell_by_cell():
    fit, w = DATA.spboot.regress("count ~ w", family="poisson"), raster(40, 30) - 10
    packed = (w * 100).round().astype("int16").where(w < 2, -999).rename("w")
    packed.attrs = {"scale_factor": 0.01, "_FillValue": -999}
    found = fit.predict(packed.to_dataset())
    assert found.estimate.dims == ("y", "x") and (found.estimate.isnull() == (w >= 2)).all()
    row = fit.predict({"w": w[-1].round(2).where(w[-1] < 2).to_numpy()})
    np.testing.assert_allclose(figures(found)[:, -1], figures(row))


def test_a_summed_raster_predicts_as_a_loaded_one(summed):
    maps = xr.Dataset({"w": raster(200, 200), "e": raster(200, 200, seed=1)})
    maps["z"] = maps["w"] + raster(200, 200, seed=2)
    for formula in "z ~ w", "z ~ 0 + w":
        whole = maps.spboot.regress(formula, offset="e")
        coarse = summed(lambda formula=formula: maps.spboot.regress(formula, offset="e"))
        assert coarse.r_squared == pytest.approx(whole.r_squared)
        found, expected = (each.predict({"w": 12, "e": 1}) for each in (coarse, whole))
        agree(found, expected, 0, 0.1)
        assert found.ordinary_standard_error[0] == pytest.approx(
            expected.ordinary_standard_error[0]
        )


def test_the_difference_of_two_fitted_shares_follows_the_delta_method():
    method = geoboot.Subsampling(250)
    fit = DATA.spboot.regress("I(count > 2) ~ w", family="binomial", method=method)
    found = fit.predict({"w": [-1, 1]})
    slopes = (found.estimate * (1 - found.estimate) * [-1, 1]).to_numpy() @ [[1, -1], [1, 1]]
    gap = found.contrast({0: -1, 1: 1})
    assert gap.estimate == pytest.approx(found.estimate[1] - found.estimate[0])
    assert gap.standard_error**2 == pytest.approx(slopes @ fit.covariance.to_numpy() @ slopes)
    assert np.mean(gap.confidence_interval) == pytest.approx(gap.estimate)


def test_a_far_extrapolation_is_warned_of():
    fit = DATA.spboot.regress("z ~ effort")
    assert "extrapolation" not in set(fit.predict({"effort": [0, 1.2]}).diagnostics.code)
    with pytest.warns(geoboot.GeobootWarning, match="In 1 new row.*'effort' is far outside"):
        fit.predict({"effort": [0.5, 50]})


@pytest.mark.parametrize(
    ("formula", "options", "new", "message"),
    [
        ("z ~ w + kind", {}, {"w": 1}, "one column 'kind'"),
        ("z ~ kind", {}, {"kind": "d"}, "no site where 'kind' is 'd'"),
        (
            "z ~ w",
            {"offset": DATA["effort"] * 2},
            {"w": 1, "effort": 1},
            "'offset'.*set that one to 0",
        ),
        ("z ~ w | year", {}, {"w": 1, "year": 1}, "fixed effects are absorbed"),
        ("z ~ I(w - w.mean())", {}, {"w": [1, 2]}, "whole column"),
        ("z ~ I(w / w.max())", {}, {"w": [1, 2]}, "whole column"),
        ("z ~ np.log(effort)", {}, {"effort": 0}, "not finite"),
        ("z ~ w", {}, {"w": np.inf}, "infinite"),
        ("z ~ w", {}, [1, 2], "needs some rows"),
    ],
)
def test_predictions_that_are_refused(formula, options, new, message):
    with pytest.raises(GeobootError, match=message):
        DATA.spboot.regress(formula, **options).predict(new)


def test_only_a_regression_predicts():
    with pytest.raises(GeobootError, match="The mean has no terms"):
        DATA.spboot.mean("z").predict({"w": 1})


def test_the_curve_is_drawn_with_its_band():
    fit = DATA.spboot.regress("z ~ w + kind")
    new = pd.MultiIndex.from_product([["a", "b"], [1.0, -1, 0]], names=["kind", "w"]).to_frame(
        False
    )
    found = fit.predict(new)
    ax = found.plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("w", "fitted mean of z (95% interval)")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["kind = a", "kind = b"]
    np.testing.assert_allclose(ax.lines[1].get_xydata().T, [[-1, 0, 1], found.estimate[[4, 5, 3]]])
    band = ax.collections[1].get_paths()[0].vertices[:, 1]
    assert set(band) == set(figures(found)[2:, 3:].ravel())


def test_limits_recovered_from_wilsons_are_newcombes():
    @dataclasses.dataclass(frozen=True)
    class Wilson(geoboot.Method):
        def infer(self, sample, statistic, run):
            shares = statistic.value(sample)

            class Own(NormalLimits):
                def interval(self, level):
                    return proportion_confint(200 * shares, 200, 1 - level, "wilson")

            covariance = np.diag(shares * (1 - shares) / 200)
            return Inference(
                shares, covariance.diagonal() ** 0.5, covariance, Own(shares, covariance), self
            )

    data = DATA.assign(a=np.arange(200) < 9, b=np.arange(200) < 70)
    found = data.spboot.mean(["a", "b"], method=Wilson()).contrast({"a": 1, "b": -1})
    assert found.confidence_interval == pytest.approx(
        confint_proportions_2indep(9, 200, 70, 200, "newcomb")
    )


def test_weak_instruments_leave_a_prediction_unbounded():
    found = DATA.spboot.regress("z ~ 1 | w ~ effort").predict({"w": 1})
    assert np.ravel(found.confidence_interval).tolist() == [-np.inf, np.inf]


def test_zones_of_a_census_differ_for_certain():
    maps, zones = raster(), gpd.GeoSeries(shapely.box([0, 90], 0, [90, 180], 140))
    found = maps.spboot.mean(by=zones, target="region").contrast({0: 1, 1: -1})
    assert found.estimate == pytest.approx(float(maps[:, :9].mean() - maps[:, 9:].mean()))
    assert (found.standard_error, found.pvalue(0), found.pvalue(found.estimate)) == (0, 0, 1)


def test_contrasts_within_zones_keep_the_zones_covariance():
    whole = DATA.spboot.quantile("z", [0.25, 0.5], by=STRIPS, target="region")
    within = whole.contrast({0.5: 1, 0.25: -1})
    weights = np.kron(np.eye(3), [-1, 1])
    np.testing.assert_allclose(
        within.covariance, weights @ whole.covariance.to_numpy() @ weights.T, rtol=0.05
    )
    fitted = DATA.spboot.regress("z ~ w", by=STRIPS, target="region").predict({"w": [0, 1]})
    np.testing.assert_allclose(np.diag(fitted.covariance), fitted.standard_error**2)
