"""Rows as CSV that is safe in a spreadsheet, and where an output may be written."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from jamc._core.atomic import atomic_write
from jamc._files.errors import UnwritableFile, escaped
from jamc._files.reports.report import Report

# A spreadsheet may split a line at another separator than the comma, and then disregards our quotes.
# A dash after a comma or a space is left alone, since messages name flags such as --spot.
_BEFORE_A_FORMULA = re.compile(r'(?:^|(?<=[;|]))(?=[\s"]*[=+\-@＝＋－＠])|(?<=[,\s])(?="*[=+@＝＋＠])')


def check_output(path: str | os.PathLike[str], *, source: str | os.PathLike[str]) -> None:
    """Raise `UnwritableFile` now, rather than after a long run, if `path` is no place for the output."""
    check_destination(path, [source])


def check_destination(path: str | os.PathLike[str], sources: Iterable[str | os.PathLike[str]]) -> None:
    """As `check_output`, for an output that is made from any number of files."""
    target = Path(os.path.realpath(path))
    with writing(path):
        if target.exists() and any(os.path.exists(source) and target.samefile(source) for source in sources):
            cause = "is the input file; choose another name for the output"
        elif os.path.exists(path) and not target.is_file():
            cause = "is not a regular file"
        elif target.suffix.lower() in (".xlsx", ".xls"):
            cause = "the output is CSV; give it a name that ends in .csv"
        elif not target.parent.is_dir():
            cause = "its folder does not exist"
        elif not all(os.access(place, os.W_OK) for place in (target, target.parent) if place.exists()):
            cause = "is read-only, or its folder is"
        else:
            return
    raise UnwritableFile(f"{path}: {cause}")


def write_csv(report: Report, path: str | os.PathLike[str], *, source: str | os.PathLike[str]) -> None:
    """Write the report as UTF-8, all at once, and never over the `source` it was made from."""
    check_output(path, source=source)
    with writing(path), atomic_write(path) as file:
        file.write(as_csv(report))


def as_csv(report: Report) -> bytes:
    return table_as_csv(report.columns, report.entries)


def table_as_csv(columns: Sequence[str], entries: Iterable[Mapping[str, str | float | None]]) -> bytes:
    """A header, then a line for each entry. What an entry lacks is left empty."""
    rows = [columns, *([entry.get(name) for name in columns] for entry in entries)]
    return "".join(",".join(map(_cell, row)) + "\n" for row in rows).encode()


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn the system's errors into the user's."""
    try:
        yield
    except OSError as error:
        raise UnwritableFile(f"{path}: cannot be written ({error.strerror or error})") from error


def _cell(value: str | float | None) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        return f"{value + 0.0:.12g}"  # Adding zero drops the sign of -0.0.
    text = _BEFORE_A_FORMULA.sub("'", escaped(value))
    return '"' + text.replace('"', '""') + '"' if re.search('[,;|"]', text) else text
