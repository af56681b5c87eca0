"""Puts, calls and digitals."""

from collections.abc import Iterator
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from .._checks import Check, non_negative
from .._models.market import Market
from .._numerics import Number
from .._pytree import Parameters, pytree
from .observables import Observable, Observed, Spot, may_be_negative, require_observable
from .payout import Jumps, Payout
from .schedule import Schedule


class _Struck:
    """Compares an observable with a strike, which may be another observable."""

    strike: Any
    on: Observable
    _sign: ClassVar[float]

    @property
    def _floating(self) -> bool:
        return hasattr(self.strike, "observe")

    def checks(self) -> Iterator[Check]:
        require_observable("on", self.on)
        if not self._floating and not may_be_negative(self.on):
            yield from non_negative(self, "strike")

    def _moneyness(self, market: Market, schedule: Schedule) -> tuple[Array, Observed]:
        observed = self.on.observe(market, schedule)
        if not self._floating:
            return self._sign * (observed.value - self.strike), observed
        strike = self.strike.observe(market, schedule)
        return self._sign * (observed.value - strike.value), observed.along_with(strike)._replace(
            sticky=observed.sticky and strike.sticky
        )


@pytree
class _Vanilla(Parameters, _Struck):
    strike: Number | Observable
    on: Observable = Spot()

    def payout(self, market: Market, schedule: Schedule) -> Payout:
        moneyness, observed = self._moneyness(market, schedule)
        amount, european = jnp.maximum(moneyness, 0.0), market.european
        if european is None or self._floating or not isinstance(self.on, Spot):
            return Payout(amount, observed)
        return Payout(amount, observed, lambda at: european(at, self.strike, self._sign))


@pytree
class Put(_Vanilla):
    """Pays max(strike - on, 0). `Put(strike=Maximum())` pays the maximum less the spot."""

    _sign: ClassVar[float] = -1.0


@pytree
class Call(_Vanilla):
    """Pays max(on - strike, 0). `Call(strike=Average())` pays the spot less its average."""

    _sign: ClassVar[float] = 1.0


@pytree
class _Digital(Parameters, _Struck):
    strike: Number | Observable
    cash: Number
    on: Observable = Spot()

    watches_levels: ClassVar[bool] = True

    def checks(self) -> Iterator[Check]:
        yield from super().checks()
        yield from non_negative(self, "cash")

    def payout(self, market: Market, schedule: Schedule) -> Payout:
        moneyness, observed = self._moneyness(market, schedule)

        def settle(triggers: tuple[Array, ...]) -> tuple[Array, bool]:
            return jnp.where(triggers[0] > 0, self.cash, 0.0), True

        return Payout.jumping(Jumps((observed.trigger(moneyness),), settle), observed)


@pytree
class DigitalPut(_Digital):
    """Pays `cash` if exercised while `on` is below the strike."""

    _sign: ClassVar[float] = -1.0


@pytree
class DigitalCall(_Digital):
    """Pays `cash` if exercised while `on` is above the strike."""

    _sign: ClassVar[float] = 1.0
