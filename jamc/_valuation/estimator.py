"""The value of a contract under a frozen boundary, and its derivatives, for each replicate."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._boundary.boundary import Boundary
from .._boundary.plan import open_streams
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


class Terms(NamedTuple):
    """All that a value can be differentiated in. `now` is the calendar time that has passed: zero."""

    option: Option
    model: Model
    now: Array


class Tally(NamedTuple):
    value: Array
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
    """One pricing sample. Every result has the replicates on its first axis."""

    key: Array
    boundary: Boundary
    method: Method

    def values(self, terms: Terms) -> Tally:
        return self._summed(terms, lambda replicate, *chunk: self._chunk(terms, *chunk)[1])

    def slopes(self, terms: Terms, refitted: bool = False) -> tuple[Tally, Terms]:
        """The values and their pathwise gradients.

        With `refitted`, each replicate's gradient follows the boundary that its share of the fitting
        paths would have given, so that their spread includes the boundary's own error.
        """

        def chunk_slopes(replicate: Array, *chunk: Array) -> tuple[Tally, Terms]:
            gradient, tally = jax.grad(self._chunk, has_aux=True)(
                terms, *chunk, replicate if refitted else None
            )
            return tally, gradient

        return self._summed(terms, chunk_slopes)

    def curvature(self, terms: Terms, refitted: bool = False, spot_only: bool = False) -> list[Array]:
        """The derivative of each leaf's gradient in each spot, which runs along the second axis.

        Differentiating a pathwise gradient again would hold the stopping dates and miss most of gamma.
        So this is a central difference of gradients on common paths, which stop afresh on each side.
        """
        leaves, structure = jax.tree.flatten(terms)
        index = spot_index(terms)
        assert index is not None and self.boundary._bump is not None
        spot, bump = leaves[index], self.boundary._bump
        wanted = [index] if spot_only else list(range(len(leaves)))

        def by_asset(direction: Array) -> list[Array]:
            up, down = spot + bump * direction, spot - bump * direction

            def chunk_curvature(replicate: Array, *chunk: Array) -> list[Array]:
                def value(chosen: list[Array]) -> Array:
                    merged = dict(enumerate(leaves)) | dict(zip(wanted, chosen, strict=True))
                    moved = structure.unflatten(merged.values())
                    return self._chunk(moved, *chunk, replicate if refitted else None)[0]

                def gradient(moved_spot: Array) -> list[Array]:
                    return jax.grad(value)([moved_spot if i == index else leaves[i] for i in wanted])

                sides = jax.vmap(gradient)(jnp.stack([up, down]))
                return [(side[0] - side[1]) / (up - down).sum() for side in sides]

            return self._summed(terms, chunk_curvature, thinning=spot.size)

        directions = jnp.eye(spot.size).reshape(spot.size, *spot.shape)
        return [jnp.moveaxis(rows, 0, 1) for rows in lax.map(by_asset, directions)]

    def _summed(self, terms: Terms, function: Callable[..., Any], thinning: int = 1) -> Any:
        """Sum `function(replicate, normals, shares)` over the sample, or over one part in `thinning`."""
        option, model, _ = frozen(terms)
        times = grids_for(option, model, self.method.steps).times
        paths = self.method.paths and max(self.method.paths // thinning, min(self.method.paths, 2**14))
        streams, chunking = open_streams(self.key, model, times, paths, self.method.sampler)

        def visit(replicate: Array, chunk: Array) -> Any:
            return function(replicate, streams.normals(replicate, chunk), chunking.shares(chunk))

        return sum_by_replicate(visit, chunking.chunks, self.method.mesh)

    def _chunk(
        self, terms: Terms, normals: Array, shares: Array, refit: Array | None = None
    ) -> tuple[Array, Tally]:
        """A value to differentiate, and the sharper one to report: the hedge has no gradient worth its cost."""
        option, model, now = terms
        boundary, method = self.boundary, self.method
        grids = grids_for(option, model, method.steps, now)
        paths = simulate(model, grids.times, normals, boundary._tilt if method.importance_sampling else None)

        def on_grid(schedule: Schedule, rules: Rule) -> tuple[Array, Tally, Array, Array]:
            sample = sample_for(boundary, option.payoff, schedule, paths)
            walk = Walk.of(sample, rules, schedule.exercisable)
            values = frozen(walk.values(method.control) - (walk.hedge_gains() if method.control else 0.0))
            tally = Tally((values * shares).sum(), walk.exercise_probability(shares))
            varied = (
                walk
                if refit is None
                else Walk.of(sample, rules, schedule.exercisable, rules.shifts[:, refit])
            )
            smooth = (varied.values(method.control) * shares).sum()
            return smooth, tally, sample.amount[0, 0], walk.exercises[0, 0]

        if not grids.continuous:
            return on_grid(grids.schedule(0), jax.tree.map(lambda x: x[0], boundary._rules))[:2]
        results = jax.vmap(lambda grid, rules: on_grid(grids.schedule(grid), rules))
        smooth, tally, amount, at_once = results(jnp.arange(len(grids.weights)), boundary._rules)

        def limit(held: Array) -> Array:
            return jnp.where(at_once[0], amount[0] * shares.sum(), matmul(jnp.asarray(grids.weights), held))

        today = jnp.zeros(len(grids.times)).at[0].set(shares.sum())
        probability = jnp.where(at_once[0], today, tally.exercise_probability[0])
        return limit(smooth), Tally(frozen(limit(tally.value)), probability)
