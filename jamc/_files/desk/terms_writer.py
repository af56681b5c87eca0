"""A `Contract` as the text of a term sheet, which reads back equal."""

import dataclasses
import datetime
import inspect
import keyword
import math
import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jamc._contracts.choices import Action, Choice
from jamc._contracts.contract import Contract
from jamc._contracts.dated import with_dates
from jamc._contracts.exercise import ListedDates
from jamc._contracts.expressions.algebra import (
    Arithmetic,
    Clip,
    Comparison,
    Equal,
    Expression,
    Junction,
    Not,
    Unequal,
)
from jamc._contracts.expressions.delay import Delay
from jamc._contracts.expressions.functions import Function, Where
from jamc._contracts.expressions.variable import Variable
from jamc._contracts.observables.baskets import OfSeveral
from jamc._contracts.observables.spot import Spot
from jamc._contracts.past import UNSTATED
from jamc._contracts.payoffs.formula import Payoff
from jamc._core.checks import is_traced
from jamc._files.desk.terms import contract_of
from jamc._files.desk.terms_syntax import parse_terms
from jamc._files.desk.terms_vocabulary import CLASSES, FUNCTIONS
from jamc._market.dates import Dates

# How tightly a phrase holds together, as Python has it.
_COMPARISON, _JUNCTION, _SUM, _PRODUCT, _PREFIX, _POWER, _ATOM = range(7)
_BINDINGS = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "**": _POWER}
# A phrase of this length gets a name if it is used twice, and of the second length even if it is not.
_WORTH_A_NAME, _TOO_LONG = 12, 70
_LINE = 100
_SCHEDULE = re.compile(r"(schedule\([^()]*\))(.*)")
_SCHEDULE_NAMES = {
    "1B": "daily",
    "1W": "weeks",
    "1M": "months",
    "3M": "quarters",
    "6M": "halves",
    "1Y": "years",
}
_STEMS = {"WorstOf": "worst", "BestOf": "best", "Ever": "touched", "Sum": "total", "Dates": "dates"}
_OPERATORS = (Arithmetic, Clip, Comparison, Equal, Junction, Not, Unequal, Function, Where)


@dataclasses.dataclass(frozen=True, eq=False)
class _Phrase:
    """Text, among which are other phrases. Those that read alike are one object.

    Attributes:
        stem: What it is called if it gets a name. With none, it never does.
    """

    pieces: tuple["str | _Operand", ...]
    binding: int
    stem: str | None


class _Operand(NamedTuple):
    """A phrase in a place where it needs brackets unless it binds so tightly."""

    phrase: _Phrase
    binding: int = _COMPARISON


def terms_text(contract: Contract, reserved: Collection[str] = ()) -> str:
    """It assigns none of the `reserved` names. A `ValueError` says why there is no such text."""
    phrases = _Phrases()
    clauses = [phrases.of(with_dates(clause)) for clause in contract.clauses]
    names = contract.names or (None,) * len(clauses)
    text = "".join(f"{line}\n" for line in _Page(clauses, names, reserved).lines)
    if contract_of(parse_terms(text), {}) != contract:
        raise ValueError("its terms would not read back as the same contract")
    return text


