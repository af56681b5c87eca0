import csv
import dataclasses
import io
import math
import os

import pytest
from wcwidth import wcswidth

from jamc._cli.display import print_table
from jamc._core.atomic import atomic_write
from jamc._files.books.records import BadRow, Book, Outcome, Quote, Terms, Trade
from jamc._files.errors import UnwritableFile
from jamc._files.reports.journal import Journal
from jamc._files.reports.output import as_csv, write_csv
from jamc._files.reports.report import UNIT_FIGURES, risk_report, vol_report

TERMS = Terms("put", "american", "spot", None, None, 36, 40, 1, 0.06, 0)
BOOK = Book(
    (Trade("=1+1", TERMS, 0.2, 1000), BadRow("bad", "spot: missing"), Trade("期权", TERMS, 0.2, -50)), (), ""
)
PRICED = Outcome(dict(zip(UNIT_FIGURES, (4.5, 0.01, -0.7, 0.0, 11.0, -10.0, -0.5), strict=True)))
REPORT = risk_report(BOOK, {0: PRICED, 2: PRICED})

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and permission bits")


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "book.csv"
    path.write_text("input")
    return path


@pytest.fixture
def out(tmp_path):
    return tmp_path / "risk.csv"


def printed(report, encoding="utf-8"):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    print_table(report, stream)
    stream.seek(0)
    return stream.read().splitlines()


def test_the_csv_holds_unit_then_position_figures_in_input_order(source, out):
    write_csv(REPORT, out, source=source)
    lines = out.read_text("utf-8").splitlines()
    assert lines[0].startswith("id,value,stderr,delta,gamma,vega,rho,theta,status,quantity,position_value,")
    assert lines[3].startswith("期权,4.5,0.01,-0.7,0,11,-10,-0.5,ok,-50,-225,0.5,35,0,-550,500,25,put,40,1,")
    formula, bad, _ = csv.DictReader(lines)
    assert formula["id"] == "'=1+1"
    assert {name: text for name, text in bad.items() if text} == {"id": "bad", "status": "spot: missing"}


def named(name):
    return risk_report(Book((BadRow(name, f"spot: {name}", name),), (), ""), {})


@pytest.mark.parametrize("separator", ",;|\t \r\n")
@pytest.mark.parametrize("formula", ["=1+1", '"=1+1', " =1+1", "@SUM(1)", "+1+1"])
def test_no_separator_lays_a_formula_bare(separator, formula):
    text = as_csv(named(f"a{separator}{formula}{separator}b")).decode()
    pieces = [piece.lstrip(' "') for piece in text.split(separator)]
    assert "1" in text and not any(piece.startswith(tuple("=+-@")) for piece in pieces)


def test_text_with_separators_stays_in_its_cell():
    for name in ("a;b", 'a,"b"', "a|b", "pass --spot, --vol"):
        assert next(csv.DictReader(as_csv(named(name)).decode().splitlines()))["id"] == name
    assert as_csv(named("a;=1+1;-b")).splitlines()[1].startswith(b"\"a;'=1+1;'-b\",")


@pytest.mark.parametrize("char", "\u202e\u2066\u061c\u200d\u2028\x1b\x9b\udc80\U000e0041", ids=ascii)
def test_control_and_format_characters_are_escaped(char):
    for text in (as_csv(named(f"a{char}b")).decode(), "\n".join(printed(named(f"a{char}b")))):
        assert char not in text and f"a{ascii(char)[1:-1]}b" in text


def test_a_result_that_is_not_finite_is_never_ok():
    report = risk_report(BOOK, {0: PRICED, 2: Outcome({"value": 1.0, "gamma": math.nan})})
    assert (report.bad_rows, report.entries[2]["status"]) == (2, "gamma: the result is not finite")


def test_the_table_has_totals_and_says_what_they_leave_out():
    *_, first, _, wide, _, total = printed(REPORT)
    assert total.split()[:3] == ["total", "4,275.00", "-665.0000"]
    assert total.endswith("leaves out 1 of 3 rows")
    assert len(first) == len(wide) + len("期权")


def totals_of(*underlyings_and_spots):
    terms = [dataclasses.replace(TERMS, underlying=name, spot=spot) for name, spot in underlyings_and_spots]
    book = Book(tuple(Trade("a", each, 0.2, 10) for each in terms), (), "")
    return {total["id"]: total for total in risk_report(book, dict.fromkeys(book.good_rows, PRICED)).totals}


