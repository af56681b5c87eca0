"""Lists of dates that know their calendar, and the schedules that make them."""

import datetime
from collections.abc import Iterator
from typing import Any

import numpy as np

from .calendars import DAY, FIRST_YEAR, LAST_YEAR, Tenor, as_date, calendar_named, end_of_month, plus, year_of
from .years import day_numbers

# Of one list of times or dates. Twenty years of every day are within it.
MAX_TIMES = 8192
STUBS = ("short_last", "long_last", "short_first", "long_first")

_EPOCH = datetime.date(1970, 1, 1).toordinal()


class Day(datetime.date):
    """One of some `Dates`, which keeps their calendar."""

    calendar: str | None = None

    def __repr__(self) -> str:
        return repr(self.isoformat())


class Dates:
    """Dates in increasing order, for the `times` of a clause or an observable. A slice is `Dates` too.

    Attributes:
        calendar: That whose business days a lag counts, as for `schedule`.

    >>> import jamc
    >>> jamc.Dates(["2027-12-22", "2027-12-23"], calendar="XNYS").shifted("1B")
    Dates(['2027-12-23', '2027-12-27'], calendar='XNYS')
    """

    def __init__(self, dates: Any, calendar: str | None = None) -> None:
        entries = list(dates) if isinstance(dates, list | tuple) else [dates]
        calendars = {x.calendar for x in entries if isinstance(x, Day | Dates)} - {None}
        if calendar is None and len(calendars) > 1:
            raise ValueError(
                f"dates of the calendars {sorted(map(str, calendars))} need a calendar= of their own"
            )
        self.calendar: str | None = calendar or next(iter(calendars), None)
        calendar_named(self.calendar)
        if len(entries) > MAX_TIMES or np.size(dates) > MAX_TIMES:
            raise _too_many()
        self._days: np.ndarray = (
            dates._days if isinstance(dates, Dates) else np.atleast_1d(days_of("dates", dates))
        )
        if self._days.ndim > 1:
            raise ValueError("dates must be one list; join several as [start, *dates]")
        for place in np.flatnonzero(np.diff(self._days).astype(int) <= 0)[:1]:
            raise ValueError(f"dates must increase, but {self._days[place + 1]} follows {self._days[place]}")
        self._start: np.datetime64 | None = getattr(dates, "_start", None)
        self._text: str | None = getattr(dates, "_text", None) if calendar is None else None

    @property
    def starts(self) -> "Dates":
        """Where the period that ends on each date begins. The first is the schedule's start."""
        if self._start is None:
            raise ValueError("only the dates of a schedule have a start; write [start, *dates[:-1]]")
        return self._with(np.append(self._start, self._days)[:-1], None, ".starts")

    def shifted(self, by: str) -> "Dates":
        """Each moved by a tenor, as "-2B" for a fixing ahead of its period."""
        return Dates(self._with(self.moved("by", by), None, f".shifted({by!r})"))

    def moved(self, field: str, by: Any, sign: int = 1) -> np.ndarray:
        """On a calendar, a move of days or months goes on to a business day. Some dates may then meet."""
        (length, unit), calendar = Tenor.of(field, by), calendar_named(self.calendar)
        if unit == "B":
            return calendar.advanced(self._days, sign * length)
        days = plus(self._days, sign * length, unit)
        return (
            calendar.rolled(days, "preceding" if sign * length < 0 else "following")
            if self.calendar
            else days
        )

    def to_numpy(self) -> np.ndarray:
        return self._days.copy()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if dtype is not None and np.dtype(dtype).kind in "iuf":
            raise TypeError("dates are not numbers; years(dates, as_of) gives their times")
        return self.to_numpy() if dtype is None else self._days.astype(dtype)

    def __len__(self) -> int:
        return len(self._days)

    def __iter__(self) -> Iterator[Day]:
        return (self[place] for place in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, slice):
            day = Day.fromordinal(as_date(self._days[index]).toordinal())
            day.calendar = self.calendar
            return day
        first, _, step = index.indices(len(self))
        if step < 0:
            raise ValueError("dates must increase, so a slice of them cannot step back")
        earlier = first - step
        start = self._days[earlier] if 0 <= earlier < len(self) else self._start if earlier == -1 else None
        limits = (index.start, index.stop, *([] if index.step is None else [index.step]))
        return self._with(
            self._days[index], start, f"[{':'.join('' if x is None else str(x) for x in limits)}]"
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Dates) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)

    @property
    def identity(self) -> tuple[bytes, str | None]:
        return self._days.tobytes(), self.calendar

    def __repr__(self) -> str:
        """A term sheet's text for them."""
        calendar = "" if self.calendar is None else f", calendar={self.calendar!r}"
        return self._text or f"Dates({self._days.astype(str).tolist()}{calendar})"

    def __str__(self) -> str:
        if len(self) > 2:
            return f"{len(self)} dates from {self._days[0]} to {self._days[-1]}"
        return " and ".join(map(str, self._days)) or "no dates"

    def _with(self, days: np.ndarray, start: np.datetime64 | None, operation: str) -> "Dates":
        dates = object.__new__(Dates)
        vars(dates).update(calendar=self.calendar, _days=days, _start=start, _text=None)
        # A long chain of operations is better written as the dates that it leaves.
        if self._text and len(self._text) < 200:
            dates._text = self._text + operation
        return dates


