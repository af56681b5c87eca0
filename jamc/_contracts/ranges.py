"""Payoffs that depend on whether the spot is inside a range."""

import math
from collections.abc import Iterator
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from .._checks import Check
from .._models.market import Market
from .._numerics import Number
from .._pytree import Parameters, pytree
from .observables import Observable, Spot, require_observable
from .payout import Claim, Jumps, Payout, require_payoff
from .schedule import Schedule


@pytree
class _Range(Parameters):
    payoff: Claim
    lower: Number | None = None
    upper: Number | None = None
    on: Observable = Spot()

    watches_levels: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        for field, unbounded in (("lower", -math.inf), ("upper", math.inf)):
            if isinstance(bound := getattr(self, field), float) and bound == unbounded:
                object.__setattr__(self, field, None)

    def checks(self) -> Iterator[Check]:
        require_payoff("payoff", self.payoff)
        require_observable("on", self.on)
        if self.lower is not None and self.upper is not None:
            yield Check("lower", self.lower, self.lower < self.upper, "below upper")

    def payout(self, market: Market, schedule: Schedule) -> Payout:
        inner, watched = self.payoff.payout(market, schedule), self.on.observe(market, schedule)
        inner_jumps = inner.jumps or Jumps((), lambda _: (inner.amount, True))
        bounds = ((1, self.lower), (-1, self.upper))
        margins = tuple(watched.trigger(sign * (watched.value - at)) for sign, at in bounds if at is not None)

        def settle(triggers: tuple[Array, ...]) -> tuple[Array, Array | bool]:
            inside = jnp.ones(watched.value.shape, bool)
            for margin in triggers[: len(margins)]:
                inside &= margin >= 0
            return self._restrict(*inner_jumps.settle(triggers[len(margins) :]), inside, schedule)

        jumps = Jumps(margins + inner_jumps.triggers, settle)
        return Payout.jumping(jumps, inner.observed.along_with(watched))

    def _restrict(
        self, amount: Array, survives: Array | bool, inside: Array, schedule: Schedule
    ) -> tuple[Array, Array | bool]:
        raise NotImplementedError


@pytree
class Within(_Range):
    """Pays `payoff` only if lower <= on <= upper when exercised. Either bound may be left out."""

    def _restrict(
        self, amount: Array, survives: Array | bool, inside: Array, schedule: Schedule
    ) -> tuple[Array, Array | bool]:
        return jnp.where(inside, amount, 0.0), survives


@pytree
class KnockOut(_Range):
    """Dies, before any exercise, on the first date when `on` is outside [lower, upper].

    Either bound may be left out. Today is such a date only under `American`.
    """

    def _restrict(
        self, amount: Array, survives: Array | bool, inside: Array, schedule: Schedule
    ) -> tuple[Array, Array | bool]:
        watched = schedule.fixes.at[0].set(schedule.continuous)
        alive = inside | ~watched[:, None]
        return jnp.where(alive, amount, 0.0), survives & alive
