"""One function run over many trades: a program for each group of them, in batches of a few fixed shapes."""

import dataclasses
import enum
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from .._core import progress
from .._core.checks import Status, any_traced, stacked
from .._core.compiling.loops import usable_cores
from .._core.compiling.rehearsal import rehearse
from .._core.compiling.stages import is_on_the_cpu, is_tracing, on_host
from .._core.compiling.whole import compiled
from .._core.devices import sharded_map
from .._core.method import REPLICATES, Method, checked_method, plan_for
from .._core.plan import room, shared_among
from .._lowering.seasoning import can_be_seasoned
from .._pricing.doubts import warn_of
from .._sampling.keys import checked_key
from .._simulation.chunking import SMALLEST_CHUNK
from .._simulation.shape import Shape
from .._simulation.sizes import is_brief, resolve
from .cores import Job, drawn_ahead, run_jobs
from .groups import Group, grouped, padded_together
from .rows import Row

# Each width is a program to compile, so they are far apart.
_WIDTHS = (1, 8, 64, 256)
# A wider batch reads its paths in more chunks, and beyond so many only wastes its spare places.
_MOST_CHUNKS = 4
# The fitting samples of a batch may take this much for each normal that the plan has room for.
_FITTING_BYTES_FOR_A_NORMAL = 64
# A call's peak memory, over that of its fitting sample.
_PEAK_OVER_SAMPLE = 3


class Refusal(NamedTuple):
    """Stands for the result of a row that could not be run."""

    reason: str

    @property
    def status(self) -> Status:
        return Status(np.int32(1), ("ok", self.reason))


Task = Callable[[Array, Row, Method], Any]
Finished = dict[int, Any]
# A batch that the device is at work on. Calling it waits for the results.
Started = Callable[[], Finished]


class Assignment(NamedTuple):
    task: Task
    rows: Sequence[Row]
    method: Method | None


class Preparation(enum.Enum):
    """How a group's program is tried, on the thread that has the caller's settings, before it is run."""

    TRACE = enum.auto()
    # These also set it compiling: in stages for a CPU, or whole.
    REHEARSE = enum.auto()
    COMPILE = enum.auto()


def run(
    task: Task, key: Any, rows: Sequence[Row], method: Method | None, mesh: Mesh | None, warns: bool = True
) -> list[Any]:
    """The result of `task`, or a `Refusal`, for each row in order."""
    results: Finished = {}
    with progress.counting("pricing", len(rows), "trade") as advance:
        for batch in run_in_batches([Assignment(task, rows, method)], key, mesh, warns):
            results |= batch
            advance(len(batch))
    return [results[index] for index in range(len(rows))]


def run_in_batches(
    assignments: Sequence[Assignment], key: Any, mesh: Mesh | None, warns: bool = False
) -> Iterator[Finished]:
    """The same results, a batch at a time, by the index of each row among those of all the assignments.

    If it `warns` of doubtful inputs, it does so once for an assignment, before any row is run.
    """
    key, start, work = checked_key(key), 0, []
    for task, rows, method in assignments:
        groups, faults = grouped(key, rows, _checked_method(method, mesh), start)
        if warns:
            sound = [row for index, row in enumerate(rows, start) if index not in faults]
            warn_of((row.trade for row in sound), (row.model for row in sound))
        if faults:
            yield {index: _refusal(error) for index, error in faults.items()}
        start += len(rows)
        work.append((task, groups))
    runner = _Runner(key, mesh, {})
    yield from runner.run(work)
    if runner.refused:
        yield runner.refused


def _checked_method(method: Any, mesh: Any) -> Method:
    method = checked_method(method)
    if not isinstance(mesh, Mesh | None):
        raise ValueError(f"mesh must be a jax.sharding.Mesh, got {mesh!r}")
    if mesh is not None and method.mesh is not None:
        raise ValueError("mesh spreads the trades and method.mesh each trade's paths; give only one")
    return method if mesh is None else dataclasses.replace(method, plan=method.plan or plan_for(mesh))


def _refusal(error: Exception) -> Refusal:
    return Refusal(str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}")


