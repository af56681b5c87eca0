"""Work for the engine that is ordered first and done later, each piece once."""

import functools
import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh

from ..._core import progress
from ..._core.checks import as_floats
from ..._core.method import Method
from ..._greeks.errors import ON_A_JUMP
from ..batches import Assignment, Refusal, Task, run_in_batches
from ..rows import Row
from .valuation import Figures

OK = "ok"


class Findings(NamedTuple):
    figures: Figures
    status: str


# Gives the result once the work is done, or raises a `ValueError` with what went wrong.
Order = Callable[[], Findings]


class Ticket(NamedTuple):
    """What a row is known by. A payoff's own function may not show in the digest."""

    structure: Any
    digest: str


class Store(Protocol):
    """Keeps results under a digest of all that they depend on, so that a run can resume."""

    @property
    def done(self) -> Mapping[str, Findings]: ...

    def add(self, results: Mapping[str, Findings], /) -> None: ...


class Worklist:
    """One task's rows. Those with the same numbers share one result, so what has not moved costs nothing."""

    def __init__(self, task: Task, method: Method) -> None:
        self.task, self.method = task, method
        self._rows: dict[Ticket, Row] = {}
        self._results: dict[Ticket, Findings] = {}

    def order(self, row: Row) -> Order:
        leaves, structure = jax.tree.flatten(row := as_floats("", row))
        digest = hashlib.sha256(f"{self.task.__name__} {self.method} {structure}".encode())
        for leaf in leaves:
            digest.update(f"{leaf.shape}".encode() + leaf.tobytes())
        self._rows.setdefault(ticket := Ticket(structure, digest.hexdigest()), row)
        return functools.partial(self._result, ticket)

    def take_from(self, store: Store) -> None:
        for ticket in [ticket for ticket in self._rows if ticket.digest in store.done]:
            self._results[ticket] = store.done[ticket.digest]
            del self._rows[ticket]

    def hand_over(self) -> tuple[list[Ticket], Assignment]:
        """What is still to do."""
        rows, self._rows = self._rows, {}
        return list(rows), Assignment(self.task, list(rows.values()), self.method)

    def record(self, ticket: Ticket, findings: Findings) -> None:
        self._results[ticket] = findings

    def _result(self, ticket: Ticket) -> Findings:
        figures, status = self._results[ticket]
        if status not in (OK, ON_A_JUMP):
            raise ValueError(status)
        return Findings({name: np.asarray(x, float) for name, x in figures.items()}, status)


def _result_of(found: Any) -> Findings:
    if isinstance(found, Refusal):
        return Findings({}, found.reason)
    figures, status = found
    return Findings({name: np.array(x) for name, x in figures.items()}, status.message)


@np.errstate(all="ignore")  # A result that is not finite gets a status.
def work_through(worklists: Sequence[Worklist], key: Array, mesh: Mesh | None, store: Store | None) -> None:
    """All on one pool of threads, and begun in this order: put the longest first."""
    places: list[tuple[Worklist, Ticket]] = []
    assignments = []
    for worklist in worklists:
        if store:
            worklist.take_from(store)
        tickets, assignment = worklist.hand_over()
        places += [(worklist, ticket) for ticket in tickets]
        assignments.append(assignment)
    with progress.counting("pricing", len(places), "run") as advance:
        for batch in run_in_batches(assignments, key, mesh):
            by_digest = {}
            for index, found in batch.items():
                worklist, ticket = places[index]
                by_digest[ticket.digest] = findings = _result_of(found)
                worklist.record(ticket, findings)
            advance(len(batch))
            if store:
                store.add(by_digest)
