"""What a condition did on earlier dates: whether it ever held, and how often."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from ..._core.checks import Check, require_count
from ..._core.numerics import Number
from ..._core.pytree import array, pytree, static
from ..parts import MAX_DATES, calendar_checks, require_one_watch
from ..past import UNSTATED, as_number, surplus_past, truth_check
from .algebra import Compound, Condition, require_condition


@pytree
class Ever(Condition):
    """True from the first time that `condition` is seen to hold.

    Attributes:
        times: When it is watched; today only if 0 is listed.
        continuous: Watch it at all times from today on. It must compare prices, or join such comparisons
            with `|`.
        past: Whether it held before today. Left out, it did not, with a warning if any of `times` is past.

    >>> import jamc
    >>> days = ["2027-03-01", "2027-06-01", "2027-09-01"]
    >>> closes = {"ACME": dict(zip(days, [44.0, 36.0, 43.0]))}
    >>> note = jamc.Contract(jamc.Pay(5.0, days, when=jamc.Ever(jamc.Spot() < 40.0, days)))
    >>> {str(x.paid): x.amount for x in jamc.replay(note, "2028-01-03", closes, since=days[0]).payments}
    {'2027-06-01': 5.0, '2027-09-01': 5.0}
    """

    condition: Condition
    times: Number | None = array(None)
    continuous: bool = static(False)
    past: Number = UNSTATED

    def __post_init__(self) -> None:
        require_condition("the first argument of Ever", self.condition)
        object.__setattr__(self, "past", as_number(self.past))
        super().__post_init__()

    @property
    def calendar(self) -> Number | None:
        return self.times

    @property
    def lacks_times(self) -> bool:
        return self.times is None and not self.continuous

    @property
    def watches_levels(self) -> bool:
        return self.times is None

    def is_bridged(self, american: bool) -> bool:
        return self.times is None and (american or self.continuous) and self.condition.can_bridge(True)

    def checks(self) -> Iterator[Check]:
        require_one_watch(self)
        yield from calendar_checks(self)
        yield truth_check(self)


@pytree
class Count(Compound):
    """On how many of `times` so far `condition` held, the current one included.

    A soft call on 20 of 30 days is `Count(Spot() >= 130.0, daily, window=30) >= 20`.

    Attributes:
        window: Count only among the last so many.
        past: Whether it held on each of the times before today, oldest first. With a window, that many of
            the latest are enough. Without one, more than there are such times are refused.

    >>> import jamc
    >>> days = ["2027-03-01", "2027-06-01", "2027-09-01"]
    >>> closes = {"ACME": dict(zip(days, [44.0, 36.0, 43.0]))}
    >>> note = jamc.Contract(jamc.Pay(jamc.Count(jamc.Spot() >= 40.0, days), days))
    >>> {str(x.paid): x.amount for x in jamc.replay(note, "2028-01-03", closes, since=days[0]).payments}
    {'2027-03-01': 1.0, '2027-06-01': 1.0, '2027-09-01': 2.0}
    """

    condition: Condition
    times: Number = array()
    window: int | None = static(None)
    past: Number = array(())

    signed: ClassVar[bool] = False
    is_stepwise: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require_condition("the first argument of Count", self.condition)
        object.__setattr__(self, "past", as_number(self.past))
        super().__post_init__()

    @property
    def calendar(self) -> Number | None:
        return self.times

    def checks(self) -> Iterator[Check]:
        if self.window is not None:
            require_count("window", self.window, 1, MAX_DATES)
        yield from calendar_checks(self)
        yield truth_check(self)
        given = ((self.times < 0).sum() <= self.past.size) | (self.past.size >= (self.window or np.inf))
        yield Check("past", self.past, given, "given for every fixing in times that is before today")
        if self.window is None:
            listed = (self.times < 0).sum()
            fits = (listed == 0) | (self.past.size <= listed)
            yield Check("past", self.past, fits, "no longer than the fixings in times that are before today")

    def doubts(self) -> Iterator[str]:
        if self.window is not None:
            yield from surplus_past(self, self.window)
