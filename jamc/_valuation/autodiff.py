"""The rules by which `jax.grad`, `jax.jvp` and `jax.hessian` see a Monte Carlo value.

Gradients are summed chunk by chunk as the paths are valued, so no mode of differentiation stores paths.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from .._numerics import frozen
from .estimator import Estimator, Tally, Terms, spot_index


def _moving(tangents: Terms) -> dict[int, Array]:
    return {i: leaf for i, leaf in enumerate(jax.tree.leaves(tangents)) if not isinstance(leaf, SymbolicZero)}


def _contract(slopes: Array, tangent: Array) -> Array:
    """Sum over the last axes of `slopes`, those of `tangent`."""
    return (slopes * jnp.broadcast_to(tangent, slopes.shape)).sum(axis=tuple(range(-tangent.ndim, 0)))


def _tally_tangent(tally: Tally, gradient: Terms, moving: dict[int, Array]) -> Tally:
    slopes = jax.tree.leaves(gradient)
    value = sum((_contract(slopes[i], tangent) for i, tangent in moving.items()), jnp.zeros_like(tally.value))
    return jax.tree.map(jnp.zeros_like, tally)._replace(value=value)


def _unknown(moving: Any) -> Array:
    """NaN as a linear function of the tangents: a derivative that is not supported must not look like one."""
    return sum((tangent.sum() * jnp.nan for tangent in moving), jnp.zeros(()))


@jax.custom_jvp
def differentiable(terms: Terms, estimator: Estimator) -> Tally:
    return estimator.values(terms)


def _first_order(primals: tuple[Terms, Estimator], tangents: Any) -> tuple[Tally, Tally]:
    tally, gradient = _with_gradient(*primals)
    return tally, _tally_tangent(tally, gradient, _moving(tangents[0]))


@jax.custom_jvp
def _with_gradient(terms: Terms, estimator: Estimator) -> tuple[Tally, Terms]:
    return estimator.slopes(terms)


def _second_order(primals: tuple[Terms, Estimator], tangents: Any) -> tuple[Any, Any]:
    """The row and the column of the spot are known. The rest would need the boundary to move."""
    terms, estimator = primals
    tally, gradient = _with_gradient(terms, estimator)
    moving, spot = _moving(tangents[0]), spot_index(terms)
    others = {i: tangent for i, tangent in moving.items() if i != spot}
    slopes, structure = jax.tree.flatten(gradient)
    changes = [jnp.zeros_like(slope) + _unknown(others.values()) for slope in slopes]
    if spot is not None:
        rows = _curvature(terms, estimator)
        across = (
            _contract(jnp.moveaxis(rows[i], -1, 1), tangent).reshape(slopes[spot].shape)
            for i, tangent in others.items()
        )
        changes[spot] = sum(across, jnp.zeros_like(slopes[spot]))
        if spot in moving:
            along = (_contract(row, moving[spot].ravel()) for row in rows)
            changes = list(map(jnp.add, changes, along))
    return (tally, gradient), (
        _tally_tangent(tally, gradient, moving),
        jax.tree.unflatten(structure, changes),
    )


@jax.custom_jvp
def _curvature(terms: Terms, estimator: Estimator) -> list[Array]:
    return estimator.curvature(frozen(terms), list(range(len(jax.tree.leaves(terms)))))


def _third_order(primals: tuple[Terms, Estimator], tangents: Any) -> tuple[Any, Any]:
    rows = _curvature(*primals)
    return rows, [jnp.zeros_like(row) + _unknown(_moving(tangents[0]).values()) for row in rows]


differentiable.defjvp(_first_order, symbolic_zeros=True)
_with_gradient.defjvp(_second_order, symbolic_zeros=True)
_curvature.defjvp(_third_order, symbolic_zeros=True)
