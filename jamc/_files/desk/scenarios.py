"""A file of scenarios: each row moves some rows of the market."""

from typing import Any, Unpack

from jamc._files.desk.columns import AnyPath, ReadOptions, opened
from jamc._files.desk.market_columns import (
    KEY_COLUMNS,
    amount_of,
    find_columns,
    header_score,
    key_of,
    settle_conventions,
    share_of,
)
from jamc._files.errors import UnreadableFile
from jamc._files.tables.names import spellings
from jamc._portfolio.risk.shifts import KINDS, shift_from

_COLUMNS = spellings({"scenario": "", **KEY_COLUMNS, **dict.fromkeys(KINDS, "")})
# With no percent sign, a move of this size may be meant in percent, or in points of volatility.
_AMBIGUOUS_FROM = 1.0


def read_scenarios(path: AnyPath, **options: Unpack[ReadOptions]) -> list[dict[str, Any]]:
    """The rows of a file of scenarios, for `risk_report` or `pandas.DataFrame`.

    Each has a `scenario`, and the `name`, `field`, `tenor` and `strike` of the market's rows that it moves; a
    blank holds for all. It also has one of `shift`, which is added; `relative`, a share that is added; and
    `value`, which is set. The `options` are those of `read_market`.

    >>> import jamc, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "scenarios.csv")
    ...     _ = path.write_text("scenario,field,shift,relative\\ncrash,spot,,-20%\\ncrash,vol,0.1,")
    ...     rows = jamc.read_scenarios(path)
    >>> [(row["field"], row["shift"], row["relative"]) for row in rows]
    [('spot', None, -0.2), ('vol', 0.1, None)]
    """
    with opened(path, options, header_score(_COLUMNS)) as table:
        places = find_columns(table, _COLUMNS, "scenario", "field")
        settle_conventions(table, places, *KINDS)
        records = []
        for row in table.rows:
            record = {"scenario": row[1][places["scenario"]] or None, **key_of(table, row, places)}
            readers = {
                "shift": amount_of(table, record["field"], _AMBIGUOUS_FROM),
                "relative": share_of(table, _AMBIGUOUS_FROM),
                "value": amount_of(table, record["field"]),
            }
            record |= {kind: table.cell(row, places.get(kind), readers[kind]) for kind in KINDS}
            try:
                shift_from({column: cell for column, cell in record.items() if cell is not None})
            except ValueError as error:
                raise UnreadableFile(f"line {row[0]}: {error}") from None
            records.append(record)
    return records
