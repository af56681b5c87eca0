"""Files of market data and of scenarios, as people and spreadsheets save them."""

import datetime

import openpyxl
import pytest

from jamc._files.desk.market import read_market
from jamc._files.desk.scenarios import read_scenarios
from jamc._files.errors import UnreadableFile

HEADER = "date,name,field,tenor,strike,value,currency\n"
DAY = datetime.date(2027, 1, 13)
ROWS = [
    (DAY, "USD", "rate", "3M", None, 0.0395, None),
    (DAY, "DAX", "spot", None, None, 19400.5, "EUR"),
    (None, "DAX", "vol", 0.5, 19000.0, 0.215, None),
    (DAY, "DAX", "cash_dividend", "2027-03-04", None, 12.0, None),
    (DAY, "USD", "factor_correlation[0, 1]", None, None, -0.5, None),
]
EXPECTED = [dict(zip(HEADER.strip().split(","), row, strict=True)) for row in ROWS]
CLEAN = (
    f"{HEADER}2027-01-13,USD,rate,3M,,0.0395,\n2027-01-13,DAX,spot,,,19400.5,EUR\n,DAX,vol,0.5,19000,0.215,\n"
    '2027-01-13,DAX,cash_dividend,2027-03-04,,12,\n2027-01-13,USD,"factor_correlation[0, 1]",,,-0.5,\n'
)
GERMAN = (
    "Marktdaten;;;;;;;\r\n\r\nName;Field;Date;Tenor;Strike;Value;CCY;Source\r\n"
    "USD;Rate;13.01.2027;3M;;3,95 %;;a\r\n"
    "DAX;SPOT;13.01.2027;;;19.400,50;EUR;b\r\n# the smile\r\nDAX;Volatility;;0,5;19.000;21,5%;;c\r\n"
    "DAX;Cash Dividend;13.01.2027;04.03.2027;-;12;;d\r\nUSD;factor_correlation[1,0];13.01.2027;;;-0,5;;e\r\n"
)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "desk.csv").write_bytes(text.encode())
        return path

    return save


def test_a_clean_file_has_no_notes(saved):
    notes = []
    assert read_market(saved(CLEAN), notes=notes) == EXPECTED and not notes


def test_another_locale_gives_the_same_rows(saved):
    with pytest.warns(UserWarning) as caught:
        assert read_market(saved(GERMAN)) == EXPECTED
    assert [str(warning.message).partition("desk.csv: ")[2] for warning in caught] == [
        "skipped what is above the header on line 3",
        "skipped a comment on line 6",
        "ignored the column 'Source'",
    ]


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [list(EXPECTED[0]), *ROWS]:
        book.active.append(row)
    book.active["F2"].number_format = "0.00%"
    book.save(tmp_path / "market.xlsx")
    assert read_market(tmp_path / "market.xlsx") == EXPECTED


def test_what_is_ambiguous_needs_an_option(saved):
    path = saved("date;name;field;value\n01/02/2027;DAX;spot;19.400")
    with pytest.raises(UnreadableFile, match="line 2, column 'date': '01/02/2027' is ambiguous"):
        read_market(path)
    with pytest.raises(UnreadableFile, match="line 2, column 'value': '19.400' is ambiguous"):
        read_market(path, date_order="dmy")
    (row,) = read_market(path, date_order="dmy", decimal="comma", delimiter=";")
    assert (row["date"], row["value"]) == (datetime.date(2027, 2, 1), 19400)
    with pytest.raises(ValueError, match="decimal must be one of 'point', 'comma'"):
        read_market(path, decimal="dot")
    with pytest.raises(TypeError, match="no option 'sep'"):
        read_market(path, sep=";")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "desk.csv: is empty"),
        (HEADER, "has a header but no rows"),
        ("a,b\n1,2", "has no header row with the columns name, field, value"),
        ("name,field\nUSD,rate", "has no column 'value'"),
        ("name,field,tenro,value\nUSD,rate,1Y,0.04", "heading 'tenro'; if it is the tenor"),
        ("name,field,tenor (days),value\nUSD,rate,30,0.04", "if it is the tenor"),
        ("name,field,value %\nUSD,rate,0.4", "put % in the cells"),
        ("name,field,value\nACME,vol,34.2", "line 2, column 'value': '34.2' is ambiguous: write 34.2%"),
        ("name,field,value\nACME,spot,5%", "is a percentage"),
        ("name,field,value\nACME,spot,n/a", "'n/a' stands for no value"),
        ("name,field,value\nACME,spot,42,5", "line 2 has 4 cells under 3 headings"),
        ("name,field,value\nACME,sopt,42", "line 2, column 'field': .* the nearest is 'spot'"),
        ("name,field,value\n#REF!,spot,42", "is a spreadsheet's error"),
        ("name,field,tenor,value\nUSD,rate,3Q,0.04", "line 2, column 'tenor'"),
        ("name,field,tenor,value\nACME,spot,1Y,42", "line 2: spot takes no tenor"),
    ],
)
def test_a_bad_market_file(saved, text, message):
    with pytest.raises(UnreadableFile, match=message):
        read_market(saved(text))


def test_scenarios(saved):
    text = "Scenario,Name,Field,Tenor,Shift,Relative,Value\ncrash,,spot,,,-10%,\nup,USD,rate,5Y,25bp,,\n"
    rows = read_scenarios(saved(text + "pin,NA,spot,,,,1250.5"))
    assert [{column: cell for column, cell in row.items() if cell is not None} for row in rows] == [
        {"scenario": "crash", "field": "spot", "relative": -0.1},
        {"scenario": "up", "name": "USD", "field": "rate", "tenor": "5Y", "shift": 0.0025},
        {"scenario": "pin", "name": "NA", "field": "spot", "value": 1250.5},
    ]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("crash,spot,,10", "column 'relative': '10' is ambiguous: write 10%"),
        ("crash,vol,2,", "column 'shift': '2' is ambiguous: write 2%"),
        ("crash,spot,-10%,", "column 'shift': '-10%' is a percentage"),
        ("crash,spot,-0.1", "line 2 has 3 cells under 4 headings"),
        ("crash,spot,1,0.1", "line 2: .* has shift and relative"),
        (",spot,1,", "line 2: it has no scenario"),
    ],
)
def test_a_bad_scenario(saved, row, message):
    with pytest.raises(UnreadableFile, match=message):
        read_scenarios(saved(f"scenario,field,shift,relative\n{row}"))
