"""A file of market data: one number a row."""

from typing import Any, Unpack

from jamc._files.desk.columns import AnyPath, ReadOptions, opened
from jamc._files.desk.market_columns import (
    KEY_COLUMNS,
    amount_of,
    find_columns,
    header_score,
    key_of,
    settle_conventions,
)
from jamc._files.errors import UnreadableFile
from jamc._files.tables.names import spellings
from jamc._portfolio.risk.market_table import market_row

_COLUMNS = spellings({"date": "as of, as of date, day", **KEY_COLUMNS, "value": "quote", "currency": "ccy"})


def read_market(path: AnyPath, **options: Unpack[ReadOptions]) -> list[dict[str, Any]]:
    """The rows of a market file, for `market_on`, `risk_report` or `pandas.DataFrame`.

    Each has a `date`, `name`, `field`, `tenor`, `strike`, `value` and `currency`, with `None` for a blank.
    The file is CSV or xlsx, and needs only the columns `name`, `field` and `value`.

    Args:
        options: `encoding`, `delimiter`, `decimal`, `date_order` and `sheet` are as the command's flags, and
            are detected if they are left out. Remarks are appended to a list `notes`, or else are warnings.

    >>> import jamc, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "market.csv")
    ...     _ = path.write_text("name,field,tenor,value\\nUSD,rate,1Y,3.95%")
    ...     (row,) = jamc.read_market(path)
    >>> row["tenor"], row["value"]
    ('1Y', 0.0395)
    """
    with opened(path, options, header_score(_COLUMNS)) as table:
        places = find_columns(table, _COLUMNS, "name", "field", "value")
        settle_conventions(table, places, "value")
        records = []
        for row in table.rows:
            record = {"date": table.cell(row, places.get("date"), table.day), **key_of(table, row, places)}
            record["value"] = table.required(row, places["value"], amount_of(table, record["field"]))
            record["currency"] = table.cell(row, places.get("currency"), str)
            try:
                market_row({column: cell for column, cell in record.items() if cell is not None})
            except ValueError as error:
                raise UnreadableFile(f"line {row[0]}: {error}") from None
            records.append(record)
    return records
