"""The plan of the program that is being traced: for a CPU, or wide, for an accelerator.

A CPU wants arrays that stay in its cache, and runs a loop for nothing. A GPU takes a microsecond or two to
start any kernel and ten for each turn of a loop, so it wants few operations on large arrays. The two plans
work out the same numbers but for rounding.
"""

from contextlib import AbstractContextManager
from typing import Any

import jax

from .method import Method

# With gradients, a normal leads to at most about this many bytes. A chunk may fill a third of the memory.
_BYTES_FOR_A_NORMAL = 3 * 256
# The least serves where the memory is not known, as in an export. The most is what an H100 was run with.
_LEAST_ROOM, _MOST_ROOM = 2**23, 2**26

# `jax.jit` traces a function again for each value of this. Zero stands for a CPU's plan.
_room = jax.make_user_context(default_value=0)


def planned_for(method: Method | None) -> AbstractContextManager[None]:
    """Within it, code is traced for the method's plan. With no method the plan stays as it is."""
    if method is None:
        return _room(_room.value)
    return _room(room() if method._is_wide else 0)


def shared_among(trades: int) -> AbstractContextManager[None]:
    """Within it, a wide plan leaves room for so many trades side by side."""
    return _room(-(-_room.value // trades))


def is_wide() -> bool:
    return _room.value > 0


def room() -> int:
    """How many normals a wide plan takes at a time."""
    return _room.value or min(max(int(_device_memory()) // _BYTES_FOR_A_NORMAL, _LEAST_ROOM), _MOST_ROOM)


def method_among(arguments: Any) -> Method | None:
    nodes = jax.tree.leaves(arguments, is_leaf=lambda node: isinstance(node, Method))
    return next((node for node in nodes if isinstance(node, Method)), None)


def _device_memory() -> int:
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 0)
