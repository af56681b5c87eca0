"""Calendar dates as times."""

import datetime
from typing import Any

import numpy as np

DAYS_IN_A_YEAR = 365


def years(dates: Any, as_of: Any) -> Any:
    """The time from `as_of` to each date, on Act/365: negative for a date that is past.

    Dates are `datetime.date`, ISO text, or NumPy or pandas dates; one, or a list or array of them. A time of
    day is ignored. `schedule` makes such lists.

    >>> import jamc
    >>> jamc.years(["2027-03-18", "2028-01-04"], as_of="2027-01-04")
    array([0.2, 1. ])
    """
    today = day_numbers("as_of", as_of)
    if today.ndim:
        raise ValueError(f"as_of must be one date, got {as_of!r}")
    times = (day_numbers("dates", dates) - today) / DAYS_IN_A_YEAR
    return times if np.ndim(times) else float(times)


def day_numbers(name: str, dates: Any) -> np.ndarray:
    given = np.asarray(dates)
    return np.reshape([_day(name, date) for date in given.flat], given.shape)


def _day(name: str, given: Any) -> int:
    date = given
    try:
        if isinstance(date, str):
            date = datetime.datetime.fromisoformat(date.strip())
        elif isinstance(date, np.datetime64) and np.datetime_data(date.dtype)[0] not in ("Y", "M"):
            date = date.astype("datetime64[D]").item()
        # The missing date of pandas is a `date` too, and the only one that differs from itself.
        if isinstance(date, datetime.date) and date == date:
            return date.toordinal()
    except ValueError:
        pass
    shown = given.item() if isinstance(given, np.number | np.str_) else given
    raise ValueError(
        f"{name} must be dates, such as '2027-01-04' or datetime.date(2027, 1, 4), got {shown!r}"
    )
