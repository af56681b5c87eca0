"""Validation of inputs: an error for a concrete bad value, a status for a traced one."""

import dataclasses
import functools
import numbers
import types
import typing
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .date_types import FROM_DATES, refuse_dates
from .numerics import Number
from .pytree import Parameters, children, fields_of, pytree, static

NOT_FINITE = "the simulation gave a number that is not finite"
_PLAIN = (np.ndarray, int, float, str, type(None))


@pytree
class Status:
    """Whether a result can be used and, if not, why; one entry for each lane under `vmap`.

    >>> import jamc, jax
    >>> put = jamc.Option(jamc.Put(-1.0), jamc.Bermudan(1.0, 50))
    >>> [result] = jamc.price_book(jax.random.key(0), [put], jamc.BlackScholes(36.0, 0.06, 0.2))
    >>> bool(result.status), result.status.message
    (False, 'option.payoff.strike must be zero or more, got -1.0')
    """

    code: Number
    messages: tuple[str, ...] = static()

    @property
    def ok(self) -> Number:
        return self.code == 0

    @property
    def message(self) -> Any:
        """ "ok" or the first fault: a string, or a nested list of them for a batch."""
        return np.asarray(self.messages, dtype=object)[np.asarray(self.code)[None]].tolist()[0]

    def unless(self, holds: Number, message: str) -> "Status":
        """This status, turned to `message` in the sound lanes where `holds` is false."""
        code = jnp.where(self.ok & ~holds, len(self.messages), self.code)
        return Status(code, (*self.messages, message))

    def mask(self, x: Number) -> jax.Array:
        """`x`, with NaN for its value and its derivatives where the status is a fault."""
        return x * jnp.where(self.ok, 1.0, jnp.nan)

    def __bool__(self) -> bool:
        return bool(self.ok)

    def __str__(self) -> str:
        return "traced" if is_traced(self.code) else str(self.message)

    def __repr__(self) -> str:
        return f"Status({self})"


class Check(NamedTuple):
    """`field`, which has `value`, must be `requirement`; it is where `holds` is true throughout."""

    field: str
    value: Number
    holds: Number
    requirement: str


def is_traced(x: Any) -> bool:
    return isinstance(x, jax.core.Tracer)


def any_traced(tree: Any) -> bool:
    return any(map(is_traced, jax.tree.leaves(tree)))


def namespace(*values: Any) -> Any:
    """NumPy for concrete values, which keeps their checks concrete inside a caller's `jit`."""
    return jnp if any(map(is_traced, values)) else np


def stacked(trees: Sequence[Any], axis: int = 0) -> Any:
    """One tree with a new axis in each leaf, which stays concrete if they all are."""

    def stack(*leaves: Any) -> Any:
        xp = namespace(*leaves)
        # Of many small leaves, this is several times as fast as `stack`.
        return xp.moveaxis(xp.asarray(leaves), 0, axis)

    return jax.tree.map(stack, *trees)


def positive(node: Any, *fields: str) -> Iterator[Check]:
    for field in fields:
        value = getattr(node, field)
        yield Check(field, value, value > 0, "positive")


def non_negative(node: Any, *fields: str) -> Iterator[Check]:
    for field in fields:
        value = getattr(node, field)
        yield Check(field, value, value >= 0, "zero or more")


def between(node: Any, field: str, lowest: float, highest: float) -> Iterator[Check]:
    value = getattr(node, field)
    yield Check(field, value, (value >= lowest) & (value <= highest), f"between {lowest} and {highest}")


def increasing(node: Any, field: str) -> Iterator[Check]:
    value = getattr(node, field)
    if value.ndim != 1 or not value.size:
        raise ValueError(f"{field} must be a list of one or more numbers, got {value}")
    yield Check(field, value, value[1:] > value[:-1], "in increasing order")


def require_count(field: str, value: Any, lowest: int, highest: int) -> None:
    """Refuse a size that is not a whole number within its limits."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool | np.timedelta64)
    if not (whole and lowest <= value <= highest):
        raise ValueError(f"{field} must be a whole number from {lowest:,} to {highest:,}, got {value!r}")


def require_years(node: Any, *fields: str) -> None:
    """Refuse a length of time that sets a size, and is not a positive Python number."""
    for field in fields:
        years = getattr(node, field)
        if not (isinstance(years, numbers.Real) and 0 < float(years) < np.inf):
            raise ValueError(f"{field} must be a positive Python number, got {years!r}")


def as_floats(name: str, tree: Any) -> Any:
    """`tree` with every leaf in JAX's default float type, so that 1, 1.0 and arrays compile alike."""
    dtype = jax.dtypes.canonicalize_dtype(float)

    def convert(path: Any, leaf: Any) -> Number:
        if is_traced(leaf):
            return jnp.asarray(leaf, dtype)
        if not (np.asarray(leaf).dtype.kind in "iuf" or isinstance(leaf, jax.Array)):
            field = name + jax.tree_util.keystr(path)
            refuse_dates(field, leaf)
            advice = f"; {FROM_DATES}" if ".times" in field or field.endswith((".lag", ".maturity")) else ""
            raise ValueError(f"{field} must be a number, got {leaf!r}{advice}")
        return np.asarray(leaf, dtype)

    with np.errstate(over="ignore"):
        return jax.tree.map_with_path(convert, tree)


