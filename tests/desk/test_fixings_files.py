"""Price histories, in each layout that is read."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jamc._files.desk.fixings import read_fixings
from jamc._files.errors import UnreadableFile

MONDAY, TUESDAY = datetime.date(2026, 1, 12), datetime.date(2026, 1, 13)
ACME = {"ACME": {MONDAY: 50.25, TUESDAY: 51.125}}
BOTH = ACME | {"BOLT": {TUESDAY: 2001.5}}
STOOQ = "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>\n"
HISTORY = (
    "Date,Open,High,Low,Close,Volume,Dividends,Stock Splits\n"
    "2026-01-12 00:00:00+09:00,1,2,1,50.25,9,0.0,0.0\n"
    "2026-01-13 00:00:00+09:00,1,2,1,51.125,9,{},0.0\n"
)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="closes.csv"):
    Path(name).write_bytes(text.encode())
    return name


@pytest.mark.parametrize(
    "text",
    [
        "date,ACME,BOLT\n2026-01-12,50.25,\n2026-01-13,51.125,2001.5\n",
        ",BOLT,ACME\n2026-01-13,2001.5,51.125\n2026-01-12,NaN,50.25\n",
        "Date:;13.01.2026\n\nACME;Datum;BOLT;Remark\n50,25;12.01.2026;-;ok\n51,125;13.01.2026;2.001,5;\n",
        "date,name,value\n2026-01-13,ACME,51.125\n2026-01-13,BOLT,2001.5\n2026-01-12,acme,50.25\n",
        'Symbol,Date,Close\nACME,1/12/2026,$50.25\nACME,1/13/2026,$51.125\nBOLT,1/13/2026,"$2,001.50"\n',
        f"{STOOQ}ACME.US,D,20260112,000000,1,2,1,50.25,9,0\nACME.US,D,20260113,000000,1,2,1,51.125,9,0\n"
        "BOLT.UK,D,20260113,000000,1,2,1,2001.5,9,0\n",
    ],
    ids=["wide", "unnamed index", "german", "long", "american", "stooq in bulk"],
)
def test_files_that_name_their_series(text):
    fixings = read_fixings(saved(text), notes=[])
    assert fixings == BOTH and list(fixings["ACME"]) == [MONDAY, TUESDAY]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "ACME (1).csv",
            "Date,Open,High,Low,Close,Adj Close,Volume\n2026-01-09,null,null,null,null,null,null\n"
            "2026-01-12,1,2,1,50.250000,49,9\n2026-01-13,1,2,1,51.125000,49,9\n",
        ),
        ("ACME.csv", HISTORY.format(0.0)),
        ("acme_us_d.csv", "Date,Open,High,Low,Close\n2026-01-12,1,2,1,50.25\n2026-01-13,1,2,1,51.125\n"),
        ("acme_d.csv", "Data,Otwarcie,Zamkniecie\n2026-01-12,1,50.25\n2026-01-13,1,51.125\n"),
        ("ACME.txt", "date\tprice\n2026-01-12\t50.25\n2026-01-13\t51.125\n"),
    ],
    ids=["yahoo", "yfinance", "stooq", "stooq in polish", "two columns"],
)
def test_one_series_takes_the_name_of_its_file(name, text):
    notes = []
    assert read_fixings(saved(text, name), notes=notes) == ACME and not notes


@pytest.mark.parametrize("by_ticker", [False, True])
@pytest.mark.parametrize("name", ["closes.csv", "closes.xlsx"])
def test_a_download_of_yfinance(by_ticker, name):
    closes = pd.DataFrame(BOTH).set_axis(pd.DatetimeIndex([MONDAY, TUESDAY], name="Date"))
    prices = {"Adj Close": 0.9 * closes, "Close": closes, "High": 2 * closes}
    frame = pd.concat(prices, axis=1, names=["Price", "Ticker"])
    frame = frame.swaplevel(axis=1).sort_index(axis=1) if by_ticker else frame
    (frame.to_csv if name.endswith("csv") else frame.to_excel)(name)
    notes = []
    assert read_fixings(name, notes=notes) == BOTH and not notes


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (HISTORY.format(0.24), "auto_adjust=False"),
        ("Price,Close,High\nTicker,ACME,ACME\nDate,,\n2026-01-12,50.25,52\n", "auto_adjust=False"),
        ("Date,Open,High,Low,Close\n" + "".join(f"2026-0{x}-01,1,2,1,1\n" for x in "123"), "a week or more"),
    ],
)
def test_closes_that_may_not_be_fixings_are_doubted(text, note):
    with pytest.warns(UserWarning, match=note):
        assert list(read_fixings(saved(text, "ACME.csv"))) == ["ACME"]


def test_a_series_is_given_a_name():
    path = saved("Date,Close\n2026-01-12,1.1\n", "EURUSD=X.csv")
    assert read_fixings(path, f"EUR={path}") == {"EUR": {MONDAY: 1.1}, "EURUSD=X": {MONDAY: 1.1}}
    with pytest.raises(UnreadableFile, match="has 2 series"):
        read_fixings("EUR=" + saved("date,A,B\n2026-01-12,1,2\n"))


@pytest.mark.parametrize("text", ["date,rate\n2026-01-12,3.95%", "date,Rate (%)\n2026-01-12,3.95"])
def test_a_rate_in_percent(text):
    assert read_fixings(saved(text, "SOFR.csv")) == {"SOFR": {MONDAY: 0.0395}}


def test_files_are_joined_unless_they_disagree():
    old = saved("date,ACME\n2026-01-12,50.25\n", "old.csv")
    assert read_fixings(saved(HISTORY.format(0), "ACME.csv"), old) == ACME
    new = saved("date,ACME\n2026-01-12,50.5\n", "new.csv")
    with pytest.raises(UnreadableFile, match="new.csv: line 2, .* 50.5 on 2026-01-12, but 50.25 in old.csv"):
        read_fixings(old, new)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Adj Close\n2026-01-12,49\n", "an adjusted close is not a fixing"),
        ("2026-01-12,50\n2026-01-13,51\n", "has no header row"),
        ("date,A,B\n2026-01-12,1,2\n2026-01-13,1\n", "line 3 has 2 cells under 3 headings"),
        ("date,A\n2026-01-12,1\n2026-01-13,#N/A\n", "line 3, column 'A': '#N/A' is not a number"),
        ("date,A\n2026-01-12 10:00,1\n2026-01-12 11:00,2\n", "but 1.0 in an earlier cell"),
        ("date,A\n01/02/2026,1\n", "is ambiguous"),
        ("date;A\n2026-01-12;1,125\n", "is ambiguous"),
        ("date,A\n,1\n", "line 2, column 'date': is empty"),
        ("date,A,date,B\n2026-01-12,1,2026-01-13,2\n", "which each mean date"),
        ("date,A\n2026-01-12,null\n", "has no closes"),
        ("date,name,field,value\n2026-01-12,A,vol,0.3\n", "is a market file"),
        (f"{STOOQ}A.US,5,20260112,100000,1,2,1,1,9,0\n", "'5' is not D"),
    ],
)
def test_a_bad_file(text, message):
    with pytest.raises(UnreadableFile, match=message):
        read_fixings(saved(text), notes=[])


def test_every_digit_of_a_wide_file_is_kept():
    days = pd.bdate_range("2025-01-01", periods=300, name="date").date
    frame = pd.DataFrame(np.random.default_rng(0).lognormal(0, 8, (300, 3)), days, ["DAY", "LOW", "7203"])
    frame.to_csv("closes.csv", index_label="date")
    assert read_fixings("closes.csv") == frame.to_dict()
