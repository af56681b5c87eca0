"""The functions that a term sheet may call, and the checks on what they make."""

import dataclasses
import datetime
import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jamc._contracts.choices import Action, Choice, HolderChoice, IssuerChoice, Set
from jamc._contracts.clauses import Clause, HolderRight, IssuerRight, OnDefault, Pay, Redeem
from jamc._contracts.dated import date_fields
from jamc._contracts.exercise import American, Bermudan, European, Exercise
from jamc._contracts.expressions.accrued import Accrued
from jamc._contracts.expressions.algebra import Expression
from jamc._contracts.expressions.fixings import Fixing, Previous, Sum
from jamc._contracts.expressions.functions import exp, log, maximum, minimum, where
from jamc._contracts.expressions.history import Count, Ever
from jamc._contracts.expressions.variable import Variable
from jamc._contracts.observables.baskets import Basket, BestOf, GeometricBasket, OfSeveral, WorstOf
from jamc._contracts.observables.path_statistics import Average, GeometricAverage, Maximum, Minimum
from jamc._contracts.observables.rates import ForwardRate, OvernightRate, SwapRate
from jamc._contracts.observables.spot import Spot
from jamc._contracts.parts import MAX_DATES
from jamc._contracts.payoffs.barriers import KnockIn, KnockOut
from jamc._contracts.payoffs.puts_and_calls import Call, DigitalCall, DigitalPut, Put
from jamc._contracts.payoffs.ranges import Within
from jamc._contracts.payoffs.swaps import PayerSwap, ReceiverSwap
from jamc._core.checks import require_count
from jamc._core.names import nearest, require_name
from jamc._core.pytree import replaced
from jamc._files.desk.terms_values import MAX_ENTRIES, Budget, computed, described, numeric
from jamc._files.errors import quoted
from jamc._market.calendars import Tenor
from jamc._market.dates import Dates, day_of, schedule
from jamc._market.day_counts import accruals

# What a schedule costs, and an action on one date in the search for the levels of its variables.
_STEPS_IN_A_SCHEDULE, _STEPS_IN_AN_ACTION = 500, 40
_COMPARISONS_IN_A_STEP = 200
# The constructors check these fields themselves.
_TEXTS = ("name", "names", "currency", "operator")

CLASSES: tuple[type, ...] = (
    *(Pay, Redeem, HolderRight, IssuerRight, OnDefault, Set, HolderChoice, IssuerChoice, Action),
    *(American, Bermudan, European),
    *(Accrued, Count, Ever, Fixing, Previous, Sum, Variable),
    *(Spot, Basket, BestOf, GeometricBasket, WorstOf, Average, GeometricAverage, Maximum, Minimum),
    *(ForwardRate, OvernightRate, SwapRate),
    *(Call, Put, DigitalCall, DigitalPut, KnockIn, KnockOut, Within, PayerSwap, ReceiverSwap),
)


class Clauses(NamedTuple):
    """What `Contract(...)` makes in a term sheet: clauses with their names, which may be any text."""

    named: list[tuple[str | None, Clause]]


def _contract(*clauses: Any, **named: Any) -> Clauses:
    listed = [*((None, clause) for clause in clauses), *named.items()]
    for name, clause in listed:
        if not isinstance(clause, Clause):
            raise ValueError(f"Contract takes clauses, got {described(clause)}")
        if name is not None:
            require_name("the name of a clause", name)
    return Clauses(listed)


def _option(payoff: Any, exercise: Any) -> HolderRight:
    return HolderRight(payoff, exercise)


def _where(condition: Any, a: Any, b: Any) -> Any:
    """A plain truth, such as a product's switch, chooses at once."""
    return (a if condition else b) if isinstance(condition, bool) else where(condition, a, b)


def _maximum(first: Any, second: Any, *others: Any) -> Any:
    return maximum(*(numeric("maximum", x) for x in (first, second, *others)))


def _minimum(first: Any, second: Any, *others: Any) -> Any:
    return minimum(*(numeric("minimum", x) for x in (first, second, *others)))


def _abs(x: Any) -> Any:
    return abs(x) if isinstance(x, Expression) else computed(np.abs, numeric("abs", x))


def _len(entries: Any) -> int:
    if not isinstance(entries, list | dict | np.ndarray | Dates):
        raise ValueError(f"len takes dates, a list or a table, got {described(entries)}")
    return len(entries)


def _linspace(start: Any, stop: Any, num: Any) -> np.ndarray:
    require_count("the number of entries", num, 0, MAX_ENTRIES)
    for end in (start, stop):
        if not isinstance(end, int | float):
            raise ValueError(f"linspace goes from one number to another, got {described(end)}")
    return computed(lambda first, last, _: np.linspace(first, last, num), start, stop, np.empty(num))


def _clip(value: Any, /, min: Any = None, max: Any = None) -> Any:
    if isinstance(value := numeric(".clip", value), Expression):
        return value.clip(min, max)
    for limit, function in ((min, np.maximum), (max, np.minimum)):
        if isinstance(limit, Expression):
            raise ValueError("to bound a plain number by an expression, write maximum(a, b) or minimum(a, b)")
        value = value if limit is None else computed(function, value, numeric(".clip", limit))
    return value


def _shifted(dates: Any, /, by: Any) -> Any:
    if not isinstance(dates, Dates | list | datetime.date | str):
        raise ValueError(f".shifted moves dates, got {described(dates)}")
    moved = Dates(dates).shifted(by)
    return moved if isinstance(dates, Dates | list) else moved[0]


