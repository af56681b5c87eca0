"""What a term sheet computes with, the arithmetic on it, and the limits on both.

A value is `None`, a truth, a number, a text, a date, `Dates`, a flat list, a table by name, an array of
numbers, or one of jamc's expressions, exercise schedules, actions and clauses.
"""

import ast
import datetime
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from jamc._contracts.choices import Action
from jamc._contracts.clauses import Clause
from jamc._contracts.exercise import Exercise
from jamc._contracts.expressions.algebra import MAX_NESTING, MAX_PARTS, Condition, Expression
from jamc._files.errors import quoted
from jamc._market.dates import MAX_TIMES, Dates

MAX_CHARACTERS = 500_000
# Of the syntax tree, in which a level of an expression takes one or two.
MAX_DEPTH = 100
MAX_TEXT = 200
MAX_ENTRIES = MAX_TIMES
# In all the lists of one expression or clause, each counted as often as it is used.
MAX_TOTAL_ENTRIES = 500_000
# A step is a node of the syntax tree, or an entry of a list: some microseconds.
MAX_STEPS = 200_000
# Each takes a good part of a second to list its holidays.
MAX_CALENDARS = 12

# An operator goes through all the parts of its operands, and NumPy through many entries at once.
_STEPS_IN_A_PART, _ENTRIES_IN_A_STEP = 4, 64
_LARGEST_WHOLE = 2**53

OPERATORS: dict[type, tuple[str, Callable[..., Any]]] = {
    ast.Add: ("+", operator.add),
    ast.Sub: ("-", operator.sub),
    ast.Mult: ("*", operator.mul),
    ast.Div: ("/", operator.truediv),
    ast.FloorDiv: ("//", operator.floordiv),
    ast.Mod: ("%", operator.mod),
    ast.Pow: ("**", operator.pow),
    ast.USub: ("-", operator.neg),
    ast.UAdd: ("+", lambda x: x),
    ast.Lt: ("<", operator.lt),
    ast.LtE: ("<=", operator.le),
    ast.Gt: (">", operator.gt),
    ast.GtE: (">=", operator.ge),
    ast.Eq: ("==", operator.eq),
    ast.NotEq: ("!=", operator.ne),
    ast.BitAnd: ("&", operator.and_),
    ast.BitOr: ("|", operator.or_),
    ast.Invert: ("~", operator.invert),
}


class Size(NamedTuple):
    """A value written out in full, with each part counted as often as it is used."""

    parts: int = 0
    depth: int = 0
    entries: int = 0


