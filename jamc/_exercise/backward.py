"""The backward pass: from maturity to today, put each date's boundary at the argmax of O_t^N.

Each path carries its realised cash flows under the later dates' rules, as in Longstaff and Schwartz (2001). A
regression estimates the continuation value. The rule is not to exercise where the amount beats that estimate,
but where it does so by more than a threshold, and the threshold maximises the paths' mean payoff O_t^N
(Sorge, 1998).

Clauses are read as data, so one compiled scan serves all the contracts that `layout.py` pads to one shape.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core import progress
from .._core.compiling.stages import is_tracing, on_host, stage
from .._core.kernels import extremes, stack_rows, totals, when
from .._core.method import REPLICATES, Method
from .._core.numerics import safe_divide
from .._lowering.description import State
from . import regression
from .basis import Basis, DecisionInputs, Family, dot
from .fitting_sample import FittingSample, Flashlight
from .layout import ClauseRun, Dates, Layout, Schema
from .network import Weights
from .placement import RightOnDate, place, place_at_touch
from .rule import Policy, Rule
from .term_table import TabulatedBasis

# In centring the basis, the weight of a path with no early-exercise premium, against 1 for the mean path.
_LEAST_FOCUS = 0.05
# A premium under this share of the European value may be all rounding, as it is before the last dates.
_NO_PREMIUM = 1e-4
# Held paths beyond the exercised ones are noise, and no second boundary, if under this share of either kind.
_STRAY_SHARE = 0.2


class BackwardResult(NamedTuple):
    """What the backward pass leaves, for today and each date.

    Attributes:
        region: The lowest and the highest level at which the last right was used.
        additions: By date and right, what using it adds to the holder's value in each replicate of the paths.
            It is NaN for a replicate that the flashlight spread.
        in_sample: The mean value of the fitting paths.
    """

    policies: Policy
    region: Array
    additions: Array
    in_sample: Array


class _Carried(NamedTuple):
    """What a right carries to the date before: its network's weights, and the state of the cutoff."""

    weights: Weights | None
    used_later: Array
    cut_off: Array


class _Later(NamedTuple):
    """The carry of the scan.

    Attributes:
        premium: Each path's cash flows under the later rules, less the European value and the hedge's gains.
        deflator, exercised: On the next date; the latter by the contract's last right.
        may_owe: Whether any later cash flow is negative. If none is, the continuation value is not.
        carried_by_run: For each run of clauses, stacked by clause.
    """

    premium: Array
    deflator: Array
    exercised: Array
    may_owe: Array
    carried_by_run: tuple[_Carried, ...]


class _Rest(NamedTuple):
    """The carry of the scan over one date's clauses: the effect of those after the current one.

    Attributes:
        premium, expected: As for `_Later`, and the regression's estimate of that.
        amount, ends: What those clauses pay, and whether one of them or maturity ends the contract.
        exercised: By the last right, once `has_right` says that it was among them.
    """

    premium: Array
    expected: Array
    amount: Array
    ends: Array
    exercised: Array
    has_right: Array
    may_owe: Array


class _Clause(NamedTuple):
    """One clause on one date. `alive` is where none before it ends the contract by itself on that date."""

    carried: _Carried
    amount: Array
    condition: Array
    alive: Array
    side: Array
    ends: Array
    due: Array
    trains: Array


def backward(
    history: FittingSample, due: Array, flashlight: Flashlight, family: Family, method: Method
) -> BackwardResult:
    """Fit a policy for every date of `history`. Paths beyond the `flashlight`'s count are padding."""
    history, certain = history.without_certain_payments(due)
    layout = Layout.of(history, flashlight, family, method)
    scan, later, found = (
        _scan.given(layout.schema, has_all_cores=True),
        _at_maturity(layout.schema, history),
        [],
    )
    with progress.counting("fitting", due.shape[1], "date") as advance:
        for dates in layout.in_reverse(history, due):
            later, by_date = scan(later, dates)
            found.append(on_host(by_date))
            advance(len(dates.number))
    join = jnp.concatenate if is_tracing() else np.concatenate
    policies, region, additions = jax.tree.map(lambda *x: join(x[::-1])[-due.shape[1] :], *found)
    european = history.state.european
    in_sample, per_path = _means(later.premium, None if european is None else european[0, 0], flashlight)
    return BackwardResult(
        layout.unpadded(policies),
        region,
        layout.of_rights(additions) * per_path[None, None],
        in_sample * history.discount[0, 0] + certain,
    )


def _at_maturity(schema: Schema, history: FittingSample) -> _Later:
    zeros, weights = np.zeros(schema.flashlight.paths, history.state.level.dtype), None
    if schema.method.training_steps:
        weights = Weights.initial(history.state)

    def carried_by_run(run: ClauseRun) -> _Carried:
        carried = _Carried(None if run.at_touch else weights, np.False_, np.False_)  # type: ignore[arg-type]
        return jax.tree.map(lambda x: np.stack([x] * (run.stop - run.start)), carried)

    return _Later(zeros, zeros, zeros > 0, np.False_, tuple(map(carried_by_run, schema.runs)))  # type: ignore[arg-type]