class _Runner(NamedTuple):
    """`refused` collects the rows whose structure cannot be traced."""

    key: Array
    mesh: Mesh | None
    refused: Finished

    def run(self, work: list[tuple[Task, list[Group]]]) -> Iterator[Finished]:
        groups = [group for _, of_task in work for group in of_task]
        is_recorded = is_tracing() or any_traced((self.key, groups))

        def jobs(prepare: Preparation) -> Iterator[Job[Started]]:
            for task, of_task in work:
                yield from self._jobs(task, of_task if is_recorded else padded_together(of_task), prepare)

        # Programs that span devices must start in one order on all, and an accelerator runs one at a time.
        if is_recorded or self.mesh or any(group.method.mesh for group in groups):
            return _in_turn(jobs(Preparation.TRACE))
        if not is_on_the_cpu(self.key):
            return _in_turn(drawn_ahead(jobs(Preparation.COMPILE), usable_cores()))
        awaited = (Job(map(_awaited, calls), memory) for calls, memory in jobs(Preparation.REHEARSE))
        return run_jobs(awaited, usable_cores())

    def _jobs(self, task: Task, groups: Iterable[Group], prepare: Preparation) -> Iterator[Job[Started]]:
        """One for each sound group."""
        for group in groups:
            try:
                job = self._job(task, group, prepare)
            except Exception as error:
                # Padding may have taken the group over a limit that each of its trades is within.
                yield from self._jobs(task, group.unpadded, prepare)
                self.refused.update({} if group.unpadded else dict.fromkeys(group.rows, _refusal(error)))
            else:
                yield job

    def _job(self, task: Task, group: Group, prepare: Preparation) -> Job[Started]:
        (trade, model, _), method, devices = group.first, group.method, self.mesh.size if self.mesh else 1
        shape, indices = Shape.of(trade, model, method), list(group.rows)
        size = devices * _width(group.first, -(-len(indices) // devices), method)
        # Brief trades would spend most of their time in Python, between the stages.
        is_long = can_be_seasoned(trade) or not is_brief(method, shape)
        in_stages = prepare is Preparation.REHEARSE and size == 1 and is_long

        def arguments(indices: list[int]) -> tuple[Any, ...]:
            rows = [group.rows[index] for index in indices]
            return task, self.key, stacked(rows + rows[-1:] * (size - len(rows))), method, self.mesh

        def batch(indices: list[int]) -> Any:
            if in_stages:
                return task(self.key, group.rows[indices[0]], method)
            return _run_batch(*arguments(indices))

        def call(indices: list[int]) -> Started:
            if compiling is not None:
                progress.when_compiled(compiling)
            results = batch(indices)
            return lambda: {indices[0]: on_host(results)} if in_stages else _unstacked(indices, results)

        compiling = None
        if prepare is Preparation.COMPILE:
            compiling = _run_batch.in_the_background(*arguments(indices[:1]))
        else:
            (rehearse if prepare is Preparation.REHEARSE else jax.eval_shape)(lambda: batch(indices[:1]))
        calls = (
            functools.partial(call, indices[start : start + size]) for start in range(0, len(indices), size)
        )
        return Job(calls, _PEAK_OVER_SAMPLE * (resolve(method, shape).fit_paths or 0) * shape.bytes_per_path)


def _in_turn(jobs: Iterable[Job[Started]]) -> Iterator[Finished]:
    """On this thread. Each batch is started before the last is read, which keeps the device busy."""
    for job in jobs:
        started: Iterator[Started] = itertools.chain((call() for call in job.calls), [dict])
        yield from (earlier() for earlier, _ in itertools.pairwise(started))


def _awaited(start: Callable[[], Started]) -> Callable[[], Finished]:
    return lambda: start()()


def _width(row: Row, count: int, method: Method) -> int:
    """How many of its `count` trades a device takes side by side."""
    if not method._is_wide:
        return 1  # One trade's paths already fill the vector units, and more only spill out of the cache.
    shape = Shape.of(row.trade, row.model, method)
    sizes = resolve(method, shape)
    assert sizes.paths and sizes.fit_paths
    in_a_chunk = max(sizes.paths // _MOST_CHUNKS, min(sizes.paths, REPLICATES * SMALLEST_CHUNK))
    if method.sampler == "random":
        # Its paths depend on the chunks, which must stay whole: rounded up, they are at most twice as large.
        in_a_chunk = 2 * max(sizes.paths, sizes.fit_paths)
    most = min(
        room() * _FITTING_BYTES_FOR_A_NORMAL // (sizes.fit_paths * shape.bytes_per_path),
        room() // (in_a_chunk * shape.steps * shape.factors),
    )
    affordable = [width for width in _WIDTHS if width <= most]
    return next((width for width in affordable if width >= count), max(affordable, default=1))


def _unstacked(indices: list[int], results: Any) -> Finished:
    leaves, structure = jax.tree.flatten(results)
    lanes = zip(*(leaves if any_traced(leaves) else jax.device_get(leaves)), strict=True)
    return dict(zip(indices, (jax.tree.unflatten(structure, lane) for lane in lanes), strict=False))


@compiled(static_argnums=(0, 4))
def _run_batch(task: Task, key: Array, batch: Row, method: Method, mesh: Mesh | None) -> Any:
    devices = 1 if mesh is None else mesh.size
    width = len(jax.tree.leaves(batch)[0]) // devices

    def on_device(device: Array) -> Any:
        if width == 1:
            result = task(key, jax.tree.map(lambda x: x[device], batch), method)
            return jax.tree.map(lambda x: jnp.asarray(x)[None], result)
        share = jax.tree.map(lambda x: x.reshape(devices, width, *x.shape[1:])[device], batch)
        with shared_among(width):
            return jax.vmap(lambda row: task(key, row, method))(share)

    results = sharded_map(on_device, devices, mesh)
    return jax.tree.map(lambda x: x.reshape(devices * width, *x.shape[2:]), results)
