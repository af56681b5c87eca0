"""Books in TOML, their trades as the rows of a table, and writing them."""

import contextlib
import datetime
import random
import re
import time

import openpyxl
import pytest

import jamc
from jamc import Contract, Decision, Pay, Position, Redeem
from jamc._files.desk import products
from jamc._files.desk.book import load_book, read_book, write_book
from jamc._files.errors import UnreadableFile, UnwritableFile
from jamc._portfolio.risk.position import BadPosition

PRODUCT = '''\
[product.note]
defaults = { trigger = 1.0 }
terms = """
quarters = schedule(start, end, every="3M")
coupon = Pay(rate / 4, quarters, currency=currency)
call = Redeem(100, quarters, when=WorstOf(reference=levels) >= trigger)
"""
'''
TRADE = """
[[trade]]
id = "A"
product = "note"
currency = "USD"
quantity = -1_200
start = 2026-01-05
end = 2027-01-05
levels = { ACME = 50.2, "BRK.B" = 201 }
rate = 11.5
"""
HEADER = "id,product,currency,quantity,start,end,levels,rate"
ROW = "A,note,USD,-1200,2026-01-05,2027-01-05,ACME=50.2; BRK.B=201,11.5"


def note(rate=11.5, trigger=1.0, id="A", **more):
    quarters = jamc.schedule("2026-01-05", "2027-01-05", "3M")
    worst = jamc.WorstOf(reference={"ACME": 50.2, "BRK.B": 201})
    contract = Contract(
        coupon=Pay(rate / 4, quarters, currency="USD"), call=Redeem(100, quarters, when=worst >= trigger)
    )
    return Position(id, contract, "USD", -1200, start="2026-01-05", product="note", **more)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="book.toml", encoding="utf-8"):
    with open(name, "w", encoding=encoding, newline="") as file:
        file.write(text)
    return name


def rows(*lines, options=""):
    saved("\n".join(lines), "notes.csv")
    return read_book(saved(f'{PRODUCT}[[table]]\nfile = "notes.csv"\n{options}'))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_trade_fills_in_its_product(encoding, line_end):
    assert read_book(saved((PRODUCT + TRADE).replace("\n", line_end), encoding=encoding)) == [note()]


def test_decisions_and_a_field_over_its_default():
    more = 'trigger = [1, 1, 0.9, 0.9]\ndecisions = [{date = 2026-04-05, clause = "call"}, '
    more += '{date = "2026-07-05", clause = 0, action = 1}]'
    decisions = [Decision("2026-04-05", "call"), Decision("2026-07-05", 0, 1)]
    assert read_book(saved(PRODUCT + TRADE + more)) == [note(trigger=[1, 1, 0.9, 0.9], decisions=decisions)]


def test_a_trade_can_be_made_with_other_fields():
    [trade] = load_book(saved(PRODUCT + TRADE)).trades
    assert (trade.id, trade.fields["rate"], trade.fields["trigger"]) == ("A", 11.5, 1.0)
    assert trade.position(rate=8, trigger=0.9) == note(8, 0.9)
    assert trade.position() == note()
    with pytest.raises(ValueError, match="never read the field 'rat'; the nearest is 'rate'"):
        trade.position(rat=8)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        (
            "rate = ",
            "rat = ",
            "line 10: trade 'A': its terms never read the field 'rat'; the nearest is 'rate'",
        ),
        ("rate = 11.5", "", "line 5, column 14: trade 'A', product 'note': 'rate' has no value"),
        ("rate = 11.5", 'rate = "11.5"', "line 5, column 14: trade 'A', product 'note': / takes numbers"),
        (
            "rate = 11.5",
            "rate = 1\ncall = 1",
            "line 6, column 1: trade 'A', product 'note': 'call' is a field",
        ),
        ("rate = 11.5", "rate = nan", "field 'rate': this number is undefined"),
        ("rate = 11.5", "rate = [[1]]", "field 'rate': it must be a number"),
        ('"BRK.B"', "BRK.B", "a name with a dot needs quotes"),
        ("quantity", "quantiy", "'quantity' is missing; the nearest is 'quantiy'"),
        ("-1_200", '"many"', "quantity: expected number, got text"),
        ("-1_200", "inf", "quantity must be a number"),
        ('"note"', '"nite"', "there is no product 'nite'; the nearest is 'note'"),
        ('product = "note"', "", "it needs a product, or terms of its own"),
        ("rate = 11.5", "terms = ''", "both terms and a product"),
        ("rate = 11.5", "rate = 1\ndecisions = [{date = 2026-04-05, claus = 1}]", "the nearest is 'clause'"),
        ("end = 2027", "end = 2025", "line 4, column 12: trade 'A', product 'note': end must be after start"),
    ],
)
def test_a_bad_trade_stops_no_other(old, new, reason):
    bad, good = read_book(saved(PRODUCT + TRADE.replace(old, new) + TRADE.replace('"A"', '"B"')))
    assert good == note(id="B")
    assert bad.id == "A" and bad.reason.startswith("book.toml, line ") and reason in bad.reason


