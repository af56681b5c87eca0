"""Independent streams of normal draws, read a chunk at a time."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from .._pytree import pytree, static
from . import sobol
from .bridge import Bridge


def _words(key: Array, shape: tuple[int, ...]) -> Array:
    return jax.random.bits(key, shape, jnp.uint32)


@pytree
class Streams:
    """Replicates of one sampler. A chunk depends on its address alone, never on what was read before."""

    seeds: Array
    first_chunk: Array | None
    bridge: Bridge | None
    shape: tuple[int, int, int] = static()
    chunks: int = static()

    @classmethod
    def open(
        cls, key: Array, sampler: str, replicates: int, times: Array, factors: int, chunk: int, chunks: int
    ) -> "Streams":
        """`factors` normals for each step, in `chunks` chunks of `chunk` paths: a power of 2."""
        shape = (len(times) - 1, factors, chunk)
        if sampler == "random":
            return cls(jax.random.split(key, replicates), None, None, shape, chunks)
        dimensions = shape[0] * factors
        if dimensions > sobol.MAX_DIMENSIONS:
            raise ValueError(
                f"{shape[0]:,} dates of {factors:,} factors need more than Sobol's "
                f"{sobol.MAX_DIMENSIONS:,} dimensions; use Method(sampler='random')"
            )
        first_chunk = sobol.points(dimensions, jnp.arange(chunk, dtype=jnp.int32), chunk.bit_length() - 1)
        return cls(
            _words(key, (replicates, dimensions, 2)),
            first_chunk,
            Bridge.over(jnp.diff(times)),
            shape,
            chunks,
        )

    def reseeded(self, key: Array) -> "Streams":
        """Streams like these and independent of them."""
        if self.first_chunk is None:
            return dataclasses.replace(self, seeds=jax.random.split(key, len(self.seeds)))
        return dataclasses.replace(self, seeds=_words(key, self.seeds.shape))

    def normals(self, replicate: Array | int, chunk: Array | int) -> Array:
        """Standard normals of shape (steps, factors, paths)."""
        if self.first_chunk is None or self.bridge is None:
            return jax.random.normal(jax.random.fold_in(self.seeds[replicate], chunk), self.shape)
        # Sobol points are linear in the bits of their index, so every chunk is the first one shifted.
        start = jnp.asarray(chunk * self.shape[-1], jnp.int32)[None]
        bits = (self.chunks * self.shape[-1] - 1).bit_length()
        points = self.first_chunk ^ sobol.points(len(self.first_chunk), start, bits)
        draws = sobol.to_normal(sobol.scramble(points, self.seeds[replicate]))
        return self.bridge.rotate(draws.reshape(self.shape[0], -1)).reshape(self.shape)
