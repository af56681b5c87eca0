"""The clauses that change a contract's variables: by themselves, or as a party chooses."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY
from typing import Any, ClassVar

from .._core.checks import Check, own_checks, require_count
from .._core.names import require_name
from .._core.numerics import Number
from .._core.pytree import Parameters, array, as_leaf, group, pytree, static
from .clauses import Clause, HolderRight, IssuerRight, Kind, OnSchedule, OnTimes, Right, as_times
from .exercise import American, Exercise, ListedDates
from .expressions.algebra import Condition, of_any_size, require_condition
from .expressions.variable import Variable
from .wording import operand_text

# Each is traced and compiled by itself.
MAX_ACTIONS = 32


@pytree
class Set(OnTimes, Parameters):
    """Gives `variable` a new `value` on each of `times`, if the condition `when` holds then.

    >>> import jamc
    >>> coupon = jamc.Variable("coupon", 1.0)
    >>> print(jamc.Set(coupon, (coupon + 0.5).clip(max=4.0), [0.5, 1.0], when=jamc.Spot() >= 100.0))
    Set coupon to (coupon + 0.5).clip(max=4) on 0.5 and 1, when Spot >= 100
    """

    variable: Variable
    value: Any = array()
    times: Number = array()
    when: Condition | None = None

    amount: ClassVar[None] = None  # type: ignore[misc]
    currency: ClassVar[None] = None  # type: ignore[misc]
    kind: ClassVar[Kind] = Kind.PAYMENT

    def __post_init__(self) -> None:
        variable = Variable(self.variable) if isinstance(self.variable, str) else self.variable
        if not isinstance(variable, Variable):
            raise ValueError(f"the first argument of Set must be a Variable, got {operand_text(variable)}")
        self._require_form()
        vars(self).update(variable=variable, value=as_leaf(self.value), times=as_times(self.times))

    @property
    def operands(self) -> dict[str, Any]:
        return {"variable": self.variable, "value": self.value, "when": self.when}

    def __str__(self) -> str:
        when = "" if self.when is None else f", when {self.when}"
        return f"Set {self.variable} to {operand_text(self.value)} {self._dates_text}{when}"


@pytree
class Action(Parameters):
    """One thing that a party may do in a choice. All of it reads the variables as they were before it.

    Attributes:
        amount: What the holder receives.
        sets: New values for variables, by name.
        when: The condition on which it is allowed.
        ends: Whether it ends the contract.

    >>> import jamc
    >>> left = jamc.Variable("left", 3)
    >>> print(jamc.Action(jamc.Spot() - 20, sets={"left": left - 1}, when=left >= 1))
    pay Spot - 20, set left to left - 1, when left >= 1
    """

    amount: Any = array(None)
    sets: dict[str, Any] = array(None)
    when: Condition | None = None
    ends: bool = static(False)

    takes_operands: ClassVar[bool] = True

    def __init__(
        self,
        amount: Any = 0,
        *,
        sets: Mapping[Any, Any] | None = None,
        when: Condition | None = None,
        ends: bool = False,
    ) -> None:
        if not isinstance(sets, Mapping | None):
            raise ValueError(f"sets must be a dict, as in {{'left': left - 1}}, got {operand_text(sets)}")
        if when is not None:
            require_condition("when= of Action", when)
        if not isinstance(ends, bool):
            raise ValueError(f"ends must be True or False, got {operand_text(ends)}")
        by_name = {x.name if isinstance(x, Variable) else x: as_leaf(new) for x, new in (sets or {}).items()}
        for name in by_name:
            require_name("each key of sets", name)
        # A literal zero is left out, so that doing nothing shows in the structure, whatever is traced.
        amount = None if isinstance(amount, int | float) and amount == 0 else as_leaf(amount)
        vars(self).update(amount=amount, sets=by_name, when=when, ends=ends)

    @property
    def operands(self) -> dict[str, Any]:
        values = {f"sets[{name!r}]": value for name, value in sorted(self.sets.items())}
        return {"amount": self.amount, **values, "when": self.when}

    @property
    def is_nothing(self) -> bool:
        return self.amount is None and self.when is None and not (self.sets or self.ends)

    def checks(self) -> Iterator[Check]:
        for name, value in self.sets.items():
            if value is None or type(value) in (list, tuple) or getattr(value, "ndim", 0) > 1:
                raise ValueError(f"sets[{name!r}] must be a number, a list of numbers or an expression")
            yield from own_checks(f"sets[{name!r}]", value)

    def __str__(self) -> str:
        effects = [] if self.amount is None else [f"pay {operand_text(self.amount)}"]
        effects += [f"set {name} to {operand_text(value)}" for name, value in sorted(self.sets.items())]
        effects += ["end it"] * self.ends
        return (", ".join(effects) or "do nothing") + ("" if self.when is None else f", when {self.when}")


@pytree
class Choice(OnSchedule, Parameters):
    """What a party does on each of some dates."""

    times: Number | Exercise = array()
    actions: tuple[Action, ...] = group()
    _: KW_ONLY
    currency: Any = static(None)
    lag: Any = array(None)

    amount: ClassVar[None] = None  # type: ignore[misc]
    when: ClassVar[None] = None  # type: ignore[misc]
    kind: ClassVar[Kind] = Kind.PAYMENT
    right: ClassVar[type[Right]]

    def __init__(
        self, times: Number | Exercise, *actions: Action, currency: str | None = None, lag: Any = None
    ) -> None:
        name = type(self).__name__
        for action in actions:
            if not isinstance(action, Action):
                raise ValueError(f"{name} takes its times, and then each Action, got {operand_text(action)}")
        require_count(f"the number of actions in {name}", len(actions), 1, MAX_ACTIONS)
        times = times if isinstance(times, Exercise) else as_times(times)
        vars(self).update(times=times, actions=actions, currency=currency, lag=lag)
        self._require_form()
        if isinstance(times, American) and self.ending_action is None:
            raise ValueError(
                f"{name} needs dates, unless all that it offers is to end the contract. For a choice at any "
                "time give many, as in Bermudan(maturity, 500)"
            )

    @property
    def side(self) -> int:  # type: ignore[override]
        return self.right.side

    @property
    def exercise(self) -> Exercise:  # type: ignore[override]
        is_listed = not isinstance(self.times, Exercise)
        return of_any_size(ListedDates, times=self.times, start=0.0) if is_listed else self.times

    @property
    def operands(self) -> dict[str, Any]:
        by_action = enumerate(action.operands for action in self.actions)
        own = {f"actions[{i}].{field}": x for i, operands in by_action for field, x in operands.items()}
        return own | self._lag_operand

    @property
    def ending_action(self) -> int | None:
        """If it is just a right, between doing nothing and ending the contract: the latter's place."""
        others = [number for number, action in enumerate(self.actions) if not action.is_nothing]
        is_right = len(self.actions) == 2 and len(others) == 1
        return others[0] if is_right and self.actions[others[0]].ends and not self.sets_any else None

    @property
    def sets_any(self) -> bool:
        return any(action.sets for action in self.actions)

    def simplified(self) -> Clause:
        """The right that it spells, or itself."""
        if self.ending_action is None:
            return self
        action = self.actions[self.ending_action]
        amount = 0.0 if action.amount is None else action.amount
        terms = {"amount": amount, "exercise": self.exercise, "when": action.when, "currency": self.currency}
        return of_any_size(self.right, **terms, lag=self.lag, notice=None)

    def checks(self) -> Iterator[Check]:
        return iter(()) if isinstance(self.times, Exercise) else OnTimes.checks(self)  # type: ignore[arg-type]

    def __str__(self) -> str:
        currency = "" if self.currency is None else f", in {self.currency}"
        actions = "".join(f"\n      ({number}) {action}" for number, action in enumerate(self.actions))
        return f"The {self.right.party} chooses {self.exercise}{currency}{self._lag_text}:{actions}"