class Budget:
    """The work that one reading of a term sheet may still do."""

    def __init__(self) -> None:
        self._steps = MAX_STEPS
        self._calendars: set[str] = set()
        # With each node, so that its `id` is not reused.
        self._sizes: dict[int, tuple[Any, Size]] = {}

    def spend(self, steps: int) -> None:
        self._steps -= steps
        if self._steps < 0:
            raise ValueError(f"the terms take more work than the limit of {MAX_STEPS:,} steps")

    def spend_on(self, values: Iterable[Any]) -> None:
        """For going through all that is in them."""
        size = self._total(values)
        if size.entries > MAX_TOTAL_ENTRIES:
            raise ValueError(f"this has more numbers and dates than the limit of {MAX_TOTAL_ENTRIES:,}")
        self.spend(_STEPS_IN_A_PART * size.parts + size.entries // _ENTRIES_IN_A_STEP)

    def use_calendar(self, name: str) -> None:
        self._calendars.add(name)
        if sum(1 + used.count("+") for used in self._calendars) > MAX_CALENDARS:
            raise ValueError(f"the terms name more calendars than the limit of {MAX_CALENDARS}")

    def check_size(self, expression: Expression) -> None:
        """Payoffs, statistics and `==` do not check their own, and `x = Call(x, on=x)` doubles it."""
        parts, depth, _ = self._size(expression)
        if parts > MAX_PARTS or depth > MAX_NESTING + 1:
            raise ValueError(f"an expression may have {MAX_PARTS} parts, nested {MAX_NESTING} deep")

    def _size(self, value: Any) -> Size:
        if isinstance(value, np.ndarray | Dates):
            return Size(entries=len(value))
        if isinstance(value, list | tuple | dict):
            self.spend(len(value))
            return self._total(value.values() if isinstance(value, dict) else value)
        if not isinstance(value, Expression | Clause | Action | Exercise):
            return Size()
        if id(value) not in self._sizes:
            parts, depth, entries = self._total(vars(value).values())
            self._sizes[id(value)] = value, Size(parts + 1, depth + 1, entries)
        return self._sizes[id(value)][1]

    def _total(self, values: Iterable[Any]) -> Size:
        parts = depth = entries = 0
        for value in values:
            if not (value is None or isinstance(value, float | int | str)):
                size = self._size(value)
                parts, depth, entries = parts + size.parts, max(depth, size.depth), entries + size.entries
        return Size(parts, depth, entries)


def checked_number(number: float) -> float:
    """A whole number stays one while a float could hold it exactly, so that none grows without end."""
    try:
        if math.isfinite(number):
            return number if abs(number) <= _LARGEST_WHOLE else float(number)
    except OverflowError:
        pass
    raise _no_number()


def checked_text(text: str) -> str:
    if len(text) > MAX_TEXT:
        raise ValueError(f"a text may have {MAX_TEXT} characters, got {len(text):,}")
    return text


def check_length(length: int) -> None:
    if length > MAX_ENTRIES:
        raise ValueError(f"a list may have {MAX_ENTRIES:,} entries, got {length:,}")


def described(value: Any) -> str:
    """For a message. It is short, whatever the value."""
    if isinstance(value, str):
        return f"the text {quoted(value)}"
    if isinstance(value, datetime.date):
        return f"the date {value}"
    if value is None or isinstance(value, int | float):
        return repr(value)
    if isinstance(value, list | np.ndarray):
        odd = next((x for x in value if not isinstance(x, int | float)), None)
        return "a list" if odd is None else f"a list with {described(odd)}"
    kinds: dict[Any, str] = {
        Dates: "dates",
        dict: "a table",
        Condition: "a condition",
        Expression: "an expression",
        Clause: "a clause",
        Action: "an Action",
        Exercise: "an exercise schedule",
    }
    return next((text for kind, text in kinds.items() if isinstance(value, kind)), "something else")


def numeric(what: str, value: Any) -> Any:
    """A number, an array or an expression, for an operand of `what`."""
    if isinstance(value, int | float | np.ndarray | Expression):
        return value
    if isinstance(value, list) and all(isinstance(x, int | float) for x in value):
        return np.array(value, float)
    remedy = ""
    if isinstance(value, Dates | datetime.date):
        remedy = "; move dates with .shifted('2B'), and join them as [start, *dates]"
    raise ValueError(f"{what} takes numbers and expressions, got {described(value)}{remedy}")


def operated(kind: type, *operands: Any) -> Any:
    """What an operator of the syntax tree gives. On lists it goes entry by entry."""
    sign, function = OPERATORS[kind]
    if sign in "&|~":
        for operand in operands:
            if not isinstance(operand, Condition):
                raise ValueError(
                    f"{sign} takes conditions, got {described(operand)}; "
                    "bracket each, as in (a > 1) & (b > 1)"
                )
        return function(*operands)
    if sign in ("==", "!=") and all(isinstance(x, str) for x in operands):
        return function(*operands)
    values = [numeric(sign, x) for x in operands]
    if any(isinstance(x, Expression) for x in values):
        if sign in ("//", "%"):
            raise ValueError(f"{sign} takes plain numbers, got an expression")
        return function(*values)
    return computed(function, *values)


def computed(function: Callable[..., Any], *values: Any) -> Any:
    """Of plain numbers and arrays."""
    if len(lengths := {len(x) for x in values if isinstance(x, np.ndarray)}) > 1:
        raise ValueError(
            f"arithmetic on lists goes entry by entry, and these have {min(lengths)} and {max(lengths)}; "
            "to join lists write [*a, *b]"
        )
    # In floats first, which overflow at once where whole numbers would take hours.
    with np.errstate(all="ignore"):
        result = np.asarray(function(*(np.asarray(x, float) for x in values)))
    if not np.isfinite(result).all():
        raise _no_number()
    if lengths:
        return result.astype(float)
    is_whole = all(isinstance(x, int) for x in values) and function is not operator.truediv
    number = result.item()
    return checked_number(int(number)) if is_whole and type(number) is float and not number % 1 else number


def _no_number() -> ValueError:
    return ValueError("this number is undefined, or larger than the limit of 1.8e308")
