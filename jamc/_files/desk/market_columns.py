"""The columns that market data and scenarios share: which number of the market a row is of, and its units."""

import re
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from typing import Any

from jamc._files.desk.columns import DeskTable, places_of, top_lines
from jamc._files.errors import BadValue, UnreadableFile, quoted
from jamc._files.layouts.columns import AMBIGUOUS_FROM
from jamc._files.tables import cells
from jamc._files.tables.names import fold, spellings
from jamc._files.tables.sources import HeaderScore, Line
from jamc._portfolio.risk.market_fields import CAUSES, PRICES, field_named, require_tenor

KEY_COLUMNS = {"name": "underlying, ticker, symbol", "field": "", "tenor": "expiry, maturity", "strike": ""}

_FIELDS = spellings(
    dict.fromkeys(CAUSES, "")
    | {"vol": "volatility, implied vol", "dividend_yield": "div yield", "correlation": "corr"}
)
# From here up, a number with no percent sign could be a percentage or a fraction.
_AMBIGUOUS_FROM = AMBIGUOUS_FROM | {"projection": AMBIGUOUS_FROM["rate"], "rate_vol": 0.2, "hazard": 1.0}
_AMBIGUOUS_FROM |= dict.fromkeys(("v0", "theta"), AMBIGUOUS_FROM["vol"])
_NEVER_PERCENTAGES = (*PRICES, "reference", "vol_reference")
_BASIS_POINTS = re.compile(r"(.*\d) ?bps?", re.IGNORECASE)
_TYPO_SIMILARITY = 0.75


def header_score(columns: Mapping[str, str]) -> HeaderScore:
    return lambda lines: _likeliest_header(lines, columns)[0]


def _likeliest_header(lines: Iterable[Line], columns: Mapping[str, str]) -> tuple[int, int]:
    """Of the first line that names the most columns: their number, and its index. One may be chance."""
    counts = [len({columns[fold(x)] for x in row if fold(x) in columns}) for _, row in lines]
    return (most, counts.index(most)) if (most := max(counts, default=0)) > 1 else (0, 0)


def find_columns(table: DeskTable, columns: Mapping[str, str], *required: str) -> dict[str, int]:
    """Find the header, take the rows below it, and give the place of each column."""
    score, start = _likeliest_header(top_lines(table.lines), columns)
    if not score:
        raise UnreadableFile(f"has no header row with the columns {', '.join(required)}; see --delimiter")
    line, header = table.lines[start]
    places = places_of(header, columns)
    absent = [column for column in dict.fromkeys(columns.values()) if column not in places]
    for place, heading in enumerate(header):
        # Most columns may be left out, so a misspelt one would change the meaning of the rows in silence.
        meant = [column for column in absent if column in fold(heading)]
        meant += get_close_matches(fold(heading), absent, 1, _TYPO_SIMILARITY)
        if meant and place not in places.values():
            raise UnreadableFile(
                f"line {line} has the heading {quoted(heading)}; if it is the {meant[0]}, call it so, "
                "with any unit in its cells. If not, rename it"
            )
        if place in places.values() and "%" in heading:
            raise UnreadableFile(f"line {line} has the heading {quoted(heading)}; put % in the cells instead")
    if lacking := [column for column in required if column in absent]:
        raise UnreadableFile(f"has no column {lacking[0]!r} in its header on line {line}")
    table.take_rows(start, header)
    table.note_unread(places.values())
    return places


def settle_conventions(table: DeskTable, places: Mapping[str, int], *amounts: str) -> None:
    tenors = table.texts(places.get("tenor"))
    dates = table.texts(places.get("date")) | {text for text in tenors if cells.orders_allowed(text)}
    numbers = table.texts(*map(places.get, ("strike", *amounts))) | (tenors - dates)
    table.settle((_without_basis_points(text) for text in numbers), dates)


def key_of(table: DeskTable, row: Line, places: Mapping[str, int]) -> dict[str, Any]:
    return {
        "name": table.name(row, places.get("name")),
        "field": table.required(row, places["field"], _field),
        "tenor": table.cell(row, places.get("tenor"), lambda text: _tenor(table, text)),
        "strike": table.cell(row, places.get("strike"), table.number),
    }


def amount_of(table: DeskTable, field: str, ambiguous_from: float | None = None) -> Callable[[str], float]:
    """The reader of a number in the units of that field."""
    stem = field_named(field).stem
    if stem in _NEVER_PERCENTAGES:
        return table.number
    if stem not in _AMBIGUOUS_FROM:
        return share_of(table, float("inf"))
    return share_of(table, min(_AMBIGUOUS_FROM[stem], ambiguous_from or float("inf")))


def share_of(table: DeskTable, ambiguous_from: float) -> Callable[[str], float]:
    """The reader of a number such as 0.0025, 0.25% or 25bp."""

    def parse(text: str) -> float:
        if (bare := _without_basis_points(text)) != text:
            return table.number(bare) / 10_000
        value = cells.fraction(text, table.mark)
        if abs(value) >= ambiguous_from and not cells.is_percentage(text):
            raise BadValue(f"is ambiguous: write {value:g}% or {100 * value:g}%")
        return value

    return parse


def _without_basis_points(text: str) -> str:
    return match[1] if (match := _BASIS_POINTS.fullmatch(text)) else text


def _field(text: str) -> str:
    stem, bracket, indices = text.partition("[")
    try:
        return str(field_named(_FIELDS.get(fold(stem), stem) + bracket + indices))
    except ValueError as error:
        raise BadValue(f"is not understood: {error}") from None


def _tenor(table: DeskTable, text: str) -> str | float:
    if cells.orders_allowed(text):
        return table.day(text).isoformat()
    tenor = table.number(text) if cells.marks_allowed(text) else text
    try:
        require_tenor(tenor)
    except ValueError as error:
        raise BadValue(f"is not understood: {error}") from None
    return tenor
