"""What an expression was on earlier dates: its running total, and its last value."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jax import lax

from .._checks import Check
from .._kernels import cumulate
from .._numerics import Number
from .._pytree import array, pytree
from .compound import Compound, read
from .observables import Observed
from .parts import calendar_checks
from .reading import Known, Memory, Place, Reading, combined


@pytree
class _Fixed(Compound):
    on: Any = array()
    times: Number = array()
    past: Number | None = None

    @property
    def calendar(self) -> Number | None:
        return self.times

    def checks(self) -> Iterator[Check]:
        yield from calendar_checks(self)
        if self.past is None:
            yield Check("past", None, self.times >= 0, "given once one of times is before today")


@pytree
class Sum(_Fixed):
    """The total of `on` over those of `times` so far, the current one included. Before the first it is zero.

    Attributes:
        past: The total over the times before today.
    """

    def read(self, place: Place) -> Reading:
        inner, past = place.on(self.times), 0.0 if self.past is None else self.past

        def total(term: Known) -> Known:
            value = past + cumulate(jnp.where(term.once_ready(inner.rows)[:, None], term.number, 0.0))[1:]
            return Known(value, stepwise=term.stepwise, memories=(Memory(self, Observed(value, (value,))),))

        return combined([read(self.on, inner)], total)


@pytree
class Previous(_Fixed):
    """What `on` was on the last of `times` before the current date. Until there is one, it has no value.

    A period's return is `Spot() / Previous(Spot(), times) - 1`, where `times` begins with the first start.

    Attributes:
        past: What it was on the last of the times before today.
    """

    def term_checks(self, maturity: Number) -> Iterator[Check]:
        if self.past is None:
            yield Check("times", self.times, (self.times < maturity).any(), "such that one is earlier")

    def read(self, place: Place) -> Reading:
        inner = place.on(self.times)

        def previous(source: Known) -> Known:
            fixes, values = source.once_ready(inner.rows), source.number
            row = lax.cummax(jnp.where(fixes, jnp.arange(len(fixes)), -1))
            # With no history a row's own value stands in, which keeps a quotient finite.
            unfixed = values if self.past is None else jnp.full_like(values, self.past)
            latest = jnp.where((row >= 0)[:, None], values[jnp.maximum(row, 0)], unfixed)
            value = jnp.concatenate([unfixed[:1], latest[:-1]])
            ready = jnp.append(False, row[:-1] >= 0) if self.past is None else None
            memory = Memory(self, Observed(latest, (latest,)))
            return Known(value, ready=ready, stepwise=source.stepwise, memories=(memory,))

        return combined([read(self.on, inner)], previous)
