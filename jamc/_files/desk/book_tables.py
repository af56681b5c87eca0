"""Trades as the rows of a CSV file or a workbook."""

import codecs
import datetime
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from jamc._files import limits
from jamc._files.desk.book_records import TableRecord, TradeRecord, split_record
from jamc._files.desk.book_trades import Origin, Trade, product_named, trade_of
from jamc._files.desk.products import Product
from jamc._files.errors import BadValue, UnreadableFile, quoted
from jamc._files.tables import cells
from jamc._files.tables.names import fold, folded, spellings
from jamc._files.tables.sources import Format, Line, read_source

_COLUMNS = spellings(
    {
        "id": "trade, trade id",
        "product": "",
        "currency": "ccy",
        "quantity": "qty",
        "decisions": "",
    }
)
# Free text, unless a product has such a name.
_REMARKS = folded("description, comment, comments, note, notes, remark, remarks")
# In these a number such as 20270104 or 46391 is no amount.
_DATE_NAME = re.compile(r"start|end|expiry|maturity|(?:.*_)?dates?")
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}
_DECISION = re.compile(r"(?P<clause>.*?)(?:\((?P<action>[0-9]{1,9})\))?")
# Of one cell. A list of as many dates as a clause takes is within it.
_MAX_CELL = 131_072


class _Conventions(NamedTuple):
    """A file's decimal mark and order of dates, where they are known."""

    mark: str | None
    order: str | None


def table_trades(
    path: Path,
    options: TableRecord,
    defaults: Mapping[str, Any],
    products: Mapping[str, Product],
    notes: list[str],
) -> list[Trade]:
    """`defaults` stand in for empty cells."""
    if options.encoding is not None:
        try:
            "".encode(codecs.lookup(options.encoding).name)
        except (LookupError, ValueError):
            raise UnreadableFile(f"there is no encoding {quoted(options.encoding)}") from None
    source = read_source(path, Format(options.encoding, options.delimiter, options.sheet), _score, notes)
    headings, lines = _split_at_header(source.lines)
    ignored = {fold(name) for name in options.ignore}
    _check_headings([x for x in headings if x and fold(x) not in ignored], defaults)
    rows = []
    for line, texts in lines:
        texts = [cells.tidy(x) for x in texts]
        if [fold(x) for x in texts[: len(headings)]] == [fold(x) for x in headings]:
            continue  # The header again, as on each page of a report.
        padded = [*headings, *[""] * (len(texts) - len(headings))]
        row = {
            _COLUMNS.get(fold(heading), heading): text
            for heading, text in zip(padded, texts, strict=False)
            if text and not (heading and fold(heading) in ignored)
        }
        rows.append((line, row))
    limits.check_rows(len(rows))
    if not rows:
        notes.append("has no rows below its header")
    conventions = _conventions([row for _, row in rows], options, source.delimiter)
    by_fold = {fold(name): name for name in products}
    for _, row in rows:
        if "product" in row and row["product"] not in products:
            row["product"] = by_fold.get(fold(row["product"]), row["product"])
    named = {row.get("product", str(defaults.get("product"))) for _, row in rows}
    read = {name for product in named & products.keys() for name in products[product].open_names}
    return [_trade(Origin(str(path), line), row, defaults, read, products, conventions) for line, row in rows]


def _known_columns(texts: list[str]) -> int:
    known = {_COLUMNS.get(fold(cells.tidy(text[:100]))) for text in texts} - {None}
    return len(known) if "id" in known and len(texts) > 1 else 0


def _score(lines: Iterable[Line]) -> int:
    top = islice(lines, limits.MAX_ROWS_ABOVE_HEADER + 1)
    return max((_known_columns(texts) for _, texts in top), default=0)


def _split_at_header(lines: list[Line]) -> tuple[list[str], list[Line]]:
    if not (best := _score(lines)):
        raise UnreadableFile("has no header; it needs the columns id, product, quantity and the open names")
    place = next(place for place, (_, texts) in enumerate(lines) if _known_columns(texts) == best)
    return [cells.tidy(text) for text in lines[place][1]], lines[place + 1 :]


def _check_headings(headings: list[str], defaults: Mapping[str, Any]) -> None:
    names = [_COLUMNS.get(fold(heading), fold(heading)) for heading in headings]
    for place, name in enumerate(names):
        if name in names[:place]:
            raise UnreadableFile(f"has two columns for {quoted(headings[place])}")
    for name in ("product", "quantity"):
        if name not in names and name not in defaults:
            raise UnreadableFile(f"has no column {name!r}; its header is {quoted(', '.join(headings), 100)}")


def _conventions(rows: list[dict[str, str]], options: TableRecord, delimiter: str | None) -> _Conventions:
    """One cell that can be read in only one way settles it for all."""
    texts = {
        entry.rpartition("=")[2].strip()
        for row in rows
        for heading, text in row.items()
        if heading not in ("id", "product", "currency")
        and fold(heading) not in _REMARKS
        and not isinstance(text, cells.StoredNumber)
        for entry in _entries(text)
    }
    texts = {text for text in texts if _may_be_figures(text)}
    marks = [cells.marks_allowed(text) for text in texts]
    mark = cells.DECIMAL_MARKS.get(options.decimal or "") or cells.only_convention(marks)
    if mark is None and delimiter == "," and not any("," in text for text in texts):
        mark = "."
    orders = (cells.orders_allowed(x) for x, allowed in zip(texts, marks, strict=True) if not allowed)
    return _Conventions(mark, options.date_order or cells.only_convention(orders))


