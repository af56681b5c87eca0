"""The stage that follows frozen rules along one chunk of paths."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._core.compiling.stages import stage
from .._core.kernels import weighted_sums
from .._core.numerics import frozen, matmul, over_first_axis
from .._exercise.rule import Policy
from .._simulation.sample import Sample
from .course import course_of
from .forward import StoppedPaths
from .results import ByClause


class ForwardSettings(NamedTuple):
    """What is the same for all chunks. Arrays have a first axis for the grids that are followed together.

    Attributes:
        dues: In place of the sample's own, under `American`.
        control: Whether control variates are subtracted.
        with_errors: Whether each path also stops as its replicate of the fitting paths alone would have it.
        by_clause: Whether the value is broken down.
    """

    policies: Policy
    dues: Array | None
    control: bool
    with_errors: bool
    by_clause: bool


class Outcome(NamedTuple):
    """By grid and path. The first two are as for `StoppedPaths`.

    Attributes:
        plain, hedged: The discounted cash flows, and those less the hedge's gains.
        with_error: `plain`, with the effect of the boundary's sampling error.
    """

    stop: Array
    shifted_stops: Array | None
    plain: Array
    hedged: Array
    with_error: Array


class Sums(NamedTuple):
    """By grid, what a chunk adds to its replicate's `ReplicateMeans`."""

    value: Array
    hedge: Array
    european: Array
    amount_today: Array
    exercise_probability: Array
    by_clause: ByClause | None
    blurred: Array


@stage
def follow(
    following: ForwardSettings, sample: Sample, shares: Array, replicate: Array
) -> tuple[Outcome, Sums]:
    def on_grid(policies: Policy, due: Array | None) -> tuple[Outcome, Sums]:
        on_its_dates = sample if due is None else sample._replace(due=due)
        stopped = StoppedPaths.of(
            on_its_dates, policies, replicate=replicate if following.with_errors else None
        )
        plain, hedged = stopped.plain_and_hedged(following.control)
        with_error = stopped.payoffs_with_error(following.control) if following.with_errors else plain
        european = jnp.zeros_like(plain) if sample.vanilla_payoff is None else sample.vanilla_payoff
        by_clause = stopped.payoffs_by_clause() if following.by_clause else jnp.zeros((0, len(plain)))
        means = weighted_sums(
            jnp.concatenate([jnp.stack([hedged, hedged - plain, european]), by_clause]), shares
        )
        sums = Sums(
            value=means[0],
            hedge=means[1],
            european=means[2],
            amount_today=sample.amount_today * shares.sum() if due is not None else jnp.zeros(()),
            exercise_probability=stopped.exercise_probability(shares),
            by_clause=_by_written_clause(stopped, means[3:], shares) if following.by_clause else None,
            blurred=jnp.zeros(()),
        )
        return Outcome(stopped.stop, stopped.shifted_stops, plain, hedged, with_error), sums

    return frozen(over_first_axis(on_grid, following.policies, following.dues))


class Flows(NamedTuple):
    """By clause and date: what it pays, with no control, and the chance that it ends the contract.

    A plain right has two rows, of which the second is for its knock-out.
    """

    values: Array
    endings: Array


@stage
def flows_of(following: ForwardSettings, sample: Sample, stop: Array, shares: Array) -> Flows:
    """On the first of the grids, where paths `stop` as `follow` found."""
    sample = sample if following.dues is None else sample._replace(due=following.dues[0])
    stopped = StoppedPaths.stopping_at(sample, stop[0], None)
    if following.by_clause:
        rows = [clause.source for clause in sample.clauses]
    else:
        rows = [int(not clause.side) for clause in sample.clauses]
    to_rows = jnp.eye(max(*rows, not following.by_clause) + 1)[:, rows]
    by_clause = stopped.flows(shares), stopped.ending_probability(shares)
    return frozen(Flows(*(matmul(to_rows, x) for x in by_clause)))


def _by_written_clause(stopped: StoppedPaths, values: Array, shares: Array) -> ByClause:
    """Exercise at a touch counts toward the right that is used."""
    sources = [clause.source for clause in stopped.sample.clauses]
    endings = stopped.ending_probability(shares)
    course = course_of(stopped, shares, endings)
    if sources == list(range(len(sources))):
        return ByClause(values, endings, course)
    to_written = jnp.eye(len(set(sources)))[:, sources]
    return ByClause(matmul(to_written, values), matmul(to_written, endings), course)
