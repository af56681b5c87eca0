"""The operators from which amounts and conditions are written, and the nodes that they make.

Every node has the operators too, which is why they share a module. `_lowering/expressions` evaluates them.
"""

import numbers
from typing import Any, ClassVar, TypeVar

from ..._core.pytree import array, as_leaf, pytree, static
from ..._models.market import Market
from ..parts import JUMPS, TURNS_DOWN, TURNS_UP, Level, Part, has_delta, has_kinks, hidden_expression
from ..past import as_number
from ..protocols import Observed, Payout, is_part, parts
from ..schedule import Schedule
from ..wording import (
    CALL_BINDING,
    COMPARISON_BINDING,
    POWER_BINDING,
    PRODUCT_BINDING,
    SUM_BINDING,
    operand_text,
)
from .identity import are_alike, hash_of

T = TypeVar("T")

# Python's stack and XLA's compiler both have room to spare at these.
MAX_NESTING, MAX_PARTS = 32, 512


class Expression:
    """Gives an observable or a payoff `+ - * / **`, `< <= > >= == !=`, `abs` and `clip`.

    The built-in ones all have them. Derive your own from this class to give them the same; a dataclass
    needs `eq=False`, or it writes an `==` of its own.

    `a == b` is a condition on the paths. Where Python asks for its truth, as `in` and a `dict` do, that is
    whether the two have one structure and the same numbers.

    >>> import jamc
    >>> spot = jamc.Spot()
    >>> print((spot / 40 - 1).clip(min=0.0, max=0.2))
    (Spot / 40 - 1).clip(min=0, max=0.2)
    >>> print((spot > 36) & (spot < 44))
    (Spot > 36) & (Spot < 44)
    """

    # NumPy and pandas then hand over `levels <= Spot()` whole, and not entry by entry.
    __array_ufunc__ = None
    __pandas_priority__ = 5000

    def __add__(self, other: Any) -> Any:
        return Arithmetic(self, "+", other)

    def __radd__(self, other: Any) -> Any:
        return Arithmetic(other, "+", self)

    def __sub__(self, other: Any) -> Any:
        return Arithmetic(self, "-", other)

    def __rsub__(self, other: Any) -> Any:
        return Arithmetic(other, "-", self)

    def __mul__(self, other: Any) -> Any:
        return Arithmetic(self, "*", other)

    def __rmul__(self, other: Any) -> Any:
        return Arithmetic(other, "*", self)

    def __truediv__(self, other: Any) -> Any:
        return Arithmetic(self, "/", other)

    def __rtruediv__(self, other: Any) -> Any:
        return Arithmetic(other, "/", self)

    def __pow__(self, other: Any) -> Any:
        return Arithmetic(self, "**", other)

    def __rpow__(self, other: Any) -> Any:
        return Arithmetic(other, "**", self)

    def __neg__(self) -> Any:
        return Arithmetic(-1.0, "*", self)

    def __abs__(self) -> Any:
        return self.clip(min=-self)

    def __lt__(self, other: Any) -> Any:
        return Comparison(self, "<", other)

    def __le__(self, other: Any) -> Any:
        return Comparison(self, "<=", other)

    def __gt__(self, other: Any) -> Any:
        return Comparison(self, ">", other)

    def __ge__(self, other: Any) -> Any:
        return Comparison(self, ">=", other)

    def __eq__(self, other: Any) -> Any:
        is_numeric = isinstance(other, numbers.Number | list | tuple | range) or hasattr(other, "shape")
        if not (is_numeric or isinstance(other, Expression) or is_part(other)):
            return NotImplemented
        right = as_leaf(as_number(other))
        at_least, at_most = (
            of_any_size(Comparison, left=self, operator=x, right=right) for x in (">=", "<=")
        )
        return of_any_size(Equal, left=at_least, right=at_most, operator="&")

    def __ne__(self, other: Any) -> Any:
        # In a user's class, `==` may give a plain truth.
        if isinstance(equality := self.__eq__(other), Equal):
            return of_any_size(Unequal, condition=equality)
        return equality if equality is NotImplemented else not equality

    def __hash__(self) -> int:
        return hash_of(self)

    def __and__(self, other: Any) -> Any:
        raise ValueError(f"& and | join conditions, got {self}; bracket each, as in (a > 1) & (b > 1)")

    __rand__ = __or__ = __ror__ = __and__

    def clip(self, min: Any = None, max: Any = None) -> Any:
        """This, but no less than `min` and no more than `max`. Either may be an expression."""
        return Clip(self, min, max)


@pytree
class Compound(Part, Expression):
    """A node that is made of others. It serves as an observable and as a payoff."""

    is_expression: ClassVar[bool] = True
    takes_operands: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        inside = parts(self)
        if len(inside) > MAX_PARTS or max(path.count(".") for path in inside) > MAX_NESTING:
            raise ValueError(
                f"an expression may have {MAX_PARTS} parts, nested {MAX_NESTING} deep; "
                "to add over dates use Sum, and to vary a number by date give a list"
            )

    def observe(self, market: Market, schedule: Schedule) -> Observed:
        raise hidden_expression(self)

    def payout(self, market: Market, schedule: Schedule) -> Payout:
        raise hidden_expression(self)


