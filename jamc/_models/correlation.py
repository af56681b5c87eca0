"""Correlation between assets."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array, lax

from .._checks import Check, namespace
from .._numerics import ROUNDING, Number, frozen, matmul, safe_divide, safe_sqrt, without_slope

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


def as_matrix(correlation: Number | None, assets: int) -> Array:
    identity = jnp.eye(assets)
    return identity if correlation is None else jnp.where(identity > 0, 1.0, correlation)


def loadings(correlation: Array) -> Array:
    """A square root of the correlation matrix whose first factor moves the assets' sum."""
    root = _cholesky(correlation)
    # A reflection keeps it a root, and hands the common move to the best Sobol coordinates.
    common = frozen(root.sum(axis=0))
    identity = jnp.eye(len(root))
    mirror = common * safe_divide(1.0, jnp.linalg.norm(common))
    mirror += jnp.where(mirror[0] < 0, -1.0, 1.0) * identity[0]
    return matmul(root, 2 * jnp.outer(mirror, mirror) / (mirror**2).sum() - identity)


def _cholesky(correlation: Array) -> Array:
    """A square root that is exact for a singular matrix too, as when two assets move as one.

    Each factor goes to the asset with the most variance left, which keeps rounding from growing (Higham,
    "Analysis of the Cholesky decomposition of a semi-definite matrix", 1990). A singular matrix has
    an infinite slope in its root, so the derivative in it is NaN.
    """

    def take_factor(left: Array, _: None) -> tuple[Array, Array]:
        asset = jnp.argmax(jnp.diag(left))
        variance = left[asset, asset]
        column = safe_divide(left[asset], safe_sqrt(jnp.where(variance > ROUNDING, variance, 0.0)))
        return left - jnp.outer(column, column), column

    symmetric = (correlation + correlation.T) / 2
    root = lax.scan(take_factor, symmetric, length=len(symmetric))[1].T
    return without_slope(root, where=~root[:, -1].any())
