"""Compiling a call's stages side by side.

When a call first waits for the compiler, it is run through once with zeros for every result. That traces
the stages still to come while the earlier ones compile, and sets them compiling too.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np

from ..checks import any_traced
from .numpy_rules import is_plain
from .programs import Signature

T = TypeVar("T")

_waiting: contextvars.ContextVar[list[Callable[[], Any]] | None] = contextvars.ContextVar(
    "waiting", default=None
)
_under_way = contextvars.ContextVar("under_way", default=False)


def rehearsed(function: Callable[..., T]) -> Callable[..., T]:
    """For a function that is written in stages and loops, and has no effect but its result."""

    @functools.wraps(function)
    def call(*arguments: Any) -> T:
        if _waiting.get() is not None or any_traced(arguments):
            return function(*arguments)
        token = _waiting.set([functools.partial(function, *arguments)])
        try:
            return function(*arguments)
        finally:
            _waiting.reset(token)

    return call


def run_once() -> None:
    if waiting := _waiting.get():
        rehearse(waiting.pop())


def is_under_way() -> bool:
    return _under_way.get()


@contextlib.contextmanager
def for_real() -> Iterator[None]:
    """Around code that acts on what its stages give, as a check does."""
    token = _under_way.set(False)
    try:
        yield
    finally:
        _under_way.reset(token)


def stand_ins(results: Signature) -> Any:
    return results.frame.around(
        np.zeros(shape, kind) if is_plain(kind) else jax.ShapeDtypeStruct(shape, kind)
        for shape, kind in results.arrays
    )


def rehearse(function: Callable[[], Any]) -> None:
    """Trace all its stages, and set them compiling."""
    context = contextvars.copy_context()
    context.run(_under_way.set, True)
    context.run(function)
