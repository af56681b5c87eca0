"""The `jamc` command: its arguments and its exit codes."""

import argparse
import os
import re
import sys
from collections.abc import Callable, Sequence
from importlib.metadata import version
from typing import Any, NoReturn

import jamc
from jamc._cli import commands
from jamc._cli.read_flags import add_desk_options, add_read_options, day_flag, number_flag
from jamc._cli.running import say
from jamc._files.books.records import OK
from jamc._files.errors import FileError, escaped, quoted

CLEAN, BAD_ROWS, UNUSABLE, FAILED = range(4)
# What a shell reports for a program that SIGINT or SIGPIPE ended.
INTERRUPTED, PIPE_CLOSED = 130, 141

_EXIT_CODES = (
    f"Exit codes: {CLEAN} every row is ok; {BAD_ROWS} some rows are bad, and the rest are reported; "
    f"{UNUSABLE} a file or flag cannot be used; {FAILED} any other failure."
)


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(_with_negatives_attached(sys.argv[1:] if argv is None else argv))
    try:
        return args.run(args)
    except FileError as error:
        say(str(error))
        return UNUSABLE
    except KeyboardInterrupt:
        say(
            "interrupted" + ("" if args.out in (None, "-", [], ["-"]) else "; run the same command to resume")
        )
        return INTERRUPTED
    except BrokenPipeError:
        _drop_output()
        return PIPE_CLOSED
    except Exception as error:
        if isinstance(error, OSError):
            _drop_output()
        say(f"failed: {type(error).__name__}: {' '.join(str(error).split())}")
        return FAILED


def _with_negatives_attached(arguments: Sequence[str]) -> list[str]:
    """`--rate -0.5%` as `--rate=-0.5%`, since argparse takes all but the plainest negatives for flags."""
    joined: list[str] = []
    for argument in arguments:
        if (
            joined
            and joined[-1] in ("--rate", "--dividend-yield", "--price")
            and re.match(r"-[\d.,]", argument)
        ):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


def _risk(args: argparse.Namespace) -> int:
    from jamc._cli.desk import run_risk  # The other commands need none of its imports.

    report = run_risk(args)
    if bad := report.bad_trades:
        example = f"the first is {quoted(bad[0]['id'])}: {bad[0]['note']}"
        say(f"bad trades: {len(bad):,} of {len(report.trades):,}; {example}")
    return BAD_ROWS if bad else CLEAN


def _solve(args: argparse.Namespace) -> int:
    from jamc._cli.desk import run_solve

    run_solve(args)
    return CLEAN


def _options(args: argparse.Namespace) -> int:
    report = commands.execute(args.command, args)
    if not report.bad_rows:
        return CLEAN
    first = next(entry for entry in report.entries if entry["status"] != OK)
    example = f"the first is {quoted(str(first['id']))}: {first['status']}"
    say(f"bad rows: {report.bad_rows:,} of {len(report.entries):,}; {example}")
    return BAD_ROWS


def _drop_output() -> None:
    """Python flushes stdout once more as it exits, and would report the same fault with a traceback."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(escaped(message))  # It may repeat an argument, such as a file's name.


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="jamc", description="Monte Carlo pricing of options with early exercise.", epilog=_EXIT_CODES
    )
    parser.add_argument("--version", action="version", version=f"jamc {version('jamc')}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command_for(name: str, purpose: str, **defaults: Any) -> argparse.ArgumentParser:
        description = f"Report: {purpose}."
        add = subparsers.add_parser(
            name, help=purpose, description=description, epilog=_EXIT_CODES, allow_abbrev=False
        )
        add.set_defaults(**defaults)
        return add

    _add_risk_options(
        command_for(
            "risk", "values, cash flows, risk and explained change of a book of term sheets", run=_risk
        )
    )
    _add_solve_options(
        command_for("solve", "the coupon or level that makes a trade worth a price", run=_solve, out=None)
    )
    for name, command, purpose in (
        ("price", commands.PRICE, "value and Greeks of each trade in a book, under Black-Scholes"),
        ("implied-vol", commands.IMPLIED_VOL, "the Black-Scholes volatility of each quote in a chain"),
    ):
        add = command_for(name, purpose, run=_options, command=command)
        add.add_argument("file", help="a CSV or xlsx file, which may be zipped")
        add.add_argument(
            "-o",
            "--out",
            metavar="CSV",
            help="write here, resumably, or with - to standard output; default: print a table",
        )
        about = "Plain puts and calls go to a solver, unless --simulate or a size is given. "
        _add_simulation_options(add, about).add_argument(
            "--simulate", action="store_true", help="simulate plain puts and calls too"
        )
        add_read_options(add, vol=command is commands.PRICE)
    return parser


def _add_risk_options(parser: argparse.ArgumentParser) -> None:
    _add_desk_options(parser)
    parser.add_argument(
        "--since", type=day_flag, metavar="YYYY-MM-DD", help="explain the change in value since that day"
    )
    parser.add_argument(
        "--scenarios", metavar="FILE", help="shifts of the market's rows, to value the book under"
    )
    parser.add_argument(
        "-o",
        "--out",
        action="append",
        default=[],
        metavar="FILE",
        help="also write a .html, .json or .csv report, resumably; may be repeated. With -, print JSON",
    )


def _add_solve_options(parser: argparse.ArgumentParser) -> None:
    _add_desk_options(parser)
    parser.add_argument("--trade", metavar="ID", help="which one, if the book has several")
    parser.add_argument(
        "--for", dest="field", required=True, help="the field to solve for; its value is the first guess"
    )
    parser.add_argument(
        "--price", type=number_flag, required=True, help="of one unit, in the trade's currency"
    )


def _add_desk_options(parser: argparse.ArgumentParser) -> None:
    add_desk_options(parser)
    _add_simulation_options(parser).add_argument(
        "--effort",
        type=_effort,
        default=1.0,
        metavar="X",
        help="a factor on those sizes; 4 halves the errors",
    )


def _add_simulation_options(parser: argparse.ArgumentParser, about: str = "") -> Any:
    add = parser.add_argument_group("simulation", f"{about}Sizes that are not given suit each contract.")
    add.add_argument("--seed", type=_seed, default=0, help="of the random numbers (default: 0)")
    add.add_argument("--paths", type=_size("paths"), metavar="N", help="paths to price on")
    add.add_argument("--fit-paths", type=_size("fit_paths"), metavar="N", help="paths to fit a boundary on")
    add.add_argument("--no-cache", action="store_true", help="do not use the per-user cache of compiled code")
    return add


def _whole(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{quoted(text)} is not a whole number") from None


def _seed(text: str) -> int:
    if not 0 <= (seed := _whole(text)) < 2**32:
        raise argparse.ArgumentTypeError(f"must be from 0 to {2**32 - 1}")
    return seed


def _effort(text: str) -> float:
    try:
        return jamc.Method(effort=number_flag(text)).effort
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _size(field: str) -> Callable[[str], int]:
    def parse(text: str) -> int:
        size = _whole(text)
        try:
            jamc.Method(**{field: size})  # type: ignore[arg-type]
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None
        return size

    return parse
