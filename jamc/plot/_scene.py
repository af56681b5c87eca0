"""Fresh paths under a frozen boundary, as NumPy arrays to draw."""

import numbers
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._boundary.basis import Signals
from .._boundary.boundary import Boundary, grids_under
from .._boundary.rule import Rule
from .._checks import is_traced, require_count
from .._compiled import compiled
from .._contracts.clauses import Kind
from .._contracts.observables import Observable, Spot
from .._contracts.payout import Claim, parts
from .._contracts.schedule import Schedule
from .._contracts.trade import Trade
from .._method import Method
from .._models.market import Market, Model
from .._simulation.paths import simulate
from .._simulation.sample import Sample
from .._simulation.timeline import timeline_of
from .._valuation.forward import Walk, picker
from .._valuation.inputs import Inputs, Problem, checked
from .._valuation.pricer import Pricer
from .._valuation.today import Today
from ._style import name_of

# Paths come in chunks of one size, so that every picture of a contract shares one compilation.
CHUNK = 1024
_MOST_PATHS = 2**22
# Apart from the streams that fit, price and bound.
_PLOTTING = 100


class Course(NamedTuple):
    """Whole paths. Arrays by date have today and every date on the first axis, and paths on the last."""

    level: Any
    exercises: Any
    end: Any
    paid: Any
    knocked_out: Any


class Slice(NamedTuple):
    """Paths at one date, whether or not they were exercised before it.

    Attributes:
        margin: How far past the rule's threshold each path is: positive where it exercises.
        hold: What the later rules go on to earn, in that date's money.
        plane: Two coordinates, if the state has as many.
    """

    level: Any
    amount: Any
    margin: Any
    hold: Any
    exercises: Any
    alive: Any
    plane: tuple[Any, ...]


@jax.tree_util.register_static
class Labels(tuple[str, ...]):
    """The names of the coordinates in `Slice.plane`."""


