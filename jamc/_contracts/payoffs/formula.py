"""A payoff written as a function."""

from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.checks import Check
from ..._core.numerics import ROUNDING, Number, frozen, without_slope
from ..._core.pytree import pytree, static
from ..._models.market import Market
from ..expressions.algebra import Expression
from ..observables.spot import Spot
from ..parts import Part
from ..protocols import Edge, Jumps, Observable, Payout, require_observable
from ..schedule import Schedule
from ..wording import operand_text
from .edges import beside, centre_and_scale
from .snapshot import Snapshot

# Jumps are sought in this many cells, each of which may hold one. They are evenly spaced in the inverse
# hyperbolic sine up to `_REACH`: 1/300 of the sample's scale wide at its centre, and out to 550 scales.
_CELLS, _REACH = 4096, 7.0
# Enough to close in from a cell to neighbouring numbers of float32.
_BISECTIONS = 24
# A change counts as a jump if it is this many times what the slope and rounding explain.
_CLEARLY = 8.0


@pytree
class Payoff(Part, Expression):
    """Pays max(fn(on), 0), for any function of one number written with `jax.numpy`.

    A straddle is `Payoff(lambda s: jnp.abs(s - 100.0))`. The function may jump. Variables that it closes
    over are read when the `Payoff` is made. A new value of one compiles anew, unless it is traced.

    >>> import jamc
    >>> days = ["2027-03-01", "2027-06-01", "2027-09-01"]
    >>> closes = {"ACME": dict(zip(days, [44.0, 36.0, 43.0]))}
    >>> note = jamc.Contract(jamc.Pay(jamc.Payoff(lambda spot: abs(spot - 40.0)), days))
    >>> {str(x.paid): x.amount for x in jamc.replay(note, "2028-01-03", closes, since=days[0]).payments}
    {'2027-03-01': 4.0, '2027-06-01': 4.0, '2027-09-01': 3.0}
    """

    on: Observable
    captured: dict[int, Number]
    fn: Snapshot = static()

    def __init__(self, fn: Callable[[Array], Array], on: Observable = Spot()) -> None:  # noqa: B008
        if not callable(fn):
            raise ValueError(f"fn must be a function, got {fn!r}")
        snapshot, captured = Snapshot.take(fn)
        # Traced values become leaves, so that gradients reach them.
        vars(self).update(fn=snapshot, on=on, captured=dict(enumerate(captured)))

    def __str__(self) -> str:
        return f"Payoff(a function of {operand_text(self.on)})"

    @property
    def watches_levels(self) -> bool:
        return True

    def checks(self) -> Iterator[Check]:
        require_observable("on", self.on)
        yield from ()

    def payout(self, market: Market, schedule: Schedule) -> Payout:
        observed, captured = self.on.observe(market, schedule), list(self.captured.values())
        if not self.fn.may_jump:
            return Payout(self._amount(observed.value, captured), observed)

        def locate(centre: Array, scale: Array) -> tuple[Array, Array]:
            return _find_jumps(lambda x: self._amount(x, frozen(captured)), centre, scale)

        # A captured value could move a jump, and autodiff would not see that.
        jumps_at_all = bool(captured) and locate(*centre_and_scale(frozen(observed.value)))[1].any()
        guarded = [without_slope(x, where=jumps_at_all) for x in captured]
        edge = Edge(observed.value, locate=locate)
        return Payout.jumping(Jumps(lambda values: self._amount(values[0], guarded), (edge,)), observed)

    def _amount(self, x: Array, captured: list[Array]) -> Array:
        return jnp.maximum(self.fn(x, *captured), 0.0)


def _find_jumps(amount: Callable[[Array], Array], centre: Array, scale: Array) -> tuple[Array, Array]:
    """For each cell, where the amount jumps and by how much: zero if it does not."""

    def halve(_: int, cell: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = cell
        middle = (low + high) / 2
        value, slope = jax.jvp(amount, (middle,), (jnp.ones_like(middle),))
        below, above = (jnp.abs(amount(end) - value - slope * (end - middle)) for end in cell)
        return jnp.where(below > above, low, middle), jnp.where(below > above, middle, high)

    ends = centre + scale * jnp.asarray(np.sinh(np.linspace(-_REACH, _REACH, _CELLS + 1)))
    level = jnp.add(*lax.fori_loop(0, _BISECTIONS, halve, (ends[:-1], ends[1:]))) / 2
    step = beside(level, scale)
    (below, slope_below), (above, slope_above) = (jax.jvp(amount, (level + x,), (x,)) for x in (-step, step))
    explained = jnp.abs(slope_below) + jnp.abs(slope_above) + ROUNDING * (below + above)
    size = jnp.abs(above - below)
    # A jump on the border of two cells is found by both.
    repeated = jnp.diff(level, prepend=-jnp.inf) < 2 * step
    return level, jnp.where((size > _CLEARLY * explained) & ~repeated, size, 0.0)
