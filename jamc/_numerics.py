"""Arithmetic that stays finite and precise, and control over what is differentiated."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

# A parameter as users give it: a Python number, a NumPy or JAX array, or a tracer.
Number = Any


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


def frozen(tree: Any) -> Any:
    """`tree` with no gradient flowing into it."""
    return jax.tree.map(lax.stop_gradient, tree)


@jax.custom_jvp
def without_slope(x: Array) -> Array:
    """`x`, with NaN for its derivative: for where autodiff would give a plausible wrong number."""
    return x


without_slope.defjvp(lambda primals, tangents: (primals[0], tangents[0] * jnp.nan))


def not_differentiable(result: Any, inputs: Any) -> Any:
    """`result`, computed from `frozen(inputs)`, with NaN for its derivative in them and not zero."""
    zero = sum((without_slope(0 * jnp.nan_to_num(x)).sum() for x in jax.tree.leaves(inputs)), 0.0)
    return jax.tree.map(lambda x: x + zero if jnp.issubdtype(x.dtype, jnp.floating) else x, result)
