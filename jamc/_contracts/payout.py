"""What a payoff is, and what it hands to the two passes."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from jax import Array

from .._models.market import At, Market
from .observables import Observed
from .schedule import Schedule


class Jumps(NamedTuple):
    """How a payoff jumps, which pathwise derivatives alone would miss.

    Attributes:
        triggers: The quantities in which it jumps, such as the spot less a barrier.
        settle: Gives the amount, and whether the contract survives the date, from any triggers.
    """

    triggers: tuple[Array, ...]
    settle: Callable[[tuple[Array, ...]], tuple[Array, Array | bool]]


class Payout(NamedTuple):
    """A payoff along the paths; arrays have shape (dates + 1, paths).

    Attributes:
        amount: What exercise pays on each date, zero or more.
        observed: What the amount depends on, with the state that its future needs.
        european: `european(at)` is the exact value of holding to maturity, where that is known.
        jumps: Where the amount is discontinuous.
    """

    amount: Array
    observed: Observed
    european: Callable[[At], Array] | None = None
    jumps: Jumps | None = None

    @classmethod
    def jumping(cls, jumps: Jumps, observed: Observed) -> "Payout":
        return cls(jumps.settle(jumps.triggers)[0], observed, jumps=jumps)


class Claim(Protocol):
    """A payoff: a pytree that says what exercise would pay on each date of each path."""

    def payout(self, market: Market, schedule: Schedule) -> Payout: ...


def require_payoff(field: str, value: Any) -> None:
    if isinstance(value, type) or not hasattr(value, "payout"):
        raise ValueError(f"{field} must be a payoff such as Put(100.0), got {value!r}")
