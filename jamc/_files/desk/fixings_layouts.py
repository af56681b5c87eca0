"""Where a price history keeps its dates, its names and its closes."""

import re
from collections.abc import Iterable
from itertools import accumulate, zip_longest
from typing import NamedTuple

from jamc._files.desk.columns import DeskTable, places_of, top_lines
from jamc._files.errors import UnreadableFile, quoted
from jamc._files.tables import cells
from jamc._files.tables.names import fold, folded, spellings
from jamc._files.tables.sources import Line

# Stooq's Polish site writes Data and Zamkniecie.
_DATES = spellings(
    {"date": "dates, day, data, datum, datetime, timestamp, as of, fixing date, observation date"}
)
_NAMES = spellings({"name": "ticker, symbol, underlying, asset, instrument, security"})
_CLOSES = spellings({"close": "close/last, close price, closing price, zamkniecie, zamknięcie"})
_VALUES = spellings({"value": "fixing, price, last, spot, rate, level"})
_ADJUSTED = folded("adj close, adjusted close")
_OPEN_HIGH_LOW = folded("open, high, low")
_BESIDE_A_CLOSE = _OPEN_HIGH_LOW | _ADJUSTED
_BESIDE_A_CLOSE |= folded("volume, vol, openint, per, time, dividends, stock splits, capital gains, currency")
_BESIDE_A_CLOSE |= folded("otwarcie, najwyzszy, najnizszy, wolumen")
_STOOQ_COUNTRY = re.compile(r"\.(us|uk|de|jp|hk|hu|pl)$", re.IGNORECASE)


class Layout(NamedTuple):
    """Columns, by their places.

    Attributes:
        closes: Each one's name; `None` if the file does not say, or says it in the column `names`.
        has_bars: Whether a row is a period's open, high, low and close.
    """

    dates: int
    closes: dict[int, str | None]
    names: int | None = None
    has_bars: bool = False


class _Header(NamedTuple):
    score: int
    start: int
    length: int


def header_score(lines: Iterable[Line]) -> int:
    return _likeliest_header([row for _, row in lines]).score


def _likeliest_header(rows: list[list[str]]) -> _Header:
    """The first of the widest lines that head a column of dates."""
    found = [_Header(0, 0, 1)]
    for index, row in enumerate(rows):
        if index > 1 and _is_two_levels(*rows[index - 2 : index + 1]):
            found.append(_Header(len(rows[index - 1]), index - 2, 3))
        elif _heads_dates(row):
            found.append(_Header(sum(map(bool, row)), index, 1))
    if len(found) == 1:
        # An index of pandas need not have a name.
        first = next((i for i, row in enumerate(rows) if len(row) > 1 and cells.orders_allowed(row[0])), 0)
        if first and not rows[first - 1][0]:
            return _Header(len(rows[first - 1]), first - 1, 1)
    return max(found, key=lambda header: header.score)


def _is_two_levels(upper: list[str], lower: list[str], last: list[str]) -> bool:
    """With two levels of columns, pandas writes the heading of the dates alone on a third line."""
    are_named = {fold(upper[0]), fold(lower[0])} == {"price", "ticker"}
    return fold(last[0]) in _DATES and len(lower) > 1 and (are_named or not any(last[1:]))


def _heads_dates(row: list[str]) -> bool:
    """A title such as "Date:, 2027-01-06" does not."""
    has_heading = any(fold(cell) in _DATES for cell in row)
    return has_heading and sum(map(bool, row)) > 1 and not any(map(cells.orders_allowed, row))


