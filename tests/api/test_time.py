"""``time=`` and ``cluster=``, and the warning where shocks are not declared."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import geoboot
from tests.catalogue import METHODS, assert_same, at, quiet, survey
from tests.panels import as_table, codes, cube, holds, panel, width

pytestmark = quiet

STATISTICS = {
    "mean": lambda data, **more: data.spboot.mean("y", **more),
    "means": lambda data, **more: data.spboot.mean(["y", "x"], **more),
    "var": lambda data, **more: data.spboot.var("y", **more),
    "quantile": lambda data, **more: data.spboot.quantile("y", [0.25, 0.5], **more),
    "ratio": lambda data, **more: data.assign(z=data.z + 20).spboot.ratio("y", "z", **more),
    "corr": lambda data, **more: data.spboot.corr("x", "z", **more),
    "ranks": lambda data, **more: data.spboot.corr("x", "z", kind="spearman", **more),
    "regress": lambda data, **more: data.spboot.regress("y ~ x", **more),
    "huber": lambda data, **more: data.spboot.regress("y ~ x", loss="huber", **more),
    "logit": lambda data, **more: data.spboot.regress("I(y > 0) ~ z", family="binomial", **more),
    "accuracy": lambda data, **more: data.spboot.accuracy("y", "x", **more),
    "function": lambda data, **more: data.spboot.estimate(
        lambda rows: rows.to_numpy().mean(axis=0), ["y", "x"], **more
    ),
}


@pytest.mark.parametrize("argument", ["time", "cluster"])
@pytest.mark.parametrize("name", STATISTICS)
def test_every_statistic_keeps_its_estimate_and_widens_for_shocks(name, argument):
    data = panel(shock=3, sites=60, keep=0.8)
    before = data.copy()
    without, result = (
        STATISTICS[name](data, **more) for more in ({"time": False}, {argument: "year"})
    )
    np.testing.assert_allclose(result.estimate, without.estimate)
    assert np.all(width(result) > 1.5 * width(without))
    assert "shared_shocks" not in codes(result)
    np.testing.assert_allclose(np.diag(np.atleast_2d(result.covariance)), result.standard_error**2)
    pd.testing.assert_frame_equal(data, before)
    again = pickle.loads(pickle.dumps(result))
    assert 0 <= again.joint_test().pvalue <= 1


class TestAgainstKnownErrors:
    def test_shocks_alone_give_the_error_of_the_series_of_means(self):
        data = panel(dates=60, shock=100)
        means = data.groupby("year")["y"].mean()
        alone = xr.DataArray(means.rename_axis("time")).spboot.mean()
        result = data.spboot.mean("y", time="year")
        assert result.standard_error == pytest.approx(alone.standard_error, rel=1e-3)
        assert width(result) == pytest.approx(width(alone), rel=0.02)

    def test_a_map_that_never_changes_gives_the_error_of_that_map(self):
        once = survey(80)
        repeated = pd.concat([once.assign(year=year) for year in range(8)])
        result, alone = repeated.spboot.mean("z", time="year"), once.spboot.mean("z")
        np.testing.assert_allclose(result.confidence_interval, alone.confidence_interval)

    def test_clusters_alone_give_students_interval_of_their_means(self):
        data = survey(240).assign(crew=np.arange(240) % 8)
        data["z"] += 1000 * np.random.default_rng(0).normal(size=8)[data["crew"]]
        means = data.groupby("crew")["z"].mean()
        expected = stats.t.interval(0.95, 7, means.mean(), stats.sem(means))
        found = data.spboot.mean("z", cluster="crew").confidence_interval
        assert np.abs(np.subtract(found, expected)).max() < 0.1 * np.ptp(expected)

    @pytest.mark.parametrize("argument", ["time", "cluster"])
    def test_site_levels_and_shocks_of_equal_weight_add_up(self, argument):
        """Either view alone would find 0.71 of the standard deviation."""
        ratios = []
        for seed in range(25):
            rng, data = np.random.default_rng(seed), panel(sites=40, dates=40)
            data["y"] = rng.normal(size=40)[data.unit] + rng.normal(size=40)[data.year - 2000]
            error = data.spboot.mean("y", **{argument: "year"}).standard_error
            ratios.append(error / np.sqrt(2 / 40))
        assert 0.9 < np.mean(ratios) < 1.2

    def test_a_slope_under_common_shocks_is_covered(self):
        fits = [panel(seed).spboot.regress("y ~ x", time="year") for seed in range(80)]
        assert np.mean([holds(fit, 1, "x") for fit in fits]) >= 0.88

    def test_one_grouping_given_twice_counts_once(self):
        data = panel(shock=3).assign(wave=lambda d: d.year * 2, half=lambda d: d.year // 6)
        once = data.spboot.mean("y", cluster="year")
        assert_same(data.spboot.mean("y", cluster=["year", "wave"]), once)
        both = data.spboot.mean("y", cluster="year", time="year").standard_error
        each = once.standard_error, data.spboot.mean("y", time="year").standard_error
        assert both == pytest.approx(max(each), rel=0.02)


class TestForms:
    def test_the_order_of_rows_and_the_names_of_clusters_change_nothing(self):
        data = panel(keep=0.8).assign(crew=lambda d: d.unit % 7)
        other = data.sample(frac=1, random_state=0).assign(
            crew=lambda d: "c" + (9 - d.crew).astype(str)
        )
        fits = [each.spboot.regress("y ~ x", time="year", cluster="crew") for each in (data, other)]
        assert_same(*fits)

    @pytest.mark.parametrize(
        "convert",
        [
            lambda years: pd.to_datetime(years.astype(str)),
            lambda years: pd.to_datetime(years.astype(str)).dt.tz_localize("Asia/Tokyo"),
            lambda years: pd.to_datetime(years.astype(str)).dt.to_period("Y"),
            lambda years: pd.to_datetime(years.astype(str)).dt.date,
            lambda years: years.astype(str),
            lambda years: years.astype(str) + "-06-30",
            lambda years: years.astype("category"),
            lambda years: years.astype("Int64"),
            lambda years: "wave " + (years - 1995).astype(str),
            lambda years: years.map(
                dict(
                    enumerate(
                        xr.date_range("2000", periods=12, freq="YS", calendar="360_day"), 2000
                    )
                )
            ),
        ],
    )
    def test_dates_of_every_kind_give_the_same_interval(self, convert):
        data = panel().query("year != 2004")
        result = data.assign(when=convert(data.year)).spboot.mean("y", time="when")
        assert_same(result, data.spboot.mean("y", time="year"), 0.01)

    def test_gaps_keep_their_length(self):
        data = panel(shock=3)
        spread = data.assign(year=data.year + 50 * (data.year > 2005))
        one, other = (each.spboot.mean("y", time="year") for each in (data, spread))
        assert abs(width(one) / width(other) - 1) > 0.05

    def test_rows_with_no_date_or_cluster_are_left_out_and_counted(self):
        data = panel().assign(crew=lambda d: (d.unit % 7).where(d.unit > 0))
        data["year"] = data.year.where(data.unit != 1)
        result = data.spboot.mean("y", time="year", cluster="crew")
        assert result.n_dropped == 24
        assert_same(result, data.dropna().spboot.mean("y", time=data.dropna().year, cluster="crew"))

    def test_each_zone_is_as_it_would_be_alone(self):
        data = panel(sites=60).assign(half=lambda d: d.unit % 2)
        zones = data.spboot.mean("y", time="year", by="half", workers=2)
        alone = data.query("half == 1").spboot.mean("y", time="year")
        assert zones.confidence_interval.low[1] == pytest.approx(alone.confidence_interval.low)


class TestCubes:
    def test_a_cube_is_taken_as_its_table_is(self):
        array = cube().where(cube(1) > -1.5)
        expected = as_table(array).spboot.regress("v ~ time", time="time")
        assert_same(array.spboot.regress("v ~ time", dim=("x", "y", "time")), expected)
        assert_same(array.spboot.regress("v ~ time", time="time"), expected)
        named = array.rename(time="wave").assign_coords(when=("wave", array.time.values))
        assert_same(named.spboot.regress("v ~ wave", time="when"), expected)

    def test_a_fixed_map_does_not_change_the_interval_of_a_trend(self):
        plain, mapped = (
            each.spboot.regress("v ~ time", dim=("x", "y", "time"))
            for each in (cube(), (cube() + 50 * cube().x).rename("v"))
        )
        assert width(mapped, "time") == pytest.approx(width(plain, "time"), rel=0.1)

    def test_the_whole_globe_is_weighted_by_area(self):
        places = {"lat": np.arange(-80, 90, 20.0), "lon": np.arange(0, 360, 20.0)}
        array = cube(shape=(9, 18), shock=30).rename(y="lat", x="lon").assign_coords(places)
        series = array.weighted(np.cos(np.radians(array.lat))).mean(("lat", "lon"))
        result, alone = array.spboot.mean(dim=("lon", "lat", "time")), series.spboot.mean()
        assert result.estimate == pytest.approx(alone.estimate)
        assert result.standard_error == pytest.approx(alone.standard_error, rel=0.01)

    @pytest.mark.parametrize("lazy", [False, True])
    def test_a_summed_cube_keeps_its_shocks(self, summed, lazy):
        array = cube(dates=30, shape=(32, 32))
        expected = array.spboot.regress("v ~ time", time="time")
        array = array.chunk(time=7) if lazy else array
        result = summed(lambda: array.spboot.regress("v ~ time", time="time"))
        assert_same(result, expected, 0.02)

    def test_a_layer_of_clusters_stops_a_raster_from_being_summed(self, summed):
        array = cube(shape=(150, 150), dates=1)[0]
        strips = (array.x % 9 + 0 * array.y).rename("line")
        array = (array + strips).rename("v")
        result = summed(lambda: array.spboot.mean(cluster=strips))
        assert result.standard_error == pytest.approx(np.std(np.arange(9), ddof=1) / 3, rel=0.05)

    def test_time_false_leaves_only_the_dependence_in_space(self):
        array = cube(shock=5)
        result = array.spboot.mean(dim=("x", "y", "time"), time=False)
        assert_same(result, as_table(array).spboot.mean("v", time=False))

    def test_a_statistic_that_reads_the_sites_still_finds_time_among_them(self):
        class Axes(geoboot.Statistic):
            reads_sites = True

            def value(self, sample):
                return sample.shares @ sample.values + 100 * sample.sites.ndim

        result = cube().spboot.estimate(Axes(), dim=("x", "y", "time"))
        assert round(result.estimate, -2) == 300
        assert "shared_shocks" in codes(result)

    def test_a_published_method_still_takes_a_cube_and_warns_of_its_shocks(self):
        options = {"dim": ("x", "y", "time"), "method": "wild", "n_resamples": 39, "rng": 0}
        assert "shared_shocks" in codes(cube().spboot.mean(**options))
        assert "shared_shocks" not in codes(cube(shock=0).spboot.mean(**options))


class TestWarnings:
    @pytest.mark.parametrize(
        "change",
        [
            lambda data: data,
            lambda data: data.rename(columns={"year": "q7"}).sample(frac=1, random_state=0),
            lambda data: data.drop(columns="year"),
            lambda data: data.set_geometry(at(np.random.default_rng(0).random((480, 2))).geometry),
        ],
        ids=["named", "unnamed", "only the order of rows", "new sites"],
    )
    def test_undeclared_shocks_are_found(self, change):
        data = change(panel())
        assert "shared_shocks" in codes(data.spboot.regress("y ~ x"))
        assert "shared_shocks" in codes(data.spboot.quantile("y", 0.5))
        assert "shared_shocks" not in codes(data.spboot.regress("y ~ x", time=False))

    def test_the_warning_is_rare_without_shocks_and_absent_once_they_are_absorbed(self):
        fired = [
            "shared_shocks" in codes(panel(seed, shock=0).spboot.mean("y")) for seed in range(100)
        ]
        assert np.mean(fired) <= 0.1
        for formula in ("y ~ x | year", "y ~ x + C(year)"):
            assert "shared_shocks" not in codes(panel().spboot.regress(formula))

    def test_the_mean_of_the_dates_themselves_is_no_shock(self):
        assert "shared_shocks" not in codes(panel(shock=0).spboot.mean(["unit", "year"]))

    @pytest.mark.parametrize(
        ("data", "options", "code"),
        [
            (panel(dates=1), {"time": "year"}, "few_dates"),
            (panel(dates=3, shock=9), {"time": "year"}, "few_dates"),
            (panel(dates=7, shock=9), {"time": "year"}, "few_dates"),
            (panel(sites=4, dates=30), {"time": "year"}, "few_sites"),
            (panel().assign(crew=1), {"cluster": "crew"}, "few_clusters"),
            (panel(dates=30).eval("y = y + year"), {"time": "year"}, "long_range_dependence"),
        ],
    )
    def test_too_little_variation_is_told(self, data, options, code):
        result = data.spboot.mean("y", **options)
        assert code in codes(result)
        assert 0 < width(result) < np.inf


class TestRefusals:
    @pytest.mark.parametrize("method", METHODS[1:])
    def test_a_published_method(self, method):
        for options in ({"time": "year"}, {"cluster": "year"}):
            with pytest.raises(geoboot.GeobootError, match="cannot allow for shocks"):
                panel().spboot.mean("y", method=method, **options)
        with pytest.raises(geoboot.GeobootError, match="cannot allow for shocks"):
            cube().spboot.mean(time="time", method=method)

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"time": "yeer"}, "Did you mean 'year'"),
            ({"cluster": ["unit", "nope"]}, "no column 'nope'"),
            ({"time": True}, "which column"),
            ({"time": [1, 2]}, "shape"),
            ({"time": "word"}, "cannot be put in order"),
            ({"time": "nothing"}, "no date in any row"),
            ({"time": "year", "target": "region"}, "one map"),
        ],
    )
    def test_bad_arguments(self, options, message):
        data = panel().assign(word=lambda d: d.year.map({2000: "a"}).fillna("b"), nothing=np.nan)
        with pytest.raises(geoboot.GeobootError, match=message):
            data.spboot.mean("y", **options)


def test_odd_columns_do_not_disturb_the_search_for_dates():
    data = panel(shock=0)
    odd = data.assign(time=[[1, 2]] * len(data), date=None, day=np.nan, shape=data.geometry)
    assert_same(odd.spboot.mean("y"), data.spboot.mean("y", time=False))