def test_every_trade_gets_an_id_of_its_own():
    text = TRADE * 2 + TRADE.replace('id = "A"', "") + TRADE.replace('"A"', "7")
    first, again, missing, number, hidden = read_book(
        saved(PRODUCT + text + TRADE.replace('"A"', r'"\u001b"'))
    )
    assert (first, number) == (note(), note(id="7"))
    assert again == BadPosition(
        "A (2)", "book.toml, line 20: trade 'A (2)': an earlier trade has the id 'A' too"
    )
    assert missing == BadPosition("trade 3", "book.toml: trade 'trade 3': 'id' is missing")
    assert (hidden.id + hidden.reason).isprintable()


@pytest.mark.parametrize(
    "spelling",
    [
        'terms = """\nx = 1\ny = Pay(x, oops)\n"""',
        "terms = '''x = '\\n'\n\ny = Pay(1, oops)'''",
        'terms = """\n    x = "\\u00e9é"\n\n    y = Pay(x, \\\n  \n      oops)"""  # terms = "x"',
        '"terms"="x = \\"\\U0001F600\\"\\ny = Pay(1, oops)"',
        "description = '''\nterms = \"x\"'''\nterms = 'y = Pay(1, oops)'",
        'terms = """\r\nx = 1\r\ny = Pay(1, oops)"""',
    ],
)
def test_a_fault_has_its_line_and_column_in_the_file(spelling):
    text = "".join(f'[[trade]] # it\'s "{id}\nid = "{id}"\nquantity = 1\n{spelling}\n' for id in "AB")
    lines = enumerate(text.splitlines(), 1)
    places = [(number, line.index("oops") + 1) for number, line in lines if "oops" in line]
    for bad, (line, column) in zip(read_book(saved(text)), places, strict=True):
        assert bad.reason.startswith(f"book.toml, line {line}, column {column}: trade '{bad.id}': 'oops'")


def test_a_bad_product_is_told_with_its_trades_or_else_in_a_note():
    broken = PRODUCT.replace("rate / 4", "min(rate, 4)")
    [bad] = read_book(saved(broken + TRADE))
    assert bad.reason.startswith("book.toml, line 5, column 14: trade 'A', product 'note': Python's min")
    [remark] = load_book(saved(broken)).notes
    assert remark.startswith("book.toml, line 5, column 14: product 'note', which no trade has")
    [bad] = read_book(saved(PRODUCT.replace("{ trigger", "{ triger") + TRADE))
    assert "never read the default 'triger'; the nearest is 'trigger'" in bad.reason


