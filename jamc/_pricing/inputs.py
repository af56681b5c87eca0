"""What every entry point does to its arguments before compiling anything."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from jax import Array

from .._core.checks import (
    Check,
    Status,
    as_floats,
    checks_of,
    enforce,
    enforced_if_known,
    is_traced,
    namespace,
)
from .._core.compiling.entry import staged
from .._core.compiling.rehearsal import for_real
from .._core.method import Method, checked_method
from .._core.protocols import implements, optional
from .._exercise.boundary import Boundary
from .._exercise.reuse import grids_under, resolved_for, suitability
from .._lowering.names import selection_for, with_places
from .._lowering.needs import maturities_read
from .._lowering.resolved import ResolvedTrade, Trade
from .._lowering.seasoning import can_be_seasoned
from .._lowering.timeline.near_times import near_time_checks
from .._lowering.touch_levels import touch_levels
from .._models.cross_asset.model import CrossAsset
from .._models.cross_asset.selection import Selection
from .._models.market import SAME_TIME, Model, ModelExtras
from .._sampling.keys import checked_key
from .._simulation.shape import Shape
from .._simulation.sizes import is_brief
from .._simulation.states import count_states
from .doubts import warn_of

T = TypeVar("T")


class Problem(NamedTuple):
    """Validated arguments, in the form that compiles once for all parameter values."""

    key: Array
    trade: ResolvedTrade
    model: Model
    boundary: Boundary | None
    method: Method
    status: Status


def validated(
    given: Any, resolve: Callable[[Trade], ResolvedTrade] = ResolvedTrade.of
) -> tuple[ResolvedTrade, Iterator[Check]]:
    """The trade in the form that the engine takes, and what is still to be enforced of it."""
    if isinstance(given, ResolvedTrade):
        trade = given
    elif isinstance(given, Trade):
        trade = resolve(as_floats(given.argument_name, given))
    else:
        raise ValueError(f"option must be an Option(payoff, exercise) or a Contract, got {given!r}")
    return trade, itertools.chain(trade.input_checks(), near_time_checks(trade))


def checked(key: Any, trade: Any, model: Any, boundary: Any, method: Any) -> Problem:
    problem = checked_quietly(key, trade, model, boundary, method)
    warn_of([trade], [model])
    return problem


@for_real()
def checked_quietly(
    key: Any, trade: Any, model: Any, boundary: Any, method: Any, selection: Selection | None = None
) -> Problem:
    """With no warnings, for a call that takes many trades and warns once for them all.

    On a `CrossAsset` its model has just what the trade reads, or the `selection` of a set of trades.
    """
    if isinstance(trade, ResolvedTrade) and trade.padding:
        # It was checked before it was padded. The model may have moved since, in a search.
        model = as_floats("model", model)
        return Problem(key, trade, model, boundary, method, enforce(checks_of("model", model)))
    resolve = (
        functools.partial(resolved_for, boundary) if isinstance(boundary, Boundary) else ResolvedTrade.of
    )
    trade, checks = validated(trade, resolve)
    if not (implements(model, Model) or isinstance(model, CrossAsset)):
        raise ValueError(f"model must be a model such as BlackScholes(...), got {model!r}")
    method, model = checked_method(method), as_floats("model", model)
    if isinstance(model, CrossAsset):
        checks = iter([*map(enforced_if_known, checks)])
        trade, model, of_model = _on_market(trade, model, selection)
    else:
        of_model = itertools.chain(checks_of("model", model), _term_checks(trade, model))
    reuse = () if boundary is None else suitability(boundary, trade, model)
    status = enforce(itertools.chain(checks, of_model, reuse))
    require_suited(method, trade)
    if boundary is not None:
        if method.steps not in (None, steps := grids_under(boundary, trade).steps):
            raise ValueError(f"boundary was fitted with steps={steps}, got steps={method.steps}")
        method = dataclasses.replace(method, steps=None)
    return Problem(checked_key(key), trade, model, boundary, method, status)


def _on_market(
    trade: ResolvedTrade, market: CrossAsset, selection: Selection | None
) -> tuple[ResolvedTrade, Model, Iterator[Check]]:
    """With no names left. Nor do checks that pass leave any in the status, for which programs compile."""
    checks = [*map(enforced_if_known, checks_of("model", market))]
    selection = selection or selection_for(trade.written, market)
    trade, model, of_term = on_selection(trade, market, selection)
    return trade, model, (check for check in checks + of_term if is_traced(check.holds))


def on_selection(
    trade: ResolvedTrade, market: CrossAsset, selection: Selection
) -> tuple[ResolvedTrade, Model, list[Check]]:
    """On those parts of a market that has been checked. What is known of the trade's term is enforced."""
    checks = [*map(enforced_if_known, selection.term_checks(market, trade.maturity))]
    return with_places(trade, market, selection), as_floats("model", selection.model(market)), checks


def status_of(trade: ResolvedTrade, model: Model) -> Status:
    """Of traced inputs that were valid before they moved."""
    return enforce(itertools.chain(trade.input_checks(), checks_of("", model), _term_checks(trade, model)))


def suited(method: Method, trade: Any) -> Method:
    """In a mixed list, `steps` is meant for the Americans."""
    if method.steps is None or getattr(trade, "is_american", False):
        return method
    return dataclasses.replace(method, steps=None)


def require_suited(method: Method, trade: ResolvedTrade) -> None:
    if method.steps and not trade.is_american:
        raise ValueError(f"steps={method.steps} is for American; other schedules have their own dates")
    if trade.has_choices:
        _require_suited_to_choices(method, trade)
    if method.bins and not trade.is_plain:
        raise ValueError(
            "bins search along an option's payoff; for a Contract or an expression give bins=None"
        )


def _require_suited_to_choices(method: Method, trade: ResolvedTrade) -> None:
    count_states(trade)
    if method.training_steps:
        raise ValueError("training_steps is for rights; a contract with choices has no network")
    for number, _ in touch_levels(trade.clauses):
        raise ValueError(
            f"{trade.name_of(number)} may be best used on touching a level, which beside a choice needs "
            "dates; give it a Bermudan in place of American"
        )


def _term_checks(trade: ResolvedTrade, model: Any) -> Iterator[Check]:
    """What the model requires of the contract's term."""
    for field, *rest in optional(model, ModelExtras, "term_checks")(trade.maturity):
        yield Check(f"model.{field}", *rest)
    if (end := optional(model, ModelExtras, "curve_end")) is not None:
        maturities = maturities_read(trade)
        furthest = functools.reduce(namespace(*maturities).maximum, maturities)
        within = furthest <= end * (1 + SAME_TIME)
        yield Check("the last maturity that the contract reads", furthest, within, f"within model.end, {end}")


def entry_point(function: Callable[..., T]) -> Callable[..., T]:
    """For a function of a `Problem`, which then runs in stages where that pays."""
    return staged(function, _is_brief)


def _is_brief(problem: Problem) -> bool:
    """Term sheets and seasoned trades are too various to compile whole, as are sizes that are tried out."""
    _, trade, model, _, method, _ = problem
    if not trade.is_plain or can_be_seasoned(trade) or method.paths or method.fit_paths:
        return False
    shape = Shape.of(trade, model, method)
    # With jumps or a model's own steps, one program takes far longer to compile than it could ever save.
    return not shape.jumps and shape.steps == shape.dates and is_brief(method, shape)
