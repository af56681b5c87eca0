"""A book of trades in a file: `read_book` and `write_book`. docs/book-files.md has the format."""

import contextlib
import dataclasses
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from jamc._core.atomic import atomic_write
from jamc._files import limits
from jamc._files.desk.book_records import (
    FORMAT,
    BookRecord,
    TableRecord,
    TradeRecord,
    record_of,
    split_record,
)
from jamc._files.desk.book_tables import in_book_words, table_trades
from jamc._files.desk.book_toml import TomlFile
from jamc._files.desk.book_trades import Origin, Trade, product_named, trade_of
from jamc._files.desk.book_writer import book_text
from jamc._files.desk.products import Product, gallery, products_in
from jamc._files.errors import UnreadableFile, UnwritableFile, escaped, quoted
from jamc._portfolio.risk.position import BadPosition, Position

MAX_TABLES = 100

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".gz", ".zip")


@dataclasses.dataclass(frozen=True)
class BookFile:
    """A book's trades, each with an `id` of its own, and `notes` on how its files were read."""

    trades: list[Trade]
    notes: list[str]

    def positions(self) -> list[Position | BadPosition]:
        return [_position_or_fault(trade) for trade in self.trades]


def read_book(path: str | os.PathLike[str]) -> list[Position | BadPosition]:
    """The trades of a TOML book, or of a CSV file or workbook whose rows name the gallery's products.

    Terms are parsed and never executed. A trade with a fault becomes a `BadPosition`, whose `reason` says
    what is wrong and where, and stops no other. A fault of the whole file raises a `ValueError`.

    >>> import jamc, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "book.toml")
    ...     _ = path.write_text('''
    ...         [[trade]]
    ...         id = "HEDGE"
    ...         currency = "USD"
    ...         quantity = 500
    ...         strike = 45
    ...         terms = 'payout = Pay(Put(strike, on=Spot("ACME")), ["2027-06-18"])'
    ...     ''')
    ...     [position] = jamc.read_book(path)
    >>> position.contract
    Contract
      payout: Pay Put(45, on=Spot('ACME')) on 2027-06-18
    """
    return load_book(path).positions()


def write_book(path: str | os.PathLike[str], positions: Iterable[Position]) -> None:
    """Saves positions as a TOML book, from which `read_book` gives equal ones.

    Each contract is written out as terms. One that holds `Payoff(fn)` or a class of your own is refused with
    a `ValueError`. An earlier file is replaced all at once, or not at all.

    >>> import jamc, pathlib, tempfile
    >>> put = jamc.Option(jamc.Put(45.0, on=jamc.Spot("ACME")), jamc.European("2027-06-18"))
    >>> book = [jamc.Position("HEDGE", put, "USD", quantity=500)]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jamc.write_book(path := pathlib.Path(folder, "book.toml"), book)
    ...     jamc.read_book(path) == book
    True
    """
    name = escaped(os.fspath(path))
    if _is_table(Path(path)):
        raise UnwritableFile(f"{name}: a book is written as TOML, so end its name in .toml")
    data = book_text(positions).encode()
    if len(data) > limits.MAX_FILE_BYTES:
        limit = limits.MAX_FILE_BYTES // limits.MEGABYTE
        raise UnwritableFile(f"{name}: would be larger than the limit of {limit} MB; split the book")
    try:
        with atomic_write(path) as file:
            file.write(data)
    except OSError as error:
        raise UnwritableFile(f"{name}: cannot be written ({error.strerror})") from None


def load_book(path: str | os.PathLike[str]) -> BookFile:
    """As `read_book`, before the contracts are made, so that each can be made with other fields."""
    path, notes = Path(path), list[str]()
    if _is_table(path):
        trades = _table(path, TableRecord(path.name), {}, gallery(), notes)
    else:
        with _naming(path, notes) as own_notes:
            file = TomlFile.read(path, own_notes)
            book = _book_record(file.content)
            tables = [_table_record(place, entry) for place, entry in enumerate(book.table, 1)]
            own = products_in(file)
        products = {**gallery(), **own}
        trades = [_trade(file, place, entry, products) for place, entry in enumerate(book.trade)]
        for options, defaults in tables:
            trades += _table(path.parent / options.file, options, defaults, products, notes)
            with _naming(path, notes):
                limits.check_rows(len(trades))
        notes += _faults_of_unused(own.values(), trades)
    return BookFile(list(_with_distinct_ids(trades)), notes)


