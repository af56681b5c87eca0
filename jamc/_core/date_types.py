"""Dates and durations given in place of years, which NumPy would cast to counts of days or nanoseconds."""

import datetime
from typing import Any

import numpy as np

FROM_DATES = "years(dates, as_of) gives times from dates, and resolve(contract, as_of) all of a contract's"

_DURATIONS = datetime.timedelta | np.timedelta64


def date_in(value: Any) -> Any:
    """The first date or duration in a number, a nested list or an array; `None` if there is none."""
    if isinstance(value, float):
        return None
    # A period of pandas has no base class in common with the other dates.
    is_period = hasattr(value, "freqstr") and hasattr(value, "ordinal")
    if is_period or isinstance(value, datetime.date | datetime.timedelta):
        return value
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if isinstance(value, np.ndarray | np.generic):
        # A count of whole years is cast to just what it means.
        if value.dtype.kind in "mM" and value.dtype != "timedelta64[Y]":
            return next(iter(value.flat), None)
        value = list(value.flat) if value.dtype == object else ()
    entries = map(date_in, value) if isinstance(value, list | tuple) else ()
    return next((date for date in entries if date is not None), None)


def refuse_dates(field: str, value: Any) -> None:
    if (date := date_in(value)) is None:
        return
    if isinstance(date, _DURATIONS):
        remedy = "times are in years, so divide a duration by numpy.timedelta64(365, 'D')"
    else:
        remedy = FROM_DATES
    raise ValueError(f"{field} must be a number, got {date!r}; {remedy}")