# A book's trades have few schedules between them, and can share each.
_kept_schedule = functools.lru_cache(maxsize=1024, typed=True)(schedule)


@functools.wraps(schedule)
def _schedule(*arguments: Any, **keywords: Any) -> Dates:
    for value in (*arguments, *keywords.values()):
        if not isinstance(value, datetime.date | str | int | float | None):
            raise ValueError(f"schedule takes single dates and texts, got {described(value)}")
    return _kept_schedule(*arguments, **keywords)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{cls.__name__: cls for cls in CLASSES},
    "exp": exp,
    "log": log,
    "maximum": _maximum,
    "minimum": _minimum,
    "where": _where,
    "Bermudan.at": Bermudan.at,
    "Contract": _contract,
    "Option": _option,
    "Dates": Dates,
    "schedule": _schedule,
    "accruals": accruals,
    "abs": _abs,
    "len": _len,
    "linspace": _linspace,
}
# Each takes the value first.
METHODS: dict[str, Callable[..., Any]] = {"clip": _clip, "shifted": _shifted}
# The place of the argument that names a calendar.
_CALENDAR_AT = {"Dates": 1, "schedule": 3}


def called(name: str, arguments: list[Any], keywords: dict[str, Any], budget: Budget) -> Any:
    function = FUNCTIONS.get(name) or METHODS[name]
    budget.spend_on([*arguments, *keywords.values()])
    if name in _CALENDAR_AT:
        calendar = keywords.get("calendar", next(iter(arguments[_CALENDAR_AT[name] :]), None))
        if isinstance(calendar, str):
            budget.use_calendar(calendar)
    if isinstance(function, type) and issubclass(function, OfSeveral):
        # It compares each name with every other.
        lists = (x for x in (*arguments, *keywords.values()) if isinstance(x, list | dict))
        budget.spend(sum(len(x) ** 2 for x in lists) // _COMPARISONS_IN_A_STEP)
    try:
        made = function(*arguments, **keywords)
    except (TypeError, AttributeError, OverflowError) as error:
        _require_signature(name, function, arguments, keywords)
        raise ValueError(f"{name} cannot take these arguments ({error})") from None
    if name == "schedule":
        budget.spend(_STEPS_IN_A_SCHEDULE)
    if isinstance(made, Expression | Clause | Action | Exercise):
        made = _checked(made, name)
    if isinstance(made, Choice) and not isinstance(dates := _listed_times(made), Dates):
        budget.spend(_STEPS_IN_AN_ACTION * len(made.actions) * np.size(dates))
    return made


def _listed_times(choice: Choice) -> Any:
    exercise = choice.exercise
    return (
        np.empty(exercise.dates) if isinstance(exercise, Bermudan | European) else vars(exercise).get("times")
    )


def _require_signature(name: str, function: Any, arguments: list[Any], keywords: dict[str, Any]) -> None:
    signature = inspect.signature(function)
    if function is not _contract:
        for keyword in keywords:
            if keyword not in signature.parameters:
                advice = nearest(keyword, signature.parameters)
                raise ValueError(f"{name} has no argument {quoted(keyword)}; {advice}")
    try:
        signature.bind(*arguments, **keywords)
    except TypeError as error:
        raise ValueError(f"{name}: {error}") from None


def _checked(node: Any, name: str) -> Any:
    """With its times as `Dates`. The constructors leave wrong kinds for later, when the place is lost."""
    dated, converted = date_fields(node), {}
    for field in dataclasses.fields(node):
        value, what = vars(node)[field.name], f"{field.name}= of {name}"
        if value is None and field.default is not dataclasses.MISSING:
            continue
        if field.name in ("dates", "window"):
            if isinstance(value, Expression):
                raise ValueError(f"{name} takes what it observes as on=")
            require_count(what, value, 1, MAX_DATES)
        elif field.name in ("lag", "notice") and isinstance(value, str):
            Tenor.of(what, value)
        elif field.name in dated:
            if field.name == "times" and isinstance(value, list | str | datetime.date):
                converted["times"] = Dates(value)
            else:
                _require_when(what, value, field.name, takes_exercise=isinstance(node, Clause))
        elif field.name == "sets":
            for entry in value.values():
                numeric(what, entry)
        elif field.metadata.get("static"):
            _require_setting(what, value, field)
        elif field.name != "actions":
            numeric(what, value)
    return replaced(node, **converted) if converted else node


def _require_when(what: str, value: Any, field: str, takes_exercise: bool) -> None:
    if isinstance(value, str | datetime.date):
        day_of(what, value)
    elif field == "times":
        if not (
            isinstance(value, Dates | np.ndarray | float) or (takes_exercise and isinstance(value, Exercise))
        ):
            raise ValueError(f"{what} must be dates, got {described(value)}")
    elif field != "exercise" and not isinstance(value, int | float):
        raise ValueError(f"{what} must be one date, got {described(value)}")


def _require_setting(what: str, value: Any, field: dataclasses.Field) -> None:
    if isinstance(field.default, bool):
        if not (isinstance(value, int | float) and value in (True, False)):
            raise ValueError(f"{what} must be True or False, got {described(value)}")
    elif field.name not in _TEXTS and not isinstance(value, int | float):
        raise ValueError(f"{what} must be a number, got {described(value)}")
