"""Correlation between assets."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

from .._checks import Check, namespace
from .._numerics import Number, frozen, matmul, safe_divide

# Rounding lets a valid singular matrix show eigenvalues slightly below zero.
_SLACK = 1e-5


def correlation_checks(correlation: Number, assets: int) -> Iterator[Check]:
    if correlation.shape not in ((), (assets, assets)):
        raise ValueError(
            f"correlation must be one number or a {assets} by {assets} matrix, got shape {correlation.shape}"
        )
    if not correlation.ndim:
        lowest = -1 / max(assets - 1, 1)
        holds = (correlation >= lowest) & (correlation <= 1)
        yield Check("correlation", correlation, holds, f"between {lowest:.4g} and 1 for {assets} assets")
        return
    xp = namespace(correlation)
    matrix = correlation if xp is not jnp else frozen(correlation)
    yield Check("correlation", correlation, abs(matrix - matrix.T) <= _SLACK, "symmetric")
    yield Check("correlation", correlation, abs(xp.diag(matrix) - 1) <= _SLACK, "1 on its diagonal")
    yield Check("correlation", correlation, xp.linalg.eigvalsh(matrix) >= -_SLACK, "positive semidefinite")


def loadings(correlation: Number | None, assets: int) -> Array:
    """A square root of the correlation matrix whose first factor moves the assets' sum."""
    identity = jnp.eye(assets)
    matrix = identity if correlation is None else jnp.where(identity > 0, 1.0, correlation)
    shrink = 2 * _SLACK
    root = jnp.linalg.cholesky((1 - shrink) * matrix + shrink * identity)
    # A reflection keeps it a root, and hands the common move to the best Sobol coordinates.
    common = frozen(root.sum(axis=0))
    mirror = safe_divide(common, jnp.linalg.norm(common)) + identity[0]
    return matmul(root, 2 * jnp.outer(mirror, mirror) / (mirror**2).sum() - identity)
