"""From a book, market data and fixings to a risk report."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

from jax import Array
from jax.sharding import Mesh

from ..._core.checks import any_traced
from ..._core.method import Method, checked_method
from ..._pricing.doubts import doubts_about
from ..._sampling.keys import checked_key
from .desk import Desk
from .explain import Explanation
from .holding import Holding, State
from .moves import ladder, past_days
from .orders import LegOrders, MovedMarkets, PlacedLeg, Work
from .position import BadPosition, Position
from .report import COLUMNS, ERROR, RiskReport
from .totals import book_tables
from .trade_tables import OrderedTrade, TradeTables, unexplained
from .worklist import Store, work_through

_MOST_IDS_LISTED = 5


def risk_report(
    key: Array,
    book: Iterable[Position],
    market: Any,
    fixings: Any = None,
    *,
    as_of: Any = None,
    since: Any = None,
    scenarios: Any = None,
    method: Method | None = None,
    mesh: Mesh | None = None,
) -> RiskReport:
    """Values, cash flows, slopes, scenarios, value at risk and the explained change of a book, as tables.

    A trade that cannot be valued is listed with the reason, and stops no other.

    Args:
        book: Positions, as `read_book` gives them.
        market: A table of one number a row, for one or more days, as `read_market` gives.
        fixings: As for `replay`. The market's own earlier spots are fixings too.
        as_of: By default the market's last day.
        since: An earlier day of the market, from which to explain the change in value.
        scenarios: A table of shifts in the market's rows, as `read_scenarios` gives.
        method: Values get a quarter of its `effort`, and slopes a sixteenth.
        mesh: Devices to spread the trades over, as for `price_book`.

    >>> import jamc, jax
    >>> put = jamc.Option(jamc.Put(45.0, on=jamc.Spot("ACME")), jamc.European("2027-06-18"))
    >>> quotes = [("USD", "rate", 0.04), ("ACME", "spot", 43.8), ("ACME", "vol", 0.35)]
    >>> market = [{"name": name, "field": field, "value": value} for name, field, value in quotes]
    >>> book = [jamc.Position("HEDGE", put, quantity=500)]
    >>> report = jamc.risk_report(jax.random.key(0), book, market, as_of="2027-01-06")
    >>> print(f"{report.value:.0f}", [(row["field"], round(row["slope"])) for row in report.net_risk])
    2151 [('rate', -5547), ('spot', -235), ('vol', 5821)]
    """
    return report_on(Desk.of(book, market, fixings, as_of, since, scenarios), key, method, mesh)


def report_on(
    desk: Desk, key: Any, method: Method | None, mesh: Mesh | None, store: Store | None = None
) -> RiskReport:
    if any_traced(key):
        raise ValueError("risk_report takes concrete inputs; under jit, grad or vmap use jamc.price")
    key, work, day = checked_key(key), Work.under(checked_method(method)), desk.today
    notes = [*day.notes, *day.faults.values(), *doubts_about([], [day.market])]
    faults = {x.id: x.reason for x in desk.book if isinstance(x, BadPosition)}

    @contextlib.contextmanager
    def alone(id: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # A user's own payoff may raise anything.
            faults[id] = desk.reason(error)

    placed: dict[str, tuple[Holding, State, list[PlacedLeg]]] = {}
    for position in (x for x in desk.book if isinstance(x, Position)):
        with alone(position.id):
            holding, state = desk.state_of(position)
            placed[position.id] = holding, state, [PlacedLeg(leg, *leg.on(day)) for leg in state.legs]
    read = {name for *_, legs in placed.values() for leg in legs for name in leg.spots}
    names = [name for name in day.market._underlyings if name in read]
    rungs, days = ladder(day, names, notes), past_days(day, names, desk.fixings, notes)
    moved = MovedMarkets.of(day, [*rungs.values(), *desk.scenarios.values()], list(days.values()))
    ordered = {id: _ordered(desk, *parts, moved, work) for id, parts in placed.items()}
    work_through(work, key, mesh, store)
    found: dict[str, TradeTables] = {}
    for id, trade in ordered.items():
        with alone(id):
            found[id] = trade.tables(day, (len(rungs) + len(desk.scenarios), len(days)))
    tables = book_tables(found, day, list(rungs), list(desk.scenarios), list(days))
    tables["trades"] = [_trade_row(x, found.get(x.id), faults.get(x.id), day.currency) for x in desk.book]
    if lacking := [id for id, trade in found.items() if desk.since is not None and not trade.explain]:
        more = ", ..." * (len(lacking) > _MOST_IDS_LISTED)
        notes.append(f"the explained change leaves out {', '.join(lacking[:_MOST_IDS_LISTED])}{more}")
    return RiskReport(
        as_of=str(day.as_of),
        since=None if desk.since is None else str(desk.since),
        currency=day.currency,
        value=sum((x.trade["value"] for x in found.values()), 0.0),
        stderr=sum((x.trade["stderr"] for x in found.values()), 0.0),
        notes=list(dict.fromkeys(notes)),
        **{
            name: [{column: row.get(column) for column in COLUMNS[name]} for row in tables[name]]
            for name in COLUMNS
        },
    )


def _ordered(
    desk: Desk, holding: Holding, state: State, legs: list[PlacedLeg], moved: MovedMarkets, work: Work
) -> OrderedTrade:
    notes, explanation = doubts_about((leg.trade for leg in state.legs), []), None
    notes += holding.doubts(state.history, desk.since)
    if desk.earlier is not None:
        try:
            explanation = Explanation.ordered(holding, state, desk.earlier, desk.fixings, work.values)
        except ValueError as error:
            notes.append(unexplained(error))
    return OrderedTrade(holding, state, [LegOrders.of(leg, moved, work) for leg in legs], explanation, notes)


def _trade_row(
    position: Position | BadPosition, tables: TradeTables | None, fault: str | None, currency: str
) -> dict[str, Any]:
    row: dict[str, Any] = {"id": position.id}
    if isinstance(position, Position):
        row |= {
            "product": position.product,
            "currency": position.currency or currency,
            "quantity": position.quantity,
        }
    return row | ({"status": ERROR, "note": fault} if tables is None else tables.trade)
