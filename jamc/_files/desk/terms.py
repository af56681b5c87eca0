"""A term sheet's syntax tree and the values of its open names, to a `Contract`."""

import ast
import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np

from jamc._contracts.choices import Action
from jamc._contracts.clauses import Clause
from jamc._contracts.contract import MAX_CLAUSES, Contract
from jamc._contracts.expressions.algebra import Expression
from jamc._contracts.expressions.variable import Variable
from jamc._core.names import nearest
from jamc._core.pytree import replaced
from jamc._files.desk.terms_syntax import Terms, TermsError, function_name
from jamc._files.desk.terms_values import Budget, check_length, checked_number, described, operated
from jamc._files.desk.terms_vocabulary import FUNCTIONS, Clauses, called
from jamc._files.errors import quoted
from jamc._market.dates import Dates

# A name that is misspelt is compared with no more than these, which keeps a refusal quick.
_MOST_COMPARED = 200


def contract_of(terms: Terms, fields: Mapping[str, Any]) -> Contract:
    """`fields` has the open names. Any fault is a `TermsError`."""
    for name, node in terms.assigned.items():
        if name in fields:
            raise terms.fault(f"{quoted(name)} is a field, and the terms assign over it; rename one", node)
    for name, node in terms.open_names.items():
        if name not in fields:
            raise terms.fault(_no_value(name, terms, fields), node)
    reading = _Reading(terms, dict(fields))
    for statement in terms.statements:
        reading.take(statement)
    return reading.contract()


def _no_value(name: str, terms: Terms, fields: Mapping[str, Any]) -> str:
    if name in terms.assigned:
        return f"{quoted(name)} is read before it is assigned"
    if name in FUNCTIONS and name[0].isupper():
        return f"{name} needs its brackets, as in {name}(...)"
    spare = [x[:100] for x in (*fields, *terms.assigned) if x not in terms.open_names][:_MOST_COMPARED]
    advice = nearest(name[:100], [*spare, "True", "False"])
    advice = f"; {advice}" if advice.startswith("the nearest") else ""
    return f"{quoted(name)} has no value: it is neither a field of the trade nor assigned above{advice}"


