"""One pass over the pricing sample: each chunk is drawn, observed and followed, and its jumps are found."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.compiling.loops import each
from .._core.compiling.stages import on_host, stage
from .._core.method import REPLICATES
from .._core.numerics import Number
from .._jumps import search
from .._jumps.crossing import Crossing
from .._jumps.direction import SearchDirection, search_direction_from
from .._jumps.roots import UNIFORMS, JumpPoints
from .._lowering.description import ClauseOnPaths, State
from .._lowering.needs import fixes_by_grid
from .._sampling.keys import random_words, subkey
from .._simulation.chunking import Chunk, Draws
from .._simulation.gathering import sum_by_replicate
from .._simulation.scenario import Margins, Scenario
from .._simulation.shape import Shape
from .exercise_today import ExerciseToday
from .follow import Flows, ForwardSettings, Outcome, Sums, flows_of, follow
from .pricer import Pricer

T = TypeVar("T")

NORMALS, _UNIFORMS, _PILOT = range(3)


class PricingSample(NamedTuple):
    """The pricing paths, with all that is chosen once for them and stays the same as the inputs are bumped.

    Attributes:
        dues: Under `American`, by grid, clause and date, whether the clause is in force.
        today: Whether a plain `American` right is exercised today.
        search_direction: That along which the payoff's jumps are integrated, if they are sought.
        words: For each replicate, the seeds of the uniforms that choose among its paths' jumps.
    """

    pricer: Pricer
    shape: Shape
    scenario: Scenario
    draws: Draws
    dues: Array | None = None
    today: ExerciseToday | None = None
    search_direction: SearchDirection | None = None
    words: Array | None = None

    @classmethod
    def of(cls, pricer: Pricer, shape: Shape, scenario: Scenario, draws: Draws) -> "PricingSample":
        if not shape.continuous:
            return cls(pricer, shape, scenario, draws)
        today = _today(pricer, shape, scenario, draws) if shape.is_plain else None
        return cls(pricer, shape, scenario, draws, _dues(scenario, today), today)

    def seeking_jumps(self, key: Array) -> "PricingSample":
        if not self.shape.jumps:
            return self
        pilot = self.draws._replace(streams=self.draws.streams.reseeded(subkey(key, _PILOT)))
        first = Pass(self, self.scenario, self.pricer, self.groups[0], with_errors=False)

        def ends(chunk: Chunk) -> tuple[Array, Array]:
            return chunk.normals, on_host(first.follow(chunk)[0].stop)[0]

        search_direction = search_direction_from(
            self.scenario, *pilot.first_chunks(ends, pilot.chunking.pilot)
        )
        return self._replace(
            search_direction=search_direction,
            words=random_words(subkey(key, _UNIFORMS), REPLICATES, UNIFORMS),
        )

    @property
    def groups(self) -> np.ndarray:
        """The grids, in a row for each set that shares its fixings, and so its sample and its jumps."""
        grids = np.arange(self.scenario.timeline.grids.size, dtype=np.int32)
        return grids[:, None] if fixes_by_grid(self.scenario.trade) else grids[None]

    def summed(
        self,
        per_chunk: Callable[["Pass"], Callable[[Chunk], T]],
        scenario: Scenario,
        pricer: Pricer,
        with_errors: bool,
    ) -> T:
        """By group of grids and by replicate, the sum of a function over the chunks."""
        read = self.draws.reader()

        def of_group(grids: Array) -> T:
            function = per_chunk(Pass(self, scenario, pricer, grids, with_errors))
            return sum_by_replicate(
                lambda *address: function(read(*address)), self.draws.chunking, pricer.method.mesh
            )

        return each(of_group, self.groups)


class Sides(NamedTuple):
    """A chunk's paths at a root, and their outcomes just above it and just below it.

    Attributes:
        control_weights: By side and path, the weight of its payoff in the control variate of the jump.
    """

    crossing: Crossing
    normals: Array
    outcomes: Outcome
    control_weights: Array


class Pass:
    """The stages for one group of grids, at inputs that may have moved from those of the `PricingSample`."""

    def __init__(
        self, setup: PricingSample, scenario: Scenario, pricer: Pricer, grids: Array, with_errors: bool
    ) -> None:
        self.setup, self.scenario, self.grids, self.grid = setup, scenario, grids, grids[0]
        method, shape = pricer.method, setup.shape
        self.with_errors, self.controls_jumps = with_errors, method.control and shape.controls_jumps
        self.following = ForwardSettings(
            pricer.policies(grids),
            None if setup.dues is None else setup.dues[grids],
            method.control,
            with_errors=with_errors and shape.rights > 0,
            by_clause=not shape.is_plain,
        )
        self._sample, self._follow = scenario.sampler(self.grid, shape.triggers), follow.given(self.following)
        self._choose = search.choose_jumps.given(setup.scenario, self.grid, setup.search_direction)
        self._locate = search.locate_jump.given(scenario, self.grid, setup.search_direction)

    def follow(self, chunk: Chunk, margins: Margins | None = None) -> tuple[Outcome, Sums]:
        return self._follow(self._sample(chunk.normals, margins=margins), chunk.shares, chunk.replicate)

    def plan(self, chunk: Chunk, sums: Sums) -> tuple[JumpPoints, Sums]:
        """The jumps at which each path is valued, and the sums with a record of any blur."""
        assert self.setup.words is not None
        jump_points, blur = self._choose(self.setup.words[chunk.replicate], chunk.first_path, chunk.normals)
        blurred, blur, shares = on_host((sums.blurred, blur, chunk.shares))
        return jump_points, sums._replace(blurred=blurred + blur * shares.sum())

    def cross(self, chunk: Chunk, jump_points: JumpPoints, number: Number) -> Sides:
        crossing, normals = self._locate(jump_points, number, chunk.normals)
        outcomes = each(
            lambda margins: self.follow(chunk._replace(normals=normals), margins)[0], crossing.sides
        )
        surprise, shares = on_host((crossing.surprise, chunk.shares))
        signs = np.array([[-1], [1]], shares.dtype)
        return Sides(crossing, normals, outcomes, signs * (surprise * shares)[None])

    def sums(self, chunk: Chunk) -> Sums:
        return self._controlled(chunk, self.follow(chunk)[1])

    def sums_and_flows(self) -> Callable[[Chunk], tuple[Sums, Flows]]:
        flows = flows_of.given(self.following)

        def of_chunk(chunk: Chunk) -> tuple[Sums, Flows]:
            sample = self._sample(chunk.normals)
            outcome, sums = self._follow(sample, chunk.shares, chunk.replicate)
            return self._controlled(chunk, sums), flows(sample, outcome.stop, chunk.shares)

        return of_chunk

    def _controlled(self, chunk: Chunk, sums: Sums) -> Sums:
        if self.setup.search_direction is None:
            return sums
        jump_points, sums = self.plan(chunk, sums)
        return with_jump_control(sums, self.cross(chunk, jump_points, np.int32(0)))


def with_jump_control(sums: Sums, sides: Sides) -> Sums:
    plain, hedged = (
        (sides.control_weights[:, None] * x).sum(axis=(0, 2))
        for x in (sides.outcomes.plain, sides.outcomes.hedged)
    )
    value, hedge = on_host((sums.value, sums.hedge))
    return sums._replace(value=value + hedged, hedge=hedge + hedged - plain)


def _today(pricer: Pricer, shape: Shape, scenario: Scenario, draws: Draws) -> ExerciseToday:
    sample_of = scenario.sampler(0, shape.triggers)

    def first_dates(chunk: Chunk) -> tuple[tuple[ClauseOnPaths, ...], Array, State]:
        sample = sample_of(chunk.normals)
        return sample.clauses, on_host(sample.due)[..., None], sample.state

    clauses, due, state = draws.first_chunks(first_dates, draws.chunking.pilot)
    return _exercised_today(clauses, due[..., 0], state, pricer.policies(0), scenario.timeline.times)


@stage
def _exercised_today(*arguments: Any) -> ExerciseToday:
    return ExerciseToday.of(*arguments)


@stage
def _dues(scenario: Scenario, today: ExerciseToday | None) -> Array:
    timeline = scenario.timeline
    paths = scenario.paths(jnp.zeros((timeline.steps, timeline.factors(scenario.model), 2)))
    dues = jax.vmap(lambda grid: scenario.observe(paths, grid).due)(jnp.arange(timeline.grids.size))
    return dues if today is None else today.waiting(dues, timeline.times)
