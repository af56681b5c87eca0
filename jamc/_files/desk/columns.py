"""What the tables of market data, fixings and scenarios share: options, headings, and cells as values."""

import datetime
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, TypedDict, TypeVar

from jamc._core.doubts import warn
from jamc._files import limits
from jamc._files.errors import BadValue, UnreadableFile, escaped, quoted
from jamc._files.layouts.table import skip_note
from jamc._files.tables import cells
from jamc._files.tables.names import fold
from jamc._files.tables.sources import DELIMITERS, Format, HeaderScore, Line, read_source

T = TypeVar("T")

AnyPath = str | os.PathLike[str]

_DIGITS_AS_ONES = str.maketrans("023456789", "1" * 9)


class ReadOptions(TypedDict, total=False):
    """As the command's flags have them. Whatever is left out is detected."""

    encoding: str | None
    delimiter: str | None
    decimal: str | None
    date_order: str | None
    sheet: str | None
    notes: list[str] | None


class DeskTable:
    """The lines of one file, and the conventions under which its cells are read."""

    def __init__(self, path: Path, options: ReadOptions, score: HeaderScore, notes: list[str]) -> None:
        self.notes = notes
        self.mark = cells.DECIMAL_MARKS.get(_choice(options, "decimal", cells.DECIMAL_MARKS) or "")
        self.order = _choice(options, "date_order", {order: order for order in cells.DATE_ORDERS})
        given = Format(_encoding(options), _choice(options, "delimiter", DELIMITERS), options.get("sheet"))
        lines, self.delimiter, _ = read_source(path, given, lambda x: score(top_lines(x)), notes)
        if not lines:
            raise UnreadableFile("is empty")
        self.lines = _tidied(lines)
        self.header: list[str] = []
        self.rows: list[Line] = []

    def take_rows(self, start: int, header: list[str], header_lines: int = 1) -> None:
        """Those below the header, which begins at `lines[start]`. Each gets a cell for every heading."""
        self.header, top = header, self.lines[start : start + header_lines]
        if any(not row[0].startswith("sep=") for _, row in self.lines[:start]):
            self.notes.append(f"skipped what is above the header on line {top[0][0]}")
        headers = [row for _, row in top]
        skipped: dict[str, list[int]] = {}
        for line, row in self.lines[start + header_lines :]:
            if kind := "a repeated header" if row in headers else _non_data_kind(row):
                skipped.setdefault(kind, []).append(line)
            else:
                self.rows.append((line, row))
        self.notes += [skip_note(kind, lines) for kind, lines in skipped.items()]
        if not self.rows:
            raise UnreadableFile("has a header but no rows")
        limits.check_rows(len(self.rows))
        self._require_alignment()
        self.rows = [(line, row + [""] * (len(header) - len(row))) for line, row in self.rows]

    def _require_alignment(self) -> None:
        """One delimiter too many or too few moves every later value into its neighbour's column."""
        width, widths = len(self.header), [len(row) for _, row in self.rows]
        named = max(place for place, heading in enumerate(self.header) if heading) + 1
        # Some exports end the rows with a delimiter but not the header, or the reverse.
        usual = max(named, max(set(widths), key=widths.count))
        for line, row in self.rows:
            # A workbook's cells cannot slip.
            if self.delimiter is not None and (len(row) not in (width, usual) or any(row[width:])):
                raise UnreadableFile(
                    f"line {line} has {len(row)} cells under {width} headings; "
                    "check its delimiters and quotes"
                )

    def texts(self, *places: int | None) -> set[str]:
        """The distinct cells of some columns."""
        return {row[place] for place in places if place is not None for _, row in self.rows} - {""}

    def settle(self, numbers: Iterable[str], dates: Iterable[str]) -> None:
        """Take the decimal mark and the order of dates from the cells, if only one fits them all."""
        # Beyond its leading zero, only the places of a number's digits bear on its mark.
        typed = (text for text in numbers if not isinstance(text, cells.StoredNumber))
        forms = {text[:4] + text[4:].translate(_DIGITS_AS_ONES) for text in typed}
        marks = [cells.marks_allowed(form) for form in forms]
        if self.delimiter == "," and not any("," in form for form in forms):
            marks.append(".")  # In an ordinary CSV, 1.125 has a decimal point.
        self.mark = self.mark or cells.only_convention(marks)
        self.order = self.order or cells.only_convention(map(cells.orders_allowed, dates))

    def cell(self, row: Line, place: int | None, parse: Callable[[str], T]) -> T | None:
        """`None` if it is blank, or the file has no such column."""
        if place is None or is_blank(text := row[1][place]):
            return None
        try:
            return parse(text)
        except BadValue as error:
            raise self.error(row, place, f"{quoted(text)} {error}") from None

    def required(self, row: Line, place: int, parse: Callable[[str], T]) -> T:
        if (value := self.cell(row, place, parse)) is None:
            text = row[1][place]
            raise self.error(row, place, f"{quoted(text)} stands for no value" if text else "is empty")
        return value

    def name(self, row: Line, place: int | None) -> str | None:
        """A name may be NA or NONE, so only an empty cell is blank."""
        if place is not None and (text := row[1][place]).startswith(("#", "=")):
            raise self.error(row, place, f"{quoted(text)} is a spreadsheet's error or formula, not a name")
        return None if place is None else str(row[1][place]) or None

    def error(self, row: Line, place: int, cause: str) -> UnreadableFile:
        column = quoted(self.header[place]) if self.header[place] else place + 1
        return UnreadableFile(f"line {row[0]}, column {column}: {cause}")

    def day(self, text: str) -> datetime.date:
        return cells.day(text, self.order)

    def number(self, text: str) -> float:
        return cells.number(text, self.mark)

    def note_unread(self, read: Collection[int | None], expected: Collection[str] = ()) -> None:
        unread = [
            quoted(heading) if heading else f"{place + 1} (with no heading)"
            for place, heading in enumerate(self.header)
            if place not in read and fold(heading) not in expected and self.texts(place)
        ]
        if unread:
            self.notes.append(f"ignored the column{'s' * (len(unread) > 1)} {', '.join(unread)}")


