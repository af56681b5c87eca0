"""A trade as a book has it: its terms, and the values of their open names."""

import contextlib
import dataclasses
import datetime
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from jamc._contracts.decision import Decision
from jamc._core.names import nearest
from jamc._files.desk.book_records import DecisionRecord, TradeRecord, checked_fields, record_of
from jamc._files.desk.book_toml import TomlFile
from jamc._files.desk.products import Product, advice
from jamc._files.desk.terms import contract_of
from jamc._files.desk.terms_syntax import TermsError
from jamc._files.desk.terms_values import described
from jamc._files.errors import escaped, quoted
from jamc._portfolio.risk.position import Position


@dataclasses.dataclass(frozen=True)
class Origin:
    """Where a trade is written: on a table's `line`, or at that `place` among the trades of a `book`."""

    file: str
    line: int | None = None
    book: TomlFile | None = None
    place: int = 0

    def __str__(self) -> str:
        line = self.line if self.book is None else self.book.line_of(("trade", self.place, "id"))
        return self.file if line is None else f"{self.file}, line {line}"


@dataclasses.dataclass(frozen=True)
class Trade:
    """A trade that has been read, but whose contract has not been made.

    Attributes:
        fields: The names for its terms with their values, its product's defaults included.
        fault: What is already known to be wrong with it.
    """

    id: str
    origin: Origin
    fields: dict[str, Any] = dataclasses.field(default_factory=dict)
    record: TradeRecord | None = None
    product: Product | None = None
    fault: str | None = None

    def position(self, /, **changed_fields: Any) -> Position:
        """With other values for any of its fields. A `ValueError` says what is wrong, and where."""
        if self.fault is not None or self.record is None or self.product is None:
            raise ValueError(self._reason(self.fault))
        if self.product.fault is not None:
            raise ValueError(self._reason_in_terms(self.product, self.product.fault))
        fields = dict(self.fields)
        try:
            fields |= checked_fields(changed_fields)
            return _position(self.id, self.record, self.product, fields)
        except TermsError as error:
            raise ValueError(self._reason_in_terms(self.product, error) + _culprit(error, fields)) from None
        except ValueError as error:
            raise ValueError(self._reason(error)) from None

    def _reason(self, cause: object) -> str:
        return escaped(f"{self.origin}: trade {quoted(self.id)}: {cause}")

    def _reason_in_terms(self, product: Product, error: ValueError) -> str:
        place = product.file.name + product.place_of(error)
        named = "" if product.name is None else f"product {quoted(product.name)}"
        if product.file is not self.origin.book:
            return self._reason(f"{named} ({place}): {error}")
        return escaped(f"{place}: trade {quoted(self.id)}{named and ', ' + named}: {error}")


def trade_of(
    id: str, origin: Origin, record: TradeRecord, fields: Mapping[str, Any], product: Product
) -> Trade:
    return Trade(id, origin, {**product.defaults, **checked_fields(fields)}, record, product)


def product_named(name: str | None, products: Mapping[str, Product]) -> Product:
    if name is None:
        raise ValueError("it needs a product, or terms of its own")
    if name not in products:
        raise ValueError(f"there is no product {quoted(name)}; {nearest(name[:100], [*products][-200:])}")
    return products[name]


def _position(id: str, record: TradeRecord, product: Product, fields: dict[str, Any]) -> Position:
    assert product.terms is not None
    terms, start = product.terms, _start(fields)
    keys = ("start", *TradeRecord.__struct_fields__)
    for name, value in fields.items():
        # One that the terms assign is refused at that line.
        is_read = name in terms.open_names or name in terms.assigned or (name == "start" and start)
        # A text such as a counterparty is a label, unless it could be meant for something that has a default.
        is_label = isinstance(value, str) and not (
            product.defaults or get_close_matches(name[:100], keys, 1, 0.8)
        )
        if not (is_read or is_label):
            hint = advice(name, terms, keys)
            raise ValueError(f"its terms never read the field {quoted(name)}; {hint}")
    currency = {} if record.currency is None else {"currency": record.currency}
    return Position(
        id,
        contract_of(terms, fields | currency),
        record.currency,
        record.quantity,
        start=start,
        decisions=[_decision(place, entry) for place, entry in enumerate(record.decisions)],
        product=product.name or record.product_name,
    )


def _culprit(error: TermsError, fields: Mapping[str, Any]) -> str:
    """The terms know only the value of a field that has a text where a number belongs."""
    texts = (name for name, x in fields.items() if isinstance(x, str) and described(x) in str(error))
    return next((f", from the field {quoted(name)}" for name in texts), "")


def _start(fields: Mapping[str, Any]) -> datetime.date | None:
    """`start` is an open name like any other, unless it is a date."""
    if isinstance(start := fields.get("start"), str):
        with contextlib.suppress(ValueError):
            return datetime.date.fromisoformat(start.strip())
    return start if isinstance(start, datetime.date) else None


def _decision(place: int, entry: dict[str, Any]) -> Decision:
    try:
        record = record_of(DecisionRecord, entry)
        return Decision(record.date, record.clause, record.action)
    except ValueError as error:
        raise ValueError(f"decisions[{place}]: {error}") from None
