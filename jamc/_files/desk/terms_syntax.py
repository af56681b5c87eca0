"""A term sheet's text to a syntax tree that has only the allowed nodes. Nothing is compiled or run."""

import ast
import os
import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

from jamc._core.names import nearest
from jamc._files.desk.terms_values import MAX_CHARACTERS, MAX_DEPTH, OPERATORS, checked_number, checked_text
from jamc._files.desk.terms_vocabulary import FUNCTIONS, METHODS
from jamc._files.errors import escaped, quoted

_LONGEST_MESSAGE = 400
_LINE_END = re.compile(r"\r\n|\r|\n")
_PREFIXES = re.compile(r"^(?:jamc\.|(?:np|numpy)\.(?=linspace$))")

_NO_BRANCH = "Python's if cannot see a path; write where(condition, a, b), or when= on a clause"
_NO_LOOP = "terms have no loops; a clause takes many dates, and a number may be a list with one for each"
_NO_IMPORT = "terms need no import; write jamc's names as they are, as in Pay(...)"
_REMEDIES: dict[type, str] = {
    ast.And: "Python's and cannot see a path; write (a > 1) & (b > 1), with the brackets",
    ast.Or: "Python's or cannot see a path; write (a > 1) | (b > 1), with the brackets",
    ast.Not: "Python's not cannot see a path; write ~(a > 1)",
    ast.BitXor: "^ is not a power; write **",
    ast.AugAssign: "write this assignment out, as in x = x + 1",
    **dict.fromkeys((ast.If, ast.IfExp), _NO_BRANCH),
    **dict.fromkeys((ast.Import, ast.ImportFrom), _NO_IMPORT),
    **dict.fromkeys((ast.For, ast.While, ast.ListComp, ast.DictComp, ast.GeneratorExp), _NO_LOOP),
    **dict.fromkeys((ast.Lambda, ast.FunctionDef), "terms define no functions; write an expression"),
}
_OTHER_FUNCTIONS = {
    "max": "Python's max cannot see a path; write maximum(a, b) or a.clip(min=b)",
    "min": "Python's min cannot see a path; write minimum(a, b) or a.clip(max=b)",
    "sum": "Python's sum is not allowed; write Sum(on, times) for a total over dates",
    "Payoff": "Payoff takes a function, which a file cannot hold; write the amount as an expression",
    "years": "terms take the dates themselves, so leave out years(...)",
}
_PLAIN = (ast.Name, ast.List, ast.Tuple, ast.Starred, ast.Dict, ast.Subscript, ast.Slice)


class TermsError(ValueError):
    """A fault of a term sheet. `index` is that of the character at which it is, if it has a place."""

    def __init__(self, cause: str, index: int | None = None) -> None:
        super().__init__(escaped(cause[:_LONGEST_MESSAGE]) + "..." * (len(cause) > _LONGEST_MESSAGE))
        self.index = index


class Terms(NamedTuple):
    """A term sheet that has been parsed, and may be read with any values for its open names.

    Attributes:
        margin: The indentation that all its lines share, which Python was not shown.
        open_names: Those that it reads without having assigned them, each with its first use.
        assigned: The names that it assigns, each with its first assignment.
    """

    text: str
    margin: int
    statements: list[ast.Assign | ast.Expr]
    open_names: dict[str, ast.Name]
    assigned: dict[str, ast.Name]

    def fault(self, cause: str, node: ast.stmt | ast.expr | ast.keyword) -> TermsError:
        start = _line_start(self.text, node.lineno) + self.margin
        # The tree counts its columns in bytes.
        before = self.text[start : start + node.col_offset].encode()[: node.col_offset]
        return TermsError(cause, start + len(before.decode(errors="ignore")))


def parse_terms(text: str) -> Terms:
    if len(text) > MAX_CHARACTERS:
        raise TermsError(f"the terms are longer than the limit of {MAX_CHARACTERS:,} characters", 0)
    if control := re.search(r"[\0\f\ud800-\udfff]", text):
        raise TermsError(f"the character {control[0]!a} is not allowed", control.start())
    lines = _LINE_END.split(text)
    filled = (line for line in lines if line.strip() and not line.lstrip().startswith("#"))
    margin = len(os.path.commonprefix([line[: len(line) - len(line.lstrip(" \t"))] for line in filled]))
    terms = Terms(text, margin, [], {}, {})
    dedented = (line[margin:] if not line[:margin].strip() else line for line in lines)
    for statement in _parsed("\n".join(dedented), terms).body:
        _check_statement(statement, terms)
    return terms


