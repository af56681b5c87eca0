import base64
import csv
import dataclasses
import datetime
import hashlib
import io
import json
import math
import os
import random
import re
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from sample_report import TODAY, report_of, sample_report, with_text
from wcwidth import wcswidth

from jamc._cli.risk_display import print_report
from jamc._files.errors import UnwritableFile
from jamc._files.risk_report import charts, panels, rounding, summary
from jamc._files.risk_report.desk_units import Estimate, cross_gammas, greeks_by_name, other_sensitivities
from jamc._files.risk_report.details import trade_details
from jamc._files.risk_report.listing import amounts
from jamc._files.risk_report.page import as_html
from jamc._files.risk_report.writing import as_json, check_report_path, write_report
from jamc._portfolio.risk.report import COLUMNS

REPORT = sample_report()
MARKUP = ['<script>x</script><img src=x onerror="y">', '"><a href="z">', "</title></svg>", "{{ 7 * 7 }}&amp;"]
CONTROLS = "\x1b\x9b\x07\x00\r\n\u202e\u2066\u2028\udc80\U000e0041"
LIVE_TRADE = {"id": "A", "status": "live", "value": 1.0}


class Page(HTMLParser):
    """The elements of a report's page, and the text that is in them."""

    def __init__(self, report):
        super().__init__()
        self.source, self.elements, self.texts = as_html(report).decode(), [], []
        self.feed(re.sub("<style>.*</style>", "", self.source, flags=re.DOTALL))
        self.text = " ".join(" ".join(self.texts).split())

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)

    def values_of(self, attribute):
        return [attributes[attribute] for _, attributes in self.elements if attribute in attributes]

    @property
    def structure(self):
        return [(tag, list(attributes)) for tag, attributes in self.elements]

    @property
    def sections(self):
        return re.findall("<h2>(.*?)</h2>", self.source)


def printed(report, encoding="utf-8"):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, newline="")
    print_report(report, stream)
    stream.seek(0)
    return stream.read()