class _Phrases:
    """Turns nodes into phrases."""

    def __init__(self) -> None:
        self._made: dict[tuple[Any, ...], _Phrase] = {}

    def of(self, node: Any) -> _Phrase:
        if isinstance(node, _Phrase):
            return node
        if type(node) in _OPERATORS:
            return self._operator(node)
        if type(node) in CLASSES or type(node) is ListedDates:
            return self._constructor(node)
        if type(node) is Delay:
            return self.of(node.years)
        if isinstance(node, Dates):
            return self._dates(node)
        if isinstance(node, datetime.date):
            # One from a schedule keeps the calendar by which a lag counts.
            is_bare = getattr(node, "calendar", None) is None
            return self.of(node.isoformat()) if is_bare else self._phrase([self._at(Dates([node])), "[0]"])
        if isinstance(node, dict):
            entries = ([_string(key), ": ", self._at(x)] for key, x in node.items())
            return self._phrase(["{", *_joined(entries), "}"])
        if isinstance(node, str):
            return self._phrase([_string(node)])
        if node is None or isinstance(node, bool):
            return self._phrase([repr(node)])
        if type(node) is tuple and all(isinstance(x, str) for x in node):
            return self._phrase([f"[{', '.join(map(_string, node))}]"])
        return self._numbers(node)

    def _phrase(self, pieces: Iterable[Any], binding: int = _ATOM, stem: str | None = None) -> _Phrase:
        pieces = tuple(pieces)
        return self._made.setdefault(pieces, _Phrase(pieces, binding, stem))

    def _at(self, node: Any, binding: int = _COMPARISON) -> _Operand:
        return _Operand(self.of(node), binding)

    def _call(
        self, name: str, arguments: Iterable[Any], keywords: dict[str, Any], stem: str | None
    ) -> _Phrase:
        given: list[list[Any]] = [[self._at(x)] for x in arguments]
        given += [[f"{field}=", self._at(x)] for field, x in keywords.items()]
        return self._phrase([f"{name}(", *_joined(given), ")"], stem=stem)

    def _numbers(self, node: Any) -> _Phrase:
        if isinstance(node, Payoff):
            raise ValueError("Payoff(fn) holds a function, which a file cannot; write it as an expression")
        if is_traced(node):
            raise ValueError("it holds a traced number; write the book outside jit, grad and vmap")
        if (
            not isinstance(node, int | float)
            and getattr(getattr(node, "dtype", None), "kind", "O") not in "biuf"
        ):
            raise ValueError(
                f"a file holds only jamc's own clauses and expressions, got {type(node).__name__}"
            )
        if (numbers := np.asarray(node, float)).ndim > 1:
            raise ValueError("it holds numbers with several axes, as a batch of contracts does")
        text = ", ".join(map(_number, numbers.ravel().tolist()))
        if numbers.ndim:
            return self._phrase([f"[{text}]"], stem="numbers")
        return self._phrase([text], _PREFIX if text.startswith("-") else _ATOM)

    def _dates(self, dates: Dates) -> _Phrase:
        if (spelt := _SCHEDULE.fullmatch(repr(dates))) and (every := re.search("every='(.*?)'", spelt[1])):
            stem = _SCHEDULE_NAMES.get(every[1].upper(), "dates")
            whole = self._phrase([spelt[1].replace("'", '"')], stem=stem)
            return self._phrase([_Operand(whole), spelt[2].replace("'", '"')]) if spelt[2] else whole
        listed = ", ".join(f'"{day}"' for day in dates.to_numpy())
        calendar = "" if dates.calendar is None else f", calendar={_string(dates.calendar)}"
        return self._phrase([f"Dates([{listed}]{calendar})"], stem="dates")

    def _operator(self, node: Any) -> _Phrase:
        match node:
            case Unequal(condition=equal):
                return self._infix(equal.left.left, "!=", equal.left.right, _COMPARISON, "condition")
            case Equal(left=at_least):
                return self._infix(at_least.left, "==", at_least.right, _COMPARISON, "condition")
            case Comparison():
                return self._infix(node.left, node.operator, node.right, _COMPARISON, "condition")
            case Junction():
                return self._infix(node.left, node.operator, node.right, _JUNCTION, "condition")
            case Not():
                return self._phrase(["~", self._at(node.condition, _POWER)], _PREFIX, "condition")
            case Arithmetic(left=float(-1.0), operator="*"):
                return self._negated(node.right)
            case Arithmetic():
                return self._infix(node.left, node.operator, node.right, _BINDINGS[node.operator], "amount")
            case Function():
                return self._call(node.operator, [node.argument], {}, "amount")
            case Where():
                return self._call("where", [node.condition, node.if_true, node.if_false], {}, "amount")
        return self._clip(node)

    def _infix(self, left: Any, sign: str, right: Any, binding: int, stem: str) -> _Phrase:
        # Sums and products lean left. Comparisons would chain, and & and | are clearer in brackets.
        on_left = binding if binding in (_SUM, _PRODUCT) else binding + 1
        return self._phrase(
            [self._at(left, on_left), f" {sign} ", self._at(right, binding + 1)], binding, stem
        )

    def _negated(self, node: Any) -> _Phrase:
        return self._phrase(["-", self._at(node, _POWER)], _PREFIX, "amount")

    def _clip(self, node: Clip) -> _Phrase:
        limits = {name: self.of(x) for name, x in (("min", node.min), ("max", node.max)) if x is not None}
        value = self.of(node.value)
        if not isinstance(node.value, Expression):
            name = "maximum" if "min" in limits else "minimum"
            return self._call(name, [*limits.values(), value], {}, "amount")
        if limits == {"min": self._negated(value)}:
            return self._call("abs", [value], {}, "amount")
        given = _joined([f"{name}=", _Operand(x)] for name, x in limits.items())
        return self._phrase([_Operand(value, _ATOM), ".clip(", *given, ")"], stem="amount")

    def _constructor(self, node: Any) -> _Phrase:
        name = "Bermudan.at" if type(node) is ListedDates else type(node).__name__
        fields = dict(vars(node))
        if isinstance(node, OfSeveral) and node.names is not None:
            for field in fields.keys() & {"weights", "reference"}:
                if not is_traced(fields[field]) and np.shape(fields[field]) == (len(node.names),):
                    fields |= {field: dict(zip(node.names, fields[field], strict=True)), "names": None}
        if isinstance(node, Action):
            fields |= {"amount": 0 if node.amount is None else node.amount, "sets": node.sets or None}
        arguments, keywords = [], {}
        for field, parameter in inspect.signature(FUNCTIONS[name]).parameters.items():
            value, default = fields[field], parameter.default
            if isinstance(node, Choice) and field == "actions":
                arguments += value
            elif default is inspect.Parameter.empty:
                arguments.append(value)
            elif self._is_given(value, default):
                if (type(node), field) in ((Spot, "name"), (Variable, "start"), (Action, "amount")):
                    arguments.append(value)
                else:
                    keywords[field] = value
        return self._call(name, arguments, keywords, _stem(node))

    def _is_given(self, value: Any, default: Any) -> bool:
        # `past=False` silences a warning that the default gives.
        if default is UNSTATED:
            return value is not UNSTATED
        return self.of(value) is not self.of(np.empty(0) if isinstance(default, tuple) else default)