def function_name(call: ast.Call) -> str | None:
    """As the vocabulary has it, or `None` for a method of a value."""
    words, node = [], call.func
    while isinstance(node, ast.Attribute):
        words.append(node.attr)
        node = node.value
    if not isinstance(node, ast.Name) or (words and words[0] in METHODS):
        return None
    return _PREFIXES.sub("", ".".join([node.id, *reversed(words)]))


def _line_start(text: str, line: int) -> int:
    starts = [0, *(end.end() for end in _LINE_END.finditer(text))]
    return starts[min(line, len(starts)) - 1]


def _parsed(source: str, terms: Terms) -> ast.Module:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source)
    except SyntaxError as error:
        start = _line_start(terms.text, error.lineno or 1)
        index = start + terms.margin + max((error.offset or 1) - 1, 0)
        end = _LINE_END.search(terms.text, start)
        # Python counts from the first line of the terms, and advises on its own settings.
        cause = re.sub(r" \(detected at line \d+\)| on line \d+|; use sys\.set_int.*", "", error.msg)
        raise TermsError(cause, min(index, end.start() if end else len(terms.text))) from None
    except (RecursionError, MemoryError):  # The parser's own stack is full.
        raise TermsError(f"the terms are nested deeper than the limit of {MAX_DEPTH}", 0) from None


def _check_statement(statement: ast.stmt, terms: Terms) -> None:
    if not isinstance(statement, ast.Assign | ast.Expr):
        cause = "terms are a list of assignments, as in coupon = Pay(2.5, quarters)"
        raise terms.fault(_REMEDIES.get(type(statement), cause), statement)
    _check_expression(statement.value, terms, 1)
    if isinstance(statement, ast.Assign):
        target, *others = statement.targets
        if others:
            raise terms.fault("write one = in each assignment", others[0])
        for name in target.elts if isinstance(target, ast.Tuple | ast.List) else [target]:
            if not isinstance(name, ast.Name):
                raise terms.fault("only a name can be assigned to", name)
            terms.assigned.setdefault(name.id, name)
    terms.statements.append(statement)


def _check_expression(node: ast.expr, terms: Terms, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise terms.fault(f"this is nested deeper than the limit of {MAX_DEPTH}", node)
    try:
        operands = list(_operands(node))
    except ValueError as error:
        raise terms.fault(str(error), node) from None
    if isinstance(node, ast.Name) and node.id not in terms.assigned:
        terms.open_names.setdefault(node.id, node)
    for operand in operands:
        _check_expression(operand, terms, depth + 1)


def _operands(node: ast.expr) -> Iterator[ast.expr]:
    """The expressions within it. This is the list of what is allowed: it raises for any other node."""
    match node:
        case ast.Constant(value=None | bool()):
            return
        case ast.Constant(value=int() | float() as number):
            checked_number(number)
            return
        case ast.Constant(value=str() as text):
            checked_text(text)
            return
        case ast.Call():
            yield from _call_operands(node)
            return
        case ast.Compare(ops=[_, _, *_]):
            raise ValueError(
                "a chain of comparisons cannot see a path; write (a > 1) & (a < 2), with the brackets"
            )
        case ast.BinOp(op=sign) | ast.UnaryOp(op=sign) | ast.BoolOp(op=sign) | ast.Compare(ops=[sign]):
            if type(sign) not in OPERATORS:
                raise ValueError(_REMEDIES.get(type(sign), "this operator is not allowed in terms"))
        case ast.Attribute(attr=attribute):
            if attribute != "starts":
                raise ValueError(_no_attribute(attribute))
        case ast.Dict(keys=keys) if None in keys:
            raise ValueError("write each entry of this table out, without **")
        case _ if not isinstance(node, _PLAIN):
            raise ValueError(_REMEDIES.get(type(node), "this kind of Python is not allowed in terms"))
    yield from (child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr))


def _call_operands(call: ast.Call) -> Iterator[ast.expr]:
    if (name := function_name(call)) is None:
        if not isinstance(call.func, ast.Attribute):
            raise ValueError("only jamc's functions can be called, each by its name")
        if call.func.attr not in METHODS:
            raise ValueError(_no_attribute(call.func.attr))
        yield call.func.value
    elif name not in FUNCTIONS:
        known = [*FUNCTIONS, *(f".{method}" for method in METHODS)]
        unknown = f"terms have no function {quoted(name)}; {nearest(name[:100], known)}"
        raise ValueError(_OTHER_FUNCTIONS.get(name, unknown))
    yield from call.args
    yield from (keyword.value for keyword in call.keywords)


def _no_attribute(name: str) -> str:
    return f"{quoted('.' + name)} is not allowed here; a value has only .clip(...), .shifted(...) and .starts"
