"""What the jumps of a payoff add to its derivatives, which a pathwise derivative misses.

Along the line of `line.py`, the payoff F jumps by dF at each root r. So the derivative of its mean has the
term dF phi(r) (-dr), and dF (1[t > r] - Phi(-r)) is a control with zero mean that takes the jump out of
the payoff. This is the preintegration of Griewank, Kuo, Leovey and Sloan, applied to the jump alone.

dF is found by valuing the path on either side of the root, which asks nothing of the model.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._models.black import normal_cdf
from .._numerics import frozen, safe_divide, without_slope
from .._simulation.sample import Sample
from .line import Shifted, turning_points
from .roots import LAST_STEP, Itinerary, Visit, same_root

# A level that is drawn with this chance is the only one, but for rounding.
_NEARLY_ALWAYS = 0.99

# A sample's payoffs, the same less the hedge's gains, and what an error in the boundary would add to them.
Valuation = Callable[[Sample], tuple[Array, Array, Array]]


class Corrections(NamedTuple):
    """What to add to each path's payoff.

    Attributes:
        flow: Zero, with the derivative that the jumps add.
        control, hedged_control: What takes the principal jump out of the payoff, and out of the hedged one.
    """

    flow: Array
    control: Array
    hedged_control: Array


class Crossing(NamedTuple):
    """`shifted` has a gradient in the inputs, and `still` is the same without one."""

    itinerary: Itinerary
    shifted: Shifted
    still: Shifted
    value: Valuation

    def for_value(self) -> Corrections:
        return self._visit(self.itinerary.principal, True, True)

    def for_slopes(self, control: bool) -> Corrections:
        # A loop compiles once for both visits.
        turns = (self.itinerary.visits, jnp.array([True, False]))
        return jax.tree.map(
            lambda x: x.sum(axis=0), lax.map(lambda turn: self._visit(turn[0], turn[1], control), turns)
        )

    def _visit(self, visit: Visit, is_principal: Array | bool, control: bool) -> Corrections:
        itinerary, line = self.itinerary, self.itinerary.line
        t = itinerary.solve(visit, self.still)
        sample, readings = line.read(self.shifted, t)
        triggers, root = sample.triggers, itinerary.root(visit, sample.triggers, readings)
        flips = [same_root(reading.roots, root) for reading in readings]
        rises = [trigger.margin - frozen(trigger.margin) for trigger in triggers]

        def beside_the_root(side: Array) -> tuple[Array, Array, Array]:
            margins = (
                jnp.where(
                    flip, (gauge.level + side * reading.orientation * gauge.least)[None], reading.margin
                )
                + rise
                for reading, gauge, flip, rise in zip(readings, line.gauges, flips, rises, strict=True)
            )
            return self.value(sample.with_margins(tuple(margins)))

        jump, hedged_jump, jump_error = (
            sides[0] - sides[1] for sides in jax.vmap(beside_the_root)(jnp.array([1.0, -1.0]))
        )

        # The root may have been reached through any trigger and row that changes there.
        chance, level_share, count, advance = (jnp.zeros_like(root),) * 4
        for number, (trigger, reading, gauge) in enumerate(zip(triggers, readings, line.gauges, strict=True)):
            turns = same_root(turning_points(trigger, itinerary.watched[number], reading), root)
            chance += jnp.where(turns, itinerary.chances[number], 0.0).sum(axis=0)
            level_share = jnp.maximum(level_share, jnp.where(flips[number].any(axis=0), gauge.share, 0.0))
            # The root falls by the margin's rise over its slope.
            moves = itinerary.rows_read(visit, number, trigger) & flips[number] & (reading.slope != 0)
            advance += (rises[number] * jnp.where(moves, safe_divide(1.0, reading.slope), 0.0)).sum(axis=0)
            count += moves.sum(axis=0)
        on_principal = same_root(itinerary.root(itinerary.principal, triggers, readings)[None], root)[0]
        found = (jnp.abs(root - t) < LAST_STEP) & (count > 0) & (level_share > 0)
        visits = jnp.where(is_principal, 1.0, jnp.where(on_principal, 0.0, chance)) * level_share * count
        weight = jnp.where(found, safe_divide((jump + jump_error) * line.density(root), visits), 0.0)
        flow = frozen(weight) * without_slope(advance, ~line.gives_slopes)
        # A control that is there on some paths by lot would undo what Sobol points gain.
        controls = found & is_principal & line.exact & (level_share > _NEARLY_ALWAYS) & control
        surprise = jnp.where(controls, (line.own > root) - normal_cdf(-root), 0.0)
        return Corrections(flow, -jump * surprise, frozen(-hedged_jump * surprise))
