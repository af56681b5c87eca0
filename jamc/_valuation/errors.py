"""From the replicates of a value or a derivative to an estimate whose error has all its allowances."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._checks import Status
from .._simulation.shape import Shape
from .line import BLUR_BIAS
from .results import Estimate, Tally
from .roots import SAME_ROOT_BIAS


class Errors(NamedTuple):
    """Makes estimates of one run's replicates, with its allowances."""

    tally: Tally
    status: Status
    shape: Shape

    @property
    def value(self) -> Estimate:
        return Estimate._of(self.tally.value, self.status, self.tally.step_error.mean())

    def slope(self, slopes: Array | None) -> Estimate:
        """Of slopes that were found for `Purpose.ERRORS`. `None` is for one that the model lacks."""
        if slopes is None:
            return Estimate(jnp.full((), jnp.nan), jnp.full((), jnp.nan))
        mean = slopes.mean(axis=0)
        bias = mean[1:].sum(axis=0)
        if self.shape.is_contract and self.shape.jumps:
            bias = jnp.hypot(bias, SAME_ROOT_BIAS * mean[0])
        return self.derivative(slopes[:, 0], bias)

    def derivative(self, replicates: Array, bias: Array, order: int = 1) -> Estimate:
        of_blur = BLUR_BIAS[order] * self.tally.blurred.mean() * replicates.mean(axis=0)
        return Estimate._of(replicates, self.status, jnp.hypot(bias, of_blur))
