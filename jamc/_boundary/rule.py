"""What the backward pass leaves on one date: a rule for each right, and a hedge."""

import jax.numpy as jnp
from jax import Array

from .._method import REPLICATES
from .._numerics import ROUNDING
from .._pytree import pytree
from .basis import Basis, Signals, dot
from .network import Network


def eligible(signals: Signals, side: int) -> Array:
    """Where a right could be worth using. A holder's must beat both nothing and waiting for maturity."""
    if side < 0:
        return jnp.ones(signals.amount.shape, bool)
    if signals.european is None:
        return signals.amount > 0
    return signals.amount > jnp.maximum(signals.european * (1 + 2 * ROUNDING), 0.0)


def bin_of(signals: Signals, edges: Array) -> Array:
    return (signals.variables[0][None] > edges[:, None]).sum(axis=0)


@pytree
class Rule:
    """Use a right where the coordinate, its fitted gain to whoever holds it, exceeds a threshold.

    Attributes:
        hold: Coefficients of the value of holding. Without them the coordinate is the amount itself.
        network: A correction to the coordinate.
        edges: Where the paper's bins meet, if there are any.
        threshold: The argmax of O_t^N in each bin, or in the only one.
        shifts: Where each replicate of the fitting paths alone would move the threshold.
        hold_shifts: The same for `hold`. If it is there, it takes the place of `shifts`.
    """

    hold: Array | None
    network: Network | None
    edges: Array | None
    threshold: Array
    shifts: Array
    hold_shifts: Array | None = None

    @classmethod
    def never(cls) -> "Rule":
        return cls(None, None, None, jnp.full(1, jnp.inf), jnp.zeros(REPLICATES))

    def coordinate(self, basis: Basis, signals: Signals, side: int) -> Array:
        gain = signals.amount if self.hold is None else signals.amount - dot(self.hold, basis.terms(signals))
        return side * gain if self.network is None else side * gain - self.network(basis, signals)

    def advantage(self, basis: Basis, signals: Signals, side: int) -> Array:
        """How far past the threshold each path is: the right is used where this is positive."""
        threshold = self.threshold[0 if self.edges is None else bin_of(signals, self.edges)]
        return self.coordinate(basis, signals, side) - threshold

    def shift(self, basis: Basis, signals: Signals, side: int, replicate: Array) -> Array:
        """By how much that replicate alone would have raised the bar for the advantage."""
        if self.hold_shifts is None:
            return self.shifts[replicate, None]
        return side * dot(self.hold_shifts[replicate], basis.terms(signals))


@pytree
class Policy:
    """One date's rules, in the order of the clauses that are rights.

    Attributes:
        hedge: Coefficients of the holding in each shock on the way to the next date.
    """

    basis: Basis
    rules: tuple[Rule, ...]
    hedge: Array

    def hedge_gain(self, signals: Signals, shocks: tuple[Array, ...]) -> Array:
        """What the hedge earns by the next date. Its mean is zero however it was fitted."""
        terms = self.basis.hedge_terms(signals)
        gains = (dot(row, terms) * shock for row, shock in zip(jnp.unstack(self.hedge), shocks, strict=False))
        return sum(gains, jnp.zeros_like(signals.amount))