class _Reading:
    """The names and the clauses so far."""

    def __init__(self, terms: Terms, names: dict[str, Any]) -> None:
        self.terms, self.names, self.budget = terms, names, Budget()
        self.clauses: list[tuple[str | None, Clause]] = []

    def take(self, statement: ast.Assign | ast.Expr) -> None:
        try:
            if isinstance(statement, ast.Assign):
                for name, value in self._assignments(statement.targets[0], statement.value):
                    self._assign(name, value)
            elif isinstance(value := self._value(statement.value), Clause | Clauses):
                self._add(None, value)
            else:
                raise ValueError(f"this line gives {described(value)}, which is no clause and has no name")
        except TermsError:
            raise
        except ValueError as error:
            raise self.terms.fault(str(error), statement) from None

    def contract(self) -> Contract:
        if not self.clauses:
            raise TermsError("the terms make no clause, such as coupon = Pay(2.5, quarters)", 0)
        names, clauses = zip(*self.clauses, strict=True)
        try:
            contract = Contract(*clauses)
        except ValueError as error:
            raise self.terms.fault(str(error), self.terms.statements[-1]) from None
        # As keywords, the named clauses would all come after the others.
        return replaced(contract, names=names) if any(names) else contract

    def _assignments(self, target: Any, source: ast.expr) -> list[tuple[str, Any]]:
        if isinstance(target, ast.Name):
            return [(target.id, self._value(source))]
        is_spelt = isinstance(source, ast.Tuple | ast.List)
        values = self._each(source.elts) if is_spelt else self._entries(self._value(source))  # type: ignore[attr-defined]
        if len(values) != len(target.elts):
            raise ValueError(f"there are {len(target.elts)} names for {len(values)} values")
        return [(name.id, value) for name, value in zip(target.elts, values, strict=True)]

    def _assign(self, name: str, value: Any) -> None:
        if isinstance(self.names.get(name), Clause):
            raise ValueError(f"{quoted(name)} is already the name of a clause")
        if isinstance(value, Clause | Clauses):
            self._add(name, value)
        if not isinstance(value, Clauses):
            self.names[name] = value

    def _add(self, name: str | None, made: Clause | Clauses) -> None:
        for label, clause in made.named if isinstance(made, Clauses) else [(name, made)]:
            if any(clause is other for _, other in self.clauses):
                raise ValueError("this clause is already in the contract, from the line that made it")
            if label is not None and any(label == other for other, _ in self.clauses):
                raise ValueError(f"{quoted(label)} is already the name of a clause")
            if len(self.clauses) == MAX_CLAUSES:
                raise ValueError(f"a contract may have {MAX_CLAUSES} clauses; one clause may list many dates")
            self.clauses.append((label, clause))

    def _value(self, node: ast.expr) -> Any:
        try:
            self.budget.spend(1)
            if isinstance(value := self._evaluated(node), Expression):
                self.budget.check_size(value)
            return value
        except TermsError:
            raise
        except ValueError as error:
            raise self.terms.fault(str(error), node) from None

    def _evaluated(self, node: ast.expr) -> Any:
        match node:
            case ast.Name(id=name):
                if name not in self.names:
                    raise ValueError(f"{quoted(name)} is a whole contract, which has no further use")
                return self.names[name]
            case ast.Constant(value=value):
                return checked_number(value) if isinstance(value, int) else value
            case ast.Call():
                return self._call(node)
            case ast.BinOp(left=left, op=sign, right=right):
                operands = self._value(left), self._value(right)
                if isinstance(sign, ast.Mult):
                    _refuse_repetition((left, right), operands)
                return self._operated(sign, *operands)
            case ast.Compare(left=left, ops=[comparison], comparators=[right]):
                return self._operated(comparison, self._value(left), self._value(right))
            case ast.UnaryOp(op=prefix, operand=operand):
                return self._operated(prefix, self._value(operand))
            case ast.List(elts=entries) | ast.Tuple(elts=entries):
                return [_list_entry(x) for x in self._each(entries)]
            case ast.Dict(keys=keys, values=values):
                return self._table([key for key in keys if key is not None], values)
            case ast.Subscript(value=whole, slice=index):
                return self._part_of(self._value(whole), index)
            case ast.Attribute(value=whole):
                if not isinstance(dates := self._value(whole), Dates):
                    raise ValueError(f"only the dates of a schedule have .starts, got {described(dates)}")
                self.budget.spend_on([dates])
                return dates.starts
        raise ValueError("* and : belong in the brackets of a list, a call or a slice")

    def _operated(self, sign: ast.AST, *operands: Any) -> Any:
        self.budget.spend_on(operands)
        return operated(type(sign), *operands)

    def _each(self, nodes: list[ast.expr]) -> list[Any]:
        values: list[Any] = []
        for node in nodes:
            is_starred = isinstance(node, ast.Starred)
            values += self._entries(self._value(node.value)) if is_starred else [self._value(node)]  # type: ignore[attr-defined]
            check_length(len(values))
        return values

    def _entries(self, value: Any) -> list[Any]:
        if not isinstance(value, list | dict | np.ndarray | Dates):
            raise ValueError(f"only dates, a list or a table can be unpacked, got {described(value)}")
        self.budget.spend(len(value))
        return value.tolist() if isinstance(value, np.ndarray) else list(value)

    def _call(self, call: Any) -> Any:
        name = function_name(call)
        arguments = ([] if name else [self._value(call.func.value)]) + self._each(call.args)
        keywords: dict[str, Any] = {}
        for keyword in call.keywords:
            for key, value in self._keywords(keyword).items():
                if key in keywords:
                    raise self.terms.fault(f"{quoted(key)} is given twice", keyword)
                keywords[key] = value
        return called(name or call.func.attr, arguments, keywords, self.budget)

    def _keywords(self, keyword: ast.keyword) -> dict[str, Any]:
        value = self._value(keyword.value)
        if keyword.arg is not None:
            return {keyword.arg: value}
        if not isinstance(value, dict):
            raise ValueError(f"** takes a table, got {described(value)}")
        return value

    def _table(self, keys: list[ast.expr], values: list[ast.expr]) -> dict[str, Any]:
        check_length(len(keys))
        table = {}
        for key, entry in zip(keys, values, strict=True):
            name = self._value(key)
            # As in the `sets` of an action.
            name = name.name if isinstance(name, Variable) else name
            if not isinstance(name, str):
                raise self.terms.fault(f"a key must be a name or a Variable, got {described(name)}", key)
            if name in table:
                raise self.terms.fault(f"{quoted(name)} is given twice", key)
            if isinstance(value := self._value(entry), dict | Clauses):
                raise self.terms.fault("a table cannot hold another", entry)
            table[name] = value
        return table

    def _part_of(self, whole: Any, index: ast.expr) -> Any:
        if isinstance(whole, dict):
            if not isinstance(name := self._value(index), str):
                raise ValueError(f"a table goes by name, got {described(name)}")
            if name not in whole:
                raise ValueError(
                    f"the table has no {quoted(name)}; {nearest(name, [*whole][:_MOST_COMPARED])}"
                )
            return whole[name]
        if not isinstance(whole, list | np.ndarray | Dates):
            raise ValueError(f"only dates, a list or a table have entries, got {described(whole)}")
        if isinstance(index, ast.Slice):
            self.budget.spend_on([whole])
            limits = (index.lower, index.upper, index.step)
            return whole[slice(*(None if x is None else self._place(x) for x in limits))]
        if not -len(whole) <= (place := self._place(index)) < len(whole):
            raise ValueError(f"there is no entry [{place}] among these {len(whole)}")
        return whole[place].item() if isinstance(whole, np.ndarray) else whole[place]

    def _place(self, node: ast.expr) -> int:
        # A table's cell does not say whether 3 is a whole number.
        if isinstance(place := self._value(node), bool) or not isinstance(place, int | float) or place % 1:
            raise self.terms.fault(f"a place in a list must be a whole number, got {described(place)}", node)
        return int(place)


def _list_entry(value: Any) -> Any:
    if isinstance(value, int | float | str | datetime.date | Expression | Action):
        return value
    remedy = ""
    if isinstance(value, list | np.ndarray | Dates):
        remedy = "; unpack with *, as in [start, *dates]"
    elif isinstance(value, Clause):
        remedy = "; give each clause a line of its own"
    raise ValueError(f"a list cannot hold {described(value)}{remedy}")


def _refuse_repetition(nodes: tuple[ast.expr, ast.expr], operands: tuple[Any, Any]) -> None:
    """Python would repeat `[2.5] * 4` and NumPy would multiply it, so either reading could be a surprise."""
    for node, other in zip(nodes, reversed(operands), strict=True):
        is_one = (
            isinstance(node, ast.List) and len(node.elts) == 1 and not isinstance(node.elts[0], ast.Starred)
        )
        if is_one and isinstance(other, int):
            raise ValueError(
                "* does not repeat a list here; write the one number alone, or linspace(x, x, n)"
            )
