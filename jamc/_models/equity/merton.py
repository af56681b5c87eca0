"""Jump diffusion."""

from collections.abc import Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.checks import Check, non_negative
from ..._core.kernels import cumulate, running
from ..._core.numerics import Number, frozen, safe_divide, safe_sqrt
from ..._core.pytree import Parameters, array, pytree
from ..._market.curve import Curve, deviation, require_columns, volatility_checks
from ..market import At, Market
from .carry import Equity

MAX_EXPECTED_JUMPS = 25
# With 25 expected, more than this many in one step has a chance of 2e-11.
_JUMPS_IN_A_STEP = 64
# Jumps are drawn as if at least this many were expected in all: the slope at zero intensity needs some.
_FEWEST_JUMPS = 0.02
# Merton's series is cut after this many terms, which is exact to rounding up to so many expected jumps.
_SERIES_TERMS, _SERIES_REACH = 16, 3.0


def _counts(expected: Array, normal: Array) -> Array:
    """Poisson counts by inversion."""
    count = jnp.arange(1.0, _JUMPS_IN_A_STEP + 1)[:, None, None]
    mass = jnp.exp(count * jnp.log(expected[None]) - expected[None] - lax.lgamma(count + 1))
    at_least = lax.cumsum(mass, reverse=True)
    return (lax.erfc(normal * 0.5**0.5)[None] / 2 < at_least).astype(float).sum(axis=0)


@pytree
class Merton(Parameters, Equity):
    """Black-Scholes with `intensity` jumps a year, each adding a normal to the log of the spot.

    dS / S = (rate - dividend_yield - intensity E[J - 1]) dt + vol dW + (J - 1) dN, where log J is normal
    with `jump_mean` and `jump_std` (Merton, "Option pricing when underlying stock returns are
    discontinuous", 1976). Steps are exact. At most 25 jumps may be expected before maturity.

    >>> import jamc
    >>> model = jamc.Merton(spot=100.0, rate=0.03, vol=0.2, intensity=0.5, jump_mean=-0.1, jump_std=0.15)
    """

    spot: Number
    rate: Number | Curve
    vol: Number | Curve
    intensity: Number
    jump_mean: Number
    jump_std: Number
    dividend_yield: Number | Curve = 0.0
    cash_dividends: Number = array((), rank=2)

    may_be_padded: ClassVar[bool] = True

    def checks(self) -> Iterator[Check]:
        yield from super().checks()
        require_columns("vol", self.vol, 1)
        yield from volatility_checks(self.vol)
        yield from non_negative(self, "intensity", "jump_std")

    def term_checks(self, maturity: Number) -> Iterator[Check]:
        few = self.intensity * maturity <= MAX_EXPECTED_JUMPS
        yield Check("intensity", self.intensity, few, f"at most {MAX_EXPECTED_JUMPS} jumps before maturity")

    def factors(self, dates: int) -> int:
        return 3

    def simulate(self, times: Array, normals: Array) -> Market:
        durations = jnp.diff(times)[:, None]
        expected = self.intensity * durations
        # A count has no pathwise derivative, so counts are drawn at a frozen rate and weighted back.
        drawn = frozen(
            jnp.maximum(expected, _FEWEST_JUMPS * safe_divide(jnp.abs(durations), durations.sum()))
        )
        counts = _counts(drawn, normals[:, 1])
        ratios = jnp.exp(drawn - expected) * safe_divide(expected, drawn, 1.0) ** counts
        jumps = counts * self.jump_mean + jnp.sqrt(counts) * self.jump_std * normals[:, 2]
        step = deviation(self.vol, times[:-1], times[1:])
        log_mean_jump = self.jump_mean + self.jump_std**2 / 2
        compensator = step**2 / 2 + expected * jnp.expm1(log_mean_jump)
        market = self._market(times, cumulate(step * normals[:, 0] + jumps - compensator))
        market = market._replace(
            likelihood=running(jnp.multiply, jnp.ones(()), ratios), variance=step**2, jump=jumps
        )

        def european(at: At, strike: Number, sign: float) -> Array:
            to_come = self.intensity * (times[-1] - times)[:, None]
            diffusion = deviation(self.vol, times, times[-1:])

            @jax.checkpoint
            def add_term(carry: tuple[Array, Array], count: Array) -> tuple[tuple[Array, Array], None]:
                total, chance = carry
                spread = safe_sqrt(diffusion**2 + count * self.jump_std**2)
                lift = count * log_mean_jump - to_come * jnp.expm1(log_mean_jump)
                total += at(chance) * self._lognormal(market, times, at, strike, sign, spread, lift)
                return (total, chance * to_come / (count + 1)), None

            assert market.spot is not None
            start = (jnp.zeros_like(at(market.spot)), jnp.exp(-to_come))
            (total, _), _ = lax.scan(add_term, start, jnp.arange(float(_SERIES_TERMS)))
            # Beyond its reach the series is no martingale; zero is one, and still a lower bound.
            in_reach = to_come[0, 0] * jnp.maximum(jnp.exp(log_mean_jump), 1.0) <= _SERIES_REACH
            return jnp.where(in_reach, total, 0.0)

        return market if self.cash_dividends.size else market._replace(european=european)
