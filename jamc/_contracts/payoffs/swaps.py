"""The right to enter an interest-rate swap."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from ..._core.checks import Check, non_negative, require_years
from ..._core.numerics import Number
from ..._core.pytree import pytree, static
from ..._models.market import At, Market, YieldCurve
from ..expressions.algebra import Expression
from ..observables.rates import Legs, back_from, require_schedule
from ..parts import Part
from ..protocols import Payout
from ..schedule import Schedule

# A date within this share of the swap's term from a payment, as rounding leaves it, starts a whole period.
_ON_THE_GRID = 1e-5


@pytree
class Swap(Part, Expression):
    fixed_rate: Number
    end: float = static()
    period: float = static()
    notional: Number = 1.0
    _: KW_ONLY
    physical: bool = static(False)
    notice: float | None = static(None)

    sign: ClassVar[float]

    def checks(self) -> Iterator[Check]:
        require_schedule(self, "end", "period")
        if self.physical not in (True, False):
            raise ValueError(f"physical must be True or False, got {self.physical!r}")
        if self.notice not in (None, 0):
            require_years(self, "notice")
        yield from non_negative(self, "notional")

    @property
    def bonds_read(self) -> int:
        return 1 + math.ceil(self.end / self.period)

    @property
    def payment_times(self) -> Array:
        return back_from(self.end, self.period)[1:]

    @property
    def slack(self) -> float:
        return _ON_THE_GRID * self.end

    def last_maturity(self, read_until: Number) -> Number:
        return self.end

    def payout(self, market: Market, schedule: Schedule) -> Payout:
        times, payments = schedule.times[:, None], back_from(self.end, self.period)[None]
        starts = (
            times if self.notice is None else jnp.maximum(jnp.minimum(times + self.notice, self.end), times)
        )
        dates = jnp.where(payments > starts + self.slack, payments, starts)
        legs = Legs.of(curve := market.curve or self._curve_of_bonds(market, times), dates)
        swap = self.sign * self.notional * (legs.floating - self.fixed_rate * legs.annuity)
        return Payout(jnp.maximum(swap, 0.0), legs.observed(curve))

    def _curve_of_bonds(self, market: Market, times: Array) -> YieldCurve:
        """For a model that gives `bond` alone. The payments that are ahead on any row are so on the first."""
        if (bond := market.bond) is None:
            raise ValueError(f"{type(self).__name__} needs a model of interest rates, such as HullWhite")
        if self.notice is not None:
            raise ValueError(f"the notice of {type(self).__name__} needs a model whose Market has a curve")

        def log_bonds(at: At, maturities: Array) -> Array:
            bonds = jnp.moveaxis(jax.lax.map(bond, maturities[0]), 0, 1)
            return jnp.log(jnp.where((maturities > times)[..., None], bonds, 1.0))

        return YieldCurve(log_bonds)


@pytree
class PayerSwap(Swap):
    """Enters a swap from the exercise date to `end`, paying `fixed_rate` and receiving floating.

    Exercise pays notional * annuity * max(swap rate - fixed_rate, 0), where the annuity is the sum of each
    period's length times the discount factor to its end.

    Payments fall every `period` years back from `end`, with a short first period if exercise is between
    two of them. The floating leg is off the model's projection curve. The boundary is given as a swap rate.

    Attributes:
        physical: Whether exercise delivers the swap, and not its value in cash. Only `exposure` differs.
        notice: The swap starts this many years after the exercise date, which is then that of the notice. On
            dates it is so many days, as "30D".

    >>> import jamc
    >>> swap = jamc.PayerSwap(fixed_rate=0.04, end=5.0, period=0.5, notional=100.0)
    >>> swaption = jamc.Option(swap, jamc.Bermudan.at([1.0, 2.0, 3.0, 4.0]))
    """

    sign: ClassVar[float] = 1.0


@pytree
class ReceiverSwap(Swap):
    """Enters a swap that receives `fixed_rate` and pays floating, with the arguments of `PayerSwap`.

    Exercise pays notional * annuity * max(fixed_rate - swap rate, 0).

    >>> import jamc
    >>> swap = jamc.ReceiverSwap(fixed_rate=0.04, end=6.0, period=1.0, notional=100.0)
    >>> one_into_five = jamc.Option(swap, jamc.European(1.0))
    """

    sign: ClassVar[float] = -1.0
