"""Seeds from a key by a short hash. `jax.random` would take a quarter of a first price to compile."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def _mix(x: Array) -> Array:
    """A permutation in which each bit flips every other half the time, with MurmurHash3's multipliers."""
    x = (x ^ (x >> 16)) * np.uint32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * np.uint32(0xC2B2AE35)
    return x ^ (x >> 16)


def _hashed(key: Array, counters: Array) -> Array:
    x = counters
    # After one round, keys that differ in one word would give the same numbers in another order.
    for word in 2 * jnp.unstack(jax.random.key_data(key)):
        x = _mix((x + np.uint32(0x9E3779B9)) ^ word)
    return x


def bits(key: Array, shape: tuple[int, ...]) -> Array:
    """Uniform 32-bit words."""
    return _hashed(key, jnp.arange(math.prod(shape), dtype=jnp.uint32)).reshape(shape)


def subkey(key: Array, number: Array | int) -> Array:
    """The key for one use of `key`, independent of the other uses and of its `bits`."""
    (size,) = jax.random.key_data(key).shape
    counters = ~(jnp.uint32(number * size) + np.arange(size, dtype=np.uint32))
    return jax.random.wrap_key_data(_hashed(key, counters), impl=jax.random.key_impl(key))
