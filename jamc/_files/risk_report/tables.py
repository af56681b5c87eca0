"""A report's tables as plain values, and as JSON."""

import dataclasses
import json
import math
import numbers
from typing import Any

import msgspec

from jamc._files.errors import escaped
from jamc._portfolio.risk.report import COLUMNS, RiskReport, Table

FORMAT_VERSION = 1

# The scalars and the notes are tables too, so that a reader can treat every part of a file alike.
FILE_COLUMNS = {
    "book": ("version", "as_of", "since", "currency", "value", "stderr"),
    **COLUMNS,
    "notes": ("note",),
}


def file_tables(report: RiskReport) -> dict[str, Table]:
    """Each of `FILE_COLUMNS`, with just those columns."""
    scalars = {name: getattr(report, name) for name in FILE_COLUMNS["book"][1:]}
    tables = {
        "book": [{"version": FORMAT_VERSION, **scalars}],
        **{name: getattr(report, name) for name in COLUMNS},
        "notes": [{"note": note} for note in report.notes],
    }
    return {
        name: [{column: _plain(row.get(column)) for column in FILE_COLUMNS[name]} for row in rows]
        for name, rows in tables.items()
    }


def with_plain_cells(report: RiskReport) -> RiskReport:
    """The report with every column in every row, and `None` for a figure that is not finite."""
    tables = file_tables(report)
    plain: dict[str, Any] = {name: tables[name] for name in COLUMNS}
    return dataclasses.replace(report, value=_plain(report.value), stderr=_plain(report.stderr), **plain)


def as_json(report: RiskReport) -> bytes:
    """An object of tables, each a list of rows. A row has a line to itself, for `grep` and `diff`."""
    tables = (
        f'"{name}": [' + ",".join(f"\n  {_json_row(row)}" for row in rows) + "\n]"
        for name, rows in file_tables(report).items()
    )
    return ("{\n" + ",\n".join(tables) + "\n}\n").encode()


def _json_row(row: dict[str, Any]) -> str:
    # JSON's own escapes lose nothing, and make the text safe to print.
    return escaped(msgspec.json.encode(row).decode(), lambda char: json.dumps(char)[1:-1])


def _plain(cell: Any) -> Any:
    if cell is None:
        return None
    if isinstance(cell, str):
        return cell.encode(errors="backslashreplace").decode()  # UTF-8 has no lone surrogates.
    if not isinstance(cell, float) and isinstance(cell, numbers.Integral):
        return int(cell)
    return float(cell) + 0.0 if math.isfinite(cell) else None  # Adding zero drops the sign of -0.0.
