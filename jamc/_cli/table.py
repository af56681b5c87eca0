"""A file to a table: find the header, name the columns, and set aside the rows that hold no data."""

import hashlib
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from jamc._cli import cells, limits, text, xlsx
from jamc._cli.columns import UNIT, column_of, fold
from jamc._cli.errors import UnreadableFile, quoted
from jamc._cli.settings import DELIMITERS, ReadSettings

_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_PROBE_CHARACTERS = 100_000
_UNIT_CELL = re.compile(rf"[(\[]?({UNIT}|-*)[)\]]?", re.IGNORECASE)
_TOTAL_CELL = re.compile(r"(grand |sub-? ?)?(totals?|sum):?", re.IGNORECASE)

Line = tuple[int, list[str]]


class Row(NamedTuple):
    line: int
    cells: Mapping[str, str]  # By column, without the empty ones.
    fault: str | None  # Why the cells cannot be trusted to sit under their headings.


@dataclass(frozen=True)
class Table:
    columns: Collection[str]
    percent_columns: Collection[str]
    rows: list[Row]
    delimiter: str | None  # None for a workbook.
    digest: str
    notes: list[str]


def read_table(
    path: Path, settings: ReadSettings, wanted: Collection[str], expected: Collection[str]
) -> Table:
    """Read the `wanted` columns. Any other is mentioned, unless its folded name is `expected`."""
    data = _read_bytes(path)
    notes: list[str] = []
    chosen = dict(settings.columns)
    if data.startswith(_ZIP_SIGNATURE):
        delimiter, lines = None, _workbook_lines(data, settings, notes)
    else:
        delimiter, lines = _text_lines(data, settings, notes)
    if not lines:
        raise UnreadableFile("is empty")

    score, start = _find_header(lines, chosen)
    if not score:
        raise UnreadableFile(
            "has no header row with names such as type, strike and maturity; it starts with "
            f"{quoted((delimiter or ',').join(lines[0][1]))}. See --column and --delimiter"
        )
    (header_line, header), *body = ((line, [*map(cells.tidy, row)]) for line, row in lines[start:])
    if any(not row[0].startswith("sep=") for _, row in lines[:start]):
        notes.append(f"skipped what is above the header on line {header_line}")
    positions = _locate_columns(header, chosen, wanted)
    notes += _unused_columns(header, body, positions, wanted, expected, chosen)

    units = [""] * len(header)
    if body and all(map(_UNIT_CELL.fullmatch, body[0][1])):
        line, row = body.pop(0)
        units = row + units
        notes.append(f"line {line} holds units, not data")
    percent = {column for column, index in positions.items() if "%" in header[index] + units[index]}

    rows = list(_data_rows(header, body, positions, notes, ragged=delimiter is None))
    if not rows:
        raise UnreadableFile("has a header but no rows")
    limits.check_rows(len(rows))
    return Table(positions.keys(), percent, rows, delimiter, hashlib.sha256(data).hexdigest(), notes)


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limits.MAX_FILE_BYTES + 1)  # A pipe has no size to ask for.
    except OSError as error:
        raise UnreadableFile(f"cannot be read ({error.strerror})") from None
    if len(data) > limits.MAX_FILE_BYTES:
        limit = limits.MAX_FILE_BYTES // limits.MEGABYTE
        raise UnreadableFile(f"is larger than the limit of {limit} MB; split it")
    if data.startswith(_OLD_OFFICE_SIGNATURE):
        raise UnreadableFile("is an old or password-protected workbook; save it as plain xlsx or CSV")
    return data


def _text_lines(data: bytes, settings: ReadSettings, notes: list[str]) -> tuple[str, list[Line]]:
    if settings.sheet is not None:
        raise UnreadableFile("is not an xlsx workbook, so --sheet does not apply")
    content = text.decode(data, settings.encoding, notes)

    def header_score(delimiter: str) -> int:
        probe = text.split(content[:_PROBE_CHARACTERS], delimiter, strict=False)
        return _find_header((line for line in probe if _is_filled(line[1])), dict(settings.columns))[0]

    # The right delimiter is the one that reveals the header, whatever commas the numbers hold.
    named = DELIMITERS.get(settings.delimiter or "")
    delimiter = named or max(DELIMITERS.values(), key=header_score)
    return delimiter, list(_filled(text.split(content, delimiter)))


def _workbook_lines(data: bytes, settings: ReadSettings, notes: list[str]) -> list[Line]:
    with xlsx.open_sheets(data, hidden=settings.sheet is not None) as sheets:
        names = [name for name in sheets if (settings.sheet or name).casefold() == name.casefold()]
        if not names:
            listed = ", ".join(map(quoted, sheets))
            raise UnreadableFile(f"has no sheet {quoted(settings.sheet or '')}, only {listed}")
        lines = {name: _filled(sheets[name]) for name in names}
        tops = {name: list(islice(lines[name], limits.MAX_ROWS_ABOVE_HEADER + 1)) for name in names}
        tables = [name for name in names if _find_header(tops[name], dict(settings.columns))[0]]
        if len(tables) > 1:
            listed = ", ".join(map(quoted, tables))
            raise UnreadableFile(f"has a table on each of the sheets {listed}; choose one with --sheet")
        name = (tables or names)[0]
        if len(names) > 1:
            notes.append(f"read the sheet {quoted(name)}, the only one with a header")
        return list(chain(tops[name], lines[name]))


