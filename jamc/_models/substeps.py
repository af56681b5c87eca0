"""Finer steps between the dates, for a volatility that is itself random."""

import jax.numpy as jnp
from jax import Array

from .._checks import require_count
from .._numerics import Number, frozen, safe_sqrt
from .._sampling.bridge import Bridge


def require_substeps(substeps: int | None) -> None:
    if substeps is not None:
        require_count("substeps", substeps, 1, 1024)


def split_noise(normals: Array, rho: Number, substeps: int) -> tuple[Array, Array]:
    """The spot's own normal for each date, and the volatility's for each substep: (dates, substeps, paths).

    They are independent. The factors are turned so that the first moves the spot as a whole.
    """
    along, across = frozen((rho, safe_sqrt(1 - rho**2)))
    own, shared = (
        across * normals[:, 0] - along * normals[:, 1],
        along * normals[:, 0] + across * normals[:, 1],
    )
    draws = jnp.concatenate([shared[None], jnp.moveaxis(normals[:, 2 : 1 + substeps], 1, 0)])
    rotated = Bridge.over(jnp.ones(substeps)).rotate(draws.reshape(substeps, -1))
    return own, jnp.moveaxis(rotated.reshape(draws.shape), 0, 1)


def hedging_shocks(normals: Array) -> tuple[Array, ...]:
    """The second factor and its products, which with the first span a date's moves to second order."""
    return normals[:, 1], normals[:, 1] ** 2 - 1, normals[:, 0] * normals[:, 1]