def _may_be_figures(text: str) -> bool:
    return len(text) < 100 and any(map(str.isdigit, text))


def _trade(
    origin: Origin,
    row: dict[str, str],
    defaults: Mapping[str, Any],
    read: set[str],
    products: Mapping[str, Product],
    conventions: _Conventions,
) -> Trade:
    """`read` has the open names of all the table's products."""
    id = str(row.get("id", ""))
    try:
        if "" in row:
            raise ValueError(
                f"the cell {quoted(row[''])} has no heading; quote a cell that holds the separator"
            )
        if not id:
            raise ValueError("'id' is missing")
        name = row.get("product", defaults.get("product"))
        product = product_named(None if name is None else str(name), products)
        own = product.open_names
        # A default that no product reads is kept, and refused as misspelt.
        entry = {x: value for x, value in defaults.items() if x in own or x not in read or x == "start"}
        by_fold = {fold(x): x for x in ("start", *own)}
        for heading, text in row.items():
            field = heading if heading in own else by_fold.get(fold(heading), heading)
            # A dash may stand under another product's name, but never for a default.
            is_idle = cells.is_placeholder(text) or fold(field) in _REMARKS
            if field in own or field in ("id", "quantity") or not is_idle:
                entry[field] = _cell(field, heading, text, conventions)
        if "terms" in entry:
            raise ValueError("a table's rows take a product, and no terms of their own")
        return trade_of(id, origin, *split_record(TradeRecord, entry), product)
    except ValueError as error:
        return Trade(id or f"{Path(origin.file).name} line {origin.line}", origin, fault=in_book_words(error))


def in_book_words(error: object) -> str:
    """The table reader's messages name the flags of `jamc price`, which a book has as keys of a table."""
    text = re.sub(r"\(--(decimal|date-order) (\w+)\)", r'(\1 = "\2" in its [[table]])', str(error))
    text = re.sub(r"--(decimal|date-order|sheet|encoding)\b", r"\1 = in its [[table]]", text)
    return text.replace("date-order =", "date_order =")


def _cell(field: str, heading: str, text: str, conventions: _Conventions) -> Any:
    try:
        if field in ("id", "product"):
            return str(text)
        if field == "currency":
            return cells.normalised(text).upper().removesuffix(".")
        if len(text) > _MAX_CELL:
            raise BadValue(f"is longer than the limit of {_MAX_CELL:,} characters")
        if field == "quantity":
            return cells.number(text, conventions.mark)
        if field == "decisions":
            return [_decision(name, date, conventions) for name, date in _pairs(text, "call=2026-08-18")]
        return _field(text, conventions, is_dated=bool(_DATE_NAME.fullmatch(field)))
    except BadValue as error:
        raise ValueError(f"column {quoted(heading)}: {quoted(text)} {error}") from None


def _field(text: str, conventions: _Conventions, is_dated: bool) -> Any:
    if text.startswith("="):
        raise BadValue("is a formula with no saved result")
    if "=" in text:
        pairs = list(_pairs(text, "ACME=50.2; BOLT=201"))
        if len(table := dict(pairs)) < len(pairs):
            raise BadValue("has a name twice")
        return {name: _entry_number(value, conventions) for name, value in table.items()}
    if re.search("[;|]", text):
        return [_single(entry, conventions, is_dated) for entry in _entries(text)]
    return _single(text, conventions, is_dated)


def _entries(text: str) -> list[str]:
    return [entry.strip() for entry in re.split("[;|]", text) if entry.strip()]


def _pairs(text: str, example: str) -> Iterator[tuple[str, str]]:
    for entry in _entries(text):
        # The name may hold the sign, as EURUSD=X does.
        name, _, value = (side.strip() for side in entry.rpartition("="))
        if not (name and value) or re.search(r"=.*[,\s]", name):
            raise BadValue(f"is not written as {example}")
        yield name, value


def _entry_number(text: str, conventions: _Conventions) -> float:
    try:
        return cells.fraction(text, conventions.mark)
    except BadValue as error:
        raise BadValue(f"has {quoted(text)}, which {error}") from None


def _single(text: str, conventions: _Conventions, is_dated: bool) -> float | str | datetime.date:
    if len(text) > 1 and text[0] == text[-1] == "'":
        return text[1:-1]
    if is_dated:
        return cells.day(text, conventions.order)
    if not _may_be_figures(text):
        return _TRUTHS.get(text.lower(), str(text))
    if cells.marks_allowed(text):
        number = cells.fraction(text, conventions.mark)
        # A window or a count must be whole, and a spreadsheet may save it as 30.0.
        return int(number) if number.is_integer() else number
    return cells.day(text, conventions.order) if cells.orders_allowed(text) else str(text)


def _decision(name: str, date: str, conventions: _Conventions) -> dict[str, Any]:
    parts = _DECISION.fullmatch(name)
    assert parts is not None
    clause = parts["clause"].strip()
    return {
        "date": cells.day(date, conventions.order),
        "clause": int(clause) if re.fullmatch("[0-9]{1,9}", clause) else clause,
        "action": None if parts["action"] is None else int(parts["action"]),
    }
