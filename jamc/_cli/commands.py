"""What each command reads, computes and reports."""

import argparse
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax

import jamc
from jamc._calibration.implied import QUOTE_FAULTS, solved
from jamc._cli import plain
from jamc._cli.display import on_standard_output, print_table
from jamc._cli.read_flags import read_settings
from jamc._cli.running import keep_compiled_code, say, versions
from jamc._core import progress
from jamc._files.books.contracts import model_of, option_of
from jamc._files.books.reading import read_quotes, read_trades
from jamc._files.books.records import OK, Book, Outcome, Quote, Trade
from jamc._files.layouts.settings import ReadSettings
from jamc._files.reports.journal import Journal
from jamc._files.reports.output import as_csv, check_output, write_csv
from jamc._files.reports.report import GREEKS, Report, risk_report, vol_report
from jamc._greeks.errors import NO_DERIVATIVE, ON_A_JUMP
from jamc._portfolio.batches import Assignment, Refusal, Task, run_in_batches
from jamc._portfolio.book import with_greeks
from jamc._portfolio.rows import Row

_STARTING_VOL = 0.3
_SIMULATION = "simulation"


class Command(NamedTuple):
    read: Callable[[str, ReadSettings], Book[Any]]
    row: Callable[[Any], Row]
    task: Task
    plain_task: plain.Task
    figures: Callable[[Any], dict[str, float]]
    report: Callable[[Book[Any], dict[int, Outcome]], Report]


def _trade_row(trade: Trade) -> Row:
    return Row(option_of(trade.terms), model_of(trade.terms, trade.vol))


def _quote_row(quote: Quote) -> Row:
    return Row(option_of(quote.terms), model_of(quote.terms, _STARTING_VOL), quote.price)


def _risk_figures(risk: jamc.Greeks) -> dict[str, float]:
    greeks = {name: _decimal(getattr(risk, name).value) for name in GREEKS}
    errors = {f"{name}_stderr": _decimal(getattr(risk, name).stderr) for name in GREEKS}
    return {"value": _decimal(risk.value.value), "stderr": _decimal(risk.value.stderr), **greeks, **errors}


def _vol_figures(vol: jamc.ImpliedVol) -> dict[str, float]:
    return {"implied_vol": _decimal(vol.value), "stderr": _decimal(vol.stderr)}


def _decimal(number: Any) -> float:
    """By way of its shortest text, so that a float32 does not gain digits that it never had."""
    return float(str(number))


PRICE = Command(read_trades, _trade_row, with_greeks, plain.RISK, _risk_figures, risk_report)
IMPLIED_VOL = Command(read_quotes, _quote_row, solved, plain.VOLS, _vol_figures, vol_report)


class _Run(NamedTuple):
    """The flags that the figures depend on."""

    seed: int
    method: jamc.Method
    simulates_all: bool


def execute(command: Command, args: argparse.Namespace) -> Report:
    book = command.read(args.file, read_settings(args))
    method, path = (
        jamc.Method(paths=args.paths, fit_paths=args.fit_paths),
        None if args.out == "-" else args.out,
    )
    run = _Run(args.seed, method, bool(args.simulate or args.paths or args.fit_paths))
    if path is not None and args.market is not None:
        check_output(path, source=args.market)
    journal = Journal(path, source=args.file, key=(book.fingerprint, run, *versions()))
    for note in book.notes:
        say(note)
    if journal.done:
        say(f"resuming: {len(journal.done):,} of {len(book.good_rows):,} rows were already done")
    if not args.no_cache:
        keep_compiled_code()
    _compute(command, book, journal, run)
    report = command.report(book, journal.done)
    if path is not None:
        write_csv(report, path, source=args.file)
        journal.discard()
        return report
    with on_standard_output():
        if args.out is None:
            print_table(report)
        else:
            sys.stdout.buffer.write(as_csv(report))
    return report


def _compute(command: Command, book: Book[Any], journal: Journal, run: _Run) -> None:
    """Put the outcome of every good row in the journal."""
    records = book.good_rows
    waiting = {index: record for index, record in records.items() if index not in journal.done}
    with progress.counting("pricing", len(records), "row", len(journal.done)) as advance, journal:
        for batch in _batches(command, waiting, run):
            journal.add(batch)
            advance(len(batch))


def _batches(command: Command, records: dict[int, Any], run: _Run) -> Iterator[dict[int, Outcome]]:
    to_solve = {i: x for i, x in records.items() if not run.simulates_all and plain.is_plain(x.terms)}
    yield from plain.run_plain(command.plain_task, to_solve)
    if indices := [index for index in records if index not in to_solve]:
        key, rows = jax.random.key(run.seed), [command.row(records[index]) for index in indices]
        for batch in run_in_batches([Assignment(command.task, rows, run.method)], key, None):
            yield {indices[place]: _outcome(command, result) for place, result in batch.items()}


def _outcome(command: Command, result: Any) -> Outcome:
    if not isinstance(result, Refusal) and result.status:
        return Outcome(command.figures(result), OK, _SIMULATION)
    message = " ".join(result.status.message.split())
    if message in (ON_A_JUMP, NO_DERIVATIVE):
        return Outcome(command.figures(result), message, _SIMULATION)
    # The library names a field by its path, whose last part is the column's name.
    path, _, cause = message.partition(" ")
    if message in QUOTE_FAULTS:
        message = f"price: {message}"
    elif path.startswith(("option.", "model.")):
        message = f"{path.rpartition('.')[2]}: {cause}"
    return Outcome({}, message, _SIMULATION)
