"""One step of a square-root process (Andersen, "Efficient simulation of the Heston model", 2007).

The next variance is a squared normal where it is likely to stay well above zero, and otherwise zero or
an exponential. Both have the exact mean and variance. Here it is less its mean and over its deviation.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..._core.numerics import safe_sqrt

# Either law serves for a variance over squared mean between 1 and 2. A hard switch would make paths jump
# as the parameters move, and so bias their gradients, so the two are blended over this range.
_BLEND_FROM, _BLEND_TO = 1.2, 1.8
# The variance of the two draws' difference there, by quadrature, as a quadratic about the middle.
_DIFFERENCE = (0.0245, 0.0699, 0.0882)
# Keeps the logarithm of a normal's tail finite: it is the chance of 11 deviations.
_LEAST_TAIL = 1e-30
# An exponential moment diverges as this nears 1, which takes a long step and a positive correlation.
_LARGEST_LOAD = 0.9
# Rounds off the square root in `independent_share`, whose slope at zero would be infinite.
_ROUNDED_OFF = 0.004


class Move(NamedTuple):
    """The law of the standardised move.

    Attributes:
        slope, bend: The quadratic law is slope z + bend (z^2 - 1), for a standard normal z.
        dispersion, tail_mean: The other is (tail_mean e - 1) / dispersion, where e is a standard
            exponential with chance 1 / tail_mean and otherwise zero.
        blend: The share of the exponential law.
    """

    slope: Array
    bend: Array
    dispersion: Array
    tail_mean: Array
    blend: Array

    @classmethod
    def of(cls, dispersion: Array) -> "Move":
        """`dispersion` is the next variance's deviation over its mean."""
        low, high = jnp.minimum(dispersion, _BLEND_TO**0.5), jnp.maximum(dispersion, _BLEND_FROM**0.5)
        unit = lax.rsqrt(2 - low**2 + jnp.sqrt(4 - 2 * low**2))
        skew = unit * low
        size = unit / (1 + skew**2)
        blend = jnp.clip((dispersion**2 - _BLEND_FROM) / (_BLEND_TO - _BLEND_FROM), 0.0, 1.0)
        return cls(2 * size, skew * size, high, (high**2 + 1) / 2, blend)

    def draw(self, normal: Array) -> Array:
        quadratic = self.slope * normal + self.bend * (normal**2 - 1)
        tail = jnp.maximum(lax.erfc(normal * 0.5**0.5) / 2, _LEAST_TAIL)
        exponential = self.tail_mean * jnp.maximum(-jnp.log(tail * self.tail_mean), 0.0)
        return quadratic + self.blend * ((exponential - 1) / self.dispersion - quadratic)

    def log_mean_exp(self, weight: Array) -> Array:
        """log E[exp(weight * move)], which is Andersen's martingale correction."""
        load = jnp.minimum(2 * weight * self.bend, _LARGEST_LOAD)
        quadratic = ((weight * self.slope) ** 2 / (1 - load) - load - jnp.log1p(-load)) / 2
        scaled = weight / self.dispersion
        exponential = jnp.log1p(scaled / (1 - jnp.minimum(scaled * self.tail_mean, _LARGEST_LOAD))) - scaled
        # A blend of the draws varies a little less than either.
        middle = self.blend - 0.5
        difference = _DIFFERENCE[0] + middle * (_DIFFERENCE[1] + middle * _DIFFERENCE[2])
        shortfall = (1 - self.blend) * weight**2 * difference / 2
        return quadratic + self.blend * (exponential - quadratic - shortfall)


def independent_share(dispersion: Array, average: Array, drift_weight: Array) -> Array:
    """How much of a step's normal must be independent of the move of Z, as a deviation.

    The draw rises with its normal, so its correlation h with that is the most that its law allows. The
    process's own move has less with Z: R = E[int sqrt(v) dt] / sqrt(E[I] dt). Ito's lemma for v^(3/2) gives

        R = w + (1 - w) sqrt(average) g,  g = (E[(v' / mean)^(3/2)] - 1) / (3 psi / 8),

    where psi is `dispersion` squared. Taking g under the scheme's law makes up for its atom at zero. The
    normal keeps the correlation R / h with Z. By quadrature, 1 / h is within 5% of (1 + psi / 6)^(1/2) up to
    psi = 25, beyond which w is small, and g / h within 3% of (1 + psi / 6)^(-1/14) up to 400.

    Args:
        average: The mean of v over the step, as a multiple of its mean at the end.
        drift_weight: w = 4 kappa theta / (4 kappa theta + xi^2).
    """
    base = 1 + dispersion**2 / 6
    # XLA does not vectorise a power on a CPU.
    g_over_h = jnp.exp(-jnp.log(base) / 14)
    kept = drift_weight * jnp.sqrt(base) + (1 - drift_weight) * safe_sqrt(average) * g_over_h
    rest = jnp.maximum(1 - kept**2, 0.0)
    return rest * lax.rsqrt(rest + _ROUNDED_OFF)
