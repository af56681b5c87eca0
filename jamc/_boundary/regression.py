"""Least squares at one date: the hedge, and the coordinate along which the boundary is sought."""

import functools

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from .._numerics import matmul, safe_divide, stack_rows

_HEDGE_PASSES, _LOCAL_PASSES = 2, 2


def _inverse(gram: Array, ridge: float) -> Array:
    """The inverse of normal equations, which may be singular, damped after scaling to a unit diagonal."""
    scale, identity = safe_divide(1.0, jnp.sqrt(jnp.diag(gram))), jnp.eye(len(gram))
    scales = jnp.outer(scale, scale)
    root = jnp.linalg.cholesky(gram * scales + ridge * identity, symmetrize_input=False)
    inverse = cho_solve((root, True), identity) * scales
    return jnp.where(jnp.isfinite(inverse), inverse, 0.0)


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
    per_unit = _inverse(jnp.array([[(a * b).mean() for a in shocks] for b in shocks]), 1e-3)

    # Shocks are independent of the state in law but not in a sample; a second pass removes the difference.
    def improve(_: int, fitted: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        hold, mean, hedge = fitted
        surprise = hold - matmul(mean, terms)
        change = matmul(per_unit, matmul(matmul(moves * surprise[None], terms.T), inverse))
        gain = functools.reduce(jnp.add, jnp.unstack(matmul(change, terms) * moves))
        # A few paths with large shocks can make the full step overshoot.
        step = safe_divide((gain * surprise).sum(), (gain * gain).sum())
        hold -= step * gain
        return hold, matmul(inverse, matmul(terms, hold)), hedge + step * change

    return lax.fori_loop(0, _HEDGE_PASSES, improve, (later, mean, jnp.zeros((len(moves), len(terms)))))


def typical_gain(expected_gain: Array, candidates: Array) -> Array:
    """The scale on which the boundary must be resolved: the mean gain where exercise seems best."""

    def mean(where: Array) -> Array:
        return safe_divide(jnp.where(where, jnp.abs(expected_gain), 0.0).sum(), where.astype(float).sum())

    return jnp.maximum(mean(candidates & (expected_gain > 0)), 0.02 * mean(candidates))


def localised(
    terms: Array, start: Array, guess: Array, amount: Array, gain: Array, candidates: Array
) -> Array:
    """Coefficients of the value of holding, refitted from `start` to be best where it meets `amount`.

    `guess` is a first estimate of the expected gain, which says where that is.
    """

    def improve(_: int, fitted: tuple[Array, Array]) -> tuple[Array, Array]:
        coefficients, guess = fitted
        distance = safe_divide(guess, 0.3 * typical_gain(guess, candidates))
        closeness = jnp.where(amount > 0, lax.rsqrt(1 + distance**2), 0.0)
        near, miss = terms * closeness[None], amount - matmul(coefficients, terms) - gain
        coefficients += matmul(_inverse(matmul(near, near.T), 1e-5), matmul(near, closeness * miss))
        return coefficients, amount - matmul(coefficients, terms)

    return lax.fori_loop(0, _LOCAL_PASSES, improve, (start, guess))[0]
