"""The levels at which a payoff jumps."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._models.black import log_strike
from .._models.market import Market
from .._numerics import ROUNDING, Number, frozen
from .observables import Observable, Observed, Quantity

# From the centre and the scale of a margin: the values of it at which there is a jump, and their sizes.
Locator = Callable[[Array, Array], tuple[Array, Array]]


class Edge(NamedTuple):
    """One side of a comparison less the other.

    Attributes:
        margin: Shape (rows, paths). The payoff jumps where it changes sign.
        delta: Its slope in each spot, if that is known.
        in_logs: Whether it is a difference of logarithms, which most models move as a Brownian motion.
        locate: Where else than at zero the payoff jumps, if that has to be searched for.
        tie: As for a `Trigger`.
    """

    margin: Array
    delta: Array | None = None
    in_logs: bool = False
    locate: Locator | None = None
    tie: int = 0

    def times(self, sign: float) -> "Edge":
        return self._replace(
            margin=sign * self.margin, delta=None if self.delta is None else sign * self.delta
        )


class Side(NamedTuple):
    """One side of a comparison, as it is and, where that is sure to exist, in logarithms."""

    plain: Edge
    logarithmic: Edge | None

    @property
    def value(self) -> Array:
        return self.plain.margin

    @classmethod
    def level(cls, level: Number) -> "Side":
        return cls(Edge(level, jnp.zeros(())), Edge(log_strike(level), jnp.zeros(()), in_logs=True))

    @classmethod
    def of(cls, observable: Observable, observed: Observed, market: Market) -> "Side":
        if not (isinstance(observable, Quantity) and observable.has_delta):
            return cls(Edge(observed.value), None)
        delta, value = observable.delta(market, observed), observed.value
        if observed.log_value is None:
            return cls(Edge(value, delta), None)
        relative = delta / (value if delta.ndim == 2 else value[:, None])
        return cls(Edge(value, delta), Edge(observed.log_value, relative, in_logs=True))

    def less(self, other: "Side") -> Edge:
        if self.logarithmic is None or other.logarithmic is None:
            return _difference(self.plain, other.plain)
        edge = _difference(self.logarithmic, other.logarithmic)
        # Two ways to the same logarithm may round apart, and a spot exactly on a level is a common input.
        rounding = jnp.where(self.value == other.value, edge.margin, 0.0)
        return edge._replace(margin=edge.margin - frozen(rounding))


def _difference(left: Edge, right: Edge) -> Edge:
    delta = None if left.delta is None or right.delta is None else left.delta - right.delta
    return Edge(left.margin - right.margin, delta, left.in_logs)


def centre_and_scale(margin: Array) -> tuple[Array, Array]:
    """What a `Locator` is given: today's margin, and how far it typically moves from there."""
    centre = margin[0, 0]
    return centre, jnp.abs(margin - centre).mean() + ROUNDING * jnp.abs(centre)


def beside(level: Array, scale: Array) -> Array:
    """The least distance from a located level that is surely on one side of it."""
    return ROUNDING * (jnp.abs(level) + scale)