def days_of(field: str, dates: Any) -> np.ndarray:
    """One date or a list of them, in any form that `years` takes."""
    if isinstance(dates, Dates):
        return dates.to_numpy()
    days = (day_numbers(field, dates).astype(int) - _EPOCH).astype(DAY)
    if days.size and not FIRST_YEAR <= year_of(days).min() <= year_of(days).max() <= LAST_YEAR:
        raise ValueError(f"{field} must be in the years {FIRST_YEAR} to {LAST_YEAR}")
    return days


def day_of(field: str, date: Any) -> np.datetime64:
    if (days := days_of(field, date)).ndim:
        raise ValueError(f"{field} must be one date, got a list")
    return days.flat[0]


def schedule(
    start: Any,
    end: Any,
    every: str,
    calendar: str | None = None,
    *,
    roll: str = "following",
    stub: str | None = None,
    end_of_month: bool = False,
) -> Dates:
    """The dates `start` + k `every` for k = 1, 2, ... up to `end`, each rolled to a business day.

    Args:
        every: So many days, weeks, months or years, as "3M"; or business days, as "1B".
        calendar: A financial calendar of the `holidays` package, as "XNYS"; several, as "XNYS+XLON"; or
            "weekdays". With none no date is rolled, and business days are the weekdays.
        roll: "following", "modified_following", "preceding", "modified_preceding" or "unadjusted".
        stub: With one, `end` is always a date, and the odd period is "short_last", "long_last", "short_first"
            or "long_first". For the last two, the dates count back from `end`.
        end_of_month: If they count in months from the end of one, whether all are on the last day of theirs.

    >>> import jamc
    >>> list(jamc.schedule("2027-01-04", "2028-01-04", every="6M", calendar="XNYS"))
    ['2027-07-06', '2028-01-04']
    """
    first, last, tenor = day_of("start", start), day_of("end", end), Tenor.of("every", every)
    business = calendar_named(calendar)
    if tenor.length < 1:
        raise ValueError(f"every must be positive, got {every!r}")
    if stub is not None and stub not in STUBS:
        raise ValueError(f"stub must be one of {', '.join(map(repr, STUBS))}, got {stub!r}")
    if last <= first:
        raise ValueError(f"end must be after start, got {last} and {first}")
    days = _unadjusted(first, last, tenor, calendar, stub, bool(end_of_month))
    rolled = business.rolled(np.append(first, days), roll)
    begin, days = (rolled[0], np.unique(rolled[1:])) if calendar else (first, days)
    # Each business day after a holiday counts, though the start has rolled to the first of them.
    begin = first if days.size and days[0] <= begin else begin
    if not (days := days[days > begin]).size:
        raise ValueError(f"no date falls every {every} after {first} and by {last}; give a stub")
    if len(days) > MAX_TIMES:
        raise _too_many()
    options = {
        "calendar": calendar,
        "roll": roll != "following" and roll,
        "stub": stub,
        "end_of_month": end_of_month,
    }
    given = "".join(f", {name}={value!r}" for name, value in options.items() if value)
    dates = Dates([], calendar)._with(days, begin, "")
    dates._text = f"schedule('{first}', '{last}', every={every!r}{given})"
    return dates


def _unadjusted(
    first: np.datetime64,
    last: np.datetime64,
    tenor: Tenor,
    calendar: str | None,
    stub: str | None,
    to_month_end: bool,
) -> np.ndarray:
    is_backward = stub in ("short_first", "long_first")
    anchor, sign = (np.asarray(last), -1) if is_backward else (np.asarray(first), 1)
    if tenor.unit == "B":
        between = np.arange(first + 1 - is_backward, last + 1 - is_backward)
        steps = between[calendar_named(calendar).is_open(between)][::sign][tenor.length - 1 :: tenor.length]
    else:
        most = (last - first).astype(int) // (tenor.length * (28 if tenor.unit == "M" else 1))
        steps = plus(anchor, sign * tenor.length * np.arange(1, most + 1), tenor.unit)
        if to_month_end and tenor.unit == "M" and anchor == end_of_month(anchor):
            steps = end_of_month(steps)
    steps = steps[(first <= steps) & (steps <= last)]
    if stub is None:
        return steps
    is_regular = steps.size and steps[-1] in (first, last)
    inside = steps[:-1] if is_regular or stub.startswith("long") else steps
    return np.append(inside[::sign], last)


def _too_many() -> ValueError:
    return ValueError(f"a list may have {MAX_TIMES:,} dates")
