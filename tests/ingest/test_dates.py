import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import geoboot
from geoboot.ingest.dates import read_dates
from tests.catalogue import quiet
from tests.panels import cube, panel


def numbers(values):
    dates = read_dates(pd.Series(values), "when")
    return dates.at_rows(dates.numbers)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["2001-01-31", " 2001-03-01", "", None, "NA"], [0, 29, np.nan, np.nan, np.nan]),
        (["2001Q1", "2001Q3"], [0, 181]),
        (["Mar 2001", "Jan 2001"], [59, 0]),
        (["13/01/2001", "02/02/2001"], [0, 20]),
        (["02/02/2001", "01/13/2001"], [20, 0]),
        (["01/02/2001", "13/01/2001"], [19, 0]),
        (["20010131", "20010301"], [0, 29]),
        (["200112", "200201"], [0, 31]),
        (["2001-01-01T00:00+02:00", "2001-01-01T10:00Z"], [0, 0.5]),
        (["t10", "t9"], [10, 9]),
        (["1999", "2004"], [1999, 2004]),
        (pd.Categorical(["after", "before"], ["before", "during", "after"], True), [2, 0]),
        (pd.to_timedelta([36, None], "h"), [1.5, np.nan]),
    ],
)
def test_dates_are_read_in_days_or_as_the_numbers_they_are(values, expected):
    np.testing.assert_allclose(numbers(values), expected)


@given(st.lists(st.dates(pd.Timestamp("1800").date(), pd.Timestamp("2200").date()), min_size=1))
def test_text_and_objects_keep_every_gap(dates):
    expected = [(each - min(dates)).days for each in dates]
    np.testing.assert_allclose(numbers(dates), expected)
    np.testing.assert_allclose(numbers([each.isoformat() for each in dates]), expected)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["01/02/2001", "03/02/2001"], "day or the month"),
        (["May", "June"], "cannot be put in order"),
        (["2001-02-30", "2001-03-01"], "cannot be put in order"),
        ([1.0, np.inf], "infinite"),
        (
            [xr.date_range("2000", periods=1, calendar=each)[0] for each in ("noleap", "360_day")],
            "mixes",
        ),
    ],
)
def test_dates_that_would_have_to_be_guessed_are_refused(values, message):
    with pytest.raises(geoboot.GeobootError, match=message):
        numbers(values)


@quiet
def test_a_formula_takes_parts_of_a_cf_date_but_not_the_date_itself():
    days = xr.date_range("2000-02-11", periods=20, calendar="360_day")
    series = cube(dates=20, time=days)[:, 0, 0]
    fit = series.spboot.regress("v ~ I(time.dt.day)")
    expected = np.polyfit(np.arange(11, 31), series, 1)[0]
    assert fit.estimate["I(time.dt.day)"] == pytest.approx(expected)
    with pytest.raises(geoboot.GeobootError, match="holds dates"):
        series.spboot.regress("v ~ time")


@quiet
def test_periods_in_a_formula_stay_categories():
    data = panel().assign(when=lambda d: pd.to_datetime(d.year.astype(str)).dt.to_period("Q"))
    by_period, by_year = (data.spboot.regress(f"y ~ x + {each}") for each in ("when", "C(year)"))
    np.testing.assert_allclose(by_period.estimate, by_year.estimate)
