"""The length of a period, by the conventions of section 4.16 of the 2006 ISDA Definitions."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .calendars import DAY, calendar_named, year_of
from .dates import Dates, day_of


def _days(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return (ends - starts).astype(int)


def _in_calendar_years(dates: np.ndarray) -> np.ndarray:
    years = dates.astype("datetime64[Y]")
    first, next_first = years.astype(DAY), (years + 1).astype(DAY)
    return year_of(dates) - 2000 + _days(first, dates) / _days(first, next_first)


def _thirty(starts: np.ndarray, ends: np.ndarray, is_european: bool) -> np.ndarray:
    months = [x.astype("datetime64[M]") for x in (starts, ends)]
    first, last = (1 + _days(month.astype(DAY), x) for month, x in zip(months, (starts, ends), strict=True))
    last = np.where(is_european | (first >= 30), np.minimum(last, 30), last)
    return (30 * (months[1] - months[0]).astype(int) + last - np.minimum(first, 30)) / 360


_DAY_COUNTS: dict[str, Callable[[np.ndarray, np.ndarray, str | None], np.ndarray]] = {
    "ACT/360": lambda starts, ends, _: _days(starts, ends) / 360,
    "ACT/365F": lambda starts, ends, _: _days(starts, ends) / 365,
    "ACT/ACT": lambda starts, ends, _: _in_calendar_years(ends) - _in_calendar_years(starts),
    "30/360": lambda starts, ends, _: _thirty(starts, ends, is_european=False),
    "30E/360": lambda starts, ends, _: _thirty(starts, ends, is_european=True),
    "BUS/252": lambda starts, ends, calendar: calendar_named(calendar).days_between(starts, ends) / 252,
}
_OTHER_NAMES = {"ACT/365": "ACT/365F", "ACT/365FIXED": "ACT/365F", "ACT/ACTISDA": "ACT/ACT"}


def accruals(dates: Any, day_count: str, start: Any = None) -> np.ndarray:
    """The length in years of the period that ends on each of `dates`.

    Args:
        day_count: "ACT/360", "ACT/365F", "ACT/ACT" (ISDA's), "30/360" (the bond basis), "30E/360" or
            "BUS/252".
        start: That of the first period. The dates of a `schedule` know it.

    >>> import jamc
    >>> jamc.accruals(jamc.schedule("2027-01-15", "2028-01-15", every="6M"), "ACT/360") * 360
    array([181., 184.])
    """
    name = re.sub(r"[\s()]", "", str(day_count).upper()).replace("ACTUAL", "ACT")
    if (name := _OTHER_NAMES.get(name, name)) not in _DAY_COUNTS:
        raise ValueError(f"day_count must be one of {', '.join(_DAY_COUNTS)}, got {day_count!r}")
    dates = Dates(dates)
    ends = dates.to_numpy()
    starts = dates.starts.to_numpy() if start is None else np.append(day_of("start", start), ends)[:-1]
    if (starts[:1] > ends[:1]).any():
        raise ValueError(f"start must be no later than the first date, got {starts[0]} and {ends[0]}")
    return _DAY_COUNTS[name](starts, ends, dates.calendar)
