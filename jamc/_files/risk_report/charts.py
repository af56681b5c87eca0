"""The shapes of the page's plots.

Places are percentages of a plot's width and height, from its top left. So a plot fills any window, while its
text keeps its size.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from jamc._files.risk_report import rounding
from jamc._files.risk_report.listing import Column, Listing

SHADES = 5  # Of each colour in a heat map. The style sheet has as many.


class Tick(NamedTuple):
    place: float
    label: str


class Box(NamedTuple):
    x: float
    y: float
    width: float
    height: float
    tone: str
    title: str = ""


class Point(NamedTuple):
    x: float
    y: float
    tone: str
    title: str


class Plot(NamedTuple):
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    zero: float
    boxes: Sequence[Box] = ()
    line: Sequence[Point] = ()
    levels: Sequence[Tick] = ()


class Bar(NamedTuple):
    """Lies in one row of a table. `anchor` is where a thin line joins it to the rows around it."""

    x: float
    width: float
    tone: str
    anchor: float


class Slot(NamedTuple):
    """One place along a plot of columns. Each of its columns is a height and a title."""

    label: str
    columns: Sequence[tuple[float, str]]


class Scale(NamedTuple):
    low: float
    high: float

    @classmethod
    def over(cls, values: Sequence[float], margin: float = 0.0) -> "Scale":
        """From zero or below, to zero or above."""
        low, high = min([0.0, *values]), max([0.0, *values])
        room = margin * (high - low) if high > low else 1.0
        return cls(low - room, high + room)

    def across(self, value: float) -> float:
        return round(100 * (value - self.low) / (self.high - self.low), 2)

    def down(self, value: float) -> float:
        return round(100 - self.across(value), 2)

    def ticks(self, most: int) -> list[Tick]:
        """At multiples of 1, 2 or 5 times a power of ten."""
        least = (self.high - self.low) / most
        power = 10.0 ** math.floor(math.log10(least))
        step = next(power * factor for factor in (1, 2, 5, 10, 20) if power * factor >= least)
        multiples = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [Tick(self.down(step * index), rounding.compact(step * index)) for index in multiples]


def tone_of(value: float | None) -> str:
    return "" if not value else "gain" if value > 0 else "loss"


def bars(column: Column, tone: str = "", extent: Sequence[float] = ()) -> list[Bar]:
    """One for each cell, from zero. The scale covers `extent` too, so that a small figure looks small."""
    return _bars([(0.0, cell.value or 0.0, tone or tone_of(cell.value)) for cell in column.cells], extent)


def bars_of_changes(table: Listing) -> dict[str, list[Bar]]:
    """By heading, for each column of gains and losses. Each has its own scale."""
    return {column.heading: bars(column) for column in table.columns if column.kind == "change"}


def waterfall(column: Column) -> list[Bar]:
    """Each bar starts where the one before it ends. The last cell is their total, and starts from zero."""
    spans, so_far = [], 0.0
    for cell in column.cells[:-1]:
        spans.append((so_far, so_far + (cell.value or 0.0), tone_of(cell.value)))
        so_far = spans[-1][1]
    return _bars([*spans, (0.0, so_far, "neutral")])


def shades(grid: Listing) -> list[list[str]]:
    """The class of each cell of a heat map. Gains and losses share one scale."""
    largest = max(abs(cell.value or 0.0) for row in grid.rows for cell in row)

    def shade(value: float | None) -> str:
        depth = round(SHADES * math.sqrt(abs(value) / largest)) if value else 0
        return f"{tone_of(value)}-{depth}" if depth else ""

    return [[shade(cell.value) for cell in row] for row in grid.rows]


def columns(slots: Sequence[Slot], levels: Sequence[tuple[float, str]] = (), most_labels: int = 5) -> Plot:
    """Gains above the axis and losses below it, with a line across at each of `levels`."""
    heights = [height for slot in slots for height, _ in slot.columns]
    scale, pitch = Scale.over([*heights, *(level for level, _ in levels)], margin=0.08), 100 / len(slots)
    width = min(0.76 * pitch, 8.0)
    boxes = []
    for index, slot in enumerate(slots):
        for height, title in slot.columns:
            top, bottom = sorted((scale.down(height), scale.down(0.0)))
            left = (index + 0.5) * pitch - width / 2
            boxes.append(
                Box(round(left, 3), top, round(width, 3), round(bottom - top, 2), tone_of(height), title)
            )
    # A label stands at the first slot that has it, as a month's does at its first day.
    firsts = [index for index, slot in enumerate(slots) if not index or slot.label != slots[index - 1].label]
    labelled = firsts[:: math.ceil(len(firsts) / most_labels)]
    x_ticks = [Tick(round((index + 0.5) * pitch, 2), slots[index].label) for index in labelled]
    lines = [Tick(scale.down(level), label) for level, label in levels]
    return Plot(x_ticks, scale.ticks(6), scale.down(0.0), boxes=boxes, levels=lines)


def curve(points: Sequence[tuple[float, float, str]]) -> Plot:
    """A line through points, each a shift, the change in value and a title."""
    across = Scale.over([shift for shift, _, _ in points], margin=0.04)
    scale = Scale.over([change for _, change, _ in points], margin=0.1)
    line = [Point(across.across(x), scale.down(y), tone_of(y), title) for x, y, title in sorted(points)]
    ends = sorted({min(points)[0], 0.0, max(points)[0]})
    x_ticks = [Tick(across.across(shift), rounding.shift(shift)) for shift in ends]
    return Plot(x_ticks, scale.ticks(5), scale.down(0.0), line=line)


def _bars(spans: Sequence[tuple[float, float, str]], extent: Sequence[float] = ()) -> list[Bar]:
    scale = Scale.over([*extent, *(end for _, end, _ in spans)], margin=0.01)
    places = ((scale.across(start), scale.across(end), tone) for start, end, tone in spans)
    return [Bar(min(start, end), round(abs(end - start), 2), tone, start) for start, end, tone in places]
