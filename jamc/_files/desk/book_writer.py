"""Positions as the text of a book file."""

from collections.abc import Iterable, Iterator

from jamc._contracts.decision import Decision
from jamc._files import limits
from jamc._files.desk.book_records import FORMAT
from jamc._files.desk.terms_writer import terms_text
from jamc._files.errors import quoted
from jamc._portfolio.risk.position import BadPosition, Position


def book_text(positions: Iterable[Position]) -> str:
    trades: dict[str, str] = {}
    for position in [positions] if isinstance(positions, Position) else positions:
        if isinstance(position, BadPosition):
            raise ValueError(f"trade {quoted(position.id)} could not be read, so it cannot be written")
        if not isinstance(position, Position):
            raise ValueError(
                f"positions must each be a Position(id, contract), got {type(position).__name__}"
            )
        if position.id in trades:
            raise ValueError(f"two positions have the id {quoted(position.id)}")
        if len(trades) == limits.MAX_ROWS:
            raise ValueError(f"a book may have {limits.MAX_ROWS:,} trades; split it")
        try:
            trades[position.id] = "".join(f"{line}\n" for line in _lines(position))
        except ValueError as error:
            raise ValueError(f"trade {quoted(position.id)} cannot be written: {error}") from None
    return "\n".join([f"format = {FORMAT}\n", *trades.values()])


def _lines(position: Position) -> Iterator[str]:
    yield "[[trade]]"
    names = {"id": position.id, "product_name": position.product, "currency": position.currency}
    yield from (f"{key} = {_string(name)}" for key, name in names.items() if name is not None)
    yield f"quantity = {repr(position.quantity).removesuffix('.0')}"
    if position.start is not None:
        yield f"start = {position.start}"
    if position.decisions:
        yield from ("decisions = [", *(f"    {_decision(x)}," for x in position.decisions), "]")
    terms = terms_text(position.contract, reserved=("start", "currency"))
    yield 'terms = """\n{}"""'.format(terms.replace("\\", "\\\\").replace('"""', '""\\"'))


def _decision(decision: Decision) -> str:
    clause = _string(decision.clause) if isinstance(decision.clause, str) else decision.clause
    action = "" if decision.action is None else f", action = {decision.action}"
    return f"{{ date = {decision.date}, clause = {clause}{action} }}"


def _string(text: str) -> str:
    plain = (x if x.isprintable() and x not in '"\\' else _escape(x) for x in text)
    return f'"{"".join(plain)}"'


def _escape(character: str) -> str:
    return f"\\{character}" if character in '"\\' else f"\\U{ord(character):08X}"