def _stem(node: Any) -> str | None:
    if not isinstance(node, Expression | Action):
        return None
    own = node.name if isinstance(node, Spot | Variable) else None
    if isinstance(own, str) and own.isascii() and _is_plain_name(own.lower()):
        return own.lower()
    name = type(node).__name__
    return _STEMS.get(name) or re.sub("(?<=[a-z])(?=[A-Z])", "_", name).lower()


class _Page:
    """The lines of a term sheet. A phrase gets its name just before the first line that uses it."""

    def __init__(
        self, clauses: list[_Phrase], names: Iterable[str | None], reserved: Collection[str]
    ) -> None:
        self.lines: list[str] = []
        self._names: dict[_Phrase, str] = {}
        self._uses: Counter[_Phrase] = Counter()
        named = list(zip(names, clauses, strict=True))
        self._taken = {*reserved, *FUNCTIONS, *(name for name, _ in named)}
        for clause in clauses:
            self._count(clause)
        for name, clause in named:
            text = self._written_out(clause)
            if name is None:
                self.lines.append(text)
            elif _is_plain_name(name) and name not in reserved:
                self.lines.append(f"{name} = {text}")
            else:
                self.lines.append(f"Contract(**{{{_string(name)}: {text}}})")

    def _count(self, phrase: _Phrase) -> None:
        for piece in phrase.pieces:
            if isinstance(piece, _Operand):
                self._uses[piece.phrase] += 1
                # One that can have a name is written once.
                if self._uses[piece.phrase] == 1 or piece.phrase.stem is None:
                    self._count(piece.phrase)

    def _written_out(self, phrase: _Phrase) -> str:
        return "".join(x if isinstance(x, str) else self._operand(*x) for x in phrase.pieces)

    def _operand(self, phrase: _Phrase, binding: int) -> str:
        if phrase not in self._names:
            text = self._written_out(phrase)
            least = _WORTH_A_NAME if self._uses[phrase] > 1 or text.startswith("schedule(") else _TOO_LONG
            if phrase.stem is None or len(text) < least:
                return f"({text})" if phrase.binding < binding else text
            name = self._names[phrase] = self._fresh_name(phrase.stem)
            is_list = text.startswith(("[", "Dates([")) and len(phrase.pieces) == 1
            self.lines += _wrapped(f"{name} = {text}") if is_list else [f"{name} = {text}"]
        return self._names[phrase]

    def _fresh_name(self, stem: str) -> str:
        name, number = stem, 1
        while name in self._taken:
            name = f"{stem}_{(number := number + 1)}"
        self._taken.add(name)
        return name


def _wrapped(line: str) -> list[str]:
    """Within the brackets of its list, where Python lets a line go on."""
    entries, _, after = line.rpartition("]")
    lines = textwrap.wrap(entries, _LINE, subsequent_indent="    ", break_on_hyphens=False)
    return [*lines[:-1], f"{lines[-1]}]{after}"]


def _joined(entries: Iterable[list[Any]]) -> Iterator[Any]:
    for place, pieces in enumerate(entries):
        yield from [", "] * bool(place) + pieces


def _is_plain_name(name: str) -> bool:
    """Python would read another as its normal form, or not at all."""
    is_normal = unicodedata.normalize("NFKC", name) == name
    return name.isidentifier() and is_normal and not keyword.iskeyword(name)


def _number(number: float) -> str:
    """The shortest text that gives the same float."""
    if not math.isfinite(number):
        raise ValueError(f"a file holds only finite numbers, got {number}")
    return repr(number + 0.0).removesuffix(".0")


def _string(text: str) -> str:
    written = repr(str(text))
    return written if '"' in text or "'" in text else f'"{written[1:-1]}"'
