"""The base of the built-in observables, and the simplest of them."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.names import require_market, require_name
from ..._core.protocols import optional
from ..._core.pytree import pytree, static
from ..._models.market import Market
from ..expressions.algebra import Expression
from ..parts import Part, PartExtras
from ..protocols import Observable, Observed
from ..schedule import Schedule
from ..spot_function import SpotFunction


@pytree
class Quantity(Part, Expression):
    """Base of the built-in observables."""

    @property
    def has_delta(self) -> bool:
        return True

    def in_spots(self, market: Market, observed: Observed) -> SpotFunction:
        """Asked only if it `has_delta`."""
        raise NotImplementedError

    def size(self, observed: Observed) -> Array:
        """As for a `Side`."""
        return jnp.abs(observed.value)


@pytree
class Spot(Quantity):
    """The price of the model's single asset, or of the underlying of that `name` in a `CrossAsset`.

    An asset's is in its own currency. A currency's is the price of one unit, in the market's first.

    >>> import jamc
    >>> days = ["2027-03-01", "2027-06-01", "2027-09-01"]
    >>> closes = {"ACME": dict(zip(days, [44.0, 36.0, 43.0]))}
    >>> note = jamc.Contract(jamc.Pay(2 * jamc.Spot("ACME"), days))
    >>> {str(x.paid): x.amount for x in jamc.replay(note, "2028-01-03", closes, since=days[0]).payments}
    {'2027-03-01': 88.0, '2027-06-01': 72.0, '2027-09-01': 86.0}
    """

    # On a market, the engine puts a place among the spots here.
    name: Any = static(None)

    signed: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.name is not None:
            require_name("the argument of Spot", self.name)

    def __str__(self) -> str:
        return "Spot" if self.name is None else f"Spot({self.name!r})"

    @property
    def shares_state_with(self) -> Any:
        return Spot, self.name

    def observe(self, market: Market, schedule: Schedule) -> Observed:
        require_market(self, self.name)
        if market.spot is None:
            raise ValueError("Spot needs a model with a spot; a model of rates prices swap payoffs")
        if market.spot.ndim == 2:
            return Observed(market.spot, log_value=market.log_spot)
        if self.name is not None:
            return self._among_several(of_assets(market, (self.name,)))
        if (assets := market.spot.shape[1]) > 1:
            raise ValueError(
                f"Spot needs one asset, got {assets}: "
                "observe Basket, GeometricBasket, BestOf or WorstOf, or batch with jax.vmap"
            )
        log_spot = None if market.log_spot is None else market.log_spot[:, 0]
        return Observed(market.spot[:, 0], (market.spot[:, 0] if log_spot is None else log_spot,), log_spot)

    def in_spots(self, market: Market, observed: Observed) -> SpotFunction:
        if self.name is None or market.spot is None or market.spot.ndim == 2:
            return SpotFunction(lambda spots, clipped: spots.reshape(observed.value.shape))
        return SpotFunction(lambda spots, clipped: spots[:, self.name], members=(self.name,))

    def _among_several(self, own: Market) -> Observed:
        spot, log_spot, shock, vol = jax.tree.map(
            lambda x: x[:, 0], (own.spot, own.log_spot, own.asset_shocks, own.asset_vols)
        )
        return Observed(
            spot, (log_spot,) if vol is None else (log_spot, vol), log_spot, (shock, shock**2 - 1)
        )


def of_assets(market: Market, members: tuple[int, ...] | None) -> Market:
    """With those assets alone, or with all."""
    if members is None:
        return market
    fields = {field: getattr(market, field) for field in ("spot", "log_spot", "asset_shocks", "asset_vols")}
    return market._replace(**jax.tree.map(lambda x: picked(x, members), fields))


def picked(by_asset: Array, members: tuple[int, ...] | None) -> Array:
    """Those entries of its second axis, or all."""
    if members is None:
        return by_asset
    is_run = members == tuple(range(members[0], members[0] + len(members)))
    return by_asset[:, members[0] : members[-1] + 1] if is_run else by_asset[:, np.array(members)]


def may_be_negative(observable: Observable) -> bool:
    return optional(observable, PartExtras, "signed")
