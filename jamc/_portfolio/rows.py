"""The rows of a book, checked one by one, or all at once where many differ only in their numbers."""

import contextlib
import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._contracts.option import Option
from .._core.checks import any_traced, as_floats
from .._core.compiling.stages import is_tracing, stage
from .._core.method import Method
from .._core.pytree import signature_of
from .._models.cross_asset.model import CrossAsset
from .._pricing.inputs import checked_quietly, suited

# Tracing the checks takes about as long as making them for so many rows.
_MANY = 512


class Row(NamedTuple):
    """As the caller gave them. Once checked, they are a `ResolvedTrade` and the model that it reads."""

    trade: Any
    model: Any
    quote: Any = None


class Checked(NamedTuple):
    """A sound row. Rows of one `form` share a program: it is their signature and their method."""

    row: Row
    form: tuple[Any, Method]


def checked_row(key: Array, row: Row, method: Method) -> Checked:
    problem = checked_quietly(key, row.trade, row.model, None, suited(method, row.trade))
    row = Row(problem.trade, problem.model, as_floats("quote", row.quote))
    return Checked(row, (signature_of(row), problem.method))


def sound_among_many(key: Array, rows: Sequence[Row], method: Method) -> Iterator[tuple[int, Checked]]:
    """Some of the sound rows, by index. A GPU prices a vanilla option sooner than Python checks it.

    Any doubt leaves a row to `checked_row`, which says what is wrong with it.
    """
    if len(rows) < _MANY or is_tracing() or any_traced(key):
        return
    alike: defaultdict[Any, dict[int, list[Any]]] = defaultdict(dict)
    for index, row in enumerate(rows):
        if isinstance(row.trade, Option) and not isinstance(row.model, CrossAsset):
            with contextlib.suppress(Exception):
                numbers, structure = jax.tree.flatten(row)
                alike[structure, tuple(map(_kind, numbers))][index] = numbers
    for members in (members for members in alike.values() if len(members) >= _MANY):
        with contextlib.suppress(Exception):
            yield from _sound_among_alike(key, rows[next(iter(members))], members, method)


def _kind(number: Any) -> Any:
    return (number.shape, number.dtype) if hasattr(number, "dtype") else type(number)


def _sound_among_alike(
    key: Array, first: Row, members: dict[int, list[Any]], method: Method
) -> Iterator[tuple[int, Checked]]:
    row, form = checked_row(key, first, method)
    # What an expression is taken for depends on its numbers.
    if not row.trade.is_plain or row.trade.is_rewritten:
        return
    columns = as_floats("", [np.array(column) for column in zip(*members.values(), strict=True)])
    as_row = functools.partial(jax.tree.unflatten, jax.tree.structure(row))
    is_sound = _are_sound(key, as_row(columns), form[1])
    for place, index in enumerate(members):
        if is_sound[place]:
            yield index, Checked(as_row([column[place, ...] for column in columns]), form)


@stage
def _are_sound(key: Array, rows: Row, method: Method) -> Array:
    return jax.vmap(lambda row: checked_quietly(key, row.trade, row.model, None, method).status.ok)(rows)
