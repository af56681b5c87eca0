"""Timing, and runs in a process of their own."""

import multiprocessing
import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor


def over_seeds(price, seeds):
    """The value for each seed, the median warm time, and the clock's time when the first call ended."""
    values, seconds, ends = [], [], []
    for seed in (0, *range(seeds)):
        start = time.perf_counter()
        values.append(float(price(seed)))
        seconds.append(time.perf_counter() - start)
        ends.append(time.time())
    warm = statistics.median(seconds[1:])
    return {"values": values[1:], "seconds": warm, "first": ends[0], "memory": peak_memory()}


def warm_times(*functions, repeats):
    """Median times of functions run in turn, so that a noisy spell falls on all of them."""
    seconds = [[] for _ in functions]
    for _ in range(repeats + 1):
        for function, record in zip(functions, seconds, strict=True):
            start = time.perf_counter()
            function()
            record.append(time.perf_counter() - start)
    return [statistics.median(record[1:]) for record in seconds]


def peak_memory():
    """In GB. Linux counts it in /proc afresh for each program, where `getrusage` includes the parent's."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
    with open("/proc/self/status", encoding="utf-8") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e9


def in_new_process(function, *arguments):
    """So that nothing is already compiled, and peak memory is the function's own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def timed(function, *arguments):
    """Its result, and the seconds that it took."""
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start
