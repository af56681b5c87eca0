"""A small network that refines the coordinate where the state is too wide for a regression."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from .._core.checks import namespace
from .._core.kernels import small_product, stack_rows, steps_as_one
from .._core.numerics import Number, matmul, safe_divide
from .._core.pytree import pytree
from .._lowering.description import State
from .basis import Basis, DecisionInputs, standardise
from .search import SamplePoints

# Small enough to train in a second on a CPU, by Adam on batches of the fitting paths.
_WIDTH, _BATCH, _LEARNING_RATE = 16, 2048, 1e-2
# The smoothed decision turns over within this share of a typical gain.
_SOFTNESS = 1 / 6
# What it adds to the regression changes slowly, so of many dates it is trained on about so many.
_TRAINING_DATES = 16


def training_dates(due: Number) -> Number:
    """By clause and date, whether a right's network is trained. On its other dates it is the next date's."""
    xp, dates = namespace(due), np.arange(due.shape[1])
    fitted = due & ((dates > 0) & (dates < dates[-1]))[None]
    so_far = xp.cumsum(fitted, axis=1)
    count = so_far[:, -1:]
    return fitted & ((count - so_far) % xp.maximum(count // _TRAINING_DATES, 1) == 0)


class Weights(NamedTuple):
    """Two hidden layers, fed by the regression's few scores and by the wide detail."""

    scores: Array
    detail: Array
    bias: Array
    hidden: Array
    hidden_bias: Array
    output: Array

    @classmethod
    def initial(cls, state: State) -> "Weights":
        """For a state by date."""
        inputs, dtype = len(state.variables) + 1 + len(state.regimes), state.level.dtype
        # Any fixed draw breaks the symmetry between the units.
        draws = np.random.default_rng(0).standard_normal((_WIDTH, inputs + 1 + _WIDTH)).astype(dtype)
        scores, bias, hidden = np.split(draws, [inputs, inputs + 1], axis=1)
        # The wide inputs and the output start at zero: the network adds only what the data asks for.
        detail = np.zeros((_WIDTH, 0 if state.detail is None else state.detail.shape[1]), dtype)
        zeros = np.zeros((_WIDTH, 1), dtype)
        return cls(scores / inputs**0.5, detail, bias / 2, hidden / _WIDTH**0.5, zeros, zeros.T)  # type: ignore[arg-type]

    def __call__(self, scores: Array, detail: Array, times: Callable[..., Array] = matmul) -> Array:
        layer = jax.nn.relu(times(self.scores, scores) + times(self.detail, detail) + self.bias)
        return times(self.output, jax.nn.relu(times(self.hidden, layer) + self.hidden_bias))[0]


@pytree
class Network:
    """A correction to the coordinate, in money."""

    weights: Weights
    detail_centre: Array
    detail_scale: Array
    scale: Array

    def __call__(self, basis: Basis, signals: DecisionInputs) -> Array:
        return self.scale * self.weights(*self._inputs(basis, signals))

    def _inputs(self, basis: Basis, signals: DecisionInputs) -> tuple[Array, Array]:
        # As in the basis, an amount that jumps is left out.
        amount = (signals.amount * basis.amount_scale - 1) * basis.reads_amount
        detail = (_detail(signals) - self.detail_centre[:, None]) * self.detail_scale[:, None]
        scores = stack_rows([*basis.scores(signals), amount, *signals.regimes])
        return scores, detail / max(len(detail), 1) ** 0.5

    @classmethod
    def of(cls, weights: Weights, signals: DecisionInputs, scale: Array) -> "Network":
        """For one date's paths. `scale` is a typical gain from exercise."""
        return cls(weights, *standardise(_detail(signals), jnp.ones_like(signals.amount)), scale)

    def trained(self, steps: int, basis: Basis, signals: DecisionInputs, sampled: SamplePoints) -> "Network":
        """With weights that have climbed a smoothed O_t^N from its own."""
        import optax  # Slow to import, and most contracts need no network.

        gain = jnp.where(sampled.eligible, sampled.gain, 0.0)
        scaled = safe_divide(sampled.coordinate, self.scale), safe_divide(gain, self.scale)
        data = (*self._inputs(basis, signals), *scaled)
        batch = min(_BATCH, len(gain))
        optimiser = optax.adam(optax.cosine_decay_schedule(_LEARNING_RATE, steps))
        # As one vector, they are all updated by one kernel.
        start, as_weights = ravel_pytree(self.weights)

        def loss(weights: Array, step: Array) -> Array:
            first = step % (len(gain) // batch) * batch
            scores, detail, coordinate, gains = (lax.dynamic_slice_in_dim(x, first, batch, -1) for x in data)
            correction = as_weights(weights)(scores, detail, small_product)
            return -jnp.mean(gains * jax.nn.sigmoid((coordinate - correction) / _SOFTNESS))

        def update(step: Array, carry: tuple[Array, optax.OptState]) -> tuple[Array, optax.OptState]:
            weights, state = carry
            change, state = optimiser.update(jax.grad(loss)(weights, step), state)
            return optax.apply_updates(weights, change), state

        weights, _ = lax.fori_loop(0, steps, update, (start, optimiser.init(start)), unroll=steps_as_one())
        return dataclasses.replace(self, weights=as_weights(weights))


def _detail(signals: DecisionInputs) -> Array:
    return jnp.zeros((0, len(signals.amount))) if signals.detail is None else signals.detail