def find_layout(table: DeskTable) -> Layout:
    """Find the header, and take the rows below it."""
    score, start, length = _likeliest_header([row for _, row in top_lines(table.lines)])
    if not score:
        raise UnreadableFile("has no header row such as date,ACME,BOLT or date,name,value; see --delimiter")
    if length > 1:
        return _by_price_and_ticker(table, start)
    table.take_rows(start, header := table.lines[start][1])
    headings = set(map(fold, header))
    # Beside a column of that very name, DAY and DATA are tickers.
    dates = places_of(header, {"date": "date"} if "date" in headings else _DATES).get("date", 0)
    names, close = places_of(header, _NAMES).get("name"), places_of(header, _CLOSES).get("close")
    if names is not None and "field" in headings:
        raise UnreadableFile("has a column of fields, so it is a market file; its spots are fixings already")
    if close is None and (headings & _ADJUSTED or headings >= _OPEN_HIGH_LOW):
        raise _no_close()
    if close is None and (names is not None or sum(map(bool, header[:dates] + header[dates + 1 :])) == 1):
        close = places_of(header, _VALUES).get("value")
    if close is not None:
        table.note_unread((dates, names, close), _BESIDE_A_CLOSE)
        _note_adjustments(table, list(map(fold, header)))
        return Layout(dates, {close: None}, names, headings >= _OPEN_HIGH_LOW)
    if names is not None:
        raise UnreadableFile(f"has names under {quoted(header[names])}, but no column 'value' or 'close'")
    closes: dict[int, str | None] = {
        place: str(name)
        for place, name in enumerate(header)
        if name and place != dates and any(map(cells.marks_allowed, table.texts(place)))
    }
    table.note_unread((dates, *closes))
    return Layout(dates, closes)


def _by_price_and_ticker(table: DeskTable, start: int) -> Layout:
    """yfinance's download has a line of Close, High and so on, and one of tickers, in either order."""
    (_, upper), (_, lower), (_, last) = table.lines[start : start + 3]
    # A workbook merges the equal cells of the upper line.
    pairs = list(zip_longest(upper, lower, fillvalue=""))[1:]
    levels = [list(accumulate((x for x, _ in pairs), _own_or_left)), [x for _, x in pairs]]
    prices, tickers = sorted(levels, key=lambda level: not any(fold(x) in _CLOSES for x in level))
    closes: dict[int, str | None] = {
        place: str(ticker)
        for place, (price, ticker) in enumerate(zip(prices, tickers, strict=True), 1)
        if fold(price) in _CLOSES and ticker
    }
    if not closes:
        raise _no_close()
    headings = (f"{price} {ticker}" if ticker else "" for price, ticker in zip(prices, tickers, strict=True))
    table.take_rows(start, [last[0], *headings], 3)
    _note_adjustments(table, ["", *map(fold, prices)], is_yfinance=True)
    return Layout(0, closes, has_bars=True)


def _own_or_left(left: str, own: str) -> str:
    return own or left


def _note_adjustments(table: DeskTable, headings: list[str], is_yfinance: bool = False) -> None:
    """Contracts fix on closes as they were printed. Yahoo scales the earlier ones after these events."""

    def has_event(event: str) -> bool:
        texts = table.texts(*(place for place, heading in enumerate(headings) if heading == event))
        return any(re.search("[1-9]", text) for text in texts)

    may_have_paid = has_event("dividends") if "dividends" in headings else is_yfinance
    if may_have_paid and _ADJUSTED.isdisjoint(headings):
        table.notes.append(
            "has no Adj Close, so its Close may be adjusted for dividends, as a fixing is not; "
            "download it with auto_adjust=False"
        )
    if has_event("stocksplits"):
        table.notes.append("has a stock split, and the closes before it are likely to be adjusted")


def _no_close() -> UnreadableFile:
    return UnreadableFile("has no column Close; an adjusted close is not a fixing")


def names_of_tickers(table: DeskTable, column: int) -> dict[str, str]:
    """Stooq's ACME.US is ACME, unless the file has it from two countries."""
    tickers = table.texts(column)
    if not table.header[column].startswith("<"):
        return {ticker: str(ticker) for ticker in tickers}
    bare = {ticker: _STOOQ_COUNTRY.sub("", ticker) for ticker in tickers}
    return bare if len(set(bare.values())) == len(bare) else {ticker: ticker for ticker in tickers}


def name_of_file(file_name: str) -> str:
    """ACME, from ACME.csv, a second download's "ACME (1).csv", or Stooq's acme_us_d.csv and acme.us.txt."""
    stem = re.sub(r"( ?\(\d+\))?(\.(csv|tsv|txt|xlsx|gz|zip))*$", "", file_name, flags=re.IGNORECASE)
    if stooq := re.fullmatch(r"(.+?)(?:(?:_(?:us|uk|de|jp|hk|hu|pl))?_d|\.(?:us|uk|de|jp|hk|hu|pl))", stem):
        return stooq[1].upper()
    return stem
