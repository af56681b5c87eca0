"""Accepting any of JAX's keys."""

import contextlib
from typing import Any

import jax
from jax import Array

# Raw words are taken as the default generator's if they can be, and otherwise as one's that they fit.
_GENERATORS = (None, "threefry2x32", "rbg")


def checked_key(key: Any) -> Array:
    """A typed key, from one or from a legacy key's raw words."""
    dtype = getattr(key, "dtype", None)
    if dtype == "uint32" and key.ndim == 1:
        for generator in _GENERATORS:
            with contextlib.suppress(TypeError):
                return jax.random.wrap_key_data(key, impl=generator)
    if dtype is None or not jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key) or key.shape:
        raise ValueError(f"key must be one key, such as jax.random.key(0), got {key!r}")
    return key
