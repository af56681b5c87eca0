"""The parts of a `CrossAsset`."""

from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from ..._core.checks import Check, between, non_negative, positive
from ..._core.names import require_name
from ..._core.numerics import Number
from ..._core.pytree import Parameters, array, pytree, static
from ..._market.curve import Curve, never_falls, require_columns, volatility_checks
from ..._market.surface import Surface, around_the_spot
from ..equity.carry import dividend_checks
from ..equity.square_root import StochasticVol
from ..gaussian import factor_checks
from ..rates.hull_white import HullWhite

MAX_ELASTICITY = 5


@pytree
class Named(Parameters):
    name: str = static()

    def __post_init__(self) -> None:
        require_name(f"the name of {type(self).__name__}", self.name)
        if getattr(self, "currency", None) is not None:
            require_name(f"the currency of {self.name}", self.currency)  # type: ignore[attr-defined]
        super().__post_init__()


@pytree
class Currency(Named):
    """A currency's interest and, for all but the market's first, its exchange rate.

    The exchange rate X follows dX / X = (the first currency's short rate - its own) dt + vol dW.

    Attributes:
        rate: A number or a `Curve` of zero rates, or a `HullWhite`.
        spot: The price of one unit, in the first currency.
        vol: That of the exchange rate, of any kind that an `Asset` takes.

    >>> import jamc, jax
    >>> market = jamc.CrossAsset(jamc.Currency("USD", 0.04), jamc.Currency("EUR", 0.02, spot=1.1, vol=0.08))
    >>> bond = jamc.Contract(jamc.Pay(100.0, [1.0], currency="EUR"))
    >>> print(f"{jamc.price(jax.random.key(0), bond, market).value:.2f}")
    107.82
    """

    rate: Number | Curve | HullWhite = array(rank=0)
    spot: Number | None = None
    vol: Number | Curve | Surface | StochasticVol | None = None

    def checks(self) -> Iterator[Check]:
        if not isinstance(self.rate, HullWhite):
            require_columns("rate", self.rate, 1)
        if self.spot is not None:
            yield from positive(self, "spot")
            yield from _vol_checks(self.vol, self.spot)


@pytree
class Asset(Named):
    """A stock or an index: dS / S = (r - dividend_yield) dt + vol dW, where r is its currency's short rate.

    Attributes:
        spot: Today's price, in its own currency.
        vol: A number or a `Curve`, as for `BlackScholes`; a `Surface`, for local volatility; or a
            `StochasticVol`. Under stochastic rates a number or a `Curve` is still the volatility of the spot,
            and a `Surface` is still repriced.
        cash_dividends: `((time, amount), ...)`, as for `BlackScholes`.
        currency: By default the market's first.

    >>> import jamc
    >>> acme = jamc.Asset("ACME", spot=43.8, vol=0.3, dividend_yield=0.02)
    >>> market = jamc.CrossAsset(jamc.Currency("USD", 0.04), acme)
    >>> print(market.assets["ACME"].spot)
    43.8
    """

    spot: Number = array(rank=0)
    vol: Number | Curve | Surface | StochasticVol = array(rank=0)
    dividend_yield: Number | Curve = 0.0
    cash_dividends: Number = array((), rank=2)
    currency: str | None = static(None)

    def checks(self) -> Iterator[Check]:
        require_columns("dividend_yield", self.dividend_yield, 1)
        yield from positive(self, "spot")
        yield from _vol_checks(self.vol, self.spot)
        yield from dividend_checks(self.cash_dividends, 1)


