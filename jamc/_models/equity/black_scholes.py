"""Lognormal assets."""

from collections.abc import Iterator
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from ..._core.checks import Check
from ..._core.kernels import cumulate, small_product
from ..._core.numerics import Number
from ..._core.pytree import Parameters, array, pytree
from ..._market.curve import Curve, deviation, require_columns, short_end, volatility_checks
from ..correlation import as_matrix, covariances, loadings
from ..market import At, Market, ModelExtras, Motion
from .carry import Equity, asset_checks


@pytree
class BlackScholes(Parameters, Equity):
    """Lognormal prices, for one asset or up to 100.

    dS / S = (rate - dividend_yield) dt + vol dW.

    Attributes:
        spot: Today's price; a vector for several assets, over which scalar parameters broadcast.
        rate: Continuously compounded; a number or a `Curve`, as are `vol` and `dividend_yield`.
        cash_dividends: `((time, amount), ...)`; for several assets each row has an amount for each. The spot
            drops by the amount, though not below zero. A date of the contract that is also an ex-date sees
            the spot before the drop.
        correlation: One number for every pair, or a matrix. `None` makes the assets independent.

    >>> import jamc
    >>> model = jamc.BlackScholes(spot=36.0, rate=0.06, vol=0.2)
    >>> pair = jamc.BlackScholes(spot=[100.0, 98.0], rate=0.03, vol=[0.3, 0.25], correlation=0.6)
    """

    spot: Number = array()
    rate: Number | Curve = array(rank=0)
    vol: Number | Curve = array()
    dividend_yield: Number | Curve = array(0.0)
    cash_dividends: Number = array((), rank=2)
    correlation: Number | None = array(None, rank=2)

    may_be_padded: ClassVar[bool] = True

    def checks(self) -> Iterator[Check]:
        yield from asset_checks(self.spot, self.correlation)
        yield from super().checks()
        require_columns("vol", self.vol, self.spot.size)
        yield from volatility_checks(self.vol)

    @property
    def bridge_steps(self) -> int:
        flat = not any(isinstance(x, Curve) for x in (self.rate, self.vol, self.dividend_yield))
        return 0 if flat and not self.spot.ndim else ModelExtras.bridge_steps

    def spot_motion(self) -> Motion | None:
        if self.spot.ndim:
            return None
        rate, vol, dividend_yield = (
            short_end(x).reshape(()) for x in (self.rate, self.vol, self.dividend_yield)
        )
        return Motion(rate, (rate - dividend_yield) * self.spot, (vol * self.spot) ** 2)

    def factors(self, dates: int) -> int:
        return self.spot.size

    def simulate(self, times: Array, normals: Array) -> Market:
        step = deviation(self.vol, times[:-1], times[1:])
        convexity = deviation(self.vol, times[:1], times) ** 2 / 2
        if self.spot.ndim:
            return self._several(times, normals, step, convexity)
        market = self._market(times, cumulate(step * normals[:, 0]) - convexity)._replace(variance=step**2)

        def european(at: At, strike: Number, sign: float) -> Array:
            return self._lognormal(market, times, at, strike, sign, deviation(self.vol, times, times[-1:]))

        return market if self.cash_dividends.size else market._replace(european=european)

    def _several(self, times: Array, normals: Array, step: Array, convexity: Array) -> Market:
        correlation = as_matrix(self.correlation, self.spot.size)
        shocks = small_product(loadings(correlation)[None], normals)
        market = self._market(times, cumulate(step[..., None] * shocks) - convexity[..., None])
        steps = jnp.broadcast_to(step, shocks.shape[:2])[..., None]
        return market._replace(asset_shocks=shocks, variance=covariances(steps, correlation))
