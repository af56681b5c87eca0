"""The steps of x = log X under local volatility, of third weak order.

A step moves x by a cubic in a standard normal. The cubic has the second, third and fourth cumulants of the
true move, and its constant makes X a martingale. Its coefficients are tabulated on a grid in x.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...._core.kernels import scan_steps
from ...._core.numerics import frozen, matmul, safe_divide, safe_sqrt
from .cumulants import Cumulants
from .smiles import Smiles

# The nodes are even in x / (scale + |x|), with the deviation over the term for the scale. At the money
# they are 1/128 of that apart, and the outermost are 255 from it.
_NODES = 256
# For a contract that ends today.
LEAST_SCALE = 1e-4
# Where the series would fail, far in the wings, the two terms' shares of the deviation level off at these.
_LARGEST_SQUARE, _LARGEST_CUBE = 0.4, 0.1
# Nor is a step's variance over this, which takes the spot to nothing as surely as more would.
_LARGEST_VARIANCE = 1.0
# Over the square of the steps: for any smile, and for each unit of its squared steepness. Fitted on SSVI.
_LEAST_BIAS, _BIAS_OF_STEEPNESS = 0.01, 0.5
_NORMALS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


class Steps(NamedTuple):
    """For one asset, or with a first axis for several.

    Attributes:
        table: The cubic of each step and node, with the highest power last: (steps, nodes, 4).
        steepness: That of the smiles. The steps' bias grows with its square.
    """

    scale: Array
    table: Array
    steepness: Array

    @classmethod
    def of(cls, smiles: Smiles, times: Array) -> "Steps":
        scale = frozen(jnp.maximum(safe_sqrt(smiles.variance(times[-1], jnp.zeros(()))), LEAST_SCALE))
        even = even_nodes(_NODES)
        table = _cubics(Cumulants.of(smiles, times, scale * jnp.asarray(even / (1 - np.abs(even)), float)))
        # A chord lies above a convex curve by a twelfth of its second difference, on average.
        table -= jnp.pad(jnp.diff(table, 2, axis=1), ((0, 0), (1, 1), (0, 0))) / 12
        return cls(scale, table, frozen(smiles.steepness))

    def walk(self, start: Array, shocks: Array) -> tuple[Array, Array, Array]:
        """For several assets: x today and after each step, and the deviation and the skew at its start.

        `shocks` has shape (steps, assets, paths).
        """

        def next_step(x: Array, inputs: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array, Array]]:
            move, deviation, skew = local_step(self.scale, inputs[0], x, inputs[1])
            return x + move, (x + move, deviation, skew)

        today = jnp.broadcast_to(start[:, None], shocks.shape[1:])
        later, deviation, skew = scan_steps(next_step, today, (jnp.moveaxis(self.table, 0, 1), shocks))
        return jnp.concatenate([today[None], later]), deviation, skew


def step_bias(steepness: Array, steps: int) -> Array:
    """As a share of a payoff's standard deviation."""
    return (_LEAST_BIAS + _BIAS_OF_STEEPNESS * steepness**2) / steps**2


def local_step(scale: Array, table: Array, x: Array, z: Array) -> tuple[Array, Array, Array]:
    """The move of x for the normal z, and the deviation and the skew at its start: (assets, paths)."""
    constant, linear, square, cube = interpolated(table, x / (scale[:, None] + jnp.abs(x)))
    deviation = linear + 3 * cube
    return constant + z * (linear + z * (square + z * cube)), deviation, safe_divide(2 * square, deviation**2)


def halfway(deviation: Array, skew: Array, move: Array) -> Array:
    """The deviation halfway along a step, from that at its start."""
    return deviation * jnp.exp(jnp.tanh(skew * move / 2))


def even_nodes(count: int) -> np.ndarray:
    """The centres of so many cells between -1 and 1."""
    return (2 * np.arange(count) + 1) / count - 1


def cell_of(position: Array, nodes: int) -> tuple[Array, Array]:
    """The last of the `even_nodes` before each position, and the share of the way to the next."""
    place = jnp.clip((position + 1) * (nodes / 2) - 0.5, 0.0, nodes - 1.0)
    node = jnp.clip(place.astype(jnp.int32), 0, nodes - 2)
    return node, place - node.astype(float)


def interpolated(table: Array, position: Array) -> list[Array]:
    """Each column of a table of shape (assets, nodes, columns), whose nodes are `even_nodes`."""
    assets, nodes, columns = table.shape
    node, share = cell_of(position, nodes)
    entry, flat = columns * (nodes * np.arange(assets, dtype=np.int32)[:, None] + node), table.ravel()
    # Single entries of a flat table are the fastest to gather.
    both = [flat.at[entry + i].get(mode="promise_in_bounds") for i in range(2 * columns)]
    return [a + share * (b - a) for a, b in zip(both[:columns], both[columns:], strict=True)]


def _cubics(cumulants: Cumulants) -> Array:
    """Cornish and Fisher's series, for the move deviation * (a z + b (z^2 - 1) + c (z^3 - 3 z))."""
    variance = cumulants.second
    deviation = safe_sqrt(jnp.minimum(variance, _LARGEST_VARIANCE))
    inverse = safe_divide(1.0, safe_sqrt(variance))
    b = _levelled(cumulants.third * inverse * inverse * inverse / 6, _LARGEST_SQUARE)
    c = _levelled(cumulants.fourth * inverse**2 * inverse**2 / 24 - 2 * b**2, _LARGEST_CUBE)
    b *= 1 + 2 / 3 * b**2 - 6 * c
    a = safe_sqrt(1 - 2 * b**2 - 6 * c**2)
    powers = deviation[..., None] * jnp.stack([a - 3 * c, b, c], axis=-1)
    moves = matmul(powers, jnp.asarray(_NORMALS[None] ** np.arange(1, 4)[:, None])[None])
    constant = -jnp.log1p(matmul(jnp.expm1(moves), jnp.asarray(_WEIGHTS / _WEIGHTS.sum())))
    return jnp.concatenate([constant[..., None], powers], axis=-1)


def _levelled(x: Array, largest: float) -> Array:
    share = jnp.clip(x / largest, -1e3, 1e3)
    return largest * share * (1 + share**4) ** -0.25
