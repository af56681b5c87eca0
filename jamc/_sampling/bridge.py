"""The Brownian bridge as a rotation of independent normals."""

import functools
from collections import deque

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics import DENSE_STEPS, matmul, safe_divide
from .._pytree import pytree


@functools.lru_cache(maxsize=32)
def _bisections(steps: int) -> np.ndarray:
    """For each depth and step: the draw that halves the step's interval, and its start, middle and end."""
    table = np.zeros(((steps - 1).bit_length(), steps, 4), np.int32)
    pending, draw = deque([(0, 0, steps)]), 0
    while pending:
        depth, start, end = pending.popleft()
        if end - start > 1:
            middle, draw = (start + end) // 2, draw + 1
            table[depth, start:end] = draw, start, middle, end
            pending += [(depth + 1, start, middle), (depth + 1, middle, end)]
    return np.moveaxis(table, -1, 0)


@pytree
class Bridge:
    """Makes one standard normal a step from draws whose first rows set the path's coarsest moves.

    The map is orthogonal whatever the steps' durations: they affect efficiency, never the law.
    """

    weights: Array
    draws: Array | None

    @classmethod
    def over(cls, durations: Array) -> "Bridge":
        steps = len(durations)
        draw, start, middle, end = _bisections(steps)
        share = safe_divide(durations, durations.sum()) + 1e-2 / steps
        # Each half's length is summed directly: differences of a running sum would lose short ones.
        depth, side = np.arange(len(draw))[:, None], (np.arange(steps) >= middle).astype(int)
        halves = jnp.zeros((*draw.shape, 2), share.dtype)
        halves = halves.at[depth, draw, side].add(jnp.broadcast_to(share, draw.shape))
        own, other = halves[depth, draw, side], halves[depth, draw, 1 - side]
        sign = ((1 - 2 * side) * (end > start)).astype(share.dtype)
        weights = sign * jnp.sqrt(share[None] * other / (own * (own + other)))
        weights = jnp.concatenate([jnp.sqrt(share / share.sum())[None], weights])
        draw = np.concatenate([np.zeros((1, steps), np.int32), draw])
        if steps > DENSE_STEPS:
            return cls(weights, jnp.asarray(draw))
        return cls(jnp.zeros((steps, steps), share.dtype).at[np.arange(steps), draw].add(weights), None)

    def rotate(self, draws: Array) -> Array:
        if self.draws is None:
            return matmul(self.weights, draws)
        by_depth = zip(self.weights, self.draws, strict=True)
        terms = (weight[:, None] * draws.at[rows].get(mode="promise_in_bounds") for weight, rows in by_depth)
        return functools.reduce(jnp.add, terms)
