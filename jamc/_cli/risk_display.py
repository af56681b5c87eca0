"""A risk report as a summary for the terminal."""

import sys
from collections.abc import Iterator, Sequence
from typing import TextIO

from wcwidth import wcswidth

from jamc._cli.display import aligned, columns_that_fit, printable, shortened, terminal_width, wrapped
from jamc._files.risk_report import summary
from jamc._files.risk_report.desk_units import cross_gammas, other_sensitivities
from jamc._files.risk_report.listing import Column, Listing, and_more, clipped
from jamc._files.risk_report.tables import with_plain_cells
from jamc._portfolio.risk.report import RiskReport

_MOST_TRADES, _MOST_ROWS, _MOST_FLOWS = 15, 8, 5
_WIDEST_LINE, _WIDEST_NAME, _NARROWEST_NAME, _LONGEST_REMARK = 120, 32, 8, 600


def print_report(report: RiskReport, stream: TextIO | None = None) -> None:
    """Print the book's main figures. Of a long table it shows the largest rows, and counts the rest."""
    screen = _Screen(stream or sys.stdout)
    print("\n\n".join(filter(None, _sections(with_plain_cells(report), screen))), file=screen.stream)


class _Screen:
    """Makes text safe for a stream, and fits it to the width."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream
        self.width = min(terminal_width(stream), _WIDEST_LINE)

    def lines(self, *texts: str) -> str:
        safe = (printable(clipped(text, _LONGEST_REMARK), self.stream) for text in texts if text)
        return "\n".join(line for text in safe for line in wrapped(text, self.width))

    def remarks(self, title: str, texts: Sequence[str], noun: str, limit: int = _MOST_TRADES) -> str:
        more = and_more(len(texts) - limit, f"more {noun}")
        return self.lines(title, *(f"- {text}" for text in texts[:limit]), more) if texts else ""

    def table(self, title: str, listing: Listing) -> str:
        """One that is too wide comes in several parts, each after the first column."""
        if not listing:
            return ""
        texts = [self._texts(column) for column in listing.columns]
        parts = []
        for group in columns_that_fit([max(map(wcswidth, column)) for column in texts], self.width):
            header, *rows = zip(*(texts[index] for index in group), strict=True)
            blocks = [[header], rows[:-1], rows[-1:]] if listing.has_total else [[header], rows]
            parts.append(aligned(blocks, [listing.columns[index].is_text for index in group]))
        return "\n".join(filter(None, (self.lines(title), "\n\n".join(parts), self.lines(listing.more))))

    def _texts(self, column: Column) -> list[str]:
        room = min(max(self.width // 3, _NARROWEST_NAME), _WIDEST_NAME)
        texts = [printable(cell.text, self.stream) for cell in column.cells]
        return [column.heading, *(shortened(text, room) if column.is_text else text for text in texts)]


def _sections(report: RiskReport, screen: _Screen) -> Iterator[str]:
    title = f"Risk on {report.as_of}, in {report.currency}. {summary.census(report)}."
    yield screen.lines(title, *map(_headline, summary.headlines(report)))
    yield screen.table("", summary.trades(report, _MOST_TRADES, brief=True))
    yield screen.table("Net risk by name", summary.greeks(report.net_risk, report.net_gamma, _MOST_ROWS))
    others = other_sensitivities(report.net_risk) + cross_gammas(report.net_risk, report.net_gamma)
    yield screen.table("Other net risk", summary.sensitivities(others, _MOST_ROWS))
    yield screen.table(f"Change since {report.since}", summary.explained(report.net_explain))
    ladder = summary.spot_and_vol_ladder(report)
    yield screen.table("All spots and volatilities move (currencies only if there is nothing else)", ladder)
    yield screen.table("One spot moves", summary.spot_ladder(report, _MOST_ROWS))
    yield screen.table("Scenarios", summary.scenarios(report, _MOST_ROWS))
    yield screen.table("Losses over one day", summary.value_at_risk(report))
    yield screen.table("Next cash flows", summary.next_flows(report, _MOST_FLOWS))
    # What must be acted on comes last, where it stays in view.
    endings = [summary.note_of(trade) for trade in report.trades if trade["note"] and trade["ended"]]
    yield screen.remarks("Notes", summary.notes(report) + endings, "note")
    reasons = [summary.note_of(trade) for trade in report.bad_trades]
    yield screen.remarks("Bad trades, which every total leaves out", reasons, "bad trade")


def _headline(headline: summary.Headline) -> str:
    error = f" +- {headline.figure.error}" * bool(headline.figure.error)
    return f"{headline.label}: {headline.figure.text}{error}" + f" ({headline.detail})" * bool(
        headline.detail
    )
