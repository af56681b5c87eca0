"""Importance sampling: how far to drift the paths towards where the contract pays."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._contracts.option import Option
from .._contracts.schedule import Grids
from .._kernels import totals
from .._models.market import Model
from .._numerics import matmul, safe_divide
from .sample import drift_direction, observe, simulate

_LARGEST = 8.0
# Weights magnify a hedge's errors where the contract pays least, unless a European control leaves none.
_HELD_BACK = 0.5


def best_tilt(option: Option, model: Model, grids: Grids, normals: Array, has_european: bool) -> Array:
    """The drift of the first factor under which a path's best payoff has the least second moment."""
    direction = drift_direction(grids.times)
    # The paths are pinned to evenly spaced end points, far wider than they would fall by chance.
    ends = np.linspace(-_LARGEST, _LARGEST, normals.shape[-1])
    pinned = normals.at[:, 0].add(jnp.outer(direction, jnp.asarray(ends) - matmul(direction, normals[:, 0])))
    sample = observe(option.payoff, grids.schedule(0), simulate(model, grids.times, pinned, None), False)
    best = jnp.nan_to_num(
        jnp.where(grids.exercisable[0][:, None], sample.amount * sample.discount, 0.0).max(axis=0)
    )
    # The floor makes no drift the answer when no path pays.
    square = (best * safe_divide(*totals(jnp.ones_like(best), best)) + 1e-15) ** 2
    tilts = np.linspace(-_LARGEST, _LARGEST, 65)
    weights = np.exp(tilts[:, None] ** 2 - (tilts[:, None] + ends[None]) ** 2 / 2)
    tilt = jnp.asarray(tilts)[jnp.argmin(matmul(jnp.asarray(weights), square))]
    return jnp.sign(tilt) * jnp.maximum(jnp.abs(tilt) - (0.0 if has_european else _HELD_BACK), 0.0)
