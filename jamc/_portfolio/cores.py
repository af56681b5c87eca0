"""Running a book's batches on several threads. XLA gives up Python's lock while it works."""

import contextlib
import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from .._core.compiling.loops import as_a_worker

T = TypeVar("T")

# So many jobs are drawn ahead, which sets their programs compiling.
_JOBS_AHEAD = 4
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_MEMORY_IF_UNKNOWN = 2**33


class Job(NamedTuple, Generic[T]):
    """Calls that share their programs, and about how much memory each takes."""

    calls: Iterable[Callable[[], T]]
    bytes_needed: int


def run_jobs(jobs: Iterable[Job[T]], threads: int) -> Iterator[T]:
    """The result of every call, as it ends. Jobs and calls are drawn as they are needed."""
    pool, memory = ThreadPoolExecutor(threads, "jamc"), _memory() // 2
    running: list[Future[T]] = []

    def ended_until(left: int) -> Iterator[T]:
        while len(running) > left:
            wait(running, return_when=FIRST_COMPLETED)
            running.remove(first := next(call for call in running if call.done()))
            yield first.result()

    try:
        for calls, bytes_needed in drawn_ahead(iter(jobs), _JOBS_AHEAD):
            # Twice as many as there are threads keeps each busy while results are handed over.
            at_once = max(min(2 * threads, memory // (1 + bytes_needed)), 1)
            for call in calls:
                yield from ended_until(at_once - 1)
                running.append(pool.submit(as_a_worker(call)))
        yield from ended_until(0)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def drawn_ahead(jobs: Iterator[T], count: int) -> Iterator[T]:
    drawn = deque(itertools.islice(jobs, count))
    while drawn:
        yield drawn.popleft()
        drawn.extend(itertools.islice(jobs, 1))


def _memory() -> int:
    """The machine's in bytes, or the container's."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text(encoding="ascii")))
    return min(limits, default=_MEMORY_IF_UNKNOWN)
