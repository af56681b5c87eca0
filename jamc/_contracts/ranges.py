"""Payoffs that depend on whether an observable is inside a range."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY

import jax.numpy as jnp
from jax import Array

from .._checks import Check
from .._models.market import Market
from .._numerics import Number
from .._pytree import array, pytree, static
from .edges import Edge, Side
from .observables import Observable, Observed, Spot, has_delta, require_observable
from .parts import Part, calendar_checks
from .payout import Barrier, Claim, Payout, require_payoff
from .schedule import Schedule


@pytree
class _Range(Part):
    payoff: Claim
    lower: Number | None = None
    upper: Number | None = None
    on: Observable = Spot()

    def __post_init__(self) -> None:
        super().__post_init__()
        for field, unbounded in (("lower", -math.inf), ("upper", math.inf)):
            if isinstance(bound := getattr(self, field), float) and bound == unbounded:
                object.__setattr__(self, field, None)

    @property
    def watches_levels(self) -> bool:
        return not has_delta(self.on)

    def is_bridged(self, american: bool) -> bool:
        return american and has_delta(self.on)

    def checks(self) -> Iterator[Check]:
        require_payoff("payoff", self.payoff)
        require_observable("on", self.on)
        if self.lower is not None and self.upper is not None:
            yield Check("lower", self.lower, self.lower < self.upper, "below upper")

    def _edges(self, market: Market, schedule: Schedule) -> tuple[Observed, tuple[Edge, ...]]:
        """`on`, and an edge for each bound whose margin is negative outside it."""
        observed = self.on.observe(market, schedule)
        side, bounds = Side.of(self.on, observed, market), ((1, self.lower), (-1, self.upper))
        return observed, tuple(side.less(Side.level(at)).times(sign) for sign, at in bounds if at is not None)


@pytree
class Within(_Range):
    """Pays `payoff` only if lower <= on <= upper when exercised. Either bound may be left out."""

    def payout(self, market: Market, schedule: Schedule) -> Payout:
        inner, (observed, edges) = self.payoff.payout(market, schedule), self._edges(market, schedule)
        jumps = inner.any_jumps

        def amount(margins: tuple[Array, ...]) -> Array:
            paid = jumps.amount(margins[len(edges) :])
            for margin in margins[: len(edges)]:
                paid = jnp.where(margin >= 0, paid, 0.0)
            return paid

        restricted = jumps._replace(amount=amount, edges=edges + jumps.edges)
        return Payout.jumping(restricted, inner.observed.along_with(observed))


@pytree
class KnockOut(_Range):
    """Dies the first time that `on` is seen outside [lower, upper]. Either bound may be left out.

    On a date the barrier comes before exercise. An `American` holder exercises just before a hit, unless
    the market jumps across the barrier without warning.

    Attributes:
        times: When the barrier is watched; today only if 0 is listed. Earlier times are taken as survived.
            By default it is watched on the exercise schedule's dates, and under `American` continuously.
        continuous: Watch it at all times from today on, under any exercise schedule.
    """

    _: KW_ONLY
    times: Number | None = array(None)
    continuous: bool = static(False)

    @property
    def calendar(self) -> Number | None:
        return self.times

    @property
    def watches_levels(self) -> bool:
        return self.times is None and not has_delta(self.on)

    def is_bridged(self, american: bool) -> bool:
        return self.times is None and super().is_bridged(american or self.continuous)

    def checks(self) -> Iterator[Check]:
        yield from super().checks()
        yield from calendar_checks(self)
        if self.continuous not in (True, False):
            raise ValueError(f"continuous must be True or False, got {self.continuous!r}")
        if self.continuous and self.times is not None:
            raise ValueError("a barrier is watched on times or is continuous; give only one of them")

    def payout(self, market: Market, schedule: Schedule) -> Payout:
        inner, (observed, edges) = self.payoff.payout(market, schedule), self._edges(market, schedule)
        if self.continuous and not (schedule.continuous or has_delta(self.on)):
            raise ValueError(
                f"a continuous barrier cannot follow {type(self.on).__name__} between dates; give times"
            )
        bridged = self.is_bridged(schedule.continuous)
        if bridged:
            watched = jnp.ones_like(schedule.fixes)
        elif self.times is None:
            watched = schedule.fixes.at[0].set(schedule.continuous)
        else:
            watched = schedule.fixes_on(self.times)
        barriers = tuple(Barrier(edge, observed.once_ready(watched), bridged) for edge in edges)
        jumps = inner.any_jumps._replace(barriers=barriers + inner.any_jumps.barriers)
        return Payout.jumping(jumps, inner.observed.along_with(observed._replace(ready=None)))
