"""The right to enter an interest-rate swap."""

import math
import numbers
from collections.abc import Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._checks import Check, non_negative
from .._models.market import Market
from .._numerics import Number, safe_divide
from .._pytree import pytree, static
from .observables import Observed
from .parts import Part
from .payout import Payout
from .schedule import Schedule

# Monthly for a century.
MAX_PAYMENTS = 1200
# A date within this share of the swap's term from a payment, as rounding leaves it, starts a whole period.
_ON_THE_GRID = 1e-5


@pytree
class _Swap(Part):
    fixed_rate: Number
    end: float = static()
    period: float = static()
    notional: Number = 1.0

    _sign: ClassVar[float]

    def checks(self) -> Iterator[Check]:
        for field in ("end", "period"):
            years = getattr(self, field)
            if not (isinstance(years, numbers.Real) and 0 < float(years) < math.inf):
                raise ValueError(f"{field} must be a positive Python number, got {years!r}")
        if self.end / self.period > MAX_PAYMENTS:
            raise ValueError(f"period must leave at most {MAX_PAYMENTS:,} payments, got {self.period}")
        yield from non_negative(self, "notional")

    def payout(self, market: Market, schedule: Schedule) -> Payout:
        if (bond := market.bond) is None:
            raise ValueError(f"{type(self).__name__} needs a model of interest rates, such as HullWhite")
        times, last_bond = schedule.times[:, None], bond(self.end)

        @jax.checkpoint
        def add_coupon(annuity: Array, payment: Array) -> tuple[Array, None]:
            left = payment - times
            slack = _ON_THE_GRID * self.end
            accrual = jnp.where(left > self.period + slack, self.period, jnp.where(left > slack, left, 0.0))
            return annuity + accrual * bond(payment), None

        payments = self.end - self.period * jnp.arange(float(math.ceil(self.end / self.period)))
        annuity, _ = lax.scan(add_coupon, jnp.zeros_like(last_bond), payments)
        floating = jnp.where(annuity > 0, 1 - last_bond, 0.0)
        swap = self._sign * self.notional * (floating - self.fixed_rate * annuity)
        return Payout(jnp.maximum(swap, 0.0), Observed(safe_divide(floating, annuity)))


@pytree
class PayerSwap(_Swap):
    """Enters a swap from the exercise date to `end`, paying `fixed_rate` and receiving floating.

    Payments fall every `period` years back from `end`, with a short first period if exercise is between
    two of them. One curve discounts and projects. The boundary is given as a swap rate.
    """

    _sign: ClassVar[float] = 1.0


@pytree
class ReceiverSwap(_Swap):
    """As `PayerSwap`, receiving `fixed_rate`."""

    _sign: ClassVar[float] = -1.0
