"""The action that a choice takes on one date, by the price and a variable."""

import numbers
from collections.abc import Mapping
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from matplotlib.axes import Axes

from .._contracts.choices import Choice
from .._contracts.expressions.variable import Variable
from .._contracts.variables.uses import controlled
from .._core.checks import require_count
from .._core.compiling.whole import compiled
from .._exercise.boundary import Boundary
from .._exercise.choices.axes import Axis, reach_of_a_level
from .._exercise.choices.rule import rounding_on
from .._lowering.recursion.decided import recursion_of
from .._lowering.recursion.formulas import Calculator, Variables
from .._lowering.recursion.one_date import NO_ACTION, Effect, OneDate
from .._lowering.recursion.walk import walk
from .._lowering.resolved import ResolvedTrade, Trade
from .._models.cross_asset.model import AnyModel
from .._pricing.inputs import Problem
from ._scene import CHUNK, MOST_PATHS, Scene, simulated
from ._style import ACTIONS, NEUTRAL, as_text, axes_or_new

_LONGEST_LABEL = 80


def policy(
    key: Array,
    option: Trade,
    model: AnyModel,
    boundary: Boundary,
    *,
    time: float,
    variable: Variable | str | None = None,
    at: Mapping[str, float] | None = None,
    clause: int | None = None,
    count: int = 8192,
    ax: Axes | None = None,
) -> Axes:
    """Draw the action that a choice takes on its date nearest `time`, by the price and a variable.

    Each of `count` paths is given a value from the variable's whole range, not just the one that it has.

    Args:
        variable: By default, the first that choices move.
        at: By name, where the others that choices move start the date; by default each path has its own.
        clause: The number of the choice; by default the first.

    >>> import jamc
    >>> def draw_policy(key, storage, model):
    ...     boundary = jamc.fit_boundary(key, storage, model)
    ...     jamc.plot.policy(key, storage, model, boundary, time=0.5).figure.savefig("policy.png")
    """
    require_count("count", count, 1, MOST_PATHS)
    scene = Scene(key, option, model, boundary)
    trade = scene.problem.trade
    clause, choice = _choice(trade, clause)
    if not (dates := np.flatnonzero(scene.due[clause])).size:
        raise ValueError(f"{trade.name_of(clause)} has no date left")
    date, name = scene.date_nearest(time, dates), scene.variable(variable, controlled(trade.clauses))
    fixed, chunks = _fixed(at or {}, [x for x in controlled(trade.clauses) if x != name]), []
    assert boundary._policies.choices is not None
    for index in range(-(-count // CHUNK)):
        spread = {x.name: _spread(x, date, trade) for x in boundary._policies.choices.axes if x.name == name}
        level, effects = _on_date(scene.problem, index, date, fixed | spread)
        chunks.append(jax.device_get((level, effects[clause].before[name], effects[clause].action)))
    x, y, taken = (np.concatenate(column)[:count] for column in zip(*chunks, strict=True))

    ax = axes_or_new(ax)
    groups = [(i, f"({i}) {action}", ACTIONS[i % len(ACTIONS)]) for i, action in enumerate(choice.actions)]
    for number, label, colour in [*groups, (NO_ACTION, "no action is allowed", NEUTRAL)]:
        if (chosen := taken == number).any():
            label = as_text(label if len(label) <= _LONGEST_LABEL else f"{label[:_LONGEST_LABEL]}...")
            ax.scatter(
                x[chosen], y[chosen], s=14, lw=0, marker="s", color=colour, label=label, rasterized=True
            )
    ax.set(xlabel=scene.level_name, ylabel=as_text(name), title=f"t = {scene.times[date]:.3g}")
    ax.legend(loc="upper left", bbox_to_anchor=(0.0, -0.14), fontsize="small", markerscale=2, frameon=False)
    return ax


def _choice(trade: ResolvedTrade, clause: int | None) -> tuple[int, Choice]:
    choices = {number: x for number, x in enumerate(trade.clauses) if isinstance(x, Choice)}
    if not choices:
        raise ValueError("policy is for choices, and this contract has none but rights; use paths or region")
    if clause is not None and clause not in choices:
        raise ValueError(f"clause must be the number of a choice, one of {list(choices)}, got {clause!r}")
    clause = min(choices) if clause is None else clause
    return clause, cast(Choice, trade.written.clauses[clause])


def _fixed(at: Mapping[str, float], names: list[str]) -> dict[str, np.ndarray]:
    for name, value in at.items():
        if name not in names or not isinstance(value, numbers.Real) or not np.isfinite(value):
            raise ValueError(f"at must give numbers for some of {names}, got {name!r}: {value!r}")
    return {name: np.full(CHUNK, float(value)) for name, value in at.items()}


def _spread(axis: Axis, date: int, trade: ResolvedTrade) -> np.ndarray:
    """A value for each path, from the range with which the variable can start the date."""
    nodes = np.asarray(axis.nodes)[0, max(date - 1, 0)]
    if not axis.is_stepped:
        return np.interp(np.linspace(0, len(nodes) - 1, CHUNK), np.arange(len(nodes)), nodes)
    nodes = nodes[nodes <= (trade.levels or {})[axis.name].highest + reach_of_a_level(nodes)]
    return nodes[np.arange(CHUNK) * len(nodes) // CHUNK]


@compiled
def _on_date(problem: Problem, index: Array, date: Array, given: Variables) -> tuple[Array, list[Effect]]:
    """By path, the level and what each clause does, if the date starts with the `given` variables."""
    scenario, policies, paths = simulated(problem, index)
    sample = scenario._replace(policies=None).observe(paths)
    recursion = recursion_of(problem.trade, sample.clauses, sample.due)
    strategy = policies.strategy(sample.state)
    after = walk(recursion, strategy, CHUNK).variables
    before = {name: jnp.where(date > 0, x[date - 1], recursion.start[name]) for name, x in after.items()}
    due, operands, strategy, state = jax.tree.map(
        lambda by_date: by_date[date], (recursion.due, recursion.operands, strategy, sample.state)
    )
    calculator = Calculator(due, operands, rounding_on(strategy.rule.axes))
    one_date = OneDate(recursion.steps, calculator, strategy.decider(before | given))
    effects = one_date.outcome(before | given).effects
    with_all = [effect._replace(before=(state.kept or {}) | effect.before) for effect in effects]
    return jax.tree.map(lambda x: jnp.broadcast_to(x, (CHUNK,)), (state.level, with_all))
