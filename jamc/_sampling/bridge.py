"""The Brownian bridge as a rotation of independent normals."""

import functools
from collections import deque

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._kernels import DENSE_STEPS
from .._numerics import matmul, safe_divide
from .._pytree import pytree, static

# A long bridge is sparse: this many neighbouring steps depend on few more draws than that.
_BLOCK = 32
# Keeps the rotation defined for a step of no length. Any more would blur the end point, which the first
# draw sets, and with it the kinks that Sobol points integrate so well.
_LEAST_SHARE = 1e-12


def _bisections(steps: int) -> np.ndarray:
    """For each draw, the start, middle and end of the steps that it halves. The first moves them all."""
    found, pending = [(0, steps, steps)], deque([(0, steps)])
    while pending:
        start, end = pending.popleft()
        if end - start > 1:
            middle = (start + end) // 2
            found.append((start, middle, end))
            pending += [(start, middle), (middle, end)]
    return np.array(found).T


@functools.lru_cache(maxsize=32)
def _blocks(steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The draws that reach each block, and whether each of its steps is in their first half or second.

    The shapes are (blocks, draws) and (2, blocks, steps, draws).
    """
    size = steps if steps <= DENSE_STEPS else _BLOCK
    step = np.arange(-(-steps // size) * size).reshape(-1, size, 1)
    start, middle, end = _bisections(steps)
    reaches = (start <= step[:, -1]) & (end > step[:, 0])
    draws = np.argsort(~reaches, axis=1, kind="stable")[:, : reaches.sum(axis=1).max()]
    start, middle, end = (x[draws][:, None] for x in (start, middle, end))
    return draws, np.array([(start <= step) & (step < middle), (middle <= step) & (step < end)])


@pytree
class Bridge:
    """Makes one standard normal a step from draws whose first rows set the path's coarsest moves.

    The map is orthogonal whatever the steps' durations: they affect efficiency, never the law.
    """

    weights: Array
    steps: int = static()

    @classmethod
    def over(cls, durations: Array) -> "Bridge":
        steps = len(durations)
        draws, sides = _blocks(steps)
        blocks, rows = sides.shape[1:3]
        share = safe_divide(durations, durations.sum()) + _LEAST_SHARE
        share = jnp.pad(share, (0, blocks * rows - steps)).reshape(blocks, rows, 1)
        # Each half's length is summed directly: differences of a running sum would lose short ones.
        halves = matmul(share.mT[None], sides.astype(share.dtype))[:, :, 0]
        if blocks > 1:
            halves = jnp.zeros((2, steps), share.dtype).at[:, draws].add(halves)[:, draws]
        first, second = halves[:, :, None]
        own = jnp.where(sides[0], first, second)
        other = jnp.where(draws[:, None] == 0, 1.0, jnp.where(sides[0], second, first) / (first + second))
        size = jnp.sqrt(share * other / own)
        return cls(jnp.where(sides[0], size, jnp.where(sides[1], -size, 0.0)), steps)

    def rotate(self, draws: Array) -> Array:
        if len(self.weights) == 1:
            return matmul(self.weights[0], draws)
        by_block = draws.at[_blocks(self.steps)[0]].get(mode="promise_in_bounds")
        return matmul(self.weights, by_block).reshape(-1, draws.shape[-1])[: self.steps]
