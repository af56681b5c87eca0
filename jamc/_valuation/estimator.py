"""The value of a contract under a frozen boundary, and its derivatives, for each replicate."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._boundary.boundary import Boundary
from .._boundary.chunking import open_streams
from .._boundary.rule import Rule
from .._boundary.sample import Paths, Sample, grids_for, observe, simulate
from .._contracts.option import Option
from .._contracts.payout import Claim
from .._contracts.schedule import Schedule
from .._method import Method
from .._models.market import Model
from .._numerics import frozen, matmul
from .chunks import sum_by_replicate
from .forward import Walk

# With several assets each column of gamma has its share of the paths, but no fewer than this.
_FEWEST_GAMMA_PATHS = 2**14


class Terms(NamedTuple):
    """All that a value can be differentiated in. `now` is the calendar time that has passed: zero."""

    option: Option
    model: Model
    now: Array


class Tally(NamedTuple):
    """`finest` is `value` before extrapolation to continuous time; `step_error` is what that leaves."""

    value: Array
    finest: Array
    step_error: Array
    exercise_probability: Array


def sample_for(boundary: Boundary, payoff: Claim, schedule: Schedule, paths: Paths) -> Sample:
    """The sample as the boundary's rules expect to see it."""
    sample = observe(payoff, schedule, paths, True)
    return sample if boundary._control else sample._replace(signals=sample.signals._replace(european=None))


def spot_index(terms: Terms) -> int | None:
    """Which leaf is the model's spot, if it has one."""
    paths = [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(terms)]
    return paths.index(".model.spot") if ".model.spot" in paths else None


