"""The length of a period, by the conventions of section 4.16 of the 2006 ISDA Definitions."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .calendars import DAY, calendar_named, end_of_month, year_of
from .dates import Dates, day_of


def _days(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return (ends - starts).astype(int)


def _in_calendar_years(dates: np.ndarray) -> np.ndarray:
    years = dates.astype("datetime64[Y]")
    first, next_first = years.astype(DAY), (years + 1).astype(DAY)
    return year_of(dates) - 2000 + _days(first, dates) / _days(first, next_first)


def _icma(starts: np.ndarray, ends: np.ndarray, dates: Dates) -> np.ndarray:
    """A regular period is its months over 12. A stub is its share, in days, of each one that it overlaps."""
    if (frequency := dates.frequency) is None or frequency.every.unit != "M":
        raise ValueError("ACT/ACT ICMA needs the dates of a schedule in months or years, or a slice of them")
    regular = frequency.rolled(frequency.regular_dates())[:: frequency.direction]
    if (starts < regular[0]).any():
        raise ValueError(f"on ACT/ACT ICMA start must be no earlier than {regular[0]}, got {starts[0]}")
    periods = np.interp(np.stack([starts, ends]).astype(int), regular.astype(int), np.arange(len(regular)))
    return (periods[1] - periods[0]) * frequency.every.length / 12


def _day_of_month(dates: np.ndarray) -> np.ndarray:
    return 1 + _days(dates.astype("datetime64[M]").astype(DAY), dates)


def _ends_february(dates: np.ndarray) -> np.ndarray:
    return (dates == end_of_month(dates)) & (_day_of_month(dates) < 30)


def _thirty(starts: np.ndarray, ends: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Months of 30 days, from the day `first` of one to the day `last` of another."""
    months = (ends.astype("datetime64[M]") - starts.astype("datetime64[M]")).astype(int)
    return (30 * months + last - first) / 360


def _bond_basis(starts: np.ndarray, ends: np.ndarray, _: Dates) -> np.ndarray:
    first, last = np.minimum(_day_of_month(starts), 30), _day_of_month(ends)
    return _thirty(starts, ends, first, np.where(first == 30, np.minimum(last, 30), last))


def _thirty_us(starts: np.ndarray, ends: np.ndarray, _: Dates) -> np.ndarray:
    """The bond basis, but a period from the end of February counts from its 30th, and to it a year on."""
    first = np.where(_ends_february(starts), 30, np.minimum(_day_of_month(starts), 30))
    last = np.where(_ends_february(starts) & _ends_february(ends), 30, _day_of_month(ends))
    return _thirty(starts, ends, first, np.where(first == 30, np.minimum(last, 30), last))


def _eurobond_basis(starts: np.ndarray, ends: np.ndarray, _: Dates) -> np.ndarray:
    return _thirty(starts, ends, np.minimum(_day_of_month(starts), 30), np.minimum(_day_of_month(ends), 30))


def _thirty_e_isda(starts: np.ndarray, ends: np.ndarray, dates: Dates) -> np.ndarray:
    """The last day of every month is its 30th, but for a termination date in February."""
    whole = ends if dates.frequency is None else dates.frequency.rolled(dates.frequency.unadjusted())
    first = np.where(_ends_february(starts), 30, np.minimum(_day_of_month(starts), 30))
    last = np.where(_ends_february(ends) & (ends != whole[-1:]), 30, np.minimum(_day_of_month(ends), 30))
    return np.where(starts == ends, 0.0, _thirty(starts, ends, first, last))


_DAY_COUNTS: dict[str, Callable[[np.ndarray, np.ndarray, Dates], np.ndarray]] = {
    "ACT/360": lambda starts, ends, _: _days(starts, ends) / 360,
    "ACT/365F": lambda starts, ends, _: _days(starts, ends) / 365,
    "ACT/ACT": lambda starts, ends, _: _in_calendar_years(ends) - _in_calendar_years(starts),
    "ACT/ACT ICMA": _icma,
    "30/360": _bond_basis,
    "30/360 US": _thirty_us,
    "30E/360": _eurobond_basis,
    "30E/360 ISDA": _thirty_e_isda,
    "BUS/252": lambda starts, ends, dates: calendar_named(dates.calendar).days_between(starts, ends) / 252,
}
# By their spellings in capitals, with no spaces or brackets.
_NAMES = {name.replace(" ", ""): name for name in _DAY_COUNTS} | {
    "ACT/365": "ACT/365F",
    "ACT/365FIXED": "ACT/365F",
    "ACT/ACTISDA": "ACT/ACT",
    "ACT/ACTISMA": "ACT/ACT ICMA",
    "30/360BONDBASIS": "30/360",
    "30U/360": "30/360 US",
    "30E/360EUROBONDBASIS": "30E/360",
}


def accruals(dates: Any, day_count: str, start: Any = None) -> np.ndarray:
    """The length in years of the period that ends on each of `dates`.

    Args:
        day_count: "ACT/360", "ACT/365F", "ACT/ACT" (ISDA's), "ACT/ACT ICMA", "30/360" (the bond basis),
            "30/360 US", "30E/360", "30E/360 ISDA" or "BUS/252".
        start: That of the first period. The dates of a `schedule` know it.

    >>> import jamc
    >>> jamc.accruals(jamc.schedule("2027-01-15", "2028-01-15", every="6M"), "ACT/360") * 360
    array([181., 184.])
    """
    spelling = re.sub(r"[\s()]", "", str(day_count).upper()).replace("ACTUAL", "ACT")
    if spelling not in _NAMES:
        raise ValueError(f"day_count must be one of {', '.join(_DAY_COUNTS)}, got {day_count!r}")
    dates = Dates(dates)
    ends = dates.to_numpy()
    starts = dates.starts.to_numpy() if start is None else np.append(day_of("start", start), ends)[:-1]
    if (starts[:1] > ends[:1]).any():
        raise ValueError(f"start must be no later than the first date, got {starts[0]} and {ends[0]}")
    return _DAY_COUNTS[_NAMES[spelling]](starts, ends, dates)
