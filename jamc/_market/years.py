"""Calendar dates as times."""

import datetime
from typing import Any

import numpy as np

DAYS_IN_A_YEAR = 365
# The day number of the date from which NumPy counts.
EPOCH = datetime.date(1970, 1, 1).toordinal()


def years(dates: Any, as_of: Any) -> Any:
    """The time from `as_of` to each date, on Act/365: negative for a date that is past.

    That is (date - as_of) / 365, in days.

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
    """As `date.toordinal` counts them, in the shape of `dates`."""
    # NumPy takes longer to find the shape of a long list than it takes to read the dates.
    is_flat = isinstance(dates, list | tuple) and all(
        issubclass(kind, str | datetime.date | np.datetime64 | int | float) for kind in set(map(type, dates))
    )
    if is_flat:
        return np.array([_day(name, date) for date in dates], int)
    try:
        given = np.asarray(dates)
    except ValueError:
        raise ValueError(f"{name} must be one list of dates; join several as [start, *dates]") from None
    if given.dtype.kind != "M":
        entries = given.ravel().tolist() if given.dtype.kind == "U" else given.flat
        return np.array([_day(name, date) for date in entries], int).reshape(given.shape)
    # If any is missing or out of range, then so is one of these.
    for extreme in (given.min(), given.max()) if given.size else ():
        _day(name, extreme)
    return np.asarray(given.astype("datetime64[D]").astype(int) + EPOCH)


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
