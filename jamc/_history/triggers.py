"""How far the spots are from turning each of a contract's conditions."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._contracts.choices import Set
from .._contracts.clauses import Clause
from .._contracts.contract import Contract
from .._contracts.dated import rewritten
from .._contracts.expressions.algebra import Arithmetic, Comparison, of_any_size
from .._contracts.expressions.history import Ever
from .._contracts.expressions.variable import Variable
from .._contracts.observables.rates import Rate
from .._contracts.parts import JUMPS, Level, Part
from .._contracts.payoffs.barriers import BarrierPayoff
from .._contracts.payoffs.swaps import Swap
from .._contracts.protocols import is_part, parts
from .._contracts.variables.uses import starts
from .._contracts.wording import operand_text
from .._core.pytree import replaced
from .closes import underlyings_of, with_places
from .known_path import KnownPaths, outcomes_along
from .probes import probe

# The spots are multiplied by each of these, from a sixteenth to four, and then held.
_FACTORS = 2.0 ** (np.arange(-64, 33) / 16)


class Trigger(NamedTuple):
    """A condition in the clause of that `number`.

    Attributes:
        time: When it is next read.
        distance: The share by which its underlyings must all move for it to turn then.
    """

    number: int
    condition: str
    time: float
    distance: float


class _Watched(NamedTuple):
    """`margin` is the place among the probes of one side of its level less the other."""

    number: int
    condition: str
    time: float
    margin: int


def triggers_of(contract: Contract, spots: Mapping[str, float]) -> list[Trigger]:
    """Of a contract in years with named underlyings. Those on rates, or that no move turns, are left out."""
    names = list(dict.fromkeys(name for part in contract.parts().values() for name in underlyings_of(part)))
    probes: list[Clause] = []
    watched = [
        x for number in range(len(contract.clauses)) for x in _watched(contract, number, names, probes)
    ]
    if not (watched and names):
        return []
    calendars = (*contract.clause_calendars, *contract.fixing_calendars, [0.0])
    times = np.unique(np.concatenate(calendars).clip(min=0.0))
    held = np.outer([spots[name] for name in names], _FACTORS)
    margins = outcomes_along(
        probes, KnownPaths(times, np.broadcast_to(held, (len(times), *held.shape)))
    ).amounts
    found = ((x, _nearest_root(margins[x.margin, np.searchsorted(times, x.time)])) for x in watched)
    return list(dict.fromkeys(Trigger(*x[:3], root - 1) for x, root in found if root is not None))


def _watched(contract: Contract, number: int, names: list[str], probes: list[Clause]) -> list[_Watched]:
    """Adds the clause's margins to `probes`, and then itself if it sets a variable."""
    clause, start, watched = contract.clauses[number], starts(contract.clauses), []
    if clause.calendar[-1] < 0:
        return []
    opens = max(float(clause.first_time), 0.0)
    dates = np.array([opens]) if clause.is_continuous else np.asarray(clause.calendar)

    def times_within(node: Any, times: np.ndarray) -> np.ndarray:
        if (
            isinstance(node, Ever | BarrierPayoff)
            and node.times is None
            and (node.continuous or clause.is_continuous)
        ):
            return np.zeros(1)
        return times if not isinstance(node, Part) or node.calendar is None else np.asarray(node.calendar)

    def readable(node: Any, times: np.ndarray, _: str) -> Any:
        if isinstance(node, Variable):
            return replaced(node, start=start[node.name])
        own = times_within(node, times)
        ahead = own[own >= (opens if own is dates else 0.0)]
        for level in _jumps(node) if len(ahead) else ():
            text = _text(node, level, names, int(np.searchsorted(own, ahead[0])))
            watched.append(_Watched(number, text, float(ahead[0]), len(probes)))
            probes.append(
                probe(of_any_size(Arithmetic, left=level.left, operator="-", right=level.right), own)
            )
        if isinstance(node, Ever | BarrierPayoff):
            node = replaced(node, times=own, continuous=False)
        return with_places(node, underlyings_of(node), names)

    read = rewritten(clause, readable, times_within, dates)
    if isinstance(read, Set) and all(map(_reads_spots_alone, read.operands.values())):
        probes.append(read)
    return watched


def _jumps(node: Any) -> Iterator[Level]:
    for level in node.levels if isinstance(node, Part) else ():
        sides = level.left, level.right
        if level.bend == JUMPS and any(map(is_part, sides)) and all(map(_reads_spots_alone, sides)):
            yield level


def _reads_spots_alone(node: Any) -> bool:
    inside = parts(node).values() if is_part(node) else ()
    return all(isinstance(part, Part) and not isinstance(part, Rate | Swap) for part in inside)


def _text(node: Any, level: Level, names: list[str], date: int) -> str:
    def side(operand: Any) -> str:
        if not is_part(operand):
            return operand_text(operand[date] if np.size(operand) > 1 else np.ravel(operand)[0])
        if isinstance(operand, Variable):
            return operand.name
        if isinstance(operand, Arithmetic):
            return f"({side(operand.left)} {operand.operator} {side(operand.right)})"
        places: Any = (place for part in parts(operand).values() for place in underlyings_of(part))
        return f"{type(operand).__name__}({', '.join(names[place] for place in dict.fromkeys(places))})"

    relation = node.operator if isinstance(node, Comparison) else "crosses"
    return f"{side(level.left)} {relation} {side(level.right)}"


def _nearest_root(margins: np.ndarray) -> float | None:
    """The factor that is nearest to 1 among those at which the margin changes sign."""
    before, after = margins[:-1].astype(float), margins[1:].astype(float)
    cells = np.flatnonzero((np.sign(before) != np.sign(after)) & np.isfinite(before - after))
    roots = _FACTORS[cells] + np.diff(_FACTORS)[cells] * before[cells] / (before - after)[cells]
    return float(roots[np.abs(np.log(roots)).argmin()]) if len(roots) else None
