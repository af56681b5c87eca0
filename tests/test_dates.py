"""Calendars, schedules and day counts, against QuantLib's."""

import copy
import datetime
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import jamc
from jamc import Dates, accruals, schedule
from jamc._market.calendars import calendar_named
from jamc._market.dates import days_of

NYSE, LONDON = ql.UnitedStates(ql.UnitedStates.NYSE), ql.UnitedKingdom(ql.UnitedKingdom.Exchange)
CALENDARS = {
    None: ql.NullCalendar(),
    "weekdays": ql.WeekendsOnly(),
    "XNYS": NYSE,
    "TARGET": ql.TARGET(),
    "XNYS+XLON": ql.JointCalendar(NYSE, LONDON),
}
ROLLS = {
    "following": ql.Following,
    "modified_following": ql.ModifiedFollowing,
    "preceding": ql.Preceding,
    "modified_preceding": ql.ModifiedPreceding,
    "unadjusted": ql.Unadjusted,
}


def ql_date(date):
    return ql.DateParser.parseISO(str(date))


def texts(dates):
    return [date.ISO() if isinstance(date, ql.Date) else str(date) for date in dates]


def pick(random, options):
    return list(options)[random.integers(len(options))]


def day_in(random, month):
    """Half are at the turn of the month, where conventions differ."""
    return month.astype("datetime64[D]") + pick(random, [random.integers(-4, 2), random.integers(28)])


def random_dates(random, calendar=None):
    months = np.datetime64("2005-01") + random.integers(60, size=60)
    return Dates(np.unique([day_in(random, month) for month in months]), calendar)


def ql_schedule(start, end, every, calendar, roll, stub, end_of_month):
    """Its long stub is a short one, with the regular date next to it named as the first or last but one."""
    rule = ql.DateGeneration.Backward if stub.endswith("first") else ql.DateGeneration.Forward
    limits = (ql_date(start), ql_date(end), ql.Period(every))
    made = ql.Schedule(*limits, CALENDARS[calendar], ROLLS[roll], ROLLS[roll], rule, end_of_month)
    if stub.startswith("short"):
        return made
    plain = ql.Schedule(*limits, ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, rule, False)
    inner = [ql.Date(), ql.Date()]
    if stub == "long_first" and not plain.isRegular(1):
        inner[0] = plain[2]
    if stub == "long_last" and not plain.isRegular(len(plain) - 1):
        inner[1] = plain[len(plain) - 3]
    return ql.Schedule(*limits, CALENDARS[calendar], ROLLS[roll], ROLLS[roll], rule, end_of_month, *inner)


@pytest.mark.parametrize(
    ("name", "theirs", "first_year"),
    [
        ("XNYS", NYSE, 1980),
        ("XNAS", NYSE, 2000),
        ("XFED", ql.UnitedStates(ql.UnitedStates.FederalReserve), 2000),
        ("TARGET", ql.TARGET(), 2000),
        ("XLON", LONDON, 2000),
        ("XJPX", ql.Japan(), 2004),
        ("XTSE", ql.Canada(ql.Canada.TSX), 2009),
        ("XASX", ql.Australia(ql.Australia.ASX), 2012),
        ("xnys + TARGET", ql.JointCalendar(NYSE, ql.TARGET()), 2000),
    ],
)
def test_business_days_are_quantlibs(name, theirs, first_year):
    # A closure that is yet to be declared will reach the two libraries at different times.
    for first, last in ((first_year, 2025), (2035, 2060)):
        expected = theirs.businessDayList(ql.Date(2, 1, first), ql.Date(31, 12, last))
        days = np.arange(f"{first}-01-02", f"{last + 1}-01-01", dtype="datetime64[D]")
        assert texts(days[calendar_named(name).is_open(days)]) == texts(expected)


