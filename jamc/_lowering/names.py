"""From a trade's names to places in the model that its market gives it."""

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax

from .._contracts.choices import Set
from .._contracts.clauses import Clause, OnDefault
from .._contracts.expressions.delay import Delay
from .._contracts.observables.baskets import OfSeveral
from .._contracts.observables.rates import Rate
from .._contracts.observables.spot import Spot
from .._contracts.parts import Part
from .._contracts.payoffs.swaps import Swap
from .._contracts.protocols import is_part, operands_of, parts
from .._contracts.term_sheet import TermSheet
from .._core.names import unknown
from .._models.cross_asset.model import CrossAsset
from .._models.cross_asset.selection import Reads, Selection


def selection_for(trade: TermSheet, market: CrossAsset) -> Selection:
    """What a trade needs of the market."""
    return Selection.of(market, _reads(trade, market))


def common_selection(trades: Sequence[TermSheet], market: CrossAsset) -> Selection:
    """What some trades need, to be followed along common paths."""
    each = [selection_for(trade, market) for trade in trades]
    for name in (name for one in each for name in one.weighted):
        if any(name in other.drawn for other in each):
            raise ValueError(
                f"trades that end at {name}'s default cannot share paths with those that read its stock "
                "past it; give all of them OnDefault, or net them apart"
            )
    selection = Selection.of(
        market, functools.reduce(Reads.with_those_of, (one.reads for one in each), Reads((), (), (), False))
    )
    for trade, own in zip(trades, each, strict=True):
        _require_own_parts_see(trade, own.reads.underlyings, selection)
    return selection


def with_places(trade: Any, market: CrossAsset, selection: Selection) -> Any:
    """The same trade, with the same numbers, for `selection.model`."""

    def places(names: Sequence[str]) -> tuple[int, ...]:
        return tuple(map(selection.underlyings.index, names))

    def statics(node: Any) -> dict[str, Any]:
        if isinstance(node, Spot):
            return {"name": places(underlyings_read(node, market))[0] if selection.is_vector else None}
        if isinstance(node, OfSeveral):
            members = places(underlyings_read(node, market))
            return {"names": None if members == tuple(range(len(selection.underlyings))) else members}
        if isinstance(node, Rate | Delay):
            return {"currency": selection.currencies.index(node.currency or market._first_currency) or None}
        credit = {"name": selection.weighted.index(node.name)} if isinstance(node, OnDefault) else {}
        is_converted = node.currency not in (None, selection.currencies[0])
        return credit | {"currency": selection.underlyings.index(node.currency) if is_converted else None}

    return _relabelled(trade, statics)


def _reads(trade: TermSheet, market: CrossAsset) -> Reads:
    nodes = list(trade.parts().values())
    underlyings = [name for node in nodes for name in underlyings_read(node, market)]
    paying = (clause for clause in trade.clauses if not isinstance(clause, Set))
    currencies = dict.fromkeys(clause.currency or market._first_currency for clause in paying)
    for currency in currencies.keys() - market.currencies.keys():
        raise unknown("currency", currency, market.currencies)
    foreign = [currency for currency in currencies if currency != market._first_currency]
    paid_in = foreign[0] if foreign and len(currencies) == 1 else None
    # A part of a user's own sees what the trade names, or else all the assets.
    if not underlyings and any(_reads_the_market(node) for node in nodes):
        underlyings = market._names_in("assets", "commodities")
    rates = (
        getattr(x, "currency", None) or market._first_currency for x in nodes if isinstance(x, Rate | Swap)
    )
    for clause in trade.default_clauses.values():
        _require_known_at_default(clause, market)
    reads = Reads(
        tuple(dict.fromkeys(underlyings + ([] if paid_in else foreign))),
        tuple(dict.fromkeys(rates)),
        tuple(clause.name for clause in trade.default_clauses.values()),
        any(isinstance(node, OfSeveral) for node in nodes),
        paid_in,
    )
    _require_own_parts_see(trade, tuple(dict.fromkeys(underlyings)), Selection.of(market, reads))
    return reads


def underlyings_read(node: Any, market: CrossAsset) -> Sequence[str]:
    """Those that it reads itself."""
    if not isinstance(node, Spot | OfSeveral):
        return []
    if names := node.names if isinstance(node, OfSeveral) else node.name and [node.name]:
        if market._first_currency in names:
            raise ValueError(f"{market._first_currency} is the currency of the values, so its spot is 1")
        return names
    assets = market._names_in("assets", "commodities")
    if not assets or (isinstance(node, Spot) and len(assets) > 1):
        example = next(iter(assets or market._underlyings), "ACME")
        raise ValueError(
            f"{type(node).__name__} needs a name on a market of {len(assets)} assets, as in "
            f"Put(100.0, on=Spot({example!r}))"
        )
    return assets


def _reads_the_market(node: Any) -> bool:
    """Whether it is a user's own part that has no operand to read."""
    return not isinstance(node, Part) and not operands_of(node)


def _require_own_parts_see(trade: TermSheet, named: Sequence[str], selection: Selection) -> None:
    for part in filter(_reads_the_market, trade.parts().values()):
        if tuple(named) != selection.underlyings:
            raise ValueError(
                f"{type(part).__name__} would see the spots of {list(selection.underlyings)}, and not "
                f"just of {list(named)}; give it fields such as on=Spot(name)"
            )


def _require_known_at_default(clause: OnDefault, market: CrossAsset) -> None:
    credit = market.credits.get(clause.name)
    for part in filter(is_part, parts(clause.amount).values()):
        if credit and credit._drops and not isinstance(part, Part):
            raise ValueError(
                f"OnDefault cannot tell what {type(part).__name__} is after {clause.name}'s stock drops; "
                "write its amount with jamc's own expressions"
            )


def _relabelled(node: Any, statics: Callable[[Any], dict[str, Any]]) -> Any:
    """With new static fields in each node that has a name."""

    def has_name(inner: Any) -> bool:
        return isinstance(inner, Spot | OfSeveral | Rate | Delay | Clause)

    rebuilt = jax.tree.map(
        lambda inner: _relabelled(inner, statics) if has_name(inner) else inner,
        node,
        is_leaf=lambda inner: inner is not node and has_name(inner),
    )
    if has_name(node):
        vars(rebuilt := copy.copy(rebuilt)).update(statics(node))
    return rebuilt
