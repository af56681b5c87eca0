"""The allowance in a price's standard error for the model's time steps.

A scheme's law is a little off the model's, and that moves the mean of a payoff in proportion to how much the
payoff varies. A model states the proportion, as measured on contracts with known prices.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from .._models.market import ModelExtras
from .._numerics import frozen, safe_divide
from .._protocols import optional
from .controls import european_payoffs, known_european
from .forward import Walk, picker
from .inputs import Inputs
from .pricer import Pricer


def step_bias(pricer: Pricer, inputs: Inputs, pilot: Callable[[], Array]) -> Array | None:
    """From the normals that `pilot` draws, or `None` if the model states no proportion."""
    inputs = frozen(inputs)
    timeline = pricer.timeline(inputs)
    if (share := optional(inputs.model, ModelExtras, "step_bias")(timeline.step_times)) is None:
        return None
    paths = pricer.paths(inputs, timeline, pilot())
    walk = Walk.of(pricer.observe(inputs, timeline, paths, 0), pricer.policies(0))
    weight = picker(walk.last_date)(paths.weight)
    payoffs = safe_divide(walk.payoffs(control=False), weight)
    deviation = _deviation(payoffs, weight)
    if pricer.method.control and (known := known_european(inputs, timeline)):
        # The control takes the European's bias away with it.
        premiums = payoffs - safe_divide(european_payoffs(inputs, paths), paths.weight[-1])
        deviation = jnp.fmin(deviation, jnp.hypot(_deviation(premiums, paths.weight[-1]), known[1] / share))
    return share * deviation


def _deviation(values: Array, weight: Array) -> Array:
    weight = jnp.broadcast_to(weight, values.shape)
    return jnp.sqrt(jnp.average((values - jnp.average(values, weights=weight)) ** 2, weights=weight))
