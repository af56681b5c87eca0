"""A European option under Heston by Fourier inversion, as the known mean of a control.

It is Black's value at the expected variance w, plus Lewis's integral of the difference between the two
models (Lewis, "Option valuation under stochastic volatility", 2000):

    sqrt(asset cash) / pi * integral of Re[exp(i u k) (exp(-w q / 2) - exp(A + B v0))] / q over u > 0

where q = u^2 + 1/4 and k = log(asset / cash). A and B are written so that they stay finite as xi goes to 0.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.numerics import Number, mean_decay
from .black import black

# The trapezoid rule in the inverse hyperbolic sine of u, which goes out to 400 over the deviation.
_NODES, _REACH = 2048, 6.7
# The last nodes, whose sum stands for what lies beyond them.
_TAIL = _NODES // 8
# Units of rounding in each characteristic function, and in the value.
_ROUNDING_UNITS = 4
# Below this, log(1 + y) / y is 1 - y / 2 to within float32.
_SMALL = 1e-4


def european_value(
    model: Any, term: Array, asset: Array, cash: Number, sign: float, other_variance: Number = 0.0
) -> tuple[Array, Array]:
    """The call (sign 1) or put (-1) that exchanges present values `asset` and `cash`, and its error.

    `other_variance` is that of an independent lognormal factor in the forward, as stochastic rates bring.
    """
    variance = model.theta * term + (model.v0 - model.theta) * term * mean_decay(model.kappa * term)
    variance += other_variance
    deviation, log_ratio = jnp.sqrt(variance), jnp.log(asset / cash)
    x = np.linspace(0.0, _REACH, _NODES + 1)
    u = jnp.asarray(np.sinh(x)) / deviation
    weights = jnp.asarray(np.cosh(x) * np.where(x > 0, 1.0, 0.5) * x[1]) / deviation / (u**2 + 0.25)
    weights *= jnp.sqrt(asset * cash) / np.pi

    lognormal = jnp.exp(-variance * (u**2 + 0.25) / 2)
    heston = jnp.exp(_exponent(model, term, u) - other_variance * (u**2 + 0.25) / 2)
    terms = weights * (jnp.exp(1j * u * log_ratio) * (lognormal - heston)).real
    value = black(asset, cash, log_ratio, deviation, sign) + terms.sum()
    size = jnp.abs(value) + (weights * (lognormal + jnp.abs(heston))).sum()
    rounding = _ROUNDING_UNITS * jnp.finfo(terms.dtype).eps * size
    error = jnp.abs(terms.sum() - 2 * terms[::2].sum()) + jnp.abs(terms[-_TAIL:]).sum() + rounding
    return value, error


def _exponent(model: Any, term: Array, u: Array) -> Array:
    """A + B v0, in the form whose logarithm never crosses its branch cut (Albrecher and others, 2007)."""
    damping, q = model.kappa - model.rho * model.xi * (0.5 + 1j * u), u**2 + 0.25
    root = jnp.sqrt(damping**2 + model.xi**2 * q)
    long_run, reached = -q / (damping + root), -jnp.expm1(-root * term)
    shortfall = long_run * reached / (2 * root)
    y = model.xi**2 * shortfall
    log_over_y = jnp.where(jnp.abs(y) < _SMALL, 1 - y / 2, jnp.log1p(y) / y)
    from_theta = model.kappa * model.theta * (long_run * term - 2 * shortfall * log_over_y)
    return from_theta - model.v0 * q * reached / (2 * root * (1 + y))
