"""Array helpers that stay finite under differentiation and fast on every backend."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# A parameter as users give it: a Python number, a NumPy or JAX array, or a tracer.
Number = Any

# Up to this many steps a linear map over time is fastest as one product; beyond, its quadratic cost shows.
DENSE_STEPS = 128


def safe_sqrt(x: Array) -> Array:
    """The square root, with value and slope zero at and below zero."""
    positive = x > 0
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, x, 1.0)), 0.0)


def safe_divide(numerator: Number, denominator: Array, otherwise: Number = 0.0) -> Array:
    nonzero = denominator != 0
    return jnp.where(nonzero, numerator / jnp.where(nonzero, denominator, 1.0), otherwise)


def mean_decay(x: Array) -> Array:
    """(1 - exp(-x)) / x, accurate through zero."""
    small = jnp.abs(x) < 0.02
    large = jnp.where(small, 1.0, x)
    series = 1 - x / 2 * (1 - x / 3 * (1 - x / 4 * (1 - x / 5)))
    return jnp.where(small, series, -jnp.expm1(-large) / large)


def matmul(a: Number, b: Number) -> Array:
    """A product at full precision, which GPUs and TPUs give only when asked."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def running(combine: Callable[[Array, Array], Array], first: Array, rest: Array) -> Array:
    """`first` and its running combination with each row of `rest`; on CPU far faster than `cumsum`."""

    def step(total: Array, row: Array) -> tuple[Array, Array]:
        return combine(total, row), total

    # One spare row makes the scan emit every total, with no concatenation after it.
    rows = jnp.pad(rest, [(0, 1)] + [(0, 0)] * (rest.ndim - 1))
    return lax.scan(step, jnp.broadcast_to(first, rest.shape[1:]), rows)[1]


def cumulate(increments: Array) -> Array:
    """Sums over the leading axis, from zero: n increments give n + 1 rows."""
    steps = len(increments)
    if steps > DENSE_STEPS:
        return running(jnp.add, jnp.zeros((), increments.dtype), increments)
    sums = matmul(np.tri(steps + 1, steps, -1, increments.dtype), increments.reshape(steps, -1))
    return sums.reshape(steps + 1, *increments.shape[1:])


def frozen(tree: Any) -> Any:
    """`tree` with no gradient flowing into it."""
    return jax.tree.map(lax.stop_gradient, tree)


@jax.custom_jvp
def without_slope(x: Array) -> Array:
    """`x`, with NaN for its derivative: for where autodiff would give a plausible wrong number."""
    return x


without_slope.defjvp(lambda primals, tangents: (primals[0], tangents[0] * jnp.nan))


def stack_rows(rows: Sequence[Array]) -> Array:
    """`jnp.stack`. XLA's CPU backend fuses a short concatenation into scalar code, which selects avoid."""
    if len(rows) > 8:
        return jnp.stack(rows)
    shape = (len(rows), *rows[0].shape)
    stacked, *others = (lax.broadcast(row, shape[:1]) for row in rows)
    for row, chosen in zip(others, np.eye(len(rows), dtype=bool)[1:], strict=True):
        stacked = lax.select(lax.broadcast_in_dim(chosen, shape, (0,)), row, stacked)
    return stacked


def totals(*rows: Array) -> tuple[Array, ...]:
    """The sum of each over its last axis, in one kernel where `sum` compiles four for each.

    Not for what is differentiated, nor for a price over many paths: it rounds more than `sum` does.
    """
    rows = tuple(jnp.broadcast_arrays(*(row.astype(float) for row in rows)))
    zeros = (np.zeros((), rows[0].dtype),) * len(rows)
    return lax.reduce(rows, zeros, lambda a, b: tuple(map(lax.add, a, b)), (rows[0].ndim - 1,))


def extremes(row: Array, among: Array) -> tuple[Array, Array]:
    """The least and the greatest of `row` where `among` holds, in one kernel; inf and -inf if nowhere."""
    ends = (np.array(np.inf, row.dtype), np.array(-np.inf, row.dtype))
    rows = tuple(jnp.where(among, row, end) for end in ends)
    return lax.reduce(rows, ends, lambda a, b: (lax.min(a[0], b[0]), lax.max(a[1], b[1])), (0,))


def cross_products(rows: Sequence[Array], weight: Number) -> Array:
    """The matrix of the weighted sums of products of a few rows."""
    indices = range(len(rows))
    pairs = list(itertools.combinations_with_replacement(indices, 2))
    sums = dict(zip(pairs, totals(*(rows[i] * rows[j] * weight for i, j in pairs)), strict=True))
    return jnp.stack([sums[min(i, j), max(i, j)] for i in indices for j in indices]).reshape(len(rows), -1)


def not_differentiable(result: Any, inputs: Any) -> Any:
    """`result`, computed from `frozen(inputs)`, with NaN for its derivative in them and not zero."""
    zero = sum((without_slope(0 * jnp.nan_to_num(x)).sum() for x in jax.tree.leaves(inputs)), 0.0)
    return jax.tree.map(lambda x: x + zero if jnp.issubdtype(x.dtype, jnp.floating) else x, result)