@stage
def _means(premium: Array, european: Array | None, flashlight: Flashlight) -> tuple[Array, Array]:
    """The value of the ordinary paths, and the weight of a path in each replicate's mean."""
    by_replicate = premium.reshape(REPLICATES, -1).mean(axis=1)
    mean = jnp.where(flashlight.ordinary, by_replicate, 0.0).sum() / flashlight.ordinary.sum(dtype=float)
    weight = jnp.where(flashlight.ordinary, REPLICATES / flashlight.paths, jnp.nan)
    return mean if european is None else european + mean, weight


@stage
def _scan(schema: Schema, later: _Later, dates: Dates) -> tuple[_Later, tuple[Policy, Array, Array]]:
    def step(later: _Later, place: Array) -> tuple[_Later, tuple[Policy, Array, Array]]:
        date = dates.at(place, schema.flashlight.paths)
        if not schema.pads_dates:
            return _fit_date(schema, later, date)
        fitted, found = when(date.number >= 0, lambda: _fit_date(schema, later, date))
        return jax.tree.map(lambda new, old: jnp.where(date.number >= 0, new, old), fitted, later), found

    return lax.scan(step, later, jnp.asarray(np.arange(len(dates.number))), reverse=True)


def _fit_date(schema: Schema, later: _Later, date: Dates) -> tuple[_Later, tuple[Policy, Array, Array]]:
    """A hedge for the way to the next date, and then each clause's rule from the last to the first."""
    state, paths = date.state, date.state.level.shape
    amounts, conditions = (stack_rows([jnp.broadcast_to(x, paths) for x in xs]) for xs in date.clauses)
    alive = _alive_before(schema, date, conditions)

    signals, deflator = DecisionInputs.with_amount(state, amounts[-1]), date.deflator
    plain = basis = Basis.fit(schema.family, signals, alive[-1] * _focus(later, state))
    if schema.table is not None:
        # No right is offered on the other paths.
        basis = TabulatedBasis.of(plain, schema.table, signals, alive[-1])
    design, continuation = (
        basis.hedge_design(signals, alive[-1]),
        safe_divide(later.deflator, deflator) * later.premium,
    )
    premium, mean, hedge = regression.hedged(design, continuation, date.shocks)

    floor = jnp.where(later.may_owe, -jnp.inf, 0.0) if schema.family.has_regimes else None
    nothing, is_last = jnp.zeros(paths), jnp.full(paths, date.number == schema.last)
    rest = _Rest(
        premium, dot(mean, design.terms), nothing, is_last, nothing > 0, jnp.array(False), later.may_owe
    )
    by_run: list[tuple[Rule | None, Array, _Carried]] = []
    every_clause = (amounts, conditions, alive, schema.sides, schema.ends, date.due, date.trains)
    for run, carried in reversed(list(zip(schema.runs, later.carried_by_run, strict=True))):
        clauses = _Clause(carried, *(column[run.start : run.stop] for column in every_clause))
        step = functools.partial(_fit_clause, _Date(schema, date, basis, mean, floor), run)
        rest, found = lax.scan(step, rest, clauses, reverse=True)
        by_run.insert(0, found)
    rules, additions, carried_by_run = zip(*by_run, strict=True)
    earlier = _Later(
        rest.premium, jnp.broadcast_to(deflator, paths), rest.exercised, rest.may_owe, carried_by_run
    )
    policy = Policy(plain, rules, hedge, floor)
    has_rights = any(run.has_rights for run in schema.runs)
    region = _region(state.level, rest.exercised) if has_rights else jnp.full(2, jnp.nan)
    return earlier, (policy, region, jnp.concatenate(additions))


class _Date(NamedTuple):
    """What all the clauses of a date share. `mean` has the coefficients of the hedge's own regression."""

    schema: Schema
    history: Dates
    basis: Basis
    mean: Array
    floor: Array | None


def _fit_clause(
    date: _Date, run: ClauseRun, rest: _Rest, clause: _Clause
) -> tuple[_Rest, tuple[Rule | None, Array, _Carried]]:
    happens, european = clause.condition & clause.due, date.history.state.european
    surplus = clause.amount if european is None else clause.amount - european
    rule, addition, carried = None, jnp.zeros(REPLICATES), clause.carried
    if run.has_rights:
        rule, used, carried = _fit_right(date, run.at_touch, rest, clause, surplus)
        is_right = clause.side != 0
        happens = jnp.where(is_right, used, happens)
        (addition,) = totals(jnp.where(happens, surplus - rest.premium, 0.0).reshape(REPLICATES, -1))
        exercised = jnp.where(is_right & ~rest.has_right, used, rest.exercised)
        rest = rest._replace(exercised=exercised, has_right=rest.has_right | is_right)

    def before(after: Array, if_it_ends: Array) -> Array:
        return jnp.where(happens, jnp.where(clause.ends, if_it_ends, after + clause.amount), after)

    rest = rest._replace(
        premium=before(rest.premium, surplus),
        expected=before(rest.expected, surplus),
        amount=before(rest.amount, clause.amount),
        ends=rest.ends | (happens & clause.ends),
    )
    if date.floor is not None:
        rest = rest._replace(
            may_owe=rest.may_owe | (clause.due & (clause.side <= 0) & (clause.amount < 0).any())
        )
    return rest, (rule, addition, carried)