@contextmanager
def opened(path: AnyPath, options: ReadOptions, score: HeaderScore) -> Iterator[DeskTable]:
    """Faults and remarks that arise in the block get the file's name."""
    if unknown := sorted(options.keys() - ReadOptions.__annotations__.keys()):
        raise TypeError(f"there is no option {unknown[0]!r}, only {', '.join(ReadOptions.__annotations__)}")
    remarks, shown = list[str](), escaped(os.fspath(path))
    try:
        yield DeskTable(Path(path), options, score, remarks)
    except UnreadableFile as error:
        raise UnreadableFile(f"{shown}: {error}") from None
    notes, named = options.get("notes"), [f"{shown}: {remark}" for remark in dict.fromkeys(remarks)]
    if notes is None:
        warn(named)
    else:
        notes += named


def top_lines(lines: Iterable[Line]) -> list[Line]:
    """Those among which the header is sought."""
    return _tidied(islice(lines, limits.MAX_ROWS_ABOVE_HEADER + 1))


def places_of(header: list[str], columns: Mapping[str, str]) -> dict[str, int]:
    """Where each column is, given the column of each folded heading."""
    places: dict[str, int] = {}
    for place, heading in enumerate(header):
        if (column := columns.get(fold(heading))) and places.setdefault(column, place) != place:
            both = f"{quoted(header[places[column]])} and {quoted(heading)}"
            raise UnreadableFile(f"has {both}, which each mean {column}; rename or delete one")
    return places


def is_blank(text: str) -> bool:
    return not text or (not text[-1].isdigit() and cells.is_placeholder(text))


def _tidied(lines: Iterable[Line]) -> list[Line]:
    tidy = ((line, [*map(cells.tidy, row)]) for line, row in lines)
    return [(line, row) for line, row in tidy if any(row)]


def _non_data_kind(row: list[str]) -> str | None:
    if row[0].startswith(("# ", "```")):
        return "a comment"
    if len(filled := [cell for cell in row if cell]) > 1:
        return None
    # A row that was saved in one cell, or has lost its other cells, must not pass for a remark.
    words = [word for word in filled[0].split() if word.strip(".,:;()").isalpha()]
    is_prose = len(words) > 1 and not any(filled[0].count(mark) > 2 for mark in DELIMITERS.values())
    return "a remark" if is_prose and not cells.orders_allowed(filled[0]) else None


def _choice(options: Mapping[str, Any], option: str, choices: Mapping[str, str]) -> str | None:
    """The name of a choice, which may be given by that or by its character."""
    if (given := options.get(option)) is None:
        return None
    for name, character in choices.items():
        if given in (name, character):
            return name
    raise ValueError(f"{option} must be one of {', '.join(map(repr, choices))}, got {given!r}")


def _encoding(options: ReadOptions) -> str | None:
    if (name := options.get("encoding")) is not None:
        try:
            "a".encode(name)
        except (LookupError, ValueError, TypeError):
            raise ValueError(f"encoding must be one such as 'utf-8' or 'cp1252', got {name!r}") from None
    return name
