"""When two expressions are the same to Python: they have one structure and the same numbers."""

import datetime
from typing import Any

import jax
import numpy as np

from ..._core.checks import is_traced
from ..._market.dates import Dates


def are_alike(left: Any, right: Any) -> bool:
    """Whether they have one structure and the same numbers. A traced number is like itself only."""
    return left is right or _identity(left) == _identity(right)


def hash_of(expression: Any) -> int:
    return hash(_identity(expression))


def _identity(tree: Any) -> tuple[Any, ...]:
    leaves, structure = jax.tree.flatten(tree)
    return structure, *map(_leaf_identity, leaves)


def _leaf_identity(leaf: Any) -> Any:
    if isinstance(leaf, str | Dates | datetime.date):
        return leaf, getattr(leaf, "calendar", None)
    is_numeric = isinstance(leaf, int | float) or getattr(getattr(leaf, "dtype", None), "kind", "O") in "biuf"
    if is_traced(leaf) or not is_numeric:
        return id(leaf)
    array = np.asarray(leaf, float)
    # Adding zero gives -0.0 the bytes of 0.0.
    return array.shape, (array + 0.0).tobytes()
