"""What an expression was on earlier dates: its running total, its last value, and a coupon's fixing."""

from collections.abc import Iterator
from typing import Any

from ..._core.checks import Check, increasing
from ..._core.numerics import Number
from ..._core.pytree import array, pytree
from ..._models.market import SAME_TIME
from ..parts import calendar_checks
from .algebra import Compound


@pytree
class _Fixed(Compound):
    on: Any = array()
    times: Number = array()
    past: Number | None = None

    @property
    def calendar(self) -> Number | None:
        return self.times

    def checks(self) -> Iterator[Check]:
        yield from calendar_checks(self)
        if self.past is None:
            yield Check("past", None, self.times >= 0, "given once one of times is before today")


@pytree
class Sum(_Fixed):
    """The total of `on` over those of `times` so far, the current one included. Before the first it is zero.

    Attributes:
        past: The total over the times before today.

    >>> import jamc
    >>> days = ["2027-03-01", "2027-06-01", "2027-09-01"]
    >>> closes = {"ACME": dict(zip(days, [44.0, 36.0, 43.0]))}
    >>> note = jamc.Contract(jamc.Pay(jamc.Sum(jamc.Spot() - 30.0, days), days))
    >>> {str(x.paid): x.amount for x in jamc.replay(note, "2028-01-03", closes, since=days[0]).payments}
    {'2027-03-01': 14.0, '2027-06-01': 20.0, '2027-09-01': 33.0}
    """


@pytree
class Previous(_Fixed):
    """What `on` was on the last of `times` before the current date. Until there is one, it has no value.

    A period's return is `Spot() / Previous(Spot(), times) - 1`, where `times` begins with the first start.

    Attributes:
        past: What it was on the last of the times before today.

    >>> import jamc
    >>> days = ["2027-03-01", "2027-06-01", "2027-09-01"]
    >>> closes = {"ACME": dict(zip(days, [44.0, 36.0, 43.0]))}
    >>> note = jamc.Contract(jamc.Pay(jamc.Spot() - jamc.Previous(jamc.Spot(), days), days[1:]))
    >>> {str(x.paid): x.amount for x in jamc.replay(note, "2028-01-03", closes, since=days[0]).payments}
    {'2027-06-01': -8.0, '2027-09-01': 7.0}
    """

    def term_checks(self, maturity: Number) -> Iterator[Check]:
        if self.past is None:
            yield Check("times", self.times, (self.times < maturity).any(), "such that one is earlier")


@pytree
class Fixing(Compound):
    """What `on` was on an earlier date: the k-th of `times`, for the k-th of the dates that read it.

    So a coupon fixes on one date and pays on another, even where the next one has fixed by then.

    Attributes:
        past: Its values on the times before today, oldest first. Those already paid may be left out.

    >>> import jamc
    >>> days = ["2027-03-01", "2027-06-01", "2027-09-01"]
    >>> closes = {"ACME": dict(zip(days, [44.0, 36.0, 43.0]))}
    >>> note = jamc.Contract(jamc.Pay(jamc.Fixing(jamc.Spot(), days[:2]), days[1:]))
    >>> {str(x.paid): x.amount for x in jamc.replay(note, "2028-01-03", closes, since=days[0]).payments}
    {'2027-06-01': 44.0, '2027-09-01': 36.0}
    """

    on: Any = array()
    times: Number = array()
    past: Number = array(())

    @property
    def calendar(self) -> Number | None:
        return self.times

    def checks(self) -> Iterator[Check]:
        yield from increasing(self, "times")
        yield from calendar_checks(self)

    def reader_checks(self, dates: Number | None) -> Iterator[Check]:
        if dates is None or len(dates) != len(self.times):
            reads = "is read continuously" if dates is None else f"is read on {len(dates)}"
            raise ValueError(f"{self} needs one time for each date that reads it, and {reads}")
        early_enough = self.times <= dates + SAME_TIME * abs(dates[-1])
        yield Check("times", self.times, early_enough, "no later than the dates that read them")
        fixed = self.times < 0
        given = ((fixed & (dates >= 0)).sum() <= self.past.size) & (self.past.size <= fixed.sum())
        yield Check("past", self.past, given, "given for the times before today that are still to be read")
