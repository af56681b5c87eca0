"""Payoffs that depend on whether an observable is inside a range."""

import math
from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

from ..._core.checks import Check
from ..._core.numerics import Number
from ..._core.pytree import pytree
from ..._models.market import Market
from ..expressions.algebra import Expression
from ..observables.spot import Spot
from ..parts import JUMPS, Level, Part, has_delta
from ..protocols import AnyPayoff, Edge, Observable, Observed, Payout, require_observable, require_payoff
from ..schedule import Schedule
from .edges import Side


@pytree
class Range(Part, Expression):
    payoff: AnyPayoff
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

    @property
    def levels(self) -> tuple[Level, ...]:
        return tuple(Level(self.on, bound, JUMPS) for bound in (self.lower, self.upper) if bound is not None)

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
        edges = (side.less(Side.level(at)).times(sign) for sign, at in bounds if at is not None)
        return observed, tuple(edge._replace(tie=1) for edge in edges)


@pytree
class Within(Range):
    """Pays `payoff` only if lower <= on <= upper when exercised. Either bound may be left out.

    >>> import jamc
    >>> days = ["2027-03-01", "2027-06-01", "2027-09-01"]
    >>> closes = {"ACME": dict(zip(days, [44.0, 36.0, 43.0]))}
    >>> note = jamc.Contract(jamc.Pay(jamc.Within(jamc.Call(35.0), upper=43.0), days))
    >>> {str(x.paid): x.amount for x in jamc.replay(note, "2028-01-03", closes, since=days[0]).payments}
    {'2027-06-01': 1.0, '2027-09-01': 8.0}
    """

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
