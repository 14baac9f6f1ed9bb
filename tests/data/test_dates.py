"""Dates in every form give the fit on the numbers of days."""

import datetime
import zoneinfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxrd
from tests.helpers import assert_same

RANDOM = np.random.default_rng(0)
DAY = RANDOM.integers(-30, 30, 900)
Y = 0.5 * (DAY >= 0) + RANDOM.normal(0, 0.3, len(DAY))
# Clocks changed on 8 March in New York and on 29 March in Berlin.
CUTOFF = "2020-03-20"
DATES = pd.Series(pd.Timestamp(CUTOFF) + pd.to_timedelta(DAY, "D"))
BERLIN = DATES.dt.tz_localize("Europe/Berlin")
ON_DAYS = jaxrd.honest(Y, DAY, M=0.001, h=25)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "+09:00"])
@pytest.mark.parametrize(
    "convert",
    [
        lambda v: v,
        pd.DatetimeIndex,
        list,
        lambda v: v.astype("category"),
        lambda v: v.astype(str),
        lambda v: v.to_frame(),
        lambda v: [entry.to_pydatetime() for entry in v],
        lambda v: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(v))),
        pa.array,
        lambda v: pa.chunked_array([pa.array(v)]),
        pl.Series,
    ],
)
def test_a_plain_cutoff_is_in_the_dates_zone_and_days_are_calendar_days(zone, convert):
    dates = convert(DATES.dt.tz_localize(zone))
    assert_same(jaxrd.honest(Y, dates, cutoff=CUTOFF, M=0.001, h=25), ON_DAYS)


@pytest.mark.parametrize("dates", [BERLIN, pl.Series(BERLIN), pa.array(BERLIN), list(BERLIN)])
@pytest.mark.parametrize(
    "cutoff",
    [
        "2020-03-19T23:00Z",
        pd.Timestamp("2020-03-20 08:00", tz="Asia/Tokyo"),
        datetime.datetime(2020, 3, 20, tzinfo=zoneinfo.ZoneInfo("Europe/Berlin")),
        datetime.date(2020, 3, 20),
        np.datetime64(CUTOFF),
    ],
)
def test_a_cutoff_with_a_zone_is_that_moment(dates, cutoff):
    assert_same(jaxrd.honest(Y, dates, cutoff=cutoff, M=0.001, h=25), ON_DAYS)


def test_only_the_cutoff_has_a_zone():
    with pytest.warns(jaxrd.JaxrdWarning, match="x has none.*tz_localize"):
        fit = jaxrd.honest(Y, DATES, cutoff="2020-03-20T00:00-04:00", M=0.001, h=25)
    assert_same(fit, ON_DAYS)


@pytest.mark.parametrize(
    "dates",
    [
        DATES.astype(str),
        DATES.to_numpy().astype("M8[D]").astype(str),
        pl.Series(DATES.astype(str)),
        DATES.dt.strftime(" %Y-%m-%dT%H:%M:%S"),
        DATES.dt.to_period("D"),
        pd.PeriodIndex(DATES, freq="D"),
        list(DATES.dt.to_period("D")),
    ],
)
@pytest.mark.parametrize("cutoff", [CUTOFF, pd.Period(CUTOFF)])
def test_iso_text_and_periods_are_dates(dates, cutoff):
    assert_same(jaxrd.honest(Y, dates, cutoff=cutoff, M=0.001, h=25), ON_DAYS)


def test_a_month_is_its_first_day():
    months = pd.Series(pd.Period("2020-06") + DAY)
    expected = jaxrd.honest(Y, months.dt.start_time, cutoff="2020-06-01")
    for dates, cutoff in [(months, pd.Period("2020-06")), (months.astype(str), "2020-06")]:
        assert_same(jaxrd.honest(Y, dates, cutoff=cutoff), expected)


@pytest.mark.parametrize(
    "form", ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y/%m/%d", "%d%b%Y", "%B %d, %Y", "%Ym%m"]
)
def test_other_text_is_refused_with_the_way_to_parse_it(form):
    with pytest.raises(jaxrd.InputError, match=r"in row 0, which is not an ISO.*to_datetime"):
        jaxrd.honest(Y, DATES.dt.strftime(form), cutoff=CUTOFF)


@pytest.mark.parametrize(("row", "entry"), [(0, "."), (40, "soon"), (7, "2020-02-30")])
def test_a_stray_entry_among_dates_is_the_one_blamed(row, entry):
    text = DATES.astype(str)
    text[row] = entry
    with pytest.raises(jaxrd.InputError, match=f"{entry!r} in row {row},"):
        jaxrd.honest(Y, text, cutoff=CUTOFF)


@pytest.mark.parametrize("dates", [BERLIN, DATES.astype(str), DATES.dt.to_period("D")])
def test_a_missing_date_drops_its_row(dates):
    fit = jaxrd.honest(Y, dates.mask(dates.index == 0), cutoff=CUTOFF, M=0.001, h=25)
    assert_same(fit, jaxrd.honest(Y[1:], DAY[1:], M=0.001, h=25))
    assert fit.n_dropped == 1


def test_zoned_dates_in_the_other_functions():
    table = jaxrd.honest_batch(Y, BERLIN, cutoff=["2020-03-10", CUTOFF], M=0.001, h=25)
    assert table.estimate[1] == pytest.approx(ON_DAYS.estimate)
    assert_same(jaxrd.honest_at(Y, BERLIN, at=CUTOFF), jaxrd.honest_at(Y, DAY, at=0))
    assert_same(jaxrd.monotone(Y, BERLIN, cutoff=CUTOFF, C=0.01), jaxrd.monotone(Y, DAY, C=0.01))
