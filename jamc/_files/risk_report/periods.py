"""ISO dates gathered in months, quarters or years, so that a long schedule fits a table or a plot."""

from collections.abc import Collection
from typing import NamedTuple

_MONTH_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


class Period(NamedTuple):
    """Each period has an index, which counts them from the year 0."""

    name: str
    months: int

    def index_of(self, date: str) -> int:
        return (12 * int(date[:4]) + int(date[5:7]) - 1) // self.months

    def span(self, dates: Collection[str]) -> range:
        return range(self.index_of(min(dates)), self.index_of(max(dates)) + 1)

    def label(self, index: int) -> str:
        year, month = divmod(index * self.months, 12)
        return {1: f"{_MONTH_NAMES[month]} {year}", 3: f"Q{month // 3 + 1} {year}"}.get(
            self.months, str(year)
        )


MONTH, QUARTER, YEAR = Period("month", 1), Period("quarter", 3), Period("year", 12)


def shortest_period(dates: Collection[str], most: int) -> Period:
    """The shortest of which `most` cover the dates, or else the year."""
    return next((period for period in (MONTH, QUARTER) if len(period.span(dates)) <= most), YEAR)
