"""A contract along simulated paths, reduced to clauses."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from .._models.market import Market
from .between_rows import discounts
from .clauses import Clause, Description, State
from .contract import Contract
from .on_paths import market_state
from .parts import Part
from .reading import Known, Memory, Place, Reading, all_ready, each_given
from .schedule import Schedule
from .terms import Right, Term

# Each regime has its own copy of the basis. Any more are ordinary variables.
MOST_REGIMES = 3


def describe_contract(
    contract: Contract, market: Market, schedule: Schedule, exponentials: Array | None
) -> Description:
    """A clause for each of its own. The state is all that their expressions remember."""
    places, by_clause = _read(contract, market, schedule, exponentials)
    readings = [reading for clause in by_clause for reading in clause]
    dues = []
    for term, place, own in zip(contract.clauses, places, by_clause, strict=True):
        ready = all_ready(*(reading.known for reading in own))
        dues.append(place.rows & ready if isinstance(term, Right) and ready is not None else place.rows)

    def settle(margins: tuple[Array, ...]) -> tuple[tuple[Clause, ...], State]:
        knowns = list(each_given(readings, margins))
        in_turn = iter(knowns)
        clauses = tuple(
            _clause(term, [next(in_turn) for _ in own], due, schedule)
            for term, own, due in zip(contract.clauses, by_clause, dues, strict=True)
        )
        return clauses, _state(_distinct(knowns), places[0])

    memories = _distinct([reading.known for reading in readings])
    return Description(
        settle,
        jnp.stack([schedule.on_dates(due) for due in dues]),
        tuple(trigger for reading in readings for trigger in reading.triggers),
        tuple(shock for memory in memories for shock in memory.observed.shocks),
        None,
    )


def memories_of(
    contract: Contract, market: Market, schedule: Schedule, exponentials: Array | None
) -> list[Memory]:
    """What each part that the state is made from shows along the paths."""
    _, by_clause = _read(contract, market, schedule, exponentials)
    return _distinct([reading.known for clause in by_clause for reading in clause])


def _read(
    contract: Contract, market: Market, schedule: Schedule, exponentials: Array | None
) -> tuple[list[Place], list[list[Reading]]]:
    rows = [term.rows(schedule) for term in contract.clauses]
    of_rights = (due for term, due in zip(contract.clauses, rows, strict=True) if isinstance(term, Right))
    decisions = functools.reduce(jnp.logical_or, of_rights, jnp.zeros_like(schedule.fixes))
    places, readings = [], []
    for number, (term, due) in enumerate(zip(contract.clauses, rows, strict=True)):
        places.append(Place(market, schedule, exponentials, decisions, due, term.calendar))
        with contract.naming(number):
            readings.append(term.read(places[-1]))
    return places, readings


def _clause(term: Term, knowns: Sequence[Known], due: Array, schedule: Schedule) -> Clause:
    amount, *condition = knowns
    # What is paid by itself cannot wait for a first fixing, and must not pass for a number without one.
    ready = all_ready(*knowns)
    paid = amount.number if ready is None else jnp.where(ready[:, None], amount.number, jnp.nan)
    holds = schedule.on_dates(condition[0].value) if condition else None
    return Clause(schedule.on_dates(jnp.where(due[:, None], paid, 0.0)), term.kind, holds)


def _distinct(knowns: Sequence[Known]) -> list[Memory]:
    distinct: dict[object, Memory] = {}
    for number, memory in enumerate(memory for known in knowns for memory in known.memories):
        kind = memory.of_market and isinstance(memory.part, Part) and memory.part.shares_state_with
        distinct.setdefault(kind or number, memory)
    return list(distinct.values())


def _state(memories: Sequence[Memory], place: Place) -> State:
    """The level is the first observable of the market that the contract names."""
    market, observed = place.market, [memory.observed for memory in memories]
    # Whether a barrier was hit matters more than any count.
    ranked = sorted(memories, key=lambda memory: not memory.is_flag)
    regimes = [memory.regime for memory in ranked if memory.regime is not None]
    variables = (
        *market_state(market),
        *(x for part in observed for x in part.state),
        *regimes[MOST_REGIMES:],
    )
    single_spot = [market.spot] if market.spot is not None and market.spot.ndim == 2 else []
    named = [memory.observed.value for memory in memories if memory.of_market]
    level = [*named, *single_spot, *market.state, discounts(market)][0]
    detail = next((part.detail for part in observed if part.detail is not None), None)

    def on_dates(by_row: Array) -> Array:
        return place.schedule.on_dates(by_row if by_row.ndim == 3 else jnp.broadcast_to(by_row, place.shape))

    state = State(variables or (level,), detail, level, None, tuple(regimes[:MOST_REGIMES]))
    return jax.tree.map(on_dates, state)