@pytree
class Commodity(Named):
    """A spot that reverts to its forward curve: F(t) exp(X - Var X / 2).

    X is a sum of factors dx = -mean_reversion x dt + vol dW, which start from zero. A vector `vol` or
    `mean_reversion` gives a factor for each entry. Two, of which one does not revert, are the model of
    Schwartz and Smith (2000). Delta is for a parallel move of all the forward prices.

    Attributes:
        forward: F: a number, or a `Curve` of futures prices. It is linear between pillars and flat outside.
        vol: As a `Curve` it varies in time, as that of `HullWhite` does.
        correlation: That of the factors' W: one number for every pair, or a matrix. `None` is zero.
        currency: That of its prices; by default the market's first.

    >>> import jamc, jax
    >>> market = jamc.CrossAsset(jamc.Currency("EUR", 0.0), jamc.Commodity("GAS", 20.0, 0.7, 4.0))
    >>> call = jamc.Option(jamc.Call(20.0, on=jamc.Spot("GAS")), jamc.European(1.0))
    >>> print(f"{jamc.price(jax.random.key(0), call, market).value:.2f}")
    1.97
    """

    forward: Number | Curve = array(rank=0)
    vol: Number | Curve = array()
    mean_reversion: Number = array()
    _: KW_ONLY
    correlation: Number | None = array(None, rank=2)
    currency: str | None = static(None)

    def checks(self) -> Iterator[Check]:
        require_columns("forward", self.forward, 1)
        prices = self.forward.values if isinstance(self.forward, Curve) else self.forward
        yield Check("forward", prices, prices > 0, "positive")
        yield from non_negative(self, "mean_reversion")
        yield from factor_checks(self)


@pytree
class Credit(Named):
    """A name that may default, at the rate `hazard` a year. `OnDefault` says what a contract pays then.

    Attributes:
        hazard: A number, or a `Curve` of its means up to each pillar: survival to t is exp(-values t).
        drop: The share that the `Asset` of the same name loses at default. Its drift makes up for that, and
            its `vol` is that of the diffusion alone.
        elasticity: With p for it, the hazard is `hazard` (reference / S)^p, for that asset's spot S.
        reference: The spot at which `hazard` was quoted. If it is given, delta includes the move of today's
            hazard. By default it is the model's spot.

    >>> import jamc, jax
    >>> market = jamc.CrossAsset(jamc.Currency("USD", 0.05), jamc.Credit("ACME", 0.03))
    >>> bond = jamc.Contract(jamc.OnDefault("ACME", 40.0), jamc.Pay(100.0, [5.0]))
    >>> print(f"{jamc.price(jax.random.key(0), bond, market).value:.2f}")
    71.98
    """

    hazard: Number | Curve = array(rank=0)
    drop: Number = 0.0
    _: KW_ONLY
    elasticity: Number | None = None
    reference: Number | None = None
    # With no drop the stock need not be simulated past a default. That cannot rest on a traced number.
    _drops: bool = static(True)

    def __post_init__(self) -> None:
        super().__post_init__()
        is_zero = isinstance(self.drop, float | np.number) and self.drop == 0
        object.__setattr__(self, "_drops", not is_zero)

    def checks(self) -> Iterator[Check]:
        require_columns("hazard", self.hazard, 1)
        if isinstance(self.hazard, Curve):
            values = self.hazard.values
            yield Check("hazard.values", values, never_falls(self.hazard), "such that survival never rises")
        else:
            yield from non_negative(self, "hazard")
        yield from between(self, "drop", 0, 1)
        if not self._drops:
            yield Check("drop", self.drop, self.drop == 0, "zero, as it was made; start from one that is not")
        if self.elasticity is not None:
            yield from between(self, "elasticity", 0, MAX_ELASTICITY)
        if self.reference is not None:
            if self.elasticity is None:
                raise ValueError(f"the reference of {self.name}'s Credit needs an elasticity")
            yield from positive(self, "reference")


def surface_of(vol: Any) -> Surface | None:
    return vol.surface if isinstance(vol, StochasticVol) else vol if isinstance(vol, Surface) else None


def _vol_checks(vol: Any, spot: Number) -> Iterator[Check]:
    if (surface := surface_of(vol)) is not None:
        field = "vol" if surface is vol else "vol.surface"
        quoted_at = spot if surface.reference is None else surface.reference
        yield around_the_spot(f"{field}.strikes", surface.strikes, quoted_at)
    elif not isinstance(vol, StochasticVol):
        require_columns("vol", vol, 1)
        yield from volatility_checks(vol)