def own_checks(name: str, node: Any) -> Iterator[Check]:
    """What `node` and each node inside it ask for, innermost first."""
    if isinstance(node, Parameters):
        _require_form(name, node)
    for field, child in children(node).items():
        if isinstance(node, Parameters) and _is_group(child):
            for number, member in enumerate(child):
                yield from own_checks(f"{name}.{field}[{number}]", member)
        if not isinstance(child, _PLAIN):
            yield from own_checks(f"{name}.{field}", child)
    if hasattr(node, "checks"):
        for field, *rest in node.checks():
            yield Check(f"{name}.{field}", *rest)


def _is_group(value: Any) -> bool:
    """Whether it holds a node for each of several things, as a surface for each asset."""
    return type(value) is tuple and bool(value) and all(isinstance(x, Parameters) for x in value)


def _require_form(name: str, node: Parameters) -> None:
    for field in fields_of(node):
        path, value = f"{name}.{field.name}", getattr(node, field.name)
        if field.metadata.get("static"):
            refuse_dates(path, value)
            if type(value) is tuple and field.metadata.get("group"):
                continue
        if value is None and field.default is not None:
            raise ValueError(f"{path} must be given, got None")
        if type(value) in (list, tuple) and not (field.metadata.get("group") and _is_group(value)):
            form = "a regular array of numbers" if field.metadata.get("rank") else "one number"
            raise ValueError(f"{path} must be {form}, got {value}")
        if getattr(value, "ndim", 0) > field.metadata.get("rank", 0):
            raise ValueError(f"{path} has too many axes, shape {value.shape}; batch with jax.vmap")
        if not (value is None or hasattr(value, "ndim") or field.metadata.get("static")):
            _require_kind(path, node, field, value)


def _require_kind(path: str, node: Parameters, field: dataclasses.Field, value: Any) -> None:
    """Refuse a model, a curve or the like in a field for numbers, unless the field's type names it."""
    kinds = _kinds_beside_numbers(typing.cast(Any, field.type))
    if kinds is None or isinstance(value, (numbers.Real, *kinds)):
        return
    reads_operands = field.name == "strike" or hasattr(node, "takes_operands")
    is_operand = hasattr(value, "observe") or hasattr(value, "payout")
    if reads_operands and is_operand and field.name not in ("times", "past", "start", "rebate"):
        return
    form = "a list of times in years" if field.name == "times" else "a number"
    form += "".join(f" or {'an' if x.__name__[0] in 'AEIOU' else 'a'} {x.__name__}" for x in kinds)
    advice = ""
    if hasattr(value, "simulate"):
        advice = "; models cannot be combined, so give the numbers or the curve that this one starts from"
    elif hasattr(value, "vols"):
        advice = "; LocalVol takes a Surface"
    raise ValueError(f"{path} must be {form}, got {type(value).__name__}{advice}")


@functools.cache
def _kinds_beside_numbers(annotation: Any) -> tuple[type, ...] | None:
    """`None` for a field that takes no numbers."""
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    kinds = typing.get_args(annotation) if is_union else (annotation,)
    return tuple(kind for kind in kinds if kind not in (Number, type(None))) if Number in kinds else None


def checks_of(name: str, tree: Any) -> Iterator[Check]:
    """Every requirement on `tree`: finite leaves, then what each of its nodes asks for."""
    for path, leaf in jax.tree.leaves_with_path(tree):
        yield Check(name + jax.tree_util.keystr(path), leaf, namespace(leaf).isfinite(leaf), "finite")
    yield from own_checks(name, tree)


def enforce(checks: Iterable[Check]) -> Status:
    """Raise on the first concrete failure, and fold the traced checks into a status."""
    messages, traced = ["ok"], []
    for field, value, holds, requirement in checks:
        if is_traced(holds):
            traced.append((len(messages), holds))
        elif holds is not np.True_ and not np.all(holds):
            got = "" if is_traced(value) or value is None else f", got {value!s}"
            raise ValueError(f"{field} must be {requirement}{got}")
        messages.append(f"{field} must be {requirement}")
    code: Number = np.int32(0)
    for number, holds in reversed(traced):
        # Not `where`, which JAX cannot batch over an explicitly sharded axis.
        code = number + jnp.all(holds) * (code - number)
    return Status(code, tuple(messages))


def enforced_if_known(check: Check) -> Check:
    if not is_traced(check.holds):
        enforce([check])
    return check
