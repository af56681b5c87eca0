"""Files of closes, as fixings by name and date."""

import datetime
import functools
import itertools
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, Unpack

from jamc._files.desk.columns import AnyPath, DeskTable, ReadOptions, opened
from jamc._files.desk.fixings_layouts import Layout, find_layout, header_score, name_of_file, names_of_tickers
from jamc._files.errors import UnreadableFile, escaped, quoted
from jamc._files.tables import cells
from jamc._files.tables.names import fold
from jamc._files.tables.sources import Line

# Most cells are like this, and `float` reads them twenty times as fast as the reader of all forms.
_PLAIN = {mark: re.compile(rf"-?[0-9]{{1,20}}(?:[{mark}][0-9]{{1,30}})?") for mark in ".,"}
# Bars that are never closer than this are of weeks or months.
_DAYS_IN_A_SHORT_WEEK = 5


class _Close(NamedTuple):
    name: str
    date: datetime.date
    value: float
    row: Line
    place: int


def read_fixings(*paths: AnyPath, **options: Unpack[ReadOptions]) -> dict[str, dict[datetime.date, float]]:
    """The closes in some files, by name and then by increasing date, as `pandas.DataFrame` takes them.

    A file is wide, with a column for each name; long, with `date`, `name` and `value`; or as Yahoo, yfinance
    or Stooq saves it. Close is read, and never Adj Close. A series with no name takes that of its file, and
    "ACME=prices.csv" gives a file's one series another. Names that differ only in case are one, and files
    that disagree are refused. The `options` are those of `read_market`.

    >>> import jamc, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "ACME.csv")
    ...     _ = path.write_text("Date,Open,Close,Adj Close\\n2027-01-05,42.1,42.56,41.9")
    ...     jamc.read_fixings(path)
    {'ACME': {datetime.date(2027, 1, 5): 42.56}}
    """
    fixings: dict[str, dict[datetime.date, float]] = {}
    earlier: list[tuple[AnyPath, dict[str, dict[datetime.date, float]]]] = []
    spellings: dict[str, str] = {}
    for given in paths:
        chosen, path = _name_and_path(given)
        own: dict[str, dict[datetime.date, float]] = {}
        with opened(path, options, header_score) as table:
            for spelt, date, value, row, place in _closes(table, chosen, name_of_file(Path(path).name)):
                name = spellings.setdefault(spelt.casefold(), spelt)
                if (other := fixings.setdefault(name, {}).setdefault(date, value)) != value:
                    files = (escaped(os.fspath(x)) for x, its in earlier if date in its.get(name, ()))
                    cause = f"{quoted(name)} is {value!r} on {date}, but {other!r} in"
                    raise table.error(row, place, f"{cause} {next(files, 'an earlier cell')}")
                own.setdefault(name, {})[date] = value
            if not own:
                raise UnreadableFile("has no closes")
        earlier.append((path, own))
    return {name: dict(sorted(fixings[name].items())) for name in sorted(fixings)}


def _name_and_path(given: AnyPath) -> tuple[str | None, AnyPath]:
    """A file's own name may have an equals sign too, as Yahoo's EURUSD=X.csv does."""
    if not isinstance(given, str | os.PathLike):
        raise ValueError(f"each file must be a path, got {type(given).__name__}; pass a list as *paths")
    name, _, path = (text := os.fspath(given)).partition("=")
    is_named = name.strip() and name.isprintable() and os.path.exists(path) and not os.path.exists(text)
    return (name.strip(), path) if is_named else (None, given)


def _closes(table: DeskTable, chosen: str | None, file_name: str) -> Iterator[_Close]:
    layout = find_layout(table)
    table.settle(table.texts(*layout.closes), table.texts(layout.dates))
    by_ticker = {} if layout.names is None else names_of_tickers(table, layout.names)
    if chosen and (count := len({*by_ticker.values(), *layout.closes.values()} - {None})) > 1:
        raise UnreadableFile(f"has {count:,} series, so they cannot take the one name {quoted(chosen)}")
    day, readers = functools.cache(table.day), {x: _close_reader(table, x) for x in layout.closes}
    for row in table.rows:
        values = [(place, table.cell(row, place, reader)) for place, reader in readers.items()]
        if not (filled := [(place, value) for place, value in values if value is not None]):
            continue
        date, in_row = table.required(row, layout.dates, day), None
        if layout.names is not None and not (in_row := by_ticker.get(table.name(row, layout.names) or "")):
            raise table.error(row, layout.names, "is empty")
        for place, value in filled:
            yield _Close(chosen or in_row or layout.closes[place] or file_name, date, value, row, place)
    _check_period(table, layout)


def _close_reader(table: DeskTable, place: int) -> Callable[[str], float]:
    """A rate's fixings may be in percent, in the cells or by their heading."""
    percent = cells.is_percentage(table.header[place])
    plain = None if percent else _PLAIN.get(table.mark or "")

    def parse(text: str) -> float:
        if plain and plain.fullmatch(text):
            return float(text.replace(",", "."))
        return cells.fraction(text, table.mark, percent=percent)

    return parse


def _check_period(table: DeskTable, layout: Layout) -> None:
    """A week's or a month's bar may have the date of its first day, and the close of its last."""
    for place, heading in enumerate(table.header):
        if layout.has_bars and fold(heading) == "per":
            for row in table.rows:
                if row[1][place].upper() != "D":
                    raise table.error(
                        row, place, f"{quoted(row[1][place])} is not D; fixings are daily closes"
                    )
    if layout.has_bars:
        dates = sorted({table.cell(row, layout.dates, table.day) or datetime.date.min for row in table.rows})
        gaps = [(later - earlier).days for earlier, later in itertools.pairwise(dates)]
        if len(gaps) > 1 and min(gaps) >= _DAYS_IN_A_SHORT_WEEK:
            table.notes.append(
                "has rows a week or more apart; a weekly or monthly close is not its date's fixing"
            )
