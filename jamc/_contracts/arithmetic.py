"""Sums, products, caps and floors of observables."""

import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._numerics import safe_divide
from .._pytree import array, pytree, static
from .compound import Compound, moves_smoothly, read
from .payout import has_kinks
from .reading import Known, Place, Reading, all_ready, combined
from .wording import PRODUCT_BINDING, SUM_BINDING, operand_text

# A zero denominator on a row that nothing reads must not reach the gradient of the numerator.
_OPERATIONS: dict[str, Callable[[Array, Array], Array]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda numerator, denominator: safe_divide(numerator, denominator, jnp.nan),
}


def _pointwise(function: Callable[..., Array], operands: list[Any], place: Place) -> Reading:
    """A continuous function of the operands on each row."""

    def evaluate(*knowns: Known) -> Known:
        values = [known.number for known in knowns]

        def slope() -> Array:
            deltas = [known.slope() for known in knowns if known.slope]
            by_asset = (x if deltas[0].ndim == 2 else x[:, None] for x in values)
            return jax.jvp(function, [jnp.broadcast_to(x, deltas[0].shape) for x in by_asset], deltas)[1]

        return Known(
            function(*values),
            ready=all_ready(*knowns),
            slope=slope if all(known.has_delta for known in knowns) else None,
            stepwise=all(known.stepwise for known in knowns),
        )

    return combined([read(operand, place.for_value) for operand in operands], evaluate)


@pytree
class Arithmetic(Compound):
    """What `+`, `-`, `*` and `/` make."""

    left: Any = array()
    operator: str = static()
    right: Any = array()

    @property
    def has_delta(self) -> bool:
        return moves_smoothly(self.left) and moves_smoothly(self.right)

    @property
    def watches_levels(self) -> bool:
        return has_kinks(self)

    def read(self, place: Place) -> Reading:
        return _pointwise(_OPERATIONS[self.operator], [self.left, self.right], place)

    def __str__(self) -> str:
        left, right = operand_text(self.left, self.binding), operand_text(self.right, self.binding + 1)
        return f"{left} {self.operator} {right}"

    @property
    def binding(self) -> int:
        return SUM_BINDING if self.operator in "+-" else PRODUCT_BINDING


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

    def read(self, place: Place) -> Reading:
        limits = {sign: limit for sign, limit in ((-1, self.min), (1, self.max)) if limit is not None}

        def clipped(value: Array, *bounds: Array) -> Array:
            for sign, bound in zip(limits, bounds, strict=True):
                value = jnp.where(sign * value > sign * bound, bound, value)
            return value

        return _pointwise(clipped, [self.value, *limits.values()], place)

    def __str__(self) -> str:
        limits = {"min": self.min, "max": self.max}
        given = ", ".join(f"{name}={operand_text(x)}" for name, x in limits.items() if x is not None)
        return f"{operand_text(self.value, self.binding)}.clip({given})"
