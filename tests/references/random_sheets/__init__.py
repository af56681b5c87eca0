"""Random term sheets as plain data, and what the manual says they are worth.

Dates are whole numbers of half months from today. A seasoned trade has negative ones, and a made-up close on
each. The reader takes those as the start of every path, so it knows nothing of `past`.
"""

from .draw import draw_sheet, draw_sheet_with_rights
from .quadrature import value_with_rights
from .reader import clause_payoffs, simulate
from .source import dated_source_of, source_of
from .terms import PER_YEAR

__all__ = [
    "PER_YEAR",
    "clause_payoffs",
    "dated_source_of",
    "draw_sheet",
    "draw_sheet_with_rights",
    "simulate",
    "source_of",
    "value_with_rights",
]
