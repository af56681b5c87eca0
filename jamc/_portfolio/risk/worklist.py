"""Work for the engine that is ordered first and done later, each piece once."""

import functools
import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh

from ..._core import progress
from ..._core.checks import as_floats
from ..._core.method import Method
from ..._greeks.errors import ON_A_JUMP
from ..batches import Refusal, Task, run_in_batches
from ..rows import Row
from .valuation import Figures

OK = "ok"


class Findings(NamedTuple):
    figures: Figures
    status: str


# Gives the result once the work is done, or raises a `ValueError` with what went wrong.
Order = Callable[[], Findings]


class Store(Protocol):
    """Keeps results under a digest of all that they depend on, so that a run can resume."""

    @property
    def done(self) -> Mapping[str, Findings]: ...

    def add(self, results: Mapping[str, Findings], /) -> None: ...


class Worklist:
    """One task's rows. Those with the same numbers share one result, so what has not moved costs nothing."""

    def __init__(self, task: Task, method: Method) -> None:
        self.task, self.method = task, method
        self._rows: dict[tuple[Any, str], Row] = {}
        self._results: dict[tuple[Any, str], Findings] = {}

    def order(self, row: Row) -> Order:
        leaves, structure = jax.tree.flatten(row := as_floats("", row))
        digest = hashlib.sha256(f"{self.task.__name__} {self.method} {structure}".encode())
        for leaf in leaves:
            digest.update(f"{leaf.shape}".encode() + leaf.tobytes())
        # A payoff's own function may not show in the text of the structure.
        self._rows.setdefault(ticket := (structure, digest.hexdigest()), row)
        return functools.partial(self._result, ticket)

    def take_from(self, store: Store) -> None:
        for ticket in [ticket for ticket in self._rows if ticket[1] in store.done]:
            self._results[ticket] = store.done[ticket[1]]
            del self._rows[ticket]

    def __len__(self) -> int:
        """How many are still to do."""
        return len(self._rows)

    def batches(self, key: Array, mesh: Mesh | None) -> Iterator[dict[str, Findings]]:
        tickets, rows, self._rows = list(self._rows), list(self._rows.values()), {}
        for batch in run_in_batches(self.task, key, rows, self.method, mesh):
            results = {tickets[index]: _result_of(found) for index, found in batch.items()}
            self._results |= results
            yield {digest: result for (_, digest), result in results.items()}

    def _result(self, ticket: tuple[Any, str]) -> Findings:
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
    """A batch of each in turn, so that cores which one leaves idle work on another."""
    for worklist in worklists if store else ():
        worklist.take_from(store)  # type: ignore[arg-type]
    with progress.counting("pricing", sum(map(len, worklists)), "run") as advance:
        running = [worklist.batches(key, mesh) for worklist in worklists]
        while running:
            if (results := next(batches := running.pop(0), None)) is not None:
                running.append(batches)
                advance(len(results))
                if store:
                    store.add(results)
