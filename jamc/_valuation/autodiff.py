"""The rules by which `jax.grad`, `jax.jvp` and `jax.hessian` see a Monte Carlo value.

Gradients are summed chunk by chunk as the paths are valued, so no mode of differentiation stores paths.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from .._numerics import frozen
from .estimator import Estimator
from .inputs import Inputs, spot_index, spot_of
from .pricing_equation import Equation
from .results import Tally


def _moving(tangents: Inputs) -> dict[int, Array]:
    return {i: leaf for i, leaf in enumerate(jax.tree.leaves(tangents)) if not isinstance(leaf, SymbolicZero)}


def _contract(slopes: Array, tangent: Array) -> Array:
    """Sum over the last axes of `slopes`, those of `tangent`."""
    return (slopes * jnp.broadcast_to(tangent, slopes.shape)).sum(axis=tuple(range(-tangent.ndim, 0)))


def _tally_tangent(tally: Tally, gradient: Inputs, moving: dict[int, Array]) -> Tally:
    slopes = jax.tree.leaves(gradient)
    value = sum((_contract(slopes[i], tangent) for i, tangent in moving.items()), jnp.zeros_like(tally.value))
    return jax.tree.map(jnp.zeros_like, tally)._replace(value=value)


def _unknown(moving: Any) -> Array:
    """NaN as a linear function of the tangents: a derivative that is not supported must not look like one."""
    return sum((tangent.sum() * jnp.nan for tangent in moving), jnp.zeros(()))


@jax.custom_jvp
def differentiable(inputs: Inputs, estimator: Estimator) -> Tally:
    return estimator.values(inputs)


def _first_order(primals: tuple[Inputs, Estimator], tangents: Any) -> tuple[Tally, Tally]:
    tally, gradient = _with_gradient(*primals)
    return tally, _tally_tangent(tally, gradient, _moving(tangents[0]))


@jax.custom_jvp
def _with_gradient(inputs: Inputs, estimator: Estimator) -> tuple[Tally, Inputs]:
    return estimator.slopes(inputs)


def _second_order(primals: tuple[Inputs, Estimator], tangents: Any) -> tuple[Any, Any]:
    """The row and the column of the spot are known. The rest would need the boundary to move."""
    inputs, estimator = primals
    tally, gradient = _with_gradient(inputs, estimator)
    moving, spot = _moving(tangents[0]), spot_index(inputs)
    others = {i: tangent for i, tangent in moving.items() if i != spot}
    slopes, structure = jax.tree.flatten(gradient)
    changes = [jnp.zeros_like(slope) + _unknown(others.values()) for slope in slopes]
    if spot is not None:
        rows = list(_curvature(inputs, estimator))
        rows[spot] = _best_gamma(rows[spot], inputs, estimator, tally, gradient)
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


def _best_gamma(
    difference: Array, inputs: Inputs, estimator: Estimator, tally: Tally, gradient: Inputs
) -> Array:
    if (equation := Equation.of(estimator.pricer, inputs)) is None:
        return difference
    gamma = equation.gamma(tally.value, spot_of(gradient), gradient.now)[:, None]
    # The difference stays in both branches, so that a third derivative is NaN in both.
    return difference + frozen(
        jnp.where(equation.usable & ~tally.exercised_today[:, None], gamma - difference, 0.0)
    )


@jax.custom_jvp
def _curvature(inputs: Inputs, estimator: Estimator) -> list[Array]:
    return estimator.curvature(frozen(inputs), list(range(len(jax.tree.leaves(inputs)))))


def _third_order(primals: tuple[Inputs, Estimator], tangents: Any) -> tuple[Any, Any]:
    rows = _curvature(*primals)
    return rows, [jnp.zeros_like(row) + _unknown(_moving(tangents[0]).values()) for row in rows]


differentiable.defjvp(_first_order, symbolic_zeros=True)
_with_gradient.defjvp(_second_order, symbolic_zeros=True)
_curvature.defjvp(_third_order, symbolic_zeros=True)
