"""Payoffs that die, or come alive, when an observable leaves a range."""

import functools
from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import ClassVar

from ..._core.checks import Check, non_negative
from ..._core.numerics import Number
from ..._core.pytree import array, pytree, static
from ..._models.market import Market
from ..expressions.algebra import Comparison, Condition
from ..parts import calendar_checks, has_delta, hidden_expression, require_one_watch
from ..past import UNSTATED, as_number, truth_check
from ..protocols import Barrier, Payout
from ..schedule import Schedule
from .ranges import Range


@pytree
class BarrierPayoff(Range):
    _: KW_ONLY
    times: Number | None = array(None)
    continuous: bool = static(False)
    rebate: Number | None = None

    takes_operands: ClassVar[bool] = True

    @property
    def calendar(self) -> Number | None:
        return self.times

    @property
    def lacks_times(self) -> bool:
        return self.times is None and not self.continuous

    @property
    def watches_levels(self) -> bool:
        return self.times is None and not has_delta(self.on)

    @property
    def breach(self) -> Condition | None:
        """That `on` is outside the range; `None` if it has no bound."""
        sides = (("<", self.lower), (">", self.upper))
        outside: list[Condition] = [Comparison(self.on, sign, at) for sign, at in sides if at is not None]
        return functools.reduce(Condition.__or__, outside) if outside else None

    def is_bridged(self, american: bool) -> bool:
        return self.times is None and super().is_bridged(american or self.continuous)

    def checks(self) -> Iterator[Check]:
        yield from super().checks()
        yield from calendar_checks(self)
        require_one_watch(self)
        if self.rebate is not None:
            yield from non_negative(self, "rebate")


@pytree
class KnockOut(BarrierPayoff):
    """Pays `payoff`, but dies once `on` is seen outside [lower, upper]. Either bound may be left out.

    On a date the barrier comes before exercise. An `American` holder exercises just before a hit, unless
    the market jumps across the barrier without warning.

    Attributes:
        times: When the barrier is watched; today only if 0 is listed. Earlier times are taken as survived.
            By default it is watched on the exercise schedule's dates, and under `American` continuously.
        continuous: Watch it at all times from today on, under any exercise schedule.
        rebate: Paid at the hit.

    >>> import jamc
    >>> days = ["2027-03-01", "2027-06-01", "2027-09-01"]
    >>> closes = {"ACME": dict(zip(days, [44.0, 36.0, 43.0]))}
    >>> note = jamc.Contract(jamc.Pay(jamc.KnockOut(jamc.Call(40.0), 38.0, times=days, rebate=1.0), days[2:]))
    >>> {str(x.paid): x.amount for x in jamc.replay(note, "2028-01-03", closes, since=days[0]).payments}
    {'2027-06-01': 1.0}
    """

    def payout(self, market: Market, schedule: Schedule) -> Payout:
        inner, (observed, edges) = self.payoff.payout(market, schedule), self._edges(market, schedule)
        if self.continuous and not (schedule.continuous or has_delta(self.on)):
            raise ValueError(
                f"a continuous barrier cannot follow {type(self.on).__name__} between dates; give times"
            )
        bridged = self.is_bridged(schedule.continuous)
        watched = observed.once_ready(schedule.watches(self.times, bridged))
        barriers = tuple(Barrier(edge, watched, bridged, self.rebate) for edge in edges)
        jumps = inner.any_jumps._replace(barriers=barriers + inner.any_jumps.barriers)
        return Payout.jumping(jumps, inner.observed.along_with(observed._replace(ready=None)))


@pytree
class KnockIn(BarrierPayoff):
    """Pays `payoff` only once `on` has been seen outside [lower, upper]. It is watched as a `KnockOut` is.

    Attributes:
        rebate: Paid at maturity if it never knocked in.
        past: Whether it knocked in before today. Left out, it did not, with a warning if any of `times`
            is past.

    >>> import jamc
    >>> days = ["2027-03-01", "2027-06-01", "2027-09-01"]
    >>> closes = {"ACME": dict(zip(days, [44.0, 36.0, 43.0]))}
    >>> note = jamc.Contract(jamc.Pay(jamc.KnockIn(jamc.Call(40.0), lower=38.0, times=days), days))
    >>> {str(x.paid): x.amount for x in jamc.replay(note, "2028-01-03", closes, since=days[0]).payments}
    {'2027-09-01': 3.0}
    """

    _: KW_ONLY
    past: Number = UNSTATED

    is_expression: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "past", as_number(self.past))
        super().__post_init__()

    def checks(self) -> Iterator[Check]:
        yield from super().checks()
        yield truth_check(self)

    def payout(self, market: Market, schedule: Schedule) -> Payout:
        raise hidden_expression(self)
