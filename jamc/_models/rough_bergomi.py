"""Rough volatility, which is not Markov."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

from .._checks import Check, between, non_negative
from .._kernels import cumulate
from .._numerics import Number, frozen, matmul, safe_divide, safe_sqrt
from .._pytree import Parameters, array, pytree, static
from .curve import Curve
from .equity import Equity
from .market import Market
from .substeps import hedging_shocks, require_substeps, split_noise

_DEFAULT_STEPS = 120


def _power(x: Array, exponent: Array) -> Array:
    return jnp.where(x > 0, jnp.where(x > 0, x, 1.0) ** exponent, 0.0)


@pytree
class RoughBergomi(Parameters, Equity):
    """Variance forward_variance * exp(eta Y - eta^2 t^(2 hurst) / 2), with Y a Riemann-Liouville process.

    Y(t) integrates sqrt(2 hurst) (t - s)^(hurst - 1/2) dZ(s), and `rho` correlates Z with the spot.
    The simulation is the hybrid scheme of Bennedsen, Lunde and Pakkanen. Vega moves sqrt(forward_variance).

    Attributes:
        substeps: Steps between dates. `None` takes enough for 120 in all.
    """

    spot: Number
    rate: Number | Curve
    forward_variance: Number
    hurst: Number
    eta: Number
    rho: Number
    dividend_yield: Number | Curve = 0.0
    cash_dividends: Number = array((), rank=2)
    substeps: int | None = static(None)

    def checks(self) -> Iterator[Check]:
        require_substeps(self.substeps)
        yield from super().checks()
        yield from non_negative(self, "forward_variance", "eta")
        yield Check("hurst", self.hurst, (self.hurst > 0) & (self.hurst < 1), "strictly between 0 and 1")
        yield from between(self, "rho", -1, 1)

    def factors(self, dates: int) -> int:
        return 1 + 2 * (self.substeps or -(-_DEFAULT_STEPS // dates))

    def vega(self, slopes: "RoughBergomi") -> Array:
        return 2 * jnp.sqrt(self.forward_variance) * slopes.forward_variance

    def simulate(self, times: Array, normals: Array) -> Market:
        dates, factors, paths = normals.shape
        own, shared = split_noise(normals, self.rho, substeps := factors // 2)
        shared, singular = shared.reshape(-1, paths), normals[:, 1 + substeps :].reshape(-1, paths)
        dt = jnp.repeat(jnp.diff(times) / substeps, substeps)
        starts = jnp.repeat(times[:-1], substeps) + dt * jnp.tile(jnp.arange(float(substeps)), dates)
        exponent = self.hurst + 0.5

        def loadings(when: Array, steps_known: Array) -> Array:
            """How Y at each time in `when` depends on the first `steps_known` steps of Z."""
            lag = when[:, None] - starts[None]
            swept = _power(lag, exponent) - _power(lag - dt[None], exponent)
            kernel = jnp.sqrt(2 * self.hurst) / exponent * safe_divide(swept, safe_sqrt(dt)[None])
            return jnp.where(jnp.arange(len(dt))[None] < steps_known[:, None], kernel, 0.0)

        steps = jnp.arange(len(dt) + 1)
        kernel = loadings(jnp.append(starts, times[-1]), steps)
        # The kernel is singular over the latest step, whose remainder gets a normal of its own.
        remainder = _power(dt, self.hurst)[:, None] * (0.5 - self.hurst) / exponent
        rough = matmul(kernel, shared) + jnp.pad(remainder * singular, ((1, 0), (0, 0)))
        spread = (kernel**2).sum(axis=1, keepdims=True) + jnp.pad(remainder**2, ((1, 0), (0, 0)))
        level = jnp.exp((self.eta * rough - self.eta**2 * spread / 2) / 2)
        deviation = safe_sqrt(self.forward_variance * dt)[:, None] * level[:-1]
        variance, correlated = (
            x.reshape(dates, -1, paths).sum(axis=1) for x in (deviation**2, deviation * shared)
        )
        independent = safe_sqrt((1 - self.rho**2) * variance) * own
        market = self._market(times, cumulate(self.rho * correlated + independent - variance / 2))

        # The past matters through the expected Y ahead; a near and a far horizon summarise that curve.
        near = (times[-1] - times[0]) / dates / 4
        horizons = (times + near, (times + times[-1]) / 2 + 2 * near)
        outlook = (matmul(frozen(loadings(when, steps[::substeps])), shared) for when in horizons)
        return market._replace(state=(*outlook, rough[::substeps]), shocks=hedging_shocks(normals))