def _fit_right(
    date: _Date, at_touch: bool, rest: _Rest, clause: _Clause, surplus: Array
) -> tuple[Rule, Array, _Carried]:
    """Its rule, and the paths on which it is used.

    The rule compares the amount, less what later clauses pay on the same date, with the continuation value.
    If the contract ends on that date anyway, the right is used wherever that difference favours its owner.
    """
    schema, history, carried = date.schema, date.history, clause.carried
    offered, method = clause.condition & clause.alive, schema.method
    gains = (surplus - rest.premium, surplus - rest.expected)
    is_fitted = clause.due & (clause.side != 0) & (history.number > 0)
    if at_touch:
        # It is used between two dates, so it may look only at the state on the first. The flashlight's paths
        # did not reach their first date by the model's law, so they are left out there.
        assert history.earlier is not None
        signals = DecisionInputs.with_amount(
            history.earlier._replace(european=history.state.european), clause.amount
        )
        offered &= schema.flashlight.is_ordinary | (history.number > schema.flashlight.first)
    else:
        signals = DecisionInputs.with_amount(history.state, clause.amount - rest.amount)
        offered, is_fitted = (
            offered & ~rest.ends & ~carried.cut_off,
            is_fitted & (history.number < schema.last),
        )
    choice = RightOnDate(signals, clause.side, offered, *gains)
    if date.floor is not None:
        choice = choice._replace(floor=date.floor, start=date.mean)

    if at_touch:
        rule, used = when(is_fitted, lambda: place_at_touch(choice, date.basis))
    else:
        rule, used = when(
            is_fitted, lambda: place(choice, date.basis, carried.weights, clause.trains, method)
        )
    rule = dataclasses.replace(rule, threshold=jnp.where(is_fitted, rule.threshold, jnp.inf))
    carried = _carried_on(carried, rule, used, is_fitted, method)
    if not at_touch:
        adds = clause.condition & clause.due & clause.alive & (clause.side * signals.amount > 0)
        used = jnp.where(rest.ends, adds, used)
    return rule, used, carried


def _carried_on(carried: _Carried, rule: Rule, used: Array, is_fitted: Array, method: Method) -> _Carried:
    trained = rule.network and rule.network.weights
    carried = carried._replace(
        weights=jax.tree.map(lambda new, old: jnp.where(is_fitted, new, old), trained, carried.weights)
    )
    if method.early_dates != "cutoff":
        return carried
    left_the_sample = carried.used_later & is_fitted & ~used.any()
    return carried._replace(
        used_later=carried.used_later | used.any(), cut_off=carried.cut_off | left_the_sample
    )


def _alive_before(schema: Schema, date: Dates, conditions: Array) -> Array:
    """For each clause, the paths on which no earlier one ends the contract by itself on this date.

    Paths that ended on earlier dates stay in the regression: given their state, their future is as good a
    sample as any.
    """
    alive = [schema.flashlight.is_ordinary | (date.number >= schema.flashlight.first)]
    ends = schema.ends & (schema.sides == 0) & date.due
    for number in range(len(conditions) - 1):
        alive.append(alive[-1] & ~(ends[number] & conditions[number]))
    return stack_rows(alive)


def _focus(later: _Later, state: State) -> Array:
    """Weights for centring the basis. With a European control they favour the paths that have a premium."""
    if state.european is None:
        return jnp.ones_like(later.premium)
    held_premium = jnp.where(later.exercised, 0.0, jnp.maximum(later.premium, 0.0))
    count, total = totals(jnp.ones_like(held_premium), held_premium + _NO_PREMIUM * jnp.abs(state.european))
    # A share is at most one, while the inverse of a total far out of the money can overflow.
    return _LEAST_FOCUS + count * safe_divide(held_premium, total)


def _region(level: Array, exercised: Array) -> Array:
    """The lowest and highest level exercised: infinite at the sample's edge, NaN if there is none."""
    lowest, highest = extremes(level, exercised)
    below, above, count = totals(level < lowest, level > highest, exercised)
    stray = _STRAY_SHARE * jnp.minimum(count, len(exercised) - count)
    edges = [jnp.where(below > stray, lowest, -jnp.inf), jnp.where(above > stray, highest, jnp.inf)]
    return jnp.where(count > 0, jnp.stack(edges), jnp.nan)
