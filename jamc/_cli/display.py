"""Tables that fit the terminal, and the report of `price` or `implied-vol` as one."""

import errno
import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

from tabulate import SEPARATING_LINE, Line, simple_separated_format, tabulate
from wcwidth import wcswidth, wrap

from jamc._files.books.records import OK
from jamc._files.errors import escaped
from jamc._files.reports.report import Entry, Report

_TEXT_COLUMNS = ("id", "type", "status")
_GAP = "  "
_FORMAT = simple_separated_format(_GAP)._replace(linebelowheader=Line("", "-", _GAP, ""))
# A long id is shortened to leave this much of a line for the figures.
_FIGURES_WIDTH, _MIN_ID_WIDTH = 32, 12


def print_table(report: Report, stream: TextIO | None = None) -> None:
    """Print the report with its totals. One that is wider than the terminal comes in several parts."""
    stream = stream or sys.stdout
    width = terminal_width(stream)

    def texts(entry: Entry) -> dict[str, str]:
        cells = {name: printable(_cell(name, entry.get(name, "")), stream) for name in report.printed_columns}
        return cells | {"id": shortened(cells["id"], max(width - _FIGURES_WIDTH, _MIN_ID_WIDTH))}

    body, totals = [*map(texts, report.entries)], [*map(texts, report.totals)]
    parts = _column_groups(report.printed_columns, body + totals, width)
    tables = [_table(part, body, totals) for part in parts if part != ["id", "status"]]
    if ["id", "status"] in parts:
        faults = (f"{row['id']}: {row['status']}" for row in body + totals if row["status"] not in (OK, ""))
        tables.append("\n".join(line for x in faults for line in wrapped(x, width)))
    print("\n\n".join(filter(None, tables)), file=stream)


@contextmanager
def on_standard_output() -> Iterator[None]:
    """Flush what is written, and report a closed pipe alike on every system: Windows calls it invalid."""
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        if error.errno == errno.EINVAL:
            raise BrokenPipeError from error
        raise


def terminal_width(stream: TextIO) -> int:
    """A file or a pipe has no limit, unless `COLUMNS` sets one."""
    return shutil.get_terminal_size().columns if stream.isatty() or "COLUMNS" in os.environ else sys.maxsize


def printable(text: str, stream: TextIO) -> str:
    """The text, with escapes for what could steer the terminal and for what its encoding lacks."""
    encoding = stream.encoding or "utf-8"
    return escaped(text).encode(encoding, "backslashreplace").decode(encoding)


def shortened(text: str, width: int) -> str:
    """Keeps the end, since that is where symbols differ."""
    if wcswidth(text) <= width:
        return text
    tails = (text[start:] for start in range(max(len(text) - width, 0), len(text) + 1))
    return "..." + next(tail for tail in tails if wcswidth(tail) <= width - 3)


def wrapped(text: str, width: int) -> list[str]:
    return wrap(text, width, subsequent_indent=_GAP)


def columns_that_fit(widths: Sequence[int], width: int) -> Iterator[list[int]]:
    """The indices of as many columns as fit in the width, each time after the first column."""
    group = [0]
    for index in range(1, len(widths)):
        if group[1:] and sum(widths[x] + len(_GAP) for x in group) + widths[index] > width:
            yield group
            group = [0]
        group.append(index)
    yield group


def aligned(blocks: Sequence[Sequence[Sequence[str]]], is_text: Sequence[bool]) -> str:
    """Blocks of rows with a rule between them, such as the header, the body and the totals."""
    rows = [row for block in blocks for row in (SEPARATING_LINE, *block)][1:]
    sides = ["left" if flag else "right" for flag in is_text]
    return tabulate(rows, tablefmt=_FORMAT, colalign=sides, disable_numparse=True)


def _column_groups(names: tuple[str, ...], rows: list[dict[str, str]], width: int) -> list[list[str]]:
    widths = [max(map(wcswidth, (*name.split("_"), *(row[name] for row in rows)))) for name in names]
    return [[names[index] for index in group] for group in columns_that_fit(widths, width)]


def _table(names: list[str], body: list[dict[str, str]], totals: list[dict[str, str]]) -> str:
    # A long name takes two lines, as "position" over "delta". They are rows, since tabulate pads headers.
    above, _, below = zip(*(name.rpartition("_") for name in names), strict=True)
    blocks: list[Sequence[Sequence[str]]] = [
        [*filter(any, (above, below))],
        [[row[name] for name in names] for row in body],
    ]
    if sums := [[row[name] for name in names] for row in totals if any(row[name] for name in names[1:])]:
        blocks.append(sums)
    return aligned(blocks, [name in _TEXT_COLUMNS for name in names])


def _cell(name: str, value: str | float) -> str:
    if isinstance(value, str):
        return value
    if name in ("quantity", "multiplier"):
        return f"{value:z,.12g}"
    decimals = {"position_value": 2, "stderr": 5}.get(name, 4)
    return f"{value:z,.{decimals}f}"
