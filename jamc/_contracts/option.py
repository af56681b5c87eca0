"""A payoff with its exercise right."""

from collections.abc import Iterator

from .._checks import Check
from .._numerics import Number
from .._protocols import optional
from .._pytree import Parameters, pytree
from .exercise import American, Exercise
from .grids import DATES, FIRST_ORDER, SQUARE_ROOT, Grids
from .observables import Observable, Spot, has_delta
from .parts import Part, PartExtras
from .payout import Claim, parts, require_payoff


@pytree
class Option(Parameters):
    """The right to receive `payoff` once, at a time that `exercise` allows."""

    payoff: Claim
    exercise: Exercise

    def checks(self) -> Iterator[Check]:
        require_payoff("payoff", self.payoff)
        if not isinstance(self.exercise, Exercise):
            raise ValueError(f"exercise must be American, Bermudan or European, got {self.exercise!r}")
        for name, part in _built_in_parts(self).items():
            for check in part.term_checks(self.exercise.maturity):
                yield check._replace(field=f"{name}.{check.field}")


def grids_of(option: Option, steps: int | None) -> Grids:
    if not isinstance(option.exercise, American):
        return DATES
    grids = SQUARE_ROOT if any_part(option, "watches_levels") else FIRST_ORDER
    return grids._replace(steps=steps or grids.steps)


def any_part(option: Option, flag: str) -> bool:
    """Whether one of the flags of `PartExtras` holds for any payoff or observable in the option."""
    return any(optional(part, PartExtras, flag) for part in parts(option.payoff).values())


def calendars_of(option: Option) -> list[Number]:
    """The `times` of each part that lists any."""
    calendars = (part.calendar for part in _built_in_parts(option).values())
    return [times for times in calendars if times is not None and times.size]


def is_bridged(option: Option) -> bool:
    """Whether the option needs to know if a level was touched between two rows."""
    american = isinstance(option.exercise, American)
    return any(part.is_bridged(american) for part in _built_in_parts(option).values())


def vanilla_in(option: Option) -> tuple[Number, float] | None:
    return next((part.vanilla for part in _built_in_parts(option).values() if part.vanilla), None)


def reads_spot_alone(option: Option) -> bool:
    """Whether every part is known to have no memory, and to look at nothing but the single spot."""
    return all(
        isinstance(part, Part) and (isinstance(part, Spot) or not isinstance(part, Observable))
        for part in parts(option.payoff).values()
    )


def fixes_by_grid(option: Option) -> bool:
    """Whether anything might fix differently on the different grids of an `American`."""
    return not all(
        isinstance(part, Part) and (not isinstance(part, Observable) or has_delta(part))
        for part in parts(option.payoff).values()
    )


def _built_in_parts(option: Option) -> dict[str, Part]:
    return {name: part for name, part in parts(option.payoff, "payoff").items() if isinstance(part, Part)}
