"""The value of a contract under a frozen boundary, for each replicate of one pricing sample."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._core.checks import Status
from .._core.compiling.entry import detached
from .._core.compiling.stages import stage
from .._core.method import REPLICATES
from .._core.numerics import matmul
from .._exercise.boundary import Boundary
from .._exercise.fit import fit
from .._exercise.reuse import grids_under, same_times
from .._lowering.needs import grids_of
from .._lowering.timeline.grids import Grids
from .._lowering.timeline.timeline import Timeline
from .._sampling.keys import subkey
from .._simulation.chunking import Draws
from .._simulation.scenario import Inputs, Scenario
from .._simulation.shape import Shape
from .._simulation.sizes import resolve
from .controls import KnownEuropean, known_european, with_best_controls
from .corner_bias import corner_bias
from .exercise_today import ERROR_OF_THE_VALUE, ExerciseToday, grid_weights
from .follow import Sums
from .inputs import Problem, entry_point
from .passes import NORMALS, PricingSample
from .pricer import Pricer
from .results import ReplicateMeans
from .step_bias import may_be_biased, step_bias

# Each use of a key has a stream of its own, so the samples are independent even when the key is reused.
FITTING, PRICING, BOUNDING = range(3)
# Enough to size a bump or an allowance to within a tenth.
PILOT_PATHS = 256


class Estimator(NamedTuple):
    """One pricing sample. Every result has the replicates on its first axis.

    Attributes:
        fitting: The key that the boundary was fitted with, or `None` if the user gave it.
        own_paths: How many of the method's paths a padded trade uses.
        tables: The model's, which the fit and the price share.
    """

    key: Array
    pricer: Pricer
    shape: Shape
    fitting: Array | None = None
    own_paths: Array | None = None
    tables: Any = None

    @classmethod
    def of(cls, problem: Problem) -> tuple["Estimator", Status]:
        """And the problem's status after any fit."""
        key, trade, model, boundary, method, status = problem = detached(problem)
        inputs, fitting = Inputs.today(trade, model), None
        grids = grids_of(trade, method.steps) if boundary is None else grids_under(boundary, trade)
        scenario = Scenario.of(inputs, grids)
        if boundary is None:
            fitting = subkey(key, FITTING)
            boundary = fit(fitting, trade, model, status, method, tables=scenario.tables)
            status = boundary.status
        elif not trade.is_plain:
            status = _on_its_dates(status, boundary.times, scenario.timeline)
        shape, padding = Pricer(boundary, method).shape(inputs), trade.whole_padding
        pricer = Pricer(boundary, resolve(method, shape))
        own_paths = padding and padding.paths
        return cls(subkey(key, PRICING), pricer, shape, fitting, own_paths, scenario.tables), status

    def setup(self, inputs: Inputs, seeks_jumps: bool = True) -> PricingSample:
        scenario = self.pricer.scenario(detached(inputs), self.tables)
        setup = PricingSample.of(self.pricer, self.shape, scenario, self.draws(scenario))
        return setup.seeking_jumps(self.key) if seeks_jumps else setup

    def draws(self, scenario: Scenario) -> Draws:
        key, method = subkey(self.key, NORMALS), self.pricer.method
        draws = Draws.open(
            key, scenario.model, scenario.timeline, method.paths, method.sampler, together=method._is_wide
        )
        if self.own_paths is None:
            return draws
        return draws._replace(chunking=draws.chunking._replace(paths=-(-self.own_paths // REPLICATES)))

    def with_paths(self, paths: int) -> "Estimator":
        return self._replace(
            pricer=self.pricer._replace(method=dataclasses.replace(self.pricer.method, paths=paths))
        )

    def setup_for_values(self, inputs: Inputs) -> PricingSample:
        return self.setup(inputs, seeks_jumps=self.pricer.method.control and self.shape.controls_jumps)

    def values(self, inputs: Inputs) -> ReplicateMeans:
        setup = self.setup_for_values(inputs)
        return means_of(
            setup, setup.summed(lambda one: one.sums, setup.scenario, self.pricer, with_errors=False)
        )


@entry_point
def fitted(problem: Problem) -> Boundary:
    key, trade, model, _, method, status = detached(problem)
    return fit(subkey(key, FITTING), trade, model, status, method)


@stage
def _on_its_dates(status: Status, fitted_times: Array, timeline: Timeline) -> Status:
    """Spare dates are placed by rounding, which calendars that are nearly the same might not share."""
    same = same_times(fitted_times, timeline.reported(timeline.date_times)).all()
    return status.unless(same, "boundary was fitted on other dates; fit it again")


def means_of(setup: PricingSample, sums: Sums) -> ReplicateMeans:
    """With the controls that need all the replicates, and the allowances for bias."""
    scenario, shape, control = setup.scenario, setup.shape, setup.pricer.method.control
    known, biases, policies = None, [], setup.pricer.policies(0)
    if control and scenario.has_known_european:
        known = known_european(scenario)
    if may_be_biased(scenario):
        biases.append(step_bias(scenario, policies, known, setup.draws.pilot(PILOT_PATHS)))
    if shape.has_corners:
        biases.append(corner_bias(scenario, policies, setup.draws.pilot()))
    resizes_controls = control and (known is not None or shape.jumps)
    stated = [bias for bias in biases if bias is not None]
    return _tally(sums, scenario.timeline.grids, setup.today, resizes_controls, known, stated)


@stage
def _tally(
    sums: Sums,
    grids: Grids,
    today: ExerciseToday | None,
    resizes_controls: bool,
    known: KnownEuropean | None,
    biases: list[Array],
) -> ReplicateMeans:
    by_grid = jax.tree.map(lambda x: jnp.moveaxis(x, 1, 2).reshape(-1, REPLICATES, *x.shape[3:]), sums)
    tally = _extrapolated(by_grid, grids, today)
    if resizes_controls:
        tally = with_best_controls(tally, known)
    if not biases:
        return tally
    so_far = tally.step_error.mean()
    in_all = functools.reduce(jnp.hypot, biases, so_far)
    return tally._replace(step_error=tally.step_error + jnp.where(so_far < 0, -in_all, in_all) - so_far)


def _extrapolated(by_grid: Sums, grids: Grids, today: ExerciseToday | None) -> ReplicateMeans:
    """To continuous time, if the grids stand for it."""
    finest, weights = jax.tree.map(lambda x: x[0], by_grid), grid_weights(grids, today, ERROR_OF_THE_VALUE)
    value, step_error = matmul(weights, jnp.vstack([by_grid.value, finest.amount_today]))
    exercised, doubt = today or ExerciseToday(jnp.array(False), jnp.zeros(()))
    at_once = jnp.eye(1, finest.exercise_probability.shape[1])
    return ReplicateMeans(
        value=value,
        hedge=matmul(weights[0, :-1], by_grid.hedge),
        european=finest.european,
        finest=jnp.where(exercised, finest.amount_today, finest.value),
        step_error=step_error,
        exercise_probability=jnp.where(exercised, at_once, finest.exercise_probability),
        doubt=jnp.full(REPLICATES, doubt),
        blurred=jnp.where(exercised, 0.0, by_grid.blurred.max(axis=0)),
        by_clause=finest.by_clause,
    )
