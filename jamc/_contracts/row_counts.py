"""How many rows a contract's calendars need.

Times are traced and sizes are not. So that a daily exercise and a daily count share their rows, the distinct
times are counted when the contract is made, and the timeline keeps room for that many.
"""

import math
from collections.abc import Iterator, Sequence

from .._core.checks import Check, is_traced, namespace
from .._core.numerics import Number
from .._models.market import SAME_TIME

# Dates for the clauses, and further rows for the fixings.
RowCounts = tuple[int, int]

# The counts are rounded up to multiples of this, so that moving a few dates seldom compiles anew.
_BLOCK = 32
# A contract on dates sheds no rows below these counts.
_FEWEST_SHED = (16, 64)
# Stricter than the timeline is, so that this count is never the smaller.
_SAME_TIME = SAME_TIME / 4


def unshared_rows(dates: Sequence[Number], fixings: Sequence[Number]) -> RowCounts:
    return sum(map(len, dates)), sum(map(len, fixings))


def needed_rows(dates: Sequence[Number], fixings: Sequence[Number], is_exact: bool) -> RowCounts | None:
    """`None` if every time gets a place of its own. An exact count leaves no spare row."""
    most, block = unshared_rows(dates, fixings), 1 if is_exact else _BLOCK
    if sum(most) <= block or any(map(is_traced, (*dates, *fixings))):
        return None
    for_dates, for_fixings = (-(-int(count) // block) * block for count in _distinct(dates, fixings))
    counts = min(most[0], for_dates), min(most[1], for_fixings)
    return None if counts == most else counts


def rolling_rows(dates: Sequence[Number], fixings: Sequence[Number], since: float) -> RowCounts:
    """For a contract on dates: enough for its times from `since` on, in counts that seldom change.

    While they stay the same nothing compiles anew, and each date keeps its random numbers from day to day.
    """
    in_all, left = _distinct(dates, fixings), _distinct(dates, fixings, since)
    for_dates, for_fixings = (
        min(int(whole), max(_two_digits(int(needed)), fewest)) if needed else 0
        for whole, needed, fewest in zip(in_all, left, _FEWEST_SHED, strict=True)
    )
    return for_dates, for_fixings


def _two_digits(count: int) -> int:
    """Rounded up to two binary digits."""
    step = 1 << max(count.bit_length() - 2, 0)
    return -(-count // step) * step


def row_count_checks(
    dates: Sequence[Number], fixings: Sequence[Number], counts: RowCounts | None
) -> Iterator[Check]:
    if counts is not None:
        for_dates, for_fixings = _distinct(dates, fixings, 0.0)
        fits = (for_dates <= counts[0]) & (for_fixings <= counts[1])
        yield Check(
            "clauses", None, fits, "on dates that coincide as they did when it, or its boundary, was made"
        )


def _distinct(
    dates: Sequence[Number], fixings: Sequence[Number], since: float = -math.inf
) -> tuple[Number, Number]:
    xp = namespace(*dates, *fixings)
    of_dates, of_all = (xp.sort(xp.concatenate([*map(xp.asarray, x)])) for x in (dates, (*dates, *fixings)))
    slack = _SAME_TIME * abs(of_dates[-1])
    for_dates, for_all = (1 + ((xp.diff(x) > slack) & (x[:-1] >= since)).sum() for x in (of_dates, of_all))
    return for_dates, for_all - for_dates
