"""Black's formula, which the lognormal models offer as a control."""

import jax.numpy as jnp
from jax import Array, lax

from .._numerics import Number


def black(asset: Array, cash: Array, log_ratio: Array, deviation: Array, sign: float) -> Array:
    """Value of a call (sign 1) or put (-1) exchanging present values `asset` and `cash`.

    `log_ratio` is log(asset / cash), which callers have at no cost.
    """
    # The floor leaves the intrinsic value, with finite slopes, at expiry and at zero volatility.
    spread = jnp.maximum(deviation, 1e-7)
    centre, half = log_ratio * (-sign * 0.5**0.5 / spread), sign * 0.5**1.5 * spread
    return sign / 2 * (asset * lax.erfc(centre - half) - cash * lax.erfc(centre + half))


def log_strike(strike: Number) -> Array:
    return jnp.log(jnp.maximum(strike, 1e-18))
