"""A file to trades or quotes: what each row needs, and where it may come from."""

import hashlib
import os
from collections import Counter
from collections.abc import Callable, Collection
from datetime import date
from pathlib import Path
from typing import TypeVar

from jamc._cli import cells, limits
from jamc._cli.errors import BadCell, UnreadableFile, quoted
from jamc._cli.records import BadRow, Book, Quote, Record, Terms, Trade
from jamc._cli.row import Conventions, RowReader
from jamc._cli.settings import ReadSettings
from jamc._cli.table import read_table

T = TypeVar("T")

DAYS_PER_YEAR = 365
# A maturity rounded to two decimals still agrees with its expiry.
_MATURITY_TOLERANCE = 0.006

_CONTRACT_COLUMNS = ("id", "symbol", "type", "style", "on", "window", "dates", "strike", "maturity", "expiry")
_SHARED_COLUMNS = (*_CONTRACT_COLUMNS, "spot", "rate", "dividend_yield")
_TRADE_COLUMNS = (*_SHARED_COLUMNS, "vol", "quantity")
_QUOTE_COLUMNS = (*_SHARED_COLUMNS, "price", "bid", "ask", "last")
# The rest of the book's and of yfinance's layout, which a quote has no use for.
_EXPECTED_BESIDE_QUOTES = (
    *("vol", "quantity", "lasttradedate", "change", "percentchange", "volume"),
    *("openinterest", "inthemoney", "contractsize", "currency"),
)


def read_trades(path: str | os.PathLike[str], settings: ReadSettings) -> Book[Trade]:
    """Read a book. Raises `UnreadableFile`; a bad row becomes a `BadRow` in its place."""
    return _read(Path(path), settings, _trade, _TRADE_COLUMNS, ())


def read_quotes(path: str | os.PathLike[str], settings: ReadSettings) -> Book[Quote]:
    """Read an option chain, or a book with prices. Fails as `read_trades` does."""
    return _read(Path(path), settings, _quote, _QUOTE_COLUMNS, _EXPECTED_BESIDE_QUOTES)


def _read(
    path: Path,
    settings: ReadSettings,
    build: Callable[[str, RowReader], Record],
    wanted: Collection[str],
    expected: Collection[str],
) -> Book[Record]:
    try:
        table = read_table(path, settings, wanted, expected)
    except UnreadableFile as error:
        raise UnreadableFile(f"{path}: {error}") from error
    conventions = Conventions(table, settings)
    records: list[Record | BadRow] = []
    assumed: Counter[tuple[str, object]] = Counter()
    for line, texts, fault in table.rows:
        name = str(texts.get("id") or texts.get("symbol") or f"line {line}")
        row = RowReader(texts, conventions)
        try:
            if fault:
                raise BadCell(f"line {line}", fault)
            records.append(build(name, row))
            assumed.update(row.assumed)
        except BadCell as error:
            records.append(BadRow(name, str(error)))

    notes = table.notes + [
        f"no {column} is given in {count} of {len(records)} rows: took {default}"
        for (column, default), count in assumed.items()
    ]
    if repeated := [name for name, count in Counter(record.id for record in records).items() if count > 1]:
        notes.append(f"some rows share an id, such as {quoted(repeated[0])}")
    fingerprint = hashlib.sha256(ascii((table.digest, settings, wanted)).encode()).hexdigest()
    return Book(tuple(records), tuple(notes), fingerprint)


def _trade(name: str, row: RowReader) -> Trade:
    terms = _terms(row)
    vol = _required("vol", row.fraction("vol"), row.settings.vol, remedy="pass --vol")
    if vol < 0:
        raise row.error("vol", "must not be negative")
    quantity = row.number("quantity")
    return Trade(name, terms, vol, row.assume("quantity", 1.0) if quantity is None else quantity)


def _quote(name: str, row: RowReader) -> Quote:
    return Quote(name, _terms(row), _price(row))


