"""A risk report as files."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from jamc._core.atomic import atomic_write
from jamc._files.errors import UnwritableFile
from jamc._files.reports.output import check_destination, table_as_csv, writing
from jamc._files.risk_report.tables import FILE_COLUMNS, as_json, file_tables
from jamc._portfolio.risk.report import RiskReport

__all__ = ["as_json", "check_report_path", "write_report"]

_SUFFIXES = (".json", ".csv", ".html", ".htm")


def write_report(report: RiskReport, path: str | os.PathLike[str]) -> None:
    """Save a risk report, for people to read or for programs. The suffix of `path` chooses the format.

    - `.html` is one page with plots, which needs no network, script or other file.
    - `.json` is an object of tables, each a list of rows. Beside the report's own there are `book`, whose one
      row has the dates, the currency and the value, and `notes`. A figure that is missing is `null`.
    - `.csv` has the trades, and each other table goes beside it: `report-flows.csv` for `report.csv`. Text
      that a spreadsheet would run as a formula gets a leading `'`.

    An earlier file is replaced all at once, and only when the whole report has been written.

    >>> import jamc, jax
    >>> def end_of_day():
    ...     book, market = jamc.read_book("book.toml"), jamc.read_market("market.csv")
    ...     report = jamc.risk_report(jax.random.key(0), book, market, jamc.read_fixings("closes.csv"))
    ...     jamc.write_report(report, "report.html")
    """
    check_report_path(path, ())
    contents = _contents(report, Path(path))
    with ExitStack() as drafts:  # No file takes its place until the last is written.
        for target, content in contents.items():
            drafts.enter_context(writing(target))
            file = drafts.enter_context(atomic_write(target))
            file.write(content)
            file.flush()


def check_report_path(path: str | os.PathLike[str], sources: Iterable[str | os.PathLike[str]]) -> None:
    """Raise `UnwritableFile` now, rather than after a long run, if the report cannot go to `path`.

    Nor may any of its files be one of the `sources` that it is made from.
    """
    suffix, sources = Path(path).suffix.lower(), list(sources)
    if suffix not in _SUFFIXES:
        raise UnwritableFile(f"{path}: give the report a name that ends in .html, .json or .csv")
    for target in _csv_paths(Path(path)).values() if suffix == ".csv" else [path]:
        check_destination(target, sources)


def _contents(report: RiskReport, path: Path) -> dict[Path, bytes]:
    suffix = path.suffix.lower()
    if suffix == ".json":
        return {path: as_json(report)}
    if suffix == ".csv":
        # An empty table is written too, or an earlier run's file would pass for this one's.
        tables = file_tables(report)
        return {
            file: table_as_csv(FILE_COLUMNS[name], tables[name]) for name, file in _csv_paths(path).items()
        }
    from jamc._files.risk_report.page import as_html  # Only a page needs jinja2.

    return {path: as_html(report)}


def _csv_paths(path: Path) -> dict[str, Path]:
    beside = {name: path.with_stem(f"{path.stem}-{name}") for name in FILE_COLUMNS if name != "trades"}
    return {"trades": path, **beside}