def squeezed(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def texts_of(listing):
    return [[cell.text for cell in row] for row in listing.rows]


def read_csv(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def market_row(name, field, value, slope, stderr=0.0, tenor=None, strike=None):
    return dict(zip(COLUMNS["net_risk"], (name, field, tenor, strike, value, slope, stderr), strict=True))


def test_json_is_an_object_of_tables_and_loses_nothing(tmp_path):
    write_report(REPORT, tmp_path / "report.JSON")
    tables = json.loads((tmp_path / "report.JSON").read_bytes())
    scalars = {name: getattr(REPORT, name) for name in ("as_of", "since", "currency", "value", "stderr")}
    assert tables.pop("book") == [{"version": 1, **scalars}]
    assert tables.pop("notes") == [{"note": REPORT.notes[0]}]
    assert tables == {name: getattr(REPORT, name) for name in COLUMNS}


def test_json_is_strict_and_takes_numpy_numbers():
    trade = {"value": math.nan, "stderr": np.inf, "price": np.float32(0.5), "quantity": np.int64(3)}
    tables = json.loads(
        as_json(report_of(trades=[trade], value=np.float64("nan"))), parse_constant=pytest.fail
    )
    assert [tables["trades"][0][name] for name in trade] == [None, None, 0.5, 3]
    assert tables["book"][0]["value"] is None


def test_json_keeps_any_text_and_is_safe_to_print():
    text = '期权 "\\' + CONTROLS.replace("\udc80", "")
    content = as_json(report_of(notes=[text])).decode()
    assert json.loads(content)["notes"] == [{"note": text}]
    assert content.replace("\n", "").isprintable()


def test_csv_has_a_file_for_each_table_and_leaves_none_stale(tmp_path):
    write_report(REPORT, tmp_path / "report.csv")
    trades, flows = read_csv(tmp_path / "report.csv"), read_csv(tmp_path / "report-flows.csv")
    assert tuple(trades[0]) == COLUMNS["trades"] and (trades[-1]["id"], trades[-1]["value"]) == ("TYPO", "")
    assert [float(x["amount"]) for x in flows] == pytest.approx(
        [x["amount"] for x in REPORT.flows], rel=1e-11
    )
    assert read_csv(tmp_path / "report-book.csv")[0]["as_of"] == REPORT.as_of
    write_report(report_of(), tmp_path / "report.csv")
    assert (tmp_path / "report-flows.csv").read_text() == ",".join(COLUMNS["flows"]) + "\n"
    assert len(list(tmp_path.iterdir())) == len(COLUMNS) + 2


@pytest.mark.parametrize("text", ["=1+1", "@SUM(1)", "+1", "-1", " =1", 'a;"=1', "\t=1", CONTROLS], ids=ascii)
def test_no_cell_of_a_csv_is_a_formula(tmp_path, text):
    write_report(with_text(REPORT, text), tmp_path / "report.csv")
    for path in tmp_path.iterdir():
        assert path.read_bytes().decode().replace("\n", "").isprintable()
        pieces = [x for row in read_csv(path) for cell in row.values() for x in cell.split(";")]
        suspects = [piece for piece in pieces if piece.lstrip(' "').startswith(tuple("=+-@"))]
        assert all(re.fullmatch(r"-[\d.e+-]+", piece) for piece in suspects)
    assert len(read_csv(tmp_path / "report.csv")) == len(REPORT.trades)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("report.xlsx", ".html, .json or .csv"),
        ("report", ".html, .json or .csv"),
        ("no/report.html", "folder does not exist"),
        ("desk-scenarios.csv", "is the input"),
        ("desk.csv", "desk-scenarios.csv: is the input"),
        ("x" * 245 + ".csv", "cannot be written"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_destination_is_refused_before_the_run(tmp_path, name, cause):
    (source := tmp_path / "desk-scenarios.csv").write_text("input")
    check_report_path(tmp_path / "desk.html", [source])
    with pytest.raises(UnwritableFile, match=cause):
        check_report_path(tmp_path / name, iter([tmp_path / "book.toml", source]))
    assert list(tmp_path.iterdir()) == [source]


def test_a_failed_write_leaves_all_the_earlier_files(tmp_path, monkeypatch):
    write_report(REPORT, tmp_path / "report.csv")
    earlier = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(UnwritableFile, match="No space left"):
        write_report(report_of(), tmp_path / "report.csv")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == earlier


@pytest.mark.slow
def test_only_a_page_imports_jinja2():
    code = (
        "import sys, jamc._cli.risk_display, jamc._files.risk_report.writing; print('jinja2' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize(
    ("value", "stderr", "shown"),
    [
        (235901.43, 21.62, "235,901 ± 22"),
        (3362.93, 0.02, "3,363 ± <1"),
        (-977.812, 0.1, "-977.81 ± 0.10"),
        (177.46, 12.0, "177 ± 12"),
        (5.90524, 0.0012, "5.905 ± 0.001"),
        (0.00123456, None, "0.001235"),
        (-0.2, 30.0, "0 ± 30"),
        (0.0, 0.0, "0 ± 0"),
        (1e300, None, "1e+300"),
        (None, 1.0, ""),
    ],
)
def test_a_figure_is_rounded_by_its_size_and_error(value, stderr, shown):
    assert amounts("", [Estimate(value, stderr)]).cells[0].with_error == shown


def test_slopes_are_shown_for_the_moves_that_a_desk_quotes():
    risk = [
        market_row("ACME", "spot", 50.0, 3000.0, 10.0),
        market_row("ACME", "vol", 0.3, -20_000.0, 100.0, "1Y"),
        market_row("ACME", "vol", 0.3, 5000.0, 100.0, "2Y"),
        market_row("GAS", "forward", 4.0, 1000.0, 0.0, "1M"),
        market_row("GAS", "forward", 5.0, -400.0, 0.0, "2M"),
        market_row("USD", "rate", 0.04, -70_000.0),
        market_row("ACME/GAS", "correlation", 0.5, 900.0),
        market_row("USD", "rate_vol[1]", 0.01, 30_000.0),
        market_row("ACME", "kappa", 1.5, 200.0),
    ]
    gamma = [{"name": name, "gamma": -400.0, "stderr": 4.0} for name in ("ACME", "ACME/GAS")]
    acme, gas = greeks_by_name(risk, gamma)
    assert [*acme.delta, *acme.gamma, *acme.vega] == pytest.approx([1500, 5, -100, 1, -150, 2])
    assert (gas.delta.value, gas.gamma.value, gas.vega.value) == (pytest.approx(20), None, None)
    others = {
        (x.field, x.move): x.change.value for x in other_sensitivities(risk) + cross_gammas(risk, gamma)
    }
    expected = {("rate", "+1 bp"): -7, ("correlation", "+1 pt"): 9, ("kappa", "+0.01"): 2}
    assert others == pytest.approx(expected | {("rate_vol[1]", "+1 bp"): 3, ("cross gamma", "+1% each"): -8})


def test_deltas_and_gammas_of_different_names_are_never_added():
    risk = [market_row("ACME", "spot", 100.0, 1111.0), market_row("BOLT", "spot", 100.0, 2222.0)]
    gamma = [{"name": "ACME", "gamma": 4040.0}, {"name": "BOLT", "gamma": 5050.0}]
    own = {"risk": [row | {"trade": "A"} for row in risk], "gamma": [row | {"trade": "A"} for row in gamma]}
    report = report_of(trades=[LIVE_TRADE], net_risk=risk, net_gamma=gamma, **own)
    for text in (printed(report), Page(report).text):
        assert all(figure in text for figure in ("+1,111", "+2,222", "+4,040", "+5,050"))
        assert "3,333" not in text and "9,090" not in text


def test_a_headline_says_which_trades_it_leaves_out():
    trades = [
        LIVE_TRADE | {"theta": 365_000.0, "change": 2000.0},
        LIVE_TRADE | {"id": "B", "theta": 730_000.0},
        {"id": "C", "status": "matured", "change": -500.0},
        {"id": "D", "status": "error"},
    ]
    found = summary.headlines(report_of(trades=trades, value=5000.0, since="2027-01-05"))
    assert [(x.label, x.figure.text, x.detail) for x in found] == [
        ("Value", "5,000", "without 1 bad trade"),
        ("Change since 2027-01-05", "+1,500", "without 1 live trade"),
        ("Theta, a day", "+3,000", ""),
    ]


def test_the_caveat_of_a_live_trade_is_among_the_notes():
    report = report_of(trades=[LIVE_TRADE | {"note": "its barrier is watched on closes"}])
    assert "- A: its barrier is watched on closes" in printed(report)
    assert "See the notes (1)" in Page(report).text and "A: its barrier is" in Page(report).text


def test_the_terminal_shows_each_part_of_the_report():
    lines, first = squeezed(printed(REPORT)), REPORT.trades[0]
    assert lines[0] == "Risk on 2027-01-06, in USD. 6 trades: 4 live, 1 redeemed, 1 bad."
    assert lines[1] == f"Value: {REPORT.value:,.0f} +- {REPORT.stderr:.0f} (without 1 bad trade)"
    figures = f"{first['value']:,.0f} {first['stderr']:.0f} {first['change']:+,.0f} live"
    figures += f" {first['expected_life']:.2f}y"
    assert f"NOTE-1 {figures} autocall {first['trigger_distance']:+.1%}" in lines
    assert f"total {sum(row['amount'] for row in REPORT.net_explain):+,.0f}" in lines
    titles = {"Net risk by name", "One spot moves", "Scenarios", "Losses over one day", "Next cash flows"}
    assert titles < set(lines) and lines[-1] == f"- TYPO: {REPORT.trades[-1]['note']}"


@pytest.mark.parametrize("width", [40, 80])
@pytest.mark.parametrize("text", ["", "期权" * 40, "W" * 5000], ids=["plain", "wide", "long"])
def test_the_summary_fits_the_terminal(monkeypatch, width, text):
    monkeypatch.setenv("COLUMNS", str(width))
    shown = printed(with_text(REPORT, text))
    assert max(map(wcswidth, shown.splitlines())) <= width
    assert "NOTE-4" in shown and "barier" in shown and len(shown.splitlines()) < 300


def test_no_text_steers_the_terminal():
    shown = printed(with_text(REPORT, CONTROLS))
    assert shown.replace("\n", "").isprintable() and r"\x1b\x9b\x07\x00\r\n\u202e" in shown
    assert r"\u671fNOTE-1" in printed(with_text(REPORT, "期"), "ascii")


def test_a_large_book_shows_its_largest_and_counts_the_rest():
    report = sample_report(trades=120, names=50)
    shown, page = printed(report), Page(report)
    by_size = sorted(report.trades[:-2], key=lambda trade: -abs(trade["value"]))
    assert re.findall(r"^(NOTE-\d+) .* live", shown, re.MULTILINE) == [trade["id"] for trade in by_size[:15]]
    assert "and 105 smaller trades" in shown and "smaller names" in shown and len(shown.splitlines()) < 130
    assert "and 108 smaller trades" in page.text and page.source.count('<details class="trade">') == 120
    mover = max(report.trades[:-2], key=lambda trade: abs(trade["change"]))
    assert "Largest changes" in page.sections and texts_of(panels.movers(report, 1))[0][0] == mover["id"]
    assert len(page.source) < 15_000 * len(report.trades)


def test_the_page_needs_nothing_else(tmp_path):
    write_report(REPORT, tmp_path / "report.htm")
    page = Page(REPORT)
    assert (tmp_path / "report.htm").read_bytes().decode() == page.source
    assert not re.search(r"<script|<link|<img|src=|style=|url\(|@import|https?:", page.source)
    assert {link.removeprefix("#") for link in page.values_of("href")} <= set(page.values_of("id"))
    # A browser ignores the style sheet unless the policy has its exact digest.
    style = re.search("<style>(.*)</style>", page.source, re.DOTALL)[1]
    digest = base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()
    assert page.values_of("content")[0].startswith(f"default-src 'none'; style-src 'sha256-{digest}';")


def test_the_page_has_each_part_and_warns_of_bad_trades_first():
    page = Page(REPORT)
    assert page.sections == [
        *("1 trade could not be valued. Every total leaves it out.", "Trades", "Why the value changed"),
        *("Distance to triggers", "Net risk by name", "Vega by tenor and strike", "Risk by tenor"),
        *("If one spot moves", "If all spots and volatilities move", "Scenarios", "Value at risk"),
        *("Expected cash flows", "Rates, dividends and the rest", "Cross gamma", "Each trade", "Notes"),
    ]
    assert f"Value {REPORT.value:,.0f}" in page.text and REPORT.trades[-1]["note"] in page.text


@pytest.mark.parametrize("text", MARKUP)
def test_markup_stays_text_in_the_page(text):
    page = Page(with_text(REPORT, text))
    harmless = Page(with_text(REPORT, "x" * len(text)))
    assert page.structure == harmless.structure
    assert f"{text}NOTE-1" in page.texts and text in page.texts


def test_no_text_hides_or_reorders_the_page():
    page = Page(with_text(REPORT, CONTROLS))
    assert page.source.replace("\n", "").isprintable() and r"\u202e\u2066" in page.text


def test_a_long_id_is_clipped_in_tables_and_whole_in_its_details():
    name = "START" + "w" * 1000 + "END"
    page = Page(report_of(trades=[LIVE_TRADE | {"id": name}]))
    assert page.texts.count(name) == 1 and len(re.findall(r"STARTw+\.\.\.w+END", page.text)) == 2


@pytest.mark.parametrize(
    ("trades", "sections"),
    [
        ([], []),
        ([{"id": "A", "status": "matured", "ended": "2026-12-01", "value": 0.0}], ["Trades", "Each trade"]),
        (
            [{"id": f"T{index}", "status": "error", "note": f"reason {index}"} for index in range(20)],
            ["20 trades could not be valued. Every total leaves them out.", "Largest trades", "Each trade"],
        ),
    ],
    ids=["empty", "ended", "all bad"],
)
def test_empty_tables_leave_no_empty_sections(trades, sections):
    report = report_of(trades=trades)
    page, shown = Page(report), printed(report)
    assert page.sections == sections and "None" not in page.text + shown
    assert all(trade["note"] in page.text for trade in report.bad_trades)
    # A book of bad trades is not worth zero.
    assert ("Value: " in shown) == (len(trades) > len(report.bad_trades))
    assert ("and 5 more bad trades" in shown) == bool(report.bad_trades)


@pytest.mark.parametrize("share", [0.3, 1.0])
@pytest.mark.parametrize("stand_in", [None, math.nan, 0.0, 1e-300, -1e30])
def test_any_figure_may_be_missing_or_extreme(stand_in, share):
    draw, keys = random.Random(0), ("spot_shift", "vol_shift", "confidence", "strike", "tenor", "days")

    def damaged(row):
        figures = [name for name, cell in row.items() if isinstance(cell, int | float) and name not in keys]
        return row | {name: stand_in for name in figures if draw.random() < share}

    report = dataclasses.replace(REPORT, **{name: [*map(damaged, getattr(REPORT, name))] for name in COLUMNS})
    for text in (Page(report).source.partition("<body>")[2], printed(report)):
        assert "NOTE-1" in text and not re.search(r"\b(None|nan|inf)\b", text)


def test_a_waterfall_steps_from_zero_to_its_total():
    column = amounts("", map(Estimate, (60.0, -100.0, 20.0, -20.0)))
    found = charts.waterfall(column)
    zero, unit = found[0].x, found[0].width / 60
    ends = [(end - zero) / unit for bar in found for end in (bar.x, bar.x + bar.width)]
    assert ends == pytest.approx([0, 60, -40, 60, -40, -20, -20, 0], abs=0.03)
    assert [bar.tone for bar in found] == ["gain", "loss", "gain", "neutral"]


def test_the_days_that_cross_the_line_of_value_at_risk_are_those_that_lost_more():
    plot = panels.history(REPORT)
    for line, row in zip(plot.levels, REPORT.value_at_risk, strict=True):
        crossing = {box.title[:10] for box in plot.boxes if box.y + box.height > line.place + 0.02}
        assert crossing == {x["date"] for x in REPORT.history if -x["change"] > row["value_at_risk"]}


def test_the_vega_of_a_smile_is_a_heat_map():
    quotes = [("6M", 110.0, -100_000.0), ("6M", 90.0, 400_000.0), (1.5, 90.0, 0.0)]
    risk = [market_row("ACME", "vol", 0.3, slope, 0.0, tenor, strike) for tenor, strike, slope in quotes]
    ((name, grid),), _ = panels.vega_grids(report_of(net_risk=risk), 1)
    assert (name, [column.heading for column in grid.columns]) == ("ACME", ["Tenor", "90", "110", "Sum"])
    assert texts_of(grid) == [["6M", "+4,000", "-1,000", "+3,000"], ["1.5y", "0", "", "0"]]
    assert charts.shades(grid) == [["", "gain-5", "loss-2", ""], [""] * 4]


def test_cash_flows_are_plotted_by_month_with_receipts_and_payments_apart():
    dated = (("2027-03-01", 3000.0), ("2027-03-31", 2000.0), ("2027-03-15", -1000.0), ("2027-01-06", 4000.0))
    period, plot = panels.flows_by_period(report_of(flows=[{"date": x, "amount": y} for x, y in dated]))
    assert period == "month" and [tick.label for tick in plot.x_ticks] == ["Jan 2027", "Feb 2027", "Mar 2027"]
    assert [box.title for box in plot.boxes] == [
        "Jan 2027: 4,000 received, net +4,000",
        "Mar 2027: 5,000 received, net +4,000",
        "Mar 2027: 1,000 paid, net +4,000",
    ]


def test_the_many_endings_of_an_american_are_gathered_and_still_add_up():
    days = [str(TODAY + datetime.timedelta(day)) for day in range(700)]
    endings = [{"trade": "A", "clause": "exercise", "date": day, "probability": 0.001} for day in days]
    endings.append({"trade": "A", "clause": "maturity", "date": days[-1], "probability": 0.3})
    (details,) = trade_details(report_of(trades=[LIVE_TRADE], endings=endings))
    rows = texts_of(details.endings)
    assert (len(rows), rows[0], rows[-1]) == (
        9,
        ["Q1 2027", "exercise", "8.5%"],
        [days[-1], "maturity", "30.0%"],
    )
    assert sum(cell.value for cell in details.endings.column("Chance").cells) == pytest.approx(1)


def test_an_axis_has_round_ticks():
    assert [tick.label for tick in charts.Scale(-1.2e6, 0.9e6).ticks(5)] == ["-1m", "-500k", "0", "500k"]
    assert [rounding.shift(share) for share in (-0.05, 0.0, 0.1)] == ["-5%", "0%", "+10%"]
