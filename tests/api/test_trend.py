"""``trend``, for a region, for zones and for each cell."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr

import geoboot
from tests.catalogue import assert_same, figures, quiet
from tests.panels import as_table, codes, cube, dummies, panel

pytestmark = quiet

MONTHS = pd.date_range("2001", periods=60, freq="MS")


def monthly():
    array = cube(dates=60, time=MONTHS)
    return (array + 20 * np.cos(array.time.dt.month * np.pi / 6) * (array.x - 2)).rename("v")


def least_squares(values, time, *groups):
    return np.linalg.lstsq(np.column_stack([time, dummies(*groups)]), values, rcond=None)[0][0]


class TestRegion:
    def test_each_sites_level_is_removed_where_sites_enter_late(self):
        data = panel().query("year - 2000 >= unit % 9").eval("y = y + 50 * (unit % 9)")
        result = data.spboot.trend("y", time="year")
        assert result.estimate == pytest.approx(least_squares(data.y, data.year, data.unit))
        same = data.spboot.regress("y ~ year | unit", time="year")
        np.testing.assert_allclose(figures(result), figures(same)[:, 0])

    def test_surveys_at_new_sites_give_the_pooled_slope(self):
        data = panel(sites=240).query("unit % 12 == year - 2000")
        assert data.spboot.trend("y", time="year").estimate == pytest.approx(
            np.polyfit(data.year, data.y, 1)[0]
        )

    def test_a_cube_is_taken_as_its_table_is(self):
        array = monthly().where(cube(1, 60, time=MONTHS) > -1)
        assert_same(array.spboot.trend(), as_table(array).spboot.trend("v"), 0.1)
        assert_same(array.to_dataset().spboot.trend(dim=("x", "y")), array.spboot.trend())

    def test_each_sites_own_cycle_is_removed_although_the_gaps_drift(self):
        seen = (monthly().time.dt.year > 2002) | (monthly().time.dt.month > 6)
        result = monthly().where(seen).spboot.trend()
        assert_same(result, cube(dates=60, time=MONTHS).where(seen).spboot.trend())

    def test_zones_need_few_sites_and_say_so(self):
        zones = gpd.GeoSeries([shapely.box(-1, -1, 3.5, 9), shapely.box(4.5, 3.5, 9, 9)])
        result = cube().spboot.trend(by=zones)
        expected = np.polyfit(np.arange(24), cube()[:, 4:, 5:].mean(("x", "y")), 1)[0]
        assert result.estimate[1] == pytest.approx(expected)
        assert result.diagnostics.query("code == 'few_sites'")["zone"].tolist() == [1]

    def test_other_dimensions_are_kept(self):
        members = xr.concat([cube(0), cube(1)], "member")
        assert members.spboot.trend().estimate[1] == pytest.approx(cube(1).spboot.trend().estimate)


class TestUnits:
    @pytest.mark.parametrize(
        ("calendar", "days"),
        [
            ("standard", 365.25),
            ("360_day", 360),
            ("noleap", 365),
            ("all_leap", 366),
            ("julian", 365.25),
        ],
    )
    def test_a_year_is_that_of_the_calendar(self, calendar, days):
        years = xr.date_range("1990", periods=24, freq="YS", calendar=calendar)
        plain, array = cube().spboot.trend().estimate, cube(time=years).spboot
        assert array.trend().estimate == pytest.approx(plain)
        assert array.trend(per="decade").estimate == pytest.approx(10 * plain)
        assert array.trend(per="day").estimate == pytest.approx(plain / days, rel=1e-3)

    @pytest.mark.parametrize(
        "time",
        [
            MONTHS.to_period("M"),
            MONTHS.strftime("%Y-%m").to_numpy(str),
            xr.Variable("time", (MONTHS - MONTHS[0]).days, {"units": "days since 2001-01-01"}),
        ],
        ids=["periods", "text", "undecoded"],
    )
    def test_an_axis_of_any_kind(self, time):
        assert_same(monthly().assign_coords(time=time).spboot.trend(), monthly().spboot.trend())

    def test_centuries_in_nanoseconds(self):
        years = np.array([str(1700 + 20 * step) for step in range(24)], "datetime64[ns]")
        assert cube(time=years).spboot.trend().estimate == pytest.approx(
            cube().spboot.trend().estimate / 20
        )

    def test_fractional_years_lose_their_seasons_on_request(self):
        array = monthly().assign_coords(time=np.round(2001 + np.arange(60) / 12, 3))
        assert_same(array.spboot.trend(season=True), monthly().spboot.trend(), 0.02)

    def test_days_lose_their_cycle(self):
        days = pd.date_range("2001", "2005-12-31")
        series = xr.DataArray(10 * np.sin(np.arange(1826) * 2 * np.pi / 365.25), {"time": days})
        assert abs(series.spboot.trend().estimate) < 0.01
        assert series.spboot.trend(season=False).estimate < -0.7

    def test_one_year_cannot_lose_its_cycle_and_says_so(self):
        assert "season_not_removed" in codes(monthly()[:12].spboot.trend())
        assert "season_not_removed" not in codes(monthly()[:12].spboot.trend(season=False))


class TestMap:
    def gappy(self):
        array = monthly()
        array[::3, 0, :3] = array[5:, 1, 1] = array[:, 2, 2] = np.nan
        array[:, 3, 3] = 0.1
        return array

    def test_each_cell_is_least_squares_and_as_it_would_be_alone(self):
        array = self.gappy()
        result = array.spboot.trend(dim="time")
        assert result.estimate.dims == ("y", "x")
        for y, x in [(0, 1), (4, 5), (5, 0)]:
            series = array[:, y, x].dropna("time")
            dates = series.time.to_index()
            years = dates.year + (dates.day_of_year - 1) / (365 + dates.is_leap_year)
            assert result.estimate[y, x] == pytest.approx(least_squares(series, years, dates.month))
            np.testing.assert_allclose(
                figures(result)[:, y, x], figures(array[:, y, x].spboot.trend())
            )
            assert (result.n[y, x], result.n_dropped[y, x]) == (len(series), 60 - len(series))

    def test_a_series_is_taken_as_its_regression_is(self):
        result, same = (
            cube().spboot.trend(dim="time"),
            cube().spboot.regress("v ~ time", dim="time"),
        )
        np.testing.assert_allclose(figures(result), figures(same)[..., 1])

    def test_empty_short_and_constant_cells(self):
        result = self.gappy().spboot.trend(dim="time")
        told = result.diagnostics.groupby("code")["slice"].agg(list)
        assert (told["no_result"], told["no_variation"]) == ([(1, 1)], [(3, 3)])
        assert int(result.estimate.isnull().sum()) == 2
        assert (result.estimate[3, 3], result.pvalue()[3, 3]) == (0, 1)

    def test_chunks_order_packing_and_workers_change_nothing(self, monkeypatch):
        array = (100 * self.gappy()).round()
        expected = (array / 100).spboot.trend(dim="time")
        monkeypatch.setattr("geoboot.ingest.raster.series._BLOCK_VALUES", 300)
        stored = (
            array.fillna(-32768).astype("int16").assign_attrs(_FillValue=-32768, scale_factor=0.01)
        )
        stored = stored[::-1].transpose("y", "time", "x").chunk(time=7)
        result = stored.spboot.trend(dim="time", decode=True, workers=2)
        np.testing.assert_allclose(figures(result), figures(expected), atol=1e-9)

    def test_the_map_keeps_its_crs(self):
        array = cube().assign_coords(spatial_ref=((), 0, pyproj.CRS(32631).to_cf()))
        saved = array.spboot.trend(dim="time").to_xarray()
        assert pyproj.CRS.from_cf(saved["spatial_ref"].attrs).to_epsg() == 32631

    def test_a_published_method_takes_series_but_no_region(self):
        array, options = cube(dates=60, shape=(2, 2)), {"method": "wild", "rng": 0}
        result = array.spboot.trend(dim="time", **options)
        np.testing.assert_allclose(result.estimate, array.spboot.trend(dim="time").estimate)
        with pytest.raises(geoboot.GeobootError, match="cannot allow for shocks"):
            array.spboot.trend(**options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: panel().spboot.trend("y"), "dates are not known"),
        (lambda: cube()[0].spboot.trend(), "dates are not known"),
        (lambda: cube().spboot.trend(per="decade"), "plain numbers"),
        (lambda: monthly().spboot.trend(per="fortnight"), "Choose from"),
        (lambda: monthly()[:12].spboot.trend(season=True), "season=False"),
        (lambda: panel(dates=1).spboot.trend("y", time="year"), "no change to measure"),
        (lambda: cube(dates=5).spboot.trend(dim="time"), "only 5 dates"),
        (lambda: cube().spboot.trend(dim="time", region=shapely.box(0, 0, 3, 3)), "dim='time'"),
        (lambda: cube().spboot.trend(time=False), "use regress"),
        (lambda: cube().spboot.trend(target="region"), "describe the process"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(geoboot.GeobootError, match=message):
        call()
