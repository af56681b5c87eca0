"""What is doubtful in the trades and models of one call."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .._contracts.option import Option
from .._contracts.parts import Part
from .._contracts.past import UNSTATED
from .._core.checks import is_traced
from .._core.doubts import PERCENT_FROM, percent_doubts, warn
from .._core.pytree import Parameters, children
from .._lowering.resolved import ResolvedTrade, Trade
from .._market.surface import Surface
from .._models.cross_asset.model import CrossAsset
from .._models.equity.square_root import StochasticVol
from .._models.rates.hull_white import HullWhite
from .._simulation.states import interpolated_across_steps

# A short rate's volatility is absolute, and seldom over 0.03.
_ABSOLUTE_VOL_IN_PERCENT = 0.2


def warn_of(trades: Iterable[Trade | ResolvedTrade], models: Iterable[Any]) -> None:
    warn(doubts_about(trades, models))


def doubts_about(trades: Iterable[Trade | ResolvedTrade], models: Iterable[Any]) -> list[str]:
    """They must have passed validation. A field gets one warning, for the first trade or model at fault."""
    doubts = [doubt for trade in trades for doubt in _of_trade(trade)]
    doubts += [doubt for model in {id(x): x for x in models}.values() for doubt in _of_model(model)]
    by_field: dict[str, str] = {}
    for doubt in doubts:
        by_field.setdefault(doubt.partition(" ")[0], doubt)
    return list(by_field.values())


def _of_model(model: Any, path: str = "model") -> Iterator[str]:
    """A user's own model has its own units."""
    if isinstance(model, CrossAsset):
        for (field, name), part in zip(model._order, model.parts, strict=True):
            yield from _of_model(part, f"{path}.{field}[{name!r}]")
    if not isinstance(model, Parameters):
        return
    limits = PERCENT_FROM | ({"vol": _ABSOLUTE_VOL_IN_PERCENT} if isinstance(model, HullWhite) else {})
    for field, given in children(model).items():
        if isinstance(given, HullWhite | StochasticVol):
            yield from _of_model(given, f"{path}.{field}")
        elif field in limits:
            for value in given if isinstance(given, tuple) else [given]:
                yield from percent_doubts(f"{path}.{field}", _typical(value), limits[field])


def _typical(value: Any) -> Any:
    """The wings of a short smile can be very high, so a surface is judged by its lowest quote."""
    if not isinstance(value, Surface):
        return value
    return None if is_traced(value.vols) else np.min(np.asarray(value.vols))


def _of_trade(trade: Trade | ResolvedTrade) -> Iterator[str]:
    if not isinstance(trade, Option) and trade.has_choices:
        resolved = trade if isinstance(trade, ResolvedTrade) else ResolvedTrade.of(trade)
        for name in interpolated_across_steps(resolved):
            yield (
                f"{name!r} has too many values to be solved on each, and its conditions make steps between "
                "them. The policy may lose a little, and bounds may not hold; moves in whole steps avoid that"
            )
    for path, part in _live_parts(trade):
        if hasattr(part, "fixed_rate"):
            yield from percent_doubts(f"{path}.fixed_rate", part.fixed_rate, PERCENT_FROM["fixed_rate"])
        if getattr(part, "past", None) is UNSTATED and _has_past(part.calendar):
            yield (
                f"{path}.past is not given, though {type(part).__name__} has times before today; it is taken "
                "as not hit. Give past=False if that is so, or past=True"
            )
        for doubt in getattr(part, "doubts", tuple)():
            yield f"{path}.{doubt}"


def _live_parts(trade: Trade | ResolvedTrade) -> Iterator[tuple[str, Part]]:
    """A clause whose dates are all past has dropped out, and needs no history."""
    trade = trade.written if isinstance(trade, ResolvedTrade) else trade
    if isinstance(trade, Option):
        yield from _parts_in("option.payoff", trade.payoff)
        return
    for number, clause in enumerate(trade.clauses):
        if not _has_past(clause.calendar, last=True):
            for field, operand in clause.operands.items():
                yield from _parts_in(f"contract.clauses[{number}].{field}", operand)


def _parts_in(path: str, node: Any) -> Iterator[tuple[str, Part]]:
    """The built-in ones. Every call comes here, and to ask each field for a protocol is slow."""
    if isinstance(node, Part):
        yield path, node
    for field, child in children(node).items():
        yield from _parts_in(f"{path}.{field}", child)


def _has_past(times: Any, last: bool = False) -> bool:
    """Whether the first of `times`, or the last, is known to be before today."""
    if times is None or is_traced(times) or not len(times):
        return False
    return bool(np.asarray(times)[-1 if last else 0] < 0)
