"""Sample sizes, suited to the contract."""

import dataclasses

import jax
import jax.numpy as jnp

from .._contracts.option import Option, parts
from .._method import Method
from .._models.market import Model
from .sample import grids_for, observe, simulate

MAX_FITTING_BYTES = 8 * 2**30
_DEFAULT_FITTING_BYTES = 2**30


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Shape:
    """What is known of a contract and model before any path is drawn."""

    dates: int
    grids: int
    factors: int
    states: int
    detail: int
    shocks: int
    has_european: bool
    jumps: bool
    averaged: bool

    @classmethod
    def of(cls, option: Option, model: Model, method: Method) -> "Shape":
        return _shape.eval_shape(option, model, method.steps, method.control)

    @property
    def bytes_per_path(self) -> int:
        """Memory that the backward pass holds for each path."""
        columns = self.states + self.detail + self.shocks + 4
        return jnp.result_type(float).itemsize * (self.dates + 1) * columns


@jax.jit(static_argnums=(2, 3))
def _shape(option: Option, model: Model, steps: int | None, control: bool) -> Shape:
    grids = grids_for(option, model, steps)
    dates = len(grids.times) - 1
    factors = model.factors(dates)
    paths = simulate(model, grids.times, jnp.zeros((dates, factors, 2)), None)
    sample = observe(option.payoff, grids.schedule(0), paths, control)
    state, detail = sample.signals.state, sample.signals.detail
    width = 0 if detail is None else detail.shape[1]
    averaged = any(getattr(part, "settles", False) for part in parts(option.payoff))
    flags = (sample.european is not None, sample.jumps is not None, averaged)
    return Shape(dates, grids.size, factors, len(state), width, len(sample.shocks), *flags)


def _default_sizes(shape: Shape) -> tuple[int, int]:
    """Fitting and pricing paths that give a few basis points, by how much the controls can remove."""
    if shape.has_european and shape.factors == 1:
        return (2**11, 2**14) if shape.grids == 1 else (2**13, 2**15)
    if shape.detail:
        return 2**17, 2**20
    if shape.jumps and shape.grids == 1:
        return 2**15, 2**18
    if shape.states > 3 and shape.factors > 1:
        return 2**16, 2**19
    if shape.states > 2 or shape.factors > 1:
        return 2**15, 2**17
    # What a noisy boundary loses adds up over the dates.
    if shape.averaged and shape.grids == 1 and shape.dates <= 64:
        return 2**13, 2**16
    return 2**14, 2**16


def resolve(method: Method, shape: Shape) -> Method:
    """`method` with every size that it leaves open filled in."""
    fit_paths, paths = _default_sizes(shape)
    if not method.control:
        # With no hedge the boundary is noisy, and what that costs the price is not in its standard error.
        fit_paths = max(fit_paths, 2**16)
    while fit_paths > 2**10 and fit_paths * shape.bytes_per_path > _DEFAULT_FITTING_BYTES:
        fit_paths //= 2
    fit_paths = method.fit_paths or fit_paths
    if (needed := fit_paths * shape.bytes_per_path) > MAX_FITTING_BYTES:
        raise ValueError(
            f"fit_paths={fit_paths:,} on {shape.dates:,} dates would store {needed / 2**30:.0f} GiB, "
            f"and the limit is {MAX_FITTING_BYTES // 2**30} GiB"
        )
    training_steps = 256 if shape.detail and not method.bins else 0
    return dataclasses.replace(
        method,
        paths=method.paths or paths,
        fit_paths=fit_paths,
        training_steps=training_steps if method.training_steps is None else method.training_steps,
    )
