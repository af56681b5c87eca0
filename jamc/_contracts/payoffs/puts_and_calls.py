"""Puts, calls and digitals."""

from collections.abc import Iterator
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from ..._core.checks import Check, non_negative
from ..._core.numerics import Number
from ..._core.pytree import pytree
from ..._models.market import Market
from ..expressions.algebra import Expression
from ..observables.path_statistics import Extreme
from ..observables.spot import Spot, may_be_negative
from ..parts import JUMPS, TURNS_UP, Level, Part, has_delta
from ..protocols import Jumps, Observable, Observed, Payout, require_observable
from ..schedule import Schedule
from .edges import Side


class _Struck:
    """Compares an observable with a strike, which may be another observable."""

    strike: Any
    on: Observable
    _sign: ClassVar[float]

    @property
    def _floating(self) -> bool:
        return isinstance(self.strike, Observable)

    def checks(self) -> Iterator[Check]:
        require_observable("on", self.on)
        if not self._floating and not may_be_negative(self.on):
            yield from non_negative(self, "strike")

    def _observe(self, market: Market, schedule: Schedule) -> tuple[Observed, Side]:
        """`on`, with the state of a floating strike; and the strike."""
        observed = self.on.observe(market, schedule)
        if not self._floating:
            return observed, Side.level(self.strike)
        strike = self.strike.observe(market, schedule)
        return observed.along_with(strike), Side.of(self.strike, strike, market)


@pytree
class Vanilla(_Struck, Part, Expression):
    strike: Number | Observable
    on: Observable = Spot()

    @property
    def watches_levels(self) -> bool:
        """A put on the best of several assets, or a call on the worst, is exercised along a ridge."""
        sides = ((self.on, self._sign), (self.strike, -self._sign))
        return any(isinstance(side, Part) and sign * side.kinks < 0 for side, sign in sides)

    @property
    def has_delta(self) -> bool:
        return has_delta(self.on) and (not self._floating or has_delta(self.strike))

    @property
    def levels(self) -> tuple[Level, ...]:
        return (Level(self.on, self.strike, TURNS_UP),)

    @property
    def vanilla(self) -> tuple[Number, float] | None:
        return (self.strike, self._sign) if isinstance(self.on, Spot) and not self._floating else None

    @property
    def is_lookback(self) -> bool:
        match [side for side in (self.on, self.strike) if isinstance(side, Observable)]:
            case [extreme] | [Spot(), extreme] | [extreme, Spot()] if isinstance(extreme, Extreme):
                return extreme.window is None and isinstance(extreme.on, Spot)
        return False

    def unfloored(self, market: Market, schedule: Schedule) -> Array:
        """The amount, were it allowed to be negative."""
        observed, strike = self._observe(market, schedule)
        return self._sign * (observed.value - strike.value)

    def payout(self, market: Market, schedule: Schedule) -> Payout:
        observed, strike = self._observe(market, schedule)
        gap = observed.value - strike.value
        if self._floating:
            # XLA may round the spot anew, and a path at its record must not seem to be in the money.
            own, other = (Side(side.value, jnp.abs(side.value)) for side in (observed, strike))
            gap = own.less(other).margin
        amount, european = jnp.maximum(self._sign * gap, 0.0), market.european
        if european is None or self.vanilla is None:
            return Payout(amount, observed)
        return Payout(amount, observed, lambda at: european(at, self.strike, self._sign))


@pytree
class Put(Vanilla):
    """Pays max(strike - on, 0). `Put(strike=Maximum())` pays the maximum less the spot.

    >>> import jamc
    >>> days = ["2027-03-01", "2027-06-01", "2027-09-01"]
    >>> closes = {"ACME": dict(zip(days, [44.0, 36.0, 43.0]))}
    >>> note = jamc.Contract(jamc.Pay(jamc.Put(strike=45.0), days))
    >>> {str(x.paid): x.amount for x in jamc.replay(note, "2028-01-03", closes, since=days[0]).payments}
    {'2027-03-01': 1.0, '2027-06-01': 9.0, '2027-09-01': 2.0}
    """

    _sign: ClassVar[float] = -1.0


@pytree
class Call(Vanilla):
    """Pays max(on - strike, 0). `Call(strike=Average())` pays the spot less its average.

    >>> import jamc
    >>> days = ["2027-03-01", "2027-06-01", "2027-09-01"]
    >>> closes = {"ACME": dict(zip(days, [44.0, 36.0, 43.0]))}
    >>> note = jamc.Contract(jamc.Pay(jamc.Call(strike=35.0), days))
    >>> {str(x.paid): x.amount for x in jamc.replay(note, "2028-01-03", closes, since=days[0]).payments}
    {'2027-03-01': 9.0, '2027-06-01': 1.0, '2027-09-01': 8.0}
    """

    _sign: ClassVar[float] = 1.0


@pytree
class _Digital(_Struck, Part, Expression):
    strike: Number | Observable
    cash: Number
    on: Observable = Spot()

    @property
    def watches_levels(self) -> bool:
        return not self.is_bridged(american=True)

    @property
    def levels(self) -> tuple[Level, ...]:
        return (Level(self.on, self.strike, JUMPS),)

    def is_bridged(self, american: bool) -> bool:
        return american and has_delta(self.on) and (not self._floating or has_delta(self.strike))

    def checks(self) -> Iterator[Check]:
        yield from super().checks()
        yield from non_negative(self, "cash")

    def payout(self, market: Market, schedule: Schedule) -> Payout:
        observed, strike = self._observe(market, schedule)

        def amount(margins: tuple[Array, ...]) -> Array:
            return jnp.where(margins[0] > 0, self.cash, 0.0)

        edge = Side.of(self.on, observed, market).less(strike).times(self._sign)._replace(tie=-1)
        return Payout.jumping(Jumps(amount, (edge,)), observed)


@pytree
class DigitalPut(_Digital):
    """Pays `cash` if exercised while `on` is below the strike. Under `American` it is a one-touch.

    That is where(on < strike, cash, 0): at the strike it pays nothing.

    >>> import jamc
    >>> days = ["2027-03-01", "2027-06-01", "2027-09-01"]
    >>> closes = {"ACME": dict(zip(days, [44.0, 36.0, 43.0]))}
    >>> note = jamc.Contract(jamc.Pay(jamc.DigitalPut(strike=43.0, cash=10.0), days))
    >>> {str(x.paid): x.amount for x in jamc.replay(note, "2028-01-03", closes, since=days[0]).payments}
    {'2027-06-01': 10.0}
    """

    _sign: ClassVar[float] = -1.0


@pytree
class DigitalCall(_Digital):
    """Pays `cash` if exercised while `on` is above the strike. Under `American` it is a one-touch.

    That is where(on > strike, cash, 0): at the strike it pays nothing.

    >>> import jamc
    >>> days = ["2027-03-01", "2027-06-01", "2027-09-01"]
    >>> closes = {"ACME": dict(zip(days, [44.0, 36.0, 43.0]))}
    >>> note = jamc.Contract(jamc.Pay(jamc.DigitalCall(strike=43.0, cash=10.0), days))
    >>> {str(x.paid): x.amount for x in jamc.replay(note, "2028-01-03", closes, since=days[0]).payments}
    {'2027-03-01': 10.0}
    """

    _sign: ClassVar[float] = 1.0