def test_a_books_own_product_prevails_over_the_gallerys():
    [own] = read_book(saved((PRODUCT + TRADE).replace("note", "phoenix")))
    assert own.contract == note().contract


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("format = 2\nnovelty = 1", "is in format 2, and this jamc reads format 1"),
        ("format = '1'", "format must be 1"),
        ("[[trades]]", "'trades' is not known here; the nearest is 'trade'"),
        ("[trade]\nid = 'A'", r"double brackets, as \[\[trade\]\]"),
        ("[[trade]]\nid = A", "is not valid TOML: .*line 2, column 6"),
        ("[[table]]\nfiel = 'a.csv'", "table 1: 'file' is missing; the nearest is 'fiel'"),
        ("[[table]]\nfile = 'a.csv'", "cannot be read"),
        ("[[table]]\nfile = 'a.csv'\nencoding = 'rot13'", "no encoding 'rot13'"),
        ("x = " + "9" * 5000, "too many digits"),
        ("x = " + "[" * 100_000, "nested deeper"),
        ("x" + ".x" * 100_000 + " = 1", "nested deeper"),
        ('x = "' + '\\"""' * 100_000, "is not valid TOML"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_of_the_whole_file_is_raised(text, cause):
    with pytest.raises(UnreadableFile, match=rf"^(book.toml|a.csv): .*{cause}"):
        read_book(saved(text))


@pytest.mark.parametrize(
    "lines",
    [
        [HEADER, ROW],
        ["Notes of the desk", "", "Trade ID,Product,CCY,Qty,START,End,Levels,Rate,", "", ROW + ","],
        [HEADER, 'A,Note,usd,"(1,200.00)",5 Jan 2026,20270105,ACME = 50.2 | BRK.B = 201,1150%'],
        [HEADER.replace(",", ";"), 'A;note;USD;-1.200;5 Jan 2026;2027/01/05;"ACME=50,2; BRK.B=201";11,5'],
        [HEADER + ",trigger,strike,Remarks", ROW.replace("USD", "ＵＳＤ") + ",,-,Sold on 13/01/2026"],
    ],
)
def test_a_row_is_a_trade(lines):
    assert rows(*lines) == [note()]


def test_a_cell_spells_a_list_and_decisions():
    [position] = rows(HEADER + ",trigger,decisions", ROW + ",1; 1; 90%; .9,call=2026-04-05; 0(1)=2026-07-05")
    decisions = [Decision("2026-04-05", "call"), Decision("2026-07-05", 0, 1)]
    assert position == note(trigger=[1, 1, 0.9, 0.9], decisions=decisions)


def test_a_table_gives_its_rows_defaults_and_conventions():
    lines = "id,start,end,levels,rate,trader", "A,05/01/2026,05/01/2027,ACME=50.2; BRK.B=201,,Ann"
    options = 'product = "note"\ncurrency = "USD"\nquantity = -1200\nrate = 11.5\nignore = ["Trader"]\n'
    assert rows(*lines, options=options + 'date_order = "dmy"') == [note()]
    [bad] = rows(*lines, options=options)
    assert 'is ambiguous: it may be 2026-01-05 (date_order = "dmy" in its [[table]]) or' in bad.reason
    [bad] = rows(HEADER, ROW, options="triger = 0.9")
    assert "never read the field 'triger'" in bad.reason


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("11.5", "", "product 'note' (book.toml, line 5, column 14): 'rate' has no value"),
        ("11.5", "n/a", "got the text 'n/a', from the field 'rate'"),
        ("11.5", "=B2*2", "is a formula with no saved result"),
        ("11.5", "11,5", "the cell '5' has no heading"),
        ("-1200", "", "'quantity' is missing"),
        ("2026-01-05", "46027", "column 'start': '46027' is not a date; if it is a spreadsheet's day number"),
        ("; BRK.B", " BRK.B", "is not written as ACME=50.2; BOLT=201"),
        ("BRK.B", "ACME", "has a name twice"),
        ("=201", "=x", "has 'x', which is not a number"),
    ],
)
def test_a_bad_row_stops_no_other(old, new, reason):
    bad, good = rows(HEADER, ROW.replace(old, new), "B" + ROW[1:])
    assert good == note(id="B")
    assert bad.reason.startswith("notes.csv, line 2: trade 'A': ") and reason in bad.reason


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("a,b", "has no header"),
        (HEADER + ",Rate", "two columns for 'Rate'"),
        ("id,product", "no column 'quantity'"),
    ],
)
def test_a_fault_of_a_whole_table_is_raised(header, cause):
    with pytest.raises(UnreadableFile, match=f"^notes.csv: .*{cause}"):
        rows(header, ROW)


def test_a_workbook_of_the_gallerys_products_is_a_book():
    workbook = openpyxl.Workbook()
    workbook.active.append(["id", "product", "quantity", "start", "end", "underlying", "strike", "days"])
    days = datetime.datetime(2027, 1, 4), datetime.date(2027, 5, 4)
    workbook.active.append([1001, "Parisian put", 2, *days, "'7203'", 1.125, 3])
    workbook.save("book.xlsx")
    [trade] = load_book("book.xlsx").trades
    assert [trade.fields[x] for x in ("underlying", "strike", "days", "end")] == ["7203", 1.125, 3, days[1]]
    assert (trade.position().id, trade.position().product) == ("1001", "parisian_put")


