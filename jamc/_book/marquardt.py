"""The Levenberg-Marquardt method as an optax optimiser.

Every quote's gradient comes with its price, so the Gauss-Newton curvature is free. With it a fit takes
a few steps, and each step is a whole Monte Carlo valuation of every quote.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

_FIRST_DAMPING = 1e-3
_LONGEST_STEP = 1.0


class _Best(NamedTuple):
    point: Array
    loss: Array
    gradient: Array
    curvature: Array


def _init(point: Array) -> tuple[_Best, Array]:
    unseen = _Best(point, jnp.asarray(jnp.inf), jnp.zeros_like(point), jnp.eye(len(point)))
    return unseen, jnp.asarray(_FIRST_DAMPING)


@jax.jit
def _update(gradient: Array, state: Any, point: Array, *, value: Array, curvature: Array) -> Any:
    best, damping = state
    improved = value < best.loss
    latest = _Best(point, value, gradient, curvature)
    best = jax.tree.map(lambda new, old: jnp.where(improved, new, old), latest, best)
    damping = jnp.where(improved, jnp.maximum(damping / 8, 1e-6), damping * 16)
    ridge = damping * jnp.max(jnp.diag(best.curvature)) * jnp.eye(len(point))
    step = -jnp.linalg.solve(best.curvature + ridge, best.gradient)
    step /= jnp.maximum(jnp.abs(step).max() / _LONGEST_STEP, 1.0)
    # After a step that did harm, the next one leaves from the best point again.
    return best.point + step - point, (best, damping)


# For a vector of parameters. `update` takes the loss as `value`, and its `curvature` matrix.
LEVENBERG_MARQUARDT = optax.GradientTransformationExtraArgs(_init, _update)
