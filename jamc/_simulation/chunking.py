"""Reading a sample in chunks that fit the cache."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._method import REPLICATES
from .._models.market import Model
from .._sampling.stream import Streams
from .timeline import Timeline

T = TypeVar("T")
U = TypeVar("U")

# Half a megabyte of normals stays in a core's cache. Fewer paths than the least leave vector units idle.
_NORMALS_IN_A_CHUNK = 2**17
_SMALLEST_CHUNK, _LARGEST_CHUNK = 256, 4096


def power_of_2(affordable: int, fewest: int, most: int) -> int:
    """The largest that is affordable, within the limits. Sobol points are most even in such numbers."""
    return min(1 << max(affordable, fewest).bit_length() - 1, most)


class Chunking(NamedTuple):
    """Each replicate has `paths` paths, read in `chunks` chunks of `size`; the last may have spare ones."""

    paths: int
    size: int
    chunks: int

    @classmethod
    def of(cls, total: int, normals_per_path: int, largest: int) -> "Chunking":
        paths = -(-total // REPLICATES)
        fits_cache = power_of_2(_NORMALS_IN_A_CHUNK // normals_per_path, _SMALLEST_CHUNK, largest)
        size = min(1 << (paths - 1).bit_length(), fits_cache)
        return cls(paths, size, -(-paths // size))

    def side_by_side(self, draw: Callable[[Array, Array], tuple[T, U]]) -> tuple[T, U]:
        """What `draw(replicate, chunk)` gives: its paths, joined, and the first chunk's notes.

        Each chunk overwrites the spare paths of the one before. Those of the last stay, at the end.
        An array whose last axis has length 1 is the same on all paths, and stays so.
        """
        traced_once = jax.jit(draw)
        width = (REPLICATES - 1) * self.paths + self.chunks * self.size

        def add(index: Array, drawn: tuple[T, U]) -> tuple[T, U]:
            replicate, chunk = jnp.divmod(index.astype(jnp.int32), self.chunks)
            (paths, notes), first = traced_once(replicate, chunk), replicate * self.paths + chunk * self.size
            joined = jax.tree.map(
                lambda x, new: (
                    new if x.shape[-1] == 1 else lax.dynamic_update_slice_in_dim(x, new, first, -1)
                ),
                drawn[0],
                paths,
            )
            return joined, jax.tree.map(lambda new, old: jnp.where(index == 0, new, old), notes, drawn[1])

        paths, notes = traced_once.eval_shape(np.int32(0), np.int32(0))
        empty = jax.tree.map(
            lambda x: jnp.zeros((*x.shape[:-1], 1 if x.shape[-1] == 1 else width), x.dtype), paths
        )
        start = (empty, jax.tree.map(jnp.zeros_like, notes))
        return lax.fori_loop(0, REPLICATES * self.chunks, add, start)

    def indices(self, chunk: Array) -> Array:
        """Each path's place in its replicate."""
        return chunk * self.size + jnp.arange(self.size, dtype=jnp.int32)

    def shares(self, chunk: Array) -> Array:
        """Each path's weight in its replicate's mean."""
        return (self.indices(chunk) < self.paths).astype(float) / self.paths


def open_streams(
    key: Array,
    model: Model,
    timeline: Timeline,
    paths: int | None,
    sampler: str,
    largest: int = _LARGEST_CHUNK,
) -> tuple[Streams, Chunking]:
    assert paths, "sizes are resolved before any path is drawn"
    factors = timeline.factors(model)
    chunking = Chunking.of(paths, factors * timeline.steps, largest)
    return Streams.open(
        key, sampler, REPLICATES, timeline.step_times, factors, chunking.size, chunking.chunks
    ), chunking
