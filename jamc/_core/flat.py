"""A pytree's numbers as one vector."""

from typing import Any, TypeVar

import jax
import numpy as np

from .checks import namespace
from .numerics import Number

T = TypeVar("T")


def numbers_of(tree: Any) -> Number:
    leaves = jax.tree.leaves(tree)
    return (xp := namespace(*leaves)).concatenate([xp.ravel(xp.asarray(leaf)) for leaf in leaves])


def with_numbers(tree: T, numbers: Number) -> T:
    """The same structure and shapes."""
    leaves, structure = jax.tree.flatten(tree)
    ends = np.cumsum([np.size(leaf) for leaf in leaves])
    pieces = (
        numbers[end - np.size(x) : end].reshape(np.shape(x)) for end, x in zip(ends, leaves, strict=True)
    )
    return jax.tree.unflatten(structure, pieces)
