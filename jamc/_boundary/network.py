"""A small network that refines the coordinate where the state is too wide for a regression."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from .._numerics import matmul, safe_divide
from .._pytree import pytree
from .basis import Basis, standardise
import os

E_ = lambda k, d: float(os.environ.get(k, d))
from .sample import Signals

_WIDTH, _BATCH = int(E_("WIDTH", 32)), int(E_("BATCH", 2048))


class Weights(NamedTuple):
    scores: Array
    detail: Array
    bias: Array
    hidden: Array
    hidden_bias: Array
    output: Array

    @classmethod
    def initial(cls, signals: Signals) -> "Weights":
        inputs = len(signals.state) + 1
        width = 0 if signals.detail is None else signals.detail.shape[-2]
        # Any fixed draw breaks the symmetry between the units.
        draws = jnp.asarray(np.random.default_rng(0).standard_normal((_WIDTH, inputs + 1 + _WIDTH)), float)
        scores, bias, hidden = jnp.split(draws, [inputs, inputs + 1], axis=1)
        # The wide inputs and the output start at zero: the network adds only what the data asks for.
        detail, zeros = jnp.zeros((_WIDTH, width)), jnp.zeros((_WIDTH, 1))
        return cls(scores / inputs**0.5, detail, bias / 2, hidden / _WIDTH**0.5, zeros, zeros.T)

    def __call__(self, scores: Array, detail: Array) -> Array:
        layer = jax.nn.relu(matmul(self.scores, scores) + matmul(self.detail, detail) + self.bias)
        return matmul(self.output, jax.nn.relu(matmul(self.hidden, layer) + self.hidden_bias))[0]


@pytree
class Network:
    weights: Weights
    detail_centre: Array
    detail_scale: Array
    scale: Array

    def __call__(self, basis: Basis, signals: Signals) -> Array:
        return self.scale * self.weights(*self._inputs(basis, signals))

    def _inputs(self, basis: Basis, signals: Signals) -> tuple[Array, Array]:
        amount = signals.amount * basis.amount_scale - 1 if signals.survives is None else 0 * signals.amount
        detail = (_detail(signals) - self.detail_centre[:, None]) * self.detail_scale[:, None]
        return jnp.stack([*basis.scores(signals), amount]), detail / max(len(detail), 1) ** 0.5

    @classmethod
    def train(
        cls,
        start: Weights,
        steps: int,
        basis: Basis,
        signals: Signals,
        coordinate: Array,
        gain: Array,
        scale: Array,
    ) -> "Network":
        """Climb a smoothed O_t^N from `start`. `gain` is zero on paths that cannot be exercised."""
        network = cls(start, *standardise(_detail(signals), jnp.ones_like(gain)), scale)
        data = (*network._inputs(basis, signals), safe_divide(coordinate, scale), safe_divide(gain, scale))
        batch = min(_BATCH, len(gain))
        optimiser = optax.adam(optax.cosine_decay_schedule(E_("LR", 3e-3), steps))

        def regret(weights: Weights, step: Array) -> Array:
            first = step % (len(gain) // batch) * batch
            scores, detail, margin, gains = (lax.dynamic_slice_in_dim(x, first, batch, -1) for x in data)
            # O_t^N with each step function replaced by a logistic bound, whose optimum has the same sign.
            logit = (margin - weights(scores, detail)) * E_("SHARP", 3)
            return jnp.mean(jnp.abs(gains) * jax.nn.softplus(-jnp.sign(gains) * logit))

        def update(step: Array, carry: tuple[Weights, optax.OptState]) -> tuple[Weights, optax.OptState]:
            weights, state = carry
            change, state = optimiser.update(jax.grad(regret)(weights, step), state)
            return optax.apply_updates(weights, change), state

        weights, _ = lax.fori_loop(jnp.int32(0), jnp.int32(steps), update, (start, optimiser.init(start)))
        return cls(weights, network.detail_centre, network.detail_scale, scale)


def _detail(signals: Signals) -> Array:
    return jnp.zeros((0, len(signals.amount))) if signals.detail is None else signals.detail
