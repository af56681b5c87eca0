"""Business days, and moving a date by a tenor such as "3M" or "2B"."""

import datetime
import functools
import re
from typing import Any, NamedTuple

import numpy as np

from .._core.names import nearest

DAY = "datetime64[D]"
WEEKDAYS = "weekdays"
FIRST_YEAR, LAST_YEAR = 1900, 2200
# By the name that term sheets use, NumPy's.
ROLLS = {
    "following": "following",
    "modified_following": "modifiedfollowing",
    "preceding": "preceding",
    "modified_preceding": "modifiedpreceding",
    "unadjusted": None,
}

_TENOR = re.compile(r"([+-]?\d{1,5}) ?([BDWMY])", re.IGNORECASE)
_IN_SMALLER_UNITS = {"W": (7, "D"), "Y": (12, "M")}
_OTHER_NAMES = {"TARGET": "XECB"}
_SATURDAY, _SUNDAY = 5, 6


class Tenor(NamedTuple):
    """A number of business days ("B"), days ("D") or months ("M")."""

    length: int
    unit: str

    @classmethod
    def of(cls, field: str, text: Any) -> "Tenor":
        if not (isinstance(text, str) and (match := _TENOR.fullmatch(text.strip()))):
            raise ValueError(f"{field} must be a tenor such as '2B', '30D', '1W', '3M' or '1Y', got {text!r}")
        factor, unit = _IN_SMALLER_UNITS.get(match[2].upper(), (1, match[2].upper()))
        return cls(factor * int(match[1]), unit)


class Calendar(NamedTuple):
    """The business days of some markets together, and the years for which their holidays are known."""

    name: str
    days: np.busdaycalendar
    years: range

    def is_open(self, dates: np.ndarray) -> np.ndarray:
        return np.is_busday(self._known(dates), busdaycal=self.days)

    def rolled(self, dates: np.ndarray, roll: str) -> np.ndarray:
        rule: Any = ROLLS[roll]
        return np.busday_offset(self._known(dates), 0, rule, busdaycal=self.days) if rule else dates

    def is_month_end(self, date: np.datetime64) -> bool:
        """Whether no business day follows it in its month."""
        return not self.is_open(np.arange(date, end_of_month(np.asarray(date)).flat[0]) + 1).any()

    def advanced(self, dates: np.ndarray, count: int) -> np.ndarray:
        """By business days. From a holiday, the first step is to the next business day in that direction."""
        roll: Any = "preceding" if count > 0 else "following"
        return self._known(np.busday_offset(self._known(dates), count, roll, busdaycal=self.days))

    def days_between(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The business days from each start, up to its end and without it."""
        return np.busday_count(self._known(starts), self._known(ends), busdaycal=self.days)

    def _known(self, dates: np.ndarray) -> np.ndarray:
        if not are_within(dates, self.years[0], self.years[-1]):
            raise ValueError(
                f"the calendar {self.name!r} has holidays from {self.years[0]} to {self.years[-1]}, and the "
                f"dates run from {np.min(dates)} to {np.max(dates)}"
            )
        return dates


def calendar_named(name: str | None) -> Calendar:
    """A market of the `holidays` package, as "XNYS"; several, as "XNYS+XLON"; or just the weekdays."""
    if not isinstance(name, str | None):
        raise ValueError(f"calendar must be a name such as 'XNYS', got {name!r}")
    return _calendar(name or WEEKDAYS)


@functools.lru_cache(maxsize=64)
def _calendar(name: str) -> Calendar:
    codes = {code.strip().upper() for code in name.split("+")}
    markets = [_holidays_of(_OTHER_NAMES.get(code, code)) for code in sorted(codes - {WEEKDAYS.upper()})]
    weekend = {day for market in markets for day in market.weekend}
    if WEEKDAYS.upper() in codes:
        weekend |= {_SATURDAY, _SUNDAY}
    closed = np.array([day for market in markets for day in market], DAY)
    first = max([FIRST_YEAR, *(market.start_year for market in markets)])
    last = min([LAST_YEAR, *(market.end_year for market in markets)])
    days = np.busdaycalendar([day not in weekend for day in range(7)], closed)
    return Calendar(name, days, range(first, last + 1))


@functools.cache
def _holidays_of(code: str) -> Any:
    import holidays

    known = holidays.list_supported_financial()
    if code not in known:
        raise ValueError(f"there is no calendar {code!r}; {nearest(code, [*known, *_OTHER_NAMES, WEEKDAYS])}")
    return holidays.financial_holidays(code, years=range(FIRST_YEAR, LAST_YEAR + 1))


def year_of(dates: np.ndarray) -> np.ndarray:
    return np.asarray(dates).astype("datetime64[Y]").astype(int) + 1970


def are_within(dates: np.ndarray, first_year: int = FIRST_YEAR, last_year: int = LAST_YEAR) -> bool:
    if not dates.size:
        return True
    days = dates.view(np.int64)
    earliest, latest = year_of(np.array([days.min(), days.max()], DAY))
    return bool(first_year <= earliest and latest <= last_year)


def end_of_month(dates: np.ndarray) -> np.ndarray:
    return (dates.astype("datetime64[M]") + 1).astype(DAY) - 1


def plus(dates: np.ndarray, count: Any, unit: str) -> np.ndarray:
    """So many days or months later. A day that the month lacks becomes its last."""
    if unit == "D":
        return dates + np.asarray(count, "timedelta64[D]")
    months = dates.astype("datetime64[M]")
    firsts = (months + np.asarray(count, "timedelta64[M]")).astype(DAY)
    return np.minimum(firsts + (dates - months.astype(DAY)), end_of_month(firsts))


def as_date(day: np.datetime64) -> datetime.date:
    return day.astype(DAY).item()
