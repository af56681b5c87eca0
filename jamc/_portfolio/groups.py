"""Which rows of a book share a compiled program: those of one structure, and those that padding makes so."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from .._core.method import Method
from .._core.protocols import optional
from .._core.pytree import signature_of
from .._lowering.lists import Extent, Lists, may_be_padded
from .._models.market import ModelExtras
from .._simulation.shape import Shape
from .._simulation.sizes import resolve
from .rows import Row, checked_row, sound_among_many

# A kind of trade gets at most so many programs. It gets fewer while padding adds at most this share to its
# work, and less than a program costs: about as long as this much work, as `Shape` counts it, times paths.
_MOST_PROGRAMS, _MOST_PADDING, _WORK_OF_COMPILING = 6, 0.35, 2**31


class Group(NamedTuple):
    """Rows of one structure, by their places in the book. If they are padded, `unpadded` is as they came."""

    rows: dict[int, Row]
    method: Method
    unpadded: tuple["Group", ...] = ()

    @property
    def first(self) -> Row:
        return next(iter(self.rows.values()))


def grouped(
    key: Array, rows: Sequence[Row], method: Method, start: int = 0
) -> tuple[list[Group], dict[int, Exception]]:
    """The sound rows, by structure; and what is wrong with each of the others. Indices are from `start`."""
    by_structure: defaultdict[Any, dict[int, Row]] = defaultdict(dict)
    faults, screened = {}, dict(sound_among_many(key, rows, method))
    for index, row in enumerate(rows):
        try:
            row, form = screened.get(index) or checked_row(key, row, method)
            by_structure[form][start + index] = row
        except Exception as error:  # A user's own payoff or model may raise anything.
            faults[start + index] = error
    return [Group(alike, own_method) for (_, own_method), alike in by_structure.items()], faults


def padded_together(groups: Iterable[Group]) -> Iterator[Group]:
    """The same rows in fewer groups."""
    kinds = defaultdict(list)
    for group in groups:
        (trade, model, quote), method = group.first, group.method
        if (
            method.sampler == "sobol"
            and may_be_padded(trade)
            and optional(model, ModelExtras, "may_be_padded")
        ):
            kinds[Lists.of(trade).kind, signature_of((model, quote)), method].append(group)
        else:
            yield group
    for alike in kinds.values():
        try:
            sets = _partition(list(_measured(alike))) if len(alike) > 1 else []
        except Exception:  # Each is refused for its own reason when it is run.
            sets = []
        yield from map(_joined, sets) if sets else alike


class _Member(NamedTuple):
    """A group, with the shape and the sizes that it has alone. Only those of one `family` can be joined."""

    group: Group
    extent: Extent
    shape: Shape
    sizes: Method
    family: Any

    @property
    def paths(self) -> int:
        assert self.sizes.paths and self.sizes.fit_paths
        return len(self.group.rows) * (self.sizes.paths + self.sizes.fit_paths)


def _measured(groups: Sequence[Group]) -> Iterator[_Member]:
    """Tracing each for its shape would take a good part of what padding saves."""
    traced: dict[bool, tuple[Extent, Shape]] = {}
    for group in groups:
        trade, model, _ = group.first
        extent = Extent.of(trade)
        # Rows between the dates bring a hedge of their own.
        has_rows = extent.rows > extent.dates
        if has_rows not in traced:
            traced[has_rows] = extent, Shape.of(trade, model, group.method)
        known, shape = traced[has_rows]
        shape = shape.with_more(extent.dates - known.dates, extent.rows - known.rows)
        sizes = resolve(group.method, shape)
        yield _Member(group, extent, shape, sizes, (has_rows, sizes.fit_paths))


def _rounded(length: Any) -> Any:
    """Up to three binary digits, so that tomorrow's book finds today's programs in the cache."""
    step = 2 ** np.maximum(np.log2(np.maximum(length, 1)).astype(int) - 2, 0)
    return -(-length // step) * step


def _work(members: Sequence[_Member], dates: Any, between: Any) -> Any:
    """For a path of their kind with so many dates, and so many rows between those."""
    (own_dates, own_rows), shape = members[0].extent, members[0].shape
    return shape.with_more(dates - own_dates, dates + between - own_rows).work


def _partition(members: list[_Member]) -> list[list[_Member]]:
    """From sets of nearly one size, keep joining the two for which that adds the least work."""
    by_size = defaultdict(list)
    for member in members:
        extent = member.extent
        by_size[member.family, _rounded(extent.dates), _rounded(extent.rows - extent.dates)].append(member)
    sets, kinds = list(by_size.values()), [family for family, *_ in by_size]
    families = np.array([kinds.index(family) for family in kinds])
    dates, between = (np.array([key[place] for key in by_size], float) for place in (1, 2))
    paths = np.array([sum(member.paths for member in one) for one in sets], float)
    allowed = (1 + _MOST_PADDING) * sum(member.paths * member.shape.work for member in members)
    while True:
        work = paths * _work(members, dates, between)
        larger = (np.maximum.outer(x, x) for x in (dates, between))
        added = np.add.outer(paths, paths) * _work(members, *larger) - np.add.outer(work, work)
        added[np.not_equal.outer(families, families) | np.tri(len(sets), dtype=bool)] = np.inf
        i, j = np.unravel_index(added.argmin(), added.shape)
        pays = added[i, j] < _WORK_OF_COMPILING and work.sum() + added[i, j] <= allowed
        if not (pays or len(sets) > _MOST_PROGRAMS and np.isfinite(added[i, j])):
            return [sets[i] for i in np.argsort(-work / paths)]
        sets[i] += sets.pop(j)
        dates[i], between[i] = max(dates[i], dates[j]), max(between[i], between[j])
        paths[i] += paths[j]
        families, dates, between, paths = (np.delete(x, j) for x in (families, dates, between, paths))


def _joined(members: Sequence[_Member]) -> Group:
    if len(members) == 1:
        return members[0].group
    own = np.array([Lists.of(member.group.first.trade).lengths for member in members], int)
    longest = own.max(axis=0)
    lengths = np.where(own.min(axis=0) < longest, _rounded(longest), longest).tolist()
    rows = {
        index: row._replace(trade=Lists.of(row.trade).padded(lengths, member.extent, member.sizes.paths or 0))
        for member in members
        for index, row in member.group.rows.items()
    }
    method = dataclasses.replace(members[0].sizes, paths=max(member.sizes.paths or 0 for member in members))
    return Group(rows, method, tuple(member.group for member in members))
