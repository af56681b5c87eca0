"""Rough volatility, which is not Markov."""

from collections.abc import Iterator
from typing import ClassVar

import jax.numpy as jnp
from jax import Array, lax

from ..._core.checks import Check, non_negative
from ..._core.kernels import cumulate
from ..._core.numerics import Number, frozen, matmul, safe_divide, safe_sqrt
from ..._core.pytree import Parameters, array, pytree, static
from ..._market.curve import Curve
from ..market import SAME_TIME, Market
from .stochastic_volatility import StochasticVolatility


def _power(x: Array, exponent: Array) -> Array:
    return jnp.where(x > 0, jnp.where(x > 0, x, 1.0) ** exponent, 0.0)


@pytree
class RoughBergomi(Parameters, StochasticVolatility):
    """Rough volatility: a lognormal variance v, driven by a Riemann-Liouville process Y.

    dS / S = (rate - dividend_yield) dt + sqrt(v) dW;
    v = forward_variance * exp(eta Y - eta^2 t^(2 hurst) / 2).

    Y(t) integrates sqrt(2 hurst) (t - s)^(hurst - 1/2) dZ(s), and `rho` correlates Z with the spot. The
    simulation is that of Bennedsen, Lunde and Pakkanen, "Hybrid scheme for Brownian semistationary
    processes" (2017). Vega moves sqrt(forward_variance).

    Attributes:
        substeps: Steps between the contract's dates. `None` takes steps of at most 1/120 of the maturity.

    >>> import jamc
    >>> model = jamc.RoughBergomi(spot=100.0, rate=0.05, forward_variance=0.09, hurst=0.07, eta=1.9, rho=-0.9)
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

    _STEPS: ClassVar[int] = 120

    def checks(self) -> Iterator[Check]:
        yield from super().checks()
        yield from non_negative(self, "forward_variance", "eta")
        yield Check("hurst", self.hurst, (self.hurst > 0) & (self.hurst < 1), "strictly between 0 and 1")

    def factors(self, dates: int) -> int:
        return 1 + 2 * self._substeps(dates)

    def vega(self, slopes: "RoughBergomi") -> Array:
        return 2 * jnp.sqrt(self.forward_variance) * slopes.forward_variance

    def simulate(self, times: Array, normals: Array) -> Market:
        dates, factors, paths = normals.shape
        for_spot, shared = self._noises(normals, substeps := factors // 2)
        shared, singular = shared.reshape(-1, paths), normals[:, 1 + substeps :].reshape(-1, paths)
        dt = jnp.repeat(jnp.diff(times) / substeps, substeps)
        starts = jnp.repeat(times[:-1], substeps) + dt * jnp.tile(jnp.arange(float(substeps)), dates)
        exponent = self.hurst + 0.5

        def loadings(when: Array, steps_known: Array) -> Array:
            """How Y at each time in `when` depends on the first `steps_known` steps of Z."""
            age = when[:, None] - starts[None]
            swept = _power(age, exponent) - _power(age - dt[None], exponent)
            kernel = jnp.sqrt(2 * self.hurst) / exponent * safe_divide(swept, safe_sqrt(dt)[None])
            return jnp.where(jnp.arange(len(dt))[None] < steps_known[:, None], kernel, 0.0)

        steps = jnp.arange(len(dt) + 1)
        kernel = loadings(jnp.append(starts, times[-1]), steps)
        # The kernel is singular over the latest step that took any time, whose remainder has its own normal.
        latest = lax.cummax(jnp.where(dt > SAME_TIME * times[-1], steps[:-1], 0))
        remainder = _power(dt, self.hurst)[latest, None] * (0.5 - self.hurst) / exponent
        rough = matmul(kernel, shared) + jnp.pad(remainder * singular[latest], ((1, 0), (0, 0)))
        rough_variance = (kernel**2).sum(axis=1, keepdims=True) + jnp.pad(remainder**2, ((1, 0), (0, 0)))
        relative_vol = jnp.exp((self.eta * rough - self.eta**2 * rough_variance / 2) / 2)
        deviation = safe_sqrt(self.forward_variance * dt)[:, None] * relative_vol[:-1]
        variance, correlated = (
            x.reshape(dates, -1, paths).sum(axis=1) for x in (deviation**2, deviation * shared)
        )
        independent = safe_sqrt((1 - self.rho**2) * variance) * for_spot
        market = self._market(times, cumulate(self.rho * correlated + independent - variance / 2))
        outlook = (
            matmul(frozen(loadings(when, steps[::substeps])), shared) for when in self._horizons(times)
        )
        return market._replace(state=(*outlook, rough[::substeps]), variance=variance)

    def _horizons(self, times: Array) -> tuple[Array, Array]:
        """The past matters through the expected Y ahead. Its values at these two times stand for that curve.

        One is a quarter of the way to the contract's next date, and the other about halfway to maturity.
        Saved boundaries depend on both.
        """
        steps = len(times) - 1
        dates = steps - self.timeline_steps if steps > self.timeline_steps else steps
        near = (times[-1] - times[0]) / dates / 4
        return times + near, (times + times[-1]) / 2 + 2 * near
