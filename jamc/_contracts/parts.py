"""What payoffs and observables have in common."""

from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, NamedTuple, Protocol

from .._core.checks import Check, increasing, require_count
from .._core.numerics import Number
from .._core.pytree import Parameters, pytree
from .._market.dates import MAX_TIMES
from .._models.market import SAME_TIME
from .protocols import AnyPayoff, Observable, parts
from .wording import CALL_BINDING, call_text

MAX_DATES = 4096
# Stands for no entry, in a list of times or of past fixings that has been padded.
ABSENT = -float("inf")


class PartExtras(Protocol):
    """The members that a payoff or an observable may leave out, with what stands in for each.

    Attributes:
        signed: Whether an observable can be negative. If not, a negative strike on it is refused.
        settles: Whether each fixing moves it less than the last, which leaves a boundary that is easy to fit.
        watches_levels: Whether Bermudans may approach the `American` as slowly as the square root of their
            step, as they do for an extreme, or for an amount that peaks at a kink.
    """

    signed: bool = True
    settles: bool = False
    watches_levels: bool = True


# What an amount does where two quantities meet. It turns up at a floor or a strike, and down at a cap.
TURNS_UP, JUMPS, TURNS_DOWN = 1, 0, -1


class Level(NamedTuple):
    """Two operands of one part, which may be numbers, and what it does where they are equal."""

    left: Any
    right: Any
    bend: int


@pytree
class Part(Parameters):
    """Base of the built-in payoffs and observables, which tell the timeline what they need of it."""

    # Whether no move of the market changes it between its fixings.
    is_stepwise: ClassVar[bool] = False
    # Whether it has no `observe` or `payout` that shows its jumps, so that only `_lowering` can evaluate it.
    is_expression: ClassVar[bool] = False
    # 1 if it has kinks as a maximum of the spots does, and -1 as a minimum does.
    kinks: ClassVar[int] = 0

    def __str__(self) -> str:
        return call_text(self)

    @property
    def binding(self) -> int:
        """How tightly its text holds together, as an operator's does."""
        return CALL_BINDING

    @property
    def watches_levels(self) -> bool:
        return False

    @property
    def has_delta(self) -> bool:
        """Whether it is a known, continuous function of the spots between rows, and can be watched there."""
        return False

    @property
    def levels(self) -> tuple[Level, ...]:
        """Its own, without those of its operands."""
        return ()

    @property
    def calendar(self) -> Number | None:
        """The times on which it fixes, if it has its own."""
        return None

    @property
    def lacks_times(self) -> bool:
        """Whether it fixes on the dates of the exercise schedule, for want of its own."""
        return False

    @property
    def vanilla(self) -> tuple[Number, float] | None:
        """If it is a plain call or put, its strike, and 1 or -1."""
        return None

    @property
    def is_lookback(self) -> bool:
        """Whether it is a call or put that reads the spot's whole-life extreme, and at most the spot too."""
        return False

    @property
    def shares_state_with(self) -> Any:
        """Observables of the market for which this is the same have the same state, or nearly."""
        return type(self)

    @property
    def bonds_read(self) -> int:
        """How many points of the yield curve it reads on each row."""
        return 0

    def last_maturity(self, read_until: Number) -> Number:
        """The furthest point of the yield curve that it reads."""
        return 0.0

    def is_bridged(self, american: bool) -> bool:
        """Whether it needs to know if a level was touched between two rows."""
        return False

    def term_checks(self, maturity: Number) -> Iterable[Check]:
        return ()

    def reader_checks(self, dates: Number | None) -> Iterable[Check]:
        """What it requires of the dates on which it is read; `None` stands for continuously."""
        return ()


def has_delta(part: Any) -> bool:
    return isinstance(part, Part) and part.has_delta


def has_expressions(node: Any) -> bool:
    return any(isinstance(part, Part) and part.is_expression for part in parts(node).values())


def has_kinks(node: Any) -> bool:
    """Whether it holds a payoff, or a highest or lowest spot."""
    return any(
        part.kinks if isinstance(part, Part) and isinstance(part, Observable) else isinstance(part, AnyPayoff)
        for part in parts(node).values()
    )


def hidden_expression(part: Part) -> ValueError:
    """For a user's own part that calls an expression which is not among its fields."""
    return ValueError(
        f"{part} must be a field of the payoff or observable that reads it, so that its jumps are seen"
    )


def calendar_checks(part: Any) -> Iterator[Check]:
    if part.times is not None and part.times.shape != (0,):
        yield from increasing(part, "times")
        require_count("the number of times", len(part.times), 0, MAX_TIMES)


def require_one_watch(part: Any) -> None:
    if part.continuous not in (True, False):
        raise ValueError(f"continuous must be True or False, got {part.continuous!r}")
    if part.continuous and part.times is not None:
        raise ValueError("a barrier is watched on times or is continuous; give only one of them")


def is_due_by(times: Number, maturity: Number) -> Number:
    return (times >= 0) & (times <= maturity + SAME_TIME * maturity)
