"""What an observable is, and the simplest one."""

from typing import Any, ClassVar, NamedTuple, Protocol

from jax import Array

from .._models.market import Market
from .._numerics import without_slope
from .._pytree import Parameters, pytree
from .schedule import Schedule


class Observed(NamedTuple):
    """An observable along the paths; arrays have shape (dates + 1, paths).

    Attributes:
        value: The quantity itself.
        state: What its future depends on besides the model's own state: a few arrays.
        log_value: The logarithm of a positive `value`, in which statistics of it are fitted better.
        shocks: Arrays of shape (dates, paths) with zero mean given the past, for the control to hedge with.
        detail: State too wide for a regression, shape (dates + 1, width, paths); a network reads it.
        sticky: Whether the value can stay exactly the same from one date to the next.
    """

    value: Array
    state: tuple[Array, ...] = ()
    log_value: Array | None = None
    shocks: tuple[Array, ...] = ()
    detail: Array | None = None
    sticky: bool = False

    def trigger(self, margin: Array) -> Array:
        """`margin`, a function of this value, as a quantity in which a payoff jumps."""
        # Jumps are differentiated date by date, which would count a repeated value many times.
        return without_slope(margin) if self.sticky else margin

    def along_with(self, other: "Observed") -> "Observed":
        """This observation, with the state and hedges of another that the payoff also reads."""
        detail = other.detail if self.detail is None else self.detail
        return self._replace(state=self.state + other.state, shocks=self.shocks + other.shocks, detail=detail)


class Observable(Protocol):
    """A pytree that reads one number a date from each path, looking at the past only."""

    def observe(self, market: Market, schedule: Schedule) -> Observed: ...


@pytree
class Spot(Parameters):
    """The price of the model's single asset."""

    signed: ClassVar[bool] = False

    def observe(self, market: Market, schedule: Schedule) -> Observed:
        if market.spot is None:
            raise ValueError("Spot needs a model with a spot; a model of rates prices swap payoffs")
        if market.spot.ndim == 2:
            return Observed(market.spot, log_value=market.log_spot)
        if (assets := market.spot.shape[1]) > 1:
            raise ValueError(
                f"Spot needs one asset, got {assets}: "
                "observe Basket, GeometricBasket, BestOf or WorstOf, or batch with jax.vmap"
            )
        log_spot = None if market.log_spot is None else market.log_spot[:, 0]
        return Observed(market.spot[:, 0], (market.spot[:, 0] if log_spot is None else log_spot,), log_spot)


def require_observable(field: str, value: Any) -> None:
    if isinstance(value, type) or not hasattr(value, "observe"):
        raise ValueError(f"{field} must be an observable such as Spot() or Average(), got {value!r}")


def may_be_negative(observable: Observable) -> bool:
    return getattr(observable, "signed", True)