def test_a_joint_calendar_is_closed_on_each_weekend():
    week = ("2027-01-02", "2027-01-09", "1B")
    assert [day.strftime("%a") for day in schedule(*week, "XSAU")] == ["Sun", "Mon", "Tue", "Wed", "Thu"]
    assert schedule(*week, "XSAU+weekdays").to_numpy().tolist() == list(schedule(*week, "XSAU")[1:])


@pytest.mark.parametrize("stub", ["short_last", "long_last", "short_first", "long_first"])
def test_random_schedules_are_quantlibs(stub):
    random = np.random.default_rng(0)
    for _ in range(1000):
        every, calendar = pick(random, ["1W", "4W", "1M", "2M", "3M", "6M", "1Y"]), pick(random, CALENDARS)
        month = np.datetime64("2005-01") + random.integers(400)
        start, end = (
            day_in(random, month),
            day_in(random, month + pick(random, [48, random.integers(38, 60)])),
        )
        # QuantLib finds its stub before it moves dates to the month's end, and so may lose one or add one.
        is_in_doubt = stub.startswith("long") or (stub == "short_first" and start.item().day > 26)
        options = {
            "roll": pick(random, ROLLS) if calendar else "following",
            "stub": stub,
            "end_of_month": bool(random.integers(2)) and "W" not in every and not is_in_doubt,
        }
        dates = schedule(start, end, every, calendar, **options)
        assert texts([dates.starts[0], *dates]) == texts(ql_schedule(start, end, every, calendar, **options))
        assert eval(repr(dates), vars(jamc).copy()) == dates


def test_with_no_stub_the_dates_stop_at_the_last_whole_period():
    random = np.random.default_rng(1)
    for _ in range(300):
        start = day_in(random, np.datetime64("2005-01") + random.integers(400))
        end = start + random.integers(400, 1200)
        count, unit = pick(
            random, [(1, ql.Days), (10, ql.Days), (2, ql.Weeks), (1, ql.Months), (1, ql.Years)]
        )
        steps = (ql_date(start) + ql.Period(k * count, unit) for k in itertools.count(1))
        steps = itertools.takewhile(lambda step, last=ql_date(end): step <= last, steps)  # noqa: B008
        expected = sorted(set(texts(map(NYSE.adjust, steps))))
        assert texts(schedule(start, end, f"{count}{'DWMY'[unit]}", "XNYS")) == expected


@pytest.mark.parametrize("start", ["2027-01-01", "2027-01-04"])
def test_twenty_years_of_business_days(start):
    expected = texts(NYSE.businessDayList(ql_date(start) + 1, ql_date("2047-01-04")))
    dates = schedule(start, "2047-01-04", "1B", "XNYS")
    assert texts(dates) == expected and texts(dates.starts) == [start, *expected[:-1]]
    assert texts(schedule(start, "2047-01-04", "5B", "XNYS")) == expected[4::5]
    assert texts(schedule(start, "2047-01-04", "5B", "XNYS", stub="short_first")) == expected[::-5][::-1]
    assert len(schedule(start, "2047-01-04", "1D")) == (pd.Timestamp("2047-01-04") - pd.Timestamp(start)).days


@pytest.mark.parametrize("stub", [None, "short_last", "long_last", "short_first", "long_first"])
def test_a_months_last_business_day_is_its_end(stub):
    """January and July 2027 end on weekends."""
    options = {"roll": "modified_following", "stub": stub, "end_of_month": True}
    dates = schedule("2027-01-29", "2027-07-30", "2M", "TARGET", **options)
    assert texts(dates) == ["2027-03-31", "2027-05-31", "2027-07-30"]
    assert accruals(dates, "ACT/ACT ICMA") == pytest.approx([1 / 6] * 3)


