"""The rules by which `jax.grad`, `jax.jvp` and `jax.hessian` see a Monte Carlo value.

Gradients are summed chunk by chunk as the paths are valued, so no mode of differentiation stores paths.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from .._core.compiling.entry import detached
from .._core.compiling.rehearsal import rehearsed
from .._core.compiling.stages import stage
from .._core.plan import planned_for
from .._pricing.estimator import Estimator, means_of
from .._pricing.results import ReplicateMeans
from .._simulation.scenario import Inputs
from .curvature import hessian_times
from .slopes import slopes


def _moving(tangents: Inputs) -> dict[int, Array]:
    return {i: leaf for i, leaf in enumerate(jax.tree.leaves(tangents)) if not isinstance(leaf, SymbolicZero)}


def _contract(slopes: Array, tangent: Array) -> Array:
    """Sum over the last axes of `slopes`, those of `tangent`."""
    return (slopes * jnp.broadcast_to(tangent, slopes.shape)).sum(axis=tuple(range(-tangent.ndim, 0)))


@stage
def _tally_tangent(tally: ReplicateMeans, gradient: Inputs, moving: dict[int, Array]) -> ReplicateMeans:
    leaves = jax.tree.leaves(gradient)
    value = sum((_contract(leaves[i], tangent) for i, tangent in moving.items()), jnp.zeros_like(tally.value))
    return jax.tree.map(jnp.zeros_like, tally)._replace(value=value)


@jax.custom_jvp
def differentiable(inputs: Inputs, estimator: Estimator) -> ReplicateMeans:
    return estimator.values(inputs)


def _first_order(primals: tuple[Inputs, Estimator], tangents: Any) -> tuple[ReplicateMeans, ReplicateMeans]:
    # JAX may call a rule long after the function that it belongs to was traced.
    with planned_for(primals[1].pricer.method):
        tally, gradient = _with_gradient(*primals)
    return tally, _tally_tangent(tally, gradient, _moving(tangents[0]))


@jax.custom_jvp
@rehearsed
def _with_gradient(inputs: Inputs, estimator: Estimator) -> tuple[ReplicateMeans, Inputs]:
    setup = estimator.setup(inputs := detached(inputs))
    sums, gradient, _ = slopes(setup, inputs, with_errors=False)
    return means_of(setup, sums), gradient


def _second_order(primals: tuple[Inputs, Estimator], tangents: Any) -> tuple[Any, Any]:
    inputs, estimator = primals
    (leaves, structure), moving = jax.tree.flatten(inputs), _moving(tangents[0])
    direction = jax.tree.unflatten(
        structure, [moving.get(i, jnp.zeros_like(x)) for i, x in enumerate(leaves)]
    )
    with planned_for(estimator.pricer.method):
        tally, gradient = _with_gradient(inputs, estimator)
        change = hessian_times(direction, estimator, inputs, tally, gradient)
    by_replicate = jax.tree.map(lambda x, first: jnp.broadcast_to(x, first.shape), change, gradient)
    return (tally, gradient), (_tally_tangent(tally, gradient, moving), by_replicate)


differentiable.defjvp(_first_order, symbolic_zeros=True)
_with_gradient.defjvp(_second_order, symbolic_zeros=True)
