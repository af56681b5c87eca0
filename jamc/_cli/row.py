"""A row's cells to values, under the conventions that the flags and the rest of the table settle."""

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date
from typing import TypeVar

from jamc._cli import cells
from jamc._cli.errors import BadCell, BadValue, quoted
from jamc._cli.settings import ReadSettings
from jamc._cli.table import Table

T = TypeVar("T")

_TEXT_COLUMNS = ("id", "symbol", "type", "style", "on", "expiry")


class Conventions:
    """How one table writes its numbers and dates, as far as that is beyond doubt."""

    def __init__(self, table: Table, settings: ReadSettings) -> None:
        self.table = table
        self.settings = settings

        numbers = self._texts(*(column for column in table.columns if column not in _TEXT_COLUMNS))
        marks = [cells.marks_allowed(text) for text in numbers]
        if table.delimiter == "," and not any("," in text for text in numbers):
            marks.append(".")  # The plain layout: 1.125 needs no second witness.
        self.mark = cells.DECIMAL_MARKS.get(settings.decimal or "") or cells.only_convention(marks)
        orders = map(cells.orders_allowed, self._texts("expiry", "maturity"))
        self.order = settings.date_order or cells.only_convention(orders)
        self.mostly_doubtful = {name for name in cells.DOUBTFUL_FROM if self._is_mostly_doubtful(name)}

    def _texts(self, *columns: str) -> set[str]:
        texts = (row.cells.get(column) for row in self.table.rows for column in columns)
        return {text for text in texts if text and not isinstance(text, cells.StoredNumber)}

    def _is_mostly_doubtful(self, column: str) -> bool:
        """Among rates of 4 and 5, a rate of 0.25 is no more a fraction than they are."""
        balance = 0
        for text, count in Counter(row.cells.get(column, "") for row in self.table.rows).items():
            with suppress(BadValue):
                if size := abs(cells.number(text, self.mark)):
                    balance += count if size >= cells.DOUBTFUL_FROM[column] else -count
        return balance > 0


class RowReader:
    """Typed access to one row. A getter gives None for an empty cell and raises `BadCell` for a bad one."""

    def __init__(self, texts: Mapping[str, str], conventions: Conventions) -> None:
        self.texts = texts
        self.conventions = conventions
        self.settings = conventions.settings
        self.assumed: list[tuple[str, object]] = []

    def has_column(self, column: str) -> bool:
        return column in self.conventions.table.columns

    def is_blank(self, column: str) -> bool:
        return cells.is_placeholder(self.texts.get(column, ""))

    def error(self, column: str, cause: str) -> BadCell:
        return BadCell(column, f"{quoted(self.texts[column])} {cause}")

    def assume(self, column: str, default: T) -> T:
        self.assumed.append((column, default))
        return default

    def keyword(self, column: str, names: Mapping[str, str]) -> str | None:
        return self._parse(column, lambda text: cells.keyword(text, names))

    def day(self, column: str) -> date | None:
        return self._parse(column, lambda text: cells.day(text, self.conventions.order))

    def number(self, column: str) -> float | None:
        if column in self.conventions.table.percent_columns and column in self.texts:
            raise self.error(column, "is headed as a percentage, where a plain number belongs")
        return self._parse(column, lambda text: cells.number(text, self.conventions.mark))

    def positive(self, column: str) -> float | None:
        value = self.number(column)
        if value is not None and value <= 0:
            raise self.error(column, "must be above zero")
        return value

    def count(self, column: str, most: int) -> int | None:
        if self.is_blank(column):
            return None
        value = self.number(column) or 0.0
        if not (value.is_integer() and 1 <= value <= most):
            raise self.error(column, f"must be a whole number from 1 to {most}")
        return int(value)

    def fraction(self, column: str) -> float | None:
        flag = "--vol-unit" if column == "vol" else "--rate-unit"
        unit = self.settings.vol_unit if column == "vol" else self.settings.rate_unit
        if unit is None and column in self.conventions.table.percent_columns:
            unit = "percent"

        def parse(text: str) -> float:
            value = cells.fraction(text, self.conventions.mark, percent=unit == "percent")
            doubtful = abs(value) >= cells.DOUBTFUL_FROM[column] or column in self.conventions.mostly_doubtful
            if doubtful and value and unit is None and not cells.is_percentage(text):
                choices = f"{value:g}% ({flag} percent) or {100 * value:g}% ({flag} fraction)"
                raise BadValue(f"is ambiguous: it may be {choices}")
            return value

        return self._parse(column, parse)

    def _parse(self, column: str, parse: Callable[[str], T]) -> T | None:
        if column not in self.texts:
            return None
        try:
            return parse(self.texts[column])
        except BadValue as error:
            raise self.error(column, str(error)) from None