def test_a_table_is_found_beside_its_book(tmp_path):
    (tmp_path / "desk").mkdir()
    saved(f"{HEADER}\n{ROW}", "desk/notes.csv")
    assert read_book(saved(PRODUCT + '[[table]]\nfile = "notes.csv"', "desk/book.toml")) == [note()]


def test_a_product_is_parsed_once_for_all_its_trades(monkeypatch):
    products.gallery()
    parsed, parse = [], products.parse_terms
    monkeypatch.setattr(products, "parse_terms", lambda text: parsed.append(text) or parse(text))
    began = time.process_time()
    positions = rows(HEADER, *(f"N{number}{ROW[1:]}" for number in range(1000)))
    assert time.process_time() - began < 10
    assert len(parsed) == 1 and positions[-1] == note(id="N999")


def test_a_damaged_book_gives_positions_or_the_readers_own_error():
    draw, scraps = random.Random(0), [*"\"'[]{}=,;.#\\\n\r\0é1-", '"""', "", "[[trade]]", "1e999", "true"]
    files = {"book.toml": f'{PRODUCT}{TRADE}[[table]]\nfile = "a.csv"', "a.csv": f"{HEADER}\nB{ROW[1:]}"}
    kinds = set()
    for _ in range(400):
        damaged = draw.choice(list(files))
        for name, text in files.items():
            words = re.findall(r"\w+|.", text, re.DOTALL)
            for _ in range(draw.randint(1, 2) * (name == damaged)):
                words[draw.randrange(len(words))] = draw.choice(draw.choice([scraps, words]))
            saved("".join(words), name)
        with contextlib.suppress(UnreadableFile):
            kinds |= set(map(type, read_book("book.toml")))
    assert kinds == {Position, BadPosition}


def test_a_book_that_is_written_comes_back_equal():
    clauses = {"start": Pay(1, [0.5]), "currency": Pay(jamc.Spot('a"""\\é'), [1.0])}
    positions = [
        note(1 / 3, decisions=[Decision("2026-04-05", 'a "call"\n'), Decision("2026-07-05", 0, 1)]),
        Position('Ünï "\\', Contract(**clauses), "EUR", 1e-7, start="2026-01-05"),
        Position("PUT", jamc.Option(jamc.Put(40.0), jamc.American("2027-06-18")), quantity=1e20),
    ]
    write_book("book.toml", iter(positions))
    assert read_book("book.toml") == positions
    write_book("book.toml", [])
    assert read_book("book.toml") == []


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (Position("B", Contract(Pay(jamc.Payoff(abs), [1.0]))), "trade 'B' cannot be written: Payoff"),
        (BadPosition("B", "why"), "trade 'B' could not be read"),
        (note(), "two positions have the id 'A'"),
        (note().contract, "must each be a Position"),
    ],
)
def test_a_refusal_leaves_the_earlier_file(other, cause, tmp_path):
    write_book("book.toml", [note(id="OLD")])
    with pytest.raises(ValueError, match=cause):
        write_book("book.toml", [note(), other])
    assert (tmp_path / "book.toml").read_text().startswith("format = 1\n")
    assert read_book("book.toml") == [note(id="OLD")]


@pytest.mark.parametrize(
    ("path", "cause"), [("book.csv", "written as TOML"), ("no/book.toml", "cannot be written")]
)
def test_a_path_that_cannot_take_a_book_is_refused(path, cause):
    with pytest.raises(UnwritableFile, match=cause):
        write_book(path, [note()])


def test_a_label_may_go_unread_but_not_a_misspelt_key():
    trade = '[[trade]]\nid = "A"\nquantity = 1\nterms = \'Pay(1, ["2028-01-04"])\'\n'
    assert read_book(saved(trade + 'counterparty = "Bank"')) == read_book(saved(trade))
    [bad] = read_book(saved(trade + 'curency = "EUR"'))
    assert "never read the field 'curency'; the nearest is 'currency'" in bad.reason
