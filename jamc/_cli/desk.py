"""The commands that take a book of term sheets: `risk` and `solve`."""

import argparse
import contextlib
import dataclasses
import numbers
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

import jamc
from jamc._cli.display import on_standard_output
from jamc._cli.risk_display import print_report
from jamc._cli.running import keep_compiled_code, say, versions
from jamc._core.names import nearest
from jamc._files.desk.book import BookFile, load_book
from jamc._files.desk.book_trades import Trade
from jamc._files.errors import FileError, escaped, quoted
from jamc._files.reports.journal import Journal
from jamc._files.risk_report.writing import as_json, check_report_path
from jamc._portfolio.risk.daily import report_on
from jamc._portfolio.risk.desk import Desk
from jamc._portfolio.risk.report import RiskReport
from jamc._portfolio.risk.worklist import Findings

_STANDARD_OUTPUT = "-"
_WITH_SHEETS = (".xlsx", ".xlsm", ".zip")


def run_risk(args: argparse.Namespace) -> RiskReport:
    book, outputs = load_book(args.book), [path for path in args.out if path != _STANDARD_OUTPUT]
    for path in outputs:
        check_report_path(
            path,
            [
                args.book,
                *{trade.origin.file for trade in book.trades},
                args.market,
                *args.fixings,
                *filter(None, [args.scenarios]),
            ],
        )
    notes = list(book.notes)
    scenarios = args.scenarios and jamc.read_scenarios(
        args.scenarios, **_read_options(args, args.scenarios, notes)
    )
    desk = _desk(args, book.positions(), notes, args.since, scenarios)
    journal = Journal(
        next(iter(outputs), None), source=args.book, key=(args.seed, *versions()), kind=Findings
    )
    if journal.done:
        say(f"resuming: {len(journal.done):,} runs of the engine were already done")
    with journal:
        report = report_on(desk, *_simulation(args), None, journal)
    report = dataclasses.replace(report, notes=notes + report.notes)
    for path in outputs:
        jamc.write_report(report, path)
    journal.discard()
    with on_standard_output():
        if _STANDARD_OUTPUT in args.out:
            sys.stdout.buffer.write(as_json(report))
        else:
            print_report(report)
    return report


def run_solve(args: argparse.Namespace) -> None:
    book = load_book(args.book)
    trade, notes = _trade_in(book, args), list(book.notes)
    desk, (key, method) = _desk(args, [], notes), _simulation(args)
    for note in notes:
        say(note)

    def contract_with(x: float) -> jamc.Contract:
        return desk.state_of(trade.position(**{args.field: x}))[1].history.contract

    with _as_unusable(desk):
        holding, state = desk.state_of(trade.position())
        if isinstance(guess := trade.fields.get(args.field), bool) or not isinstance(guess, numbers.Real):
            names = [name for name, value in trade.fields.items() if type(value) in (int, float)]
            raise ValueError(
                f"{quoted(trade.id)} has no number {quoted(args.field)}; {nearest(args.field, names)}"
            )
        if state.history.ended:
            raise ValueError(f"{quoted(trade.id)} was {state.history}")
        target = args.price * desk.today.market._exchange_rate(holding.currency)
        found = jamc.solve(key, contract_with, desk.today.market, target, float(guess), method=method)
    with on_standard_output():
        print(escaped(f"{args.field} = {found}"))


def _trade_in(book: BookFile, args: argparse.Namespace) -> Trade:
    by_id = {trade.id: trade for trade in book.trades}
    if args.trade is None and len(by_id) != 1:
        raise FileError(f"{args.book}: has {len(by_id):,} trades; choose one with --trade")
    if args.trade is not None and args.trade not in by_id:
        raise FileError(f"{args.book}: has no trade {quoted(args.trade)}; {nearest(args.trade, by_id)}")
    return book.trades[0] if args.trade is None else by_id[args.trade]


def _desk(
    args: argparse.Namespace, positions: list[Any], notes: list[str], since: Any = None, scenarios: Any = None
) -> Desk:
    market = jamc.read_market(args.market, **_read_options(args, args.market, notes))
    fixings = (
        jamc.read_fixings(*args.fixings, **_read_options(args, args.fixings[0], notes))
        if args.fixings
        else None
    )
    with _as_unusable():
        return Desk.of(positions, market, fixings, args.as_of, since, scenarios)


def _read_options(args: argparse.Namespace, path: str, notes: list[str]) -> dict[str, Any]:
    """The flags are for all the tables, and `--sheet` for those that have sheets."""
    flags = {name: getattr(args, name) for name in ("encoding", "delimiter", "decimal", "date_order")}
    return flags | {
        "sheet": args.sheet if Path(path).suffix.lower() in _WITH_SHEETS else None,
        "notes": notes,
    }


def _simulation(args: argparse.Namespace) -> tuple[jax.Array, jamc.Method]:
    if not args.no_cache:
        keep_compiled_code()
    return jax.random.key(args.seed), jamc.Method(
        paths=args.paths, fit_paths=args.fit_paths, effort=args.effort
    )


@contextlib.contextmanager
def _as_unusable(desk: Desk | None = None) -> Iterator[None]:
    """What the library refuses here is a fault of the files or the flags."""
    try:
        yield
    except ValueError as error:
        raise FileError(str(error) if desk is None else desk.reason(error)) from None