@pytest.mark.parametrize("calendar", ["weekdays", "XNYS", "XNYS+XLON"])
@pytest.mark.parametrize("by", ["0B", "1B", "2B", "-2B", "300B", "0D", "30D", "-30D", "1W", "-1M", "1Y"])
def test_moved_dates_are_quantlibs(calendar, by):
    dates, theirs = random_dates(np.random.default_rng(2), calendar), CALENDARS[calendar]
    length, unit = int(by[:-1]), {"B": ql.Days, "D": ql.Days, "W": ql.Weeks, "M": ql.Months, "Y": ql.Years}
    for sign in (1, -1):
        period = ql.Period(sign * length, unit[by[-1]])
        roll = ql.Preceding if sign * (length or 1) < 0 else ql.Following
        expected = [
            theirs.advance(day, period, roll) if "B" in by else theirs.adjust(day + period, roll)
            for day in map(ql_date, dates)
        ]
        assert texts(dates.moved("lag", by, sign)) == texts(expected)


def test_with_no_calendar_only_business_days_avoid_weekends():
    friday = Dates("2027-01-08")
    assert [texts(friday.shifted(by)) for by in ("1D", "1B")] == [["2027-01-09"], ["2027-01-11"]]


def test_slices_keep_their_calendar_and_their_periods():
    dates = schedule("2027-01-04", "2030-01-04", "3M", "XNYS")
    edges = texts([dates.starts[0], *dates])
    assert texts(dates[3:-1].starts) == edges[3:-2] and texts(dates[1::2].starts) == edges[:-1:2]
    assert accruals(dates[3::4], "ACT/ACT ICMA") == pytest.approx([1.0] * 3)
    for part in (dates[3:-1], dates[-2:].starts, dates[::2].shifted("-2B"), dates[:0], Dates([*dates[:2]])):
        assert part.calendar == "XNYS" and eval(repr(part), vars(jamc).copy()) == part
    for day in (dates[-1], copy.deepcopy(dates[-1]), pickle.loads(pickle.dumps(dates[-1]))):
        assert Dates(day) == dates[-1:]
    assert "2027-07-06" in dates and datetime.date(2027, 7, 4) not in dates


DAY_COUNTS = {
    "ACT/360": lambda _: ql.Actual360(),
    "Actual/365 (Fixed)": lambda _: ql.Actual365Fixed(),
    "ACT/ACT": lambda _: ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": lambda _: ql.Thirty360(ql.Thirty360.BondBasis),
    "30/360 US": lambda _: ql.Thirty360(ql.Thirty360.USA),
    "30E/360": lambda _: ql.Thirty360(ql.Thirty360.European),
    "30E/360 ISDA": lambda end: ql.Thirty360(ql.Thirty360.ISDA, end),
    "BUS/252": lambda _: ql.Business252(NYSE),
}


@pytest.mark.parametrize("name", DAY_COUNTS)
def test_day_counts_are_quantlibs(name):
    random = np.random.default_rng(3)
    februaries = [
        schedule("2027-02-28", "2033-02-28", every, "XNYS", roll="unadjusted", end_of_month=True)
        for every in ("6M", "1Y")
    ]
    for dates in [*februaries, *(random_dates(random, "XNYS") for _ in range(30))]:
        theirs = DAY_COUNTS[name](ql_date(dates[-1]))
        expected = [theirs.yearFraction(*period) for period in itertools.pairwise(map(ql_date, dates))]
        assert accruals(dates[1:], name, start=dates[0]) == pytest.approx(expected, abs=1e-12)
    for dates in februaries:
        assert accruals(dates[:2], name) == pytest.approx(accruals(dates, name)[:2], abs=1e-12)


@pytest.mark.parametrize("stub", ["short_last", "long_last", "short_first", "long_first"])
def test_icma_accruals_are_quantlibs(stub):
    random, day_count = np.random.default_rng(4), ql.ActualActual(ql.ActualActual.ISMA)
    for _ in range(100):
        # Up to the 28th, as QuantLib counts on from a stub's neighbour even if a short month has moved it.
        month = np.datetime64("2005-01") + random.integers(400)
        start, end = (x.astype("datetime64[D]") + random.integers(28) for x in (month, month + 40))
        every = pick(random, ["1M", "3M", "6M", "1Y"])
        theirs = ql_schedule(start, end, every, None, "unadjusted", stub, False)
        tenor, expected = ql.Period(every), []
        for first, last in itertools.pairwise(theirs):
            regular = (last - tenor, last) if stub.endswith("first") else (first, first + tenor)
            expected.append(day_count.yearFraction(first, last, *regular))
        dates = schedule(start, end, every, stub=stub)
        assert accruals(dates, "ACT/ACT ICMA") == pytest.approx(expected, abs=1e-12)