def _is_table(path: Path) -> bool:
    return path.suffix.lower() in _TABLE_SUFFIXES


@contextlib.contextmanager
def _naming(path: Path, notes: list[str]) -> Iterator[list[str]]:
    """Puts the file's name before each fault of the whole file, and before each note in the list it gives."""
    own_notes: list[str] = []

    def named(message: object) -> str:
        # TOML is UTF-8, and a book has no setting for another encoding.
        text = str(message).replace("see --encoding", "save it as UTF-8")
        return escaped(f"{path}: {in_book_words(text)}")

    try:
        yield own_notes
    except (UnreadableFile, ValueError) as error:
        raise UnreadableFile(named(error)) from None
    notes += map(named, own_notes)


def _book_record(content: dict[str, Any]) -> BookRecord:
    # First, since a later format may have any keys.
    if (version := content.get("format", FORMAT)) != FORMAT:
        if isinstance(version, int) and FORMAT < version < 10**9:
            raise ValueError(f"is in format {version}, and this jamc reads format {FORMAT}; upgrade jamc")
        raise ValueError(f"format must be {FORMAT}")
    for key in ("trade", "table"):
        if isinstance(content.get(key), dict):
            raise ValueError(f"each {key} needs double brackets, as [[{key}]]")
    book = record_of(BookRecord, content)
    if len(book.trade) > limits.MAX_ROWS or len(book.table) > MAX_TABLES:
        raise ValueError(f"a book may have {limits.MAX_ROWS:,} trades and {MAX_TABLES} tables; split it")
    return book


def _table_record(place: int, entry: dict[str, Any]) -> tuple[TableRecord, dict[str, Any]]:
    try:
        return split_record(TableRecord, entry)
    except ValueError as error:
        raise ValueError(f"table {place}: {error}") from None


def _table(
    path: Path,
    options: TableRecord,
    defaults: dict[str, Any],
    products: Mapping[str, Product],
    notes: list[str],
) -> list[Trade]:
    with _naming(path, notes) as own_notes:
        return table_trades(path, options, defaults, products, own_notes)


def _trade(file: TomlFile, place: int, entry: dict[str, Any], products: Mapping[str, Product]) -> Trade:
    given, origin = entry.get("id"), Origin(file.name, book=file, place=place)
    is_named = isinstance(given, str) or (type(given) is int and abs(given) < 10**100)
    id = (escaped(str(given)).strip() and str(given) if is_named else "") or f"trade {place + 1}"
    try:
        record, fields = split_record(TradeRecord, entry)
        if not is_named or id != str(given):
            raise ValueError("its id must be a name, such as 'NOTE-1'")
        if record.terms is None:
            product = product_named(record.product, products)
        elif record.product is not None:
            raise ValueError("it has both terms and a product; give one")
        else:
            product = Product.of(None, {"terms": record.terms}, file, ("trade", place))
        return trade_of(id, origin, record, fields, product)
    except ValueError as error:
        return Trade(id, origin, fault=str(error))


def _faults_of_unused(products: Iterable[Product], trades: list[Trade]) -> Iterator[str]:
    """A product's fault is told with its trades, if it has any."""
    used = {trade.product.name for trade in trades if trade.product is not None}
    for product in products:
        if product.fault is not None and product.name not in used:
            place = product.file.name + product.place_of(product.fault)
            yield escaped(
                f"{place}: product {quoted(product.name or '')}, which no trade has: {product.fault}"
            )


def _with_distinct_ids(trades: list[Trade]) -> Iterator[Trade]:
    """A report has one row for each id, so a trade that repeats one is listed as "ID (2)"."""
    taken, seen = {trade.id for trade in trades}, Counter[str]()
    for trade in trades:
        seen[trade.id] += 1
        if seen[trade.id] == 1:
            yield trade
            continue
        while (id := f"{trade.id} ({seen[trade.id]})") in taken:
            seen[trade.id] += 1
        yield Trade(id, trade.origin, fault=f"an earlier trade has the id {quoted(trade.id)} too")


def _position_or_fault(trade: Trade) -> Position | BadPosition:
    try:
        return trade.position()
    except ValueError as error:
        return BadPosition(escaped(trade.id), str(error))