class Estimator(NamedTuple):
    """One pricing sample. Every result has the replicates on its first axis.

    Derivatives `with_errors` have a second axis: the derivative, then under `American` that of the
    step error. Each replicate's then also includes the effect of the boundary that its share of the
    fitting paths would have given, so that their spread includes the boundary's own error.
    """

    key: Array
    boundary: Boundary
    method: Method

    def values(self, terms: Terms) -> Tally:
        return self._summed(terms, lambda _, normals, shares: self._chunk(terms, normals, shares, None)[1])

    def slopes(self, terms: Terms) -> tuple[Tally, Terms]:
        """The values and their pathwise gradients."""
        return self._summed(terms, functools.partial(self._chunk_slopes, terms, False))

    def curvature(self, terms: Terms, wanted: list[int], with_errors: bool = False) -> list[Array]:
        """The derivative, in each spot along a new last axis, of the gradient in each `wanted` leaf."""
        index = spot_index(terms)
        assert index is not None
        spot = jax.tree.leaves(terms)[index]

        def by_asset(direction: Array) -> list[Array]:
            function = functools.partial(self._chunk_curvature, terms, wanted, direction, with_errors)
            return self._summed(terms, function, thinning=spot.size)

        directions = jnp.eye(spot.size).reshape(spot.size, *spot.shape)
        return [jnp.moveaxis(rows, 0, -1) for rows in lax.map(by_asset, directions)]

    def risk(self, terms: Terms) -> tuple[Tally, Terms, Array | None]:
        """The values, and with errors their gradients and their curvature in the spot, if there is one."""
        slopes, index = functools.partial(self._chunk_slopes, terms, True), spot_index(terms)
        if index is None or jax.tree.leaves(terms)[index].ndim:
            tally, gradient = self._summed(terms, slopes)
            gamma = None if index is None else self.curvature(terms, [index], with_errors=True)[0]
            return tally, gradient, gamma

        # In one visit the two share their normals, and all of the paths that does not depend on the spot.
        def both(*chunk: Array) -> tuple[Tally, Terms, Array]:
            return *slopes(*chunk), self._chunk_curvature(terms, [index], 1.0, True, *chunk)[0]

        return self._summed(terms, both)

    def _chunk_slopes(
        self, terms: Terms, with_errors: bool, replicate: Array, normals: Array, shares: Array
    ) -> tuple[Tally, Terms]:
        refit = replicate if with_errors else None
        gradient, tally = jax.jacrev(self._chunk, has_aux=True)(terms, normals, shares, refit)
        return tally, gradient

    def _chunk_curvature(
        self,
        terms: Terms,
        wanted: list[int],
        direction: Array | float,
        with_errors: bool,
        replicate: Array,
        normals: Array,
        shares: Array,
    ) -> list[Array]:
        """A central difference of gradients on common paths, which stop afresh on each side.

        Differentiating a pathwise gradient again would hold the stopping dates and miss most of gamma.
        """
        (leaves, structure), index = jax.tree.flatten(terms), spot_index(terms)
        assert index is not None and self.boundary._bump is not None
        up, down = (leaves[index] + sign * self.boundary._bump * direction for sign in (1, -1))

        def value(chosen: list[Array]) -> Array:
            merged = dict(enumerate(leaves)) | dict(zip(wanted, chosen, strict=True))
            moved = jax.tree.unflatten(structure, merged.values())
            return self._chunk(moved, normals, shares, replicate if with_errors else None)[0]

        # Forward mode visits only the date where a path ends; reverse mode is for many inputs.
        jacobian = jax.jacfwd if sum(leaves[i].size for i in wanted) == 1 else jax.jacrev

        def gradient(spot: Array) -> list[Array]:
            return jacobian(value)([spot if i == index else leaves[i] for i in wanted])

        return [(side[0] - side[1]) / (up - down).sum() for side in jax.vmap(gradient)(jnp.stack([up, down]))]

    def _summed(self, terms: Terms, function: Callable[..., Any], thinning: int = 1) -> Any:
        """Sum `function(replicate, normals, shares)` over the sample, or over one part in `thinning`."""
        option, model, _ = frozen(terms)
        times, paths = grids_for(option, model, self.method.steps).times, self.method.paths
        paths = paths and max(paths // thinning, min(paths, _FEWEST_GAMMA_PATHS))
        streams, chunking = open_streams(self.key, model, times, paths, self.method.sampler)

        def visit(replicate: Array, chunk: Array) -> Any:
            return function(replicate, streams.normals(replicate, chunk), chunking.shares(chunk))

        return sum_by_replicate(visit, chunking.chunks, self.method.mesh)

    def _chunk(self, terms: Terms, normals: Array, shares: Array, refit: Array | None) -> tuple[Array, Tally]:
        """A value to differentiate, and a hedged one to report: the hedge's gradient would cost too much."""
        option, model, now = terms
        boundary, control = self.boundary, self.method.control
        grids = grids_for(option, model, self.method.steps, now)
        paths = simulate(
            model, grids.times, normals, boundary._tilt if self.method.importance_sampling else None
        )

        def on_grid(grid: Array | int, rules: Rule) -> tuple[Array, Array, Array, Array, Array]:
            schedule = grids.schedule(grid)
            sample = sample_for(boundary, option.payoff, schedule, paths)
            shift = None if refit is None else rules.shifts[:, refit]
            walk = Walk.of(sample, rules, schedule.exercisable, shift=shift)
            values = walk.values(control)
            sharp = frozen(values - (walk.hedge_gains() if control else 0.0))
            if refit is not None:
                values += walk.shift_effect(control)
            today = (walk.exercises[0, 0], walk.sample.amount[0, 0] * shares.sum())
            return (values * shares).sum(), (sharp * shares).sum(), walk.exercise_probability(shares), *today

        if not grids.continuous:
            smooth, sharp, probability, _, _ = on_grid(0, jax.tree.map(lambda x: x[0], boundary._rules))
            return smooth if refit is None else smooth[None], Tally(sharp, sharp, jnp.zeros(()), probability)
        smooth, sharp, probability, at_once, amount = jax.vmap(on_grid)(
            jnp.arange(grids.size), boundary._rules
        )

        def limit_and_error(held: Array) -> Array:
            return jnp.where(
                at_once[0], jnp.array([amount[0], 0.0]), matmul(jnp.asarray(grids.weights), held)
            )

        certain_today = jnp.zeros(len(grids.times)).at[0].set(shares.sum())
        value, step_error = frozen(limit_and_error(sharp))
        tally = Tally(
            value,
            frozen(jnp.where(at_once[0], amount[0], sharp[0])),
            step_error,
            jnp.where(at_once[0], certain_today, probability[0]),
        )
        return limit_and_error(smooth)[0 if refit is None else slice(None)], tally
