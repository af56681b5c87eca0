"""What a boundary records of its contract and model, and whether it suits others."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from .._contracts.choices import Choice
from .._contracts.clauses import Clause, OnSchedule, Pay, Right
from .._contracts.expressions.algebra import Arithmetic, Comparison, Junction
from .._contracts.expressions.functions import Function
from .._contracts.observables.path_statistics import Extreme
from .._contracts.parts import Part
from .._contracts.protocols import is_part, operands_of
from .._contracts.variables.uses import controlled
from .._core.checks import Check, namespace
from .._core.numerics import Number
from .._core.protocols import optional
from .._lowering.resolved import ResolvedTrade, Trade
from .._lowering.timeline.grids import BY_NAME, FIRST_ORDER, SQUARE_ROOT, Grids
from .._lowering.touch_levels import touch_levels
from .._models.cross_asset.hybrid import Hybrid
from .._models.market import Model, ModelExtras
from .._models.rates.hull_white import HullWhite
from .basis import Family
from .boundary import Boundary
from .choices.axes import reach_of_a_level

# Times are the same if they differ by less than this share, as they do after a trip through text.
_SAME_SCHEDULE = 1e-5


def resolved_for(boundary: Boundary, written: Trade) -> ResolvedTrade:
    """As it was resolved for the fit. Its numbers may have been traced then and not now, or the reverse."""
    trade = ResolvedTrade.of(written, rewrites=not boundary._policies.basis.family.has_regimes)
    return trade if trade.is_plain else dataclasses.replace(trade, shared_rows=boundary._shared_rows)


def grids_under(boundary: Boundary, trade: ResolvedTrade) -> Grids:
    """The grids that `boundary` has rules for."""
    grids = _grids_of_format_1(boundary, trade) if boundary._grids is None else BY_NAME[boundary._grids]
    if not trade.is_plain and touch_levels(trade.clauses):
        # One from before a contract had touches has a rule for each right, and no more.
        rights = sum(isinstance(clause, Right) for clause in trade.clauses)
        grids = grids._replace(touches=len(boundary._policies.rules) > rights)
    return grids._replace(steps=boundary._steps or grids.steps)


def _grids_of_format_1(boundary: Boundary, trade: ResolvedTrade) -> Grids:
    """That format does not name an American's grids, which followed from the payoff. It has no touches."""
    slow = boundary._policies.basis.family == Family.POLYNOMIAL or any(
        isinstance(part, Extreme) if isinstance(part, Part) else getattr(part, "watches_levels", False)
        for part in trade.parts().values()
    )
    return (SQUARE_ROOT if slow else FIRST_ORDER)._replace(touches=False)


def structure_of(trade: ResolvedTrade, model: Model) -> str:
    """What a boundary cannot be reused across. Saved files hold this text, so its form is fixed."""

    def name(node: Any) -> str:
        sizes = (
            "dates",
            "window",
            "end",
            "period",
            *(("tenor", "delay", "notice") if isinstance(node, Part) else ()),
        )
        given = [
            f"{size}={value:g}"
            for size in sizes
            if isinstance(value := getattr(node, size, None), int | float)
        ]
        if isinstance(node, Part):
            given += [] if node.calendar is None else [f"{len(node.calendar)} times"]
            given += ["continuous"] if getattr(node, "continuous", False) else []
        if isinstance(node, Part | Clause):
            places = ((field, getattr(node, field, None)) for field in ("name", "names", "currency"))
            given += [f"{field}={place}" for field, place in places if place is not None]
        return getattr(node, "saved_as", type(node).__name__) + (f"({', '.join(given)})" if given else "")

    def outline(node: Any) -> str:
        inside = [f"{field}={outline(operand)}" for field, operand in operands_of(node).items()]
        inside += [name(node.exercise)] if isinstance(node, OnSchedule) else []
        if isinstance(node, Choice):
            inside += [
                f"{field}={outline(x) if is_part(x) else ''}"
                for field, x in node.operands.items()
                if x is not None
            ]
            inside += [f"actions[{i}]{'.ends' * action.ends}" for i, action in enumerate(node.actions)]
        inside += [node.operator] if isinstance(node, Arithmetic | Comparison | Function | Junction) else []
        inside += ["memory"] if isinstance(node, Pay) and node.memory else []
        return name(node) + (f"[{', '.join(inside)}]" if inside else "")

    assets = np.shape(optional(model, ModelExtras, "spot"))
    dynamics = model.outline if isinstance(model, Hybrid) else type(model).__name__
    dynamics += "".join(f"({count} assets)" for count in assets)
    if isinstance(model, HullWhite) and model._offsets > 1:
        dynamics += f"({model._offsets} factors)"
    written = trade.written
    if trade.is_plain and not trade.is_rewritten:
        payoff = " of ".join(map(name, written.parts().values()))
        return f"{payoff}, {name(trade.plain_right.exercise)}, {dynamics}"
    return f"{'; '.join(map(outline, written.clauses))}, {dynamics}"


