"""Least squares at one date: the hedge, and the coordinate along which the boundary is sought."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._kernels import cross_products, stack_rows, totals
from .._numerics import matmul, safe_divide
from .basis import dot

_HEDGE_PASSES = 2
_ENOUGH_TO_LOCATE = 2048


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

    `guess` is a first estimate of the expected gain, which says where that is.
    """
    rows, paths = stack_rows(terms), len(gain)

    def improve(fitted: tuple[Array, Array], used: int) -> tuple[Array, Array]:
        coefficients, guess, among = fitted[0], fitted[1][:used], candidates[:used]
        # Any narrower than the fit's own error, the weights would leave it free to stray where they are low.
        squares, count = totals(jnp.where(among, gain[:used] - guess, 0.0) ** 2, among)
        error = jnp.sqrt(squares * len(terms)) / jnp.maximum(count, 1)
        distance = safe_divide(guess, jnp.maximum(0.3 * typical_gain(guess, among), 10 * error))
        closeness = jnp.where(amount[:used] > 0, lax.rsqrt(1 + distance**2), 0.0)
        near, miss = rows[:, :used] * closeness[None], (amount - dot(coefficients, terms) - gain)[:used]
        coefficients += matmul(_inverse(matmul(near, near.T), 1e-5), matmul(near, closeness * miss))
        return coefficients, amount - dot(coefficients, terms)

    # The first fit only says where to look, so a part of a large sample is enough for it.
    if paths > _ENOUGH_TO_LOCATE:
        return improve(improve((start, guess), max(paths // 4, _ENOUGH_TO_LOCATE)), paths)[0]
    return lax.fori_loop(0, 2, lambda _, fitted: improve(fitted, paths), (start, guess))[0]
