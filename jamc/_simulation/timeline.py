"""The one timeline: every time that the contract or the model needs, with masks that say what for.

It has three levels, each within the next:

- *dates*, on which decisions are taken: today, the exercise schedule, and the model's events;
- *rows*, which the contract sees: the dates and its own calendars;
- *steps*, which the model takes: the rows, and as many more as keep each step short.

Times are traced and sizes are not, so two calendars that meet make a step of zero length.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._contracts.grids import Grids
from .._contracts.option import Option, calendars_of, is_bridged
from .._contracts.schedule import Schedule
from .._models.market import SAME_TIME, Model, ModelExtras
from .._numerics import Number, frozen, safe_divide
from .._protocols import optional


class Timeline(NamedTuple):
    """`Schedule` describes the rows; here `fixes` and `exercisable` have a first axis for the grids.

    Attributes:
        step_times: Today and the end of each of the model's steps.
        rows: Where the rows are among those; `None` if they are all of them.
        bridged: Whether each step has one more normal, to draw what happens within it.
    """

    grids: Grids
    step_times: Array
    rows: Array | None
    times: Array
    fixes: Array
    exercisable: Array
    listed: Array | None
    calendar_sizes: tuple[int, ...]
    dates: Array | None
    bridged: bool

    def schedule(self, grid: Array | int) -> Schedule:
        masks = (self.fixes[grid], self.exercisable[grid])
        return Schedule(
            self.times, *masks, self.grids.continuous, self.listed, self.calendar_sizes, self.dates
        )

    @property
    def steps(self) -> int:
        return len(self.step_times) - 1

    @property
    def date_times(self) -> Array:
        return self.times if self.dates is None else self.times[self.dates]

    @property
    def date_steps(self) -> Array | None:
        """Where the dates are among `step_times`; `None` if they are all of them."""
        if self.rows is None or self.dates is None:
            return self.dates if self.rows is None else self.rows
        return self.rows[self.dates]

    def factors(self, model: Model) -> int:
        return model.factors(self.steps) + self.bridged

    def reported(self, by_date: Array) -> Array:
        """The dates that results list: today is one of them only in continuous time."""
        return by_date if self.grids.continuous else by_date[1:]


class _Rows(NamedTuple):
    """Rows from one source, which go in the order of `rank`. `fixes` and `exercisable` are by grid."""

    times: Array
    rank: Array
    fixes: Array
    exercisable: Array
    listed: Array
    decides: np.ndarray


def timeline_of(option: Option, model: Model | None, grids: Grids, now: Number = 0.0) -> Timeline:
    """As seen when `now` years have passed, which is zero but for its derivative."""
    times, fixes, exercisable = option.exercise.dates_from(jnp.asarray(now, float), grids)
    calendars, events = calendars_of(option), optional(model, ModelExtras, "event_times")
    added = [_fixing_rows(calendar, times, option.exercise.start, grids) for calendar in calendars]
    added += [_event_rows(events, times, option.exercise.start, grids)] if events.size else []
    listed = dates = rows = None
    if added:
        # Nothing comes before today, or after the last date.
        rank = times.at[0].set(-jnp.inf).at[-1].set(jnp.inf)
        own = _Rows(times, rank, fixes, exercisable, jnp.zeros(len(times), bool), np.ones(len(times), bool))
        times, fixes, exercisable, listed, dates = _merged([own, *added])

    bridged, more = is_bridged(option), optional(model, ModelExtras, "timeline_steps")
    bridges = optional(model, ModelExtras, "bridge_steps") if bridged and not grids.continuous else 0
    if bridges:
        # A continuous barrier is watched on every step, so each is a row.
        step_times, kept = _subdivided(times, max(more, bridges))

        def spread_out(mask: Array) -> Array:
            return jnp.zeros((*mask.shape[:-1], len(step_times)), bool).at[..., kept].set(mask)

        times, fixes, exercisable = step_times, spread_out(fixes), spread_out(exercisable)
        listed, dates = None if listed is None else spread_out(listed), kept if dates is None else kept[dates]
    else:
        step_times, rows = _subdivided(times, more) if more else (times, None)
    sizes = tuple(map(len, calendars))
    return Timeline(grids, step_times, rows, times, fixes, exercisable, listed, sizes, dates, bridged)


def _within_term(added: Array, dates: Array) -> Array:
    return jnp.where(added > dates[0], jnp.where(added < dates[-1], added, dates[-1]), dates[0])


def _fixing_rows(calendar: Array, dates: Array, start: Number, grids: Grids) -> _Rows:
    """A row for each fixing, ahead of any date at the same time. `American` has one before it as well."""
    slack, times = SAME_TIME * dates[-1], _within_term(calendar, dates)
    # A fixing that meets a date moves with it. A step of rounding's length would have a huge slope.
    met = dates[jnp.searchsorted(frozen(dates), frozen(times - slack))]
    times = jnp.where((met <= times + slack) & (times > dates[0]), met, times)
    copies = 2 if grids.continuous else 1
    times = jnp.repeat(times, copies)
    listed = jnp.asarray(np.arange(len(times)) % copies == copies - 1)
    return _added(times, times - slack, start - slack, grids, listed, decides=grids.continuous)


def _event_rows(events: Number, dates: Array, start: Number, grids: Grids) -> _Rows:
    """A row just before each event and one just after it, both behind any date at the same time."""
    slack, times = SAME_TIME * dates[-1], jnp.repeat(_within_term(events, dates), 2)
    return _added(times, times + slack, start - slack, grids, jnp.zeros(len(times), bool), decides=True)


def _added(times: Array, rank: Array, start: Array, grids: Grids, listed: Array, decides: bool) -> _Rows:
    """Every grid of an `American` fixes and may exercise on an added row, and no other schedule does."""
    fixes = jnp.full((grids.size, len(times)), grids.continuous)
    return _Rows(times, rank, fixes, fixes & (times >= start)[None], listed, np.full(len(times), decides))


def _merged(sources: Sequence[_Rows]) -> tuple[Array, Array, Array, Array, Array | None]:
    """The times and masks of all the rows in order, and where the dates are among them."""
    *columns, decides = zip(*sources, strict=True)
    times, rank, fixes, exercisable, listed = (jnp.concatenate(column, axis=-1) for column in columns)
    order, is_date = jnp.argsort(frozen(rank)), np.concatenate(decides)
    dates = None if is_date.all() else jnp.nonzero(jnp.asarray(is_date)[order], size=is_date.sum())[0]
    return times[order], fixes[:, order], exercisable[:, order], listed[order], dates


def _subdivided(times: Array, more: int) -> tuple[Array, Array]:
    """`times` with `more` added, and where the given ones now are.

    Each interval gets its share by length and is cut evenly, so no step is over the term divided by `more`.
    """
    elapsed = frozen(safe_divide(times - times[0], times[-1] - times[0]))
    added_before = (
        lax.cummax(jnp.round(jnp.clip(elapsed, 0.0, 1.0) * more).astype(jnp.int32)).at[-1].set(more)
    )
    kept, index = jnp.arange(len(times), dtype=jnp.int32) + added_before, jnp.arange(len(times) + more)
    interval = jnp.minimum(jnp.searchsorted(kept, index, side="right") - 1, len(times) - 2)
    first, last = kept[interval], kept[interval + 1]
    share = (index - first).astype(float) / (last - first).astype(float)
    begin, end = times[interval], times[interval + 1]
    return jnp.where(index == last, end, begin + share * (end - begin)), kept
