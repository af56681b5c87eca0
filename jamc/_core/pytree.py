"""Immutable dataclasses that JAX can trace, batch and differentiate."""

import copy
import dataclasses
import functools
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from .date_types import date_in
from .export import register_for_export

T = TypeVar("T")


def static(default: Any = dataclasses.MISSING, *, is_group: bool = False) -> Any:
    """A field that is part of the structure: a new value compiles a new program.

    An export can be serialised if the value is None, a number, a string or a tuple of those.
    """
    return dataclasses.field(default=default, metadata={"static": True, "group": is_group})


def array(default: Any = dataclasses.MISSING, *, rank: int = 1) -> Any:
    """A field that may have up to `rank` axes; an undeclared one is a scalar."""
    return dataclasses.field(default=default, metadata={"rank": rank})


def group() -> Any:
    """A field that holds one node, or a tuple of them."""
    return dataclasses.field(metadata={"group": True})


def children(node: Any) -> dict[str, Any]:
    """The fields of a dataclass or a named tuple, the two forms that users' own pytrees take."""
    if fields := fields_of(node):
        return {field.name: getattr(node, field.name) for field in fields}
    return node._asdict() if hasattr(node, "_asdict") else {}


def fields_of(node: Any) -> tuple[dataclasses.Field, ...]:
    """None if it is no dataclass."""
    return _fields_of_class(node.__class__)


@functools.cache
def _fields_of_class(cls: Any) -> tuple[dataclasses.Field, ...]:
    """A book asks this of the same few classes many times for each trade."""
    return dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()


def replaced(node: T, **fields: Any) -> T:
    """A copy with other fields, which are taken as they are: its constructor does not run."""
    vars(node := copy.copy(node)).update(fields)
    return node


def as_leaf(value: Any) -> Any:
    """Integers become floats so that `jax.grad` accepts them, and a list or a pandas column one array."""
    if value is None or isinstance(value, (float, Parameters)):
        return value
    if date_in(value) is not None:
        return value  # Validation refuses it under the field's name.
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return float(value)
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if not isinstance(value, list | tuple | range | np.ndarray) or hasattr(value, "_fields"):
        return value
    try:
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
            return jnp.asarray(value, dtype=float)
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return value  # Validation reports it under the field's name.


def _as_static(value: Any) -> Any:
    """NumPy's scalars become Python's, so that equal structures are also described and saved alike."""
    if type(value) is tuple:
        return tuple(map(_as_static, value))
    return value.item() if isinstance(value, np.generic) and value.dtype.kind in "biufU" else value


def _convert_after_init(cls: Any, fixed: list[str]) -> None:
    """Wraps `__init__`, since a class may have its own and need not derive from `Parameters`."""
    initialise = cls.__init__

    @functools.wraps(initialise)
    def __init__(self: Any, *arguments: Any, **keywords: Any) -> None:
        initialise(self, *arguments, **keywords)
        vars(self).update({name: _as_static(getattr(self, name)) for name in fixed})

    cls.__init__ = __init__


def _register(cls: Any, fixed: list[str]) -> None:
    dynamic = [field.name for field in dataclasses.fields(cls) if field.name not in fixed]
    if fixed:
        _convert_after_init(cls, fixed)

    keys = [jax.tree_util.GetAttrKey(name) for name in dynamic]

    def flatten(node: Any) -> tuple[list[Any], tuple[Any, ...]]:
        return [getattr(node, name) for name in dynamic], tuple([getattr(node, name) for name in fixed])

    def flatten_with_keys(node: Any) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        children, structure = flatten(node)
        return list(zip(keys, children, strict=True)), structure

    def unflatten(structure: tuple[Any, ...], children: Any) -> Any:
        # Skips __init__: JAX also rebuilds nodes around gradients, axes and placeholders.
        node = object.__new__(cls)
        vars(node).update(zip(fixed + dynamic, (*structure, *children), strict=True))
        return node

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)
    register_for_export(cls, fixed, dynamic, unflatten)


@dataclass_transform(frozen_default=True, eq_default=False)
def pytree(cls: type[T]) -> type[T]:
    """Make `cls` a frozen dataclass whose fields, but for the static ones, are pytree children."""
    made: Any = dataclasses.dataclass(frozen=True, eq=False)(cls)
    _register(made, [field.name for field in dataclasses.fields(made) if field.metadata.get("static")])
    return made


def all_static(cls: type[T]) -> type[T]:
    """Make a frozen dataclass a pytree with no leaves: all its fields are part of the structure."""
    _register(cls, [field.name for field in dataclasses.fields(cls)])  # type: ignore[arg-type]
    return cls


@pytree
class Parameters:
    """Base of the contracts and models, whose fields users write as plain Python numbers."""

    def __post_init__(self) -> None:
        for field in fields_of(self):
            if not field.metadata.get("static"):
                object.__setattr__(self, field.name, as_leaf(getattr(self, field.name)))


def signature_of(tree: Any) -> Any:
    """What a compiled program is made for: the structure, and the shapes of the leaves."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(leaf.shape for leaf in leaves)
