"""A table of rounded figures, which the terminal and the page both show."""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple, TypeVar

from jamc._files.risk_report import rounding
from jamc._files.risk_report.desk_units import Estimate

Row = TypeVar("Row")

_LONGEST_NAME = 40


class Cell(NamedTuple):
    text: str = ""
    value: float | None = None
    error: str = ""
    is_noise: bool = False  # It is within two standard errors of zero.

    @property
    def with_error(self) -> str:
        return f"{self.text} ± {self.error}" if self.error else self.text


class Column(NamedTuple):
    """A `change` is a gain or a loss, and `prose` may wrap. A `trade` holds ids in full, for links."""

    heading: str
    cells: list[Cell]
    kind: Literal["text", "prose", "trade", "status", "figure", "change", "error"] = "figure"

    @property
    def is_text(self) -> bool:
        return self.kind in ("text", "prose", "trade", "status")


class Listing(NamedTuple):
    columns: list[Column]
    more: str = ""  # Says what was left out.
    has_total: bool = False  # In its last row.

    @property
    def rows(self) -> list[tuple[Cell, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    def column(self, heading: str) -> Column | None:
        return next((column for column in self.columns if column.heading == heading), None)

    def __bool__(self) -> bool:
        return bool(self.columns)


def listing(*columns: Column, more: str = "", has_total: bool = False) -> Listing:
    """Without the columns that are empty. It is false if they all are."""
    return Listing([column for column in columns if any(cell.text for cell in column.cells)], more, has_total)


def largest(
    rows: Sequence[Row], limit: int | None, size: Callable[[Row], float], noun: str
) -> tuple[list[Row], str]:
    """The rows as they are if they are few. Otherwise the largest, in that order, and a line on the rest."""
    if limit is None or len(rows) <= limit:
        return list(rows), ""
    return sorted(rows, key=size, reverse=True)[:limit], and_more(len(rows) - limit, f"smaller {noun}")


def and_more(count: int, noun: str) -> str:
    return f"and {rounding.counted(count, noun)}" if count > 0 else ""


def clipped(text: str, length: int = _LONGEST_NAME) -> str:
    """Keeps both ends, since names differ at either."""
    half = (length - 3) // 2
    return text if len(text) <= length else f"{text[:half]}...{text[-half:]}"


def names(heading: str, texts: Iterable[str | None]) -> Column:
    return Column(heading, [Cell(clipped(text or "")) for text in texts], "text")


def trade_ids(heading: str, ids: Iterable[str]) -> Column:
    return Column(heading, [Cell(text) for text in ids], "trade")


def figures(heading: str, values: Iterable[float | None], shown: Callable[[float | None], str]) -> Column:
    return Column(heading, [Cell(shown(value), value) for value in values])


def amounts(
    heading: str, estimates: Iterable[Estimate], *, signed: bool = False, decimals: int | None = None
) -> Column:
    """All with the same decimals, so that their digits line up."""
    estimates = list(estimates)
    decimals = shared_decimals(estimates) if decimals is None else decimals
    cells = [
        Cell(
            rounding.amount(value, decimals, signed=signed),
            value,
            "" if value is None else rounding.error(stderr, decimals),
            is_noise=value is not None and (abs(value) < 2 * (stderr or 0.0) or not round(value, decimals)),
        )
        for value, stderr in estimates
    ]
    return Column(heading, cells, "change" if signed else "figure")


def with_errors(column: Column) -> tuple[Column, Column]:
    return column, Column("+-", [Cell(cell.error) for cell in column.cells], "error")


def shared_decimals(estimates: Sequence[Estimate]) -> int:
    return rounding.decimals_for(*max(estimates, key=lambda x: x.size, default=Estimate()))
