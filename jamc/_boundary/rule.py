"""The exercise rule at one date: exercise where the amount exceeds a hurdle."""

import jax.numpy as jnp
from jax import Array

from .._method import REPLICATES
from .._pytree import pytree
from .basis import Basis, dot
from .network import Network
from .sample import Signals


def eligible(signals: Signals) -> Array:
    """Where exercise could be best: it pays more than nothing, and more than holding to maturity."""
    if signals.european is None:
        return signals.amount > 0
    return signals.amount > jnp.maximum(signals.european * (1 + 2e-6), 0.0)


def bin_of(signals: Signals, edges: Array) -> Array:
    return (signals.state[0][None] > edges[:, None]).sum(axis=0)


@pytree
class Rule:
    """The paper's coordinate c_t is `hurdle - amount`: negative where the option is exercised.

    Attributes:
        hold: Coefficients of the value of holding.
        network: A correction to that value.
        edges: Where the paper's bins meet, if they take the place of `hold`.
        threshold: The argmax of O_t^N in each bin, or in the only one.
        shifts: Where each replicate of the fitting paths alone would move the threshold.
        hedge: Coefficients of the holding in each shock over the next step.
    """

    basis: Basis
    hold: Array | None
    network: Network | None
    edges: Array | None
    threshold: Array
    shifts: Array
    hedge: Array

    @classmethod
    def holding(cls, basis: Basis, hedge: Array) -> "Rule":
        """The rule that never exercises."""
        return cls(basis, None, None, None, jnp.full(1, jnp.inf), jnp.zeros(REPLICATES), hedge)

    def fitted_hold(self, signals: Signals) -> Array:
        hold = jnp.zeros_like(signals.amount)
        if self.hold is not None:
            hold = dot(self.hold, self.basis.terms(signals))
        return hold if self.network is None else hold + self.network(self.basis, signals)

    def hurdle(self, signals: Signals) -> Array:
        threshold = self.threshold[0 if self.edges is None else bin_of(signals, self.edges)]
        return self.fitted_hold(signals) + threshold

    def hedge_gain(self, signals: Signals, shocks: tuple[Array, ...]) -> Array:
        """What the hedge earns over the next step. Its mean is zero however it was fitted."""
        terms = self.basis.hedge_terms(signals)
        gains = (dot(row, terms) * shock for row, shock in zip(jnp.unstack(self.hedge), shocks, strict=False))
        return sum(gains, jnp.zeros_like(signals.amount))
