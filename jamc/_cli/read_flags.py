"""The flags that say how to read a file."""

import argparse
from collections.abc import Callable
from dataclasses import fields
from datetime import date
from functools import partial
from typing import Any

from jamc._files import limits
from jamc._files.errors import BadValue, quoted
from jamc._files.layouts.columns import AMBIGUOUS_FROM, COLUMNS, STYLES, TYPES, meanings_of
from jamc._files.layouts.settings import ReadSettings
from jamc._files.tables import cells
from jamc._files.tables.sources import DELIMITERS


def read_settings(args: argparse.Namespace) -> ReadSettings:
    given = {field.name: getattr(args, field.name, None) for field in fields(ReadSettings)}
    lists = {name: tuple(given[name] or ()) for name in ("columns", "ignored")}
    return ReadSettings(**given | lists)  # type: ignore[arg-type]


def add_read_options(parser: argparse.ArgumentParser, *, vol: bool = True) -> None:
    """Add the flags behind `ReadSettings`. A command that solves for volatility passes `vol=False`."""
    add = parser.add_argument_group("missing values", "Used where the file has no such column or cell.")
    add.add_argument(
        "--market",
        metavar="FILE",
        help="a row for each underlying, with its spot, vol, rate, dividend_yield and cash_dividends",
    )
    add.add_argument("--spot", type=_flag(_positive), help="price of the underlying")
    add.add_argument("--rate", type=_rate("rate"), help="continuously compounded, as 0.04 or 4%%")
    add.add_argument("--dividend-yield", type=_rate("dividend_yield"), metavar="YIELD", help="default: 0")
    if vol:
        add.add_argument("--vol", type=_rate("vol"), help="volatility, as 0.2 or 20%%")
    add.add_argument(
        "--style",
        type=_flag(partial(cells.keyword, names=STYLES)),
        help="american, bermudan or european (default with no style column: american)",
    )
    add.add_argument("--type", type=_flag(partial(cells.keyword, names=TYPES)), help="put or call")
    add.add_argument("--expiry", type=day_flag, metavar="YYYY-MM-DD", help="the options' last day")
    add.add_argument(
        "--multiplier",
        type=_flag(_positive),
        metavar="N",
        help="shares in one contract (default: 100 for a quantity of a listed symbol, otherwise 1)",
    )
    add.add_argument(
        "--as-of", type=day_flag, metavar="YYYY-MM-DD", help="turns an expiry into years, on Act/365"
    )

    add, units = _add_format_options(parser), ("fraction", "percent")
    if vol:
        add.add_argument("--vol-unit", choices=units, help="unit of the file's volatilities that lack a %%")
    add.add_argument("--rate-unit", choices=units, help="unit of the file's rates and yields that lack a %%")
    if not vol:
        add.add_argument(
            "--price-unit",
            choices=("share", "contract", "coin"),
            help="prices are for a share, for a contract, or in units of the underlying",
        )
    add.add_argument(
        "--strike-scale", type=_flag(_positive), metavar="X", help="multiplies the file's strikes, as 0.001"
    )
    add.add_argument(
        "--ignore",
        action="append",
        dest="ignored",
        metavar="HEADING",
        help="leave a column out; may be repeated",
    )
    add.add_argument(
        "--column",
        type=_flag(_column),
        action="append",
        dest="columns",
        metavar="NAME=HEADING",
        help="read a column from under another heading, as in spot=Close; may be repeated",
    )


def add_desk_options(parser: argparse.ArgumentParser) -> None:
    """The files of a book of term sheets, and their day."""
    parser.add_argument("book", help="a TOML file of trades, or a table of the gallery's products")
    parser.add_argument("--market", required=True, metavar="FILE", help="market data, one number a row")
    parser.add_argument(
        "--fixings",
        action="extend",
        nargs="+",
        default=[],
        metavar="FILE",
        help="histories of closes, wide or long",
    )
    parser.add_argument("--as-of", type=day_flag, metavar="YYYY-MM-DD", help="default: the market's last day")
    _add_format_options(parser)


def _add_format_options(parser: argparse.ArgumentParser) -> Any:
    add = parser.add_argument_group(
        "file format", f"Needed only where the file leaves a doubt. {limits.SUMMARY}"
    )
    add.add_argument("--encoding", type=_flag(_encoding), help="code page, such as cp1252")
    add.add_argument("--delimiter", choices=DELIMITERS, help="what separates the cells")
    add.add_argument("--decimal", choices=cells.DECIMAL_MARKS, help="the decimal mark")
    add.add_argument("--date-order", choices=cells.DATE_ORDERS, help="order of day, month and year")
    add.add_argument("--sheet", metavar="NAME", help="the sheet of an xlsx workbook, or the file in a zip")
    return add


def _flag(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            return parse(text)
        except BadValue as error:
            raise argparse.ArgumentTypeError(f"{quoted(text)} {error}") from None

    return convert


def _decimal_mark(text: str) -> str | None:
    """On a command line a point is a decimal point, but 1,250 has two readings."""
    if "." not in text and len(cells.marks_allowed(text)) > 1 and "," in text:
        raise BadValue("is ambiguous; write it with a decimal point and no thousands separator")
    return None if "," in text else "."


def _number(text: str) -> float:
    return cells.number(text, _decimal_mark(text))


def _positive(text: str) -> float:
    if (value := _number(text)) <= 0:
        raise BadValue("must be above zero")
    return value


def _rate(column: str) -> Callable[[str], object]:
    def parse(text: str) -> float:
        value = cells.fraction(text, _decimal_mark(text))
        if column == "vol" and value < 0:
            raise BadValue("must not be negative")
        if not cells.is_percentage(text) and abs(value) >= AMBIGUOUS_FROM[column]:
            raise BadValue(f"is ambiguous; write {value:g}% or {100 * value:g}%")
        return value

    return _flag(parse)


def _day(text: str) -> date:
    try:
        return cells.day(text)
    except BadValue:
        raise BadValue("is not one clear date; write it as 2027-01-04") from None


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise BadValue("is not a known encoding; examples are utf-8, cp1252 and gbk") from None
    return name


def _column(text: str) -> tuple[str, str]:
    name, _, heading = text.partition("=")
    column = next(iter(meanings_of(name)), None)
    if column is None or not any(map(str.isalnum, heading)):
        raise BadValue(f"is not NAME=HEADING with one of these names: {', '.join(COLUMNS)}")
    return column, heading


day_flag, number_flag = _flag(_day), _flag(_number)
