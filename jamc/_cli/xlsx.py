"""The bytes of an xlsx workbook to rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from typing import Any

from jamc._cli import limits
from jamc._cli.cells import StoredNumber
from jamc._cli.errors import UnreadableFile

Rows = Iterator[tuple[int, list[str]]]


@contextmanager
def open_sheets(data: bytes, *, hidden: bool) -> Iterator[dict[str, Rows]]:
    """Each sheet's rows by its name. They are parsed on demand, so read them inside the block."""
    try:
        import openpyxl
    except ImportError:
        raise UnreadableFile(
            "reading xlsx needs openpyxl: run pip install 'jamc[xlsx]', or save the sheet as CSV"
        ) from None
    try:
        has_formulas = _inspect(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions, never values.
            results = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True) if has_formulas else None
            yield {
                sheet.title: _rows(sheet, formulas[sheet.title] if formulas else None)
                for sheet in results.worksheets
                if hidden or sheet.sheet_state == "visible"
            }
    except UnreadableFile:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise UnreadableFile(f"is damaged, or is not an xlsx workbook ({error})") from error


def _inspect(data: bytes) -> bool:
    """Refuse a workbook past the limits before the slow parse, and say whether it holds formulas."""
    has_formulas = False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never gives more than the declared sizes, so they can be trusted.
        if sum(member.file_size for member in archive.infolist()) > limits.MAX_UNPACKED_BYTES:
            limit = limits.MAX_UNPACKED_BYTES // limits.MEGABYTE
            raise UnreadableFile(f"unpacks to more than the limit of {limit} MB; save the one sheet as CSV")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                xml = archive.read(name)
                filled = sum(b"v>" in row or b"is>" in row for row in xml.split(b"row>", limits.MAX_LINES))
                limits.check_rows(filled, allowance=limits.MAX_ROWS_ABOVE_HEADER + 1)
                has_formulas |= b"</f>" in xml or b":f>" in xml
    return has_formulas


def _rows(results: Any, formulas: Any) -> Rows:
    results.reset_dimensions()  # Some programs declare a wrong size, which would cut rows off.
    if formulas is not None:
        formulas.reset_dimensions()
        formula_rows = formulas.iter_rows(values_only=True)
    for line, row in enumerate(results.iter_rows(), 1):
        texts = [_text(cell) for cell in row]
        if formulas is not None:
            # A formula that was never calculated must not pass for an empty cell.
            for index, formula in enumerate(next(formula_rows)):
                if formula is not None and row[index].value is None and row[index].data_type == "n":
                    texts[index] = formula if isinstance(formula, str) else "=..."
        while texts and not texts[-1]:
            texts.pop()
        yield line, texts


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and not isinstance(value, bool):
        # A quoted or escaped percent sign is only a label, and does not scale the number.
        if "%" in re.sub(r'"[^"]*"|[\\_].', "", cell.number_format):
            return StoredNumber(f"{Decimal(repr(value)).scaleb(2):f}%")
        return StoredNumber(f"{value}%" if re.search(r'%"|\\%', cell.number_format) else value)
    return str(value)
