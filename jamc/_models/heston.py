"""Stochastic volatility."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array, lax

from .._checks import Check, between, non_negative
from .._kernels import cumulate
from .._numerics import Number, mean_decay, safe_divide, safe_sqrt
from .._pytree import Parameters, array, pytree, static
from .curve import Curve
from .equity import Equity
from .market import Market
from .substeps import hedging_shocks, require_substeps, split_noise

_DEFAULT_STEPS = 64
# Andersen's two branches are blended over this range of variance to squared mean.
_BLEND_FROM, _BLEND_TO = 1.2, 1.8


def _standardised_move(dispersion: Array, normal: Array) -> Array:
    """Andersen's quadratic-exponential draw, less its mean and over its deviation.

    `dispersion` is the deviation over the mean. A hard switch of branch would make paths jump as
    the parameters move, and so bias their gradients.
    """
    low = jnp.minimum(dispersion, _BLEND_TO**0.5)
    unit = lax.rsqrt(2 - low**2 + jnp.sqrt(4 - 2 * low**2))
    skew = unit * low
    quadratic = unit * (2 * normal + skew * (normal**2 - 1)) / (1 + skew**2)
    high = jnp.maximum(dispersion, _BLEND_FROM**0.5)
    mean_if_positive = (high**2 + 1) / 2
    tail = jnp.maximum(lax.erfc(normal * 0.5**0.5) / 2, 1e-30)
    exponential = (mean_if_positive * jnp.maximum(-jnp.log(tail * mean_if_positive), 0.0) - 1) / high
    blend = jnp.clip((dispersion**2 - _BLEND_FROM) / (_BLEND_TO - _BLEND_FROM), 0.0, 1.0)
    return quadratic + blend * (exponential - quadratic)


@pytree
class Heston(Parameters, Equity):
    """dS / S = (rate - dividend_yield) dt + sqrt(v) dW;  dv = kappa (theta - v) dt + xi sqrt(v) dZ.

    `rho` correlates W and Z, and the Feller condition need not hold. Vega moves sqrt(v0) and
    sqrt(theta) together.

    Attributes:
        substeps: Steps of the variance between dates. `None` takes enough for 64 in all.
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

    def checks(self) -> Iterator[Check]:
        require_substeps(self.substeps)
        yield from super().checks()
        yield from non_negative(self, "v0", "kappa", "theta", "xi")
        yield from between(self, "rho", -1, 1)

    def factors(self, dates: int) -> int:
        return 1 + (self.substeps or -(-_DEFAULT_STEPS // dates))

    def vega(self, slopes: "Heston") -> Array:
        return 2 * (jnp.sqrt(self.v0) * slopes.v0 + jnp.sqrt(self.theta) * slopes.theta)

    def simulate(self, times: Array, normals: Array) -> Market:
        dates, factors, paths = normals.shape
        own, shared = split_noise(normals, self.rho, substeps := factors - 1)
        durations = jnp.repeat(jnp.maximum(jnp.diff(times), 0.0) / substeps, substeps)
        start = jnp.full(paths, self.v0)
        _, by_substep = lax.scan(self._step, start, (durations, shared.reshape(-1, paths)))
        variance, drift, independent = (x.reshape(dates, substeps, paths) for x in by_substep)
        # Given the variance's path the rest of the log return is normal, so one draw a date is exact.
        market = self._market(times, cumulate(drift.sum(axis=1) + safe_sqrt(independent.sum(axis=1)) * own))
        volatility = safe_sqrt(jnp.concatenate([start[None], variance[:, -1]]))
        return market._replace(state=(volatility,), shocks=hedging_shocks(normals))

    def _step(self, variance: Array, inputs: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array, Array]]:
        dt, normal = inputs
        decay, memory = jnp.exp(-self.kappa * dt), dt * mean_decay(self.kappa * dt)
        mean = self.theta + (variance - self.theta) * decay
        # The deviation of the next variance over xi, which stays finite as xi goes to zero.
        deviation = safe_sqrt(variance * decay * memory + self.theta * self.kappa * memory**2 / 2)
        move = deviation * _standardised_move(safe_divide(self.xi * deviation, mean), normal)
        # The integrated variance, regressed on where the variance ends.
        loading = memory / (1 + decay)
        expected = self.theta * dt + (variance - self.theta) * memory
        integrated = jnp.maximum(expected + loading * self.xi * move, 0.0)
        shared_loading = self.rho * (1 + self.kappa * loading)
        independent = integrated * (1 - safe_divide((shared_loading * deviation) ** 2, expected))
        following = jnp.maximum(mean + self.xi * move, 0.0)
        return following, (following, shared_loading * move - integrated / 2, independent)