def calendar_of(trade: ResolvedTrade, model: Model) -> Number:
    """The numbers that fix the dates: the exercise's own, the model's events, then the fixings."""
    events = optional(model, ModelExtras, "event_times")
    own = [x.exercise if isinstance(x, OnSchedule) else x.calendar for x in trade.clauses]
    numbers: list[Number] = [*jax.tree.leaves(own), events, *trade.written.fixing_calendars]
    numbers += [optional(model, ModelExtras, "pillar_times")] * trade.is_american
    xp, dtype = namespace(*numbers), jax.dtypes.canonicalize_dtype(float)
    return xp.concatenate([xp.ravel(xp.asarray(x, dtype=dtype)) for x in numbers])


def same_times(fitted: Number, wanted: Number) -> Number:
    return abs(fitted - wanted) <= _SAME_SCHEDULE * abs(fitted)


def suitability(boundary: Boundary, trade: ResolvedTrade, model: Model) -> Iterator[Check]:
    """The requirements for `boundary` to be used with this contract and model."""
    if not isinstance(boundary, Boundary):
        raise ValueError(f"boundary must come from fit_boundary, got {boundary!r}")
    if (structure := structure_of(trade, model)) != boundary._structure:
        raise ValueError(f"boundary was fitted to {boundary._structure}, and cannot value {structure}")
    fitted, wanted = (namespace(x).asarray(x) for x in (boundary._calendar, calendar_of(trade, model)))
    if fitted.shape != wanted.shape:
        raise ValueError(f"boundary was fitted to another schedule or other ex-dates: {fitted}, not {wanted}")
    same_dates = same_times(fitted, wanted)
    yield Check(
        "boundary's schedule", fitted, same_dates, "the option's own (dates, start, ex-dates, fixings)"
    )
    yield from _level_checks(boundary, trade)
    code = namespace(boundary.status.code).asarray(boundary.status.code)
    yield Check("boundary.status", boundary.status, code == 0, "ok")


def _level_checks(boundary: Boundary, trade: ResolvedTrade) -> Iterator[Check]:
    """A policy knows what to do only on the levels that it was fitted on."""
    choices = boundary._policies.choices
    if trade.has_choices != (choices is not None) or (
        choices and {x.name for x in choices.axes} != set(controlled(trade.clauses))
    ):
        raise ValueError("boundary has no policy for this contract's choices; fit it again")
    for axis in (axis for axis in (choices.axes if choices else ()) if axis.is_stepped):
        if (levels := (trade.levels or {}).get(axis.name)) is None:
            raise ValueError(f"boundary was fitted with {axis.name!r} on whole steps, which it now leaves")
        xp = namespace(axis.nodes, levels.nodes)
        nodes, wanted = xp.asarray(axis.nodes)[0, 0], xp.minimum(levels.nodes, levels.highest)
        reach = reach_of_a_level(nodes)
        above = nodes[xp.minimum(xp.searchsorted(nodes, wanted - reach), len(nodes) - 1)]
        known = xp.abs(above - wanted) <= reach
        yield Check(f"the levels of {axis.name!r}", None, known, "among those that boundary was fitted on")