@pytree
class Arithmetic(Compound):
    """What `+`, `-`, `*`, `/` and `**` make."""

    left: Any = array()
    operator: str = static()
    right: Any = array()

    @property
    def has_delta(self) -> bool:
        return moves_smoothly(self.left) and moves_smoothly(self.right)

    @property
    def watches_levels(self) -> bool:
        return has_kinks(self)

    def __str__(self) -> str:
        left = operand_text(self.left, self.binding + (self.operator == "**"))
        right = operand_text(self.right, self.binding + 1)
        return f"{left} {self.operator} {right}"

    @property
    def binding(self) -> int:
        return {"+": SUM_BINDING, "-": SUM_BINDING, "**": POWER_BINDING}.get(self.operator, PRODUCT_BINDING)


@pytree
class Clip(Compound):
    """What `clip` makes. As in NumPy, `max` prevails if the two cross."""

    value: Any = array()
    min: Any = array(None)
    max: Any = array(None)

    @property
    def has_delta(self) -> bool:
        return all(map(moves_smoothly, (self.value, self.min, self.max)))

    @property
    def watches_levels(self) -> bool:
        return True

    @property
    def levels(self) -> tuple[Level, ...]:
        limits = ((self.min, TURNS_UP), (self.max, TURNS_DOWN))
        return tuple(Level(self.value, limit, bend) for limit, bend in limits if limit is not None)

    def __str__(self) -> str:
        limits = {"min": self.min, "max": self.max}
        given = ", ".join(f"{name}={operand_text(x)}" for name, x in limits.items() if x is not None)
        return f"{operand_text(self.value, self.binding)}.clip({given})"


class NotABoolean(TypeError, ValueError):
    """NumPy raises the one and JAX the other for the same mistake."""


@pytree
class Condition(Compound):
    """True or false on each date of each path. In arithmetic it is 1 or 0."""

    def can_bridge(self, wanted: bool) -> bool:
        """Whether the first time that it has that truth can be found between two rows."""
        return False

    def __and__(self, other: Any) -> "Condition":
        return Junction(self, other, "&")

    def __or__(self, other: Any) -> "Condition":
        return Junction(self, other, "|")

    def __invert__(self) -> "Condition":
        return Not(self)

    def __bool__(self) -> bool:
        raise NotABoolean(
            f"the condition {self} differs by path and date, so Python's if, and, or, not, min, max and "
            "chained comparisons cannot use it. Write where(...), &, |, ~ or .clip(...)"
        )


def require_condition(field: str, value: Any) -> None:
    if not isinstance(value, Condition):
        raise ValueError(f"{field} must be a condition, made with <, <=, > or >=, got {operand_text(value)}")


@pytree
class Comparison(Condition):
    """What `<`, `<=`, `>` and `>=` make."""

    left: Any = array()
    operator: str = static()
    right: Any = array()

    @property
    def binding(self) -> int:
        return COMPARISON_BINDING

    @property
    def watches_levels(self) -> bool:
        sides = filter(is_part, (self.left, self.right))
        return not all(isinstance(side, Part) and side.is_stepwise for side in sides)

    @property
    def levels(self) -> tuple[Level, ...]:
        return (Level(self.left, self.right, JUMPS),)

    def can_bridge(self, wanted: bool) -> bool:
        return moves_smoothly(self.left) and moves_smoothly(self.right)

    def __str__(self) -> str:
        left, right = (operand_text(side, self.binding + 1) for side in (self.left, self.right))
        return f"{left} {self.operator} {right}"


@pytree
class Junction(Condition):
    """What `&` and `|` make."""

    left: Condition
    right: Condition
    operator: str = static()

    @property
    def binding(self) -> int:
        return COMPARISON_BINDING - 1

    def __post_init__(self) -> None:
        require_condition(f"each side of {self.operator}", self.right)
        super().__post_init__()

    def can_bridge(self, wanted: bool) -> bool:
        sides = (self.left, self.right)
        return self.either_suffices(wanted) and all(side.can_bridge(wanted) for side in sides)

    def either_suffices(self, wanted: bool) -> bool:
        """Whether it has that truth as soon as one side does."""
        return wanted == (self.operator == "|")

    def __str__(self) -> str:
        left, right = (operand_text(side, CALL_BINDING) for side in (self.left, self.right))
        return f"{left} {self.operator} {right}"


@pytree
class Not(Condition):
    """What `~` makes."""

    condition: Condition

    def can_bridge(self, wanted: bool) -> bool:
        return self.condition.can_bridge(not wanted)

    def __str__(self) -> str:
        return f"~{operand_text(self.condition, self.binding)}"


@pytree
class Equal(Junction):
    """What `==` makes: `(a >= b) & (a <= b)`."""

    left: Comparison

    # Its name in a saved boundary.
    saved_as: ClassVar[str] = "Junction"

    @property
    def binding(self) -> int:
        return COMPARISON_BINDING

    def __bool__(self) -> bool:
        return are_alike(self.left.left, self.left.right)

    def __str__(self) -> str:
        return self.text("==")

    def text(self, operator: str) -> str:
        left, right = (operand_text(side, self.binding + 1) for side in (self.left.left, self.left.right))
        return f"{left} {operator} {right}"


@pytree
class Unequal(Not):
    """What `!=` makes: `~(a == b)`."""

    condition: Equal

    saved_as: ClassVar[str] = "Not"

    @property
    def binding(self) -> int:
        return COMPARISON_BINDING

    def __bool__(self) -> bool:
        return not self.condition

    def __str__(self) -> str:
        return self.condition.text("!=")


def moves_smoothly(operand: Any) -> bool:
    """Whether it is a number, or has a known slope in the spots."""
    return not is_part(operand) or has_delta(operand)


def of_any_size(cls: type[T], **fields: Any) -> T:
    """Python must be able to compare the largest expressions. What holds the result enforces the limits."""
    node = object.__new__(cls)
    vars(node).update(fields)
    return node
