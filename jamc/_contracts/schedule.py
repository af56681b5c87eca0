"""The timeline as a contract sees it."""

import jax.numpy as jnp
from jax import Array, lax

from .._kernels import running_max
from .._models.market import SAME_TIME
from .._numerics import Number, frozen
from .._pytree import pytree, static


@pytree
class Schedule:
    """Today and the later times at which a contract looks at the market: a row each.

    Attributes:
        times: In years, shape (rows,). Neighbours may be equal.
        fixes: Whether each row is today or a date of the exercise schedule. A statistic or a barrier that
            has no `times` of its own fixes on these.
        exercisable: Whether exercise is allowed on each.
        continuous: Whether the rows stand for continuous time.
        listed: Whether each row was added for some part's own `times`.
        calendar_sizes: How many times each such part lists.
        dates: The rows on which decisions are taken, or `None` if all of them are.
    """

    times: Array
    fixes: Array
    exercisable: Array
    continuous: bool = static()
    listed: Array | None = None
    calendar_sizes: tuple[int, ...] = static(())
    dates: Array | None = None

    def fixes_on(self, times: Number | None) -> Array:
        """Whether each row is one of `times`, or without them one of `fixes`."""
        if times is None:
            return self.fixes
        nowhere = jnp.zeros(len(self.times), bool)
        if not times.size:
            return nowhere
        if self.listed is None or times.size not in self.calendar_sizes:
            raise ValueError("an observable with times must be a field of the payoff that reads it")
        rows, times = frozen((self.times, times))
        slack = SAME_TIME * rows[-1]
        # A row may have moved by the slack to meet a date, so the search starts before that.
        row = jnp.searchsorted(lax.cummax(jnp.where(self.listed, rows, -jnp.inf)), times - 2 * slack)
        return nowhere.at[row].max((times >= 0) & (times <= rows[-1] + slack), mode="drop")

    @property
    def takes_time(self) -> Array:
        """Whether any time passes between the row before and each row."""
        times = frozen(self.times)
        return jnp.diff(times, prepend=times[:1]) > 0

    def on_dates(self, by_row: Array) -> Array:
        return by_row if self.dates is None else by_row[self.dates]

    def since_last_date(self, happens: Array) -> Array:
        """For each date, whether something happens on it or on a row after the date before."""
        if self.dates is None:
            return happens
        rows = jnp.arange(len(happens))[:, None]
        previous = jnp.concatenate([jnp.full(1, -1), self.dates[:-1]])
        return self.on_dates(running_max(jnp.where(happens, rows, -1))) > previous[:, None]