def _terms(row: RowReader) -> Terms:
    settings = row.settings
    listing = cells.listing(row.texts.get("symbol") or row.texts.get("id", ""))
    listed_type, listed_strike, listed_expiry = listing or (None, None, None)
    symbol = row.texts.get("symbol")
    by_symbol = f"correct {quoted(symbol)}, which is not an OCC symbol" if symbol else "give an OCC symbol"

    kind = _agreed(row, "type", row.keyword("type", cells.TYPES), listed_type)
    strike = _agreed(row, "strike", row.positive("strike"), listed_strike or None)
    style, on, window, dates = _schedule(row)
    dividend_yield = row.fraction("dividend_yield")
    if dividend_yield is None:
        dividend_yield = settings.dividend_yield
    return Terms(
        type=_required("type", kind, remedy=by_symbol),
        style=style,
        on=on,
        window=window,
        dates=dates,
        spot=_required("spot", row.positive("spot"), settings.spot, remedy="pass --spot"),
        strike=_required("strike", strike, remedy=by_symbol),
        maturity=_required("maturity", _maturity(row, listed_expiry), remedy="give an expiry and --as-of"),
        rate=_required("rate", row.fraction("rate"), settings.rate, remedy="pass --rate"),
        dividend_yield=row.assume("dividend_yield", 0.0) if dividend_yield is None else dividend_yield,
    )


def _schedule(row: RowReader) -> tuple[str, str, int | None, int | None]:
    """Style, observable, window and dates, which only make sense together."""
    on = row.keyword("on", cells.OBSERVABLES) or "spot"
    window, dates = row.count("window", limits.MAX_DATES), row.count("dates", limits.MAX_DATES)
    style = row.keyword("style", cells.STYLES) or row.settings.style
    if style is None and dates is None and not row.has_column("style"):
        style = row.assume("style", "american")
    style = _required("style", style, remedy="pass --style")

    if window is not None and on == "spot":
        raise row.error("window", "has no meaning on the spot; clear it, or name an average or extreme in on")
    if style == "american" and dates is not None:
        raise row.error("dates", "has no meaning for an american option; clear it, or make it bermudan")
    if style == "bermudan" and dates is None:
        raise BadCell("dates", "missing; a bermudan option needs its number of exercise dates")
    if style == "european" and dates is None:
        if on != "spot":
            raise BadCell("dates", f"missing; a european option on the {on} needs its number of fixings")
        dates = 1
    return style, on, window, dates


def _maturity(row: RowReader, listed_expiry: date | None) -> float | None:
    # Bond desks head a column of dates "maturity".
    dated = "expiry" not in row.texts and cells.orders_allowed(row.texts.get("maturity", ""))
    column = "maturity" if dated else "expiry"
    expiry = _agreed(row, column, row.day(column), listed_expiry)
    years = None if dated else row.number("maturity")
    if years is not None and not 0 <= years <= limits.MAX_YEARS:
        raise row.error("maturity", f"must be in years, from 0 to {limits.MAX_YEARS}")

    as_of = row.settings.as_of
    if expiry is None or (as_of is None and years is not None):
        return years
    if as_of is None:
        raise BadCell(column, f"pass --as-of to turn {expiry} into years")
    remaining = (expiry - as_of).days / DAYS_PER_YEAR
    if remaining < 0:
        raise BadCell(column, f"expired on {expiry}, before --as-of {as_of}")
    if remaining > limits.MAX_YEARS:
        raise BadCell(column, f"{expiry} is more than {limits.MAX_YEARS} years away")
    if years is not None and abs(years - remaining) > _MATURITY_TOLERANCE:
        raise row.error("maturity", f"disagrees with the expiry {expiry}, {remaining:.3f} years from --as-of")
    return remaining if years is None else years


def _price(row: RowReader) -> float:
    if not row.is_blank("price") and (price := row.positive("price")):
        return price
    stale = "" if row.is_blank("last") else "; the last price may be stale and is not used"
    if not (row.has_column("bid") or row.has_column("ask")):
        raise BadCell("price", f"missing; fill it in, or give a bid and an ask{stale}")
    bid, ask = (0.0 if row.is_blank(side) else row.number(side) or 0.0 for side in ("bid", "ask"))
    if min(bid, ask) < 0:
        raise row.error("bid" if bid < 0 else "ask", "must not be negative")
    if not (bid and ask):
        sides = " and ".join(side for side, value in (("bid", bid), ("ask", ask)) if not value)
        raise BadCell(sides, f"no quote (zero or empty), so there is no mid price{stale}")
    if bid > ask:
        raise row.error("bid", f"is above the ask of {ask:g}")
    return (bid + ask) / 2


def _required(column: str, *candidates: T | None, remedy: str) -> T:
    for candidate in candidates:
        if candidate is not None:
            return candidate
    raise BadCell(column, f"missing; fill it in, or {remedy}")


def _agreed(row: RowReader, column: str, stated: T | None, listed: T | None) -> T | None:
    if stated is not None and listed is not None and stated != listed:
        raise row.error(column, f"disagrees with the OCC symbol, which says {listed}")
    return listed if stated is None else stated
