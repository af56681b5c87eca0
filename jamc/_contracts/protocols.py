"""What an observable and a payoff are, built in or a user's own, and what each gives along the paths."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

from jax import Array

from .._core.numerics import Number
from .._core.protocols import implements
from .._core.pytree import children
from .._models.market import At, Market
from .schedule import Schedule
from .spot_function import SpotFunction

# From the centre and the scale of a margin: the values of it at which there is a jump, and their sizes.
Locator = Callable[[Array, Array], tuple[Array, Array]]


class Observed(NamedTuple):
    """An observable along the paths; arrays have shape (rows, paths).

    Attributes:
        value: The quantity itself.
        state: What its future depends on besides the model's own state: a few arrays.
        log_value: The logarithm of a positive `value`, in which statistics of it are fitted better.
        shocks: Arrays of shape (rows - 1, paths) with zero mean given the past, to hedge with.
        detail: State too wide for a regression, shape (rows, width, paths); a network reads it.
        sticky: Whether the value can stay exactly the same from one row to the next. It has no effect.
        ready: Shape (rows,): whether it has a value yet, as an average has after its first fixing.
            Until then nothing that reads it can be exercised. `None` stands for always.

    >>> import jamc, typing
    >>> class Power(typing.NamedTuple):
    ...     exponent: float
    ...     def observe(self, market, schedule):
    ...         return jamc.Observed(market.spot**self.exponent)
    """

    value: Array
    state: tuple[Array, ...] = ()
    log_value: Array | None = None
    shocks: tuple[Array, ...] = ()
    detail: Array | None = None
    sticky: bool = False
    ready: Array | None = None

    def along_with(self, other: "Observed") -> "Observed":
        """This observation, with the state and hedges of another that the payoff also reads."""
        return self._replace(
            state=self.state + other.state,
            shocks=self.shocks + other.shocks,
            detail=other.detail if self.detail is None else self.detail,
            ready=self.ready if other.ready is None else self.once_ready(other.ready),
        )

    def once_ready(self, rows: Array) -> Array:
        """Those of `rows` on which it has a value."""
        return rows if self.ready is None else rows & self.ready


@runtime_checkable
class Observable(Protocol):
    """A pytree that reads one number a row from each path, looking at the past only.

    It may add any of `PartExtras`.
    """

    def observe(self, market: Market, schedule: Schedule) -> Observed: ...


class Edge(NamedTuple):
    """A level at which a payoff jumps, as one side of a comparison less the other.

    Attributes:
        margin: Shape (rows, paths). The payoff jumps where it changes sign.
        in_spots: The difference of the sides as a function of the spots, if that is known.
        log_slope: If the margin is a logarithm of the spots less a level, 1; if the reverse, -1.
        locate: Where else than at zero the payoff jumps, if that has to be searched for.
        tie: As for a `Trigger`.
    """

    margin: Array
    in_spots: SpotFunction | None = None
    log_slope: float | None = None
    locate: Locator | None = None
    tie: int = 0

    def times(self, sign: float) -> "Edge":
        """`sign` is 1 or -1."""
        return self._replace(
            margin=sign * self.margin,
            in_spots=self.in_spots and SpotFunction.of(lambda margin: sign * margin, [self.in_spots]),
            log_slope=self.log_slope and sign * self.log_slope,
            tie=int(sign) * self.tie,
        )


class Barrier(NamedTuple):
    """Ends the contract on a `watched` row where the edge's margin is negative.

    If it is `continuous`, it is also watched between the rows. `rebate` is paid at the hit.
    """

    edge: Edge
    watched: Array
    continuous: bool
    rebate: Number | None = None


class Jumps(NamedTuple):
    """Where a payoff jumps, which pathwise derivatives alone would miss.

    Attributes:
        amount: What exercise pays if no barrier has been hit, given a margin for each of `edges`.
    """

    amount: Callable[[tuple[Array, ...]], Array]
    edges: tuple[Edge, ...] = ()
    barriers: tuple[Barrier, ...] = ()

    @property
    def margins(self) -> tuple[Array, ...]:
        return tuple(edge.margin for edge in self.edges)


class Payout(NamedTuple):
    """A payoff along the paths; arrays have shape (rows, paths).

    Attributes:
        amount: What exercise pays on each row. The holder never takes a negative amount.
        observed: What the amount depends on, with the state that its future needs.
        european: `european(at)` is the exact value of holding to maturity, where that is known.
        jumps: Where the amount is discontinuous.

    >>> import jamc, typing
    >>> class Straddle(typing.NamedTuple):
    ...     strike: float
    ...     def payout(self, market, schedule):
    ...         return jamc.Payout(abs(market.spot - self.strike), jamc.Observed(market.spot))
    """

    amount: Array
    observed: Observed
    european: Callable[[At], Array] | None = None
    jumps: Jumps | None = None

    @classmethod
    def jumping(cls, jumps: Jumps, observed: Observed) -> "Payout":
        amount = jumps.amount(jumps.margins)
        for barrier in jumps.barriers:
            amount *= (barrier.edge.margin >= 0) | ~barrier.watched[:, None]
        return cls(amount, observed, jumps=jumps)

    @property
    def any_jumps(self) -> Jumps:
        """`jumps`, or an empty set of them."""
        return self.jumps or Jumps(lambda _: self.amount)


@runtime_checkable
class AnyPayoff(Protocol):
    """A payoff: a pytree that says what exercise would pay on each row of each path.

    It may add any of `PartExtras`.
    """

    def payout(self, market: Market, schedule: Schedule) -> Payout: ...


def require_observable(field: str, value: Any) -> None:
    if not implements(value, Observable):
        raise ValueError(f"{field} must be an observable such as Spot() or Average(), got {value!r}")


def require_payoff(field: str, value: Any) -> None:
    if not implements(value, AnyPayoff):
        raise ValueError(f"{field} must be a payoff such as Put(100.0), got {value!r}")


def is_part(node: Any) -> bool:
    return implements(node, AnyPayoff) or implements(node, Observable)


def operands_of(node: Any) -> dict[str, Any]:
    """The payoffs and observables among its fields."""
    return {field: child for field, child in children(node).items() if is_part(child)}


def parts(node: Any, name: str = "") -> dict[str, Any]:
    """A payoff and all the payoffs and observables inside it, outermost first, by their paths from `name`."""
    found = {name: node}
    for field, child in operands_of(node).items():
        found |= parts(child, f"{name}.{field}")
    return found
