"""Least squares at one date: the hedge, and the coordinate along which the boundary is sought."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._kernels import cross_products, stack_rows, totals
from .._numerics import matmul, safe_divide
from .basis import dot

_HEDGE_PASSES = 2


def _inverse(gram: Array, ridge: float) -> Array:
    """The inverse of normal equations, which may be singular, with the diagonal raised by a share `ridge`.

    This is the sweep operator. It compiles faster than a Cholesky solve, and drops a term that is empty.
    """

    def sweep(k: Array, matrix: Array) -> Array:
        on = jnp.arange(len(matrix)) == k
        row, pivot = jnp.where(on, -1.0, matrix[k]), matrix[k, k]
        # Only rounding can take a pivot below the ridge.
        weight = jnp.where(pivot > ridge / 2 * gram[k, k] + 1e-30, 1 / pivot, 0.0)
        return jnp.where(on[:, None] | on[None], 0.0, matrix) - (weight * row)[:, None] * row[None]

    return -lax.fori_loop(0, len(gram), sweep, gram * (1 + ridge * np.eye(len(gram), dtype=gram.dtype)))


def hedged(
    terms: Array, included: Array, later: Array, shocks: tuple[Array, ...]
) -> tuple[Array, Array, Array]:
    """`later` less a fitted hedge's gain, with the coefficients of its mean and of the hedge."""
    terms = jnp.where(included[None], terms, 0.0)
    inverse = _inverse(matmul(terms, terms.T), 1e-4)
    mean = matmul(inverse, matmul(terms, later))
    if not shocks:
        return later, mean, jnp.zeros((0, len(terms)))
    moves = stack_rows(shocks)
    per_unit = _inverse(cross_products(shocks, 1 / len(later)), 1e-3)

    # Shocks are independent of the state in law but not in a sample; a second pass removes the difference.
    def improve(_: int, fitted: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        hold, mean, hedge = fitted
        surprise = hold - matmul(mean, terms)
        change = matmul(per_unit, matmul(matmul(moves * surprise[None], terms.T), inverse))
        gain = functools.reduce(jnp.add, jnp.unstack(matmul(change, terms) * moves))
        # A few paths with large shocks can make the full step overshoot.
        step = safe_divide(*totals(gain * surprise, gain * gain))
        hold -= step * gain
        return hold, matmul(inverse, matmul(terms, hold)), hedge + step * change

    return lax.fori_loop(0, _HEDGE_PASSES, improve, (later, mean, jnp.zeros((len(moves), len(terms)))))


def typical_gain(expected_gain: Array, candidates: Array) -> Array:
    """The scale on which the boundary must be resolved: the mean gain where exercise seems best."""
    size, best = jnp.abs(expected_gain), candidates & (expected_gain > 0)
    rows = (jnp.where(best, size, 0.0), best, jnp.where(candidates, size, 0.0), candidates)
    best_size, best_count, size, count = totals(*rows)
    return jnp.maximum(best_size / jnp.maximum(best_count, 1), 0.02 * size / jnp.maximum(count, 1))


def localised(
    terms: list[Array], start: Array, guess: Array, amount: Array, gain: Array, candidates: Array
) -> Array:
    """Coefficients of the value of holding, refitted from `start` to be best where it meets `amount`.

    `guess` is an estimate of the expected gain, which says where that is.
    """
    # Any narrower than the fit's own error, the weights would leave it free to stray where they are low.
    squares, count = totals(jnp.where(candidates, gain - guess, 0.0) ** 2, candidates)
    error = jnp.sqrt(squares * len(terms)) / jnp.maximum(count, 1)
    distance = safe_divide(guess, jnp.maximum(0.3 * typical_gain(guess, candidates), 10 * error))
    closeness = jnp.where(amount > 0, lax.rsqrt(1 + distance**2), 0.0)
    near, miss = stack_rows(terms) * closeness[None], amount - dot(start, terms) - gain
    return start + matmul(_inverse(matmul(near, near.T), 1e-5), matmul(near, closeness * miss))
