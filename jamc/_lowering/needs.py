"""What a trade needs of the timeline and of the model, found from its clauses before any path is drawn."""

from typing import Any

from .._contracts.choices import Set
from .._contracts.clauses import HolderRight, IssuerRight
from .._contracts.exercise import European
from .._contracts.expressions.algebra import Comparison, Compound
from .._contracts.expressions.history import Ever
from .._contracts.observables.spot import Spot
from .._contracts.parts import Part, PartExtras, has_delta, has_kinks
from .._contracts.payoffs.barriers import BarrierPayoff
from .._contracts.payoffs.swaps import Swap
from .._contracts.protocols import Observable, is_part, operands_of
from .._contracts.protocols import parts as parts_of
from .._contracts.requirements import last_maturities
from .._contracts.variables.uses import names_read
from .._core.numerics import Number
from .._core.protocols import optional
from .plain_payoffs import plain_payoff
from .resolved import ResolvedTrade
from .timeline.grids import DATES, FIRST_ORDER, FIRST_ORDER_PAIR, SQUARE_ROOT, SQUARE_ROOT_PAIR, Grids
from .touch_levels import touch_levels

# A term sheet with an `American` right takes two grids in place of three if the finest would have more dates.
_MANY_DATES = 850


def grids_of(trade: ResolvedTrade, steps: int | None) -> Grids:
    if not trade.is_american:
        return DATES
    if trade.is_plain:
        grids = SQUARE_ROOT if any_part(trade, "watches_levels") else FIRST_ORDER
    else:
        slow = _converges_slowly(trade)
        grids, pair = (SQUARE_ROOT, SQUARE_ROOT_PAIR) if slow else (FIRST_ORDER, FIRST_ORDER_PAIR)
        if sum(trade.row_counts) * (grids.strides[-1] + 1) + grids.steps > _MANY_DATES:
            grids = pair
    return grids._replace(steps=steps or grids.steps)


def _converges_slowly(trade: ResolvedTrade) -> bool:
    """Whether a right may be used at a level, and not where its amount meets the value smoothly."""
    rights = [clause for clause in trade.clauses if clause.is_american]
    if len({type(right) for right in rights}) > 1:
        return True
    peaks = (isinstance(x, IssuerRight) and is_part(x.amount) and has_kinks(x.amount) for x in rights)
    return any(peaks) or any(_watches_levels(x) for right in rights for x in (right.amount, right.when))


def _watches_levels(node: Any) -> bool:
    if not is_part(node):
        return False
    if isinstance(node, Part):
        if isinstance(node, Observable) and node.calendar is not None:
            return False
        # A touch has a simple rule, which may leave part of such a level to the grids.
        if node.is_bridged(american=True):
            return True
    return optional(node, PartExtras, "watches_levels") or any(
        map(_watches_levels, operands_of(node).values())
    )


def any_part(trade: ResolvedTrade, flag: str) -> bool:
    """Whether one of the flags of `PartExtras` holds for any payoff or observable in the trade."""
    return any(optional(part, PartExtras, flag) for part in trade.parts().values())


def maturities_read(trade: ResolvedTrade) -> list[Number]:
    """How far along the yield curve each part looks, and the trade itself."""
    return [trade.maturity, *(last for clause in trade.clauses for last in last_maturities(clause))]


def is_bridged(trade: ResolvedTrade) -> bool:
    """Whether it needs to know if a level was touched between two rows."""
    if not trade.is_plain and touch_levels(trade.clauses):
        return True
    kinds = Part if trade.is_plain else Ever | BarrierPayoff
    return any(
        isinstance(part, kinds) and part.is_bridged(trade.is_american) for part in trade.parts().values()
    )


def needs_short_bridges(trade: ResolvedTrade) -> bool:
    """One long bridge is exact for one level of a lognormal spot.

    It is not for an expression, for the time of a hit, or for two levels that it might both reach.
    """
    parts = [part for part in trade.parts().values() if isinstance(part, Part)]
    has_rebate = any(isinstance(part, BarrierPayoff) and part.rebate is not None for part in parts)
    is_expression = any(isinstance(part, Compound) and part.has_delta for part in parts)
    return has_rebate or is_expression or sum(map(_continuous_barriers, parts)) > 1


def _continuous_barriers(part: Part) -> int:
    if not part.is_bridged(american=False):
        return 0
    if isinstance(part, Ever):
        return sum(isinstance(inner, Comparison) for inner in parts_of(part.condition).values())
    return len(part.levels)


def vanilla_in(trade: ResolvedTrade) -> tuple[Number, float] | None:
    """The strike and the sign of a put or call on the spot in a clause's plain payoff: a control variate."""
    payoffs = (plain_payoff(clause.amount) for clause in trade.clauses)
    inside = (part for payoff in payoffs for part in parts_of(payoff).values() if isinstance(part, Part))
    return next((part.vanilla for part in inside if part.vanilla), None)


def is_plain_european(trade: ResolvedTrade) -> bool:
    if not trade.is_plain:
        return False
    payoff, exercise = trade.plain_right.amount, trade.plain_right.exercise
    return isinstance(exercise, European) and isinstance(payoff, Part) and payoff.vanilla is not None


def reads_spot_alone(trade: ResolvedTrade) -> bool:
    """Whether it is a plain right whose parts are known to have no memory, and to look at the spot alone."""
    return trade.is_plain and all(
        isinstance(part, Part) and (isinstance(part, Spot) or not isinstance(part, Observable))
        for part in trade.parts().values()
    )


def fixes_by_grid(trade: ResolvedTrade) -> bool:
    """Whether anything might fix, or be chosen, differently on the different grids of an `American`."""

    def is_same_on_all(part: Any) -> bool:
        if not isinstance(part, Part):
            return False
        if trade.is_plain:
            return not isinstance(part, Observable) or has_delta(part)
        return not part.lacks_times or part.is_bridged(american=True)

    return trade.has_choices or not all(map(is_same_on_all, trade.parts().values()))


def delivered_swaps(trade: ResolvedTrade) -> dict[int, Swap]:
    """Those that exercise enters, by the number of the clause."""
    amounts = {i: x.amount for i, x in enumerate(trade.clauses) if isinstance(x, HolderRight)}
    swaps = {i: x for i, x in amounts.items() if isinstance(x, Swap) and x.physical}
    if len(swaps) < sum(isinstance(x, Swap) and x.physical for x in trade.parts().values()):
        raise ValueError("a swap with physical=True must be the whole amount of a holder's right")
    if any(swap.notice for swap in swaps.values()):
        raise ValueError(
            "the exposure of a swap that is delivered after notice is not known; settle it in cash"
        )
    return swaps


def read_at_default(trade: ResolvedTrade) -> list[Number]:
    """The calendars on which what a default pays may jump."""
    inside = (part for clause in trade.default_clauses.values() for part in parts_of(clause.amount).values())
    fixings = [part.calendar for part in inside if isinstance(part, Part) and part.calendar is not None]
    read = names_read(*(clause.amount for clause in trade.default_clauses.values()))
    return fixings + [x.times for x in trade.clauses if isinstance(x, Set) and x.variable.name in read]
