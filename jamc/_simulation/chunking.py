"""Reading a sample in chunks: narrow ones that fit a core's cache, or wide ones that fill an accelerator."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.compiling.loops import each
from .._core.compiling.stages import stage
from .._core.method import REPLICATES
from .._core.numerics import Number
from .._core.plan import room
from .._lowering.timeline.timeline import Timeline
from .._models.market import Model
from .._sampling.stream import Streams

T = TypeVar("T")

# Half a megabyte of normals stays in a core's cache. Fewer paths than the least leave vector units idle.
_NORMALS_IN_A_CHUNK = 2**17
SMALLEST_CHUNK, _LARGEST_CHUNK = 256, 4096
# A pilot sample has at most so many paths, and so many normals.
_PILOT_PATHS, _PILOT_NORMALS = 2048, 2**22


def power_of_2(affordable: int, fewest: int, most: int) -> int:
    """The largest that is affordable, within the limits. Sobol points are most even in such numbers."""
    return min(1 << max(affordable, fewest).bit_length() - 1, most)


def usual_chunk(normals_per_path: int) -> int:
    """The paths in one, on a CPU and in a sample that is not small."""
    return power_of_2(_NORMALS_IN_A_CHUNK // normals_per_path, SMALLEST_CHUNK, _LARGEST_CHUNK)


class Chunk(NamedTuple):
    """Some paths of one replicate.

    Attributes:
        first_path: The place in the replicate of the first of them.
        shares: Each one's weight in the replicate's mean.
    """

    replicate: Array
    first_path: Array
    normals: Array
    shares: Array


class Chunking(NamedTuple):
    """Each replicate has `paths` paths, read in `chunks` chunks of `size`; the last may have spare ones.

    Attributes:
        paths: Traced for a padded trade, which may leave whole chunks unread.
        pilot: The size of a pilot sample. It is apart from `size`, which padding and the plan change.
        together: Whether all the replicates are read at once, and not in turn.
        abreast: How many replicates a chunk holds, if each is smaller than the chunks that stages are
            compiled for.
    """

    paths: Number
    size: int
    chunks: int
    pilot: int
    together: bool
    abreast: int = 1

    @classmethod
    def of(
        cls, total: int, normals_per_path: int, largest: int = _LARGEST_CHUNK, together: bool = False
    ) -> "Chunking":
        paths = -(-total // REPLICATES)
        whole = 1 << (paths - 1).bit_length()
        if together:
            size = power_of_2(room() // REPLICATES // normals_per_path, SMALLEST_CHUNK, whole)
        else:
            size = min(usual_chunk(normals_per_path), whole, largest)
        pilot = power_of_2(_PILOT_NORMALS // normals_per_path, SMALLEST_CHUNK, min(whole, _PILOT_PATHS))
        return cls(paths, size, -(-paths // size), pilot, together)

    def widened(self, width: int) -> "Chunking":
        """With replicates side by side, in chunks of up to `width` paths."""
        return self._replace(
            abreast=min(max(width // self.size, 1), REPLICATES) if self.paths == self.size else 1
        )

    @property
    def chunks_read(self) -> Number:
        return -(-self.paths // self.size)

    def indices(self, chunk: Array) -> Array:
        """Each path's place in its replicate."""
        return chunk * self.size + jnp.arange(self.size, dtype=jnp.int32)

    def shares(self, chunk: Array) -> Array:
        """Each path's weight in its replicate's mean."""
        return (self.indices(chunk) < self.paths).astype(float) / self.paths


class Draws(NamedTuple):
    """The normals of a sample."""

    streams: Streams
    chunking: Chunking

    @classmethod
    def open(
        cls,
        key: Array,
        model: Model,
        timeline: Timeline,
        paths: int | None,
        sampler: str,
        largest: int = _LARGEST_CHUNK,
        *,
        together: bool = False,
    ) -> "Draws":
        assert paths, "sizes are resolved before any path is drawn"
        factors, padding = timeline.factors(model), timeline.padding and timeline.padding.rows
        chunking = Chunking.of(paths, factors * timeline.steps, largest, together)
        sizes = (factors, chunking.size, chunking.chunks)
        return cls(Streams.open(key, sampler, REPLICATES, timeline.step_times, *sizes, padding), chunking)

    def reader(self) -> Callable[[Any, Any], Chunk]:
        """A function from a replicate and the number of a chunk to that chunk."""
        paths, size = self.chunking.paths, self.chunking.size
        draw = _drawn.given(
            self.streams, np.int32(paths) if isinstance(paths, int) else paths, self.chunking.abreast
        )
        return lambda replicate, number: Chunk(replicate, number * size, *draw(replicate, number))

    def first_chunks(self, function: Callable[[Chunk], T], paths: int) -> T:
        """What `function` gives for the first replicate's first `paths` paths, which are its last axis."""
        read, numbers = self.reader(), np.arange(-(-paths // self.chunking.size), dtype=np.int32)
        by_chunk = each(lambda number: function(read(np.int32(0), number)), numbers)

        def side_by_side(x: Array) -> Array:
            if x.shape[-1] == 1 < self.chunking.size:
                return x[0]
            return x.transpose(*range(1, x.ndim - 1), 0, -1).reshape(*x.shape[1:-1], -1)[..., :paths]

        return jax.tree.map(side_by_side, by_chunk)

    def pilot(self, most: int = _PILOT_PATHS) -> Array:
        """The normals of a small sample, from which to size a bump, an allowance or a drift."""
        return self.first_chunks(lambda chunk: chunk.normals, min(self.chunking.pilot, most))


@stage
def _drawn(
    streams: Streams, paths: Array, abreast: int, replicate: Array, number: Array
) -> tuple[Array, Array]:
    size = streams.shape[-1]
    is_own = number * size + jnp.arange(size, dtype=jnp.int32) < paths
    return streams.normals(replicate, number, abreast), is_own.astype(float) / paths.astype(float)