def _is_filled(row: list[str]) -> bool:
    return bool("".join(row).strip(" \t\r\n\xa0\x00\x1a"))


def _filled(lines: Iterable[Line]) -> Iterator[Line]:
    """The lines that hold something, stopping at the first one past a limit."""
    count = 0
    for line, row in lines:
        if line > limits.MAX_LINES:
            raise UnreadableFile(
                f"has more lines than the limit of {limits.MAX_LINES:,}, empty ones included"
            )
        if len(row) > limits.MAX_COLUMNS:
            raise UnreadableFile(f"line {line} has more columns than the limit of {limits.MAX_COLUMNS}")
        if _is_filled(row):
            count += 1
            limits.check_rows(count, allowance=limits.MAX_ROWS_ABOVE_HEADER + 1)
            yield line, row


def _find_header(lines: Iterable[Line], chosen: Mapping[str, str]) -> tuple[int, int]:
    """The most columns that one of the first rows names, and the index of the first row that does."""
    best = (0, 0)
    for index, (_, row) in enumerate(islice(lines, limits.MAX_ROWS_ABOVE_HEADER + 1)):
        named = {column_of(cell, chosen) for cell in row[: limits.MAX_COLUMNS]} - {None}
        # One name may be chance, but a symbol alone describes a contract.
        if len(named) > best[0] and (len(named) > 1 or named == {"symbol"}):
            best = (len(named), index)
    return best


def _locate_columns(header: list[str], chosen: Mapping[str, str], wanted: Collection[str]) -> dict[str, int]:
    meanings = [column_of(heading, chosen) for heading in header]
    for column, heading in chosen.items():
        if column not in meanings:
            raise UnreadableFile(f"has no heading {quoted(heading)} to read {column} from; see --column")
    positions = {}
    for column in wanted:
        found = [index for index, meaning in enumerate(meanings) if meaning == column]
        found = [index for index in found if fold(header[index]) == fold(column)] or found
        if len(found) > 1:
            listed = " and ".join(quoted(header[index]) for index in found)
            raise UnreadableFile(
                f"has {listed}, which each mean {column}; rename one, or pass --column {column}=HEADING"
            )
        if found:
            positions[column] = found[0]
    return positions


def _unused_columns(
    header: list[str],
    body: list[Line],
    positions: Mapping[str, int],
    wanted: Collection[str],
    expected: Collection[str],
    chosen: Mapping[str, str],
) -> Iterator[str]:
    absent = [column for column in wanted if column not in positions]
    for index, heading in enumerate(header):
        meaning = column_of(heading, chosen)
        if index in positions.values() or (meaning or fold(heading)) in expected:
            continue
        if meaning:
            yield f"ignored the column {quoted(heading)}"
        elif heading:
            close = get_close_matches(heading.lower(), absent, n=1, cutoff=0.7)
            hint = f"; if it means {close[0]}, rename it or see --column" if close else ""
            yield f"ignored the unknown column {quoted(heading)}{hint}"
        elif any(any(row[index : index + 1]) for _, row in body):
            yield f"ignored column {index + 1}, which has no heading"


def _data_rows(
    header: list[str], body: list[Line], positions: Mapping[str, int], notes: list[str], *, ragged: bool
) -> Iterator[Row]:
    named_width = max(index for index, heading in enumerate(header) if heading) + 1
    widths = Counter(len(row) for _, row in body)
    # Some exports end the rows with a delimiter but not the header, or the reverse.
    usual_width = max(named_width, max(widths, key=widths.__getitem__, default=0))
    skipped: dict[str, list[int]] = {}
    for line, row in body:
        values = {column: row[index] for column, index in positions.items() if any(row[index : index + 1])}
        if kind := "a repeated header" if row == header else _non_data_kind(row, values):
            skipped.setdefault(kind, []).append(line)
            continue
        # One delimiter too many or too few moves every later value into its neighbour's column.
        aligned = ragged or (len(row) in (len(header), usual_width) and not any(row[len(header) :]))
        fault = f"has {len(row)} cells under {len(header)} headings; check its delimiters and quotes"
        yield Row(line, values, None if aligned else fault)
    for kind, (first, *others) in skipped.items():
        notes.append(f"skipped {kind} on line {first}" + (f" and {len(others)} more" if others else ""))


def _non_data_kind(row: list[str], values: Mapping[str, str]) -> str | None:
    filled = [cell for cell in row if cell]
    if len(filled) == 1 and filled[0].startswith(("# ", "```")):
        return "a comment"
    # A trade may be called Total, but then it is also a put or a call.
    is_option = fold(values.get("type", "")) in cells.TYPES or cells.listing(values.get("symbol", ""))
    return "totals" if not is_option and any(map(_TOTAL_CELL.fullmatch, filled)) else None