def test_every_spelling_of_dates_gives_the_same_days():
    days = np.arange("1969-12-30", "1970-01-03", dtype="datetime64[D]")
    evenings = pd.DatetimeIndex(days) + pd.Timedelta(hours=23)
    spellings = [days.tolist(), texts(days), days.astype(str), list(days), tuple(evenings), evenings]
    spellings += [pd.Series(evenings), evenings.tz_localize("America/New_York"), [days[0], *texts(days[1:])]]
    for dates in spellings:
        assert texts(days_of("dates", dates)) == texts(days)


YEAR = ("2027-01-04", "2028-01-04")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: schedule(*YEAR, "quarterly"), "every must be a tenor"),
        (lambda: schedule(*YEAR, "0M"), "every must be positive"),
        (lambda: schedule(*YEAR, "99999Y"), "no date falls every 99999Y"),
        (lambda: schedule(*YEAR[::-1], "3M"), "end must be after start"),
        (lambda: schedule("2027-02-30", YEAR[1], "3M"), "start must be dates.*2027-02-30"),
        (lambda: schedule(YEAR[0], "9999-01-01", "1D"), "end must be in the years 1900 to 2200"),
        (lambda: schedule("1900-01-01", "2200-01-01", "1B"), "may have 8,192 dates"),
        (lambda: schedule(*YEAR, "3M", "XNSY"), "no calendar 'XNSY'.*XNYS"),
        (lambda: schedule("1990-01-01", YEAR[1], "3M", "TARGET"), "has holidays from 1999"),
        (lambda: schedule(*YEAR, "3M", "XNYS", roll="next"), "roll must be one of"),
        (lambda: schedule(*YEAR, "3M", roll="preceding"), "needs a calendar"),
        (lambda: schedule(*YEAR, "3M", stub="short"), "stub must be one of"),
        (lambda: schedule(*YEAR, "3M", end_of_month="no"), "end_of_month must be True or False"),
        (lambda: Dates(YEAR[::-1]), "2027-01-04 follows 2028-01-04"),
        (lambda: Dates([YEAR[0], 20280104]), "must be dates.*got 20280104"),
        (lambda: Dates(pd.DatetimeIndex([YEAR[0], None])), "must be dates.*NaT"),
        (lambda: Dates([YEAR[0], pd.NaT]), "must be dates.*NaT"),
        (lambda: Dates([YEAR[0], schedule(*YEAR, "3M")]), r"join several as \[start, \*dates\]"),
        (lambda: Dates([*Dates(YEAR[0], "XNYS"), *Dates(YEAR[1], "XLON")]), "need a calendar="),
        (lambda: Dates(YEAR).shifted("99999Y"), "out of the years"),
        (lambda: schedule(*YEAR, "1B", "XNYS").shifted("1D").shifted("2D"), "both .* fall on 2027-01-11"),
        (lambda: accruals(YEAR, "ACT/360"), "give accruals a start"),
        (lambda: accruals(YEAR, "ACT/360", start="2027-06-01"), "start must be no later"),
        (lambda: accruals(schedule(*YEAR, "3M"), "ACT/366"), "day_count must be one of"),
        (lambda: accruals(schedule(*YEAR, "1W"), "ACT/ACT ICMA"), "schedule in months"),
        (lambda: accruals(schedule(*YEAR, "3M"), "ACT/ACT ICMA", "2026-01-04"), "start must be no earlier"),
    ],
)
def test_bad_dates_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
