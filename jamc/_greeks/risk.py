"""A value with its gradient and its gamma, which is a central difference of deltas on common paths."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.checks import namespace
from .._core.compiling.loops import cond, each, each_of_the_first
from .._core.compiling.stages import stage
from .._core.method import REPLICATES
from .._core.numerics import Number, matmul
from .._exercise.rule import Policy
from .._pricing.estimator import PILOT_PATHS, Estimator, means_of
from .._pricing.follow import ForwardSettings
from .._pricing.forward import StoppedPaths
from .._pricing.passes import Pass, PricingSample
from .._pricing.results import ReplicateMeans
from .._simulation.chunking import Chunk
from .._simulation.sample import Sample
from .._simulation.scenario import Inputs, Scenario, has_spot, spot_of, with_spot
from .pricing_equation import Equation
from .slopes import Slopes, Target, slope_weights, slopes
from .spot_bump import Bump, bump_for

# With several assets each column of gamma has its share of the paths, but no fewer than this.
_FEWEST_GAMMA_PATHS = 2**14


class Risk(NamedTuple):
    """For each replicate. Derivatives have the second axis that `slopes` gives them with errors.

    Attributes:
        gamma: By differences. It is zero where the pricing equation gives a better one.
        grain: What one path adds to gamma, if the bump changes that path's delta by 1.
        gap: How far each spot is from a level at which the payoff jumps today.
    """

    tally: ReplicateMeans
    gradient: Inputs
    gamma: Array | None = None
    grain: Array | None = None
    gap: Array | None = None


def risk_of(estimator: Estimator, setup: PricingSample, inputs: Inputs) -> Risk:
    if not has_spot(inputs.model):
        sums, gradient, _ = slopes(setup, inputs, with_errors=True)
        return Risk(means_of(setup, sums), gradient)
    bump = bump_for(setup.scenario, setup.pricer.policies(0), setup.draws.pilot(PILOT_PATHS))
    on_all_paths = _with_gamma_matrix if spot_of(inputs.model).ndim else _with_gamma
    (sums, gradient, _), gamma, paths = on_all_paths(estimator, setup, inputs, bump)
    return Risk(means_of(setup, sums), gradient, gamma, _grain(bump, paths), bump.gap)


def _with_gamma(
    estimator: Estimator, setup: PricingSample, inputs: Inputs, bump: Bump
) -> tuple[Slopes, Array, Number]:
    """And the paths in each replicate of it."""
    spots, is_needed = bump.around(spot_of(inputs.model)), _needs_difference(setup.scenario)
    if _is_pathwise(setup):
        found = slopes(
            setup, inputs, True, also=functools.partial(_pathwise_deltas, spots[None, 1:], is_needed)
        )
        deltas = _by_side(found.others)[0]
    else:
        # One loop for all three spots compiles once under a caller's `jit`.
        by_spot = each_of_the_first(
            1 + 2 * is_needed, functools.partial(_slopes_at, estimator, setup, inputs), spots
        )
        found, deltas = jax.tree.map(lambda x: x[0], by_spot), spot_of(by_spot.gradient.model)[1:]
    return found, _curvature(bump, deltas, spots[1:], 1.0), setup.draws.chunking.paths


def _with_gamma_matrix(
    estimator: Estimator, setup: PricingSample, inputs: Inputs, bump: Bump
) -> tuple[Slopes, Array, Number]:
    spot = spot_of(inputs.model)
    thinned = setup._replace(draws=_thinned(estimator, spot.size).draws(setup.scenario))

    directions = np.eye(spot.size, dtype=spot.dtype)
    sides = each(lambda direction: bump.around(spot, direction)[1:], directions)

    def deltas_at(side: Array) -> Array:
        return spot_of(_slopes_at(estimator, thinned, inputs, side).gradient.model)

    if _is_pathwise(setup):
        per_chunk = functools.partial(_pathwise_deltas, sides, True)
        deltas = _by_side(thinned.summed(per_chunk, setup.scenario, setup.pricer, with_errors=True))
    else:
        deltas = each(functools.partial(each, deltas_at), sides)
    gamma = each(lambda column: _curvature(bump, *column), (deltas, sides, directions)).transpose(1, 2, 3, 0)
    return slopes(setup, inputs, with_errors=True), gamma, thinned.draws.chunking.paths


def _slopes_at(estimator: Estimator, setup: PricingSample, inputs: Inputs, spot: Array) -> Slopes:
    moved, pricer = with_spot(inputs, spot), setup.pricer
    if setup.scenario.follows_spot and setup.shape.has_decisions and estimator.fitting is not None:
        pricer = pricer.refitted(estimator.fitting, moved)
    return slopes(setup, moved, True, pricer)


def _is_pathwise(setup: PricingSample) -> bool:
    """Whether a delta at another spot needs no search for jumps, and no other tables."""
    return setup.search_direction is None and not setup.scenario.follows_spot


def _pathwise_deltas(pairs: Array, is_needed: Array | bool, one: Pass) -> Callable[[Chunk], Array]:
    """For each pair of sides. They all read the same chunk, which is so drawn once."""
    target = Target.of(one, slope_weights(one.scenario.timeline.grids, one.setup.today, True))
    deltas = _deltas.given(target, one.following)
    nothing: Number = np.zeros((*pairs.shape[:2], len(target.weights), *pairs.shape[2:]), pairs.dtype)

    def of_pairs(chunk: Chunk) -> Array:
        return each(lambda sides: deltas(sides, chunk.normals, chunk.shares, chunk.replicate), pairs)

    return lambda chunk: cond(is_needed, lambda: of_pairs(chunk), lambda: nothing)


@stage
def _deltas(
    target: Target, following: ForwardSettings, sides: Array, normals: Array, shares: Array, replicate: Array
) -> Array:
    """The paths stop afresh on each side, and share all that does not depend on the spot."""

    def payoffs(sample: Sample, policies: Policy) -> Array:
        stopped = StoppedPaths.of(sample, policies, replicate=replicate if following.with_errors else None)
        return stopped.payoffs_with_error(target.control)

    def value(spot: Array) -> Array:
        sample = with_spot(target.scenario, spot).sample(normals, target.grid)
        return matmul(target.all_weights, target.values(sample, payoffs, shares, following.policies))

    # Forward mode visits only the date where a path ends; reverse mode is for many assets.
    return jax.vmap((jax.jacfwd if sides[0].size == 1 else jax.jacrev)(value))(sides)


def _by_side(by_group: Array) -> Array:
    """By pair, side and replicate."""
    return namespace(by_group).moveaxis(by_group.sum(axis=0), 0, 2)


def _thinned(estimator: Estimator, assets: int) -> Estimator:
    """With one asset's share of the paths."""

    def share_of(paths: Number) -> Number:
        xp = namespace(paths)
        return xp.maximum(paths // assets, xp.minimum(paths, _FEWEST_GAMMA_PATHS))

    own_paths = None if estimator.own_paths is None else share_of(estimator.own_paths)
    return estimator.with_paths(int(share_of(estimator.pricer.method.paths)))._replace(own_paths=own_paths)


@stage
def _needs_difference(scenario: Scenario) -> Array | bool:
    equation = Equation.of(scenario)
    return True if equation is None else ~equation.usable


@stage
def _grain(bump: Bump, paths: Number) -> Array:
    return jnp.where(bump.certain, 0.0, 1 / (2 * bump.size * REPLICATES * jnp.asarray(paths, float)))


@stage
def _curvature(bump: Bump, deltas: Array, sides: Array, direction: Array | float) -> Array:
    return bump.curvature(deltas, sides, direction)
