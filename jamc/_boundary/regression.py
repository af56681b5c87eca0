"""Least squares at one date: the hedge, and the coordinate along which the boundary is sought."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve

from .._numerics import matmul, safe_divide

_HEDGE_PASSES, _LOCAL_PASSES = 2, 2


def _solver(gram: Array, ridge: float = 3e-6) -> Callable[[Array], Array]:
    """Solves normal equations, which may be singular, after scaling them to a unit diagonal."""
    scale = safe_divide(1.0, jnp.sqrt(jnp.diag(gram)))
    scaled = gram * scale[:, None] * scale[None] + ridge * len(gram) ** 0.5 * jnp.eye(len(gram))
    root = jnp.linalg.cholesky(scaled, symmetrize_input=False)

    def solve(right: Array) -> Array:
        column = scale.reshape(-1, *(1,) * (right.ndim - 1))
        return jnp.nan_to_num(column * cho_solve((root, True), column * right), posinf=0.0, neginf=0.0)

    return solve


def hedged(
    terms: Array, weight: Array, later: Array, shocks: tuple[Array, ...]
) -> tuple[Array, Array, Array]:
    """`later` less a fitted hedge's gain, with the coefficients of its mean and of the hedge."""
    weighted = terms * weight[None]
    solve = _solver(matmul(weighted, terms.T))
    hold, mean, hedge = later, solve(matmul(weighted, later)), jnp.zeros((len(shocks), len(terms)))
    if not shocks:
        return hold, mean, hedge
    moves = jnp.stack(shocks)
    per_unit = _solver(safe_divide(matmul(moves * weight[None], moves.T), weight.sum()), 1e-3)
    # Shocks are independent of the state in law but not in a sample; a second pass removes the difference.
    for _ in range(_HEDGE_PASSES):
        surprise = hold - matmul(mean, terms)
        hedge += per_unit(solve(matmul(weighted, (moves * surprise[None]).T)).T)
        hold = later - (matmul(hedge, terms) * moves).sum(axis=0)
        mean = solve(matmul(weighted, hold))
    return hold, mean, hedge


def typical_gain(expected_gain: Array, candidates: Array) -> Array:
    """The scale on which the boundary must be resolved: the mean gain where exercise seems best."""

    def mean(where: Array) -> Array:
        return safe_divide(jnp.where(where, jnp.abs(expected_gain), 0.0).sum(), where.astype(float).sum())

    return jnp.maximum(mean(candidates & (expected_gain > 0)), 0.02 * mean(candidates))


def localised(terms: Array, start: Array, payout: Array, gain: Array, candidates: Array) -> Array:
    """Coefficients of the value of holding, refitted from `start` to be best where it meets `payout`."""
    coefficients = jnp.pad(start, (0, len(terms) - len(start)))
    for _ in range(_LOCAL_PASSES):
        expected_gain = payout - matmul(coefficients, terms)
        distance = safe_divide(expected_gain, 0.3 * typical_gain(expected_gain, candidates))
        weighted = terms * jnp.where(candidates, 1 / (1 + distance**2), 0.0)[None]
        coefficients += _solver(matmul(weighted, terms.T))(matmul(weighted, expected_gain - gain))
    return coefficients
