"""Correlation between assets, factors or forward rates, and its square roots."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core.checks import Check, namespace
from .._core.kernels import steps_as_one
from .._core.numerics import ROUNDING, Number, frozen, matmul, safe_divide, safe_sqrt, without_slope

# Rounding lets a valid singular matrix show eigenvalues slightly below zero.
_SLACK = 1e-5


def correlation_checks(correlation: Number, count: int, of: str = "assets") -> Iterator[Check]:
    if correlation.shape not in ((), (count, count)):
        raise ValueError(
            f"correlation must be one number or a {count} by {count} matrix, got shape {correlation.shape}"
        )
    if not correlation.ndim:
        lowest = -1 / max(count - 1, 1)
        holds = (correlation >= lowest) & (correlation <= 1)
        yield Check("correlation", correlation, holds, f"between {lowest:.4g} and 1 for {count} {of}")
        return
    xp = namespace(correlation)
    matrix = correlation if xp is not jnp else frozen(correlation)
    yield Check("correlation", correlation, abs(matrix - matrix.T) <= _SLACK, "symmetric")
    yield Check("correlation", correlation, abs(xp.diag(matrix) - 1) <= _SLACK, "1 on its diagonal")
    yield Check(
        "correlation",
        correlation,
        xp.linalg.eigvalsh(matrix) >= least_eigenvalue(count),
        "positive semidefinite",
    )


def least_eigenvalue(count: int) -> float:
    """That which a valid matrix of that size may show."""
    return -max(_SLACK, ROUNDING * count)


def as_matrix(correlation: Number | None, count: int) -> Array:
    identity = jnp.eye(count)
    return identity if correlation is None else jnp.where(identity > 0, 1.0, correlation)


def covariances(deviations: Array, correlation: Array) -> Array:
    """From (steps, assets, paths) to (steps, assets, assets, paths)."""
    return deviations[:, :, None] * correlation[None, :, :, None] * deviations[:, None]


def loadings(correlation: Array) -> Array:
    """A square root of the correlation matrix whose first factor moves the assets' sum."""
    root = square_root(correlation)
    return led_by(root, root.sum(axis=0))


def led_by(root: Array, direction: Array) -> Array:
    """`root` with `direction` among its factors made the first, which gets the best Sobol coordinates."""
    # A reflection keeps it a root.
    direction, identity = frozen(direction), jnp.eye(len(direction))
    mirror = direction * safe_divide(1.0, jnp.linalg.norm(direction))
    side = jnp.where(mirror[0] < 0, -1.0, 1.0)
    mirror += side * identity[0]
    return matmul(root, side * (2 * jnp.outer(mirror, mirror) / (mirror**2).sum() - identity))


def square_root(correlation: Array) -> Array:
    """A singular matrix has an infinite slope in its root, so the derivative in it is NaN."""
    root = cholesky((correlation + correlation.T) / 2, len(correlation))
    return without_slope(root, where=~root[:, -1].any())


def cholesky(covariance: Array, count: int) -> Array:
    """Factors that explain the first `count` variables, whose variances are at most about 1.

    It is exact for a singular matrix too, as when two assets move as one. Each factor goes to the variable
    with the most variance left, which keeps rounding from growing (Higham, "Analysis of the Cholesky
    decomposition of a semi-definite matrix", 1990).
    """

    def take_factor(left: Array, _: None) -> tuple[Array, Array]:
        chosen = jnp.argmax(jnp.diag(left)[:count])
        variance = left[chosen, chosen]
        column = safe_divide(left[chosen], safe_sqrt(jnp.where(variance > ROUNDING, variance, 0.0)))
        return left - jnp.outer(column, column), column

    return lax.scan(take_factor, covariance, length=count, unroll=steps_as_one())[1].T


@jax.custom_jvp
def symmetric_root(matrices: Array) -> Array:
    """The symmetric square root of each. Unlike a pivoted one, it changes smoothly from one to the next."""
    return _spectral_root(matrices)[0]


def _spectral_root(matrices: Array) -> tuple[Array, Array, Array]:
    variances, axes = jnp.linalg.eigh(matrices)
    deviations = safe_sqrt(variances)
    return matmul(axes * deviations[..., None, :], axes.mT), deviations, axes


@symmetric_root.defjvp
def _slope_of_symmetric_root(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """It solves root d + d root = change, which equal eigenvalues do not trouble as they do the axes."""
    root, deviations, axes = _spectral_root(primals[0])
    sums = jnp.maximum(deviations[..., None] + deviations[..., None, :], ROUNDING**0.5)
    return root, matmul(matmul(axes, matmul(matmul(axes.mT, tangents[0]), axes) / sums), axes.mT)


def principal_loadings(correlation: Array, rank: int) -> Array:
    """The leading principal components, with each row scaled back to a variance of 1."""
    if rank < len(correlation):
        variances, axes = jnp.linalg.eigh(correlation)
        root = (axes * safe_sqrt(variances)[None])[:, : -rank - 1 : -1]
        root /= jnp.linalg.norm(root, axis=1, keepdims=True)
    else:
        # Equal eigenvalues would spoil the slope of the axes. Any rotation is a root, so this one needs none.
        root = square_root(correlation)
        root = matmul(root, jnp.linalg.eigh(frozen(matmul(root.T, root)))[1][:, ::-1])
    # An axis has no sign of its own. This choice raises most rows, and holds as the matrix is bumped.
    leaning = matmul(jnp.linspace(1.0, 2.0, len(root)), root)
    return root * jnp.where(leaning < 0, -1.0, 1.0)[None]
