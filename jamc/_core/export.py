"""How pytree nodes are written into a serialised `jax.export`: by name, with their static fields as JSON."""

import dataclasses
import inspect
import json
import typing
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import jax

_definitions: Counter[str] = Counter()
_named_tuples: set[type] = set()


def register_for_export(
    cls: type,
    static: Sequence[str],
    dynamic: Sequence[str],
    unflatten: Callable[..., Any],
) -> None:
    """Register a node that flattens to its `dynamic` fields, and a tuple of its `static` ones."""
    # A default that is a leaf would be one more argument of the exported function.
    defaults = {
        field.name: field.default
        for field in dataclasses.fields(cls)
        if field.default is None or (field.name in static and field.default is not dataclasses.MISSING)
    }

    def write(structure: tuple[Any, ...]) -> bytes:
        for field, value in zip(static, structure, strict=True):
            if not _is_plain(value):
                raise ValueError(
                    f"{cls.__name__}.{field} is a {type(value).__name__}, which cannot be serialised. Close "
                    f"over the {cls.__name__} in the exported function, and pass its numbers as arguments"
                )
        return json.dumps([static, dynamic, structure]).encode()

    def read(written: bytes) -> tuple[dict[str, Any], tuple[str, ...]]:
        """A field that has been added since takes its default."""
        old_static, old_dynamic, structure = _with_tuples(json.loads(written))
        known, given = {*static, *dynamic}, {*old_static, *old_dynamic}
        if not (
            known - defaults.keys() <= given and {*old_static} <= {*static} and {*old_dynamic} <= {*dynamic}
        ):
            raise ValueError(f"this export is from a version of jamc whose {cls.__name__} has other fields")
        return dict(zip(old_static, structure, strict=True)), old_dynamic

    def rebuilt(aux_data: Any, children: Sequence[Any]) -> Any:
        old_static, old_dynamic = aux_data
        values = defaults | old_static | dict(zip(old_dynamic, children, strict=True))
        return unflatten(tuple(values[name] for name in static), [values[name] for name in dynamic])

    jax.export.register_pytree_node_serialization(
        cls,
        serialized_name=_name(cls),
        serialize_auxdata=write,
        deserialize_auxdata=read,
        from_children=rebuilt,
    )
    _register_named_tuples(_annotations(cls))


def _register_named_tuples(annotations: Sequence[Any]) -> None:
    """Named tuples are pytrees with no decorator, so they are found by the fields that may hold them."""
    for kind in annotations:
        _register_named_tuples(typing.get_args(kind))
        if isinstance(kind, type) and hasattr(kind, "_fields") and kind not in _named_tuples:
            _named_tuples.add(kind)
            jax.export.register_namedtuple_serialization(kind, serialized_name=_name(kind))
            _register_named_tuples(_annotations(kind))


def _annotations(cls: type) -> list[Any]:
    return [kind for base in cls.__mro__ for kind in inspect.get_annotations(base).values()]


def _name(cls: type) -> str:
    """JAX refuses a name twice, and reloading a module defines its classes again."""
    name = f"{cls.__module__}.{cls.__qualname__}"
    _definitions[name] += 1
    return name if _definitions[name] == 1 else f"{name}#{_definitions[name]}"


def _is_plain(value: Any) -> bool:
    if type(value) is tuple:
        return all(map(_is_plain, value))
    return value is None or type(value) in (bool, int, float) or isinstance(value, str)


def _with_tuples(value: Any) -> Any:
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value
