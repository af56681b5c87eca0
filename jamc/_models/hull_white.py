"""A Gaussian short rate."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array, lax

from .._checks import Check, non_negative
from .._kernels import cumulate
from .._numerics import Number, mean_decay, safe_sqrt
from .._pytree import Parameters, pytree
from .curve import Curve, accrued, growth, require_columns
from .market import Market

# Below this the closed form of `_integral_variance` cancels in float32, and its series is exact to 1e-8.
_SERIES_REACH = 0.25


def _integral_variance(x: Array) -> Array:
    """Variance of the integral of an Ornstein-Uhlenbeck process over unit time, at mean reversion `x`."""
    small = jnp.abs(x) < _SERIES_REACH
    large = jnp.where(small, 1.0, x)
    series = jnp.polyval(jnp.array([127 / 181440, -1 / 320, 31 / 2520, -1 / 24, 7 / 60, -1 / 4, 1 / 3]), x)
    return jnp.where(small, series, (1 - 2 * mean_decay(large) + mean_decay(2 * large)) / large**2)


@pytree
class HullWhite(Parameters):
    """dr = (drift(t) - mean_reversion r) dt + vol dW, with the drift fitted to today's curve `rate`.

    The rate and its integral are drawn exactly (Glasserman, "Monte Carlo methods in financial
    engineering", section 3.3), and each path has its own discount factors. There is no spot, so delta and
    gamma are NaN; rho is the risk to the curve.
    """

    rate: Number | Curve
    mean_reversion: Number
    vol: Number

    def checks(self) -> Iterator[Check]:
        require_columns("rate", self.rate, 1)
        if isinstance(self.vol, Curve):
            raise ValueError("vol must be one number under HullWhite, got a Curve")
        yield from non_negative(self, "vol")

    def factors(self, dates: int) -> int:
        return 2

    def simulate(self, times: Array, normals: Array) -> Market:
        reversion, dt = self.mean_reversion, jnp.diff(times)[:, None]
        pull = reversion * dt
        # The Cholesky factor of the step's two moves, on unit time.
        rate_part = jnp.sqrt(mean_decay(2 * pull))
        shared_part = mean_decay(pull) ** 2 / 2 / rate_part
        own_part = safe_sqrt(_integral_variance(pull) - shared_part**2)
        scale = self.vol * safe_sqrt(dt)

        def step(offset: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            decay, move = inputs
            return (following := decay * offset + move), following

        zero = jnp.zeros_like(normals[0, 0])
        _, offset = lax.scan(step, zero, (jnp.exp(-pull), scale * rate_part * normals[:, 0]))
        offset = jnp.concatenate([zero[None], offset])
        noise = scale * (shared_part * normals[:, 0] + own_part * normals[:, 1])
        integral = cumulate(dt * (mean_decay(pull) * offset[:-1] + noise))
        age = (times - times[0])[:, None]
        convexity = self.vol**2 * age**3 * _integral_variance(reversion * age) / 2

        def bond(maturity: Number) -> Array:
            left = jnp.where(maturity > times, maturity - times, 0.0)[:, None]
            duration, memory = left * mean_decay(reversion * left), age * mean_decay(reversion * age)
            forward = accrued(self.rate, times + left[:, 0]) - accrued(self.rate, times)
            adjustment = self.vol**2 / 2 * (duration * age * mean_decay(2 * reversion * age) + memory**2)
            return jnp.exp(-forward - duration * (offset + adjustment))

        discount = jnp.exp(-growth(self.rate, times) - integral - convexity)
        return Market(None, discount, state=(offset,), shocks=(normals[:, 1],), bond=bond)
