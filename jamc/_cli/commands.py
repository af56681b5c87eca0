"""What each command reads, computes and reports."""

import argparse
import sys
import time
from collections.abc import Callable
from importlib.metadata import version
from typing import Any, NamedTuple

import jax
from tqdm import tqdm

import jamc
from jamc._book.batches import Refusal, Row, Task, run_in_batches
from jamc._book.implied import QUOTE_FAULTS, solved
from jamc._book.risk import with_greeks
from jamc._cli.cache import use_compile_cache
from jamc._cli.contracts import model_of, option_of
from jamc._cli.display import print_table
from jamc._cli.journal import Journal
from jamc._cli.output import write_csv
from jamc._cli.reading import read_quotes, read_trades
from jamc._cli.records import Book, Outcome, Quote, Trade
from jamc._cli.report import GREEKS, Report, risk_report, vol_report
from jamc._cli.settings import ReadSettings

_STARTING_VOL = 0.3
# Each save waits for the disk, which can take longer than a trade does.
_SECONDS_BETWEEN_SAVES = 1.0


class Command(NamedTuple):
    read: Callable[[str, ReadSettings], Book[Any]]
    row: Callable[[Any], Row]
    task: Task
    figures: Callable[[Any], dict[str, float]]
    report: Callable[[Book[Any], dict[int, Outcome]], Report]


def _trade_row(trade: Trade) -> Row:
    return Row(option_of(trade.terms), model_of(trade.terms, trade.vol))


def _quote_row(quote: Quote) -> Row:
    return Row(option_of(quote.terms), model_of(quote.terms, _STARTING_VOL), quote.price)


def _risk_figures(risk: jamc.Greeks) -> dict[str, float]:
    greeks = {name: _decimal(getattr(risk, name).value) for name in GREEKS}
    return {"value": _decimal(risk.value.value), "stderr": _decimal(risk.value.stderr), **greeks}


def _vol_figures(vol: jamc.ImpliedVol) -> dict[str, float]:
    return {"implied_vol": _decimal(vol.value), "stderr": _decimal(vol.stderr)}


def _decimal(number: Any) -> float:
    """By way of its shortest text, so that a float32 does not gain digits that it never had."""
    return float(str(number))


PRICE = Command(read_trades, _trade_row, with_greeks, _risk_figures, risk_report)
IMPLIED_VOL = Command(read_quotes, _quote_row, solved, _vol_figures, vol_report)


def say(message: str) -> None:
    print(f"jamc: {message}", file=sys.stderr)


def execute(command: Command, args: argparse.Namespace) -> Report:
    book = command.read(args.file, ReadSettings.from_args(args))
    method = jamc.Method(paths=args.paths, fit_paths=args.fit_paths)
    settings = (args.seed, method, version("jamc"), jax.__version__, jax.dtypes.canonicalize_dtype(float))
    journal = Journal(args.out, source=args.file, key=(book.fingerprint, *settings))
    for note in book.notes:
        say(note)
    if journal.done:
        say(f"resuming: {len(journal.done):,} of {len(book.good_rows):,} rows were already done")
    if not args.no_cache and (trouble := use_compile_cache()):
        say(trouble)

    _compute(command, book, journal, args.seed, method)
    report = command.report(book, journal.done)
    if args.out is None:
        print_table(report)
    else:
        write_csv(report, args.out, source=args.file)
        journal.discard()
    return report


def _compute(command: Command, book: Book[Any], journal: Journal, seed: int, method: jamc.Method) -> None:
    """Put the outcome of every good row in the journal."""
    records = book.good_rows
    waiting = [index for index in records if index not in journal.done]
    rows = [command.row(records[index]) for index in waiting]
    unsaved: dict[int, Outcome] = {}
    saved_at = time.monotonic()
    with tqdm(total=len(records), initial=len(journal.done), unit="row", leave=False, disable=None) as bar:
        try:
            for batch in run_in_batches(command.task, jax.random.key(seed), rows, method, None):
                unsaved |= {waiting[place]: _outcome(command, result) for place, result in batch.items()}
                bar.update(len(batch))
                if time.monotonic() - saved_at >= _SECONDS_BETWEEN_SAVES:
                    journal.record(unsaved)
                    unsaved, saved_at = {}, time.monotonic()
        finally:
            if unsaved:
                journal.record(unsaved)


def _outcome(command: Command, result: Any) -> Outcome:
    if not isinstance(result, Refusal) and result.status:
        return Outcome(command.figures(result))
    message = " ".join(result.status.message.split())
    if message in QUOTE_FAULTS:
        return Outcome(status=f"price: {message}")
    # The library names a field by its path, whose last part is the column's name.
    path, _, cause = message.partition(" ")
    if path.startswith(("option.", "model.")):
        return Outcome(status=f"{path.rpartition('.')[2]}: {cause}")
    return Outcome(status=message)
