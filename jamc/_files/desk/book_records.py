"""The records of a book file, and the values that a trade's fields may have."""

import datetime
import difflib
from collections.abc import Mapping
from typing import Any, Literal, TypeVar

import msgspec
import numpy as np

from jamc._core.names import nearest
from jamc._files.desk.terms_values import check_length, checked_number, checked_text, described
from jamc._files.errors import quoted

FORMAT = 1

Record = TypeVar("Record", bound=msgspec.Struct)


class BookRecord(msgspec.Struct):
    """What is within a product, a trade or a table is checked by itself, so that it stops no other."""

    format: int = FORMAT
    product: dict[str, Any] = {}
    trade: list[dict[str, Any]] = []
    table: list[dict[str, Any]] = []


class ProductRecord(msgspec.Struct):
    terms: str
    description: str = ""
    defaults: dict[str, Any] = {}


class DecisionRecord(msgspec.Struct):
    date: datetime.date
    clause: str | int
    action: int | None = None


class TradeRecord(msgspec.Struct):
    """All that a trade has but the names for its terms."""

    id: str | int
    quantity: float
    currency: str | None = None
    terms: str | None = None
    product: str | None = None
    product_name: str | None = None
    description: str = ""
    decisions: list[dict[str, Any]] = []


class TableRecord(msgspec.Struct):
    """All that a table has but the defaults for its rows."""

    file: str
    sheet: str | None = None
    encoding: str | None = None
    delimiter: Literal["comma", "semicolon", "tab", "pipe"] | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    ignore: list[str] = []


def record_of(kind: type[Record], entry: Any) -> Record:
    """Raises `ValueError` for a key that it does not have."""
    for key in entry if isinstance(entry, dict) else ():
        if key not in kind.__struct_fields__:
            raise ValueError(f"{quoted(key)} is not known here; {nearest(key[:100], kind.__struct_fields__)}")
    return split_record(kind, entry)[0]


def split_record(kind: type[Record], entry: Any) -> tuple[Record, dict[str, Any]]:
    """With the keys that it does not have."""
    try:
        record = msgspec.convert(entry, kind)
    except msgspec.ValidationError as error:
        raise ValueError(_in_plain_words(str(error), kind, entry)) from None
    return record, {key: x for key, x in entry.items() if key not in kind.__struct_fields__}


def _in_plain_words(message: str, kind: type[msgspec.Struct], entry: Any) -> str:
    if message.startswith("Object missing required field"):
        missing = message.split("`")[1]
        others = {key[:100].lower(): key for key in entry if key not in kind.__struct_fields__}
        # Most other keys are names for the terms, so only a close one is worth a mention.
        close = difflib.get_close_matches(missing, list(others)[:200], n=1, cutoff=0.7)
        return f"{quoted(missing)} is missing" + "".join(
            f"; the nearest is {quoted(others[x])}" for x in close
        )
    cause, _, path = message.partition(" - at `$.")
    for word, plain in {
        " | null": "",
        "object": "table",
        "array": "list",
        "str": "text",
        "float": "number",
    }.items():
        cause = cause.replace(word, plain) if cause.startswith("Expected") else cause
    cause = cause[0].lower() + cause[1:].replace("`", "").replace(" | ", " or ")
    return f"{path.rstrip('`')}: {cause}" if path else cause


def checked_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    """As the terms take them."""
    checked = {}
    for name, value in fields.items():
        try:
            checked[name] = _field_value(value)
        except ValueError as error:
            raise ValueError(f"field {quoted(name)}: {error}") from None
    return checked


def _field_value(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple):
        check_length(len(value))
        return [_single_value(x) for x in value]
    if isinstance(value, dict):
        check_length(len(value))
        for name, entry in value.items():
            if isinstance(entry, dict):
                raise ValueError(
                    f'a name with a dot needs quotes, as in {{ "BRK.B" = 1 }}; see {quoted(name)}'
                )
            if isinstance(entry, bool) or not isinstance(entry, int | float):
                raise ValueError(f"{quoted(name)} must be a number, got {described(entry)}")
        return {checked_text(name): checked_number(entry) for name, entry in value.items()}
    return _single_value(value)


def _single_value(value: Any) -> Any:
    if isinstance(value, int | float):
        return checked_number(value)
    if isinstance(value, str):
        return checked_text(value)
    if isinstance(value, datetime.date):
        return value.date() if isinstance(value, datetime.datetime) else value
    raise ValueError(
        "it must be a number, a date, a text, true or false, a list of those, or a table of numbers"
    )