def test_deltas_of_unnamed_rows_are_added_only_if_they_have_one_spot():
    assert totals_of(("", 36), ("", 36))["total"]["position_delta"] == -14
    (total,) = totals_of(("", 36), ("", 44)).values()
    assert (total["position_value"], total["position_vega"]) == (90, 220)
    assert total.keys().isdisjoint({"position_delta", "position_gamma"})


def test_a_name_and_not_a_spot_says_which_deltas_add_up():
    totals = totals_of(("AAA", 36), ("AAA", 36.01), ("BBB", 36), ("", 36), ("", 44))
    deltas = {label: total.get("position_delta") for label, total in totals.items()}
    assert deltas == {"total AAA": -14, "total BBB": -7, "total unnamed": None, "total": None}


@pytest.mark.parametrize("name", ["[red]x[/red]", ":smile:", "007", "1e3", "a|b"])
def test_the_table_shows_text_as_it_is(name):
    assert printed(named(name))[3].split()[0] == name


@pytest.mark.parametrize("width", [30, 48, 80])
def test_wide_characters_fit_the_terminal(width, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(width))
    lines = printed(named("期权" * 40))
    assert max(map(wcswidth, lines)) <= width and "".join(lines).count("期") > 40


def test_the_table_survives_an_ascii_terminal():
    assert printed(REPORT, "ascii")[-3].startswith(r"\u671f\u6743")


def test_implied_volatilities_are_shown_beside_their_quotes():
    found = Outcome({"implied_vol": 0.2, "stderr": 0.001})
    report = vol_report(Book((Quote("a", TERMS, 4.5),), (), ""), {0: found})
    assert ",".join(report.columns).startswith("id,implied_vol,stderr,status,type,strike,maturity,price,")
    assert " ".join(printed(report)[-1].split()) == "a put 40.0000 1.0000 4.5000 0.2000 0.00100 ok"


@posix_only
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_the_input_is_never_overwritten(source, out, link):
    link(source, out)
    for path in (source, out):
        with pytest.raises(UnwritableFile, match="is the input"):
            write_csv(REPORT, path, source=source)
    assert source.read_text(encoding="utf-8") == "input"


@pytest.mark.parametrize(("name", "cause"), [("no/risk.csv", "folder"), (".", "regular"), ("a.xlsx", "CSV")])
def test_a_bad_destination_is_refused_before_the_run(source, name, cause):
    with pytest.raises(UnwritableFile, match=cause):
        Journal(source.parent / name, source=source, key=1)


def test_an_interrupted_write_leaves_only_the_earlier_file(out):
    out.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), atomic_write(out) as file:
        file.write(b"half")
        file.flush()
        assert out.read_text(encoding="utf-8") == "earlier"
        raise KeyboardInterrupt
    assert [path.read_text(encoding="utf-8") for path in out.parent.iterdir()] == ["earlier"]


@posix_only
def test_a_replaced_file_keeps_its_permissions_and_links(out):
    out.touch(0o600)
    link = out.with_name("latest.csv")
    link.symlink_to(out)
    with atomic_write(link) as file:
        file.write(b"new")
    assert (out.read_text(encoding="utf-8"), out.stat().st_mode & 0o777, link.is_symlink()) == (
        "new",
        0o600,
        True,
    )


@posix_only
def test_a_pipe_is_not_replaced(out):
    os.mkfifo(out)
    with pytest.raises(OSError, match="regular"), atomic_write(out):
        pass


def test_a_journal_resumes_wherever_its_last_line_was_torn(source, out):
    journal = Journal(out, source=source, key=1)
    journal.record({0: PRICED})
    intact = journal.path.stat().st_size
    journal.record({1: PRICED})
    content = journal.path.read_bytes()
    for length in range(intact, len(content), 37):
        journal.path.write_bytes(content[:length])
        Journal(out, source=source, key=1).record({2: Outcome(status="failed")})
        assert Journal(out, source=source, key=1).done == {0: PRICED, 2: Outcome(status="failed")}


def test_a_journal_neither_uses_nor_destroys_another_runs_rows(source, out):
    Journal(out, source=source, key=1).record({0: PRICED})
    other = Journal(out, source=source, key=2)
    other.record({2: PRICED})
    assert list(other.done) == [2]
    assert list(Journal(out, source=source, key=1).done) == [0]
    other.discard()
    assert list(out.parent.iterdir()) == [source]


def test_without_an_output_a_journal_only_remembers(source):
    journal = Journal(None, source=source, key=1)
    journal.record({0: PRICED})
    assert (journal.done, journal.path) == ({0: PRICED}, None)