class Scene:
    """A contract, a model and a boundary that have been checked against each other."""

    def __init__(self, key: Array, option: Trade, model: Model, boundary: Boundary) -> None:
        if boundary is None:
            raise ValueError("boundary must come from fit_boundary, got None")
        if any(map(is_traced, jax.tree.leaves((key, option, model, boundary)))):
            raise ValueError("plots need concrete numbers: call them outside jit, grad and vmap")
        self._problem = checked(key, option, model, boundary, None)
        self.times, self._exercisable = jax.device_get(_dates(self._problem))
        # A Bermudan's boundary has no row for today.
        today = (len(self.times) - len(boundary.times), 0)
        self.lower, self.upper, self.edge = (
            np.pad(np.asarray(x), today, constant_values=np.nan)
            for x in (boundary.lower, boundary.upper, boundary.level)
        )
        self._first_chunk = jax.device_get(_chunk(self._problem, 0, 0))
        self.plane_names: tuple[str, ...] = self._first_chunk[2]
        self.level_name = _level_name(option)

    @property
    def one_dimensional(self) -> bool:
        return not self.plane_names

    def date_nearest(self, time: float, before_maturity: bool = False) -> int:
        """The index of the exercise date after today that is nearest to `time`."""
        maturity = float(self.times[-1])
        if not isinstance(time, numbers.Real | Array) or not 0 <= float(time) <= maturity * (1 + 1e-6):
            raise ValueError(f"time must be in years, from 0 to the maturity {maturity:g}, got {time!r}")
        dates = np.flatnonzero(self._exercisable[: -1 if before_maturity else None])
        if not (dates := dates[dates > 0]).size:
            raise ValueError("the option has no exercise date before maturity")
        return int(dates[np.argmin(np.abs(self.times[dates] - float(time)))])

    def course(self) -> Course:
        """`CHUNK` whole paths."""
        return self._first_chunk[0]

    def slice(self, date: int, count: int) -> Slice:
        """Those of `count` paths that no barrier has knocked out by `date`."""
        require_count("count", count, 1, _MOST_PATHS)
        chunks = [jax.device_get(_chunk(self._problem, i, date)[1]) for i in range(-(-count // CHUNK))]
        joined = jax.tree.map(lambda *pieces: np.concatenate(pieces)[:count], *chunks)
        if not joined.alive.any():
            raise ValueError(f"all {count} paths are knocked out by time {self.times[date]:g}")
        return jax.tree.map(lambda by_path: by_path[joined.alive], joined)


@compiled
def _dates(problem: Problem) -> tuple[Array, Array]:
    """Their times, and whether each is an exercise date."""
    assert problem.boundary is not None
    timeline = timeline_of(problem.trade, problem.model, grids_under(problem.boundary, problem.trade))
    return timeline.date_times, timeline.schedule(0).on_dates(timeline.exercisable[0])


@compiled
def _chunk(problem: Problem, index: Array, date: Array) -> tuple[Course, Slice, Labels]:
    key, option, model, boundary, _, _ = problem
    assert boundary is not None
    # No importance sampling: a picture should show paths as the model makes them.
    pricer, inputs = Pricer(boundary, Method(importance_sampling=False)), Inputs(option, model, jnp.zeros(()))
    timeline, policies = pricer.timeline(inputs), pricer.policies(0)
    key = jax.random.fold_in(jax.random.fold_in(key, _PLOTTING), index)
    normals = jax.random.normal(key, (timeline.steps, timeline.factors(model), CHUNK))
    sample = pricer.sample(inputs, timeline, normals)
    walk, signals = Walk.of(sample, policies), Signals.of(sample.state, sample.clauses[-1])
    ended = jnp.zeros(signals.level.shape, bool)
    for clause, advantage in zip(sample.clauses, walk.advantages, strict=True):
        ended |= (advantage > 0) & (clause.kind is Kind.ENDING)
    alive = jnp.cumsum(ended, axis=0) == 0

    at_once = timeline.grids.continuous and Today.of(sample, policies, timeline.times).exercised
    exercises = (walk.advantages[-1] > 0).at[0].set(at_once)
    end, paid = jnp.where(at_once, 0, walk.last_date), at_once | (walk.final_amount > 0)
    course = Course(signals.level, exercises, end, paid, ~picker(end)(alive) & ~paid)
    schedule = timeline.schedule(0)
    plane = _plane(option, simulate(model, timeline, normals).market, schedule, sample)
    at_date = Slice(
        signals.level[date],
        signals.amount[date],
        jax.vmap(Rule.advantage, (0, 0, 0, None))(policies.rules[-1], policies.basis, signals, 1)[date],
        _hold(Walk.of(sample, policies, (date + 1) * len(sample.clauses) - 1)),
        exercises[date],
        alive[date],
        tuple(jnp.broadcast_to(x, alive.shape)[date] for x in plane.values()),
    )
    return course, at_date, Labels(plane)


def _hold(walk: Walk) -> Array:
    """Each path's payoff after its first date, with the controls that the fit itself used."""
    sample, first = walk.sample, walk.first_date
    european = jnp.zeros_like(sample.state.level) if sample.state.european is None else sample.state.european
    controlled = walk.payoffs(False) - picker(walk.last_date)(sample.deflator * european) - walk.hedge_gains()
    return european[first] + controlled / sample.deflator[first]


def _plane(option: Trade, market: Market, schedule: Schedule, sample: Sample) -> dict[str, Array]:
    """The two coordinates that say most about the state, or none if it has only one."""
    if market.spot is not None and market.spot.ndim == 3 and market.spot.shape[1] > 1:
        return {
            "asset 1": schedule.on_dates(market.spot[:, 0]),
            "asset 2": schedule.on_dates(market.spot[:, 1]),
        }
    if market.spot is None:
        first = {_level_name(option): sample.state.level}
    else:
        first = {"spot": schedule.on_dates(Spot().observe(market, schedule).value)}
    for part in parts(option.payoff).values():
        if isinstance(part, Observable) and not isinstance(part, Spot):
            return first | {name_of(part): schedule.on_dates(part.observe(market, schedule).value)}
    if len(sample.state.variables) > 1 and market.state:
        return first | {"model state": schedule.on_dates(market.state[0])}
    return {}


def _level_name(option: Trade) -> str:
    """The innermost payoff's own observable is the one that the boundary is reported in."""
    innermost = [part for part in parts(option.payoff).values() if isinstance(part, Claim)][-1]
    return name_of(innermost.on) if hasattr(innermost, "on") else "level"
