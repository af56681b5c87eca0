"""A payoff with its exercise right."""

from collections.abc import Iterator
from typing import Any

from jax import Array

from .._checks import Check
from .._pytree import Parameters, children, pytree
from .exercise import American, Exercise
from .payout import Claim, require_payoff
from .schedule import Grids


def parts(node: Any) -> Iterator[Any]:
    """A payoff and all the payoffs and observables inside it, outermost first."""
    yield node
    for child in children(node).values():
        if hasattr(child, "payout") or hasattr(child, "observe"):
            yield from parts(child)


@pytree
class Option(Parameters):
    """The right to receive `payoff` once, at a time that `exercise` allows."""

    payoff: Claim
    exercise: Exercise

    def checks(self) -> Iterator[Check]:
        require_payoff("payoff", self.payoff)
        if not isinstance(self.exercise, Exercise):
            raise ValueError(f"exercise must be American, Bermudan or European, got {self.exercise!r}")
        yield from ()

    def grids(self, now: Array, steps: int | None) -> Grids:
        """The schedules to simulate, as seen when `now` years have passed."""
        if not isinstance(self.exercise, American):
            return self.exercise.grids(now)
        watches_levels = any(getattr(part, "watches_levels", False) for part in parts(self.payoff))
        return self.exercise.grids(now, steps, watches_levels)
