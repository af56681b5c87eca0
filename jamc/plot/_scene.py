"""Fresh paths under a frozen boundary, as NumPy arrays to draw."""

import numbers
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._boundary.boundary import Boundary
from .._boundary.rule import Rule
from .._boundary.sample import Sample, grids_for, simulate
from .._checks import is_traced, require_count
from .._compiled import compiled
from .._contracts.observables import Spot
from .._contracts.option import Option, parts
from .._contracts.schedule import Grids, Schedule
from .._models.market import Market, Model
from .._valuation.estimator import sample_for
from .._valuation.forward import Walk, picker
from .._valuation.inputs import Problem, checked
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
        margin: The amount less the rule's hurdle: positive where it exercises.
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

    def __init__(self, key: Array, option: Option, model: Model, boundary: Boundary) -> None:
        if boundary is None:
            raise ValueError("boundary must come from fit_boundary, got None")
        if any(map(is_traced, jax.tree.leaves((key, option, model, boundary)))):
            raise ValueError("plots need concrete numbers: call them outside jit, grad and vmap")
        self._problem = checked(key, option, model, boundary, None)
        grids = _grids(self._problem)
        self.times, self._exercisable = np.asarray(grids.times), np.asarray(grids.exercisable[0])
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
def _grids(problem: Problem) -> Grids:
    return grids_for(problem.option, problem.model, problem.method.steps)


@compiled
def _chunk(problem: Problem, index: Array, date: Array) -> tuple[Course, Slice, Labels]:
    key, option, model, boundary, method, _ = problem
    assert boundary is not None
    grids = grids_for(option, model, method.steps)
    schedule, steps = grids.schedule(0), len(grids.times) - 1
    key = jax.random.fold_in(jax.random.fold_in(key, _PLOTTING), index)
    # No importance sampling: a picture should show paths as the model makes them.
    paths = simulate(model, grids.times, jax.random.normal(key, (steps, model.factors(steps), CHUNK)), None)
    sample = sample_for(boundary, option.payoff, schedule, paths)
    rules = jax.tree.map(lambda by_grid: by_grid[0], boundary._rules)
    walk = Walk.of(sample, rules, schedule.exercisable)
    survives = sample.signals.survives
    alive = jnp.ones(sample.amount.shape, bool) if survives is None else jnp.cumsum(~survives, axis=0) == 0
    end = jnp.where(walk.exercises[0] & grids.continuous, 0, walk.end)
    plane = _plane(option, paths.market, schedule, sample)
    at_end = picker(end)
    course = Course(sample.signals.level, walk.exercises, end, at_end(sample.amount) > 0, ~at_end(alive))
    at_date = Slice(
        sample.signals.level[date],
        sample.amount[date],
        (sample.amount - jax.vmap(Rule.hurdle)(rules, sample.signals))[date],
        _hold(Walk.of(sample, rules, schedule.exercisable, date), boundary._control),
        walk.exercises[date],
        alive[date],
        tuple(jnp.broadcast_to(x, alive.shape)[date] for x in plane.values()),
    )
    return course, at_date, Labels(plane)


def _hold(walk: Walk, control: bool) -> Array:
    """Each path's payoff after `walk.start`, with the controls that the fit itself used."""
    sample = walk.sample
    european = jnp.zeros_like(sample.amount) if sample.signals.european is None else sample.signals.european
    deflator = sample.discount * sample.weight
    hedge = walk.hedge_gains() if control else 0.0
    premium = picker(walk.end)(deflator * (sample.amount - european)) - hedge
    return european[walk.start] + premium / deflator[walk.start]


def _plane(option: Option, market: Market, schedule: Schedule, sample: Sample) -> dict[str, Array]:
    """The two coordinates that say most about the state, or none if it has only one."""
    if market.spot is not None and market.spot.ndim == 3 and market.spot.shape[1] > 1:
        return {"asset 1": market.spot[:, 0], "asset 2": market.spot[:, 1]}
    if market.spot is None:
        first = {_level_name(option): sample.signals.level}
    else:
        first = {"spot": Spot().observe(market, schedule).value}
    for part in parts(option.payoff):
        if hasattr(part, "observe") and not isinstance(part, Spot):
            return first | {name_of(part): part.observe(market, schedule).value}
    if len(sample.signals.state) > 1 and market.state:
        return first | {"model state": market.state[0]}
    return {}


def _level_name(option: Option) -> str:
    """The innermost payoff's own observable is the one that the boundary is reported in."""
    innermost = [part for part in parts(option.payoff) if hasattr(part, "payout")][-1]
    return name_of(innermost.on) if hasattr(innermost, "on") else "level"
