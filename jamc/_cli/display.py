"""A report to a table for the terminal."""

import sys
import unicodedata
from typing import TextIO

from jamc._cli.records import OK
from jamc._cli.report import Entry, Report

_TEXT_COLUMNS = ("id", "type", "status")


def print_table(report: Report, stream: TextIO | None = None) -> None:
    """Print the report with its totals. What the stream's encoding lacks is escaped."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    names = report.printed_columns
    totals = [_totals(report)] if report.totalled_columns else []

    def texts(entry: Entry) -> list[str]:
        cells = (_cell(name, entry.get(name, "")) for name in names)
        return [cell.encode(encoding, "backslashreplace").decode(encoding) for cell in cells]

    # A long name takes two lines, as "position" over "delta", to keep the table narrow.
    above, _, below = zip(*(name.rpartition("_") for name in names), strict=True)
    header = [list(words) for words in (above, below) if any(words)]
    body, footer = [*map(texts, report.entries)], [*map(texts, totals)]
    widths = [max(map(_width, column)) for column in zip(*header, *body, *footer, strict=True)]
    rule = [
        "-" * (len(name) if name == "status" else width) for name, width in zip(names, widths, strict=True)
    ]

    for row in [*header, rule, *body, *([rule, *footer] if footer else [])]:
        print("  ".join(map(_pad, names, row, widths)).rstrip(), file=stream)


def _totals(report: Report) -> Entry:
    good = [entry for entry in report.entries if entry["status"] == OK]
    totals = {
        name: sum(float(entry[name]) for entry in good if name in entry)
        for name in report.totalled_columns
        if any(name in entry for entry in good)
    }
    caveat = f"leaves out {report.bad_rows} of {len(report.entries)} rows" if report.bad_rows else ""
    return {"id": "total", **totals, "status": caveat}


def _cell(name: str, value: str | float) -> str:
    if isinstance(value, str):
        return value
    if name == "quantity":
        return f"{value:z,.12g}"
    decimals = {"position_value": 2, "stderr": 5}.get(name, 4)
    return f"{value:z,.{decimals}f}"


def _pad(name: str, text: str, width: int) -> str:
    padding = " " * (width - _width(text))
    return text + padding if name in _TEXT_COLUMNS else padding + text


def _width(text: str) -> int:
    """Terminal cells: two for a wide character, none for a combining one."""
    if text.isascii():
        return len(text)
    visible = (char for char in text if unicodedata.category(char) not in ("Mn", "Cf"))
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in visible)
