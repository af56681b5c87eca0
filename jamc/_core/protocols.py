"""Reading the members that a protocol declares and an implementation may leave out."""

import functools
import inspect
from typing import Any


def optional(node: Any, protocol: type, name: str) -> Any:
    """`node`'s own member `name`, or else the default that `protocol` declares for it."""
    if hasattr(node, name):
        return getattr(node, name)
    default = getattr(protocol, name)
    return default.__get__(node) if inspect.isfunction(default) or isinstance(default, property) else default


def implements(node: Any, protocol: type) -> bool:
    """Whether `node` is an instance with the protocol's methods. `isinstance` is far slower."""
    for method in _methods(protocol):
        if getattr(node, method, None) is None:
            return False
    return not isinstance(node, type)


@functools.cache
def _methods(protocol: type) -> tuple[str, ...]:
    return tuple(name for name in vars(protocol) if not name.startswith("_"))