@pytree
class HolderChoice(Choice):
    """On each of `times` the holder takes exactly one of those `actions` whose `when` holds.

    Doing nothing is `Action()`, and is allowed only if it is listed. `times` may also be a `Bermudan`.

    >>> import jamc
    >>> left = jamc.Variable("left", 3)
    >>> take = jamc.Action(jamc.Spot() - 20, sets={"left": left - 1}, when=left >= 1)
    >>> print(jamc.HolderChoice(jamc.Bermudan(1.0, 12), jamc.Action(), take))
    The holder chooses on 12 dates from 0.08333 to 1:
          (0) do nothing
          (1) pay Spot - 20, set left to left - 1, when left >= 1
    """

    right: ClassVar[type[Right]] = HolderRight

    __init__ = Choice.__init__


@pytree
class IssuerChoice(Choice):
    """The same as `HolderChoice`, but the issuer chooses. Amounts are still what the holder receives.

    >>> import jamc
    >>> cash, shares = jamc.Action(100.0), jamc.Action(2 * jamc.Spot())
    >>> print(jamc.IssuerChoice([1.0], cash, shares))
    The issuer chooses on 1:
          (0) pay 100
          (1) pay 2 * Spot
    """

    right: ClassVar[type[Right]] = IssuerRight

    __init__ = Choice.__init__
