"""Stochastic volatility."""

from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._checks import Check, non_negative
from .._kernels import cumulate
from .._numerics import Number, mean_decay, safe_divide, safe_sqrt
from .._pytree import Parameters, array, pytree, static
from .curve import Curve, growth
from .heston_formula import european_value
from .market import Market
from .quadratic_exponential import Move
from .stochastic_volatility import StochasticVolatility


class _Step(NamedTuple):
    """Given the variance's path, a step's log return is normal with `log_mean` and `own_variance`."""

    end_variance: Array
    integrated_variance: Array
    log_mean: Array
    own_variance: Array


@pytree
class Heston(Parameters, StochasticVolatility):
    """dS / S = (rate - dividend_yield) dt + sqrt(v) dW;  dv = kappa (theta - v) dt + xi sqrt(v) dZ.

    `rho` correlates W and Z, and the Feller condition need not hold. The scheme is Andersen's
    quadratic-exponential one, with his correction that keeps the forward right over steps of any length.
    Vega moves sqrt(v0) and sqrt(theta) together.

    Attributes:
        substeps: Steps between the contract's dates. `None` takes steps of at most 1/64 of the maturity.
    """

    spot: Number
    rate: Number | Curve
    v0: Number
    kappa: Number
    theta: Number
    xi: Number
    rho: Number
    dividend_yield: Number | Curve = 0.0
    cash_dividends: Number = array((), rank=2)
    substeps: int | None = static(None)

    _STEPS: ClassVar[int] = 64

    def checks(self) -> Iterator[Check]:
        yield from super().checks()
        yield from non_negative(self, "v0", "kappa", "theta", "xi")

    def factors(self, dates: int) -> int:
        return 1 + self._substeps(dates)

    def vega(self, slopes: "Heston") -> Array:
        return 2 * (jnp.sqrt(self.v0) * slopes.v0 + jnp.sqrt(self.theta) * slopes.theta)

    def european_price(self, maturity: Array, strike: Number, sign: float) -> tuple[Array, Array]:
        times = jnp.stack([jnp.zeros_like(maturity), maturity])
        interest, payout = (growth(x, times)[1, 0] for x in (self.rate, self.dividend_yield))
        price, error = european_value(
            self, maturity, self.spot * jnp.exp(-payout), strike * jnp.exp(-interest), sign
        )
        # The formula knows of no cash dividends.
        return price, jnp.where((self.event_times < maturity).any(), jnp.inf, error)

    def simulate(self, times: Array, normals: Array) -> Market:
        dates, factors, paths = normals.shape
        for_spot, for_variance = self._noises(normals, substeps := factors - 1)
        durations = jnp.repeat(jnp.maximum(jnp.diff(times), 0.0) / substeps, substeps)
        start = jnp.full(paths, self.v0)
        _, by_substep = lax.scan(self._step, start, (durations, for_variance.reshape(-1, paths)))
        steps = _Step(*(x.reshape(dates, substeps, paths) for x in by_substep))
        log_returns = steps.log_mean.sum(axis=1) + safe_sqrt(steps.own_variance.sum(axis=1)) * for_spot
        volatility = safe_sqrt(jnp.concatenate([start[None], steps.end_variance[:, -1]]))
        market = self._market(times, cumulate(log_returns))
        return market._replace(state=(volatility,), variance=steps.integrated_variance.sum(axis=1))

    def _step(self, variance: Array, inputs: tuple[Array, Array]) -> tuple[Array, _Step]:
        """With I the integrated variance, the log return is rho / xi (v' - v - kappa theta dt + kappa I)
        - I / 2 plus a normal of its own. I is taken as its regression on v', and what that leaves of
        the return's variance goes to the normal.
        """
        dt, normal = inputs
        decay, memory = jnp.exp(-self.kappa * dt), dt * mean_decay(self.kappa * dt)
        mean = self.theta + (variance - self.theta) * decay
        # Moves of the variance are over xi, which keeps them finite as xi goes to zero.
        deviation = safe_sqrt(variance * decay * memory + self.theta * self.kappa * memory**2 / 2)
        law = Move.of(safe_divide(self.xi * deviation, mean))
        move = deviation * law.draw(normal)

        expected, regression = self.theta * dt + (variance - self.theta) * memory, memory / (1 + decay)
        integrated = jnp.maximum(expected + regression * self.xi * move, 0.0)
        loading = self.rho * (1 + self.kappa * regression)
        explained = safe_divide((loading * deviation) ** 2, expected)
        skew = self._skew_loading(dt) / (1 + self.kappa * regression)
        own_variance = jnp.maximum(integrated * (1 - explained) + skew * move, 0.0)
        # The forward given the move is exp(net_loading * move), scaled to a mean of 1.
        net_loading = loading - explained * regression * self.xi / 2
        log_mean = net_loading * move - law.log_mean_exp(net_loading * deviation) - own_variance / 2
        following = jnp.maximum(mean + self.xi * move, 0.0)
        return following, _Step(following, integrated, log_mean, own_variance)

    def _skew_loading(self, dt: Array) -> Array:
        """The part of I that v' leaves open moves the return and its variance together, which skews it.

        Letting the return's own variance follow v' by this much more restores that third cumulant. With
        x = kappa dt, the part has variance xi^2 v (dt - 2 tanh(x / 2) / kappa) / kappa^2, taken here by Pade.
        """
        x = self.kappa * dt
        return self.xi * dt * x / (12 + 1.2 * x**2) / mean_decay(2 * x)
