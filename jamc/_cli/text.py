"""The bytes of a delimited text file to rows of cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress

from jamc._cli.errors import UnreadableFile, quoted

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# UTF-8 is shown too, because the file may be UTF-8 but for one stray byte.
_LIKELY_ENCODINGS = ("cp1252", "cp1250", "cp1251", "cp932", "gbk", "cp949", "utf-8")
# Latin scripts put an accent or two among ASCII letters; other scripts fill whole words with high bytes.
_OTHER_SCRIPT = re.compile(rb"(?<![0-9A-Za-z])[\x80-\xff]{2}")
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x19]")


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """The file's text, by its byte-order mark, else by `encoding`, else by what the bytes allow."""
    encoding = _marked_encoding(data) or encoding or _unmarked_utf16(data)
    try:
        return data.decode(encoding or "utf-8").removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        offset = error.start
    if encoding is not None:
        line = _line_number(data[:offset].decode(encoding, "replace"))
        raise UnreadableFile(f"line {line} is not valid {encoding}; save the file again, or see --encoding")
    if _CONTROL_BYTES.search(data, 0, 1024):
        raise UnreadableFile("is neither text nor an xlsx workbook")
    return _decode_code_page(data, offset, notes)


def split(text: str, delimiter: str, *, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line number and cells. Without `strict`, an open quote swallows the later rows."""
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise UnreadableFile(f"line {line} has a stray quote or an overlong cell ({error})") from None


def _marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    """Headings are ASCII, so in UTF-16 every other byte of them is zero."""
    even, odd = data[0:256:2], data[1:256:2]
    for name, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None


def _decode_code_page(data: bytes, offset: int, notes: list[str]) -> str:
    """Accept Latin text that the Western and Central European pages read alike; ask about the rest."""
    where = f"line {_line_number(data[:offset].decode())} is not UTF-8"
    cell = re.split(rb"[,;\t\r\n]", data[:offset][-20:])[-1]
    cell += re.split(rb"[,;\t\r\n]", data[offset : offset + 40])[0]
    with suppress(UnicodeDecodeError):
        text = data.decode("cp1252")
        if text == data.decode("cp1250") and not _OTHER_SCRIPT.search(data):
            sample = quoted(cell.decode("cp1252"))
            notes.append(f"{where}: read as cp1252, which gives {sample}; --encoding names another")
            return text
    readings = (f"{quoted(cell.decode(page, 'replace'))} in {page}" for page in _LIKELY_ENCODINGS)
    raise UnreadableFile(
        f"{where}, and the code page is ambiguous: it reads {', '.join(readings)}. "
        "Name the right one with --encoding, or retype that cell and save the file as UTF-8"
    )


def _line_number(text_before: str) -> int:
    return 1 + text_before.count("\n") + text_before.count("\r") - text_before.count("\r\n")
